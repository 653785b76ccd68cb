"""A link's law in NumPy: what it carries at a power, and what it takes at a water height.

Rates are in nats a second and hertz. The first axis of `gains` is a link's streams. See "A real
radio" in docs/derivation.md. The CVXPY model, the closed form and the kernels each state the law
again, to stay independent.
"""

import math
from abc import ABC, abstractmethod
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from eh_cvx.model.mcs import Table
from eh_cvx.model.values import Floats, frozen

LEAST_GAIN = 1e-100
"""Stands in for a gain of zero, whose 1/Γ only a forced waste of energy can reach."""

WASTE_HEIGHT_W = 1 / LEAST_GAIN
"""A saturated link wastes as much power as its height is above this. C2 can force that."""

NO_TOP = 1e150
"""The SNR at which Shannon's rate is taken to saturate. No link reaches it."""

START, SNR, NATS, IS_CURVED = range(4)
"""The columns of `Law.corners`."""


class Law(ABC):
    """f(x), the rate of one stream at the SNR x. It is concave and rises to a top.

    Attributes
    ----------
    corners : (corners, 4)
        Each is reached from the height START/Γ on: at once, or along ln(1 + x) if it IS_CURVED.
    start, top_snr, top_nats : float
        The first corner's START, and the last one's SNR and NATS.
    """

    def __init__(self, corners: Floats) -> None:
        self.corners, self.start = frozen(corners), float(corners[0, START])
        self.top_snr, self.top_nats = float(corners[-1, SNR]), float(corners[-1, NATS])
        self.saturates = self.top_snr < NO_TOP

    @abstractmethod
    def stream_nats(self, snr: Floats) -> Floats:
        """f(x)."""

    @abstractmethod
    def stream_power_w(self, height_w: Floats, inverse_w: Floats | float) -> Floats:
        """(22): what a stream with this 1/Γ takes at a height."""

    @abstractmethod
    def _best_split(self, inverses_w: Floats, power_w: Floats) -> Floats:
        """The most Σ f(Γ_m·P_m) with Σ P_m = P."""

    def is_shannon(self, streams: int) -> bool:
        """Whether links with so many streams are the paper's."""
        return streams == 1 and not self.saturates

    def nats(self, gains: Floats, power_w: Floats) -> Floats:
        """r(P), a link's rate at a power."""
        if len(gains) == 1:
            return self.stream_nats(gains[0] * power_w)
        return self._best_split(1 / np.maximum(gains, LEAST_GAIN), power_w) * gains.any(axis=0)

    def at_height(self, gains: Floats, height_w: Any) -> tuple[Floats, Floats]:
        """A link's rate at a height, and its power as a part of that height."""
        each = []
        for stream in gains:
            snr = self.stream_power_w(reach := height_w * stream, 1.0)
            each.append((self.stream_nats(snr), snr / np.maximum(reach, self.start)))
        nats, filled = (reduce(np.add, parts) for parts in zip(*each, strict=True))
        return nats, filled

    def benefits(self, gains: Floats, weights: Any, levels: Any) -> tuple[Floats, Floats]:
        """(23) in nats and (22), for weights and levels that broadcast over the links."""
        nats, filled = self.at_height(gains, height_w := levels * weights)
        return weights * (nats - filled), height_w * filled

    def filled_w(self, gains: Floats, height_w: Floats) -> Floats:
        """A link's power at a height, with any waste. It rounds as the kernels do."""
        inverses_w = 1 / np.maximum(gains, LEAST_GAIN)
        power_w = reduce(np.add, (self.stream_power_w(height_w, each) for each in inverses_w))
        return power_w + np.maximum(height_w - WASTE_HEIGHT_W, 0.0) if self.saturates else power_w

    def usable_w(self, gains: Floats) -> Floats:
        """The power beyond which a link carries no more."""
        each_w = self.top_snr / np.maximum(gains, LEAST_GAIN)
        return np.asarray(np.where(gains > 0, each_w, 0.0).sum(axis=0))


class Curve(Law):
    """Shannon's ln(1 + x), up to a cap."""

    def __init__(self, max_bits_per_hz: float) -> None:
        nats = max_bits_per_hz * math.log(2)
        snr = math.expm1(nats) if nats < math.log(NO_TOP) else NO_TOP
        super().__init__(np.array([[1.0, snr, min(nats, math.log(NO_TOP)), 1.0]]))

    def stream_nats(self, snr: Floats) -> Floats:
        """f(x)."""
        return np.minimum(np.log1p(snr), self.top_nats) if self.saturates else np.log1p(snr)

    def stream_power_w(self, height_w: Floats, inverse_w: Floats | float) -> Floats:
        """(22), up to the cap."""
        depth_w = np.maximum(height_w - inverse_w, 0.0)
        return np.minimum(depth_w, self.top_snr * inverse_w) if self.saturates else depth_w

    def _best_split(self, inverses_w: Floats, power_w: Floats) -> Floats:
        """Water-filling, from the last height below it at which a stream starts or is full."""
        snr, rises = 0.0 * inverses_w, inverses_w < 0
        for inverse_w in inverses_w:
            ratios = inverse_w / inverses_w
            for top in (0.0, self.top_snr)[: 1 + self.saturates]:
                depths = ratios - 1 + top * ratios
                there = np.clip(depths, 0.0, self.top_snr)
                fits = (there * inverses_w).sum(axis=0) <= power_w
                snr = np.where(fits, np.maximum(snr, there), snr)
                rises = rises | (fits & (depths >= 0))
        rises = rises & (snr < self.top_snr)
        left_w = np.maximum(power_w - (snr * inverses_w).sum(axis=0), 0.0)
        more = rises * left_w / np.maximum(rises.sum(axis=0), 1) / inverses_w
        return np.asarray(self.stream_nats(snr + more).sum(axis=0))


class Modes(Law):
    """A table's concave envelope. Between two corners a stream alternates between their modes."""

    def __init__(self, table: Table) -> None:
        decibels, bits = np.array(table).T
        snr, nats, corners = 10 ** (decibels / 10), bits * math.log(2), [(0.0, 0.0, 0.0, 0.0)]
        while (higher := np.flatnonzero(nats > corners[-1][NATS])).size:
            starts = (snr[higher] - corners[-1][SNR]) / (nats[higher] - corners[-1][NATS])
            start, _, n = min(zip(starts, -nats[higher], higher, strict=True))
            corners.append((max(start, corners[-1][START]), snr[n], nats[n], 0.0))
        super().__init__(np.array(corners[1:]))
        self._starts, self._snr, self._nats, _ = np.array(corners).T

    def stream_nats(self, snr: Floats) -> Floats:
        """f(x)."""
        return np.asarray(np.interp(snr, self._snr, self._nats))

    def stream_power_w(self, height_w: Floats, inverse_w: Floats | float) -> Floats:
        """That of the last corner whose START the height has passed."""
        passed = sum(height_w > start * inverse_w for start in self._starts[1:])
        return np.asarray(self._snr[passed] * inverse_w)

    def _best_split(self, inverses_w: Floats, power_w: Floats) -> Floats:
        """The power goes to the steepest segments of all streams first."""
        heights_w, widths_w = (
            np.concatenate([factor * inverses_w for factor in factors])
            for factors in (self._starts[1:], np.diff(self._snr))
        )
        order = heights_w.argsort(axis=0)
        heights_w, widths_w = (np.take_along_axis(a, order, 0) for a in (heights_w, widths_w))
        before_w = np.concatenate((0 * widths_w[:1], widths_w[:-1].cumsum(axis=0)))
        return np.asarray((np.clip(power_w - before_w, 0.0, widths_w) / heights_w).sum(axis=0))


SHANNON = Curve(math.inf)


def winners(benefits: Floats, powers_w: Floats, axis: int) -> Any:
    """(24), as indices along the users' axis. Of saturated equals, the one with the least power."""
    is_best = benefits == benefits.max(axis, keepdims=True)
    return np.where(is_best, powers_w, np.inf).argmin(axis, keepdims=True)


def law_of(station: Any) -> Law:
    """That of an instance or a scenario."""
    if station.mcs is None and station.max_bits_per_hz == math.inf:
        return SHANNON
    return _law(station.max_bits_per_hz, station.mcs)


@lru_cache(maxsize=64)
def _law(max_bits_per_hz: float, table: Table | None) -> Law:
    return Curve(max_bits_per_hz) if table is None else Modes(table)
