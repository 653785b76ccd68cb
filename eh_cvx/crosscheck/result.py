"""What a cross-check found."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from eh_cvx.crosscheck.timing import ladder_of, timings
from eh_cvx.crosscheck.trial import FAILURES, OUTCOMES, Subject, Trial
from eh_cvx.model.instance import Instance
from eh_cvx.model.units import printable
from eh_cvx.results.score import Summary

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_NUMBERS = {"float_format": "{:.1e}".format, "na_rep": "-"}


@dataclass(frozen=True, repr=False)
class CrossCheck:
    """The outcomes by regime, and for a solver that fails, a small instance that shows why.

    Attributes
    ----------
    binding : dict of str to int
        For each constraint of the variant, the instances in which it binds: its multiplier is not
        zero. One that never binds has not been tested.
    notes : tuple of str
        What to know of the variant's figures.
    """

    _subject: Subject
    _outcomes: dict[str, list[tuple[str, float]]]  # by regime: each outcome and gap
    _example: Trial | None
    _own: tuple[Instance, ...] | None = None  # the user's, one of each size, to time it on
    binding: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether every feasible instance, and at least one, was solved right and proved."""
        seen = {outcome for trials in self._outcomes.values() for outcome, _ in trials}
        return seen - {"infeasible"} == {"right"}

    @property
    def counterexample(self) -> Instance | None:
        """The smallest instance found on which the solver fails."""
        failed = self._example and self._example.outcome in FAILURES
        return self._example.instance if self._example and failed else None

    @property
    def diagnosis(self) -> str:
        """What is wrong on the counterexample, or why there is no verdict. Empty if it passed."""
        return "\n".join(found.text for found in self._example.findings) if self._example else ""

    def to_frame(self) -> "pd.DataFrame":
        """By regime: the count of each outcome, and the worst gap of a feasible answer."""
        import pandas as pd

        rows = {
            regime: {outcome: Counter(o for o, _ in trials)[outcome] for outcome in OUTCOMES}
            | {"worst_gap": pd.Series([gap for _, gap in trials]).max()}
            for regime, trials in self._outcomes.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("regime")

    @cached_property
    def timings(self) -> "pd.DataFrame":
        """Seconds by size, for the solver, ours and CVXPY. They are measured on first use."""
        import pandas as pd

        columns = ["solver", "epochs", "subcarriers", "users", "links", "seconds", "right"]
        ladder = ladder_of(next(iter(self._outcomes))) if self._own is None else self._own
        return pd.DataFrame(timings(self._subject, ladder), columns=columns)

    def plot(self) -> "Figure":
        """The timings against the size."""
        from eh_cvx.views.comparison import plot_timings

        regime = f"the regime {next(iter(self._outcomes))}"
        return plot_timings(self.timings, regime if self._own is None else "your instances")

    def _shown(self) -> tuple["pd.DataFrame", str, list[str]]:
        """The table without its empty columns, the verdict, and what explains it."""
        from eh_cvx.crosscheck.counterexample import side_by_side  # loads pandas

        table, name = self.to_frame().rename_axis(None), self._subject.name
        right, total = table["right"].sum(), table[list(OUTCOMES[:-1])].to_numpy().sum()
        table = table.drop(columns=[key for key in OUTCOMES[4:] if not table[key].any()])
        word = "passes" if self.passed else "FAILS" if self.counterexample else "is NOT PROVED"
        verdict = f"{name} {word}: {right} of {total} are right, to {self._subject.tolerance:g}."
        if self.passed and 0 in self.binding.values():
            verdict += (
                " But a constraint that never binds is not tested: choose instances that reach it."
            )
        binds = "\n".join(
            f"{key!r} binds in {count} of {total} instances." if count else f"{key!r} never binds."
            for key, count in self.binding.items()
        )
        example = side_by_side(self._example, name) if self._example and self.counterexample else []
        return table, verdict, list(filter(None, [binds, *self.notes, *example, self.diagnosis]))

    def __repr__(self) -> str:
        table, verdict, notes = self._shown()
        return printable("\n\n".join([table.to_string(**_NUMBERS), verdict, *notes]))

    def _repr_html_(self) -> str:
        table, verdict, notes = self._shown()
        return Summary(verdict, (), notes).html(table.to_html(border=0, **_NUMBERS))
