"""Several answers in one plot: by solver, along the frontier, and their times by size."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eh_cvx.energy.battery import battery_path
from eh_cvx.model.units import efficiency_unit, energy_unit
from eh_cvx.results.score import score_of
from eh_cvx.results.solution import Solution
from eh_cvx.views.dates import time_axis
from eh_cvx.views.style import literal, mark_unreliable, new_figure, series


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


def plot_frontier(points: pd.DataFrame, solver: str, currency: str | None) -> Figure:
    """The frontier, with any point that is not proved ringed."""
    figure, (panel,) = new_figure(1, 1, (6.4, 4.2))
    unit, size = efficiency_unit(currency)
    x, y = points["throughput_bps"] / 1e6, points["energy_efficiency"] / size
    unproved = points["status"] != "optimal"
    panel.plot(x, y, **series(0))
    mark_unreliable(panel, x[unproved], y[unproved])
    panel.set(
        xlabel="Throughput (Mbit/s)",
        ylabel=literal(f"Best efficiency ({unit})"),
        ylim=(0, 1.05 * y.max() or 1),
    )
    verdict = "ringed points are not proved" if unproved.any() else "every point is proved"
    panel.set_title(literal(f"The frontier by {solver}: {verdict}"))
    return figure


def plot_timings(frame: pd.DataFrame, problems: str) -> Figure:
    """One curve for each solver. An answer that is not right is crossed out."""
    figure, (panel,) = new_figure(1, 1, (6.4, 4.2))
    for index, (solver, rows) in enumerate(frame.groupby("solver", sort=False)):
        panel.loglog(rows["links"], rows["seconds"], label=literal(solver), **series(index))
    if len(wrong := frame[~frame["right"].astype(bool)]):
        style = {"color": "0.3", "markersize": 12, "markeredgewidth": 1}
        panel.plot(wrong["links"], wrong["seconds"], "x", label="not proved right", **style)
    sizes = sorted(set(frame["links"]))
    panel.set_xticks(sizes, [f"{size:,}" for size in sizes])
    panel.set_xticks([], minor=True)
    panel.set(
        xlabel="Links (epochs × subcarriers × users)",
        ylabel="Time of one solve (s)",
        title=f"Speed on {problems}",
    )
    panel.legend(frameon=False)
    return figure
