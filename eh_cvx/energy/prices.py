"""What a solution's multipliers say: the price of each constraint, and the worth of more."""

import math
from typing import TYPE_CHECKING

import numpy as np

from eh_cvx.energy.battery import full_load_w, grid_caps_w, retention
from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import weighted_energy_j

if TYPE_CHECKING:
    from eh_cvx.results.solution import Solution

_IN_USE = 1e-7
"""A source counts as used, or as having room, beyond this part of the largest load."""


def constraint_prices(solution: "Solution") -> dict[str, Floats]:
    """See `Solution.duals`."""
    if solution.variant:
        raise InputError(
            f"the variant {solution.variant} has prices of its own: take its multipliers from "
            "ConicModel.dual"
        )
    instance, prices = solution.instance, solution.multipliers
    fall = prices.battery_price - retention(instance) * np.append(prices.battery_price[1:], 0.0)
    radiated = instance.subcarrier_bandwidth_hz / (math.log(2) * prices.water_level_w)
    marginal = radiated * instance.amplifier_efficiency
    load = np.clip(marginal, *_load_prices(solution))
    found = {
        "C1": np.maximum(fall, 0.0),
        "C2": np.maximum(-fall, 0.0),
        "C3": np.maximum(load - prices.q * instance.grid_cost, 0.0),
        "C4": load,
        "C5": np.array(prices.rate_price),
        "C6": np.maximum(marginal - load, 0.0) / instance.amplifier_efficiency,
        "C10": prices.user_rate_prices,
    }
    if solution.traffic_prices is not None:
        found["C11"] = solution.traffic_prices
    if instance.final_energy_j > 0:
        found["C12"] = np.array(found["C1"][-1])
        found["C1"][-1] = 0.0
    return found


def _load_prices(solution: "Solution") -> tuple[Floats, Floats]:
    """The price of the last joule that each epoch's load takes, and of the next."""
    instance, found, prices = solution.instance, solution.allocation, solution.multipliers
    own, stored = (
        prices.q * instance.harvest_cost,
        instance.charge_efficiency * prices.battery_price,
    )
    draw_w, harvest_w = found.battery_draw_w, instance.steady_harvest_w
    sources = (  # price, power, and its least and most
        (stored, draw_w, -instance.max_grid_charge_w, 0.0),
        (own + stored, draw_w, 0.0, harvest_w),
        (own + prices.battery_price / instance.discharge_efficiency, draw_w, harvest_w, np.inf),
        (prices.q * instance.grid_cost, found.grid_draw_w, 0.0, grid_caps_w(instance)),
    )
    slack_w = _IN_USE * ((draw_w + found.grid_draw_w).max() or full_load_w(instance))
    used = [np.where(np.minimum(x, top) > low + slack_w, p, -np.inf) for p, x, low, top in sources]
    free = [np.where(np.maximum(x, low) < top - slack_w, p, np.inf) for p, x, low, top in sources]
    last, following = np.max(used, axis=0), np.min(free, axis=0)
    at_cap = found.transmit_power_w > instance.max_transmit_power_w * (1 - _IN_USE)
    return last, np.where(at_cap, last, following)


def marginal_values(solution: "Solution") -> dict[str, float]:
    """See `Solution.marginal_values`. These are the slopes of the dual function."""
    instance, prices = solution.instance, solution.multipliers
    duals, price, keeps = constraint_prices(solution), prices.battery_price, retention(instance)
    capacity_j, arrivals_j = (
        instance.battery_capacity_j,
        instance.charge_efficiency * instance.arrivals_j,
    )
    fills = arrivals_j > capacity_j  # such an arrival grows with the battery, and the room does not
    later_j, later_fills = np.append(arrivals_j[1:], 0.0), np.append(fills[1:], False)
    waits = later_j > capacity_j * (1 - keeps)  # the room is what the next arrival leaves
    room_price = np.where(waits, duals["C2"] / keeps * ~later_fills, duals["C2"])
    battery = room_price.sum() + price @ fills
    direct = duals["C4"] - prices.q * instance.harvest_cost
    steady = np.clip(
        direct, instance.charge_efficiency * price, price / instance.discharge_efficiency
    )
    harvest = price @ (arrivals_j * ~fills) - (room_price * waits) @ later_j
    harvest += steady @ (instance.steady_harvest_w * instance.durations_s)
    per_bit = {"throughput": 1.0, "energy": -1.0}.get(instance.objective)
    per_bit = per_bit or 1 / weighted_energy_j(instance, solution.allocation)
    slopes = {"battery_joule": battery * per_bit, "harvest_percent": harvest * per_bit / 100}
    # The dual solver prices a free joule at 1e-150, not at zero.
    return {key: float(slope) if abs(slope) > 1e-100 else 0.0 for key, slope in slopes.items()}
