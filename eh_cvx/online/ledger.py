"""Counting the bits of each stretch, as in (15), and recording the links that each epoch used."""

import math
from typing import NamedTuple

import numpy as np

from eh_cvx.jit import Records, allocating_kernel, kernel, late_kernel, small_kernel, vector_kernel
from eh_cvx.jit.law import user_nats
from eh_cvx.jit.memory import zeros
from eh_cvx.model.gains import Indices
from eh_cvx.model.values import Floats

_ROUNDING = 1e-12
"""A queue that is sent but for this part is empty."""

_LANES = 16
"""The subcarriers that are passed over at a time. A user's usually lie side by side."""


class Ledger(NamedTuple):
    """Running totals. The entries, which must be able to grow, are held apart."""

    weights: Floats
    user_bits: Floats
    bits: Floats  # (epochs, users)
    ends: Indices  # (epochs + 1,): zero, and where each epoch's entries end so far
    after: Indices  # (users, subcarriers): the place after each link's latest entry
    in_use: Indices  # (users, 2): the range of subcarriers that holds a user's present links
    queue_bits: Floats  # by user, and infinite where data never runs out
    bit_seconds: Floats  # (1,): the area under the queues


@allocating_kernel
def new_ledger(epochs: int, subcarriers: int, weights: Floats) -> Ledger:
    """A ledger at zero."""
    users, ends = len(weights), zeros((epochs + 1,), np.int64)
    after, in_use = zeros((users, subcarriers), np.int64), zeros((users, 2), np.int64)
    bits, user_bits = zeros((epochs, users), np.float64), zeros((users,), np.float64)
    queue_bits = zeros((users,), np.float64)
    for k in range(users):
        queue_bits[k] = math.inf
    area = zeros((1,), np.float64)
    return Ledger(weights, user_bits, bits, ends, after, in_use, queue_bits, area)


@kernel
def take_links(ledger: Ledger, wanted: Floats) -> float:
    """Note where the shares and powers of a new order lie, and return its total power."""
    total_w = 0.0
    for k in range(len(ledger.in_use)):
        share, power_w = wanted[0, k], wanted[1, k]
        first, last, own_w = 0, len(share), total(power_w)
        if own_w + total(share) == 0.0:  # most users get nothing
            last = 0
        while first + _LANES < last and _is_idle(share, power_w, first):
            first += _LANES
        while first + _LANES < last and _is_idle(share, power_w, last - _LANES):
            last -= _LANES
        ledger.in_use[k, 0], ledger.in_use[k, 1] = first, last
        total_w += own_w
    return total_w


@small_kernel
def _is_idle(share: Floats, power_w: Floats, start: int) -> bool:
    found = False
    for i in range(_LANES):
        found |= share[np.uint64(start + i)] + power_w[np.uint64(start + i)] > 0.0
    return not found


@small_kernel
def has_queues(ledger: Ledger) -> bool:
    """Whether data can run out."""
    return bool(ledger.queue_bits[0] < math.inf)


@late_kernel
def until_empty_s(
    ledger: Ledger, law: Floats, gains: Floats, wanted: Floats, scale: float, bits_per_nat: float
) -> float:
    """How long until the first queue runs empty. `bits_per_nat` is for one second."""
    first_s = math.inf
    for k in range(len(ledger.in_use)):
        used = slice(ledger.in_use[k, 0], ledger.in_use[k, 1])
        rate_bps = bits_per_nat * user_nats(law, gains, k, wanted, used, scale)
        if rate_bps > 0.0:
            first_s = min(first_s, ledger.queue_bits[k] / rate_bps)
    return first_s


@kernel
def deliver(
    ledger: Ledger,
    j: int,
    law: Floats,
    gains: Floats,
    wanted: Floats,
    scale: float,
    bits_per_nat: float,
) -> tuple[float, float]:
    """The plain and weighted bits of a stretch of epoch j, at `scale` times the powers."""
    bits = weighted_bits = 0.0
    for k in range(len(ledger.in_use)):
        if not ledger.in_use[k, 1]:
            continue
        used = slice(ledger.in_use[k, 0], ledger.in_use[k, 1])
        own = bits_per_nat * user_nats(law, gains, k, wanted, used, scale)
        if own >= ledger.queue_bits[k] * (1 - _ROUNDING):
            own = ledger.queue_bits[k]
        ledger.queue_bits[k] -= own
        ledger.user_bits[k] += own
        ledger.bits[j, k] += own
        bits += own
        weighted_bits += ledger.weights[k] * own
    return bits, weighted_bits


@kernel
def enter(
    ledger: Ledger, j: int, entries: Records, wanted: Floats, scale: float, part: float
) -> None:
    """Add a `part` of epoch j to its mean allocation. There must be room for every link."""
    start, end, users = ledger.ends[j], ledger.ends[j + 1], len(ledger.in_use)
    for k in range(users):
        share, power_w, after = wanted[0, k], wanted[1, k], ledger.after[k]
        for i in range(np.uint64(ledger.in_use[k, 0]), np.uint64(ledger.in_use[k, 1])):
            held, spent_w = part * share[i], part * scale * power_w[i]
            if after[i] > start:
                entry = entries[after[i] - 1]
                entry.share += held
                entry.power_w += spent_w
            elif held + spent_w > 0.0:
                entry = entries[np.uint64(end)]
                entry.link, entry.share, entry.power_w = np.int64(i) * users + k, held, spent_w
                end = after[i] = end + 1
    ledger.ends[j + 1] = end


@kernel
def clear(ledger: Ledger, wanted: Floats) -> None:
    """Set the links of the last order to zero."""
    for k in range(len(ledger.in_use)):
        for kind in range(2):
            row = wanted[kind, k, ledger.in_use[k, 0] : ledger.in_use[k, 1]]
            for i in range(len(row)):
                row[i] = 0.0


@vector_kernel
def total(values: Floats) -> float:
    """The sum."""
    found = 0.0
    for n in range(len(values)):
        found += values[n]
    return found
