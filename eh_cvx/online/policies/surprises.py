"""What `seasonal` learns of the outages and the traffic that nobody announces.

It knows nothing of either before it has seen them.
"""

from collections import deque

import numpy as np

from eh_cvx.model.units import HOUR_S
from eh_cvx.model.values import Floats
from eh_cvx.online.policies.weather import HOURS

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
