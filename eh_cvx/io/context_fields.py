"""What a file holds of an instance's calendar and of its negative prices."""

from typing import Any

import numpy as np

from eh_cvx.io.documents import scalar, with_axes
from eh_cvx.model.context import Context
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, context_of
from eh_cvx.model.timing import Shifts, rules_of
from eh_cvx.model.values import array, same_shape

CREDIT, CLOCK, ZONE = KEYS = "grid_credit", "wall_clock_s", "time_zone"

_YEARS_1700_TO_2250_S = -8.5e9, 8.8e9
"""The dates that pandas can hold."""


def fields_of(instance: Instance) -> dict[str, Any]:
    """The clock is rows of a time since time zero, and what it shows then in seconds since 1970."""
    context, fields = context_of(instance), dict[str, Any]()
    if context.grid_credit is not None:
        fields[CREDIT] = context.grid_credit
    if wall := context.wall:
        times_s = np.array([min([0.0, *wall.at_s]) - bool(wall.at_s), *wall.at_s])
        fields[CLOCK] = np.column_stack((times_s, wall(times_s)))
        fields |= {ZONE: context.zone} if context.zone else {}
    return fields


def context_from(values: dict[str, Any], epochs: int) -> Context:
    """From those of KEYS that a file has."""
    context = Context()
    if CREDIT in values:
        credit = array(CREDIT, with_axes(values[CREDIT], 1), ("epochs",))
        same_shape(CREDIT, credit, (epochs,), "durations_s")
        context = context._replace(grid_credit=credit)
    if CLOCK in values:
        rows = array(CLOCK, with_axes(values[CLOCK], 2), ("changes", "2"), signed=True)
        low_s, high_s = _YEARS_1700_TO_2250_S
        is_dated = rows.shape[1] == 2 and ((low_s < rows) & (rows < high_s)).all()
        if not is_dated or (np.diff(rows[:, 0]) <= 0).any():
            raise InputError(f"{CLOCK} is no rising table of times and dates: delete it")
        wall = Shifts(tuple((rows[:, 1] - rows[:, 0]).tolist()), tuple(rows[1:, 0].tolist()))
        zone = str(rules_of(str(scalar(values[ZONE])))) if ZONE in values else ""
        return context._replace(wall=wall, zone=zone)
    if ZONE in values:
        raise InputError(f"{ZONE} needs {CLOCK}, which a scenario's draw has: delete it")
    return context
