"""The optimal online policy (33) to (37) for known mean gains: Table I around the induction."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from eh_cvx.dinkelbach import dinkelbach
from eh_cvx.energy.sources import TRANCHES, Sources, plain_sources
from eh_cvx.jit import entry, kernel, shared_allocating_kernel, small_kernel
from eh_cvx.jit.instance import Station
from eh_cvx.jit.supply import battery_cost_w, last_bought, outside_cap_w, outside_cost_w
from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats
from eh_cvx.online.policies.battery_grid import arrival_matrix, battery_grid, with_inflow
from eh_cvx.online.policies.built_in import silent_epoch
from eh_cvx.online.policies.rate_curves import PLAIN, WEIGHTED, power_grid, sample_curves
from eh_cvx.online.workspace import workspace_for
from eh_cvx.scenario.sampling import fading_blocks
from eh_cvx.scenario.scenario import Scenario

# Backward induction (37), compiled.
#
# Fading blocks are independent, so between blocks the value depends on time and battery level
# alone. Within a block the channel enters only through its rate curve. A step's reward and the
# value of what is left are both concave and piecewise linear in energy, so the best split of
# every battery level comes from one merge of their slopes.

ENERGY, DRAWN = 2, 3
"""With WEIGHTED and PLAIN bits, the columns of a value: U_TP, and the step's battery energy."""


class Lattice(NamedTuple):
    """The discretised problem, and the multipliers of the objective U + ρ·bits − q·U_TP."""

    levels_j: Floats
    powers_w: Floats
    row_starts: NDArray[np.int64]  # one step's arrivals, as a CSR matrix over the levels
    columns: NDArray[np.int64]
    chances: Floats
    step_s: float
    block_steps: int
    steps: int
    q: float
    rate_price: float


@small_kernel
def _worth(lattice: Lattice, values: Floats, n: int) -> float:
    return float(
        values[n, WEIGHTED] + lattice.rate_price * values[n, PLAIN] - lattice.q * values[n, ENERGY]
    )


@small_kernel
def turning_point(station: Station, lattice: Lattice, rates: Floats, cost: float) -> int:
    """The power on a curve beyond which a joule of this cost is not worth its price."""
    m, price = 0, lattice.q * cost
    while m + 1 < len(rates):
        gain = (
            rates[m + 1, WEIGHTED]
            - rates[m, WEIGHTED]
            + lattice.rate_price * (rates[m + 1, PLAIN] - rates[m, PLAIN])
        )
        if gain * station.amplifier_efficiency <= price * (
            lattice.powers_w[m + 1] - lattice.powers_w[m]
        ):
            break
        m += 1
    return m


@kernel
def _list_actions(
    station: Station, sources: Sources, lattice: Lattice, rates: Floats, actions: Floats
) -> int:
    """The corners of one step's reward against battery energy. Returns their number.

    With more energy the step adds power on top of the outside sources, until the dearest is not
    worth its price. It then replaces that source, and adds power again.
    """
    count = first = 0
    outside_w, step_s = outside_cap_w(sources), lattice.step_s
    if outside_w < station.circuit_power_w:  # outage, charged as if the circuit cost 1 a joule
        actions[0, WEIGHTED] = actions[0, PLAIN] = actions[0, DRAWN] = 0.0
        actions[0, ENERGY], count = step_s * station.circuit_power_w, 1
    while True:
        cost, rest_w = last_bought(sources, outside_w)
        turn = turning_point(station, lattice, rates, cost) if outside_w > 0.0 else len(rates) - 1
        for m in range(first, turn + 1):
            load_w = station.circuit_power_w + lattice.powers_w[m] / station.amplifier_efficiency
            battery_w = max(load_w - outside_w, 0.0)
            drawn_j = step_s * battery_w
            if count > 0 and drawn_j <= actions[count - 1, DRAWN] + 1e-12 * step_s * load_w:
                count -= 1
            cost_w = battery_cost_w(sources, battery_w) + outside_cost_w(
                sources, load_w - battery_w
            )
            actions[count, WEIGHTED] = step_s * rates[m, WEIGHTED]
            actions[count, PLAIN] = step_s * rates[m, PLAIN]
            actions[count, ENERGY] = step_s * cost_w
            actions[count, DRAWN] = drawn_j
            count += 1
        if outside_w == 0.0:
            return count
        first, outside_w = turn, rest_w


@small_kernel
def _expect_arrivals(lattice: Lattice, later: Floats, expected: Floats, prices: Floats) -> None:
    """The value of each level before a step's arrivals, and its slopes."""
    levels_j = lattice.levels_j
    for i in range(len(levels_j)):
        weighted = plain = energy = 0.0
        for n in range(np.uint64(lattice.row_starts[i]), np.uint64(lattice.row_starts[i + 1])):
            column, chance = np.uint64(lattice.columns[n]), lattice.chances[n]
            weighted += chance * later[column, WEIGHTED]
            plain += chance * later[column, PLAIN]
            energy += chance * later[column, ENERGY]
        expected[i, WEIGHTED], expected[i, PLAIN], expected[i, ENERGY] = weighted, plain, energy
    price = 0.0  # slopes can rise with the level only where outage is possible
    for k in range(len(levels_j) - 2, -1, -1):
        gain = _worth(lattice, expected, k + 1) - _worth(lattice, expected, k)
        prices[k] = price = max(price, gain / (levels_j[k + 1] - levels_j[k]))


@small_kernel
def _split_levels(
    levels_j: Floats, actions: Floats, gains: Floats, expected: Floats, prices: Floats, now: Floats
) -> None:
    """For each level, spend on the step while that gains more than keeping the energy does."""
    m = k = 0
    for i in range(len(levels_j)):
        while True:
            spend, spare_j = gains[m] > prices[k], levels_j[i] - levels_j[k] - actions[m, DRAWN]
            length_j = (
                actions[m + 1, DRAWN] - actions[m, DRAWN]
                if spend
                else levels_j[k + 1] - levels_j[k]
            )
            if spare_j <= length_j or (not spend and k + 2 == len(levels_j)):
                break
            m, k = m + spend, k + (not spend)
        along = spare_j / length_j
        for column in range(4):
            move = (
                actions[m + 1, column] - actions[m, column]
                if spend
                else expected[k + 1, column] - expected[k, column]
            )
            now[i, column] = actions[m, column] + expected[k, column] + along * move


@shared_allocating_kernel
def roll_back(
    station: Station, lattice: Lattice, rates: Floats, block: int, at_end: Floats, draws_j: Floats
) -> Floats:
    """The values at a block's start under one rate curve. `draws_j` gets each step's decisions."""
    sources, most = plain_sources(station), len(rates) + TRANCHES
    actions, gains = np.zeros((most, 4)), np.empty(most)
    count = _list_actions(station, sources, lattice, rates, actions)
    for m in range(count - 1):
        gains[m] = (_worth(lattice, actions, m + 1) - _worth(lattice, actions, m)) / (
            actions[m + 1, DRAWN] - actions[m, DRAWN]
        )
    gains[count - 1] = -math.inf
    if outside_cap_w(sources) < station.circuit_power_w:
        gains[0] = math.inf  # the circuit must be fed
    values, expected, prices = at_end.copy(), np.zeros(at_end.shape), np.empty(len(at_end))
    for step in range(
        min(lattice.block_steps, lattice.steps - block * lattice.block_steps) - 1, -1, -1
    ):
        _expect_arrivals(lattice, values, expected, prices)
        _split_levels(lattice.levels_j, actions, gains, expected, prices, values)
        for i in range(len(values)):
            draws_j[step, i] = values[i, DRAWN]
    return values


@entry
def induct(station: Station, lattice: Lattice, curves: Floats) -> Floats:
    """The values at each block's start, (blocks + 1, levels, 4), over equally likely curves."""
    blocks, levels = -(-lattice.steps // lattice.block_steps), len(lattice.levels_j)
    values, draws_j = np.zeros((blocks + 1, levels, 4)), np.empty((lattice.block_steps, levels))
    for block in range(blocks - 1, -1, -1):
        for rates in curves:
            found = roll_back(station, lattice, rates, block, values[block + 1], draws_j)
            for i in range(levels):
                for column in range(4):
                    values[block, i, column] += found[i, column] / len(curves)
    return values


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
