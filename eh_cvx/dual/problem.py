"""An instance as the kernels see it, with the memory that they work in."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual.radio.gains import GainTables, new_tables, tabulate
from eh_cvx.dual.radio.sleep import GLUE, find_glue
from eh_cvx.dual.radio.traffic import boost, lift
from eh_cvx.dual.radio.waterfilling import GROUP
from eh_cvx.dual.supply.demand import TRIAL
from eh_cvx.dual.supply.merit import FREE, price_at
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
from eh_cvx.model.links import LEAST_GAIN
from eh_cvx.model.values import Floats

_BY_SOURCE = (len(OUTSIDE),)

EPOCH = record(
    [
        ("duration_s", "f8"),
        ("block", "i8"),
        ("supply_j", "f8"),  # what the battery gains if nothing is drawn
        ("carries", "f8"),  # the part of the last epoch's level that is still there
        ("floor_j", "f8"),  # the least and the most that it may hold at the end
        ("room_j", "f8"),
        *CONDITIONS,
        ("least_cost", "f8"),  # that an outside joule counts as having, in the merit order
        # C11: the nats per second and hertz, their least demand, and their height if awake.
        ("nats", "f8"),
        ("least_w", "f8"),
        ("least_height_w", "f8"),
        ("lifted_nats", "f8"),  # `nats` if the weights differ, so that a least power is not enough
        # The work of the current plan:
        ("outside_level", "f8", _BY_SOURCE),  # the level, demand and slope at each source's price
        ("outside_power_w", "f8", _BY_SOURCE),
        ("outside_slope", "f8", _BY_SOURCE),
        *GLUE,
        ("price", "f8"),
        ("draw_j", "f8"),
        ("undrained_w", "f8"),  # the part of the draw that no price of a stored joule moves
        ("reserve_j", "f8"),
        ("growth", "f8"),  # its price over that of its run, while the battery leaks
        ("last_cost", "f8"),  # of a discharged joule, as a guess for the next plan
        ("fill_level", "f8"),  # likewise
        # A run of epochs whose price is still sought is described in its first epoch.
        ("run_end", "i8"),
        ("run_left_j", "f8"),
        ("run_splits", "i8"),
        ("run_has_ties", "i8"),
    ]
)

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
"""One epoch of a plan: the two water levels of `fill`, and the power from battery and outside."""

TOTAL = record(
    [
        ("q", "f8"),
        ("rate_price", "f8"),
        ("weighted_bits", "f8"),
        ("bits", "f8"),
        ("energy_j", "f8"),
        ("mix", "f8"),  # this plan's part in the answer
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

PLANS = 3
"""A plan maximises the Lagrangian at one ρ. The search on ρ holds two and tries a third."""


class Problem(NamedTuple):
    """Tables, and slots for the plans."""

    station: Station
    tables: GainTables
    group_of: NDArray[np.int64]  # (users,)
    base_weights: Floats  # (groups,), α
    epochs: Records  # (epochs,) of EPOCH
    trials: Records  # (epochs, 3) of TRIAL
    steps: Records  # (PLANS, epochs) of STEP
    groups: Records  # (PLANS, groups) of GROUP
    totals: Records  # (PLANS,) of TOTAL


@shared_allocating_kernel
def new_problem(
    station: Station,
    epochs: int,
    blocks: int,
    subcarriers: int,
    weights: Floats,
    user_min_bits: Floats,
) -> Problem:
    """An empty problem. Users of equal weight share a group, unless one has its own floor.

    `user_min_bits` may be empty.
    """
    group_of, base_weights = empty((len(weights),), np.int64), empty((len(weights),), np.float64)
    groups = 0
    for k in range(len(weights)):
        group_of[k] = groups
        for other in range(k):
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
    steps = empty((PLANS, epochs), STEP)
    for j in range(epochs):
        rows[j].carries = 1.0
        set_conditions(rows[j], _PLAIN)
    return Problem(
        station,
        new_tables(blocks, groups, subcarriers),
        group_of,
        base_weights[:groups],
        rows,
        trials,
        steps,
        empty((PLANS, groups), GROUP),
        zeros((PLANS,), TOTAL),
    )


@shared_allocating_kernel
def load_problem(data: Data) -> Problem:
    """The problem of an instance."""
    station, x = Station(*data[0]), Arrays(*data[1])
    epochs, (blocks, _, subcarriers) = len(x.block_of), x.gains.shape
    problem = new_problem(station, epochs, blocks, subcarriers, x.user_weights, x.user_min_bits)
    _load_epochs(problem, x)
    return problem


@small_kernel
def _load_epochs(problem: Problem, x: Arrays) -> None:
    station, blocks = problem.station, len(x.gains)
    for block in range(blocks):
        if x.gains.size > CACHED:
            fetch_ahead(x.gains[min(block + 1, blocks - 1)])
        tabulate(problem.tables, block, x.gains[block], problem.group_of)
    for j in range(len(x.block_of)):
        epoch = problem.epochs[j]
        epoch.block, epoch.duration_s = x.block_of[j], x.durations_s[j]
        if j > 0 and station.leakage_per_s > 0.0:
            leak = station.leakage_per_s * x.durations_s[j - 1]
            epoch.carries = max(math.exp(-leak), _LEAST_CARRIED)
        epoch.least_cost = _FREE_OUTSIDE if station.objective == ENERGY else 0.0
        if x.epoch_min_bits[j] > 0.0:
            set_traffic(problem, epoch, x.epoch_min_bits[j] / epoch.duration_s)
    load_supply(station, problem.epochs, x)


@kernel
def load_supply(station: Station, epochs: Records, x: Arrays) -> None:
    """What depends on the harvest and on the battery's size."""
    capacity_j = station.battery_capacity_j
    for j in range(len(epochs)):
        epoch = epochs[j]
        set_conditions(epoch, conditions_at(x, j))
        kept_j = min(station.charge_efficiency * x.arrivals_j[j], capacity_j)
        steady_w = drain_w(sources_of(station, epoch), 0.0, epoch.steady_harvest_w)
        epoch.supply_j, epoch.room_j = kept_j + steady_w * epoch.duration_s, capacity_j
        if j > 0:
            epochs[j - 1].room_j = min((capacity_j - kept_j) / epoch.carries, capacity_j)
    epochs[len(epochs) - 1].floor_j = min(station.final_energy_j, capacity_j)


@late_kernel
def set_traffic(problem: Problem, epoch: Record, rate_bps: float) -> None:
    """Give an epoch the traffic of C11, once its gains are tabulated."""
    groups, spans = problem.groups[0], problem.tables.spans[epoch.block]
    epoch.nats = rate_bps / problem.station.bits_per_nat
    epoch.lifted_nats = epoch.nats if len(groups) > 1 else 0.0
    lowest_floor_w = math.inf
    for g in range(len(groups)):
        groups[g].own_weight = 0.0
        lowest_floor_w = min(lowest_floor_w, spans[g].low_floor_w)
    # No level below this can do, since it takes all subcarriers to be as good as the best.
    epoch.least_height_w = lowest_floor_w * math.exp(epoch.nats / problem.tables.contest.shape[1])
    found, station = lift(problem.tables, groups, epoch, epoch.nats, 1.0, 0.0), problem.station
    epoch.least_w = min(found.power_w + station.waking_w, station.full_w)
    epoch.least_height_w = found.high
    if station.waking_w > 0.0:
        boost(groups, 0.0, 1.0)
        find_glue(station, problem.tables, groups, epoch)
        if epoch.nats < epoch.burst_nats:
            epoch.least_w = min(epoch.nats * epoch.wake_level, station.full_w)
    if lowest_floor_w * LEAST_GAIN > 0.5:  # no gain at all, so no power is enough
        epoch.least_w = station.full_w


@small_kernel
def working_q(problem: Problem, q: float) -> float:
    """The q to plan with, which is never quite zero."""
    return max(q, NEGLIGIBLE**1.5 * price_at(problem.station, 1.0) * problem.base_weights[0])
