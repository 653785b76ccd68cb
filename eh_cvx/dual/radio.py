"""The multipliers of one epoch's radio: C11's, and the level that spends a power.

C11's multiplier, the *traffic price*, adds to every weight of that epoch alone. With equal weights
it changes no choice, and C11 is only a least power. See "The multipliers" in docs/derivation.md.
"""

import math
from typing import NamedTuple

from eh_cvx.dual.gains import GainTables, is_deep, is_silent
from eh_cvx.dual.roots import (
    MOST_STEPS,
    TIE,
    Bracket,
    between,
    holds,
    kept_inside,
    kink,
    midway,
    narrowed,
    safeguarded,
    share_of_high,
)
from eh_cvx.dual.waterfilling import (
    credit,
    level_reaching,
    water_fill,
)
from eh_cvx.jit import Record, Records, late_kernel, small_kernel
from eh_cvx.model.law import WASTE_HEIGHT_W

# The multiplier of C11

_EXACT = 1e-13
"""A step that would change the weights and the bits by less than this, relative, is not taken."""

_LONGEST_STEP = 30.0
"""In the logarithm of the weights. From few active subcarriers Newton's method overshoots far."""

_OUT_OF_REACH_W = 1e10 * WASTE_HEIGHT_W
"""Traffic that this height does not carry is beyond the top rates."""


class Filled(NamedTuple):
    """What `water_fill` gives with the traffic carried, and the two prices that share the time."""

    power_w: float
    slope: float
    weighted_nats: float
    low: float
    high: float
    high_share: float


@small_kernel
def raise_weights(groups: Records, priority: float, price: float) -> None:
    """Set each weight to `priority` times the group's own, plus `price`."""
    for g in range(len(groups)):
        groups[g].weight = priority * groups[g].own_weight + price
        groups[g].log_weight = math.log(groups[g].weight)


@small_kernel
def owed_awake(epoch: Record, awake: float) -> float:
    """The nats that a traffic price must see to in each second awake."""
    return float(epoch.priced_nats / awake) if epoch.priced_nats > 0.0 else 0.0


@small_kernel
def fill_epoch(
    tables: GainTables, groups: Records, epoch: Record, owed: float, level: float
) -> Filled:
    """`water_fill`, at a traffic price if the nats that are `owed` need it."""
    if owed > 0.0:
        return price_traffic(tables, groups, epoch, owed, level, 1.0)
    power_w, slope, nats = water_fill(tables, groups, epoch.block, level)
    return Filled(power_w, slope, nats, 0.0, 0.0, 1.0)


@small_kernel
def power_at(
    tables: GainTables, groups: Records, epoch: Record, level: float
) -> tuple[float, float]:
    """The power and slope of `fill_epoch`. For a sole group that is all active it is a line."""
    span, weight = tables.spans[epoch.block, 0], groups[0].weight
    if len(groups) == 1 and is_deep(span, weight * level):
        count = float(tables.contest.shape[1])
        return count * (weight * level) - span.inverse_sum_w, count * weight
    if epoch.priced_nats == 0.0 and is_silent(tables, groups, epoch.block, level):
        return 0.0, 0.0
    found = fill_epoch(tables, groups, epoch, epoch.priced_nats, level)
    return found.power_w, found.slope


@small_kernel
def traffic_prices_at(
    tables: GainTables, groups: Records, epoch: Record, owed: float, level: float
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The two traffic prices that carry the `owed` nats at a level, and their shares of time."""
    if owed == 0.0:
        return (0.0, 1.0), (0.0, 0.0)
    found = price_traffic(tables, groups, epoch, owed, level, 1.0)
    return (found.high, found.high_share), (found.low, 1.0 - found.high_share)


@late_kernel
def price_traffic(
    tables: GainTables, groups: Records, epoch: Record, owed: float, level: float, priority: float
) -> Filled:
    """The least traffic price at which a level carries the `owed` nats. Sets each group's nats.

    With a `priority` of zero the groups' own weights do not count. Nats beyond the top rates get a
    power above any P_max.
    """
    lightest = heaviest = priority * groups[0].own_weight
    for g in range(len(groups)):
        lightest = min(lightest, priority * groups[g].own_weight)
        heaviest = max(heaviest, priority * groups[g].own_weight)
    # Below this no group stands as high as equal weights must, so the traffic is not carried.
    price = max(epoch.least_height_w / level - heaviest, 0.0)
    bracket = between(-1.0, math.inf)
    low_w = high_w = slope = 0.0
    margin = 0.5
    for step in range(MOST_STEPS):
        if price > 0.0 or step > 0:
            raise_weights(groups, priority, price)
        power_w, slope, weighted = water_fill(tables, groups, epoch.block, level)
        nats = active = per_weight = 0.0
        for g in range(len(groups)):
            nats += groups[g].nats
            active += groups[g].active
            per_weight += groups[g].active / groups[g].weight
        lack, value = owed - nats, weighted - price * nats
        if price > 0.0 and active > 0.0:  # the price falls as the level rises, to keep the bits
            slope -= active * active / per_weight
        is_carried = abs(lack) <= _EXACT * min(active or owed, owed) or price == 0.0 > lack
        if is_carried or (lack > 0.0 and price * level > _OUT_OF_REACH_W):
            if priority > 0.0 and (price > 0.0 or step > 0):
                raise_weights(groups, 1.0, 0.0)
            return Filled(power_w, max(slope, 0.0), value, price, price, 1.0)
        bracket = narrowed(bracket, price, -lack, value - power_w / level)
        low_w, high_w = (power_w, high_w) if lack > 0.0 else (low_w, power_w)
        for g in range(len(groups)):
            if lack > 0.0:
                groups[g].nats_low = groups[g].nats
            else:
                groups[g].nats_high = groups[g].nats
        tie = TIE * (lightest + price)
        if bracket.low >= 0.0 and bracket.high - bracket.low <= tie:
            for g in range(len(groups)):
                more = groups[g].nats_high - groups[g].nats_low
                groups[g].nats = groups[g].nats_low + share_of_high(bracket) * more
            break
        if active > 0.0:  # Newton, on the logarithm of the mean weight
            move = active / per_weight * math.expm1(min(lack / active, _LONGEST_STEP))
            least = _EXACT * (heaviest + price)
            # A step too small to tell from rounding is lengthened, so that the bracket closes.
            price = max(price + math.copysign(max(abs(move), least), lack), 0.0)
        elif bracket.high == math.inf:  # silent or saturated, or on a table's stair
            price = 2.0 ** (1 + step // 2) * (price + heaviest)
        elif bracket.low < 0.0:
            price = max(price - 8.0**step * tie / 2, 0.0)
        if bracket.low >= 0.0 and bracket.high < math.inf:
            if not holds(bracket, price):
                ends = bracket.low + margin * tie, bracket.high - margin * tie
                price, margin = kept_inside(kink(bracket), ends, margin)
            price = safeguarded(bracket, price, (bracket.low + bracket.high) / 2, step)
    if priority > 0.0:
        raise_weights(groups, 1.0, 0.0)
    share = share_of_high(bracket)
    power_w = low_w + share * (high_w - low_w)
    value = bracket.low_value + share * (bracket.high_value - bracket.low_value)
    return Filled(
        power_w, max(slope, 0.0), value + power_w / level, bracket.low, bracket.high, share
    )


# The level that spends a power

SPENT = 1e-12
"""A level whose power is this close to the one sought, relative, spends it."""

_JUST_SILENT = 1 - 1e-14
"""A level this far below the lowest 1/Γ activates nothing, whatever the rounding."""

_ALL_TRAFFIC = 1e-20
"""At this part of that level the weights count for nothing beside the traffic price."""


@small_kernel
def fill(
    tables: GainTables,
    groups: Records,
    epoch: Record,
    owed: float,
    power: float,
    guess: float,
    bits_per_nat: float,
) -> tuple[float, float, float]:
    """The levels (low, high) that spend `power`, and the share of time at the high one.

    They differ only where `power` falls inside a jump: two users then share a subcarrier.
    What they deliver is credited to the groups.
    """
    span, count, group = tables.spans[epoch.block, 0], tables.contest.shape[1], groups[0]
    height = (power + span.inverse_sum_w) / count
    if len(groups) == 1 and is_deep(span, height):
        group.bits += bits_per_nat * (count * math.log(height) + span.log_sum)
        return height / group.weight, height / group.weight, 1.0
    return _search(tables, groups, epoch, owed, power, guess, bits_per_nat)


@small_kernel
def _search(
    tables: GainTables,
    groups: Records,
    epoch: Record,
    owed: float,
    power: float,
    guess: float,
    bits_per_nat: float,
) -> tuple[float, float, float]:
    """`fill` by Newton's method within a bracket, where no closed form holds."""
    silent = level_reaching(tables, groups, epoch.block, 0.0) * _JUST_SILENT
    if power <= 0.0:
        return silent, silent, 1.0
    bracket = narrowed(between(0.0, math.inf), silent, -power, 0.0)
    if owed > 0.0:
        lack_w = max(power - epoch.least_w, 0.0)
        bracket = Bracket(silent * _ALL_TRAFFIC, math.inf, lack_w, 0.0, 0.0, 0.0)
    level, margin = guess, TIE / 2
    if not guess > bracket.low:
        level = level_reaching(tables, groups, epoch.block, power) * (1 + TIE / 2)
    for step in range(MOST_STEPS):
        found = fill_epoch(tables, groups, epoch, owed, level)
        excess_w = found.power_w - power
        if abs(excess_w) <= SPENT * power:
            credit(groups, bits_per_nat)
            return level, level, 1.0
        bracket = narrowed(bracket, level, excess_w, -found.weighted_nats)
        low, high = bracket.low, bracket.high
        if high - low <= TIE * low:
            break
        if found.slope > 0.0:
            level -= excess_w / found.slope  # Newton
        elif tables.is_shannon:
            level *= 2.0
        elif step == 0:  # a guess that comes of a price lies beside its jump
            level *= 1 - math.copysign(TIE / 2, excess_w)
        elif high == math.inf:
            level = _towards_waste(groups, level)
        if not holds(bracket, level):  # the multiplier of the power is 1 / level
            level = 1.0 / kink(bracket) if high < math.inf else low
            level, margin = kept_inside(level, (low * (1 + margin), high * (1 - margin)), margin)
        level = safeguarded(bracket, level, midway(low, high), step)
    high_share = share_of_high(bracket)
    for level, share in ((bracket.low, 1.0 - high_share), (bracket.high, high_share)):
        fill_epoch(tables, groups, epoch, owed, level)
        credit(groups, bits_per_nat * share)
    return bracket.low, bracket.high, high_share


@small_kernel
def _towards_waste(groups: Records, level: float) -> float:
    """The next level, if all links may be saturated: just below the first waste, then above."""
    heaviest = 0.0
    for g in range(len(groups)):
        heaviest = max(heaviest, groups[g].weight)
    wasting = WASTE_HEIGHT_W / heaviest
    if level < wasting * (1 - TIE / 2):
        return wasting * (1 - TIE / 4)
    return wasting * (1 + TIE / 4) if level < wasting else 2.0 * level
