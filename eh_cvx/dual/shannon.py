"""(22) to (24) of arXiv:1302.4721 on one fading block, for Shannon's rate on one stream.

At the water level Λ a user of weight a puts the power [a·Λ − 1/Γ]⁺ on a subcarrier, which is
*active* if that is above zero. The total power is piecewise linear in Λ, and jumps where a
subcarrier changes hands.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual.gains import (
    BENEFIT_ROUNDING,
    GainTables,
    challenged,
    is_deep,
    is_silent,
    make_ready,
)
from eh_cvx.jit import Record, Records, fused_kernel, late_kernel, small_kernel, vector_kernel
from eh_cvx.jit.logarithm import SHALLOW, log1p, log1p_sum
from eh_cvx.model.values import Floats

_LOG_ROUNDING = 8 * 2.0**-52
"""The error of a sum of logarithms, relative."""

_NO_LEADER, _INACTIVE = -1.0, -2.0
"""Below any marginal benefit, which is at least zero. An inactive link does not even lead."""


@small_kernel
def _benefit(
    group: Record, log_level: float, per_level: float, log_gain: float, inverse_w: float
) -> float:
    """The marginal benefit (23) in nats, on a subcarrier that is active."""
    return float(
        group.weight * (group.log_weight + log_level - 1.0 + log_gain) + inverse_w * per_level
    )


@small_kernel
def _find_contenders(
    tables: GainTables, groups: Records, block: int, level: float, log_level: float
) -> int:
    """Mark and count the groups whose best marginal benefit is not below another's worst."""
    spans, per_level = tables.spans[block], 1.0 / level
    assured, count = 0.0, 0
    for g in range(len(groups)):
        span = spans[g]
        if groups[g].weight * level > span.high_inverse_w:
            assured = max(
                assured,
                _benefit(groups[g], log_level, per_level, span.low_log, span.high_inverse_w),
            )
    for g in range(len(groups)):
        span, group = spans[g], groups[g]
        best = _benefit(group, log_level, per_level, span.high_log, span.low_inverse_w)
        contends = (
            group.weight * level > span.low_inverse_w
            and best + BENEFIT_ROUNDING * group.weight >= assured
        )
        group.contends = 1.0 * contends
        if contends:
            count += 1
            make_ready(tables, block, g)
    return count


@fused_kernel
def _hold_contest(
    tables: GainTables, groups: Records, block: int, level: float, log_level: float
) -> None:
    """(24): each subcarrier's winner among the contenders, left in `tables.contest`."""
    benefit, winner, per_level = tables.contest[0], tables.contest[1], 1.0 / level
    for i in range(len(benefit)):
        benefit[i], winner[i] = _NO_LEADER, 0.0
    for g in range(len(groups)):
        if groups[g].contends:
            weight, height = groups[g].weight, groups[g].weight * level
            offset = weight * (groups[g].log_weight + log_level - 1.0)
            inverse_w, log_gain = tables.inverse_w[block, g], tables.log_gain[block, g]
            for i in range(len(benefit)):
                value = weight * log_gain[i] + (inverse_w[i] * per_level + offset)
                value = min(value, math.inf if height > inverse_w[i] else _INACTIVE)
                benefit[i], winner[i] = challenged(benefit[i], winner[i], value, g)


@small_kernel
def _settle_winners(
    tables: GainTables, groups: Records, block: int, level: float, log_level: float
) -> bool:
    """Whether a single group takes every subcarrier. If not, the contest is held."""
    if len(groups) == 1:
        groups[0].contends = 1.0
        return True
    contenders = _find_contenders(tables, groups, block, level, log_level)
    if contenders > 1:
        _hold_contest(tables, groups, block, level, log_level)
    return contenders <= 1


@vector_kernel
def _group_totals(
    inverse_w: Floats, log_gain: Floats, winner: Floats, g: int, alone: bool, height: float
) -> tuple[float, float, float]:
    """Power, count and Σ ln Γ over the subcarriers that group g wins and fills to `height`."""
    power = count = logs = 0.0
    elsewhere = height if alone else 0.0
    for i in range(len(inverse_w)):
        depth, log_value = (height if winner[i] == g else elsewhere) - inverse_w[i], log_gain[i]
        power += max(depth, 0.0)
        count += 1.0 if depth > 0.0 else 0.0
        logs += log_value if depth > 0.0 else 0.0
    return power, count, logs


@late_kernel
def _shallow_nats(tables: GainTables, block: int, g: int, alone: bool, height: float) -> float:
    """Group g's nats from the depths, where ln(height) + ln Γ would be mostly rounding."""
    inverse_w, snr, winner = tables.inverse_w[block, g], tables.contest[0], tables.contest[1]
    for i in range(len(inverse_w)):
        depth_w = max(height - inverse_w[i], 0.0) if alone | (winner[i] == g) else 0.0
        snr[i] = depth_w / inverse_w[i]
    return log1p_sum(snr)


@small_kernel
def fill_spans(tables: GainTables, groups: Records, block: int, level: float) -> None:
    """Leave in the block's spans what each group gets."""
    log_level, winner = math.log(level), tables.contest[1]
    alone = _settle_winners(tables, groups, block, level, log_level)
    for g in range(len(groups)):
        group, span = groups[g], tables.spans[block, g]
        height = span.height_w = group.weight * level
        span.power_w = span.active = span.nats = 0.0
        if group.contends:
            inverse_w, log_gain = tables.inverse_w[block, g], tables.log_gain[block, g]
            if alone and is_deep(span, height):
                count = float(len(inverse_w))
                part, logs = count * height - span.inverse_sum_w, span.log_sum
            else:
                make_ready(tables, block, g)
                part, count, logs = _group_totals(inverse_w, log_gain, winner, g, alone, height)
            span.power_w, span.active = part, count
            span.nats = count * (group.log_weight + log_level) + logs
            if span.nats < SHALLOW * count:
                span.nats = _shallow_nats(tables, block, g, alone, height)


@small_kernel
def assign(
    tables: GainTables,
    groups: Records,
    block: int,
    level: float,
    time_share: float,
    share: Floats,
    power_w: Floats,
) -> None:
    """Add the allocation at a level, held for `time_share`, to arrays (users, subcarriers)."""
    alone = _settle_winners(tables, groups, block, level, math.log(level))
    winner = tables.contest[1]
    for g in range(len(groups)):
        if groups[g].contends:
            make_ready(tables, block, g)
            height = groups[g].weight * level
            inverse_w, owner = tables.inverse_w[block, g], tables.owner[block, g]
            for i in range(len(winner)):
                if (alone or winner[i] == g) and height > inverse_w[i]:
                    share[owner[i], i] += time_share
                    power_w[owner[i], i] += time_share * (height - inverse_w[i])


@vector_kernel
def name_owners(
    tables: GainTables, groups: Records, block: int, level: float, owners: NDArray[np.uint32]
) -> None:
    """(24): the user who gets each subcarrier at a level. On an inactive one, any user."""
    alone = _settle_winners(tables, groups, block, level, math.log(level))
    winner, members, sole = tables.contest[1], tables.owner[block], 0
    if alone:
        for g in range(len(groups)):
            sole = g if groups[g].contends else sole
        for i in range(len(owners)):
            owners[i] = members[sole, i]
    else:
        for i in range(len(owners)):
            owners[i] = members[np.uint32(winner[i]), i]


@small_kernel
def total_benefit(tables: GainTables, groups: Records, block: int, level: float) -> float:
    """Σ_i max_k Q_ik of (23) in nats, for the bound. What cancels is rounded upwards."""
    span, weight = tables.spans[block, 0], groups[0].weight
    if len(groups) > 1:
        return _contested_benefit(tables, groups, block, level)
    if is_silent(tables, groups, block, level):
        return 0.0
    if not is_deep(span, weight * level):
        groups[0].contends = 1.0
        make_ready(tables, block, 0)
        return _best_benefits(tables, groups, block, level)
    count, log_height = tables.contest.shape[1], math.log(weight * level)
    nats = count * (log_height - 1.0) + span.log_sum + span.inverse_sum_w / (weight * level)
    return float(weight * (nats + _LOG_ROUNDING * (count * abs(log_height) + abs(span.log_sum))))


@late_kernel
def _contested_benefit(tables: GainTables, groups: Records, block: int, level: float) -> float:
    _find_contenders(tables, groups, block, level, math.log(level))
    return _best_benefits(tables, groups, block, level)


@vector_kernel
def _best_benefits(tables: GainTables, groups: Records, block: int, level: float) -> float:
    benefit = tables.contest[0]
    for i in range(len(benefit)):
        benefit[i] = 0.0
    for g in range(len(groups)):
        weight, inverse_w = groups[g].weight, tables.inverse_w[block, g]
        height = weight * level
        if groups[g].contends:
            per_height = 1.0 / height
            for i in range(len(benefit)):
                power = max(height - inverse_w[i], 0.0)
                value = weight * (log1p(power / inverse_w[i]) - power * per_height)
                benefit[i] = challenged(benefit[i], 0.0, value, g)[0]
    total = 0.0
    for i in range(len(benefit)):
        total += benefit[i]
    return total
