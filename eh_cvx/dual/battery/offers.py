"""Which price to offer a run next."""

import math
from typing import NamedTuple

from eh_cvx.dual.battery.runs import TOP_PRICE
from eh_cvx.dual.radio.waterfilling import midway
from eh_cvx.dual.supply.demand import CHEAP, DEAR, NARROW, tie_price, wake_price, waste_price
from eh_cvx.dual.supply.merit import FREE
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import Records, small_kernel
from eh_cvx.jit.instance import Station

_PATIENCE = 12
"""After so many splits every other offer bisects, since Newton's method crawls near a jump."""

_GROWTH = 1e3
"""How fast offers move towards the open end of a bracket."""


class Ties(NamedTuple):
    """Of the ties seen so far: the lowest, the highest, and the one nearest to their middle."""

    least: float
    most: float
    nearest: float


@small_kernel
def resolution(own: float, price: float) -> float:
    """The width of a tie. A price acts only in its sum with `own`, which is qφ."""
    return NARROW * (abs(price) + own + FREE)


@small_kernel
def next_price(
    station: Station,
    epochs: Records,
    trials: Records,
    start: int,
    stored_j: float,
    q: float,
    silence: float,
) -> float:
    """The price to offer: a tie, the last answer, Newton's, or else a bisection."""
    run, last = epochs[start], epochs[start].run_end - 1
    low, high = trials[last, CHEAP].price, trials[last, DEAR].price
    deepest = sources_of(station, epochs[last]).battery[-1]
    own = q * deepest.cost
    if run.run_has_ties:
        tie = _middle_tie(station, epochs, start, q, low, high)
        beside = resolution(own, tie) / 4
        if tie - beside > low + beside / 2:
            return tie - beside
        if tie + beside < high:
            return tie + beside
        run.run_has_ties = tie < math.inf
    best = (epochs[last].last_cost - own) / deepest.drain
    if epochs[last].last_cost > 0.0 and low + resolution(own, low) < best < high:
        return float(best)
    if high >= TOP_PRICE:
        best = min(max(silence, _GROWTH * (low + own)), (low + high) / 2)
    elif low + own > 0.0:
        best = midway(low + own, high + own) - own
    else:
        best = -midway(-low, max(-high, FREE))
    if not low < best < high:
        best = (low + high) / 2
    if run.run_splits > _PATIENCE and run.run_splits % 2 == 0:
        return float(best)
    least_miss_j = math.inf
    for side in (DEAR, CHEAP):
        miss_j, newton = _newton(epochs, trials, start, stored_j, own, deepest.drain, side)
        if low < newton < high and miss_j < least_miss_j:
            best, least_miss_j = newton, miss_j
    return float(best)


@small_kernel
def _middle_tie(
    station: Station, epochs: Records, start: int, q: float, low: float, high: float
) -> float:
    """Of the run's ties inside its bracket, the one nearest to their middle, or infinity."""
    seen = Ties(math.inf, -math.inf, math.inf)
    for _ in range(2):  # the first pass finds their middle
        middle, growth = (seen.least + seen.most) / 2, 1.0
        for j in range(epochs[start].run_end - 1, start - 1, -1):
            sources = sources_of(station, epochs[j])
            for tranche in sources.battery:
                if tranche.start_w >= tranche.end_w or tranche.drain == 0.0:
                    continue
                for source in sources.outside:
                    tie = tie_price(epochs[j], source, tranche, q) * growth
                    seen = _with_tie(seen, tie, middle) if low < tie < high else seen
                tie = waste_price(station, tranche, q) * growth
                seen = _with_tie(seen, tie, middle) if low < tie < high else seen
                tie = wake_price(station, epochs[j], tranche, q) * growth
                seen = _with_tie(seen, tie, middle) if low < tie < high else seen
            if station.leakage_per_s > 0.0:
                growth /= epochs[j].carries
        if not seen.least < seen.most:
            break
    return seen.nearest


@small_kernel
def _with_tie(seen: Ties, tie: float, middle: float) -> Ties:
    """The `middle` is NaN until it is known, and any tie will do."""
    nearest = seen.nearest if abs(tie - middle) >= abs(seen.nearest - middle) else tie
    return Ties(min(seen.least, tie), max(seen.most, tie), nearest)


@small_kernel
def _newton(
    epochs: Records,
    trials: Records,
    start: int,
    stored_j: float,
    own: float,
    drain: float,
    side: int,
) -> tuple[float, float]:
    """How far one end of the bracket misses the run's final level, and the price that would not.

    The step is taken in the water level, in which the draws are linear unless the battery leaks.
    """
    run, gradient = epochs[start], 0.0
    for j in range(start, run.run_end):
        carries = epochs[j].carries
        stored_j = carries * stored_j + epochs[j].supply_j - trials[j, side].draw_j
        gradient = carries * carries * gradient + trials[j, side].gradient
    price, lack_j = trials[run.run_end - 1, side].price, run.run_left_j - stored_j
    step, cost = lack_j / gradient, own / drain + price
    step = step / (1.0 - step / cost) if cost > 0.0 else step
    # A step too small to tell from rounding is lengthened, so that the bracket closes.
    least = NARROW / 2 * (abs(price) + own)
    return abs(lack_j), price + (math.copysign(least, lack_j) if abs(step) < least else step)
