"""The limits x ≥ 0 of the barrier method, each with its multiplier z ≥ 0.

At an optimum x·z = 0. The method holds x·z = κ·size instead, and lowers κ. The sum of all x·z is
the duality gap. To first order, a step of x by the part `move` takes z to wanted − z·move, where
wanted = κ·size / x.
"""

from typing import Any

import numpy as np

from eh_cvx.jit import entry
from eh_cvx.model.values import Floats

PRIMAL, SLACK, SIZE, WANTED, MOVE, SLACK_MOVE = range(6)
"""The rows of `Pairs.state`: x, z, and then as above. Both moves are parts of the present value."""


class Pairs:
    """Limits of one kind. Each attribute has the shape of `primal`."""

    def __init__(self, primal: Floats, size: Any) -> None:
        self.state = np.zeros((6, *np.shape(primal)))
        self.primal, self.slack, self.size, self.wanted, self.move, _ = self.state
        self.primal[...], self.size[...] = primal, size
        self._flat, self.gap = self.state.reshape(6, -1), 0.0

    def centre(self, kappa: float) -> None:
        """Start with x·z = κ·size."""
        self.slack[...] = kappa * self.size / self.primal
        self.gap = kappa * float(self.size.sum())

    def aim(self, kappa: float, correction: float) -> None:
        """Set `wanted`. Mehrotra's corrector takes off a part of the last moves' product."""
        _aim(self._flat, kappa, correction)

    def complete(self) -> tuple[float, float]:
        """Once `move` is set: the steepest fall of any x or z, and Σ dx·dz."""
        return _complete(self._flat)

    def advance(self, length: float, margin: float) -> None:
        """Take that part of the step, but leave each x and z the `margin` of itself."""
        self.gap = _advance(self._flat, length, margin)


@entry
def _aim(pairs: Floats, kappa: float, correction: float) -> None:
    for n in range(pairs.shape[1]):
        second_order = pairs[SLACK, n] * pairs[MOVE, n] * pairs[SLACK_MOVE, n]
        pairs[WANTED, n] = kappa * pairs[SIZE, n] / pairs[PRIMAL, n] - correction * second_order


@entry
def _complete(pairs: Floats) -> tuple[float, float]:
    fall, product = 0.0, 0.0
    for n in range(pairs.shape[1]):
        move = pairs[MOVE, n]
        pairs[SLACK_MOVE, n] = slack_move = pairs[WANTED, n] / pairs[SLACK, n] - 1.0 - move
        fall = max(fall, -min(move, slack_move))
        product += pairs[PRIMAL, n] * pairs[SLACK, n] * move * slack_move
    return fall, product


@entry
def _advance(pairs: Floats, length: float, margin: float) -> float:
    gap = 0.0
    for n in range(pairs.shape[1]):
        pairs[PRIMAL, n] *= max(1.0 + length * pairs[MOVE, n], margin)
        pairs[SLACK, n] *= max(1.0 + length * pairs[SLACK_MOVE, n], margin)
        gap += pairs[PRIMAL, n] * pairs[SLACK, n]
    return gap
