"""The one simulator, for the built-in policies and for yours."""

import warnings
from dataclasses import replace

import numpy as np

from eh_cvx.energy.sources import Conditions
from eh_cvx.model.errors import InfeasibleError, InputError
from eh_cvx.model.instance import Instance, block_gains, wider_keys
from eh_cvx.model.queues import has_queues, no_queues
from eh_cvx.model.values import require_type
from eh_cvx.online.policies.built_in import BuiltInPolicy, fitted, policy_notes
from eh_cvx.online.policies.compiled import CompiledPolicy
from eh_cvx.online.policies.myopic import Myopic, event_problem
from eh_cvx.online.policy import Observation, Policy
from eh_cvx.online.run import Run, run_of
from eh_cvx.online.stepping import Simulation, require_simulable
from eh_cvx.scenario.scenario import Scenario


def simulate(instance: Instance, policy: Policy) -> Run:
    """Run a causal policy over an instance.

    At each event, and at each review that it asks for, the policy gets an `Observation` and
    returns a `Decision` or a transmit power in watts. The simulator follows the battery and the
    queues, and cuts whatever the station cannot supply. A built-in policy warns of what it does not
    plan for.
    """
    run = run_policy(instance, policy)
    if run.note:
        warnings.warn(run.note, stacklevel=2)
    return run


def run_policy(instance: Instance, policy: Policy) -> Run:
    """`simulate`, without its warning."""
    require_type("instance", instance, Instance, "from load_instance or Scenario.draw")
    if not callable(policy) or isinstance(policy, type):
        raise InputError(
            f"policy is {policy!r:.60}: give a function, an object with __call__, or "
            "make_policy(name, scenario)"
        )
    require_simulable(instance)
    if isinstance(policy, BuiltInPolicy):
        policy = policy._fitted_to(instance)
    name = getattr(policy, "name", None) or getattr(policy, "__name__", type(policy).__name__)
    if isinstance(policy, CompiledPolicy) and not has_queues(instance):
        return run_of(instance, name, policy._run_over(instance), _note(policy, instance))
    getattr(policy, "reset", lambda: None)()
    simulation = Simulation(instance, name)
    while not simulation.done:
        simulation.step(policy(simulation.observation))
    settings = policy.settings if isinstance(policy, BuiltInPolicy) else {}
    return replace(simulation.run(), note=_note(policy, instance), _settings=dict(settings))


def _note(policy: Policy, instance: Instance) -> str:
    """What a built-in policy does not plan for, or cannot reach."""
    if not isinstance(policy, BuiltInPolicy):
        return ""
    unplanned = ["user_min_bits"] if np.count_nonzero(instance.user_min_bits) else []
    if policy.name == "seasonal" and instance.arrivals_j[1:].any():
        unplanned.append("arrivals_j")
    if has_queues(instance) and instance.data_due_bits.any():
        unplanned.append("deadlines")
    note = policy_notes(policy.name, policy.scenario, [*unplanned, *wider_keys(instance)])
    return f"{note} {policy.note}".strip()


def event_problems(instance: Instance, scenario: Scenario) -> list[Instance]:
    """Problem (39) as the myopic policy meets it at each event."""
    if has_queues(instance):
        raise no_queues("problem (39)", "leave them out to compare its events")
    scenario = fitted(scenario, instance)
    events = simulate(instance, Myopic(scenario)).to_frame().drop_duplicates("epoch").itertuples()
    gains = block_gains(instance)
    rates_bps = instance.epoch_min_bits / instance.durations_s
    seen = (
        Observation(
            e.start_s,
            e.battery_start_j,
            gains.of_blocks(gains.block_of[e.epoch]),
            **{key: getattr(e, key) for key in Conditions._fields},
            min_rate_bps=rates_bps[e.epoch],
        )
        for e in events
    )
    problems = [problem for problem, _ in (event_problem(scenario, now) for now in seen) if problem]
    if not problems:
        raise InfeasibleError(
            "C4 cannot hold at any event: raise max_grid_power_w or the harvest.", "C4"
        )
    return problems
