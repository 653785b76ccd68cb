"""`harvest_history`: a record of the past, lined up with the scenario's calendar."""

import numpy as np

from eh_cvx.io.record_options import as_keys
from eh_cvx.model.errors import InputError
from eh_cvx.model.harvest import Harvest, timing_of
from eh_cvx.model.timing import DAY_S
from eh_cvx.model.units import HOUR_S
from eh_cvx.model.values import Floats
from eh_cvx.scenario.fields import ScenarioFields
from eh_cvx.scenario.timetable import clock_of


def check_history(scenario: ScenarioFields) -> None:
    """Refuse a history that cannot stand for the record, or that gives its future away."""
    history, record = scenario.harvest_history, scenario.harvest_record
    if history is None:
        return
    if record is None:
        raise InputError("harvest_history is the past of a harvest_record: add that record")
    if history.quantity == "irradiance" and scenario.panel_peak_w is None:
        raise InputError("harvest_history holds irradiance, but harvest_record power: give power")
    if history.span_s < 2 * DAY_S:
        raise InputError("harvest_history is shorter than two days: give more, or leave it out")
    if _repeats(history, record, *starts_s(scenario)):
        raise InputError(
            "harvest_history is the harvest_record, or holds a part of it, so a policy would know "
            "its future: give another period, or leave it out"
        )


def history_notes(scenario: ScenarioFields) -> list[str]:
    """The reader's notes, and what was assumed in lining it up."""
    history, record = scenario.harvest_history, scenario.harvest_record
    if history is None or record is None:
        return []
    notes = list(map(as_keys, history.notes))
    if not (history.start and record.start):
        notes.append(
            "It or the record has no dates. Both are taken to start at the same season and hour."
        )
    elif len({bool(t and t.zone) for t in map(timing_of, (history, record))}) > 1:
        notes.append("Only one of it and the record names a time zone. The other is in wall time.")
    if history.span_s < 330 * DAY_S:
        notes.append("It is short of a year. Its nearest days stand for the seasons that it lacks.")
    return [f"history: {note}" for note in notes]


def past_days(scenario: ScenarioFields) -> tuple[Floats, Floats, float]:
    """The history's power, (days, 24); those days' dates; and the date of time zero.

    Each day begins at the hour at which the scenario does.
    """
    history, record = scenario.harvest_history, scenario.harvest_record
    assert history and record
    past_s, start_s = starts_s(scenario)
    start_s += scenario.record_start_s
    skipped_s = (start_s - past_s) % DAY_S
    days = int((history.span_s - skipped_s) / DAY_S + 1e-9)
    panel = scenario.panel_peak_w or 0.0
    power_w = _hourly(history, skipped_s, 24 * days)
    power_w *= panel / 1000 if history.quantity == "irradiance" else 1.0
    dates = (past_s + skipped_s) / DAY_S + np.arange(days, dtype=float)
    return power_w.reshape(days, 24), dates, start_s / DAY_S


def starts_s(scenario: ScenarioFields) -> tuple[float, float]:
    """When the history and the record begin. Instants keep the sun's hour through summer time."""
    past, present = timing_of(scenario.harvest_history), timing_of(scenario.harvest_record)
    if not (past and present):
        return 0.0, 0.0
    zone = clock_of(scenario).zone
    return past.first_instant_s(zone), present.first_instant_s(zone)


def _hourly(record: Harvest, start_s: float, hours: int) -> Floats:
    ends_s = np.append(0.0, np.cumsum(record.durations_s))
    totals = np.append(0.0, np.cumsum(record.durations_s * record.values))
    found = np.diff(np.interp(start_s + HOUR_S * np.arange(hours + 1), ends_s, totals)) / HOUR_S
    return np.asarray(np.maximum(found, 0.0))


def _repeats(history: Harvest, record: Harvest, past_s: float, start_s: float) -> bool:
    """Whether they are the same but for a factor, on their common dates or from their starts."""
    if history.digest == record.digest:
        return True
    for shift_s in {start_s - past_s, 0.0}:
        skips_s = max(shift_s, 0.0), max(-shift_s, 0.0)
        hours = int(min(history.span_s - skips_s[0], record.span_s - skips_s[1]) / HOUR_S)
        if hours >= 24:
            a, b = _hourly(history, skips_s[0], hours), _hourly(record, skips_s[1], hours)
            varies = np.ptp(a) > 1e-6 * a.max() and b.any()
            if varies and np.abs(a / a.sum() - b / b.sum()).sum() < 1e-3:
                return True
    return False
