"""What `seasonal` knows of the weather, and learns of outages and traffic that nobody announced."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from eh_cvx.model.units import HOUR_S
from eh_cvx.model.values import Floats

HOURS = 24
_YEAR_DAYS = 365.25

LIKE_DAYS = 100
"""How many days of the past stand for a day ahead: those nearest in the calendar."""

MEMORY = 0.6
"""The weight of the earlier hours in the state, against 0.4 for the present one."""

_CLASSES, _LEAST_PER_CLASS, _CROWDING = 8, 5, 1.6
"""The classes are smaller towards the dark end, since the rare dark days cost the most."""

_MOST_RESCALING = 3.0
"""A like hour is scaled to the season of the hour ahead, but at dawn by no more than this."""


class Outlook(NamedTuple):
    """By hour ahead and like hour: the harvest, and the state's class before and after it."""

    harvest_w: Floats
    before: NDArray[np.int64]
    after: NDArray[np.int64]
    limits: Floats  # by hour ahead: the states that part the classes
    usual_w: Floats  # by hour ahead

    def part(self, start: int, stop: int) -> "Outlook":
        """Of these hours only."""
        return Outlook._make(field[start:stop] for field in self)


def remembered(values: Floats) -> Floats:
    """Each hour's value, blended with those before it."""
    return np.asarray(lfilter([1 - MEMORY], [1, -MEMORY], values))


def state_of(recent_w: Floats | float, usual_w: Floats | float) -> Floats:
    """The remembered harvest over the remembered usual one."""
    return np.asarray((recent_w + 1e-100) / (usual_w + 1e-100))


def outlook(past_w: Floats, past_days: Floats, days_ahead: Floats) -> Outlook:
    """`past_w` is (days, 24) in order. The days are dates, counted in days."""
    usual_past_w = past_w[_nearest(past_days, past_days)].mean(axis=1).ravel()
    states = state_of(remembered(past_w.ravel()), remembered(usual_past_w))
    like = _nearest(past_days, days_ahead)
    hours = (HOURS * like[:, None] + np.arange(HOURS)[:, None]).reshape(-1, like.shape[1])
    harvest_w = past_w.ravel()[hours]
    usual_w = harvest_w.mean(axis=1)
    rescaling = np.minimum(state_of(usual_w[:, None], usual_past_w[hours]), _MOST_RESCALING)
    classes = min(max(like.shape[1] // _LEAST_PER_CLASS, 1), _CLASSES)
    before, _ = _classify(states[np.maximum(hours - 1, 0)], classes)
    after, limits = _classify(states[hours], classes)
    return Outlook(harvest_w * rescaling, before, after, limits, usual_w)


def _nearest(past_days: Floats, days: Floats) -> NDArray[np.intp]:
    apart = np.abs((days[:, None] - past_days + _YEAR_DAYS / 2) % _YEAR_DAYS - _YEAR_DAYS / 2)
    return np.argsort(apart, axis=1, kind="stable")[:, :LIKE_DAYS]


def _classify(states: Floats, classes: int) -> tuple[NDArray[np.int64], Floats]:
    """Classes by rank in each row, and the least state of each but the first."""
    order, count = np.argsort(states, axis=1, kind="stable"), states.shape[1]
    firsts = np.unique(np.ceil(count * (np.arange(1, classes) / classes) ** _CROWDING).astype(int))
    limits = np.take_along_axis(states, order[:, firsts], axis=1)
    return np.searchsorted(firsts, np.argsort(order, axis=1), side="right"), limits


# What `seasonal` learns of the outages and the traffic that nobody announces.
#
# It knows nothing of either before it has seen them.

_KEPT = 100
"""The latest outages that count."""

_LONGER = 2.0
"""After n outages, the next is the longest with a chance of 1/(n + 1): by this factor."""

_LONGEST_HOURS = 14 * HOURS

_RECENT_DAYS = 7
"""Traffic is expected as in the same hour of these days."""


class Outages:
    """The times at which the supply fell short of the least load, against the plan."""

    def __init__(self) -> None:
        self.count, self.availability = 0, 1.0  # the least of the grid that they left
        self._since_s: float | None = None
        self._hours = deque[float](maxlen=_KEPT)

    @property
    def is_on(self) -> bool:
        """Whether one lasts now."""
        return self._since_s is not None

    def see(self, time_s: float, is_cut: bool, availability: float) -> bool:
        """Take the present. True if that changes much: a record length, or twice as many."""
        if is_cut:
            self._since_s = time_s if self._since_s is None else self._since_s
            self.availability = min(self.availability, availability)
        if is_cut or self._since_s is None:
            return False
        hours, longest = (time_s - self._since_s) / HOUR_S, max(self._hours, default=0.0)
        self._hours.append(hours)
        self.count, self._since_s = self.count + 1, None
        return hours > longest or self.count & (self.count - 1) == 0

    def per_hour(self, time_s: float) -> float:
        """The chance that one begins in an hour."""
        return min(self.count * HOUR_S / max(time_s, HOURS * HOUR_S), 1.0)

    def shortfalls_j(self, drains_j: Floats, levels_j: Floats, time_s: float) -> Floats:
        """By hour and level: what the battery would lack, on average, if one began then.

        `drains_j` is what each hour would take from it. One that lasts now counts as so far.
        """
        so_far = [] if self._since_s is None else [max((time_s - self._since_s) / HOUR_S, 1.0)]
        hours = np.array([*self._hours, *so_far, _LONGER * max([*self._hours, *so_far])])
        lengths, counts = np.unique(
            np.ceil(hours - 1e-9).clip(1, _LONGEST_HOURS), return_counts=True
        )
        totals_j = np.cumsum(np.concatenate(([0.0], drains_j, np.zeros(int(lengths[-1])))))
        count, found = len(drains_j), np.zeros((len(drains_j), len(levels_j)))
        for length, weight in zip(lengths.astype(int), counts / len(hours), strict=True):
            needed_j = totals_j[length : length + count] - totals_j[:count]
            found += weight * np.maximum(needed_j[:, None] - levels_j, 0.0)
        return found


class Traffic:
    """The traffic beyond the plan's, by hour."""

    def __init__(self, hours: int) -> None:
        self._seen_bps = np.zeros(hours)

    def see(self, hour: int, beyond_bps: float) -> None:
        """Take the present."""
        self._seen_bps[hour] = max(self._seen_bps[hour], beyond_bps)

    def ahead_bps(self, first: int, stop: int) -> tuple[Floats, Floats]:
        """The mean and the most for the hours from now on. On the first day all hours are alike."""
        days = min((first + 1) // HOURS, _RECENT_DAYS)
        past = self._seen_bps[first + 1 - days * HOURS if days else 0 : first + 1]
        table = past.reshape(days, HOURS) if days else np.tile(past[:, None], HOURS)
        of_day = (np.arange(stop - first) - 1) % HOURS
        return table.mean(axis=0)[of_day], table.max(axis=0)[of_day]
