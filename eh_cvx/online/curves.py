"""A fading block as its curve of rate against transmit power, which is all a plan needs of it."""

import numpy as np

from eh_cvx.dual.curves import tabulate
from eh_cvx.dual.problem import Problem
from eh_cvx.dual.waterfilling import assign, fill, set_weight
from eh_cvx.jit import entry, kernel
from eh_cvx.model.values import Floats
from eh_cvx.scenario.scenario import Scenario

WEIGHTED, PLAIN = 0, 1


def power_grid(scenario: Scenario, points: int) -> Floats:
    """Zero, powers up to P_max in equal ratios, and the most that the grid alone can feed."""
    cap_w, efficiency = scenario.max_transmit_power_w, scenario.amplifier_efficiency
    least_w = 1e-4 * min(cap_w, scenario.circuit_power_w * efficiency)
    grid_only_w = (scenario.max_grid_power_w - scenario.circuit_power_w) * efficiency
    powers_w = np.geomspace(least_w, cap_w, points)
    near = (
        np.abs(powers_w / grid_only_w - 1) < 1e-3 if 0 < grid_only_w < cap_w * (1 - 2e-3) else None
    )
    return (
        np.append(0.0, powers_w) if near is None else np.sort([0.0, grid_only_w, *powers_w[~near]])
    )


@kernel
def take_channel(problem: Problem, gains: Floats, rate_price: float) -> None:
    """Tabulate gains (subcarriers, users), and set the weights α + ρ."""
    tabulate(problem.curves, 0, gains, problem.group_of)
    for g in range(len(problem.base_weights)):
        set_weight(problem.groups[0], g, problem.base_weights[g] + rate_price)


@kernel
def rates_at(problem: Problem, power_w: float, guess: float) -> tuple[float, float, float]:
    """Weighted and plain bit/s at a transmit power, and the water level."""
    groups = problem.groups[0]
    for g in range(len(groups)):
        groups[g].bits = 0.0
    high = fill(problem.curves, groups, 0, power_w, guess, problem.station.bits_per_nat)[1]
    weighted = plain = 0.0
    for g in range(len(groups)):
        weighted, plain = (
            weighted + problem.base_weights[g] * groups[g].bits,
            plain + groups[g].bits,
        )
    return weighted, plain, high


@kernel
def trace_curve(problem: Problem, powers_w: Floats, rates: Floats) -> None:
    """Fill `rates`, (powers, 2), for the channel in hand."""
    level = 0.0
    for m in range(len(powers_w) - 1, -1, -1):
        rates[m, WEIGHTED], rates[m, PLAIN], level = rates_at(problem, powers_w[m], level)


@kernel
def spread(problem: Problem, power_w: float, wanted: Floats) -> None:
    """Water-fill a transmit power into shares and powers, (2, subcarriers, users)."""
    curves, groups, epoch = problem.curves, problem.groups[0], problem.epochs[0]
    low, epoch.fill_level, high_share = fill(curves, groups, 0, power_w, epoch.fill_level, 0.0)
    assign(curves, groups, 0, epoch.fill_level, high_share, wanted[0], wanted[1])
    assign(curves, groups, 0, low, 1.0 - high_share, wanted[0], wanted[1])


@entry
def water_fill(problem: Problem, gains: Floats, power_w: float, wanted: Floats) -> None:
    """`spread` on new gains."""
    take_channel(problem, gains, 0.0)
    spread(problem, power_w, wanted)


@entry
def sample_curves(problem: Problem, gains: Floats, rate_price: float, powers_w: Floats) -> Floats:
    """The curves of many blocks, (blocks, powers, 2)."""
    rates = np.empty((len(gains), len(powers_w), 2))
    for n in range(len(gains)):
        take_channel(problem, gains[n], rate_price)
        trace_curve(problem, powers_w, rates[n])
    return rates
