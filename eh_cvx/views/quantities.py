"""A column's name as the words and the unit of an axis."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eh_cvx.model.units import energy_unit
from eh_cvx.views.style import literal

_UNITS = {"_dbm_per_hz": "dBm/Hz", "_per_s": "1/s", "_per_w": "1/W", "_dbm": "dBm", "_db": "dB"}
_SI_UNITS = {"_j": "J", "_w": "W", "_hz": "Hz", "_bps": "bit/s", "_bits": "bit", "_m": "m"}
_PREFIXES = dict(zip(range(-3, 5), ("n", "µ", "m", "", "k", "M", "G", "T"), strict=True))


class Quantity(NamedTuple):
    """A column in words. `size` of its own unit make one `unit`."""

    words: str
    unit: str = ""
    size: float = 1.0

    def axis(self) -> str:
        """Such as "Battery capacity (kWh)"."""
        unit = f" ({self.unit})" * bool(self.unit)
        return literal(self.words[:1].upper() + self.words[1:] + unit)

    def at(self, value: Any) -> str:
        """Such as "battery capacity 10 kWh"."""
        shown = f"{value / self.size:,.8g} {self.unit}" if is_number(value) else value
        return f"{self.words} {shown}".strip()


def is_number(value: Any) -> bool:
    """Whether it can stand on a scale."""
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def quantity_of(key: str, values: pd.Series, currency: str | None = None) -> Quantity:
    """The unit is the key's suffix, with the prefix that suits the values."""
    numbers = [abs(value) for value in values if is_number(value) and math.isfinite(value)]
    largest, units = max(numbers, default=0.0), _UNITS | _SI_UNITS | {"_s": "s"}
    suffix = "_bits" if key == "q" else next((end for end in units if key.endswith(end)), "")
    unit, size = units.get(suffix, "") + "/J" * (key == "q"), 1.0
    words = key if suffix == "_bits" else key.removesuffix(suffix)
    if suffix == "_j" and (currency or largest >= 1e5):
        unit, size = energy_unit(math.inf)
    elif suffix == "_s" and largest >= 7200:
        unit, size = ("days", 86400.0) if largest > 3 * 86400 else ("h", 3600.0)
    elif suffix in _SI_UNITS and largest and not 0.1 <= largest < 1e4:
        power = int(np.clip(math.log10(largest) // 3, -3, 4))
        unit, size = _PREFIXES[power] + unit, 1e3**power
    return Quantity(words.replace("_", " ") if words.strip("_") else key, unit, size)
