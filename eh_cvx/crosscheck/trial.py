"""One solver on one instance, judged and timed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from time import perf_counter
from typing import Any, TypeVar

from eh_cvx.api.reference import Reference
from eh_cvx.api.solvers import solver_named
from eh_cvx.api.solving import solve
from eh_cvx.api.user_code import Answer, Solver, Variant, answer_of, is_own, name_of, resolve
from eh_cvx.api.verifying import additions_for
from eh_cvx.check.diagnosis import Finding
from eh_cvx.check.report import Report
from eh_cvx.model.errors import InfeasibleError, InputError, SeemsInfeasibleError, SolverError
from eh_cvx.model.instance import Instance
from eh_cvx.results.allocation import Allocation

T = TypeVar("T")

_MOST_CALLS = 20


def timed(call: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """What a call returns, and its seconds."""
    started = perf_counter()
    return call(*arguments), perf_counter() - started


def best_of(timed_call: Callable[[], tuple[T, float]], budget_s: float) -> tuple[T, float]:
    """The fastest of a few calls. There is one at least, and no other once the budget is spent."""
    best = timed_call()
    spent_s = best[1]
    for _ in range(_MOST_CALLS - 1):
        if spent_s >= budget_s:
            break
        again = timed_call()
        spent_s += again[1]
        best = min(best, again, key=lambda found: found[1])
    return best


FAILURES = ("short", "violated", "crashed")
OUTCOMES = ("right", *FAILURES, "unproved", "infeasible")
"""The last two are not the solver's fault: our own proof fell short, or nothing is feasible."""


@dataclass(frozen=True)
class Trial:
    """`outcome` is one of OUTCOMES. `error` says why there is no report, if there is none."""

    instance: Instance
    outcome: str
    error: str = ""
    reference: Reference | None = None
    allocation: Allocation | None = None
    report: Report | None = None
    is_cause: Callable[[str], bool] = bool  # of a mistake that fits: by default, any

    @property
    def severity(self) -> float:
        """The violation, or else how far the value is from the bound."""
        if self.report is None:
            return 1.0
        return self.report.worst_violation if self.report.violated else abs(self.report.gap)

    @cached_property
    def findings(self) -> list[Finding]:
        """What is wrong."""
        if self.reference and self.allocation and self.report:
            return self.reference.findings(self.allocation, self.report, self.is_cause)
        return [Finding(self.error.partition(":")[0], self.error)]

    @property
    def symptom(self) -> tuple[str, ...]:
        """What stays the same while one fault is shown on other instances."""
        first, *rest = (finding.kind for finding in self.findings)
        return self.outcome, first, *(kind for kind in rest if kind.startswith("optimum"))


@dataclass(frozen=True)
class Subject:
    """A solver under test. `answer` raises SolverError if it has none."""

    name: str
    answer: Callable[[Instance], Answer]
    variant: Variant | None
    tolerance: float

    def trial(self, instance: Instance) -> Trial:
        """Run it, and judge its answer."""
        try:
            reference = Reference(instance, additions_for(instance, self.variant))
        except (SeemsInfeasibleError, SolverError) as error:
            return Trial(instance, "unproved", str(error))
        except InfeasibleError as error:
            return Trial(instance, "infeasible", str(error))
        try:
            allocation = self.answer(instance).allocation
        except SolverError as error:
            return Trial(instance, "crashed", str(error), reference)
        try:
            report = reference.measure(allocation, self.tolerance)
        except SolverError as error:
            return Trial(instance, "unproved", str(error))
        outcome = {"optimal": "right", "violated": "violated"}.get(report.status)
        outcome = outcome or ("short" if reference.is_better_than(report) else "unproved")
        return Trial(instance, outcome, "", reference, allocation, report)


def subject_of(solver: Solver | str, variant: Variant | None, tolerance: float) -> Subject:
    """A user's function, or one of our solvers by name."""
    if is_own(solver) or not isinstance(solver, str):
        function = resolve("solver", solver)

        def own(instance: Instance) -> Answer:
            return answer_of(function, instance, additions_for(instance, variant))

        return Subject(name_of(function), own, variant, tolerance)
    name = solver.lower()
    solver_named(name).require_usable(variant is not None)

    def answer(instance: Instance) -> Answer:
        started = perf_counter()
        try:
            found = solve(instance, name, variant=variant)
            seconds = perf_counter() - started
            return Answer(found.allocation, seconds)
        except (InputError, InfeasibleError) as error:
            raise SolverError(str(error)) from None

    return Subject(name, answer, variant, tolerance)
