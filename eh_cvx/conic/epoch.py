"""Problem (40): one epoch, compiled once per station and solved again at each event."""

import threading
from typing import Any

import cvxpy as cp
import numpy as np

from eh_cvx.conic.links import Links, select_links
from eh_cvx.conic.model import ScaledModel
from eh_cvx.model.instance import Instance, radio_keys, wider_keys
from eh_cvx.model.queues import has_queues
from eh_cvx.model.station import STATION
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation
from eh_cvx.results.solution import Candidate

_MAX_LINKS = 4096
_MAX_MODELS = 16
_local = threading.local()


def is_reusable(instance: Instance) -> bool:
    """Whether an instance is one epoch, and small enough that parameters compile quickly."""
    small = instance.cnr_per_w.size <= _MAX_LINKS
    return (
        instance.shape[0] == 1
        and small
        and not instance.user_min_bits.any()
        and not wider_keys(instance)
        and not radio_keys(instance)
        and not has_queues(instance)
    )


class ReusableModel(ScaledModel):
    """The gains and the energy are parameters, and nothing else depends on them.

    `load` then replaces them without compiling again. Compile time grows with their number, so
    this suits (40) only.
    """

    def load(self, instance: Instance) -> None:
        """Take the gains and energy of another instance of the same station and shape."""
        self.instance = instance
        for key, value in self.units.draw_data(instance).items():
            self._parameters[key].project_and_assign(value)

    def _draw_data(self) -> dict[str, Any]:
        values = super()._draw_data()
        self._parameters = {key: cp.Parameter(v.shape, value=v) for key, v in values.items()}
        return self._parameters

    def _links(self, instance: Instance, full: bool) -> Links:
        return select_links(instance, full=True)

    def _reach(self) -> Floats:
        return np.ones(1)

    def _typical_energy(self) -> float:
        return float(min(self.instance.harvest_cost, 1) ** 0.5)

    def _typical_snr(self) -> Any:
        return 10.0

    def _known_empty(self) -> Any:
        return np.zeros(1, bool)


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
        # The battery's capacity reaches the model only through the parameters.
        station = [getattr(merged, name) for name in STATION if name != "battery_capacity_j"]
        others = merged.subcarrier_bandwidth_hz, merged.min_bits, *merged.durations_s
        key = full, one_shot, merged.shape, *merged.user_weights, *station, *others
        models = _local.__dict__.setdefault("models", {})
        if key not in models:
            if len(models) == _MAX_MODELS:
                del models[next(iter(models))]
            models[key] = ReusableModel(merged, full, one_shot)
        self.model: ReusableModel = models[key]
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
