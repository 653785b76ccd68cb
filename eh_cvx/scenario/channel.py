"""Path loss, block Rayleigh fading with the LTE delay profiles, and imperfect knowledge."""

from functools import lru_cache
from typing import Any

import numpy as np

from eh_cvx.model.gains import stream_gains
from eh_cvx.model.values import Floats, frozen

DELAY_PROFILES = {  # tap delays in ns, and powers in dB
    "EPA": ((0, 30, 70, 90, 110, 190, 410), (0, -1, -2, -3, -8, -17.2, -20.8)),
    "EVA": (
        (0, 30, 150, 310, 370, 710, 1090, 1730, 2510),
        (0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9),
    ),
    "ETU": ((0, 50, 120, 200, 230, 500, 1600, 2300, 5000), (-1, -1, -1, 0, 0, 0, -3, -5, -7)),
}

_IN_CACHE = 12_000
"""So many numbers are squared at a time. A second whole array would cost more than the products."""

_RESPONSES = 1_000_000
"""So many are drawn at a time, between several antennas."""


def path_loss_db(model: str, distance_m: Floats, carrier_hz: float) -> Floats:
    """The urban models of 3GPP TR 36.814. Only "micro" (non-line-of-sight) uses the carrier."""
    if model == "micro":
        return np.asarray(22.7 + 36.7 * np.log10(distance_m) + 26 * np.log10(carrier_hz / 1e9))
    at_1_km, per_decade = {"macro": (128.1, 37.6), "pico": (140.7, 36.7)}[model]
    return at_1_km + per_decade * np.log10(distance_m / 1000)


def fade(
    rng: np.random.Generator,
    mean_gains: Floats,
    blocks: int,
    subcarriers: int,
    spacing_hz: float,
    profile: str,
) -> Floats:
    """Independent blocks of |H|² around each user's mean, as (blocks, subcarriers, users)."""
    real, imaginary = _steering(subcarriers, spacing_hz, profile)
    taps = rng.standard_normal((blocks, len(real), len(mean_gains))) * np.sqrt(mean_gains)
    taps = taps.swapaxes(1, 2).reshape(-1, len(real))  # by user, as an instance holds its gains
    gains = taps @ real
    for rows in range(0, len(taps), step := max(_IN_CACHE // subcarriers, 1)):
        part, quadrature = gains[rows : rows + step], taps[rows : rows + step] @ imaginary
        part *= part
        quadrature *= quadrature
        part += quadrature
    return frozen(gains).reshape(blocks, -1, subcarriers).swapaxes(1, 2)


def fade_streams(
    rng: np.random.Generator,
    mean_gains: Floats,
    blocks: int,
    subcarriers: int,
    spacing_hz: float,
    profile: str,
    antennas: tuple[int, int],
) -> Floats:
    """As `fade`, with each pair of antennas fading alone. Several streams are a last axis."""
    real, imaginary = _steering(subcarriers, spacing_hz, profile)
    users, steering = len(mean_gains), real + 1j * imaginary
    gains = np.empty((blocks, users, subcarriers, min(antennas)))
    step = max(_RESPONSES // (users * subcarriers * antennas[0] * antennas[1]), 1)
    for first in range(0, blocks, step):
        taps = rng.standard_normal((min(step, blocks - first), users, *antennas, len(real)))
        gains[first : first + step] = stream_gains(np.moveaxis(taps @ steering, -1, 2))
    gains = (gains * mean_gains[:, None, None]).swapaxes(1, 2)
    return gains if min(antennas) > 1 else gains[..., 0]


@lru_cache(maxsize=8)
def _steering(subcarriers: int, spacing_hz: float, profile: str) -> tuple[Floats, Floats]:
    """Matrices that take unit normals, two per tap, to the real and imaginary parts of H."""
    delays_ns, powers_db = map(np.array, DELAY_PROFILES[profile])
    powers = 10 ** (powers_db / 10)
    phase = -2 * np.pi * np.outer(np.arange(subcarriers) * spacing_hz, delays_ns * 1e-9)
    response = np.sqrt(powers / powers.sum() / 2) * np.exp(1j * phase)
    real, imaginary = response.real.T, response.imag.T
    return np.vstack((real, -imaginary)), np.vstack((imaginary, real))


# Imperfect channel knowledge: the gains to plan on, for a chosen probability of outage.
#
# Given an estimate ĥ and an error of variance σ², |h|² is σ²/2 times a noncentral χ² with two
# degrees of freedom. A link that is planned on its δ-quantile fails with probability δ.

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
