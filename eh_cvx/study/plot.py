"""`plot_study`: from a table of runs to a figure."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from eh_cvx.study.summary import summarize
from eh_cvx.views.sweeps import plot_summary


def plot_study(table: pd.DataFrame, columns: Sequence[str] | str | None = None) -> Figure:
    """A study's means with their 95% intervals, against its first grid key.

    Each method, and each choice of the other keys, has a curve. A saved PDF embeds TrueType fonts.

    Parameters
    ----------
    table : DataFrame
        What `sweep` returns, or some of its rows, or their summary.
    columns : sequence of str, optional
        Those of the summary that get a panel. By default the objective, the grid's energy and
        your `measures`.
    """
    is_summary = isinstance(table, pd.DataFrame) and "mean_of_ratios_ci95" in table
    columns = [columns] if isinstance(columns, str) else columns
    return plot_summary(table if is_summary else summarize(table), columns)
