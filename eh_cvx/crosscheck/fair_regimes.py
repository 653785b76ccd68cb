"""The recipes for fairness, and for (17) at a given q."""

import numpy as np
from numpy.random import Generator

from eh_cvx.api.solving import solve
from eh_cvx.crosscheck.paper_regimes import (
    PAPER,
    Recipe,
    most_bits,
    total_min_rate,
    user_min_rates,
    weighted,
)
from eh_cvx.crosscheck.site_regimes import PLANT, SITE, mixed_plant
from eh_cvx.model.instance import Instance
from eh_cvx.model.station import MAX_MIN, WEIGHTED_MAX_MIN

_ORDERS = (0.5, 1, 2, 4, MAX_MIN)


def fair(recipe: Recipe, order: float | str | None = None) -> Recipe:
    """The recipe at that order, or at any."""

    def at_order(x: Instance, rng: Generator) -> Instance:
        drawn = _ORDERS[rng.integers(len(_ORDERS))]
        x, fairness = recipe(x, rng), drawn if order is None else order
        is_weighted = fairness == MAX_MIN and np.ptp(x.user_weights) > 0
        return x.replace(fairness=WEIGHTED_MAX_MIN if is_weighted else fairness)

    return at_order


def _fair_min_rate(x: Instance, rng: Generator) -> Instance:
    """C5 asks for more bits than fairness would deliver."""
    x = fair(PAPER["paper_like"])(x, rng)
    free = solve(x).user_bits.sum()
    return x.replace(min_bits=free + rng.uniform(0.05, 0.95) * (most_bits(x) - free))


def _at_q(recipe: Recipe, least: float, most: float) -> Recipe:
    """The recipe at a q between those multiples of its best efficiency."""

    def at_q(x: Instance, rng: Generator) -> Instance:
        x = recipe(x, rng)
        best = solve(x.replace(objective="efficiency")).value
        q = best * np.exp(rng.uniform(np.log(least), np.log(most)))
        return x.replace(objective="subtractive", q=q)

    return at_q


FAIR: dict[str, Recipe] = {
    "proportional": fair(PAPER["paper_like"], 1),
    "harmonic": fair(PAPER["paper_like"], 2),
    "max_min": fair(PAPER["paper_like"], MAX_MIN),
    "fair_weighted": fair(weighted),
    "fair_throughput": fair(SITE["throughput"]),
    "fair_rate_floor": _fair_min_rate,
    "fair_user_floors": fair(user_min_rates),
    "fair_sleep_traffic": fair(PLANT["sleep_traffic_weighted"]),
    "fair_mixed": fair(mixed_plant),
    "weighted_max_min": fair(weighted, MAX_MIN),
}

SUBTRACTIVE: dict[str, Recipe] = {
    "low_q": _at_q(weighted, 0.1, 0.8),
    "high_q": _at_q(PAPER["small_battery"], 1.2, 10),
    "q_rate_floor": _at_q(total_min_rate, 0.8, 3),
    "q_mixed": _at_q(mixed_plant, 0.3, 3),
}
