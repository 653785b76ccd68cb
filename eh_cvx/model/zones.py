"""Time zones, as maps from instants to wall time. Both are in seconds since 1970."""

import re
from bisect import bisect_left
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from enum import IntEnum
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from eh_cvx.model.errors import InputError
from eh_cvx.model.shifts import Shifts
from eh_cvx.model.values import Floats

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
