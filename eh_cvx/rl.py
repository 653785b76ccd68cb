"""The simulator as a Gymnasium environment. It needs the extra `rl`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eh_cvx.api.user_code import drawn
from eh_cvx.check.verdict import USUAL_TOLERANCE
from eh_cvx.energy.draws import full_load_w, joule_costs, table
from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.instance import Instance, context_of
from eh_cvx.model.queues import has_queues
from eh_cvx.model.station import fixed_q, idle_load_w
from eh_cvx.model.timing import DAY_S, Shifts
from eh_cvx.model.values import array, number, require_type, same_shape
from eh_cvx.online.policy import Decision, Observation, Policy
from eh_cvx.online.run import Run, violations_of
from eh_cvx.online.stepping import Simulation
from eh_cvx.results.utility import utility
from eh_cvx.scenario.sampling import goodput
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.scenario.timetable import clock_of

try:
    import gymnasium
except ImportError:
    raise ImportError('Environment needs Gymnasium: run pip install "eh-cvx[rl]"') from None

__all__ = ["Environment"]

_FEATURES = 11
_QUEUE_PART = 0.02
"""A queue shows as 1/2 if its user's share of the band takes this part of the episode for it."""

_BY_THE_STEP = ("C4", "C11")
"""An outage, and missed traffic."""


class Environment(gymnasium.Env[Any, Any]):
    """Each episode is a draw of the scenario: ``reset(seed=n)`` runs ``scenario.draw(n)``.

    The action, in [−1, 1]², is the transmit power, from 0 to P_max, and the most to draw from the
    battery, from full charging to the full load.

    The 11 features, each in [0, 1], are the time gone, the sine and cosine of the time of day, the
    battery's level, the steady harvest, the channel's quality, the grid's cost and availability,
    the traffic, the part of C5 delivered, and the mean cost so far. Each user's queue follows, if
    there are queues.

    The reward is the step's change in the objective, scaled, and negated for "energy". The last
    step's `info` holds the `Run` as "run". To use `gymnasium.make`, register the class yourself.

    Parameters
    ----------
    scenario : Scenario, or a function from a seed to an Instance
    penalty : float
        What the return loses for a whole episode of outage, or for missing all of any constraint.
    render_mode : None
        There is nothing to render: plot the run.
    """

    def __init__(
        self,
        scenario: Scenario | Callable[[int], Instance],
        penalty: float = 20.0,
        render_mode: None = None,
    ) -> None:
        if not callable(scenario):
            require_type("scenario", scenario, Scenario, "or a function from a seed to an Instance")
        if render_mode is not None:
            raise InputError(f'render_mode is {render_mode!r}: give None, and plot info["run"]')
        self._scenario, self._penalty = scenario, number("penalty", penalty)
        self._simulation: Simulation | None = None
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (2,), np.float32)
        if isinstance(scenario, Scenario):
            self._queues = scenario.users * (scenario.data_rate_bps is not None)
        else:
            self._queues = _queues_in(drawn(scenario, 0))
        features = _FEATURES + self._queues
        self.observation_space = gymnasium.spaces.Box(0.0, 1.0, (features,), np.float32)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode, on ``options["instance"]`` if there is one.

        Without a seed, the draw follows from the last one given.
        """
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**62)) if seed is None else seed
        self._prepare(*self._episode(seed, options or {}))
        self._simulation, self._score = Simulation(self._instance, "agent"), 0.0
        return self._features(self._simulation.observation), {}

    def policy(self, agent: Callable[[Any], Any]) -> Policy:
        """An agent, from features to an action, as a policy for the draws of the scenario.

        `simulate` and the `score` of `causal_bound` take it.
        """
        require_type("scenario", self._scenario, Scenario, "since a policy cannot see the instance")
        if not callable(agent):
            raise InputError(
                f"agent is {agent!r:.60}: give a function from the features to an action, such as "
                "lambda features: model.predict(features)[0]"
            )
        view = Environment(self._scenario)
        view._prepare(*view._episode(0, {}))

        def trained(now: Observation) -> Decision:
            return view._decision(agent(view._features(now)))

        return trained

    def _prepare(self, x: Instance, wall: Shifts) -> None:
        """The scales of the features, the action and the reward."""
        if _queues_in(x) != self._queues:
            raise InputError(
                f"the instance has {_queues_in(x)} queues, but the environment observes "
                f"{self._queues}: make it from a scenario or a function with as many"
            )
        self._instance, self._wall, self._total_s = x, wall, float(x.durations_s.sum())
        kept = goodput(self._scenario) if isinstance(self._scenario, Scenario) else 1.0
        self._bandwidth_hz = x.subcarrier_bandwidth_hz * x.shape[1] / kept
        costs = joule_costs(x)
        self._dearest = costs.max() or 1.0
        # The mean of the cheapest, since an hour may be free.
        self._cheapest = np.average(costs.min(axis=0), weights=x.durations_s) or costs[0, 0]

    def _episode(self, seed: int, options: dict[str, Any]) -> tuple[Instance, Shifts]:
        """The instance, and its time of day. Without a calendar it starts at midnight."""
        if (x := options.get("instance")) is not None:
            require_type('options["instance"]', x, Instance, "from load_instance or Scenario.draw")
        for key in options.keys() - {"instance"}:  # wrappers pass theirs on
            if isinstance(options[key], Instance):
                raise unknown_name("option", key, ["instance"])
        if isinstance(scenario := self._scenario, Scenario):
            x, wall = x or scenario.draw(seed), clock_of(scenario).wall
        else:
            x, wall = x or drawn(scenario, seed), Shifts((0.0,))
        return x, context_of(x).wall or wall

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Act until the next event."""
        if (simulation := self._simulation) is None:
            raise InputError("the environment has no episode: call reset() first")
        before, total_s = simulation.observation, self._total_s
        now = simulation.step(self._decision(action))
        seconds, missed = now.time_s - before.time_s, simulation.outage_s / total_s
        if before.min_rate_bps > 0:
            missed += max(seconds - (now.bits - before.bits) / before.min_rate_bps, 0.0) / total_s
        info = {"run": simulation.run()} if simulation.done else {}
        missed += _missed_in_all(info["run"]) if info else 0.0
        gained, self._score = (score := self._scaled_value(now)) - self._score, score
        return (
            self._features(now),
            float(gained - self._penalty * missed),
            simulation.done,
            False,
            info,
        )

    def _decision(self, action: Any) -> Decision:
        values, x = array("action", action, ("2",), signed=True), self._instance
        same_shape("action", values, (2,), "the action space")
        power, draw = (np.clip(values, -1, 1) + 1) / 2
        least_w = table(x).battery[0].start_w
        draw_w = draw * (full_load_w(x) - least_w) + least_w
        return Decision(power * x.max_transmit_power_w, battery_draw_w=draw_w)

    def _scaled_value(self, now: Observation) -> float:
        """The objective so far, of order one. The efficiency counts the circuit's cost to come."""
        x, total_s = self._instance, self._total_s
        symbols = self._bandwidth_hz * total_s * x.user_weights.max()
        if x.objective == "energy":
            return -now.weighted_energy_j / (self._dearest * full_load_w(x) * total_s)
        bits = utility(x, now.user_bits)
        if (q := fixed_q(x)) is not None:
            return float((bits - q * now.weighted_energy_j) / symbols)
        least_w = idle_load_w(x) * self._cheapest
        cost_j = now.weighted_energy_j + least_w * max(total_s - now.time_s, 0.0)
        if cost_j == 0:
            return 0.0
        return float(bits / symbols * least_w * total_s / cost_j)

    def _features(self, now: Observation) -> Any:
        x, total_s = self._instance, self._total_s
        angle = 2 * np.pi * self._wall(now.time_s) / DAY_S
        snr = (
            now.cnr_per_w.reshape(x.shape[1], -1).max(axis=1) * x.max_transmit_power_w / x.shape[1]
        )
        spent_w = now.weighted_energy_j / max(now.time_s, 1e-30)
        usual_bits = self._bandwidth_hz / x.shape[2] * _QUEUE_PART * total_s
        features = (
            now.time_s / total_s,
            (1 + np.sin(angle)) / 2,
            (1 + np.cos(angle)) / 2,
            now.battery_j / (x.battery_capacity_j or 1.0),
            _squashed(now.steady_harvest_w / full_load_w(x)),
            _squashed(np.log2(1 + snr).mean() / 10),
            now.grid_cost / self._dearest,
            now.grid_availability,
            _squashed(now.min_rate_bps / self._bandwidth_hz / 10),
            now.bits / x.min_bits if x.min_bits else 1.0,
            spent_w / (self._dearest * full_load_w(x)),
            *_squashed(now.queue_bits[: self._queues] / usual_bits),
        )
        return np.clip(features, 0.0, 1.0).astype(np.float32)


def _missed_in_all(run: Run) -> float:
    """The parts by which it misses the judge's constraints, but for those paid by the step."""
    found = violations_of(run)
    parts = {name: each.relative for name, each in found.items() if name not in _BY_THE_STEP}
    if "C12" in parts:  # of the level that is asked for, so that a smaller shortfall costs less
        parts["C12"] = found["C12"].amount / run.instance.final_energy_j
    return sum(min(part, 1.0) for part in parts.values() if part > USUAL_TOLERANCE)


def _queues_in(x: Instance) -> int:
    return x.shape[2] * has_queues(x)


def _squashed(value: Any) -> Any:
    return value / (1 + value)
