"""From maximisers of the Lagrangian to an allocation, and what that delivers.

The allocation is a list of time-sharing components, as `eh_cvx.model.links` holds them. It is
measured from the instance's own gains, whatever the search believed. See "Recovering the
allocation" in docs/derivation.md.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual.radio import owed_awake, raise_weights, traffic_prices_at
from eh_cvx.dual.waterfilling import name_owners
from eh_cvx.dual.workspace import SLOTS, Workspace
from eh_cvx.energy.flows import RESOLVED, scale_of
from eh_cvx.energy.sources import DRAWS, sources_of
from eh_cvx.jit import (
    Direct,
    entry,
    kernel,
    shared_allocating_kernel,
    shared_kernel,
    small_kernel,
    vector_kernel,
)
from eh_cvx.jit.instance import Arrays, Data, Station
from eh_cvx.jit.law import add_links, count_owned, user_at, user_nats
from eh_cvx.jit.memory import CACHED, empty, fetch_ahead, zeros
from eh_cvx.jit.supply import battery_cost_w, drain_w, share_w
from eh_cvx.model.gains import Indices
from eh_cvx.model.links import END, HEIGHTS, START, TIME_SHARE
from eh_cvx.model.values import Floats

# From maximisers to time-sharing components

Owners = NDArray[np.uint32]


@shared_allocating_kernel
def add_components(work: Workspace, flows: Floats) -> tuple[Floats, Owners]:
    """The table and the owners of all maximisers with a `mix`. Their draws and τ go to `flows`."""
    most = _add_draws(work, flows)
    table = empty((most, HEIGHTS + len(work.group_of)), np.float64)
    owners = empty((most, work.tables.contest.shape[1]), np.uint32)
    count = _add_runs(work, table, owners)
    return table[:count], owners[:count]


@small_kernel
def _add_draws(work: Workspace, flows: Floats) -> int:
    """Returns the most components that there can be."""
    epochs, most = len(work.epochs), 0
    for slot in range(SLOTS):
        mix = work.totals[slot].mix
        for j in range(epochs if mix > 0.0 else 0):
            step = work.steps[slot, j]
            sources = sources_of(work.station, work.epochs[j])
            flows[0, j] += mix * step.battery_w
            awake = min(flows[AWAKE, j] + mix * step.awake, 1.0)
            flows[AWAKE, j] = awake if work.station.waking_w > 0.0 else 1.0
            for n in range(len(sources.outside)):
                flows[1 + n, j] += mix * share_w(sources, n, step.outside_w)
            if _ends_run(work, slot, j):
                most += (1 + (step.high_share < 1.0)) * (1 + (work.epochs[j].priced_nats > 0.0))
    return most


@small_kernel
def _add_runs(work: Workspace, table: Floats, owners: Owners) -> int:
    epochs, count = len(work.epochs), 0
    for slot in range(SLOTS):
        start = 0
        for j in range(epochs if work.totals[slot].mix > 0.0 else 0):
            if _ends_run(work, slot, j):
                count = _add_run(work, slot, start, j + 1, table, owners, count)
                start = j + 1
    return count


@small_kernel
def _ends_run(work: Workspace, slot: int, j: int) -> bool:
    """Whether the next epoch has other shares or powers."""
    if j + 1 == len(work.epochs):
        return True
    epoch, later = work.epochs[j], work.epochs[j + 1]
    step, following = work.steps[slot, j], work.steps[slot, j + 1]
    return bool(
        epoch.block != later.block
        or epoch.priced_nats != later.priced_nats
        or step.high != following.high
        or step.low != following.low
        or step.high_share != following.high_share
        or step.awake != following.awake
    )


@small_kernel
def _add_run(
    work: Workspace, slot: int, start: int, end: int, table: Floats, owners: Owners, count: int
) -> int:
    """A component for each of the step's two levels and two traffic prices that has time."""
    tables, groups = work.tables, work.groups[slot]
    epoch, step = work.epochs[start], work.steps[slot, start]
    owed, time_share = owed_awake(epoch, step.awake), work.totals[slot].mix * step.awake
    for level, level_share in ((step.high, step.high_share), (step.low, 1.0 - step.high_share)):
        if level_share <= 0.0:
            continue
        for price, price_share in traffic_prices_at(tables, groups, epoch, owed, level):
            if price_share <= 0.0:
                continue
            if price > 0.0:
                raise_weights(groups, 1.0, price)
            component = table[count]
            component[START], component[END] = start, end
            component[TIME_SHARE] = time_share * level_share * price_share
            for k in range(len(work.group_of)):
                component[HEIGHTS + k] = groups[work.group_of[k]].weight * level
            name_owners(tables, groups, epoch.block, level, owners[count])
            count += 1
            if price > 0.0:
                raise_weights(groups, 1.0, 0.0)
    return count


# What the components deliver

AWAKE, TRANSMIT, RATE = range(len(DRAWS), len(DRAWS) + 3)
"""The rows of `flows` after the draws: τ, the radiated power, and nats per second and hertz."""

small_kernel(scale_of)


@kernel
def measure_components(
    work: Workspace,
    gains: Floats,
    table: Floats,
    owners: NDArray[np.uint32],
    flows: Floats,
    user_bits: Floats,
) -> None:
    """Add the components' powers and rates to `flows`, and their bits (15) to `user_bits`."""
    snr, users = work.tables.contest[0], len(user_bits)
    for n in range(len(table)):
        component, left = table[n], len(snr)
        start, end, share = int(component[START]), int(component[END]), component[TIME_SHARE]
        power_w = rate = seconds = 0.0
        if gains.size > CACHED:  # the processor cannot foresee whose gains are read
            soon = min(n + 2, len(table) - 1)
            fetch_ahead(gains[work.epochs[int(table[soon, START])].block, owners[soon, 0]])
        for j in range(start, end):
            seconds += work.epochs[j].duration_s
        for k in range(users):
            owned = count_owned(owners[n], k) if left else 0
            if owned:
                left -= owned
                block, height_w = gains[work.epochs[start].block], component[HEIGHTS + k]
                own_w, nats = user_at(work.tables.law, block, users, k, height_w, owners[n], snr)
                user_bits[k] += work.station.bits_per_nat * seconds * share * nats
                power_w += own_w
                rate += nats
        for j in range(start, end):
            flows[TRANSMIT, j] += share * power_w
            flows[RATE, j] += share * rate


@shared_kernel
def measure_flows(
    work: Workspace, x: Arrays, flows: Floats, user_bits: Floats
) -> tuple[float, float, float]:
    """U, U_TP and the worst violation, relative to what flows as in `energy/flows.py`."""
    station, least_flow_w = work.station, _least_flow_w(work, flows)
    energy_j = stored_j = passed_j = worst = 0.0
    for j in range(len(work.epochs)):
        epoch, battery_w, awake = work.epochs[j], flows[0, j], flows[AWAKE, j]
        sources, load_w = sources_of(station, epoch), _load_w(station, flows, j)
        flow_w = max(load_w, least_flow_w)
        supplied_w, drawn_w = battery_w, abs(battery_w)
        cost_w = battery_cost_w(sources, battery_w)
        for n, source in enumerate(sources.outside):
            draw_w = flows[1 + n, j]
            supplied_w += draw_w
            drawn_w += abs(draw_w)
            cost_w += source.cost * draw_w
            worst = _worse(worst, draw_w - source.end_w, max(flow_w, draw_w), source.end_w)
        energy_j += epoch.duration_s * cost_w
        worst = _worse(worst, abs(supplied_w - load_w), max(flow_w, drawn_w), flow_w)
        moved_w, charger_w = max(flow_w, abs(battery_w)), station.max_grid_charge_w
        worst = _worse(worst, -battery_w - charger_w, moved_w, charger_w)
        worst = _worse(
            worst, battery_w - sources.battery[-1].end_w, moved_w, station.max_discharge_w
        )
        most_w = awake * station.max_transmit_power_w
        worst = _worse(worst, flows[TRANSMIT, j] - most_w, flows[TRANSMIT, j], most_w)
        worst = _worse(worst, epoch.nats - flows[RATE, j], epoch.nats, epoch.nats)

        drained_j = epoch.duration_s * drain_w(sources, 0.0, battery_w)
        stored_j = epoch.carries * stored_j + (epoch.supply_j - drained_j)
        passed_j = epoch.carries * min(passed_j, station.battery_capacity_j) + abs(drained_j)
        flow_j = max(
            passed_j, flow_w * epoch.duration_s, RESOLVED * min(stored_j, epoch.max_level_j)
        )
        most_j = station.battery_capacity_j + epoch.steady_harvest_w * epoch.duration_s
        worst = _worse(worst, epoch.min_level_j - stored_j, flow_j, epoch.min_level_j or most_j)
        worst = _worse(
            worst, (stored_j - epoch.max_level_j) * (1.0 - station.may_spill), flow_j, most_j
        )
        if stored_j < 0.0:
            stored_j = passed_j = 0.0
        stored_j = min(stored_j, epoch.max_level_j)
    bits = weighted_bits = 0.0
    for k in range(len(user_bits)):
        bits += user_bits[k]
        weighted_bits += x.user_weights[k] * user_bits[k]
        if user_bits[k] < x.user_min_bits[k]:
            worst = max(worst, 1.0 - user_bits[k] / x.user_min_bits[k])
    if bits < station.min_bits:
        worst = max(worst, 1.0 - bits / station.min_bits)
    return weighted_bits, energy_j, worst


@small_kernel
def _load_w(station: Station, flows: Floats, j: int) -> float:
    demand_w = flows[AWAKE, j] * station.waking_w + flows[TRANSMIT, j]
    return float(station.idle_w + demand_w * station.epsilon)


@small_kernel
def _least_flow_w(work: Workspace, flows: Floats) -> float:
    """The mean load, up to P_C."""
    station, load_j, seconds = work.station, 0.0, 0.0
    if 0.0 < station.idle_w == station.circuit_power_w:
        return station.circuit_power_w
    for j in range(len(work.epochs)):
        load_j += work.epochs[j].duration_s * _load_w(station, flows, j)
        seconds += work.epochs[j].duration_s
    return min(load_j / seconds, station.circuit_power_w or math.inf)


@small_kernel
def _worse(worst: float, excess: float, flow: float, limit: float) -> float:
    """The larger of a relative violation and that of an excess."""
    return worst if excess <= 0.0 else max(worst, float(excess / scale_of(flow, limit)))


# What a mixture of many maximisers delivers


@Direct
@entry
def measure_mixture(
    work: Workspace, data: Data, table: Floats, owners: Owners, ends: Indices, flows: Floats
) -> Floats:
    """Set the powers and rates of `flows`, and return the bits by user.

    Each maximiser's components cover the epochs in order, and stop before its entry of `ends`.
    """
    x, places = Arrays(*data[1]), zeros(ends.shape, np.int64)
    for m in range(1, len(ends)):
        places[m] = ends[m - 1]
    users, subcarriers = len(x.user_weights), x.gains.shape[2]
    links = zeros((2, users, subcarriers), np.float64)
    nats, user_bits, total_w = zeros((users,), np.float64), zeros((users,), np.float64), 0.0
    for j in range(len(x.block_of)):
        gains, is_new = x.gains[x.block_of[j]], j == 0
        for m in range(len(ends)):
            while places[m] < ends[m] and table[places[m], END] <= j:
                places[m] += 1
                is_new = True
        if is_new:
            for m in range(len(ends)):
                for n in range(places[m], ends[m]):
                    if table[n, START] > j:
                        break
                    add_links(
                        x.law, gains, table[n, HEIGHTS:], owners[n], table[n, TIME_SHARE], links
                    )
            total_w = 0.0
            for k in range(users):
                nats[k] = user_nats(x.law, gains, k, links, slice(0, subcarriers), 1.0)
                total_w += _taken_w(links[0, k], links[1, k])
        flows[TRANSMIT, j] = total_w
        for k in range(users):
            flows[RATE, j] += nats[k]
            user_bits[k] += work.station.bits_per_nat * x.durations_s[j] * nats[k]
    return user_bits


@vector_kernel
def _taken_w(share: Floats, power_w: Floats) -> float:
    """One user's power. Its shares and powers are left at zero."""
    total_w = 0.0
    for i in range(len(share)):
        total_w += power_w[i]
        share[i] = power_w[i] = 0.0
    return total_w
