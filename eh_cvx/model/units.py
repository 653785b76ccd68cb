"""Conversions between dBm and watts, and the unit in which to show an energy or a time."""

from typing import TypeVar

import numpy as np

from eh_cvx.model.values import Floats

HOUR_S = 3600.0

Power = TypeVar("Power", float, Floats)


def dbm_to_w(dbm: Power) -> Power:
    """Watts from dBm: 33 dBm is about 2 W."""
    watts: Power = 10.0 ** ((dbm - 30.0) / 10.0)
    return watts


def w_to_dbm(watts: Power) -> Power:
    """dBm from watts."""
    dbm: Power = 10.0 * np.log10(watts) + 30.0
    return dbm


def energy_unit(largest_j: float) -> tuple[str, float]:
    """The unit for energies up to `largest_j`, and its joules."""
    return ("kWh", 3.6e6) if largest_j >= 1e6 else ("J", 1.0)


def show_energy(joules: float) -> str:
    """An energy in the unit that suits it."""
    unit, size = energy_unit(joules)
    return f"{joules / size:.6g} {unit}"


def show_time(seconds: float) -> str:
    """A duration in the unit that suits it."""
    return f"{seconds / 86400:.6g} days" if seconds >= 1e6 else f"{seconds:.6g} s"
