"""Serving given loads at the least weighted energy, within the battery's limits."""

from typing import NamedTuple

import numpy as np

from eh_cvx.energy.battery import dumped_w, may_dump, retention, supply_and_room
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
from eh_cvx.energy.recursion import filled, needed
from eh_cvx.energy.sources import Sources
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.station import idle_load_w
from eh_cvx.model.values import Floats

_OF_THE_LOAD = {"objective", "q", "fairness", "epoch_min_bits", "sleep_power_w"}
"""The keys beyond the paper that leave the supply as it is."""

_NO_LOAD = 1e-18
"""A load below this part of the supply cannot be the unit: HiGHS takes 1e20 for infinite."""

_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Supply(NamedTuple):
    """The battery's draws, a limit below the U_TP of any draws, and the price of a stored joule."""

    battery_w: Floats
    bound_j: float
    battery_price: Floats


def cheapest_draws_w(instance: Instance, load_w: Floats) -> Floats:
    """The battery's draws. If no draws can serve the loads, these show where they fail."""
    if not set(wider_keys(instance)) <= _OF_THE_LOAD:
        return cheapest_supply(instance, load_w).battery_w
    costs, least_w = joule_costs(instance), least_draws_w(instance, load_w)
    wanted_w = load_w if costs[0, 0] <= costs.min() else least_w  # (25): one order for all
    return nearest_draws_w(instance, wanted_w, least_w, most_draws_w(instance, load_w))


def cheapest_supply(instance: Instance, load_w: Floats) -> Supply:
    """By a linear programme. It can burn energy by charging and discharging at once, which a
    battery cannot. At negative prices that may pay, and the draws then stay above the bound.
    """
    least_w = least_draws_w(instance, load_w)
    found = _linear_programme(instance, load_w) or Supply(least_w, -np.inf, 0 * load_w)
    draw_w = nearest_draws_w(instance, found.battery_w, least_w, most_draws_w(instance, load_w))
    return found._replace(
        battery_w=draw_w + (dumped_w(instance, draw_w) if may_dump(instance) else 0)
    )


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


def _linear_programme(x: Instance, load_w: Floats) -> Supply | None:
    """The unknowns, by epoch: each tranche, the spill and the level.

    For C17 those two follow again, for a battery that gets no harvest.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    sources, epochs = table(x), len(load_w)
    size_w, sign, cost, drain = directed(sources, epochs)
    (supply_j, room_j), seconds = supply_and_room(x), x.durations_s
    # The bound needs limits that are finite. These lose nothing.
    fills_w = (x.battery_capacity_j + x.reserve_j) / x.charge_efficiency / seconds
    charger_w = np.minimum(x.max_grid_charge_w, fills_w)
    size_w = np.minimum(size_w, np.maximum(load_w, 0.0) * (sign > 0) + charger_w)
    if may_dump(x):  # the charger gives no more than R_c, of which the second tranche comes first
        size_w[0] = np.clip(x.max_charge_w - size_w[1] * (sign[1] < 0), 0.0, size_w[0])
    gained_j = supply_j.clip(0) + seconds * charger_w
    most_j = np.minimum(gained_j.cumsum(), x.battery_capacity_j)
    unit_w, unit_cost = load_w.max(), np.abs(cost * (size_w > 0)).max() or 1.0
    if unit_w <= _NO_LOAD * (gained_w := gained_j.max() / seconds.mean()):
        unit_w = gained_w or 1.0
    unit_j, length = unit_w * seconds.mean(), seconds / seconds.mean()

    same = sparse.eye_array(epochs)
    carried = same - sparse.diags_array(retention(x)[:-1], offsets=-1, shape=same.shape)
    rows = [
        [*map(sparse.diags_array, sign), None, None],
        [*map(sparse.diags_array, length * drain), same, carried],
    ]
    targets = [load_w / unit_w, supply_j / unit_j]
    spill_j = (gained_j + most_j) * (x.overflow == "spill")
    highest = [*size_w / unit_w, spill_j / unit_j, np.minimum(room_j, most_j) / unit_j]
    if may_dump(x):  # where that battery is empty, a draw is the harvest's: a spill below zero
        drains = length * _drains_without_harvest(x, sources, sign)
        rows = [[*row, None, None] for row in rows]
        rows.append([*map(sparse.diags_array, drains), None, None, -same, carried])
        targets.append(0 * length)
        highest += [(drains.clip(0) * size_w).sum(axis=0) / unit_w, most_j / unit_j]
    matrix, target, high = (
        sparse.block_array(rows),
        np.concatenate(targets),
        np.concatenate(highest),
    )
    low, objective = np.zeros((2, len(high)))
    low[(len(sign) + 2) * epochs - 1] = x.final_energy_j / unit_j
    objective[: cost.size] = (length * cost).ravel() / unit_cost
    bounds = np.column_stack((low, high))
    found = linprog(objective, A_eq=matrix, b_eq=target, bounds=bounds, options=_TOLERANCES)
    if not found.success:
        return None
    # Weak duality holds at any prices, so the bound does not trust the solver.
    prices = found.eqlin.marginals
    margins = objective - matrix.T @ prices
    bound = prices @ target + margins @ np.where(margins > 0, low, high)
    amounts = found.x.reshape(-1, epochs)[: len(sign)]
    return Supply(
        (sign * amounts)[: len(sources.battery)].sum(axis=0) * unit_w,
        float(bound * unit_j * unit_cost),
        -unit_cost * prices.reshape(-1, epochs)[1:].sum(axis=0),
    )


def _drains_without_harvest(x: Instance, sources: Sources, sign: Floats) -> Floats:
    """What each tranche takes from a battery that gets no harvest, as in `bought_gain_j`."""
    drains, deepest = np.zeros(sign.shape), len(sources.battery) - 1
    drains[deepest if x.wear_cost else 0 : deepest + 1] = 1 / x.discharge_efficiency
    return np.where(sign < 0, -x.charge_efficiency, drains)


def nearest_draws_w(
    instance: Instance, wanted_w: Floats, least_w: Floats, most_w: Floats | float
) -> Floats:
    """Draws within limits and near `wanted_w`, that leave later epochs a feasible choice."""
    supply_j, room_j = supply_and_room(instance)
    keeps, epochs = retention(instance), instance.shape[0]
    least_j, most_j, wanted_j = (
        drain_j(instance, w + 0 * keeps) for w in (least_w, most_w, wanted_w)
    )
    min_level_j = needed(instance.final_energy_j, least_j - supply_j, keeps, room_j)
    ceiling_j = needed(room_j[-1], most_j - supply_j, keeps, room_j, -np.inf)
    draw_j, stored_j = wanted_j.copy(), 0.0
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
    capacity = instance.battery_capacity_j
    net_j = (instance.steady_harvest_w - circuit_w) * instance.durations_s
    stored_j = np.minimum(
        filled(instance.arrivals_j, 1.0, 0.0, first=capacity, net=net_j), capacity
    )
    short = np.maximum(-(stored_j + net_j), 0.0).sum()
    return float(least_j + short * max(costs[1:].min() - costs[0].max(), 0.0))
