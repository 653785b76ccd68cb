"""The timeline of a solution or of a run."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eh_cvx.model.units import energy_unit
from eh_cvx.views.style import COLOURS, literal, new_figure

_BLACK, _BLUE, _RED, _GREEN = COLOURS[:4]


def plot_timeline(frame: pd.DataFrame, title: str) -> Figure:
    """Harvest, battery level, power by source, and the water level or else the rate."""
    figure, (harvest, battery, power, last) = new_figure(4, 1, (8, 7.5), sharex=True)
    edges = np.append(frame["start_s"], frame["start_s"].iloc[-1] + frame["duration_s"].iloc[-1])
    time_unit, seconds = ("h", 3600) if edges[-1] > 3 * 3600 else ("s", 1)
    if edges[-1] > 3 * 86400:
        time_unit, seconds = "days", 86400
    unit, joules = energy_unit(frame["battery_start_j"].max())
    edges = edges / seconds

    arrived = frame[frame["arrival_j"] > 0]
    if frame["steady_harvest_w"].any():
        harvest.stairs(frame["steady_harvest_w"], edges, fill=True, color=_GREEN)
        harvest.set_ylabel("Harvest (W)")
    else:
        harvest.vlines(arrived["start_s"] / seconds, 0, arrived["arrival_j"], color=_GREEN)
        harvest.plot(
            arrived["start_s"] / seconds, arrived["arrival_j"], "o", color=_GREEN, markersize=3
        )
        harvest.set_ylabel("Arrivals (J)")

    levels = frame[["battery_start_j", "battery_end_j"]].to_numpy().ravel() / joules
    battery.plot(np.repeat(edges, 2)[1:-1], levels, color=_BLUE, linewidth=1.2)
    battery.set_ylabel(f"Battery ({unit})")

    stored, load = frame["battery_draw_w"], frame["battery_draw_w"] + frame["grid_draw_w"]
    power.stairs(stored, edges, fill=True, color="#9ecae1", label="battery")
    power.stairs(load, edges, baseline=stored, fill=True, color=_RED, label="grid")
    power.stairs(frame["transmit_power_w"], edges, baseline=None, color=_BLACK, label="radiated")
    power.set_ylabel("Power (W)")
    power.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97), frameon=False, borderpad=0)

    if "water_level_w" in frame:
        last.stairs(frame["water_level_w"] * 1e3, edges, baseline=None, color=_BLACK)
        last.set_ylabel("Water level (mW)")
    else:
        last.stairs(frame["bits"] / frame["duration_s"] / 1e6, edges, baseline=None, color=_BLACK)
        last.set_ylabel("Rate (Mbit/s)")
    for panel in (harvest, battery, power, last):
        panel.set_ylim(bottom=0)
    last.set(xlabel=f"Time ({time_unit})", xlim=(0, edges[-1]))
    figure.suptitle(literal(title))
    figure.align_ylabels()
    return figure
