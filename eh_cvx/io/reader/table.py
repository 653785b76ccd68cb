"""Finding the table in a text: its separator, its header and its first row. pandas splits it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from io import BytesIO
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eh_cvx.io.reader.numbers import PADDING, is_number, is_value
from eh_cvx.io.reader.stamps import HOUR_RANGE, MONTHS, looks_like_stamp
from eh_cvx.io.reader.units import UNITS, is_unit_cell
from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.errors import InputError

MAX_ROWS, MAX_COLUMNS = 6_000_000, 2_000
_HEAD_ROWS, _PART_ROWS = 400, 200_000
_ROLES = {"", "analog", "counter", "status", "avg", "smp", "tot", "min", "max"}
_ZONES = (  # the hours from UTC in the headers of EPW, TMY3 and the NSRDB; PVGIS and CAMS use UTC
    r"LOCATION(?:,[^,\n]*){7},([-+\d.]+),|\d+,[^\n]*?,\w\w,([-+\d.]+),.*\nDate \(MM"
    r"|Source,Location ID,.*\n(?:[^,\n]*,){7}([-+\d.]+),|(?:.*\n){,20}time,.*\n\d{8}:\d{4},"
    r"|(?:#.*\n)*# Observation period;"
)

Row = tuple[int, list[str]]


class Table(NamedTuple):
    """A text and its layout. `names` are bare, and `labels` add a row of units."""

    body: bytes  # a row of column numbers, then the lines from the first row of data on
    separator: str
    names: list[str]
    labels: list[str]
    head: list[Row]
    first_line: int
    offset_s: float | None  # of the stamps from UTC, where the format fixes it
    late_s: float  # by how much the format's stamps are late
    remarks: list[str]  # the titles, comments and metadata
    notes: list[str]
    form: str  # what it was taken for

    def parts(self, columns: list[int], **options: Any) -> Iterator[pd.DataFrame]:
        """Some columns as text, by line number, in parts that keep the memory small."""
        sep = r"\s+" if self.separator == " " else self.separator
        options = {"dtype": object, "chunksize": _PART_ROWS, "skip_blank_lines": False} | options
        options |= {"na_filter": False, "index_col": False, "skipinitialspace": True}
        try:
            for part in pd.read_csv(BytesIO(self.body), sep=sep, usecols=columns, **options):
                yield part[list(map(str, columns))].set_axis(part.index + self.first_line)
        except pd.errors.ParserError as error:
            raise InputError(f"the rows cannot be split ({error}): check the quotes") from None

    def checked_parts(self, columns: list[int], lines: Any, last: int) -> Iterator[pd.DataFrame]:
        """`parts` on some lines. Digits beyond the header show that a comma has split a number."""
        beyond = max((n + 1 for n, name in enumerate(self.names) if name), default=0)
        watched = [beyond] if self.separator == "," and beyond > last else []
        for part in self.parts(columns + watched):
            part = part.loc[lines[slice(*lines.searchsorted([part.index[0], part.index[-1] + 1]))]]
            for line, cell in part.iloc[:, -1].drop_duplicates().items() if watched else ():
                if cell.strip().isdecimal():
                    cause = f"line {line} has more cells than the header"
                    raise InputError(f"{cause}, perhaps from a decimal comma: save with semicolons")
            yield part.iloc[:, : len(columns)]

    def whole(self, columns: list[int], dtype: Any = object) -> pd.DataFrame:
        """Some columns as text, by line number."""
        return next(self.parts(columns, dtype=dtype, chunksize=MAX_ROWS + 1))

    def lines(self, numbers: Iterable[int]) -> list[str]:
        """Some lines of the body, by number."""
        wanted = {number - self.first_line + 1 for number in numbers}
        lines = enumerate(islice(BytesIO(self.body), max(wanted, default=-1) + 1))
        return [line.decode().strip() for n, line in lines if n in wanted]

    def has_digits(self, column: int) -> bool:
        """Whether any cell of a column holds a digit."""
        return any(re.search(r"\d", "".join(part.iloc[:, 0])) for part in self.parts([column]))

    def shown(self) -> list[str]:
        """The numbered header and the first rows, as they were split."""
        header = [f"{n}: {label}".strip(": ") for n, label in enumerate(self.labels, 1)]
        return [" | ".join(cells) for cells in (header, *(cells for _, cells in self.head[:3]))]

    def label(self, columns: list[int]) -> str:
        """The labels of some columns, as one."""
        return " ".join(self.labels[n] for n in columns)

    def sample(self, column: int) -> list[str]:
        """The first cells of a column."""
        return [cells[column] for _, cells in self.head if column < len(cells) and cells[column]]


def find_table(text: str, separator: str | None, given: RecordOptions | None = None) -> Table:
    """Locate the table among titles, metadata and footers.

    Options that are `given` and say all also say which rows are data.
    """
    if (count := text.count("\n")) > MAX_ROWS:
        raise InputError(f"{count:,} lines are above the limit of {MAX_ROWS:,}: cut the record")
    if re.match(r"\s*(<|\[[\[{\n])", text):
        raise InputError("this is JSON or markup, not a table: export the record as CSV")
    separator = separator_of(text[:2_000_000].split("\n", 3000)[:3000], separator)
    data = _one_line_per_row(re.sub(r'(?i)\A\s*?"?sep=.*', "", text).encode(), separator)
    lines = [line.decode().rstrip("\n") for line in islice(BytesIO(data), 10 * _HEAD_ROWS)]
    top = _top(lines, separator)
    is_data = [_is_data(cells) for _, cells in top]
    # One bare column.
    if sum(len(cells) == 1 and _is_amount(cells[0]) for _, cells in top) > max(sum(is_data), 1):
        separator, top = "\t", _top(lines, "\t")
        is_data = [any(is_value(cells[0], key) for key in UNITS) for _, cells in top]
    if top and top[0][1] == ["", *map(str, range(len(top[0][1]) - 1))]:
        is_data[0] = False  # the header that pandas gives to columns without names
    if given is not None and given.say_all:
        is_data = _has_columns(top, given) or is_data
    else:
        _refuse_times_across(top)
    start = _first_row(top, is_data)
    head = [row for row, found in zip(top[start:], is_data[start:], strict=True) if found]
    width, above, notes = max(len(cells) for _, cells in head), lines[: head[0][0] - 1], list[str]()
    zone = re.match(_ZONES, text[:20_000])
    offset_s, late_s = 3600 * float(next(filter(None, zone.groups()), 0)) if zone else None, 0.0
    form = f"a table with {'blanks' if separator == ' ' else repr(separator)} between its cells"
    is_epw = re.search(r"(?im)\A\W*LOCATION[,;\t]|^\W*DATA PERIODS\W", "\n".join(above))
    if is_epw and width > 15 and all(re.fullmatch(r"\d{4}", cells[0]) for _, cells in head):
        names = labels = _epw_names(head, width, notes)
        form = "an EPW file"
        late_s, remarks = 3600.0, []  # its hours count from 1
    else:
        names, labels, row = _header([cells for _, cells in top[:start]], head, width)
        remarks = [lines[line - 1] for n, (line, _) in enumerate(top[:start]) if n != row]
        if zone and zone[2]:  # TMY3 defines its stamps so
            labels[0] += " ending"
    numbers = separator.join(map(str, range(width + 1))) + "\n"
    body = numbers.encode() + memoryview(data)[sum(len(line.encode()) + 1 for line in above) :]
    layout = body, separator, names, labels, head, head[0][0]
    return Table(*layout, offset_s, late_s, remarks, notes, form)


def _has_columns(top: list[Row], given: RecordOptions) -> list[bool]:
    """By row, whether the given columns hold a time and a value. Empty if none does."""
    places, after = list[int](), -1
    for wanted in (str(given.time_column).split(",")[0], str(given.column)):
        named = [(n, k) for n, (_, row) in enumerate(top) for k, c in enumerate(row) if c == wanted]
        n, k = (-1, int(wanted) - 1) if wanted.isdecimal() else [*named, (len(top), 0)][0]
        places, after = [*places, k], max(after, n)
    cells = ([row[k] if 0 <= k < len(row) else "?x" for k in places] for _, row in top)
    found = [
        n > after
        and (is_number(time) or looks_like_stamp(time))
        and any(is_value(value, k) for k in UNITS)
        for n, (time, value) in enumerate(cells)
    ]
    return found if sum(found) > 1 else []


def _top(lines: list[str], separator: str) -> list[Row]:
    rows = ((n, split(line, separator)) for n, line in enumerate(lines, 1))
    return list(islice((row for row in rows if any(row[1])), _HEAD_ROWS))


def _refuse_times_across(top: list[Row]) -> None:
    """A row of months, of times, or of the numbers of a day's hours where no row has a time."""
    month = re.compile(rf"(?i)({MONTHS.replace(' ', '|')})[a-z]*\.?")
    has_clock = any(":" in cell for _, cells in top[-3:] for cell in cells[:3])
    for _, cells in top[:50]:
        times = sum(bool(month.fullmatch(cell)) or looks_like_stamp(cell) for cell in cells)
        counts = "," + ",".join(re.sub(r"\D*0?(\d+).*", r"\1", cell) for cell in cells)
        hours = "," + ",".join(map(str, range(4, 24)))
        if times >= 10 or (hours in counts and not has_clock):
            cause = "the months, days or hours run across the columns"
            raise InputError(f"{cause}: give one row for each time, as an hourly export has")


def _epw_names(head: list[Row], width: int, notes: list[str]) -> list[str]:
    """An EPW file has no names. Its minutes count only if an hour has several rows."""
    hourly = len({tuple(cells[:4]) for _, cells in head}) > 0.6 * len(head)
    if not hourly:
        notes.append("The EPW file has several rows an hour. Each is read as a mean, in W/m².")
    time = ["Year", "Month", "Day", "Hour", "" if hourly else "Minute"]
    light = [f"{name} (W{'h' * hourly}/m2)" for name in ("GHI", "DNI", "DHI")]
    return time + [""] * 8 + light + [f"field {n + 1}" for n in range(16, width)]


def separator_of(lines: list[str], given: str | None) -> str:
    """The mark that most lines with a digit have. A space stands for any run of blanks."""
    if given is not None:
        given = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(given.encode()) != 1:
            raise InputError(f"separator is {given!r}: give one ASCII character, 'tab' or 'space'")
        return given
    sample = re.sub(r'"[^"\n]*"', '""', "\n".join(lines)).split("\n")
    sample = [bare for bare, line in zip(sample, lines, strict=True) if re.search(r"\d", line)]
    for mark in "\t;|,":
        if sum(mark in line for line in sample) > 0.6 * len(sample):
            return mark
    return declared[1] if (declared := re.match(r'(?i)\s*"?sep=(.)', lines[0])) else " "


def _one_line_per_row(data: bytes, separator: str) -> bytes:
    """Move line breaks from quoted cells to after their row. A stray quote ends with its line."""
    if b'"' not in data:
        return data
    characters = np.frombuffer(data, np.uint8)
    odd = np.bitwise_xor.reduceat(characters == 34, np.append(0, np.flatnonzero(characters == 10)))
    opened = np.flatnonzero(odd).tolist()
    lines = data.split(b"\n") if opened else [data]
    while opened:
        last = opened.pop()
        first = opened[-1] if opened else last
        rows = [
            split(line.decode().replace('"', ""), separator) for line in lines[first : last + 1]
        ]
        if 0 < last - first < 50 and sum(any(row) and _is_data(row) for row in rows) < 2:
            joined = b" ".join(lines[opened.pop() : last + 1])
            lines[first : last + 1] = [joined] + [b""] * (last - first)
        else:
            lines[last] += b'"'
    return b"\n".join(lines)


def split(line: str, separator: str, is_limited: bool = True) -> list[str]:
    """A line's cells."""
    most = MAX_COLUMNS * (50 if separator == " " else 1)
    if is_limited and (line.count(separator) > most or len(line) > 130_000):
        raise InputError(f"a line is above the limit of {MAX_COLUMNS:,} columns: cut the record")
    line = " ".join(line.split()) if separator == " " else line
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip(PADDING) for cell in cells]


def _first_row(top: list[Row], is_data: list[bool]) -> int:
    """Where the data begin. A short table of metadata, such as PVGIS's months, may come first."""
    pairs = [n for n in range(len(top) - 1) if is_data[n] and is_data[n + 1]]
    lone = [len(top) - 1] if top and _count_stamps(top[-1][1]) > 1 else []  # a log of one cut
    if not (starts := [n for n in pairs if not (n and is_data[n - 1])] or lone):
        line, cells = top[len(top) // 2] if top else (1, [""])
        hint = ": correct it, or give --separator" * (not any(map(_is_amount, cells[1:])))
        raise InputError(
            f"found no two rows of times and values. On line {line}, {cells[0]!r:.60} is no time, "
            "such as 2023-05-15 18:00, or has no number beside it" + hint
        )
    dated = [n for n in starts if any(map(looks_like_stamp, top[n][1]))]
    if not dated or dated[0] > starts[0] + 50:
        return starts[0]
    n, widths = dated[0], [len(cells) for _, cells in top]
    while n >= 2 and widths[n - 2] == widths[n] > widths[n - 1] and is_data[n - 2]:
        n -= 2  # a row of data, cut off by a stray line
    return n


def _is_data(cells: list[str]) -> bool:
    first = next(cell for cell in cells if cell)
    if is_number(first) or looks_like_stamp(first):
        return len(cells) > 1
    times = _count_stamps(cells) + any(map(HOUR_RANGE.fullmatch, cells[:3]))
    return times > (0 if any(map(_is_amount, cells)) else 1)


def _is_amount(cell: str) -> bool:
    return bool(re.search(r"\d", cell)) and any(is_value(cell, key) for key in UNITS)


def _count_stamps(cells: list[str]) -> int:
    return sum(map(looks_like_stamp, cells))


def _header(
    above: list[list[str]], head: list[Row], width: int
) -> tuple[list[str], list[str], int]:
    """The nearest row of distinct names, its labels with any row of units below, and its place."""
    filled = Counter(sum(map(bool, cells)) for _, cells in head).most_common(1)[0][0]
    units, names, row = [""] * width, None, -1
    for n, cells in reversed(list(enumerate(above))[-8:]):
        texts = [cell for cell in cells if cell]
        roles = {cell.lower() for cell in cells[1:]} <= _ROLES and width > 1
        if len(texts) < filled / 3 or roles:
            continue
        if not any(units) and 2 * sum(map(is_unit_cell, texts)) >= len(texts):
            units, row = (cells + units)[:width], n
        elif len(set(texts)) > len(texts) / 2:
            names, row = cells, n
            break
    names = ((names or units) + [""] * width)[:width]
    names = [" ".join(name.lstrip("# ").split()) for name in names]
    pairs = zip(names, units, strict=True)
    labels = [f"{name} {unit}".strip() if unit != name else name for name, unit in pairs]
    return names, labels, row
