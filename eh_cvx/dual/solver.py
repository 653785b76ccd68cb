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
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.score import ratio, relative_gap, score, score_fields
from eh_cvx.model.solution import Iteration, Multipliers, Solution, Timings, judge
from eh_cvx.model.values import frozen, trusted


def solve_dual(instance: Instance, tolerance: float, max_iterations: int) -> Solution:
    """Solve an instance whose energy balance is known to be feasible."""
    started, compiled = perf_counter(), compile_clock.seconds
    # NumPy's own zeros come in huge pages, which on long horizons halves the time.
    data, links = instance_arrays(instance), np.zeros((2, *instance.cnr_per_w.shape))
    if np.count_nonzero(instance.user_min_bits):
        answer, user_prices = FloorSearch(instance, data).solve(max_iterations, links)
    else:
        answer = entries.solve_without_user_floors(data, max_iterations, links)
        user_prices = instance.user_min_bits
    by_epoch, rows, rate_price, only_bits, (user_bits, bits, energy_j, bound, violation) = answer
    if only_bits and user_bits.sum() < instance.min_bits * (1 - 10 * FLOOR_SLACK):
        raise unreachable_floor(None, instance.min_bits, user_bits.sum())
    frozen(links), frozen(by_epoch)
    variables = {
        "share": links[0],
        "power_w": links[1],
        "battery_draw_w": by_epoch[0],
        "grid_draw_w": by_epoch[1],
    }
    allocation, history = trusted(Allocation, variables), iterations(rows)
    if instance.objective == "efficiency":
        fields = {"energy_efficiency": bits / energy_j, "upper_bound": bound}
        gap = relative_gap(bits / energy_j, bound)
    else:
        found = score(instance, allocation, user_bits, bound)
        fields, gap = score_fields(found, ratio(bits, energy_j)), found.gap
        history = (Iteration(history[-1].q, bits, energy_j),)
    advice = "Raise max_iterations." if len(history) == max_iterations else "Rounding limits it."
    status, message = judge(gap, violation, tolerance, advice)
    compile_s = compile_clock.seconds - compiled
    fields |= {
        "instance": instance,
        "allocation": allocation,
        "solver": "dual",
        "status": status,
        "message": message,
        "worst_violation": violation,
        "user_bits": frozen(user_bits),
        "multipliers": Multipliers(
            history[-1].q, by_epoch[2], by_epoch[3], rate_price, user_prices
        ),
        "traffic_prices": by_epoch[4] if "epoch_min_bits" in wider_keys(instance) else None,
        "history": history,
        "timings": Timings(compile_s, perf_counter() - started - compile_s, 0.0),
    }
    return trusted(Solution, fields)
