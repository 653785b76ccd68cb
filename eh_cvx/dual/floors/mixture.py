"""What a mixture of plans delivers. By (15) their shares and powers of a link count together."""

import numpy as np

from eh_cvx.dual.layers import Owners
from eh_cvx.dual.measure import RATE, TRANSMIT
from eh_cvx.dual.problem import Problem
from eh_cvx.jit import Direct, entry, kernel, vector_kernel
from eh_cvx.jit.instance import Arrays, Data
from eh_cvx.jit.logarithm import log1p
from eh_cvx.jit.memory import zeros
from eh_cvx.model.gains import Indices
from eh_cvx.model.links import END, HEIGHTS, LEAST_GAIN, LEAST_SHARE, START, TIME_SHARE
from eh_cvx.model.values import Floats


@Direct
@entry
def measure_mixture(
    problem: Problem, data: Data, table: Floats, owners: Owners, ends: Indices, flows: Floats
) -> Floats:
    """Set the powers and rates of `flows`, and return the bits by user.

    Each plan's layers cover the epochs in order, and stop before its entry of `ends`.
    """
    x, places = Arrays(*data[1]), zeros(ends.shape, np.int64)
    for plan in range(1, len(ends)):
        places[plan] = ends[plan - 1]
    _, users, subcarriers = x.gains.shape
    share, power_w = zeros((users, subcarriers), np.float64), zeros(x.gains.shape[1:], np.float64)
    nats, user_bits, total_w = zeros((users,), np.float64), zeros((users,), np.float64), 0.0
    for j in range(len(x.block_of)):
        gains, is_new = x.gains[x.block_of[j]], j == 0
        for plan in range(len(ends)):
            while places[plan] < ends[plan] and table[places[plan], END] <= j:
                places[plan] += 1
                is_new = True
        if is_new:
            for plan in range(len(ends)):
                for n in range(places[plan], ends[plan]):
                    if table[n, START] > j:
                        break
                    _add(gains, table[n], owners[n], share, power_w)
            total_w = 0.0
            for k in range(users):
                nats[k], own_w = _take(gains[k], share[k], power_w[k])
                total_w += own_w
        flows[TRANSMIT, j] = total_w
        for k in range(users):
            flows[RATE, j] += nats[k]
            user_bits[k] += problem.station.bits_per_nat * x.durations_s[j] * nats[k]
    return user_bits


@kernel
def _add(gains: Floats, layer: Floats, owners: Owners, share: Floats, power_w: Floats) -> None:
    for i in range(len(owners)):
        k = owners[i]
        depth_w = layer[HEIGHTS + k] - 1.0 / max(gains[k, i], LEAST_GAIN)
        if depth_w > 0.0:
            share[k, i] += layer[TIME_SHARE]
            power_w[k, i] += layer[TIME_SHARE] * depth_w


@vector_kernel
def _take(gains: Floats, share: Floats, power_w: Floats) -> tuple[float, float]:
    """One user's nats and power. Its shares and powers are left at zero."""
    nats = total_w = 0.0
    for i in range(len(gains)):
        nats += share[i] * log1p(gains[i] * power_w[i] / max(share[i], LEAST_SHARE))
        total_w += power_w[i]
        share[i] = power_w[i] = 0.0
    return nats, total_w
