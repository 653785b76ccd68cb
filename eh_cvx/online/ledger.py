"""Counting the bits of each stretch, as in (15), and recording the links that each epoch used."""

from typing import NamedTuple

import numpy as np

from eh_cvx.jit import Records, allocating_kernel, kernel, vector_kernel
from eh_cvx.jit.logarithm import log1p
from eh_cvx.jit.memory import zeros
from eh_cvx.model.gains import Indices
from eh_cvx.model.links import LEAST_SHARE
from eh_cvx.model.values import Floats


class Ledger(NamedTuple):
    """Running totals. The entries, which must be able to grow, are held apart."""

    weights: Floats
    user_bits: Floats
    mean: Floats  # the shares and powers of this epoch so far, (2, users, subcarriers)
    in_use: Floats  # (users,), 1 for those who have any
    ends: Indices  # (epochs + 1,): zero, and where each epoch's entries end


@allocating_kernel
def new_ledger(epochs: int, subcarriers: int, weights: Floats) -> Ledger:
    """A ledger at zero."""
    users = len(weights)
    mean, ends = zeros((2, users, subcarriers), np.float64), zeros((epochs + 1,), np.int64)
    return Ledger(weights, zeros((users,), np.float64), mean, zeros((users,), np.float64), ends)


@vector_kernel
def deliver(
    ledger: Ledger, gains: Floats, wanted: Floats, scale: float, part: float, bits_per_nat: float
) -> tuple[float, float]:
    """The plain and weighted bits of a `part` of the epoch, at `scale` times the powers."""
    bits = weighted_bits = 0.0
    for k in range(len(gains)):
        gain, share, power_w = gains[k], wanted[0, k], wanted[1, k]
        if total(share) + total(power_w) == 0.0:  # most users get nothing
            continue
        mean_share, mean_power_w, nats = ledger.mean[0, k], ledger.mean[1, k], 0.0
        for i in range(len(gain)):
            nats += share[i] * log1p(gain[i] * scale * power_w[i] / max(share[i], LEAST_SHARE))
        for i in range(len(gain)):
            mean_share[i] += part * share[i]
            mean_power_w[i] += part * scale * power_w[i]
        ledger.in_use[k] = 1.0
        ledger.user_bits[k] += bits_per_nat * nats
        bits += bits_per_nat * nats
        weighted_bits += ledger.weights[k] * bits_per_nat * nats
    return bits, weighted_bits


@kernel
def close_epoch(ledger: Ledger, j: int, entries: Records) -> None:
    """Move the epoch's mean allocation to the entries, which must have room for every link."""
    count, users = ledger.ends[j], len(ledger.in_use)
    for k in range(users):
        if ledger.in_use[k]:
            share, power_w = ledger.mean[0, k], ledger.mean[1, k]
            for i in range(len(share)):
                held, spent_w, entry = share[i], power_w[i], entries[np.uint64(count)]
                entry.link, entry.share, entry.power_w = i * users + k, held, spent_w
                count += held + spent_w > 0.0
            for i in range(len(share)):
                share[i] = power_w[i] = 0.0
            ledger.in_use[k] = 0.0
    ledger.ends[j + 1] = count


@vector_kernel
def total(values: Floats) -> float:
    """The sum."""
    found = 0.0
    for n in range(len(values)):
        found += values[n]
    return found
