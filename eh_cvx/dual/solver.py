"""The dual solver: from an instance to a proved solution."""

from time import perf_counter

import numpy as np

from eh_cvx.dinkelbach import iterations
from eh_cvx.dual import entries
from eh_cvx.dual.floors import FloorSearch
from eh_cvx.dual.plan import FLOOR_SLACK
from eh_cvx.jit import compile_clock
from eh_cvx.jit.instance import instance_arrays
from eh_cvx.model.allocation import Allocation
from eh_cvx.model.errors import unreachable_floor
from eh_cvx.model.instance import Instance
from eh_cvx.model.solution import Multipliers, Solution, Timings, judge, relative_gap
from eh_cvx.model.values import frozen, trusted

_ONLY_BITS = 1e18
"""A ρ of this many times a weight is the last that the search tries: the most bits."""


def solve_dual(instance: Instance, tolerance: float, max_iterations: int) -> Solution:
    """Solve an instance whose energy balance is known to be feasible."""
    started, compiled = perf_counter(), compile_clock.seconds
    # NumPy's own zeros come in huge pages, which on long horizons halves the time.
    data, links = instance_arrays(instance), np.zeros((2, *instance.cnr_per_w.shape))
    if np.count_nonzero(instance.user_min_bits):
        answer, user_prices = FloorSearch(instance, entries.load(*data)).solve(
            max_iterations, links
        )
    else:
        answer = entries.solve_without_user_floors(*data, max_iterations, links)
        user_prices = instance.user_min_bits
    by_epoch, rows, rate_price, (user_bits, efficiency, bound, violation) = answer
    if rate_price > _ONLY_BITS * instance.user_weights[0] and violation > 10 * FLOOR_SLACK:
        raise unreachable_floor(None, instance.min_bits, user_bits.sum())
    history = iterations(rows)
    frozen(links), frozen(by_epoch)
    advice = "Raise max_iterations." if len(history) == max_iterations else "Rounding limits it."
    status, message = judge(relative_gap(efficiency, bound), violation, tolerance, advice)
    compile_s = compile_clock.seconds - compiled
    variables = {
        "share": links[0],
        "power_w": links[1],
        "battery_draw_w": by_epoch[0],
        "grid_draw_w": by_epoch[1],
    }
    fields = {
        "instance": instance,
        "allocation": trusted(Allocation, variables),
        "solver": "dual",
        "status": status,
        "message": message,
        "energy_efficiency": efficiency,
        "upper_bound": bound,
        "worst_violation": violation,
        "user_bits": frozen(user_bits),
        "multipliers": Multipliers(
            history[-1].q, by_epoch[2], by_epoch[3], rate_price, user_prices
        ),
        "history": history,
        "timings": Timings(compile_s, perf_counter() - started - compile_s, 0.0),
    }
    return trusted(Solution, fields)
