"""Following the battery when every epoch takes the least that it can."""

from typing import NamedTuple

from eh_cvx.dual.problem import Problem
from eh_cvx.dual.supply.merit import load_at_w
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import late_kernel, small_kernel
from eh_cvx.jit.supply import drain_w, least_draw_w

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
def worst_shortfall(problem: Problem, margin: float) -> Shortfall:
    """When every draw is larger by the part `margin` of what it serves."""
    station, worst = problem.station, Shortfall(0.0, 0.0, 0.0)
    stored_j = doubt_j = first = 0.0
    for j in range(len(problem.epochs)):
        epoch = problem.epochs[j]
        sources, load_w = sources_of(station, epoch), load_at_w(station, epoch, 0.0)
        draw_w = least_draw_w(sources, load_w + margin * epoch.least_w * station.epsilon)
        too_fast_j = epoch.duration_s * (draw_w - sources.battery[-1].end_w)
        if too_fast_j > worst.lack_j:
            worst = Shortfall(too_fast_j, j + 1.0, float(j))
        drained_j = epoch.duration_s * drain_w(sources, 0.0, draw_w)
        stored_j = epoch.carries * stored_j + (epoch.supply_j - drained_j)
        doubt_j = epoch.carries * doubt_j + margin * abs(drained_j)
        if epoch.floor_j + doubt_j - stored_j > worst.lack_j:
            worst = Shortfall(epoch.floor_j + doubt_j - stored_j, first, float(j))
        if stored_j >= epoch.room_j + doubt_j:
            doubt_j, first = 0.0, j + 1.0
        stored_j = min(stored_j, epoch.room_j)
    return worst


@small_kernel
def is_plainly_fed(problem: Problem) -> bool:
    """Whether C4, C11 and C12 can hold beyond doubt. All else is for `energy.advice` to rule on."""
    station = problem.station
    for epoch in problem.epochs:
        if epoch.least_w >= station.full_w - _DOUBT * station.max_transmit_power_w:
            return False
    fits = station.final_energy_j <= station.battery_capacity_j
    return fits and worst_shortfall(problem, _DOUBT).lack_j == 0.0
