"""The present channel as a policy in Python sees it: rates by power, and a power for a rate."""

import numpy as np

from eh_cvx.model.values import Floats, array, same_shape
from eh_cvx.online.desk import desk_for, water_fill
from eh_cvx.online.policies.built_in import silent_epoch
from eh_cvx.online.policies.rate_curves import PLAIN, WEIGHTED, power_grid, sample_curves
from eh_cvx.scenario.scenario import Scenario

_POINTS = 28


class Radio:
    """After `tune`: `weighted` and `most_plain` are the rates at `powers_w`."""

    def __init__(self, scenario: Scenario) -> None:
        self.powers_w, station = power_grid(scenario, _POINTS), silent_epoch(scenario)
        self._shape, self._desk = station.shape[1:], desk_for(station)
        self._fair_desk = None
        if len({*station.user_weights}) > 1:  # the most plain bits come at equal weights
            self._fair_desk = desk_for(station.replace(user_weights=np.ones(scenario.users)))

    def tune(self, cnr_per_w: Floats) -> None:
        """Take a channel."""
        self._gains = array("cnr_per_w", cnr_per_w, ("subcarriers", "users"))
        same_shape("cnr_per_w", self._gains, self._shape, "the policy's scenario")
        rates = fair = sample_curves(self._desk, self._gains[None], 0.0, self.powers_w)[0]
        if self._fair_desk:
            fair = sample_curves(self._fair_desk, self._gains[None], 0.0, self.powers_w)[0]
        self.weighted, self._plain = rates[:, WEIGHTED].copy(), rates[:, PLAIN]
        self.most_plain = fair[:, PLAIN]

    def least_power_w(self, rate_bps: float) -> float:
        """A power that carries the rate, or else P_max. The curve is concave, so it errs high."""
        return float(np.interp(rate_bps, self.most_plain, self.powers_w)) if rate_bps > 0 else 0.0

    def spread(self, power_w: float, rate_bps: float) -> tuple[Floats | float, Floats | None]:
        """A decision's `power_w` and `share`. The weights give way if the rate needs that."""
        if self._fair_desk is None or rate_bps <= 0:
            return power_w, None
        if self._plain[np.searchsorted(self.powers_w, power_w, side="right") - 1] >= rate_bps:
            return power_w, None
        share, powers_w = water_fill(self._fair_desk, self._gains, power_w)
        return powers_w, share
