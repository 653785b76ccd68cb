"""A mixture of plans as an allocation: the `Layers` of `eh_cvx.model.links`."""

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual.measure import AWAKE
from eh_cvx.dual.problem import PLANS, Problem
from eh_cvx.dual.radio.traffic import boost, boosts_at, owed_awake
from eh_cvx.dual.radio.waterfilling import name_owners
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import shared_allocating_kernel, small_kernel
from eh_cvx.jit.memory import empty
from eh_cvx.jit.supply import share_w
from eh_cvx.model.links import END, HEIGHTS, START, TIME_SHARE
from eh_cvx.model.values import Floats

Owners = NDArray[np.uint32]


@shared_allocating_kernel
def lay_out(problem: Problem, flows: Floats) -> tuple[Floats, Owners]:
    """The table and the owners of all plans with a `mix`. Their draws and τ go to `flows`."""
    most = _add_flows(problem, flows)
    table = empty((most, HEIGHTS + len(problem.group_of)), np.float64)
    owners = empty((most, problem.tables.contest.shape[1]), np.uint32)
    count = _add_runs(problem, table, owners)
    return table[:count], owners[:count]


@small_kernel
def _add_flows(problem: Problem, flows: Floats) -> int:
    """Returns the most layers that there can be."""
    epochs, most = len(problem.epochs), 0
    for slot in range(PLANS):
        mix = problem.totals[slot].mix
        for j in range(epochs if mix > 0.0 else 0):
            step = problem.steps[slot, j]
            sources = sources_of(problem.station, problem.epochs[j])
            flows[0, j] += mix * step.battery_w
            awake = min(flows[AWAKE, j] + mix * step.awake, 1.0)
            flows[AWAKE, j] = awake if problem.station.waking_w > 0.0 else 1.0
            for n in range(len(sources.outside)):
                flows[1 + n, j] += mix * share_w(sources, n, step.outside_w)
            if _ends_run(problem, slot, j):
                most += (1 + (step.high_share < 1.0)) * (1 + (problem.epochs[j].lifted_nats > 0.0))
    return most


@small_kernel
def _add_runs(problem: Problem, table: Floats, owners: Owners) -> int:
    epochs, count = len(problem.epochs), 0
    for slot in range(PLANS):
        start = 0
        for j in range(epochs if problem.totals[slot].mix > 0.0 else 0):
            if _ends_run(problem, slot, j):
                count = _add_run(problem, slot, start, j + 1, table, owners, count)
                start = j + 1
    return count


@small_kernel
def _ends_run(problem: Problem, slot: int, j: int) -> bool:
    """Whether the next epoch has other shares or powers."""
    if j + 1 == len(problem.epochs):
        return True
    epoch, later = problem.epochs[j], problem.epochs[j + 1]
    step, following = problem.steps[slot, j], problem.steps[slot, j + 1]
    return bool(
        epoch.block != later.block
        or epoch.lifted_nats != later.lifted_nats
        or step.high != following.high
        or step.low != following.low
        or step.high_share != following.high_share
        or step.awake != following.awake
    )


@small_kernel
def _add_run(
    problem: Problem, slot: int, start: int, end: int, table: Floats, owners: Owners, count: int
) -> int:
    """A layer for each of the step's two levels, and each of their two boosts, that has time."""
    tables, groups = problem.tables, problem.groups[slot]
    epoch, step = problem.epochs[start], problem.steps[slot, start]
    owed, time_share = owed_awake(epoch, step.awake), problem.totals[slot].mix * step.awake
    for level, level_share in ((step.high, step.high_share), (step.low, 1.0 - step.high_share)):
        if level_share <= 0.0:
            continue
        for amount, boost_share in boosts_at(tables, groups, epoch, owed, level):
            if boost_share <= 0.0:
                continue
            if amount > 0.0:
                boost(groups, 1.0, amount)
            layer = table[count]
            layer[START], layer[END] = start, end
            layer[TIME_SHARE] = time_share * level_share * boost_share
            for k in range(len(problem.group_of)):
                layer[HEIGHTS + k] = groups[problem.group_of[k]].weight * level
            name_owners(tables, groups, epoch.block, level, owners[count])
            count += 1
            if amount > 0.0:
                boost(groups, 1.0, 0.0)
    return count
