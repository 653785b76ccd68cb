"""The site's clock in tables and on axes."""

from datetime import UTC
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from eh_cvx.model.instance import Instance, context_of
from eh_cvx.model.timing import DAY_S, LONGEST_FOLD_S, rules_of
from eh_cvx.model.units import HOUR_S
from eh_cvx.model.values import Floats

_SHORT_S = 600.0
"""A plot of up to so long counts seconds, whatever the date."""


def with_times(frame: pd.DataFrame, instance: Instance) -> pd.DataFrame:
    """With a last column `time`, when each row starts, if the instance has a calendar.

    It is in the site's zone if that is known and the clock keeps to it, and else has no zone.
    """
    context = context_of(instance)
    if context.wall is None:
        return frame
    starts_s = np.round(frame["start_s"].to_numpy(), 6)  # a sum of lengths has rounding
    times = pd.to_datetime(np.round(1e6 * context.wall(starts_s)).astype(np.int64), unit="us")
    if context.zone:
        wall_s, before_s = context.wall(starts_s), context.wall(starts_s - LONGEST_FOLD_S)
        back_s = before_s + LONGEST_FOLD_S - wall_s
        is_repeat = (back_s > 0) & (context.wall(starts_s - back_s) == wall_s)
        zoned = times.tz_localize(rules_of(context.zone), ambiguous=~is_repeat, nonexistent="NaT")
        times = times if zoned.hasnans else zoned
    return frame.assign(time=times)


def time_axis(panel: Any, edges_s: Floats, instance: Instance) -> Floats:
    """Label a panel's axis, with dates if there are any, and return where these times lie on it."""
    if (wall := context_of(instance).wall) and edges_s[-1] > _SHORT_S:
        date_axis(panel)
        edges = np.maximum.accumulate(wall(edges_s)) / DAY_S  # it waits through a repeated hour
    else:
        units = ("days", DAY_S), ("h", HOUR_S), ("s", 1.0)
        name, seconds = next((unit for unit in units if edges_s[-1] > 3 * unit[1]), units[-1])
        panel.set_xlabel(f"Time ({name})")
        edges = edges_s / seconds
    panel.set_xlim(edges[0], edges[-1])
    return np.asarray(edges)


def date_axis(panel: Any) -> None:
    """Label an axis that counts days since 1970 with dates."""
    dates: Any = import_module("matplotlib.dates")  # a table alone loads no Matplotlib
    locator = dates.AutoDateLocator(UTC, minticks=4, maxticks=13)
    panel.xaxis.set_major_locator(locator)
    panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, UTC))
    panel.set_xlabel("On the site's clock")
