"""f_h(w), the most that a second of a fading block can bring at a price w of the battery's energy.

The objective is s·U − q·U_TP, in bits. Every approximation here overstates f, which is safe.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.integrate import simpson
from scipy.special import gammainc

from eh_cvx.model.gains import streams_first
from eh_cvx.model.law import law_of
from eh_cvx.model.values import Floats
from eh_cvx.scenario.sampling import mean_gains
from eh_cvx.scenario.scenario import Scenario

_BEST_FADE, _DEEPEST_FADE = 40.0, 1e-3
"""Of the mean gain. The water levels cover the fades between."""

_NEARLY_FREE = 1e4
"""Saturated links may never reach P_max. The levels then go on by this factor."""

_QUALITY_POWERS = (1.0, 0.02)
"""Of P_max."""


class Terms(NamedTuple):
    """The problem: a station with its users' mean gains, the weights of their bits, and q."""

    station: Scenario
    means: Floats
    weights: Floats
    q: float

    @property
    def bits_per_nat(self) -> float:
        """On one subcarrier, per second."""
        return self.station.bandwidth_hz / self.station.subcarriers / math.log(2)


def terms_of(scenario: Scenario, q: float) -> Terms:
    """Under "energy" the bits are those of C5, which have no weights."""
    own = scenario.user_weights if scenario.objective != "energy" else None
    return Terms(scenario, mean_gains(scenario, 0), np.array(own or (1.0,) * scenario.users), q)


def watt_prices(terms: Terms, count: int) -> Floats:
    """Prices of a radiated watt, in equal ratios: from where P_max binds to where none is sent."""
    reach = (terms.weights * terms.means).max()
    highest_w = terms.station.max_transmit_power_w / terms.weights.min() + 1 / reach / _DEEPEST_FADE
    law, best = law_of(terms.station), reach * _BEST_FADE * _antenna_pairs(terms.station)
    highest_w *= _NEARLY_FREE if law.saturates else 1.0
    return terms.bits_per_nat / np.geomspace(highest_w, law.start / best, count)


def _antenna_pairs(station: Scenario) -> int:
    return station.tx_antennas * station.rx_antennas


def battery_prices(terms: Terms, watt_price: Floats) -> Floats:
    """The w at which f is tabulated. They include its kink, and the last stops all drawing."""
    x, q = terms.station, terms.q
    joule_price = np.append(watt_price * x.amplifier_efficiency, (q, 0.0))
    prices = np.unique(np.maximum(joule_price - q * x.harvest_cost, 0.0))
    return prices if len(prices) > 1 else np.array((0.0, q))


def benefits(terms: Terms, gains: Floats, watt_price: Floats) -> Floats:
    """Σ_i max_k Q_ik of (23) in bit/s, by block and price. That is the most of R(p) − price·p."""
    levels_w, weights = terms.bits_per_nat / watt_price, np.unique(terms.weights)
    law, gains = law_of(terms.station), streams_first(gains, 3)
    if len(gains) == 1:  # of equal weights only the strongest can win
        strongest = [gains[..., terms.weights == weight].max(axis=3) for weight in weights]
    else:
        strongest, weights = [*np.moveaxis(gains, 3, 0)], terms.weights
    found = np.empty((gains.shape[1], len(levels_w)))
    for n, level_w in enumerate(levels_w):
        each = [law.benefits(*pair, level_w)[0] for pair in zip(strongest, weights, strict=True)]
        found[:, n] = np.max(each, axis=0).sum(axis=1)
    return terms.bits_per_nat * found


def best_rewards(
    terms: Terms, watt_price: Floats, benefit: Floats, battery_price: Floats, s: float
) -> Floats:
    """f by block and w. For any price ν of a watt it is at most

        s·benefit(ν) + max over p of (s·ν·p − the cost of the load),

    and that maximum lies at no power, at the grid's cap, or at P_max. The best ν is the marginal
    source's price, or the slope of R at one of those caps.
    """
    x, epsilon = terms.station, 1 / terms.station.amplifier_efficiency
    stored, grid = terms.q * x.harvest_cost + battery_price, terms.q
    most_w = x.max_transmit_power_w
    on_grid_w = min(max((x.max_grid_power_w - x.circuit_power_w) / epsilon, 0.0), most_w)
    at_most, at_grid_cap = (
        watt_price[(benefit + watt_price * power_w).argmin(axis=1), None]
        for power_w in (most_w, on_grid_w)
    )
    price = np.minimum(np.maximum(at_grid_cap, epsilon * grid / s), epsilon * stored / s)
    price = np.maximum(price, at_most)
    trade = np.full(price.shape, -np.inf)
    for power_w in (0.0, on_grid_w, most_w):
        load_w = x.circuit_power_w + epsilon * power_w
        from_grid_w = min(load_w, x.max_grid_power_w) * (stored > grid)
        cost = grid * from_grid_w + stored * (load_w - from_grid_w)
        trade = np.maximum(trade, s * price * power_w - cost)
    chords = [
        np.interp(row, watt_price, values) for row, values in zip(price, benefit, strict=True)
    ]
    found = s * np.array(chords) + trade
    return np.asarray(np.maximum(found, 0.0) if may_be_off(x) else found)


def may_be_off(station: Scenario) -> bool:
    """Whether an empty battery means an outage, in which nothing is sent or paid."""
    return bool(station.max_grid_power_w < station.circuit_power_w)


def qualities(terms: Terms, gains: Floats) -> Floats:
    """By block: its nats at a few even powers, less their exact means. They serve as controls.

    Under any law they are Shannon's, on the sum of a link's gains, since that mean is known.
    """
    x, found, gains = terms.station, [], streams_first(gains, 3).sum(axis=0)
    for part in _QUALITY_POWERS:
        power_w = part * x.max_transmit_power_w / x.subcarriers
        nats = (terms.weights * np.log1p(power_w * gains)).max(axis=2).mean(axis=1)
        usual = _mean_nats(tuple(terms.weights), tuple(power_w * terms.means), _antenna_pairs(x))
        found.append(nats / usual - 1 if x.fading != "none" else 0 * nats)
    return np.column_stack(found)


@lru_cache(maxsize=16)  # each run of a score asks again
def _mean_nats(weights: tuple[float, ...], mean_snr: tuple[float, ...], pairs: int) -> float:
    """E max_k α_k·ln(1 + P·Γ_k). Under Rayleigh fading Γ_k is a sum of `pairs` exponentials."""
    alpha, snr = np.array(weights), np.array(mean_snr)
    nats = np.linspace(0.0, (alpha * np.log1p(_BEST_FADE * pairs * snr)).max(), 4001)
    needed = np.expm1(np.minimum(nats[:, None] / alpha, 300.0))
    return float(simpson(1 - np.prod(gammainc(pairs, needed / snr), axis=1), x=nats))
