"""Our policy: water-fill against prices that look ahead, and keep pace with the minimum rate."""

import math
from typing import Any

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
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import Record, Records, entry, kernel, record, small_kernel
from eh_cvx.jit.instance import Data
from eh_cvx.jit.supply import drain_w
from eh_cvx.model.values import Floats
from eh_cvx.online.physics import Outcome
from eh_cvx.online.policies.compiled import CompiledPolicy, obey, run_loop
from eh_cvx.online.policies.prices import PriceTable, price_table
from eh_cvx.scenario.scenario import Scenario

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
