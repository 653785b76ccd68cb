"""What a solution's multipliers say: the price of each constraint, and the worth of more."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eh_cvx.energy.battery import retention, stored_arrivals_j
from eh_cvx.energy.draws import full_load_w, table, weighted_power_w
from eh_cvx.model.instance import Instance
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.station import idle_load_w
from eh_cvx.model.values import Floats

_IN_USE = 1e-7
"""A source counts as used, or as having room, beyond this part of the largest load."""


class Priced(NamedTuple):
    """The energy side of a solution. The last three are a variant's prices, per joule."""

    instance: Instance
    draws_w: Sequence[Floats]
    awake: Floats
    transmit_w: Floats
    multipliers: Multipliers
    # With sleep: each epoch's rate under the weights α + ρ + ρ_k + C11's.
    earned_bps: Floats | float
    on_draws: Sequence[Floats]
    on_radiated: Floats
    on_level: Floats | float


def constraint_prices(priced: Priced) -> dict[str, Floats]:
    """See `Solution.duals`. C11's come with the solution."""
    instance, prices = priced.instance, priced.multipliers
    fall = prices.battery_price - retention(instance) * np.append(prices.battery_price[1:], 0.0)
    fall = fall + priced.on_level
    radiated = instance.subcarrier_bandwidth_hz / (math.log(2) * prices.water_level_w)
    marginal = (radiated - priced.on_radiated) * instance.amplifier_efficiency
    last, following = _load_prices(priced)
    most_w = priced.awake * instance.max_transmit_power_w
    at_cap = priced.transmit_w > most_w * (1 - _IN_USE)
    load = np.clip(marginal, last, np.where(at_cap, last, following))
    waking_w = np.sum(priced.draws_w, axis=0) - idle_load_w(instance)
    if instance.sleep_power_w is not None:  # a burst at P_max just pays for its load
        bursts = at_cap & (priced.awake < 1 - _IN_USE) & (waking_w > 0)
        pays = priced.earned_bps / np.where(bursts, waking_w, 1.0)
        load = np.where(bursts, np.clip(pays, last, following), load)
    added = priced.on_draws
    found = {
        "C1": np.maximum(fall, 0.0),
        "C2": np.maximum(-fall, 0.0),
        "C3": np.maximum(load - prices.q * instance.grid_cost - added[1], 0.0),
        "C4": load,
        "C5": np.array(prices.rate_price),
        "C6": np.maximum(marginal - load, 0.0) / instance.amplifier_efficiency,
        "C10": prices.user_rate_prices,
    }
    if instance.final_energy_j > 0:
        found["C12"] = np.array(found["C1"][-1])
        found["C1"][-1] = 0.0
    if instance.sleep_power_w is not None:
        surplus = np.maximum(priced.earned_bps - load * waking_w, 0.0)
        found["C13"] = surplus * (priced.awake > 1 - _IN_USE)
    if instance.max_generator_power_w > 0:
        found["C14"] = np.maximum(load - prices.q * instance.generator_cost - added[2], 0.0)
    if instance.max_discharge_w < math.inf:
        deepest = table(instance).battery[-1]
        own = prices.q * deepest.cost + prices.battery_price * deepest.drain + added[0]
        found["C15"] = np.maximum(load - own, 0.0)
    if prices.deadline_prices is not None and instance.data_due_bits.any():
        found["C16"] = prices.deadline_prices
    return found


def _load_prices(priced: Priced) -> tuple[Floats, Floats]:
    """The price of the last joule that each epoch's load takes, and of the next."""
    instance, draws_w, _, transmit_w, prices = priced[:5]
    battery, outside = table(instance)
    slack_w = _IN_USE * (np.sum(draws_w, axis=0).max() or full_load_w(instance))
    last, following = -np.inf + 0 * transmit_w, np.inf + 0 * transmit_w
    draws = [*zip(draws_w, priced.on_draws, strict=True)]
    by_tranche = [draws[0]] * len(battery) + draws[1:]
    for tranche, (draw_w, added) in zip((*battery, *outside), by_tranche, strict=True):
        price = prices.q * tranche.cost + prices.battery_price * tranche.drain + added
        used = np.minimum(draw_w, tranche.end_w) > tranche.start_w + slack_w
        has_room = np.maximum(draw_w, tranche.start_w) < tranche.end_w - slack_w
        last = np.where(used, np.maximum(last, price), last)
        following = np.where(has_room, np.minimum(following, price), following)
    return last, following


def harvest_prices(
    instance: Instance, q: float, battery_price: Floats, load_price: Floats
) -> Floats:
    """A joule more of steady harvest is stored, or serves the load, or saves a discharge."""
    *_, direct, deepest = table(instance).battery
    stored = battery_price * direct.drain
    # Where the battery can take no more, the joule only stands in for the charger's, or spills.
    room_w = instance.max_charge_w - instance.steady_harvest_w
    stored = np.where(room_w < instance.max_grid_charge_w, np.minimum(stored, load_price), stored)
    saved = q * (deepest.cost - direct.cost) + battery_price * deepest.drain
    most = saved if instance.max_discharge_w == math.inf else np.inf
    return np.asarray(np.clip(load_price - q * direct.cost, stored * (room_w > 0), most))


def marginal_values(priced: Priced) -> dict[str, float]:
    """See `Solution.marginal_values`. These are the slopes of the dual function."""
    instance, prices, sources = priced.instance, priced.multipliers, table(priced.instance)
    duals, price, keeps = constraint_prices(priced), prices.battery_price, retention(instance)
    capacity_j = instance.battery_capacity_j
    arrivals_j, stored_j = (
        instance.charge_efficiency * instance.arrivals_j,
        stored_arrivals_j(instance),
    )
    fills = stored_j > capacity_j  # such an arrival grows with the battery, and the room does not
    later_j, later_fills = np.append(arrivals_j[1:], 0.0), np.append(fills[1:], False)
    # There the room is what the next arrival leaves.
    waits = np.append(stored_j[1:], 0.0) > capacity_j * (1 - keeps)
    room_price = np.where(waits, duals["C2"] / keeps * ~later_fills, duals["C2"])
    battery = room_price.sum() + price @ fills
    steady, harvest_w = (
        harvest_prices(instance, prices.q, price, duals["C4"]),
        instance.steady_harvest_w,
    )
    harvest = price @ (arrivals_j * ~fills) - (room_price * waits) @ later_j
    harvest += steady @ (harvest_w * instance.durations_s)
    per_bit = {"throughput": 1.0, "subtractive": 1.0, "energy": -1.0}.get(instance.objective)
    per_bit = per_bit or 1 / float(instance.durations_s @ weighted_power_w(sources, priced.draws_w))
    slopes = {"battery_joule": battery * per_bit, "harvest_percent": harvest * per_bit / 100}
    # The dual solver prices a free joule at 1e-150, not at zero.
    return {key: float(slope) if abs(slope) > 1e-100 else 0.0 for key, slope in slopes.items()}
