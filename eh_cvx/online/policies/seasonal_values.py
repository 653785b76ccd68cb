"""Backward induction over the hour, the battery's level and the weather's class, compiled.

An hour's reward is concave and piecewise linear in the stored energy that it takes, and so is
the value of what is left. The best split of every level is then one merge of their slopes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eh_cvx.jit import entry, kernel, small_kernel
from eh_cvx.jit.instance import Station
from eh_cvx.model.values import Floats

WORTH, COST, DRAW, DRAIN = range(4)
"""The columns of a corner: U − q·U_TP, U_TP, the battery's draw, and what that drains from it.

A value has the first two.
"""

Terms = tuple[float, float]
"""q, and the price of a joule that the least load lacks."""

SECONDS, GRID_COST, GRID_CAP, LEAST_LOAD = range(4)
"""The columns of an hour. The least load is the circuit's, with what the traffic needs."""


@small_kernel
def _rate_at(loads_w: Floats, rates: Floats, load_w: float) -> float:
    m = 0
    while m + 2 < len(loads_w) and loads_w[m + 1] < load_w:
        m += 1
    along = max(load_w - loads_w[m], 0.0) / (loads_w[m + 1] - loads_w[m])
    return float(rates[m] + along * (rates[m + 1] - rates[m]))


@small_kernel
def _grid_load_w(terms: Terms, hour: Floats, loads_w: Floats, rates: Floats) -> float:
    """The load up to which a grid joule is worth its cost."""
    m, price = 0, terms[0] * hour[GRID_COST]
    while m + 1 < len(loads_w):
        if rates[m + 1] - rates[m] <= price * (loads_w[m + 1] - loads_w[m]):
            break
        m += 1
    return float(max(loads_w[m], hour[LEAST_LOAD]))


@kernel
def _list_corners(
    station: Station, terms: Terms, hour: Floats, loads_w: Floats, rates: Floats, corners: Floats
) -> int:
    """The hour's reward against the battery's draw, with the grid topping it up."""
    cap_w, least_w = hour[GRID_CAP], hour[LEAST_LOAD]
    turn_w = _grid_load_w(terms, hour, loads_w, rates)
    draw_w, count = min(max(-station.max_grid_charge_w, least_w - cap_w), 0.0), 0
    while draw_w < math.inf:
        load_w = min(max(turn_w, draw_w), draw_w + cap_w)
        cost_w = station.harvest_cost * max(draw_w, 0.0) + hour[GRID_COST] * (load_w - draw_w)
        worth = _rate_at(loads_w, rates, max(load_w, least_w)) - terms[0] * cost_w
        corners[count, WORTH] = hour[SECONDS] * (worth - terms[1] * max(least_w - load_w, 0.0))
        corners[count, COST], corners[count, DRAW] = hour[SECONDS] * cost_w, draw_w
        count, following_w = count + 1, math.inf
        for kink_w in (0.0, least_w - cap_w, turn_w - cap_w, turn_w):
            following_w = min(following_w, kink_w) if kink_w > draw_w else following_w
        for load_w in loads_w:
            kink_w = load_w if load_w > turn_w else load_w - cap_w
            if kink_w > draw_w and load_w > least_w:
                following_w = min(following_w, kink_w)
        draw_w = following_w
    return count


@small_kernel
def _with_harvest(
    station: Station, corners: Floats, count: int, harvest_w: float, seconds: float, out: Floats
) -> int:
    """The corners with their drains, and one more where the draw passes the harvest."""
    n = 0
    for m in range(count):
        if m > 0 and corners[m - 1, DRAW] < harvest_w < corners[m, DRAW]:
            along = (harvest_w - corners[m - 1, DRAW]) / (corners[m, DRAW] - corners[m - 1, DRAW])
            for column in range(DRAIN):
                last = corners[m - 1, column]
                out[n, column] = last + along * (corners[m, column] - last)
            out[n, DRAIN], n = 0.0, n + 1
        for column in range(DRAIN):
            out[n, column] = corners[m, column]
        net_j = (corners[m, DRAW] - harvest_w) * seconds
        out[n, DRAIN] = max(station.charge_efficiency * net_j, station.discharge_drain * net_j)
        n += 1
    return n


@small_kernel
def _add_best(
    corners: Floats, count: int, levels_j: Floats, later: Floats, starts_j: Floats, sums: Floats
) -> None:
    """For each start, in rising order, add the best WORTH and COST, and the DRAW, to `sums`."""
    m = k = 0
    i, taken_j, top = 0, corners[0, DRAIN], len(levels_j) - 1
    while i < len(starts_j):
        more, up = min(m + 1, count - 1), min(k + 1, top)
        spend_j, keep_j = corners[more, DRAIN] - corners[m, DRAIN], levels_j[up] - levels_j[k]
        gain, kept = corners[more, WORTH] - corners[m, WORTH], later[up, WORTH] - later[k, WORTH]
        if up == k:  # the battery is full, so what is not spent spills
            keep_j = math.inf
        spend = more > m and (gain > 0.0 if up == k else gain * keep_j > kept * spend_j)
        length_j = spend_j if spend else keep_j
        while i < len(starts_j) and starts_j[i] - taken_j <= length_j:
            along = (starts_j[i] - taken_j) / length_j if length_j > 0.0 else 0.0
            for column in (WORTH, COST):
                step = corners[more, column] - corners[m, column]
                step = step if spend else later[up, column] - later[k, column]
                sums[i, column] += corners[m, column] + later[k, column] + along * step
            sums[i, DRAW] += corners[m, DRAW] + spend * along * (
                corners[more, DRAW] - corners[m, DRAW]
            )
            i += 1
        taken_j += length_j
        m, k = m + spend, k + (not spend)


@entry
def induct(
    numbers: tuple[float, ...],
    terms: Terms,
    hours: Floats,
    curve: tuple[Floats, Floats],
    weather: tuple[Floats, NDArray[np.int64], NDArray[np.int64]],
    levels_j: Floats,
    values: Floats,
) -> None:
    """Fill `values`, (hours + 1, classes, levels, 3), from its last layer. The rest is zeros."""
    station, (loads_w, rates), (harvest_w, before, after) = Station(*numbers), curve, weather
    corners, drained = np.empty((len(loads_w) + 6, 4)), np.empty((len(loads_w) + 7, 4))
    starts_j, members = np.empty(len(levels_j)), np.empty(values.shape[1])
    for t in range(len(hours) - 1, -1, -1):
        seconds = hours[t, SECONDS]
        count = _list_corners(station, terms, hours[t], loads_w, rates, corners)
        for i in range(len(levels_j)):
            starts_j[i] = levels_j[i] * math.exp(-station.leakage_per_s * seconds)
        for k in range(len(members)):
            members[k] = 0.0
        for s in range(harvest_w.shape[1]):
            n = _with_harvest(station, corners, count, harvest_w[t, s], seconds, drained)
            later, sums = values[t + 1, after[t, s]], values[t, before[t, s]]
            _add_best(drained, n, levels_j, later, starts_j, sums)
            members[before[t, s]] += 1.0
        for k in range(len(members)):
            for i in range(len(levels_j)):
                values[t, k, i, WORTH] /= members[k]
                values[t, k, i, COST] /= members[k]


@entry
def decide(
    numbers: tuple[float, ...],
    terms: Terms,
    hour: Floats,
    curve: tuple[Floats, Floats],
    present: tuple[float, float],
    levels_j: Floats,
    later: Floats,
) -> tuple[float, float]:
    """The best battery draw and load, at the `present` harvest and battery level."""
    station, (loads_w, rates) = Station(*numbers), curve
    corners, drained = np.empty((len(loads_w) + 6, 4)), np.empty((len(loads_w) + 7, 4))
    count = _list_corners(station, terms, hour, loads_w, rates, corners)
    count = _with_harvest(station, corners, count, present[0], hour[SECONDS], drained)
    best = np.zeros((1, 3))
    _add_best(drained, count, levels_j, later, np.full(1, present[1]), best)
    draw_w, turn_w = best[0, DRAW], _grid_load_w(terms, hour, loads_w, rates)
    return draw_w, min(max(turn_w, draw_w), draw_w + hour[GRID_CAP])
