"""What `seasonal` knows of the weather: for each hour ahead, like hours of the past.

The weather's state is how the last hours' harvest compares with what is usual for them. It
carries through the night unchanged, and needs no model of sun or wind.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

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
