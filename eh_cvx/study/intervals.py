"""95% intervals that allow for skewed draws, and that say when they cannot be trusted.

A run that never touches the grid can be fifty times as efficient as its neighbours. Where such
runs are rare, a sample that lacks them has a low mean and a narrow interval at once.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

_LEAST_GROUPS, _GROUPS_PER_SQUARED_SKEW = 28, 50
"""Cochran's rule for a normal interval is n ≥ 28 + 25·skew². A sample understates the skew of a
heavy tail, so the second number is doubled."""

UNRELIABLE_STRETCH = 3
"""An unreliable interval is taken this many times as wide when it has to decide a claim."""


class Estimate(NamedTuple):
    """A value, the half-width of its 95% interval, and the draws that it has and needs."""

    value: float
    ci95: float
    draws: int
    draws_needed: int

    @property
    def reliable(self) -> bool:
        """Whether there are enough draws for the interval to mean what it says."""
        return self.draws >= self.draws_needed


def estimate(function: Callable[..., float], *samples: pd.Series) -> Estimate:
    """A function of several means, on the placements that all the samples have.

    The samples are indexed by placement. Draws that share one are not independent, so the
    interval rests on the placements' totals, by the delta method.
    """
    parts = [sample.dropna().groupby(level=0).agg(["sum", "count"]) for sample in samples]
    paired = pd.concat(parts, axis=1, join="inner").to_numpy(float)
    totals, counts, groups = paired[:, ::2], paired[:, 1::2], len(paired)
    if not groups:
        return Estimate(math.nan, math.nan, 0, 0)
    means, draws = totals.sum(axis=0) / counts.sum(axis=0), int(counts.sum(axis=0).min())
    with np.errstate(all="ignore"):
        value, steps = function(*means), np.diag(1e-6 * np.where(means == 0, 1.0, means))
        slopes = [
            (function(*(means + step)) - function(*(means - step))) / (2 * step.sum())
            for step in steps
        ]
        influence = ((totals - counts * means) / counts.sum(axis=0)) @ slopes
    spread = float(np.sqrt(np.mean(influence**2)))
    varies = spread * groups > 1e-9 * abs(value)  # beyond the error of the slopes
    skew = abs(float(np.mean((influence / spread) ** 3))) if varies else 0.0
    needed = math.ceil((_LEAST_GROUPS + _GROUPS_PER_SQUARED_SKEW * skew**2) * draws / groups)
    if groups < 2:
        return Estimate(float(value), math.nan, draws, needed)
    # The Cornish–Fisher term moves the t-quantile towards the long tail. Both sides get it.
    t = float(stdtrit(groups - 1, 0.975))
    quantile = t + skew * (2 * t**2 + 1) / (6 * math.sqrt(groups))
    return Estimate(float(value), quantile * spread * groups / math.sqrt(groups - 1), draws, needed)
