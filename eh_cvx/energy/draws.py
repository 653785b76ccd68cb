"""The load of C4, and the table of sources as NumPy reads it, for all epochs at once."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from eh_cvx.energy.sources import DRAWS, Sources, Tranche, sources_of
from eh_cvx.model.instance import Instance
from eh_cvx.model.station import idle_load_w
from eh_cvx.model.values import Floats


def waking_load_w(station: Any) -> float:
    """What being awake adds, of an instance or a scenario."""
    return float(station.circuit_power_w - idle_load_w(station))


def load_at_w(station: Any, awake: Any, transmit_w: Any) -> Any:
    """At a time awake and a mean transmit power."""
    circuit_w = idle_load_w(station) + awake * waking_load_w(station)
    return circuit_w + transmit_w / station.amplifier_efficiency


def full_load_w(station: Any) -> float:
    """The load at P_max."""
    amplifier_w = station.max_transmit_power_w / station.amplifier_efficiency
    return float(station.circuit_power_w + amplifier_w)


Powers = Floats | float


def table(instance: Instance) -> Sources:
    """The instance's sources. An entry is by epoch, or one number for all."""
    return sources_of(instance, instance)


def in_use(tranches: Sequence[Tranche]) -> list[Tranche]:
    """Those that are not empty throughout, or else the last."""
    found = [tranche for tranche in tranches if np.count_nonzero(tranche.end_w > tranche.start_w)]
    return found or [tranches[-1]]


def draws_of(holder: Any) -> list[Floats]:
    """The fields DRAWS of an allocation."""
    return [getattr(holder, key) for key in DRAWS]


def portions_w(tranches: Sequence[Tranche], to_w: Powers, from_w: Powers = 0.0) -> list[Floats]:
    """How much of each tranche a draw takes on its way. The outermost two have no end."""
    parts_w = []
    for n, tranche in enumerate(tranches):
        ends_w = [to_w, from_w]
        if n > 0:
            ends_w = [np.maximum(end_w, tranche.start_w) for end_w in ends_w]
        if n < len(tranches) - 1:
            ends_w = [np.minimum(end_w, tranche.end_w) for end_w in ends_w]
        parts_w.append(np.subtract(ends_w[0], ends_w[1]))
    return parts_w


def tranche_at(tranches: Sequence[Tranche], draw_w: Powers) -> Tranche:
    """By epoch, the tranche that the next joule comes from."""
    found = tranches[0]
    for later in tranches[1:]:
        pairs = zip(later, found, strict=True)
        found = Tranche._make(np.where(draw_w >= later.start_w, *pair) for pair in pairs)
    return found


def drain_j(instance: Instance, draw_w: Powers, from_w: Powers = 0.0) -> Floats:
    """What a draw costs the battery: the harvest that it could have stored, then its own energy."""
    tranches = table(instance).battery
    if np.ndim(tranches[1].drain) == 0 and len({tranche.drain for tranche in tranches}) == 1:
        return np.asarray(instance.durations_s * (tranches[0].drain * np.subtract(draw_w, from_w)))
    pairs = zip(tranches, portions_w(tranches, draw_w, from_w), strict=True)
    return np.asarray(instance.durations_s * sum(tranche.drain * part for tranche, part in pairs))


def refused_j(instance: Instance, draw_w: Floats) -> Floats:
    """What a draw leaves of harvest and charger, and the battery cannot take so fast."""
    tranches, total_w = table(instance).battery, 0 * draw_w
    if np.all(tranches[0].drain):
        return total_w
    parts_w = portions_w(tranches, instance.steady_harvest_w, draw_w)
    for tranche, part_w in zip(tranches, parts_w, strict=True):
        total_w = total_w + part_w * (tranche.drain == 0)
    return np.asarray(instance.durations_s * total_w)


def draw_for_w(instance: Instance, drained_j: Floats) -> Floats:
    """The largest draw of which `drain_j` is so much."""
    tranches = table(instance).battery
    starts_j = [drain_j(instance, tranche.start_w) for tranche in tranches]
    by_drain = [
        t._replace(start_w=start_j, end_w=end_j)
        for t, start_j, end_j in zip(tranches, starts_j, [*starts_j[1:], np.inf], strict=True)
    ]
    draw_w = 0 * drained_j
    for tranche, part_j in zip(tranches, portions_w(by_drain, drained_j), strict=True):
        is_free = tranche.drain == 0
        bought_w = part_j / (tranche.drain + is_free) / instance.durations_s
        draw_w = draw_w + np.where(is_free, np.maximum(tranche.end_w, 0.0), bought_w)
    return draw_w


def weighted_power_w(sources: Sources, draws_w: Sequence[Floats]) -> Floats:
    """What the draws cost per second: the terms of U_TP in (16)."""
    parts_w = *portions_w(sources.battery, draws_w[0]), *draws_w[1:]
    pairs = zip((*sources.battery, *sources.outside), parts_w, strict=True)
    return np.asarray(sum(tranche.cost * part for tranche, part in pairs))


def joule_costs(instance: Instance) -> Floats:
    """By epoch, the least that a joule of load costs from the battery, and from each other."""
    battery, outside = table(instance)
    costs = np.empty((len(DRAWS), len(instance.durations_s)))
    costs[0] = np.where(battery[-1].start_w > 0, battery[-2].cost, battery[-1].cost)
    for n, source in enumerate(outside):
        costs[1 + n] = source.cost
    return costs


def lowest_price(instance: Instance) -> float:
    """The least that a joule costs where there is one and it is not free, or else 1."""
    battery, outside = table(instance)
    least = np.inf
    for row in (*battery, *outside):
        is_paid = (row.end_w > row.start_w) & (row.cost > 0)
        least = min(least, np.min(np.where(is_paid, row.cost, np.inf)))
    return float(least) if least < np.inf else 1.0


def outside_cap_w(sources: Sources) -> Floats:
    """The most that the outside sources give together."""
    return np.asarray(reduce(np.add, (source.end_w for source in sources.outside)))


def most_draws_w(instance: Instance, load_w: Powers) -> Floats:
    """The draws that take the most from the battery: all the load, within its limit."""
    return np.asarray(np.minimum(load_w, table(instance).battery[-1].end_w))


def least_draws_w(instance: Instance, load_w: Powers) -> Floats:
    """The draws that leave the most in the battery: the others serve the load, and charge it."""
    sources = table(instance)
    return np.asarray(np.maximum(load_w - outside_cap_w(sources), sources.battery[0].start_w))


def _goes_first(outside: Sequence[Tranche], n: int) -> list[Any]:
    """Whether each source comes before the nth. At equal costs the table's order holds."""
    cost = outside[n].cost
    return [other.cost <= cost if m < n else other.cost < cost for m, other in enumerate(outside)]


def cheaper_w(outside: Sequence[Tranche], n: int) -> Floats:
    """What the outside sources that come before the nth can give."""
    pairs = zip(outside, _goes_first(outside, n), strict=True)
    return np.asarray(sum(other.end_w * first for other, first in pairs))


def split_w(outside: Sequence[Tranche], total_w: Floats) -> list[Floats]:
    """What each outside source gives of a total, cheapest first. The grid covers any excess."""
    shares_w = [
        np.clip(total_w - cheaper_w(outside, n), 0.0, source.end_w)
        if np.count_nonzero(source.end_w)
        else 0 * total_w
        for n, source in enumerate(outside[1:], 1)
    ]
    return [total_w - sum(shares_w), *shares_w]


def with_the_rest(instance: Instance, load_w: Floats, battery_w: Floats) -> list[Floats]:
    """All the draws, when the outside sources serve what the battery leaves of a load."""
    return [battery_w, *split_w(table(instance).outside, load_w - battery_w)]
