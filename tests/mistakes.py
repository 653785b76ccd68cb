"""Solvers with one ordinary mistake each."""

import numpy as np

import eh_cvx
from eh_cvx import Allocation


def _best(x, **changes):
    return eh_cvx.solve(x.replace(**changes)).allocation


def _supplied(x, found):
    return Allocation.from_powers(x, found.share, found.power_w)


def no_epsilon(x):
    return _best(x, amplifier_efficiency=1)


def no_epsilon_in_the_powers(x):
    return _supplied(x, no_epsilon(x))


def no_capacity(x):
    return _best(x, battery_capacity_j=1e6)


def no_grid_cap(x):
    return _best(x, max_grid_power_w=1e4)


def no_power_cap(x):
    return _best(x, max_transmit_power_w=1e4)


def no_weights(x):
    return _best(x, user_weights=np.ones(x.shape[2]))


def no_floor(x):
    return _best(x, min_bits=0)


def no_user_floors(x):
    return _best(x, user_min_bits=None)


def no_losses(x):
    return _best(x, discharge_efficiency=1)


def early_energy(x):
    at_once = np.eye(1, x.shape[0])[0] * x.arrivals_j.sum()
    return _best(x, arrivals_j=at_once, battery_capacity_j=1e6)


def equal_powers(x):
    best = _best(x)
    return _supplied(
        x,
        Allocation(
            best.share,
            best.share * best.transmit_power_w[:, None, None] / x.shape[1],
            best.battery_draw_w,
            best.grid_draw_w,
        ),
    )


def stopped_early(x):
    return eh_cvx.solve(x, max_iterations=2).allocation


def first_user_only(x):
    alone = _best(x, cnr_per_w=x.cnr_per_w * np.eye(1, x.shape[2]), min_bits=0)
    return Allocation(
        np.zeros(x.shape) + np.eye(1, x.shape[2]),
        alone.power_w.sum(axis=2, keepdims=True) * np.eye(1, x.shape[2]),
        alone.battery_draw_w,
        alone.grid_draw_w,
    )


def grid_first(x):
    best = _best(x)
    load_w = best.battery_draw_w + best.grid_draw_w
    grid_w = np.minimum(load_w, x.max_grid_power_w) if x.overflow == "spill" else best.grid_draw_w
    return Allocation.from_powers(x, best.share, best.power_w, grid_draw_w=grid_w)


def crashes(x):
    if x.shape[2] > 1 and x.battery_capacity_j == 0:
        return 1 / x.battery_capacity_j
    return _best(x)
