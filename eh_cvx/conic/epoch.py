"""Problem (40): one epoch, compiled once per station and solved again at each event."""

import threading

import numpy as np

from eh_cvx.conic.model import ScaledModel
from eh_cvx.model.allocation import Allocation
from eh_cvx.model.instance import Instance
from eh_cvx.model.solution import Candidate

_MAX_LINKS = 4096
_MAX_MODELS = 16
_local = threading.local()


def is_reusable(instance: Instance) -> bool:
    """Whether an instance is one epoch, and small enough that parameters compile quickly."""
    small = instance.cnr_per_w.size <= _MAX_LINKS
    return instance.shape[0] == 1 and small and not instance.user_min_bits.any()


class EpochModel:
    """The compiled model, loaded with an instance.

    Unless `full`, users of equal weight become one, who has the best gain on each subcarrier.
    """

    def __init__(self, instance: Instance, full: bool, one_shot: bool) -> None:
        self.instance, weights = instance, instance.user_weights
        alike = np.eye(len(weights), dtype=bool) if full else np.unique(weights)[:, None] == weights
        self.owner = np.where(alike, instance.cnr_per_w[:, :, None, :], -1.0).argmax(axis=3)
        merged = instance.replace(
            cnr_per_w=np.take_along_axis(instance.cnr_per_w, self.owner, 2),
            user_weights=weights[self.owner[0, 0]],
        )
        key = (
            (
                full,
                one_shot,
                merged.shape,
                merged.overflow,
                *merged.user_weights,
                *merged.durations_s,
            ),
            (merged.subcarrier_bandwidth_hz, merged.amplifier_efficiency, merged.harvest_cost),
            (merged.max_transmit_power_w, merged.max_grid_power_w, merged.circuit_power_w),
            merged.min_bits,
        )
        models = _local.__dict__.setdefault("models", {})
        if key not in models:
            if len(models) == _MAX_MODELS:
                del models[next(iter(models))]
            models[key] = ScaledModel(merged, full, one_shot, reusable=True)
        self.model: ScaledModel = models[key]
        self.model.load(merged)

    def unmerge(self, candidate: Candidate) -> Candidate:
        """The model's answer in terms of the instance's users."""
        found, links = candidate.allocation, np.zeros((2, *self.instance.shape))
        np.put_along_axis(links[0], self.owner, found.share, 2)
        np.put_along_axis(links[1], self.owner, found.power_w, 2)
        return Candidate(
            Allocation(links[0], links[1], found.battery_draw_w, found.grid_draw_w),
            candidate.multipliers._replace(user_rate_prices=self.instance.user_min_bits),
        )
