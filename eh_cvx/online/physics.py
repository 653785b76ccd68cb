"""What happens between two decisions: the battery, the outside sources, outage and the log."""

import math
from typing import NamedTuple

import numpy as np

from eh_cvx.energy.sources import DRAWS, GENERATOR, GRID, Sources, sources_of
from eh_cvx.jit import (
    Record,
    Records,
    allocating_kernel,
    inlined,
    record,
    shared_allocating_kernel,
    shared_kernel,
    small_kernel,
)
from eh_cvx.jit.instance import Arrays, Data, Station
from eh_cvx.jit.law import keep_usable, saturates
from eh_cvx.jit.memory import empty, zeros
from eh_cvx.jit.supply import (
    CONDITIONS,
    battery_cost_w,
    conditions_at,
    drain_w,
    outside_cap_w,
    set_conditions,
    undrained_w,
)
from eh_cvx.model.gains import Indices
from eh_cvx.model.links import ENTRY
from eh_cvx.model.values import Floats
from eh_cvx.online.ledger import (
    Ledger,
    deliver,
    enter,
    has_queues,
    new_ledger,
    take_links,
    total,
    until_empty_s,
)
from eh_cvx.online.orders import ORDER, generator_w, planned_draw_w, time_awake

_SLIVER = 1e-9
"""A review this near the epoch's end, or a cut this small, as a fraction, is none."""

_ROUNDING = 1e-13
"""A battery that lasts all but this part of a stretch lasts it, and one with no more is empty."""

_FED = 1 - 1e-12
"""A supply of this part of the least load keeps the station on."""

_DRAWS = len(DRAWS)

STRETCH = record(
    [
        ("epoch", "i8"),
        ("start_s", "f8"),
        ("duration_s", "f8"),
        ("transmit_power_w", "f8"),
        ("draws_w", "f8", (_DRAWS,)),
        ("bits", "f8"),
        ("weighted_bits", "f8"),
        ("arrival_j", "f8"),
        ("steady_harvest_w", "f8"),
        ("battery_start_j", "f8"),
        ("battery_end_j", "f8"),
        ("spilled_j", "f8"),
        ("battery_emptied", "?"),
        ("power_cut", "?"),
        ("outage", "?"),
        ("best_effort", "?"),
        ("lost_j", "f8"),
        ("grid_cost", "f8"),
        ("grid_availability", "f8"),
        ("awake", "f8"),
    ],
)

PRESENT = record(
    [
        ("time_s", "f8"),
        ("battery_j", "f8"),
        *CONDITIONS,
        ("bits", "f8"),
        ("weighted_bits", "f8"),
        ("weighted_energy_j", "f8"),
        ("is_event", "?"),
        ("channel_changed", "?"),
        ("min_rate_bps", "f8"),
    ],
)
"""All that a policy is told, besides the current gains."""

CLOCK = record(
    [
        ("epoch", "i8"),
        ("rows", "i8"),
        ("start_s", "f8"),
        ("left_s", "f8"),
        ("arrival_j", "f8"),
        ("spilled_j", "f8"),
        ("lost_j", "f8"),
    ]
)


class World(NamedTuple):
    """The simulator's state. Of it, a policy gets `present` and fills `order` and `wanted`."""

    present: Records
    order: Records
    wanted: Floats  # shares and powers, (2, users, subcarriers)
    clock: Records
    draws_w: Floats  # the epochs' mean draws, and their time awake
    ledger: Ledger


Outcome = tuple[Records, Records, Indices, Floats, Floats, Floats, float, float]
"""The log, entries and ends, the mean draws, bits by user and by epoch, U_TP, the queues' area."""


@shared_allocating_kernel
def new_world(epochs: int, subcarriers: int, weights: Floats) -> tuple[World, Records, Records]:
    """A world at time zero, with the room that most runs need for their log and entries."""
    users = len(weights)
    world = World(
        zeros((1,), PRESENT),
        zeros((1,), ORDER),
        zeros((2, users, subcarriers), np.float64),
        zeros((1,), CLOCK),
        zeros((_DRAWS + 1, epochs), np.float64),
        new_ledger(epochs, subcarriers, weights),
    )
    return world, empty((2 * epochs + 2,), STRETCH), empty(((epochs + users) * subcarriers,), ENTRY)


@small_kernel
def _lacks(world: World, log: Records, entries: Records) -> tuple[bool, bool]:
    clock = world.clock[0]
    most = world.ledger.ends[clock.epoch] + world.wanted[0].size
    return clock.rows + 2 > len(log), most > len(entries)


@inlined
def with_room(world: World, log: Records, entries: Records) -> tuple[Records, Records]:
    """The log and the entries, made longer if `advance` could run out of either."""
    lacks_rows, lacks_entries = _lacks(world, log, entries)
    if lacks_rows:
        log = _doubled(log)
    if lacks_entries:
        entries = _doubled(entries)
    return log, entries


@shared_allocating_kernel
def _doubled(rows: Records) -> Records:
    longer = empty((2 * len(rows),), rows.dtype)
    for n in range(len(rows)):
        longer[n] = rows[n]
    return longer


@allocating_kernel
def remains(world: World, log: Records, entries: Records) -> Outcome:
    """What a finished run leaves."""
    ledger, rows, energy_j = world.ledger, world.clock[0].rows, world.present[0].weighted_energy_j
    return (
        log[:rows],
        entries[: ledger.ends[-1]],
        ledger.ends,
        world.draws_w,
        ledger.user_bits,
        ledger.bits,
        energy_j,
        ledger.bit_seconds[0],
    )


@shared_kernel
def begin_epoch(data: Data, world: World) -> None:
    """Leak for the last epoch, and take in the arrival. What does not fit in the battery spills."""
    station, x = Station(*data[0]), Arrays(*data[1])
    now, clock = world.present[0], world.clock[0]
    j = clock.epoch
    kept_j = now.battery_j
    if station.leakage_per_s > 0.0 and j > 0:
        kept_j *= math.exp(-station.leakage_per_s * x.durations_s[j - 1])
    stored_j = station.charge_efficiency * x.arrivals_j[j]
    clock.lost_j = (now.battery_j - kept_j) + (x.arrivals_j[j] - stored_j)
    clock.spilled_j = max(kept_j + stored_j - station.battery_capacity_j, 0.0)
    world.ledger.ends[j + 1] = world.ledger.ends[j]
    clock.left_s = x.durations_s[j]
    clock.arrival_j = x.arrivals_j[j]
    now.battery_j = min(kept_j + stored_j, station.battery_capacity_j)
    set_conditions(now, conditions_at(x, j))
    now.min_rate_bps = x.epoch_min_bits[j] / x.durations_s[j]
    now.is_event = True
    now.channel_changed = j == 0 or x.block_of[j] != x.block_of[j - 1]


@shared_kernel
def advance(data: Data, world: World, log: Records, entries: Records) -> None:
    """Carry out the order until its review or the epoch's end. This logs up to two stretches.

    When the battery empties, the grid takes over, and then the generator. Beyond their caps the
    time awake is cut, or without sleep the power. Below its least load the station is off. Power
    beyond a link's saturation is not radiated. The order also ends when a queue runs empty.
    """
    station, x = Station(*data[0]), Arrays(*data[1])
    now, order, clock = world.present[0], world.order[0], world.clock[0]
    gains, duration_s = x.gains[x.block_of[clock.epoch]], x.durations_s[clock.epoch]
    span_s = (
        order.review_after_s
        if order.review_after_s < clock.left_s - _SLIVER * duration_s
        else clock.left_s
    )
    clock.left_s -= span_s
    asked_w = take_links(world.ledger, world.wanted)
    awake = time_awake(station, order, world.wanted[0], asked_w)
    allowed_w = min(asked_w, awake * station.max_transmit_power_w)
    if saturates(x.law) and allowed_w > 0.0:
        within_cap = allowed_w / asked_w
        asked_w = keep_usable(x.law, gains, world.wanted, within_cap)
        allowed_w = within_cap * asked_w
    demand_w = awake * station.waking_w + allowed_w
    asked_load_w = station.idle_w + demand_w / station.amplifier_efficiency
    sources = sources_of(station, now)
    planned_w = planned_draw_w(sources, order, asked_load_w)
    loss_w = drain_w(sources, now.steady_harvest_w, planned_w)
    lasts_s = now.battery_j / loss_w if loss_w > 0.0 else math.inf
    if lasts_s >= span_s * (1 - _ROUNDING):
        lasts_s = span_s
    elif now.battery_j <= _ROUNDING * loss_w * duration_s:
        lasts_s = 0.0
    for emptied in (False, True):
        seconds = span_s - lasts_s if emptied else lasts_s
        if seconds <= 0.0:
            continue
        row = log[clock.rows]
        battery_w = now.steady_harvest_w if emptied else planned_w
        load_w = min(asked_load_w, battery_w + outside_cap_w(sources))
        row.outage = load_w < station.idle_w * _FED
        if row.outage:
            load_w = battery_w = 0.0
        row.draws_w[0] = battery_w
        row.draws_w[1 + GENERATOR] = generator_w(sources, order, load_w - battery_w)
        left_w = max(load_w - battery_w - row.draws_w[1 + GENERATOR], 0.0)
        row.draws_w[1 + GRID] = min(left_w, sources.outside[GRID].end_w)
        cost_w = battery_cost_w(sources, battery_w)
        for n, source in enumerate(sources.outside):
            cost_w += source.cost * row.draws_w[1 + n]
        row.transmit_power_w = max(load_w - station.idle_w, 0.0) * station.amplifier_efficiency
        kept = 1.0
        if load_w == asked_load_w:  # the difference of two loads would keep few digits
            row.transmit_power_w = allowed_w
        elif station.waking_w > 0.0:
            kept = row.transmit_power_w / demand_w if demand_w else 1.0
            row.transmit_power_w = kept * allowed_w
        row.awake = kept * awake
        row.power_cut = row.transmit_power_w < asked_w - _SLIVER * asked_load_w
        scale = row.transmit_power_w / (kept * asked_w) if kept * asked_w > 0.0 else 0.0
        empty_s, per_nat = math.inf, kept * station.bits_per_nat
        if has_queues(world.ledger):
            empty_s = until_empty_s(world.ledger, x.law, gains, world.wanted, scale, per_nat)
        if empty_s < seconds * (1 - _ROUNDING):
            clock.left_s += (seconds if emptied else span_s) - empty_s
            seconds = span_s = lasts_s = empty_s
        now.weighted_energy_j += seconds * cost_w
        row.battery_emptied, row.best_effort, row.duration_s = emptied, order.best_effort, seconds
        _transmit(station, world, row, entries, x, scale, kept, seconds / duration_s)
        _account(station, sources, world, row)
    now.is_event = now.channel_changed = False
    if clock.left_s <= 0.0:
        clock.epoch += 1
        clock.start_s += duration_s
        now.time_s = clock.start_s


@small_kernel
def _transmit(
    station: Station,
    world: World,
    row: Record,
    entries: Records,
    x: Arrays,
    scale: float,
    kept: float,
    part: float,
) -> None:
    """Count the stretch's bits, and add its `part` to the epoch's mean allocation.

    So much is `kept` of the time awake that was asked for, at `scale` times the powers.
    """
    j = world.clock[0].epoch
    awake = min(world.draws_w[_DRAWS, j] + part * row.awake, 1.0)
    world.draws_w[_DRAWS, j] = awake if station.waking_w > 0.0 else 1.0
    for n in range(_DRAWS):
        world.draws_w[n, j] += part * row.draws_w[n]
    bits_per_nat = kept * row.duration_s * station.bits_per_nat
    gains = x.gains[x.block_of[j]]
    row.bits, row.weighted_bits = deliver(
        world.ledger, j, x.law, gains, world.wanted, scale, bits_per_nat
    )
    if has_queues(world.ledger):
        mean_bits = total(world.ledger.queue_bits) + row.bits / 2
        world.ledger.bit_seconds[0] += row.duration_s * mean_bits
    enter(world.ledger, j, entries, world.wanted, scale, kept * part)


@small_kernel
def _account(station: Station, sources: Sources, world: World, row: Record) -> None:
    """Move the clock, the battery and the totals past a stretch."""
    now, clock = world.present[0], world.clock[0]
    row.epoch, row.start_s, row.battery_start_j = clock.epoch, now.time_s, now.battery_j
    row.arrival_j = clock.arrival_j
    set_conditions(row, now)
    surplus_j = row.duration_s * (now.steady_harvest_w - row.draws_w[0])
    gain_j = row.duration_s * drain_w(sources, row.draws_w[0], now.steady_harvest_w)
    level_j = now.battery_j + gain_j
    refused_j = row.duration_s * max(undrained_w(sources) - row.draws_w[0], 0.0)
    row.lost_j = clock.lost_j + (surplus_j - refused_j - gain_j)
    row.spilled_j = clock.spilled_j + refused_j + max(level_j - station.battery_capacity_j, 0.0)
    row.battery_end_j = now.battery_j = min(max(level_j, 0.0), station.battery_capacity_j)
    clock.arrival_j = clock.spilled_j = clock.lost_j = 0.0
    clock.rows += 1
    now.time_s += row.duration_s
    now.bits += row.bits
    now.weighted_bits += row.weighted_bits
