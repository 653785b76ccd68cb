"""A log of outages: intervals with a start and an end. The grid is up between them."""

import re

import numpy as np
import pandas as pd

from eh_cvx.io.harvest.clock import with_zone
from eh_cvx.io.harvest.columns import SENSOR_NAME, named_column
from eh_cvx.io.harvest.numbers import Numbers, is_number
from eh_cvx.io.harvest.stamps import (
    looks_like_stamp,
    marks_end,
    marks_start,
    parse_stamps,
    words_of,
)
from eh_cvx.io.harvest.table import Table
from eh_cvx.io.harvest.times import joined, stamp_columns
from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.schedule import Schedule
from eh_cvx.model.shifts import Shifts
from eh_cvx.model.timing import DAY_S, Timing, show
from eh_cvx.model.values import Floats

_DASH = re.compile(r" - | ?– ?| to |/(?=\d{4}-)|(?:(?<=^\d\d:\d\d)|(?<=^\d:\d\d))-")
_AVAILABILITY = re.compile(r"(?<!un)availab|(?<!nicht)verf[üu]g|(?<!in)disponib")
_NO_FRACTION = re.compile(r"dur|hour|min|\b(id|no|h)\b|stage|level|outage|cut|shed|^$")
_AREA = re.compile(r"(?i)(area|block|suburb|feeder|region|district|zone|group)[ _]?(id|name|no)?")


def read_outages(table: Table, options: RecordOptions, notes: list[str]) -> Schedule | None:
    """The log in a table, or None if the table is a series of values."""
    if not (groups := stamp_columns(table)):
        named = all(any(map(marks, table.labels)) for marks in (marks_start, marks_end))
        if named and options.column is None:
            raise InputError(
                "the starts and ends are no dates: write them like 2023-05-15 18:00, or give "
                "--column if the rows are a series"
            )
        return None
    timed = {n for group in groups for n in group}
    others = [n for n in range(len(table.names)) if n not in timed and table.sample(n)]
    numeric = [n for n in others if all(map(is_number, table.sample(n)))]
    if not (columns := _start_and_end(table, groups, bool(numeric), options)):
        return None
    whole = pd.concat(table.parts(sorted({*timed, *others}))).rename(columns=int)
    whole = _of_one_area(whole, {n: table.names[n] for n in others}, options.sensor)
    starts, ends = (pd.Series(joined(whole[each]), whole.index).str.strip() for each in columns)
    if columns[0] == columns[1]:
        starts, ends = (starts.map(lambda cell, k=k: _halves(cell)[k]) for k in (0, 1))
    dated = starts.str.contains(r"^\W*\d") | starts.map(looks_like_stamp)
    if skipped := (~dated & (whole != "").any(axis=1)).sum():
        notes.append(f"Rows that have no start, such as totals or a legend: {skipped:,}. Skipped.")
    if (lost := ~dated & ends.map(looks_like_stamp)).any():
        raise InputError(f"line {lost.idxmax()} has an end but no start: correct it")
    whole, starts, ends = whole[dated], starts[dated], ends[dated]

    cells, found = np.column_stack((starts, ends)).ravel(), list[str]()
    stamps = parse_stamps([cells], options.date_order, table.label(columns[0]), found)
    if {*columns[0]} & {*columns[1]}:  # one date for both times, so an outage may pass midnight
        back_s = stamps.seconds[::2] - stamps.seconds[1::2]
        stamps.seconds[1::2] += DAY_S * ((back_s > 0) & (back_s < DAY_S))
    stamps, _ = with_zone(stamps, options, found)
    start_s, end_s = stamps.seconds.reshape(-1, 2).T
    column = _value_column(table, whole, numeric, options)
    meeting = np.isin(end_s, start_s).sum()
    if len(start_s) > 2 and meeting >= 0.95 * (len(start_s) - 1) and column is not None:
        return None
    if stamps.scale != "date":
        raise InputError(
            "the outages have no dates: add them, or write a daily pattern such as 18:00=0,21:00=1"
        )
    if (bad := ~(end_s >= start_s)).any():
        n = bad.argmax()
        raise InputError(
            f"line {whole.index[n]}: {starts.iloc[n]!r:.40} to {ends.iloc[n]!r:.40} is no "
            "interval: give a valid start and a later end"
        )
    values = np.zeros(len(start_s))
    if column is not None:
        if options.column is None and not _AVAILABILITY.search(table.names[column].lower()):
            raise InputError(
                f"column {table.names[column]!r} may be the part of the grid that is left in each "
                "interval: choose it with --column, or delete it if each row is a full cut"
            )
        values = _fractions(table, whole, column, options)
    what = "a full cut" if column is None else f"at the value of {table.names[column]!r}"
    notes += [
        *found,
        f"A log of {len(values):,} outages, each {what}. The grid is up between them.",
    ]
    first_s = float(start_s.min())
    starts_s, levels = _steps(start_s - first_s, end_s - first_s, values)
    timing = Timing(
        show(first_s) + "Z" * bool(stamps.zone), first_s, Shifts((first_s,)), stamps.zone
    )
    return Schedule((-np.inf, *starts_s), (1.0, *levels), max(starts_s[-1], 1.0), timing)


def _start_and_end(
    table: Table, groups: list[list[int]], has_values: bool, options: RecordOptions
) -> tuple[list[int], list[int]] | None:
    """The columns of each. They are the same if one cell holds both."""
    start = groups[0]
    if options.time_column is not None:
        given = named_column(options.time_column, table.names, table.labels, "time_column")
        start = next((each for each in groups if given in each), start)
    later = [each for each in groups if each != start]
    ends = [each for each in later if marks_end(table.labels[each[-1]])]
    if len(ends) > 1:
        names = [table.labels[each[-1]] for each in ends]
        raise InputError(f"the outages could end by any of the columns {names}: keep one")
    if ends or (len(later) == 1 and not has_values):
        return start, (ends or later)[0]
    return (start, start) if _DASH.search(table.sample(start[-1])[0]) else None


def _halves(cell: str) -> tuple[str, str]:
    """The start and the end in a cell. An end that is a time of day takes the start's date."""
    day, rest = re.fullmatch(r"(?s)(.*?)(\d?\d:\d\d.*)?", cell).groups("")  # type: ignore[union-attr]
    start, end = [*_DASH.split(rest, 1), ""][:2]
    return day + start, day + end if re.match(r"\d?\d:", end) else end


def _of_one_area(whole: pd.DataFrame, names: dict[int, str], sensor: str | None) -> pd.DataFrame:
    for n, name in names.items():
        cells = whole[n].str.strip()
        if sensor is not None and (cells == sensor).any():
            return whole[cells == sensor]
        areas = sorted({*cells} - {""})
        per_row = name.lower() in ("id", "name") and len(areas) == (cells != "").sum()
        if (_AREA.fullmatch(name) or SENSOR_NAME.fullmatch(name)) and areas[1:] and not per_row:
            if sensor is not None:
                raise unknown_name("sensor", sensor, areas[:50])
            fix = "choose one with --sensor"
            raise InputError(f"column {name!r} names several places, {areas[:12]}: {fix}")
    if sensor is not None:
        raise InputError(f"no column of names holds the sensor {sensor!r}: leave it out")
    return whole


def _value_column(
    table: Table, whole: pd.DataFrame, numeric: list[int], options: RecordOptions
) -> int | None:
    """The column that is or may be the availability. A stage or a duration is not."""
    if options.column is not None:
        return named_column(options.column, table.names, table.labels, "column")
    named = [n for n in numeric if _AVAILABILITY.search(table.names[n].lower())]
    for n in [] if named else numeric:
        if not _NO_FRACTION.search(words_of(table.labels[n])):
            named += [n] * bool(0 < np.nanmax(_fractions(table, whole, n, options, False)) <= 1)
    return next(iter(named), None)


def _fractions(
    table: Table, whole: pd.DataFrame, column: int, options: RecordOptions, strict: bool = True
) -> Floats:
    if column not in whole:
        raise InputError(f"column {table.names[column]!r} is empty: leave out --column")
    values = Numbers(options.decimal, table.separator, []).read(whole[column], strict)
    if strict and (absent := np.isnan(values) | (values == options.missing)).any():
        raise InputError(f"line {whole.index[absent.argmax()]} has no value: give one, 0 for a cut")
    values = values * (0.01 if "%" in (options.unit or table.labels[column]) else 1.0)
    if strict and values.max() > 1:
        raise InputError(f"an outage has the value {values.max():g}: give a fraction, from 0 to 1")
    return values


def _steps(start_s: Floats, end_s: Floats, values: Floats) -> tuple[list[float], list[float]]:
    """The edges of the intervals, and the level after each. Where they overlap, the lower holds."""
    edges_s = np.unique(np.append(start_s, end_s))
    levels = np.ones(len(edges_s))
    for low, high, value in zip(*edges_s.searchsorted([start_s, end_s]), values, strict=True):
        levels[low:high] = np.minimum(levels[low:high], value)
    return edges_s.tolist(), levels.tolist()
