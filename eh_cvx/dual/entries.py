"""The compiled entry points of the dual solver."""

from typing import Any

import numpy as np

from eh_cvx.dual.certificate import bound, measure, read_prices
from eh_cvx.dual.plan import add_plan, make_plan, optimise, usual_rate_price
from eh_cvx.dual.problem import PLANS, Problem, load_problem
from eh_cvx.dual.waterfilling import set_weight
from eh_cvx.jit import entry, inlined
from eh_cvx.jit.instance import Arrays, Data
from eh_cvx.jit.tally import bits_by_user, new_tally
from eh_cvx.model.values import Floats

BY_EPOCH = 5
"""The rows of `by_epoch`: battery draws, grid draws, battery prices, levels and C11's prices."""

_ONLY_BITS = 1e18
"""A ρ of this many times the usual is the last that the search tries: the plan of most bits."""


@entry
def solve_without_user_floors(data: Data, max_iterations: int, links: Floats) -> tuple[Any, ...]:
    """Problem (17) without C10, from the instance's arrays to the proof, in one call.

    `links` is zeros, and receives the shares and powers.
    """
    problem = load_problem(data)
    history = np.empty((max_iterations, 3))
    count = optimise(problem, history)
    by_epoch, main = np.zeros((BY_EPOCH, len(problem.epochs))), 0
    for slot in range(PLANS):
        if problem.totals[slot].mix > 0.0:
            add_plan(problem, slot, links[0], links[1], by_epoch[0], by_epoch[1])
        if problem.totals[slot].mix > problem.totals[main].mix:
            main = slot
    rate_price = problem.totals[main].rate_price
    proof = _prove(problem, main, rate_price * problem.station.min_bits, data, links, by_epoch)
    return (
        by_epoch,
        history[:count],
        rate_price,
        rate_price > _ONLY_BITS * usual_rate_price(problem),
        proof,
    )


@inlined
def _prove(
    problem: Problem, slot: int, floor_value: float, data: Data, links: Floats, by_epoch: Floats
) -> tuple[Floats, float, float, float, float]:
    """Bits by user, U, U_TP, the objective's bound and the worst violation.

    `links` holds shares and powers. `by_epoch` holds the draws, and receives the prices.
    """
    x = Arrays(*data[1])
    epochs, subcarriers, users = x.cnr_per_w.shape
    flat, tally = links.reshape(2, epochs, -1), new_tally(subcarriers, x.user_weights)
    gains = x.cnr_per_w.reshape(epochs, -1)
    energy_j, worst = measure(problem, gains, flat[0], flat[1], by_epoch[0], by_epoch[1], tally)
    user_bits, bits, weighted_bits = bits_by_user(tally, users), 0.0, 0.0
    for k in range(users):
        bits += user_bits[k]
        weighted_bits += x.user_weights[k] * user_bits[k]
        if user_bits[k] < x.user_min_bits[k]:
            worst = max(worst, 1.0 - user_bits[k] / x.user_min_bits[k])
    if bits < problem.station.min_bits:
        worst = max(worst, 1.0 - bits / problem.station.min_bits)
    read_prices(problem, slot, by_epoch[2], by_epoch[3], by_epoch[4])
    limit = bound(problem, slot, by_epoch[2], by_epoch[3], by_epoch[4], floor_value)
    return user_bits, weighted_bits, energy_j, limit, worst


load = entry(load_problem)
prove = entry(_prove)


@entry
def plan_for_weights(problem: Problem, weights: Floats, q: float) -> None:
    """Plan in slot 0 at the given weight of each group."""
    for g in range(len(weights)):
        set_weight(problem.groups[0], g, weights[g])
    make_plan(problem, 0, q)


@entry
def add_first_plan(problem: Problem, links: Floats, by_epoch: Floats) -> None:
    """Add the plan in slot 0 to an allocation."""
    add_plan(problem, 0, links[0], links[1], by_epoch[0], by_epoch[1])
