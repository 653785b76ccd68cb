"""The compiled entry points of the dual solver."""

from typing import Any

import numpy as np

from eh_cvx.dual.certificate import measure, read_prices, upper_bound
from eh_cvx.dual.plan import DINKELBACH_TOLERANCE, add_plan, best_mix, make_plan
from eh_cvx.dual.problem import PLANS, Problem, load_problem
from eh_cvx.dual.waterfilling import set_weight
from eh_cvx.jit import compiled_dinkelbach, entry, inlined
from eh_cvx.jit.tally import bits_by_user, new_tally
from eh_cvx.model.values import Floats


@entry
def solve_without_user_floors(
    values: tuple[float, ...],
    durations_s: Floats,
    arrivals_j: Floats,
    steady_w: Floats,
    gains: Floats,
    weights: Floats,
    user_min_bits: Floats,
    max_iterations: int,
    links: Floats,
) -> tuple[Any, ...]:
    """Problem (17) under C1 to C9, from the instance's arrays to the proof, in one call.

    `links` is zeros, and receives the shares and powers.
    """
    problem = load_problem(values, durations_s, arrivals_j, steady_w, gains, weights, user_min_bits)
    history = np.empty((max_iterations, 3))
    count = compiled_dinkelbach(best_mix, problem, 0.0, DINKELBACH_TOLERANCE, history)
    by_epoch, main = np.zeros((4, len(gains))), 0
    for slot in range(PLANS):
        if problem.totals[slot].mix > 0.0:
            add_plan(problem, slot, links[0], links[1], by_epoch[0], by_epoch[1])
        if problem.totals[slot].mix > problem.totals[main].mix:
            main = slot
    rate_price = problem.totals[main].rate_price
    floor_value = rate_price * problem.station.min_bits
    proof = _prove(problem, main, floor_value, gains, weights, user_min_bits, links, by_epoch)
    return by_epoch, history[:count], rate_price, proof


@inlined
def _prove(
    problem: Problem,
    slot: int,
    floor_value: float,
    gains: Floats,
    weights: Floats,
    user_min_bits: Floats,
    links: Floats,
    by_epoch: Floats,
) -> tuple[Floats, float, float, float]:
    """Bits by user, efficiency, bound and worst violation.

    `links` holds shares and powers. `by_epoch` holds battery and grid draws, and receives the
    battery prices and water levels.
    """
    epochs, subcarriers, users = gains.shape
    flat, tally = links.reshape(2, epochs, -1), new_tally(subcarriers, weights)
    energy_j, worst = measure(
        problem, gains.reshape(epochs, -1), flat[0], flat[1], by_epoch[0], by_epoch[1], tally
    )
    user_bits, bits, weighted_bits = bits_by_user(tally, users), 0.0, 0.0
    for k in range(users):
        bits += user_bits[k]
        weighted_bits += weights[k] * user_bits[k]
        if user_bits[k] < user_min_bits[k]:
            worst = max(worst, 1.0 - user_bits[k] / user_min_bits[k])
    if bits < problem.station.min_bits:
        worst = max(worst, 1.0 - bits / problem.station.min_bits)
    read_prices(problem, slot, by_epoch[2], by_epoch[3])
    bound = upper_bound(problem, slot, by_epoch[2], by_epoch[3], floor_value)
    return user_bits, weighted_bits / energy_j, bound, worst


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
