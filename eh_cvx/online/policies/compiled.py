"""Policies whose decisions are kernels.

They run in a compiled loop around the same `begin_epoch` and `advance` as any other policy,
and can also be called one observation at a time.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from eh_cvx.dual.event import Answer, Workspace, new_event_workspace
from eh_cvx.jit import Record, inlined, small_kernel
from eh_cvx.jit.instance import Arrays, Data, Station, instance_arrays
from eh_cvx.model.gains import by_user
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats
from eh_cvx.online.ledger import clear
from eh_cvx.online.orders import AS_NEEDED, ORDER
from eh_cvx.online.physics import (
    PRESENT,
    Outcome,
    advance,
    begin_epoch,
    new_world,
    remains,
    with_room,
)
from eh_cvx.online.policies.built_in import BuiltInPolicy, observed_gains, silent_epoch
from eh_cvx.online.policy import Decision, Observation
from eh_cvx.online.workspace import workspace_for
from eh_cvx.scenario.scenario import Scenario


@inlined
def run_loop(decide: Callable[..., None], state: Any, data: Data) -> Outcome:
    """Simulate ``decide(state, work, now, gains, order, wanted)`` over an instance's arrays."""
    station, x = Station(*data[0]), Arrays(*data[1])
    epochs, subcarriers = len(x.block_of), x.gains.shape[2]
    world, log, entries = new_world(epochs, subcarriers, x.user_weights)
    streams = x.gains.shape[1] // len(x.user_weights)
    work = new_event_workspace(station, subcarriers, x.user_weights, x.law, streams)
    for j in range(epochs):
        begin_epoch(data, world)
        while world.clock[0].epoch == j:
            log, entries = with_room(world, log, entries)
            clear(world.ledger, world.wanted)
            gains = x.gains[x.block_of[j]]
            decide(state, work, world.present[0], gains, world.order[0], world.wanted)
            advance(data, world, log, entries)
    return remains(world, log, entries)


@small_kernel
def obey(order: Record, answer: Answer) -> None:
    """Order what the dual solver answered, until the next event."""
    order.battery_draw_w = answer.battery_draw_w
    order.generator_draw_w = answer.generator_draw_w
    order.awake = AS_NEEDED
    order.review_after_s = np.inf
    order.best_effort = not answer.feasible


class CompiledPolicy(BuiltInPolicy):
    """A policy whose subclass gives the kernels and their memory."""

    _run_kernel: Callable[..., Outcome]
    _decide_kernel: Callable[..., None]
    _state: tuple[Any, Workspace] | None = None

    @abstractmethod
    def _new_state(self) -> Any:
        """The kernel's tables and memory at time zero."""

    def _run_over(self, instance: Instance) -> Outcome:
        return self._run_kernel(self._new_state(), instance_arrays(instance))

    def reset(self) -> None:
        """Forget the past."""
        self._state = None

    def _decision(self, observation: Observation) -> Decision:
        gains = by_user(observed_gains(self.scenario, observation.cnr_per_w), 2)
        if self._state is None:
            self._state = self._new_state(), workspace_for(silent_epoch(self.scenario))
            observation = replace(observation, channel_changed=True)
        return decided_by(self._decide_kernel, *self._state, observation, gains, self.scenario)


def decided_by(
    decide: Callable[..., None],
    state: Any,
    work: Workspace,
    observation: Observation,
    gains: Floats,
    scenario: Scenario,
) -> Decision:
    """One call of a policy's kernel from Python."""
    now, order = np.zeros(1, PRESENT), np.zeros(1, ORDER)
    wanted = np.zeros((2, scenario.users, scenario.subcarriers))
    for key in PRESENT.names or ():
        now[key] = getattr(observation, key)
    decide(state, work, now[0], gains, order[0], wanted)
    ordered = {key: order[key].item() for key in ORDER.names or () if key != "awake"}
    return Decision(wanted[1].T, wanted[0].T, **ordered)
