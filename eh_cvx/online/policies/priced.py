"""Our policy: water-fill against prices that look ahead, and keep pace with the minimum rate."""

import math
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.dual.event import (
    Event,
    Workspace,
    has_equal_weights,
    rates_at,
    solve_event_at,
    take_channel,
    weigh,
)
from eh_cvx.energy.draws import cheaper_w, in_use, outside_cap_w, split_w, weighted_power_w
from eh_cvx.energy.sources import Sources, plain_sources, sources_of
from eh_cvx.jit import Record, Records, entry, kernel, record, small_kernel
from eh_cvx.jit.instance import Data
from eh_cvx.jit.supply import drain_w
from eh_cvx.model.values import Floats
from eh_cvx.online.physics import Outcome
from eh_cvx.online.policies.battery_grid import Place, arrival_matrix, battery_grid, locate
from eh_cvx.online.policies.built_in import silent_epoch
from eh_cvx.online.policies.compiled import CompiledPolicy, obey, run_loop
from eh_cvx.online.policies.rate_curves import WEIGHTED, power_grid, sample_curves
from eh_cvx.online.workspace import workspace_for
from eh_cvx.scenario.sampling import block_count, fading_blocks, mean_gains
from eh_cvx.scenario.scenario import Scenario

# The price tables of the `priced` policy, derived from a scenario.
#
# A run's efficiency is U/C, and one dry spell can multiply the weighted energy C. So the state is
# the time, the battery level b and the energy c spent so far. Two functions are followed backwards:
#
#     A = E[1/C],    F = E[(future bits)/C] / A,
#
# which make the expected efficiency (bits so far + F)·A. A weighted joule costs the slope of that
# in c, and a stored joule φ times as much plus the slope in b. Prices are kept as fractions of the
# run's own bits, so that one table serves every placement of the users.

_STEPS, _LEVELS, _COSTS, _PLACEMENTS = 200, 96, 20, 64
_STEPS_PER_BATTERY, _MOST_STRIDE = 10, 5
"""A step may drain this part of the battery. So a table's row may take up to so many steps."""


class PriceTable(NamedTuple):
    """By (step, level, cost): ln of the battery's price, ln of a weighted joule's, and F.

    F is in seconds at the rate of P_max.
    """

    entries: Floats
    levels_j: Floats
    log_costs: Floats  # of the least final weighted energy that is still possible
    duration_s: float
    least_cost_w: float


@lru_cache(maxsize=8)
def price_table(scenario: Scenario) -> PriceTable:
    """Backward induction on the scenario's mean rate curve.

    The bits so far are not part of the state. They are taken to accrue at a mean rate, which a
    first pass finds for the second.
    """
    lasts_s = scenario.battery_capacity_j / scenario.circuit_power_w
    longest_s = max(lasts_s / _STEPS_PER_BATTERY, scenario.mean_epoch_s)
    stride = min(math.ceil(scenario.duration_s / longest_s / _STEPS), _MOST_STRIDE)
    planned_s = min(scenario.duration_s, stride * _STEPS * longest_s)
    shorter = (
        scenario.replace(duration_s=planned_s) if planned_s < scenario.duration_s else scenario
    )
    curve = _mean_curve(scenario)
    first = _induct(shorter, *curve, stride, mean_rate=1.0)
    future_s = np.interp(scenario.initial_energy_j, first.levels_j, first.entries[0, :, 0, 2])
    table = _induct(shorter, *curve, stride, mean_rate=float(future_s) / planned_s)
    return table if shorter is scenario else _stretched(table, scenario.duration_s)


def _stretched(table: PriceTable, duration_s: float) -> PriceTable:
    """The table for a longer run. The battery forgets its past long before either ends.

    Bits and costs grow with the horizon. Its end does not: there the battery's price keeps
    its earlier ratio to the other, or the battery would be run down far too soon.
    """
    factor, entries = duration_s / table.duration_s, table.entries.copy()
    late = entries[_STEPS * 9 // 10 :]
    late[..., 0] = late[..., 1] + (late[0, ..., 0] - late[0, ..., 1])
    entries[..., :2] -= math.log(factor)
    entries[..., 2] *= factor
    log_costs = table.log_costs + math.log(factor)
    return table._replace(entries=entries, log_costs=log_costs, duration_s=duration_s)


def _induct(
    scenario: Scenario, powers_w: Floats, rates: Floats, stride: int, mean_rate: float
) -> PriceTable:
    (battery,), outside = plain_sources(scenario)
    sources = Sources((battery,), outside := tuple(in_use(outside)))
    phi, circuit_w = battery.cost, scenario.circuit_power_w
    costs = [phi, *(source.cost for source in outside)]
    ends_w = [cheaper_w(outside, n) + source.end_w for n, source in enumerate(outside)]
    least_draw_w = max(circuit_w - float(outside_cap_w(sources)), 0)
    loads_w, step_s = (
        circuit_w + powers_w / scenario.amplifier_efficiency,
        scenario.duration_s / _STEPS / stride,
    )
    # The load at which the gain per joule falls to a price, from high loads to low.
    worth = np.maximum(np.diff(rates) / np.diff(loads_w), 1e-300)[::-1]
    worth_loads_w = np.append((loads_w[:-2] + loads_w[1:-1]) / 2, loads_w[-1])[::-1]
    least_cost_w = min(costs) * circuit_w
    levels_j = battery_grid(scenario, circuit_w * step_s, _LEVELS)
    costs_j = scenario.duration_s * np.geomspace(least_cost_w, 2 * max(costs) * loads_w[-1], _COSTS)
    matrix_for = cache(partial(arrival_matrix, scenario, levels_j))

    def worthwhile_w(price: Floats) -> Floats:
        return np.asarray(np.interp(np.log(price), np.log(worth), worth_loads_w))

    def expect(final_j: Floats, future: Floats, middle: float) -> tuple[Floats, Floats]:
        """Over the arrivals of half a step. Bernoulli's come with the blocks that start in it."""
        seconds, block_s = step_s / 2, scenario.coherence_time_s
        if scenario.arrivals == "bernoulli":
            first, last = (block_count((middle + d) * step_s, block_s) for d in (-0.25, 0.25))
            seconds = (last - first) * block_s
        arrivals = matrix_for(seconds)
        mean_a = arrivals @ (1 / final_j)
        return 1 / mean_a, arrivals @ (future / final_j) / mean_a

    # 1/A is kept in place of A: it is nearly linear in b and c, so it interpolates well.
    final_j, future = np.tile(costs_j, (_LEVELS, 1)), np.zeros((_LEVELS, _COSTS))
    entries = np.empty((_STEPS, _LEVELS, _COSTS, 3))
    for step in reversed(range(_STEPS * stride)):
        final_j, future = expect(final_j, future, step + 0.75)
        run = np.maximum((step + 1) * step_s * mean_rate + future, 1e-6 * step_s)
        by_level, by_cost = (
            np.gradient(future, levels_j, costs_j) / run
            - np.gradient(final_j, levels_j, costs_j) / final_j
        )
        price = np.maximum(-by_cost, 1e-3 / final_j)
        battery_price = np.maximum(by_level, 0) + phi * price
        turns_w = [worthwhile_w(source.cost * price * run) for source in outside]
        # While a source has room, a stored joule is worth no more than the joule it saves there.
        for source, turn_w, end_w in zip(outside, turns_w, ends_w, strict=True):
            saved = np.where(turn_w <= end_w, max(phi, source.cost) * price, np.inf)
            battery_price = np.minimum(battery_price, saved)
        ahead_w = sum(source.end_w * (battery_price > source.cost * price) for source in outside)
        draw_w = np.maximum(worthwhile_w(battery_price * run) - ahead_w, least_draw_w)
        # These draws suit the level at which the step ends. Find those for the level at its start.
        starts_j = np.maximum.accumulate(levels_j[:, None] + step_s * draw_w)
        draw_w = np.array(
            [np.interp(levels_j, *pair) for pair in zip(starts_j.T, draw_w.T, strict=True)]
        ).T
        draw_w = np.minimum(draw_w, levels_j[:, None] / step_s)
        # A circuit that cannot be fed is charged to the dearest source, so outage never pays.
        load_w = np.maximum(draw_w, circuit_w)
        for turn_w, end_w in zip(turns_w, ends_w, strict=True):
            load_w = np.maximum(load_w, np.minimum(turn_w, draw_w + end_w))
        cost_w = weighted_power_w(sources, [draw_w, *split_w(outside, load_w - draw_w)])
        level = locate(levels_j, levels_j[:, None] - step_s * draw_w)
        column, _ = locate(costs_j, spent_j := costs_j + step_s * (cost_w - least_cost_w))
        cost = column, (spent_j - costs_j[column]) / np.diff(costs_j)[column]  # may pass the last
        future = np.maximum(_look_up(future, level, cost), 0.0) + step_s * np.interp(
            load_w, loads_w, rates
        )
        final_j, future = expect(_look_up(final_j, level, cost), future, step + 0.25)
        entries[step // stride] = np.stack((np.log(battery_price), np.log(price), future), axis=2)
    return PriceTable(entries, levels_j, np.log(costs_j), scenario.duration_s, least_cost_w)


def _mean_curve(scenario: Scenario) -> tuple[Floats, Floats]:
    """Powers, and the rate at each as a fraction of that at P_max, over sampled placements."""
    rng, powers_w = np.random.default_rng(0), power_grid(scenario, 48)
    gains = np.concatenate(
        [fading_blocks(scenario, rng, mean_gains(scenario, seed), 1) for seed in range(_PLACEMENTS)]
    )
    rates = sample_curves(workspace_for(silent_epoch(scenario)), gains, 0.0, powers_w)[
        ..., WEIGHTED
    ]
    fractions = rates / np.maximum(rates[:, -1:], 1e-300)
    return powers_w, np.maximum(fractions.mean(axis=0), powers_w / powers_w[-1])


def _look_up(values: Floats, level: Place, cost: Place) -> Floats:
    """Bilinear interpolation."""
    (row, down), (column, across) = level, cost
    upper, lower = (
        values[r, column] + across * (values[r, column + 1] - values[r, column])
        for r in (row, row + 1)
    )
    return np.asarray(upper + down * (lower - upper))


_MEMORY = record(
    [(name, "f8") for name in ("blocks", "weighted", "plain", "squares", "latest", "level")]
)
"""Sums over the blocks seen so far of their rates at P_max."""

_CAUTION = 3.0
"""Standard errors by which the coming channels may disappoint without missing the minimum rate."""

State = tuple[tuple[Any, ...], float, float, float, Records]


@kernel
def _decide(
    state: State, work: Workspace, now: Record, gains: Floats, order: Record, wanted: Floats
) -> None:
    fields, min_bits, coherence_s, mean_epoch_s, memories = state
    table, memory, station = PriceTable(*fields), memories[0], work.station
    if now.channel_changed:
        _learn(work, gains, memory)
    left_s = max(table.duration_s - now.time_s, 1e-9 * table.duration_s)
    cost_j = now.weighted_energy_j + table.least_cost_w * left_s
    # A decision holds until the next event, so it is priced halfway there.
    ahead_s = min(mean_epoch_s, left_s, now.battery_j / station.circuit_power_w) / 2
    level_j = now.battery_j - ahead_s * station.circuit_power_w
    battery_price, price, future_s = _prices(table, now.time_s + ahead_s, level_j, cost_j)
    run_bits = now.weighted_bits + future_s * memory.weighted / memory.blocks
    # The event is posed for one second. Stored energy is limited by its price, not its amount.
    charged = now.battery_j > 1e-9 * station.circuit_power_w * coherence_s
    sources = sources_of(station, now)
    full_w = station.circuit_power_w + station.max_transmit_power_w / station.amplifier_efficiency
    supply_w = full_w * sources.battery[-1].drain
    supply_w = supply_w if charged else drain_w(sources, 0.0, now.steady_harvest_w)
    pace = _pace(memory, min_bits - now.bits, left_s, coherence_s)
    event = Event(1.0, supply_w, battery_price / price, pace, now)
    obey(order, solve_event_at(work, event, price * run_bits, wanted))
    loss_w = drain_w(sources, now.steady_harvest_w, order.battery_draw_w)
    if charged and 0.0 < loss_w < math.inf:
        # Think again when the battery empties, or has lost the circuit's energy for two blocks.
        order.review_after_s = (
            min(now.battery_j, 2 * station.circuit_power_w * coherence_s) / loss_w
        )


@kernel
def _learn(work: Workspace, gains: Floats, memory: Record) -> None:
    take_channel(work, gains)
    weighted, memory.latest, memory.level = rates_at(
        work, work.station.max_transmit_power_w, memory.level
    )
    if not has_equal_weights(work):
        weigh(work, 0.0, 1.0)  # the most plain bits come at equal weights
        memory.latest = rates_at(work, work.station.max_transmit_power_w, memory.level)[1]
    memory.blocks += 1.0
    memory.weighted += weighted
    memory.plain += memory.latest
    memory.squares += memory.latest**2


@small_kernel
def _pace(memory: Record, owed_bits: float, left_s: float, coherence_s: float) -> float:
    """The least rate now that keeps the minimum rate in reach. Good blocks carry more of it."""
    if owed_bits <= 0.0:
        return 0.0
    needed = owed_bits * (1 + 1e-9) / left_s
    later_s = max(left_s - coherence_s, 0.0)
    mean = memory.plain / memory.blocks
    deviation = math.sqrt(max(memory.squares / memory.blocks - mean**2, 0.0))
    doubt = _CAUTION * deviation * math.sqrt(coherence_s * later_s + later_s**2 / memory.blocks)
    could_carry = memory.latest * (left_s - later_s) + max(mean * later_s - doubt, 0.0)
    return float(needed * left_s * memory.latest / could_carry) if could_carry > 0.0 else needed


@kernel
def _prices(
    table: PriceTable, time_s: float, battery_j: float, cost_j: float
) -> tuple[float, float, float]:
    """The price of a stored and of a weighted joule, as fractions of the run's bits, and F."""
    steps, levels, costs, _ = table.entries.shape
    at_step = table.entries[min(int(steps * time_s / table.duration_s), steps - 1)]
    row = min(np.searchsorted(table.levels_j, battery_j, side="right") - 1, levels - 2)
    down = min(
        (battery_j - table.levels_j[row]) / (table.levels_j[row + 1] - table.levels_j[row]), 1.0
    )
    position = max(math.log(cost_j) - table.log_costs[0], 0.0) / (
        table.log_costs[1] - table.log_costs[0]
    )
    column = min(int(position), costs - 2)
    battery = weighted = future_s = 0.0
    for r, row_weight in ((row, 1.0 - down), (row + 1, down)):
        for c, weight in ((column, 1.0 - (position - column)), (column + 1, position - column)):
            battery += row_weight * weight * at_step[r, c, 0]
            weighted += row_weight * weight * at_step[r, c, 1]
            future_s += row_weight * weight * at_step[r, c, 2]
    return math.exp(battery), math.exp(weighted), max(future_s, 0.0)


@entry
def _run(state: State, data: Data) -> Outcome:
    return run_loop(_decide, state, data)


class Priced(CompiledPolicy):
    """Problem (40) at each event, with q and φ replaced by the prices of `price_table`."""

    name = "priced"
    _run_kernel, _decide_kernel = staticmethod(_run), staticmethod(entry(_decide))

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        min_bits = scenario.min_rate_bps * scenario.duration_s
        self._constants = (
            tuple(price_table(scenario)),
            min_bits,
            scenario.coherence_time_s,
            scenario.mean_epoch_s,
        )

    def _new_state(self) -> State:
        return *self._constants, np.zeros(1, _MEMORY)
