"""What flows in an allocation. A violation is measured against that, so that no number which
has nothing to do with the answer, such as a limit that stands for none, can excuse it.

- The load is the epoch's own. Where that is less, as in sleep, the mean load counts, up to P_C.
- Stored energy is the larger of the epoch's load in joules, and what has passed through the battery
  since its last overdraft, up to E_max. An overdraft is judged in the epoch that makes it.
- No scale is below 1e-6 of the numbers that are added up there, whose rounding would show.
"""

from typing import Any, NamedTuple

import numpy as np

from eh_cvx.energy.battery import retention, supply_and_room
from eh_cvx.energy.draws import drain_j
from eh_cvx.energy.recursion import filled
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats

RESOLVED = 1e-6
"""No scale is below this part of the numbers that are added up there, whose rounding would show."""


def scale_of(flow: Any, limit: Any) -> Any:
    """What flows, or the limit if that is smaller and not zero. The kernels compile it too."""
    return np.maximum(np.minimum(flow, limit + (limit == 0.0) * flow), RESOLVED * flow)


def flows_w(x: Instance, load_w: Floats) -> Floats:
    """Each epoch's load. One that is next to nothing counts as the mean load, up to P_C."""
    mean_w = x.durations_s @ np.abs(load_w) / x.durations_s.sum()
    return np.maximum(np.abs(load_w), min(mean_w, x.circuit_power_w or mean_w))


class Throughput(NamedTuple):
    """The battery by epoch, if each overdraft is forgiven once it has been counted.

    `level_j` is that at the epoch's end. `flow_j` is the larger of the epoch's load, and what has
    passed through the battery since its last overdraft, as far as it could still hold that.
    """

    level_j: Floats
    flow_j: Floats


def throughput(x: Instance, draw_w: Floats, flow_w: Floats) -> Throughput:
    """Under the battery's draws, at the `flows_w`."""
    (supply_j, room_j), drained_j = supply_and_room(x), drain_j(x, draw_w)
    capacity, keeps = x.battery_capacity_j, retention(x)
    levels = filled(supply_j - drained_j, keeps, 0.0, room_j)
    passes = filled(np.abs(drained_j), keeps * (levels >= 0), most=capacity)
    level_j = np.minimum(levels, capacity)
    return Throughput(level_j, np.max((passes, flow_w * x.durations_s, RESOLVED * level_j), axis=0))
