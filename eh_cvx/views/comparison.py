"""Several solvers' answers to one problem, on top of each other."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from eh_cvx.energy.battery import battery_path
from eh_cvx.model.units import energy_unit
from eh_cvx.results.score import score_of
from eh_cvx.results.solution import Solution
from eh_cvx.views.dates import time_axis
from eh_cvx.views.style import literal, new_figure, series


def plot_comparison(solutions: Mapping[str, Solution], times_s: Mapping[str, float]) -> Figure:
    """Radiated power, battery level and grid draw. Where answers agree, thin lines lie on thick."""
    figure, panels = new_figure(3, 1, (8, 6.5 + 0.2 * len(solutions)), sharex=True)
    instance = next(iter(solutions.values())).instance
    edges = time_axis(panels[2], np.append(0.0, np.cumsum(instance.durations_s)), instance)
    times = np.repeat(edges, 2)[1:-1]
    paths = [
        battery_path(instance, found.allocation.battery_draw_w) for found in solutions.values()
    ]
    energy_name, joules = energy_unit(max(path.start_j.max() for path in paths), instance.currency)
    for n, ((name, found), path) in enumerate(zip(solutions.items(), paths, strict=True)):
        style = series(n) | {"marker": None, "linewidth": 1 + 1.2 * (len(solutions) - 1 - n)}
        style["color"] = style["color"] if n else "0.75"
        label = f"{name}: {score_of(found).headline()}, {found.status}, in {times_s[name]:.2g} s"
        radiated_w, grid_w = found.allocation.transmit_power_w, found.allocation.grid_draw_w
        panels[0].plot(times, np.repeat(radiated_w, 2), label=literal(label), **style)
        panels[1].plot(times, np.column_stack(path[:2]).ravel() / joules, **style)
        panels[2].plot(times, np.repeat(grid_w, 2), **style)
    labels = "Radiated (W)", f"Battery ({energy_name})", "Grid (W)"
    for panel, label in zip(panels, labels, strict=True):
        panel.set(ylabel=label, ylim=(0, None))
    figure.legend(loc="outside upper center", frameon=False, handlelength=4)
    figure.align_ylabels()
    return figure
