"""The gains of each fading block, tabulated for water-filling.

Users whose weights are always equal form a group, of which only the strongest can win a
subcarrier. With equal weights there is one group, and nothing is left to compare. With several
streams no user is the strongest at every level, so each is a group, with a row for each stream.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.jit import (
    Record,
    Records,
    allocating_kernel,
    kernel,
    late_kernel,
    record,
    shared_kernel,
    small_kernel,
    vector_kernel,
)
from eh_cvx.jit.law import is_shannon
from eh_cvx.jit.logarithm import log, log_sum
from eh_cvx.jit.memory import empty, zeros
from eh_cvx.model.law import IS_CURVED, LEAST_GAIN, START, WASTE_HEIGHT_W
from eh_cvx.model.values import Floats

BENEFIT_ROUNDING = 1e-9
"""A group whose best benefit falls short by this much, per unit of weight, still contends."""

DEEP = 2.0
"""A height this many times every 1/Γ: sums over those then lose no digits."""

SPAN = record(
    [
        ("low_inverse_w", "f8"),  # the strongest and the weakest subcarrier, as 1/Γ and as ln Γ
        ("high_inverse_w", "f8"),
        ("high_log", "f8"),
        ("low_log", "f8"),
        ("start_w", "f8"),  # up to this height it takes no power
        ("deep_w", "f8"),  # above this one its power is one straight line
        ("ready", "f8"),
        ("inverse_sum_w", "f8"),  # over all subcarriers, once ready or for a sole group
        ("log_sum", "f8"),
        ("height_w", "f8"),  # of the last `water_fill`, and what the group then got
        ("power_w", "f8"),
        ("active", "f8"),
        ("nats", "f8"),
    ]
)
"""A group's subcarriers in a block, in brief."""

GROUP = record(
    [
        ("own_weight", "f8"),  # α + ρ + ρ_k
        ("weight", "f8"),  # the same, plus the multiplier of C11 while that is searched
        ("log_weight", "f8"),
        ("bits", "f8"),  # a running total
        # At the last level tried:
        ("contends", "f8"),  # 1 if the group may win a subcarrier, else 0
        ("nats", "f8"),  # per second and hertz
        ("active", "f8"),  # the subcarriers that it fills
        ("nats_low", "f8"),  # at the two ends of a search on the traffic price
        ("nats_high", "f8"),
    ]
)
"""The weight of a group, and what it gets."""


class GainTables(NamedTuple):
    """The strongest user of each group, by (block, row, subcarrier).

    Group g's mth strongest stream is the row m × groups + g.

    Many groups never contend for a block, and a sole group in deep water needs only its span. So
    the rows are completed only by `make_ready`.
    """

    inverse_w: Floats  # 1/Γ
    log_gain: Floats  # ln Γ, or Γ until ready and under a table
    owner: NDArray[np.uint32]
    spans: Records  # (block, group) of SPAN
    contest: Floats  # scratch, by subcarrier
    law: Floats  # its corners
    is_shannon: bool  # and on one stream


@allocating_kernel
def new_tables(blocks: int, groups: int, subcarriers: int, law: Floats, streams: int) -> GainTables:
    """Empty tables, for `tabulate` to fill."""
    # As one array, the allocator keeps the memory for the next solve.
    both = empty((2, blocks, streams * groups, subcarriers), np.float64)
    owner = empty((blocks, groups, subcarriers), np.uint32)
    spans, corners = empty((blocks, streams * groups), SPAN), empty(law.shape, np.float64)
    for n in range(law.size):
        corners.flat[n] = law.flat[n]
    is_plain = is_shannon(law, streams)
    contest = zeros((2 if is_plain else 9, subcarriers), np.float64)
    return GainTables(both[0], both[1], owner, spans, contest, corners, is_plain)


@shared_kernel
def tabulate(tables: GainTables, block: int, gains: Floats, group_of: NDArray[np.int64]) -> None:
    """Fill one block of the tables from its gains, (streams × users, subcarriers)."""
    rows, has_streams = tables.spans.shape[1], len(gains) > len(group_of)
    if has_streams:
        _sort_streams(gains, tables.log_gain[block], tables.owner[block])
    for g in range(rows):
        best, span = tables.log_gain[block, g], tables.spans[block, g]
        if not has_streams:
            _find_strongest(gains, group_of, g, best, tables.owner[block, g], tables.contest[1])
        strongest, weakest = _extremes(best)
        span.low_inverse_w, span.high_inverse_w = 1.0 / strongest, 1.0 / weakest
        span.start_w = min(tables.law[0, START] * span.low_inverse_w, WASTE_HEIGHT_W)
        span.deep_w = DEEP * span.high_inverse_w if tables.is_shannon else math.inf
        span.ready, span.height_w = 0.0, -1.0
        if rows > 1:
            span.high_log, span.low_log = log(strongest), log(weakest)
        else:
            _sum_up(best, span)


@late_kernel
def _sort_streams(gains: Floats, rows: Floats, owner: NDArray[np.uint32]) -> None:
    """Copy the gains to `rows`, with each link's strongest stream first."""
    users, subcarriers = owner.shape
    for row in range(len(gains)):
        for i in range(subcarriers):
            rows[row, i] = max(gains[row, i], LEAST_GAIN)
        for later in range(row, users - 1, -users):
            first, second = rows[later - users], rows[later]
            for i in range(subcarriers):
                one, other = first[i], second[i]
                first[i], second[i] = max(one, other) + 0.0, min(one, other) + 0.0
    for k in range(users):
        for i in range(subcarriers):
            owner[k, i] = k


@kernel
def _find_strongest(
    gains: Floats,
    group_of: NDArray[np.int64],
    g: int,
    best: Floats,
    owner: NDArray[np.uint32],
    leader: Floats,
) -> None:
    """Group g's best gain on each subcarrier, and whose it is. `leader` is scratch."""
    is_first = True
    for k in range(len(gains)):
        row = gains[k]
        if group_of[k] == g and is_first:
            is_first = False
            for i in range(len(row)):
                best[i], leader[i] = max(row[i], LEAST_GAIN), k
        elif group_of[k] == g:
            for i in range(len(row)):
                best[i], leader[i] = challenged(best[i], leader[i], row[i], k)
    for i in range(len(owner)):
        owner[i] = np.int32(leader[i])


@small_kernel
def challenged(best: float, leader: float, value: float, index: int) -> tuple[float, float]:
    """The higher value, and whose it is. No earlier `leader` has a higher `index`.

    Stated as a choice, LLVM would store only what has changed, which takes some of AMD's
    processors ten times as long.
    """
    return max(value, best) + 0.0, max(float(index) if value > best else 0.0, leader)


@vector_kernel
def _extremes(gains: Floats) -> tuple[float, float]:
    """The largest and the least. Positive floats sort as their bits do, and that vectorises."""
    strongest = weakest = np.float64(gains[0]).view(np.int64)
    for i in range(len(gains)):
        bits = np.float64(gains[i]).view(np.int64)
        strongest, weakest = max(strongest, bits), min(weakest, bits)
    return float(np.int64(strongest).view(np.float64)), float(np.int64(weakest).view(np.float64))


@small_kernel
def make_ready(tables: GainTables, block: int, g: int) -> None:
    """Complete a group's 1/Γ and logarithms, the first time that they are needed."""
    span = tables.spans[block, g]
    if not span.ready:
        span.ready = 1.0
        rows, has_logs = tables.spans.shape[1], tables.law[0, IS_CURVED] > 0.0
        _complete(tables.log_gain[block, g], tables.inverse_w[block, g], span, rows, has_logs)


@shared_kernel
def _complete(gains: Floats, inverse_w: Floats, span: Record, rows: int, has_logs: bool) -> None:
    if rows > 1:
        _sum_up(gains, span)
    if has_logs:
        for i in range(len(gains)):
            inverse_w[i], gains[i] = 1.0 / gains[i], log(gains[i])
    else:
        for i in range(len(gains)):
            inverse_w[i] = 1.0 / gains[i]


@vector_kernel
def _sum_up(gains: Floats, span: Record) -> None:
    inverse_sum_w = 0.0
    for i in range(len(gains)):
        inverse_sum_w += 1.0 / gains[i]
    span.inverse_sum_w, span.log_sum = inverse_sum_w, log_sum(gains, 0.0)


@small_kernel
def is_silent(tables: GainTables, groups: Records, block: int, level: float) -> bool:
    """Whether a level leaves every subcarrier without power."""
    for g in range(len(groups)):
        if groups[g].weight * level > tables.spans[block, g].start_w:
            return False
    return True


@small_kernel
def is_deep(span: Record, height: float) -> bool:
    """Whether all of a group's subcarriers are active by a wide margin, under Shannon's rate."""
    return bool(height > span.deep_w)
