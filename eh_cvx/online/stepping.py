"""The simulator, one decision at a time."""

import math
from numbers import Real

import numpy as np

from eh_cvx.dual.event import Workspace
from eh_cvx.jit import Direct, Records, entry
from eh_cvx.jit.instance import Arrays, Data, instance_arrays
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, block_gains, refuse_negative_prices
from eh_cvx.model.queues import has_queues
from eh_cvx.model.station import prices_energy
from eh_cvx.model.values import Floats, array, number, require_type, same_shape
from eh_cvx.online.orders import AS_NEEDED
from eh_cvx.online.physics import (
    PRESENT,
    World,
    advance,
    begin_epoch,
    new_world,
    remains,
    with_room,
)
from eh_cvx.online.policy import Decision, Observation
from eh_cvx.online.run import Run, run_of
from eh_cvx.online.workspace import served_at, water_fill, workspace_for
from eh_cvx.results.utility import require_weights_count

MAX_REVIEWS = 100_000
"""Decisions within one epoch."""


@entry
def _start(data: Data) -> tuple[World, Records, Records]:
    x = Arrays(*data[1])
    world, log, entries = new_world(len(x.block_of), x.gains.shape[2], x.user_weights)
    begin_epoch(data, world)
    return world, log, entries


@Direct
@entry
def _step(data: Data, world: World, log: Records, entries: Records) -> tuple[Records, Records]:
    """Carry out the order, and begin the next epoch if this one ends."""
    j = world.clock[0].epoch
    log, entries = with_room(world, log, entries)
    advance(data, world, log, entries)
    if j < world.clock[0].epoch < len(world.draws_w[0]):
        begin_epoch(data, world)
    return log, entries


_remains = entry(remains)


def require_simulable(instance: Instance) -> None:
    """Refuse what the simulator's physics does not hold."""
    refuse_negative_prices(instance, "a policy could then gain by dumping energy")
    require_weights_count(instance)
    if instance.reserve_j and instance.leakage_per_s:
        raise InputError(
            "reserve_j binds only a plan, as a policy cannot promise to make up its leakage: set "
            "it to 0, and add it to battery_capacity_j and to the first level"
        )


class Simulation:
    """A run that you drive. `simulate` runs a policy in Python through this same class.

    Attributes
    ----------
    observation : Observation
        The present. At the end it holds the final totals.
    done : bool
    """

    def __init__(self, instance: Instance, name: str = "stepped") -> None:
        require_type("instance", instance, Instance, "from load_instance or Scenario.draw")
        require_simulable(instance)
        self._instance, self._name = instance, str(name)
        self._work, self._data = workspace_for(instance), instance_arrays(instance)
        self._world, self._log, self._entries = _start(self._data)
        self._epoch, self._reviews, self._rows, self.done = -1, 0, 0, False
        self._waiting = 0  # the users with data
        self._look()

    def _look(self) -> None:
        """Take in the data of a new epoch, and observe the present."""
        x, ledger, j = self._instance, self._world.ledger, int(self._world.clock["epoch"][0])
        gains, self.done = block_gains(x), j == len(x.durations_s)
        if j > self._epoch and not self.done:
            self._epoch, self._reviews, self._gains = j, 0, gains.of_blocks(gains.block_of[j])
            if has_queues(x):
                offered = x.data_arrivals_bits[j] + (ledger.queue_bits if j else 0.0)
                ledger.queue_bits[:] = np.minimum(offered, x.buffer_bits)
        present = dict(zip(PRESENT.names or (), self._world.present[0].tolist(), strict=True))
        waiting, self._waiting = self._waiting, int(np.count_nonzero(ledger.queue_bits))
        present["is_event"] |= bool(self._waiting < waiting)
        self.observation = Observation(
            cnr_per_w=self._gains.copy(),
            user_bits=ledger.user_bits.copy(),
            queue_bits=ledger.queue_bits.copy(),
            **present,
        )

    def step(self, decision: Decision | float) -> Observation:
        """Carry out a decision until the next event or review. A bad one raises InputError."""
        if self.done:
            raise InputError("the simulation is done: take its run(), or start another")
        if self._reviews == MAX_REVIEWS:
            raise InputError(
                f"the policy asked for over {MAX_REVIEWS:,} reviews in one epoch: raise "
                "review_after_s"
            )
        world = self._world
        try:
            _accept(decision, self._instance, self._work, self._gains, world)
        except InputError as error:
            time_s = self.observation.time_s
            raise InputError(f"the policy's decision at {time_s:.6g} s: {error}") from None
        self._rows, self._reviews = int(world.clock["rows"][0]), self._reviews + 1
        self._log, self._entries = _step.call(self._data, world, self._log, self._entries)
        self._look()
        return self.observation

    @property
    def outage_s(self) -> float:
        """For how long the station was off in the last step."""
        rows = self._log[self._rows : self._world.clock["rows"][0]]
        return float(rows["duration_s"] @ rows["outage"])

    def run(self) -> Run:
        """The finished run."""
        if not self.done:
            raise InputError("the simulation is not done: call step() until it is")
        return run_of(self._instance, self._name, _remains(self._world, self._log, self._entries))


def _accept(
    decision: Decision | float, instance: Instance, work: Workspace, gains: Floats, world: World
) -> None:
    """Check a decision, and hand it to the physics."""
    if not isinstance(decision, Decision):
        decision = Decision(decision)
    draw_w, review_s = decision.battery_draw_w, decision.review_after_s
    if draw_w is None:
        draw_w = math.inf if prices_energy(instance) else 0.0
    charges = work.station.max_grid_charge_w > 0 and isinstance(draw_w, Real) and draw_w < 0
    if draw_w != math.inf and not charges:
        draw_w = number("battery_draw_w", draw_w)
    if review_s != math.inf:
        review_s = number("review_after_s", review_s, positive=True)
    awake, fuel_w = _time_awake(decision, instance), decision.generator_draw_w
    if type(fuel_w) is not float or not fuel_w >= 0:
        fuel_w = number("generator_draw_w", fuel_w)
    world.order[0] = draw_w, review_s, bool(decision.best_effort), awake, fuel_w
    held = abs(awake)  # all the time, if it is left open
    wanted, has_data = world.wanted.swapaxes(1, 2), world.ledger.queue_bits > 0
    if np.ndim(decision.power_w) == 0:
        total_w = number("power_w", decision.power_w)
        if total_w and not held:
            raise InputError(f"power_w is {total_w:g}, but awake is 0: raise it, or leave it out")
        if decision.user_weights is not None or not has_data.all():
            weights = _weights(decision, instance) * has_data
            work, gains = served_at(instance, weights / (weights.max() or 1.0), gains)
            total_w *= weights.any()
        capped_w = min(total_w, held * work.station.max_transmit_power_w)
        wanted[:] = water_fill(work, gains, capped_w / (held or 1.0), awake)
        if total_w > capped_w:  # the physics logs the cut
            wanted[1] *= total_w / capped_w
        return
    if decision.user_weights is not None:
        raise InputError("user_weights share out a total: give power_w as one number, or omit them")
    power_w = array("power_w", decision.power_w, ("subcarriers", "users"))
    same_shape("power_w", power_w, gains.shape[:2], "cnr_per_w")
    share = held * power_w / np.maximum(power_w.sum(axis=1, keepdims=True), 1e-300)
    if decision.share is not None:
        share = array("share", decision.share, ("subcarriers", "users"))
        same_shape("share", share, gains.shape[:2], "cnr_per_w")
    if (most := share.sum(axis=1).max()) > held + 1e-9:
        raise InputError(f"share sums to {most:g} on a subcarrier: C8 allows {held:g} at most")
    wanted[:] = share * has_data, power_w * has_data


def _weights(decision: Decision, instance: Instance) -> Floats:
    if decision.user_weights is None:
        return instance.user_weights
    weights = array("user_weights", decision.user_weights, ("users",))
    same_shape("user_weights", weights, instance.user_weights.shape, "cnr_per_w")
    return weights


def _time_awake(decision: Decision, instance: Instance) -> float:
    if decision.awake is None:
        return AS_NEEDED
    if (awake := number("awake", decision.awake)) > 1 + 1e-9:
        raise InputError(f"awake is {awake:g}: give a fraction of the time, from 0 to 1")
    if awake < 1 and instance.sleep_power_w is None:
        raise InputError(f"awake is {awake:g}, but the station cannot sleep: set sleep_power_w")
    return min(awake, 1.0)
