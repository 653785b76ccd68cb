"""The timeline of a solution or of a run."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eh_cvx.model.instance import Instance
from eh_cvx.model.timing import DAY_S
from eh_cvx.model.units import energy_unit
from eh_cvx.views.calendar import plot_calendar
from eh_cvx.views.dates import time_axis
from eh_cvx.views.sources import OFF_COLOUR, SOURCE_COLOURS, powers_by_source
from eh_cvx.views.style import COLOURS, literal, new_figure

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


def plot_timeline(frame: pd.DataFrame, title: str, instance: Instance) -> Figure:
    """Harvest, battery level, power by source, and the water level or else the rate.

    A real site also gets its grid's cost and outages, its losses and its time awake. Past a month
    the steps would run together, so the calendar stands in.
    """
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
    figure, panels = new_figure(4 + more, 1, (8, 7.5 + 1.6 * more), sharex=True)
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

    if "water_level_w" in frame:
        last.stairs(frame["water_level_w"] * 1e3, edges, **line)
        last.set_ylabel("Water level (mW)")
    else:
        last.stairs(frame["bits"] / frame["duration_s"] / 1e6, edges, **line)
        last.set_ylabel("Rate (Mbit/s)")
    for panel in (harvest, battery, power, last):
        panel.set_ylim(bottom=0)
    figure.suptitle(literal(title))
    figure.align_ylabels()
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
