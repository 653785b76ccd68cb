"""The one simulator, for the built-in policies and for yours."""

import warnings
from dataclasses import replace

import numpy as np

from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.values import require_type
from eh_cvx.online.policies.built_in import BuiltInPolicy
from eh_cvx.online.policies.compiled import CompiledPolicy
from eh_cvx.online.policies.coverage import policy_notes
from eh_cvx.online.policy import Policy
from eh_cvx.online.run import Run, run_of
from eh_cvx.online.stepping import Simulation


def simulate(instance: Instance, policy: Policy) -> Run:
    """Run a causal policy over an instance.

    At each event, and at each review that it asks for, the policy gets an `Observation` and
    returns a `Decision` or a transmit power in watts. The simulator owns the physics.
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
    note = ""
    if isinstance(policy, BuiltInPolicy):
        policy = policy._fitted_to(instance)
        unplanned = ["user_min_bits"] if np.count_nonzero(instance.user_min_bits) else []
        if policy.name == "seasonal" and instance.arrivals_j[1:].any():
            unplanned.append("arrivals_j")
        note = policy_notes(policy.name, policy.scenario, [*unplanned, *wider_keys(instance)])
    name = getattr(policy, "name", None) or getattr(policy, "__name__", type(policy).__name__)
    if isinstance(policy, CompiledPolicy):
        return run_of(instance, name, policy._run_over(instance), note)
    getattr(policy, "reset", lambda: None)()
    simulation = Simulation(instance, name)
    while not simulation.done:
        simulation.step(policy(simulation.observation))
    return replace(simulation.run(), note=note)
