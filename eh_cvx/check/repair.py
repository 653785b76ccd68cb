"""Move a nearly feasible allocation onto C1 to C4, C6 to C9 and C12."""

import numpy as np

from eh_cvx.energy.cheapest import nearest_draws_w
from eh_cvx.energy.draws import (
    draws_of,
    full_load_w,
    least_draws_w,
    outside_cap_w,
    table,
    with_the_rest,
)
from eh_cvx.model.instance import Instance
from eh_cvx.results.allocation import Allocation


def repair(instance: Instance, allocation: Allocation) -> Allocation:
    """Clip the shares, bend the battery's path into its limits, and fit the powers to it.

    Rate floors cannot be repaired this way; the check that follows reports them.
    """
    share = np.clip(allocation.share, 0.0, 1.0)
    share /= np.maximum(share.sum(axis=2, keepdims=True), 1.0)
    power_w = np.maximum(allocation.power_w, 0.0)
    wanted_w = power_w.sum(axis=(1, 2))
    circuit_w, efficiency = instance.circuit_power_w, instance.amplifier_efficiency
    transmit_w = np.minimum(wanted_w, instance.max_transmit_power_w)
    load_w = circuit_w + transmit_w / efficiency
    sources = table(instance)
    outside = zip(sources.outside, draws_of(allocation)[1:], strict=True)
    outside_w = sum(np.clip(draw_w, 0.0, source.end_w) for source, draw_w in outside)
    limits_w = least_draws_w(instance, circuit_w), full_load_w(instance)
    battery_w = nearest_draws_w(instance, load_w - outside_w, *limits_w)
    load_w = np.clip(load_w, battery_w, battery_w + outside_cap_w(sources))
    transmit_w = np.maximum(load_w - circuit_w, 0.0) * efficiency
    power_w[wanted_w == 0, 0, 0] = 1.0  # energy that must be wasted needs somewhere to go
    power_w *= (transmit_w / power_w.sum(axis=(1, 2)))[:, None, None]
    return Allocation(share, power_w, *with_the_rest(instance, load_w, battery_w))
