"""`plot_study`: from a table of runs to a figure."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from eh_cvx.study.summary import summarize, without_index
from eh_cvx.views.sweeps import plot_summary


def plot_study(
    table: pd.DataFrame,
    columns: Sequence[str] | str | None = None,
    *,
    axes: Any = None,
    size: tuple[float, float] | None = None,
    names: Mapping[str, str] | None = None,
) -> Figure:
    """A study's means with their 95% intervals, against its first grid key.

    A method has one colour and marker, and each choice of the other keys one line style. If some
    draws are infeasible, a last panel shows the share of the others. The figure fits a journal's
    column, and a saved PDF embeds TrueType fonts.

    Parameters
    ----------
    table : DataFrame
        What `sweep` returns, or some of its rows, or their summary.
    columns : sequence of str, optional
        Those of the summary that get a panel. By default the objective, the grid's energy and
        your `measures`.
    axes : Matplotlib axes, optional
        Yours to draw on: one, or one for each column. There is then no caption.
    size : (width, height), optional
        In inches; by default 3.5 wide.
    names : mapping, optional
        From methods to the words for them.
    """
    is_summary = isinstance(table, pd.DataFrame) and "mean_of_ratios_ci95" in table
    summary = without_index(table) if is_summary else summarize(table)
    return plot_summary(
        summary, [columns] if isinstance(columns, str) else columns, axes, size, names
    )
