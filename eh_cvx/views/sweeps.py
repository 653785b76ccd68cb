"""The summary of a sweep, plotted."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.units import efficiency_unit, energy_unit
from eh_cvx.views.frames import currency_of, headline
from eh_cvx.views.style import UNRELIABLE, literal, mark_unreliable, new_figure, series

_UNITS = {"_dbm_per_hz": "dBm/Hz", "_per_s": "1/s", "_per_w": "1/W", "_dbm": "dBm", "_db": "dB"}
_SI_UNITS = {"_j": "J", "_w": "W", "_hz": "Hz", "_bps": "bit/s", "_bits": "bit", "_m": "m"}
_PREFIXES = dict(zip(range(-3, 5), ("n", "µ", "m", "", "k", "M", "G", "T"), strict=True))
_OURS = ("mean_of_ratios", "ratio_of_means", "capacity_bps", "spilled_j", "outage_s", "value")
_PER_ROW = 3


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
        shown = f"{value / self.size:,.8g} {self.unit}" if _is_number(value) else value
        return f"{self.words} {shown}".strip()


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def quantity_of(key: str, values: pd.Series, currency: str | None = None) -> Quantity:
    """The unit is the key's suffix, with the prefix that suits the values."""
    numbers = [abs(value) for value in values if _is_number(value) and math.isfinite(value)]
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


def _panels(summary: pd.DataFrame, columns: Sequence[str] | None) -> dict[str, Quantity]:
    currency, (main, units, sizes) = currency_of(summary), headline(summary)
    known = [name.removesuffix("_ci95") for name in summary if str(name).endswith("_ci95")]
    found = {name: quantity_of(name, summary[name], currency) for name in known}
    words, per_joule = "efficiency" if currency else "energy efficiency", efficiency_unit(currency)
    found["mean_of_ratios"] = Quantity(words, *per_joule)
    found["ratio_of_means"] = Quantity(f"{words}, as a ratio of means", *per_joule)
    found["cost"] = Quantity("cost", currency or "")
    if units.nunique() > 1 or units.iloc[0] == per_joule[0]:
        main = "mean_of_ratios"
    elif main == "value":
        words = "weighted energy" if summary["value_unit"].iloc[0] == "J" else "objective"
        found[main] = Quantity(words, units.iloc[0], sizes.iloc[0])
    if columns is None:
        columns = [main, *(name for name in known if name not in (*_OURS, "cost"))]
    for name in set(columns) - set(known):
        raise unknown_name("column", name, known)
    if not columns:
        raise InputError(f"columns is empty: name some of {', '.join(known)}")
    return {name: found[name] for name in columns}


def plot_summary(summary: pd.DataFrame, columns: Sequence[str] | None = None) -> Figure:
    """A panel for each column against the first swept key, and a curve for each other choice."""
    if summary.empty:
        raise InputError("table has no rows: pass what sweep returns")
    keys = list(summary.columns[: summary.columns.get_loc("method") + 1])
    across, others = keys[0], [key for key in keys[1:] if summary[key].nunique(dropna=False) > 1]
    named = {key: quantity_of(key, summary[key], currency_of(summary)) for key in keys}
    shown = _panels(summary, columns)
    rows, wide = math.ceil(len(shown) / _PER_ROW), min(len(shown), _PER_ROW)
    figure, panels = new_figure(rows, wide, (1.8 + 3.9 * wide, 0.9 + 3.4 * rows))
    for panel in panels[len(shown) :]:
        panel.remove()
    on_a_scale = all(_is_number(value) and math.isfinite(value) for value in summary[across])
    curves = summary.groupby(others, sort=False, dropna=False) if others else [((), summary)]
    doubtful = False
    for index, (values, curve) in enumerate(curves):
        pairs = zip(others, values, strict=True)
        label = ", ".join(str(v) if k == "method" else named[k].at(v) for k, v in pairs)
        curve = curve.sort_values(across) if on_a_scale else curve
        x = curve[across] / named[across].size if on_a_scale else curve[across].map(literal)
        for panel, (column, quantity) in zip(panels, shown.items(), strict=False):
            y, half = (curve[name] / quantity.size for name in (column, f"{column}_ci95"))
            panel.errorbar(x, y, half.fillna(0), capsize=2, label=literal(label), **series(index))
            short = curve["draws"] < curve[f"{column}_draws_needed"]
            mark_unreliable(panel, x[short], y[short])
            doubtful |= short.any()
    for panel, quantity in zip(panels, shown.values(), strict=False):
        axis = named[across] if on_a_scale else quantity_of(across, summary[across][:0])
        panel.set(xlabel=axis.axis(), ylabel=quantity.axis())
        if on_a_scale:
            whole = pd.api.types.is_integer_dtype(summary[across]) and axis.size == 1
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10]))
    if others:
        handles, labels = panels[0].get_legend_handles_labels()
        fit = max(int(11 * figure.get_figwidth() / (max(map(len, labels)) + 7)), 1)
        figure.legend(handles, labels, loc="outside upper center", ncols=fit, frameon=False)
    caption = f"Means over {summary['draws'].max():,} draws, with 95% intervals."
    caption += f"\n{UNRELIABLE}" * bool(doubtful)
    if lost := summary["failed"].sum() + summary["broke_constraint"].sum():
        caption += f"\n{lost:,} runs failed or broke a constraint. A policy scores zero for each."
    figure.supxlabel(caption, fontsize="small")
    return figure
