"""Which price to offer a run next."""

import math

from eh_cvx.dual.battery.runs import TOP_PRICE
from eh_cvx.dual.radio.waterfilling import midway
from eh_cvx.dual.supply.demand import CHEAP, DEAR, NARROW, tie_price, wake_price, waste_price
from eh_cvx.dual.supply.merit import FREE
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import Record, Records, small_kernel
from eh_cvx.jit.instance import Station

_PATIENCE = 12
"""After so many splits every other offer bisects, since Newton's method crawls near a jump."""

_GROWTH = 1e3
"""How fast offers move towards the open end of a bracket."""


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
        tie = _some_tie(station, epochs, start, q, low, high)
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
def _some_tie(
    station: Station, epochs: Records, start: int, q: float, low: float, high: float
) -> float:
    """A tie inside the run's bracket, or infinity.

    Under leakage the ties rise or fall with the epochs. So they are looked at as in a binary
    search: the middle epoch, then the middles of both halves, and so on.
    """
    end, leaks = epochs[start].run_end, station.leakage_per_s > 0.0
    growth, stride = 1.0, 1
    for j in range(end - 1, start - 1 if leaks else end, -1):
        epochs[j].growth = growth
        growth *= epochs[j].carries
    while 2 * stride <= end - start:
        stride *= 2
    while stride > 0:
        for j in range(start + stride - 1, end, 2 * stride):
            growth = epochs[j].growth if leaks else 1.0
            tie = _tie_within(station, epochs[j], q, low * growth, high * growth) / growth
            if low < tie < high:
                return float(tie)
        stride //= 2
    return math.inf


@small_kernel
def _tie_within(station: Station, epoch: Record, q: float, low: float, high: float) -> float:
    sources, found = sources_of(station, epoch), math.inf
    for tranche in sources.battery:
        if tranche.start_w < tranche.end_w and tranche.drain > 0.0:
            for source in sources.outside:
                tie = tie_price(epoch, source, tranche, q)
                found = tie if low < tie < high else found
            tie = wake_price(station, epoch, tranche, q)
            found = tie if low < tie < high else found
            tie = waste_price(station, tranche, q)
            found = tie if low < tie < high else found
    return found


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
