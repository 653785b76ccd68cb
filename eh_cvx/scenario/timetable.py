"""A scenario's schedules on its clock, and as a planner needs them."""

from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np

from eh_cvx.model.instance import Instance
from eh_cvx.model.schedule import Schedule
from eh_cvx.model.timing import timing_from
from eh_cvx.model.values import Floats
from eh_cvx.scenario.clock import SiteClock, show_wall, site_clock
from eh_cvx.scenario.fields import ScenarioFields, schedules_of
from eh_cvx.scenario.joining import Placed, place
from eh_cvx.scenario.schedule import SCHEDULES
from eh_cvx.scenario.tariff import in_currency

S = TypeVar("S", bound=ScenarioFields)

_ABSENT = {"grid_cost": 1.0, "grid_availability": 1.0, "traffic_bps": 0.0}
_LOOKS = 60
_FROM_TIME_ZERO = timing_from("1970-01-01")._replace(scale="run")
_TIMED = attrgetter(
    *SCHEDULES, "start_time", "time_zone", "duration_s",
    "harvest_record", "record_start_s", "harvest_history", "currency",
)  # fmt: skip


class Timetable(NamedTuple):
    """By step: its length, the mean cost, the least availability and the most traffic."""

    seconds: Floats
    grid_cost: Floats
    grid_availability: Floats
    traffic_bps: Floats


def clock_of(scenario: ScenarioFields) -> SiteClock:
    """The scenario's clock."""
    return _joined(scenario)[0]


def placed_of(scenario: ScenarioFields) -> dict[str, Placed]:
    """The scenario's schedules, each on its clock."""
    return _joined(scenario)[1] if schedules_of(scenario) else {}


def schedule_notes(scenario: ScenarioFields) -> list[str]:
    """What the reader said, time zero, and each schedule's first value and how it was joined."""
    placed = placed_of(scenario)
    notes = [note for each in placed.values() for note in each.schedule.notes]
    varying = {key: each for key, each in placed.items() if len(each.schedule.values) > 1}
    if not (varying or scenario.harvest_history):
        return notes
    clock = clock_of(scenario)
    zero = show_wall(clock.wall(0.0), clock.scale)
    notes += [f"clock: Time zero is {zero}, {clock.origin}."]
    notes += [f"clock: {doubt}" for doubt in clock.doubts]
    for key, each in varying.items():
        first = each.at(np.zeros(1))[0]
        notes.append(f"{key} is {first:.10g} at {zero}: {each.how}.")
        if each.schedule.is_log and first == 1 and not each.changes_s(scenario.duration_s).size:
            notes.append(f"{key}: No outage of the log falls in the scenario.")
    return notes


def by_step(scenario: ScenarioFields, step_s: float) -> Timetable:
    """The schedules on even steps. The last step ends with the scenario."""
    starts_s = step_s * np.arange(max(np.ceil(scenario.duration_s / step_s - 1e-9), 1))
    seconds = np.minimum(scenario.duration_s - starts_s, step_s)
    times_s = starts_s[:, None] + seconds[:, None] * (np.arange(_LOOKS) + 0.5) / _LOOKS
    cost, availability, traffic = (_at(scenario, key, times_s) for key in SCHEDULES)
    return Timetable(seconds, cost.mean(axis=1), availability.min(axis=1), traffic.max(axis=1))


def with_schedules_of(scenario: S, instance: Instance) -> S:
    """The scenario, with the instance's schedules in place of its own if any differs."""
    starts_s, length = instance.start_times_s, instance.durations_s
    found = instance.grid_cost, instance.grid_availability, instance.epoch_min_bits / length
    own = [_at(scenario, key, starts_s + length / 2) for key in SCHEDULES]
    if np.allclose(found, own, 1e-9, 0):
        return scenario
    steps = [(tuple(starts_s.tolist()), tuple(values.tolist())) for values in found]
    schedules = (Schedule(*each, scenario.duration_s, _FROM_TIME_ZERO) for each in steps)
    return scenario.replace(**dict(zip(SCHEDULES, schedules, strict=True)))


def _at(scenario: ScenarioFields, key: str, times_s: Floats) -> Floats:
    if (placed := placed_of(scenario).get(key)) is None:
        return np.full(times_s.shape, _ABSENT[key])
    return placed.at(times_s)


def _joined(scenario: ScenarioFields) -> tuple[SiteClock, dict[str, Placed]]:
    """Worked out once, and kept on the scenario with the fields that it rests on."""
    fields, kept = _TIMED(scenario), scenario.__dict__.get("_joined")
    if kept is None or kept[0] != fields:
        clock, schedules = site_clock(scenario), schedules_of(scenario)
        schedules = {key: in_currency(each, scenario.currency) for key, each in schedules.items()}
        placed = {k: place(k, each, clock, scenario.duration_s) for k, each in schedules.items()}
        kept = scenario.__dict__["_joined"] = fields, clock, placed
    return kept[1], kept[2]
