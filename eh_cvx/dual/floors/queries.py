"""Where the cutting planes plan next: at Newton's step, or part of the way to the LP's multipliers.

The dual's slopes change mostly in small jumps, as subcarriers change hands. The water-filling's
own derivatives miss those, but a secant across many sees them. So Newton's step takes its
curvature from secants (BFGS). The optimum itself lies on jumps, where only the LP can find it.

No answer and no bound rests on a query. A poor one costs only time.
"""

import math
from typing import NamedTuple

import numpy as np

from eh_cvx.jit import Direct, entry
from eh_cvx.jit.memory import zeros
from eh_cvx.model.values import Floats

PULL = 0.3
"""A query lies this far from the best point towards the LP's, which alone would swing wildly."""

_BOLDER = 1.5
"""That part grows so much if the bound was still falling where the last query lay."""

_SMOOTH = 1e-7
"""Of U. With less than this left to gain, single jumps decide, and Newton's step is of no use."""

_FLATTER = 0.9
"""Wolfe's test. A step that leaves more than this part of the slope was far too short."""

_FAILURES_PER_FLOOR = 2
"""After so many steps that failed, the dual is taken to be nowhere smooth."""

_SWEEPS = 60
"""Of coordinate descent on Newton's quadratic."""


class Point(NamedTuple):
    """The floors' multipliers, and the dual's slopes there: the bits above each floor."""

    prices: Floats
    slopes: Floats


class Guide:
    """Chooses the queries. After a step of Newton's that fails, the LP has a turn."""

    def __init__(self, floors: int) -> None:
        self._curvature, self._may_fail = np.zeros((floors, floors)), _FAILURES_PER_FLOOR * floors
        self._last: Point | None = None
        self.restart()

    def restart(self) -> None:
        """Begin at a new q, which changes the curvature little."""
        self._pull, self._way = PULL, np.zeros(len(self._curvature))
        self.is_newton, self._slope = False, 0.0  # of the last query, and along its way at first

    def query(self, latest: Point, best: Point, asked: Floats, left: float, misses: int) -> Floats:
        """The next multipliers, when the LP has `asked` for its own and so much is `left` to gain.

        It has had no use for the last `misses` of its own queries.
        """
        slope = self._way.dot(latest.slopes)
        failed = self.is_newton and not (latest is best and slope > _FLATTER * self._slope)
        self._may_fail -= failed
        self._pull = min(_BOLDER * self._pull, 1.0) if slope < 0 else max(self._pull / 2, PULL)
        before, self._last, self.is_newton = self._last, latest, False
        if before and left > _SMOOTH and self._may_fail > 0:
            _learn.call(self._curvature, *before, *latest)
            prices = best.prices.copy()
            if not failed and _descend.call(self._curvature, prices, best.slopes.copy()):
                self._way, self.is_newton = prices - best.prices, True
                self._slope = self._way.dot(best.slopes)
                return prices
        self._way = asked - best.prices
        return np.asarray(best.prices + min(self._pull * (1 + misses), 1.0) * self._way)


@Direct
@entry
def _learn(
    curvature: Floats, old_prices: Floats, old_slopes: Floats, prices: Floats, slopes: Floats
) -> None:
    """Correct `curvature`, at first zeros, by the secant between two points."""
    size, seen, squared, expected = len(prices), 0.0, 0.0, 0.0
    step, change = zeros((size,), np.float64), zeros((size,), np.float64)
    for n in range(size):
        step[n], change[n] = prices[n] - old_prices[n], slopes[n] - old_slopes[n]
        seen += step[n] * change[n]
        squared += change[n] * change[n]
    if not seen > 0.0:
        return
    if curvature[0, 0] == 0.0:
        for n in range(size):
            curvature[n, n] = squared / seen
    foreseen = zeros((size,), np.float64)
    for m in range(size):
        for n in range(size):
            foreseen[m] += curvature[m, n] * step[n]
        expected += step[m] * foreseen[m]
    for m in range(size):
        for n in range(size):
            curvature[m, n] += change[m] * change[n] / seen - foreseen[m] * foreseen[n] / expected


@Direct
@entry
def _descend(curvature: Floats, prices: Floats, slopes: Floats) -> bool:
    """Move `prices`, none below zero, to the least of the quadratic, and say whether it has one.

    `slopes` are those at the prices, and move with them.
    """
    for _ in range(_SWEEPS):
        for n in range(len(prices)):
            move = max(-slopes[n] / curvature[n, n], -prices[n])
            if not (curvature[n, n] > 0.0 and math.isfinite(move)):
                return False
            prices[n] += move
            for m in range(len(prices)):
                slopes[m] += move * curvature[n, m]
    return True
