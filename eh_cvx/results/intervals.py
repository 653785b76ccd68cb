"""The 95% interval of a mean of skewed draws."""

import math

from scipy.special import stdtrit


def quantile_95(count: int, skew: float) -> float:
    """The half-width in standard errors: Student's t, and the Cornish–Fisher term for the skew.

    That term moves the quantile towards the long tail. Both sides get it.
    """
    t = float(stdtrit(count - 1, 0.975))
    return t + abs(skew) * (2 * t**2 + 1) / (6 * math.sqrt(count))
