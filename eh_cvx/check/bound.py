"""A bound on the objective from any multipliers, by weak duality.

Relax C1, C2, C12 and the floors with their multipliers. The epochs then separate, and the dual
function D(q) is at least U − q·U_TP for every feasible allocation. Hence

    U / U_TP ≤ q + max(D(q), 0) / min U_TP,        U ≤ D(0),

and U_TP ≥ −D(1) if the users' own weights are left out. Poor multipliers give a loose bound,
never a wrong one.
"""

import numpy as np

from eh_cvx.model.battery import (
    drain_j,
    full_load_w,
    grid_caps_w,
    least_draws_w,
    least_weighted_energy_j,
    retention,
    supply_and_room,
)
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.solution import Multipliers
from eh_cvx.model.values import Floats

_ROUNDING = 8 * np.finfo(float).eps


def upper_bound(
    instance: Instance, multipliers: Multipliers, traffic_prices: Floats | None = None
) -> float:
    """The bound at the multipliers, after moving them into their domain.

    For the objective "energy" it is a lower one. `traffic_prices` are those of C11.
    """
    prices, weights, floors = _admissible(instance, multipliers, traffic_prices)
    benefit, _ = _water_fill(instance, weights, prices.water_level_w)
    power_w, cost = _supply_corners(instance, prices)
    trade = (_worth(instance, prices.water_level_w) * power_w - cost).max(axis=0)
    stored = _battery_terms(instance, prices.battery_price)
    dual = _sum_up(instance.durations_s * benefit, instance.durations_s * trade, stored, -floors)
    if instance.objective == "energy":
        return max(-dual, 0.0) if dual == dual else 0.0
    if instance.objective == "efficiency":
        least_j = least_weighted_energy_j(instance)
        if wider_keys(instance) and prices.q > 0:  # the same prices also bound the circuit's cost
            least_j = max(least_j, -_sum_up(-instance.durations_s * cost[0], stored) / prices.q)
        dual = prices.q + max(dual, 0.0) / least_j
    return float(dual) if dual == dual else np.inf


def with_best_levels(
    instance: Instance, multipliers: Multipliers, traffic_prices: Floats | None = None
) -> Multipliers:
    """The same prices with the water levels that make the bound tightest, found by bisection."""
    prices, weights, _ = _admissible(instance, multipliers, traffic_prices)
    power_w, cost = _supply_corners(instance, prices)
    strongest, epochs = (instance.cnr_per_w * weights).max(axis=(1, 2)), np.arange(len(weights))
    low, high = 1 / np.clip(strongest, 1e-100, 1e100), np.full(len(strongest), 1e120)
    for _ in range(58):
        middle = np.sqrt(low * high)
        offered_w = power_w[(_worth(instance, middle) * power_w - cost).argmax(axis=0), epochs]
        too_high = _water_fill(instance, weights, middle)[1] > offered_w
        low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
    return prices._replace(water_level_w=high)


def _admissible(
    instance: Instance, prices: Multipliers, traffic_prices: Floats | None
) -> tuple[Multipliers, Floats, Floats]:
    """The prices, the weights (epochs, 1, users) that follow, and each floor times its price."""
    prices = Multipliers(
        {"throughput": 0.0, "energy": 1.0}.get(instance.objective, max(prices.q, 0.0)),
        np.maximum(prices.battery_price, 0.0 if instance.overflow == "spill" else -np.inf),
        np.maximum(prices.water_level_w, 1e-100),
        max(prices.rate_price, 0.0),
        np.maximum(prices.user_rate_prices, 0.0),
    )
    traffic = np.maximum(0 * instance.durations_s if traffic_prices is None else traffic_prices, 0)
    own = instance.user_weights * (instance.objective != "energy")
    weights = own + prices.rate_price + prices.user_rate_prices + traffic[:, None, None]
    floors = (
        [prices.rate_price * instance.min_bits],
        prices.user_rate_prices * instance.user_min_bits,
        traffic * instance.epoch_min_bits,
    )
    return prices, weights, np.concatenate(floors)


def _sum_up(*parts: Floats) -> float:
    """The sum, rounded upwards."""
    terms = np.concatenate(parts)
    return float(terms.sum() + _ROUNDING * np.abs(terms).sum())


def _battery_terms(instance: Instance, price: Floats) -> Floats:
    """What the supply is worth, and what the levels between epochs can add within their limits."""
    supply_j, room_j = supply_and_room(instance)
    charging_w = np.maximum(-least_draws_w(instance, instance.circuit_power_w), 0.0)
    reachable_j = np.cumsum(supply_j + charging_w * instance.durations_s)
    rise = retention(instance) * np.append(price[1:], 0.0) - price
    level_j = np.where(rise > 0, np.minimum(room_j, reachable_j), 0.0)
    level_j[-1] = max(level_j[-1], instance.final_energy_j)
    return np.concatenate((supply_j * price, level_j * rise))


def _worth(instance: Instance, levels: Floats) -> Floats:
    """The bit/s that a radiated watt buys at a water level."""
    return np.asarray(instance.subcarrier_bandwidth_hz / (np.log(2) * levels))


def _water_fill(instance: Instance, weights: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """By epoch: Σ_i max_k Q_ik of (23) in bit/s, and the power that the winners use."""
    height_w = levels[:, None, None] * weights
    snr = np.maximum(height_w * instance.cnr_per_w - 1, 0.0)
    filled = snr / (1 + snr)
    benefit = weights * (np.log1p(snr) - filled)
    winner = benefit.argmax(axis=2, keepdims=True)
    nats = np.take_along_axis(benefit, winner, 2).sum(axis=(1, 2))
    power_w = np.take_along_axis(height_w * filled, winner, 2).sum(axis=(1, 2))
    return nats * instance.subcarrier_bandwidth_hz / np.log(2), power_w


def _supply_corners(instance: Instance, prices: Multipliers) -> tuple[Floats, Floats]:
    """Transmit powers, (corners, epochs), and the least that each costs per second.

    The cost is piecewise linear, so the best trade lies at silence (the first corner), at P_max,
    or where the battery's draw is at a kink while the grid is at zero or at its cap.
    """
    circuit_w, most_w, caps_w = (
        instance.circuit_power_w,
        full_load_w(instance),
        grid_caps_w(instance),
    )
    none = np.zeros(len(caps_w))
    kinks_w = (none - instance.max_grid_charge_w, none, instance.steady_harvest_w)

    def cost(battery_w: Floats, grid_w: Floats) -> Floats:
        weighted_w = instance.harvest_cost * np.maximum(battery_w, 0) + instance.grid_cost * grid_w
        drain_w = drain_j(instance, battery_w) / instance.durations_s
        return np.asarray(prices.q * weighted_w + prices.battery_price * drain_w)

    powers_w, costs = [], []
    for power_w, load_w in ((0.0, circuit_w), (instance.max_transmit_power_w, most_w)):
        least_w = least_draws_w(instance, load_w)
        draws_w = np.clip((*kinks_w, none + load_w), least_w, load_w)
        powers_w.append(none + power_w)
        costs.append(cost(draws_w, load_w - draws_w).min(axis=0))
    for battery_w, grid_w in ((kink, grid) for kink in kinks_w for grid in (none, caps_w)):
        radiated_w = (battery_w + (grid_w - circuit_w)) * instance.amplifier_efficiency
        inside = (radiated_w > 0) & (radiated_w < instance.max_transmit_power_w)
        powers_w.append(radiated_w * inside)
        costs.append(np.where(inside, cost(battery_w, grid_w), np.inf))
    return np.array(powers_w), np.array(costs)
