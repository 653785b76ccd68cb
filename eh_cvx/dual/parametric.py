"""The parametric re-solve for sizing: one radio under many supplies, at the least cost.

The gains and the traffic are worked out once, and no allocation is recovered. What comes back is
the cost, and multipliers at which the radio's part of the dual function is known.
"""

import math
from typing import NamedTuple

import numpy as np

from eh_cvx.dual.battery import Shortfall, worst_shortfall
from eh_cvx.dual.bound import read_prices
from eh_cvx.dual.lagrangian import RATE_SLACK, best_mix, main_slot
from eh_cvx.dual.oracle import load
from eh_cvx.dual.radio import raise_weights
from eh_cvx.dual.supply import load_at_w, price_at
from eh_cvx.dual.waterfilling import total_benefit
from eh_cvx.dual.workspace import Workspace, load_supply
from eh_cvx.energy.sources import Sources, sources_of
from eh_cvx.jit import Direct, entry, kernel, small_kernel
from eh_cvx.jit.instance import Arrays, Data, Station, instance_arrays
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats

_BATTERY, _LEVEL, _TRAFFIC, _LOAD = range(4)

Corners = tuple[tuple[float, float], ...]
"""Three loads among which the radio chooses, rising, and what each earns per second."""


class DualPoint(NamedTuple):
    """The least U_TP, which is infinite if there is none, and a point of the dual problem.

    Attributes
    ----------
    q : float
        The price of U_TP: 1, or 0 if the prices only show that the station cannot be fed.
    battery_price, load_price : (epochs,)
        w and ν.
    radio_j : float
        The least, over all that the radio can do, of its load at ν less its bits at their prices.
    """

    cost_j: float
    q: float
    battery_price: Floats
    load_price: Floats
    radio_j: float


class ParametricSolver:
    """For instances under "energy", without C10, that differ only in harvest and battery."""

    def __init__(self, instance: Instance) -> None:
        self._work = load.call(instance_arrays(instance))

    @property
    def needs_full_power(self) -> bool:
        """Whether some traffic takes P_max. It may then need more, which no supply can mend."""
        return bool((self._work.epochs["least_w"] >= self._work.station.full_w).any())

    def __call__(self, instance: Instance) -> DualPoint:
        """Each search starts from the last one's prices."""
        prices = np.zeros((4, instance.shape[0]))
        cost_j, q, radio_j = _solve_again.call(self._work, instance_arrays(instance), prices)
        return DualPoint(cost_j, q, prices[_BATTERY], prices[_LOAD], radio_j)


@Direct
@entry
def _solve_again(loaded: Workspace, data: Data, prices: Floats) -> tuple[float, float, float]:
    station = Station(*data[0])
    work = Workspace(station, *loaded[1:])
    load_supply(station, work.epochs, Arrays(*data[1]))
    shortfall = worst_shortfall(work, 0.0)
    if shortfall.lack_j > 0.0:
        return math.inf, 0.0, _price_shortfall(work, shortfall, prices)
    cost_j, bits = best_mix(work, 1.0)[1], 0.0
    for total in work.totals:
        bits += total.mix * total.bits
    is_met = bits >= station.min_bits * (1 - 10 * RATE_SLACK)
    return cost_j if is_met else math.inf, 1.0, _price_maximiser(work, main_slot(work), prices)


@kernel
def _price_maximiser(work: Workspace, slot: int, prices: Floats) -> float:
    station, groups = work.station, work.groups[slot]
    read_prices(work, slot, prices[_BATTERY], prices[_LEVEL], prices[_TRAFFIC])
    radio_j = work.totals[slot].rate_price * station.min_bits
    amplifier_w = station.max_transmit_power_w * station.epsilon
    for j in range(len(work.epochs)):
        epoch, level, price = work.epochs[j], prices[_LEVEL, j], prices[_TRAFFIC, j]
        if price > 0.0:
            raise_weights(groups, 1.0, price)
        awake = station.bits_per_nat * total_benefit(work.tables, groups, epoch.block, level)
        if price > 0.0:
            raise_weights(groups, 1.0, 0.0)
        full = station.circuit_power_w + amplifier_w, awake + price_at(station, level) * amplifier_w
        corners = (station.idle_w, 0.0), (station.circuit_power_w, awake), full
        sources = sources_of(station, epoch)
        prices[_LOAD, j] = _load_price(sources, 1.0, prices[_BATTERY, j], corners)
        owed = station.bits_per_nat * price * epoch.nats
        radio_j += epoch.duration_s * (_radio_cost(corners, prices[_LOAD, j]) + owed)
    return float(radio_j)


@kernel
def _price_shortfall(work: Workspace, shortfall: Shortfall, prices: Floats) -> float:
    """Prices only on the stretch that falls short, with every epoch at its least load."""
    station, first, last = work.station, int(shortfall.first), int(shortfall.last)
    if first > last:
        prices[_LOAD, last] = 1.0
    price, radio_j = 1.0, 0.0
    for j in range(last, min(first, last) - 1, -1):
        epoch = work.epochs[j]
        least = load_at_w(station, epoch, 0.0), 0.0
        if first <= last:
            prices[_BATTERY, j] = price
            prices[_LOAD, j] = _load_price(
                sources_of(station, epoch), 0.0, price, (least, least, least)
            )
        radio_j += epoch.duration_s * prices[_LOAD, j] * least[0]
        price *= epoch.carries
    return float(radio_j)


@small_kernel
def _radio_cost(corners: Corners, price: float) -> float:
    least = math.inf
    for load_w, earned in corners:
        least = min(least, price * load_w - earned)
    return least


@kernel
def _load_price(sources: Sources, q: float, battery_price: float, corners: Corners) -> float:
    """ν, which makes the bound highest: a tranche's price, or one at which the radio turns."""
    best = highest = -math.inf
    for row in sources.battery + sources.outside:
        if row.start_w < row.end_w:
            price = q * row.cost + row.drain * battery_price
            value = _radio_cost(corners, price) - _supply_gain(sources, q, battery_price, price)
            if value > highest:
                best, highest = price, value
    for low, high in ((0, 1), (1, 2), (0, 2)):
        price = (corners[high][1] - corners[low][1]) / (corners[high][0] - corners[low][0])
        if 0.0 < price < math.inf:
            value = _radio_cost(corners, price) - _supply_gain(sources, q, battery_price, price)
            if value > highest:
                best, highest = price, value
    return max(best, 0.0)


@small_kernel
def _supply_gain(sources: Sources, q: float, battery_price: float, price: float) -> float:
    """What the sources earn at a price of the load, but for a constant."""
    gain = sources.battery[0].start_w * price
    for row in sources.battery + sources.outside:
        margin = price - (q * row.cost + row.drain * battery_price)
        if margin > 0.0:
            gain += (row.end_w - row.start_w) * margin
    return float(gain)
