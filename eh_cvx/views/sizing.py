"""The yearly cost over the sizes of panel and battery."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from eh_cvx.model.units import KWH_J
from eh_cvx.model.values import Floats
from eh_cvx.views.style import COLOURS, literal, new_figure

_PERCENTS = (0, 1, 2, 5, 10, 20, 50, 100)
Range = tuple[float, float]


def plot_costs(
    panels_w: Floats,
    batteries_j: Floats,
    costs: Floats,
    best: tuple[float, float, float],
    allowed: tuple[Range, Range],
    least_cost: str,
    edge: Floats,
) -> Figure:
    """`costs` is (batteries, panels), and infinite if too small. `best` is two sizes and a cost.

    `edge` is rows of those, by rising panel: the least battery that is enough. Sizes that work are
    a convex set, so the triangles between all these points fill just that set.
    """
    figure, (panel,) = new_figure(1, 1, (7.2, 5.2))
    watts, name = (1e3, "kW") if panels_w[-1] > 2e3 else (1.0, "W")
    x, y = panels_w / watts, batteries_j / KWH_J
    points = np.column_stack(
        [part.ravel() for part in (*np.meshgrid(panels_w, batteries_j), costs)]
    )
    points = np.vstack((points, edge))
    panel_w, battery_j, cost = points[np.isfinite(points[:, 2])].T
    above = 100 * (cost - best[2]) / (best[2] or 1.0) + 1e-9
    triangles = Triangulation(panel_w / panels_w[-1], battery_j / batteries_j[-1]).triangles
    mesh = Triangulation(panel_w / watts, battery_j / KWH_J, triangles)
    colours = colormaps["Blues_r"](np.linspace(0.1, 0.95, len(_PERCENTS)))
    is_limited = allowed != ((0, np.inf), (0, np.inf))  # so that other sizes may cost less
    colours = np.vstack(([0.6, 0.85, 0.7, 1], colours)) if is_limited else colours
    bands = panel.tricontourf(
        mesh, above, _PERCENTS, colors=colours, extend="both" if is_limited else "max"
    )
    figure.colorbar(bands, label="Yearly cost above the optimum's (%)")
    if np.isinf(costs).any():
        panel.set_facecolor("0.75")
        panel.fill([], [], color="0.75", label="cannot feed the station")
    lines = zip((panel.axvline, panel.axhline), allowed, (watts, KWH_J), strict=True)
    for n, (draw, (_, most), unit) in enumerate(lines):
        if most < np.inf:
            draw(
                most / unit, color="k", linestyle="--", label=("panel's", "battery's")[n] + " limit"
            )
    where = best[0] / watts, best[1] / KWH_J
    label = f"optimum: {where[0]:.4g} {name}, {where[1]:.4g} kWh"
    panel.plot(
        *where,
        "*",
        color=COLOURS[5],
        markeredgecolor="k",
        markersize=15,
        clip_on=False,
        label=label,
    )
    panel.set(xlabel=f"Panel ({name})", ylabel="Battery (kWh)", xlim=x[[0, -1]], ylim=y[[0, -1]])
    panel.set_title(literal(f"The least cost is {least_cost}"))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
