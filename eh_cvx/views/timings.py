"""Solvers' times against the size of the problem."""

import pandas as pd
from matplotlib.figure import Figure

from eh_cvx.views.style import literal, new_figure, series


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
