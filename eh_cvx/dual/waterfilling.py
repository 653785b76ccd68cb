"""Water-filling on one fading block: "The closed forms" in docs/derivation.md.

At the water level Λ a user of weight a has the *height* a·Λ. The link's law says what power it then
takes, which is (22) of arXiv:1302.4721. By (24) each subcarrier goes to the largest marginal
benefit (23). The searches know the law only through this module.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual import real_radio, shannon
from eh_cvx.dual.gains import GainTables
from eh_cvx.jit import Records, shared_kernel, small_kernel
from eh_cvx.model.values import Floats

_CLEAR_OF_THE_JUMP = 1 - 4e-15


@small_kernel
def set_weight(groups: Records, g: int, weight: float) -> None:
    """Give a group its weight α + ρ + ρ_k."""
    groups[g].own_weight = groups[g].weight = weight
    groups[g].log_weight = math.log(weight)


@shared_kernel
def water_fill(
    tables: GainTables, groups: Records, block: int, level: float
) -> tuple[float, float, float]:
    """Total power at a water level, its slope, and the weighted nats. Sets each group's nats."""
    spans, is_known = tables.spans[block], True
    for g in range(len(groups)):
        if spans[g].height_w != groups[g].weight * level:
            is_known = False
            break
    if not is_known and tables.is_shannon:
        shannon.fill_spans(tables, groups, block, level)
    elif not is_known:
        real_radio.fill_spans(tables, groups, block, level)
    power = slope = nats = 0.0
    for g in range(len(groups)):
        group, span = groups[g], spans[g]
        group.nats, group.active = span.nats, span.active
        power += span.power_w
        slope += span.active * group.weight
        nats += group.weight * span.nats
    return power, slope, nats


@small_kernel
def credit(groups: Records, bits_per_nat: float) -> None:
    """Add the nats of the last `water_fill` to each group's bits."""
    for g in range(len(groups)):
        groups[g].bits += bits_per_nat * groups[g].nats


@small_kernel
def nearer_end(tables: GainTables, low: float, high: float, high_share: float) -> float:
    """The side of a jump at which the bound is the tighter.

    A table's first stair can be millions of times the power that is spent. At its top, the width of
    the tie would count that many times.
    """
    is_low = high_share < 0.5 and low >= 0.0 and not tables.is_shannon
    return low * _CLEAR_OF_THE_JUMP if is_low else high


@small_kernel
def level_reaching(tables: GainTables, groups: Records, block: int, power: float) -> float:
    """The lowest level at which a height lies `power` above a subcarrier's start."""
    level = math.inf
    for g in range(len(groups)):
        level = min(level, (tables.spans[block, g].start_w + power) / groups[g].weight)
    return level


@shared_kernel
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
    if time_share <= 0.0:
        return
    if tables.is_shannon:
        shannon.assign(tables, groups, block, level, time_share, share, power_w)
    else:
        real_radio.assign(tables, groups, block, level, time_share, share, power_w)


@small_kernel
def name_owners(
    tables: GainTables, groups: Records, block: int, level: float, owners: NDArray[np.uint32]
) -> None:
    """(24): the user who gets each subcarrier at a level. On an inactive one, any user."""
    if tables.is_shannon:
        shannon.name_owners(tables, groups, block, level, owners)
    else:
        real_radio.name_owners(tables, groups, block, level, owners)


@small_kernel
def total_benefit(tables: GainTables, groups: Records, block: int, level: float) -> float:
    """Σ_i max_k Q_ik of (23) in nats, for the bound."""
    if tables.is_shannon:
        return shannon.total_benefit(tables, groups, block, level)
    return real_radio.total_benefit(tables, groups, block, level)
