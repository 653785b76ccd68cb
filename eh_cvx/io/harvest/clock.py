"""From time stamps to a steady clock: typical years, clock changes, repeats and gaps."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_cvx.io.harvest.stamps import DAY_S, Stamps
from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats


class Clock(NamedTuple):
    """The rows to keep, in order, with their stamps and the seconds from each to the next."""

    rows: NDArray[np.intp]
    stamps_s: Floats
    spacing_s: Floats
    step_s: float


def show(stamp_s: float) -> str:
    """A stamp in ISO 8601."""
    return str(np.datetime64(round(stamp_s), "s"))


def mention(
    notes: list[str], where: NDArray[np.bool_], stamps_s: Floats, what: str, action: str
) -> None:
    """Note how often something occurs, where first, and what is done about it."""
    if where.any():
        notes.append(
            f"{what}: {where.sum():,}, first at {show(stamps_s[where.argmax()])}. {action}"
        )


def steady_clock(stamps: Stamps, values: Floats, time_zone: str | None, notes: list[str]) -> Clock:
    """Put the rows in order on a clock that neither jumps nor stands still."""
    rows, local = np.arange(len(values)), not stamps.zoned and time_zone is None
    if np.median(np.diff(stamps.seconds)) < 0:
        rows = rows[::-1]
    seconds = stamps.seconds[rows]
    if time_zone is not None and not stamps.zoned:
        seconds = _to_utc(seconds, time_zone)
    if (distinct := np.unique(seconds)).size < 2:
        raise InputError("all rows have the same time: check the file, or give --time-column")
    step_s = float(np.quantile(np.diff(distinct), 0.5, method="lower"))
    spacing, when = np.diff(seconds), pd.to_datetime(seconds[1:], unit="s")
    surplus = spacing - step_s
    if np.mean(spacing < 0) < 0.1:
        years = surplus / (365.25 * DAY_S)
        spliced = (
            (np.abs(years) > 0.9)
            & (np.abs(years - years.round()) < 0.005)
            & (when.day == 1)
            & (surplus % DAY_S == 0)
        )
        mention(
            notes,
            spliced,
            seconds[1:],
            "Changes of year between months",
            "Read as one typical year.",
        )
        leap = (
            (surplus == DAY_S)
            & when.is_leap_year
            & (np.abs((when.day_of_year - 61) * 24 + when.hour) <= (1 if local else 14))
            & (step_s < DAY_S)
        )
        mention(notes, leap, seconds[1:], "Omitted leap days", "The record closes over them.")
        spacing[spliced | leap] = step_s
    if local and step_s <= 3600:
        night = (when.day_of_week == 6) & (when.hour <= 4) & when.month.isin((3, 4, 9, 10, 11))
        shifted = night & (np.abs(surplus) == 3600)
        twice = night & (spacing == 0) & ~shifted  # the repeated hour, sorted by its stamps
        action = "Read as daylight saving; --time-zone UTC turns that off."
        mention(notes, shifted | twice, seconds[1:], "Clock changes", action)
        spacing[shifted | twice] = step_s
    elapsed = np.append(0.0, np.cumsum(spacing))
    mention(notes, spacing < 0, seconds[1:], "Rows out of order", "Sorted by time.")
    order = np.argsort(elapsed, kind="stable")
    rows, seconds, elapsed = rows[order], seconds[order], elapsed[order]
    repeat = np.append(False, np.diff(elapsed) == 0)
    later, earlier = values[rows[1:]], values[rows[:-1]]
    if (clash := repeat[1:] & (later != earlier) & ~(np.isnan(later) & np.isnan(earlier))).any():
        raise InputError(
            f"{show(seconds[1:][clash][0])} appears twice with different values: keep one "
            "device's rows, or give --time-zone or --time-column"
        )
    mention(notes, repeat, seconds, "Repeated rows", "Each counts once.")
    return Clock(rows[~repeat], seconds[~repeat], np.diff(elapsed[~repeat]), step_s)


def _to_utc(seconds: Floats, time_zone: str) -> Floats:
    try:
        zoned = pd.to_datetime(seconds, unit="s").tz_localize(time_zone, ambiguous="infer")
    except Exception as error:  # the zone databases raise errors of their own
        raise InputError(
            f"time_zone {time_zone!r} is unknown or does not fit the stamps ({error}): give a "
            "name such as Europe/Paris"
        ) from None
    return np.asarray((zoned - pd.Timestamp(0, tz="UTC")).total_seconds())


def held_s(spacing_s: Floats, step_s: float, fixed: bool) -> Floats:
    """How long each row's value lasts. What is left until the next row is a gap.

    Unless the step is `fixed`, several equal long spacings in a row are a change of step.
    """
    regular = spacing_s <= 1.5 * step_s
    if not fixed:
        run = np.cumsum(np.diff(spacing_s, prepend=0) != 0)
        regular |= np.bincount(run)[run] >= 4
    held = np.where(regular, spacing_s, step_s)
    return np.append(held, step_s if fixed else held[-1])
