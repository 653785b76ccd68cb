"""One fading block at equal weights: the power for a rate, the rate at a power, the best burst.

`gains` are (streams, rows, users, subcarriers). Rates are in nats a second and hertz.
"""

import numpy as np

from eh_cvx.model.law import Law
from eh_cvx.model.values import LARGEST, Floats

_ROUNDING = 4 * np.finfo(float).eps
_NO_GAIN = LARGEST**-3

_MOST_STEPS = 80
"""Of Newton's method for the best burst. At worst a step halves the water's depth."""


def power_for_w(law: Law, gains: Floats, nats: Floats) -> Floats:
    """By row, the least power that carries so many nats. It is above LARGEST if none does."""
    gains = _strongest_first(gains)
    # With the n strongest subcarriers in use the level follows. The right n gives the lowest.
    logs, counts = np.log(gains / gains[:, :1]), np.arange(1, gains.shape[1] + 1)
    log_level = ((nats[:, None] - logs.cumsum(axis=1)) / counts).min(axis=1, keepdims=True)
    snr = np.expm1(np.clip(log_level + logs, 0.0, np.log(LARGEST)))
    power_w = np.where(gains[:, 0] > _NO_GAIN, (snr / gains).sum(axis=1), 2 * LARGEST)
    return np.asarray(power_w * (nats > 0))


def most_nats(law: Law, gains: Floats, power_w: float) -> Floats:
    """By row, what a power carries."""
    inverses_w = 1 / _strongest_first(gains)
    nats = _water_filled(inverses_w, _depth_for_w(inverses_w, power_w))[1]
    return np.asarray(nats * (inverses_w[:, 0] < 1 / _NO_GAIN))


def best_burst(law: Law, gains: Floats, waking_w: float, cap_w: float) -> Floats:
    """Glue pouring, (2, rows): the least of (P + `waking_w`) / nats, and the nats there."""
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
