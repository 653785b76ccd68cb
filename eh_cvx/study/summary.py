"""A sweep's means by cell and method, with 95% intervals that allow for skewed draws."""

import math
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.results.intervals import quantile_95
from eh_cvx.study.design import cell_name
from eh_cvx.study.rows import COLUMNS, is_taken
from eh_cvx.views.frames import IF_FEASIBLE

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
    quantile = quantile_95(groups, skew)
    return Estimate(float(value), quantile * spread * groups / math.sqrt(groups - 1), draws, needed)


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
    """A column by placement, with zero for a run that broke a constraint, or had no answer."""
    runs = rows.set_index("placement")
    return runs[column].where(runs["met_constraints"], 0.0)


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
_INDEX = re.compile(r"Unnamed: \d+|level_0|")
_SCORED, _FEASIBLE = ("mean_of_ratios", "capacity_bps"), "feasible_draws"
_UNKNOWN = Estimate(math.nan, math.nan, 0, 0)


def summarize(table: pd.DataFrame, against: str | None = None) -> pd.DataFrame:
    """One row per cell and method of a `sweep`. Each mean is over all its draws, or is NaN.

    `mean_of_ratios` is the paper's measure. It and `capacity_bps` score zero for an infeasible
    draw, and for a run that broke a constraint. `ratio_of_means` is what "dp" maximises. If a cell
    has another objective, `value` is the mean of each cell's own, in `value_unit`. With a currency,
    `cost` is the mean bill, at the true prices. Each of `sweep`'s `measures` has its mean.

    A solver has no answer on an infeasible draw, so its other means are then NaN. The columns that
    end in ``_if_feasible`` are over the draws that no solver found infeasible. A method with a
    failed run has no means at all.

    Each ``_ci95`` column is a half-width. It is unreliable while `draws` is below the matching
    ``_draws_needed`` column. `note` says so in words, and why any figure is missing.

    Parameters
    ----------
    against : str, optional
        A method. `difference` is then each method's objective less that one's, draw by draw: in
        `value`, or for the efficiency in `mean_of_ratios`.
    """
    if not isinstance(table, pd.DataFrame) or not set(COLUMNS) <= set(table.columns):
        raise InputError("table lacks the columns of a sweep: pass what sweep returns")
    table, lines = without_index(table), []
    if "met_constraints" not in table:
        table = _with_constraints(table)
    if against is not None and against not in (methods := [*table["method"].unique()]):
        raise unknown_name("method in against", against, map(str, methods))
    keys = grid_keys(table)
    for values, cell in table.groupby(keys, sort=False, dropna=False) if keys else [((), table)]:
        named = dict(zip(keys, values, strict=True))
        infeasible = cell["seed"].isin(cell["seed"][cell["status"] == "infeasible"])
        cell = cell.assign(**{_FEASIBLE: ~infeasible})
        base = None if against is None else cell[cell["method"] == against]
        lines += [named | _line(rows, base) for _, rows in cell.groupby("method", sort=False)]
    return pd.DataFrame(lines)


def without_index(table: pd.DataFrame) -> pd.DataFrame:
    """`to_csv` and `reset_index` put the rows' numbers where a grid key would stand."""
    numbers = [key for key in grid_keys(table) if _INDEX.fullmatch(str(key))]
    numbers += ["index"] * ("index" in grid_keys(table) and table["index"].is_unique)
    return table.drop(columns=numbers).reset_index(drop=True)


def _with_constraints(table: pd.DataFrame) -> pd.DataFrame:
    """A stored table without that column does not say whether overflow was forbidden."""
    overflow = table["overflow"].str.lower() if "overflow" in table else "spill"
    if "overflow" not in table and (table["spilled_j"][table["status"] == "simulated"] > 0).any():
        raise InputError(
            "the table has no column met_constraints, and does not say whether its runs were "
            "allowed to spill: read the study's folder with load_study, or add a column overflow"
        )
    return table.assign(met_constraints=met_constraints(table, overflow))


def _line(rows: pd.DataFrame, base: pd.DataFrame | None) -> dict[str, Any]:
    """That of one method in one cell. `base` holds the runs that it is set against."""
    status, draws = rows["status"], len(rows)
    means = _means(rows, base)
    feasible = means if rows[_FEASIBLE].all() else _means(rows[rows[_FEASIBLE]], base)
    if (status == "failed").any():
        means, feasible = (dict.fromkeys(found, _UNKNOWN) for found in (means, feasible))

    def figures(names: Iterable[str]) -> dict[str, Any]:
        return {k + end: means[k][n] for k in names for n, end in enumerate(("", "_ci95"))}

    def needed(names: Iterable[str]) -> dict[str, int]:
        """In draws of the study, of which a mean may use only the feasible ones."""
        return {
            f"{k}_draws_needed": math.ceil(means[k].draws_needed * draws / max(means[k].draws, 1))
            for k in names
        }

    usual = [name for name in means if name not in ("value", "cost", "difference")]
    line = {
        "method": rows["method"].iloc[0],
        "runs": draws,
        "failed": int((status == "failed").sum()),
        "infeasible": int((status == "infeasible").sum()),
        "unproved": int((status == "suboptimal").sum()),
        "missed_floor": int(((status == "simulated") & ~rows["met_floors"]).sum()),
        **figures(usual),
        "broke_constraint": int(((status == "simulated") & ~rows["met_constraints"]).sum()),
        "draws": draws,
        **needed(usual),
        "note": _note(rows, means),
    }
    if "value" in means:
        line |= figures(["value"]) | needed(["value"]) | {"value_unit": rows["value_unit"].iloc[0]}
    if "cost" in means:
        line |= figures(["cost"]) | {"currency": rows["currency"].iloc[0]} | needed(["cost"])
    conditional = {k + IF_FEASIBLE: found for k, found in feasible.items() if k not in _SCORED}
    later = [*["difference"] * (base is not None), *conditional]
    means |= conditional
    return line | {"feasible_draws": int(rows[_FEASIBLE].sum())} | figures(later) | needed(later)


def _means(rows: pd.DataFrame, base: pd.DataFrame | None) -> dict[str, Estimate]:
    """Over all these runs. One without an answer leaves a mean unknown, unless it scores zero."""
    runs, is_whole = rows.set_index("placement"), (rows["status"] != "infeasible").all()
    ratio = estimate(np.divide, scored(rows, "weighted_bits"), runs["weighted_energy_j"])
    found = {
        "mean_of_ratios": estimate(float, scored(rows, "energy_efficiency")),
        "ratio_of_means": ratio if is_whole else _UNKNOWN,
        "capacity_bps": estimate(float, scored(rows, "capacity_bps")),
    }
    for name in (*_TOTALS, *own_measures(rows)):
        found[name] = estimate(float, runs[name]) if is_whole else _UNKNOWN
    if "value" in rows:
        found["value"] = _mean(_objective(rows))
    if "currency" in rows:
        found["cost"] = _mean(runs["cost"].where(runs["met_constraints"]))
    if base is not None:
        theirs = base.drop_duplicates("seed").set_index("seed").reindex(rows["seed"])
        theirs = theirs.assign(placement=rows["placement"].to_numpy())
        is_paired = theirs["status"].notna().all() and (base["status"] != "failed").all()
        found["difference"] = (
            _mean(_objective(rows) - _objective(theirs)) if is_paired else _UNKNOWN
        )
    return found


def _mean(values: pd.Series) -> Estimate:
    return _UNKNOWN if values.isna().any() else estimate(float, values)


def _objective(rows: pd.DataFrame) -> pd.Series:
    """By placement, or NaN where a run has none that counts.

    One that broke a constraint scores zero, unless that is a gain: for a cost, or where values may
    be negative. An infeasible draw scores zero only under the paper's rule for the efficiency.
    """
    units = {*rows["value_unit"]} if "value" in rows else {"bit/J"}
    if units <= {"bit/J"}:
        return scored(rows, "energy_efficiency")
    runs = rows.set_index("placement")
    zero_is_a_loss = units == {"bit"} and (runs["value"] == runs["weighted_bits"]).any()
    may_score = zero_is_a_loss & (runs["status"] == "simulated")
    return scored(rows, "value").where(runs["met_constraints"] | may_score)


def _note(rows: pd.DataFrame, means: dict[str, Estimate]) -> str:
    if failed := (rows["status"] == "failed").sum():
        return f"The means are withheld, as runs failed: {failed:,}."
    notes = []
    if infeasible := (rows["status"] == "infeasible").sum():
        notes.append(
            f"Infeasible draws: {infeasible:,}. See the columns that end in {IF_FEASIBLE}."
        )
    elif withheld := [key for key in ("value", "cost") if means.get(key) is _UNKNOWN]:
        notes.append(f"{' and '.join(withheld)}: left out, as runs broke a constraint.")
    short = [f"{key} {m.draws_needed:,}" for key, m in means.items() if not m.reliable]
    notes += [f"Unreliable intervals need more draws: {', '.join(short)}."] * bool(short)
    return " ".join(notes)
