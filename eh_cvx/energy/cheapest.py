"""Serving given loads from battery and grid at the least weighted energy."""

import numpy as np

from eh_cvx.energy.battery import least_draws_w, nearest_draws_w, retention, supply_and_room
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.values import Floats


def cheapest_draws_w(instance: Instance, load_w: Floats) -> Floats:
    """The battery draws. If no draws can serve the loads, these show where they fail."""
    least_w = least_draws_w(instance, load_w)
    if set(wider_keys(instance)) <= {"objective", "epoch_min_bits"}:
        wanted_w = load_w if instance.harvest_cost <= 1 else least_w
    else:
        wanted_w = _linear_programme(instance, load_w, least_w)
    return nearest_draws_w(instance, wanted_w, least_w, load_w)


def _linear_programme(instance: Instance, load_w: Floats, least_w: Floats) -> Floats:
    """The unknowns, by epoch: charging, harvest used at once, discharging, spill and level."""
    from scipy import sparse
    from scipy.optimize import linprog

    (supply_j, room_j), length, epochs = (
        supply_and_room(instance),
        instance.durations_s,
        len(load_w),
    )
    unit_w = max(load_w.max(), 1e-30)
    unit_j, length = unit_w * length.mean(), length / length.mean()
    same, weigh = sparse.eye_array(epochs), sparse.diags_array(length)
    carried = same - sparse.diags_array(retention(instance)[:-1], offsets=-1, shape=same.shape)
    charge, discharge = instance.charge_efficiency * weigh, weigh / instance.discharge_efficiency
    draw = sparse.hstack((-same, same, same, 0 * same, 0 * same))
    costs, phi = length * instance.grid_cost, length * instance.harvest_cost
    lowest, highest = np.zeros((5, epochs)), np.full((5, epochs), np.inf)
    lowest[4, -1] = instance.final_energy_j / unit_j
    highest[0], highest[1] = instance.max_grid_charge_w / unit_w, instance.steady_harvest_w / unit_w
    highest[3], highest[4] = np.inf if instance.overflow == "spill" else 0.0, room_j / unit_j
    found = linprog(
        np.concatenate((costs, phi - costs, phi - costs, np.zeros(2 * epochs))),
        A_ub=sparse.vstack((draw, -draw)),
        b_ub=np.concatenate((load_w, -least_w)) / unit_w,
        A_eq=sparse.hstack((-charge, charge, discharge, same, carried)),
        b_eq=supply_j / unit_j,
        bounds=np.column_stack((lowest.ravel(), highest.ravel())),
    )
    return np.asarray(draw @ found.x * unit_w) if found.success else least_w
