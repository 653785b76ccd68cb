"""The summary of a sweep, plotted."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from eh_cvx.model.units import efficiency_unit, energy_unit
from eh_cvx.views.frames import currency_of, headline
from eh_cvx.views.style import UNRELIABLE, literal, mark_unreliable, new_figure, series


def plot_summary(summary: pd.DataFrame) -> Figure:
    """Efficiency and grid energy against the first swept field, a curve for each other choice."""
    keys = list(summary.columns[: summary.columns.get_loc("method") + 1])
    across, others = keys[0], [key for key in keys[1:] if summary[key].nunique() > 1]
    figure, panels = new_figure(1, 2, (10, 4.6))
    currency = currency_of(summary)
    energy, per_joule = (
        energy_unit(summary["grid_energy_j"].max(), currency),
        efficiency_unit(currency),
    )
    measures = [
        ("mean_of_ratios", "Efficiency" if currency else "Energy efficiency", *per_joule),
        ("grid_energy_j", "Grid energy", *energy),
    ]
    column, units, sizes = headline(summary)
    if units.nunique() == 1 and units.iloc[0] != per_joule[0]:
        name = "Cost" if currency else "Weighted energy"
        name = "Weighted bits" if summary["value_unit"].iloc[0] == "bit" else name
        measures[0] = column, name, units.iloc[0], sizes.iloc[0]
    curves = summary.groupby(others, sort=False) if others else [((), summary)]
    doubtful = False
    for index, (values, rows) in enumerate(curves):
        label = ", ".join(
            str(v) if k == "method" else f"{k} = {_short(v)}"
            for k, v in zip(others, values, strict=True)
        )
        x = (
            rows[across]
            if pd.api.types.is_numeric_dtype(rows[across])
            else rows[across].map(literal)
        )
        for panel, (column, name, unit, size) in zip(panels, measures, strict=True):
            panel.errorbar(
                x,
                rows[column] / size,
                rows[f"{column}_ci95"].fillna(0) / size,
                capsize=2,
                label=literal(label),
                **series(index),
            )
            short = rows["draws"] < rows[f"{column}_draws_needed"]
            mark_unreliable(panel, x[short], rows[column][short] / size)
            doubtful |= short.any()
            panel.set(xlabel=across, ylabel=literal(f"{name} ({unit})"))
            if pd.api.types.is_integer_dtype(x):
                panel.xaxis.set_major_locator(
                    MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])
                )
    if others:
        figure.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=3,
            frameon=False,
        )
    caption = f"Means over {summary['draws'].max():,} draws, with 95% intervals."
    caption += f" {UNRELIABLE}" * bool(doubtful)
    if lost := summary["failed"].sum() + summary["broke_constraint"].sum():
        caption += f"\n{lost:,} runs failed or broke a constraint. A policy scores zero for each."
    figure.supxlabel(caption, fontsize="small")
    return figure


def _short(value: object) -> str:
    return f"{value:,.8g}" if isinstance(value, float | int) else str(value)
