"""From time stamps to a steady clock: typical years, clock changes, repeats and gaps."""

from collections.abc import Callable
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


def noting(notes: list[str], stamps_s: Floats) -> Callable[[NDArray[np.bool_], str, str], None]:
    """A function that notes how often something occurs, where first, and what is done about it."""

    def note(where: NDArray[np.bool_], what: str, action: str) -> None:
        if where.any():
            first = show(stamps_s[where.argmax()])
            notes.append(f"{what}: {where.sum():,}, first at {first}. {action}")

    return note


def steady_clock(stamps: Stamps, values: Floats, time_zone: str | None, notes: list[str]) -> Clock:
    """Put the rows in order on a clock that neither jumps nor stands still."""
    rows = np.arange(len(values))[:: -1 if np.median(np.diff(stamps.seconds)) < 0 else 1]
    seconds = stamps.seconds[rows]
    if time_zone is not None and not stamps.zoned:
        seconds, kept = _to_utc(seconds, values[rows], time_zone, notes)
        seconds, rows = seconds[kept], rows[kept]
    if not (spacing := np.diff(np.sort(seconds))).any():
        raise InputError("all rows have the same time: check the file, or give --time-column")
    step_s = float(np.quantile(spacing[spacing > 0], 0.5, method="lower"))
    spacing = np.diff(seconds)
    _close_jumps(spacing, seconds, step_s, not stamps.zoned and time_zone is None, notes)
    noting(notes, seconds[1:])(spacing < 0, "Rows out of order", "Sorted by time.")
    elapsed = np.append(0.0, np.cumsum(spacing))
    if (spacing < 0).any():
        order = np.argsort(elapsed, kind="stable")
        rows, seconds, elapsed = rows[order], seconds[order], elapsed[order]
    repeat = np.append(False, np.diff(elapsed) == 0)
    later, earlier = values[rows[repeat]], values[rows[:-1][repeat[1:]]]
    if (clash := (later != earlier) & ~(np.isnan(later) & np.isnan(earlier))).any():
        raise InputError(
            f"{show(seconds[repeat][clash][0])} appears twice with different values: keep one "
            "device's rows, or give --time-zone or --time-column"
        )
    noting(notes, seconds)(repeat, "Repeated rows", "Each counts once.")
    return Clock(rows[~repeat], seconds[~repeat], np.diff(elapsed[~repeat]), step_s)


def _close_jumps(
    spacing: Floats, seconds: Floats, step_s: float, local: bool, notes: list[str]
) -> None:
    """Give one step's spacing to the jumps of a typical year and of daylight saving."""
    odd = np.flatnonzero(spacing != step_s)
    surplus, when = spacing[odd] - step_s, pd.to_datetime(seconds[odd + 1], unit="s")
    note, closed = noting(notes, seconds[odd + 1]), np.zeros(len(odd), bool)
    if np.mean(spacing < 0) < 0.1:
        # The stamps may be in UTC, where a local month starts up to 14 hours early.
        starts_month = (when.day == 1) | ((when + pd.Timedelta(hours=14)).day == 1)
        years = surplus / (365.25 * DAY_S)
        whole_years = (np.abs(years) > 0.9) & (np.abs(years - years.round()) < 0.005)
        closed = whole_years & starts_month & (surplus % DAY_S == 0)
        note(closed, "Changes of year between months", "Read as one typical year.")
        in_march = np.abs((when.day_of_year - 61) * 24 + when.hour) <= (1 if local else 14)
        leap = (surplus == DAY_S) & when.is_leap_year & in_march & (step_s < DAY_S)
        note(leap, "Omitted leap days", "The record closes over them.")
        closed |= leap
    if local and step_s <= 3600:
        night = (when.day_of_week == 6) & (when.hour <= 4) & when.month.isin((3, 4, 9, 10, 11))
        shifted = night & ((np.abs(surplus) == 3600) | (spacing[odd] == 0))
        note(shifted, "Clock changes", "Read as daylight saving; --time-zone UTC turns that off.")
        closed |= shifted
    spacing[odd[closed]] = step_s


def _to_utc(
    seconds: Floats, values: Floats, zone: str, notes: list[str]
) -> tuple[Floats, NDArray[np.bool_]]:
    """The stamps in UTC, and the rows to keep: exports often fill the hour that summer skips."""
    local, hour = pd.to_datetime(seconds, unit="s"), pd.Timedelta(hours=1)
    try:
        skipped = local.tz_localize(zone, ambiguous="infer", nonexistent="NaT").isna()
        zoned = local.tz_localize(zone, ambiguous="infer", nonexistent=hour)
    except Exception as error:  # the zone databases raise errors of their own
        cause = f"time_zone {zone!r} is unknown or does not fit the stamps ({error})"
        raise InputError(f"{cause}: give a name such as Europe/Paris") from None
    filler = skipped & zoned.duplicated(keep=False)
    action = f"Left out, with values that add up to {np.nansum(values[filler]):g}."
    noting(notes, seconds)(filler, "Rows in the hour that summer time skips", action)
    return np.asarray((zoned - pd.Timestamp(0, tz="UTC")).total_seconds()), ~filler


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
