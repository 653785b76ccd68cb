"""The dual function of (17): the most that the Lagrangian can reach at given multipliers.

Relax C1, C2, C12, the minimum rates and the queues with their multipliers. The epochs then
separate, and D(q) is at least U − q·U_TP for every feasible allocation. A variant adds prices,
which change no closed form.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.energy.balance import starved_epochs
from eh_cvx.energy.battery import retention, supply_and_room
from eh_cvx.energy.draws import (
    drain_j,
    draws_of,
    in_use,
    least_draws_w,
    most_draws_w,
    outside_cap_w,
    split_w,
    table,
    waking_load_w,
    weighted_power_w,
)
from eh_cvx.model.gains import Epochs, Indices
from eh_cvx.model.instance import Instance, bits_per_nat, block_gains, gains_at
from eh_cvx.model.law import SHANNON, law_of, winners
from eh_cvx.model.links import is_small, once_per_run
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.queues import has_queues
from eh_cvx.model.station import fixed_q, idle_load_w
from eh_cvx.model.values import Floats
from eh_cvx.results.added import NO_VARIANT, Minorant, Quantities
from eh_cvx.results.queues import due_by, within_reach

# The points at which an epoch's Lagrangian can be largest, in its time awake and its power.
#
# What the supply asks for a load is piecewise linear. At a given load, what the radio earns is
# linear in the time awake. So the best trade lies at a kink of the first, and at an end of the
# second.


class Corners(NamedTuple):
    """Each is (corners, epochs). The first is the least load, and `cost` is per second."""

    awake: Floats
    power_w: Floats
    cost: Floats


def corners_of(x: Instance, prices: Multipliers, extra: Quantities, may_send: Any) -> Corners:
    """At the multipliers, and a variant's `extra` prices. A cost is infinite out of reach."""
    above_w, cost = _supply_kinks(x, prices, extra)
    cost[1:, ~may_send] = np.inf
    power_w, awake = np.maximum(above_w, 0.0) * x.amplifier_efficiency, np.ones(cost.shape)
    if x.sleep_power_w is not None:
        waking_w = waking_load_w(x)
        spent_w = above_w + waking_w
        longest = np.minimum(spent_w / waking_w, 1.0) if waking_w else awake
        shortest = spent_w / (waking_w + x.max_transmit_power_w / x.amplifier_efficiency)
        awake, cost = np.vstack((shortest, longest)), np.vstack((cost, cost))
        power_w = np.vstack((shortest * x.max_transmit_power_w, power_w))
    added = extra.transmit_power_w * power_w + extra.awake * awake
    return Corners(awake, power_w, cost + added / x.durations_s)


def _untied_corners(x: Instance, prices: Multipliers, extra: Quantities) -> Corners:
    """Where a variant's loads take the place of C4, the draws and the radio are chosen apart."""
    sources, length, added = table(x), x.durations_s, draws_of(extra)
    ends_w = [tranche.start_w for tranche in in_use(sources.battery)]
    ends_w += [sources.battery[-1].end_w] * (x.max_discharge_w < np.inf)  # see `_without_profit`
    battery_w = np.array([end_w + 0 * length for end_w in ends_w])
    cost = prices.q * weighted_power_w(sources, (battery_w, *np.zeros(len(sources.outside))))
    cost = cost + (prices.battery_price * drain_j(x, battery_w) + added[0] * battery_w) / length
    cost = cost.min(axis=0)
    for source, price in zip(sources.outside, added[1:], strict=True):
        cost += np.minimum(prices.q * source.cost + price / length, 0.0) * source.end_w
    radios = [(1.0, 0.0), (1.0, x.max_transmit_power_w)] + [(0.0, 0.0)] * (
        x.sleep_power_w is not None
    )
    awake, power_w = np.array(radios).T[..., None] + 0 * length
    return Corners(
        awake, power_w, cost + (extra.transmit_power_w * power_w + extra.awake * awake) / length
    )


def _without_profit(x: Instance, prices: Multipliers, extra: Quantities) -> Multipliers:
    """With the battery so dear that a draw which nothing limits gains nothing."""
    if x.max_discharge_w < np.inf:
        return prices
    deepest = table(x).battery[-1]
    terms = prices.q * deepest.cost, extra.battery_draw_w / x.durations_s
    least = (_ROUNDING * (abs(terms[0]) + abs(terms[1])) - terms[0] - terms[1]) / deepest.drain
    return prices._replace(battery_price=np.maximum(prices.battery_price, least))


def _supply_kinks(x: Instance, prices: Multipliers, extra: Quantities) -> tuple[Floats, Floats]:
    """Loads, less P_C, and the least that each costs.

    They are the radio's own (P_S, P_C and the full load), and those with every draw at an end of a
    tranche.
    """
    sources, length, none = table(x), x.durations_s, np.zeros(x.shape[0])
    circuit_w, added = x.circuit_power_w, draws_of(extra)
    kinks_w = [none + tranche.start_w for tranche in in_use(sources.battery)]
    kinks_w += [none + sources.battery[-1].end_w] * (x.max_discharge_w < np.inf)
    choices = ([none, none + s.end_w] if np.any(s.end_w) else [none] for s in sources.outside)
    full_or_idle_w = list(product(*choices))
    by_price = [
        source._replace(cost=prices.q * source.cost + price / length)
        for source, price in zip(sources.outside, added[1:], strict=True)
    ]

    def cost(*draws_w: Floats) -> Floats:
        drained = prices.battery_price * drain_j(x, draws_w[0])
        charged = sum(price * draw_w for price, draw_w in zip(added, draws_w, strict=True))
        weighted_w = weighted_power_w(sources, draws_w)
        return np.asarray(prices.q * weighted_w + (drained + charged) / length)

    amplifier_w = x.max_transmit_power_w / x.amplifier_efficiency
    # The amplifier's load is added last, or P_C would round it.
    own = {-waking_load_w(x): (idle_load_w(x), 0.0), 0.0: (circuit_w, 0.0)}
    own[amplifier_w] = circuit_w, amplifier_w
    costs, reach_w = [], outside_cap_w(sources) + sources.battery[-1].end_w
    for n, (base_w, more_w) in enumerate(own.values()):
        load_w, left_w = base_w + more_w, [base_w - sum(w) + more_w for w in full_or_idle_w]
        least_w = np.maximum(left_w[-1], sources.battery[0].start_w)
        battery_w = np.clip(np.array((*kinks_w, *left_w)), least_w, most_draws_w(x, load_w))
        least = cost(battery_w, *split_w(by_price, load_w - battery_w)).min(axis=0)
        costs.append(np.where(load_w <= reach_w * (1 + 1e-14), least, np.inf) if n else least)
    corners_w = np.array([(kink_w, *rest_w) for kink_w, rest_w in product(kinks_w, full_or_idle_w)])
    battery_w, *outside_w = corners_w.swapaxes(0, 1)
    above_w = battery_w + (sum(outside_w) - circuit_w)
    inside = (above_w > -waking_load_w(x)) & (above_w < amplifier_w)
    return (
        np.vstack((*(none + above for above in own), above_w * inside)),
        np.vstack((*costs, np.where(inside, cost(battery_w, *outside_w), np.inf))),
    )


_ROUNDING = 8 * np.finfo(float).eps


class DualFunction:
    """D at the multipliers, after moving them into their domain. It holds at any water levels.

    Parameters
    ----------
    traffic_prices : (epochs,), optional
        The multipliers of C11.
    added : Minorant
        A variant's constraints, costs and utility.
    rates_only : bool
        Leave out the objective. A D below zero then proves that nothing is feasible.
    """

    def __init__(
        self,
        instance: Instance,
        multipliers: Multipliers,
        traffic_prices: Floats | None = None,
        added: Minorant = NO_VARIANT,
        rates_only: bool = False,
    ) -> None:
        self.instance, length, extra = instance, instance.durations_s, added.prices
        self._law = law_of(instance)
        self._bits_per_nat = bits_per_nat(instance)
        self._may_send = ~starved_epochs(instance) | added.has_loads
        self.prices = prices = Multipliers(
            0.0 if rates_only else price_of_energy(instance, multipliers.q),
            np.maximum(multipliers.battery_price, 0.0 if instance.overflow == "spill" else -np.inf),
            np.maximum(multipliers.water_level_w, 1e-100),
            max(multipliers.rate_price, 0.0),
            np.maximum(multipliers.user_rate_prices, 0.0),
            *(None if price is None else np.maximum(price, 0.0) for price in multipliers[5:]),
        )
        traffic = np.maximum(0 * length if traffic_prices is None else traffic_prices, 0)
        counts_bits = instance.objective != "energy" and not (rates_only or added.at_weight)
        self._own, self._by_epoch = instance.user_weights * counts_bits, traffic - extra.epoch_bits
        self._raised = prices.rate_price + prices.user_rate_prices - extra.user_bits
        self._raised = (self._raised + self._by_epoch[:, None] - extra.epoch_user_bits)[:, None]
        self._owed = np.concatenate(
            (
                [prices.rate_price * instance.min_bits, added.constant],
                prices.user_rate_prices * instance.user_min_bits,
                traffic * instance.epoch_min_bits,
            )
        )
        self._queues = within_reach(instance) if has_queues(instance) else None
        if self._queues and (on_time := prices.deadline_prices) is not None:
            self._raised = self._raised + on_time[::-1].cumsum(axis=0)[::-1, None]
            self._owed = np.append(self._owed, on_time * due_by(instance))
        # What all links of an epoch pay for a watt goes to the supply, so the rest is not negative.
        common = extra.power_w.min(axis=(1, 2)) if np.ndim(extra.power_w) else 0 * length
        self._per_watt = self._per_share = None
        if np.any(extra.power_w) or np.any(extra.share):
            self._per_watt = (extra.power_w - common[:, None, None]) / length[:, None, None]
            self._per_share = extra.share / length[:, None, None]
        has_prices = self._per_watt is not None or np.any(extra.epoch_user_bits)
        self._epochs_differ = has_prices or has_queues(instance)
        extra = extra._replace(transmit_power_w=extra.transmit_power_w + common)
        if added.has_loads:
            self.prices = prices = _without_profit(instance, prices, extra)
            self.corners, least_w = _untied_corners(instance, prices, extra), -np.inf
        else:
            self.corners = corners_of(instance, prices, extra, self._may_send)
            least_w = idle_load_w(instance)
        self.stored = _battery_terms(instance, prices.battery_price, extra.battery_level_j, least_w)

    def weights(self, own: float = 1.0, epochs: Epochs = slice(None)) -> Floats:
        """Those of (22), as (epochs, 1, users). `own` scales α."""
        worth, at_most = self._worth(own, epochs), self.prices.queue_weights
        return worth if at_most is None else np.minimum(worth, at_most[epochs, None])

    def _worth(self, own: float, epochs: Epochs = slice(None)) -> Floats:
        """Of a bit that is sent: α + ρ + ρ_k, C11's multiplier, and those of later deadlines."""
        return np.asarray(np.maximum(own * self._own + self._raised[epochs], 0.0))

    def __call__(self, levels: Floats, own: float = 1.0) -> float:
        """D, rounded upwards."""
        length = self.instance.durations_s
        benefit = self.benefit(levels, own)
        awake, _, trade = self._best_trade(levels, benefit)
        stores = self.stored, *self._queue_terms(own)
        return sum_up(length * awake * benefit, length * trade, *stores, -self._owed)

    def _queue_terms(self, own: float) -> list[Floats]:
        """As for the battery. A queued bit has the price v, its worth less its weight."""
        if self._queues is None:
            return []
        price = (self._worth(own) - self.weights(own))[:, 0]
        rise = np.maximum(np.diff(price, axis=0, append=0.0), 0.0)
        return [np.ravel(self._queues.supply_bits * price + self._queues.room_bits * rise)]

    def best_levels(self) -> Floats:
        """The water levels that make D least, by bisection."""
        strongest = (gains_at(self.instance) * self.weights()).max(axis=(0, 2, 3))
        low, high = (
            self._law.start / np.clip(strongest, 1e-100, 1e100),
            np.full(len(strongest), 1e120),
        )
        for _ in range(58):
            middle = np.sqrt(low * high)
            benefit, wanted_w = self._water_fill(middle)
            awake, sold_w, _ = self._best_trade(middle, benefit)
            too_high = awake * wanted_w > sold_w
            too_high |= (awake == 0) & (wanted_w > 0)  # of the levels that let it sleep, the least
            low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
        if not self._law.saturates:
            return high
        low *= 1 - _ROUNDING  # beside a table's high stair even the last digit shows
        return np.where(self._by_second(low) < self._by_second(high), low, high)

    def _by_second(self, levels: Floats) -> Floats:
        """What each epoch adds to D, as far as its level moves that."""
        benefit = self.benefit(levels)
        awake, _, trade = self._best_trade(levels, benefit)
        return awake * benefit + trade

    def benefits(
        self, levels: Floats, own: float = 1.0, epochs: Epochs = slice(None)
    ) -> tuple[Floats, Floats]:
        """By link: Q of (23) in nats, less the price of its share, and the power of (22)."""
        per_nat, gains = self._bits_per_nat, gains_at(self.instance, epochs)
        weights, levels = self.weights(own, epochs), levels[epochs, None, None]
        if self._per_watt is None or self._per_share is None:
            return self._law.benefits(gains, weights, levels)
        levels = 1 / (1 / levels + self._per_watt[epochs] / per_nat)
        benefit, power_w = self._law.benefits(gains, weights, levels)
        return benefit - self._per_share[epochs] / per_nat, power_w

    def benefit(self, levels: Floats, own: float = 1.0) -> Floats:
        """Σ_i max_k Q_ik in bit/s. Shannon's has a shortcut for long horizons."""
        gains = block_gains(self.instance)
        if self._epochs_differ or is_small(gains.shape) or not self._law.is_shannon(gains.streams):
            return self._water_fill(levels, own)[0]

        def totals(epochs: Epochs) -> Floats:
            weights = self.weights(own, epochs)[:, 0]
            return _best_benefits(gains.values, gains.block_of[epochs], weights, levels[epochs])

        keys = gains.block_of, levels, self._by_epoch
        nats = once_per_run(totals, gains.shape, *keys)
        return np.asarray(nats * self._bits_per_nat * self._may_send)

    def _water_fill(self, levels: Floats, own: float = 1.0) -> tuple[Floats, Floats]:
        """By epoch: Σ_i max_k Q_ik in bit/s, and the power that the winners use."""

        def totals(epochs: Epochs) -> Floats:
            benefit, power_w = self.benefits(levels, own, epochs)
            winner = (
                winners(benefit, power_w, 2)
                if self._law.saturates
                else benefit.argmax(2)[..., None]
            )
            best, power_w = (np.take_along_axis(values, winner, 2) for values in (benefit, power_w))
            won = np.maximum(best, 0.0), power_w * (best >= 0)
            return np.column_stack([values.sum(axis=(1, 2)) for values in won])

        blocks = block_gains(self.instance).block_of
        alike = np.arange(len(blocks)) if self._epochs_differ else blocks
        nats, power_w = once_per_run(totals, self.instance.shape, alike, levels, self._by_epoch).T
        return nats * self._bits_per_nat * self._may_send, power_w * self._may_send

    def _best_trade(self, levels: Floats, benefit: Floats) -> tuple[Floats, Floats, Floats]:
        """The best corner's time awake and power, and the bit/s that this buys, less its cost."""
        awake, power_w, cost = self.corners
        trade = self._bits_per_nat / levels * power_w - cost
        totals = trade if self.instance.sleep_power_w is None else trade + awake * benefit
        best = totals.argmax(axis=0), np.arange(len(levels))
        return awake[best], power_w[best], trade[best]


def price_of_energy(instance: Instance, q: float) -> float:
    """The q at which the objective is U − q·U_TP."""
    fixed = fixed_q(instance)
    return max(q, 0.0) if fixed is None else fixed


def _best_benefits(gains: Floats, blocks: Indices, weights: Floats, levels: Floats) -> Floats:
    """Σ_i max_k Q_ik by epoch, for gains by (block, user, subcarrier) and weights by (epoch, user).

    A marginal benefit grows with the gain. So a user whose best is below another's worst wins
    nothing.
    """
    gains, blocks = gains[blocks[0] : blocks[-1] + 1], blocks - blocks[0]
    extremes = np.array((gains.min(axis=2), gains.max(axis=2)))[:, blocks]
    worst, most = SHANNON.benefits(extremes[None], weights, levels[:, None])[0]
    loses, best = most < worst.max(axis=1, keepdims=True), np.zeros((len(blocks), gains.shape[2]))
    is_deep = extremes[0] * weights * levels[:, None] >= np.e
    for k in np.flatnonzero(~loses.all(axis=0)):
        if (rows := np.flatnonzero(~loses[:, k] & ~is_deep[:, k])).size:
            benefits = SHANNON.benefits(
                gains[None, blocks[rows], k], weights[rows, k, None], levels[rows, None]
            )[0]
            best[rows] = np.maximum(best[rows], benefits)
        if (rows := np.flatnonzero(~loses[:, k] & is_deep[:, k])).size:
            benefits = _deep_benefits(
                gains[:, k], blocks[rows], weights[rows, k, None], levels[rows, None]
            )
            best[rows] = np.maximum(benefits, best[rows], out=benefits)
    return np.asarray(best.sum(axis=1))


def _deep_benefits(gains: Floats, blocks: Indices, weights: Floats, levels: Floats) -> Floats:
    """(23) is a·(ln x − 1 + 1/x) for x = a·Λ·Γ. So epochs can share their block's logarithms.

    With x at least e on the weakest subcarrier no term below is negative, and no digit is lost.
    """
    used, blocks = np.unique(blocks, return_inverse=True)
    weakest = gains[used].min(axis=1, keepdims=True)
    ratios, least = gains[used] / weakest, weights * levels * weakest[blocks]
    benefits = (1 / ratios)[blocks]
    benefits *= 1 / least
    benefits += np.log(ratios)[blocks]
    benefits += np.log(least) - 1
    benefits *= weights
    return np.asarray(benefits)


def sum_up(*parts: Floats) -> float:
    """The sum, rounded upwards."""
    terms = np.concatenate(parts)
    return float(terms.sum() + _ROUNDING * np.abs(terms).sum())


def _battery_terms(
    instance: Instance, price: Floats, level_price: Floats | float, least_w: float
) -> Floats:
    """What the supply is worth, and what the levels between epochs can add within their limits.

    That is piecewise linear in an epoch's last level, with a kink where it begins to spill.
    `least_w` is the least load.
    """
    supply_j, room_j = supply_and_room(instance)
    charging_w = np.maximum(-least_draws_w(instance, least_w), 0.0)
    reachable_j = np.cumsum(supply_j + charging_w * instance.durations_s)
    full_j = instance.battery_capacity_j + 0 * room_j if instance.overflow == "spill" else room_j
    level_j = np.minimum((0 * room_j, room_j, full_j), reachable_j)
    level_j[:, -1] = np.maximum(level_j[:, -1], instance.final_energy_j)
    kept_j = np.minimum(level_j, room_j)
    rise = retention(instance) * np.append(price[1:], 0.0) - price
    worth = kept_j * rise - (level_j - kept_j) * price - level_j * level_price
    return np.concatenate((supply_j * price, worth.max(axis=0)))
