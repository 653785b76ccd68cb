"""Deliver fewer bits with the same powers, for a variant that limits them from above.

A model's rates may lie below the links' capacities. A shorter share makes them equal, and it
changes no draw and breaks no constraint of (17).
"""

from dataclasses import replace

import numpy as np

from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation, delivered_bits

_SURPLUS = 1e-7
"""Less than this part of the bits is the solver's tolerance."""


def trimmed(instance: Instance, allocation: Allocation, bits: Floats) -> Allocation | None:
    """The allocation with no more than `bits`, (epochs, users). None if it has no more."""
    delivered = delivered_bits(instance, allocation)
    if np.maximum(delivered - bits, 0.0).sum() <= _SURPLUS * delivered.sum():
        return None
    low, high = np.zeros(bits.shape), np.ones(bits.shape)
    for _ in range(50):
        middle = (low + high) / 2
        shorter = replace(allocation, share=allocation.share * middle[:, None])
        too_many = delivered_bits(instance, shorter) > bits
        low, high = np.where(too_many, low, middle), np.where(too_many, middle, high)
    return replace(allocation, share=allocation.share * low[:, None])
