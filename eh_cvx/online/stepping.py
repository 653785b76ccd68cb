"""The simulator, one decision at a time."""

import math
from numbers import Real

import numpy as np

from eh_cvx.dual.event import Desk
from eh_cvx.jit import entry
from eh_cvx.jit.instance import instance_arrays
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats, array, number, require_type, same_shape
from eh_cvx.online import physics
from eh_cvx.online.desk import desk_for, water_fill
from eh_cvx.online.policy import Decision, Observation
from eh_cvx.online.run import Run, run_of

MAX_REVIEWS = 100_000
"""Decisions within one epoch."""

_new_world, _begin_epoch = entry(physics.new_world), entry(physics.begin_epoch)
_advance, _outcome = entry(physics.advance), entry(physics.outcome)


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
        self._instance, self._name = instance, str(name)
        self._desk, self._data = desk_for(instance), instance_arrays(instance)
        self._world = _new_world(*instance.shape[:2], instance.user_weights)
        self._log = np.empty(2 * instance.shape[0] + 2, physics.STRETCH)
        self._epoch, self._reviews, self._rows, self.done = -1, 0, 0, False
        self._look()

    def _look(self) -> None:
        """Begin the next epoch if the last has ended, and observe."""
        gains, j = self._instance.cnr_per_w, int(self._world.clock["epoch"][0])
        self.done = j == len(gains)
        if j > self._epoch and not self.done:
            changed = j == 0 or not np.array_equal(gains[j], gains[j - 1])
            _begin_epoch(self._data, self._world, changed)
            self._epoch, self._reviews = j, 0
        present = zip(physics.PRESENT.names or (), self._world.present[0].tolist(), strict=True)
        self.observation = Observation(cnr_per_w=gains[self._epoch].copy(), **dict(present))

    def step(self, decision: Decision | float) -> Observation:
        """Carry out a decision until the next event or review. A refused one changes nothing."""
        if self.done:
            raise InputError("the simulation is done: take its run(), or start another")
        if self._reviews == MAX_REVIEWS:
            raise InputError(
                f"the policy asked for over {MAX_REVIEWS:,} reviews in one epoch: raise "
                "review_after_s"
            )
        world, gains = self._world, self._instance.cnr_per_w[self._epoch]
        try:
            _accept(decision, self._desk, gains, world)
        except InputError as error:
            time_s = self.observation.time_s
            raise InputError(f"the policy's decision at {time_s:.6g} s: {error}") from None
        self._rows, self._reviews = int(world.clock["rows"][0]), self._reviews + 1
        if self._rows + 2 > len(self._log):
            self._log = np.concatenate((self._log, self._log))
        wanted, duration_s = world.wanted.reshape(2, -1), self._instance.durations_s[self._epoch]
        _advance(self._desk.station, world, self._log, gains.ravel(), wanted, duration_s)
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
        return run_of(self._instance, self._name, _outcome(self._world, self._log))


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
