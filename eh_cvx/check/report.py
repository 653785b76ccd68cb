"""An allocation, measured against its constraints and a bound."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from eh_cvx.check.feasibility import Violation, added_violation, violations
from eh_cvx.check.verdict import Tolerance
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats, on_demand, same_shape, trusted
from eh_cvx.results.added import Added, Quantities, quantities_of
from eh_cvx.results.allocation import Allocation, compact_links, delivered_bits, weighted_energy_j
from eh_cvx.results.score import Score, Scored, Summary, ratio, score, score_fields, score_of
from eh_cvx.results.solution import Status, own_bits
from eh_cvx.results.utility import utility

if TYPE_CHECKING:
    import pandas as pd

Measure = Callable[[Quantities], Added]
"""A variant at given values."""


@dataclass(frozen=True, eq=False, repr=False)
class Report(Scored):
    """What `verify` found: whether an allocation is feasible, and how far it is from optimal.

    Attributes
    ----------
    violations : dict of str to Violation
        The worst violation of each of "C1" to "C10", and where it occurs. "C11" to "C17" are
        there if the instance has them, and a variant's by their names.
    energy_efficiency : float
        Weighted bit/J of the allocation as given, feasible or not.
    upper_bound : float
        No feasible allocation is more efficient. NaN if the instance has none, and infinite
        under another objective or utility: `value` and `bound` are the objective's own.
    user_bits : (users,)
        Unweighted bits delivered. NaN where a `Solution`'s would be.
    tolerance : float
        The relative violation up to which a constraint counts as met, and the gap up to which the
        status is "optimal".
    note : str
        Why there is no bound, if there is none.
    notes : tuple of str
        What to know of a variant's figures.
    diagnosis : str
        What is wrong, a line for each fault. Empty if the status is "optimal". It is worked out
        when it is first read.
    """

    violations: dict[str, Violation]
    energy_efficiency: float
    upper_bound: float
    user_bits: Floats
    tolerance: float
    note: str = ""
    diagnosis: str = ""
    _score: Score | None = None
    notes: tuple[str, ...] = ()
    _bits: Floats | None = None  # a variant's own, by epoch and user

    @property
    def worst_violation(self) -> float:
        """The largest relative violation."""
        return max(found.relative for found in self.violations.values())

    @property
    def violated(self) -> tuple[str, ...]:
        """The names of the constraints that do not hold."""
        return tuple(k for k, found in self.violations.items() if found.relative > self.tolerance)

    @property
    def status(self) -> Status:
        """As in `Solution`."""
        return Tolerance.for_anyone(self.tolerance).judge(self.gap, self.worst_violation)[0]

    @property
    def feasible(self) -> bool:
        """Whether every constraint holds. A value beyond the bound proves that one does not."""
        return self.status != "violated"

    def to_frame(self) -> "pd.DataFrame":
        """One row per constraint."""
        import pandas as pd

        return pd.DataFrame(list(self.violations.values()), index=list(self.violations))

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _summary(self) -> Summary:
        facts = [*score_of(self).facts(), ("worst violation", f"{self.worst_violation:.1e}")]
        notes = []
        for name in self.violated:
            found = self.violations[name]
            where = "".join(f", {axis} {n}" for axis, n in found.where.items())
            amount = f"{found.amount:.4g} {found.unit}".strip()
            notes.append(f"{name} ({found.meaning}): off by {amount}{where}")
        said = (*self.note.splitlines(), *self.diagnosis.splitlines(), *self.notes)
        listed = tuple(f"{name} (" for name in self.violated)
        notes += [line for line in said if not line.startswith(listed)]
        return Summary(f"Report: {in_words(self)}", facts, notes)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        table = self.to_frame().drop(columns="where")
        table["holds"] = ["NO" if name in self.violated else "yes" for name in table.index]
        return self._summary().html(table.to_html(border=0, float_format="{:.3g}".format))


on_demand(Report, "diagnosis", lambda report: vars(report)["_diagnose"](report))


def diagnosed_later(report: Report, diagnose: Callable[[Report], str]) -> Report:
    """The report, with a function in place of its diagnosis."""
    others = {key: value for key, value in vars(report).items() if key != "diagnosis"}
    return trusted(Report, others | {"_diagnose": diagnose})


def measured_fields(report: Report) -> dict[str, Any]:
    """The fields of a solution that come from its report."""
    return score_fields(score_of(report), report.energy_efficiency) | {
        "worst_violation": report.worst_violation,
        "user_bits": report.user_bits,
        "_bits": own_bits(report),
    }


def in_words(report: Report) -> str:
    """Whether it is feasible, and if not, why."""
    if report.violated:
        return f"violates {', '.join(report.violated)}"
    return "feasible" if report.feasible else "lies beyond the proved bound"


def assess(
    instance: Instance,
    allocation: Allocation,
    bound: float,
    tolerance: float,
    note: str = "",
    measure: Measure | None = None,
) -> Report:
    """Measure an allocation against an instance, its variant if it has one, and a bound."""
    same_shape(
        "share",
        compact_links(allocation) or allocation.share,
        instance.shape,
        "the instance's cnr_per_w",
    )
    bits = delivered_bits(instance, allocation)
    added = measure(quantities_of(instance, allocation, bits)) if measure else Added({}, {})
    bits = bits if added.bits is None else added.bits
    user_bits = bits.sum(axis=0)  # bits that are withheld have no minimum rates
    found = violations(instance, allocation, np.nan_to_num(bits), added.load_w)
    found |= {name: added_violation(*pair, instance) for name, pair in added.breaches.items()}
    energy_j = weighted_energy_j(instance, allocation) + added.cost_j
    efficiency = ratio(utility(instance, user_bits), energy_j)
    scored = score(instance, allocation, user_bits, bound, added.cost_j, added.utility)
    scored = scored._replace(currency=instance.currency, added_j=tuple(added.costs_j.items()))
    return Report(
        violations=found,
        user_bits=user_bits,
        tolerance=tolerance,
        note=note,
        notes=added.notes,
        _bits=added.bits,
        **score_fields(scored, efficiency),
    )
