"""U, the bits that an objective counts: "Fairness" in docs/derivation.md.

With the order a of `fairness`, A = Σα and ω = α/A, U is A times the mean of the users' bits with
the weights ω and the exponent 1 − a. At a = 0 that is Σ α_k·B_k, (15) of arXiv:1302.4721. Under
weighted max-min each user's bits are first divided by its `proportions`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eh_cvx.energy.balance import starved_epochs
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.model.queues import has_queues
from eh_cvx.model.station import MAX_MIN, WEIGHTED_MAX_MIN
from eh_cvx.model.values import Floats, frozen, trusted
from eh_cvx.results.queues import has_data

ROUNDED_DOWN = 1 - 4e-14
"""A factor on `polar`, for the rounding of a power mean, which goes through logarithms."""

_NO_PART = 1e-60
"""Just below an order of 1, a user without bits leaves less than this part of U, which is none."""


def order_of(instance: Instance) -> float:
    """a, which is infinite for max-min."""
    return math.inf if isinstance(instance.fairness, str) else float(instance.fairness)


def proportions(instance: Instance) -> Floats:
    """α over its mean under weighted max-min, and else ones."""
    weights = instance.user_weights
    return weights / weights.mean() if instance.fairness == WEIGHTED_MAX_MIN else weights**0


def require_weights_count(instance: Instance) -> None:
    """Refuse weights that the fairness would ignore."""
    if instance.fairness == MAX_MIN and np.ptp(instance.user_weights):
        raise InputError(
            f'fairness="{MAX_MIN}" gives all users the same bits, and would ignore the unequal '
            f'user_weights. For bits in their proportions set fairness="{WEIGHTED_MAX_MIN}". For '
            "equal bits make the weights equal"
        )


def power_mean(values: Floats, weights: Floats, exponent: float) -> float:
    """(Σ ω·x^p)^(1/p) for weights that add up to 1, and its limits at p = 0 and p = −∞."""
    leading = float(values.max() if exponent > 0 else values.min())
    if leading in (0.0, math.inf) or exponent == -math.inf:
        return leading
    with np.errstate(divide="ignore"):
        logs = np.log(values) - math.log(leading)
    if exponent == 0:
        return leading * math.exp(weights @ logs)
    below_one = float(weights @ np.expm1(exponent * logs))  # which keeps its digits near p = 0
    total = math.log1p(below_one) if below_one > -0.5 else np.log(weights @ np.exp(exponent * logs))
    return math.exp(min(math.log(leading) + total / exponent, 700.0))


def utility(instance: Instance, user_bits: Floats) -> float:
    """U, in bits."""
    weights = instance.user_weights
    if not instance.fairness:
        return float(weights @ user_bits)
    whole, counted = float(weights.sum()), np.maximum(user_bits, 0.0) / proportions(instance)
    return whole * power_mean(counted, weights / whole, 1 - order_of(instance))


def polar(instance: Instance, prices: Floats) -> float:
    """U°(λ), the least λ·B with U(B) = 1, rounded downwards. A user out of reach sells no bits."""
    whole, order = float(instance.user_weights.sum()), order_of(instance)
    shares = instance.user_weights / whole
    ratios = np.where(out_of_reach(instance), np.inf, prices * proportions(instance) / shares)
    return power_mean(ratios, shares, 1 - 1 / order) / whole * ROUNDED_DOWN


def tangent(instance: Instance, prices: Floats | None) -> Instance:
    """The instance without fairness whose U is λ·B / U°(λ). It bounds the fair one, for any λ."""
    if not instance.fairness:
        return instance
    weights = instance.user_weights / proportions(
        instance
    )  # which are the λ of the arithmetic mean
    if is_always_zero(instance):
        weights = 0 * weights
    elif prices is not None and (least := polar(instance, prices := np.maximum(prices, 0.0))) > 0:
        weights = prices / least
    fields = {key: value for key, value in vars(instance).items() if key != "_wider"}
    return trusted(Instance, fields | {"fairness": 0.0, "user_weights": frozen(weights)})


def out_of_reach(instance: Instance) -> NDArray[np.bool_]:
    """The users who can get no bits, for want of a gain in any epoch with power and data."""
    known: dict[str, NDArray[np.bool_]] = vars(instance)
    if "_out_of_reach" not in known:
        gains = block_gains(instance)
        may_send = ~starved_epochs(instance)
        is_heard = gains.strongest()[np.unique(gains.block_of[may_send])] > 0
        if has_queues(instance):
            is_heard = ((gains.strongest()[gains.block_of] > 0) & has_data(instance))[may_send]
        known["_out_of_reach"] = np.asarray(~is_heard.any(axis=0))
    return known["_out_of_reach"]


def is_always_zero(instance: Instance) -> bool:
    """Whether users out of reach leave a fair U, or one with queues, at zero whatever is done."""
    if not instance.fairness:
        counts = has_queues(instance) and instance.objective != "energy"
        return counts and bool(out_of_reach(instance).all())
    if not (unreached := out_of_reach(instance)).any():
        return False
    shares = instance.user_weights / instance.user_weights.sum()
    return power_mean(np.where(unreached, 0.0, 1.0), shares, 1 - order_of(instance)) < _NO_PART


def jain_index(user_bits: Floats) -> float:
    """(ΣB)² / (K·ΣB²): 1 if all users get the same, and 1/K if one gets all."""
    if (most := user_bits.max()) <= 0:
        return 1.0
    parts = user_bits / most
    return float(parts.sum() ** 2 / (len(parts) * parts @ parts))
