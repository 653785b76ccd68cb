"""From an allocation that nearly meets the constraints to one that does. No solver is asked."""

from dataclasses import replace

import numpy as np

from eh_cvx.check.report import assess
from eh_cvx.check.verdict import USUAL_TOLERANCE
from eh_cvx.energy.advice import require_energy_balance
from eh_cvx.energy.cheapest import nearest_draws_w
from eh_cvx.energy.draws import (
    draws_of,
    full_load_w,
    least_draws_w,
    load_at_w,
    most_draws_w,
    outside_cap_w,
    table,
    waking_load_w,
)
from eh_cvx.energy.sources import DRAWS, Sources
from eh_cvx.model.errors import SolverError
from eh_cvx.model.gains import require_dense
from eh_cvx.model.instance import Instance, gains_at, refuse_negative_prices
from eh_cvx.model.law import law_of
from eh_cvx.model.queues import has_queues
from eh_cvx.model.station import idle_load_w
from eh_cvx.model.values import Floats, require_type, same_shape
from eh_cvx.results.allocation import Allocation, carried_bits, delivered_bits
from eh_cvx.results.queues import due_by, queue_path

_ROUNDING = 4 * np.finfo(float).eps

_ROUNDS = 200
"""Of raising the powers. Most take under ten; a minimum rate near its limit takes many."""

_NUDGE = 1e-4
"""Of the powers, to see how the bits follow them."""

_AIM = 1 + 1e-7
"""A step aims this far above a minimum rate, since bits are concave and it would fall short."""


def repair(instance: Instance, allocation: Allocation) -> Allocation:
    """A feasible allocation near a given one, such as a network's output. A feasible one stays.

    Shares and powers are clipped and scaled, and the draws follow what the battery holds. Where
    a minimum rate or a deadline is missed, its links get more power and time. If that does not
    reach it, a SolverError names it. This is no search for the optimum, and knows no variant.

    Raises
    ------
    InputError, InfeasibleError, SolverError
    """
    require_type("instance", instance, Instance, "from load_instance or Scenario.draw")
    require_type("allocation", allocation, Allocation, "such as from Allocation.from_powers")
    refuse_negative_prices(instance, "repair does not mend the dumping of energy (C17)")
    require_dense(instance.shape, "repair", "use fewer epochs")
    same_shape("share", allocation.share, instance.shape, "the instance's cnr_per_w")
    require_energy_balance(instance)
    first = found = within_limits(instance, allocation)
    for _ in range(_ROUNDS):
        if not _violated(instance, found):
            return found
        found = within_limits(instance, _towards_rates(instance, found))
    raise SolverError(
        f"the repaired allocation still violates {', '.join(_violated(instance, first))}: it is "
        "too far from one that delivers those bits, if there is any. verify gives the amounts, and "
        "solve an allocation that does"
    )


def _violated(instance: Instance, allocation: Allocation) -> tuple[str, ...]:
    return assess(instance, allocation, np.nan, USUAL_TOLERANCE / 100).violated


def _towards_rates(x: Instance, found: Allocation) -> Allocation:
    """Give each link more by the largest shortfall of its minimum rates. Others give way.

    Bits double when share and power do. Where the time is all taken, `within_limits` scales the
    shares back, and only the power remains.
    """
    bits = delivered_bits(x, found)
    pairs = (
        (x.min_bits, bits.sum()),
        (x.user_min_bits, bits.sum(axis=0)),
        (x.epoch_min_bits[:, None], bits.sum(axis=1, keepdims=True)),
    )
    factor = np.ones(bits.shape)
    for asked, delivered in pairs:
        factor = np.maximum(factor, _AIM * asked / np.maximum(delivered, 1e-300 + asked / 2))
    carried = carried_bits(x, found)
    if has_queues(x):
        factor = np.maximum(factor, _for_deadlines(x, carried))
    raised = carried_bits(x, replace(found, power_w=found.power_w * (1 + _NUDGE))).sum()
    slope = (raised - carried.sum()) / max(carried.sum(), 1e-300) / _NUDGE
    louder = np.exp(np.minimum((factor - 1) / max(slope, 1e-3), 1.0))
    awake = np.minimum(found.awake * factor.max(axis=1), 1.0)
    share, power_w = found.share * factor[:, None], found.power_w * louder[:, None]
    share *= np.minimum(awake[:, None] / np.maximum(share.sum(axis=2), 1e-300), 1.0)[..., None]
    return without_waste(x, replace(found, share=share, power_w=power_w, awake=awake))


def _for_deadlines(x: Instance, carried: Floats) -> Floats:
    """A missed deadline asks more of the epochs since the queue was last empty."""
    path = queue_path(x, carried)
    sent, is_empty = path.sent_bits.cumsum(axis=0), path.end_bits == 0
    lack = _AIM * due_by(x) - sent
    since = sent - np.maximum.accumulate(sent * is_empty)
    factor = 1 + lack.clip(0) / np.maximum(since, 1e-300 + lack.clip(0))
    factor[is_empty] = 1.0
    for j in reversed(range(len(factor) - 1)):
        factor[j] = np.where(is_empty[j], 1.0, np.maximum(factor[j], factor[j + 1]))
    return np.asarray(factor)


def without_waste(x: Instance, allocation: Allocation) -> Allocation:
    """With no power beyond what saturates each link. The draws stay as they are."""
    if not (law := law_of(x)).saturates:
        return allocation
    usable_w = np.maximum(allocation.share, 0.0) * law.usable_w(gains_at(x))
    return replace(allocation, power_w=np.minimum(allocation.power_w, usable_w))


def without_padding(x: Instance, allocation: Allocation) -> Allocation:
    """Each user holds its links only until its queue is empty. The draws stay as they are."""
    if not has_queues(x):
        return allocation
    carried = carried_bits(x, allocation)
    used = (queue_path(x, carried).sent_bits / np.maximum(carried, 1e-300))[:, None]
    return replace(allocation, share=allocation.share * used, power_w=allocation.power_w * used)


def within_limits(
    instance: Instance, allocation: Allocation, added_w: Floats | float = 0.0
) -> Allocation:
    """Clip the shares, bend the battery's path into its limits, and fit the radio to it.

    That leaves the minimum rates as they are. `added_w` is a variant's loads.
    """
    sources, idle_w = table(instance), idle_load_w(instance) + added_w
    awake = np.clip(allocation.awake, float(instance.sleep_power_w is None), 1.0)
    power_w = np.maximum(allocation.power_w, 0.0)
    wanted_w = power_w.sum(axis=(1, 2))
    transmit_w = np.minimum(wanted_w, awake * instance.max_transmit_power_w)
    asked_w = load_at_w(instance, awake, transmit_w) + added_w
    pairs = zip(sources.outside, draws_of(allocation)[1:], strict=True)
    outside_w = np.array([np.clip(draw_w, 0.0, source.end_w) for source, draw_w in pairs])
    least_w, full_w = least_draws_w(instance, idle_w), full_load_w(instance) + added_w
    limits_w = least_w, most_draws_w(instance, full_w)
    battery_w = nearest_draws_w(instance, asked_w - outside_w.sum(axis=0), *limits_w)
    load_w = np.clip(asked_w, battery_w, battery_w + outside_cap_w(sources))
    # A radio that takes next to nothing beside the circuit would lose its digits in their sum.
    fitted = _radio_for(instance, load_w - added_w, awake, transmit_w)
    fits = abs(load_w - asked_w) <= _ROUNDING * asked_w
    awake, transmit_w = np.where(fits, (awake, transmit_w), fitted)

    share = np.clip(allocation.share, 0.0, 1.0)
    held = share.sum(axis=2, keepdims=True)
    share *= np.minimum(awake[:, None, None] / np.maximum(held, 1e-300), 1.0)
    power_w[wanted_w == 0, 0, 0] = 1.0  # energy that must be wasted needs somewhere to go
    power_w *= (transmit_w / power_w.sum(axis=(1, 2)))[:, None, None]
    draws_w = battery_w, *_outside_for(sources, outside_w, load_w - battery_w)
    return Allocation(share, power_w, awake=awake, **dict(zip(DRAWS, draws_w, strict=True)))


def _radio_for(
    x: Instance, load_w: Floats, awake: Floats, transmit_w: Floats
) -> tuple[Floats, Floats]:
    """The time awake and the power for a load: on the line to silence, or to the full load."""
    idle_w, asked_w = idle_load_w(x), load_at_w(x, awake, transmit_w)
    if not waking_load_w(x):
        transmit_w = np.maximum(load_w - idle_w, 0.0) * x.amplifier_efficiency
        return np.clip(transmit_w / x.max_transmit_power_w, awake, 1.0), transmit_w
    kept = 1 - _part(asked_w - load_w, asked_w - idle_w)
    more = _part(load_w - asked_w, full_load_w(x) - asked_w)
    return (
        kept * awake + more * (1 - awake),
        kept * transmit_w + more * (x.max_transmit_power_w - transmit_w),
    )


def _outside_for(sources: Sources, given_w: Floats, total_w: Floats) -> list[Floats]:
    """Draws that add up to a total. They keep their split, which a variant may have set."""
    lacking_w = total_w - given_w.sum(axis=0)
    room_w = np.array([s.end_w - w for s, w in zip(sources.outside, given_w, strict=True)])
    kept = 1 - _part(-lacking_w, given_w.sum(axis=0))
    others_w = (kept * given_w + _part(lacking_w, room_w.sum(axis=0)) * room_w)[1:]
    return [total_w - others_w.sum(axis=0), *others_w]


def _part(amount: Floats, whole: Floats) -> Floats:
    return np.asarray(np.clip(amount, 0.0, np.maximum(whole, 0.0)) / np.maximum(whole, 1e-300))
