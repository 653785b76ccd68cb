"""A fading block as its curve of rate against transmit power, which is all a plan needs of it."""

import numpy as np

from eh_cvx.dual.event import Workspace, rates_at, take_channel, weigh
from eh_cvx.energy.draws import outside_cap_w
from eh_cvx.energy.sources import plain_sources
from eh_cvx.jit import entry, kernel
from eh_cvx.model.gains import by_user
from eh_cvx.model.values import Floats
from eh_cvx.scenario.scenario import Scenario

WEIGHTED, PLAIN = 0, 1


def power_grid(scenario: Scenario, points: int, usual_w: float = np.inf) -> Floats:
    """Zero, powers up to P_max in equal ratios, and the most that needs no battery.

    They start far below P_max, P_C and `usual_w`.
    """
    cap_w, efficiency = scenario.max_transmit_power_w, scenario.amplifier_efficiency
    least_w = 1e-4 * min(cap_w, scenario.circuit_power_w * efficiency or cap_w, usual_w)
    outside_w = (outside_cap_w(plain_sources(scenario)) - scenario.circuit_power_w) * efficiency
    powers_w = np.geomspace(least_w, cap_w, points)
    near = np.abs(powers_w / outside_w - 1) < 1e-3 if 0 < outside_w < cap_w * (1 - 2e-3) else None
    return np.append(0.0, powers_w) if near is None else np.sort([0.0, outside_w, *powers_w[~near]])


@kernel
def trace_curve(work: Workspace, powers_w: Floats, rates: Floats) -> None:
    """Fill `rates`, (powers, 2), for the channel in hand."""
    level = 0.0
    for m in range(len(powers_w) - 1, -1, -1):
        rates[m, WEIGHTED], rates[m, PLAIN], level = rates_at(work, powers_w[m], level)


def sample_curves(work: Workspace, gains: Floats, rate_price: float, powers_w: Floats) -> Floats:
    """The curves, (blocks, powers, 2), of gains (blocks, subcarriers, users[, streams])."""
    return _sample_curves(work, by_user(gains, 3), rate_price, powers_w)


@entry
def _sample_curves(work: Workspace, gains: Floats, rate_price: float, powers_w: Floats) -> Floats:
    rates = np.empty((len(gains), len(powers_w), 2))
    for n in range(len(gains)):
        take_channel(work, gains[n])
        weigh(work, 1.0, rate_price)
        trace_curve(work, powers_w, rates[n])
    return rates
