"""The battery's prices, exactly and with no step size: γ and β of (18).

Problem: choose each epoch's battery draw to maximise the epochs' summed surplus under C1 and C2.
At the optimum the price of a stored joule falls only where the battery is empty, and rises only
where it is full.

Each price is held as the water level that it buys. Offer a run of epochs one level, let each
draw what it then wants, and follow the battery. A stretch that runs dry needs a lower level
and ends empty. A stretch that overflows needs a higher level and ends full. The stretches no
longer depend on each other, so each is a smaller run with a narrower bracket. A run is settled
when a level fits it, or when its bracket closes on a tie.

Invariant: the optimal level of every epoch of a run lies in the run's bracket, and the battery's
level at both ends of the run is that of an optimum.
"""

import math

from eh_cvx.dual.gains import GainTables
from eh_cvx.dual.problem import HIGH, LOW, NOW, Problem
from eh_cvx.dual.sources import battery_demand_w
from eh_cvx.dual.waterfilling import level_reaching, midway, pour
from eh_cvx.jit import Records, kernel, small_kernel
from eh_cvx.jit.instance import Station

_NARROW = 4e-14
"""A bracket this narrow, relative, holds a tie."""

_ROUNDING = 4e-15
"""The error of the battery's level, as a fraction of the energy that has passed through it."""

_PATIENCE = 12
"""After so many splits every other offer bisects, since Newton's method crawls near a jump."""

_OPEN_END = -1.0
"""Marks the last run, which may leave any energy."""

_TOP_LEVEL = 1e140
"""Above the level of a free joule at any φ, yet the product of two levels is finite."""


@kernel
def price_battery(problem: Problem, groups: Records, grid_level: float, free_level: float) -> None:
    """Set each epoch's `battery_level` and `draw_j`.

    `grid_level` is what the grid's price q buys, and `free_level` what the price q·φ of
    stored energy buys when it is not scarce.
    """
    station, epochs, trials = problem.station, problem.epochs, problem.trials
    _open_brackets(station, problem.tables, groups, epochs, trials, grid_level, free_level)
    start, stored_j = 0, 0.0
    while start < len(epochs):
        run, low, high = epochs[start], trials[start, LOW].level, trials[start, HIGH].level
        if high - low <= _NARROW * low:
            stored_j = _settle(epochs, trials, start, stored_j)
            start = run.run_end
            continue
        first, level = run.run_splits == 0, free_level
        if not first:
            level = _next_level(station, epochs, trials, start, stored_j, grid_level)
        _offer(station, problem.tables, groups, epochs, trials, start, level, grid_level)
        _split(epochs, trials, start, stored_j, first and station.may_spill > 0.0)


@small_kernel
def _open_brackets(
    station: Station,
    tables: GainTables,
    groups: Records,
    epochs: Records,
    trials: Records,
    grid_level: float,
    free_level: float,
) -> None:
    """Make all epochs one run, bracketed by silence and full power."""
    lowest = min(grid_level, free_level)
    block, power_w, slope = -1, 0.0, 0.0
    for j in range(len(epochs)):
        if epochs[j].block != block:
            block = epochs[j].block
            lowest = min(lowest, level_reaching(tables, groups, block, 0.0))
            power_w, slope, _ = pour(tables, groups, block, grid_level)
        epochs[j].grid_level_power_w, epochs[j].grid_level_slope = power_w, slope
    for j in range(len(epochs)):
        low, high, duration_s = trials[j, LOW], trials[j, HIGH], epochs[j].duration_s
        low.level = lowest / 2
        low.power_w = low.slope = 0.0
        high.level = _TOP_LEVEL
        high.power_w = high.slope = math.inf
        low.draw_j = duration_s * battery_demand_w(station, 0.0, True)
        high.draw_j = duration_s * battery_demand_w(station, math.inf, False)
    epochs[0].run_end = len(epochs)
    epochs[0].run_left_j = _OPEN_END
    epochs[0].run_splits = 0


@small_kernel
def _next_level(
    station: Station,
    epochs: Records,
    trials: Records,
    start: int,
    stored_j: float,
    grid_level: float,
) -> float:
    """The level to offer: the grid's tie, then the last answer, then Newton's or a bisection."""
    run, low, high = epochs[start], trials[start, LOW].level, trials[start, HIGH].level
    for level in (
        grid_level,
        grid_level * (1 - _NARROW / 2),
        epochs[run.run_end - 1].battery_level,
    ):
        if low < level < high:
            return float(level)
    best, least_excess = midway(low, high), math.inf
    if run.run_splits > _PATIENCE and run.run_splits % 2 == 0:
        return best
    for side in (LOW, HIGH):
        excess_j, slope = run.run_left_j - stored_j, 0.0
        for j in range(start, run.run_end):
            trial = trials[j, side]
            excess_j += trial.draw_j - epochs[j].supply_j
            if trial.draw_j > 0.0 and trial.power_w < station.max_transmit_power_w:
                slope += trial.slope * epochs[j].duration_s
        newton = trials[start, side].level - excess_j * station.amplifier_efficiency / slope
        if low < newton < high and abs(excess_j) < least_excess:
            best, least_excess = newton, abs(excess_j)
    return best


@small_kernel
def _offer(
    station: Station,
    tables: GainTables,
    groups: Records,
    epochs: Records,
    trials: Records,
    start: int,
    level: float,
    grid_level: float,
) -> None:
    """What each epoch of a run draws at a level."""
    block, power_w, slope = -1, 0.0, 0.0
    for j in range(start, epochs[start].run_end):
        epoch, low, now = epochs[j], trials[j, LOW], trials[j, NOW]
        if epoch.block == block:
            pass
        elif abs(level - grid_level) <= _NARROW * level:
            power_w, slope = epoch.grid_level_power_w, epoch.grid_level_slope
        elif level > grid_level and epoch.grid_level_power_w >= station.max_transmit_power_w:
            power_w, slope = math.inf, math.inf
        elif low.slope == trials[j, HIGH].slope or low.power_w >= station.max_transmit_power_w:
            # The slope only grows with the level, so the bracket holds no kink that matters.
            power_w, slope = low.power_w + low.slope * (level - low.level), low.slope
        else:
            power_w, slope, _ = pour(tables, groups, epoch.block, level)
        block = epoch.block
        now.level, now.power_w, now.slope = level, power_w, slope
        now.draw_j = epoch.duration_s * battery_demand_w(station, power_w, level < grid_level)


@small_kernel
def _split(epochs: Records, trials: Records, start: int, stored_j: float, spills: bool) -> None:
    """Follow the battery under the offer, and cut the run where dry and full stretches meet."""
    end, left_j, splits = epochs[start].run_end, epochs[start].run_left_j, epochs[start].run_splits
    # The offer becomes the top of a dry stretch's bracket, and the bottom of a full one's.
    # Where the surplus may spill at the first, lowest price, a full stretch is settled.
    when_full = NOW if spills else LOW
    side = NOW  # the end of its bracket that the offer becomes for the stretch from `start`
    cut, cut_left_j = start, 0.0  # where that stretch ends so far, and with what energy
    handled_j = stored_j
    for j in range(start, end):
        least_j, most_j = 0.0, epochs[j].room_j
        if j == end - 1 and left_j != _OPEN_END:
            least_j = most_j = left_j
        stored_j += epochs[j].supply_j - trials[j, NOW].draw_j
        handled_j += trials[j, NOW].draw_j
        if least_j - _ROUNDING * handled_j <= stored_j <= most_j + _ROUNDING * handled_j:
            continue
        found = HIGH if stored_j < least_j else when_full
        if found != side and cut > start:
            _narrow(epochs, trials, start, cut, cut_left_j, splits, side)
            start = cut
        stored_j = handled_j = least_j if found == HIGH else most_j
        side = found
        cut, cut_left_j = j + 1, stored_j
    if cut > start:
        _narrow(epochs, trials, start, cut, cut_left_j, splits, side)
    if cut < end:
        _narrow(epochs, trials, cut, end, max(left_j, 0.0), splits, NOW)


@kernel
def _narrow(
    epochs: Records, trials: Records, start: int, end: int, left_j: float, splits: int, side: int
) -> None:
    """Make a stretch a run, with the offer as one end of its bracket, or as both for NOW."""
    run = epochs[start]
    run.run_end = end
    run.run_left_j = left_j
    run.run_splits = splits + 1
    for j in range(start, end):
        if side != HIGH:
            trials[j, LOW] = trials[j, NOW]
        if side != LOW:
            trials[j, HIGH] = trials[j, NOW]


@small_kernel
def _settle(epochs: Records, trials: Records, start: int, stored_j: float) -> float:
    """Recover draws within the bracket, and return what the run leaves in the battery.

    A backward pass finds the reserve that later epochs need. A forward pass spends the rest.
    """
    end, left_j = epochs[start].run_end, epochs[start].run_left_j
    reserve_j = left_j
    for j in range(end - 1, start - 1, -1):
        epochs[j].reserve_j = reserve_j
        reserve_j = max(reserve_j + trials[j, LOW].draw_j - epochs[j].supply_j, 0.0)
    for j in range(start, end):
        epoch, high = epochs[j], trials[j, HIGH]
        stored_j += epoch.supply_j
        epoch.draw_j = min(max(stored_j - epoch.reserve_j, trials[j, LOW].draw_j), high.draw_j)
        epoch.battery_level = high.level
        stored_j -= epoch.draw_j
    return float(left_j)
