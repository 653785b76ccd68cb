"""A column of numbers, whichever marks it uses for decimals and thousands."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from eh_cvx.io.reader.units import find_rate, find_unit, is_unit
from eh_cvx.io.record_options import unclear
from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats

PADDING = " \t\xa0\ufeff\u200b'"
_NUMBER = re.compile(r"[-+]?(?!\d+\.\d\d?\.\d)(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?")
_WITH_UNIT = re.compile(
    r"(?P<open>\(?)(?P<sign>[-+]?)(?P<before>[A-Z]{0,2}[€$£¥₹]|[A-Z]{3}|kr|Rs|)(?P<inner>\(?)"
    r"(?P<number>[-+]?[\d.,]*\d)\)?(?P<after>(?:[^\d\s:.,+()-][^\d:()]{0,12}2?)?)\)?"
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_ABSENT = re.compile(
    r"|[-–—?*.]+|#?n[/.]?a\.?n?|nan\w*|null|none|nil|missing|unknown|unavailable|nodata|#[\w/]+[!?]?|[-+]?inf",
    re.IGNORECASE,
)
_NOISE = str.maketrans({"−": "-"} | dict.fromkeys(" '’\"="))


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell.strip(PADDING)).translate(_NOISE)


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some spelling."""
    return bool(_NUMBER.fullmatch(_tidy(cell)))


def is_value(cell: str, key: str) -> bool:
    """Whether a cell is a number, perhaps with a unit of a field, or a mark for a missing one."""
    text, unit = _without_unit(_tidy(cell))
    return bool(_ABSENT.fullmatch(text) or (is_number(text) and (not unit or is_unit(unit, key))))


def strange_unit(cells: Sequence[str]) -> str:
    """A word that we do not know after all the numbers in a column, as in "12 snt"."""
    spaced = all(re.search(r"\d[.,]\d|\d\s", cell) for cell in cells)
    units = {_without_unit(_tidy(cell))[1] for cell in cells}
    return next(iter(units)) if spaced and len(units) == 1 and not is_unit(*units) else ""


class Numbers:
    """Reads a column part by part. `nearby` cells of other columns help to tell the decimal mark.

    If the cells carry units of the field `key`, the values are in `unit`, the first of them.
    """

    def __init__(
        self, decimal: str | None, separator: str, nearby: Sequence[str] = (), key: str = ""
    ) -> None:
        self.decimal, self.separator, self.key = decimal, separator, key
        self.nearby = [_tidy(cell) for cell in nearby if is_number(cell)]
        self.unit = self.strange = ""

    def read(self, column: pd.Series, strict: bool = True) -> Floats:
        """The values of cells that are indexed by line, with NaN for missing ones.

        Other text is an error if `strict`, and else missing too.
        """
        codes, distinct = pd.factorize(column.to_numpy())
        if self.decimal is None and re.search("[.,]", "".join(distinct)):
            texts = [_without_unit(_tidy(cell))[0] for cell in distinct]
            numbers = [text for text in texts if _NUMBER.fullmatch(text)]
            self.decimal = _decimal_mark(numbers, self.separator, self.nearby)
        values, decimal = np.empty(len(distinct)), self.decimal or "."
        group = "," if decimal == "." else "."
        with suppress(ValueError):  # the usual case, at once
            if decimal == ".":
                return np.asarray(distinct.astype(float)[codes])
        for n, cell in enumerate(distinct):
            try:
                values[n] = float(cell.replace(group, "?").replace(decimal, "."))
            except ValueError:
                if (value := self._spelt_out(cell, decimal, group)) is None and strict:
                    raise InputError(
                        f"line {column.index[np.argmax(codes == n)]}: {cell!r:.40} is not a number "
                        f"with {decimal!r} as its decimal mark: correct it, or give --decimal or "
                        "--column"
                    ) from None
                values[n] = np.nan if value is None else value
        return np.asarray(values[codes])

    def _spelt_out(self, cell: str, decimal: str, group: str) -> float | None:
        text, symbol = _without_unit(_tidy(cell))
        whole, _, fraction = text.partition(decimal)
        grouped = re.fullmatch(rf"[-+]?\d{{1,3}}(\{group}\d{{2,3}})*\{group}\d{{3}}", whole)
        if not _NUMBER.fullmatch(text) or {*fraction} & {*".,"} or (group in whole and not grouped):
            return np.nan if _ABSENT.fullmatch(text) else None
        value = float(text.replace(group, "").replace(decimal, "."))
        if not symbol:
            return value
        if symbol != self.strange and not (self.key and is_unit(symbol, self.key)):
            return None
        self.unit = self.unit or symbol
        return value if symbol == self.unit else value * self._in_first_unit(symbol)

    def _in_first_unit(self, symbol: str) -> float:
        first, this = (
            find_rate(text) or (find_unit(text) if self.key == "harvest_record" else None)
            for text in (self.unit, symbol)
        )
        if not (first and this and first[2:] == this[2:] and not this.in_decibels):
            raise InputError(f"the cells mix the units {self.unit} and {symbol}: keep one")
        return this.scale / first.scale


def _without_unit(text: str) -> tuple[str, str]:
    """A number and the unit around it. Accountants put a negative sum of money in brackets."""
    found = _WITH_UNIT.fullmatch(text)
    if not found or not (unit := found["before"] + found["after"]) or _NUMBER.fullmatch(text):
        return text, ""
    return ("-" if found["open"] or found["inner"] else found["sign"]) + found["number"], unit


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


def _decimal_mark(numbers: Sequence[str], separator: str, nearby: Sequence[str]) -> str | None:
    marked = [text for text in numbers if "," in text or "." in text]
    if not marked:
        return None
    if found := _evidence(marked) or _evidence(nearby):
        return found
    mark = "," if "," in marked[0] else "."
    if mark == "." and separator != ";":
        return "."
    # Decimals would not all have three digits while whole numbers stand beside them.
    if len(marked) >= 20 and len(numbers) - len(marked) >= 5:
        return "." if mark == "," else ","
    raise unclear(f"in {marked[0]!r} the {mark!r} could mark decimals or thousands", decimal=".,")
