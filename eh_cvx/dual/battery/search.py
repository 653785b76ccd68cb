"""The battery's prices, exactly and with no step size: γ and β of (18).

Problem: choose each epoch's battery draw to maximise the epochs' summed surplus under C1, C2 and
C12. At the optimum the price of a stored joule falls only where the battery is empty, and rises
only where it is full. In between it follows the leakage, w_j = λ_j·w_{j+1}.

Offer a run of epochs one price, let each draw what it then wants, and follow the battery. A
stretch that runs dry needs a higher price and ends empty. A stretch that overflows needs a lower
price and ends full. The stretches no longer depend on each other, so each is a smaller run with
a narrower bracket. A run is settled when a price fits it, or when its bracket closes on a tie.

Invariant: the optimal price of every epoch lies between its trials CHEAP and DEAR, and the
battery's level at both ends of each run is that of an optimum. A run's price is that of its last
epoch, so that the products of λ never reach beyond the run.
"""

import math

from eh_cvx.dual.problem import CHEAP, DEAR, NOW, Problem
from eh_cvx.dual.radio.gains import GainTables
from eh_cvx.dual.radio.traffic import power_at
from eh_cvx.dual.radio.waterfilling import level_reaching, midway
from eh_cvx.dual.supply.demand import NARROW, respond, tie_price
from eh_cvx.dual.supply.merit import (
    FREE,
    TRANCHES,
    drain_w,
    least_draw_w,
    level_at,
    load_at_w,
    price_at,
)
from eh_cvx.jit import Records, kernel, small_kernel
from eh_cvx.jit.instance import Station

_ROUNDING = 4e-15
"""The error of the battery's level, as a fraction of the energy that has passed through it."""

_PATIENCE = 12
"""After so many splits every other offer bisects, since Newton's method crawls near a jump."""

_OPEN_END = -1.0
"""Marks the first run, which may leave any energy that C12 allows."""

_TOP_PRICE, _GROWTH = 1e120, 1e3
"""The open end of a bracket, and how fast offers move towards it."""


@kernel
def price_battery(problem: Problem, groups: Records, q: float) -> None:
    """Set each epoch's `price` and `draw_j`."""
    station, epochs, trials = problem.station, problem.epochs, problem.trials
    silence = _open_brackets(station, problem.tables, groups, epochs, trials, q)
    start, stored_j = 0, 0.0
    while start < len(epochs):
        run = epochs[start]
        low, high = trials[run.run_end - 1, CHEAP].price, trials[run.run_end - 1, DEAR].price
        if high - low <= _resolution(station, q, high):
            stored_j = _settle(station, epochs, trials, start, stored_j, q)
            start = run.run_end
            continue
        first, price = run.run_splits == 0, FREE
        if not first:
            price = _next_price(station, epochs, trials, start, stored_j, q, silence)
        for j in range(run.run_end - 1, start - 1, -1):
            neighbour = trials[j + 1, NOW] if j + 1 < run.run_end else trials[j, DEAR]
            respond(station, problem.tables, groups, epochs[j], trials[j], neighbour, q, price)
            if station.leakage_per_s > 0.0:
                price *= epochs[j].carries
                price = max(price, FREE) if price >= 0.0 else price
        _split(epochs, trials, start, stored_j, first and station.may_spill > 0.0)


@small_kernel
def _resolution(station: Station, q: float, price: float) -> float:
    """The width of a tie. A price acts only in its sum with qφ."""
    return NARROW * (abs(price) + q * station.harvest_cost + FREE)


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
        if (
            same_gains
            and epoch.grid_cost == before.grid_cost
            and epoch.lifted_nats == before.lifted_nats
        ):
            epoch.grid_level = before.grid_level
            epoch.grid_level_power_w = before.grid_level_power_w
            epoch.grid_level_slope = before.grid_level_slope
        else:
            epoch.grid_level = level_at(station, q * epoch.grid_cost)
            found = power_at(tables, groups, epoch, epoch.grid_level)
            epoch.grid_level_power_w, epoch.grid_level_slope = found
        cheap, dear = trials[j, CHEAP], trials[j, DEAR]
        cheap.price = -_TOP_PRICE
        cheap.level = cheap.power_w = cheap.slope = math.inf
        cheap.draw_j = epoch.duration_s * drain_w(
            station, epoch, load_at_w(station, epoch, math.inf)
        )
        dear.price = _TOP_PRICE
        dear.level = dear.power_w = dear.slope = 0.0
        least_w = least_draw_w(station, epoch, load_at_w(station, epoch, 0.0))
        dear.draw_j = epoch.duration_s * drain_w(station, epoch, least_w)
        cheap.gradient = dear.gradient = 0.0
        cheap.block = dear.block = -1
    epochs[0].run_end = len(epochs)
    epochs[0].run_left_j = _OPEN_END
    epochs[0].run_splits = 0
    epochs[0].run_has_ties = 1
    return 2.0 * price_at(station, lowest) / station.charge_efficiency


@small_kernel
def _next_price(
    station: Station,
    epochs: Records,
    trials: Records,
    start: int,
    stored_j: float,
    q: float,
    silence: float,
) -> float:
    """The price to offer: a tie with the grid, the last answer, Newton's, or else a bisection."""
    run, last = epochs[start], epochs[start].run_end - 1
    low, high = trials[last, CHEAP].price, trials[last, DEAR].price
    if run.run_has_ties:
        tie = _middle_tie(station, epochs, start, q, low, high)
        beside = _resolution(station, q, tie) / 4
        if tie - beside > low + beside / 2:
            return tie - beside
        if tie + beside < high:
            return tie + beside
        run.run_has_ties = tie < math.inf
    own = q * station.harvest_cost
    best = (epochs[last].last_cost - own) * station.discharge_efficiency
    if epochs[last].last_cost > 0.0 and low + _resolution(station, q, low) < best < high:
        return float(best)
    if high >= _TOP_PRICE:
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
        miss_j, newton = _newton(station, epochs, trials, start, stored_j, own, side)
        if low < newton < high and miss_j < least_miss_j:
            best, least_miss_j = newton, miss_j
    return float(best)


@small_kernel
def _middle_tie(
    station: Station, epochs: Records, start: int, q: float, low: float, high: float
) -> float:
    """Of the run's ties inside its bracket, the one nearest to their middle, or infinity."""
    least, most, best = math.inf, -math.inf, math.inf
    for searching in (False, True):
        middle, growth = (least + most) / 2, 1.0
        for j in range(epochs[start].run_end - 1, start - 1, -1):
            for n in range(TRANCHES + 1):
                tie = tie_price(station, epochs[j], n, q) * growth
                if low < tie < high:
                    least, most = min(least, tie), max(most, tie)
                    best = tie if not searching or abs(tie - middle) < abs(best - middle) else best
            if station.leakage_per_s > 0.0:
                growth /= epochs[j].carries
        if not least < most:
            break
    return best


@small_kernel
def _newton(
    station: Station,
    epochs: Records,
    trials: Records,
    start: int,
    stored_j: float,
    own: float,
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
    step, cost = lack_j / gradient, own * station.discharge_efficiency + price
    step = step / (1.0 - step / cost) if cost > 0.0 else step
    # A step too small to tell from rounding is lengthened, so that the bracket closes.
    least = NARROW / 2 * (abs(price) + own)
    return abs(lack_j), price + (math.copysign(least, lack_j) if abs(step) < least else step)


@small_kernel
def _split(epochs: Records, trials: Records, start: int, stored_j: float, spills: bool) -> None:
    """Follow the battery under the offer, and cut the run where dry and full stretches meet."""
    run = epochs[start]
    end, left_j, splits, ties = run.run_end, run.run_left_j, run.run_splits + 1, run.run_has_ties
    # The offer becomes the bottom of a dry stretch's bracket, and the top of a full one's.
    # Where the surplus may spill at the first, lowest price, a full stretch is settled.
    when_full = NOW if spills else DEAR
    side = NOW  # the end of its bracket that the offer becomes for the stretch from `start`
    cut, cut_left_j = start, 0.0  # where that stretch ends so far, and with what energy
    handled_j = stored_j
    for j in range(start, end):
        epoch, draw_j = epochs[j], trials[j, NOW].draw_j
        least_j, most_j = epoch.floor_j, epoch.room_j
        if j == end - 1 and left_j != _OPEN_END:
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
        _narrow(epochs, trials, cut, end, max(left_j, epochs[end - 1].floor_j), splits, ties, NOW)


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
    """Make a stretch a run, with the offer as one end of its bracket, or as both for NOW."""
    run = epochs[start]
    run.run_end = end
    run.run_left_j = left_j
    run.run_splits = splits
    run.run_has_ties = ties
    for j in range(start, end):
        if side != DEAR:
            trials[j, CHEAP] = trials[j, NOW]
        if side != CHEAP:
            trials[j, DEAR] = trials[j, NOW]


@small_kernel
def _settle(
    station: Station, epochs: Records, trials: Records, start: int, stored_j: float, q: float
) -> float:
    """Recover draws within the bracket, and return what the run leaves in the battery.

    A backward pass finds the reserve that later epochs need. A forward pass spends the rest.
    """
    end, left_j = epochs[start].run_end, epochs[start].run_left_j
    reserve_j = left_j
    for j in range(end - 1, start - 1, -1):
        epoch = epochs[j]
        epoch.reserve_j = min(reserve_j, epoch.room_j)
        reserve_j = max(epoch.reserve_j + trials[j, DEAR].draw_j - epoch.supply_j, 0.0)
        if station.leakage_per_s > 0.0:
            reserve_j /= epoch.carries
    # A bracket that is still open at the bottom has no price there.
    side = CHEAP if trials[end - 1, CHEAP].price > -_TOP_PRICE else DEAR
    for j in range(start, end):
        epoch = epochs[j]
        stored_j = epoch.carries * stored_j + epoch.supply_j
        spare_j = max(stored_j - epoch.reserve_j, trials[j, DEAR].draw_j)
        epoch.draw_j = min(spare_j, trials[j, CHEAP].draw_j)
        epoch.price = trials[j, side].price
        epoch.last_cost = q * station.harvest_cost + epoch.price * station.discharge_drain
        stored_j -= epoch.draw_j
    return float(left_j)
