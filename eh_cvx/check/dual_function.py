"""The dual function of (17): the most that the Lagrangian can reach at given multipliers.

Relax C1, C2, C12 and the floors with their multipliers. The epochs then separate, and D(q) is at
least U − q·U_TP for every feasible allocation. A variant adds prices, which change no closed form.
"""

from itertools import product

import numpy as np

from eh_cvx.energy.balance import starved_epochs
from eh_cvx.energy.battery import retention, supply_and_room
from eh_cvx.energy.draws import (
    drain_j,
    draws_of,
    full_load_w,
    least_draws_w,
    split_w,
    table,
    weighted_power_w,
)
from eh_cvx.model.gains import Epochs
from eh_cvx.model.instance import Instance, block_gains, gains_at
from eh_cvx.model.links import once_per_run
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.values import Floats
from eh_cvx.results.added import NO_VARIANT, Minorant, Quantities

_ROUNDING = 8 * np.finfo(float).eps


class DualFunction:
    """D at the multipliers, after moving them into their domain. It holds at any water levels.

    Parameters
    ----------
    traffic_prices : (epochs,), optional
        The multipliers of C11.
    added : Minorant
        A variant's constraints, costs and utility.
    floors_only : bool
        Leave out the objective. A D below zero then proves that nothing is feasible.
    """

    def __init__(
        self,
        instance: Instance,
        multipliers: Multipliers,
        traffic_prices: Floats | None = None,
        added: Minorant = NO_VARIANT,
        floors_only: bool = False,
    ) -> None:
        self.instance, length, extra = instance, instance.durations_s, added.prices
        self._bits_per_nat = instance.subcarrier_bandwidth_hz / np.log(2)
        self._may_send = ~starved_epochs(instance)
        self.prices = prices = Multipliers(
            0.0 if floors_only else price_of_energy(instance, multipliers.q),
            np.maximum(multipliers.battery_price, 0.0 if instance.overflow == "spill" else -np.inf),
            np.maximum(multipliers.water_level_w, 1e-100),
            max(multipliers.rate_price, 0.0),
            np.maximum(multipliers.user_rate_prices, 0.0),
        )
        traffic = np.maximum(0 * length if traffic_prices is None else traffic_prices, 0)
        counts_bits = instance.objective != "energy" and not (floors_only or added.at_weight)
        self._own, self._by_epoch = instance.user_weights * counts_bits, traffic - extra.epoch_bits
        self._lift = prices.rate_price + prices.user_rate_prices - extra.user_bits
        self._lift = self._lift + self._by_epoch[:, None, None]
        self._floors = np.concatenate(
            (
                [prices.rate_price * instance.min_bits, added.constant],
                prices.user_rate_prices * instance.user_min_bits,
                traffic * instance.epoch_min_bits,
            )
        )
        # What all links of an epoch pay for a watt goes to the supply, so the rest is not negative.
        common = extra.power_w.min(axis=(1, 2)) if np.ndim(extra.power_w) else 0 * length
        self._per_watt = self._per_share = None
        if np.any(extra.power_w) or np.any(extra.share):
            self._per_watt = (extra.power_w - common[:, None, None]) / length[:, None, None]
            self._per_share = extra.share / length[:, None, None]
        extra = extra._replace(transmit_power_w=extra.transmit_power_w + common)
        self.corner_w, self.corner_cost = _supply_corners(instance, prices, extra)
        self.corner_cost[1:, ~self._may_send] = np.inf
        self.stored = _battery_terms(instance, prices.battery_price, extra.battery_level_j)

    def weights(self, own: float = 1.0, epochs: Epochs = slice(None)) -> Floats:
        """α + ρ + ρ_k, and C11's multiplier: (epochs, 1, users). `own` scales α."""
        return np.asarray(np.maximum(own * self._own + self._lift[epochs], 0.0))

    def __call__(self, levels: Floats, own: float = 1.0) -> float:
        """D, rounded upwards."""
        length = self.instance.durations_s
        benefit, _ = self._water_fill(levels, own)
        trade = self._trades(levels).max(axis=0)
        return sum_up(length * benefit, length * trade, self.stored, -self._floors)

    def best_levels(self) -> Floats:
        """The water levels that make D least, by bisection."""
        strongest = (self.instance.cnr_per_w * self.weights()).max(axis=(1, 2))
        epochs = np.arange(len(strongest))
        low, high = 1 / np.clip(strongest, 1e-100, 1e100), np.full(len(strongest), 1e120)
        for _ in range(58):
            middle = np.sqrt(low * high)
            offered_w = self.corner_w[self._trades(middle).argmax(axis=0), epochs]
            too_high = self._water_fill(middle)[1] > offered_w
            low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
        return high

    def bids(
        self, levels: Floats, own: float = 1.0, epochs: Epochs = slice(None)
    ) -> tuple[Floats, Floats]:
        """By link: Q of (23) in nats, less the price of its share, and the power of (22)."""
        per_nat, gains = self._bits_per_nat, gains_at(self.instance, epochs)
        weights, levels = self.weights(own, epochs), levels[epochs, None, None]
        if self._per_watt is None or self._per_share is None:
            return link_bids(gains, weights, levels)
        levels = 1 / (1 / levels + self._per_watt[epochs] / per_nat)
        benefit, power_w = link_bids(gains, weights, levels)
        return benefit - self._per_share[epochs] / per_nat, power_w

    def _water_fill(self, levels: Floats, own: float = 1.0) -> tuple[Floats, Floats]:
        """By epoch: Σ_i max_k Q_ik in bit/s, and the power that the winners use."""

        def totals(epochs: Epochs) -> Floats:
            benefit, power_w = self.bids(levels, own, epochs)
            winner = benefit.argmax(axis=2, keepdims=True)
            best, power_w = (np.take_along_axis(values, winner, 2) for values in (benefit, power_w))
            won = np.maximum(best, 0.0), power_w * (best >= 0)
            return np.column_stack([values.sum(axis=(1, 2)) for values in won])

        blocks = block_gains(self.instance).block_of
        alike = blocks if self._per_watt is None else np.arange(len(blocks))
        nats, power_w = once_per_run(totals, self.instance.shape, alike, levels, self._by_epoch).T
        return nats * self._bits_per_nat * self._may_send, power_w * self._may_send

    def _trades(self, levels: Floats) -> Floats:
        """The bit/s that each corner's power buys at the levels, less its cost."""
        worth = self.instance.subcarrier_bandwidth_hz / (np.log(2) * levels)
        return np.asarray(worth * self.corner_w - self.corner_cost)


def price_of_energy(instance: Instance, q: float) -> float:
    """The q at which the objective is U − q·U_TP."""
    return {"throughput": 0.0, "energy": 1.0}.get(instance.objective, max(q, 0.0))


def link_bids(gains: Floats, weights: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """(23) in nats and (22), for weights and levels that broadcast over the links."""
    height_w = levels * weights
    snr = np.maximum(height_w * gains - 1, 0.0)
    filled = snr / (1 + snr)
    return weights * (np.log1p(snr) - filled), height_w * filled


def sum_up(*parts: Floats) -> float:
    """The sum, rounded upwards."""
    terms = np.concatenate(parts)
    return float(terms.sum() + _ROUNDING * np.abs(terms).sum())


def _battery_terms(instance: Instance, price: Floats, level_price: Floats | float) -> Floats:
    """What the supply is worth, and what the levels between epochs can add within their limits.

    That is piecewise linear in an epoch's last level, with a kink where it begins to spill.
    """
    supply_j, room_j = supply_and_room(instance)
    charging_w = np.maximum(-least_draws_w(instance, instance.circuit_power_w), 0.0)
    reachable_j = np.cumsum(supply_j + charging_w * instance.durations_s)
    full_j = instance.battery_capacity_j + 0 * room_j if instance.overflow == "spill" else room_j
    level_j = np.minimum((0 * room_j, room_j, full_j), reachable_j)
    level_j[:, -1] = np.maximum(level_j[:, -1], instance.final_energy_j)
    kept_j = np.minimum(level_j, room_j)
    rise = retention(instance) * np.append(price[1:], 0.0) - price
    worth = kept_j * rise - (level_j - kept_j) * price - level_j * level_price
    return np.concatenate((supply_j * price, worth.max(axis=0)))


def _supply_corners(
    instance: Instance, prices: Multipliers, extra: Quantities
) -> tuple[Floats, Floats]:
    """Transmit powers, (corners, epochs), and the least that each costs per second.

    The cost is piecewise linear, so the best trade lies at silence (the first corner), at P_max,
    or where every draw is at an end of a tranche.
    """
    sources, length, none = table(instance), instance.durations_s, np.zeros(instance.shape[0])
    circuit_w, added = instance.circuit_power_w, draws_of(extra)
    kinks_w = [none + tranche.start_w for tranche in sources.battery]
    full_or_idle_w = list(product(*((none, none + source.end_w) for source in sources.outside)))
    by_price = [
        source._replace(cost=prices.q * source.cost + price / length)
        for source, price in zip(sources.outside, added[1:], strict=True)
    ]

    def cost(*draws_w: Floats) -> Floats:
        drained = prices.battery_price * drain_j(instance, draws_w[0])
        charged = sum(price * draw_w for price, draw_w in zip(added, draws_w, strict=True))
        weighted_w = weighted_power_w(sources, draws_w)
        return np.asarray(prices.q * weighted_w + (drained + charged) / length)

    powers_w, costs = [], []
    limits = (0.0, circuit_w), (instance.max_transmit_power_w, full_load_w(instance))
    for power_w, load_w in limits:
        ends_w = (*kinks_w, *(load_w - sum(outside_w) for outside_w in full_or_idle_w))
        battery_w = np.clip(np.array(ends_w), least_draws_w(instance, load_w), load_w)
        powers_w.append(none + power_w)
        costs.append(cost(battery_w, *split_w(by_price, load_w - battery_w)).min(axis=0))
    corners_w = np.array([(kink_w, *rest_w) for kink_w, rest_w in product(kinks_w, full_or_idle_w)])
    battery_w, *outside_w = corners_w.swapaxes(0, 1)
    radiated_w = (battery_w + (sum(outside_w) - circuit_w)) * instance.amplifier_efficiency
    inside = (radiated_w > 0) & (radiated_w < instance.max_transmit_power_w)
    corner_w = np.vstack((*powers_w, radiated_w * inside))
    corner_cost = np.vstack((*costs, np.where(inside, cost(battery_w, *outside_w), np.inf)))
    return corner_w, corner_cost + extra.transmit_power_w / length * corner_w
