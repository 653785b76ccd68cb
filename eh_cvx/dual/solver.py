"""The dual solver: from an instance to a proved solution."""

from time import perf_counter
from typing import Any

from eh_cvx.dinkelbach import iterations
from eh_cvx.dual.answer import Measured, Proof, unpack
from eh_cvx.dual.entries import solve_without_user_floors
from eh_cvx.dual.floors import solve_with_floors
from eh_cvx.dual.optimum import FLOOR_SLACK
from eh_cvx.dual.planner import CLOSE, Planner
from eh_cvx.energy.advice import may_be_unfed, require_energy_balance
from eh_cvx.energy.balance import starved_epochs
from eh_cvx.jit.instance import instance_arrays
from eh_cvx.jit.progress import compile_clock
from eh_cvx.model.errors import unreachable_floor
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.model.values import trusted
from eh_cvx.results.score import ratio, score, score_fields
from eh_cvx.results.solution import Iteration, Judge, Solution, Timings

_ROUNDING = "Rounding limits it."


def solve_dual(instance: Instance, judge: Judge, max_iterations: int) -> Solution:
    """Solve an instance, or raise InfeasibleError."""
    started, compiled = perf_counter(), compile_clock.seconds
    route = _with_user_floors if any(instance.user_min_bits.tolist()) else _without_user_floors
    fields = route(instance, judge, max_iterations)
    if fields["status"] != "optimal" and (starved := starved_epochs(instance)).any():
        muted = instance.replace(cnr_per_w=block_gains(instance).muted(starved))
        fields = route(muted, judge, max_iterations)
    compile_s = compile_clock.seconds - compiled
    fields["instance"], fields["solver"] = instance, "dual"
    fields["timings"] = tuple.__new__(
        Timings, (compile_s, perf_counter() - started - compile_s, 0.0)
    )
    return trusted(Solution, fields)


def _without_user_floors(instance: Instance, judge: Judge, limit: int) -> dict[str, Any]:
    data = instance_arrays(instance)
    result = solve_without_user_floors.call(data, limit, not may_be_unfed(instance))
    if not result[0][4]:
        require_energy_balance(instance)
        result = solve_without_user_floors.call(data, limit, True)
    bits, energy_j, bound, violation, count, only_bits = result[0]
    if only_bits and (most := result[1].sum()) < instance.min_bits * (1 - 10 * FLOOR_SLACK):
        raise unreachable_floor(None, instance.min_bits, most)
    if instance.objective == "efficiency":
        efficiency = bits / energy_j
        if violation <= CLOSE and abs(bound - efficiency) < CLOSE * bound:
            # The usual end. Arrays and records take as long to build as one event takes to solve.
            status, message = judge(1.0 - efficiency / bound, violation, _ROUNDING)
            return {
                "status": status,
                "message": message,
                "energy_efficiency": efficiency,
                "upper_bound": bound,
                "worst_violation": violation,
                "_later": (unpack, instance, result),
            }
    parts = unpack(instance, result)
    measured = Measured(parts["allocation"], parts["user_bits"], bits, energy_j, violation)
    proof = Proof(bound, parts["_found"], parts["traffic_prices"])
    return _judged(instance, measured, proof, parts["history"], judge, count == limit)


def _with_user_floors(instance: Instance, judge: Judge, limit: int) -> dict[str, Any]:
    require_energy_balance(instance)
    measured, proof, rows = solve_with_floors(Planner(instance), limit)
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
        found, proof = Planner(instance).scored(measured, proof)
    advice = "Raise max_iterations." if was_cut_short else _ROUNDING
    status, message = judge(found.gap, measured.violation, advice)
    return score_fields(found, ratio(measured.weighted_bits, measured.energy_j)) | {
        "allocation": measured.allocation,
        "status": status,
        "message": message,
        "worst_violation": measured.violation,
        "user_bits": measured.user_bits,
        "_found": proof.multipliers,
        "traffic_prices": proof.traffic_prices if instance.epoch_min_bits.any() else None,
        "history": history,
    }
