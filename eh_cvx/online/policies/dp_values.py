"""The backward induction (37) of the optimal online policy, compiled.

Fading blocks are independent, so between blocks the value depends on time and battery level alone.
Within a block the channel enters only through its rate curve. A step's reward and the value of what
is left are both concave and piecewise linear in energy, so the best split of every battery level
comes from one merge of their slopes.

Far from the end the plan is stationary: a step adds the same to the value of every level. The
induction stops there, both within a long block and over many blocks.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.energy.sources import TRANCHES, Sources, plain_sources
from eh_cvx.jit import entry, kernel, shared_allocating_kernel, small_kernel
from eh_cvx.jit.instance import Station
from eh_cvx.jit.supply import battery_cost_w, last_bought, outside_cap_w, outside_cost_w
from eh_cvx.model.values import Floats
from eh_cvx.online.policies.rate_curves import PLAIN, WEIGHTED

ENERGY, DRAWN = 2, 3
"""With WEIGHTED and PLAIN bits, the columns of a value: U_TP, and the step's battery energy."""

_STATIONARY, _LOOK_EVERY = 1e-5, 32
"""The gains of the levels must agree to this part. The true gain lies between the least and the
most of them (Odoni, 1969). Within a block that is looked at only every so many steps."""


class Lattice(NamedTuple):
    """The discretised problem, and the multipliers of the objective U + ρ·bits − q·U_TP."""

    levels_j: Floats
    powers_w: Floats
    row_starts: NDArray[np.int64]  # the arrivals that end a step, as a CSR matrix over the levels
    columns: NDArray[np.int64]
    chances: Floats
    step_s: float
    block_steps: int
    steps: int
    q: float
    rate_price: float
    arrivals_every: int  # steps: 1, or under Bernoulli arrivals a block's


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
def _expect_arrivals(
    lattice: Lattice, step: int, later: Floats, expected: Floats, prices: Floats
) -> None:
    """The value of each level before a step's arrivals, and its slopes."""
    levels_j, has_none = lattice.levels_j, (step + 1) % lattice.arrivals_every > 0
    for i in range(len(levels_j)):
        weighted = plain = energy = 0.0
        if has_none:
            for kind in range(3):
                expected[i, kind] = later[i, kind]
            continue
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


@small_kernel
def _carry_on(later: Floats, values: Floats, times: int, total: Floats) -> bool:
    """If every level has gained the same, `total` gets the values after so many more such gains."""
    for column in range(3):
        least, most = math.inf, -math.inf
        for i in range(len(values)):
            gain = values[i, column] - later[i, column]
            least, most = min(least, gain), max(most, gain)
        if most - least > _STATIONARY * abs(most):
            return False
    for i in range(len(values)):
        for column in range(3):
            total[i, column] = values[i, column] + times * (values[i, column] - later[i, column])
    return True


@shared_allocating_kernel
def roll_back(
    station: Station, lattice: Lattice, rates: Floats, block: int, at_end: Floats, steps: Floats
) -> tuple[Floats, int]:
    """The values at a block's start under one rate curve, and how many steps were worked out.

    From the block's last step backwards, `steps[0]` gets the draws by level, and `steps[1]`, if
    there is one, the objective. Earlier steps are like the last of those. If `steps` is too short
    for that, the count is negative.
    """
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
    later, length = np.empty(at_end.shape), steps_in(lattice, block)
    for row in range(min(length, steps.shape[1])):
        if looks := row % _LOOK_EVERY == _LOOK_EVERY - 1 and lattice.arrivals_every == 1:
            for i in range(len(values)):
                for column in range(3):
                    later[i, column] = values[i, column]
        _expect_arrivals(lattice, length - 1 - row, values, expected, prices)
        _split_levels(lattice.levels_j, actions, gains, expected, prices, values)
        for i in range(len(values)):
            steps[0, row, i] = values[i, DRAWN]
        for i in range(len(values) * (len(steps) - 1)):
            steps[1, row, i] = _worth(lattice, values, i)
        if row == length - 1 or (looks and _carry_on(later, values, length - 1 - row, values)):
            return values, row + 1
    return values, -steps.shape[1]


@small_kernel
def steps_in(lattice: Lattice, block: int) -> int:
    """The last block may be short."""
    return min(lattice.block_steps, lattice.steps - block * lattice.block_steps)


@entry
def induct(
    station: Station, lattice: Lattice, curves: Floats, values: Floats, steps: Floats, first: Floats
) -> int:
    """Over equally likely curves, fill `values`, (rows, levels, 4), by the blocks that remain.

    Returns how many rows are in use, or zero if `values` or `steps` is too short. With more blocks
    to come, the values differ from the last row's by a constant. `first` gets those at time zero.
    """
    blocks, levels = -(-lattice.steps // lattice.block_steps), len(lattice.levels_j)
    for left in range(1, min(blocks + 1, len(values))):
        for rates in curves:
            found, rows = roll_back(station, lattice, rates, blocks - left, values[left - 1], steps)
            if rows < 0:
                return 0
            for i in range(levels):
                for column in range(4):
                    values[left, i, column] += found[i, column] / len(curves)
        if left == blocks:
            for i in range(levels):
                for column in range(3):
                    first[i, column] = values[left, i, column]
            return left + 1
        if left > 1 and _carry_on(values[left - 1], values[left], blocks - left, first):
            return left + 1
    return 0


@entry
def worth_by_step(
    station: Station, lattice: Lattice, rates: Floats, block: int, at_end: Floats, steps: Floats
) -> int:
    """`roll_back`, for Python."""
    return abs(roll_back(station, lattice, rates, block, at_end, steps)[1])
