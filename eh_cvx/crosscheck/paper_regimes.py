"""The recipes for the paper's problem, its extensions, and the textbook's."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from eh_cvx.api.solving import solve
from eh_cvx.model.errors import InfeasibleError
from eh_cvx.model.instance import Instance
from eh_cvx.scenario.scenario import Scenario

Recipe = Callable[[Instance, Generator], Instance]

SMALL = Scenario(users=3, subcarriers=8, bandwidth_hz=312_500, duration_s=1.6, min_rate_bps=0)
"""Section V's station, with about 14 epochs."""


def most_bits(x: Instance) -> float:
    """The most unweighted bits that an instance can carry, without its minimum rates C5 and C10."""
    try:
        solve(x.replace(min_bits=1e30, user_min_bits=None))
    except InfeasibleError as error:
        if error.constraint != "C5" or error.limit is None:
            raise
        return error.limit
    return 1e30


def charged(x: Instance, joules: float) -> Instance:
    """With so much more at the start for each 1.6 s, and a battery that holds it."""
    arrivals = x.arrivals_j.copy()
    arrivals[0] += joules * round(x.durations_s.sum() / SMALL.duration_s, 12)
    return x.replace(arrivals_j=arrivals, battery_capacity_j=max(x.battery_capacity_j, arrivals[0]))


def in_turn(*recipes: Recipe) -> Recipe:
    """One after the other."""

    def joined(x: Instance, rng: Generator) -> Instance:
        for recipe in recipes:
            x = recipe(x, rng)
        return x

    return joined


def weighted(x: Instance, rng: Generator) -> Instance:
    return x.replace(user_weights=rng.uniform(0.2, 1, x.shape[2]))


def total_min_rate(x: Instance, rng: Generator) -> Instance:
    x = x.replace(max_transmit_power_w=20.0)
    free = solve(x).user_bits.sum()
    return x.replace(min_bits=free + rng.uniform(0.05, 0.95) * (most_bits(x) - free))


def user_min_rates(x: Instance, rng: Generator) -> Instance:
    """Floors that a random split of time at full power can meet."""
    users = x.shape[2]
    alone = [most_bits(_only(x, k, 1.0)) for k in range(users)]
    parts = rng.dirichlet(np.ones(users)) * rng.uniform(0.5, 0.98)
    parts[rng.integers(users)] *= rng.integers(2)
    return x.replace(user_min_bits=parts * alone)


def _only(x: Instance, user: int, weight: float) -> Instance:
    return x.replace(cnr_per_w=x.cnr_per_w[:, :, [user]], user_weights=[weight])


def _zero_gains(x: Instance, rng: Generator) -> Instance:
    gains = x.cnr_per_w * (rng.random(x.shape) > 0.4)
    gains[rng.integers(len(gains))] = 0
    return x.replace(cnr_per_w=gains)


def forbidden(x: Instance, rng: Generator) -> Instance:
    arrivals = x.arrivals_j * rng.uniform(1.5, 3)
    x = x.replace(overflow="forbid", max_transmit_power_w=20.0, arrivals_j=arrivals)
    try:
        solve(x.replace(battery_capacity_j=0))
    except InfeasibleError as error:
        return x.replace(battery_capacity_j=(error.limit or 0.0) * rng.uniform(1.01, 1.5))
    return x


def _ties(x: Instance, rng: Generator) -> Instance:
    """Flat channels, on which the favoured user is the weaker: whole epochs change hands."""
    favoured = np.arange(x.shape[2]) == 0
    return x.replace(
        cnr_per_w=np.ones(x.shape) * rng.uniform(20, 100) * np.where(favoured, 1, 30),
        user_weights=np.where(favoured, 1, 0.5),
        circuit_power_w=rng.uniform(10, 100),
    )


def _steady(x: Instance, rng: Generator) -> Instance:
    inflow = rng.uniform(0, 25, x.shape[0])
    return x.replace(steady_harvest_w=inflow, battery_capacity_j=rng.choice([0, 0.5, 6]))


def _one_link(x: Instance, rng: Generator) -> Instance:
    """The most bits over one fading link, from harvest alone. No cap or capacity can bind."""
    epochs = x.shape[0]
    arrivals_j = rng.exponential(2, epochs) * (rng.random(epochs) < 0.6)
    arrivals_j[0] = rng.uniform(0.5, 4)
    durations_s = rng.uniform(0.5, 1.5, epochs)
    return Instance(
        cnr_per_w=rng.exponential(2, (epochs, 1, 1)),
        durations_s=durations_s,
        arrivals_j=arrivals_j,
        user_weights=np.ones(1),
        subcarrier_bandwidth_hz=1,
        max_transmit_power_w=np.ceil(2 * arrivals_j.sum() / durations_s.min()),
        max_grid_power_w=0,
        circuit_power_w=0,
        amplifier_efficiency=1,
        battery_capacity_j=np.ceil(2 * arrivals_j.sum()),
        harvest_cost=1,
        min_bits=0,
        objective="throughput",
    )


def _one_link_limited(x: Instance, rng: Generator) -> Instance:
    """The same with a battery that holds each arrival, but little more."""
    x = _one_link(x, rng)
    capacity_j = rng.uniform(1.5, 3)
    arrivals_j = np.minimum(x.arrivals_j, capacity_j)
    return x.replace(battery_capacity_j=capacity_j, arrivals_j=arrivals_j)


def _abundant(x: Instance, rng: Generator) -> Instance:
    full = charged(x, 30)
    return full.replace(battery_capacity_j=full.arrivals_j[0] - x.arrivals_j[0])


PAPER: dict[str, Recipe] = {
    "paper_like": lambda x, rng: x,
    "power_cap": lambda x, rng: x.replace(max_transmit_power_w=rng.uniform(0.005, 0.1)),
    "unequal_weights": weighted,
    "single_user": lambda x, rng: _only(x, 0, 0.5),
    "small_battery": lambda x, rng: x.replace(battery_capacity_j=rng.uniform(1, 8)),
    "no_battery": lambda x, rng: x.replace(battery_capacity_j=0),
    "no_harvest": lambda x, rng: x.replace(arrivals_j=0 * x.arrivals_j),
    "abundant": _abundant,
    "grid_cap": lambda x, rng: x.replace(max_grid_power_w=rng.uniform(10.05, 11)),
    "grid_below_circuit": lambda x, rng: weighted(charged(x, 8), rng).replace(max_grid_power_w=6),
    "off_grid": lambda x, rng: charged(x, rng.uniform(16.1, 18)).replace(max_grid_power_w=0),
    "equal_costs": lambda x, rng: x.replace(harvest_cost=1),
    "harvest_dearer": lambda x, rng: x.replace(
        harvest_cost=rng.uniform(1.1, 3), max_grid_power_w=10.5
    ),
    "rate_floor": total_min_rate,
    "rate_floor_weighted": lambda x, rng: total_min_rate(weighted(x, rng), rng),
    "zero_gains": _zero_gains,
    "identical_users": lambda x, rng: x.replace(cnr_per_w=x.cnr_per_w[..., [0] * x.shape[2]]),
    "ties": _ties,
    "low_snr": lambda x, rng: x.replace(
        cnr_per_w=x.cnr_per_w / x.cnr_per_w.max() * rng.uniform(1, 10)
    ),
    "high_snr": lambda x, rng: x.replace(cnr_per_w=x.cnr_per_w * 1e4),
    "overflow_forbidden": forbidden,
    "forbidden_zero_gains": lambda x, rng: forbidden(_zero_gains(x, rng), rng),
}
"""The printed (17): C1 to C9."""

EXTENDED: dict[str, Recipe] = {
    "user_floors": user_min_rates,
    "user_floors_weighted": lambda x, rng: user_min_rates(weighted(x, rng), rng),
    "steady_harvest": _steady,
}

TEXTBOOK: dict[str, Recipe] = {"one_link": _one_link, "one_link_small_battery": _one_link_limited}
"""Directional water-filling."""
