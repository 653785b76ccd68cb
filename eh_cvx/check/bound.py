"""A bound on the objective from any multipliers, by weak duality.

The dual function D(q) is at least U − q·U_TP for every feasible allocation. Hence

    U / U_TP ≤ q + max(D(q), 0) / min U_TP,        U − q·U_TP ≤ D(q),

and U_TP ≥ −D(1) if the users' own weights are left out. A fair U is at most that of its `tangent`.
Poor multipliers give a loose bound, never a wrong one.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from eh_cvx.check.dual_function import DualFunction, sum_up
from eh_cvx.energy.cheapest import least_weighted_energy_j
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.queues import has_queues
from eh_cvx.model.values import Floats
from eh_cvx.results.added import NO_VARIANT, Minorant

_CLOSE = 1e-9
"""A bound that is this near to q, relative, is not worth tightening."""

_CUTS = (1e-5, 1e-3, 1e-1, 0.9)
"""The parts of a variant's utility that are taken off in turn, until D is below zero."""


def upper_bound(
    instance: Instance,
    multipliers: Multipliers,
    traffic_prices: Floats | None = None,
    added: Minorant = NO_VARIANT,
) -> float:
    """The bound at the multipliers. For the objective "energy" it is a lower one.

    `traffic_prices` are those of C11, and `added` is a variant's.
    """
    function = DualFunction(instance, multipliers, traffic_prices, added)
    q, dual = function.prices.q, function(function.prices.water_level_w)
    dual = dual if dual == dual else np.inf
    if instance.objective == "energy":
        return -dual if added.cost_may_be_negative else max(-dual, 0.0)
    if instance.objective != "efficiency":
        return dual
    if added.at_weight:
        at_prices = partial(DualFunction, instance, multipliers, traffic_prices)
        return q * _by_chord(dual, added.at_weight, at_prices) if q > 0 else np.inf
    if added is not NO_VARIANT:
        return _by_scaling(function)
    least_j = least_weighted_energy_j(instance)
    if wider_keys(instance) and q > 0:  # the same prices also bound the least load's cost
        silent = -instance.durations_s * function.corners.cost[0]
        least_j = max(least_j, -sum_up(silent, function.stored) / q)
    bound = float(q + max(dual, 0.0) / least_j)
    return min(bound, _by_scaling(function)) if bound > q * (1 + _CLOSE) > 0 else bound


def _by_scaling(function: DualFunction) -> float:
    """If U/t − q·U_TP ≤ 0, then U/U_TP ≤ q·t. That needs no least U_TP: a variant has none that
    is known, and binding minimum rates can put the true one far above ours.

    This finds the least such t, on either side of 1, so that a D that is too low would show.
    """
    levels, q = function.prices.water_level_w, function.prices.q
    holds_at_one = function(levels) <= 0
    near, far, proved = 1e-14, 1e6, q if holds_at_one else np.inf
    for _ in range(24):
        distance = np.sqrt(near * far)
        t = 1 / (1 + distance) if holds_at_one else 1 + distance
        if holds := function(levels, 1 / t) <= 0:
            proved = q * t
        near, far = (distance, far) if holds == holds_at_one else (near, distance)
    return float(proved)


def _by_chord(
    dual: float,
    at_weight: Callable[[float], Minorant],
    at_prices: Callable[[Minorant], DualFunction],
) -> float:
    """The t of `_by_scaling` for a variant's own utility, which D knows only through prices.

    The most of U/t − q·U_TP is convex in 1/t. So it is below zero where a chord of D is.
    """
    if dual <= 0:
        return 1.0
    for cut in _CUTS:
        function = at_prices(at_weight(1 - cut))
        if (lower := function(function.best_levels())) < 0:
            return 1 / (1 - cut * dual / (dual - lower))
    return np.inf


def with_best_levels(
    instance: Instance,
    multipliers: Multipliers,
    traffic_prices: Floats | None = None,
    added: Minorant = NO_VARIANT,
) -> Multipliers:
    """The same prices with the water levels that make the bound tightest."""
    function = DualFunction(instance, multipliers, traffic_prices, added)
    found = function.prices._replace(water_level_w=function.best_levels())
    return found._replace(queue_weights=function.weights()[:, 0]) if has_queues(instance) else found
