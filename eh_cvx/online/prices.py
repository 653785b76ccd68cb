"""The price tables of the `priced` policy, derived from a scenario.

A run's efficiency is U/C. Rates vary little beside the weighted energy C, which one dry spell
can multiply, so the tables follow

    G(t, b, c) = max E[ (future bits, relative to typical) / (final C) ]

backwards in time, over the battery level b and the energy c spent so far. A grid joule then
costs the fraction −∂ln G/∂c of the run's bits, and a stored joule φ times that plus ∂ln G/∂b.
Being fractions of the run's own bits, these prices serve any placement of the users.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eh_cvx.model.values import Floats
from eh_cvx.online.battery_grid import arrival_matrix, battery_grid, locate
from eh_cvx.online.compiled import blank_problem, silent_epoch
from eh_cvx.online.curves import WEIGHTED, power_grid, sample_curves
from eh_cvx.scenario.scenario import Scenario

_STEPS, _LEVELS, _COSTS, _PLACEMENTS = 200, 96, 20, 64


class PriceTable(NamedTuple):
    """Logarithms of the prices, (steps, levels, costs, 2) with the battery's first."""

    log_prices: Floats
    levels_j: Floats
    log_costs: Floats  # of the least final weighted energy that is still possible
    duration_s: float
    least_cost_w: float
    typical_rate: float  # as a fraction of the rate at P_max


@lru_cache(maxsize=8)
def price_table(scenario: Scenario) -> PriceTable:
    """Backward induction on the scenario's mean rate curve."""
    powers_w, rates = _mean_curve(scenario)
    phi, circuit_w, grid_cap_w = scenario.harvest_cost, scenario.circuit_power_w, scenario.max_grid_power_w
    loads_w, step_s = circuit_w + powers_w / scenario.amplifier_efficiency, scenario.duration_s / _STEPS
    harvest_w = scenario.harvest_rate_w + scenario.initial_energy_j / scenario.duration_s
    cheap_w = np.minimum(loads_w, harvest_w if phi < 1 else 0.0)
    typical = rates[np.argmax(rates / (phi * cheap_w + loads_w - cheap_w))]
    gains = rates / typical / scenario.duration_s
    # The load at which the relative gain per joule falls to a price, from high loads to low.
    worth = np.log(np.maximum(np.diff(gains) / np.diff(loads_w), 1e-300))[::-1]
    worth_loads_w = np.append((loads_w[:-2] + loads_w[1:-1]) / 2, loads_w[-1])[::-1]

    least_cost_w = min(phi, 1.0) * circuit_w
    levels_j = battery_grid(scenario, circuit_w * step_s, _LEVELS)
    costs_j = scenario.duration_s * np.geomspace(least_cost_w, 2 * max(phi, 1.0) * loads_w[-1], _COSTS)
    arrivals, log_costs = arrival_matrix(scenario, levels_j, step_s), np.log(costs_j)
    log_value = np.tile(-log_costs, (_LEVELS, 1))
    table = np.empty((_STEPS, _LEVELS, _COSTS, 2))
    for step in reversed(range(_STEPS)):
        log_value = np.log(arrivals @ np.exp(log_value))
        by_level, by_cost = np.gradient(log_value, levels_j, log_costs)
        grid_price = np.maximum(-by_cost, 1e-3) / costs_j
        table[step] = np.log(np.stack((np.maximum(by_level, 0) + phi * grid_price, grid_price), axis=2))
        battery_load_w, grid_load_w = np.moveaxis(np.interp(table[step], worth, worth_loads_w), 2, 0)
        draw_w = battery_load_w - grid_cap_w * (table[step, ..., 0] > table[step, ..., 1])
        draw_w = np.minimum(np.maximum(draw_w, max(circuit_w - grid_cap_w, 0)), levels_j[:, None] / step_s)
        # A circuit that cannot be fed is charged at the grid's price, so outage never pays.
        load_w = np.maximum(np.clip(grid_load_w, draw_w, draw_w + grid_cap_w), circuit_w)
        extra_j = step_s * (phi * draw_w + load_w - draw_w - least_cost_w)
        log_value = _look_up(log_value, locate(levels_j, levels_j[:, None] - step_s * draw_w), log_costs, np.log(costs_j + extra_j))
        log_value += step_s * np.interp(load_w, loads_w, gains)
    return PriceTable(table, levels_j, log_costs, scenario.duration_s, least_cost_w, float(typical))


def _mean_curve(scenario: Scenario) -> tuple[Floats, Floats]:
    """Powers, and the rate at each as a fraction of that at P_max, over sampled placements."""
    rng, powers_w = np.random.default_rng(0), power_grid(scenario, 48)
    gains = np.concatenate([scenario._fade(rng, scenario._mean_cnr(seed), 1) for seed in range(_PLACEMENTS)])
    rates = sample_curves(blank_problem(silent_epoch(scenario)), gains, 0.0, powers_w)[..., WEIGHTED]
    fractions = rates / np.maximum(rates[:, -1:], 1e-300)
    return powers_w, np.maximum(fractions.mean(axis=0), powers_w / powers_w[-1])


def _look_up(values: Floats, level: tuple[Floats, Floats], log_costs: Floats, at: Floats) -> Floats:
    """Bilinear interpolation, continued in a straight line beyond the highest cost."""
    (row, down), position = level, (at - log_costs[0]) / (log_costs[1] - log_costs[0])
    column = np.clip(position.astype(int), 0, len(log_costs) - 2)
    upper, lower = (values[r, column] + (position - column) * (values[r, column + 1] - values[r, column]) for r in (row, row + 1))
    return np.asarray(upper + down * (lower - upper))
