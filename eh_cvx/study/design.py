"""What a study runs: its cells, its methods, and the chunks that the work is cut into."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.api.solvers import solver_named
from eh_cvx.api.solving import solve
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError, unknown_name
from eh_cvx.model.harvest import Harvest
from eh_cvx.model.schedule import Schedule
from eh_cvx.model.settings import field_of, keys_of, without
from eh_cvx.model.station import STATION
from eh_cvx.model.timing import A_MONDAY_S, Shifts, stamp_s
from eh_cvx.model.values import require_type, whole_number
from eh_cvx.online.policies.built_in import BuiltInPolicy, check_statistics, policy_notes
from eh_cvx.online.policies.registry import REVISIONS
from eh_cvx.online.simulator import simulate
from eh_cvx.scenario.fields import SITE_FIELDS, loaded
from eh_cvx.scenario.history import starts_s
from eh_cvx.scenario.joining import Placed
from eh_cvx.scenario.sampling import wider_fields
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.scenario.timetable import placed_of
from eh_cvx.study.methods import Method, parse_methods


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
    if scenario.initial_energy_j and scenario.charge_efficiency < 1:
        yield [scenario.initial_energy_j], [scenario.initial_energy_j * scenario.charge_efficiency]


def _steps(placed: Placed, duration_s: float) -> Any:
    edges_s = np.concatenate(([0.0], placed.changes_s(duration_s), [duration_s]))
    return np.append(edges_s, placed.at((edges_s[1:] + edges_s[:-1]) / 2))


MAX_CELLS, MAX_ROWS = 100_000, 100_000_000
_NEWER = {key for key, spec in STATION.items() if spec.since > 1} | {*SITE_FIELDS}
_SINCE = {key: spec.since for key, spec in STATION.items() if spec.since > 3} | {"sleep": 4}
_PAPER_GAINS = 90 * 128 * 5
_MILLISECONDS = {"dual": 1, "myopic": 1, "priced": 1, "dp": 20, "seasonal": 30}
_MILLISECONDS |= dict.fromkeys(("greedy", "constant", "fraction"), 10)


class Chunk(NamedTuple):
    """The draws from `start` up to `stop` of one cell."""

    cell: int
    start: int
    stop: int


class Design:
    """A validated study."""

    def __init__(
        self,
        scenario: Scenario | Mapping[str, Any],
        grid: Mapping[str, Sequence[Any]],
        methods: Sequence[Any] | Mapping[str, Any],
        draws: int,
        seed: int,
        draws_per_placement: int,
    ) -> None:
        self.methods = parse_methods(methods)
        self.draws = whole_number("draws", draws, most=2**31)
        self.seed = whole_number("seed", seed, 0, 2**31 - 1)
        self.draws_per_placement = whole_number("draws_per_placement", draws_per_placement)
        if isinstance(scenario, Scenario):
            scenario = {key: getattr(scenario, key) for key in scenario.model_fields_set}
        require_type("scenario", scenario, Mapping, "or a Scenario")
        require_type("grid", grid, Mapping, 'such as {"users": [2, 5]}')
        zone = scenario.get("time_zone")
        self.grid = {key: _choices(key, values, zone) for key, values in grid.items()}
        count = prod(map(len, self.grid.values()))
        if count > MAX_CELLS or count * len(self.methods) * self.draws > MAX_ROWS:
            raise InputError(
                f"grid, methods and draws pass the limit of {MAX_CELLS:,} cells or {MAX_ROWS:,} "
                "rows: use fewer"
            )
        self.base = {key: _loaded(key, v, zone) for key, v in without(scenario, self.grid).items()}
        self.cells = [
            dict(zip(self.grid, values, strict=True)) for values in product(*self.grid.values())
        ]
        self.scenarios = [Scenario(**self.base, **cell) for cell in self.cells]
        self.alignment = alignment_of(self.scenarios)
        self.has_other_objectives = any(x.objective != "efficiency" for x in self.scenarios)
        if "currency" in self.grid:
            raise InputError(
                "currency is in the grid, but a study has one: move it to the scenario"
            )
        for cell, method in product(self.scenarios, self.methods):
            if method.kind == "policy":
                check_statistics(method.target, cell)
            elif method.kind == "solver":
                built_in = solver_named(method.target, method.options.get("binary"))
                built_in.require_site(wider_fields(cell))

    def describe(self) -> dict[str, Any]:
        """All that decides the rows, but for the number of draws."""
        first, swept = self.scenarios[0], set(map(field_of, self.grid))
        fields = {
            k: getattr(first, k)
            for k, f in Scenario.model_fields.items()
            if getattr(first, k) != f.default and k not in swept
        }
        units = [x.grid_cost.unit for x in self.scenarios if x.currency and x.grid_cost]
        fields |= {"grid_cost_unit": [*dict.fromkeys(units)]} if any(units) else {}
        return {
            "scenario": {key: label(value) for key, value in fields.items()},
            "grid": {key: list(map(label, values)) for key, values in self.grid.items()},
            "grid_order": list(self.grid),
            "methods": {method.name: method.describe() for method in self.methods},
            "seed": self.seed,
            "draws_per_placement": self.draws_per_placement,
        } | ({"alignment": self.alignment.digest} if self.alignment.digest else {})

    def fingerprints(self) -> dict[str, str | None]:
        """By method, what its rows rest on beyond `describe`, or None where that is not sure.

        That is a user's code, a revision of ours, and negative prices, which move only the bill.
        """
        credits = [x.grid_cost.credits for x in self.scenarios if x.grid_cost]
        prices = hashlib.sha256(repr(credits).encode()).hexdigest()[:16] * any(credits)
        found: dict[str, str | None] = {}
        for method in self.methods:
            name = getattr(method.target, "name", "") if method.kind == "own" else method.target
            ours = REVISIONS.get(name, "") if isinstance(name, str) else ""
            if method.kind == "own":
                found[method.name] = (digest := method.reach.digest) and digest + ours + prices
            elif ours or prices:
                found[method.name] = ours + prices
        return found

    def notes(self) -> list[str]:
        """What was chosen or assumed in the cells, and what a policy does not plan for."""
        notes = [note for scenario in self.scenarios for note in scenario.notes]
        for scenario, method in product(self.scenarios, self.methods):
            if method.kind == "policy" or isinstance(method.target, BuiltInPolicy):
                name = getattr(method.target, "name", method.target)
                notes.append(policy_notes(name, scenario, wider_fields(scenario)))
        return list(filter(None, dict.fromkeys(notes)))

    @property
    def version(self) -> int:
        """The oldest store format that holds the study."""
        described = self.describe()
        if newer := _SINCE.keys() & {*described["scenario"], *map(field_of, self.grid)}:
            return max(_SINCE[key] for key in newer)
        if self.alignment.digest or "time_zone" in {*described["scenario"], *self.grid}:
            return 3
        return 2 if _NEWER & {*described["scenario"], *self.grid} else 1

    def missing(self, done: Sequence[Chunk]) -> list[Chunk]:
        """The chunks that `done` leaves, each about a second of work."""
        covered: dict[int, list[Chunk]] = {}
        for chunk in sorted(done):
            covered.setdefault(chunk.cell, []).append(chunk)
        todo = []
        for cell, scenario in enumerate(self.scenarios):
            size, start = self._chunk_size(scenario), 0
            for _, low, high in [*covered.get(cell, []), Chunk(cell, self.draws, self.draws)]:
                stop = min(low, self.draws)
                todo += [
                    Chunk(cell, first, min(first + size, stop))
                    for first in range(start, stop, size)
                ]
                start = max(start, high)
        return todo

    def _chunk_size(self, scenario: Scenario) -> int:
        gains = scenario.duration_s / scenario.mean_epoch_s * scenario.subcarriers * scenario.users
        cost = sum(
            _MILLISECONDS.get(m.target, 3000) if m.kind != "own" else 10 for m in self.methods
        )
        size, group = (
            int(np.clip(1500 / cost / max(gains / _PAPER_GAINS, 0.1), 1, 500)),
            self.draws_per_placement,
        )
        if any(method.target == "dp" for method in self.methods) and not scenario.user_distances_m:
            return min(group * max(4 // group, 1), 100)
        return size


def rehearse(methods: Sequence[Method]) -> None:
    """Try each method of ours on a tiny instance, and the simulator for a user's.

    That refuses a bad option before the work starts, and compiles once, not in each worker.
    """
    tiny = Scenario(users=1, subcarriers=2, duration_s=0.4, min_rate_bps=0, user_distances_m=(100,))
    for method in methods:
        with suppress(InfeasibleError, SolverError):
            if method.kind == "solver":
                solve(tiny.draw(), method.target, **method.options)
            elif method.kind == "policy":
                known = (
                    tiny.replace(max_transmit_power_w=1e6) if method.target == "constant" else tiny
                )
                if method.target == "seasonal":
                    known = tiny.replace(harvest_record=Harvest(np.ones(1), np.ones(1)))
                simulate(known.draw(), method.make_policy(known))
            elif method.role == "solver":
                solve(tiny.draw())
            else:
                simulate(tiny.draw(), lambda now: 0.0)


def cell_name(cell: Mapping[str, Any]) -> str:
    """Words that follow a draw's number in a message, such as " at users = 2"."""
    values = ", ".join(f"{key} = {label(value)}" for key, value in cell.items())
    return f" at {values}" if cell else ""


def label(value: Any) -> Any:
    """A field's value as a table or a stored configuration shows it."""
    if isinstance(value, Harvest):
        return f"{value.column} {value.digest}"
    if isinstance(value, Schedule):
        return value.values[0] if len(value.values) == 1 else repr(value)
    return value


def _loaded(key: str, value: Any, time_zone: Any) -> Any:
    value = loaded(key, value, time_zone)
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return tuple(value) if isinstance(value, list) else value


def _choices(key: str, values: Any, time_zone: Any) -> list[Any]:
    if key not in keys_of(Scenario):
        raise unknown_name("key in grid", key, keys_of(Scenario))
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values):
        raise InputError(f"grid.{key} is {values!r:.60}: give a list of values, such as [1, 2]")
    choices = [_loaded(key, value, time_zone) for value in values]
    if len(set(map(repr, map(label, choices)))) < len(choices):
        raise InputError(f"grid.{key} lists a value twice: keep one")
    return choices
