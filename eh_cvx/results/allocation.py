"""The variables of problem (17), and what they deliver."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eh_cvx.energy.cheapest import cheapest_draws_w
from eh_cvx.energy.draws import draws_of, load_at_w, table, weighted_power_w, with_the_rest
from eh_cvx.energy.sources import DRAWS
from eh_cvx.model.errors import InputError
from eh_cvx.model.gains import Epochs, Indices
from eh_cvx.model.instance import AXES, Instance, bits_per_nat, block_gains
from eh_cvx.model.law import law_of
from eh_cvx.model.links import (
    Components,
    Held,
    UsedLinks,
    held_in,
    in_parts,
    is_small,
    once_per_run,
    run_starts,
)
from eh_cvx.model.queues import has_queues
from eh_cvx.model.values import Floats, array, frozen, on_demand, same_shape, trusted
from eh_cvx.results.queues import queue_path

BY_EPOCH = (*DRAWS, "awake")
ALLOCATION_AXES = {"share": AXES, "power_w": AXES} | dict.fromkeys(BY_EPOCH, AXES[:1])
OPTIONAL = {"awake": 1.0, "generator_draw_w": 0.0}
"""The fields that may be left out, with what they then hold."""

_ABSENT: Any = None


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
        the others charging the battery.
    awake : (epochs,)
        The fraction τ of the epoch in which the station is awake. Ones when absent.
    generator_draw_w : (epochs,)
        Zeros when absent.
    """

    share: Floats
    power_w: Floats
    battery_draw_w: Floats
    grid_draw_w: Floats
    awake: Floats = _ABSENT
    generator_draw_w: Floats = _ABSENT

    def __post_init__(self) -> None:
        for key, axes in ALLOCATION_AXES.items():
            if (given := getattr(self, key)) is None and key in OPTIONAL:
                given = np.full(len(self.share), OPTIONAL[key])
            values = self.__dict__[key] = array(key, given, axes, signed=True)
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
        awake: ArrayLike | None = None,
        generator_draw_w: ArrayLike | None = None,
    ) -> "Allocation":
        """An allocation whose missing draws are filled in. Without `awake` it never sleeps.

        What the given draws leave of the load is split between the other sources in the cheapest
        feasible way. But if the grid's draw is given, a generator that is left out stays off.
        """

        def fitted(key: str, value: ArrayLike) -> Floats:
            values = array(key, value, ALLOCATION_AXES[key], signed=True)
            same_shape(key, values, instance.shape[: values.ndim], "the instance's cnr_per_w")
            return values

        powers = fitted("power_w", power_w)
        awake = np.ones(len(powers)) if awake is None else fitted("awake", awake)
        given = zip(DRAWS, (battery_draw_w, grid_draw_w, generator_draw_w), strict=True)
        draws_w = {key: fitted(key, value) for key, value in given if value is not None}
        load_w = load_at_w(instance, awake, powers.sum(axis=(1, 2)))
        draws_w = _completed(instance, load_w, draws_w)
        return cls(fitted("share", share), powers, awake=awake, **draws_w)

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
        awake: ArrayLike | None = None,
        generator_draw_w: ArrayLike | None = None,
    ) -> "Allocation":
        """An allocation from one user and one power per (epoch, subcarrier).

        Users count from `first_user`, 0 or 1. A subcarrier with no power may name any user.
        With `awake`, a user holds its subcarrier for that time, and `power_w` is still the mean
        over the epoch. Missing draws are filled in as by `from_powers`.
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
        held = (
            np.ones(len(share)) if awake is None else array("awake", awake, AXES[:1], signed=True)
        )
        same_shape("awake", held, instance.shape[:1], "the instance's cnr_per_w")
        return cls.from_powers(
            instance,
            share * held[:, None, None],
            share * powers[..., None],
            battery_draw_w=battery_draw_w,
            grid_draw_w=grid_draw_w,
            awake=held,
            generator_draw_w=generator_draw_w,
        )

    @property
    def transmit_power_w(self) -> Floats:
        """Total radiated power in each epoch."""

        def totals_w(epochs: Epochs) -> Floats:
            if (links := compact_links(self)) is None:
                return np.asarray(self.power_w[epochs].sum(axis=(1, 2)))
            return links.powers_w(_listed(self, epochs))

        return once_per_run(totals_w, shape_of(self), _runs(self))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Allocation):
            return NotImplemented
        return (
            shape_of(self) == shape_of(other)
            and all(np.array_equal(getattr(self, key), getattr(other, key)) for key in BY_EPOCH)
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


def _completed(instance: Instance, load_w: Floats, given: dict[str, Floats]) -> dict[str, Floats]:
    """All the draws, from some."""
    generator_w, battery_w = given.get("generator_draw_w", 0 * load_w), given.get("battery_draw_w")
    left_w = load_w - generator_w
    if "grid_draw_w" in given:
        return {"battery_draw_w": left_w - given["grid_draw_w"]} | given
    if "generator_draw_w" in given:
        instance = instance.replace(max_generator_power_w=0.0)
    battery_w = cheapest_draws_w(instance, left_w) if battery_w is None else battery_w
    return dict(zip(DRAWS, with_the_rest(instance, left_w, battery_w), strict=True)) | given


def with_cheapest_draws(instance: Instance, allocation: Allocation) -> Allocation:
    """The same radio, with the cheapest draws. It stays awake if the instance cannot sleep."""
    if instance.sleep_power_w is None:
        allocation = trusted(
            Allocation, vars(allocation) | {"awake": frozen(1 + 0 * allocation.awake)}
        )
    load_w = load_at_w(instance, allocation.awake, allocation.transmit_power_w)
    return with_draws(
        allocation, with_the_rest(instance, load_w, cheapest_draws_w(instance, load_w))
    )


def with_draws(allocation: Allocation, draws_w: Sequence[Floats]) -> Allocation:
    """The same radio, with these as its DRAWS."""
    draws = dict(zip(DRAWS, map(frozen, draws_w), strict=True))
    return trusted(Allocation, vars(allocation) | draws)


def compact_allocation(links: Components | UsedLinks, rows: Floats) -> Allocation:
    """An allocation that the library computed, with a row for each of BY_EPOCH."""
    fields = {"_links": links, **dict(zip(BY_EPOCH, frozen(rows), strict=True))}
    return trusted(Allocation, fields)


def snapshot(allocation: Allocation) -> Allocation:
    """A copy, validated again, of what the allocation's fields show now."""
    if "share" in vars(allocation) or (links := compact_links(allocation)) is None:
        return Allocation(**{key: getattr(allocation, key) for key in ALLOCATION_AXES})
    rows = [array(key, getattr(allocation, key), AXES[:1], signed=True) for key in BY_EPOCH]
    return compact_allocation(deepcopy(links), np.array(rows))


def compact_links(allocation: Allocation) -> Components | UsedLinks | None:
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


def _listed(allocation: Allocation, epochs: Epochs) -> Indices:
    return np.arange(shape_of(allocation)[0]) if isinstance(epochs, slice) else epochs


def _held(allocation: Allocation, epochs: Epochs) -> Iterable[Held]:
    if (links := compact_links(allocation)) is not None:
        return links.held(_listed(allocation, epochs))
    share, power_w = links_at(allocation, epochs)
    return [held_in(share, power_w, np.arange(len(share)))]


def link_parts(allocation: Allocation) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Epochs with their shares and powers, a few at a time.

    Repeats may be left out, and so may epochs in which C7 to C9 plainly hold.
    """
    if is_small(shape := shape_of(allocation)):
        yield np.arange(shape[0]), allocation.share, allocation.power_w
        return
    starts = run_starts(_runs(allocation), allocation.awake)
    if isinstance(links := compact_links(allocation), Components):
        is_plain = links.plainly_within(starts, np.minimum(allocation.awake[starts], 1.0))
        starts = np.append(0, starts[1:][~is_plain[1:]])
    for epochs in in_parts(starts, shape):
        yield epochs, *links_at(allocation, epochs)


def _runs(allocation: Allocation) -> Indices:
    links = compact_links(allocation)
    return links.runs() if links else np.arange(len(allocation.share))


def delivered_bits(instance: Instance, allocation: Allocation) -> Floats:
    """Unweighted bits by (epoch, user): what the links carry, as far as there is data."""
    bits = carried_bits(instance, allocation)
    return queue_path(instance, bits).sent_bits if has_queues(instance) else bits


def carried_bits(instance: Instance, allocation: Allocation) -> Floats:
    """What the links could send, by (epoch, user): l·Σ s·W·r(P-tilde/s), as in (15)."""
    nats = mean_by_user(instance, allocation, law_of(instance).nats)
    return np.asarray(nats * instance.durations_s[:, None] * bits_per_nat(instance))


def mean_by_user(
    instance: Instance, allocation: Allocation, of_link: Callable[[Floats, Floats], Floats]
) -> Floats:
    """By (epoch, user): Σ s·`of_link`(Γ, P-tilde/s), over the links in use."""

    def totals_of(epochs: Epochs) -> Floats:
        listed, users = _listed(allocation, epochs), instance.shape[2]
        totals = np.zeros(len(listed) * users)
        for row, subcarrier, user, share, power_w in _held(allocation, epochs):
            gains = block_gains(instance).of_links(listed[row], subcarrier, user)
            values = share * of_link(gains, power_w / share)
            totals += np.bincount((row * users + user).ravel(), values.ravel(), len(totals))
        return totals.reshape(-1, users)

    runs = _runs(allocation), block_gains(instance).block_of
    return once_per_run(totals_of, instance.shape, *runs)


def weighted_energy_j(instance: Instance, allocation: Allocation) -> float:
    """U_TP of (16)."""
    return float(instance.durations_s @ weighted_power_w(table(instance), draws_of(allocation)))
