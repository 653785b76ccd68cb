"""Counting the bits that shares and powers deliver, as in (15)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.jit import allocating_kernel, vector_kernel
from eh_cvx.jit.logarithm import log1p
from eh_cvx.model.values import Floats

_LEAST_SHARE = 1e-200
"""Keeps Γ·p/s finite for power that is wasted on no share."""


class Tally(NamedTuple):
    """Running totals by link, where a link is a (subcarrier, user) pair in row-major order."""

    bits: Floats
    weights: Floats
    used: NDArray[np.uint32]  # scratch: the links with power, then their shares and Γ·p
    scratch: Floats


@allocating_kernel
def new_tally(subcarriers: int, user_weights: Floats) -> Tally:
    """A tally at zero."""
    links = subcarriers * len(user_weights)
    weights = np.empty(links)
    for i in range(subcarriers):
        for k in range(len(user_weights)):
            weights[i * len(user_weights) + k] = user_weights[k]
    return Tally(np.zeros(links), weights, np.empty(links, np.uint32), np.empty((2, links)))


@vector_kernel
def deliver(
    tally: Tally,
    gains: Floats,
    share: Floats,
    power_w: Floats,
    power_scale: float,
    bits_per_nat: float,
) -> tuple[float, float, float]:
    """Tally s·ln(1 + Γ·p/s) over flat arrays. Returns Σ p, the bits and the weighted bits.

    Most links have no power, so the others are gathered before their logarithms are taken.
    """
    used, shares, values = tally.used, tally.scratch[0], tally.scratch[1]
    count, total_w = np.uint64(0), 0.0
    for n in range(len(power_w)):
        if power_w[n] != 0.0:
            used[count] = n
            shares[count] = share[n]
            values[count] = gains[n] * power_w[n]
            total_w += power_w[n]
            count += np.uint64(1)
    for m in range(count):
        values[m] = (
            bits_per_nat * shares[m] * log1p(power_scale * values[m] / max(shares[m], _LEAST_SHARE))
        )
    bits = weighted_bits = 0.0
    for m in range(count):
        tally.bits[used[m]] += values[m]
        bits += values[m]
        weighted_bits += tally.weights[used[m]] * values[m]
    return total_w, bits, weighted_bits


@allocating_kernel
def bits_by_user(tally: Tally, users: int) -> Floats:
    """The totals, summed over subcarriers."""
    bits = np.zeros(users)
    for i in range(len(tally.bits) // users):
        for k in range(users):
            bits[k] += tally.bits[i * users + k]
    return bits
