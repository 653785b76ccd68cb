"""What a run is worth, so that the methods of a cell are compared on equal terms."""

import pandas as pd

from eh_cvx.study.design import cell_name

SOLVED = ("optimal", "suboptimal")
_LISTED = 10


def grid_keys(table: pd.DataFrame) -> list[str]:
    """The swept fields of a table of runs or of its summary."""
    return list(table.columns[: table.columns.get_loc("method")])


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
