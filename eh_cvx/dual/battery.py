"""The battery's prices w, exactly and with no step size: "The multipliers" in docs/derivation.md.

At the optimum the price of a stored joule falls only where the battery is empty, and rises only
where it is full. In between it follows the leakage, w_j = λ_j·w_{j+1}.

Try one price on a run of epochs, let each draw what it then wants, and follow the battery. A
stretch that runs out needs a higher price and ends empty. A stretch that overflows needs a lower
price and ends full. The stretches no longer depend on each other, so each is a smaller run with
a narrower bracket. A run is settled when a price fits it, or when its bracket closes on a tie.

Invariant: the optimal price of every epoch lies between its trials CHEAP and DEAR, and the
battery's level at both ends of each run is that of an optimum. A run's price is that of its last
epoch, so that the products of λ never reach beyond the run.
"""

import math
from typing import NamedTuple

from eh_cvx.dual.gains import GainTables
from eh_cvx.dual.roots import (
    between,
    midway,
    safeguarded,
)
from eh_cvx.dual.sleep import demand_at
from eh_cvx.dual.supply import (
    CHEAP,
    DEAR,
    FREE,
    NARROW,
    NOW,
    copy_trial,
    level_at,
    load_at_w,
    price_at,
    respond,
    tie_price,
    wake_price,
    waste_price,
)
from eh_cvx.dual.waterfilling import level_reaching
from eh_cvx.dual.workspace import Workspace
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import Record, Records, kernel, late_kernel, small_kernel
from eh_cvx.jit.instance import Station
from eh_cvx.jit.supply import drain_w, least_draw_w
from eh_cvx.model.law import IS_CURVED


@small_kernel
def price_battery(work: Workspace, groups: Records, q: float) -> None:
    """Set each epoch's `price` and `draw_j`."""
    station, epochs, trials = work.station, work.epochs, work.trials
    silence = _open_brackets(station, work.tables, groups, epochs, trials, q)
    start, stored_j, has_stairs = 0, 0.0, not work.tables.law[0, IS_CURVED]
    while start < len(epochs):
        run = epochs[start].run
        low, high = trials[run.end - 1, CHEAP].price, trials[run.end - 1, DEAR].price
        own = q * sources_of(station, epochs[start]).battery[-1].cost
        if high - low <= resolution(own, high):
            stored_j = settle(station, epochs, trials, start, stored_j, q, has_stairs)
            start = run.end
            continue
        first, price = run.splits == 0, FREE
        if not first:
            price = next_price(station, epochs, trials, start, stored_j, q, silence)
        for j in range(run.end - 1, start - 1, -1):
            neighbour = trials[j + 1, NOW] if j + 1 < run.end else trials[j, DEAR]
            respond(station, work.tables, groups, epochs[j], trials[j], neighbour, q, price)
            if station.leakage_per_s > 0.0:
                price *= epochs[j].carries
                price = max(price, FREE) if price >= 0.0 else price
        split(epochs, trials, start, stored_j, first and station.may_spill > 0.0)


@small_kernel
def _open_brackets(
    station: Station,
    tables: GainTables,
    groups: Records,
    epochs: Records,
    trials: Records,
    q: float,
) -> float:
    """Make all epochs one run with an open bracket. Returns a price that would silence all."""
    lowest = math.inf
    for j in range(len(epochs)):
        epoch, before = epochs[j], epochs[max(j - 1, 0)]
        same_gains = j > 0 and epoch.block == before.block
        if not same_gains:
            lowest = min(lowest, level_reaching(tables, groups, epoch.block, 0.0))
        sources, earlier = sources_of(station, epoch), sources_of(station, before)
        for n in range(len(sources.outside)):
            cost = sources.outside[n].cost
            if sources.outside[n].end_w == 0.0:
                level = power_w = slope = 0.0
            elif (
                same_gains
                and earlier.outside[n].end_w > 0.0
                and cost == earlier.outside[n].cost
                and epoch.priced_nats == before.priced_nats
            ):
                level = before.search.outside_level[n]
                power_w, slope = before.search.outside_power_w[n], before.search.outside_slope[n]
            else:
                level = level_at(station, q * cost)
                power_w, slope = demand_at(station, tables, groups, epoch, level)
            epoch.search.outside_level[n] = level
            epoch.search.outside_power_w[n] = power_w
            epoch.search.outside_slope[n] = slope
        epoch.search.undrained_w = -math.inf
        cheap, dear = trials[j, CHEAP], trials[j, DEAR]
        cheap.price = -TOP_PRICE
        cheap.level = cheap.power_w = cheap.slope = math.inf
        most_w = min(load_at_w(station, epoch, math.inf), sources.battery[-1].end_w)
        cheap.draw_j = epoch.duration_s * drain_w(sources, 0.0, most_w)
        dear.price = TOP_PRICE
        dear.level = dear.power_w = dear.slope = 0.0
        least_w = least_draw_w(sources, load_at_w(station, epoch, 0.0))
        dear.draw_j = epoch.duration_s * drain_w(sources, 0.0, least_w)
        cheap.gradient = dear.gradient = 0.0
        cheap.block = dear.block = -1
    epochs[0].run.end = len(epochs)
    epochs[0].run.left_j = OPEN_END
    epochs[0].run.splits = 0
    epochs[0].run.has_ties = 1
    return float(2.0 * price_at(station, lowest) / station.charge_efficiency)


# Following the battery at a trial price

_ROUNDING = 4e-15
"""The error of the battery's level, as a fraction of the energy that has passed through it."""

OPEN_END = -1.0
"""Marks the first run, which may leave any energy that C12 allows."""

TOP_PRICE = 1e120
"""The open end of a bracket."""


@small_kernel
def split(epochs: Records, trials: Records, start: int, stored_j: float, spills: bool) -> None:
    """Follow the battery at the trial price. Cut the run where empty and full stretches meet."""
    run = epochs[start].run
    end, left_j, splits, ties = run.end, run.left_j, run.splits + 1, run.has_ties
    # The trial becomes the bottom of an empty stretch's bracket, and the top of a full one's.
    # Where the surplus may spill at the first, lowest price, a full stretch is settled.
    when_full = NOW if spills else DEAR
    side = NOW  # the end of its bracket that the trial price becomes for the stretch from `start`
    cut, cut_left_j = start, 0.0  # where that stretch ends so far, and with what energy
    handled_j = stored_j
    for j in range(start, end):
        epoch, draw_j = epochs[j], trials[j, NOW].draw_j
        least_j, most_j = epoch.min_level_j, epoch.max_level_j
        if j == end - 1 and left_j != OPEN_END:
            least_j = most_j = left_j
        stored_j = epoch.carries * stored_j + (epoch.supply_j - draw_j)
        handled_j = epoch.carries * handled_j + abs(draw_j)
        if least_j - _ROUNDING * handled_j <= stored_j <= most_j + _ROUNDING * handled_j:
            continue
        found = CHEAP if stored_j < least_j else when_full
        if found != side and cut > start:
            _narrow(epochs, trials, start, cut, cut_left_j, splits, ties, side)
            start = cut
        stored_j = handled_j = least_j if found == CHEAP else most_j
        side = found
        cut, cut_left_j = j + 1, stored_j
    if cut > start:
        _narrow(epochs, trials, start, cut, cut_left_j, splits, ties, side)
    if cut < end:
        _narrow(
            epochs, trials, cut, end, max(left_j, epochs[end - 1].min_level_j), splits, ties, NOW
        )


@kernel
def _narrow(
    epochs: Records,
    trials: Records,
    start: int,
    end: int,
    left_j: float,
    splits: int,
    ties: int,
    side: int,
) -> None:
    """Make a stretch a run, with the trial price as one end of its bracket, or as both for NOW."""
    run = epochs[start].run
    run.end = end
    run.left_j = left_j
    run.splits = splits
    run.has_ties = ties
    for j in range(start, end):
        if side != DEAR:
            copy_trial(trials[j, NOW], trials[j, CHEAP])
        if side != CHEAP:
            copy_trial(trials[j, NOW], trials[j, DEAR])


@small_kernel
def settle(
    station: Station,
    epochs: Records,
    trials: Records,
    start: int,
    stored_j: float,
    q: float,
    has_stairs: bool,
) -> float:
    """Recover draws within the bracket, and return what the run leaves in the battery.

    A backward pass finds the reserve that later epochs need. A forward pass spends the rest.
    """
    end, left_j = epochs[start].run.end, epochs[start].run.left_j
    reserve_j, is_on_a_stair = left_j, False
    for j in range(end - 1, start - 1, -1):
        epoch, dear = epochs[j], trials[j, DEAR]
        if has_stairs and dear.level > 0.0:
            is_on_a_stair |= dear.power_w < trials[j, CHEAP].power_w < math.inf
        epoch.search.reserve_j = min(reserve_j, epoch.max_level_j)
        reserve_j = max(epoch.search.reserve_j + dear.draw_j - epoch.supply_j, 0.0)
        if station.leakage_per_s > 0.0:
            reserve_j /= epoch.carries
    # A bracket that is still open at the bottom has no price there.
    side = CHEAP if trials[end - 1, CHEAP].price > -TOP_PRICE else DEAR
    for j in range(start, end):
        epoch = epochs[j]
        stored_j = epoch.carries * stored_j + epoch.supply_j
        spare_j = max(stored_j - epoch.search.reserve_j, trials[j, DEAR].draw_j)
        epoch.search.draw_j = min(spare_j, trials[j, CHEAP].draw_j)
        price, deepest = trials[j, side].price, sources_of(station, epoch).battery[-1]
        if is_on_a_stair and price != FREE:  # clear of the dear side, as in `nearer_end`
            price += 3.0 * resolution(q * deepest.cost, price)
        epoch.search.price = price
        epoch.search.last_cost = q * deepest.cost + epoch.search.price * deepest.drain
        stored_j -= epoch.search.draw_j
    return float(left_j)


# The next trial price

_GROWTH = 1e3
"""How fast trials move towards the open end of a bracket."""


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
    """The price to try: a tie, the last answer, Newton's, or else a bisection."""
    run, last = epochs[start].run, epochs[start].run.end - 1
    low, high = trials[last, CHEAP].price, trials[last, DEAR].price
    deepest = sources_of(station, epochs[last]).battery[-1]
    own = q * deepest.cost
    if run.has_ties:
        tie = _some_tie(station, epochs, start, q, low, high)
        beside = resolution(own, tie) / 4
        if tie - beside > low + beside / 2:
            return tie - beside
        if tie + beside < high:
            return tie + beside
        run.has_ties = tie < math.inf
    best = (epochs[last].search.last_cost - own) / deepest.drain
    if epochs[last].search.last_cost > 0.0 and low + resolution(own, low) < best < high:
        return float(best)
    if high >= TOP_PRICE:
        middle = min(max(silence, _GROWTH * (low + own)), (low + high) / 2)
    elif low + own > 0.0:
        middle = midway(low + own, high + own) - own
    else:
        middle = -midway(-low, max(-high, FREE))
    middle = middle if low < middle < high else (low + high) / 2
    best, least_miss_j = middle, math.inf
    for side in (DEAR, CHEAP):
        miss_j, newton = _newton(epochs, trials, start, stored_j, own, deepest.drain, side)
        if low < newton < high and miss_j < least_miss_j:
            best, least_miss_j = newton, miss_j
    return safeguarded(between(low, high), best, middle, run.splits)


@small_kernel
def _some_tie(
    station: Station, epochs: Records, start: int, q: float, low: float, high: float
) -> float:
    """A tie inside the run's bracket, or infinity.

    Under leakage the ties rise or fall with the epochs. So they are looked at as in a binary
    search: the middle epoch, then the middles of both halves, and so on.
    """
    end, leaks = epochs[start].run.end, station.leakage_per_s > 0.0
    growth, stride = 1.0, 1
    for j in range(end - 1, start - 1 if leaks else end, -1):
        epochs[j].search.growth = growth
        growth *= epochs[j].carries
    while 2 * stride <= end - start:
        stride *= 2
    while stride > 0:
        for j in range(start + stride - 1, end, 2 * stride):
            growth = epochs[j].search.growth if leaks else 1.0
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
    run, gradient = epochs[start].run, 0.0
    for j in range(start, run.end):
        carries = epochs[j].carries
        stored_j = carries * stored_j + epochs[j].supply_j - trials[j, side].draw_j
        gradient = carries * carries * gradient + trials[j, side].gradient
    price, lack_j = trials[run.end - 1, side].price, run.left_j - stored_j
    step, cost = lack_j / gradient, own / drain + price
    step = step / (1.0 - step / cost) if cost > 0.0 else step
    # A step too small to tell from rounding is lengthened, so that the bracket closes.
    least = NARROW / 2 * (abs(price) + own)
    return abs(lack_j), price + (math.copysign(least, lack_j) if abs(step) < least else step)


# Whether the least load can be fed at all

_DOUBT = 1e-9
"""A need that is met by less than this part of it may be met only by rounding."""


class Shortfall(NamedTuple):
    """The most that is lacking, in the epoch `last`, since the battery was full before `first`.

    If `first` is after `last`, it is that epoch's discharge limit that falls short.
    """

    lack_j: float
    first: float
    last: float


@late_kernel
def worst_shortfall(work: Workspace, margin: float) -> Shortfall:
    """When every draw is larger by the part `margin` of what it serves."""
    station, worst = work.station, Shortfall(0.0, 0.0, 0.0)
    stored_j = doubt_j = first = 0.0
    for j in range(len(work.epochs)):
        epoch = work.epochs[j]
        sources, load_w = sources_of(station, epoch), load_at_w(station, epoch, 0.0)
        draw_w = least_draw_w(sources, load_w + margin * epoch.least_w * station.epsilon)
        too_fast_j = epoch.duration_s * (draw_w - sources.battery[-1].end_w)
        if too_fast_j > worst.lack_j:
            worst = Shortfall(too_fast_j, j + 1.0, float(j))
        drained_j = epoch.duration_s * drain_w(sources, 0.0, draw_w)
        stored_j = epoch.carries * stored_j + (epoch.supply_j - drained_j)
        doubt_j = epoch.carries * doubt_j + margin * abs(drained_j)
        if epoch.min_level_j + doubt_j - stored_j > worst.lack_j:
            worst = Shortfall(epoch.min_level_j + doubt_j - stored_j, first, float(j))
        if stored_j >= epoch.max_level_j + doubt_j:
            doubt_j, first = 0.0, j + 1.0
        stored_j = min(stored_j, epoch.max_level_j)
    return worst


@small_kernel
def is_plainly_fed(work: Workspace) -> bool:
    """Whether C4, C11 and C12 can hold beyond doubt. All else is for `energy.advice` to rule on."""
    station = work.station
    for epoch in work.epochs:
        if epoch.least_w >= station.full_w - _DOUBT * station.max_transmit_power_w:
            return False
    fits = station.final_energy_j <= station.battery_capacity_j
    return fits and worst_shortfall(work, _DOUBT).lack_j == 0.0
