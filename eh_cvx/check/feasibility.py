"""Each constraint of (17), measured on anyone's allocation."""

from operator import attrgetter
from typing import NamedTuple

import numpy as np

from eh_cvx.energy.balance import least_load_w, least_transmit_w
from eh_cvx.energy.battery import battery_path, dumped_w
from eh_cvx.energy.draws import draws_of, load_at_w
from eh_cvx.energy.flows import flows_w, scale_of, throughput
from eh_cvx.model.instance import Instance, grid_caps_w, has_negative_prices
from eh_cvx.model.queues import has_queues
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation, link_parts
from eh_cvx.results.queues import due_by

_LINK = ("epoch", "subcarrier", "user")

BALANCE = "supply meets load"

_ALIKE = 1e-2
"""Overdrafts from this part of the worst on are taken for one fault, and shown where it ends."""


class Violation(NamedTuple):
    """The worst breach of one constraint.

    `amount` is in `unit`. `relative` is that over the size of the limited quantity. `where`
    maps "epoch", "subcarrier" and "user" to indices from 0. It is empty where there is no breach.
    """

    meaning: str
    amount: float
    unit: str
    relative: float
    where: dict[str, int]


def violations(
    instance: Instance, allocation: Allocation, bits: Floats, added_w: Floats | None = None
) -> dict[str, Violation]:
    """The worst violation of each of C1 to C10, and of C11 to C17 where there are any.

    `bits` is by epoch and user. `added_w` is a variant's loads.
    """
    x, draws_w, transmit_w = instance, draws_of(allocation), allocation.transmit_power_w
    battery_w, grid_w, awake = allocation.battery_draw_w, allocation.grid_draw_w, allocation.awake
    load_w, user_bits = load_at_w(x, awake, transmit_w), bits.sum(axis=0)
    flow_w, cap_w, balance = flows_w(x, load_w), x.max_transmit_power_w, BALANCE
    if added_w is not None:
        flow_w = flows_w(x, load_w + np.clip(added_w, 0.0, np.abs(draws_w).sum(axis=0)))
        load_w, balance = load_w + added_w, f"{BALANCE}, with the variant's"
    # The time awake and the radiated power that would take so much.
    time = np.minimum(flow_w / x.circuit_power_w, 1.0) if x.circuit_power_w else 1 + 0 * flow_w
    radiated_w = np.minimum(flow_w * x.amplifier_efficiency, (time + (time == 0)) * cap_w)
    outside, crowded, negative = _link_violations(allocation, time, radiated_w)
    causality, overflow, final = _battery_violations(x, battery_w, flow_w)
    signs = (
        negative,
        _above("no negative power", -battery_w, x.max_grid_charge_w, flow_w),
        *(_above("no negative power", -draw_w, 0.0, flow_w) for draw_w in draws_w[1:]),
    )
    supplied_w = scale_of(np.maximum(flow_w, np.abs(draws_w).sum(axis=0)), flow_w)
    min_rates = x.user_min_bits
    found = {
        "C1": causality,
        "C2": overflow,
        "C3": _above("grid cap", grid_w, grid_caps_w(x), flow_w),
        "C4": _worst(balance, abs(sum(draws_w) - load_w), "W", supplied_w),
        "C5": _worst("total bits", np.array(x.min_bits - user_bits.sum()), "bit", x.min_bits),
        "C6": _worst("transmit cap", transmit_w - awake * cap_w, "W", radiated_w),
        "C7": outside,
        "C8": crowded,
        "C9": max(signs, key=_size),
        "C10": _worst("bits per user", min_rates - user_bits, "bit", min_rates, ("user",)),
    }
    if (traffic := x.epoch_min_bits).any():
        found["C11"] = _worst("bits per epoch", traffic - bits.sum(axis=1), "bit", traffic)
    if x.final_energy_j > 0:
        found["C12"] = final
    found |= _plant_violations(x, allocation, flow_w, time)
    if has_queues(x) and (owed := due_by(x)).any():
        found["C16"] = _worst("deadlines", owed - bits.cumsum(axis=0), "bit", owed, _LINK[::2])
    if has_negative_prices(x):
        found["C17"] = _dumping(x, battery_w, load_w, flow_w)
    return found


def _dumping(x: Instance, battery_w: Floats, load_w: Floats, flow_w: Floats) -> Violation:
    """C17: energy that is bought only to be spilled, or under "energy" to be radiated."""
    charging_w = np.maximum(flow_w, -battery_w)
    spilled = _worst("no bought energy is spilled", dumped_w(x, battery_w), "W", charging_w)
    if x.objective != "energy":
        return spilled
    idle_j = x.durations_s * np.maximum(load_w - least_load_w(x, least_transmit_w(x)), 0.0)
    burnt = _worst("no load beyond the traffic's", idle_j, "J", x.durations_s @ flow_w)
    relative = float(idle_j.sum() / max(x.durations_s @ flow_w, 1e-200))
    return max(spilled, burnt._replace(relative=relative), key=_size)


def _battery_violations(x: Instance, draw_w: Floats, flow_w: Floats) -> list[Violation]:
    """C1, C2 and C12. The amounts count each overdraft until it is paid back, as the user would."""
    path, (level_j, flow_j) = battery_path(x, draw_w), throughput(x, draw_w, flow_w)
    most_j = x.battery_capacity_j + x.steady_harvest_w * x.durations_s
    overdrawn = np.maximum(-level_j, 0.0) / np.maximum(scale_of(flow_j, most_j), 1e-200)
    overdraft_j = np.maximum(-path.end_j, -level_j) * (overdrawn > _ALIKE * overdrawn.max())
    # An arrival spills what the epoch before has left.
    around_j = np.maximum(flow_j, np.append(0.0, flow_j[:-1]))
    spilled_j = path.spilled_j * (x.overflow == "forbid")
    final_j = scale_of(flow_j[-1], x.final_energy_j)
    final = _worst("final level", x.final_energy_j - level_j[-1], "J", final_j)
    return [
        _worst("energy causality", overdraft_j, "J", 1.0)._replace(relative=float(overdrawn.max())),
        _worst("no overflow", spilled_j, "J", scale_of(around_j, most_j)),
        final._replace(amount=float(x.final_energy_j - path.end_j[-1]) * bool(final.relative)),
    ]


def _plant_violations(
    x: Instance, allocation: Allocation, flow_w: Floats, time: Floats
) -> dict[str, Violation]:
    """C13 to C15: for an instance that has them, or an allocation that uses what it lacks."""
    found, awake, generator_w = {}, allocation.awake, allocation.generator_draw_w
    if x.sleep_power_w is not None:
        found["C13"] = _worst("awake in [0, 1]", np.maximum(-awake, awake - 1), "", time)
    elif (awake != 1).any():
        found["C13"] = _worst("awake, with no sleep_power_w", abs(awake - 1), "", 1.0)
    if x.max_generator_power_w or generator_w.any():
        found["C14"] = _above("generator cap", generator_w, x.max_generator_power_w, flow_w)
    if x.max_discharge_w < np.inf:
        taken_w = allocation.battery_draw_w - x.steady_harvest_w
        found["C15"] = _above("discharge limit", taken_w, x.max_discharge_w, flow_w)
    return found


def _above(meaning: str, power_w: Floats, limit_w: Floats | float, flow_w: Floats) -> Violation:
    """Of a power that has a limit."""
    return _worst(meaning, power_w - limit_w, "W", scale_of(np.maximum(flow_w, power_w), limit_w))


def _link_violations(allocation: Allocation, time: Floats, radiated_w: Floats) -> list[Violation]:
    """C7, C8, and C9 of the powers, at each epoch's scales of time and power."""
    parts, awake = [], allocation.awake
    crowded = "shares sum to 1 at most" if (awake == 1).all() else "shares within the time awake"
    for epochs, share, power_w in link_parts(allocation):
        held = np.einsum("jik->ji", share)
        found = (
            _worst("share in [0, 1]", np.maximum(-share, share - 1), "", time[epochs, None, None]),
            _worst(crowded, held - awake[epochs, None], "", time[epochs, None]),
            _worst("no negative power", -power_w, "W", radiated_w[epochs, None, None]),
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
