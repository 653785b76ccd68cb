"""Measuring the finished allocation from the instance's own gains, whatever the search believed."""

import math

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual.problem import Problem
from eh_cvx.energy.flows import RESOLVED, scale_of
from eh_cvx.energy.sources import DRAWS, sources_of
from eh_cvx.jit import kernel, shared_kernel, small_kernel, vector_kernel
from eh_cvx.jit.instance import Arrays, Station
from eh_cvx.jit.logarithm import log1p_sum
from eh_cvx.jit.memory import CACHED, fetch_ahead
from eh_cvx.jit.supply import battery_cost_w, drain_w
from eh_cvx.model.links import END, HEIGHTS, LEAST_GAIN, START, TIME_SHARE
from eh_cvx.model.values import Floats

AWAKE, TRANSMIT, RATE = range(len(DRAWS), len(DRAWS) + 3)
"""The rows of `flows` after the draws: τ, the radiated power, and nats per second and hertz."""

small_kernel(scale_of)


@kernel
def measure_layers(
    problem: Problem,
    gains: Floats,
    table: Floats,
    owners: NDArray[np.uint32],
    flows: Floats,
    user_bits: Floats,
) -> None:
    """Add the layers' powers and rates to `flows`, and their bits (15) to `user_bits`."""
    snr = problem.tables.contest[0]
    for n in range(len(table)):
        layer, left = table[n], len(snr)
        start, end, share = int(layer[START]), int(layer[END]), layer[TIME_SHARE]
        power_w = rate = seconds = 0.0
        if gains.size > CACHED:  # the processor cannot foresee whose gains are read
            soon = min(n + 2, len(table) - 1)
            fetch_ahead(gains[problem.epochs[int(table[soon, START])].block, owners[soon, 0]])
        for j in range(start, end):
            seconds += problem.epochs[j].duration_s
        for k in range(len(user_bits)):
            owned = _count(owners[n], k) if left else 0
            if owned:
                left -= owned
                own_gains = gains[problem.epochs[start].block, k]
                own_w = _fill_to(layer[HEIGHTS + k], own_gains, owners[n], k, snr)
                nats = log1p_sum(snr) if own_w > 0.0 else 0.0
                user_bits[k] += problem.station.bits_per_nat * seconds * share * nats
                power_w += own_w
                rate += nats
        for j in range(start, end):
            flows[TRANSMIT, j] += share * power_w
            flows[RATE, j] += share * rate


@vector_kernel
def _count(owners: NDArray[np.uint32], user: int) -> int:
    count = 0
    for i in range(len(owners)):
        count += owners[i] == np.uint32(user)
    return count


@vector_kernel
def _fill_to(
    height_w: float, gains: Floats, owners: NDArray[np.uint32], user: int, snr: Floats
) -> float:
    """A user's power in a layer. `snr` receives Γ·P for each subcarrier."""
    total_w = 0.0
    for i in range(len(owners)):
        depth_w = max(height_w - 1.0 / max(gains[i], LEAST_GAIN), 0.0)
        power_w = depth_w if owners[i] == np.uint32(user) else 0.0
        snr[i] = gains[i] * power_w
        total_w += power_w
    return total_w


@shared_kernel
def measure_flows(
    problem: Problem, x: Arrays, flows: Floats, user_bits: Floats
) -> tuple[float, float, float]:
    """U, U_TP and the worst violation, relative to what flows as in `energy/flows.py`."""
    station, least_flow_w = problem.station, _least_flow_w(problem, flows)
    energy_j = stored_j = passed_j = worst = 0.0
    for j in range(len(problem.epochs)):
        epoch, battery_w, awake = problem.epochs[j], flows[0, j], flows[AWAKE, j]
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
        flow_j = max(passed_j, flow_w * epoch.duration_s, RESOLVED * min(stored_j, epoch.room_j))
        most_j = station.battery_capacity_j + epoch.steady_harvest_w * epoch.duration_s
        worst = _worse(worst, epoch.floor_j - stored_j, flow_j, epoch.floor_j or most_j)
        worst = _worse(worst, (stored_j - epoch.room_j) * (1.0 - station.may_spill), flow_j, most_j)
        if stored_j < 0.0:
            stored_j = passed_j = 0.0
        stored_j = min(stored_j, epoch.room_j)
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
def _least_flow_w(problem: Problem, flows: Floats) -> float:
    """The mean load, up to P_C."""
    station, load_j, seconds = problem.station, 0.0, 0.0
    if 0.0 < station.idle_w == station.circuit_power_w:
        return station.circuit_power_w
    for j in range(len(problem.epochs)):
        load_j += problem.epochs[j].duration_s * _load_w(station, flows, j)
        seconds += problem.epochs[j].duration_s
    return min(load_j / seconds, station.circuit_power_w or math.inf)


@small_kernel
def _worse(worst: float, excess: float, flow: float, limit: float) -> float:
    """The larger of a relative violation and that of an excess."""
    return worst if excess <= 0.0 else max(worst, float(excess / scale_of(flow, limit)))
