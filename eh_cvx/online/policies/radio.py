"""The present channel as a policy in Python sees it: rates by demand, and a demand for a rate.

The demand is the load above the least, counted as the power that it could radiate. For a radio that
does not sleep, it is the transmit power.
"""

from typing import Any

import numpy as np

from eh_cvx.energy.draws import waking_load_w
from eh_cvx.energy.pouring import power_for_w
from eh_cvx.model.gains import streams_first
from eh_cvx.model.law import law_of
from eh_cvx.model.values import Floats
from eh_cvx.online.policies.built_in import observed_gains, silent_epoch
from eh_cvx.online.policies.rate_curves import PLAIN, WEIGHTED, power_grid, sample_curves
from eh_cvx.online.workspace import water_fill, workspace_for
from eh_cvx.scenario.scenario import Scenario

_POINTS = 28


class Radio:
    """After `tune`: `weighted` and `most_plain` are the rates at `demands_w`."""

    def __init__(self, scenario: Scenario, sleeps: bool = False) -> None:
        self._powers_w, station = power_grid(scenario, _POINTS), silent_epoch(scenario)
        self._waking_w = waking_load_w(scenario) * scenario.amplifier_efficiency * sleeps
        self.demands_w = np.append(0.0, self._powers_w[1:] + self._waking_w)
        self._scenario, self._work = scenario, workspace_for(station)
        self._subcarrier_hz, self._plain_work = station.subcarrier_bandwidth_hz, None
        if len({*station.user_weights}) > 1:  # the most plain bits come at equal weights
            self._plain_work = workspace_for(station.replace(user_weights=np.ones(scenario.users)))

    def tune(self, cnr_per_w: Floats) -> None:
        """Take a channel."""
        self._gains = observed_gains(self._scenario, cnr_per_w)
        rates = fair = sample_curves(self._work, self._gains[None], 0.0, self._powers_w)[0]
        if self._plain_work:
            fair = sample_curves(self._plain_work, self._gains[None], 0.0, self._powers_w)[0]
        self._burst, self._fair_burst = map(self._best, (rates[:, WEIGHTED], fair[:, PLAIN]))
        self.weighted = self._with_sleep(rates[:, WEIGHTED], self._burst)
        self._plain = self._with_sleep(rates[:, PLAIN], self._burst)
        self.most_plain = self._with_sleep(fair[:, PLAIN], self._fair_burst)

    def _best(self, rates: Floats) -> int:
        """Glue pouring: the point with the most bits for its demand. Zero if it cannot sleep."""
        return 1 + int((rates[1:] / self.demands_w[1:]).argmax()) if self._waking_w else 0

    def _with_sleep(self, rates: Floats, burst: int) -> Floats:
        rates = rates.copy()
        if burst:
            rates[:burst] = rates[burst] * self.demands_w[:burst] / self.demands_w[burst]
        return rates

    def least_demand_w(self, rate_bps: float) -> float:
        """One that carries the rate, or else the most. The curve is concave, so it errs high."""
        if rate_bps <= 0:
            return 0.0
        return float(np.interp(rate_bps, self.most_plain, self.demands_w))

    def exact_demand_w(self, rate_bps: float) -> float:
        """The least that carries the rate, or else the most: water-filling with equal weights."""
        rough_w = self.least_demand_w(rate_bps)
        if not self.most_plain[self._fair_burst] < rate_bps < self.most_plain[-1]:
            return rough_w  # bursts lie on a straight line
        nats = np.full(1, rate_bps * (1 + 1e-11) * np.log(2) / self._subcarrier_hz)
        gains = streams_first(self._gains, 2).swapaxes(1, 2)[:, None]
        return min(
            float(power_for_w(law_of(self._scenario), gains, nats)[0]) + self._waking_w, rough_w
        )

    def spread(self, demand_w: float, rate_bps: float) -> dict[str, Any]:
        """A decision's `power_w`, `share` and `awake`. The weights give way to the rate."""
        is_fair = False
        if self._plain_work and rate_bps > 0:
            below = np.searchsorted(self.demands_w, demand_w, side="right") - 1
            is_fair = self._plain[below] < rate_bps
        burst, awake = self._fair_burst if is_fair else self._burst, 1.0
        if demand_w < self.demands_w[burst]:
            awake, demand_w = demand_w / self.demands_w[burst], self.demands_w[burst]
        power_w = min(float(demand_w - self._waking_w), self._powers_w[-1])
        if self._plain_work and is_fair:
            share, powers_w = water_fill(self._plain_work, self._gains, power_w, awake)
            return {"power_w": powers_w, "share": share}
        return {"power_w": awake * power_w, "awake": awake if self._waking_w else None}
