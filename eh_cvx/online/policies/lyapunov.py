"""Drift plus penalty (Neely, 2010): maximise Σ Q_k·rate_k − v·(weighted power) at each decision.

That is problem (40) with the queues as weights and v as q. It needs no statistics.
"""

import math

import numpy as np

from eh_cvx.dual.event import Event, Workspace, solve_event_at, take_channel
from eh_cvx.energy.draws import full_load_w
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import Record, entry
from eh_cvx.jit.supply import drain_w
from eh_cvx.model.errors import InputError
from eh_cvx.model.gains import by_user
from eh_cvx.model.law import law_of
from eh_cvx.model.values import Floats, number
from eh_cvx.online.policies.built_in import BuiltInPolicy, observed_gains, silent_epoch
from eh_cvx.online.policies.compiled import decided_by, obey
from eh_cvx.online.policy import Decision, Observation
from eh_cvx.online.workspace import served_at
from eh_cvx.scenario.data import rates_bps
from eh_cvx.scenario.sampling import mean_gains
from eh_cvx.scenario.scenario import Scenario

_PLACEMENTS = 16

_EMPTY_S = 1e-9
"""A battery that would not carry the full load for so long is empty."""


def default_v(x: Scenario) -> float:
    """One block's mean data, times the bits per weighted joule at full power on the mean channel.

    A queue of about that length is then worth the energy that it takes to send.
    """
    if x.data_rate_bps is None:
        raise InputError(
            "lyapunov takes its default v from the scenario's data_rate_bps: add that, or give v, "
            "such as 1e14"
        )
    gain = np.exp(np.mean([np.log(mean_gains(x, seed) + 1e-100) for seed in range(_PLACEMENTS)]))
    nats = law_of(x).stream_nats(np.array(gain * x.max_transmit_power_w / x.subcarriers))
    load_w, grid_cost = full_load_w(x), max(x.grid_cost.mean, 0.0) if x.grid_cost else 1.0
    harvest_w = 0.0 if x.harvest_record else min(x.harvest_rate_w, load_w)
    cost_w = harvest_w * x.harvest_cost + (load_w - harvest_w) * grid_cost
    block_bits = rates_bps(x).mean() * x.coherence_time_s or x.packet_bits
    return float(block_bits * x.streams * x.bandwidth_hz * nats / math.log(2) / (cost_w or load_w))


@entry
def _decide(
    q: float, work: Workspace, now: Record, gains: Floats, order: Record, wanted: Floats
) -> None:
    """The event is posed for one second. While the battery lasts, only its cost limits it."""
    station, sources = work.station, sources_of(work.station, now)
    take_channel(work, gains)
    full_w = station.idle_w + station.full_w / station.amplifier_efficiency
    is_charged = now.battery_j > _EMPTY_S * full_w
    supply_w = full_w * sources.battery[-1].drain
    supply_w = supply_w if is_charged else drain_w(sources, 0.0, now.steady_harvest_w)
    event = Event(1.0, supply_w, station.harvest_cost, 0.0, now)
    obey(order, solve_event_at(work, event, q, wanted))
    loss_w = drain_w(sources, now.steady_harvest_w, order.battery_draw_w)
    if is_charged and 0.0 < loss_w < math.inf:
        order.review_after_s = now.battery_j / loss_w


class Lyapunov(BuiltInPolicy):
    """A larger `v`, in bit²/J, saves energy and lengthens the queues."""

    name = "lyapunov"

    def __init__(self, scenario: Scenario, v: float | None = None) -> None:
        self.v = default_v(scenario) if v is None else number("v", v, positive=True)
        super().__init__(scenario, v=self.v)
        self.settings = {"v": self.v}
        self._station = silent_epoch(scenario).replace(objective="subtractive", q=1.0, fairness=0)

    def _decision(self, now: Observation) -> Decision:
        if not np.isfinite(now.queue_bits).all() or len(now.queue_bits) != self.scenario.users:
            raise InputError(
                "lyapunov needs queues: give the scenario data_rate_bps, or the instance "
                "data_arrivals_bits"
            )
        longest = float(now.queue_bits.max()) or 1.0
        gains = observed_gains(self.scenario, now.cnr_per_w)
        work, gains = served_at(self._station, now.queue_bits / longest, gains)
        return decided_by(_decide, self.v / longest, work, now, by_user(gains, 2), self.scenario)
