"""A log of outages: intervals with a start and an end. The grid is up between them."""

import re
from typing import Any

import numpy as np
import pandas as pd

from eh_cvx.io.reader.clock import with_zone
from eh_cvx.io.reader.columns import SENSOR_NAME, named_column, rows_named
from eh_cvx.io.reader.numbers import Numbers, is_value
from eh_cvx.io.reader.stamps import looks_like_stamp, marks_end, marks_start, parse_stamps, words_of
from eh_cvx.io.reader.symbols import with_remarks
from eh_cvx.io.reader.table import Table
from eh_cvx.io.reader.times import TimeColumns
from eh_cvx.io.reader.units import find_share
from eh_cvx.io.record_options import RecordOptions, ScheduleOptions
from eh_cvx.model.errors import InputError
from eh_cvx.model.schedule import Schedule
from eh_cvx.model.timing import DAY_S, Shifts, Timing, show
from eh_cvx.model.values import Floats

AVAILABILITY = re.compile(r"(?<!un)availab|(?<!nicht)verf[üu]g|(?<!in)disponib|\bup(time)?\b")
_NO_FRACTION = re.compile(r"dur|hour|min|\b(id|no|h)\b|stage|level|outage|cut|shed|^$")
_CUT_PART = re.compile(r"outage|cut|shed|unavail|loss|lost")
_HOURS = re.compile(
    r"(start|end|from|to|begin).*(hour|time|hr)|(hour|time|hr).*(start|end|from|to)"
)
_KEY = "grid_availability"
_AREA = re.compile(r"(?i)(area|block|suburb|feeder|region|district|zone|group)[ _]?(id|name|no)?")


def read_outages(table: Table, options: ScheduleOptions, notes: list[str]) -> Schedule | None:
    """The log in a table, or None if the table is a series of values."""
    reader = TimeColumns(table, options, found := list[str]())
    if not reader.groups:
        named = all(any(map(marks, table.labels)) for marks in (marks_start, marks_end))
        if named and options.column is None:
            raise InputError(
                "the starts and ends are no dates: write them like 2023-05-15 18:00, or give "
                "--column if the rows are a series"
            )
        return None
    others = [n for n in range(len(table.names)) if n not in reader.stamped and table.sample(n)]
    others = [n for n in others if n not in reader.zone]
    numeric = [n for n in others if all(is_value(c, _KEY) for c in table.sample(n))]
    if not (columns := _start_and_end(reader, bool(numeric), options)):
        return None
    whole = table.whole(sorted({*reader.stamped, *others})).rename(columns=int)
    reader.is_log = columns[0] == columns[1]
    halves = ((columns[0], 0), (columns[1], int(reader.is_log)))
    starts, ends = (
        pd.Series(np.concatenate([*reader.cells(*half)]), whole.index).str.strip()
        for half in halves
    )
    whole = _of_one_area(whole, {n: table.names[n] for n in others}, options.sensor)
    starts, ends = starts[whole.index], ends[whole.index]
    dated = starts.str.contains(r"^\W*\d") | starts.map(looks_like_stamp)
    if skipped := (~dated & (whole != "").any(axis=1)).sum():
        notes.append(f"Rows that have no start, such as totals or a legend: {skipped:,}. Skipped.")
    if (lost := ~dated & ends.map(looks_like_stamp)).any():
        raise InputError(f"line {lost.idxmax()} has an end but no start: correct it")
    remarks = [*table.remarks, *table.lines(whole.index[~dated][:200])]
    whole, starts, ends = whole[dated], starts[dated], ends[dated]

    cells = np.column_stack((starts, ends)).ravel()
    stamps = parse_stamps([cells], options.date_order, table.label(columns[0]), found)
    name, at_starts = table.names[columns[0][-1]], options.replace(stamps="start")
    stamps = with_remarks(reader.in_zone(stamps), name, remarks, at_starts, found)
    if {*columns[0]} & {*columns[1]}:  # one date for both times, so an outage may pass midnight
        back_s = stamps.seconds[::2] - stamps.seconds[1::2]
        stamps.seconds[1::2] += DAY_S * ((back_s > 0) & (back_s < DAY_S))
    stamps, _ = with_zone(stamps, at_starts)
    start_s, end_s = stamps.seconds.reshape(-1, 2).T
    column = _value_column(table, whole, numeric, options)
    meeting = np.isin(end_s, start_s).sum()
    all_meet = len(start_s) > 2 and meeting >= 0.95 * (len(start_s) - 1)
    if column is not None and (all_meet or stamps.scale == "time"):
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
    if stamps.unsure.date:
        raise stamps.unsure.of_date()
    if column is None and not options.confirm:
        _refuse_other_logs(table, columns, others, cells, all_meet)
    values = np.zeros(len(start_s))
    if column is not None:
        if options.column is None and not AVAILABILITY.search(table.names[column].lower()):
            raise InputError(
                f"column {table.names[column]!r} may be the part of the grid that is left in each "
                "interval: choose it with --column, or delete it if each row is a full cut"
            )
        values = _fractions(table, whole, column, options)
        values = 1 - values if options.one_means == "cut" else values
        if _CUT_PART.search(words_of(table.names[column])) and not options.one_means:
            fix = "give --one-means cut or --one-means up"
            raise InputError(f"column {table.names[column]!r} may be the part that is cut: {fix}")
    what = "a full cut" if column is None else f"at the value of {table.names[column]!r}"
    notes += [
        *found,
        f"A log of {len(values):,} outages, each {what}. The grid is up between them.",
    ]
    first_s = float(start_s.min())
    starts_s, levels = _steps(start_s - first_s, end_s - first_s, values)
    start = show(first_s) + "Z" * bool(stamps.zone)
    timing = Timing(start, first_s, Shifts((first_s,)), stamps.zone, unsure=stamps.unsure)
    return Schedule((-np.inf, *starts_s), (1.0, *levels), max(starts_s[-1], 1.0), timing)


def _refuse_other_logs(
    table: Table, columns: tuple[list[int], list[int]], others: list[int], cells: Any, meet: bool
) -> None:
    """Refuse intervals that may be those of supply, or whose hours stand in other columns."""
    label = table.label(columns[0][-1:])
    is_supply = AVAILABILITY.search(words_of(label)) or re.search(r"suppl|\bon$", words_of(label))
    if meet or (is_supply and re.search(r"availab|suppl|off", table.label(columns[1]).lower())):
        raise InputError(
            f"the intervals from {label!r} may not all be cuts: keep only the outages, or give "
            "--confirm if they are"
        )
    if not any(":" in cell for cell in cells):
        hours = [table.names[n] for n in others if _HOURS.search(words_of(table.names[n]))]
        if hours or (cells[::2] == cells[1::2]).any():
            cause = (
                f"their hours may be in the columns {hours}" if hours else "some end on their first"
            )
            fix = "write them like 2023-05-15 18:00, or give --confirm if they are at midnight"
            raise InputError(f"the starts and ends are whole days, but {cause}: {fix}")


def _start_and_end(
    reader: TimeColumns, has_values: bool, options: RecordOptions
) -> tuple[list[int], list[int]] | None:
    """The columns of each. They are the same if one cell holds both."""
    table, groups = reader.table, reader.groups
    start = reader.first_group() if options.time_column is not None else groups[0]
    if not start:
        return None
    later = [each for each in groups if each != start]
    ends = [each for each in later if marks_end(table.labels[each[-1]])]
    if len(ends) > 1:
        names = [table.labels[each[-1]] for each in ends]
        raise InputError(f"the outages could end by any of the columns {names}: keep one")
    if ends or (len(later) == 1 and not has_values):
        return start, (ends or later)[0]
    return (start, start) if reader.has_ends(start, are_few=True) else None


def _of_one_area(whole: pd.DataFrame, names: dict[int, str], sensor: str | None) -> pd.DataFrame:
    whole = whole[rows_named(whole[list(names)].rename(columns=names), sensor)]
    for n, name in names.items():
        cells = whole[n].str.strip()
        areas = sorted({*cells} - {""})
        per_row = name.lower() in ("id", "name") and len(areas) == (cells != "").sum()
        if (_AREA.fullmatch(name) or SENSOR_NAME.fullmatch(name)) and areas[1:] and not per_row:
            fix = "choose one with --sensor" + f', as "{sensor},{areas[0]}"' * bool(sensor)
            raise InputError(f"column {name!r} names several places, {areas[:12]}: {fix}")
    return whole


def _value_column(
    table: Table, whole: pd.DataFrame, numeric: list[int], options: RecordOptions
) -> int | None:
    """The column that is or may be the availability. A stage or a duration is not."""
    if options.column is not None:
        return named_column(options.column, table.names, table.labels, "column")
    named = [n for n in numeric if AVAILABILITY.search(table.names[n].lower())]
    for n in [] if named else numeric:
        if not _NO_FRACTION.search(words_of(table.labels[n])):
            named += [n] * bool(0 < np.nanmax(_fractions(table, whole, n, options, False)) <= 1)
    return next(iter(named), None)


def _fractions(
    table: Table, whole: pd.DataFrame, column: int, options: RecordOptions, strict: bool = True
) -> Floats:
    if column not in whole:
        raise InputError(f"column {table.names[column]!r} is empty: leave out --column")
    numbers = Numbers(options.decimal, table.separator, key=_KEY)
    values = numbers.read(whole[column], strict)
    if strict and (absent := np.isnan(values) | (values == options.missing)).any():
        raise InputError(f"line {whole.index[absent.argmax()]} has no value: give one, 0 for a cut")
    unit = find_share(options.unit or numbers.unit or table.labels[column])
    values = values * unit.scale if unit else values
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
