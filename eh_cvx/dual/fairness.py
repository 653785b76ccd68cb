"""The bits that fairness asks for at given weights: "Fairness" in docs/derivation.md.

A fair problem is one whose minimum rates move. At the weights λ they are the cheapest *bundle* of
bits with a given U. `results/utility.py` has U and U° in NumPy, for the check.
"""

import math
from typing import NamedTuple

from eh_cvx.jit import late_kernel, small_kernel
from eh_cvx.model.values import Floats

_ROUNDING = 4e-14
"""Of a power mean, which goes through logarithms."""


class Fairness(NamedTuple):
    """The order a, A = Σα, and ω. `shares` lacks users out of reach, whose ω is `unreached`."""

    order: float
    whole: float
    shares: Floats
    unreached: float


@small_kernel
def _power_mean(fair: Fairness, values: Floats, exponent: float) -> float:
    leading = values[0]
    for value in values:
        leading = max(leading, value) if exponent > 0.0 else min(leading, value)
    if leading == 0.0 or exponent == -math.inf:
        return float(leading)
    logs, total, below_one = 0.0, 0.0, -fair.unreached
    for k in range(len(values)):
        log = math.log(values[k] / leading) if values[k] > 0.0 else -math.inf
        logs += fair.shares[k] * log
        total += fair.shares[k] * math.exp(exponent * log)
        below_one += fair.shares[k] * math.expm1(exponent * log)
    if exponent != 0.0:
        logs = (math.log1p(below_one) if below_one > -0.5 else math.log(total)) / exponent
    return float(leading * math.exp(logs))


@late_kernel
def cheapest_bundle(fair: Fairness, weights: Floats, bundle: Floats) -> float:
    """Divide the weights by U°, and fill `bundle` with the bits that cost 1 at them. Returns its U.

    That is 1 but for rounding, which a small order magnifies.
    """
    for k in range(len(weights)):
        bundle[k] = weights[k] / fair.shares[k]
    mean, cost = _power_mean(fair, bundle, 1.0 - 1.0 / fair.order), 0.0
    for k in range(len(weights)):
        weights[k] *= fair.whole / mean * (1.0 + _ROUNDING)
        bundle[k] = 1.0 if fair.order == math.inf else (mean / bundle[k]) ** (1.0 / fair.order)
        cost += weights[k] * bundle[k]
    for k in range(len(weights)):
        bundle[k] /= cost
    return fair.whole * _power_mean(fair, bundle, 1.0 - fair.order)
