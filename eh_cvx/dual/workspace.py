"""An instance as the kernels see it, with the memory that they work in."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual.gains import GROUP, GainTables, new_tables, tabulate
from eh_cvx.dual.radio import price_traffic, raise_weights
from eh_cvx.dual.sleep import BEST_BURST, find_burst
from eh_cvx.dual.supply import FREE, TRIAL, price_at
from eh_cvx.dual.waterfilling import nearer_end
from eh_cvx.energy.sources import OUTSIDE, Conditions, sources_of
from eh_cvx.jit import (
    Record,
    Records,
    kernel,
    late_kernel,
    record,
    shared_allocating_kernel,
    small_kernel,
)
from eh_cvx.jit.instance import ENERGY, Arrays, Data, Station
from eh_cvx.jit.memory import CACHED, empty, fetch_ahead, zeros
from eh_cvx.jit.supply import CONDITIONS, conditions_at, drain_w, set_conditions
from eh_cvx.model.law import LEAST_GAIN
from eh_cvx.model.values import Floats

_BY_SOURCE = (len(OUTSIDE),)

SEARCH = record(
    [
        ("outside_level", "f8", _BY_SOURCE),  # the level, demand and slope at each source's price
        ("outside_power_w", "f8", _BY_SOURCE),
        ("outside_slope", "f8", _BY_SOURCE),
        ("price", "f8"),  # w
        ("draw_j", "f8"),
        ("undrained_w", "f8"),  # the part of the draw that no price of a stored joule moves
        ("reserve_j", "f8"),
        ("growth", "f8"),  # its price over that of its run, while the battery leaks
        ("last_cost", "f8"),  # of a discharged joule, as a guess for the next search
        ("fill_level", "f8"),  # likewise
    ]
)
"""An epoch's part in the search for the battery's prices."""

RUN = record([("end", "i8"), ("left_j", "f8"), ("splits", "i8"), ("has_ties", "i8")])
"""A run of epochs whose price is still sought. Its first epoch holds this."""

EPOCH = record(
    [
        ("duration_s", "f8"),
        ("block", "i8"),
        ("supply_j", "f8"),  # what the battery gains if nothing is drawn
        ("carries", "f8"),  # λ, the part of the last epoch's level that is still there
        ("min_level_j", "f8"),  # the least and the most that it may hold at the end
        ("max_level_j", "f8"),
        *CONDITIONS,
        ("least_cost", "f8"),  # that an outside joule counts as having, in the merit order
        # C11: the nats per second and hertz, their least demand, and their height if awake.
        ("nats", "f8"),
        ("least_w", "f8"),
        ("least_height_w", "f8"),
        ("priced_nats", "f8"),  # `nats` if the weights differ, so that a least power is not enough
        ("search", SEARCH),
        ("run", RUN),
        ("burst", BEST_BURST),
    ]
)
"""An epoch's inputs. A search writes only to the three records at its end."""

STEP = record(
    [
        ("low", "f8"),
        ("high", "f8"),
        ("high_share", "f8"),
        ("battery_w", "f8"),
        ("outside_w", "f8"),
        ("demand_w", "f8"),
        ("awake", "f8"),
        ("wake_level", "f8"),  # whose price buys the demand, if the epoch sleeps at all
        ("price", "f8"),
    ]
)
"""One epoch of a maximiser: the two levels of `fill`, and the power from battery and outside."""

TOTAL = record(
    [
        ("q", "f8"),
        ("rate_price", "f8"),
        ("weighted_bits", "f8"),
        ("bits", "f8"),
        ("energy_j", "f8"),
        ("mix", "f8"),  # this maximiser's part in the answer
    ]
)

NEGLIGIBLE = 1e-30
"""The weight of what an objective does not count, such as energy at q = 0.
It is far below rounding, yet picks the least cost among the optima."""

UNWANTED = 1e-100
"""The weight of bits under "energy". At no water level is even a free joule spent on them."""

_FREE_OUTSIDE = 1e10 * FREE
"""A cost of zero under "energy". Free harvest goes first, and none is bought to be left."""

_LEAST_CARRIED = 1e-200
"""Stands in for a battery that leaks all it holds within an epoch, so that one can divide by it."""

_PLAIN = Conditions()

SLOTS = 3
"""A slot holds a maximiser of the Lagrangian at one ρ. The search holds two and tries a third."""


class Workspace(NamedTuple):
    """Tables, and slots for the maximisers."""

    station: Station
    tables: GainTables
    group_of: NDArray[np.int64]  # (users,)
    base_weights: Floats  # (groups,), α
    epochs: Records  # (epochs,) of EPOCH
    trials: Records  # (epochs, 3) of TRIAL
    steps: Records  # (SLOTS, epochs) of STEP
    groups: Records  # (SLOTS, groups) of GROUP
    totals: Records  # (SLOTS,) of TOTAL


@shared_allocating_kernel
def new_workspace(
    station: Station,
    epochs: int,
    blocks: int,
    subcarriers: int,
    weights: Floats,
    user_min_bits: Floats,
    law: Floats,
    streams: int,
) -> Workspace:
    """An empty workspace. Users of equal weight share a group, unless one has its own minimum rate.

    `user_min_bits` may be empty.
    """
    group_of, base_weights = empty((len(weights),), np.int64), empty((len(weights),), np.float64)
    groups = 0
    for k in range(len(weights)):
        group_of[k] = groups
        for other in range(k if streams == 1 else 0):
            alike = weights[other] == weights[k] or station.objective == ENERGY
            if alike and (
                len(user_min_bits) == 0 or user_min_bits[other] + user_min_bits[k] == 0.0
            ):
                group_of[k] = group_of[other]
                break
        if group_of[k] == groups:
            base_weights[groups] = weights[k]
            groups += 1
    if station.objective == ENERGY:  # at a cost of 1, this ρ spends about the usual load
        usual_rate_price = station.unit_w / (station.bits_per_nat * subcarriers)
        for g in range(groups):
            base_weights[g] = UNWANTED * usual_rate_price
    rows, trials = zeros((epochs,), EPOCH), empty((epochs, 3), TRIAL)
    steps = empty((SLOTS, epochs), STEP)
    for j in range(epochs):
        rows[j].carries = 1.0
        set_conditions(rows[j], _PLAIN)
    return Workspace(
        station,
        new_tables(blocks, groups, subcarriers, law, streams),
        group_of,
        base_weights[:groups],
        rows,
        trials,
        steps,
        empty((SLOTS, groups), GROUP),
        zeros((SLOTS,), TOTAL),
    )


@shared_allocating_kernel
def load_workspace(data: Data) -> Workspace:
    """The workspace of an instance."""
    station, x = Station(*data[0]), Arrays(*data[1])
    epochs, (blocks, rows, subcarriers) = len(x.block_of), x.gains.shape
    priced = x.user_weights if station.is_fair else x.user_min_bits  # above zero if a user is
    weights, streams = x.user_weights, rows // len(x.user_weights)
    work = new_workspace(station, epochs, blocks, subcarriers, weights, priced, x.law, streams)
    _load_epochs(work, x)
    return work


@small_kernel
def _load_epochs(work: Workspace, x: Arrays) -> None:
    station, blocks = work.station, len(x.gains)
    for block in range(blocks):
        if x.gains.size > CACHED:
            fetch_ahead(x.gains[min(block + 1, blocks - 1)])
        tabulate(work.tables, block, x.gains[block], work.group_of)
    for j in range(len(x.block_of)):
        epoch = work.epochs[j]
        epoch.block, epoch.duration_s = x.block_of[j], x.durations_s[j]
        if j > 0 and station.leakage_per_s > 0.0:
            leak = station.leakage_per_s * x.durations_s[j - 1]
            epoch.carries = max(math.exp(-leak), _LEAST_CARRIED)
        epoch.least_cost = _FREE_OUTSIDE if station.objective == ENERGY else 0.0
        if x.epoch_min_bits[j] > 0.0:
            set_traffic(work, epoch, x.epoch_min_bits[j] / epoch.duration_s)
    load_supply(station, work.epochs, x)


@kernel
def load_supply(station: Station, epochs: Records, x: Arrays) -> None:
    """What depends on the harvest and on the battery's size."""
    capacity_j = station.battery_capacity_j
    for j in range(len(epochs)):
        epoch = epochs[j]
        set_conditions(epoch, conditions_at(x, j))
        leaked_j = station.reserve_j * (1.0 - epoch.carries)
        kept_j = min(station.charge_efficiency * x.arrivals_j[j] - leaked_j, capacity_j)
        steady_w = drain_w(sources_of(station, epoch), 0.0, epoch.steady_harvest_w)
        epoch.supply_j, epoch.max_level_j = kept_j + steady_w * epoch.duration_s, capacity_j
        if j > 0:
            epochs[j - 1].max_level_j = min((capacity_j - kept_j) / epoch.carries, capacity_j)
    epochs[len(epochs) - 1].min_level_j = min(station.final_energy_j, capacity_j)


@late_kernel
def set_traffic(work: Workspace, epoch: Record, rate_bps: float) -> None:
    """Give an epoch the traffic of C11, once its gains are tabulated."""
    groups, spans = work.groups[0], work.tables.spans[epoch.block]
    epoch.nats = rate_bps / work.station.bits_per_nat
    epoch.priced_nats = epoch.nats if len(groups) > 1 else 0.0
    lowest_inverse_w = start_w = math.inf
    for g in range(len(groups)):
        groups[g].own_weight = 0.0
        lowest_inverse_w = min(lowest_inverse_w, spans[g].low_inverse_w)
        start_w = min(start_w, spans[g].start_w)
    # No level below this can do, since it takes all subcarriers to be as good as the best.
    each = epoch.nats / work.tables.contest.shape[1] if work.tables.is_shannon else 0.0
    epoch.least_height_w = start_w * math.exp(each)
    found, station = price_traffic(work.tables, groups, epoch, epoch.nats, 1.0, 0.0), work.station
    epoch.least_w = min(found.power_w + station.waking_w, station.full_w)
    epoch.least_height_w = nearer_end(work.tables, found.low, found.high, found.high_share)
    if station.waking_w > 0.0:
        raise_weights(groups, 0.0, 1.0)
        find_burst(station, work.tables, groups, epoch)
        if epoch.nats < epoch.burst.nats:
            epoch.least_w = min(epoch.nats * epoch.burst.wake_level, station.full_w)
    if lowest_inverse_w * LEAST_GAIN > 0.5:  # no gain at all, so no power is enough
        epoch.least_w = station.full_w


@small_kernel
def working_q(work: Workspace, q: float) -> float:
    """The q to maximise at, which is never quite zero."""
    return max(q, NEGLIGIBLE**1.5 * price_at(work.station, 1.0) * work.base_weights[0])
