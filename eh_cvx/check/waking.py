"""Glue pouring as a diagnosis: whether each epoch's load is spent in the right time awake."""

import numpy as np

from eh_cvx.check.dual_function import link_benefits
from eh_cvx.energy.load import waking_load_w
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation


def best_waking(x: Instance, allocation: Allocation, weights: Floats) -> tuple[Floats, Floats]:
    """By epoch, the time awake that gets the most from the same load, and its weighted nats."""
    waking_w, cap_w = waking_load_w(x) * x.amplifier_efficiency, x.max_transmit_power_w
    demand_w = allocation.transmit_power_w + allocation.awake * waking_w
    low, high = np.full(len(demand_w), 1e-100), np.full(len(demand_w), 1e120)
    for _ in range(58):  # the least level at which waking pays and the load is spent, within P_max
        level_w = np.sqrt(low * high)
        benefits, powers_w = link_benefits(x.cnr_per_w, weights, level_w[:, None, None])
        benefit = benefits.max(axis=2).sum(axis=1)
        power_w = np.take_along_axis(powers_w, benefits.argmax(axis=2)[..., None], 2).sum(
            axis=(1, 2)
        )
        is_enough = (benefit * level_w >= waking_w) & (power_w >= demand_w - waking_w)
        too_high = is_enough | (power_w >= cap_w)
        low, high = np.where(too_high, low, level_w), np.where(too_high, level_w, high)
    power_w = np.clip(np.maximum(power_w, demand_w - waking_w), 0.0, cap_w)
    awake = np.minimum(demand_w / (power_w + waking_w), 1.0)
    power_w = np.where(awake < 1, power_w, np.minimum(demand_w - waking_w, cap_w))
    return awake, awake * (benefit + power_w / level_w) * x.durations_s
