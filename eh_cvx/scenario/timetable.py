"""A scenario's schedules as a planner needs them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats
from eh_cvx.scenario.sampling import clock_s
from eh_cvx.scenario.schedule import SCHEDULES, Schedule

if TYPE_CHECKING:
    from eh_cvx.scenario.scenario import Scenario

_ABSENT = {"grid_cost": 1.0, "grid_availability": 1.0, "traffic_bps": 0.0}
_LOOKS = 60


class Timetable(NamedTuple):
    """By step: its length, the mean cost, the least availability and the most traffic."""

    seconds: Floats
    grid_cost: Floats
    grid_availability: Floats
    traffic_bps: Floats


def by_step(scenario: "Scenario", step_s: float) -> Timetable:
    """The schedules on even steps. The last step ends with the scenario."""
    starts_s = step_s * np.arange(max(np.ceil(scenario.duration_s / step_s - 1e-9), 1))
    seconds = np.minimum(scenario.duration_s - starts_s, step_s)
    times_s = starts_s[:, None] + seconds[:, None] * (np.arange(_LOOKS) + 0.5) / _LOOKS
    cost, availability, traffic = (_at(scenario, key, times_s) for key in SCHEDULES)
    return Timetable(seconds, cost.mean(axis=1), availability.min(axis=1), traffic.max(axis=1))


def with_schedules_of(scenario: "Scenario", instance: Instance) -> "Scenario":
    """The scenario, with the instance's schedule in place of each that differs."""
    starts_s, length, changes = instance.start_times_s, instance.durations_s, {}
    found = instance.grid_cost, instance.grid_availability, instance.epoch_min_bits / length
    for key, values in zip(SCHEDULES, found, strict=True):
        if not np.allclose(values, _at(scenario, key, starts_s + length / 2), 1e-9, 0):
            steps = tuple(starts_s.tolist()), tuple(values.tolist())
            changes[key] = Schedule(*steps, scenario.duration_s, clock_s(scenario) or 0.0)
    return scenario.replace(**changes) if changes else scenario


def _at(scenario: "Scenario", key: str, times_s: Floats) -> Floats:
    if (schedule := getattr(scenario, key)) is None:
        return np.full(times_s.shape, _ABSENT[key])
    return np.asarray(schedule.at(times_s + schedule.offset_s(clock_s(scenario))))
