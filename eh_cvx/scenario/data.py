"""The data of a draw: packets that arrive as each fading block starts, and their deadlines."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_cvx.model.errors import InputError
from eh_cvx.model.queues import checked_buffers
from eh_cvx.model.timing import SAME_EDGE
from eh_cvx.model.values import Floats, frozen
from eh_cvx.scenario.fields import ScenarioFields

_MOST_PACKETS = 1e15
"""In one block. More could not be counted exactly."""


def check_data(x: ScenarioFields) -> None:
    """Refuse fields of the queues that cannot go together."""
    if x.data_rate_bps is None:
        for key in (key for key in ("deadline_s", "buffer_bits") if getattr(x, key) is not None):
            raise InputError(f"{key} needs data that arrives: add data_rate_bps")
        return
    if x.traffic_bps:
        raise InputError(
            "traffic_bps and data_rate_bps are both given: keep one. Traffic cannot wait, and data "
            "waits until deadline_s"
        )
    if (packets := rates_bps(x).max() * x.coherence_time_s / x.packet_bits) > _MOST_PACKETS:
        raise InputError(
            f"data_rate_bps brings {packets:.3g} packets a block, above the limit of "
            f"{_MOST_PACKETS:g}: raise packet_bits"
        )
    if x.deadline_s and x.deadline_s < (least_s := 100 * SAME_EDGE * x.duration_s):
        raise InputError(f"deadline_s is too short for duration_s: raise it to {2 * least_s:.1g}")


def rates_bps(x: ScenarioFields) -> Floats:
    """Each user's mean. The scenario must have queues."""
    return np.full(x.users, x.data_rate_bps, float)


def deadlines_s(x: ScenarioFields, blocks: int) -> Floats:
    """When the data of each block falls due, for as long as that is within the horizon."""
    due_s = np.arange(blocks) * x.coherence_time_s + (x.deadline_s or np.inf)
    return np.asarray(due_s[due_s <= x.duration_s * (1 + SAME_EDGE)])


def data_fields(
    x: ScenarioFields, rng: np.random.Generator, durations_s: Floats, blocks: NDArray[np.intp]
) -> dict[str, Any]:
    """An instance's keys of the queues, on epochs that end at the deadlines and lie in `blocks`."""
    first = blocks.searchsorted(np.arange(blocks[-1] + 1))
    means = np.outer(np.bincount(blocks, durations_s), rates_bps(x)) / x.packet_bits
    arrivals, due = np.zeros((2, len(blocks), x.users))
    arrivals[first] = x.packet_bits * rng.poisson(means)
    due_s, ends_s = deadlines_s(x, len(first)), durations_s.cumsum()
    nearest = ((ends_s[:-1] + ends_s[1:]) / 2).searchsorted(due_s)
    np.add.at(due, nearest, arrivals[first[: len(due_s)]])
    return {
        "data_arrivals_bits": frozen(arrivals),
        "data_due_bits": frozen(due),
        "buffer_bits": checked_buffers(x.buffer_bits, x.users),
    }
