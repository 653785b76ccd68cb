"""The optimal online policy (33) to (37) for known mean gains: Table I around the induction."""

import math

import numpy as np
from scipy.optimize import brentq

from eh_cvx.dinkelbach import dinkelbach
from eh_cvx.energy.sources import plain_sources
from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats
from eh_cvx.online.policies.battery_grid import arrival_matrix, battery_grid, with_inflow
from eh_cvx.online.policies.built_in import silent_epoch
from eh_cvx.online.policies.induction import ENERGY, Lattice, induct
from eh_cvx.online.policies.rate_curves import PLAIN, WEIGHTED, power_grid, sample_curves
from eh_cvx.online.workspace import workspace_for
from eh_cvx.scenario.sampling import fading_blocks
from eh_cvx.scenario.scenario import Scenario

MAX_STATES = 20_000_000
"""Stored values: battery levels times fading blocks, or times the steps in one block."""

_SAMPLES_PER_CURVE = 128
_TOLERANCE = 1e-4


class DpValues:
    """Maximises E[U] / E[U_TP] subject to E[bits] ≥ R_min.

    Attributes
    ----------
    lattice : Lattice
        With the final q and ρ.
    values : (blocks + 1, levels, 4)
    expected : (4,)
        The value at time zero.
    """

    def __init__(
        self, scenario: Scenario, gains: Floats, step_s: float, levels: int, curves: int
    ) -> None:
        block_steps = max(round(min(scenario.coherence_time_s, scenario.duration_s) / step_s), 1)
        step_s = min(scenario.coherence_time_s, scenario.duration_s) / block_steps
        steps = max(round(scenario.duration_s / step_s), 1)
        if max(steps / block_steps, block_steps) * levels > MAX_STATES:
            raise InputError(
                f"dp would store over {MAX_STATES:,} values: use fewer battery_levels, a longer "
                "step_s or a shorter duration_s"
            )
        levels_j = battery_grid(scenario, scenario.circuit_power_w * step_s * 400 / levels, levels)
        levels_j = with_inflow(scenario, levels_j, step_s)
        arrivals = arrival_matrix(scenario, levels_j, step_s)
        matrix = arrivals.indptr.astype(np.int64), arrivals.indices.astype(np.int64), arrivals.data
        self.lattice = Lattice(
            levels_j, power_grid(scenario, 64), *matrix, step_s, block_steps, steps, 0.0, 0.0
        )
        self.scenario, self.gains, self.count = scenario, gains, curves
        self.work, self.min_bits = (
            workspace_for(silent_epoch(scenario)),
            scenario.min_rate_bps * scenario.duration_s,
        )
        # Arrivals count at the nearest step, so those of the first half step are there at zero.
        self.first_arrivals = arrival_matrix(scenario, levels_j, step_s / 2)
        self.curves = self._curves(0.0)
        top_rate = self.curves[:, -1, WEIGHTED].mean()
        (battery,), outside = plain_sources(scenario)
        cheapest = min(source.cost for source in outside)
        usual_cost = (cheapest + min(battery.cost, cheapest)) / 2
        q = top_rate / (scenario.circuit_power_w * usual_cost)
        dinkelbach(DpValues._inner, self, float(q), _TOLERANCE, np.empty((30, 3)))

    def _curves(self, rate_price: float) -> Floats:
        """Sort the sampled curves by rate and average neighbours, which keeps the mean exact."""
        rates = sample_curves(self.work, self.gains, rate_price, self.lattice.powers_w)
        order = np.argsort(rates[:, :, WEIGHTED].sum(axis=1))
        return np.array([rates[part].mean(axis=0) for part in np.array_split(order, self.count)])

    def _excess(self, log_weight: float, q: float) -> float:
        """Induct at ρ = α·(e^x − 1), and return the expected bits above the minimum rate."""
        weights = self.scenario.user_weights or (1.0,)
        rate_price = float(weights[0]) * math.expm1(log_weight)
        curves = self._curves(rate_price) if rate_price > 0 and len({*weights}) > 1 else self.curves
        self.lattice = self.lattice._replace(q=q, rate_price=rate_price)
        self.values = induct(self.work.station, self.lattice, curves)
        start = (self.first_arrivals @ self.values[0]).T
        self.expected = np.array(
            [np.interp(self.scenario.initial_energy_j, self.lattice.levels_j, row) for row in start]
        )
        return float(self.expected[PLAIN] - self.min_bits)

    def _inner(self, q: float) -> tuple[float, float]:
        known: dict[float, float] = {}

        def excess(x: float) -> float:
            if x not in known:
                known[x] = self._excess(x, q)
            return known[x]

        low = high = 0.0
        while excess(high) < 0 and high < 20:  # beyond this only bits count: a best effort
            low, high = high, 3 * high + 1
        if high > 0 and excess(high) >= 0:
            brentq(excess, low, high, xtol=1e-3)
            self._excess(min(x for x, above in known.items() if above >= 0), q)
        return float(self.expected[WEIGHTED]), float(self.expected[ENERGY])


def sample_gains(scenario: Scenario, mean_cnr: Floats, curves: int) -> Floats:
    """Fading blocks around the mean gains, from a stream that no drawn instance uses."""
    fit = max(20_000_000 // (scenario.subcarriers * scenario.users), curves)
    blocks = curves * (min(curves * _SAMPLES_PER_CURVE, fit) // curves)
    return fading_blocks(scenario, np.random.default_rng((9, 9, 9)), mean_cnr, blocks)
