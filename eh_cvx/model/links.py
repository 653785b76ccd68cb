"""Shares and powers without their zeros, and work on them that never builds the dense arrays.

A *link* is one user on one subcarrier in one epoch. Almost all links are unused.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.model.gains import BlockGains, Epochs, Indices
from eh_cvx.model.law import Law
from eh_cvx.model.values import Floats

LEAST_SHARE = 1e-200
"""Keeps Γ·p/s finite for power that is wasted on no share."""

START, END, TIME_SHARE, HEIGHTS = range(4)
"""The columns of `Components.table`. There is one height for each user."""

ENTRY = np.dtype((np.record, [("link", "u4"), ("share", "f8"), ("power_w", "f8")]))
"""One of `UsedLinks`. Its `link` is subcarrier × users + user."""

_PART = 500_000
"""The links that are expanded at a time."""


class Held(NamedTuple):
    """Links, each named once, as arrays that broadcast. A `row` is a place in a list of epochs."""

    row: Indices
    subcarrier: Indices
    user: NDArray[Any]
    share: Floats
    power_w: Floats


def _delivers(share: Floats, power_w: Floats) -> NDArray[np.bool_]:
    return (share > LEAST_SHARE) & (power_w > 0)


def held_in(share: Floats, power_w: Floats, rows: Indices) -> Held:
    """The links of dense arrays that deliver bits."""
    used = np.flatnonzero(_delivers(share, power_w))
    slot = used // share.shape[2]
    row = slot // share.shape[1]
    places = rows[row], slot - row * share.shape[1], used - slot * share.shape[2]
    return Held(*places, share.take(used), power_w.take(used))


@dataclass(frozen=True, eq=False)
class Components:
    """An allocation in the closed form (22), as the dual solver finds it.

    A component lasts from epoch START to before END, within one fading block, for a TIME_SHARE of
    each. It gives each subcarrier to one user, who fills it up to its own height.
    """

    gains: BlockGains
    table: Floats  # (components, 3 + users)
    owners: NDArray[np.uint32]  # (components, subcarriers)
    law: Law

    @property
    def shape(self) -> tuple[int, int, int]:
        """(epochs, subcarriers, users)."""
        return self.gains.shape

    def __reduce__(self) -> tuple[Any, ...]:
        return Components, (self.gains, self.table, self.owners, self.law)

    def runs(self) -> Indices:
        """A number for each epoch, which changes wherever the shares or powers may."""
        edges = np.zeros(self.shape[0] + 1, np.int64)
        edges[self.table[:, :TIME_SHARE].astype(np.int64)] = 1
        return np.cumsum(edges[:-1])

    def at(self, epochs: Indices) -> tuple[Floats, Floats]:
        """Shares and powers, as (epochs, subcarriers, users)."""
        (_, subcarriers, users), held = self.shape, self._unmerged(epochs, *self._near(epochs))
        place = (held.row * subcarriers + held.subcarrier) * users + held.user
        shape = len(epochs), subcarriers, users
        share = held.share * (held.power_w > 0)
        return _summed(place, share, shape), _summed(place, held.power_w, shape)

    def held(self, epochs: Indices) -> Iterator[Held]:
        """The same as lists. Only epochs with several components need dense arrays, to add up."""
        component, row = self._near(epochs)
        counts = np.bincount(row, minlength=len(epochs))
        if (sole := (counts[row] == 1) & (self.table[component, TIME_SHARE] > LEAST_SHARE)).any():
            yield self._unmerged(epochs, component[sole], row[sole])
        if (rows := np.flatnonzero(counts > 1)).size:
            yield held_in(*self.at(epochs[rows]), rows)

    def powers_w(self, epochs: Indices) -> Floats:
        """Each epoch's total."""
        held = self._unmerged(epochs, *self._near(epochs))
        return _summed(held.row, held.power_w.sum(axis=1), (len(epochs),))

    def plainly_within(self, epochs: Indices, limits: Floats) -> NDArray[np.bool_]:
        """Whether no power is negative, and no subcarrier's shares can pass its epoch's limit."""
        component, row = self._near(epochs)
        shares = self.table[component, TIME_SHARE]
        return np.bincount(row, np.where(shares >= 0, shares, np.inf), len(epochs)) <= limits

    @cached_property
    def _by_start(self) -> tuple[Indices, Floats, Floats]:
        """The components in the order of their starts, those, and the latest end so far."""
        order = self.table[:, START].argsort(kind="stable")
        return order, self.table[order, START], np.maximum.accumulate(self.table[order, END])

    def _near(self, epochs: Indices) -> tuple[Indices, Indices]:
        """Each pair of a component and one of these epochs in which it lasts."""
        order, starts, ends = self._by_start
        near = order[ends.searchsorted(epochs[0], "right") : starts.searchsorted(epochs[-1] + 1)]
        near = np.sort(near)
        first, last = (epochs.searchsorted(self.table[near, edge]) for edge in (START, END))
        return np.repeat(near, last - first), _ranges(first, last)

    def _unmerged(self, epochs: Indices, component: Indices, row: Indices) -> Held:
        """A row of links for each such pair."""
        owner, subcarrier = self.owners[component].astype(np.int64), np.arange(self.shape[1])
        gains = self.gains.of_links(epochs[row, None], subcarrier, owner)
        height_w = self.table.take(component[:, None] * self.table.shape[1] + HEIGHTS + owner)
        power_w = self.law.filled_w(gains, height_w)
        share = self.table[component, TIME_SHARE, None]
        power_w *= share
        return Held(row[:, None], subcarrier, owner, share, power_w)


class UsedLinks(NamedTuple):
    """Any allocation, as a list of the links in use."""

    shape: tuple[int, int, int]
    ends: Indices  # (epochs + 1,): zero, and where each epoch's entries end
    entries: NDArray[Any]  # of ENTRY

    def runs(self) -> Indices:
        """As for `Components`."""
        return np.arange(self.shape[0])

    def at(self, epochs: Indices) -> tuple[Floats, Floats]:
        """As for `Components`."""
        (used, place), shape = self._placed(epochs), (len(epochs), *self.shape[1:])
        return _summed(place, used["share"], shape), _summed(place, used["power_w"], shape)

    def held(self, epochs: Indices) -> Iterator[Held]:
        """As for `Components`. Only a list that may name a link twice needs dense arrays."""
        used, place = self._placed(epochs)
        if (np.diff(place) > 0).all():
            sends = _delivers(used["share"], used["power_w"])
            links = np.unravel_index(place[sends], (len(epochs), *self.shape[1:]))
            yield Held(links[0], links[1], links[2], used["share"][sends], used["power_w"][sends])
        else:
            yield held_in(*self.at(epochs), np.arange(len(epochs)))

    def powers_w(self, epochs: Indices) -> Floats:
        """As for `Components`."""
        used, place = self._placed(epochs)
        return _summed(place // (self.shape[1] * self.shape[2]), used["power_w"], (len(epochs),))

    def _placed(self, epochs: Indices) -> tuple[NDArray[Any], Indices]:
        """These epochs' entries, and the place of each in the flattened dense arrays."""
        first, last = self.ends[epochs], self.ends[epochs + 1]
        used, row = (
            self.entries[_ranges(first, last)],
            np.repeat(np.arange(len(epochs)), last - first),
        )
        return used, row * self.shape[1] * self.shape[2] + used["link"]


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
