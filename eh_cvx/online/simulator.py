"""The one simulator, for the built-in policies and for yours."""

import math
import warnings
from numbers import Real

import numpy as np

from eh_cvx.dual.event import Desk
from eh_cvx.jit import entry
from eh_cvx.jit.instance import instance_arrays
from eh_cvx.model.allocation import Allocation
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.score import ratio
from eh_cvx.model.values import Floats, array, frozen, number, require_type, same_shape, trusted
from eh_cvx.online import physics
from eh_cvx.online.desk import desk_for, water_fill
from eh_cvx.online.policies.built_in import BuiltInPolicy
from eh_cvx.online.policies.compiled import CompiledPolicy
from eh_cvx.online.policies.registry import unplanned_note
from eh_cvx.online.policy import Decision, Observation, Policy
from eh_cvx.online.run import Run

MAX_REVIEWS = 100_000
"""Decisions within one epoch."""

_new_world, _begin_epoch = entry(physics.new_world), entry(physics.begin_epoch)
_advance, _outcome = entry(physics.advance), entry(physics.outcome)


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
        policy = policy.fitted_to(instance)
        floors = ["user_min_bits"] if np.count_nonzero(instance.user_min_bits) else []
        note = unplanned_note(policy.name, [*floors, *wider_keys(instance)])
    if isinstance(policy, CompiledPolicy):
        log, links, draws_w, user_bits, energy_j = policy.run_over(instance)
    else:
        log, links, draws_w, user_bits, energy_j = _interpret(instance, policy)
    links, draws_w = frozen(links).reshape(2, *instance.shape), frozen(draws_w)
    variables = {
        "share": links[0],
        "power_w": links[1],
        "battery_draw_w": draws_w[0],
        "grid_draw_w": draws_w[1],
    }
    efficiency = ratio(float(user_bits @ instance.user_weights), energy_j)
    name = getattr(policy, "name", None) or getattr(policy, "__name__", type(policy).__name__)
    return Run(
        instance,
        str(name),
        efficiency,
        frozen(user_bits),
        trusted(Allocation, variables),
        log,
        note,
    )


def _interpret(instance: Instance, policy: Policy) -> physics.Outcome:
    """The loop of `run_loop`, for a policy written in Python."""
    getattr(policy, "reset", lambda: None)()
    desk = desk_for(instance)
    station, data = desk.station, instance_arrays(instance)
    world = _new_world(*instance.shape[:2], instance.user_weights)
    log = np.empty(2 * instance.shape[0] + 2, physics.STRETCH)
    for j, gains in enumerate(instance.cnr_per_w):
        duration_s = instance.durations_s[j]
        changed = j == 0 or not np.array_equal(gains, instance.cnr_per_w[j - 1])
        _begin_epoch(data, world, changed)
        for _ in range(MAX_REVIEWS):
            if world.clock["rows"][0] + 2 > len(log):
                log = np.concatenate((log, log))
            present = dict(zip(physics.PRESENT.names or (), world.present[0].tolist(), strict=True))
            decision = policy(Observation(cnr_per_w=gains.copy(), **present))
            try:
                _accept(decision, desk, gains, world)
            except InputError as error:
                raise InputError(
                    f"the policy's decision at {present['time_s']:.6g} s: {error}"
                ) from None
            _advance(
                station,
                world,
                log,
                gains.ravel(),
                world.wanted.reshape(2, -1),
                duration_s,
            )
            if world.clock["epoch"][0] > j:
                break
        else:
            raise InputError(
                f"the policy asked for over {MAX_REVIEWS:,} reviews in one epoch: raise "
                "review_after_s"
            )
    return _outcome(world, log)


def _accept(decision: Decision | float, desk: Desk, gains: Floats, world: physics.World) -> None:
    """Check a decision, and hand it to the physics."""
    if not isinstance(decision, Decision):
        decision = Decision(decision)
    draw_w, review_s = decision.battery_draw_w, decision.review_after_s
    charges = desk.station.max_grid_charge_w > 0 and isinstance(draw_w, Real) and draw_w < 0
    if draw_w != math.inf and not charges:
        draw_w = number("battery_draw_w", draw_w)
    if review_s != math.inf:
        review_s = number("review_after_s", review_s, positive=True)
    world.order[0] = draw_w, review_s, bool(decision.best_effort)
    world.wanted[:] = 0.0
    if np.ndim(decision.power_w) == 0:
        total_w = number("power_w", decision.power_w)
        capped_w = min(total_w, desk.station.max_transmit_power_w)
        water_fill(desk, gains, capped_w, world.wanted)
        world.wanted[1] *= (
            total_w / capped_w if total_w > capped_w else 1.0
        )  # the physics logs the cut
        return
    power_w = array("power_w", decision.power_w, ("subcarriers", "users"))
    same_shape("power_w", power_w, gains.shape, "cnr_per_w")
    share = power_w / np.maximum(power_w.sum(axis=1, keepdims=True), 1e-300)
    if decision.share is not None:
        share = array("share", decision.share, ("subcarriers", "users"))
        same_shape("share", share, gains.shape, "cnr_per_w")
    if (most := share.sum(axis=1).max()) > 1 + 1e-9:
        raise InputError(f"share sums to {most:g} on a subcarrier: C8 allows 1 at most")
    world.wanted[:] = share, power_w
