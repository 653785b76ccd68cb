"""The three ways a table gives the time: stamps, calendar columns, or plain numbers."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from eh_cvx.io.harvest.columns import calendar_columns, named_column, stamp_columns
from eh_cvx.io.harvest.numbers import is_number
from eh_cvx.io.harvest.stamps import DAY_S, Stamps, looks_like_stamp, parse_stamps
from eh_cvx.io.harvest.table import Table
from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats

_ELAPSED = {
    "ms": 1e-3,
    "s|secs?|seconds?": 1,
    "mins?|minutes?": 60,
    "h|hrs?|hours?": 3600,
    "d|days?": DAY_S,
}
_SPREADSHEET_DAY_OF_1970 = 25_569


class Times(NamedTuple):
    """The columns that hold the time, and how to read their cells."""

    columns: list[int]
    parse: Callable[[list[list[str]]], Stamps]


def find_times(table: Table, options: RecordOptions) -> Times:
    """The table's time columns."""
    found = stamp_columns(table)
    if options.time_column is not None:
        given = named_column(options.time_column, table.names, table.labels, "time_column")
        found = found if given in found else [given]
    elif not found and (calendar := calendar_columns(table.names)):
        return Times(list(calendar.values()), partial(_from_calendar, list(calendar)))
    elif not found:
        named = [
            n
            for n, name in enumerate(table.names)
            if re.search(r"time|date|zeit|epoch|unix|hour|^t\b|^t_", name.lower())
        ]
        found = named[:1] or [next(n for n in range(len(table.names)) if table.sample(n))]
    label, sample = " ".join(table.labels[n] for n in found), table.sample(found[0])
    if not any(map(looks_like_stamp, sample)):
        return Times(found[:1], partial(_from_numbers, label, options.step_s))
    if hours := [
        n
        for n, name in enumerate(table.names)
        if name.lower() == "hour" and len(found) == 1 and not any(":" in cell for cell in sample)
    ]:
        return Times(
            found + hours[:1],
            lambda rows: parse_stamps(
                [f"{day} {hour}:00" for day, hour in rows], options.date_order, label
            ),
        )
    return Times(
        found, lambda rows: parse_stamps([" ".join(row) for row in rows], options.date_order, label)
    )


def _floats(cells: list[str]) -> Floats:
    return np.asarray(
        pd.to_numeric(
            [cell.replace(",", ".") if is_number(cell) else None for cell in cells], errors="coerce"
        ),
        float,
    )


def _from_calendar(parts: list[str], rows: list[list[str]]) -> Stamps:
    fields = {part: _floats([row[n] for row in rows]) for n, part in enumerate(parts)}
    notes = []
    if "year" not in fields:
        year = 2004 if np.any((fields["month"] == 2) & (fields["day"] == 29)) else 2001
        fields["year"] = year + np.cumsum(np.diff(fields["month"], prepend=0) == -11)
        notes.append(f"The file names no year, so {year} stands in.")
    days = pd.to_datetime(
        pd.DataFrame({part: fields[part] for part in ("year", "month", "day")}), errors="coerce"
    )
    seconds = (
        (days - pd.Timestamp(0)).dt.total_seconds()
        + 3600 * fields.get("hour", 0)
        + 60 * fields.get("minute", 0)
    )
    return Stamps(seconds.to_numpy(), False, notes)


def _from_numbers(label: str, step_s: float | None, rows: list[list[str]]) -> Stamps:
    values = _floats([row[0] for row in rows])
    low, high = (
        (np.nanmin(values), np.nanmax(values)) if np.isfinite(values).any() else (np.nan, np.nan)
    )
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= low / per_second <= high / per_second < 5e9:
            return Stamps(values / per_second, True, ["The times are read as Unix time."])
    for pattern, seconds in _ELAPSED.items():
        if (
            re.search(rf"(?<![a-z])({pattern})(?![a-z:/])", label.lower())
            and max(-low, high) * seconds < 5e9
        ):
            return Stamps(values * seconds, True, [])
    if 20_000 < low <= high < 70_000:
        return Stamps(
            np.round((values - _SPREADSHEET_DAY_OF_1970) * DAY_S),
            False,
            ["The times are read as a spreadsheet's day numbers."],
        )
    if step_s and low < high and (high - low) * step_s < 5e9:
        return Stamps((values - low) / np.nanmedian(np.abs(np.diff(values))) * step_s, True, [])
    raise InputError(
        f"cannot read column {label!r} as times, such as {rows[0][0]!r:.40}: give --time-column, "
        "or --step-s if it counts steps"
    )
