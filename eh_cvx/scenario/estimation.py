"""Imperfect channel knowledge: the gains to plan on, for a chosen probability of outage.

Given an estimate ĥ and an error of variance σ², |h|² is σ²/2 times a noncentral χ² with two
degrees of freedom. A link that is planned on its δ-quantile fails with probability δ.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from eh_cvx.model.values import Floats

_TABLE_END, _TABLE_POINTS = 40.0, 801
"""Of |ĥ| in standard deviations of the error. Beyond the table the error is all but Gaussian."""


def planning_gains(estimates: Floats, error_variance: Floats, outage: float) -> Floats:
    """The δ-quantile of |h|², given |ĥ|² and σ² in the same unit."""
    deviation = np.sqrt(error_variance / 2)
    amplitude = np.sqrt(estimates) / deviation
    # The quantile's distance from |ĥ| tends to a constant, plus 1/(2|ĥ|).
    beyond = 1 / (2 * np.maximum(amplitude, _TABLE_END)) - 1 / (2 * _TABLE_END)
    distance = _distances(outage)(np.minimum(amplitude, _TABLE_END)) + beyond
    return np.asarray((deviation * (amplitude + distance)) ** 2)


@lru_cache(maxsize=16)
def _distances(outage: float) -> Any:
    from scipy.interpolate import CubicSpline
    from scipy.special import chndtrix

    amplitudes = np.linspace(0.0, _TABLE_END, _TABLE_POINTS)
    return CubicSpline(amplitudes, np.sqrt(chndtrix(outage, 2, amplitudes**2)) - amplitudes)
