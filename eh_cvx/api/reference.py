"""The proved optimum that anyone's allocation is judged against."""

from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from eh_cvx.api.mistakes import likely_mistakes
from eh_cvx.api.runs import MAX_ITERATIONS, Request, measure_of
from eh_cvx.api.solvers import DUAL, optimum
from eh_cvx.check.bound import upper_bound
from eh_cvx.check.diagnosis import Finding, diagnose
from eh_cvx.check.dual_function import DualFunction
from eh_cvx.check.report import Report, assess, diagnosed_later
from eh_cvx.check.verdict import Tolerance
from eh_cvx.model.gains import fits_dense
from eh_cvx.model.instance import Instance, has_negative_prices
from eh_cvx.results.added import NO_VARIANT, Quantities, quantities_of
from eh_cvx.results.allocation import Allocation, delivered_bits
from eh_cvx.results.score import score_of
from eh_cvx.results.solution import found_multipliers, tangent_of
from eh_cvx.views.progress import waiting

if TYPE_CHECKING:
    from eh_cvx.conic.additions import Additions

_REFERENCE_GAP = 2e-7
"""A variant's reference must be well inside the usual tolerance, to judge an answer at it."""

_NO_SAY = 1e-5
"""A price that is worth less than this part of the dearest is the solver's tolerance."""


class Reference:
    """The best known solution of an instance or of its variant, and the bound that goes with it.

    `binding` says which of the variant's constraints bind. Raises InfeasibleError if there is none.
    """

    def __init__(self, instance: Instance, additions: "Additions | None" = None) -> None:
        started = perf_counter()
        self.instance, self.additions, self._added = instance, additions, NO_VARIANT
        self.binding = dict[str, bool]()
        if additions:
            self._solve_variant(additions)
        else:
            self._solve_plain()
        self.seconds = perf_counter() - started

    def _solve_plain(self) -> None:
        x = self.instance
        if has_negative_prices(x):  # a loose bound leaves an answer unproved, not refused
            self.best = DUAL.run(x, Request(DUAL.name, Tolerance.for_us(np.inf)))
        else:
            self.best = optimum(x)
        self.bound = self.best.bound
        if not (x.objective == "energy" and has_negative_prices(x)):  # or it is NumPy's
            prices = found_multipliers(self.best), self.best.traffic_prices
            self.bound = upper_bound(tangent_of(self.best), *prices)

    def _solve_variant(self, additions: "Additions") -> None:
        from eh_cvx.api.variants import VariantRun

        if not (additions.loads or additions.states_rates):
            optimum(self.instance)  # which proves it, if (17) itself cannot hold
        run = VariantRun(additions, "clarabel", _REFERENCE_GAP, MAX_ITERATIONS, {})
        with waiting(f"Solving {additions.name} with clarabel"):
            self.best = run.solve(full=False, one_shot=True)
        self.bound, self._added = self.best.bound, run.added
        self.binding = run.binding(self.best)

    def measure(self, allocation: Allocation, tolerance: float) -> Report:
        """Each constraint, the objective and the gap."""
        measure = measure_of(self.additions)
        return assess(self.instance, allocation, self.bound, tolerance, measure=measure)

    def is_better_than(self, report: Report) -> bool:
        """Whether a gap is the answer's own, and not that of a loose bound."""
        shortfall = score_of(report)._replace(bound=self.best.value).gap
        return self.best.status != "violated" and shortfall > report.tolerance / 2

    def findings(
        self, allocation: Allocation, report: Report, is_cause: Callable[[str], bool] = bool
    ) -> list[Finding]:
        """What is wrong with an allocation, if anything. `is_cause` may rule out a mistake."""
        instance, best = self.instance, self.best
        if report.status == "optimal":
            return []
        if report.feasible and not self.is_better_than(report):
            reason = best.message or f"The bound's own gap is {best.gap:.1e}."
            return [
                Finding("unproved", f"No better answer is known, but there is no proof. {reason}")
            ]
        if has_negative_prices(instance):  # the conditions of an optimum are then other ones
            shown = score_of(best).show(best.value)
            return [
                Finding("negative prices", f"The optimum that dumps no energy (C17) is {shown}.")
            ]
        held = Quantities()
        if self.additions:
            from eh_cvx.conic.measuring import measure

            values = quantities_of(instance, allocation, delivered_bits(instance, allocation))
            if report.feasible and (part := measure(self.additions, values).infinite_part):
                return [Finding("infinite", f"{part}, though {best.value:.7g} can be reached.")]
            held = _held(self._added.prices, self.additions.typical)
        function = DualFunction(
            tangent_of(best), found_multipliers(best), best.traffic_prices, self._added
        )
        found = diagnose(allocation, report, best, function.weights(), held)
        if not fits_dense(instance.shape):
            return found
        mistakes = likely_mistakes(instance, allocation, bool(self.additions), is_cause)
        # The optimum of another problem has that problem's q, so the loop is not to blame.
        return [fault for fault in found if not (mistakes and fault.kind == "q")] + mistakes

    def report(self, allocation: Allocation, tolerance: float) -> Report:
        """The measures, and the diagnosis once it is read: that takes far longer."""

        def diagnosis(report: Report) -> str:
            return "\n".join(finding.text for finding in self.findings(allocation, report))

        return diagnosed_later(self.measure(allocation, tolerance), diagnosis)


def _held(prices: Quantities, sizes: Quantities) -> Quantities:
    """The prices by which a variant has a say at the optimum."""
    worth = [np.abs(price) * size for price, size in zip(prices, sizes, strict=True)]
    least = _NO_SAY * max(part.max() for part in worth)
    return Quantities._make(p * (part > least) for p, part in zip(prices, worth, strict=True))
