"""Directional water-filling on one link, as a user would write it."""

import numpy as np

import eh_cvx


def _level(floor_w, length_s, energy_j):
    """The highest level that takes no more than the energy."""
    order = np.argsort(floor_w)
    volume = energy_j + np.cumsum((length_s * floor_w)[order])
    return (volume / np.cumsum(length_s[order])).min()


def directional(x):
    """Fill each run of epochs to the lowest level that any of its beginnings can afford."""
    assert x.objective == "throughput" and x.circuit_power_w == x.max_grid_power_w == 0
    floor_w, length_s, power_w, start = 1 / x.cnr_per_w.ravel(), x.durations_s, [], 0
    while start < len(floor_w):
        runs = [slice(start, stop + 1) for stop in range(start, len(floor_w))]
        levels = [_level(floor_w[run], length_s[run], x.arrivals_j[run].sum()) for run in runs]
        run = runs[np.argmin(levels)]
        power_w, start = [*power_w, *np.maximum(min(levels) - floor_w[run], 0)], run.stop
    return eh_cvx.Allocation.from_powers(x, np.ones(x.shape), np.reshape(power_w, x.shape))


def spendthrift(x):
    """Each arrival is spent in its own epoch."""
    power_w = (x.arrivals_j / x.durations_s).reshape(x.shape)
    return eh_cvx.Allocation.from_powers(x, np.ones(x.shape), power_w)
