"""Conversions between dBm and watts."""

from typing import TypeVar

import numpy as np

from eh_cvx.model.values import Floats

Power = TypeVar("Power", float, Floats)


def dbm_to_w(dbm: Power) -> Power:
    """Watts from dBm: 33 dBm is about 2 W."""
    watts: Power = 10.0 ** ((dbm - 30.0) / 10.0)
    return watts


def w_to_dbm(watts: Power) -> Power:
    """dBm from watts."""
    dbm: Power = 10.0 * np.log10(watts) + 30.0
    return dbm
