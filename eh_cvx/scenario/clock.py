"""The site's one clock: its zone, and the wall time at each second of a scenario."""

from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from eh_cvx.io.record_options import as_keys
from eh_cvx.model.errors import InputError
from eh_cvx.model.harvest import timing_of
from eh_cvx.model.schedule import Schedule
from eh_cvx.model.timing import (
    A_MONDAY_S,
    DAY_S,
    Knowledge,
    Scale,
    Shifts,
    Timing,
    Zone,
    is_called,
    named_zone,
    timing_from,
)
from eh_cvx.scenario.fields import ScenarioFields, schedules_of


class SiteClock(NamedTuple):
    """`wall` takes a scenario's seconds to wall time. Without dates, the first day is a Monday."""

    wall: Shifts
    scale: Scale
    zone: Zone | None
    typical: bool  # its year only stands in for a typical one
    origin: str  # where time zero and the zone come from
    conversions: tuple[str, ...]  # a note on each input in another zone


def site_clock(scenario: ScenarioFields) -> SiteClock:
    """Time zero is `start_time`, or else is told by the record, or else by the schedules' files."""
    stated = timing_from(scenario.start_time) if scenario.start_time else None
    record, files = timing_of(scenario.harvest_record), schedules_of(scenario)
    timings = {"start_time": stated, "harvest_record": record}
    timings |= {key: schedule.timing for key, schedule in files.items()}
    timings |= {"harvest_history": timing_of(scenario.harvest_history)}
    zone, teller, conversions = _zone(scenario.time_zone, {k: t for k, t in timings.items() if t})
    _refuse_the_unsure(scenario, {k: t for k, t in timings.items() if t}, zone, teller)

    into_record = Shifts((scenario.record_start_s,))
    recorded = into_record.then(record.wall(zone)) if record else None
    lead, source = record, "harvest_record"
    if stated:
        lead, source, wall = stated, "start_time", _from_stamp(stated, zone)
        if record and recorded and record.scale in ("date", "time"):
            wall = recorded if recorded(0.0) == wall(0.0) else wall
    elif (not record or record.scale == "elapsed") and (found := _leading_file(files, zone)):
        source, lead = found
        follows_zone = zone and zone.knowledge >= Knowledge.OFFSETS and not lead.shown_zone()
        wall = _from_stamp(lead, zone) if follows_zone and lead.scale == "date" else lead.wall(zone)
    else:
        wall = recorded or Shifts((A_MONDAY_S,))
    wall = wall.within(scenario.duration_s)

    has_hours = any(len(each.values) > 1 for each in files.values())
    if has_hours and zone and record and _lacks_changes(record, zone, scenario):
        raise InputError(
            f"{teller} has summer time, but the stamps of harvest_record do not show the change, "
            "so they may keep one offset all year. Give the record its own time_zone beside its "
            'path: that offset, such as "+01:00", or the zone\'s name if they follow the clocks'
        )
    origin = f"by {source}" if lead else "as no input has a time"
    if typical := bool(lead and lead.stamps(0.0) != lead.first_s):
        origin += ", whose typical year is put in one with the same weekdays"
    origin += "" if stated else "; start_time sets it"
    if zone and zone.knowledge > Knowledge.CHANGES:
        origin += f". The site's zone is {zone.name}, by {teller}"
        origin += "" if scenario.time_zone else "; time_zone sets it"
    return SiteClock(wall, lead.scale if lead else "run", zone, typical, origin, tuple(conversions))


def show_wall(wall_s: float, scale: Scale) -> str:
    """A wall time with its weekday, and with its date if it has one."""
    time = datetime(1970, 1, 1) + timedelta(seconds=round(wall_s))
    day = f"{time:%Y-%m-%d, %A}" if scale == "date" else f"{time:%A}"
    return f"{day} {time:%H:%M:%S}".removesuffix(":00")


def _zone(stated: str | None, timings: dict[str, Timing]) -> tuple[Zone | None, str, list[str]]:
    """The zone that tells the most, the input that has it, and a note on each that differs."""
    zones = {key: zone for key, timing in timings.items() if (zone := timing.shown_zone())}
    if not (stated or zones):
        return None, "", []
    teller = "time_zone" if stated else max(zones, key=lambda key: zones[key].knowledge)
    site = named_zone(stated) if stated else zones[teller]

    def differs(key: str, zone: Zone) -> bool:
        instants_s = np.append(timings[key].first_s, zone.wall.at_s[-1:])
        differ = (zone.wall.offset(instants_s) != site.wall.offset(instants_s)).any()
        return bool(differ) and zone.knowledge > Knowledge.UTC

    action = f"It is converted, and wall time is {site.name}; time_zone sets that."
    conversions = [
        f"{key} is in {zone.name}, but {teller} in {site.name}. {action}"
        for key, zone in zones.items()
        if differs(key, zone)
    ]
    return site, teller, conversions


def _refuse_the_unsure(
    scenario: ScenarioFields, timings: dict[str, Timing], zone: Zone | None, teller: str
) -> None:
    """Refuse a file's unclear date or zone wherever another reading would move its values."""
    files = schedules_of(scenario)
    is_weekly = any(not each.timing and each.span_s > DAY_S for each in files.values())
    dated = [key for key, timing in timings.items() if timing.scale == "date"]
    named = {timing.unsure.zones for timing in timings.values()} - {()}
    for key, timing in timings.items():
        unsure, span_s = timing.unsure, getattr(getattr(scenario, key), "span_s", 0.0)
        if unsure.date:
            offsets_s = unsure.offsets_s(zone, timing.first_s) if zone else np.zeros((2, 2))
            is_converted = any(each.zone for each in timings.values())
            leads = not scenario.start_time and (
                key == "harvest_record" or not scenario.harvest_record
            )
            moves = np.diff(offsets_s).any() or (is_converted and np.ptp(offsets_s))
            if moves or (leads and (is_weekly or dated[1:])):
                raise InputError(as_keys(f"{key}: {unsure.of_date()} beside its path"))
        words = " and ".join(unsure.zones)
        fix = "give the file its own time_zone, a name or an offset, beside its path"
        if timing.scale != "date":
            fix = "add dates to the file, or write its times in the site's wall time"
        if words and zone and zone.knowledge > Knowledge.CHANGES:
            if not _is_in(zone, timing, span_s):
                raise InputError(
                    f"{key} names the zone {words}, which is not clearly {zone.name}, the site's "
                    f"by {teller}, on its dates: {fix}"
                )
        elif words and len(named) > 1:
            raise InputError(f"{key} names the zone {words}, and another file another: {fix}")


def _is_in(zone: Zone, timing: Timing, span_s: float) -> bool:
    """Whether the zone has each name that a file gives it. Its stamps may show summer time too."""
    instants_s = timing.stamps(np.linspace(0.0, span_s, 25))
    called = [is_called(zone, word, instants_s) for word in timing.unsure.zones]
    if timing.shown_zone():
        return all(map(any, called))
    return all(map(any, called)) and all(map(any, zip(*called, strict=True)))


def _from_stamp(first: Timing, zone: Zone | None) -> Shifts:
    """The site's wall time, as real seconds pass from a first stamp."""
    if zone is None:
        return first.stamps
    instant_s = first.first_instant_s(zone)
    if not first.zone and zone.wall(instant_s) != first.first_s:
        raise InputError(
            f"the start {first.start} is in the hour that the clocks skip in {zone.name}: set "
            "start_time before or after it"
        )
    return Shifts((instant_s,)).then(zone.wall)


def _leading_file(files: dict[str, Schedule], zone: Zone | None) -> tuple[str, Timing] | None:
    """Of the files that share dates with the first, the one that begins last."""
    for scale, log in (("date", False), ("date", True), ("time", False)):
        found = {
            key: timing
            for key, file in files.items()
            if (timing := file.timing) and timing.scale == scale and file.is_log == log
        }
        if first := next(iter(found), None):
            end_s = found[first].wall(zone)(files[first].span_s)
            begins_s = {key: timing.wall(zone)(0.0) for key, timing in found.items()}
            last = max((key for key in found if begins_s[key] < end_s), key=begins_s.__getitem__)
            return last, found[last]
    return None


def _lacks_changes(record: Timing, zone: Zone, scenario: ScenarioFields) -> bool:
    """Whether the site's clocks change during the scenario, and a record in wall time runs on."""
    if record.scale != "date" or record.shown_zone():
        return False
    first_s = record.stamps(scenario.record_start_s)
    return any(first_s < at_s < first_s + scenario.duration_s for at_s in zone.wall.at_s)
