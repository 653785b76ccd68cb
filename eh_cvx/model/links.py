"""Shares and powers without their zeros, and work on them that never builds the dense arrays.

A *link* is one user on one subcarrier in one epoch. Almost all links are unused.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.model.gains import BlockGains, Epochs, Indices
from eh_cvx.model.values import Floats

LEAST_GAIN = 1e-100
"""Stands in for a gain of zero, whose floor only a forced waste of energy can reach."""

START, END, TIME_SHARE, HEIGHTS = range(4)
"""The columns of `Layers.table`. There is one height for each user."""

ENTRY = np.dtype((np.record, [("link", "u4"), ("share", "f8"), ("power_w", "f8")]))
"""One of `UsedLinks`. Its `link` is subcarrier × users + user."""

_PART = 500_000
"""The links that are expanded at a time."""


class Layers(NamedTuple):
    """An allocation in the closed form (22), as the dual solver finds it.

    A layer lasts from epoch START to before END, within one fading block, for a TIME_SHARE of each.
    It gives each subcarrier to one user, who fills it up to its own height.
    """

    gains: BlockGains
    table: Floats  # (layers, 3 + users)
    owners: NDArray[np.uint32]  # (layers, subcarriers)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(epochs, subcarriers, users)."""
        return self.gains.shape

    def runs(self) -> Indices:
        """A number for each epoch, which changes wherever the shares or powers may."""
        edges = np.zeros(self.shape[0] + 1, np.int64)
        edges[self.table[:, :TIME_SHARE].astype(np.int64)] = 1
        return np.cumsum(edges[:-1])

    def at(self, epochs: Indices) -> tuple[Floats, Floats]:
        """Shares and powers, as (epochs, subcarriers, users)."""
        (_, subcarriers, users), table = self.shape, self.table
        near = np.flatnonzero((table[:, START] <= epochs[-1]) & (table[:, END] > epochs[0]))
        first, last = (epochs.searchsorted(table[near, edge]) for edge in (START, END))
        layer, row = np.repeat(near, last - first)[:, None], _ranges(first, last)[:, None]
        owner, subcarrier = self.owners[layer[:, 0]], np.arange(subcarriers)
        gain = self.gains.values[self.gains.block_of[epochs[row]], owner, subcarrier]
        depth_w = np.maximum(table[layer, HEIGHTS + owner] - 1 / np.maximum(gain, LEAST_GAIN), 0.0)
        share = table[layer, TIME_SHARE] * (depth_w > 0)
        place = (row * subcarriers + subcarrier) * users + owner
        shape = len(epochs), subcarriers, users
        return _summed(place, share, shape), _summed(place, share * depth_w, shape)


class UsedLinks(NamedTuple):
    """Any allocation, as a list of the links in use."""

    shape: tuple[int, int, int]
    ends: Indices  # (epochs + 1,): zero, and where each epoch's entries end
    entries: NDArray[Any]  # of ENTRY

    def runs(self) -> Indices:
        """As for `Layers`."""
        return np.arange(self.shape[0])

    def at(self, epochs: Indices) -> tuple[Floats, Floats]:
        """As for `Layers`."""
        first, last = self.ends[epochs], self.ends[epochs + 1]
        used, shape = self.entries[_ranges(first, last)], (len(epochs), *self.shape[1:])
        place = np.repeat(np.arange(len(epochs)), last - first) * shape[1] * shape[2] + used["link"]
        return _summed(place, used["share"], shape), _summed(place, used["power_w"], shape)


def _ranges(first: Indices, last: Indices) -> Indices:
    """All the numbers from each `first` to before its `last`, in a row."""
    counts = last - first
    return np.arange(counts.sum()) + np.repeat(last - np.cumsum(counts), counts)


def _summed(place: NDArray[Any], values: Floats, shape: tuple[int, ...]) -> Floats:
    totals = np.bincount(place.ravel(), values.ravel(), math.prod(shape))
    return totals.astype(float, copy=False).reshape(shape)


def is_small(shape: tuple[int, int, int]) -> bool:
    """Whether the dense arrays are no larger than one part."""
    return shape[0] * shape[1] * shape[2] <= _PART


def run_starts(*keys: NDArray[Any]) -> Indices:
    """The first epoch, and those in which one of the keys differs from the epoch before."""
    changes = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return np.flatnonzero(np.append(True, changes))


def in_parts(epochs: Indices, shape: tuple[int, int, int]) -> Iterator[Indices]:
    """The epochs, a few at a time."""
    step = max(_PART // (shape[1] * shape[2]), 1)
    return (epochs[start : start + step] for start in range(0, len(epochs), step))


def once_per_run(
    function: Callable[[Epochs], Floats], shape: tuple[int, int, int], *keys: NDArray[Any]
) -> Floats:
    """A row of `function` for each epoch. An epoch with the keys of the one before repeats it."""
    if is_small(shape):
        return function(slice(None))
    starts = run_starts(*keys)
    rows = np.concatenate([function(part) for part in in_parts(starts, shape)])
    return np.repeat(rows, np.diff(starts, append=shape[0]), axis=0)
