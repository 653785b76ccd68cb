"""Tables of modulation and coding schemes. A row, or *mode*, is (SNR in dB, bit/s/Hz)."""

import re
from numbers import Real
from typing import Any

import numpy as np

from eh_cvx.model.errors import InputError

Table = tuple[tuple[float, float], ...]

LTE: Table = (
    (-6.934, 0.1523), (-5.147, 0.2344), (-3.18, 0.377), (-1.254, 0.6016), (0.761, 0.877),
    (2.7, 1.1758), (4.697, 1.4766), (6.528, 1.9141), (8.576, 2.4063), (10.37, 2.7305),
    (12.3, 3.3223), (14.18, 3.9023), (15.89, 4.5234), (17.82, 5.1152), (19.83, 5.5547),
)  # fmt: skip
"""CQI 1 to 15 of 3GPP TS 36.213, Table 7.2.3-1. The SNRs are those of the Vienna LTE link-level
simulator, for 10% block errors."""

MOST_MODES, MOST_DB, MOST_BITS = 256, 100.0, 64.0
_LEAST_BITS = 1e-6
_FORMS = 'give "lte", or rows of (SNR in dB, bit/s/Hz) such as [[0.8, 0.88], [19.8, 5.55]]'


def checked_table(key: str, value: Any) -> Table:
    """The rows of a name, of an array, or of a text such as ``0.8=0.88,19.8=5.55``."""
    if isinstance(value, str):
        if value.strip().lower() == "lte":
            return LTE
        value = _rows_in(key, value)
    rows = value.to_numpy() if hasattr(value, "to_numpy") else value
    rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
    if not isinstance(rows, list | tuple) or not 1 <= len(rows) <= MOST_MODES:
        raise InputError(f"{key} is {value!r:.60}: {_FORMS}, at most {MOST_MODES} of them")
    table = tuple(_mode(f"{key}[{n}]", row) for n, row in enumerate(rows))
    decibels, bits = np.array(table).T
    if len(table) > 1 and (bits > np.log2(1 + 10 ** ((decibels + 3) / 10))).any():
        n = int((bits - np.log2(1 + 10 ** (decibels / 10))).argmax())
        if (decibels <= np.log2(1 + 10 ** (bits / 10))).all():
            raise InputError(
                f"{key}[{n}] is {list(table[n])}, far above Shannon's limit, but the table lies "
                "below it with its columns swapped: put the SNR in dB first"
            )
    return table


def _rows_in(key: str, text: str) -> list[list[float]]:
    rows = re.split(r"\]\s*,\s*\[" if "[" in text else "[,;]", text.strip("[] "))
    try:
        return [[float(cell) for cell in re.split("[=,]", row)] for row in rows]
    except ValueError:
        raise InputError(f"{key} is {text!r:.60}: {_FORMS}") from None


def _mode(name: str, row: Any) -> tuple[float, float]:
    cells = row.tolist() if isinstance(row, np.ndarray) else row
    is_pair = isinstance(cells, list | tuple) and len(cells) == 2
    if not is_pair or not all(isinstance(c, Real) and not isinstance(c, bool) for c in cells):
        raise InputError(f"{name} is {row!r:.60}: {_FORMS}")
    if not abs(cells[0]) <= MOST_DB:
        raise InputError(f"{name} is {row!r:.60}: give first an SNR in dB, within ±{MOST_DB:g}")
    if not _LEAST_BITS <= cells[1] <= MOST_BITS:
        raise InputError(
            f"{name} is {row!r:.60}: give the SNR in dB first, and then bit/s/Hz from "
            f"{_LEAST_BITS:g} to {MOST_BITS:g}"
        )
    return float(cells[0]), float(cells[1])
