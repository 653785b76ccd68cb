"""The battery: its path under given draws, and draws that keep it within its limits.

A draw b is what the station takes from steady harvest and battery together. Below zero, the grid
charges the battery. Steady harvest feeds the load first, without loss.
"""

from typing import Any, NamedTuple

import numpy as np

from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats

_LEAST_RETENTION = 1e-200
"""Stands in for a battery that leaks all it holds within an epoch, so that one can divide by it."""


class BatteryPath(NamedTuple):
    """Energy in each epoch: after its arrival, at its end, overflowed, and lost in other ways."""

    start_j: Floats
    end_j: Floats
    spilled_j: Floats
    lost_j: Floats


def retention(instance: Instance) -> Floats:
    """λ_j: the part of its level that the battery keeps as each epoch ends."""
    return np.maximum(np.exp(-instance.leakage_per_s * instance.durations_s), _LEAST_RETENTION)


def grid_caps_w(instance: Instance) -> Floats:
    """The cap of C3 in each epoch."""
    return instance.max_grid_power_w * instance.grid_availability


def drain_j(instance: Instance, draw_w: Floats) -> Floats:
    """What a draw costs the battery: the harvest that it could have stored, then its own energy."""
    direct_w = np.minimum(draw_w, instance.steady_harvest_w)
    discharge_w = (draw_w - direct_w) / instance.discharge_efficiency
    return instance.durations_s * (instance.charge_efficiency * direct_w + discharge_w)


def draw_for_w(instance: Instance, drained_j: Floats) -> Floats:
    """The inverse of `drain_j`."""
    rate_w, charge = drained_j / instance.durations_s, instance.charge_efficiency
    stored_w = np.minimum(rate_w, charge * instance.steady_harvest_w)
    return stored_w / charge + (rate_w - stored_w) * instance.discharge_efficiency


def net_gain_j(instance: Instance, draw_w: Floats) -> Floats:
    """The change of the level during each epoch, if there is room."""
    surplus_j = (instance.steady_harvest_w - draw_w) * instance.durations_s
    charged_j = instance.charge_efficiency * surplus_j
    return np.minimum(charged_j, surplus_j / instance.discharge_efficiency)


def battery_path(instance: Instance, draw_w: Floats) -> BatteryPath:
    """Follow the battery. An overdraft carries forward as a negative level."""
    capacity, keeps, net_j = (
        instance.battery_capacity_j,
        retention(instance),
        net_gain_j(instance, draw_w),
    )
    stored_j = instance.charge_efficiency * instance.arrivals_j
    level, rows = 0.0, []
    for arrival, net, keep in zip(stored_j.tolist(), net_j.tolist(), keeps.tolist(), strict=True):
        start = min(level + arrival, capacity)
        end = min(start + net, capacity)
        rows.append((start, end, (level + arrival - start) + (start + net - end)))
        level = end * keep
    start_j, end_j, spilled_j = np.array(rows).T
    surplus_j = (instance.steady_harvest_w - draw_w) * instance.durations_s
    converted_j = (instance.arrivals_j - stored_j) + (surplus_j - net_j)
    leaked_j = np.append(0.0, (end_j * (1 - keeps))[:-1])  # counted in the epoch that misses it
    return BatteryPath(start_j, end_j, spilled_j, converted_j + leaked_j)


def supply_and_room(instance: Instance) -> tuple[Floats, Floats]:
    """The energy that each epoch gains, and the most it may leave for the next.

    With these, C1 and C2 read: 0 ≤ left[j] ≤ room[j], left[j] = λ·left[j−1] + supply[j] − drain[j].
    """
    capacity, charge = instance.battery_capacity_j, instance.charge_efficiency
    kept = np.minimum(charge * instance.arrivals_j, capacity)
    supply = kept + charge * instance.steady_harvest_w * instance.durations_s
    return supply, np.minimum((capacity - np.append(kept[1:], 0.0)) / retention(instance), capacity)


def least_weighted_energy_j(instance: Instance) -> float:
    """A lower limit on U_TP: the circuit alone, each joule at the least that it can cost."""
    circuit_w, phi, costs = instance.circuit_power_w, instance.harvest_cost, instance.grid_cost
    off_grid_w = np.maximum(circuit_w - grid_caps_w(instance), 0.0)
    cheapest = np.minimum(phi, costs)
    least_j = instance.durations_s @ (cheapest * circuit_w + (phi - cheapest) * off_grid_w)
    # What the harvest cannot serve even without losses comes from the grid, at some time.
    capacity, stored, short = instance.battery_capacity_j, 0.0, 0.0
    net_j = (instance.steady_harvest_w - circuit_w) * instance.durations_s
    for arrival, net in zip(instance.arrivals_j.tolist(), net_j.tolist(), strict=True):
        stored = min(stored + arrival, capacity) + net
        short, stored = short + max(-stored, 0.0), max(stored, 0.0)
    return float(least_j + short * max(costs.min() - phi, 0.0))


def full_load_w(station: Any) -> float:
    """The load at P_max, of an instance or a scenario."""
    amplifier_w = station.max_transmit_power_w / station.amplifier_efficiency
    return float(station.circuit_power_w + amplifier_w)


def least_draws_w(instance: Instance, load_w: Floats | float) -> Floats:
    """The draws that leave the most in the battery: the grid serves the load, and charges it."""
    return np.maximum(load_w - grid_caps_w(instance), 0.0 - instance.max_grid_charge_w)


def nearest_draws_w(
    instance: Instance, wanted_w: Floats, least_w: Floats, most_w: Floats | float
) -> Floats:
    """Draws within limits and near `wanted_w`, that leave later epochs a feasible choice."""
    supply_j, room_j = supply_and_room(instance)
    keeps, epochs = retention(instance), instance.shape[0]
    least_j, most_j, wanted_j = (
        drain_j(instance, w + 0 * keeps) for w in (least_w, most_w, wanted_w)
    )
    floor_j, ceiling_j, draw_j = np.zeros(epochs), room_j.copy(), wanted_j.copy()
    floor_j[-1], stored_j = instance.final_energy_j, 0.0
    for j in range(epochs - 1, 0, -1):
        needed_j = max(floor_j[j] + least_j[j] - supply_j[j], 0.0)
        floor_j[j - 1] = min(needed_j / keeps[j - 1], room_j[j - 1])
        ceiling_j[j - 1] = min(
            (ceiling_j[j] + most_j[j] - supply_j[j]) / keeps[j - 1], room_j[j - 1]
        )
    for j in range(epochs):
        stored_j += supply_j[j]
        if instance.overflow == "forbid":
            draw_j[j] = max(draw_j[j], stored_j - ceiling_j[j])
        draw_j[j] = max(min(draw_j[j], stored_j - floor_j[j], most_j[j]), least_j[j])
        stored_j = keeps[j] * min(stored_j - draw_j[j], room_j[j])
    return np.clip(
        np.where(draw_j == wanted_j, wanted_w, draw_for_w(instance, draw_j)), least_w, most_w
    )
