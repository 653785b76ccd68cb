"""What a study runs: its cells, its methods, and the chunks that the work is cut into."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, product
from math import prod
from typing import Any, NamedTuple, cast

import numpy as np

from eh_cvx.api.negative_prices import require_plannable
from eh_cvx.api.solvers import solver_named
from eh_cvx.api.solving import solve
from eh_cvx.api.user_code import drawn, is_own, name_of
from eh_cvx.api.verifying import additions_for
from eh_cvx.io.files import recording
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError, unknown_name
from eh_cvx.model.harvest import Harvest
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.schedule import Schedule
from eh_cvx.model.settings import field_of, keys_of, without
from eh_cvx.model.station import prices_energy
from eh_cvx.model.values import require_type, whole_number
from eh_cvx.online.policies.built_in import (
    BuiltInPolicy,
    check_statistics,
    policy_notes,
    scenario_for,
    silent_epoch,
)
from eh_cvx.online.policies.registry import REVISIONS
from eh_cvx.online.simulator import simulate
from eh_cvx.online.stepping import require_simulable
from eh_cvx.results.utility import require_weights_count
from eh_cvx.scenario.fields import loaded
from eh_cvx.scenario.sampling import wider_fields
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.study.alignment import alignment_of
from eh_cvx.study.fingerprint import reach
from eh_cvx.study.methods import Method, parse_methods
from eh_cvx.study.own_code import Function, Work, arguments_of, routed, work_of
from eh_cvx.study.rows import require_free_names

MAX_CELLS, MAX_ROWS = 100_000, 100_000_000
_PAPER_GAINS = 90 * 128 * 5
_MILLISECONDS = {"dual": 1, "myopic": 1, "priced": 1, "dp": 20, "seasonal": 30}
_MILLISECONDS |= dict.fromkeys(("greedy", "constant", "fraction", "lyapunov"), 10)
_SLOTTED = "{} takes the mean length of an epoch from each instance."


class Chunk(NamedTuple):
    """The draws from `start` up to `stop` of one cell."""

    cell: int
    start: int
    stop: int


class Design:
    """A validated study. If a function draws its instances, it has no `scenarios`."""

    def __init__(
        self,
        scenario: Any,
        grid: Mapping[str, Sequence[Any]],
        methods: Sequence[Any] | Mapping[str, Any],
        draws: int,
        seed: int,
        draws_per_placement: int,
        variant: Any = None,
        measures: Any = None,
    ) -> None:
        self.methods = parse_methods(methods)
        self.draws = whole_number("draws", draws, most=2**31)
        self.seed = whole_number("seed", seed, 0, 2**31 - 1)
        self.draws_per_placement = whole_number("draws_per_placement", draws_per_placement)
        require_type("grid", grid, Mapping, 'such as {"users": [2, 5]}')
        draw, given = (scenario, {}) if is_own(scenario) else (None, _fields_of(scenario))
        fields = [key for key in grid if key in {*keys_of(Scenario)} - {"seed"} and draw is None]
        self.work = routed(work_of(self.methods, draw, variant, measures), grid, fields)
        for key in grid.keys() - {*fields, *chain(*self.work.takes.values())}:
            require_free_names([key], (), grid)
            known = [*(keys_of(Scenario) if draw is None else ()), *arguments_of(self.work)]
            raise unknown_name("key in grid", key, known or ["none: add it as an argument"])
        require_free_names([key for key in grid if key not in fields], self.work.measures, grid)
        zone = given.get("time_zone")
        self.grid = {key: _choices(key, v, key in fields, zone) for key, v in grid.items()}
        count = prod(map(len, self.grid.values()))
        if count > MAX_CELLS or count * len(self.methods) * self.draws > MAX_ROWS:
            raise InputError(
                f"grid, methods and draws pass the limit of {MAX_CELLS:,} cells or {MAX_ROWS:,} "
                "rows: use fewer"
            )
        base = {key: _loaded(key, v, zone) for key, v in without(given, fields).items()}
        self.cells = [
            dict(zip(self.grid, values, strict=True)) for values in product(*self.grid.values())
        ]
        self.scenarios = [
            Scenario(**base, **{key: cell[key] for key in fields})
            for cell in (self.cells if draw is None else ())
        ]
        self.alignment = alignment_of(self.scenarios)
        if "currency" in self.grid:
            raise InputError(
                "currency is in the grid, but a study has one: move it to the scenario"
            )
        self._notes, self._gains = list[str](), list[float]()
        with recording() as self.files:  # the user's code is tried here, and may keep what it reads
            for n, cell in enumerate(self.cells):
                self._check_cell(self.work.at(cell), self.scenario_of(n))

    def scenario_of(self, cell: int) -> Scenario | None:
        """None if a function draws the instances."""
        return self.scenarios[cell] if self.scenarios else None

    def _check_cell(self, work: Work, scenario: Scenario | None) -> None:
        """Refuse what cannot run there. A function and a variant are tried on the first draw."""
        if scenario is None:
            additions = additions_for(first := self._first_draw(work), work.variant)
            scenario, wider = slotted_scenario(first), [*wider_keys(first)]
        else:
            wider, additions = wider_fields(scenario), None
            if work.variant:
                additions = additions_for(scenario.draw(self.seed << 32), work.variant)
        require_weights_count(station := silent_epoch(scenario))
        has_policy = any("policy" in (method.kind, method.role) for method in work.methods)
        if has_policy and additions and additions.loads:
            raise InputError(
                f"the variant {additions.name} has loads, which the simulator does not feed: "
                "leave out the policies"
            )
        epochs = scenario.duration_s / scenario.mean_epoch_s
        self._gains.append(epochs * scenario.subcarriers * scenario.users)
        self._notes += scenario.notes
        if scenario.reserve_j or (scenario.grid_cost and min(scenario.grid_cost.values) < 0):
            require_plannable(drawn_first := scenario.draw(self.seed << 32))
            if has_policy:
                require_simulable(drawn_first)
        for method in work.methods:
            if method.kind == "solver":
                built_in = solver_named(method.target, method.options.get("binary"))
                built_in.require_usable(work.variant is not None)
                built_in.require_site(wider)
                built_in.require_radio(station)
                built_in.require_queues(scenario.data_rate_bps is not None)
            elif method.kind == "policy" or isinstance(method.target, BuiltInPolicy):
                name = getattr(method.target, "name", method.target)
                if method.kind == "policy":
                    check_statistics(name, scenario)
                    self._notes += [_SLOTTED.format(name)] * (
                        bool(work.draw) and name != "constant"
                    )
                variant = [f"the variant {name_of(work.variant)}"] if work.variant else []
                self._notes.append(policy_notes(name, scenario, wider + variant))

    def _first_draw(self, work: Work) -> Instance:
        name, draw = name_of(work.draw), partial(drawn, cast(Function, work.draw), self.seed << 32)
        for method in work.methods:
            if method.needs_statistics:
                raise InputError(
                    f"{method.name} needs a scenario's statistics, and the function {name} has "
                    "none: give a policy that is made already, as by make_policy(name, scenario)"
                )
        if self.draws_per_placement > 1:
            raise InputError(f"draws_per_placement needs a Scenario, not {name}: leave it out")
        if (first := draw()) != draw():
            raise InputError(
                f"{name} gives two instances for one seed: take every random number from "
                "np.random.default_rng(seed)"
            )
        return first

    def describe(self) -> dict[str, Any]:
        """All that decides the rows, but for the number of draws."""
        swept = {*map(field_of, self.grid), "seed"}  # the study has seeds of its own
        fields = {
            k: getattr(first, k)
            for first in self.scenarios[:1]
            for k, f in Scenario.model_fields.items()
            if getattr(first, k) != f.default and k not in swept
        }
        units = [x.grid_cost.unit for x in self.scenarios if x.currency and x.grid_cost]
        fields |= {"grid_cost_unit": [*dict.fromkeys(units)]} if any(units) else {}
        own = {"function": self.work.draw, "variant": self.work.variant}
        optional = {key: "given" for key, function in own.items() if function is not None}
        optional |= {"alignment": self.alignment} if self.alignment else {}
        return {
            "scenario": {key: label(value) for key, value in fields.items()},
            "grid": {key: list(map(label, values)) for key, values in self.grid.items()},
            "grid_order": list(self.grid),
            "methods": {method.name: method.describe() for method in self.methods},
            "seed": self.seed,
            "draws_per_placement": self.draws_per_placement,
        } | optional

    def fingerprints(self) -> dict[str, str | None]:
        """By method, what its rows rest on beyond `describe`, or None where that is not sure.

        That is the user's code, a revision of ours, and the default split of a policy's load.
        """
        work, found = self.work, dict[str, str | None]()
        code = work.draw, work.variant, dict(work.measures)
        shared = reach(code).digest if work.is_own_problem or work.measures else ""
        split = "grid first" * (not all(map(prices_energy, self.scenarios)))
        for method in self.methods:
            name = getattr(method.target, "name", "") if method.kind == "own" else method.target
            ours = REVISIONS.get(name, "") if isinstance(name, str) else ""
            ours += split * (method.kind != "solver")
            own = method.reach.digest if method.kind == "own" else ""
            if own is None or shared is None:
                found[method.name] = None
            elif mark := own + ours + shared:
                found[method.name] = mark
        return found

    def notes(self) -> list[str]:
        """What was chosen or assumed in the cells, and what a policy does not plan for."""
        return list(filter(None, dict.fromkeys(self._notes)))

    def missing(self, done: Sequence[Chunk]) -> list[Chunk]:
        """The chunks that `done` leaves, each about a second of work."""
        covered: dict[int, list[Chunk]] = {}
        for chunk in sorted(done):
            covered.setdefault(chunk.cell, []).append(chunk)
        todo = []
        for cell in range(len(self.cells)):
            size, start = self._chunk_size(cell), 0
            for _, low, high in [*covered.get(cell, []), Chunk(cell, self.draws, self.draws)]:
                stop = min(low, self.draws)
                todo += [
                    Chunk(cell, first, min(first + size, stop))
                    for first in range(start, stop, size)
                ]
                start = max(start, high)
        return todo

    def _chunk_size(self, cell: int) -> int:
        gains, scenario = self._gains[cell], self.scenario_of(cell)
        cost = sum(
            _MILLISECONDS.get(m.target, 3000) if m.kind != "own" else 10 for m in self.methods
        )
        cost += 3000 * (self.work.variant is not None)
        cost += 100 * len(self.methods) * bool(scenario and scenario.data_rate_bps)
        size = int(np.clip(1500 / cost / max(gains / _PAPER_GAINS, 0.1), 1, 500))
        group, is_placed = self.draws_per_placement, scenario and not scenario.user_distances_m
        if is_placed and any(method.target == "dp" for method in self.methods):
            return min(group * max(4 // group, 1), 100)
        return size


def slotted_scenario(instance: Instance) -> Scenario:
    """All that a policy which does not plan is told: the station, and an epoch's mean length."""
    slot_s = instance.durations_s.mean()
    return scenario_for(instance, harvest_rate_w=0, arrivals="bernoulli", coherence_time_s=slot_s)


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
                if method.target == "lyapunov":
                    known = tiny.replace(data_rate_bps=1e6)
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


def _fields_of(scenario: Any) -> Mapping[str, Any]:
    if isinstance(scenario, Scenario):
        return {key: getattr(scenario, key) for key in scenario.model_fields_set}
    require_type(
        "scenario", scenario, Mapping, "a Scenario, or a function from a seed to an Instance"
    )
    return cast(Mapping[str, Any], scenario)


def _is_plain(value: Any) -> bool:
    """Whether a table and a stored configuration can hold it."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, int | float | str)


def _choices(key: str, values: Any, is_field: bool, time_zone: Any) -> list[Any]:
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values):
        raise InputError(f"grid.{key} is {values!r:.60}: give a list of values, such as [1, 2]")
    choices = [_loaded(key if is_field else "", value, time_zone) for value in values]
    if not (is_field or all(map(_is_plain, choices))):
        raise InputError(
            f"grid.{key} holds more than numbers, text and lists of those: give each choice a "
            "name, and look it up in your function"
        )
    if len(set(map(repr, map(label, choices)))) < len(choices):
        raise InputError(f"grid.{key} lists a value twice: keep one")
    return choices
