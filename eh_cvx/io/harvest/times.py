"""The three ways a table gives the time: stamps, calendar columns, or plain numbers."""

import re
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eh_cvx.io.harvest.columns import named_column
from eh_cvx.io.harvest.numbers import Numbers
from eh_cvx.io.harvest.stamps import DAY_S, Stamps, looks_like_stamp, parse_stamps, stand_in_years
from eh_cvx.io.harvest.table import Table
from eh_cvx.io.harvest.units import mentions_unit
from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats

_CALENDAR = {
    "year": "year|yr|jahr|ann[ée]e",
    "month": "month|mo|monat|mois",
    "day": "day|dy|tag|jour",
    "hour": "hour|hr|stunde|heure",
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


class Times(NamedTuple):
    """The columns that hold the time, and how to read their cells."""

    columns: list[int]
    parse: Callable[[Parts], Stamps]


def find_times(table: Table, options: RecordOptions) -> Times:
    """The table's time columns."""
    found, names = _stamp_columns(table), [name.lower() for name in table.names]
    numbers = Numbers(options.decimal, table.separator, [])
    calendar = {
        part: n
        for part, pattern in _CALENDAR.items()
        for n, name in enumerate(names)
        if re.fullmatch(rf"({pattern})( ?\(.*\))?", name)
    }
    if options.time_column is not None:
        given = named_column(options.time_column, table.names, table.labels, "time_column")
        found = found if given in found else [given]
    elif not found and {"month", "day"} <= calendar.keys():
        return Times(
            list(calendar.values()), lambda p: _from_calendar([*calendar], _floats(p, numbers))
        )
    elif not found:
        timely = r"time|date|zeit|epoch|unix|hour|^t\b|^t_"
        found = [n for n, name in enumerate(names) if re.search(timely, name)][:1]
        found = found or [next(n for n in range(len(names)) if table.sample(n))]
    label, sample = " ".join(table.labels[n] for n in found), table.sample(found[0])
    if not any(map(looks_like_stamp, sample)):
        return Times(
            found[:1], lambda p: _from_numbers(label, options.step_s, _floats(p, numbers)[0])
        )
    by_hour = "hour" in names and len(found) == 1 and ":" not in "".join(sample)

    def joined(part: pd.DataFrame) -> Any:
        cells = reduce(lambda left, right: left + " " + right, part.to_numpy().T)
        return cells + ":00" if by_hour else cells

    found += [names.index("hour")] if by_hour else []
    return Times(found, lambda parts: parse_stamps(map(joined, parts), options.date_order, label))


def _stamp_columns(table: Table) -> list[int]:
    """The first column of stamps, and after it one with the time of day if the first lacks it."""
    heads = {
        n: table.sample(n)[:20] for n, text in enumerate(table.labels) if not mentions_unit(text)
    }
    stamped = [
        n for n, cells in heads.items() if 2 * sum(map(looks_like_stamp, cells)) > len(cells)
    ]
    clocks = [n for n in stamped if re.match(r"\d{1,2}(:\d\d| ?[ap]m)", heads[n][0].lower())]
    days = [n for n in stamped if n not in clocks]
    return [n for n in days if ":" in "".join(heads[n])][:1] or days[:1] + clocks[:1]


def _floats(parts: Parts, numbers: Numbers) -> Floats:
    """The columns' numbers, as rows, with NaN for any other text."""
    return np.hstack([[numbers.read(cells, False) for _, cells in part.items()] for part in parts])


def _from_calendar(names: list[str], rows: Floats) -> Stamps:
    fields, notes = dict(zip(names, rows, strict=True)), list[str]()
    if "year" not in fields:
        leap = np.any((fields["month"] == 2) & (fields["day"] == 29))
        fields["year"] = stand_in_years(bool(leap), np.diff(fields["month"]) == -11, notes)
    codes, dates = pd.factorize(fields["year"] * 1e4 + fields["month"] * 100 + fields["day"])
    days = pd.to_datetime([f"{day:.0f}" for day in dates] + [""], format="%Y%m%d", errors="coerce")
    seconds = (days - pd.Timestamp(0)).total_seconds().to_numpy()[codes]
    return Stamps(
        seconds + 3600 * fields.get("hour", 0) + 60 * fields.get("minute", 0), False, notes
    )


def _from_numbers(label: str, step_s: float | None, values: Floats) -> Stamps:
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (np.nan, np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= low / per_second <= high / per_second < 5e9:
            return Stamps(values / per_second, True, ["The times are read as Unix time."])
    for pattern, seconds in _ELAPSED.items():
        named = re.search(rf"(?<![a-z])({pattern})(?![a-z:/])", label.lower())
        if named and max(-low, high) * seconds < 5e9:
            return Stamps(values * seconds, True, [])
    if 20_000 < low <= high < 70_000:
        seconds_s = np.round((values - _SPREADSHEET_DAY_OF_1970) * DAY_S)
        return Stamps(seconds_s, False, ["The times are read as a spreadsheet's day numbers."])
    if step_s and low < high and (counts := _counted_steps(known)) is not None:
        values[np.isfinite(values)] = (counts - counts.min()) * step_s
        if np.nanmax(values) < 5e9:
            return Stamps(values, True, [f"The times are read as steps of {step_s:g} s."])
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
