"""The optimal online policy (33) to (37) for known mean gains: Table I around the induction."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from eh_cvx.dinkelbach import dinkelbach
from eh_cvx.energy.draws import full_load_w
from eh_cvx.energy.sources import plain_sources
from eh_cvx.model.errors import InputError, rounded_down
from eh_cvx.model.station import fixed_q
from eh_cvx.model.values import Floats, number, whole_number
from eh_cvx.online.policies.battery_grid import (
    arrival_matrix,
    battery_grid,
    radio_grid,
    with_inflow,
)
from eh_cvx.online.policies.built_in import silent_epoch
from eh_cvx.online.policies.dp_values import ENERGY, Lattice, induct, worth_by_step
from eh_cvx.online.policies.rate_curves import PLAIN, WEIGHTED, power_grid, sample_curves
from eh_cvx.online.workspace import workspace_for
from eh_cvx.scenario.sampling import fading_blocks, mean_gains
from eh_cvx.scenario.scenario import Scenario

MAX_STATES = 20_000_000
"""Battery levels times the steps of an induction, until its plan is stationary."""

MAX_STEPS = 5_000_000
"""Of a run, which logs each."""

_FLOWS = 25
"""The battery holds at least what flows in so many steps."""

_SAMPLES_PER_CURVE = 128
_TOLERANCE = 1e-4

_NEAR_REACH = 1 - 1e-4
"""A minimum rate is held to this part of the most bits. The last of them have no finite price."""

_ONLY_BITS = 1e12
"""Under "energy", ρ is so many times the weights."""


class DpValues:
    """The best E[U] / E[U_TP], or mean of another objective, subject to E[bits] ≥ R_min.

    Attributes
    ----------
    lattice : Lattice
        With the final q and ρ.
    values : (rows, levels, 4)
        By the blocks that remain. The last row stands for any more, but for a constant.
    expected : (4,)
        The value at time zero.
    is_short : bool
        Whether R_min is out of reach. The plan then has the most bits, at the least cost.
    """

    def __init__(
        self, scenario: Scenario, gains: Floats, step_s: float, levels: int, curves: int
    ) -> None:
        self.scenario, self.gains, self.count = scenario, gains, curves
        self.lattice, self.work = (
            _lattice(scenario, step_s, levels),
            workspace_for(silent_epoch(scenario)),
        )
        self.min_bits = scenario.min_rate_bps * scenario.duration_s
        self._owed_bits: float | None = None
        self.is_short = False
        # Poisson arrivals count at the nearest step, so those of half a step are there at zero.
        early_s = self.lattice.step_s / 2
        early_s = scenario.coherence_time_s if scenario.arrivals == "bernoulli" else early_s
        self.first_arrivals = arrival_matrix(scenario, self.lattice.levels_j, early_s)
        self.curves = self._curves(0.0)
        top_rate = float(self.curves[:, -1, WEIGHTED].mean())
        if scenario.objective == "energy":
            self._spend_least()
        elif (q := fixed_q(scenario)) is not None:
            self._inner(q)
        else:
            (battery,), outside = plain_sources(scenario)
            cheapest = min(source.cost for source in outside)
            usual_cost = (cheapest + min(battery.cost, cheapest)) / 2
            q = top_rate / (scenario.circuit_power_w * usual_cost)
            dinkelbach(DpValues._inner, self, float(q), _TOLERANCE, np.empty((30, 3)))

    def worth_within(self, block: int) -> Floats:
        """U + ρ·bits − q·U_TP to come, by curve, step and level, but for a constant in each step.

        The steps run back from the block's last. Those that are missing are like the earliest.
        """
        lattice, blocks = self.lattice, -(-self.lattice.steps // self.lattice.block_steps)
        block = min(block, blocks - 1)
        at_end = self.values[min(blocks - 1 - block, len(self.values) - 1)]
        steps, found = step_table(lattice, 2), []
        for rates in self.curves:
            rows = worth_by_step(self.work.station, lattice, rates, block, at_end, steps)
            found.append(steps[1, :rows].copy())
        rows = max(map(len, found))
        return np.array([each[np.minimum(np.arange(rows), len(each) - 1)] for each in found])

    def _curves(self, rate_price: float) -> Floats:
        """Sort the sampled curves by rate and average neighbours, which keeps the mean exact."""
        rates = sample_curves(self.work, self.gains, rate_price, self.lattice.powers_w)
        order = np.argsort(rates[:, :, WEIGHTED].sum(axis=1))
        return np.array([rates[part].mean(axis=0) for part in np.array_split(order, self.count)])

    def _induct(self, rate_price: float, q: float, curves: Floats) -> float:
        """Returns the expected bits."""
        lattice = self.lattice = self.lattice._replace(q=q, rate_price=rate_price)
        levels, blocks = len(lattice.levels_j), -(-lattice.steps // lattice.block_steps)
        rows = min(blocks, max(MAX_STATES // levels // lattice.block_steps, 2)) + 1
        values, first = np.zeros((rows, levels, 4)), np.zeros((levels, 4))
        if not (
            used := induct(
                self.work.station, lattice, curves, values, step_table(lattice, 1), first
            )
        ):
            raise _too_large(
                self.scenario, lattice.step_s, MAX_STATES // levels, f"{levels} battery_levels"
            )
        self.values, start = values[:used].copy(), (self.first_arrivals @ first).T
        self.expected = np.array(
            [np.interp(self.scenario.initial_energy_j, lattice.levels_j, row) for row in start]
        )
        return float(self.expected[PLAIN])

    def _excess(self, rate_price: float, q: float, curves: Floats) -> float:
        """Induct, and return the expected bits above the minimum rate, as far as it is in reach."""
        bits = self._induct(rate_price, q, curves)
        if self._owed_bits is None and bits < self.min_bits:
            only_bits = _ONLY_BITS * max(self.scenario.user_weights or (1.0,))
            most = self._induct(only_bits, 0.0, self._curves(only_bits))
            self._owed_bits, self.is_short = (
                min(self.min_bits, _NEAR_REACH * most),
                most < self.min_bits,
            )
            bits = self._induct(rate_price, q, curves)
        return bits - (self.min_bits if self._owed_bits is None else self._owed_bits)

    def _inner(self, q: float) -> tuple[float, float]:
        """Search ρ = α·(e^x − 1)."""
        weights = self.scenario.user_weights or (1.0,)

        def excess(x: float) -> float:
            rate_price = float(weights[0]) * math.expm1(x)
            is_other = rate_price > 0 and len({*weights}) > 1
            return self._excess(
                rate_price, q, self._curves(rate_price) if is_other else self.curves
            )

        _settle(excess, 20.0, 1e-3)
        return float(self.expected[WEIGHTED]), float(self.expected[ENERGY])

    def _spend_least(self) -> None:
        """Lower the price of a joule, by e^x, from where no bit is worth its cost."""
        rate_price = _ONLY_BITS * max(self.scenario.user_weights or (1.0,))
        self.curves = curves = self._curves(rate_price)
        steepest = curves[:, 1, PLAIN].max() / self.lattice.powers_w[1]
        dearest = 2 * rate_price * steepest / min(self.scenario.harvest_cost or 1.0, 1.0)
        _settle(lambda x: self._excess(rate_price, dearest * math.exp(-x), curves), 60.0, 1e-4)


def _settle(excess: Callable[[float], float], most: float, tolerance: float) -> None:
    """End on a call at the least x ≥ 0 whose excess is not negative. Past `most`, it gives up."""
    known: dict[float, float] = {}

    def once(x: float) -> float:
        if x not in known:
            known[x] = excess(x)
        return known[x]

    low = high = 0.0
    while once(high) < 0 and high < most:
        low, high = high, 3 * high + 1
    if high > 0 and once(high) >= 0:
        brentq(once, low, high, xtol=tolerance)
        excess(min(x for x, above in known.items() if above >= 0))


def step_table(lattice: Lattice, kinds: int) -> Floats:
    """Room for the `steps` of `roll_back`."""
    levels = len(lattice.levels_j)
    return np.empty((kinds, min(lattice.block_steps, max(MAX_STATES // levels, 1)), levels))


def _too_large(x: Scenario, step_s: float, most_steps: int, what: str) -> InputError:
    fits_s = rounded_down(0.9 * most_steps * step_s, 2)
    return InputError(
        f"dp needs {x.duration_s / step_s:,.0f} steps of {step_s:.3g} s here, above the limit of "
        f"{most_steps:,} for {what}: set duration_s = {fits_s:g}"
    )


def _lattice(x: Scenario, step_s: float, levels: int) -> Lattice:
    block_s = min(x.coherence_time_s, x.duration_s)
    block_steps = max(round(block_s / step_s), 1)
    steps = max(round(x.duration_s / (step_s := block_s / block_steps)), 1)
    if steps > MAX_STEPS:
        raise _too_large(x, step_s, MAX_STEPS, "a run")
    is_fed = x.objective == "throughput" and x.max_grid_power_w >= x.circuit_power_w
    if x.objective != "efficiency" and (is_fed or x.circuit_power_w < 0.1 * x.harvest_rate_w):
        levels_j = radio_grid(x, levels)
    else:
        levels_j = battery_grid(x, (x.circuit_power_w or 1.0) * step_s * 400 / levels, levels)
    levels_j, powers_w = with_inflow(x, levels_j, step_s), power_grid(x, 64)
    if x.objective != "efficiency":  # whose optimum is less flat in the power
        usual_w = x.harvest_rate_w * x.amplifier_efficiency or np.inf
        powers_w = power_grid(x, 1024 if x.fading == "none" else 192, usual_w)
    every = block_steps if x.arrivals == "bernoulli" else 1
    arrivals = arrival_matrix(
        x, levels_j, x.coherence_time_s if x.arrivals == "bernoulli" else step_s
    )
    matrix = arrivals.indptr.astype(np.int64), arrivals.indices.astype(np.int64), arrivals.data
    return Lattice(levels_j, powers_w, *matrix, step_s, block_steps, steps, 0.0, 0.0, every)


def plan_for(
    x: Scenario, mean_cnr: Floats | None, step_s: float | None, levels: int | None, curves: int
) -> DpValues:
    """From the options of `dp`."""
    step_s = number("step_s", usual_step_s(x) if step_s is None else step_s, positive=True)
    levels = _usual_levels(x, step_s) if levels is None else levels
    levels = whole_number("battery_levels", levels, least=4, most=100_000)
    curves = whole_number("channel_curves", curves, most=1024) if x.fading != "none" else 1
    gains = sample_gains(x, mean_gains(x, 0) if mean_cnr is None else mean_cnr, curves)
    return DpValues(x, gains, step_s, levels, curves)


def usual_step_s(x: Scenario) -> float:
    """A step's harvest cannot be used within it, so little may flow in one, beside the battery.

    Between Bernoulli arrivals nothing is learnt, so a block needs only one step.
    """
    if _is_slotted(x):
        return x.coherence_time_s
    lump_j = min(x.arrival_size_j, x.battery_capacity_j)
    fine_s = lump_j / 50 / (x.circuit_power_w or x.harvest_rate_w or 1.0)
    arrivals = x.harvest_rate_w * x.duration_s / x.arrival_size_j * (not x.harvest_record)
    steps = min(max(arrivals, 2000), 20_000)  # a run stops at each arrival anyway
    step_s = min(max(fine_s, x.duration_s / steps), x.duration_s / 100)
    if not (x.battery_capacity_j and x.harvest_rate_w):
        return step_s
    # Where the battery is small beside an arrival, it is enough that few steps have one.
    return min(
        step_s,
        max(x.battery_capacity_j / _flow_w(x), x.arrival_size_j / x.harvest_rate_w / 2) / _FLOWS,
    )


def _flow_w(x: Scenario) -> float:
    """The harvest, or the load if that is more, as far as the radio could use it."""
    return max(x.circuit_power_w, min(x.harvest_rate_w, full_load_w(x)))


def _usual_levels(x: Scenario, step_s: float) -> int:
    """A few for what a step drains. Slots need few steps, and so get more levels."""
    if _is_slotted(x):
        return int(np.clip(MAX_STATES // 4 // (x.duration_s / x.coherence_time_s), 400, 2000))
    if x.objective != "efficiency":
        return 400
    return int(np.clip(4 * x.battery_capacity_j / (x.circuit_power_w * step_s), 100, 400))


def _is_slotted(x: Scenario) -> bool:
    blocks = x.duration_s / x.coherence_time_s
    return x.arrivals == "bernoulli" and math.isclose(blocks, round(blocks))


def sample_gains(scenario: Scenario, mean_cnr: Floats, curves: int) -> Floats:
    """Fading blocks around the mean gains, from a stream that no drawn instance uses."""
    fit = max(20_000_000 // (scenario.subcarriers * scenario.users * scenario.streams), curves)
    fit = 1 if scenario.fading == "none" else fit
    blocks = curves * (min(curves * _SAMPLES_PER_CURVE, fit) // curves)
    return fading_blocks(scenario, np.random.default_rng((9, 9, 9)), mean_cnr, blocks)
