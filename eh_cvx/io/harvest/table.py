"""Finding the table in a text file: its separator, its header and its first row of data."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from eh_cvx.io.harvest.numbers import is_number
from eh_cvx.io.harvest.stamps import looks_like_stamp
from eh_cvx.io.harvest.units import is_unit_cell, mentions_unit
from eh_cvx.model.errors import InputError

MAX_ROWS, MAX_COLUMNS = 6_000_000, 2_000
_HEAD_ROWS = 400
_EPW_LABELS = (
    "Year",
    "Month",
    "Day",
    "Hour",
    *[""] * 9,
    "GHI (Wh/m2)",
    "DNI (Wh/m2)",
    "DHI (Wh/m2)",
)
_ROLES = {"", "analog", "counter", "status", "avg", "smp", "tot", "min", "max"}

Row = tuple[int, list[str]]


class Table(NamedTuple):
    """A text and its layout. `names` are bare, and `labels` add what a row of units says."""

    lines: list[str]
    separator: str
    names: list[str]
    labels: list[str]
    head: list[Row]

    def extract(self, columns: list[int]) -> tuple[list[int], list[list[str]]]:
        """Line numbers, and the cells of some columns, from the first row of data on."""
        named = max((n + 1 for n, name in enumerate(self.names) if name), default=0)
        watch = (
            self.separator == "," and named > max(columns) and tuple(self.names[:16]) != _EPW_LABELS
        )
        lines, rows = [], []
        for line, cells in _split(self.lines, self.separator, self.head[0][0] - 1):
            if watch and len(cells) > named and cells[named].isdecimal():
                raise InputError(
                    f"line {line} has more cells than the header, perhaps from a decimal comma: "
                    "save the file with semicolons"
                )
            lines.append(line)
            rows.append([cells[n] if n < len(cells) else "" for n in columns])
        return lines, rows

    def sample(self, column: int) -> list[str]:
        """The first cells of a column."""
        return [cells[column] for _, cells in self.head if column < len(cells) and cells[column]]


def find_table(text: str, separator: str | None) -> Table:
    """Locate the table among titles, metadata and footers."""
    if (count := text.count("\n")) > MAX_ROWS:
        raise InputError(
            f"{count:,} lines are above the limit of {MAX_ROWS:,}: cut or resample the record"
        )
    if text.lstrip()[:1] in ("{", "<") or text.lstrip()[:2] in ("[[", "[{", "[\n"):
        raise InputError("this is JSON or markup, not a table: export the record as CSV")
    lines = text.split("\n")
    separator = _separator(lines, separator)
    top = list(islice(_split(lines, separator, 0), _HEAD_ROWS))
    is_data = [_is_data(cells) for _, cells in top]
    start = _first_row(top, is_data)
    if start is None:
        raise InputError(
            "found no two rows of times and values in a row: check the file, or give --separator"
        )
    head = [row for row, data in zip(top[start:], is_data[start:], strict=True) if data]
    width = max(len(cells) for _, cells in head)
    if top[0][1][0].upper() == "LOCATION" or any(
        cells[0].upper() == "DATA PERIODS" for _, cells in top[:start]
    ):
        labels = [*_EPW_LABELS, *[""] * width][:width]
        return Table(lines, separator, labels, labels, head)
    names, labels = _header([cells for _, cells in top[:start]], head, width)
    preamble = lines[: head[0][0] - 1]
    return Table(lines, separator, names, [_explained(label, preamble) for label in labels], head)


def _explained(label: str, preamble: list[str]) -> str:
    """A bare column name, with the unit that a line such as "NAME  text (unit)" above gives it."""
    if len(label) > 3 and not mentions_unit(label):
        for line in preamble:
            if found := re.fullmatch(rf"\W*{re.escape(label)}[: ] [^,;]*(\([^()]*\))\W*", line):
                return f"{label} {found[1]}"
    return label


def _separator(lines: list[str], given: str | None) -> str:
    if declared := re.match(r'\s*"?sep=(.)', lines[0], re.IGNORECASE):
        lines[0] = ""
    if given is not None:
        given = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(given) != 1:
            raise InputError(f"separator is {given!r}: give one character, 'tab' or 'space'")
        return given
    numeric = (line[:20_000] for line in islice(lines, 3000) if re.search(r"\d", line))
    sample = [re.sub(r'"[^"]*"', "", line) for line in numeric]
    for mark in "\t;|,":
        if sum(mark in line for line in sample) > 0.6 * len(sample):
            return mark
    return declared[1] if declared else " "


def _split(lines: list[str], separator: str, first: int) -> Iterator[Row]:
    """The rows that are not blank. A stray quote never swallows the lines after it."""
    for number, line in enumerate(islice(lines, first, None), first + 1):
        if (
            line.count(separator) > MAX_COLUMNS * (50 if separator == " " else 1)
            or len(line) > 130_000
        ):
            raise InputError(
                f"line {number} is above the limit of {MAX_COLUMNS:,} columns or 130,000 characters"
            )
        if separator == " " and '"' not in line:
            cells = line.split()
        elif '"' in line:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        else:
            cells = line.split(separator)
        cells = [cell.strip(" \t\xa0\ufeff\u200b'") for cell in cells]
        if any(cells):
            yield number, cells


def _first_row(top: list[Row], is_data: list[bool]) -> int | None:
    """Where the data begin. A short table of metadata, such as PVGIS's months, may come first."""
    starts = [
        n
        for n in range(len(top) - 1)
        if is_data[n] and is_data[n + 1] and not (n and is_data[n - 1])
    ]
    dated = [n for n in starts if any(map(looks_like_stamp, top[n][1]))]
    if not dated or dated[0] > starts[0] + 50:
        return starts[0] if starts else None
    start = dated[0]
    while (
        start >= 2
        and len(top[start - 2][1]) == len(top[start][1]) > len(top[start - 1][1])
        and is_data[start - 2]
    ):
        start -= 2  # a row of data, cut off by a stray line
    return start


def _is_data(cells: list[str]) -> bool:
    first = next(cell for cell in cells if cell)
    if is_number(first) or looks_like_stamp(first):
        return len(cells) > 1
    return any(map(looks_like_stamp, cells)) and any(map(is_number, cells))


def _header(above: list[list[str]], head: list[Row], width: int) -> tuple[list[str], list[str]]:
    """The nearest row of distinct names, and its labels with any row of units below it."""
    filled = Counter(sum(map(bool, cells)) for _, cells in head).most_common(1)[0][0]
    units, names = [""] * width, None
    for cells in reversed(above[-8:]):
        texts = [cell for cell in cells if cell]
        if (
            len(texts) < filled / 3
            or len(cells) < 2
            or {cell.lower() for cell in cells[1:]} <= _ROLES
        ):
            continue
        if not any(units) and 2 * sum(map(is_unit_cell, texts)) >= len(texts):
            units = (cells + units)[:width]
        elif len(set(texts)) > len(texts) / 2:
            names = cells
            break
    names = [
        " ".join(name.lstrip("# ").split()) for name in ((names or units) + [""] * width)[:width]
    ]
    labels = [
        f"{name} {unit}".strip() if unit != name else name
        for name, unit in zip(names, units, strict=True)
    ]
    return names, labels
