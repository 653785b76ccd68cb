"""The dual solver: from an instance to a proved solution."""

import heapq
import math
from dataclasses import replace
from itertools import count
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dinkelbach import iterations
from eh_cvx.dual.cutting_planes import solve_by_cutting_planes
from eh_cvx.dual.lagrangian import RATE_SLACK
from eh_cvx.dual.oracle import (
    CLOSE,
    PRICES,
    Measured,
    Oracle,
    Proof,
    Whole,
    as_allocation,
    solve_whole,
)
from eh_cvx.energy.advice import may_be_unfed, require_energy_balance
from eh_cvx.energy.balance import muted_where_starved
from eh_cvx.jit.instance import instance_arrays
from eh_cvx.jit.progress import compile_clock
from eh_cvx.model.errors import InfeasibleError, SolverError
from eh_cvx.model.instance import Instance, gains_at, only_links
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.unmet import unreachable_rate
from eh_cvx.model.values import frozen, trusted
from eh_cvx.results.allocation import Allocation
from eh_cvx.results.score import ratio, score, score_fields, score_of, subtractive
from eh_cvx.results.solution import Iteration, Judge, Solution, Timings

MANY_MIN_RATES = 32
"""From here the barrier method is the faster, at the paper's size. Its warm start knows only
Shannon's rate on one stream, without sleep."""

_ROUNDING = "Rounding limits it."


def solve_dual(instance: Instance, judge: Judge, max_iterations: int) -> Solution:
    """Solve an instance, or raise InfeasibleError."""
    started, compiled = perf_counter(), compile_clock.seconds
    has_user_prices = instance.fairness or any(instance.user_min_bits.tolist())
    route = _with_user_prices if has_user_prices else _without_user_prices
    fields = route(instance, judge, max_iterations)
    if fields["status"] != "optimal" and (muted := muted_where_starved(instance)) is not instance:
        fields = route(muted, judge, max_iterations)
    compile_s = compile_clock.seconds - compiled
    fields["instance"], fields["solver"] = instance, "dual"
    fields["timings"] = Timings(compile_s, perf_counter() - started - compile_s, 0.0)
    return trusted(Solution, fields)


def _without_user_prices(instance: Instance, judge: Judge, limit: int) -> dict[str, Any]:
    data = instance_arrays(instance)
    found = solve_whole(data, limit, not may_be_unfed(instance))
    if not len(found.history):
        require_energy_balance(instance)
        found = solve_whole(data, limit, True)
    least_bits = instance.min_bits * (1 - 10 * RATE_SLACK)
    if found.counts_only_bits and (most := found.user_bits.sum()) < least_bits:
        raise unreachable_rate(instance, None, instance.min_bits, most)
    efficiency, own, gap = ratio(found.weighted_bits, found.energy_j), None, 1.0
    if instance.objective == "efficiency" and found.bound:
        gap = 1.0 - efficiency / found.bound
    elif instance.q:
        own = subtractive(found.weighted_bits, instance.q * found.energy_j, found.bound)
        gap = own.gap if own.least_scale else 1.0
    if found.violation <= CLOSE and abs(gap) < CLOSE:
        # The usual end. Building the other fields now would add a quarter to the paper's case.
        status, message = judge(gap, found.violation, _ROUNDING)
        return {
            "status": status,
            "message": message,
            "energy_efficiency": efficiency,
            "upper_bound": math.inf if own else found.bound,
            "worst_violation": found.violation,
            "_score": own,
            "_later": (_arrays_of, instance, found),
        }
    parts, figures = _arrays_of(instance, found), (found.weighted_bits, found.energy_j)
    measured = Measured(parts["allocation"], parts["user_bits"], *figures, found.violation)
    proof = Proof(found.bound, parts["_found"], parts["traffic_prices"])
    return _judged(instance, measured, proof, parts["history"], judge, len(found.history) == limit)


def _arrays_of(instance: Instance, found: Whole) -> dict[str, Any]:
    """The fields of a solution that take time to build."""
    history, (battery_price, levels, traffic) = (
        iterations(found.history),
        frozen(found.by_epoch[PRICES:]),
    )
    rate_prices = found.rate_price, instance.user_min_bits  # the latter are all zero
    return {
        "allocation": as_allocation(instance, found.table, found.owners, found.by_epoch),
        "user_bits": frozen(found.user_bits),
        "_found": Multipliers(history[-1].q, battery_price, levels, *rate_prices),
        "history": history,
        "traffic_prices": traffic if instance.epoch_min_bits.any() else None,
    }


def _with_user_prices(instance: Instance, judge: Judge, limit: int) -> dict[str, Any]:
    """C10 and fairness: by cutting planes for a few users, and by the barrier method for many."""
    require_energy_balance(instance)
    oracle, found = Oracle(instance), None
    is_smooth = oracle.work.tables.is_shannon and not oracle.work.station.waking_w
    if len(oracle.members) >= MANY_MIN_RATES and is_smooth:
        from eh_cvx.dual.many_users import solve_by_barrier  # loads SciPy

        found = solve_by_barrier(oracle)
    if found:
        measured, proof = found
        rows = np.array([[proof.multipliers.q, measured.weighted_bits, measured.energy_j]])
    else:
        measured, proof, rows = solve_by_cutting_planes(oracle, limit)
    return _judged(instance, measured, proof, iterations(rows), judge, len(rows) == limit)


def _judged(
    instance: Instance,
    measured: Measured,
    proof: Proof,
    history: tuple[Iteration, ...],
    judge: Judge,
    was_cut_short: bool,
) -> dict[str, Any]:
    """A solution's fields, with a tighter bound if that is what it lacks."""
    found = score(instance, measured.allocation, measured.user_bits, proof.bound)
    if instance.objective != "efficiency":
        history = (Iteration(history[-1].q, measured.weighted_bits, measured.energy_j),)
    elif found.gap > CLOSE and not was_cut_short:
        found, proof = Oracle(instance).scored(measured, proof)
    advice = "Raise max_iterations." if was_cut_short else _ROUNDING
    status, message = judge(found.gap, measured.violation, advice)
    return score_fields(found, ratio(measured.weighted_bits, measured.energy_j)) | {
        "allocation": measured.allocation,
        "status": status,
        "message": message,
        "worst_violation": measured.violation,
        "user_bits": measured.user_bits,
        "_found": proof.multipliers,
        "fair_weights": None if proof.fair_weights is None else frozen(proof.fair_weights),
        "traffic_prices": proof.traffic_prices if instance.epoch_min_bits.any() else None,
        "history": history,
    }


# The original C7: every subcarrier wholly to one user. The relaxed optimum shares only the few that
# are tied. Branch and bound decides them, and bars a user by setting its gain there to zero.

MAX_NODES = 400


def solve_binary(
    instance: Instance, judge: Judge, tolerance: float, max_iterations: int
) -> Solution:
    """The best binary assignment found, with the bound of the time-sharing problem."""
    started = perf_counter()

    def relax(allowed: NDArray[np.bool_]) -> Solution | None:
        try:
            found = solve_dual(only_links(instance, allowed), judge, max_iterations)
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
        gains = gains_at(node.instance).max(axis=0)
        share = node.allocation.share * (gains > 0)
        owner = np.where(share.any(axis=2), share.argmax(axis=2), gains.argmax(axis=2))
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
            f"dual: no binary assignment met the minimum rates in {MAX_NODES} nodes of search"
        )
    if best is None:
        raise InfeasibleError(
            "C7 cannot hold: the minimum rates can be met only by sharing a subcarrier in time. "
            "Lower the minimum rates, or allow time-sharing.",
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
