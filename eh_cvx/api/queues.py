"""The dual solver on an instance with queues: the barrier method's answers, until one is proved."""

from dataclasses import replace
from time import perf_counter

from eh_cvx.api.deadlines import exceed_the_data, require_demands_in_reach
from eh_cvx.check.candidate import checked
from eh_cvx.check.verdict import Tolerance
from eh_cvx.dual.queues import STARTS, answers, require_room
from eh_cvx.dual.rows import demands_of
from eh_cvx.energy.advice import require_energy_balance
from eh_cvx.energy.balance import muted_where_starved
from eh_cvx.jit.progress import compile_clock
from eh_cvx.model.errors import SolverError
from eh_cvx.model.instance import Instance
from eh_cvx.results.allocation import weighted_energy_j
from eh_cvx.results.solution import Iteration, Solution, Timings
from eh_cvx.results.utility import utility


def solve_with_queues(instance: Instance, tolerance: Tolerance) -> Solution:
    """Raises InfeasibleError if it proves that instead."""
    started, compiled, check_s = perf_counter(), compile_clock.seconds, 0.0
    require_room(instance)
    require_energy_balance(instance)
    heard, found = muted_where_starved(instance), list[Solution]()
    if exceed_the_data(heard, demands_of(heard)):
        require_demands_in_reach(heard)
    for start in STARTS:
        for candidate in answers(heard, start):
            checking = perf_counter()
            found.append(checked(instance, "dual", tolerance, candidate, has_levels=True))
            check_s += perf_counter() - checking
            if found[-1].status == "optimal":
                break
        if found and found[-1].status == "optimal":
            break
        if start == STARTS[0] and all(each.status == "violated" for each in found):
            require_demands_in_reach(heard)
    if not found:
        raise SolverError("dual: the barrier method did not converge. Try solver 'clarabel'.")
    best = min(
        found, key=lambda each: (each.status != "optimal", each.status == "violated", each.gap)
    )
    last = utility(instance, best.user_bits), weighted_energy_j(instance, best.allocation)
    compile_s = compile_clock.seconds - compiled
    timings = Timings(compile_s, perf_counter() - started - compile_s - check_s, check_s)
    return replace(best, history=(Iteration(best.multipliers.q, *last),), timings=timings)
