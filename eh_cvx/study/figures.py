"""Figures 3 to 7 of arXiv:1302.4721, with our policy beside the paper's schemes."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from eh_cvx.io.files import write_csv
from eh_cvx.report.style import new_figure, save_figure, series
from eh_cvx.study.section_v import (
    GRID,
    GRID_CAPS_W,
    ITERATIONS,
    POWER,
    POWERS_DBM,
    RATE,
    RATES_W,
    USERS,
    SectionV,
)


class _Spec(NamedTuple):
    study: str
    across: str
    values: Sequence[float]
    measure: str = "energy_efficiency"


FIGURES = {
    "fig3": _Spec("iterations", "iterations", ITERATIONS),
    "fig4": _Spec("harvest", RATE, RATES_W),
    "fig5": _Spec("grid", RATE, RATES_W),
    "fig6": _Spec("harvest", RATE, RATES_W, "capacity_bps"),
    "fig7": _Spec("users", "users", USERS),
}
_SCHEMES = {
    "offline": "offline optimum (17)",
    "myopic": "myopic: the paper's (39)",
    "priced": "priced: ours",
    "dp": "dp: optimal online (37)",
}
_AXES = {
    "iterations": "Dinkelbach iterations",
    RATE: "Harvest rate (J/s)",
    "users": "Users",
    "energy_efficiency": "Energy efficiency (Mbit/J)",
    "capacity_bps": "Capacity (Mbit/s)",
}


def write_figure(name: str, results: SectionV, folder: Path) -> list[Path]:
    """Write a figure as CSV, PNG and PDF."""
    spec, paths = FIGURES[name], [folder / f"{name}.{suffix}" for suffix in ("csv", "png", "pdf")]
    points = _points(spec, results)
    write_csv(points, paths[0])
    figure = _plot(spec, points, results)
    for path in paths[1:]:
        save_figure(figure, path)
    return paths


def _points(spec: _Spec, results: SectionV) -> pd.DataFrame:
    by_grid, rows = spec.study == "grid", []
    curves: list[tuple[str, dict[str, Any]]] = [(scheme, {}) for scheme in _SCHEMES]
    if by_grid:
        curves = [
            (scheme, {GRID: cap}) for scheme, cap in product(("myopic", "priced"), GRID_CAPS_W)
        ]
    for power, (scheme, cell), x in product(POWERS_DBM[: 2 if by_grid else 3], curves, spec.values):
        cell, method = {POWER: power} | cell, scheme
        if spec.across == "iterations":
            method = f"myopic {x}" if scheme == "myopic" else scheme
        where = cell if spec.across == "iterations" else cell | {spec.across: x}
        mean, width = results.level(spec.study, method, where, spec.measure)
        draws = results.dp_placements * results.dp_draws_each if scheme == "dp" else results.runs
        rows.append(
            cell
            | {"scheme": scheme, spec.across: x, spec.measure: mean, "ci95": width, "draws": draws}
        )
    return pd.DataFrame(rows)


def _plot(spec: _Spec, points: pd.DataFrame, results: SectionV) -> Figure:
    by_grid, powers = GRID in points, points[POWER].unique()
    figure, panels = new_figure(1, len(powers), (10, 4.4), sharey=True)
    for panel, power in zip(panels, powers, strict=True):
        curves = points[points[POWER] == power].groupby(
            ["scheme", GRID] if by_grid else ["scheme"], sort=False
        )
        for index, ((scheme, *cap), rows) in enumerate(curves):
            x, y, width = rows[spec.across], rows[spec.measure] / 1e6, rows["ci95"] / 1e6
            style, label = series(index), _SCHEMES[scheme]
            if by_grid:  # colour tells the policy; dashes and marker tell the cap
                style = series(2 - GRID_CAPS_W.index(cap[0])) | {
                    "color": series(list(_SCHEMES).index(scheme))["color"],
                    "markerfacecolor": "white" if scheme == "myopic" else None,
                }
                label = f"{scheme}, $P_N$ = {cap[0]:g} W"
            panel.plot(x, y, label=label, **style)
            panel.fill_between(
                x, y - width, y + width, color=style["color"], alpha=0.1, linewidth=0
            )
        panel.set(title=f"$P_{{\\max}}$ = {power} dBm", xlabel=_AXES[spec.across])
        if spec.across == RATE:
            panel.set_xscale("log")
            panel.minorticks_off()
        ticks = [value for value in spec.values if spec.across != RATE or value not in (15, 30)]
        panel.set_xticks(ticks, map(str, ticks))
    panels[0].set_ylabel(_AXES[spec.measure])
    if spec.measure == "energy_efficiency":
        panels[0].set_ylim(bottom=0)
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=2 if by_grid else 4,
        frameon=False,
    )
    fixed = {RATE: "5 users", "users": "20 J/s", "iterations": "5 users, 20 J/s"}[spec.across]
    note = (
        f"Section V's values, {fixed}. Means over {results.runs:,} draws; bands are 95% intervals."
    )
    if not by_grid:
        note += (
            f"\ndp: its share of the offline optimum on {results.dp_placements} placements × "
            f"{results.dp_draws_each} paired draws, times the offline mean."
        )
    figure.supxlabel(note, fontsize="small")
    return figure
