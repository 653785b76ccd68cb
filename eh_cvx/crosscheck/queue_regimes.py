"""The recipes for queues: data that runs out, falls due, or overflows."""

import numpy as np
from numpy.random import Generator

from eh_cvx.api.solving import solve
from eh_cvx.crosscheck.fair_regimes import fair
from eh_cvx.crosscheck.paper_regimes import PAPER, Recipe, in_turn, weighted
from eh_cvx.crosscheck.radio_regimes import any_radio
from eh_cvx.model.instance import Instance
from eh_cvx.model.station import with_objective


def _data(least: float, most: float) -> Recipe:
    """Bursts whose mean is that part of what the users would get at equal rates."""

    def recipe(x: Instance, rng: Generator) -> Instance:
        x = x.replace(min_bits=0)
        even = x.replace(objective="throughput", q=None, user_weights=x.user_weights**0)
        bits = solve(even.replace(fairness="max-min")).user_bits.min() / x.shape[0]
        bursts = rng.exponential(2.0, x.shape[::2]) * (rng.random(x.shape[::2]) < 0.5)
        bursts[0] += 0.5
        return x.replace(data_arrivals_bits=bits * rng.uniform(least, most) * bursts)

    return recipe


_light, _heavy = _data(0.1, 0.4), _data(0.7, 1.3)


def _deadlines(x: Instance, rng: Generator) -> Instance:
    """Each user's data is due a few epochs after it arrives."""
    due, arrivals = np.zeros(x.shape[::2]), x.data_arrivals_bits
    for k, wait in enumerate(rng.integers(0, min(3, x.shape[0]), x.shape[2])):
        due[wait:, k] = arrivals[: x.shape[0] - wait, k]
    return x.replace(data_due_bits=due)


def _buffers(x: Instance, rng: Generator) -> Instance:
    return x.replace(buffer_bits=x.data_arrivals_bits.max(axis=0) * rng.uniform(0.6, 1.2))


def _min_rates(x: Instance, rng: Generator) -> Instance:
    return x.replace(user_min_bits=x.data_arrivals_bits.sum(axis=0) * rng.uniform(0.3, 0.7))


def _under(objective: str) -> Recipe:
    return lambda x, _: x.replace(**with_objective(objective))


def _sleep(x: Instance, rng: Generator) -> Instance:
    return x.replace(sleep_power_w=x.circuit_power_w * rng.uniform(0.1, 0.6))


QUEUES: dict[str, Recipe] = {
    "queues_heavy": _heavy,
    "queues_light": _light,
    "queues_weighted": in_turn(weighted, _heavy),
    "queues_small_battery": in_turn(PAPER["small_battery"], _heavy),
    "queues_throughput": in_turn(_heavy, _under("throughput")),
    "queues_user_floors": in_turn(_heavy, _min_rates),
    "queues_fair": fair(_heavy),
    "buffers": in_turn(_heavy, _buffers),
    "deadlines": in_turn(_light, _deadlines),
    "deadlines_least_energy": in_turn(_light, _deadlines, _under("energy")),
    "deadlines_sleep": in_turn(_light, _deadlines, _sleep),
    "deadlines_radio": in_turn(any_radio, _light, _deadlines),
}
