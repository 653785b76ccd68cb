"""One fading block at equal weights: the power for a rate, the rate at a power, the best burst.

`gains` are (streams, rows, users, subcarriers). Rates are in nats a second and hertz. Any law is
served by bisection on the height. Shannon's on one stream has closed forms, which are much faster.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from eh_cvx.model.law import Law, winners
from eh_cvx.model.values import LARGEST, Floats

_ROUNDING = 4 * np.finfo(float).eps
_NO_GAIN = LARGEST**-3

_MOST_STEPS = 80
"""Of Newton's method for the best burst. At worst a step halves the water's depth."""

_HIGHEST_W, _HALVINGS = 1e90, 62

_AT_THE_TOP = 1 - 1e-14
"""Rates that add up to this part of what is asked are enough."""


def power_for_w(law: Law, gains: Floats, nats: Floats) -> Floats:
    """By row, the least power that carries so many nats. It is above LARGEST if none does."""
    if not law.is_shannon(len(gains)):
        low, high = _bracket(law, gains, lambda _, __, found: found >= nats * _AT_THE_TOP)
        power_w = _between(low, high, 1, nats)[0]
        return np.where(high[1] >= nats * _AT_THE_TOP, power_w, 2 * LARGEST) * (nats > 0)
    gains = _strongest_first(gains)
    # With the n strongest subcarriers in use the level follows. The right n gives the lowest.
    logs, counts = np.log(gains / gains[:, :1]), np.arange(1, gains.shape[1] + 1)
    log_level = ((nats[:, None] - logs.cumsum(axis=1)) / counts).min(axis=1, keepdims=True)
    snr = np.expm1(np.clip(log_level + logs, 0.0, np.log(LARGEST)))
    power_w = np.where(gains[:, 0] > _NO_GAIN, (snr / gains).sum(axis=1), 2 * LARGEST)
    return np.asarray(power_w * (nats > 0))


def most_nats(law: Law, gains: Floats, power_w: float) -> Floats:
    """By row, what a power carries."""
    if not law.is_shannon(len(gains)):
        low, high = _bracket(law, gains, lambda _, found_w, __: found_w >= power_w)
        return np.asarray(_between(low, high, 0, power_w)[1])
    inverses_w = 1 / _strongest_first(gains)
    nats = _water_filled(inverses_w, _depth_for_w(inverses_w, power_w))[1]
    return np.asarray(nats * (inverses_w[:, 0] < 1 / _NO_GAIN))


def best_burst(law: Law, gains: Floats, waking_w: float, cap_w: float) -> Floats:
    """Glue pouring, (2, rows): the least of (P + `waking_w`) / nats, and the nats there."""
    if not law.is_shannon(len(gains)):
        low, high = _bracket(
            law, gains, lambda h, p, nats: (h * nats - p >= waking_w) | (p >= cap_w)
        )
        power_w, nats = _between(low, high, 0, cap_w)
        return np.array(((power_w + waking_w) / np.maximum(nats, _NO_GAIN), nats))
    inverses_w = 1 / _strongest_first(gains)
    depth_w = _depth_for_w(inverses_w, cap_w)
    found = np.full((2, len(depth_w)), np.inf)
    for _ in range(_MOST_STEPS):
        power_w, nats = _water_filled(inverses_w, depth_w)
        level_w = (power_w + waking_w) / nats
        if not (is_lower := level_w < found[0] * (1 - _ROUNDING)).any():
            break
        found = np.where(is_lower, (level_w, nats), found)
        depth_w = np.clip(level_w - inverses_w[:, 0], depth_w / 100, depth_w)
    return found


def _bracket(
    law: Law, gains: Floats, is_enough: Callable[[Floats, Floats, Floats], Any]
) -> tuple[Floats, Floats]:
    """The power and the nats just below and at the least height at which they are enough."""
    gains = gains.max(axis=2, keepdims=True) if len(gains) == 1 else gains

    def filled(height_w: Floats) -> Floats:
        nats, part = law.at_height(gains, height_w[:, None, None])
        winner = winners(nats - part, part, 1)
        part, nats = (np.take_along_axis(a, winner, 1).sum(axis=(1, 2)) for a in (part, nats))
        return np.array((height_w * part, nats))

    low_w = law.start / 2 / np.maximum(gains.max(axis=(0, 2, 3)), _NO_GAIN)
    high_w = np.maximum(low_w, _HIGHEST_W)
    for _ in range(_HALVINGS):
        middle_w = np.sqrt(low_w * high_w)
        enough = is_enough(middle_w, *filled(middle_w))
        low_w, high_w = np.where(enough, low_w, middle_w), np.where(enough, middle_w, high_w)
    return filled(low_w), filled(high_w)


def _between(low: Floats, high: Floats, row: int, target: Floats | float) -> Floats:
    """The mix of both ends in time at which the power (row 0) or the nats (1) are nearest it."""
    width = high[row] - low[row]
    part = np.clip(target - low[row], 0.0, np.maximum(width, 0.0)) / np.maximum(width, 1e-300)
    return np.asarray(low + part * (high - low))


def _strongest_first(gains: Floats) -> Floats:
    return np.asarray(np.maximum(np.sort(gains[0].max(axis=1))[:, ::-1], _NO_GAIN))


def _depth_for_w(inverses_w: Floats, power_w: float) -> Floats:
    """How deep a power stands on the lowest of each row's rising 1/Γ."""
    heights_w, counts = inverses_w - inverses_w[:, :1], np.arange(1, inverses_w.shape[1] + 1)
    return np.asarray(((power_w + heights_w.cumsum(axis=1)) / counts).min(axis=1))


def _water_filled(inverses_w: Floats, depth_w: Floats) -> tuple[Floats, Floats]:
    """The power and the nats at that depth."""
    powers_w = np.maximum(depth_w[:, None] - (inverses_w - inverses_w[:, :1]), 0.0)
    return powers_w.sum(axis=1), np.log1p(powers_w / inverses_w).sum(axis=1)
