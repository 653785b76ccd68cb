"""Backward induction over the hour, the battery's level and the weather's class, compiled.

An hour's reward is concave and piecewise linear in the stored energy that it takes, and so is
the value of what is left. The best split of every level is then one merge of their slopes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eh_cvx.energy.sources import GENERATOR, TRANCHES, Sources, sources_of
from eh_cvx.jit import Record, Records, entry, kernel, record, small_kernel
from eh_cvx.jit.instance import Station
from eh_cvx.jit.supply import (
    CONDITIONS,
    battery_cost_w,
    cheaper_w,
    drain_w,
    least_draw_w,
    outside_cap_w,
    outside_cost_w,
    share_w,
)
from eh_cvx.model.values import Floats

WORTH, COST, DRAW, DRAIN = range(4)
"""The columns of a corner: U − q·U_TP, U_TP, the battery's draw, and what that drains from it.

A value has the first two.
"""

Terms = tuple[float, float]
"""q, and the price of a joule that the least load lacks."""

HOUR = record([("seconds", "f8"), ("least_load_w", "f8"), *CONDITIONS])
"""The least load is the circuit's, with what the traffic needs."""

_KINKS = 2 * TRANCHES + 2
"""The most corners that the supply adds to those of the radio's curve."""


@small_kernel
def _rate_at(loads_w: Floats, rates: Floats, load_w: float) -> float:
    m = 0
    while m + 2 < len(loads_w) and loads_w[m + 1] < load_w:
        m += 1
    along = max(load_w - loads_w[m], 0.0) / (loads_w[m + 1] - loads_w[m])
    return float(rates[m] + along * (rates[m + 1] - rates[m]))


@small_kernel
def _turn_w(price: float, hour: Record, loads_w: Floats, rates: Floats) -> float:
    """The load up to which a joule is worth a price."""
    m = 0
    while m + 1 < len(loads_w):
        if rates[m + 1] - rates[m] <= price * (loads_w[m + 1] - loads_w[m]):
            break
        m += 1
    return float(max(loads_w[m], hour.least_load_w))


@small_kernel
def _topped_up_w(sources: Sources, turns_w: Floats, draw_w: float) -> float:
    """The load when each outside source adds to a draw, up to its turn."""
    load_w = draw_w
    for n, source in enumerate(sources.outside):
        load_w = max(load_w, min(turns_w[n], draw_w + cheaper_w(sources, n) + source.end_w))
    return load_w


@small_kernel
def _next_kink_w(
    sources: Sources, turns_w: Floats, least_w: float, loads_w: Floats, draw_w: float
) -> float:
    """The next draw at which the load or an outside source turns a corner."""
    following_w, lacking_w = math.inf, least_w - outside_cap_w(sources)
    for n, source in enumerate(sources.outside):
        idle_w = turns_w[n] - cheaper_w(sources, n)
        for kink_w in (lacking_w, idle_w - source.end_w, idle_w):
            following_w = min(following_w, kink_w) if kink_w > draw_w else following_w
    for load_w in loads_w:
        kink_w = load_w
        for n, source in enumerate(sources.outside):
            kink_w -= source.end_w if load_w <= turns_w[n] else 0.0
        if kink_w > draw_w and load_w > least_w:
            following_w = min(following_w, kink_w)
    return following_w


@kernel
def _list_corners(
    sources: Sources,
    terms: Terms,
    hour: Record,
    curve: tuple[Floats, Floats],
    turns_w: Floats,
    corners: Floats,
) -> int:
    """The hour's reward against the battery's draw, but for that draw's own cost."""
    (loads_w, rates), least_w = curve, hour.least_load_w
    for n, source in enumerate(sources.outside):
        turns_w[n] = _turn_w(terms[0] * source.cost, hour, loads_w, rates)
    draw_w, count = min(least_draw_w(sources, least_w), 0.0), 0
    while draw_w < math.inf:
        load_w = _topped_up_w(sources, turns_w, draw_w)
        cost_w = outside_cost_w(sources, load_w - draw_w)
        worth = _rate_at(loads_w, rates, max(load_w, least_w)) - terms[0] * cost_w
        corners[count, WORTH] = hour.seconds * (worth - terms[1] * max(least_w - load_w, 0.0))
        corners[count, COST], corners[count, DRAW] = hour.seconds * cost_w, draw_w
        count += 1
        draw_w = _next_kink_w(sources, turns_w, least_w, loads_w, draw_w)
    return count


@small_kernel
def _with_battery(
    station: Station, q: float, hour: Record, corners: Floats, count: int, out: Floats
) -> int:
    """The corners with the draw's cost and drain, and one more where each tranche ends.

    They stop where the last one does.
    """
    sources, n = sources_of(station, hour), 0
    for m in range(count):
        for tranche in sources.battery:
            # The harvest is a corner even without losses, so that just it can be drawn.
            for edge_w in (min(hour.steady_harvest_w, tranche.end_w), tranche.end_w):
                if m > 0 and out[n - 1, DRAW] < edge_w < corners[m, DRAW]:
                    along = (edge_w - corners[m - 1, DRAW]) / (
                        corners[m, DRAW] - corners[m - 1, DRAW]
                    )
                    for column in (WORTH, COST):
                        last = corners[m - 1, column]
                        out[n, column] = last + along * (corners[m, column] - last)
                    out[n, DRAW] = edge_w
                    n += 1
        if corners[m, DRAW] > sources.battery[-1].end_w:
            break
        for column in range(DRAIN):
            out[n, column] = corners[m, column]
        n += 1
    for m in range(n):
        cost_j = hour.seconds * battery_cost_w(sources, out[m, DRAW])
        out[m, WORTH] -= q * cost_j
        out[m, COST] += cost_j
        out[m, DRAIN] = hour.seconds * drain_w(sources, hour.steady_harvest_w, out[m, DRAW])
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
        if more > m and spend_j <= 0.0 <= gain:  # harvest that the battery cannot take
            m = more
            continue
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
    hours: Records,
    curve: tuple[Floats, Floats],
    weather: tuple[Floats, NDArray[np.int64], NDArray[np.int64]],
    levels_j: Floats,
    risks: Floats,
    values: Floats,
) -> None:
    """Fill `values`, (hours + 1, classes, levels, 3), from its last hour. The rest is zeros.

    `risks`, (hours, levels), is what each level is expected to lose by an outage that begins then.
    """
    station, (harvest_w, before, after) = Station(*numbers), weather
    corners = np.empty((len(curve[0]) + _KINKS, 4))
    drained = np.empty_like(corners)
    starts_j, members = np.empty(len(levels_j)), np.empty(values.shape[1])
    turns_w = np.empty(TRANCHES)
    for t in range(len(hours) - 1, -1, -1):
        hour = hours[t]
        count = _list_corners(sources_of(station, hour), terms, hour, curve, turns_w, corners)
        for i in range(len(levels_j)):
            starts_j[i] = levels_j[i] * math.exp(-station.leakage_per_s * hour.seconds)
        for k in range(len(members)):
            members[k] = 0.0
        for s in range(harvest_w.shape[1]):
            hour.steady_harvest_w = harvest_w[t, s]
            n = _with_battery(station, terms[0], hour, corners, count, drained)
            later, sums = values[t + 1, after[t, s]], values[t, before[t, s]]
            _add_best(drained, n, levels_j, later, starts_j, sums)
            members[before[t, s]] += 1.0
        for k in range(len(members)):
            for i in range(len(levels_j)):
                values[t, k, i, WORTH] = values[t, k, i, WORTH] / members[k] - risks[t, i]
                values[t, k, i, COST] /= members[k]


@entry
def decide(
    numbers: tuple[float, ...],
    terms: Terms,
    hours: Records,
    curve: tuple[Floats, Floats],
    battery_j: float,
    levels_j: Floats,
    later: Floats,
) -> tuple[float, float, float]:
    """The best draws of battery and generator, and the load, for the first of the hours."""
    station, hour = Station(*numbers), hours[0]
    sources, turns_w = sources_of(station, hour), np.empty(TRANCHES)
    corners = np.empty((len(curve[0]) + _KINKS, 4))
    drained = np.empty_like(corners)
    count = _list_corners(sources, terms, hour, curve, turns_w, corners)
    count = _with_battery(station, terms[0], hour, corners, count, drained)
    best = np.zeros((1, 3))
    _add_best(drained, count, levels_j, later, np.full(1, battery_j), best)
    load_w = _topped_up_w(sources, turns_w, best[0, DRAW])
    return best[0, DRAW], share_w(sources, GENERATOR, load_w - best[0, DRAW]), load_w
