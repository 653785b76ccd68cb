"""The variables of problem (17), and what they deliver."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eh_cvx.energy.cheapest import cheapest_draws_w
from eh_cvx.energy.draws import draws_of, table, weighted_power_w, with_the_rest
from eh_cvx.energy.sources import DRAWS
from eh_cvx.model.errors import InputError
from eh_cvx.model.gains import Epochs, Indices
from eh_cvx.model.instance import AXES, Instance, block_gains, gains_at
from eh_cvx.model.links import Layers, UsedLinks, in_parts, is_small, once_per_run, run_starts
from eh_cvx.model.values import Floats, array, frozen, on_demand, same_shape, trusted

ALLOCATION_AXES = {"share": AXES, "power_w": AXES} | dict.fromkeys(DRAWS, AXES[:1])


@dataclass(frozen=True, eq=False, repr=False)
class Allocation:
    """Subcarrier shares and powers. It may be infeasible: `verify` is the judge of that.

    The dual solver and the simulator keep only the links in use. They build `share` and `power_w`
    when those are first read.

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
        draws_w = (
            with_the_rest(instance, load_w, battery_w) if grid_w is None else [battery_w, grid_w]
        )
        return cls(fitted("share", share), powers, *draws_w)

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

        def totals_w(epochs: Epochs) -> Floats:
            return np.asarray(links_at(self, epochs)[1].sum(axis=(1, 2)))

        return once_per_run(totals_w, shape_of(self), _runs(self))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Allocation):
            return NotImplemented
        return (
            shape_of(self) == shape_of(other)
            and all(np.array_equal(getattr(self, key), getattr(other, key)) for key in DRAWS)
            and all(
                np.array_equal(links_at(self, epochs), links_at(other, epochs))
                for epochs in in_parts(run_starts(_runs(self), _runs(other)), shape_of(self))
            )
        )

    def __getstate__(self) -> dict[str, Any]:
        built = ("share", "power_w") if compact_links(self) else ()
        return {key: value for key, value in vars(self).items() if key not in built}

    def __repr__(self) -> str:
        return "Allocation({} epochs, {} subcarriers, {} users)".format(*shape_of(self))


def compact_allocation(links: Layers | UsedLinks, draws_w: Floats) -> Allocation:
    """An allocation that the library computed. `draws_w` has a row for each of DRAWS."""
    fields = {"_links": links, **dict(zip(DRAWS, frozen(draws_w), strict=True))}
    return trusted(Allocation, fields)


def snapshot(allocation: Allocation) -> Allocation:
    """A copy, validated again, of what the allocation's fields show now."""
    if "share" in vars(allocation) or (links := compact_links(allocation)) is None:
        return Allocation(*(getattr(allocation, key) for key in ALLOCATION_AXES))
    draws_w = [array(key, getattr(allocation, key), AXES[:1], signed=True) for key in DRAWS]
    return compact_allocation(deepcopy(links), np.array(draws_w))


def compact_links(allocation: Allocation) -> Layers | UsedLinks | None:
    """The shares and powers as the allocation holds them, unless that is as dense arrays."""
    return vars(allocation).get("_links")


def _expand(allocation: Allocation) -> dict[str, Floats]:
    links = vars(allocation)["_links"]
    share, power_w = np.empty(links.shape), np.empty(links.shape)
    for epochs in in_parts(np.arange(len(share)), links.shape):
        part = slice(epochs[0], epochs[-1] + 1)
        share[part], power_w[part] = links.at(epochs)
    vars(allocation).update(share=frozen(share), power_w=frozen(power_w))
    return vars(allocation)


on_demand(Allocation, "share", lambda allocation: _expand(allocation)["share"])
on_demand(Allocation, "power_w", lambda allocation: _expand(allocation)["power_w"])


def shape_of(allocation: Allocation) -> tuple[int, int, int]:
    """(epochs, subcarriers, users)."""
    epochs, subcarriers, users = (compact_links(allocation) or allocation.share).shape
    return epochs, subcarriers, users


def links_at(allocation: Allocation, epochs: Epochs) -> tuple[Floats, Floats]:
    """`share[epochs]` and `power_w[epochs]`. Only a slice builds the whole arrays."""
    links = compact_links(allocation)
    if links is None or isinstance(epochs, slice):
        return allocation.share[epochs], allocation.power_w[epochs]
    return links.at(epochs)


def link_parts(allocation: Allocation) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Epochs with their shares and powers, a few at a time. Repeats may be left out."""
    if is_small(shape := shape_of(allocation)):
        yield np.arange(shape[0]), allocation.share, allocation.power_w
        return
    for epochs in in_parts(run_starts(_runs(allocation)), shape):
        yield epochs, *links_at(allocation, epochs)


def _runs(allocation: Allocation) -> Indices:
    links = compact_links(allocation)
    return links.runs() if links else np.arange(len(allocation.share))


def delivered_bits(instance: Instance, allocation: Allocation) -> Floats:
    """Unweighted bits by (epoch, user): l·Σ s·W·log2(1 + Γ·P-tilde/s), as in (15)."""

    def nats_by_user(epochs: Epochs) -> Floats:
        share, power_w = links_at(allocation, epochs)
        count, subcarriers, users = share.shape
        used = np.flatnonzero((share > 1e-200) & (power_w > 0))
        held, gains = share.take(used), gains_at(instance, epochs).take(used)
        nats = held * np.log1p(gains * power_w.take(used) / held)
        place = used // (subcarriers * users) * users + used % users
        return np.bincount(place, nats, count * users).reshape(count, users).astype(float)

    runs = _runs(allocation), block_gains(instance).block_of
    nats = once_per_run(nats_by_user, instance.shape, *runs)
    bits_per_nat = instance.subcarrier_bandwidth_hz / np.log(2)
    return np.asarray(nats * instance.durations_s[:, None] * bits_per_nat)


def weighted_energy_j(instance: Instance, allocation: Allocation) -> float:
    """U_TP of (16)."""
    return float(instance.durations_s @ weighted_power_w(table(instance), draws_of(allocation)))
