"""A text table that is one array of numbers, such as a channel's gains."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_cvx.io.reader.numbers import Numbers, is_number
from eh_cvx.io.reader.table import separator_of, split
from eh_cvx.model.errors import InputError

_AXIS = re.compile(r"(?i)(time|t|freq|frequency|f|subcarrier|user|index|epoch|block)([\W_]\D*)?")


def read_matrix(text: str) -> tuple[NDArray[np.inexact], str]:
    """The numbers by row and column, without the labels of either. And the lines above them."""
    lines = text.split("\n")
    separator = separator_of(lines[:3000], None)
    rows = [
        (n, cells) for n, line in enumerate(lines, 1) if any(cells := split(line, separator, False))
    ]
    rows = [(n, cells[: max(k for k, c in enumerate(cells) if c) + 1]) for n, cells in rows]
    width = len(rows[-1][1]) if rows else 0
    is_data = [len(cells) == width and _is_entry(cells[-1]) for _, cells in rows]
    if not any(is_data) or not is_data[-1]:
        raise InputError(
            "taken for a text table, but no numbers end its last row: delete any row or column of "
            "text after the numbers"
        )
    first = is_data.index(True)
    first += len(rows) > first + 1 and _counts([*filter(_is_entry, rows[first][1])])
    if wrong := [n for n, cells in rows[first:] if len(cells) != width]:
        raise InputError(
            f"line {wrong[0]} has not the {width} cells of the last: give a regular table"
        )
    frame = pd.DataFrame([cells for _, cells in rows[first:]], [n for n, _ in rows[first:]])
    if first and width < len(rows[first - 1][1]) == len(
        split(lines[rows[-1][0] - 1], separator, False)
    ):
        raise InputError(f"column {rows[first - 1][1][-1]!r:.40} is empty: fill it, or delete it")
    header = [cells[0] for _, cells in rows[:first] if len(cells) == width]
    labels = frame[0].tolist()
    is_named = header and (any(map(_AXIS.fullmatch, header)) or not any(header))
    if width > 1 and (is_named or (header and _counts(labels)) or not any(map(_is_entry, labels))):
        frame = frame.iloc[:, 1:]
    elif width > 1 and _counts(labels):
        raise InputError("the first column may only count the rows: delete it, or add a header")
    cells, above = frame.stack().droplevel(1), " ".join(lines[: rows[first][0] - 1])
    if cells.str.contains(r"\d[ij]\)?$").any():
        with suppress(ValueError):
            return np.array([*map(_complex, cells)]).reshape(frame.shape), above
    return Numbers(None, separator).read(cells).reshape(frame.shape), above


def _complex(cell: str) -> complex:
    return complex(cell.replace("i", "j").replace(" ", ""))


def _is_entry(cell: str) -> bool:
    with suppress(ValueError):
        return _complex(cell) is not None and cell not in ("i", "j")
    return is_number(cell)


def _counts(cells: list[str]) -> bool:
    """Whether they are 0, 1, 2, … or 1, 2, 3, …, as whole numbers."""
    return len(cells) > 1 and any(cells == [*map(str, range(n, n + len(cells)))] for n in (0, 1))
