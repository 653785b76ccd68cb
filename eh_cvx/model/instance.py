"""The data of problem (17) of arXiv:1302.4721."""

from dataclasses import dataclass, fields
from os import PathLike
from typing import Any, Literal

import numpy as np

from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.units import show_energy, show_time
from eh_cvx.model.values import Floats, array, frozen, number, same_shape

MAX_GAINS = 100_000_000
"""Epochs × subcarriers × users. Gains, shares and powers then take 2.4 GB."""

AXES = ("epochs", "subcarriers", "users")
ARRAY_AXES = {
    "cnr_per_w": AXES,
    "durations_s": ("epochs",),
    "arrivals_j": ("epochs",),
    "steady_harvest_w": ("epochs",),
    "user_weights": ("users",),
    "user_min_bits": ("users",),
}
_POSITIVE = {
    "durations_s",
    "user_weights",
    "subcarrier_bandwidth_hz",
    "max_transmit_power_w",
    "circuit_power_w",
    "amplifier_efficiency",
    "harvest_cost",
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Instance:
    """A base station, its channels and its energy arrivals, in SI units.

    An instance of one epoch is problem (39). Arrays are copied and made read-only.

    Attributes
    ----------
    durations_s : (epochs,)
        Epoch lengths l_j.
    arrivals_j : (epochs,)
        Energy E_in that arrives as each epoch starts. The first includes the initial charge.
    cnr_per_w : (epochs, subcarriers, users)
        Channel-to-noise ratios Γ, linear.
    user_weights : (users,)
        Priorities α_k.
    subcarrier_bandwidth_hz, max_transmit_power_w, max_grid_power_w, circuit_power_w : float
        W, P_max, P_N and P_C.
    amplifier_efficiency : float
        1/ε, in (0, 1].
    battery_capacity_j : float
        E_max.
    harvest_cost : float
        φ, the cost of a harvested joule in grid joules.
    min_bits : float
        R_min of C5, unweighted bits over the horizon.
    user_min_bits : (users,), optional
        Floors of C10. Zeros when absent.
    steady_harvest_w : (epochs,), optional
        Power that flows in evenly during each epoch, besides `arrivals_j`. Zeros when absent.
    overflow : {"spill", "forbid"}
        Whether energy that does not fit in the battery is lost, or must not occur (C2).
    """

    durations_s: Floats
    arrivals_j: Floats
    cnr_per_w: Floats
    user_weights: Floats
    subcarrier_bandwidth_hz: float
    max_transmit_power_w: float
    max_grid_power_w: float
    circuit_power_w: float
    amplifier_efficiency: float
    battery_capacity_j: float
    harvest_cost: float
    min_bits: float
    user_min_bits: Floats = None  # type: ignore[assignment]
    steady_harvest_w: Floats = None  # type: ignore[assignment]
    overflow: Literal["spill", "forbid"] = "spill"

    def __post_init__(self) -> None:
        values = self.__dict__
        _refuse_decibels(self.cnr_per_w)
        values["cnr_per_w"] = array("cnr_per_w", self.cnr_per_w, AXES)
        check_size(*self.shape)
        sizes = dict(zip(AXES, self.shape, strict=True))
        for key, value in values.items():
            if key in ("cnr_per_w", "overflow"):
                continue
            if key not in ARRAY_AXES:
                values[key] = number(key, value, positive=key in _POSITIVE)
                continue
            shape = (sizes[ARRAY_AXES[key][0]],)
            if value is None and key in ("user_min_bits", "steady_harvest_w"):
                value = np.zeros(shape)
            values[key] = array(key, value, ARRAY_AXES[key], positive=key in _POSITIVE)
            same_shape(key, values[key], shape, f"cnr_per_w, {self.shape} as ({', '.join(AXES)}),")
        check_efficiency(self.amplifier_efficiency)
        if not isinstance(self.overflow, str) or self.overflow not in ("spill", "forbid"):
            raise unknown_name("overflow", self.overflow, ("spill", "forbid"))

    @property
    def shape(self) -> tuple[int, int, int]:
        """(epochs, subcarriers, users)."""
        epochs, subcarriers, users = self.cnr_per_w.shape
        return epochs, subcarriers, users

    @property
    def start_times_s(self) -> Floats:
        """When each epoch starts."""
        return np.concatenate(([0.0], np.cumsum(self.durations_s[:-1])))

    def replace(self, **changes: Any) -> "Instance":
        """A copy with some fields changed, validated again."""
        for key in changes.keys() - set(KEYS):
            raise unknown_name("key", key, KEYS)
        values = {key: getattr(self, key) for key in KEYS}
        for key in ("user_min_bits", "steady_harvest_w"):
            if not values[key].any():
                values[key] = None
        return Instance(**(values | changes))

    def save(self, path: str | PathLike[str]) -> None:
        """Write a ``.json``, ``.npz`` or ``.mat`` file, atomically."""
        from eh_cvx.io.instances import save_instance

        save_instance(self, path)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Instance):
            return NotImplemented
        return all(np.array_equal(getattr(self, key), getattr(other, key)) for key in KEYS)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Copies and arrays sent between processes come back writable.
        self.__dict__.update({k: frozen(v) if k in ARRAY_AXES else v for k, v in state.items()})

    def __repr__(self) -> str:
        epochs, subcarriers, users = self.shape
        harvest = self.arrivals_j.sum() + self.steady_harvest_w @ self.durations_s
        return (
            f"Instance({epochs} epochs, {subcarriers} subcarriers, {users} users, "
            f"{show_time(self.durations_s.sum())}, {show_energy(harvest)} harvested)"
        )


KEYS = tuple(field.name for field in fields(Instance))


def check_size(epochs: float, subcarriers: int, users: int) -> None:
    """Refuse a problem whose arrays would not fit in memory."""
    if epochs * subcarriers * users > MAX_GAINS:
        raise InputError(
            f"cnr_per_w would hold {epochs:,.0f} epochs × {subcarriers:,} subcarriers × {users:,} "
            f"users, above the limit of {MAX_GAINS:,} gains: use a shorter duration_s, a longer "
            "coherence_time_s, a larger arrival_size_j, or fewer subcarriers or users"
        )


def check_efficiency(value: float) -> None:
    """Refuse an amplifier efficiency above 1, which is usually a percentage."""
    if value > 1:
        fix = f"for {value:g}% write {value / 100:g}" if value <= 100 else "write 0.35 for 35%"
        raise InputError(
            f"amplifier_efficiency is {value:g}, but it is a fraction in (0, 1]: {fix}"
        )


def _refuse_decibels(gains: object) -> None:
    if isinstance(gains, np.ndarray) and gains.dtype.kind in "if" and (gains < 0).sum() > 1:
        raise InputError(
            "cnr_per_w has negative values, so it looks like dB: give linear gains, 10 ** (dB / 10)"
        )
