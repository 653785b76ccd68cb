"""Conversions between dBm and watts."""

from typing import TypeVar, cast

import numpy as np

from eh_cvx.model.values import Floats

Power = TypeVar("Power", float, Floats)


def dbm_to_w(dbm: Power) -> Power:
    """Watts from dBm: 33 dBm is about 2 W."""
    return 10.0 ** ((dbm - 30.0) / 10.0)


def w_to_dbm(watts: Power) -> Power:
    """dBm from watts."""
    return cast(Power, 10.0 * np.log10(watts) + 30.0)
