"""The points at which an epoch's Lagrangian can be largest, in its time awake and its power.

What the supply asks for a load is piecewise linear. At a given load, what the radio earns is linear
in the time awake. So the best trade lies at a kink of the first, and at an end of the second.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.energy.draws import (
    drain_j,
    draws_of,
    in_use,
    most_draws_w,
    outside_cap_w,
    split_w,
    table,
    weighted_power_w,
)
from eh_cvx.energy.load import waking_load_w
from eh_cvx.model.instance import Instance
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.station import idle_load_w
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Quantities


class Corners(NamedTuple):
    """Each is (corners, epochs). The first is the least load, and `cost` is per second."""

    awake: Floats
    power_w: Floats
    cost: Floats


def corners_of(x: Instance, prices: Multipliers, extra: Quantities, may_send: Any) -> Corners:
    """At the multipliers, and a variant's `extra` prices. A cost is infinite out of reach."""
    above_w, cost = _supply_kinks(x, prices, extra)
    cost[1:, ~may_send] = np.inf
    power_w, awake = np.maximum(above_w, 0.0) * x.amplifier_efficiency, np.ones(cost.shape)
    if x.sleep_power_w is not None:
        waking_w = waking_load_w(x)
        spent_w = above_w + waking_w
        longest = np.minimum(spent_w / waking_w, 1.0) if waking_w else awake
        shortest = spent_w / (waking_w + x.max_transmit_power_w / x.amplifier_efficiency)
        awake, cost = np.vstack((shortest, longest)), np.vstack((cost, cost))
        power_w = np.vstack((shortest * x.max_transmit_power_w, power_w))
    added = extra.transmit_power_w * power_w + extra.awake * awake
    return Corners(awake, power_w, cost + added / x.durations_s)


def _supply_kinks(x: Instance, prices: Multipliers, extra: Quantities) -> tuple[Floats, Floats]:
    """Loads, less P_C, and the least that each costs.

    They are the radio's own (P_S, P_C and the full load), and those with every draw at an end of a
    tranche.
    """
    sources, length, none = table(x), x.durations_s, np.zeros(x.shape[0])
    circuit_w, added = x.circuit_power_w, draws_of(extra)
    kinks_w = [none + tranche.start_w for tranche in in_use(sources.battery)]
    kinks_w += [none + sources.battery[-1].end_w] * (x.max_discharge_w < np.inf)
    choices = ([none, none + s.end_w] if np.any(s.end_w) else [none] for s in sources.outside)
    full_or_idle_w = list(product(*choices))
    by_price = [
        source._replace(cost=prices.q * source.cost + price / length)
        for source, price in zip(sources.outside, added[1:], strict=True)
    ]

    def cost(*draws_w: Floats) -> Floats:
        drained = prices.battery_price * drain_j(x, draws_w[0])
        charged = sum(price * draw_w for price, draw_w in zip(added, draws_w, strict=True))
        weighted_w = weighted_power_w(sources, draws_w)
        return np.asarray(prices.q * weighted_w + (drained + charged) / length)

    amplifier_w = x.max_transmit_power_w / x.amplifier_efficiency
    # The amplifier's load is added last, or P_C would round it.
    own = {-waking_load_w(x): (idle_load_w(x), 0.0), 0.0: (circuit_w, 0.0)}
    own[amplifier_w] = circuit_w, amplifier_w
    costs, reach_w = [], outside_cap_w(sources) + sources.battery[-1].end_w
    for n, (base_w, more_w) in enumerate(own.values()):
        load_w, left_w = base_w + more_w, [base_w - sum(w) + more_w for w in full_or_idle_w]
        least_w = np.maximum(left_w[-1], sources.battery[0].start_w)
        battery_w = np.clip(np.array((*kinks_w, *left_w)), least_w, most_draws_w(x, load_w))
        least = cost(battery_w, *split_w(by_price, load_w - battery_w)).min(axis=0)
        costs.append(np.where(load_w <= reach_w * (1 + 1e-14), least, np.inf) if n else least)
    corners_w = np.array([(kink_w, *rest_w) for kink_w, rest_w in product(kinks_w, full_or_idle_w)])
    battery_w, *outside_w = corners_w.swapaxes(0, 1)
    above_w = battery_w + (sum(outside_w) - circuit_w)
    inside = (above_w > -waking_load_w(x)) & (above_w < amplifier_w)
    return (
        np.vstack((*(none + above for above in own), above_w * inside)),
        np.vstack((*costs, np.where(inside, cost(battery_w, *outside_w), np.inf))),
    )
