"""Each constraint of (17), measured on anyone's allocation."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from eh_cvx.energy.battery import battery_path
from eh_cvx.energy.draws import draws_of
from eh_cvx.energy.load import load_at_w
from eh_cvx.model.instance import Instance, grid_caps_w, unit_load_w
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation, link_parts

_LINK = ("epoch", "subcarrier", "user")


class Violation(NamedTuple):
    """The worst breach of one constraint.

    `amount` is in `unit`, `relative` is the amount over the constraint's scale, and `where`
    maps "epoch", "subcarrier" and "user" to indices from 0. It is empty where there is no breach.
    """

    meaning: str
    amount: float
    unit: str
    relative: float
    where: dict[str, int]


def violations(instance: Instance, allocation: Allocation, bits: Floats) -> dict[str, Violation]:
    """The worst violation of each of C1 to C10, and of C11 to C15 where there are any.

    `bits` is by epoch and user.
    """
    draws_w = draws_of(allocation)
    battery_w, grid_w = allocation.battery_draw_w, allocation.grid_draw_w
    awake, cap_w = allocation.awake, instance.max_transmit_power_w
    transmit_w = allocation.transmit_power_w
    load_w = load_at_w(instance, allocation.awake, transmit_w)
    path = battery_path(instance, battery_w)
    harvest_j = instance.arrivals_j.sum() + instance.steady_harvest_w @ instance.durations_s
    harvest_j += instance.max_grid_charge_w * instance.durations_s.sum()
    unit_w, user_bits = unit_load_w(instance), bits.sum(axis=0)
    scale_j = max(min(instance.battery_capacity_j, harvest_j), unit_w * instance.durations_s.max())
    overflow_j = path.spilled_j * (instance.overflow == "forbid")
    grid_cap_w, floors = instance.max_grid_power_w, instance.user_min_bits
    shortfall = np.array(instance.min_bits - user_bits.sum())
    charge_w = instance.max_grid_charge_w
    outside, crowded, negative = _link_violations(allocation, cap_w)
    signs = (
        negative,
        _worst(
            "no negative power", -np.min([battery_w + charge_w, *draws_w[1:]], axis=0), "W", unit_w
        ),
    )
    found = {
        "C1": _worst("energy causality", -path.end_j, "J", scale_j),
        "C2": _worst("no overflow", overflow_j, "J", scale_j),
        "C3": _worst("grid cap", grid_w - grid_caps_w(instance), "W", max(grid_cap_w, unit_w)),
        "C4": _worst(
            "supply meets load", abs(sum(draws_w) - load_w), "W", np.maximum(load_w, unit_w)
        ),
        "C5": _worst("total bits", shortfall, "bit", instance.min_bits),
        "C6": _worst("transmit cap", transmit_w - awake * cap_w, "W", cap_w),
        "C7": outside,
        "C8": crowded,
        "C9": max(signs, key=_size),
        "C10": _worst("bits per user", floors - user_bits, "bit", floors, ("user",)),
    }
    if (traffic := instance.epoch_min_bits).any():
        found["C11"] = _worst("bits per epoch", traffic - bits.sum(axis=1), "bit", traffic)
    if instance.final_energy_j > 0:
        found["C12"] = _worst("final level", instance.final_energy_j - path.end_j[-1], "J", scale_j)
    return found | _plant_violations(instance, allocation, unit_w)


def _plant_violations(x: Instance, allocation: Allocation, unit_w: float) -> dict[str, Violation]:
    """C13 to C15: for an instance that has them, or an allocation that uses what it lacks."""
    found, awake, generator_w = {}, allocation.awake, allocation.generator_draw_w
    if x.sleep_power_w is not None:
        found["C13"] = _worst("awake in [0, 1]", np.maximum(-awake, awake - 1), "", 1.0)
    elif (awake != 1).any():
        found["C13"] = _worst("awake, with no sleep_power_w", abs(awake - 1), "", 1.0)
    if (cap_w := x.max_generator_power_w) or generator_w.any():
        found["C14"] = _worst("generator cap", generator_w - cap_w, "W", max(cap_w, unit_w))
    if (cap_w := x.max_discharge_w) < np.inf:
        taken_w = allocation.battery_draw_w - x.steady_harvest_w
        found["C15"] = _worst("discharge limit", taken_w - cap_w, "W", max(cap_w, unit_w))
    return found


def _link_violations(allocation: Allocation, cap_w: float) -> list[Violation]:
    """C7, C8, and C9 of the powers."""
    parts, awake = [], allocation.awake
    crowded = "shares sum to 1 at most" if (awake == 1).all() else "shares within the time awake"
    for epochs, share, power_w in link_parts(allocation):
        found = (
            _worst("share in [0, 1]", np.maximum(-share, share - 1), "", 1.0),
            _worst(crowded, np.einsum("jik->ji", share) - awake[epochs, None], "", 1.0),
            _worst("no negative power", -power_w, "W", cap_w),
        )
        for where in (worst.where for worst in found if worst.where):
            where["epoch"] = int(epochs[where["epoch"]])
        parts.append(found)
    return [max(kind, key=_size) for kind in zip(*parts, strict=True)]


_size = attrgetter("relative")


def added_violation(excess: Floats, scale: Floats, instance: Instance) -> Violation:
    """The worst violation of a variant's constraint. Its axes are named if they are the links'."""
    is_links = excess.shape == instance.shape
    axes = _LINK if is_links else tuple(f"axis {n} index" for n in range(excess.ndim))
    return _worst("of the variant", excess, "", scale, ("index",) if excess.ndim == 1 else axes)


def _worst(
    meaning: str, excess: Floats, unit: str, scale: Floats | float, axes: tuple[str, ...] = _LINK
) -> Violation:
    relative = np.maximum(excess, 0.0) / np.maximum(scale, 1e-200)
    relative = np.where(np.isnan(relative), np.inf, relative)
    index = np.unravel_index(np.argmax(relative), relative.shape)
    if relative[index] == 0:
        return Violation(meaning, 0.0, unit, 0.0, {})
    where = {axis: int(n) for axis, n in zip(axes, index, strict=False)}
    return Violation(meaning, float(excess[index]), unit, float(relative[index]), where)
