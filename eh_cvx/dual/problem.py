"""An instance as the kernels see it, with the memory that they work in."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual.gains import GainTables, new_tables, tabulate
from eh_cvx.dual.waterfilling import GROUP
from eh_cvx.jit import Records, allocating_kernel, record
from eh_cvx.jit.instance import Station, same_values
from eh_cvx.model.values import Floats

TRIAL = record([("level", "f8"), ("power_w", "f8"), ("slope", "f8"), ("draw_j", "f8")])
"""An epoch at one water level: uncapped transmit power, its slope, and battery energy used."""

LOW, HIGH, NOW = 0, 1, 2

EPOCH = record(
    [
        ("duration_s", "f8"),
        ("supply_j", "f8"),  # what the battery gains
        ("room_j", "f8"),  # the most it may hold at the end
        ("block", "i8"),
        ("grid_level_power_w", "f8"),  # the power and its slope at the grid's price
        ("grid_level_slope", "f8"),
        ("battery_level", "f8"),  # the water level that the battery's price buys
        ("fill_level", "f8"),  # the last level used, as a guess for the next
        ("draw_j", "f8"),
        ("reserve_j", "f8"),
        # A run of epochs whose price is still sought is described in its first epoch.
        ("run_end", "i8"),
        ("run_left_j", "f8"),
        ("run_splits", "i8"),
    ]
)

STEP = record(
    [
        ("low", "f8"),
        ("high", "f8"),
        ("high_share", "f8"),
        ("battery_w", "f8"),
        ("grid_w", "f8"),
        ("transmit_w", "f8"),
        ("battery_level", "f8"),
    ]
)
"""One epoch of a plan: the two water levels of `fill`, and the power from each source."""

TOTAL = record(
    [
        ("q", "f8"),
        ("rate_price", "f8"),
        ("weighted_bits", "f8"),
        ("bits", "f8"),
        ("energy_j", "f8"),
        ("mix", "f8"),  # this plan's part in the answer
    ]
)

PLANS = 3
"""A plan maximises the Lagrangian at one ρ. The search on ρ holds two and tries a third."""


class Problem(NamedTuple):
    """Tables, and slots for the plans."""

    station: Station
    tables: GainTables
    group_of: NDArray[np.int64]  # (users,)
    base_weights: Floats  # (groups,), α
    epochs: Records  # (epochs,) of EPOCH
    trials: Records  # (epochs, 3) of TRIAL
    steps: Records  # (PLANS, epochs) of STEP
    groups: Records  # (PLANS, groups) of GROUP
    totals: Records  # (PLANS,) of TOTAL


@allocating_kernel
def new_problem(
    station: Station,
    epochs: int,
    blocks: int,
    subcarriers: int,
    weights: Floats,
    user_min_bits: Floats,
) -> Problem:
    """An empty problem. Users of equal weight share a group, unless one has its own floor."""
    group_of, base_weights = np.empty(len(weights), np.int64), np.empty(len(weights))
    groups = 0
    for k in range(len(weights)):
        group_of[k] = groups
        for other in range(k):
            if weights[other] == weights[k] and user_min_bits[other] + user_min_bits[k] == 0.0:
                group_of[k] = group_of[other]
                break
        if group_of[k] == groups:
            base_weights[groups] = weights[k]
            groups += 1
    return Problem(
        station,
        new_tables(blocks, groups, subcarriers),
        group_of,
        base_weights[:groups],
        np.zeros(epochs, EPOCH),
        np.empty((epochs, 3), TRIAL),
        np.empty((PLANS, epochs), STEP),
        np.empty((PLANS, groups), GROUP),
        np.zeros(PLANS, TOTAL),
    )


@allocating_kernel
def load_problem(
    values: tuple[float, ...],
    durations_s: Floats,
    arrivals_j: Floats,
    steady_w: Floats,
    gains: Floats,
    weights: Floats,
    user_min_bits: Floats,
) -> Problem:
    """The problem of an instance. Epochs with the gains of the one before share its tables."""
    station = Station(*values)
    flat, blocks = gains.reshape(len(gains), -1), np.zeros(len(gains))
    for j in range(1, len(gains)):
        blocks[j] = blocks[j - 1] + (not same_values(flat[j], flat[j - 1]))
    problem = new_problem(
        station, len(gains), int(blocks[-1]) + 1, gains.shape[1], weights, user_min_bits
    )
    for j in range(len(gains)):
        block = int(blocks[j])
        if j == 0 or block != blocks[j - 1]:
            tabulate(problem.tables, block, gains[j], problem.group_of)
        epoch, kept_j = problem.epochs[j], min(arrivals_j[j], station.battery_capacity_j)
        epoch.block, epoch.duration_s = block, durations_s[j]
        epoch.supply_j = kept_j + steady_w[j] * durations_s[j]
        epoch.room_j = station.battery_capacity_j
        if j > 0:
            problem.epochs[j - 1].room_j -= kept_j
    return problem
