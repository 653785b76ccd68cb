"""A link's law in NumPy: what it carries at a power, and what it takes at a water height.

Rates are in nats a second and hertz. The first axis of `gains` is a link's streams. The CVXPY
model, the closed form and the kernels each state the law again, to stay independent.
"""

from functools import reduce
from typing import Any

import numpy as np

from eh_cvx.model.values import Floats

LEAST_GAIN = 1e-100
"""Stands in for a gain of zero, whose 1/Γ only a forced waste of energy can reach."""


class Law:
    """Shannon's ln(1 + x)."""

    start = 1.0
    """The least height·Γ at which a stream takes power."""

    def stream_nats(self, snr: Floats) -> Floats:
        """f(x)."""
        return np.log1p(snr)

    def stream_power_w(self, height_w: Floats, inverse_w: Floats | float) -> Floats:
        """(22): what a stream with this 1/Γ takes at a height."""
        return np.maximum(height_w - inverse_w, 0.0)

    def nats(self, gains: Floats, power_w: Floats) -> Floats:
        """r(P)."""
        return self.stream_nats(gains[0] * power_w)

    def benefits(self, gains: Floats, weights: Any, levels: Any) -> tuple[Floats, Floats]:
        """(23) in nats and (22), for weights and levels that broadcast over the links."""
        height_w, each = levels * weights, []
        for stream in gains:
            snr = self.stream_power_w(reach := height_w * stream, 1.0)
            filled = snr / np.maximum(reach, self.start)
            each.append((self.stream_nats(snr) - filled, filled))
        benefit, filled = (reduce(np.add, parts) for parts in zip(*each, strict=True))
        return weights * benefit, height_w * filled

    def filled_w(self, gains: Floats, height_w: Floats) -> Floats:
        """A link's power at a height, in the same arithmetic as the kernels'."""
        inverses_w = 1 / np.maximum(gains, LEAST_GAIN)
        return reduce(np.add, (self.stream_power_w(height_w, each) for each in inverses_w))


SHANNON = Law()


def law_of(station: Any) -> Law:
    """That of an instance or a scenario."""
    return SHANNON
