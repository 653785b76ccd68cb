"""The rows of a study."""

import math
from typing import Any, NamedTuple

import numpy as np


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

    def matches(self, other: "Result") -> bool:
        """Whether two runs did the same, but for the rounding of another machine."""
        names = set(FIGURES) - {"gap", CREDIT}
        these, those = ([getattr(run, name) for name in names] for run in (self, other))
        return bool(np.allclose(these, those, rtol=1e-9, atol=1e-9, equal_nan=True))


FIGURES = [name for name, kind in Result.__annotations__.items() if kind is float]
STORED = ("method", "draw", "placement", "seed", *Result._fields)
*_SHOWN, CREDIT = STORED
COLUMNS = tuple(_SHOWN)
"""Those of a table. A stored chunk may lack CREDIT."""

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
