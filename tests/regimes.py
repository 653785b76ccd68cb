"""Small random instances, one recipe per regime of problem (17)."""

import json
import zlib
from pathlib import Path

import numpy as np

import eh_cvx

CASES = Path(__file__).parent / "data" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
FEASIBLE_CASES = [name for name, value in EXPECTED.items() if value is not None]
SMALL = eh_cvx.Scenario(
    users=3, subcarriers=8, bandwidth_hz=312_500, duration_s=1.6, min_rate_bps=0
)


def case(name):
    return eh_cvx.load_instance(CASES / f"{name}.json")


def _charged(instance, joules):
    arrivals = instance.arrivals_j.copy()
    arrivals[0] += joules
    return instance.replace(arrivals_j=arrivals)


def _weighted(instance, rng):
    return instance.replace(user_weights=rng.uniform(0.2, 1, instance.shape[2]))


def _most_bits(instance):
    try:
        eh_cvx.solve(instance.replace(min_bits=1e15))
    except eh_cvx.InfeasibleError as error:
        return error.limit
    raise AssertionError("1e15 bits were carried")


def _rate_floor(instance, rng):
    instance = instance.replace(max_transmit_power_w=20.0)
    free = eh_cvx.solve(instance).user_bits.sum()
    return instance.replace(min_bits=free + rng.uniform(0.05, 0.95) * (_most_bits(instance) - free))


def _user_floors(instance, rng):
    """Floors that a random split of time at full power can meet."""
    alone = [
        _most_bits(instance.replace(cnr_per_w=instance.cnr_per_w[..., [k]], user_weights=[1]))
        for k in range(instance.shape[2])
    ]
    parts = rng.dirichlet(np.ones(len(alone))) * rng.uniform(0.5, 0.98)
    parts[rng.integers(len(alone))] *= rng.integers(2)
    return instance.replace(user_min_bits=parts * alone)


def _zero_gains(instance, rng):
    gains = instance.cnr_per_w * (rng.random(instance.shape) > 0.4)
    gains[rng.integers(len(gains))] = 0
    return instance.replace(cnr_per_w=gains)


def _forbidden(instance, rng):
    arrivals = instance.arrivals_j * rng.uniform(1.5, 3)
    instance = instance.replace(overflow="forbid", max_transmit_power_w=20.0, arrivals_j=arrivals)
    try:
        eh_cvx.solve(instance.replace(battery_capacity_j=0))
    except eh_cvx.InfeasibleError as error:
        return instance.replace(battery_capacity_j=error.limit * rng.uniform(1.01, 1.5))
    return instance


def _ties(instance, rng):
    """Flat channels, on which the favoured user is the weaker: whole epochs change hands."""
    gains = np.ones(instance.shape) * rng.uniform(20, 100) * np.array([1, 30, 30])
    return instance.replace(
        cnr_per_w=gains, user_weights=[1, 0.5, 0.5], circuit_power_w=rng.uniform(10, 100)
    )


def _steady(instance, rng):
    inflow = rng.uniform(0, 25, instance.shape[0])
    return instance.replace(steady_harvest_w=inflow, battery_capacity_j=rng.choice([0, 0.5, 6]))


RECIPES = {
    "paper_like": lambda x, rng: x,
    "power_cap": lambda x, rng: x.replace(max_transmit_power_w=rng.uniform(0.005, 0.1)),
    "unequal_weights": _weighted,
    "single_user": lambda x, rng: x.replace(cnr_per_w=x.cnr_per_w[..., :1], user_weights=[0.5]),
    "small_battery": lambda x, rng: x.replace(battery_capacity_j=rng.uniform(1, 8)),
    "no_battery": lambda x, rng: x.replace(battery_capacity_j=0),
    "no_harvest": lambda x, rng: x.replace(arrivals_j=0 * x.arrivals_j),
    "abundant": lambda x, rng: _charged(x, 30).replace(battery_capacity_j=30),
    "grid_cap": lambda x, rng: x.replace(max_grid_power_w=rng.uniform(10.05, 11)),
    "grid_below_circuit": lambda x, rng: _weighted(_charged(x, 8), rng).replace(max_grid_power_w=6),
    "off_grid": lambda x, rng: _charged(x, rng.uniform(16.1, 18)).replace(max_grid_power_w=0),
    "equal_costs": lambda x, rng: x.replace(harvest_cost=1),
    "harvest_dearer": lambda x, rng: x.replace(
        harvest_cost=rng.uniform(1.1, 3), max_grid_power_w=10.5
    ),
    "rate_floor": _rate_floor,
    "rate_floor_weighted": lambda x, rng: _rate_floor(_weighted(x, rng), rng),
    "user_floors": _user_floors,
    "user_floors_weighted": lambda x, rng: _user_floors(_weighted(x, rng), rng),
    "zero_gains": _zero_gains,
    "identical_users": lambda x, rng: x.replace(cnr_per_w=x.cnr_per_w[..., [0, 0, 0]]),
    "ties": _ties,
    "low_snr": lambda x, rng: x.replace(
        cnr_per_w=x.cnr_per_w / x.cnr_per_w.max() * rng.uniform(1, 10)
    ),
    "high_snr": lambda x, rng: x.replace(cnr_per_w=x.cnr_per_w * 1e4),
    "overflow_forbidden": _forbidden,
    "forbidden_zero_gains": lambda x, rng: _forbidden(_zero_gains(x, rng), rng),
    "steady_harvest": _steady,
}


def draw(regime, seed):
    rng = np.random.default_rng([seed, zlib.crc32(regime.encode())])
    return RECIPES[regime](SMALL.draw(int(rng.integers(2**31))), rng)
