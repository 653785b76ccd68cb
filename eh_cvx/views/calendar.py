"""A long horizon: energy by source for each day or month, and maps of hour against day."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eh_cvx.model.instance import Instance
from eh_cvx.model.timing import DAY_S
from eh_cvx.model.units import HOUR_S, KWH_J
from eh_cvx.model.values import Floats
from eh_cvx.views.sources import SOURCE_COLOURS, powers_by_source
from eh_cvx.views.style import literal, new_figure

_MOST_DAYS = 2 * 366
"""Beyond that, a step of the energy is a month of 30 days."""


def plot_calendar(frame: pd.DataFrame, title: str, instance: Instance) -> Figure:
    """Days and hours count from time zero. Without sleep, the last map shows the radiated power."""
    edges_s = np.append(0.0, frame["duration_s"].cumsum())
    days = int(np.ceil(edges_s[-1] / DAY_S - 1e-9))
    figure, (energy, level, radio) = new_figure(3, 1, (9, 8), sharex=True)

    step, name = (1, "day") if days <= _MOST_DAYS else (30, "30 days")
    steps_s = np.minimum(DAY_S * np.arange(0, days + step, step), edges_s[-1])
    below = np.zeros(len(steps_s) - 1)
    for source, power_w in powers_by_source(frame).items():
        top = below + _means(edges_s, power_w, steps_s) * step * DAY_S / KWH_J
        colour = SOURCE_COLOURS[source]
        energy.stairs(top, steps_s / DAY_S, baseline=below, fill=True, color=colour, label=source)
        below = top
    energy.set(ylabel=f"Energy (kWh per {name})", ylim=(0, None))
    energy.legend(ncols=5, loc="lower right", bbox_to_anchor=(1, 0.97), frameon=False)

    hours_s = np.minimum(HOUR_S * np.arange(24 * days + 1), edges_s[-1])
    stored_kwh = (frame["battery_start_j"] + frame["battery_end_j"]) / 2 / KWH_J
    _map(level, _means(edges_s, stored_kwh, hours_s), "Battery (kWh)", "Blues")
    if instance.sleep_power_w is None:
        _map(radio, _means(edges_s, frame["transmit_power_w"], hours_s), "Radiated (W)", "Greys")
    else:
        _map(radio, _means(edges_s, 100 * frame["awake"], hours_s), "Awake (%)", "Greys", 100)
    radio.set(xlabel="Days from time zero", xlim=(0, edges_s[-1] / DAY_S))
    figure.suptitle(literal(title))
    figure.align_ylabels()
    return figure


def _means(edges_s: Floats, values: pd.Series, steps_s: Floats) -> Floats:
    """Over other steps. One of no length has none."""
    totals = np.append(0.0, np.cumsum(np.diff(edges_s) * values.to_numpy()))
    lengths_s = np.diff(steps_s)
    sums = np.diff(np.interp(steps_s, edges_s, totals))
    return np.asarray(sums / np.where(lengths_s > 0, lengths_s, np.nan))


def _map(panel: Any, by_hour: Floats, label: str, colours: str, most: float | None = None) -> None:
    table = by_hour.reshape(-1, 24).T
    image = panel.imshow(
        table,
        cmap=colours,
        vmin=0,
        vmax=most or np.nanmax(table) or 1,
        origin="lower",
        aspect="auto",
        extent=(0, table.shape[1], 0, 24),
        interpolation="nearest",
    )
    panel.set(ylabel="Hours into the day", yticks=range(0, 25, 6))
    panel.grid(False)
    panel.figure.colorbar(image, ax=panel, label=label, pad=0.01)
