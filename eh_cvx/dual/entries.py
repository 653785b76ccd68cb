"""The compiled entry points of the dual solver."""

from typing import Any

import numpy as np

from eh_cvx.dual.battery.shortfall import is_plainly_fed
from eh_cvx.dual.certificate import certify
from eh_cvx.dual.layers import lay_out
from eh_cvx.dual.measure import RATE, measure_flows, measure_layers
from eh_cvx.dual.optimum import main_plan, optimise, usual_rate_price
from eh_cvx.dual.plan import make_plan
from eh_cvx.dual.problem import Problem, load_problem
from eh_cvx.dual.radio.waterfilling import set_weight
from eh_cvx.jit import Direct, entry
from eh_cvx.jit.instance import Arrays, Data
from eh_cvx.jit.memory import empty, zeros
from eh_cvx.model.values import Floats

PRICES = RATE + 1
"""`by_epoch` holds the rows of `flows`, and from here the three of `certify`."""

_LEAST_WEIGHT = 1e-20
"""Of the largest. A weight of zero has no logarithm."""

_ONLY_BITS = 1e18
"""A ρ of this many times the usual is the last that the search tries: the plan of most bits."""


@Direct
@entry
def solve_without_user_floors(data: Data, max_iterations: int, is_fed: bool) -> tuple[Any, ...]:
    """Problem (17) without C10, from the instance's arrays to the proof, in one call.

    Unless it `is_fed`, or plainly is, it takes no iteration.
    """
    problem, x = load_problem(data), Arrays(*data[1])
    history = empty((max_iterations, 3), np.float64)
    count = 0
    if is_fed or is_plainly_fed(problem):
        count = optimise(problem, history)
    by_epoch = zeros((PRICES + 3, len(x.block_of)), np.float64)
    user_bits = zeros(x.user_weights.shape, np.float64)
    table, owners = lay_out(problem, by_epoch)
    measure_layers(problem, x.gains, table, owners, by_epoch, user_bits)
    bits, energy_j, violation = measure_flows(problem, x, by_epoch, user_bits)
    main = main_plan(problem)
    rate_price = problem.totals[main].rate_price
    bound = 0.0
    if count:
        bound = certify(problem, main, rate_price * problem.station.min_bits, by_epoch[PRICES:])
    only_bits = rate_price > _ONLY_BITS * usual_rate_price(problem)
    figures = bits, energy_j, bound, violation, count, only_bits
    return figures, user_bits, by_epoch, table, owners, history[:count], rate_price


@Direct
@entry
def load(data: Data) -> Problem:
    """The problem of an instance."""
    return load_problem(data)


@Direct
@entry
def plan_for_prices(
    problem: Problem,
    members: Floats,
    floors: Floats,
    prices: Floats,
    q: float,
    objective: float,
    margins: Floats,
) -> tuple[float, float]:
    """Plan in slot 0 at the weights `objective`·α + ρ + ρ_k, and return U and U_TP.

    `members` and `floors` are those of the `Planner`, and `margins` receives bits / floor − 1.
    """
    groups, heaviest = problem.groups[0], 0.0
    for g in range(len(groups)):
        groups[g].weight = objective * problem.base_weights[g]
        for n in range(len(prices)):
            groups[g].weight += prices[n] * members[n, g]
        heaviest = max(heaviest, groups[g].weight)
    for g in range(len(groups)):
        set_weight(groups, g, max(groups[g].weight, _LEAST_WEIGHT * heaviest))
    make_plan(problem, 0, q)
    for n in range(len(prices)):
        bits = 0.0
        for g in range(len(groups)):
            bits += members[n, g] * groups[g].bits
        margins[n] = bits / floors[n] - 1.0
    return problem.totals[0].weighted_bits, problem.totals[0].energy_j


@Direct
@entry
def certify_first_plan(problem: Problem, floor_value: float, prices: Floats) -> float:
    """`certify` for slot 0."""
    return certify(problem, 0, floor_value, prices)


@Direct
@entry
def lay_out_plans(problem: Problem, flows: Floats) -> tuple[Any, ...]:
    """`lay_out`, with the draws in `flows`."""
    return lay_out(problem, flows)


@Direct
@entry
def measure(problem: Problem, data: Data, flows: Floats, user_bits: Floats) -> tuple[float, ...]:
    """`measure_flows`."""
    return measure_flows(problem, Arrays(*data[1]), flows, user_bits)
