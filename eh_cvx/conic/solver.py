"""Table I around a CVXPY model, or its one-shot form, until an answer passes the check."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np

from eh_cvx import formulation
from eh_cvx.conic import backends
from eh_cvx.conic.backends import InterruptibleProblem
from eh_cvx.conic.model import ScaledModel
from eh_cvx.dinkelbach import dinkelbach, iterations
from eh_cvx.model.errors import InputError, SolverError
from eh_cvx.model.instance import Instance
from eh_cvx.model.queues import has_queues
from eh_cvx.model.station import fixed_q
from eh_cvx.model.unmet import conflicting_rates, unreachable_rate
from eh_cvx.results.allocation import delivered_bits, weighted_energy_j
from eh_cvx.results.queues import due_by
from eh_cvx.results.solution import Candidate, Iteration, Solution, Timings, own_bits


class NoUtilityError(InputError):
    """A user's utility is not positive, so that there is no ratio to maximise."""


class ConicRun:
    """One model on one solver. `check` repairs and judges each answer."""

    def __init__(
        self,
        model: ScaledModel,
        solver: str,
        check: Callable[[Candidate], Solution],
        tolerance: float,
        max_iterations: int,
        options: dict[str, Any],
    ) -> None:
        backends.require_options(solver, options)
        self.model, self.solver, self.check, self.options = model, solver, check, options
        self.tolerance, self.max_iterations = tolerance, max_iterations
        self.compile_s = self.check_s = 0.0
        self.attempts = backends.attempts(solver)
        self.first_q = fixed_q(model.instance) or 0.0

    def solve(
        self, started: float, accept: Callable[[Solution, str], bool] | None = None
    ) -> Solution:
        """The first answer that is optimal or that `accept` takes, or else the best one."""
        self.compile_s += perf_counter() - started
        answers, failures, tried = [], [], []
        for number, usual in enumerate(self.attempts):
            if (attempt := usual._replace(options=usual.options | self.options)) in tried:
                continue
            tried.append(attempt)
            try:
                answers.append(self._attempt(attempt))
            except SolverError as error:
                failures.append(str(error))
            else:
                last = answers[-1]
                capped = last.status == "suboptimal" and last.iterations >= self.max_iterations > 0
                if last.status == "optimal" or (accept and accept(last, self.status)):
                    answers = [last]
                    break
                if capped and self.model.form.solves is None:
                    break
            is_doubtful = number == 0 and (failures or answers[0].status == "violated")
            if is_doubtful and not self.model.has_loads:
                require_reachable_rates(self.model.instance, self.solver, self.tolerance)
        if not answers:
            raise SolverError(
                f"{failures[0]}, at each of {len(failures)} settings. Try another solver."
            )
        best = min(answers, key=merit)
        solve_s = perf_counter() - started - self.compile_s - self.check_s
        return replace(best, timings=Timings(self.compile_s, solve_s, self.check_s))

    def _attempt(self, attempt: backends.Attempt) -> Solution:
        """Solve. A minimum rate missed by the solver's tolerance is raised and solved again."""
        model, q, past = self.model, self.first_q, tuple[Iteration, ...]()
        self.problem, self.settings = model.problem(attempt.damping), attempt.options
        model.rate_factor.value = 1.0
        for _ in range(3):
            rows = np.empty((1 if past else model.form.solves or self.max_iterations, 3))
            count = dinkelbach(ConicRun._inner, self, q, self.tolerance / 30, rows)
            candidate = model.candidate()
            if model.instance.objective == "efficiency":  # the one-shot form finds its own q
                q = rows[count - 1, 0] = candidate.multipliers.q
            past += iterations(rows[:count])
            checking = perf_counter()
            solution = self.check(candidate)
            self.check_s += perf_counter() - checking
            if not 1e-10 < solution.worst_violation < 1e-3 or not _misses_a_rate(solution):
                break
            model.rate_factor.value += 3 * solution.worst_violation
        said = f" {self.solver} itself reported {self.status!r}." * (solution.status != "optimal")
        return replace(solution, history=past, message=solution.message + said)

    def _inner(self, q: float) -> tuple[float, float]:
        self.model.form.q.value = max(q, 0.0) / self.model.price_unit
        # The first pass starts cold, so that a reused model keeps nothing of another instance.
        self.status = backends.run(self.problem, self.solver, self.settings, warm=q > self.first_q)
        self.compile_s += self.problem.compilation_time or 0.0
        try:
            allocation, instance = self.model.allocation(), self.model.instance
        except InputError:
            raise SolverError(f"{self.solver} returned values that overflow") from None
        bits, energy_j = self.model.utility_at(allocation), weighted_energy_j(instance, allocation)
        with np.errstate(all="ignore"):  # a variant's cost may be infinite
            energy_j += float(self.model.added_cost_j.value / self.model.form.one.value)
        if self.model.utility is not None and not bits > 0 and instance.objective == "efficiency":
            raise NoUtilityError(
                f"the utility comes to {bits:.3g} at best, but under 'efficiency' it must be "
                "positive: add a constant to it, or choose the objective 'throughput'"
            )
        if not energy_j > 0 and instance.objective == "efficiency":
            raise SolverError(
                f"{self.solver} returned an allocation whose weighted energy is not positive"
            )
        return float(bits), energy_j


def merit(answer: Solution) -> tuple[bool, float]:
    """The better of two answers has the lower."""
    return answer.status == "violated", answer.gap


def _misses_a_rate(solution: Solution) -> bool:
    if own_bits(solution) is not None:  # their minimum rates are among the variant's constraints
        return False
    x, bits = solution.instance, delivered_bits(solution.instance, solution.allocation)
    pairs = (
        (bits.sum(), x.min_bits),
        (bits.sum(0), x.user_min_bits),
        (bits.sum(1), x.epoch_min_bits),
    )
    is_late = has_queues(x) and (bits.cumsum(axis=0) < due_by(x)).any()
    return bool(is_late) or any(np.any(delivered < owed) for delivered, owed in pairs)


LEAST_TERMS = 2_000
"""With fewer subcarriers in all epochs together, a second model costs about what it saves."""

_MERGED = 16
"""So many subcarriers become one."""


def coarsened(instance: Instance) -> Instance | None:
    """The instance on a few wide subcarriers, if it is large. Its prices are within a percent."""
    epochs, subcarriers, _ = instance.shape
    if epochs * subcarriers < LEAST_TERMS or (count := subcarriers // _MERGED) < 2:
        return None
    width = subcarriers / count
    return instance.replace(
        cnr_per_w=instance.cnr_per_w[:, ((np.arange(count) + 0.5) * width).astype(int)] / width,
        subcarrier_bandwidth_hz=instance.subcarrier_bandwidth_hz * width,
    )


def first_q(instance: Instance, solver: str) -> float:
    """The same solver's optimum on the coarse instance, or zero. It saves three solves in five."""
    attempt = backends.attempts(solver)[0]
    try:
        if (coarse := coarsened(instance)) is None:
            return 0.0
        model = ScaledModel(coarse, full=False, one_shot=True)
        status = backends.run(model.problem(attempt.damping), solver, attempt.options)
    except (InputError, SolverError):  # such as rates that only the narrow subcarriers carry
        return 0.0
    return max(model.multipliers().q, 0.0) if status == "optimal" else 0.0


def require_reachable_rates(instance: Instance, solver: str, tolerance: float) -> None:
    """Raise InfeasibleError if the solver finds a minimum rate, or all together, out of reach."""
    min_rates: dict[int | None, float] = {
        k: bits for k, bits in enumerate(instance.user_min_bits) if bits > 0
    }
    if instance.min_bits > 0:
        min_rates[None] = instance.min_bits
    if not min_rates or has_queues(instance):
        return
    model = ScaledModel(instance, full=False, one_shot=False)
    limits = [rule for name, rule in model.constraints.items() if name not in ("C5", "C10")]
    bits = formulation.user_bits(model.v, model.d)
    for user, asked in min_rates.items():
        nats = cp.sum(bits) if user is None else bits[user]
        most = _maximum(nats, limits, solver) * model.units.bits
        if most < asked * (1 - tolerance):
            raise unreachable_rate(instance, user, asked, most)
    if len(min_rates) > 1:
        factor = cp.Variable()
        fraction = _maximum(factor, [*model.constraints_at(factor).values()], solver)
        if fraction < 1 - tolerance:
            raise conflicting_rates(instance, list(min_rates), fraction)


def _maximum(objective: Any, constraints: list[Any], solver: str) -> float:
    """The maximum, or infinity if the solver cannot vouch for one."""
    for attempt in backends.attempts(solver):
        scale = 100.0**-attempt.damping
        problem = InterruptibleProblem(cp.Maximize(scale * objective), constraints)
        try:
            if backends.run(problem, solver, attempt.options) == "optimal":
                return float(problem.value / scale)
        except SolverError:
            continue
    return np.inf
