"""A bound on the objective from any multipliers, by weak duality.

The dual function D(q) is at least U − q·U_TP for every feasible allocation. Hence

    U / U_TP ≤ q + max(D(q), 0) / min U_TP,        U ≤ D(0),

and U_TP ≥ −D(1) if the users' own weights are left out. Poor multipliers give a loose bound,
never a wrong one.
"""

import numpy as np

from eh_cvx.check.dual_function import DualFunction, sum_up
from eh_cvx.energy.cheapest import least_weighted_energy_j
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.values import Floats
from eh_cvx.results.added import NO_TANGENT, Tangent

_CLOSE = 1e-9
"""A bound that is this near to q, relative, is not worth tightening."""


def upper_bound(
    instance: Instance,
    multipliers: Multipliers,
    traffic_prices: Floats | None = None,
    added: Tangent | None = NO_TANGENT,
) -> float:
    """The bound at the multipliers. For the objective "energy" it is a lower one.

    `traffic_prices` are those of C11. `added` is None for a variant that has no tangent.
    """
    is_energy = instance.objective == "energy"
    if added is None:
        return -np.inf if is_energy else np.inf
    function = DualFunction(instance, multipliers, traffic_prices, added)
    q, dual = function.prices.q, function(function.prices.water_level_w)
    dual = dual if dual == dual else np.inf
    if is_energy:
        return max(-dual, 0.0) if added.cost_is_nonnegative else -dual
    if instance.objective == "throughput":
        return dual
    if added is not NO_TANGENT:
        return _by_scaling(function)
    least_j = least_weighted_energy_j(instance)
    if wider_keys(instance) and q > 0:  # the same prices also bound the circuit's cost
        silent = -instance.durations_s * function.corner_cost[0]
        least_j = max(least_j, -sum_up(silent, function.stored) / q)
    bound = float(q + max(dual, 0.0) / least_j)
    return min(bound, _by_scaling(function)) if bound > q * (1 + _CLOSE) > 0 else bound


def _by_scaling(function: DualFunction) -> float:
    """If U/t − q·U_TP ≤ 0, then U/U_TP ≤ q·t. That needs no least U_TP: a variant has none that
    is known, and binding floors can put the true one far above ours.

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


def with_best_levels(
    instance: Instance,
    multipliers: Multipliers,
    traffic_prices: Floats | None = None,
    added: Tangent | None = NO_TANGENT,
) -> Multipliers:
    """The same prices with the water levels that make the bound tightest."""
    function = DualFunction(instance, multipliers, traffic_prices, added or NO_TANGENT)
    return function.prices._replace(water_level_w=function.best_levels())
