"""The optimal online policy, Section IV-A, at run time."""

from typing import Any

import numpy as np

from eh_cvx.dual.event import Workspace, cheapest_burst, spread, take_channel, topped_up_w, weigh
from eh_cvx.energy.sources import GENERATOR, plain_sources
from eh_cvx.jit import Record, allocating_kernel, entry
from eh_cvx.jit.instance import Data
from eh_cvx.jit.supply import outside_cap_w, share_w
from eh_cvx.model.gains import streams_first
from eh_cvx.model.values import Floats
from eh_cvx.online.orders import AS_NEEDED
from eh_cvx.online.physics import Outcome
from eh_cvx.online.policies.built_in import BuiltInPolicy
from eh_cvx.online.policies.compiled import CompiledPolicy, run_loop
from eh_cvx.online.policies.dp_plan import plan_for, step_table
from eh_cvx.online.policies.dp_values import (
    ENERGY,
    Lattice,
    roll_back,
    steps_in,
    turning_point,
)
from eh_cvx.online.policies.rate_curves import PLAIN, WEIGHTED, trace_curve
from eh_cvx.online.policy import Decision, Observation
from eh_cvx.results.score import ratio
from eh_cvx.scenario.scenario import Scenario

State = tuple[tuple[Any, ...], Floats, Floats, Floats, Floats, bool]


@allocating_kernel
def _decide(
    state: State, work: Workspace, now: Record, gains: Floats, order: Record, wanted: Floats
) -> None:
    """Roll the values back through the block on its true curve, then follow that table."""
    fields, values, rates, draws_j, rolled, is_short = state
    lattice, station = Lattice(*fields), work.station
    tick = int(now.time_s / lattice.step_s + 1e-6)
    block, step = divmod(min(tick, lattice.steps - 1), lattice.block_steps)
    if now.channel_changed:
        take_channel(work, gains)
        weigh(work, 1.0, lattice.rate_price)
        trace_curve(work, lattice.powers_w, rates)
    if now.channel_changed or block != rolled[0]:
        left = (lattice.steps - 1) // lattice.block_steps - block
        at_end = values[min(left, len(values) - 1)]
        rolled[0], rolled[1] = (
            block,
            abs(roll_back(station, lattice, rates, block, at_end, draws_j)[1]),
        )
    row = min(steps_in(lattice, block) - 1 - step, int(rolled[1]) - 1)
    levels_j = lattice.levels_j
    stored_j = min(now.battery_j + now.steady_harvest_w * lattice.step_s, levels_j[-1])
    i = min(np.searchsorted(levels_j, stored_j, side="right") - 1, len(levels_j) - 2)
    along = (stored_j - levels_j[i]) / (levels_j[i + 1] - levels_j[i])
    order.battery_draw_w = (
        (1 - along) * draws_j[0, row, i] + along * draws_j[0, row, i + 1]
    ) / lattice.step_s
    order.review_after_s = (tick + 1) * lattice.step_s - now.time_s
    sources = plain_sources(station)
    supply_w = order.battery_draw_w + outside_cap_w(sources)
    order.best_effort = is_short or supply_w < station.circuit_power_w * (1 - 1e-9)
    worthwhile_w = np.empty(len(sources.outside))
    for n, source in enumerate(sources.outside):
        worthwhile_w[n] = lattice.powers_w[turning_point(station, lattice, rates, source.cost)]
    awake, power_w = cheapest_burst(work, topped_up_w(work, order.battery_draw_w, worthwhile_w))
    spread(work, awake, power_w, wanted)
    load_w = station.idle_w + awake * (station.waking_w + power_w) * station.epsilon
    order.generator_draw_w = share_w(sources, GENERATOR, load_w - order.battery_draw_w)
    order.awake = AS_NEEDED


@entry
def _run(state: State, data: Data) -> Outcome:
    return run_loop(_decide, state, data)


class Dp(CompiledPolicy):
    """The policy for users whose mean gains are known.

    Attributes
    ----------
    predicted_efficiency, predicted_bits : float
        E[U] / E[U_TP] and E[bits], as the induction computes them.
    """

    name = "dp"
    _run_kernel, _decide_kernel = staticmethod(_run), staticmethod(entry(_decide))

    def __init__(
        self,
        scenario: Scenario,
        step_s: float | None = None,
        battery_levels: int | None = None,
        channel_curves: int = 8,
        mean_cnr: Floats | None = None,
    ) -> None:
        super().__init__(
            scenario, step_s=step_s, battery_levels=battery_levels, channel_curves=channel_curves
        )
        plan = plan_for(scenario, mean_cnr, step_s, battery_levels, channel_curves)
        self._lattice, self._values = plan.lattice, plan.values
        self.predicted_efficiency = float(ratio(plan.expected[WEIGHTED], plan.expected[ENERGY]))
        self.predicted_bits = float(plan.expected[PLAIN])
        if plan.is_short:
            self.note = (
                f"C5 is out of reach: dp expects {self.predicted_bits:.4g} of the "
                f"{plan.min_bits:.4g} bits. It sends the most that it can, at the least cost."
            )

    def _new_state(self) -> State:
        lattice = self._lattice
        rates, draws_j = np.zeros((len(lattice.powers_w), 2)), step_table(lattice, 1)
        return tuple(lattice), self._values, rates, draws_j, np.full(2, -1.0), bool(self.note)


class LearningDp(BuiltInPolicy):
    """The policy for users placed at random. It plans anew as their mean gains become clear."""

    name = "dp"

    def __init__(self, scenario: Scenario, **options: Any) -> None:
        super().__init__(scenario, **{"battery_levels": 100, "channel_curves": 2} | options)
        self.reset()

    def reset(self) -> None:
        """Forget the gains seen."""
        self._blocks, self._next_plan, self._total = 0, 1, np.zeros(1)

    def _decision(self, observation: Observation) -> Decision:
        if observation.channel_changed or not self._blocks:
            self._blocks += 1
            pairs = self.scenario.tx_antennas * self.scenario.rx_antennas  # whose gains add up
            gains = streams_first(observation.cnr_per_w, 2).sum(axis=0)
            self._total = self._total + gains.mean(axis=0) / pairs
        if self._blocks == self._next_plan:
            self._next_plan *= 4
            self._policy = Dp(self.scenario, mean_cnr=self._total / self._blocks, **self._options)
            self.note = self._policy.note
        return self._policy(observation)
