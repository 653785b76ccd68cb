"""Following the battery under an offer: where a run is cut, and what a settled one draws."""

from eh_cvx.dual.supply.demand import CHEAP, DEAR, NOW, copy_trial
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import Records, kernel, small_kernel
from eh_cvx.jit.instance import Station

_ROUNDING = 4e-15
"""The error of the battery's level, as a fraction of the energy that has passed through it."""

OPEN_END = -1.0
"""Marks the first run, which may leave any energy that C12 allows."""

TOP_PRICE = 1e120
"""The open end of a bracket."""


@small_kernel
def split(epochs: Records, trials: Records, start: int, stored_j: float, spills: bool) -> None:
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
            copy_trial(trials[j, NOW], trials[j, CHEAP])
        if side != CHEAP:
            copy_trial(trials[j, NOW], trials[j, DEAR])


@small_kernel
def settle(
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
    side = CHEAP if trials[end - 1, CHEAP].price > -TOP_PRICE else DEAR
    for j in range(start, end):
        epoch = epochs[j]
        stored_j = epoch.carries * stored_j + epoch.supply_j
        spare_j = max(stored_j - epoch.reserve_j, trials[j, DEAR].draw_j)
        epoch.draw_j = min(spare_j, trials[j, CHEAP].draw_j)
        epoch.price = trials[j, side].price
        deepest = sources_of(station, epoch).battery[-1]
        epoch.last_cost = q * deepest.cost + epoch.price * deepest.drain
        stored_j -= epoch.draw_j
    return float(left_j)
