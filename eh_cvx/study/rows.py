"""The rows of a study."""

import math
import re
from collections.abc import Container, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.model.errors import InputError


class Result(NamedTuple):
    """One method on one draw."""

    status: str
    met_floors: bool = False
    energy_efficiency: float = math.nan
    weighted_bits: float = math.nan
    weighted_energy_j: float = math.nan
    capacity_bps: float = math.nan
    grid_energy_j: float = math.nan
    spilled_j: float = math.nan
    outage_s: float = math.nan
    gap: float = math.nan
    reason: str = ""
    credit_j: float = 0.0  # what negative prices take off the bill
    own: Mapping[str, Any] = {}  # the columns that a scenario does not decide, by `spelt`
    measures: Mapping[str, Any] = {}

    def matches(self, other: "Result") -> bool:
        """Whether two runs did the same, but for the rounding of another machine."""
        names = set(FIGURES) - {"gap", CREDIT}
        these, those = ([getattr(run, name) for name in names] for run in (self, other))
        return bool(np.allclose(these, those, rtol=1e-9, atol=1e-9, equal_nan=True))


FIGURES = [name for name, kind in Result.__annotations__.items() if kind is float]
STORED = ("method", "draw", "placement", "seed", *Result._fields)
OPTIONAL = {name: Result._field_defaults[name] for name in ("credit_j", "own", "measures")}
"""A stored chunk may lack these columns, which then hold their defaults."""

CREDIT, COLUMNS = "credit_j", tuple(name for name in STORED if name not in OPTIONAL)
"""The latter are those of every table."""

MORE_COLUMNS = ("met_constraints", "value", "value_unit", "cost", "currency")
_OF_SUMMARIES = re.compile(
    r"runs|failed|infeasible|unproved|missed_floor|broke_constraint|draws|note|cell|order"
    r"|mean_of_ratios|ratio_of_means|feasible_draws|difference|.*_(ci95|draws_needed|if_feasible)"
)

VALUES = {
    "efficiency": "energy_efficiency",
    "throughput": "weighted_bits",
    "energy": "weighted_energy_j",
    "subtractive": "weighted_bits",
}
"""The column that holds each objective, or under "subtractive" its U."""

Columns = dict[str, list[Any]]


def by_run(columns: Columns) -> dict[tuple[int, str], Result]:
    """The results by draw and method."""
    results = map(Result._make, zip(*(columns[name] for name in Result._fields), strict=True))
    return dict(zip(zip(columns["draw"], columns["method"], strict=True), results, strict=True))


def is_taken(name: object) -> bool:
    """Whether a table or its summary has a column of that name, or it is no name."""
    if not isinstance(name, str) or not name:
        return True
    return name in (*COLUMNS, *MORE_COLUMNS) or bool(_OF_SUMMARIES.fullmatch(name))


def require_free_names(keys: Iterable[str], measures: Iterable[str], grid: Container[str]) -> None:
    """Refuse a user's grid keys and measures that could not have columns of their own."""
    for name in filter(is_taken, keys):
        raise InputError(f"grid has the key {name!r}, which names a column of ours: rename it")
    for name in measures:
        if is_taken(name) or name in grid:
            raise InputError(f"measures has {name!r}, which cannot name a new column: rename it")


def spelt(number: float) -> str:
    """A number as text, since JSON has no infinity."""
    return repr(float(number))
