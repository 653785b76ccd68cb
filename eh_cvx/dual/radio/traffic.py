"""Traffic that cannot wait (C11).

Its multiplier, the *boost*, adds to every weight of that epoch alone. The bits at a water level
grow with the boost, and jump where a subcarrier changes hands. With equal weights none of this
is needed: C11 is then a least power, which `lift` finds once.
"""

import math
from typing import NamedTuple

from eh_cvx.dual.radio.gains import GainTables
from eh_cvx.dual.radio.waterfilling import MOST_STEPS, PATIENCE, TIE, is_deep, is_dry, pour
from eh_cvx.jit import Record, Records, late_kernel, small_kernel

_EXACT = 1e-13
"""A step that would change the weights and the bits by less than this, relative, is not taken."""

_LONGEST_STEP = 30.0
"""In the logarithm of the weights. From few wet subcarriers Newton's method overshoots far."""


class Lifted(NamedTuple):
    """What `pour` gives once the traffic is carried, and the two boosts that share the time."""

    power_w: float
    slope: float
    weighted_nats: float
    low: float
    high: float
    high_share: float


@small_kernel
def boost(groups: Records, priority: float, amount: float) -> None:
    """Set each weight to `priority` times the group's own, plus `amount`."""
    for g in range(len(groups)):
        groups[g].weight = priority * groups[g].own_weight + amount
        groups[g].log_weight = math.log(groups[g].weight)


@small_kernel
def owed_awake(epoch: Record, awake: float) -> float:
    """The nats that a boost must see to in each second awake."""
    return float(epoch.lifted_nats / awake) if epoch.lifted_nats > 0.0 else 0.0


@small_kernel
def pour_epoch(
    tables: GainTables, groups: Records, epoch: Record, owed: float, level: float
) -> Lifted:
    """`pour`, lifted if the nats that are `owed` need it."""
    if owed > 0.0:
        return lift(tables, groups, epoch, owed, level, 1.0)
    power_w, slope, nats = pour(tables, groups, epoch.block, level)
    return Lifted(power_w, slope, nats, 0.0, 0.0, 1.0)


@small_kernel
def power_at(
    tables: GainTables, groups: Records, epoch: Record, level: float
) -> tuple[float, float]:
    """The power and slope of `pour_epoch`. Dry water is none, and a sole group's deep is a line."""
    span, weight = tables.spans[epoch.block, 0], groups[0].weight
    if len(groups) == 1 and is_deep(span, weight * level):
        count = float(tables.contest.shape[1])
        return count * (weight * level) - span.floor_sum_w, count * weight
    if epoch.lifted_nats == 0.0 and is_dry(tables, groups, epoch.block, level):
        return 0.0, 0.0
    found = pour_epoch(tables, groups, epoch, epoch.lifted_nats, level)
    return found.power_w, found.slope


@small_kernel
def boosts_at(
    tables: GainTables, groups: Records, epoch: Record, owed: float, level: float
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The two boosts that carry the `owed` nats at a level, each with its share of the time."""
    if owed == 0.0:
        return (0.0, 1.0), (0.0, 0.0)
    found = lift(tables, groups, epoch, owed, level, 1.0)
    return (found.high, found.high_share), (found.low, 1.0 - found.high_share)


@late_kernel
def lift(
    tables: GainTables, groups: Records, epoch: Record, owed: float, level: float, priority: float
) -> Lifted:
    """Find the least boost at which a level carries the `owed` nats. Sets each group's nats.

    With a `priority` of zero the groups' own weights do not count.
    """
    lightest = heaviest = priority * groups[0].own_weight
    for g in range(len(groups)):
        lightest = min(lightest, priority * groups[g].own_weight)
        heaviest = max(heaviest, priority * groups[g].own_weight)
    # Below this no group stands as high as equal weights must, so the traffic is not carried.
    amount = max(epoch.least_height_w / level - heaviest, 0.0)
    low, high = -1.0, math.inf
    power_low = nats_low = value_low = power_high = nats_high = value_high = 0.0
    high_share, slope = 1.0, 0.0
    for step in range(MOST_STEPS):
        if amount > 0.0 or step > 0:
            boost(groups, priority, amount)
        power_w, slope, weighted = pour(tables, groups, epoch.block, level)
        nats = wet = per_weight = 0.0
        for g in range(len(groups)):
            nats += groups[g].nats
            wet += groups[g].wet
            per_weight += groups[g].wet / groups[g].weight
        lack, value = owed - nats, weighted - amount * nats
        if amount > 0.0 and wet > 0.0:  # the boost falls as the level rises, to keep the bits
            slope -= wet * wet / per_weight
        if abs(lack) <= _EXACT * min(wet, owed) or (amount == 0.0 and lack < 0.0):
            low = high = amount
            power_high, value_high = power_w, value
            break
        if lack > 0.0:
            low, power_low, nats_low, value_low = amount, power_w, nats, value
        else:
            high, power_high, nats_high, value_high = amount, power_w, nats, value
        for g in range(len(groups)):
            if lack > 0.0:
                groups[g].nats_low = groups[g].nats
            else:
                groups[g].nats_high = groups[g].nats
        tie = TIE * (lightest + amount)
        if low >= 0.0 and high - low <= tie:
            high_share = (owed - nats_low) / (nats_high - nats_low)
            for g in range(len(groups)):
                group = groups[g]
                group.nats = group.nats_low + high_share * (group.nats_high - group.nats_low)
            break
        if wet > 0.0:  # Newton, on the logarithm of the mean weight
            move = wet / per_weight * math.expm1(min(lack / wet, _LONGEST_STEP))
            least = _EXACT * (heaviest + amount)
            # A step too small to tell from rounding is lengthened, so that the bracket closes.
            amount = max(amount + math.copysign(max(abs(move), least), lack), 0.0)
        else:
            amount = 2.0 * (amount + heaviest)
        if low >= 0.0 and not low < amount < high:  # a jump lies near where the tangents cross
            amount = (value_low - value_high + (power_high - power_low) / level) / (
                nats_high - nats_low
            )
            amount = min(max(amount, low + tie / 2), high - tie / 2)
        if low >= 0.0 and high < math.inf and (step > PATIENCE or not low < amount < high):
            amount = (low + high) / 2
    if priority > 0.0 and (high > 0.0 or step > 0):
        boost(groups, 1.0, 0.0)
    power_w = power_low + high_share * (power_high - power_low)
    value = value_low + high_share * (value_high - value_low)
    return Lifted(power_w, max(slope, 0.0), value, low, high, high_share)
