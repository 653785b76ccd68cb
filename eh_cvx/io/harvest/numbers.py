"""A column of numbers, whichever marks it uses for decimals and thousands."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats

_NUMBER = re.compile(r"[-+]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?")
_WITH_UNIT = re.compile(r"(.*\d)((?:[kKMmG]?[Ww][Hh]?|[kM]?J)(?:/m\^?2)?)")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_ABSENT = re.compile(
    r"|[-–—?*.]+|#?n[/.]?a\.?n?|nan\w*|null|none|nil|missing|unknown|unavailable|nodata|#[\w/]+[!?]?|[-+]?inf",
    re.IGNORECASE,
)
_NOISE = str.maketrans({"−": "-"} | dict.fromkeys(" '’\"="))


def _tidy(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).translate(_NOISE)


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some spelling."""
    return bool(_NUMBER.fullmatch(_tidy(cell)))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, perhaps with a unit, or a mark for a missing one."""
    return is_number(cell) or bool(
        _ABSENT.fullmatch(_tidy(cell)) or _WITH_UNIT.fullmatch(_tidy(cell))
    )


def parse_numbers(
    cells: Sequence[str],
    lines: Sequence[int],
    decimal: str | None,
    separator: str,
    nearby: Sequence[str],
) -> tuple[Floats, dict[str, str]]:
    """The values, with NaN for missing ones, and the units that cells carry, by cell.

    `nearby` cells of other columns help to tell the decimal mark.
    """
    tidy = {cell: _tidy(cell) for cell in set(cells)}
    units = {}
    for cell, text in tidy.items():
        if found := _WITH_UNIT.fullmatch(text):
            tidy[cell], units[cell] = found.groups()
    numbers = [text for text in tidy.values() if _NUMBER.fullmatch(text)]
    decimal = decimal or _decimal_mark(
        numbers, separator, [_tidy(cell) for cell in nearby if is_number(cell)]
    )
    group = "," if decimal == "." else "."
    values = {}
    for cell, text in tidy.items():
        whole = text.partition(decimal)[0]
        valid = (
            _NUMBER.fullmatch(text) and text.count(decimal) < 2 and group not in text[len(whole) :]
        )
        if valid and (
            group not in whole
            or re.fullmatch(rf"[-+]?\d{{1,3}}(\{group}\d{{2,3}})*\{group}\d{{3}}", whole)
        ):
            values[cell] = float(text.replace(group, "").replace(decimal, "."))
        elif _ABSENT.fullmatch(text):
            values[cell] = np.nan
    for cell, line in zip(cells, lines, strict=True) if len(values) < len(tidy) else ():
        if cell not in values:
            raise InputError(
                f"line {line}: {cell!r:.40} is not a number with {decimal!r} as its decimal mark: "
                "correct it, or give --decimal or --column"
            )
    return np.array([values[cell] for cell in cells]), units


def _evidence(numbers: Sequence[str]) -> str | None:
    """The decimal mark that most of the telling numbers use."""
    votes = {".": 0, ",": 0}
    for text in numbers:
        mark, other = (".", ",") if text.rfind(".") > text.rfind(",") else (",", ".")
        if text.count(mark) > 1:
            votes[other] += bool(_GROUPED[mark].fullmatch(text))
        elif mark in text and not _GROUPED[mark].fullmatch(text):
            votes[mark] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def _decimal_mark(numbers: Sequence[str], separator: str, nearby: Sequence[str]) -> str:
    marked = [text for text in numbers if "," in text or "." in text]
    if not marked:
        return "."
    if found := _evidence(marked) or _evidence(nearby):
        return found
    mark = "," if "," in marked[0] else "."
    if mark == "." and separator != ";":
        return "."
    # Decimals would not all have three digits while whole numbers stand beside them.
    if len(marked) >= 20 and len(numbers) - len(marked) >= 5:
        return "." if mark == "," else ","
    raise InputError(
        f"in {marked[0]!r} the {mark!r} could mark decimals or thousands: give --decimal . or "
        "--decimal ,"
    )
