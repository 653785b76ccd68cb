"""Serving given loads at the least weighted energy, within the battery's limits."""

import numpy as np

from eh_cvx.energy.battery import retention, supply_and_room
from eh_cvx.energy.draws import (
    drain_j,
    draw_for_w,
    joule_costs,
    least_draws_w,
    most_draws_w,
    outside_cap_w,
    split_w,
    table,
)
from eh_cvx.energy.sources import Sources
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.station import idle_load_w
from eh_cvx.model.values import Floats

_OF_THE_LOAD = {"objective", "q", "fairness", "epoch_min_bits", "sleep_power_w"}
"""The keys beyond the paper that leave the supply as it is."""


def cheapest_draws_w(instance: Instance, load_w: Floats) -> Floats:
    """The battery's draws. If no draws can serve the loads, these show where they fail."""
    least_w = least_draws_w(instance, load_w)
    if set(wider_keys(instance)) <= _OF_THE_LOAD:  # (25): one order for all
        costs = joule_costs(instance)
        wanted_w = load_w if costs[0, 0] <= costs.min() else least_w
    else:
        wanted_w = _linear_programme(instance, load_w, least_w)
    return nearest_draws_w(instance, wanted_w, least_w, most_draws_w(instance, load_w))


def directed(sources: Sources, epochs: int) -> Floats:
    """Each tranche as an amount from zero up: its size, and what a unit adds to the load, the
    cost and the drain. A tranche below zero counts downwards. The shape is (4, tranches, epochs).
    """
    rows = (*sources.battery, *sources.outside)
    columns = (
        [np.broadcast_to(entry, epochs) for entry in column] for column in zip(*rows, strict=True)
    )
    start_w, end_w, cost, drain = map(np.array, columns)
    sign = np.where(start_w < 0, -1.0, 1.0)
    return np.array((end_w - start_w, sign, sign * cost, sign * drain))


def _linear_programme(instance: Instance, load_w: Floats, least_w: Floats) -> Floats:
    """The unknowns, by epoch: each tranche, then the spill and the level."""
    from scipy import sparse
    from scipy.optimize import linprog

    sources, epochs = table(instance), len(load_w)
    size_w, sign, cost, drain = directed(sources, epochs)
    supply_j, room_j = supply_and_room(instance)
    unit_w = max(load_w.max(), 1e-30)
    unit_j = unit_w * instance.durations_s.mean()
    length = instance.durations_s / instance.durations_s.mean()

    same = sparse.eye_array(epochs)
    carried = same - sparse.diags_array(retention(instance)[:-1], offsets=-1, shape=same.shape)
    load = [*map(sparse.diags_array, sign), None, None]
    balance = [*map(sparse.diags_array, length * drain), same, carried]
    lowest = np.zeros((len(load), epochs))
    lowest[-1, -1] = instance.final_energy_j / unit_j
    most_spilled = np.full(epochs, np.inf if instance.overflow == "spill" else 0.0)
    highest = np.vstack((size_w / unit_w, most_spilled, room_j / unit_j))
    found = linprog(
        np.append(length * cost, np.zeros(2 * epochs)),
        A_eq=sparse.block_array([load, balance]),
        b_eq=np.concatenate((load_w / unit_w, supply_j / unit_j)),
        bounds=np.column_stack((lowest.ravel(), highest.ravel())),
    )
    if not found.success:
        return least_w
    amounts = found.x.reshape(-1, epochs)[: len(sign)]
    return np.asarray((sign * amounts)[: len(sources.battery)].sum(axis=0) * unit_w)


def nearest_draws_w(
    instance: Instance, wanted_w: Floats, least_w: Floats, most_w: Floats | float
) -> Floats:
    """Draws within limits and near `wanted_w`, that leave later epochs a feasible choice."""
    supply_j, room_j = supply_and_room(instance)
    keeps, epochs = retention(instance), instance.shape[0]
    least_j, most_j, wanted_j = (
        drain_j(instance, w + 0 * keeps) for w in (least_w, most_w, wanted_w)
    )
    min_level_j, ceiling_j, draw_j = np.zeros(epochs), room_j.copy(), wanted_j.copy()
    min_level_j[-1], stored_j = instance.final_energy_j, 0.0
    for j in range(epochs - 1, 0, -1):
        needed_j = max(min_level_j[j] + least_j[j] - supply_j[j], 0.0)
        min_level_j[j - 1] = min(needed_j / keeps[j - 1], room_j[j - 1])
        ceiling_j[j - 1] = min(
            (ceiling_j[j] + most_j[j] - supply_j[j]) / keeps[j - 1], room_j[j - 1]
        )
    for j in range(epochs):
        stored_j += supply_j[j]
        if instance.overflow == "forbid":
            draw_j[j] = max(draw_j[j], stored_j - ceiling_j[j])
        draw_j[j] = max(min(draw_j[j], stored_j - min_level_j[j], most_j[j]), least_j[j])
        stored_j = keeps[j] * min(stored_j - draw_j[j], room_j[j])
    draw_w = np.where(draw_j == wanted_j, wanted_w, draw_for_w(instance, draw_j))
    return np.clip(draw_w, least_w, most_w)


def least_weighted_energy_j(instance: Instance) -> float:
    """A lower limit on U_TP: the least load alone, each joule at the least that it can cost."""
    sources, circuit_w, costs = table(instance), idle_load_w(instance), joule_costs(instance)
    outside_w = np.minimum(circuit_w, outside_cap_w(sources))
    bought_w = [circuit_w - outside_w, *split_w(sources.outside, outside_w)]
    least_j = instance.durations_s @ (np.minimum(costs, costs[0]) * bought_w).sum(axis=0)
    # What the harvest cannot serve even without losses comes from outside, at some time.
    capacity, stored, short = instance.battery_capacity_j, 0.0, 0.0
    net_j = (instance.steady_harvest_w - circuit_w) * instance.durations_s
    for arrival, net in zip(instance.arrivals_j.tolist(), net_j.tolist(), strict=True):
        stored += arrival
        stored = (stored if stored < capacity else capacity) + net
        if stored < 0.0:
            short, stored = short - stored, 0.0
    return float(least_j + short * max(costs[1:].min() - costs[0].max(), 0.0))
