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
    kernel,
    record,
    small_kernel,
    vector_kernel,
)
from eh_cvx.jit.logarithm import log
from eh_cvx.model.values import LARGEST, Floats

LEAST_GAIN = 1e-100
"""Stands in for a gain of zero, whose floor only a forced waste of energy can reach."""

SPAN = record(
    [(name, "f8") for name in ("low_floor_w", "high_floor_w", "high_log", "low_log", "ready")]
)
"""A group's strongest and weakest subcarrier in a block, as 1/Γ and ln Γ."""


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
    shape = (blocks, groups, subcarriers)
    return GainTables(
        np.empty(shape),
        np.empty(shape),
        np.empty(shape, np.uint32),
        np.empty((blocks, groups), SPAN),
        np.zeros((2, subcarriers)),
    )


@kernel
def tabulate(tables: GainTables, block: int, gains: Floats, group_of: NDArray[np.int64]) -> None:
    """Fill one block of the tables from its gains, (subcarriers, users)."""
    best, owner = tables.log_gain[block], tables.owner[block]
    if len(best) == 1:
        _strongest_of_all(gains, best[0], owner[0])
    else:
        _strongest_by_group(gains, group_of, best, owner)
    for g in range(len(best)):
        _take_span(best[g], tables.spans[block, g])


@vector_kernel
def _strongest_of_all(gains: Floats, best: Floats, owner: NDArray[np.uint32]) -> None:
    """With one group the search stays in registers, and takes no branch to mispredict."""
    for i in range(len(gains)):
        strongest, user = gains[i, 0], 0
        for k in range(1, gains.shape[1]):
            user = k if gains[i, k] > strongest else user
            strongest = max(strongest, gains[i, k])
        best[i], owner[i] = strongest, user


@small_kernel
def _strongest_by_group(
    gains: Floats, group_of: NDArray[np.int64], best: Floats, owner: NDArray[np.uint32]
) -> None:
    for g in range(len(best)):
        for i in range(len(gains)):
            best[g, i] = -1.0
    for i in range(len(gains)):
        for k in range(len(group_of)):
            own = np.uint64(group_of[k])  # unsigned, to spare a test for a negative index
            if gains[i, k] > best[own, i]:
                best[own, i], owner[own, i] = gains[i, k], k


@vector_kernel
def _take_span(gains: Floats, span: Record) -> None:
    strongest, weakest = LEAST_GAIN, LARGEST
    for i in range(len(gains)):
        strongest, weakest = max(strongest, gains[i]), min(weakest, max(gains[i], LEAST_GAIN))
    span.low_floor_w, span.high_log = 1.0 / strongest, log(strongest)
    span.high_floor_w, span.low_log = 1.0 / weakest, log(weakest)
    span.ready = 0.0


@small_kernel
def make_ready(tables: GainTables, block: int, g: int) -> None:
    """Complete a group's floors and logarithms, the first time that they are needed."""
    if not tables.spans[block, g].ready:
        tables.spans[block, g].ready = 1.0
        _take_logarithms(tables.log_gain[block, g], tables.floor_w[block, g])


@vector_kernel
def _take_logarithms(gains: Floats, floor_w: Floats) -> None:
    for i in range(len(gains)):
        gain = max(gains[i], LEAST_GAIN)
        floor_w[i], gains[i] = 1.0 / gain, log(gain)
