"""The one rule that says whether an answer is optimal. Every result and command goes by it."""

from typing import NamedTuple

from eh_cvx.results.solution import Status

USUAL_TOLERANCE = 1e-6

_LEVERAGE = 10.0
"""How many times its worst violation an answer can gain from all its small ones together."""


class Tolerance(NamedTuple):
    """The proved gap and the relative violation up to which an answer is optimal."""

    gap: float
    violation: float

    @classmethod
    def for_anyone(cls, tolerance: float) -> "Tolerance":
        """For an allocation that we did not make: one number for both."""
        return cls(tolerance, tolerance)

    @classmethod
    def for_us(cls, gap: float) -> "Tolerance":
        """For our own solvers. They repair their answers, so a loose gap excuses no violation."""
        return cls(gap, min(gap, USUAL_TOLERANCE))

    def judge(self, gap: float, violation: float, advice: str = "") -> tuple[Status, str]:
        """The status that a checked gap and violation deserve, and why if it is not "optimal".

        A negative gap is a value beyond its own bound. No feasible allocation has one, so only
        rounding is let pass, and what comes of a violation that was accepted.
        """
        if not violation <= self.violation:
            return "violated", f"A constraint is violated by {violation:.1e}, relative. {advice}"
        if gap < 0 and -gap > min(self.gap, max(USUAL_TOLERANCE, _LEVERAGE * violation)):
            return "violated", (
                f"The value is {-gap:.1e} beyond its proved bound, relative, which no feasible "
                f"allocation can be. {advice}"
            )
        if not gap <= self.gap:
            return "suboptimal", f"The proved gap {gap:.1e} is outside {self.gap:g}. {advice}"
        return "optimal", ""
