"""A scenario's schedules on its clock, and as a planner needs them."""

from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np

from eh_cvx.model.context import EVENTS, Context
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, context_of
from eh_cvx.model.schedule import OPEN_END_S, Schedule
from eh_cvx.model.timing import DAY_S, Knowledge, timing_from
from eh_cvx.model.units import HOUR_S
from eh_cvx.model.values import Floats, frozen
from eh_cvx.scenario.clock import SiteClock, show_wall, site_clock
from eh_cvx.scenario.fields import ScenarioFields, schedules_of
from eh_cvx.scenario.joining import Placed, place
from eh_cvx.scenario.schedule import SCHEDULES, in_currency, negative_as_zero

S = TypeVar("S", bound=ScenarioFields)

_ABSENT = {"grid_cost": 1.0, "grid_availability": 1.0, "traffic_bps": 0.0}
_LOOKS = 60
_NAMED = Knowledge.UTC, Knowledge.OFFSET, Knowledge.RULES
_UNDATED = Context(foreseen=EVENTS)
_FROM_TIME_ZERO = timing_from("1970-01-01")._replace(scale="run")
_TIMED = attrgetter(
    *SCHEDULES, "start_time", "time_zone", "duration_s",
    "harvest_record", "record_start_s", "harvest_history", "currency", "negative_prices",
)  # fmt: skip


class Timetable(NamedTuple):
    """By step: its length, the mean cost, the least availability, and the traffic's range."""

    seconds: Floats
    grid_cost: Floats
    grid_availability: Floats
    traffic_bps: Floats
    least_traffic_bps: Floats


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
    notes += [f"clock: {note}" for note in clock.conversions]
    for key, each in varying.items():
        first = each.at(np.zeros(1))[0]
        notes.append(f"{key} is {first:.10g} at {zero}: {each.how}.")
        notes.append(f"{key}: {_mean_note(key, each, scenario)}")
        if each.schedule.is_log and first == 1 and not each.changes_s(scenario.duration_s).size:
            notes.append(f"{key}: No outage of the log falls in the scenario.")
    return notes


def _mean_note(key: str, placed: Placed, scenario: ScenarioFields) -> str:
    """A schedule's mean in plain units, in which a wrong unit or a flag upside down shows."""
    schedule = placed.schedule
    if schedule.is_log:
        up = placed.means(np.array([0.0, scenario.duration_s]))[0]
        return f"In the scenario, the grid is up {100 * up:.4g}% of the time."
    if key == "grid_availability":
        return f"On average the grid is up {100 * schedule.mean:.4g}% of the time."
    if key == "traffic_bps":
        return f"The mean is {schedule.mean / 1e6:.4g} Mbit/s."
    mean = schedule.mean - (
        replace(schedule, values=schedule.credits).mean if schedule.credits else 0
    )
    unit = f"{scenario.currency} a kWh" if scenario.currency else "weighted joules a joule"
    return f"The mean price is {mean:.4g} {unit}."


def by_step(scenario: ScenarioFields, step_s: float) -> Timetable:
    """The schedules that are known ahead, on even steps. The last step ends with the scenario."""
    starts_s = step_s * np.arange(max(np.ceil(scenario.duration_s / step_s - 1e-9), 1))
    seconds = np.minimum(scenario.duration_s - starts_s, step_s)
    times_s = starts_s[:, None] + seconds[:, None] * (np.arange(_LOOKS) + 0.5) / _LOOKS
    cost, availability, traffic = (_at(scenario, key, times_s) for key in SCHEDULES)
    ranges = availability.min(axis=1), traffic.max(axis=1), traffic.min(axis=1)
    return Timetable(seconds, cost.mean(axis=1), *ranges)


def is_foreseen(scenario: ScenarioFields, key: str) -> bool:
    """Whether a policy may know a schedule's future: prices, a pattern, or what is announced."""
    if (placed := placed_of(scenario).get(key)) is None or key == "grid_cost":
        return True
    return placed.period_s is not None or placed.schedule.announced


def with_schedules_of(scenario: S, instance: Instance) -> S:
    """The scenario, with the instance's schedules where those differ and may be known ahead."""
    starts_s, length, changes = instance.start_times_s, instance.durations_s, {}
    found = instance.grid_cost, instance.grid_availability, instance.epoch_min_bits / length
    for key, values in zip(SCHEDULES, found, strict=True):
        own = getattr(scenario, key)
        is_told = key == "grid_cost" or instance_key(key) in context_of(instance).foreseen
        if not (is_told or (own and own.announced)):
            continue
        if not np.allclose(values, _at(scenario, key, starts_s + length / 2), 1e-9, 0):
            steps = tuple(starts_s.tolist()), tuple(values.tolist())
            changes[key] = Schedule(*steps, scenario.duration_s, _FROM_TIME_ZERO, announced=True)
    return scenario.replace(**changes) if changes else scenario


def instance_key(key: str) -> str:
    """The instance's field for a schedule."""
    return "epoch_min_bits" if key == "traffic_bps" else key


def context_for(scenario: ScenarioFields, durations_s: Floats) -> Context:
    """That of a draw with these epochs."""
    if not (scenario.start_time or scenario.harvest_record or schedules_of(scenario)):
        return _UNDATED
    clock, placed = _joined(scenario)
    context = Context(
        foreseen=EVENTS & {instance_key(k) for k in SCHEDULES if is_foreseen(scenario, k)}
    )
    if clock.scale == "date":
        zone = clock.zone.name if clock.zone and clock.zone.knowledge in _NAMED else ""
        context = context._replace(wall=clock.wall, zone=zone)
    if (prices := placed.get("grid_cost")) and prices.schedule.credits:
        credits = prices._replace(schedule=replace(prices.schedule, values=prices.schedule.credits))
        means = credits.means(np.append(0.0, np.cumsum(durations_s)))
        context = context._replace(grid_credit=frozen(means) if means.any() else None)
    return context


class Horizon(NamedTuple):
    """What a file has left from time zero on, and its step."""

    span_s: float
    step_s: float


def file_horizon(scenario: ScenarioFields) -> Horizon | None:
    """That of the schedules' files, if there are any: the shortest span, and the shortest step."""
    files = {k: p for k, p in placed_of(scenario).items() if p.schedule.timing}
    files = {k: p for k, p in files.items() if not p.schedule.is_log} or files
    if not files:
        return None
    left_s = {k: p.period_s or p.schedule.span_s - float(p.position(0.0)) for k, p in files.items()}
    key = min(left_s, key=left_s.__getitem__)
    if not 0 < left_s[key] < OPEN_END_S / 2 and "duration_s" not in scenario.model_fields_set:
        raise InputError(f"the file of {key} does not say when the scenario ends: give duration_s")
    steps_s = (
        HOUR_S if each.is_log else np.median(np.diff([*each.starts_s, each.span_s]))
        for each in (placed.schedule for placed in files.values())
    )
    return Horizon(left_s[key], float(min(*steps_s, DAY_S)))


def _at(scenario: ScenarioFields, key: str, times_s: Floats) -> Floats:
    """What a policy may know."""
    if (placed := placed_of(scenario).get(key)) is None or not is_foreseen(scenario, key):
        return np.full(times_s.shape, _ABSENT[key])
    return placed.at(times_s)


def _joined(scenario: ScenarioFields) -> tuple[SiteClock, dict[str, Placed]]:
    """Worked out once, and kept on the scenario with the fields that it rests on."""
    fields, kept = _TIMED(scenario), scenario.__dict__.get("_joined")
    if kept is None or kept[0] != fields:
        clock, schedules = site_clock(scenario), schedules_of(scenario)
        schedules = {key: in_currency(each, scenario.currency) for key, each in schedules.items()}
        if "grid_cost" in schedules and scenario.negative_prices == "zero":
            schedules["grid_cost"] = negative_as_zero(schedules["grid_cost"])
        placed = {k: place(k, each, clock, scenario.duration_s) for k, each in schedules.items()}
        kept = scenario.__dict__["_joined"] = fields, clock, placed
    return kept[1], kept[2]
