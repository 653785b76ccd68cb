"""Means over a sweep's draws, with 95% intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from eh_cvx.model.errors import InputError
from eh_cvx.study.worker import COLUMNS


def estimate(function: Callable[..., float], *samples: pd.Series) -> tuple[float, float]:
    """A function of several means, and the half-width of its 95% interval.

    The samples are indexed by placement and paired on it. Draws that share a placement are not
    independent, so the interval rests on the placements' totals, by the delta method.
    """
    totals = pd.concat(
        [sample.groupby(level=0).sum() for sample in samples], axis=1, join="inner"
    ).to_numpy(float)
    counts = pd.concat(
        [sample.groupby(level=0).count() for sample in samples], axis=1, join="inner"
    ).to_numpy(float)
    if not counts.sum(axis=0).all():
        return np.nan, np.nan
    means, groups = totals.sum(axis=0) / counts.sum(axis=0), len(totals)
    with np.errstate(all="ignore"):
        value, steps = function(*means), np.diag(1e-6 * np.where(means == 0, 1.0, means))
        slopes = [
            (function(*(means + step)) - function(*(means - step))) / (2 * step.sum())
            for step in steps
        ]
        influence = ((totals - counts * means) / counts.sum(axis=0)) @ slopes
    if groups < 2:
        return float(value), np.nan
    return float(value), float(
        stdtrit(groups - 1, 0.975) * np.sqrt(influence @ influence * groups / (groups - 1))
    )


def scored(rows: pd.DataFrame, column: str) -> pd.Series:
    """A column by placement, as the paper scores it: zero where R_min is missed.

    A failed solve says nothing about its draw, so it is left out.
    """
    usable = rows[rows["status"] != "failed"].set_index("placement")
    return usable[column].where(usable["met_floors"], 0.0)


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    """One row per cell and method of a `sweep`. Each ``_ci95`` column is a half-width.

    `mean_of_ratios` is the paper's measure. It and `capacity_bps` score zero where a floor is
    missed or the instance is infeasible. `ratio_of_means`, which "dp" maximises, and the other
    means cover the runs that took place. Failed solves are counted and left out.
    """
    if not isinstance(table, pd.DataFrame) or not set(COLUMNS) <= set(table.columns):
        raise InputError("table lacks the columns of a sweep: pass what sweep returns")
    keys, lines = list(table.columns[: table.columns.get_loc("method") + 1]), []
    for values, rows in table.groupby(keys, sort=False, dropna=False):
        status, runs = rows["status"], rows.set_index("placement")
        line: dict[str, Any] = dict(zip(keys, values, strict=True))
        line |= {
            "runs": len(rows),
            "failed": int((status == "failed").sum()),
            "infeasible": int((status == "infeasible").sum()),
            "unproved": int((status == "suboptimal").sum()),
            "missed_floor": int(((status == "simulated") & ~rows["met_floors"]).sum()),
        }
        measures = {
            "mean_of_ratios": estimate(float, scored(rows, "energy_efficiency")),
            "ratio_of_means": estimate(np.divide, runs["weighted_bits"], runs["weighted_energy_j"]),
            "capacity_bps": estimate(float, scored(rows, "capacity_bps")),
            **{
                name: estimate(float, runs[name])
                for name in ("grid_energy_j", "spilled_j", "outage_s")
            },
        }
        for name, (value, half_width) in measures.items():
            line |= {name: value, f"{name}_ci95": half_width}
        lines.append(line)
    return pd.DataFrame(lines)
