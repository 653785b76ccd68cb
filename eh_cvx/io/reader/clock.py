"""From time stamps to a steady clock: zones, typical years, clock changes, repeats and gaps."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_cvx.io.reader.stamps import Stamps, marks_start, may_change_clocks
from eh_cvx.io.reader.symbols import BY_SUMMER_TIME
from eh_cvx.io.record_options import NeedsZoneError, RecordOptions
from eh_cvx.model.errors import InputError
from eh_cvx.model.schedule import OPEN_END_S
from eh_cvx.model.timing import DAY_S, LONGEST_FOLD_S, Shifts, Timing, named_zone, rules_of, show
from eh_cvx.model.values import Floats


class Clock(NamedTuple):
    """The rows to keep, in order, with their stamps and the seconds from each to the next."""

    rows: NDArray[np.intp]
    stamps: Stamps
    spacing_s: Floats
    step_s: float
    start: str

    def timing(self) -> Timing:
        """When the rows hold. A typical year moves to a real one with its weekdays and days."""
        seconds, zone, scale = self.stamps.seconds, self.stamps.zone, self.stamps.scale
        jumps_s, first_s = np.diff(seconds) - self.spacing_s, float(seconds[0])
        after, begin_s = np.flatnonzero(np.abs(jumps_s) > 0.5), first_s
        if (np.abs(jumps_s[after]) > 2 * DAY_S).any():
            after = after[np.abs(jumps_s[after]) <= LONGEST_FOLD_S]
            length_s = self.spacing_s.sum() + jumps_s[after].sum()
            for weeks_s in np.arange(first_s % (7 * DAY_S) + 1930 * 7 * DAY_S, 2.1e9, 7 * DAY_S):
                ends = (weeks_s, first_s), (weeks_s + length_s, seconds[-1])
                if all(show(ours)[5:10] == show(theirs)[5:10] for ours, theirs in ends):
                    begin_s = float(weeks_s)
                    break
        by_s = begin_s + np.append(0.0, np.cumsum(jumps_s[after].round()))
        stamps = Shifts(tuple(by_s.tolist()), tuple(np.cumsum(self.spacing_s)[after].tolist()))
        return Timing(self.start, first_s, stamps, zone, scale, self.stamps.unsure)

    def lengths_s(self, step_s: float | None) -> Floats:
        """How long each row's value lasts. What is left until the next row is a gap."""
        usual_s = held_s(self.spacing_s, step_s or self.step_s, fixed=step_s is not None)
        if (given_s := self.stamps.lengths_s) is None:
            return usual_s
        short_s = self.spacing_s - given_s[:-1]
        # An end may name the last second, minute or day of its interval.
        usual_short_s = np.nanmedian(short_s) if np.isfinite(short_s).any() else 0.0
        if 0 < usual_short_s <= 1 or usual_short_s in (60, DAY_S):
            given_s = np.round(given_s + usual_short_s, 3)
        over_s = given_s[:-1] - self.spacing_s
        if (overlaps := (over_s > 60) & (np.abs(over_s - 3600) > 60)).any():
            at = _shown(self.stamps.seconds[1:][overlaps][0], self.stamps)
            raise InputError(
                f"the row from {at} begins before the last has ended: keep one of them"
            )
        is_change = np.append(over_s == -3600, False) & may_change_clocks(self.stamps.seconds)
        limited_s = np.minimum(given_s, np.append(self.spacing_s, OPEN_END_S))
        return np.where((given_s > 0) & ~is_change, limited_s, usual_s)


def noting(notes: list[str], stamps_s: Floats) -> Callable[[NDArray[np.bool_], str, str], None]:
    """A function that notes how often something occurs, where first, and what is done about it."""

    def note(where: NDArray[np.bool_], what: str, action: str) -> None:
        if where.any():
            first = show(stamps_s[where.argmax()])
            notes.append(f"{what}: {where.sum():,}, first at {first}. {action}")

    return note


def steady_clock(stamps: Stamps, values: Floats, options: RecordOptions, notes: list[str]) -> Clock:
    """Put the rows in order on a clock that neither jumps nor stands still."""
    rows = np.arange(len(values))[:: -1 if np.median(np.diff(stamps.seconds)) < 0 else 1]
    given, stamped_s, stamps = stamps, stamps.seconds, stamps.of(rows)
    in_utc = stamps.zone is not None or (options.time_zone and stamps.scale == "date")
    stamps, filler = with_zone(stamps, options)
    if local := stamps.zone is None and stamps.scale == "date":
        filler = _blank_skipped_hours(stamps.seconds, np.isnan(values)[rows])
    action = f"Left out, with values that add up to {np.nansum(values[rows[filler]]):g}."
    noting(notes, stamped_s[rows])(filler, "Rows in the hour that summer time skips", action)
    seconds, rows = stamps.seconds[~filler], rows[~filler]
    if not (spacing := np.diff(np.sort(seconds))).any():
        raise InputError("all rows have the same time: check the file, or give --time-column")
    step_s = float(np.quantile(spacing[spacing > 0], 0.5, method="lower"))
    spacing = np.diff(seconds)
    _check_date(stamps, spacing - step_s)
    _close_jumps(spacing, seconds, step_s, local, notes)
    noting(notes, seconds[1:])(spacing < 0, "Rows out of order", "Sorted by time.")
    elapsed = np.append(0.0, np.cumsum(spacing))
    if (spacing < 0).any():
        order = np.argsort(elapsed, kind="stable")
        rows, seconds, elapsed = rows[order], seconds[order], elapsed[order]
    repeat = np.append(False, np.diff(elapsed) == 0)
    later, earlier = values[rows[repeat]], values[rows[:-1][repeat[1:]]]
    if (clash := (later != earlier) & ~(np.isnan(later) & np.isnan(earlier))).any():
        twice_s = seconds[repeat][clash]
        cause = f"{_shown(twice_s[0], stamps)} appears twice with different values"
        if local and np.ptp(twice_s[twice_s < twice_s[0] + 90 * DAY_S]) < 3600:
            fix = "give --time-zone if the clocks went back then, or else keep one of the rows"
            raise NeedsZoneError(f"{cause}: {fix}")
        raise InputError(f"{cause}: keep one row for each time")
    noting(notes, seconds)(repeat, "Repeated rows", "Each counts once.")
    start = show(seconds[0]) + "Z" if in_utc else show(stamped_s[rows[0]])
    lengths_s = given.of(rows[~repeat]).lengths_s
    stamps = stamps._replace(seconds=seconds[~repeat], lengths_s=lengths_s)
    return Clock(rows[~repeat], stamps, np.diff(elapsed[~repeat]), step_s, start)


def _shown(time_s: float, stamps: Stamps) -> str:
    return show(time_s)[0 if stamps.scale == "date" else 11 :]


def _check_date(stamps: Stamps, surplus_s: Floats) -> None:
    """One day whose day and month may be swapped is refused if the clocks may change on it."""
    if not (unsure := stamps.unsure).date:
        return
    first_s = stamps.seconds[0]
    jumps = (np.abs(surplus_s) == 3600).any()
    changes = jumps and may_change_clocks([first_s, first_s + unsure.swapped_s]).any()
    if changes or (stamps.zone and np.diff(unsure.offsets_s(stamps.zone, first_s)).any()):
        raise unsure.of_date()


def at_starts(clock: Clock, options: RecordOptions, notes: list[str]) -> Clock:
    """The clock with each stamp where its row's interval begins."""
    stamps, step_s = clock.stamps, options.step_s or clock.step_s
    first, last = stamps.seconds[[0, -1]]
    first, last = stamps.zone.wall([first, last]) if stamps.zone else (first, last)
    is_open = not (stamps.ending or marks_start(stamps.label)) and stamps.lengths_s is None
    if is_open and first % DAY_S == step_s and last % DAY_S == 0:  # only ends make whole days
        stamps = stamps._replace(ending="As the rows run from one step after midnight to midnight")
    if not _ends(stamps, options):
        return clock
    if not options.stamps:
        notes.append(
            f"{stamps.ending}, each stamp ends its interval; --stamps start overrides that."
        )
    held = held_s(clock.spacing_s[::-1], step_s, options.step_s is not None)[::-1]
    stamps = stamps._replace(seconds=stamps.seconds - held, lengths_s=None)
    return clock._replace(stamps=stamps, spacing_s=clock.spacing_s - np.diff(held))


def with_zone(stamps: Stamps, options: RecordOptions) -> tuple[Stamps, NDArray[np.bool_]]:
    """The stamps as instants if a zone is named, and the rows that only fill a skipped hour."""
    filler, name = np.zeros(len(stamps.seconds), bool), stamps.zone_name or options.time_zone
    if name is None or stamps.scale != "date":
        return stamps, filler
    if stamps.zone is None:
        # At a change of the clocks, an interval's end is written on the old clock or the new.
        ways = [_instants(stamps.seconds, name, lead) for lead in range(1 + _ends(stamps, options))]
        seconds, filler = min(ways, key=lambda way: np.count_nonzero(np.diff(way[0], 2)))
        stamps = stamps._replace(seconds=seconds)
    return stamps._replace(zone=named_zone(options.time_zone or name)), filler


def _ends(stamps: Stamps, options: RecordOptions) -> bool:
    return options.stamps == "end" if options.stamps else bool(stamps.ending)


def _instants(wall_s: Floats, zone: str, lead_s: int) -> tuple[Floats, NDArray[np.bool_]]:
    local, rules = pd.to_datetime(wall_s - lead_s, unit="s"), rules_of(zone)
    behind_s = np.append(-np.inf, np.maximum.accumulate(wall_s)[:-1]) - wall_s
    first = (behind_s < 0) | (behind_s > 3600)  # of the two times that autumn shows an hour
    skipped, zoned = (
        local.tz_localize(rules, ambiguous=first, nonexistent=rule)
        for rule in ("NaT", pd.Timedelta(hours=1))
    )
    seconds = np.asarray((zoned - pd.Timestamp(0, tz="UTC")).total_seconds()) + lead_s
    return seconds, skipped.isna() & zoned.duplicated(keep=False)


def _blank_skipped_hours(wall_s: Floats, blank: NDArray[np.bool_]) -> Any:
    """Blank rows, between others that are not, which fill just the hour that some zone skips."""
    starts, stops = np.flatnonzero(np.diff(blank, prepend=False, append=False)).reshape(-1, 2).T
    hours = (starts > 0) & (wall_s[np.minimum(stops, len(blank) - 1)] - wall_s[starts] == 3600)
    filler, starts, stops = np.zeros(len(blank), bool), starts[hours], stops[hours]
    for zone in BY_SUMMER_TIME.values() if starts.size else ():
        by_s, at_s = named_zone(zone).wall
        skips = np.isin(wall_s[starts], np.add(at_s, by_s[:-1])[np.diff(by_s) == 3600])
        for start, stop in zip(starts[skips], stops[skips], strict=True):
            filler[start:stop] = True
    return filler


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
        night = may_change_clocks(seconds[odd + 1]) & (when.hour <= 4)
        shifted = night & ((np.abs(surplus) == 3600) | (spacing[odd] == 0))
        note(shifted, "Clock changes", "Read as daylight saving; --time-zone UTC turns that off.")
        closed |= shifted
    spacing[odd[closed]] = step_s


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
