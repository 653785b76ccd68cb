"""From an epoch's total transmit power to the water levels that spend it."""

import math

from eh_cvx.dual.radio.gains import GainTables
from eh_cvx.dual.radio.traffic import pour_epoch
from eh_cvx.dual.radio.waterfilling import (
    MOST_STEPS,
    PATIENCE,
    TIE,
    credit,
    is_deep,
    level_reaching,
    midway,
)
from eh_cvx.jit import Record, Records, shared_kernel, small_kernel

SPENT = 1e-12
"""A level whose power is this close to the one sought, relative, spends it."""

_DRY = 1 - 1e-14
"""A level this far below the lowest floor wets nothing, whatever the rounding."""

_ALL_BOOST = 1e-20
"""At this part of that level the weights count for nothing beside the boost of C11."""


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
    height = (power + span.floor_sum_w) / count
    if len(groups) == 1 and is_deep(span, height):
        group.bits += bits_per_nat * (count * math.log(height) + span.log_sum)
        return height / group.weight, height / group.weight, 1.0
    return _search(tables, groups, epoch, owed, power, guess, bits_per_nat)


@shared_kernel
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
    low, high = level_reaching(tables, groups, epoch.block, 0.0) * _DRY, math.inf
    if power <= 0.0:
        return low, low, 1.0
    power_low = power_high = nats_low = nats_high = 0.0
    if owed > 0.0:
        low, power_low = low * _ALL_BOOST, min(epoch.least_w, power)
    level = guess
    if not guess > low:
        level = level_reaching(tables, groups, epoch.block, power) * (1 + TIE / 2)
    for step in range(MOST_STEPS):
        poured, slope, nats = pour_epoch(tables, groups, epoch, owed, level)[:3]
        if abs(poured - power) <= SPENT * power:
            credit(groups, bits_per_nat)
            return level, level, 1.0
        if poured < power:
            low, power_low, nats_low = level, poured, nats
        else:
            high, power_high, nats_high = level, poured, nats
        if high - low <= TIE * low:
            break
        level = level + (power - poured) / slope if slope > 0.0 else 2.0 * level  # Newton
        if not low < level < high:  # a jump lies near where the tangents at both ends cross
            level = (power_high - power_low) / (nats_high - nats_low) if high < math.inf else low
            level = min(max(level, low * (1 + TIE / 2)), high * (1 - TIE / 2))
        if not low < level < high or (step > PATIENCE and high < math.inf):
            level = midway(low, high)
    high_share = (power - power_low) / (power_high - power_low)
    for level, share in ((low, 1.0 - high_share), (high, high_share)):
        pour_epoch(tables, groups, epoch, owed, level)
        credit(groups, bits_per_nat * share)
    return low, high, high_share
