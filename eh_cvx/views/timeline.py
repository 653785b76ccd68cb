"""The timeline of a solution or of a run, and the calendar that stands for a long one."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eh_cvx.model.instance import Instance, context_of
from eh_cvx.model.law import law_of
from eh_cvx.model.queues import has_queues
from eh_cvx.model.timing import DAY_S, Shifts
from eh_cvx.model.units import HOUR_S, KWH_J, energy_unit
from eh_cvx.model.values import Floats
from eh_cvx.results.queued import path_of
from eh_cvx.views.dates import date_axis, time_axis
from eh_cvx.views.queues import plot_queues, queue_columns
from eh_cvx.views.sources import OFF_COLOUR, SOURCE_COLOURS, powers_by_source
from eh_cvx.views.style import COLOURS, NotebookFigure, literal, new_figure, panels_in

_BLACK, _BLUE, _RED, _GREEN = COLOURS[:4]
_MOST_ROWS = 30_000
"""More steps than this take minutes to draw, and show nothing more."""

_MOST_DAYS = 31

_ABOVE = {
    "ncols": 6,
    "loc": "lower right",
    "bbox_to_anchor": (1, 0.97),
    "frameon": False,
    "borderpad": 0,
}


def plot_timeline(frame: pd.DataFrame, title: str, result: Any) -> Figure:
    """Harvest, battery level, power by source, and the water level or else the rate.

    A real site also gets its grid's cost and outages, its losses and its time awake. Past a month
    the steps would run together, so the calendar stands in. `result` is the solution or the run.
    """
    instance = result.instance
    if frame["duration_s"].sum() > _MOST_DAYS * DAY_S:
        return plot_calendar(frame, title, instance)
    if len(frame) > _MOST_ROWS:
        count = -(-3 * len(frame) // _MOST_ROWS)
        frame, title = _merged(frame, count), f"{title} (means over {count} steps)"
    is_site = frame["lost_j"].any() or (frame[["grid_cost", "grid_availability"]] != 1).any(
        axis=None
    )
    sleeps = instance.sleep_power_w is not None
    more = int(is_site) + sleeps
    beside = 4.5 * queue_columns(instance) * has_queues(instance)
    figure = NotebookFigure(figsize=(8 + beside, 7.5 + 1.6 * more), layout="constrained")
    own: Any = figure
    if beside:
        own, of_queues = own.subfigures(1, 2, width_ratios=(8, beside))
        plot_queues(of_queues, instance, path_of(result))
    panels = panels_in(own, 4 + more, 1, sharex=True)
    harvest, battery, power, last = *panels[:3], panels[-1]
    edges = np.append(frame["start_s"], frame["start_s"].iloc[-1] + frame["duration_s"].iloc[-1])
    unit, joules = energy_unit(frame["battery_start_j"].max(), instance.currency)
    edges = time_axis(last, edges, instance)

    arrived = frame["arrival_j"] > 0
    if frame["steady_harvest_w"].any():
        harvest.stairs(frame["steady_harvest_w"], edges, fill=True, color=_GREEN)
        harvest.set_ylabel("Harvest (W)")
    else:
        times, arrivals_j = edges[:-1][arrived], frame["arrival_j"][arrived]
        harvest.vlines(times, 0, arrivals_j, color=_GREEN)
        harvest.plot(times, arrivals_j, "o", color=_GREEN, markersize=3)
        harvest.set_ylabel("Arrivals (J)")

    levels = frame[["battery_start_j", "battery_end_j"]].to_numpy().ravel() / joules
    width = 1.2 if len(frame) < 2000 else 0.3
    battery.plot(np.repeat(edges, 2)[1:-1], levels, color=_BLUE, linewidth=width)
    battery.set_ylabel(f"Battery ({unit})")

    below = 0 * frame["duration_s"]
    for name, power_w in powers_by_source(frame).items():
        colour = SOURCE_COLOURS[name]
        power.stairs(below + power_w, edges, baseline=below, fill=True, color=colour, label=name)
        below = below + power_w
    line = {"baseline": None, "color": _BLACK, "linewidth": min(width, 1.0)}
    if is_site:
        _plot_site(panels[3], frame, edges, width, instance.currency)
    if sleeps:
        panels[-2].stairs(100 * frame["awake"], edges, fill=True, color="0.6")
        panels[-2].set(ylabel="Awake (%)", ylim=(0, 105))
    power.stairs(frame["transmit_power_w"], edges, label="radiated", **line)
    power.set_ylabel("Power (W)")
    if "outage" in frame and (off := frame["outage"].to_numpy() > 0).any():
        spans = np.column_stack((edges[:-1], np.diff(edges)))[off]
        whole = {"transform": power.get_xaxis_transform(), "linewidth": 0.6}
        power.broken_barh(spans, (0, 1), color=OFF_COLOUR, label="off", **whole)
    power.legend(**_ABOVE)

    if "water_level_w" in frame and not law_of(instance).saturates:  # or it may be infinite
        last.stairs(frame["water_level_w"] * 1e3, edges, **line)
        last.set_ylabel("Water level (mW)")
    else:
        last.stairs(frame["bits"] / frame["duration_s"] / 1e6, edges, **line)
        last.set_ylabel("Rate (Mbit/s)")
    for panel in (harvest, battery, power, last):
        panel.set_ylim(bottom=0)
    figure.suptitle(literal(title))
    own.align_ylabels()
    return figure


def _merged(frame: pd.DataFrame, count: int) -> pd.DataFrame:
    """Each `count` rows as one: amounts add up, and the rest are means over time."""
    group, seconds = np.arange(len(frame)) // count, frame["duration_s"]
    rules = dict.fromkeys(("duration_s", "arrival_j", "bits", "lost_j"), "sum")
    rules |= {"start_s": "first", "battery_start_j": "first", "battery_end_j": "last"}
    rest = frame.drop(columns=[*rules, "time"], errors="ignore")
    totals, known_s = (x.mul(seconds, axis=0).groupby(group).sum() for x in (rest, rest.notna()))
    return frame.groupby(group).agg(rules).join(totals / known_s)


def _plot_site(
    panel: Any, frame: pd.DataFrame, edges: Any, width: float, currency: str | None
) -> None:
    top, bottom = (
        1.1 * max(frame["grid_cost"].max(), 0) or 1.0,
        1.1 * min(frame["grid_cost"].min(), 0),
    )
    if (missing := 1 - frame["grid_availability"]).any():
        panel.stairs(top * missing, edges, fill=True, color="0.8", label="grid outage")
    panel.stairs(frame["grid_cost"], edges, baseline=None, color=_RED, lw=width, label="grid cost")
    panel.set(
        ylabel=literal(f"{currency} per kWh") if currency else "Cost per joule", ylim=(bottom, top)
    )
    handles = panel.get_legend_handles_labels()[0]
    if frame["lost_j"].any():
        unit, joules = energy_unit(frame["lost_j"].sum(), currency)
        losses = panel.twinx()
        so_far = np.append(0.0, frame["lost_j"].cumsum() / joules)
        handles += losses.plot(edges, so_far, color=_BLUE, label="battery losses so far")
        losses.set(ylabel=f"Losses ({unit})", ylim=(0, None))
        losses.spines["top"].set_visible(False)
    panel.legend(handles=handles, **_ABOVE)


# A long horizon: energy by source for each day or month, and maps by day and hour.

_MOST_DAILY = 2 * 366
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

    step, name = (1, "day") if last - first <= _MOST_DAILY else (30, "30 days")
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
