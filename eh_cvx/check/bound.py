"""An upper bound on the efficiency from any multipliers, by weak duality.

Relax C1, C2, C5 and C10 with their multipliers. The epochs then separate, and the dual
function D(q) is at least U − q·U_TP for every feasible allocation. Hence

    q* ≤ q + max(D(q), 0) / min U_TP.

Poor multipliers give a loose bound, never a wrong one.
"""

import numpy as np

from eh_cvx.model.battery import least_weighted_energy_j, supply_and_room
from eh_cvx.model.instance import Instance
from eh_cvx.model.solution import Multipliers
from eh_cvx.model.values import Floats

_ROUNDING = 8 * np.finfo(float).eps


def upper_bound(instance: Instance, multipliers: Multipliers) -> float:
    """The bound at the multipliers, after moving them into their domain."""
    prices = _admissible(instance, multipliers)
    supply_j, room_j = supply_and_room(instance)
    rise = np.maximum(np.append(prices.battery_price[1:], 0.0) - prices.battery_price, 0.0)
    benefit, _ = _water_fill(instance, prices, prices.water_level_w)
    terms = np.concatenate(
        (
            instance.durations_s * benefit,
            instance.durations_s * _trades(instance, prices, prices.water_level_w)[0],
            supply_j * prices.battery_price + room_j * rise,
            -prices.user_rate_prices * instance.user_min_bits,
            [-prices.rate_price * instance.min_bits],
        )
    )
    dual = max(terms.sum(), 0.0) + _ROUNDING * np.abs(terms).sum()
    bound = float(prices.q + dual / least_weighted_energy_j(instance))
    return bound if bound == bound else np.inf


def with_best_levels(instance: Instance, multipliers: Multipliers) -> Multipliers:
    """The same prices with the water levels that make the bound tightest, found by bisection."""
    prices = _admissible(instance, multipliers)
    weights = instance.user_weights + prices.rate_price + prices.user_rate_prices
    strongest = (instance.cnr_per_w * weights).max(axis=(1, 2))
    low, high = 1 / np.clip(strongest, 1e-100, 1e100), np.full(len(strongest), 1e120)
    for _ in range(58):
        middle = np.sqrt(low * high)
        too_high = _water_fill(instance, prices, middle)[1] > _trades(instance, prices, middle)[1]
        low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
    return prices._replace(water_level_w=high)


def _admissible(instance: Instance, prices: Multipliers) -> Multipliers:
    q = max(prices.q, 0.0)
    lowest = 0.0 if instance.overflow == "spill" else -np.inf
    return Multipliers(
        q,
        np.maximum(prices.battery_price, lowest),
        np.maximum(prices.water_level_w, 1e-100),
        max(prices.rate_price, 0.0),
        np.maximum(prices.user_rate_prices, 0.0),
    )


def _water_fill(instance: Instance, prices: Multipliers, levels: Floats) -> tuple[Floats, Floats]:
    """By epoch: Σ_i max_k Q_ik of (23) in bit/s, and the power that the winners use."""
    weights = instance.user_weights + prices.rate_price + prices.user_rate_prices
    height_w = levels[:, None, None] * weights
    snr = np.maximum(height_w * instance.cnr_per_w - 1, 0.0)
    filled = snr / (1 + snr)
    benefit = weights * (np.log1p(snr) - filled)
    winner = benefit.argmax(axis=2, keepdims=True)
    nats = np.take_along_axis(benefit, winner, 2).sum(axis=(1, 2))
    power_w = np.take_along_axis(height_w * filled, winner, 2).sum(axis=(1, 2))
    return nats * instance.subcarrier_bandwidth_hz / np.log(2), power_w


def _trades(instance: Instance, prices: Multipliers, levels: Floats) -> tuple[Floats, Floats]:
    """By epoch: the best of (value of radiated power − cost of supply), and that power.

    The cost is piecewise linear, so the best lies at zero, at the grid's cap or at P_max.
    """
    cap_w, efficiency = instance.max_transmit_power_w, instance.amplifier_efficiency
    grid_only_w = (instance.max_grid_power_w - instance.circuit_power_w) * efficiency
    power_w = np.array([[0.0], [np.clip(grid_only_w, 0.0, cap_w)], [cap_w]])
    load_w = instance.circuit_power_w + power_w / efficiency
    battery_price = prices.q * instance.harvest_cost + prices.battery_price
    above_grid_w = np.maximum(power_w - grid_only_w, 0.0) / efficiency
    battery_w = np.where(battery_price > prices.q, above_grid_w, load_w)
    value = instance.subcarrier_bandwidth_hz / (np.log(2) * levels) * power_w
    gain = value - battery_price * battery_w - prices.q * (load_w - battery_w)
    return gain.max(axis=0), power_w[gain.argmax(axis=0), 0]
