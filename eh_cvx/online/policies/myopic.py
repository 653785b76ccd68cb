"""The paper's event-driven algorithm, Section IV-B: solve (39) at each event."""

import math
from dataclasses import replace

import numpy as np

from eh_cvx.api.runs import MAX_ITERATIONS
from eh_cvx.api.solving import solve
from eh_cvx.dual.event import Event, Workspace, solve_event, take_channel
from eh_cvx.energy.draws import table
from eh_cvx.energy.sources import Conditions, sources_of
from eh_cvx.jit import Record, entry, kernel
from eh_cvx.jit.instance import EFFICIENCY, Data
from eh_cvx.jit.supply import drain_w
from eh_cvx.model.errors import InfeasibleError, SolverError
from eh_cvx.model.instance import Instance
from eh_cvx.model.station import prices_energy
from eh_cvx.model.values import Floats, whole_number
from eh_cvx.online.physics import Outcome
from eh_cvx.online.policies.built_in import BuiltInPolicy
from eh_cvx.online.policies.compiled import CompiledPolicy, obey, run_loop
from eh_cvx.online.policy import Decision, Observation
from eh_cvx.online.workspace import of_users
from eh_cvx.scenario.sampling import event_min_bits, wider_fields
from eh_cvx.scenario.scenario import Scenario


@kernel
def _decide(
    state: tuple[float, float, Floats],
    work: Workspace,
    now: Record,
    gains: Floats,
    order: Record,
    wanted: Floats,
) -> None:
    mean_epoch_s, min_bits, history = state
    if now.channel_changed:
        take_channel(work, gains)
    sources = sources_of(work.station, now)
    energy_j = now.battery_j + drain_w(sources, 0.0, now.steady_harvest_w) * mean_epoch_s
    event = Event(mean_epoch_s, energy_j, work.station.harvest_cost, min_bits, now)
    obey(order, solve_event(work, event, history, wanted))
    if work.station.q == 0.0 and work.station.objective != EFFICIENCY:  # any split would do now
        order.battery_draw_w = min(order.battery_draw_w, 0.0)


@entry
def _run(state: tuple[float, float, Floats], data: Data) -> Outcome:
    return run_loop(_decide, state, data)


class Myopic(CompiledPolicy):
    """Table I on (40) in closed form, with at most `iterations` passes per event."""

    name = "myopic"
    _run_kernel, _decide_kernel = staticmethod(_run), staticmethod(entry(_decide))

    def __init__(self, scenario: Scenario, iterations: int = MAX_ITERATIONS) -> None:
        super().__init__(scenario, iterations=whole_number("iterations", iterations, most=10_000))
        self._constants = scenario.mean_epoch_s, event_min_bits(scenario)

    def _new_state(self) -> tuple[float, float, Floats]:
        return *self._constants, np.empty((self._options["iterations"], 3))

    def _decision(self, observation: Observation) -> Decision:
        return super()._decision(_of_the_waiting(observation))


def _of_the_waiting(now: Observation) -> Observation:
    """With queues, (39) is posed for the users who have data, if any has."""
    if not np.isfinite(now.queue_bits).any():
        return now
    has_data = now.queue_bits > 0
    gains = of_users(np.asarray(now.cnr_per_w), has_data | ~has_data.any())
    return replace(now, cnr_per_w=gains, channel_changed=True)


class SolverMyopic(BuiltInPolicy):
    """The same algorithm, with each (39) handed to `solve` and the named solver."""

    def __init__(self, scenario: Scenario, solver: str, iterations: int = MAX_ITERATIONS) -> None:
        super().__init__(scenario, solver=solver, iterations=iterations)
        self.solver, self.iterations = solver, iterations
        self.name = f"myopic ({solver})"

    def _decision(self, observation: Observation) -> Decision:
        problem, best_effort = event_problem(self.scenario, _of_the_waiting(observation))
        if problem is None:
            return Decision(0.0, best_effort=True)
        solution = solve(problem, self.solver, max_iterations=self.iterations)
        if solution.status != "optimal" and solution.iterations < self.iterations:
            raise SolverError(f"at {observation.time_s:.6g} s: {solution.message}")
        found = solution.allocation
        draw_w = max(found.battery_draw_w[0], table(problem).battery[0].start_w)
        return Decision(
            found.power_w[0],
            found.share[0],
            draw_w if prices_energy(self.scenario) else min(draw_w, 0.0),
            math.inf,
            best_effort,
            generator_draw_w=max(float(found.generator_draw_w[0]), 0.0),
        )


def event_problem(scenario: Scenario, observation: Observation) -> tuple[Instance | None, bool]:
    """Problem (39) at an event, and whether it had to be eased.

    A minimum rate out of reach is lowered to just under what can be carried. If not even the
    circuit can be fed there is no problem to solve.
    """
    problem = _event_instance(scenario, observation)
    try:
        solve(problem, max_iterations=1)
    except InfeasibleError as error:
        if error.constraint != "C5" or error.limit is None:
            return None, True
        return problem.replace(min_bits=error.limit * (1 - 1e-5)), True
    return problem, False


def _event_instance(scenario: Scenario, now: Observation) -> Instance:
    site = Conditions._make(getattr(now, key) for key in Conditions._fields)
    is_plain = site == Conditions(now.steady_harvest_w) and now.min_rate_bps == 0
    if is_plain and not wider_fields(scenario):
        steady_j = now.steady_harvest_w * scenario.mean_epoch_s
        return scenario.epoch_problem(now.cnr_per_w, now.battery_j + steady_j)
    is_free = (
        any(s.cost == 0 for s in sources_of(scenario, now).outside)
        and scenario.objective == "efficiency"
    )
    return scenario.epoch_problem(now.cnr_per_w, now.battery_j).replace(
        objective="throughput" if is_free else scenario.objective,
        fairness=0,  # which is of the whole run, not of one event
        **{key: [value] for key, value in site._asdict().items()},
        epoch_min_bits=[now.min_rate_bps * scenario.mean_epoch_s],
    )
