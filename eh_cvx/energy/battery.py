"""The battery: its limits, and its path under given draws."""

from typing import NamedTuple

import numpy as np

from eh_cvx.energy.draws import drain_j, refused_j
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats

_LEAST_RETENTION = 1e-200
"""Stands in for a battery that leaks all it holds within an epoch, so that one can divide by it."""


class BatteryPath(NamedTuple):
    """Energy in each epoch: after its arrival, at its end, spilled, and lost in other ways."""

    start_j: Floats
    end_j: Floats
    spilled_j: Floats
    lost_j: Floats


def retention(instance: Instance) -> Floats:
    """λ_j: the part of its level that the battery keeps as each epoch ends."""
    return np.maximum(np.exp(-instance.leakage_per_s * instance.durations_s), _LEAST_RETENTION)


def net_gain_j(instance: Instance, draw_w: Floats) -> Floats:
    """The change of the level during each epoch, if there is room."""
    return drain_j(instance, instance.steady_harvest_w, draw_w)


def battery_path(instance: Instance, draw_w: Floats) -> BatteryPath:
    """Follow the battery. An overdraft carries forward as a negative level."""
    capacity, keeps = instance.battery_capacity_j, retention(instance)
    stored_j, net_j = instance.charge_efficiency * instance.arrivals_j, net_gain_j(instance, draw_w)
    level, arriving = 0.0, []
    for arrival, net, keep in zip(stored_j.tolist(), net_j.tolist(), keeps.tolist(), strict=True):
        level += arrival
        arriving.append(level)
        level = (level if level < capacity else capacity) + net
        level = (level if level < capacity else capacity) * keep
    arriving_j = np.array(arriving)
    start_j = np.minimum(arriving_j, capacity)
    end_j = np.minimum(start_j + net_j, capacity)
    too_fast_j = refused_j(instance, draw_w)
    spilled_j = (arriving_j - start_j) + (start_j + net_j - end_j) + too_fast_j
    surplus_j = (instance.steady_harvest_w - draw_w) * instance.durations_s - too_fast_j
    converted_j = (instance.arrivals_j - stored_j) + (surplus_j - net_j)
    leaked_j = np.append(0.0, (end_j * (1 - keeps))[:-1])  # counted in the epoch that misses it
    return BatteryPath(start_j, end_j, spilled_j, converted_j + leaked_j)


def supply_and_room(instance: Instance) -> tuple[Floats, Floats]:
    """The energy that each epoch gains, and the most it may leave for the next.

    With these, C1 and C2 read: 0 ≤ left[j] ≤ room[j], left[j] = λ·left[j−1] + supply[j] − drain[j].
    """
    capacity, charge = instance.battery_capacity_j, instance.charge_efficiency
    kept = np.minimum(charge * instance.arrivals_j, capacity)
    supply = kept + drain_j(instance, instance.steady_harvest_w)
    return supply, np.minimum((capacity - np.append(kept[1:], 0.0)) / retention(instance), capacity)
