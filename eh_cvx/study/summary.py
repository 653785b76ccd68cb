"""A sweep's means by cell and method, with 95% intervals that allow for skewed draws."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from eh_cvx.model.errors import InputError
from eh_cvx.study.design import cell_name
from eh_cvx.study.rows import COLUMNS, is_taken

_LEAST_GROUPS, _GROUPS_PER_SQUARED_SKEW = 28, 50
"""Cochran's rule for a normal interval is n ≥ 28 + 25·skew². A sample understates the skew of a
heavy tail, so the second number is doubled."""

UNRELIABLE_STRETCH = 3
"""An unreliable interval is taken this many times as wide when it has to decide a claim."""


class Estimate(NamedTuple):
    """A value, the half-width of its 95% interval, and the draws that it has and needs."""

    value: float
    ci95: float
    draws: int
    draws_needed: int

    @property
    def reliable(self) -> bool:
        """Whether there are enough draws for the interval to mean what it says."""
        return self.draws >= self.draws_needed


def estimate(function: Callable[..., float], *samples: pd.Series) -> Estimate:
    """A function of several means, on the placements that all the samples have.

    The samples are indexed by placement. Draws that share one are not independent, so the
    interval rests on the placements' totals, by the delta method.
    """
    parts = [sample.dropna().groupby(level=0).agg(["sum", "count"]) for sample in samples]
    paired = pd.concat(parts, axis=1, join="inner").to_numpy(float)
    totals, counts, groups = paired[:, ::2], paired[:, 1::2], len(paired)
    if not groups:
        return Estimate(math.nan, math.nan, 0, 0)
    means, draws = totals.sum(axis=0) / counts.sum(axis=0), int(counts.sum(axis=0).min())
    with np.errstate(all="ignore"):
        value, steps = function(*means), np.diag(1e-6 * np.where(means == 0, 1.0, means))
        slopes = [
            (function(*(means + step)) - function(*(means - step))) / (2 * step.sum())
            for step in steps
        ]
        influence = ((totals - counts * means) / counts.sum(axis=0)) @ slopes
    spread = float(np.sqrt(np.mean(influence**2)))
    varies = spread * groups > 1e-9 * abs(value)  # beyond the error of the slopes
    skew = abs(float(np.mean((influence / spread) ** 3))) if varies else 0.0
    needed = math.ceil((_LEAST_GROUPS + _GROUPS_PER_SQUARED_SKEW * skew**2) * draws / groups)
    if groups < 2:
        return Estimate(float(value), math.nan, draws, needed)
    # The Cornish–Fisher term moves the t-quantile towards the long tail. Both sides get it.
    t = float(stdtrit(groups - 1, 0.975))
    quantile = t + skew * (2 * t**2 + 1) / (6 * math.sqrt(groups))
    return Estimate(float(value), quantile * spread * groups / math.sqrt(groups - 1), draws, needed)


SOLVED = ("optimal", "suboptimal")
_LISTED = 10


def grid_keys(table: pd.DataFrame) -> list[str]:
    """The swept fields of a table of runs or of its summary."""
    return list(table.columns[: table.columns.get_loc("method")])


def own_measures(table: pd.DataFrame) -> list[str]:
    """The columns of numbers that the user has added to a table of runs."""
    later = table.iloc[:, table.columns.get_loc("method") :].select_dtypes("float")
    return [name for name in later.columns if not is_taken(name)]


def met_constraints(rows: pd.DataFrame, overflow: "str | pd.Series") -> pd.Series:
    """Whether each run kept to what the offline problem must: minimum rates, supply and C2."""
    broke = (rows["outage_s"] > 0) | ((rows["spilled_j"] > 0) & (overflow == "forbid"))
    return rows["met_floors"] & ~(broke & (rows["status"] == "simulated"))


def scored(rows: pd.DataFrame, column: str) -> pd.Series:
    """A column by placement, with zero for a run that failed or broke a constraint."""
    runs = rows.set_index("placement")
    return runs[column].where(runs["met_constraints"], 0.0)


def common_draws(cell: pd.DataFrame) -> pd.DataFrame:
    """The rows of a cell that can be compared.

    A policy that fails has lost its run. A solver that fails says nothing of the optimum, so
    that draw is left out for every method. A method that always failed is left out itself.
    """
    method, failed = cell["method"], cell["status"] == "failed"
    is_solver = method.isin(method[cell["status"].isin(SOLVED)])
    unknown = cell["draw"].isin(cell["draw"][failed & is_solver])
    return cell[~unknown & method.isin(method[~failed])]


def failures(table: pd.DataFrame) -> list[str]:
    """A line for each cell and method with failed runs: which draws, and why the first failed."""
    failed, keys, lines = table[table["status"] == "failed"], grid_keys(table), []
    for (*cell, method), rows in failed.groupby([*keys, "method"], sort=False, dropna=False):
        draws = ", ".join(map(str, rows["draw"][:_LISTED])) + ", ..." * (len(rows) > _LISTED)
        lines.append(
            f"{method!r} failed {len(rows):,} of {table['draw'].nunique():,} runs"
            f"{cell_name(dict(zip(keys, cell, strict=True)))} (draws {draws}). The first: "
            f"{rows['reason'].iloc[0]}"
        )
    more = len(lines) - _LISTED
    return lines[:_LISTED] + [f"{more:,} more cells: see the column `reason`."] * (more > 0)


_TOTALS = ("grid_energy_j", "spilled_j", "outage_s")


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    """One row per cell and method of a `sweep`. The methods of a cell share their `draws`.

    `mean_of_ratios` is the paper's measure. It and `capacity_bps` score zero for a run that
    broke a constraint, a policy's run that failed, and an infeasible draw. `ratio_of_means`,
    which "dp" maximises, and the other means cover the feasible draws.

    If a cell has another objective, `value` is the mean of each cell's own, in `value_unit`. With
    a currency, `cost` is the mean bill, at the true prices. Each of `sweep`'s `measures` has its
    mean over the feasible draws, whether or not a run met the constraints.

    Each ``_ci95`` column is a half-width. It is unreliable while `draws` is below the matching
    ``_draws_needed`` column. `note` says so in words, and why any figure is missing.
    """
    if not isinstance(table, pd.DataFrame) or not set(COLUMNS) <= set(table.columns):
        raise InputError("table lacks the columns of a sweep: pass what sweep returns")
    table, keys, lines = table.reset_index(drop=True), grid_keys(table), []
    if "met_constraints" not in table:
        table = _with_constraints(table)
    for values, cell in table.groupby(keys, sort=False, dropna=False) if keys else [((), table)]:
        lines += [dict(zip(keys, values, strict=True)) | line for line in _summarize_cell(cell)]
    return pd.DataFrame(lines)


def _with_constraints(table: pd.DataFrame) -> pd.DataFrame:
    """A stored table without that column does not say whether overflow was forbidden."""
    overflow = table["overflow"].str.lower() if "overflow" in table else "spill"
    if "overflow" not in table and (table["spilled_j"][table["status"] == "simulated"] > 0).any():
        raise InputError(
            "the table has no column met_constraints, and does not say whether its runs were "
            "allowed to spill: read the study's folder with load_study, or add a column overflow"
        )
    return table.assign(met_constraints=met_constraints(table, overflow))


def _summarize_cell(cell: pd.DataFrame) -> list[dict[str, Any]]:
    common = common_draws(cell)
    infeasible = common["draw"].isin(common["draw"][common["status"] == "infeasible"])
    methods = dict(list(cell.groupby("method", sort=False)))
    measures, notes = {}, {}
    for name, rows in methods.items():
        own = common["method"] == name
        measures[name] = _measures(common[own], infeasible[own])
        notes[name] = _notes(rows, common[own], measures[name])
    _withhold_false_optima(methods, measures, notes)
    lines = []
    for name, rows in methods.items():
        status, found = rows["status"], measures[name]
        line: dict[str, Any] = {
            "method": name,
            "runs": len(rows),
            "failed": int((status == "failed").sum()),
            "infeasible": int((status == "infeasible").sum()),
            "unproved": int((status == "suboptimal").sum()),
            "missed_floor": int(((status == "simulated") & ~rows["met_floors"]).sum()),
        }
        for key, measure in found.items():
            line |= {key: measure.value, f"{key}_ci95": measure.ci95}
        line["broke_constraint"] = int(((status == "simulated") & ~rows["met_constraints"]).sum())
        line["draws"] = found["mean_of_ratios"].draws
        line |= {f"{key}_draws_needed": _needed(m, line["draws"]) for key, m in found.items()}
        line["note"] = " ".join(notes[name])
        feasible = common[(common["method"] == name) & ~infeasible]
        if "value" in cell:
            unit = cell["value_unit"].iloc[0]
            line |= _objective(feasible, unit, unit == "J" or (cell["value"] < 0).any(), line)
        if "currency" in cell:
            line |= _cost(feasible, cell["currency"].iloc[0])
        lines.append(line)
    return lines


def _measures(rows: pd.DataFrame, infeasible: pd.Series) -> dict[str, Estimate]:
    # With no feasible draw there is no optimum to compare with, so best efforts count.
    feasible = rows.assign(met_constraints=True) if infeasible.all() else rows[~infeasible]
    if (feasible["status"] == "failed").any():  # the energy of such a run is unknown
        feasible = feasible[:0]
    runs = feasible.set_index("placement")
    bits = scored(feasible, "weighted_bits")
    return {
        "mean_of_ratios": estimate(float, scored(rows, "energy_efficiency")),
        "ratio_of_means": estimate(np.divide, bits, runs["weighted_energy_j"]),
        "capacity_bps": estimate(float, scored(rows, "capacity_bps")),
        **{name: estimate(float, runs[name]) for name in (*_TOTALS, *own_measures(rows))},
    }


def _objective(
    rows: pd.DataFrame, unit: str, zero_gains: bool, line: dict[str, Any]
) -> dict[str, Any]:
    """The mean of the objective on the feasible draws.

    A run that broke a constraint scores zero, which for a cost or a negative value is a gain.
    """
    found = estimate(float, scored(rows, "value"))
    if zero_gains and not rows["met_constraints"].all():
        found = Estimate(math.nan, math.nan, 0, 0)
        line["note"] = f"{line['note']} value is left out, as runs broke a constraint.".strip()
    needed = _needed(found, line["draws"])
    return {
        "value": found.value,
        "value_ci95": found.ci95,
        "value_draws_needed": needed,
        "value_unit": unit,
    }


def _cost(rows: pd.DataFrame, currency: str) -> dict[str, Any]:
    """The mean bill on the feasible draws, unless a run broke a constraint."""
    found = estimate(float, scored(rows, "cost"))
    cost = (found.value, found.ci95) if rows["met_constraints"].all() else (math.nan, math.nan)
    needed = {"cost_draws_needed": _needed(found, found.draws)}
    return {"cost": cost[0], "cost_ci95": cost[1], "currency": currency} | needed


def _needed(measure: Estimate, draws: int) -> int:
    """In draws of the study, of which a measure may use only the feasible ones."""
    return math.ceil(measure.draws_needed * draws / max(measure.draws, 1))


def _notes(rows: pd.DataFrame, used: pd.DataFrame, measures: dict[str, Estimate]) -> list[str]:
    notes = []
    if (rows["status"] == "failed").all():
        return ["Every run failed."]
    if left_out := len(rows) - len(used):
        notes.append(f"Draws left out, as a solver failed on them: {left_out:,}.")
    if failed := (used["status"] == "failed").sum():
        notes.append(f"Failed runs, which score zero and leave the energy unknown: {failed:,}.")
    short = [f"{key} {_needed(m, len(used)):,}" for key, m in measures.items() if not m.reliable]
    return notes + [f"Unreliable intervals need more draws: {', '.join(short)}."] * bool(short)


def _withhold_false_optima(
    methods: dict[str, pd.DataFrame],
    measures: dict[str, dict[str, Estimate]],
    notes: dict[str, list[str]],
) -> None:
    """A solver maximises each draw's own ratio, so a policy can beat its ratio of means."""
    solvers = [name for name, rows in methods.items() if rows["status"].isin(SOLVED).any()]
    ratios = {name: found["ratio_of_means"].value for name, found in measures.items()}
    for name in solvers:
        if any(ratios[other] > ratios[name] for other in ratios.keys() - solvers):
            measures[name]["ratio_of_means"] = Estimate(math.nan, math.nan, 0, 0)
            notes[name].append(
                f"ratio_of_means ({ratios[name]:.6g}) is withheld: the solver maximises each "
                "draw's own ratio, and here that is not the optimum of this measure."
            )
