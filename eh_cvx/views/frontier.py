"""Efficiency against throughput."""

import pandas as pd
from matplotlib.figure import Figure

from eh_cvx.model.units import efficiency_unit
from eh_cvx.views.style import literal, mark_unreliable, new_figure, series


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
