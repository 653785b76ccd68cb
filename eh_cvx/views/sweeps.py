"""The summary of a sweep, plotted."""

import math
from collections.abc import Mapping, Sequence
from itertools import count, cycle
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.units import KWH_J, efficiency_unit
from eh_cvx.model.values import array
from eh_cvx.views.frames import IF_FEASIBLE, currency_of, headline, shown_column
from eh_cvx.views.quantities import Quantity, is_number, quantity_of
from eh_cvx.views.style import UNRELIABLE, literal, mark_unreliable, new_figure, series

_OURS = (
    "mean_of_ratios",
    "ratio_of_means",
    "capacity_bps",
    "spilled_j",
    "outage_s",
    "value",
    "cost",
)
_COLUMN_IN, _PANEL_IN, _FONT_PT = 3.5, 1.55, 8
"""A column of an IEEE journal, the height of a panel in it, and the size of its captions."""

_OUR_METHODS = ("dual", "myopic", "priced", "dp", "seasonal")
"""These have the same colours in every figure."""

_LINES: tuple[Any, ...] = (
    "-",
    "--",
    ":",
    "-.",
    (0, (6, 1, 1, 1, 1, 1)),
    (0, (1, 4)),
    (0, (9, 3)),
    (0, (3, 4)),
)
_FEASIBLE = "feasible_draws"


def _panels(summary: pd.DataFrame, columns: Sequence[str] | None) -> dict[str, Quantity]:
    """The columns to draw. Where a mean is known only over the feasible draws, that stands in."""
    currency, (main, units, sizes) = currency_of(summary), headline(summary)
    known = [name.removesuffix("_ci95") for name in summary if str(name).endswith("_ci95")]
    words, per_joule = "efficiency" if currency else "energy efficiency", efficiency_unit(currency)
    ours = {
        "mean_of_ratios": Quantity(words, *per_joule),
        "ratio_of_means": Quantity("ratio of means", *per_joule),
        "cost": Quantity("cost", currency or ""),
    }
    if units.nunique() > 1 or units.iloc[0] == per_joule[0]:
        main = "mean_of_ratios"
    elif main == "value":
        words = "weighted energy" if summary["value_unit"].iloc[0] == "J" else "objective"
        ours[main] = Quantity(words, units.iloc[0], sizes.iloc[0])
    if units.nunique() == 1:
        ours["difference"] = Quantity(
            "difference", ours[main].unit, KWH_J if main == "cost" else ours[main].size
        )
    if columns is None:
        columns = [main, *(k for k in known if k not in _OURS and not k.endswith(IF_FEASIBLE))]
    for name in set(columns) - set(known):
        raise unknown_name("column", name, known)
    if not columns:
        raise InputError(f"columns is empty: name some of {', '.join(known)}")
    found = {}
    for column in (shown_column(summary, name) for name in columns):
        name = column.removesuffix(IF_FEASIBLE)
        quantity = ours.get(name) or quantity_of(name, summary[column], currency)
        found[column] = quantity._replace(
            words=quantity.words + ",\nif feasible" * (name != column)
        )
    return found


def _method_styles(methods: Sequence[Any]) -> dict[Any, dict[str, Any]]:
    taken = {name: _OUR_METHODS.index(name) for name in methods if name in _OUR_METHODS}
    free = (n for n in count() if n not in taken.values())
    styles = {name: series(taken[name] if name in taken else next(free)) for name in methods}
    return {name: {**style, "linestyle": "-"} for name, style in styles.items()}


class _Curves:
    """A summary against its first key: a curve for each method and choice of the other keys."""

    def __init__(self, summary: pd.DataFrame, names: Mapping[str, str]) -> None:
        keys = list(summary.columns[: summary.columns.get_loc("method") + 1])
        named = {key: quantity_of(key, summary[key], currency_of(summary)) for key in keys}
        self.across, self._values = keys[0], summary[keys[0]]
        self._on_a_scale = all(is_number(value) and math.isfinite(value) for value in self._values)
        self.axis = named[keys[0]] if self._on_a_scale else quantity_of(keys[0], self._values[:0])
        self._styles = _method_styles([*summary["method"].unique()])
        for name in names.keys() - self._styles.keys():
            raise unknown_name("method in names", name, map(str, self._styles))
        self._labels = {method: literal(names.get(method, method)) for method in self._styles}
        others = [key for key in keys[1:-1] if summary[key].nunique(dropna=False) > 1]
        groups = summary.groupby(others, sort=False, dropna=False) if others else [((), summary)]
        self._groups = [
            (
                literal(", ".join(map(Quantity.at, map(named.__getitem__, others), values))),
                dashes,
                rows,
            )
            for (values, rows), dashes in zip(groups, cycle(_LINES), strict=False)
        ]
        names_methods = self.across != "method" and (len(self._styles) > 1 or bool(names))
        self.legend = [
            Line2D([], [], label=self._labels[method], **style)
            for method, style in self._styles.items()
            if names_methods
        ]
        self.legend += [
            Line2D([], [], label=label, color="0.3", linestyle=dashes)
            for label, dashes, _ in self._groups
            if others
        ]

    def _along(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
        if self._on_a_scale:
            rows = rows.sort_values(self.across)
            return rows, rows[self.across] / self.axis.size
        return rows, rows[self.across].map(self._labels if self.across == "method" else literal)

    def draw_means(self, panel: Axes, column: str, quantity: Quantity) -> bool:
        """Returns whether any point is ringed."""
        is_doubtful = False
        for label, dashes, group in self._groups:
            for method, rows in group.groupby("method", sort=False):
                (rows, x), style = self._along(rows), self._styles[method] | {"linestyle": dashes}
                y, half = (rows[name] / quantity.size for name in (column, f"{column}_ci95"))
                words = ", ".join(filter(None, (self._labels[method], label)))
                panel.errorbar(x, y, half.fillna(0), capsize=2, label=words, **style)
                short = rows["draws"] < rows[f"{column}_draws_needed"]
                mark_unreliable(panel, x[short], y[short])
                is_doubtful |= short.any()
        panel.set_ylabel(quantity.axis())
        panel.margins(y=0.08)  # room for a ring
        return is_doubtful

    def draw_feasible(self, panel: Axes) -> None:
        """The share of the draws, which is the same for all methods."""
        for _, dashes, group in self._groups:
            cells, x = self._along(group.drop_duplicates(self.across))
            share = 100 * cells[_FEASIBLE] / cells["draws"]
            panel.plot(x, share, color="0.5", linestyle=dashes, marker=".")
        panel.set(ylabel="Feasible draws (%)", ylim=(-5, 105))

    def name_axis(self, panel: Axes) -> None:
        """With whole ticks for whole numbers."""
        panel.set_xlabel(self.axis.axis())
        if self._on_a_scale:
            whole = pd.api.types.is_integer_dtype(self._values) and self.axis.size == 1
            panel.xaxis.set_major_locator(MaxNLocator(6, integer=whole, steps=[1, 2, 5, 10]))


def plot_summary(
    summary: pd.DataFrame,
    columns: Sequence[str] | None = None,
    axes: Any = None,
    size: Any = None,
    names: Mapping[str, str] | None = None,
) -> Figure:
    """See `plot_study`."""
    if summary.empty:
        raise InputError("table has no rows: pass what sweep returns")
    curves, shown = _Curves(summary, names or {}), _panels(summary, columns)
    has_infeasible = _FEASIBLE in summary and bool((summary[_FEASIBLE] < summary["draws"]).any())
    if axes is None:
        panels = _new_axes(len(shown) + has_infeasible, size, curves.legend)
    else:
        panels = _given_axes(axes, size, len(shown) if columns else 1)
        shown = dict(list(shown.items())[: len(panels)])
        if has_infeasible and len(panels) == len(shown):
            panels.append(panels[-1].twinx())
    ringed = [
        curves.draw_means(panel, *each) for panel, each in zip(panels, shown.items(), strict=False)
    ]
    if has_infeasible:
        curves.draw_feasible(panels[len(shown)])
    for panel in panels[-1:] if axes is None else panels:
        curves.name_axis(panel)
    figure: Figure = panels[0].figure
    if axes is None:
        caption = _caption(summary, any(name.endswith(IF_FEASIBLE) for name in shown), any(ringed))
        figure.supxlabel(fill(caption, int(18 * figure.get_figwidth())), fontsize=_FONT_PT - 1)
        figure.align_ylabels()
    elif curves.legend:
        panels[0].legend(handles=curves.legend, handlelength=3, fontsize=_FONT_PT, frameon=False)
    return figure


def _new_axes(count: int, size: Any, legend: list[Line2D]) -> list[Any]:
    """Panels above each other, under the legend."""
    inches = None if size is None else array("size", size, ("2",), positive=True)
    if inches is not None and len(inches) != 2:
        raise InputError(f"size is {size!r:.60}: give the width and the height in inches")
    width = _COLUMN_IN if inches is None else inches[0]
    letters = max((len(str(line.get_label())) for line in legend), default=0) + 8
    per_row = max(int(17 * width / letters), 1)
    usual = 0.65 + 0.17 * math.ceil(len(legend) / per_row) + _PANEL_IN * count
    figure, panels = new_figure(
        count, 1, (width, usual if inches is None else inches[1]), sharex=True
    )
    for panel in panels:
        panel.tick_params(labelsize=_FONT_PT)
        for axis in (panel.xaxis, panel.yaxis):
            axis.label.set_fontsize(_FONT_PT)
            axis.get_offset_text().set_fontsize(_FONT_PT)
    if legend:
        figure.legend(
            handles=legend,
            loc="outside upper center",
            ncols=per_row,
            frameon=False,
            fontsize=_FONT_PT,
            handlelength=2.6,
            columnspacing=1.2,
        )
    return panels


def _given_axes(axes: Any, size: Any, least: int) -> list[Any]:
    panels = list(np.ravel(axes))
    if size is not None:
        raise InputError("axes and size are both given: set the size of your own figure")
    if len(panels) < least or not all(isinstance(panel, Axes) for panel in panels):
        raise InputError(f"axes is {axes!r:.60}: give {least} of Matplotlib's, one for each column")
    return panels


def _caption(summary: pd.DataFrame, is_conditional: bool, doubtful: bool) -> str:
    def counted(column: str) -> str:
        least, most = summary[column].min(), summary[column].max()
        return f"{least:,} to {most:,}" if least < most else f"{most:,}"

    parts = [f"Means over {counted('draws')} draws, with 95% intervals."]
    if is_conditional:
        parts = [
            f"Means over the {counted(_FEASIBLE)} feasible draws where marked, and else over all "
            f"{counted('draws')}, with 95% intervals."
        ]
    parts += [UNRELIABLE] * bool(doubtful)
    if broke := summary["broke_constraint"].sum():
        parts.append(f"{broke:,} runs broke a constraint: their bits count as zero.")
    if failed := summary["failed"].sum():
        parts.append(f"{failed:,} runs failed, and their points are left out.")
    return " ".join(parts)
