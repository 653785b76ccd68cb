"""A long horizon: energy by source for each day or month, and maps of hour against day."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eh_cvx.model.instance import Instance, context_of
from eh_cvx.model.shifts import Shifts
from eh_cvx.model.timing import DAY_S
from eh_cvx.model.units import HOUR_S, KWH_J
from eh_cvx.model.values import Floats
from eh_cvx.views.dates import date_axis
from eh_cvx.views.sources import OFF_COLOUR, SOURCE_COLOURS, powers_by_source
from eh_cvx.views.style import literal, new_figure

_MOST_DAYS = 2 * 366
"""Beyond that, a step of the energy is a month of 30 days."""


def plot_calendar(frame: pd.DataFrame, title: str, instance: Instance) -> Figure:
    """On the site's clock, or without dates from time zero. A run's hours off are marked.

    Without sleep, the last map shows the radiated power.
    """
    edges_s, dated = np.append(0.0, frame["duration_s"].cumsum()), context_of(instance).wall
    wall = dated or Shifts((0.0,))
    first, last = wall(0.0) // DAY_S, np.ceil(wall(edges_s[-1] - 1e-3) / DAY_S)
    figure, (energy, level, radio) = new_figure(3, 1, (9, 8), sharex=True)

    def when_s(hours: Floats) -> Floats:
        return np.asarray(
            np.maximum.accumulate(wall.inverse()(HOUR_S * hours).clip(0, edges_s[-1]))
        )

    step, name = (1, "day") if last - first <= _MOST_DAYS else (30, "30 days")
    steps = np.arange(first, last + step, step)
    below = np.zeros(len(steps) - 1)
    for source, power_w in powers_by_source(frame).items():
        means_w = np.nan_to_num(_means(edges_s, power_w, when_s(24 * steps)))
        top, colour = below + means_w * step * DAY_S / KWH_J, SOURCE_COLOURS[source]
        energy.stairs(top, steps, baseline=below, fill=True, color=colour, label=source)
        below = top
    energy.set(ylabel=f"Energy (kWh per {name})", ylim=(0, None))
    energy.legend(ncols=5, loc="lower right", bbox_to_anchor=(1, 0.97), frameon=False)

    hours_s, days = when_s(np.arange(24 * first, 24 * last + 1)), (first, last)
    stored_kwh = (frame["battery_start_j"] + frame["battery_end_j"]) / 2 / KWH_J
    _map(level, _means(edges_s, stored_kwh, hours_s), days, "Battery (kWh)", "Blues")
    if instance.sleep_power_w is None:
        radiated_w = _means(edges_s, frame["transmit_power_w"], hours_s)
        _map(radio, radiated_w, days, "Radiated (W)", "Greys")
    else:
        _map(radio, _means(edges_s, 100 * frame["awake"], hours_s), days, "Awake (%)", "Greys", 100)
    if "outage" in frame and frame["outage"].any():
        day, hour = np.divmod(np.flatnonzero(_means(edges_s, frame["outage"], hours_s) > 1e-6), 24)
        level.plot(first + day + 0.5, hour + 0.5, "s", color=OFF_COLOUR, markersize=3, label="off")
        level.legend(loc="lower right", bbox_to_anchor=(1, 0.95), frameon=False)
    for panel in (level, radio):
        panel.set_ylabel("The site's hour" if dated else "Hours into the day")
    radio.set(xlabel="Days from time zero", xlim=days)
    if dated:
        date_axis(radio)
    figure.suptitle(literal(title))
    figure.align_ylabels()
    return figure


def _means(edges_s: Floats, values: pd.Series, steps_s: Floats) -> Floats:
    """Over other steps. One of no length has none."""
    totals = np.append(0.0, np.cumsum(np.diff(edges_s) * values.to_numpy()))
    lengths_s = np.diff(steps_s)
    sums = np.diff(np.interp(steps_s, edges_s, totals))
    return np.asarray(sums / np.where(lengths_s > 0, lengths_s, np.nan))


def _map(
    panel: Any,
    by_hour: Floats,
    days: tuple[float, float],
    label: str,
    colours: str,
    most: float | None = None,
) -> None:
    table = by_hour.reshape(-1, 24).T
    image = panel.imshow(
        table,
        cmap=colours,
        vmin=0,
        vmax=most or np.nanmax(table) or 1,
        origin="lower",
        aspect="auto",
        extent=(*days, 0, 24),
        interpolation="nearest",
    )
    panel.set(yticks=range(0, 25, 6))
    panel.grid(False)
    panel.figure.colorbar(image, ax=panel, label=label, pad=0.01)
