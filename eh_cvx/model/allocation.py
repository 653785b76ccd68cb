"""The variables of problem (17), and what they deliver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import AXES, Instance
from eh_cvx.model.supply import cheapest_draws_w
from eh_cvx.model.values import Floats, array, same_shape

ALLOCATION_AXES = {
    "share": AXES,
    "power_w": AXES,
    "battery_draw_w": AXES[:1],
    "grid_draw_w": AXES[:1],
}


@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """Subcarrier shares and powers. It may be infeasible: `verify` is the judge of that.

    Attributes
    ----------
    share : (epochs, subcarriers, users)
        The fraction s of the epoch in which the user holds the subcarrier.
    power_w : (epochs, subcarriers, users)
        Radiated power averaged over the epoch, the paper's P-tilde = s·P.
    battery_draw_w, grid_draw_w : (epochs,)
        Power from each source, for amplifier and circuit together. A negative battery draw is
        the grid charging the battery.
    """

    share: Floats
    power_w: Floats
    battery_draw_w: Floats
    grid_draw_w: Floats

    def __post_init__(self) -> None:
        for key, axes in ALLOCATION_AXES.items():
            values = self.__dict__[key] = array(key, getattr(self, key), axes, signed=True)
            same_shape(key, values, self.share.shape[: len(axes)], "share")

    @classmethod
    def from_powers(
        cls,
        instance: Instance,
        share: ArrayLike,
        power_w: ArrayLike,
        *,
        battery_draw_w: ArrayLike | None = None,
        grid_draw_w: ArrayLike | None = None,
    ) -> "Allocation":
        """An allocation whose missing draws are filled in.

        One given draw leaves the rest of the load to the other. With neither, the load is split
        between battery and grid in the cheapest feasible way.
        """

        def fitted(key: str, value: ArrayLike) -> Floats:
            values = array(key, value, ALLOCATION_AXES[key], signed=True)
            same_shape(key, values, instance.shape[: values.ndim], "the instance's cnr_per_w")
            return values

        powers = fitted("power_w", power_w)
        load_w = instance.circuit_power_w + powers.sum(axis=(1, 2)) / instance.amplifier_efficiency
        grid_w = None if grid_draw_w is None else fitted("grid_draw_w", grid_draw_w)
        if battery_draw_w is not None:
            battery_w = fitted("battery_draw_w", battery_draw_w)
        else:
            battery_w = cheapest_draws_w(instance, load_w) if grid_w is None else load_w - grid_w
        grid_w = load_w - battery_w if grid_w is None else grid_w
        return cls(fitted("share", share), powers, battery_w, grid_w)

    @classmethod
    def from_users(
        cls,
        instance: Instance,
        user: ArrayLike,
        power_w: ArrayLike,
        *,
        first_user: int = 0,
        battery_draw_w: ArrayLike | None = None,
        grid_draw_w: ArrayLike | None = None,
    ) -> "Allocation":
        """An allocation from one user and one power per (epoch, subcarrier).

        Users count from `first_user`, 0 or 1. A subcarrier with no power may name any user.
        Missing draws are filled in as by `from_powers`.
        """
        if not np.isscalar(first_user) or first_user not in (0, 1):
            raise InputError(f"first_user is {first_user!r}: give 0 or 1")
        users, powers = (
            array(k, v, AXES[:2], signed=True) for k, v in (("user", user), ("power_w", power_w))
        )
        for key, values in (("user", users), ("power_w", powers)):
            same_shape(key, values, instance.shape[:2], "the instance's cnr_per_w")
        share = users[..., None] - first_user == np.arange(instance.shape[2])
        if (lost := np.argwhere(~share.any(axis=2) & (powers != 0))).size:
            raise InputError(
                f"user{lost[0].tolist()} is {users[tuple(lost[0])]:g}, but users count from "
                f"{first_user:g} to "
                f"{instance.shape[2] - 1 + first_user:g}: correct it, or set first_user = "
                f"{1 - first_user:g}"
            )
        return cls.from_powers(
            instance,
            1.0 * share,
            share * powers[..., None],
            battery_draw_w=battery_draw_w,
            grid_draw_w=grid_draw_w,
        )

    @property
    def transmit_power_w(self) -> Floats:
        """Total radiated power in each epoch."""
        return np.asarray(self.power_w.sum(axis=(1, 2)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Allocation):
            return NotImplemented
        return all(np.array_equal(getattr(self, k), getattr(other, k)) for k in ALLOCATION_AXES)

    def __repr__(self) -> str:
        return "Allocation({} epochs, {} subcarriers, {} users)".format(*self.share.shape)


def delivered_bits(instance: Instance, allocation: Allocation) -> Floats:
    """Unweighted bits by (epoch, user): l·Σ s·W·log2(1 + Γ·P-tilde/s), as in (15)."""
    epochs, _, users = instance.shape
    used = np.nonzero((allocation.share > 1e-200) & (allocation.power_w > 0))
    share = allocation.share[used]
    nats = share * np.log1p(instance.cnr_per_w[used] * allocation.power_w[used] / share)
    totals = np.bincount(used[0] * users + used[2], nats, epochs * users).reshape(epochs, users)
    bits_per_nat = instance.subcarrier_bandwidth_hz / np.log(2)
    return np.asarray(totals * instance.durations_s[:, None] * bits_per_nat)


def weighted_energy_j(instance: Instance, allocation: Allocation) -> float:
    """U_TP of (16)."""
    return float(instance.durations_s @ weighted_power_w(instance, allocation))


def weighted_power_w(instance: Instance, allocation: Allocation) -> Floats:
    """Each epoch's cost per second. Charging the battery is paid for at the grid's price alone."""
    harvest_w = instance.harvest_cost * np.maximum(allocation.battery_draw_w, 0.0)
    return harvest_w + instance.grid_cost * allocation.grid_draw_w
