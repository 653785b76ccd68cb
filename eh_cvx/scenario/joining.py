"""Where on the site's clock a schedule lies. Everything is joined by wall time."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.model.errors import InputError
from eh_cvx.model.harvest import Harvest, timing_of
from eh_cvx.model.schedule import Schedule
from eh_cvx.model.timing import A_MONDAY_S, DAY_S, Shifts, show
from eh_cvx.model.values import Floats
from eh_cvx.scenario.clock import SiteClock, show_wall, site_clock
from eh_cvx.scenario.fields import ScenarioFields

Moves = Callable[[float], list[Shifts]]
"""From a wall time to the maps of the calendar that may bring it into a file."""


class Placed(NamedTuple):
    """A schedule in a scenario. `position` takes the scenario's seconds to the schedule's."""

    schedule: Schedule
    position: Shifts
    period_s: float | None = None  # after which it repeats
    how: str = ""

    def at(self, times_s: Floats) -> Floats:
        """The values at the scenario's times."""
        into_s = self.position(times_s)
        into_s = into_s % self.period_s if self.period_s else into_s
        slot = np.searchsorted(self.schedule.starts_s, into_s, side="right") - 1
        return np.asarray(np.array(self.schedule.values)[np.maximum(slot, 0)])

    def means(self, edges_s: Floats) -> Floats:
        """The mean value between each two of the scenario's times, from time zero."""
        cuts_s = np.union1d(edges_s, self.changes_s(edges_s[-1]))
        areas = self.at((cuts_s[1:] + cuts_s[:-1]) / 2) * np.diff(cuts_s)
        return np.asarray(
            np.add.reduceat(areas, cuts_s.searchsorted(edges_s[:-1])) / np.diff(edges_s)
        )

    def changes_s(self, duration_s: float) -> Floats:
        """The scenario's times at which the value changes."""
        values, period_s, found = self.schedule.values, self.period_s, []
        starts_s = np.array(self.schedule.starts_s)[values != np.roll(values, 1)]
        if not starts_s.size:
            return np.zeros(0)
        for start_s, end_s, offset_s in self.position.pieces(duration_s):
            times_s = starts_s
            if period_s:
                offset_s %= period_s
                first, last = (offset_s + start_s) // period_s, (offset_s + end_s) // period_s
                times_s = (np.arange(first, last + 1)[:, None] * period_s + starts_s).ravel()
            times_s = times_s - offset_s
            found += [[start_s], times_s[(times_s > start_s) & (times_s < end_s)]]
        edges_s = np.append(np.concatenate(found), duration_s)
        if not self.position.at_s:
            return edges_s[1:-1]
        return np.asarray(edges_s[1:-1][np.diff(self.at((edges_s[1:] + edges_s[:-1]) / 2)) != 0])


def place(key: str, schedule: Schedule, clock: SiteClock, duration_s: float) -> Placed:
    """A pattern follows wall time. A file is joined in the first of four ways that it covers."""
    if (timing := schedule.timing) is None:
        week_s = (clock.wall(0.0) - A_MONDAY_S) // schedule.span_s * schedule.span_s
        position = clock.wall.then(Shifts((-A_MONDAY_S - week_s,)))
        period = "day" if schedule.span_s == DAY_S else "week"
        return Placed(schedule, position, schedule.span_s, f"a pattern that repeats each {period}")
    file = _File(schedule, timing.wall(clock.zone), duration_s)
    if timing.scale == "time" and schedule.starts_s[-1] < DAY_S <= schedule.span_s:
        return Placed(schedule, clock.wall.onto(file.wall), DAY_S, "its one day repeats")

    def placed(position: Shifts, how: str) -> Placed:
        if timing.scale == "date":
            row = np.searchsorted(schedule.starts_s, position(0.0), side="right") - 1
            row_s = position(0.0) if schedule.is_log else schedule.starts_s[max(row, 0)]
            how = f"the file's {show(file.wall(row_s))}, {how}"
        return Placed(schedule, position, None, how)

    if timing.scale == clock.scale != "run":
        direct = clock.wall.onto(file.wall).within(duration_s)
        if file.covers_until_s(direct, 0.0) == duration_s:
            return placed(direct, "joined by date" if timing.scale == "date" else "joined by time")
        (low_s, high_s), (first_s, last_s) = file.extent_s, direct(np.array([0.0, duration_s]))
        shared_s = min(high_s, last_s) - max(low_s, first_s)
        # A year in UTC and a year in local time differ by some hours, taken from the far end.
        same_year = duration_s - shared_s <= DAY_S and high_s - low_s <= 367 * DAY_S
        may_move = shared_s <= DAY_S or clock.typical or (same_year and not schedule.is_log)
        if timing.scale == "date" and may_move and (found := file.stitched(clock, file.years)):
            how = "joined by date and time of day, as its year differs"
            wrapped = (
                f"joined by date, but for {(duration_s - shared_s) / 3600:.4g} h from another year"
            )
            return placed(found, wrapped if same_year else how)
        if shared_s > 0 and schedule.is_log:
            return placed(direct, "joined by date")
        if shared_s > 0 and first_s < low_s:
            raise InputError(
                f"the file of {key} begins after the scenario does, at "
                f"{show_wall(file.wall(0.0), timing.scale)} against "
                f"{show_wall(clock.wall(0.0), clock.scale)}: give one that covers its start, "
                "or set start_time"
            )
        if shared_s > 0:
            raise _too_short(key, high_s - first_s, duration_s)
    if schedule.span_s < duration_s * (1 - 1e-12) and not schedule.is_log:
        raise _too_short(key, schedule.span_s, duration_s)
    if timing.scale == clock.scale == "date" and _has_long_steps(schedule):
        first, last = (show(file.wall(at_s))[:10] for at_s in (0.0, schedule.span_s))
        raise InputError(
            f"the file of {key} holds from {first} to {last}, which does not cover the scenario "
            f"from {show_wall(clock.wall(0.0), 'date')}: give each row its end, or set start_time"
        )
    timed = {timing.scale, clock.scale} <= {"date", "time"}
    if timed and (found := file.stitched(clock, file.days)):
        return placed(found, "joined by time of day only, as it lacks the scenario's dates")
    return placed(Shifts((0.0,)), "its first row, as it shares no time with the scenario")


def start_in_record_s(scenario: ScenarioFields, record: Harvest) -> float:
    """Where the record has the date and hour of `start_time`, in that year or else in another."""
    timing, given_s = timing_of(record), scenario.record_start_s
    if not (scenario.start_time and timing and timing.scale in ("date", "time")):
        return given_s
    clock = site_clock(scenario)
    file = _File(Schedule((0.0,), (0.0,), record.span_s), timing.wall(clock.zone), 0.0)
    zero_s = clock.wall(0.0)
    if "record_start_s" in scenario.model_fields_set:  # which may choose among days or years
        ours, theirs = (show(at_s) for at_s in (zero_s, file.wall(given_s)))
        shown = slice(5 if timing.scale == "date" else 11, None)
        if ours[shown] == theirs[shown]:
            return given_s
        raise InputError(
            f"start_time is {ours[shown]}, but at record_start_s the harvest_record is at "
            f"{theirs[shown]}, both in the site's wall time: leave out one of the two"
        )
    for move in file.years(zero_s) if timing.scale == "date" else file.days(zero_s):
        start_s = float(clock.wall.then(move).onto(file.wall)(0.0))
        if 0 <= start_s < record.span_s:
            return start_s
    first, last = (show_wall(file.wall(at_s), timing.scale) for at_s in (0.0, record.span_s))
    raise InputError(
        f"start_time is {show_wall(zero_s, 'date')}, but the harvest_record has no such date and "
        f"hour. It runs from {first} to {last}: choose one within it, or leave start_time out"
    )


class _File(NamedTuple):
    schedule: Schedule
    wall: Shifts
    duration_s: float  # the scenario's

    @property
    def extent_s(self) -> tuple[float, float]:
        """What the file speaks of. A log of outages speaks of whole calendar years."""
        if not self.schedule.is_log:
            return 0.0, self.schedule.span_s
        first, last = _year(self.wall(0.0)), _year(self.wall(self.schedule.span_s - 1))
        low_s, high_s = self.wall.inverse()(_month_s(np.array([first, last + 1]), 1))
        return low_s, high_s

    def covers_until_s(self, position: Shifts, from_s: float) -> float:
        """When the position first leaves the file."""
        low_s, high_s = self.extent_s
        slack_s = 1e-6 + 1e-12 * self.duration_s
        for start_s, end_s, offset_s in position.pieces(self.duration_s):
            if end_s > from_s:
                start_s = max(start_s, from_s)
                if not low_s - slack_s <= start_s + offset_s < high_s - slack_s:
                    return start_s
                if end_s + offset_s > high_s + slack_s:
                    return high_s - offset_s
        return self.duration_s

    def stitched(self, clock: SiteClock, moves: Moves) -> Shifts | None:
        """Follow the move that stays longest in the file, and then the next."""
        now_s, pieces = 0.0, list[tuple[float, float]]()
        while now_s < self.duration_s:
            ways = [clock.wall.then(move).onto(self.wall) for move in moves(clock.wall(now_s))]
            best = max(ways, key=lambda way: self.covers_until_s(way, now_s))
            if (until_s := self.covers_until_s(best, now_s)) <= now_s:
                return None
            pieces += [(max(a, now_s), by_s) for a, b, by_s in best.pieces(until_s) if b > now_s]
            now_s = until_s
        at_s, by_s = zip(*pieces, strict=True)
        return Shifts(by_s, at_s[1:])

    def years(self, wall_s: float) -> list[Shifts]:
        """The same dates in each of the file's years, the nearest first. 29 February may be 28."""
        now = _year(wall_s)
        ours = np.arange(now - 1, _year(wall_s + self.duration_s) + 2)
        theirs = range(_year(self.wall(0.0)), _year(self.wall(self.schedule.span_s)) + 1)
        at_s = tuple((_month_s(ours[1:], 2) + 28 * DAY_S).tolist())
        return [
            Shifts(tuple((_month_s(ours + ahead, 3) - _month_s(ours, 3)).tolist()), at_s)
            for ahead in sorted((year - now for year in theirs), key=abs)
        ]

    def days(self, wall_s: float) -> list[Shifts]:
        """The same time of day, on the file's first day that has it."""
        first_s = self.wall(0.0) // DAY_S * DAY_S if self.schedule.is_log else self.wall(0.0)
        return [Shifts((math.ceil((first_s - wall_s) / DAY_S) * DAY_S,))]


def _has_long_steps(schedule: Schedule) -> bool:
    """Whether its rows are periods of several days, for which no other date can stand."""
    return not schedule.is_log and schedule.span_s > 2 * DAY_S * len(schedule.values)


def _too_short(key: str, left_s: float, duration_s: float) -> InputError:
    return InputError(
        f"the file of {key} ends {left_s:.10g} s after the start, before duration_s = "
        f"{duration_s:.10g}: give a longer file, or a shorter duration_s"
    )


def _year(wall_s: float) -> int:
    return int(show(wall_s)[:4])


def _month_s(years: Any, month: int) -> Any:
    months = ((years - 1970) * 12 + month - 1).astype("datetime64[M]")
    return months.astype("datetime64[s]").astype(float)
