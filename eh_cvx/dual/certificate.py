"""The compiled proof: measure the finished allocation, and bound the optimum from the prices.

Neither trusts the search that came before. `eh_cvx.check` does the same in plain NumPy.
"""

import math

from eh_cvx.dual.problem import Problem
from eh_cvx.dual.sources import level_at, price_at
from eh_cvx.dual.waterfilling import total_benefit
from eh_cvx.jit import Records, kernel, small_kernel
from eh_cvx.jit.instance import Station, same_values
from eh_cvx.jit.tally import Tally, deliver
from eh_cvx.model.values import Floats

_ROUNDING = 8 * 2.0**-52
"""The error of the dual function, as a fraction of the sizes of its terms."""

_GRID_ROOM = 1e-9
"""The grid is below its cap if by more than this part of P_C."""

_JUST_ABOVE = 1 + 1e-14
"""Lifts a level clear of the rounding in the price that it came from."""


@kernel
def measure(
    problem: Problem,
    gains: Floats,
    share: Floats,
    power_w: Floats,
    battery_w: Floats,
    grid_w: Floats,
    tally: Tally,
) -> tuple[float, float]:
    """Tally the bits, and return U_TP and the worst relative violation of C1 to C4 and C6.

    `gains`, `share` and `power_w` are (epochs, links).
    """
    station = problem.station
    energy_j = stored_j = worst = worst_j = supply_j = longest_s = transmit_w = 0.0
    counted = 0
    for j in range(len(gains)):
        epoch = problem.epochs[j]
        if j == counted:  # epochs that repeat gains and allocation are counted together
            seconds, counted = epoch.duration_s, j + 1
            while (
                counted < len(gains)
                and problem.epochs[counted].block == epoch.block
                and same_values(power_w[counted], power_w[j])
                and same_values(share[counted], share[j])
            ):
                seconds += problem.epochs[counted].duration_s
                counted += 1
            transmit_w = deliver(
                tally, gains[j], share[j], power_w[j], 1.0, station.bits_per_nat * seconds
            )[0]
        load_w = station.circuit_power_w + transmit_w / station.amplifier_efficiency
        energy_j += epoch.duration_s * (station.harvest_cost * battery_w[j] + grid_w[j])
        stored_j += epoch.supply_j - epoch.duration_s * battery_w[j]
        worst_j = max(worst_j, -stored_j, (stored_j - epoch.room_j) * (1.0 - station.may_spill))
        stored_j = min(stored_j, epoch.room_j)
        supply_j += epoch.supply_j
        longest_s = max(longest_s, epoch.duration_s)
        worst = max(
            worst,
            (grid_w[j] - station.max_grid_power_w)
            / max(station.max_grid_power_w, station.circuit_power_w),
            abs(battery_w[j] + grid_w[j] - load_w) / load_w,
            transmit_w / station.max_transmit_power_w - 1.0,
        )
    scale_j = max(min(station.battery_capacity_j, supply_j), station.circuit_power_w * longest_s)
    return energy_j, max(worst, worst_j / scale_j)


@kernel
def read_prices(problem: Problem, slot: int, battery_price: Floats, levels: Floats) -> None:
    """The battery's shadow prices and the water levels of a plan."""
    station = problem.station
    grid_level = level_at(station, problem.totals[slot].q)
    free_price = price_at(station, grid_level / station.harvest_cost)
    supply_j = 0.0
    for j in range(len(levels)):
        supply_j += problem.epochs[j].supply_j
    for j in range(len(levels)):
        step = problem.steps[slot, j]
        # Energy that does not exist can be priced higher at no cost, clear of any rounding.
        battery_level = step.battery_level / (
            2.0 if supply_j == 0.0 and station.max_grid_power_w == station.circuit_power_w else 1.0
        )
        battery_price[j], levels[j] = price_at(station, battery_level) - free_price, step.high
        if step.transmit_w < station.max_transmit_power_w / 2:
            # Any error below what the next joule buys would count P_max times in the bound.
            grid_has_room = (
                step.grid_w < station.max_grid_power_w - _GRID_ROOM * station.circuit_power_w
            )
            next_level = max(battery_level, grid_level) if grid_has_room else battery_level
            levels[j] = max(step.high, next_level * _JUST_ABOVE)


@kernel
def upper_bound(
    problem: Problem, slot: int, battery_price: Floats, levels: Floats, floor_value: float
) -> float:
    """q + D(q) / min U_TP, where D is the dual function and `floor_value` is Σ ρ·R_min."""
    station, q = problem.station, problem.totals[slot].q
    dual, size, benefit = -floor_value, floor_value, 0.0
    for j in range(len(levels)):
        epoch, price = problem.epochs[j], battery_price[j]
        if j == 0 or epoch.block != problem.epochs[j - 1].block or levels[j] != levels[j - 1]:
            benefit = total_benefit(problem.tables, problem.groups[slot], epoch.block, levels[j])
        trade = _best_trade(station, q, q * station.harvest_cost + price, levels[j])
        next_price = battery_price[j + 1] if j + 1 < len(levels) else 0.0
        energy = epoch.supply_j * price + epoch.room_j * max(next_price - price, 0.0)
        dual += epoch.duration_s * (station.bits_per_nat * benefit + trade) + energy
        size += epoch.duration_s * (station.bits_per_nat * benefit + abs(trade)) + abs(energy)
    return float(q + (max(dual, 0.0) + _ROUNDING * size) / _least_energy_j(station, problem.epochs))


@small_kernel
def _least_energy_j(station: Station, epochs: Records) -> float:
    """A lower limit on U_TP: the circuit alone, on the cheaper source whenever it can be."""
    energy_j = stored_j = 0.0
    for j in range(len(epochs)):
        circuit_j = station.circuit_power_w * epochs[j].duration_s
        cheap_j = min(stored_j + epochs[j].supply_j, circuit_j)
        stored_j = min(stored_j + epochs[j].supply_j - cheap_j, epochs[j].room_j)
        energy_j += min(station.harvest_cost, 1.0) * cheap_j + (circuit_j - cheap_j)
    return energy_j


@small_kernel
def _best_trade(station: Station, q: float, battery_price: float, level: float) -> float:
    """The most gained per second by buying supply power and selling it at a water level."""
    best = -math.inf
    grid_only_w = (
        station.max_grid_power_w - station.circuit_power_w
    ) * station.amplifier_efficiency
    for power_w in (
        0.0,
        min(max(grid_only_w, 0.0), station.max_transmit_power_w),
        station.max_transmit_power_w,
    ):
        above_grid_w = (power_w - grid_only_w) / station.amplifier_efficiency
        load_w = station.circuit_power_w + power_w / station.amplifier_efficiency
        battery_w = max(above_grid_w, 0.0) if battery_price > q else load_w
        cost = battery_price * battery_w + q * (load_w - battery_w)
        best = max(best, station.bits_per_nat * power_w / level - cost)
    return best
