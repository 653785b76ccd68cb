"""A cap, a table and streams as the formulation takes them.

They come from the instance's fields, not from the judge's law, which is how a wrong law is caught.
"""

import math
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from eh_cvx.conic.scaling import Units
from eh_cvx.formulation import Gains, Radio
from eh_cvx.model.instance import Instance, gains_at
from eh_cvx.model.values import Floats

_NEVER_REACHED = 490
"""A cap in bit/s/Hz that stands for none."""

_DENOMINATOR = 2**16
"""Exponents are rounded to this. The loss is of the order of the error's square."""


def radio_of(x: Instance, units: Units) -> Radio:
    """Each stream has its power in a unit of its own, which is no more than saturates it."""
    top_snr, lines = math.inf, None
    if x.mcs is not None:
        top_snr, lines = _lines_over(np.array(x.mcs))
    elif x.max_bits_per_hz < _NEVER_REACHED:
        top_snr = math.expm1(x.max_bits_per_hz * math.log(2))
    powers, gains = [], []
    for stream in (each[units.links] for each in gains_at(x)):
        unit_w = np.minimum(units.link_power_w, top_snr / np.maximum(stream, 1e-100))
        powers.append(cp.multiply(unit_w / units.transmit_w, cp.Variable(len(stream), nonneg=True)))
        gains.append(Gains(**units.centred_gains(stream, unit_w)))
    return Radio(powers, gains, top_snr, lines)


def _lines_over(table: Floats) -> tuple[float, Floats]:
    """The top mode's SNR, and the rising lines through two modes that have none above them."""
    snr, nats = np.append(0, 10 ** (table[:, 0] / 10)), np.append(0, table[:, 1] * math.log(2))
    apart = snr - snr[:, None]
    slopes = ((nats - nats[:, None]) / np.where(apart > 0, apart, np.inf)).max(axis=1)
    is_above = (nats[:, None] + slopes[:, None] * apart >= nats * (1 - 1e-9)).all(axis=1)
    lines = np.column_stack((nats - slopes * snr, slopes))[is_above & (slopes > 0)]
    return float(snr[nats == nats.max()].min()), lines


def power_mean_in_squares(mean: Any, bits: Any, omega: Floats, a: float) -> list[Any]:
    """`formulation.power_mean` in second-order cones, for a model that has no exponential ones.

    ECOS stalls on a few exponential cones among many linear rows.
    """

    def product(factors: Any, exponents: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):  # of the rounding
            return cp.geo_mean(cp.hstack(factors), exponents, max_denom=_DENOMINATOR)

    if a == 1:
        return [mean <= product(bits, omega)]
    term = cp.Variable(len(omega))
    if a < 1:
        rules = [t <= product([mean, b], [a, 1 - a]) for t, b in zip(term, bits, strict=True)]
        return [*rules, omega @ term >= mean]
    rules = [mean <= product([t, b], [1 / a, 1 - 1 / a]) for t, b in zip(term, bits, strict=True)]
    return [*rules, omega @ term <= mean]
