"""The battery: its limits, and its path under given draws."""

from typing import NamedTuple

import numpy as np

from eh_cvx.energy.draws import drain_j, refused_j
from eh_cvx.energy.recursion import filled, needed
from eh_cvx.model.instance import Instance, has_negative_prices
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


def stored_arrivals_j(instance: Instance) -> Floats:
    """What each arrival adds if there is room, less what the reserve has just lost by leakage."""
    stored_j = instance.charge_efficiency * instance.arrivals_j
    if instance.reserve_j:
        stored_j[1:] -= instance.reserve_j * (1 - retention(instance)[:-1])
    return stored_j


def net_gain_j(instance: Instance, draw_w: Floats) -> Floats:
    """The change of the level during each epoch, if there is room."""
    return drain_j(instance, instance.steady_harvest_w, draw_w)


def battery_path(instance: Instance, draw_w: Floats) -> BatteryPath:
    """Follow the battery. An overdraft carries forward as a negative level."""
    keeps, stored_j = retention(instance), stored_arrivals_j(instance)
    net_j, (first_j, last_j) = net_gain_j(instance, draw_w), _ceilings_j(instance, draw_w)
    arriving_j = filled(stored_j, keeps, most=last_j, first=first_j, net=net_j)
    start_j = np.minimum(arriving_j, first_j)
    end_j = np.minimum(start_j + net_j, last_j)
    too_fast_j = refused_j(instance, draw_w)
    # Where harvest is turned away and the battery serves the load instead, a part is its loss.
    instead_j = (start_j + np.minimum(net_j, 0.0) - end_j) * (1 - instance.discharge_efficiency)
    spilled_j = (arriving_j - start_j) + (start_j + net_j - end_j) + too_fast_j - instead_j.clip(0)
    surplus_j = (instance.steady_harvest_w - draw_w) * instance.durations_s - too_fast_j
    converted_j = (instance.arrivals_j - stored_j) + (surplus_j - net_j) + instead_j.clip(0)
    leaked_j = np.append(0.0, (end_j * (1 - keeps))[:-1])  # counted in the epoch that misses it
    return BatteryPath(start_j, end_j, spilled_j, converted_j + leaked_j)


def supply_and_room(instance: Instance) -> tuple[Floats, Floats]:
    """The energy that each epoch gains, and the most it may leave for the next.

    With these, C1 and C2 read: 0 ≤ left[j] ≤ room[j], left[j] = λ·left[j−1] + supply[j] − drain[j].
    """
    capacity = instance.battery_capacity_j
    kept = np.minimum(stored_arrivals_j(instance), capacity)
    supply = kept + drain_j(instance, instance.steady_harvest_w)
    return supply, np.minimum((capacity - np.append(kept[1:], 0.0)) / retention(instance), capacity)


# At negative prices it would pay to buy energy and spill it, which C17 forbids. Harvest may be
# turned away at any time. So C17 holds if the battery would not overflow on bought energy alone.


def may_dump(instance: Instance) -> bool:
    """Whether it could pay to charge the battery with energy that it cannot hold."""
    return instance.max_grid_charge_w > 0 and has_negative_prices(instance)


def bought_gain_j(instance: Instance, draw_w: Floats) -> Floats:
    """The change of the level during each epoch, if all the harvest is turned away.

    Harvest that spares the battery its wear, or a draw beyond R_d, still serves the load.
    """
    taken_w = np.minimum(draw_w, instance.max_discharge_w)
    if instance.wear_cost:
        taken_w = draw_w - instance.steady_harvest_w
    charged_w = instance.charge_efficiency * np.maximum(-draw_w, 0.0)
    drained_w = np.maximum(taken_w, 0.0) / instance.discharge_efficiency
    return np.asarray(instance.durations_s * (charged_w - drained_w))


def dumped_w(instance: Instance, draw_w: Floats) -> Floats:
    """The part of the charger's power that the battery cannot take, even without any harvest."""
    taken_w = np.maximum(draw_w, -instance.max_charge_w)
    capacity = instance.battery_capacity_j
    over_j = filled(bought_gain_j(instance, taken_w), retention(instance), 0.0, capacity) - capacity
    over_w = np.maximum(over_j, 0.0) / (instance.charge_efficiency * instance.durations_s)
    return np.asarray(taken_w - draw_w + over_w)


def _ceilings_j(instance: Instance, draw_w: Floats) -> Floats:
    """The most that the battery holds as each epoch starts, and as it ends.

    That is E_max, unless harvest must be turned away to leave room for what is bought later.
    """
    capacity = instance.battery_capacity_j
    ceilings_j = np.full((2, len(draw_w)), capacity)
    if may_dump(instance):
        gains_j = bought_gain_j(instance, draw_w + dumped_w(instance, draw_w))
        ceilings_j[1] = needed(capacity, -gains_j, retention(instance), capacity)
        ceilings_j[0] = np.clip(ceilings_j[1] - gains_j, 0.0, capacity)
    return ceilings_j
