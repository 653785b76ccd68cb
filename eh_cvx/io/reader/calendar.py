"""The columns of whole numbers that make up a date and a time: year, month, day, hour and so on."""

import re

import numpy as np

from eh_cvx.io.reader.stamps import MONTHS, words_of
from eh_cvx.io.reader.table import Table
from eh_cvx.io.record_options import unclear

_LIMITS = {"month": 12, "day": 31, "day of year": 366, "hour": 24, "minute": 60, "second": 60}
_NAMES = {
    "year": "year|yr",
    "month": "month|mo",
    "day": "day|dy",
    "day of year": "doy|day of (the )?year|julian day",
    "hour": r"(.*\W)?(hour|hr|hh|he|stunde|heure|h?ora)(ending|beginning|\W.*)?",
    "minute": "minute|min|mn",
    "second": "second|ss",
    "part": r"(\w+ )?(interval|period|quarter)",
}
"""They decide what values cannot: in part of one day, or with the columns in an unusual order."""


def calendar_of(table: Table, columns: list[int], order: str | None) -> dict[str, int]:
    """Each part's column, among some that hold no stamps."""
    found = {
        part: n
        for part, pattern in _NAMES.items()
        for n in reversed(columns)
        if re.fullmatch(rf"({pattern})( ?\(.*\))?", words_of(table.names[n]))
    }
    numbers = {n: _whole_numbers(table, n) for n in columns}

    def fits(n: int, part: str) -> bool:
        least = part in ("month", "day", "day of year")
        return n in numbers and bool(np.all((least <= numbers[n]) & (numbers[n] <= _LIMITS[part])))

    def repeats(parts: dict[str, int]) -> bool:
        rows = np.array([numbers[n] for n in parts.values()])
        return bool(np.mean(~np.diff(rows).any(axis=0)) > 0.2)

    years = [n for n in columns if np.all(np.abs(numbers[n] - 2025) <= 75)]
    if {"month", "day"} <= found.keys() or "day of year" in found:
        date = {
            part: n for part, n in found.items() if part not in ("hour", "minute", "second", "part")
        }
    elif not years:
        return found
    elif fits((year := years[0]) + 1, "month") and fits(year + 2, "day"):
        date = {"year": year, "month": year + 1, "day": year + 2}
    elif fits(year - 2, "day") and fits(year - 1, "day"):
        moves = [
            np.count_nonzero(np.diff(numbers[n])) + 99 * (not fits(n, "month"))
            for n in (year - 2, year - 1)
        ]
        if not order and moves[0] == moves[1] and (numbers[year - 2] != numbers[year - 1]).any():
            raise unclear("the day or the month could come first", date_order=("dmy", "mdy"))
        is_day_first = order == "dmy" if order else bool(moves[0] >= moves[1])
        date = {"year": year, "month": year - 2 + is_day_first, "day": year - 1 - is_day_first}
    elif fits(year + 1, "day of year") and repeats({"": year + 1}) and np.ptp(numbers[year + 1]):
        date = {"year": year, "day of year": year + 1}
    else:
        return found
    found = {part: n for part, n in found.items() if n not in date.values()} | date
    for part in ("hour", "minute", "second"):  # each follows the last, while the rows need it
        n = found.get(part, max(date.values()) + 1)
        if part not in found and not (fits(n, part) and repeats(date) and "part" not in found):
            break
        found[part] = date[part] = n
    return found


def _whole_numbers(table: Table, column: int) -> np.ndarray:
    """In the first rows, with a month's name as its number, and −1 for all else."""
    months = {name: n for n, names in enumerate(MONTHS.split(), 1) for name in names.split("|")}
    cells = (row[column].lower() if column < len(row) else "" for _, row in table.head)
    whole = (
        int(float(c)) if re.fullmatch(r"\d{1,4}(\.0+)?", c) else months.get(c[:3], -1)
        for c in cells
    )
    return np.fromiter(whole, int)
