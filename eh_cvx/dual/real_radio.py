"""(22) to (24) on one fading block under a cap, a table or streams. See "A real radio" in
docs/derivation.md.

Each stream answers its user's height by itself, and a link's marginal benefit is the sum over its
streams. A stream is *active* while its power rises smoothly with the height, which under a table it
never does. All of this is compiled when it is first used.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual.gains import BENEFIT_ROUNDING, DEEP, GainTables, make_ready
from eh_cvx.jit import Record, Records, kernel, late_kernel, small_kernel, vector_kernel
from eh_cvx.jit.law import corners_at, stream_at, wasted_w
from eh_cvx.jit.logarithm import SHALLOW, log1p
from eh_cvx.model.law import IS_CURVED, NATS, SNR, START
from eh_cvx.model.values import Floats

_POWER, _RATE, _ACTIVE = range(3)
"""The rows of an *answer*, by subcarrier. The leader's rate is weighted."""

_BEST, _OWN, _WINNER, _SPARE = 0, 3, 6, 7
"""Where these begin in `tables.contest`: two answers, the leading group, and two spare rows."""

_ROUNDING = 8 * 2.0**-52
"""Of a rate, and of each logarithm that goes into it."""


@late_kernel
def fill_spans(tables: GainTables, groups: Records, block: int, level: float) -> None:
    """Leave in the block's spans what each group gets."""
    log_level, contest = math.log(level), tables.contest
    contenders = _find_contenders(tables, groups, block, level, log_level)
    if contenders > 1:
        _hold_contest(tables, groups, block, level, log_level)
    for g in range(len(groups)):
        group, span = groups[g], tables.spans[block, g]
        span.height_w = group.weight * level
        power_w = nats = active = won = 0.0
        if group.contends and contenders > 1:
            power_w, nats, active, won = _won(contest[_BEST:_OWN], contest[_WINNER], g)
            nats /= group.weight
        elif group.contends:
            power_w, nats, active = _alone(tables, groups, block, g, level, log_level)
            won = float(contest.shape[1])
        span.power_w = power_w + won * wasted_w(tables.law, span.height_w)
        span.nats, span.active = nats, active


@late_kernel
def name_owners(
    tables: GainTables, groups: Records, block: int, level: float, owners: NDArray[np.uint32]
) -> None:
    """(24): the user who gets each subcarrier at a level."""
    log_level, members, sole = math.log(level), tables.owner[block], 0
    if _find_contenders(tables, groups, block, level, log_level) > 1:
        _hold_contest(tables, groups, block, level, log_level)
        for i in range(len(owners)):
            owners[i] = members[np.uint32(tables.contest[_WINNER, i]), i]
        return
    for g in range(len(groups)):
        sole = g if groups[g].contends else sole
    for i in range(len(owners)):
        owners[i] = members[sole, i]


@late_kernel
def assign(
    tables: GainTables,
    groups: Records,
    block: int,
    level: float,
    time_share: float,
    share: Floats,
    power_w: Floats,
) -> None:
    """Add the allocation at a level to arrays (users, subcarriers), without any waste."""
    log_level, contest = math.log(level), tables.contest
    if _find_contenders(tables, groups, block, level, log_level):
        _hold_contest(tables, groups, block, level, log_level)
        for i in range(contest.shape[1]):
            if contest[_BEST + _POWER, i] > 0.0:
                k = tables.owner[block, np.uint32(contest[_WINNER, i]), i]
                share[k, i] += time_share
                power_w[k, i] += time_share * contest[_BEST + _POWER, i]


@late_kernel
def total_benefit(tables: GainTables, groups: Records, block: int, level: float) -> float:
    """Σ_i max_k Q_ik of (23) in nats, rounded upwards."""
    fill_spans(tables, groups, block, level)
    total, links = 0.0, tables.contest.shape[1] * (tables.spans.shape[1] // len(groups))
    for g in range(len(groups)):
        group, span = groups[g], tables.spans[block, g]
        spent_w = 0.0 if wasted_w(tables.law, span.height_w) else span.power_w
        total += group.weight * span.nats * (1.0 + _ROUNDING) - spent_w / level
        if group.contends and _takes_logs(tables.law, span, span.height_w):
            logs = abs(group.log_weight) + abs(math.log(level))
            total += group.weight * links * _ROUNDING * logs
    return max(total, 0.0)


# Who gets each subcarrier


@kernel
def _find_contenders(
    tables: GainTables, groups: Records, block: int, level: float, log_level: float
) -> int:
    """Mark and count the groups whose best marginal benefit is not below another's worst."""
    spans, assured, count = tables.spans[block], 0.0, 0
    for g in range(len(groups)):
        group, best, worst = groups[g], 0.0, 0.0
        height = group.weight * level, group.log_weight + log_level
        for row in range(g, len(spans) if len(groups) > 1 else 0, len(groups)):
            best += _benefit(tables.law, height, spans[row].low_inverse_w, spans[row].high_log)
            worst += _benefit(tables.law, height, spans[row].high_inverse_w, spans[row].low_log)
        group.contends = group.weight * (best + BENEFIT_ROUNDING)  # for now
        assured = max(assured, group.weight * worst)
    for g in range(len(groups)):
        contends = groups[g].contends >= assured and groups[g].weight * level > spans[g].start_w
        groups[g].contends = 1.0 * contends
        count += contends
    return count


@small_kernel
def _benefit(law: Floats, height: tuple[float, float], inverse_w: float, log_gain: float) -> float:
    """One stream's (23) per unit of weight, at a height that comes with its logarithm."""
    if law[0, IS_CURVED]:
        power_w, nats = _on_curve(law[0, SNR], law[0, NATS], height, inverse_w, log_gain)
    else:
        power_w, nats = stream_at(law, height[0], inverse_w)
    return nats - power_w / height[0]


@kernel
def _hold_contest(
    tables: GainTables, groups: Records, block: int, level: float, log_level: float
) -> None:
    """(24) among the contenders.

    Benefits are compared by the differences of their terms. So among saturated links of one weight
    the least power wins, however cheap it is.
    """
    contest, is_first = tables.contest, True
    best, own, winner = contest[_BEST:_OWN], contest[_OWN:_WINNER], contest[_WINNER]
    for g in range(len(groups)):
        if not groups[g].contends:
            continue
        answer, weight = best if is_first else own, groups[g].weight
        _clear(answer)
        for row in range(g, tables.spans.shape[1], len(groups)):
            _add_stream(tables, block, row, _height(groups[g], level, log_level), answer)
        if is_first:
            is_first, worth = False, best[_RATE]
            for i in range(len(winner)):
                worth[i], winner[i] = weight * worth[i], g
        else:
            _challenge(best, winner, own, g, weight, 1.0 / level)


@small_kernel
def _challenge(
    best: Floats, winner: Floats, own: Floats, g: int, weight: float, per_level: float
) -> None:
    """Let group g lead where it is better. It blends, for the reason that `challenged` gives."""
    best_w, best_worth, best_active = best[_POWER], best[_RATE], best[_ACTIVE]
    power_w, nats, active = own[_POWER], own[_RATE], own[_ACTIVE]
    for i in range(len(winner)):
        worth = weight * nats[i]
        new = 1.0 if worth - best_worth[i] > (power_w[i] - best_w[i]) * per_level else 0.0
        best_worth[i] = new * worth + (1.0 - new) * best_worth[i]
        best_w[i] = new * power_w[i] + (1.0 - new) * best_w[i]
        best_active[i] = new * active[i] + (1.0 - new) * best_active[i]
        winner[i] = max(new * g, winner[i]) + 0.0


@kernel
def _alone(
    tables: GainTables, groups: Records, block: int, g: int, level: float, log_level: float
) -> tuple[float, float, float]:
    """The totals of a group without rivals. Where a stream's links are alike, its span tells."""
    law, top, count = tables.law, tables.law[len(tables.law) - 1], float(tables.contest.shape[1])
    height, own = _height(groups[g], level, log_level), tables.contest[_OWN:_WINNER]
    full = top[START] + top[IS_CURVED] * top[SNR]
    total_w = total = active = 0.0
    for row in range(g, tables.spans.shape[1], len(groups)):
        span = tables.spans[block, row]
        if tables.spans.shape[1] > 1 and height[0] > span.start_w:
            make_ready(tables, block, row)
        if height[0] > full * span.high_inverse_w:
            total_w += top[SNR] * span.inverse_sum_w
            total += top[NATS] * count
        elif top[IS_CURVED] and DEEP * span.high_inverse_w < height[0] < full * span.low_inverse_w:
            total_w += count * height[0] - span.inverse_sum_w
            total += count * height[1] + span.log_sum
            active += count
        elif height[0] > law[0, START] * span.low_inverse_w:
            make_ready(tables, block, row)
            inverse_w, log_gain = tables.inverse_w[block, row], tables.log_gain[block, row]
            if _takes_logs(law, span, height[0]):
                power_w, nats, filling = _curve_totals(top, height, inverse_w, log_gain)
            elif top[IS_CURVED]:
                _clear(own)
                _add_stream(tables, block, row, height, own)
                power_w, nats, filling = _summed(own)
            else:
                power_w, nats = corners_at(law, height[0], inverse_w, len(inverse_w))
                filling = 0.0
            total_w, total, active = total_w + power_w, total + nats, active + filling
    return total_w, total, active


# What one stream of a group takes on each subcarrier


@kernel
def _add_stream(
    tables: GainTables,
    block: int,
    row: int,
    height: tuple[float, float],
    answer: Floats,
) -> None:
    """Add it to an answer."""
    law, span = tables.law, tables.spans[block, row]
    if not height[0] > law[0, START] * span.low_inverse_w:
        return
    make_ready(tables, block, row)
    inverse_w, log_gain = tables.inverse_w[block, row], tables.log_gain[block, row]
    if not law[0, IS_CURVED]:
        _add_corners(law, span, height[0], inverse_w, tables.contest[_SPARE:], answer)
        return
    top_snr, top_nats = law[0, SNR], law[0, NATS]
    power_w, nats, active = answer[_POWER], answer[_RATE], answer[_ACTIVE]
    takes_logs = _takes_logs(law, span, height[0])
    for i in range(len(inverse_w)):
        own_w, own = _on_curve(top_snr, top_nats, height, inverse_w[i], log_gain[i])
        most_w = top_snr * inverse_w[i]
        power_w[i] += own_w
        nats[i] += own * takes_logs
        active[i] += 1.0 if (own_w > 0.0) & (own_w < most_w) else 0.0
    for i in range(0 if takes_logs else len(inverse_w)):
        nats[i] += min(log1p(max(height[0] - inverse_w[i], 0.0) / inverse_w[i]), top_nats)


@small_kernel
def _takes_logs(law: Floats, span: Record, height_w: float) -> bool:
    """Whether rates come from the tabulated logarithms. Small ones would be mostly rounding."""
    return bool(
        law[0, IS_CURVED] and height_w > DEEP * span.low_inverse_w and law[0, NATS] > SHALLOW
    )


@small_kernel
def _on_curve(
    top_snr: float, top_nats: float, height: tuple[float, float], inverse_w: float, log_gain: float
) -> tuple[float, float]:
    """x = clip(a·Λ·Γ − 1, 0, 2^c − 1), as the power and ln(1 + x)."""
    power_w = min(max(height[0] - inverse_w, 0.0), top_snr * inverse_w)
    return power_w, min(max(height[1] + log_gain, 0.0), top_nats if power_w > 0.0 else 0.0)


@small_kernel
def _add_corners(
    law: Floats, span: Record, height_w: float, inverse_w: Floats, spare: Floats, answer: Floats
) -> None:
    """Each link takes the last corner whose START its height has passed."""
    snr, nats, first = spare[0], spare[1], 0
    while first < len(law) and height_w > law[first, START] * span.high_inverse_w:
        first += 1
    least_snr, least_nats = (law[first - 1, SNR], law[first - 1, NATS]) if first else (0.0, 0.0)
    for i in range(len(snr)):
        snr[i], nats[i] = least_snr, least_nats
    for n in range(first, len(law)):
        start, its_snr, its_nats = law[n, START], law[n, SNR], law[n, NATS]
        if not height_w > start * span.low_inverse_w:
            break
        for i in range(len(snr)):
            passed = height_w > start * inverse_w[i]
            snr[i] = max(its_snr if passed else 0.0, snr[i]) + 0.0
            nats[i] = max(its_nats if passed else 0.0, nats[i]) + 0.0
    power_w, rate = answer[_POWER], answer[_RATE]
    for i in range(len(snr)):
        power_w[i] += snr[i] * inverse_w[i]
    for i in range(len(snr)):
        rate[i] += nats[i]


@small_kernel
def _height(group: Record, level: float, log_level: float) -> tuple[float, float]:
    return group.weight * level, group.log_weight + log_level


@small_kernel
def _clear(answer: Floats) -> None:
    for n in range(len(answer)):
        row = answer[n]
        for i in range(len(row)):
            row[i] = 0.0


@vector_kernel
def _curve_totals(
    top: Floats, height: tuple[float, float], inverse_w: Floats, log_gain: Floats
) -> tuple[float, float, float]:
    total_w = total = active = 0.0
    top_snr, top_nats = top[SNR], top[NATS]
    for i in range(len(inverse_w)):
        power_w, nats = _on_curve(top_snr, top_nats, height, inverse_w[i], log_gain[i])
        total_w += power_w
        total += nats
        active += 1.0 if (power_w > 0.0) & (power_w < top_snr * inverse_w[i]) else 0.0
    return total_w, total, active


@vector_kernel
def _summed(answer: Floats) -> tuple[float, float, float]:
    power_w = nats = active = 0.0
    for i in range(answer.shape[1]):
        power_w += answer[_POWER, i]
        nats += answer[_RATE, i]
        active += answer[_ACTIVE, i]
    return power_w, nats, active


@vector_kernel
def _won(answer: Floats, winner: Floats, g: int) -> tuple[float, float, float, float]:
    """The sums over the subcarriers that group g wins, and their count."""
    power_w = nats = active = count = 0.0
    for i in range(len(winner)):
        wins = 1.0 if winner[i] == g else 0.0
        power_w += wins * answer[_POWER, i]
        nats += wins * answer[_RATE, i]
        active += wins * answer[_ACTIVE, i]
        count += wins
    return power_w, nats, active, count
