"""The solution of (17) and (40) of arXiv:1302.4721 in plain NumPy: `solver="numpy"`.

It covers C1 to C9, with a cap, a table or streams. The first half is (22) to (27), with the
corrections of docs/departures.md. The second finds their multipliers by bisection.
docs/derivation.md derives both.

Every search ends on a bracket, not a point. Where the two ends answer differently there is a
tie, between two users or between battery and grid, and the optimum mixes them.

The file needs nothing else of the solvers. To start a solver of your own, copy it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import lambertw

from eh_cvx.model.instance import Instance
from eh_cvx.model.unmet import unreachable_rate
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation

FREE, PRICELESS = 1e-60, 1e40
"""Prices in bit/J that stand in for zero and infinity, so that their logarithms exist."""

LEAST_GAIN = 1e-30
"""Stands in for a gain of zero. Only energy that must be wasted ever goes there."""

HALVINGS = 58
"""Enough to close a bracket from FREE to PRICELESS to the last digit."""


def water_level(bandwidth_hz: float, epsilon: float, price: Floats | float) -> Floats:
    """(22): the level per unit of weight, where a joule from the supply costs `price` bits.

    The price is qφ + Σ(γ − β) + ψ/ε for the battery, and q + μ + ψ/ε for the grid.
    """
    return np.asarray(bandwidth_hz / (np.log(2) * epsilon * price))


def water_filling_power(weight: Floats, level_w: Floats, cnr_per_w: Floats) -> Floats:
    """(22): the power that a user of weight α + ρ puts on a subcarrier if it wins it."""
    return np.maximum(weight * level_w - 1 / cnr_per_w, 0.0)


def marginal_benefit(bandwidth_hz: float, weight: Floats, snr: Floats) -> Floats:
    """(23): Q, what a subcarrier is worth to a user who reaches `snr` = Γ·P on it, in bit/s."""
    return np.asarray(bandwidth_hz / np.log(2) * weight * (np.log1p(snr) - snr / (1 + snr)))


def capped_snr(
    weight: Floats, level_w: Floats, cnr_per_w: Floats, max_bits_per_hz: float
) -> Floats:
    """(22) under a cap, as the SNR of one stream: it fills up until it carries that many bits."""
    return np.clip(weight * level_w * cnr_per_w - 1, 0.0, 2.0 ** min(max_bits_per_hz, 500) - 1)


def best_mode(
    weight: Floats, level_w: Floats, cnr_per_w: Floats, mcs: ArrayLike
) -> tuple[Floats, Floats]:
    """(22) under a table of (dB, bit/s/Hz): the SNR and bit/s/Hz with the largest Q, or silence."""
    decibels, bits_per_hz = np.transpose(mcs)
    snr, bits_per_hz = np.append(0.0, 10 ** (decibels / 10)), np.append(0.0, bits_per_hz)
    reach = np.asarray(weight * level_w * cnr_per_w)[..., None]
    best = (reach * bits_per_hz * np.log(2) - snr).argmax(axis=-1)
    return snr[best], bits_per_hz[best]


def link_benefit(
    bandwidth_hz: float, weight: Floats, level_w: Floats, bits_per_hz: Floats, power_w: Floats
) -> Floats:
    """(23) under any law, in bit/s: a link's weighted rate, less the price of its power."""
    return np.asarray(bandwidth_hz * (weight * bits_per_hz - power_w / (np.log(2) * level_w)))


def subcarrier_shares(benefit: Floats) -> Floats:
    """(24): each subcarrier goes to the user with the largest Q. Users are the last axis."""
    return np.asarray(np.eye(benefit.shape[-1])[benefit.argmax(axis=-1)])


def battery_goes_first(battery_price: Floats, grid_price: float) -> Floats:
    """(25): the Lagrangian is affine in the split of the load, so the cheaper source leads."""
    return np.asarray(battery_price <= grid_price)


def battery_draw(load_w: Floats, max_grid_w: float, goes_first: Floats) -> Floats:
    """(26): the battery supplies all of the load, or only what the grid cannot."""
    return np.where(goes_first, load_w, np.maximum(load_w - max_grid_w, 0.0))


def grid_draw(load_w: Floats, battery_w: Floats) -> Floats:
    """(27): the grid supplies the rest."""
    return load_w - battery_w


def glue_pouring_power(cnr_per_w: Floats | float, waking_w: Floats | float) -> Floats:
    """The power at which one link that can sleep sends the most bits per joule.

    It solves (1/Γ + p)·ln(1 + Γ·p) = p + `waking_w`, where `waking_w` is (P_C − P_S)/ε. With less
    energy than that takes, the link keeps this power and sleeps for the rest of the time. From
    Youssef-Massaad, Zheng and Médard, "Bursty transmission and glue pouring", IEEE Transactions on
    Wireless Communications 7(12), 2008.
    """
    glue = np.asarray(cnr_per_w * waking_w, float)
    root = np.sqrt(2 * glue)  # near zero, Lambert's W is at its branch point and loses its digits
    exact = np.expm1(1 + lambertw((np.maximum(glue, 1e-6) - 1) / np.e).real)
    return np.asarray(np.where(glue < 1e-6, root + root**2 / 6 - root**3 / 72, exact) / cnr_per_w)


class Maximiser(NamedTuple):
    """A maximiser of the Lagrangian, and the multipliers at which it is one."""

    share: Floats
    power_w: Floats
    battery_w: Floats
    grid_w: Floats
    user_bits: Floats
    battery_price: Floats  # qφ + Σ(γ − β)
    rate_price: Floats  # ρ

    def mixed(self, other: "Maximiser", part: float) -> "Maximiser":
        """So much of the other maximiser, and the rest of this one."""
        return Maximiser(*(a + part * (b - a) for a, b in zip(self, other, strict=True)))


def link_answers(x: Instance, weights: Floats, level_w: Floats) -> tuple[Floats, Floats]:
    """(22): the power and the bit/s/Hz of each link, if it wins. Each stream answers by itself."""
    gains = np.maximum(x.cnr_per_w, LEAST_GAIN).reshape(*x.shape, -1)
    weights, level_w = weights[:, None], level_w[..., None]
    if x.mcs is None:
        snr = capped_snr(weights, level_w, gains, x.max_bits_per_hz)
        bits_per_hz = np.log1p(snr) / np.log(2)
    else:
        snr, bits_per_hz = best_mode(weights, level_w, gains, x.mcs)
    return (snr / gains).sum(axis=-1), bits_per_hz.sum(axis=-1)


def links_at(x: Instance, weights: Floats, price: Floats) -> Floats:
    """(22) to (24) at each epoch's price: the shares, powers and bit/s/Hz of the links."""
    bandwidth_hz = x.subcarrier_bandwidth_hz
    level_w = water_level(bandwidth_hz, 1 / x.amplifier_efficiency, price).reshape(-1, 1, 1)
    power_w, bits_per_hz = link_answers(x, weights, level_w)
    share = subcarrier_shares(link_benefit(bandwidth_hz, weights, level_w, bits_per_hz, power_w))
    return np.array((share, share * power_w, share * bits_per_hz))


def wanted_power_w(x: Instance, weights: Floats, price: Floats) -> Floats:
    """The total that each epoch would radiate at its price, but for C6."""
    return np.asarray(links_at(x, weights, price)[1].sum(axis=(1, 2)))


def load_at(x: Instance, weights: Floats, price: Floats) -> Floats:
    """C4 and C6: the power that each epoch wants from the supply at its price."""
    transmit_w = np.minimum(wanted_power_w(x, weights, price), x.max_transmit_power_w)
    return x.circuit_power_w + transmit_w / x.amplifier_efficiency


def price_battery(x: Instance, weights: Floats, q: float) -> tuple[Floats, Floats]:
    """γ and β: the price of a stored joule in each epoch, and the draws that go with it.

    The price may fall only where the battery is empty (C1), and rise only where it is full (C2).
    All epochs bisect at once. Each tries the middle of its bracket, and the battery is followed.
    Those that lead up to its running dry need a higher price, and to its overflowing a lower one.
    """
    kept_j = np.minimum(x.arrivals_j, x.battery_capacity_j)
    supply_j = kept_j + x.steady_harvest_w * x.durations_s
    room_j = x.battery_capacity_j - np.append(kept_j[1:], 0.0)
    ample = q * x.harvest_cost  # the price of a joule that nothing is waiting for
    low = np.full(len(supply_j), ample if x.overflow == "spill" else min(FREE, ample) / 2)
    high = np.full(len(supply_j), PRICELESS)
    full_load_w = x.circuit_power_w + x.max_transmit_power_w / x.amplifier_efficiency

    def wanted_j(price: Floats) -> Floats:
        must_waste = price < 0.75 * min(FREE, ample)  # which stands for a price below zero
        load_w = np.where(must_waste, full_load_w, load_at(x, weights, price))
        first = battery_goes_first(price, q)
        return x.durations_s * battery_draw(load_w, x.max_grid_power_w, first)

    def level_limits_j(price: Floats) -> tuple[Floats, Floats]:
        later = np.append(price[1:], ample)
        return np.where(later > price, room_j, 0.0), np.where(later < price, 0.0, room_j)

    for _ in range(HALVINGS):
        middle = np.sqrt(low * high)
        least_j, most_j = level_limits_j(middle)
        net_j, stored_j, ends_j = supply_j - wanted_j(middle), 0.0, np.empty(len(low))
        for j in range(len(low)):
            ends_j[j] = stored_j + net_j[j]
            stored_j = min(max(ends_j[j], least_j[j]), most_j[j])
        rounding_j, too_low = 1e-15 * (supply_j - net_j).sum(), False
        for j in reversed(range(len(low))):
            too_low = ends_j[j] < least_j[j] - rounding_j or (too_low and ends_j[j] < most_j[j])
            (low if too_low else high)[j] = middle[j]

    # Within the brackets, draw all that later epochs can spare.
    fewest_j, draw_j, reserve_j = wanted_j(high), wanted_j(low), level_limits_j(high)[0]
    for j in reversed(range(1, len(low))):
        reserve_j[j - 1] = max(reserve_j[j - 1], reserve_j[j] + fewest_j[j] - supply_j[j])
    stored_j = 0.0
    for j in range(len(low)):
        draw_j[j] = max(min(draw_j[j], stored_j + supply_j[j] - reserve_j[j]), fewest_j[j])
        stored_j = min(stored_j + supply_j[j] - draw_j[j], room_j[j])
    return high, draw_j / x.durations_s


def spend(x: Instance, weights: Floats, transmit_w: Floats) -> Floats:
    """ψ and μ: the shares, powers and bit/s/Hz that spend each epoch's total power best."""
    low, high = np.full(len(transmit_w), FREE), np.full(len(transmit_w), PRICELESS)
    for _ in range(HALVINGS):
        middle = np.sqrt(low * high)
        too_low = wanted_power_w(x, weights, middle) > transmit_w
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    less, more = links_at(x, weights, high), links_at(x, weights, low)
    less_w, more_w = less[1].sum(axis=(1, 2)), more[1].sum(axis=(1, 2))
    part = np.divide(
        transmit_w - less_w, more_w - less_w, out=0 * less_w, where=more_w > transmit_w
    )
    links = less + part[:, None, None] * (more - less)
    links[1, :, 0, 0] += np.maximum(transmit_w - more_w, 0.0)  # wasted, where all are saturated
    return np.asarray(links)


def maximiser_at(x: Instance, q: float, rate_price: float) -> Maximiser:
    """Maximise the Lagrangian (18) at a multiplier ρ of C5."""
    weights = x.user_weights + rate_price
    battery_price, battery_w = price_battery(x, weights, q)
    # The grid tops the battery's draw up to the load that is worth the price q, within C3.
    worthwhile_w = load_at(x, weights, np.full(len(battery_w), q))
    load_w = np.clip(worthwhile_w, battery_w, battery_w + x.max_grid_power_w)
    transmit_w = np.maximum(load_w - x.circuit_power_w, 0.0) * x.amplifier_efficiency
    share, power_w, bits_per_hz = spend(x, weights, transmit_w)
    rates = x.subcarrier_bandwidth_hz * bits_per_hz.sum(axis=1)
    grid_w, user_bits = grid_draw(load_w, battery_w), x.durations_s @ rates
    return Maximiser(
        share, power_w, battery_w, grid_w, user_bits, battery_price, np.array(rate_price)
    )


def inner_problem(x: Instance, q: float) -> Maximiser:
    """(17) at one q. ρ is zero if C5 then holds, and else the least that makes it hold."""
    maximisers: dict[float, Maximiser] = {}

    def excess_bits(rate_price: float) -> float:
        if rate_price not in maximisers:
            maximisers[rate_price] = maximiser_at(x, q, rate_price)
        return float(maximisers[rate_price].user_bits.sum() - x.min_bits * (1 - 1e-12))

    low, high, weight = 0.0, 0.0, x.user_weights.max()
    while excess_bits(high) < 0:
        if high > 1e16 * weight:  # the weights no longer count, so no maximiser carries more
            raise unreachable_rate(x, None, x.min_bits, maximisers[high].user_bits.sum())
        low, high = high, 2 * (high + weight) ** 1.25 / weight**0.25
    if high == 0:
        return maximisers[0.0]
    brentq(excess_bits, low, high, xtol=1e-11 * weight, rtol=1e-11, disp=False)
    low = max(price for price in maximisers if excess_bits(price) < 0)
    high = min(price for price in maximisers if excess_bits(price) >= 0)
    return maximisers[low].mixed(
        maximisers[high], excess_bits(low) / (excess_bits(low) - excess_bits(high))
    )


def dinkelbach(x: Instance, max_iterations: int = 60) -> tuple[Maximiser, list[tuple[float, ...]]]:
    """Table I: the last maximiser, and q, U and U_TP of each iteration. A given q needs one."""
    q, history = max(x.q or 0.0, FREE), list[tuple[float, ...]]()
    while True:
        maximiser = inner_problem(x, q)
        bits = float(x.user_weights @ maximiser.user_bits)
        energy_j = float(x.durations_s @ (x.harvest_cost * maximiser.battery_w + maximiser.grid_w))
        history.append((q, bits, energy_j))
        if x.q is not None or bits / energy_j <= q * (1 + 1e-11) or len(history) == max_iterations:
            return maximiser, history
        q = bits / energy_j


def solve(instance: Instance) -> Allocation:
    """The optimal allocation. `eh_cvx.solve(instance, "numpy")` also checks and proves it."""
    maximiser, _ = dinkelbach(instance)
    return Allocation(maximiser.share, maximiser.power_w, maximiser.battery_w, maximiser.grid_w)


__all__ = [
    "battery_draw",
    "battery_goes_first",
    "best_mode",
    "capped_snr",
    "glue_pouring_power",
    "grid_draw",
    "link_benefit",
    "marginal_benefit",
    "solve",
    "subcarrier_shares",
    "water_filling_power",
    "water_level",
]
