"""The gains of each fading block, tabulated for water-filling.

Users whose weights are always equal form a group, of which only the strongest can win a
subcarrier. With equal weights there is one group, and nothing is left to compare.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.jit import (
    Record,
    Records,
    allocating_kernel,
    record,
    shared_kernel,
    small_kernel,
    vector_kernel,
)
from eh_cvx.jit.logarithm import log
from eh_cvx.jit.memory import use_huge_pages
from eh_cvx.model.links import LEAST_GAIN
from eh_cvx.model.values import LARGEST, Floats

SPAN = record(
    [
        ("low_floor_w", "f8"),  # the strongest and the weakest subcarrier, as 1/Γ and as ln Γ
        ("high_floor_w", "f8"),
        ("high_log", "f8"),
        ("low_log", "f8"),
        ("ready", "f8"),
        ("floor_sum_w", "f8"),  # over all subcarriers, once ready
        ("log_sum", "f8"),
    ]
)
"""A group's subcarriers in a block, in brief."""


class GainTables(NamedTuple):
    """The strongest user of each group, by (block, group, subcarrier).

    Many groups never contend for a block, so their rows are completed only by `make_ready`.
    """

    floor_w: Floats  # 1/Γ
    log_gain: Floats  # ln Γ, or Γ until ready
    owner: NDArray[np.uint32]
    spans: Records  # (block, group) of SPAN
    contest: Floats  # scratch: the benefit and group of each subcarrier's winner


@allocating_kernel
def new_tables(blocks: int, groups: int, subcarriers: int) -> GainTables:
    """Empty tables, for `tabulate` to fill."""
    # As one array, the allocator keeps the memory for the next solve.
    both = np.empty((2, blocks, groups, subcarriers))
    owner = np.empty((blocks, groups, subcarriers), np.uint32)
    use_huge_pages(both)
    use_huge_pages(owner)
    spans = np.empty((blocks, groups), SPAN)
    return GainTables(both[0], both[1], owner, spans, np.zeros((2, subcarriers)))


@shared_kernel
def tabulate(tables: GainTables, block: int, gains: Floats, group_of: NDArray[np.int64]) -> None:
    """Fill one block of the tables from its gains, (users, subcarriers)."""
    best, owner = tables.log_gain[block], tables.owner[block]
    seen = 0  # groups are numbered in the order of their first users
    for k in range(len(gains)):
        g = group_of[k]
        if g == seen:
            _take_user(gains[k], k, best[g], owner[g])
            seen += 1
        else:
            _keep_stronger(gains[k], k, best[g], owner[g])
    for g in range(len(best)):
        span = tables.spans[block, g]
        strongest, weakest = _extremes(best[g])
        span.low_floor_w, span.high_floor_w, span.ready = 1.0 / strongest, 1.0 / weakest, 0.0
        if len(best) > 1:
            span.high_log, span.low_log = log(strongest), log(weakest)
        else:
            make_ready(tables, block, 0)


@vector_kernel
def _take_user(gains: Floats, user: int, best: Floats, owner: NDArray[np.uint32]) -> None:
    for i in range(len(gains)):
        best[i], owner[i] = max(gains[i], LEAST_GAIN), user


@vector_kernel
def _keep_stronger(gains: Floats, user: int, best: Floats, owner: NDArray[np.uint32]) -> None:
    for i in range(len(gains)):
        so_far, leader = best[i], owner[i]
        owner[i] = np.uint32(user) if gains[i] > so_far else leader
        best[i] = max(gains[i], so_far)


@vector_kernel
def _extremes(gains: Floats) -> tuple[float, float]:
    strongest, weakest = LEAST_GAIN, LARGEST
    for i in range(len(gains)):
        strongest, weakest = max(strongest, gains[i]), min(weakest, gains[i])
    return strongest, weakest


@small_kernel
def make_ready(tables: GainTables, block: int, g: int) -> None:
    """Complete a group's floors and logarithms, the first time that they are needed."""
    span = tables.spans[block, g]
    if not span.ready:
        span.ready = 1.0
        _take_logarithms(tables.log_gain[block, g], tables.floor_w[block, g], span)


@vector_kernel
def _take_logarithms(gains: Floats, floor_w: Floats, span: Record) -> None:
    floor_sum_w = log_sum = 0.0
    for i in range(len(gains)):
        inverse, logarithm = 1.0 / gains[i], log(gains[i])
        floor_w[i], gains[i] = inverse, logarithm
        floor_sum_w += inverse
        log_sum += logarithm
    span.floor_sum_w, span.log_sum = floor_sum_w, log_sum
