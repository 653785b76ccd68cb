"""Clocks that run at the same rate, and differ by an offset that jumps now and then."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eh_cvx.model.values import Floats

LONGEST_FOLD_S = 7200.0
"""A jump of up to this size is a change of the clocks. A longer one is a change of date."""


class Shifts(NamedTuple):
    """The map t ↦ t + by_s[i], where i counts the times in `at_s` that t has reached."""

    by_s: tuple[float, ...]
    at_s: tuple[float, ...] = ()

    def offset(self, times_s: ArrayLike) -> Any:
        """What is added at these times."""
        return np.take(self.by_s, np.searchsorted(self.at_s, times_s, side="right"))

    def __call__(self, times_s: ArrayLike) -> Any:
        """What the other clock shows at these times."""
        return times_s + self.offset(times_s)

    def pieces(self, end_s: float) -> Iterator[tuple[float, float, float]]:
        """The start, the end and the offset of each stretch without a jump, from time zero."""
        edges_s = [0.0, *(at_s for at_s in self.at_s if 0 < at_s < end_s), end_s]
        return ((start, end, float(self.offset(start))) for start, end in pairwise(edges_s))

    def within(self, end_s: float) -> "Shifts":
        """The same map from time zero to an end, without the jumps that do not bear on it."""
        low, high = np.searchsorted(self.at_s, (-LONGEST_FOLD_S, end_s))
        return Shifts(self.by_s[low : high + 1], self.at_s[low:high])

    def then(self, other: "Shifts") -> "Shifts":
        """The map t ↦ other(self(t))."""
        reached_s = np.subtract.outer(other.at_s, np.unique(self.by_s))
        return _tabled(
            np.append(self.at_s, reached_s), lambda t: self.offset(t) + other.offset(self(t))
        )

    def inverse(self, later: bool = False) -> "Shifts":
        """The time at which a reading is shown first, or with `later` last.

        A stretch that is skipped takes the times of the one before it.
        """
        by_s = np.array(self.by_s)
        at_s = np.add(self.at_s, np.minimum(by_s[:-1], by_s[1:]) if later else by_s[:-1])
        return Shifts(tuple((-by_s).tolist()), tuple(np.maximum.accumulate(at_s).tolist()))

    def onto(self, other: "Shifts") -> "Shifts":
        """The map to the time at which `other` shows the same. Repeated hours meet in order."""
        first, second = (self.then(other.inverse(later)) for later in (False, True))
        back_s = -np.diff(self.by_s)
        repeats_until_s = self.at_s + np.where(back_s <= LONGEST_FOLD_S, back_s.clip(0), 0.0)

        def offset(t: Floats) -> Any:
            repeats = t < np.append(-np.inf, repeats_until_s)[np.searchsorted(self.at_s, t)]
            return np.where(repeats, second.offset(t), first.offset(t))

        return _tabled([*first.at_s, *second.at_s, *self.at_s, *repeats_until_s], offset)


def _tabled(cuts_s: ArrayLike, offset: Callable[[Floats], Any]) -> Shifts:
    """The map with this offset, which may jump only at the cuts."""
    at_s = np.unique(cuts_s)
    inside_s = np.concatenate((at_s[:1] - 1, (at_s[1:] + at_s[:-1]) / 2, at_s[-1:] + 1))
    by_s = offset(inside_s if at_s.size else np.zeros(1))
    jumps = np.diff(by_s) != 0
    return Shifts(tuple(by_s[np.append(True, jumps)].tolist()), tuple(at_s[jumps].tolist()))
