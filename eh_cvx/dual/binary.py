"""The original C7: every subcarrier wholly to one user in each epoch.

The relaxed optimum shares only the few subcarriers that are tied. Branch and bound decides
them: a user is barred from a subcarrier by setting its gain there to zero.
"""

import heapq
from dataclasses import replace
from itertools import count
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual.solver import solve_dual
from eh_cvx.model.errors import InfeasibleError, SolverError
from eh_cvx.model.instance import Instance
from eh_cvx.results.allocation import Allocation
from eh_cvx.results.score import score_fields, score_of
from eh_cvx.results.solution import Judge, Solution, Timings

MAX_NODES = 400


def solve_binary(
    instance: Instance, judge: Judge, tolerance: float, max_iterations: int
) -> Solution:
    """The best binary assignment found, with the bound of the time-sharing problem."""
    started = perf_counter()

    def relax(allowed: NDArray[np.bool_]) -> Solution | None:
        try:
            barred = instance.replace(cnr_per_w=instance.cnr_per_w * allowed)
            found = solve_dual(barred, judge, max_iterations)
        except InfeasibleError:
            return None
        return None if found.status == "violated" else found

    root = solve_dual(instance, judge, max_iterations)
    best: Solution | None = None
    order = count()
    queue = [(-root.upper_bound, next(order), np.ones(instance.shape, bool))]
    for _ in range(MAX_NODES):
        if not queue or (best and -queue[0][0] <= best.energy_efficiency * (1 + tolerance)):
            queue = []
            break
        allowed = heapq.heappop(queue)[2]
        if (node := relax(allowed)) is None:
            continue
        share = node.allocation.share * (node.instance.cnr_per_w > 0)
        owner = np.where(
            share.any(axis=2), share.argmax(axis=2), node.instance.cnr_per_w.argmax(axis=2)
        )
        owned = owner[..., None] == np.arange(instance.shape[2])
        rounded = relax(owned & allowed)
        if rounded and (best is None or rounded.energy_efficiency > best.energy_efficiency):
            best = replace(rounded, allocation=_whole(rounded.allocation, owned))
        rest = (share * ~owned).sum(axis=2)
        if rest.any():
            slot = np.unravel_index(rest.argmax(), rest.shape)
            for keep in (owned[slot], ~owned[slot]):
                child = allowed.copy()
                child[slot] &= keep
                heapq.heappush(queue, (-node.upper_bound, next(order), child))
    if best is None and queue:
        raise SolverError(
            f"dual: no binary assignment met the floors in {MAX_NODES} nodes of search"
        )
    if best is None:
        raise InfeasibleError(
            "C7 cannot hold: the rate floors can be met only by sharing a subcarrier in time. "
            "Lower the floors, or allow time-sharing.",
            "C7",
        )
    found = score_of(root)._replace(value=best.energy_efficiency)
    advice = "That is the loss against time-sharing. " + (
        f"The search stopped after {MAX_NODES} nodes."
        if queue
        else "No binary assignment does better."
    )
    status, message = judge(found.gap, best.worst_violation, advice)
    compile_s = root.timings.compile_s
    return replace(
        best,
        instance=instance,
        status=status,
        message=message,
        **score_fields(found, best.energy_efficiency),
        multipliers=root.multipliers,
        timings=Timings(compile_s, perf_counter() - started - compile_s, 0.0),
    )


def _whole(allocation: Allocation, owned: NDArray[np.bool_]) -> Allocation:
    power_w = allocation.power_w.sum(axis=2, keepdims=True) * owned
    return replace(allocation, share=1.0 * (power_w > 0), power_w=power_w)
