"""Multi-level water-filling on one fading block: (22) to (24) of arXiv:1302.4721.

At water level ν a user of weight a puts the power [a·ν − 1/Γ]⁺ on a subcarrier, and the
subcarrier goes to the user with the largest marginal benefit (23). Total power is piecewise
linear in ν, and jumps where a subcarrier changes hands.

Users whose weights are always equal form a group, of which only the strongest can win. With
equal weights there is one group and nothing to compare.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual.logarithm import log, log1p
from eh_cvx.jit import Records, allocating_kernel, kernel, small_kernel, vector_kernel
from eh_cvx.model.values import Floats

LEAST_GAIN = 1e-100
"""Stands in for a gain of zero, whose floor only a forced waste of energy can reach."""

NARROW = 4e-14
"""Two levels this close, relative, are the two sides of one tie."""

GROUP = np.dtype([("weight", "f8"), ("log_weight", "f8"), ("bits", "f8")])


class Curves(NamedTuple):
    """The strongest user of each group, by (block, group, subcarrier)."""

    floor_w: Floats  # 1/Γ
    log_gain: Floats  # ln Γ
    owner: NDArray[np.int32]
    lowest_floor_w: Floats  # (block, group)
    contest: Floats  # scratch: the benefit and group of each subcarrier's winner


@allocating_kernel
def new_curves(blocks: int, groups: int, subcarriers: int) -> Curves:
    """Empty tables, for `tabulate` to fill."""
    shape = (blocks, groups, subcarriers)
    return Curves(
        np.empty(shape),
        np.empty(shape),
        np.empty(shape, np.int32),
        np.empty((blocks, groups)),
        np.zeros((2, subcarriers)),
    )


@vector_kernel
def tabulate(curves: Curves, block: int, gains: Floats, group_of: NDArray[np.int64]) -> None:
    """Fill one block of the tables from its gains, (subcarriers, users)."""
    subcarriers, users = gains.shape
    for g in range(curves.floor_w.shape[1]):
        best, owner = curves.log_gain[block, g], curves.owner[block, g]
        for i in range(subcarriers):
            best[i] = -1.0
        for k in range(users):
            if group_of[k] == g:
                for i in range(subcarriers):
                    owner[i] = k if gains[i, k] > best[i] else owner[i]
                    best[i] = max(best[i], gains[i, k])
        floor_w, strongest = curves.floor_w[block, g], LEAST_GAIN
        for i in range(subcarriers):
            gain = max(best[i], LEAST_GAIN)
            strongest = max(strongest, gain)
            floor_w[i], best[i] = 1.0 / gain, log(gain)
        curves.lowest_floor_w[block, g] = 1.0 / strongest


@small_kernel
def set_weight(groups: Records, g: int, weight: float) -> None:
    """Give a group its weight α + ρ + ρ_k."""
    groups[g].weight, groups[g].log_weight = weight, math.log(weight)


@vector_kernel
def _hold_contest(curves: Curves, groups: Records, block: int, level: float) -> None:
    """(23) and (24): each subcarrier's winner, left in `curves.contest`."""
    benefit, winner = curves.contest[0], curves.contest[1]
    log_level, per_level = log(level), 1.0 / level
    for i in range(len(benefit)):
        benefit[i], winner[i] = -1.0, 0.0
    for g in range(len(groups)):
        weight = groups[g].weight
        height, offset = weight * level, groups[g].log_weight + log_level - 1.0
        if height <= curves.lowest_floor_w[block, g]:
            continue
        floor_w, log_gain = curves.floor_w[block, g], curves.log_gain[block, g]
        for i in range(len(benefit)):
            bid = weight * (offset + log_gain[i]) + floor_w[i] * per_level
            wins = (height > floor_w[i]) & (bid > benefit[i])
            winner[i] = g if wins else winner[i]
            benefit[i] = bid if wins else benefit[i]


@vector_kernel
def _group_totals(curves: Curves, block: int, g: int, height: float) -> tuple[float, float, float]:
    """Power, count and Σ ln Γ over the subcarriers that group g wins and fills to `height`."""
    floor_w, log_gain, winner = (
        curves.floor_w[block, g],
        curves.log_gain[block, g],
        curves.contest[1],
    )
    power = count = logs = 0.0
    for i in range(len(floor_w)):
        wet = (winner[i] == g) & (height > floor_w[i])
        power += height - floor_w[i] if wet else 0.0
        count += 1.0 if wet else 0.0
        logs += log_gain[i] if wet else 0.0
    return power, count, logs


@kernel
def pour(
    curves: Curves, groups: Records, block: int, level: float, bits_per_nat: float
) -> tuple[float, float]:
    """Total power at a water level, and its slope. Adds each group's nats, scaled, to its bits."""
    if len(groups) > 1:
        _hold_contest(curves, groups, block, level)
    power = slope = 0.0
    for g in range(len(groups)):
        group = groups[g]
        height = group.weight * level
        if height > curves.lowest_floor_w[block, g]:
            group_power, count, logs = _group_totals(curves, block, g, height)
            power += group_power
            slope += count * group.weight
            if bits_per_nat != 0.0:
                group.bits += bits_per_nat * (count * log(height) + logs)
    return power, slope


@small_kernel
def level_reaching(curves: Curves, groups: Records, block: int, power: float) -> float:
    """The lowest level at which one subcarrier alone could take `power`."""
    level = math.inf
    for g in range(len(groups)):
        level = min(level, (curves.lowest_floor_w[block, g] + power) / groups[g].weight)
    return level


@small_kernel
def midway(low: float, high: float) -> float:
    """The geometric mean, which halves a bracket of any width."""
    return math.sqrt(low) * math.sqrt(high)


@kernel
def fill(
    curves: Curves, groups: Records, block: int, power: float, guess: float
) -> tuple[float, float, float]:
    """The levels (low, high) that spend `power`, and the share of time at the high one.

    They differ only where `power` falls inside a jump: two users then share a subcarrier.
    """
    low, high = level_reaching(curves, groups, block, 0.0), math.inf
    if power <= 0.0:
        return low * (1 - NARROW), low * (1 - NARROW), 1.0
    power_low = power_high = 0.0
    level = guess if guess > low else level_reaching(curves, groups, block, power) * (1 + NARROW)
    for step in range(200):
        poured, slope = pour(curves, groups, block, level, 0.0)
        if abs(poured - power) <= 1e-12 * power:
            return level, level, 1.0
        if poured < power:
            low, power_low = level, poured
        else:
            high, power_high = level, poured
        if high - low <= NARROW * low:
            break
        newton = level + (power - poured) / slope if slope > 0.0 else 2.0 * level
        level = max(newton, level * (1 + NARROW / 4)) if poured < power else newton
        if not low < level < high or (step > 12 and high < math.inf):
            level = midway(low, high)
    return low, high, (power - power_low) / (power_high - power_low)


@small_kernel
def count_bits(
    curves: Curves,
    groups: Records,
    block: int,
    low: float,
    high: float,
    high_share: float,
    bits_per_nat: float,
) -> None:
    """Add to each group's bits what the result of `fill` delivers."""
    if high_share > 0.0:
        pour(curves, groups, block, high, bits_per_nat * high_share)
    if low < high:
        pour(curves, groups, block, low, bits_per_nat * (1.0 - high_share))


@kernel
def assign(
    curves: Curves,
    groups: Records,
    block: int,
    level: float,
    time_share: float,
    share: Floats,
    power_w: Floats,
) -> None:
    """Add the allocation at a level, held for `time_share`, to arrays (subcarriers, users)."""
    if time_share <= 0.0:
        return
    if len(groups) > 1:
        _hold_contest(curves, groups, block, level)
    winner = curves.contest[1]
    for g in range(len(groups)):
        height = groups[g].weight * level
        floor_w, owner = curves.floor_w[block, g], curves.owner[block, g]
        for i in range(len(winner)):
            if winner[i] == g and height > floor_w[i]:
                k = np.uint32(owner[i])
                share[i, k] += time_share
                power_w[i, k] += time_share * (height - floor_w[i])


@vector_kernel
def total_benefit(curves: Curves, groups: Records, block: int, level: float) -> float:
    """Σ_i max_k Q_ik of (23) in nats, computed without the cancellation of the quick form."""
    benefit = curves.contest[0]
    for i in range(len(benefit)):
        benefit[i] = 0.0
    for g in range(len(groups)):
        weight, floor_w = groups[g].weight, curves.floor_w[block, g]
        height = weight * level
        if height > curves.lowest_floor_w[block, g]:
            per_height = 1.0 / height
            for i in range(len(benefit)):
                power = max(height - floor_w[i], 0.0)
                bid = weight * (log1p(power / floor_w[i]) - power * per_height)
                benefit[i] = max(benefit[i], bid)
    total = 0.0
    for i in range(len(benefit)):
        total += benefit[i]
    return total
