"""The three ways a table gives the time: stamps, calendar columns, or plain numbers."""

import re
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from eh_cvx.io.harvest.columns import named_column
from eh_cvx.io.harvest.numbers import Numbers
from eh_cvx.io.harvest.stamps import (
    Stamps,
    looks_like_stamp,
    marks_end,
    marks_start,
    parse_stamps,
    stand_in_years,
)
from eh_cvx.io.harvest.table import Table
from eh_cvx.io.harvest.units import mentions_unit
from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.errors import InputError
from eh_cvx.model.timing import DAY_S
from eh_cvx.model.values import Floats
from eh_cvx.model.zones import fixed_zone

_CALENDAR = {
    "year": "year|yr|jahr|ann[ée]e",
    "month": "month|mo|monat|mois",
    "day": "day|dy|tag|jour",
    "hour": "(hour|hr|stunde|heure)([ _]?(end|beginn)ing)?|he",
    "minute": "minute|min|mn",
}
_ELAPSED = {
    "ms": 1e-3,
    "s(ec|econd)?s?": 1,
    "min(ute)?s?": 60,
    "h|h(ou)?rs?": 3600,
    "d|days?": DAY_S,
}
_SPREADSHEET_DAY_OF_1970 = 25_569

Parts = Iterator[pd.DataFrame]


def read_times(table: Table, options: RecordOptions, notes: list[str]) -> tuple[list[int], Stamps]:
    """The table's time columns, and their stamps."""
    found, names = next(iter(stamp_columns(table)), []), [name.lower() for name in table.names]
    numbers = Numbers(options.decimal, table.separator, [])
    calendar = {
        part: n
        for part, pattern in _CALENDAR.items()
        for n, name in enumerate(names)
        if re.fullmatch(rf"({pattern})( ?\(.*\))?", name)
    }
    if options.time_column is not None:
        given = named_column(options.time_column, table.names, table.labels, "time_column")
        found = next((each for each in stamp_columns(table) if given in each), [given])
    elif not found and {"month", "day"} <= calendar.keys():
        found = list(calendar.values())
        fields = dict(zip(calendar, _floats(table.parts(found), numbers), strict=True))
        return found, Stamps(_from_calendar(fields, notes), label=table.label(found))
    elif not found:
        timely = r"time|date|zeit|epoch|unix|hour|^t\b|^t_"
        found = [n for n, name in enumerate(names) if re.search(timely, name)][:1]
        found = found or [next(n for n in range(len(names)) if table.sample(n))]
    if not any(map(looks_like_stamp, sample := table.sample(found[0]))):
        values = _floats(table.parts(found), numbers)[0]
        return found, _from_numbers(table.label(found), options.step_s, values, notes)
    by_hour = "hour" in calendar and len(found) == 1 and ":" not in "".join(sample)
    found += [calendar["hour"]] if by_hour else []
    cells = (joined(part) + ":00" if by_hour else joined(part) for part in table.parts(found))
    return found, parse_stamps(cells, options.date_order, table.label(found), notes)


def joined(part: pd.DataFrame) -> Any:
    """The cells of each row as one text."""
    return reduce(lambda left, right: left + " " + right, part.to_numpy().T)


def stamp_columns(table: Table) -> list[list[int]]:
    """The times that each row gives, as stamps or as a date and a time of day. A start is first."""
    heads = {
        n: table.sample(n)[:20] for n, text in enumerate(table.labels) if not mentions_unit(text)
    }
    stamped = [
        n for n, cells in heads.items() if 2 * sum(map(looks_like_stamp, cells)) > len(cells)
    ]
    clocks = [n for n in stamped if re.match(r"\d{1,2}(:\d\d| ?[ap]m)", heads[n][0].lower())]
    days = [n for n in stamped if n not in clocks]
    found = [[n] for n in days if ":" in "".join(heads[n])]
    found = found or [[*days[: k + 1][-1:], n] for k, n in enumerate(clocks)] or [[n] for n in days]
    if found and marks_end(table.label(found[0])):
        found.sort(key=lambda columns: not marks_start(table.label(columns)))
    return found


def _floats(parts: Parts, numbers: Numbers) -> Floats:
    """The columns' numbers, as rows, with NaN for any other text."""
    return np.hstack([[numbers.read(cells, False) for _, cells in part.items()] for part in parts])


def _from_calendar(fields: dict[str, Floats], notes: list[str]) -> Any:
    if "year" not in fields:
        leap = np.any((fields["month"] == 2) & (fields["day"] == 29))
        fields["year"] = stand_in_years(bool(leap), np.diff(fields["month"]) == -11, notes)
    codes, dates = pd.factorize(fields["year"] * 1e4 + fields["month"] * 100 + fields["day"])
    days = pd.to_datetime([f"{day:.0f}" for day in dates] + [""], format="%Y%m%d", errors="coerce")
    seconds = (days - pd.Timestamp(0)).total_seconds().to_numpy()[codes]
    return seconds + 3600 * fields.get("hour", 0) + 60 * fields.get("minute", 0)


def _from_numbers(label: str, step_s: float | None, values: Floats, notes: list[str]) -> Stamps:
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (np.nan, np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= low / per_second <= high / per_second < 5e9:
            notes.append("The times are read as Unix time.")
            return Stamps(values / per_second, fixed_zone(0), label=label)
    for pattern, seconds in _ELAPSED.items():
        named = re.search(rf"(?<![a-z])({pattern})(?![a-z:/])", label.lower())
        if named and max(-low, high) * seconds < 5e9:
            return Stamps(values * seconds, None, "elapsed", label)
    if 20_000 < low <= high < 70_000:
        notes.append("The times are read as a spreadsheet's day numbers.")
        return Stamps(np.round((values - _SPREADSHEET_DAY_OF_1970) * DAY_S), label=label)
    if step_s and low < high and (counts := _counted_steps(known)) is not None:
        values[np.isfinite(values)] = (counts - counts.min()) * step_s
        if np.nanmax(values) < 5e9:
            notes.append(f"The times are read as steps of {step_s:g} s.")
            return Stamps(values, None, "elapsed")
    fix = "it does not count even steps: give --time-column" if step_s else "give --time-column, or"
    fix += " --step-s if it counts steps" * (not step_s)
    raise InputError(f"cannot read column {label!r} as times, from {low:g} to {high:g}: {fix}")


def _counted_steps(values: Floats) -> Floats | None:
    """Whole steps from the first row, unless the numbers are uneven, wrap, or are HHMM."""
    moves = np.diff(values)
    usual = np.quantile(np.abs(moves[moves != 0]), 0.5, method="lower")
    steps = moves / np.abs(moves[np.abs(np.abs(moves) / usual - 1) < 0.3]).mean()
    clock = np.all(values % 100 < 60) and np.any(np.abs(moves) == usual + 40)
    if clock or steps.min() < 0 < steps.max() or np.abs(steps - steps.round()).max() > 0.25:
        return None
    return np.append(0.0, np.cumsum(steps.round()))
