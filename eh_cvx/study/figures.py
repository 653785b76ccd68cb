"""Figures 3 to 7 of arXiv:1302.4721, with our policy beside the paper's schemes."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eh_cvx.io.files import write_csv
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
from eh_cvx.study.summary import estimate
from eh_cvx.views.style import UNRELIABLE, mark_unreliable, new_figure, save_figure, series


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
    "dp": "dp: (37), made for another measure",
}
_AXES = {
    "iterations": "Dinkelbach iterations",
    RATE: "Harvest rate (J/s)",
    "users": "Users",
    "energy_efficiency": "Mean efficiency of a run (Mbit/J)",
    "capacity_bps": "Capacity (Mbit/s)",
}


def write_figure(name: str, results: SectionV, table: Path, *plots: Path) -> None:
    """Write a figure's points as CSV, and draw it into each of the other files."""
    points = _points(FIGURES[name], results)
    write_csv(points, table)
    figure = _plot(FIGURES[name], points, results)
    for path in plots:
        save_figure(figure, path)


def _points(spec: _Spec, results: SectionV) -> pd.DataFrame:
    """Each point's mean, and its ratio on paired draws to the offline optimum or the ample grid."""
    by_grid, rows = spec.study == "grid", []
    curves: list[tuple[str, dict[str, Any]]] = [(scheme, {}) for scheme in _SCHEMES]
    if by_grid:
        curves = [(name, {GRID: cap}) for name, cap in product(("myopic", "priced"), GRID_CAPS_W)]
    for power, (scheme, cap), x in product(POWERS_DBM[: 2 if by_grid else 3], curves, spec.values):
        point, by_passes, dp = (
            {POWER: power, **cap, spec.across: x},
            spec.across == "iterations",
            scheme == "dp",
        )
        cell = {POWER: power} if by_passes else point
        method = f"myopic {x}" if by_passes and scheme == "myopic" else scheme
        sample = partial(results.sample, spec.study, measure=spec.measure, dp=dp)
        own = sample(method, cell)
        base = (
            sample(method, cell | {GRID: GRID_CAPS_W[-1]}) if by_grid else sample("offline", cell)
        )
        ratio = estimate(np.divide, own, base)
        level = estimate(float, sample("offline", cell, dp=False) if dp else own)
        mean, width = level.value, level.ci95
        if dp:  # the luck of its few draws would swamp its own mean
            mean, width = mean * ratio.value, np.hypot(width * ratio.value, mean * ratio.ci95)
        rows.append(
            {
                "scheme": scheme,
                **point,
                spec.measure: mean,
                "ci95": width,
                "ratio": ratio.value,
                "ratio_ci95": ratio.ci95,
                "draws": len(own),
                "reliable": level.reliable and (ratio.reliable or not dp),
                "ratio_reliable": ratio.reliable,
                "draws_needed": max(ratio.draws_needed, 0 if dp else level.draws_needed),
            }
        )
    return pd.DataFrame(rows)


def _style(scheme: str, cap_w: float | None) -> dict[str, Any]:
    style = series(list(_SCHEMES).index(scheme)) | {"label": _SCHEMES[scheme]}
    if cap_w is None:
        return style
    # Colour and fill tell the policy; dashes and marker tell the cap.
    by_cap = series(GRID_CAPS_W[::-1].index(cap_w))
    label = f"{scheme}, $P_N$ = {cap_w:g} W"
    return style | {"marker": by_cap["marker"], "linestyle": by_cap["linestyle"], "label": label}


def _plot(spec: _Spec, points: pd.DataFrame, results: SectionV) -> Figure:
    by_grid, powers = GRID in points, points[POWER].unique()
    figure, panels = new_figure(
        2, len(powers), (10, 6.4), sharex=True, sharey="row", height_ratios=(3, 2)
    )
    for power, top, bottom in zip(powers, panels, panels[len(powers) :], strict=False):
        curves = points[points[POWER] == power].groupby(["scheme", GRID][: 1 + by_grid], sort=False)
        for (scheme, *cap), rows in curves:
            style = _style(scheme, cap[0] if cap else None)
            for panel, y, width, reliable in (
                (top, rows[spec.measure] / 1e6, rows["ci95"] / 1e6, rows["reliable"]),
                (bottom, rows["ratio"], rows["ratio_ci95"], rows["ratio_reliable"]),
            ):
                x, high = rows[spec.across], y + width
                if panel is bottom and spec.measure == "energy_efficiency" and not by_grid:
                    high = high.clip(upper=1.0)  # no policy passes the offline optimum
                panel.plot(x, y, **style)
                panel.fill_between(x, y - width, high, color=style["color"], alpha=0.1, linewidth=0)
                mark_unreliable(panel, x[~reliable], y[~reliable])
        top.set_title(f"$P_{{\\max}}$ = {power} dBm")
        bottom.set_xlabel(_AXES[spec.across])
        if spec.across == RATE:
            bottom.set_xscale("log")
            bottom.minorticks_off()
        ticks = [value for value in spec.values if spec.across != RATE or value not in (15, 30)]
        bottom.set_xticks(ticks, map(str, ticks))
    panels[0].set_ylabel(_AXES[spec.measure])
    panels[len(powers)].set_ylabel("Ratio to $P_N$ = 100 W" if by_grid else "Ratio to offline")
    if spec.measure == "energy_efficiency":
        panels[0].set_ylim(bottom=0)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=2 if by_grid else 4, frameon=False)
    figure.supxlabel(_caption(spec, points, results), fontsize="small")
    figure.align_ylabels()
    return figure


def _caption(spec: _Spec, points: pd.DataFrame, results: SectionV) -> str:
    fixed = {RATE: "5 users", "users": "20 J/s", "iterations": "5 users, 20 J/s"}[spec.across]
    lines = [
        f"Section V's values, {fixed}. Means over {results.runs:,} paired draws; bands are 95% "
        "intervals."
    ]
    if not points[["reliable", "ratio_reliable"]].all(axis=None):
        lines[0] += f" {UNRELIABLE}"
    if spec.study != "grid":
        lines += [
            "dp is the best causal policy for mean bits over mean energy, which is not plotted "
            "here. So priced can lie above it.",
            f"Its ratio is measured on {results.dp_placements} placements × "
            f"{results.dp_draws_each} draws, and applied to the offline mean.",
        ]
    return "\n".join(lines)
