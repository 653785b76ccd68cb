"""Files of a tariff, an outage schedule or a traffic profile: any table that a harvest can be."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eh_cvx.io.harvest.clock import at_starts, noting, steady_clock
from eh_cvx.io.harvest.columns import named_column
from eh_cvx.io.harvest.reader import Column, opened, read_column
from eh_cvx.io.harvest.table import Table
from eh_cvx.io.outages import read_outages
from eh_cvx.io.record_options import RecordOptions, advising_keys, as_keys
from eh_cvx.model.errors import InputError
from eh_cvx.model.schedule import Schedule

_RATE = re.compile(r"(?i)(?<![a-z])(?:([kmgt])(i)?)?(b|bits?|bytes?)(?:ps|/s(?:ec)?)(?![a-z])")


def read_schedule(key: str, source: Mapping[str, Any]) -> Schedule:
    """From the reader's options and a `path`, which may be a pandas object."""
    given = dict(source)
    path, options, notes = given.pop("path"), RecordOptions(**given), list[str]()
    with advising_keys(), opened(path, options, notes) as table:
        found = None
        if key == "grid_availability" and isinstance(table, Table):
            found = read_outages(table, options, notes)
        if found is None:
            column = read_column(table, options, notes, _only_column)
            in_memory = not isinstance(table, Table)
            found = _series(column, _scale(key, column, options, in_memory, notes), options, notes)
            if key == "grid_cost":
                found = replace(found, unit=options.unit or column.label)
    return replace(found, notes=tuple(f"{key}: {as_keys(note)}" for note in notes))


def _series(column: Column, scale: float, options: RecordOptions, notes: list[str]) -> Schedule:
    """Each value holds until the next row."""
    known = np.isfinite(column.values) & (column.values != options.missing)
    if known.sum() < 2:
        raise InputError(f"column {column.name!r} has fewer than two values: give more")
    clock = at_starts(steady_clock(column.stamps, column.values, options, notes), options, notes)
    known, starts_s = known[clock.rows], np.append(0.0, np.cumsum(clock.spacing_s))
    gaps = ~known | np.append(clock.spacing_s > 1.5 * clock.step_s, False)
    action = "The last value holds, or at the start the first."
    noting(notes, clock.stamps.seconds)(gaps, "Gaps or missing values", action)
    values = scale * column.values[clock.rows][known]
    steps = (0.0, *starts_s[known][1:].tolist()), tuple(values.tolist())
    return Schedule(*steps, float(starts_s[-1] + clock.step_s), clock.timing())


def _only_column(
    names: list[str], labels: list[str], numeric: list[int], options: RecordOptions, _: list[str]
) -> list[int]:
    if options.column is not None:
        return [named_column(options.column, names, labels, "column")]
    if not numeric:
        raise InputError("no column holds plain numbers: add one, with any unit in its header")
    if len(numeric) > 1:
        listed = [names[n] or n + 1 for n in numeric]
        raise InputError(f"the values could be in any of the columns {listed}: give --column")
    return numeric


def _scale(
    key: str, column: Column, options: RecordOptions, in_memory: bool, notes: list[str]
) -> float:
    """Traffic is in bit/s and availability a fraction, unless the label says otherwise."""
    label = options.unit or column.label
    if key == "grid_cost":
        return 1.0
    if key == "grid_availability":
        if re.search(r"(?i)dur[aé]|dauer|length", column.name):
            fix = "give each outage a start and an end column"
            raise InputError(f"column {column.name!r} holds durations: {fix}")
        if re.search(r"(?i)outage|cut|shed|down|unavail|fail", column.name):
            notes.append(f"{column.name!r} is read as the part that is there: 1 is up, 0 is a cut.")
        return 0.01 if "%" in label else 1.0
    if not (rate := _RATE.search(label.replace("_", " "))):
        if in_memory and not label:
            return 1.0
        raise InputError(f'{label!r} states no rate: name it in the header, or add unit = "Mbit/s"')
    if rate[0].isupper() and rate[0].endswith("BPS"):
        notes.append(f'{rate[0]} is read as bits; unit = "{rate[1] or ""}B/s" means bytes.')
    in_bytes = rate[3].lower().startswith("byte") or (rate[3] == "B" and "BPS" not in rate[0])
    power = " kmgt".index((rate[1] or " ").lower())
    return float((1024 if rate[2] else 1000) ** power * (8 if in_bytes else 1))
