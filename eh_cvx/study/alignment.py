"""Where a scenario's schedules lie on its clock: equal fields alone do not prove equal draws."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from eh_cvx.scenario.history import starts_s
from eh_cvx.scenario.joining import Placed
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.scenario.timetable import placed_of


def alignment_of(scenarios: Sequence[Scenario]) -> str:
    """A fingerprint of those parts. It is empty if no cell has any."""
    data = b"".join(np.round(part, 6).tobytes() for x in scenarios for part in _parts(x))
    return hashlib.sha256(data).hexdigest()[:16] if data else ""


def _parts(scenario: Scenario) -> Iterator[Any]:
    record, history = scenario.harvest_record, scenario.harvest_history
    for placed in placed_of(scenario).values():
        if len(placed.schedule.values) > 1:
            yield _steps(placed, scenario.duration_s)
    if history and record and history.start and record.start:
        yield np.diff(starts_s(scenario))
    key = "record_start_s" if record else "coherence_time_s"  # as the files set it
    is_usual = getattr(scenario, key) == Scenario.model_fields[key].default
    if key not in scenario.model_fields_set and not is_usual:
        yield [getattr(scenario, key)]
    if scenario.initial_energy_j and scenario.charge_efficiency < 1:
        yield [scenario.initial_energy_j]


def _steps(placed: Placed, duration_s: float) -> Any:
    edges_s = np.concatenate(([0.0], placed.changes_s(duration_s), [duration_s]))
    return np.append(edges_s, placed.at((edges_s[1:] + edges_s[:-1]) / 2))
