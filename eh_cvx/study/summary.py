"""A sweep's means, by cell and method."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from eh_cvx.model.errors import InputError
from eh_cvx.study.intervals import Estimate, estimate
from eh_cvx.study.rows import COLUMNS
from eh_cvx.study.scores import SOLVED, common_draws, grid_keys, met_constraints, scored

_TOTALS = ("grid_energy_j", "spilled_j", "outage_s")


def summarize(table: pd.DataFrame) -> pd.DataFrame:
    """One row per cell and method of a `sweep`. The methods of a cell share their `draws`.

    `mean_of_ratios` is the paper's measure. It and `capacity_bps` score zero for a run that
    broke a constraint, a policy's run that failed, and an infeasible draw. `ratio_of_means`,
    which "dp" maximises, and the other means cover the feasible draws.

    If a cell has another objective, `value` is the mean of each cell's own, in `value_unit`. With
    a currency, `cost` is the mean bill, at the true prices.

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
        warnings.warn(
            'the table has no column met_constraints, so overflow="spill" is assumed. Run the '
            "sweep again on its folder to get that column",
            stacklevel=3,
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
        if "value" in cell:
            own = common["method"] == name
            line |= _objective(common[own & ~infeasible], cell["value_unit"].iloc[0], line)
        if "currency" in cell:
            line |= _cost(
                common[(common["method"] == name) & ~infeasible], cell["currency"].iloc[0]
            )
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
        **{name: estimate(float, runs[name]) for name in _TOTALS},
    }


def _objective(rows: pd.DataFrame, unit: str, line: dict[str, Any]) -> dict[str, Any]:
    """The mean of the objective on the feasible draws. A broken constraint has no price in J."""
    found = estimate(float, scored(rows, "value"))
    if unit == "J" and not rows["met_constraints"].all():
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
