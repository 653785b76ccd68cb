"""Where a scenario's schedules lie on its clock: equal fields alone do not prove equal draws."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.model.timing import A_MONDAY_S, Shifts, stamp_s
from eh_cvx.scenario.history import starts_s
from eh_cvx.scenario.joining import Placed
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.scenario.timetable import placed_of


class Alignment(NamedTuple):
    """`digest` is empty if no cell has such parts. Folders have it from version 3 on."""

    digest: str
    as_in_version_2: bool


def alignment_of(scenarios: Sequence[Scenario]) -> Alignment:
    """A fingerprint of those parts, and whether the makers of older folders had the same."""
    pairs = [pair for scenario in scenarios for pair in _now_and_then(scenario)]
    data = b"".join(np.round(now, 6).tobytes() for now, _ in pairs)
    same = all(np.shape(a) == np.shape(b) and np.allclose(a, b, 1e-12, 0) for a, b in pairs)
    return Alignment(hashlib.sha256(data).hexdigest()[:16] if pairs else "", same)


def _now_and_then(scenario: Scenario) -> Iterator[tuple[Any, Any]]:
    """Version 2 ran on one flat clock, on which a time without a zone was UTC."""
    record, history = scenario.harvest_record, scenario.harvest_history
    flat_s = stamp_s(record.start) + scenario.record_start_s if record and record.start else None
    flat_s = stamp_s(scenario.start_time) if scenario.start_time else flat_s
    for placed in placed_of(scenario).values():
        if len(placed.schedule.values) > 1:
            timing, span_s = placed.schedule.timing, placed.schedule.span_s
            into_s = (
                0.0
                if flat_s is None
                else flat_s - (stamp_s(timing.start) if timing else A_MONDAY_S)
            )
            into_s = into_s if not timing or 0 <= into_s < span_s else 0.0
            flat = Placed(placed.schedule, Shifts((into_s % span_s,)), None if timing else span_s)
            yield _steps(placed, scenario.duration_s), _steps(flat, scenario.duration_s)
    if history and record and history.start and record.start:
        yield np.diff(starts_s(scenario)), [stamp_s(record.start) - stamp_s(history.start)]
    for key in ("record_start_s",) if record else ("coherence_time_s",):  # as the files set them
        usual = Scenario.model_fields[key].default
        if key not in scenario.model_fields_set and getattr(scenario, key) != usual:
            yield [getattr(scenario, key)], [usual]
    if scenario.initial_energy_j and scenario.charge_efficiency < 1:
        yield [scenario.initial_energy_j], [scenario.initial_energy_j * scenario.charge_efficiency]


def _steps(placed: Placed, duration_s: float) -> Any:
    edges_s = np.concatenate(([0.0], placed.changes_s(duration_s), [duration_s]))
    return np.append(edges_s, placed.at((edges_s[1:] + edges_s[:-1]) / 2))
