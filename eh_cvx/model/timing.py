"""Time: clocks that differ by a jumping offset, time zones, and when the rows of a file hold."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from enum import IntEnum
from functools import cache
from itertools import pairwise
from typing import Any, Literal, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import ArrayLike

from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats

LONGEST_FOLD_S = 7200.0
"""A jump of up to this size is a change of the clocks. A longer one is a change of date."""

SAME_EDGE = 1e-10
"""Of the horizon. A time this near to an epoch's end is at that end."""


class Shifts(NamedTuple):
    """The map t ↦ t + by_s[i], where i counts the times in `at_s` that t has reached."""

    by_s: tuple[float, ...]
    at_s: tuple[float, ...] = ()

    def offset(self, times_s: ArrayLike) -> Any:
        """What is added at these times."""
        return np.take(self.by_s, np.searchsorted(self.at_s, times_s, side="right"))

    def __call__(self, times_s: ArrayLike) -> Any:
        """What the other clock shows at these times."""
        return times_s + self.offset(times_s)

    def pieces(self, end_s: float) -> Iterator[tuple[float, float, float]]:
        """The start, the end and the offset of each stretch without a jump, from time zero."""
        edges_s = [0.0, *(at_s for at_s in self.at_s if 0 < at_s < end_s), end_s]
        return ((start, end, float(self.offset(start))) for start, end in pairwise(edges_s))

    def within(self, end_s: float) -> "Shifts":
        """The same map from time zero to an end, without the jumps that do not bear on it."""
        low, high = np.searchsorted(self.at_s, (-LONGEST_FOLD_S, end_s))
        return Shifts(self.by_s[low : high + 1], self.at_s[low:high])

    def then(self, other: "Shifts") -> "Shifts":
        """The map t ↦ other(self(t))."""
        reached_s = np.subtract.outer(other.at_s, np.unique(self.by_s))
        return _tabled(
            np.append(self.at_s, reached_s), lambda t: self.offset(t) + other.offset(self(t))
        )

    def inverse(self, later: bool = False) -> "Shifts":
        """The time at which a reading is shown first, or with `later` last.

        A stretch that is skipped takes the times of the one before it.
        """
        by_s = np.array(self.by_s)
        at_s = np.add(self.at_s, np.minimum(by_s[:-1], by_s[1:]) if later else by_s[:-1])
        return Shifts(tuple((-by_s).tolist()), tuple(np.maximum.accumulate(at_s).tolist()))

    def onto(self, other: "Shifts") -> "Shifts":
        """The map to the time at which `other` shows the same. Repeated hours meet in order."""
        first, second = (self.then(other.inverse(later)) for later in (False, True))
        back_s = -np.diff(self.by_s)
        repeats_until_s = self.at_s + np.where(back_s <= LONGEST_FOLD_S, back_s.clip(0), 0.0)

        def offset(t: Floats) -> Any:
            repeats = t < np.append(-np.inf, repeats_until_s)[np.searchsorted(self.at_s, t)]
            return np.where(repeats, second.offset(t), first.offset(t))

        return _tabled([*first.at_s, *second.at_s, *self.at_s, *repeats_until_s], offset)


def _tabled(cuts_s: ArrayLike, offset: Callable[[Floats], Any]) -> Shifts:
    """The map with this offset, which may jump only at the cuts."""
    at_s = np.unique(cuts_s)
    inside_s = np.concatenate((at_s[:1] - 1, (at_s[1:] + at_s[:-1]) / 2, at_s[-1:] + 1))
    by_s = offset(inside_s if at_s.size else np.zeros(1))
    jumps = np.diff(by_s) != 0
    return Shifts(tuple(by_s[np.append(True, jumps)].tolist()), tuple(at_s[jumps].tolist()))


_WEEK_S = 7 * 86_400
_YEARS_1950_TO_2150 = range(-1044 * _WEEK_S, 9392 * _WEEK_S, _WEEK_S)
_OFFSET = re.compile(r"(?i)(?:utc|gmt|z)? ?(?:([-+])([01]?\d|2[0-3])(?::?([0-5]\d))?)?")


class Knowledge(IntEnum):
    """How much a zone tells of the site, from least to most."""

    CHANGES = 0  # when its clocks change, but not how far they are from UTC
    UTC = 1  # which files use wherever the site is
    OFFSET = 2
    OFFSETS = 3  # with summer time, over the dates of a file
    RULES = 4


class Zone(NamedTuple):
    """A zone's name, and its wall time at each instant."""

    name: str
    wall: Shifts
    knowledge: Knowledge


def rules_of(name: str) -> tzinfo:
    """The zone with a name such as Europe/Paris, or an offset such as -07:00."""
    if name and (fixed := _OFFSET.fullmatch(name)):
        offset = timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    if key := _names().get(name.lower().removeprefix("dateutil/")):
        return ZoneInfo(key)
    raise InputError(
        f"time_zone {name!r:.60} is unknown: give a name such as Europe/Paris, or an offset such "
        "as -07:00"
    )


@cache
def named_zone(name: str) -> Zone:
    """The zone of `rules_of`, with its changes looked up."""
    rules = rules_of(name)

    def offset_s(instant_s: int) -> float:
        time = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=instant_s)
        return (time.astimezone(rules).utcoffset() or timedelta()).total_seconds()

    if rules.utcoffset(None) is not None:
        return fixed_zone(offset_s(0))
    by_s, at_s = [offset_s(_YEARS_1950_TO_2150[0])], []
    for end_s in _YEARS_1950_TO_2150:
        if (now_s := offset_s(end_s)) != by_s[-1]:
            week = range(end_s - _WEEK_S, end_s + 1)
            at_s.append(float(week[bisect_left(week, True, key=lambda t: offset_s(t) != by_s[-1])]))
            by_s.append(now_s)
    return Zone(str(rules), Shifts(tuple(by_s), tuple(at_s)), Knowledge.RULES)


def is_called(zone: Zone, word: str, instants_s: Floats) -> list[bool]:
    """Whether a zone goes by a name, such as CET, EPT, LST or UTC+01:00, at each instant."""
    if is_zone(word) and not re.fullmatch(r"(?!UTC|GMT)[A-Z]+", word):
        return list(named_zone(word).wall.offset(instants_s) == zone.wall.offset(instants_s))
    if zone.knowledge < Knowledge.RULES:
        return [word in ("LST", "STD") and zone.knowledge == Knowledge.OFFSET] * len(instants_s)
    times = [datetime.fromtimestamp(at_s, rules_of(zone.name)) for at_s in instants_s]
    if word in ("LST", "STD", "DST"):
        return [bool(time.dst()) == (word == "DST") for time in times]
    prevailing = re.fullmatch(r"(.)P?T", word)  # standard or daylight time, whichever holds
    names = (word, f"{prevailing[1]}ST", f"{prevailing[1]}DT") if prevailing else (word,)
    return [time.tzname() in names for time in times]


def is_zone(name: str) -> bool:
    """Whether `rules_of` knows a name."""
    return bool(name and _OFFSET.fullmatch(name)) or name.lower() in _names()


def fixed_zone(offset_s: float) -> Zone:
    """The zone that is always so far ahead of UTC."""
    hours, minutes = divmod(round(abs(offset_s) / 60), 60)
    name = "UTC" + f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}" * bool(offset_s)
    return Zone(name, Shifts((float(offset_s),)), Knowledge.OFFSET if offset_s else Knowledge.UTC)


def zone_of_offsets(instants_s: Floats, offsets_s: Floats) -> Zone:
    """The zone that stamps with these offsets show. Offsets that are jumbled show none."""
    order = np.argsort(instants_s)[: np.isfinite(instants_s).sum()]
    instants_s, offsets_s = instants_s[order], offsets_s[order]
    changes = np.flatnonzero(np.diff(offsets_s)) + 1
    if not order.size or (np.diff(instants_s[changes]) < _WEEK_S).any():
        return fixed_zone(0.0)
    if not changes.size:
        return fixed_zone(offsets_s[0])
    by_s, at_s = offsets_s[np.append(0, changes)].tolist(), instants_s[changes].tolist()
    name = " and ".join(fixed_zone(each).name for each in sorted(set(by_s)))
    return Zone(name, Shifts(tuple(by_s), tuple(at_s)), Knowledge.OFFSETS)


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


DAY_S = 86_400.0
A_MONDAY_S = 4 * DAY_S  # 5 January 1970

Scale = Literal["date", "time", "elapsed", "run"]
"""What stamps count: dates, times of day, time since some start, or since the scenario's."""


class Unsure(NamedTuple):
    """What a file leaves open about its times. It is refused where that would change them."""

    zones: tuple[str, ...] = ()  # names that fix no offset, such as CET in July
    date: str = ""  # a stamp of the file's one day, whose day and month may be swapped
    swapped_s: float = 0.0  # how much later the rows would then be

    def of_date(self) -> InputError:
        """The refusal of the date."""
        fix = 'add --date-order "dmy" or --date-order "mdy"'
        return InputError(f"in {self.date!r} the day or the month could come first: {fix}")

    def offsets_s(self, zone: Zone, first_s: float) -> Floats:
        """A zone's offsets before and after the day, for each of its readings."""
        around_s = np.add.outer([first_s, first_s + self.swapped_s], [-DAY_S / 2, 1.5 * DAY_S])
        return np.asarray(zone.wall.offset(around_s))


class Timing(NamedTuple):
    """Rows follow each other in steady seconds from the first. `stamps` gives their dates.

    With a `zone` those are instants, and without one the site's wall time.
    """

    start: str  # the first stamp, in ISO 8601
    first_s: float  # where the first row begins; `stamps` may move a typical year from there
    stamps: Shifts
    zone: Zone | None = None
    scale: Scale = "date"
    unsure: Unsure = Unsure()

    def wall(self, site: Zone | None) -> Shifts:
        """The site's wall time, by the seconds from the first row. Undated rows begin a week."""
        if self.scale != "date":
            return self.stamps.then(Shifts((A_MONDAY_S,)))
        return self.stamps.then(site.wall) if self.zone and site else self.stamps

    def first_instant_s(self, site: Zone | None) -> float:
        """The instant at which the first row begins, as far as the site's zone is known."""
        return self.first_s if self.zone or not site else float(site.wall.inverse()(self.first_s))

    def shown_zone(self) -> Zone | None:
        """Its zone, or else the changes of the clocks that its stamps show."""
        jumps_s = np.diff(self.stamps.by_s)
        changes = np.abs(jumps_s) <= LONGEST_FOLD_S
        if self.zone or not changes.any():
            return self.zone
        by_s = np.append(0.0, np.cumsum(jumps_s[changes]))
        at_s = self.stamps(np.array(self.stamps.at_s)[changes]) - by_s[1:]
        wall = Shifts(tuple(by_s.tolist()), tuple(at_s.tolist()))
        return Zone("local time with its clock changes", wall, Knowledge.CHANGES)


def timing_from(start: str) -> Timing:
    """The timing of rows that follow an ISO time without a jump."""
    first_s, offset = stamp_s(start), datetime.fromisoformat(start).utcoffset()
    zone = None if offset is None else fixed_zone(offset.total_seconds())
    return Timing(start, first_s, Shifts((first_s,)), zone)


def stamp_s(text: str) -> float:
    """An ISO time in seconds since 1970: an instant if it has an offset, and else wall time."""
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"start is {text!r:.60}: write it like 2024-06-03T00:00") from None
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def show(time_s: float) -> str:
    """Seconds since 1970 in ISO 8601."""
    return str(np.datetime64(round(time_s), "s"))
