"""Units in which the model's numbers are of order one. In SI, conic solvers fail on most instances.

Link powers are in units of the epoch's reachable power over n_F, total transmit power in P_max,
draws in P_C, time in the mean epoch, and bits in the nats of one subcarrier for that long.
"""

import numpy as np

from eh_cvx.conic.links import Links
from eh_cvx.model.battery import draw_limits_w, supply_and_room
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats

_OUT_OF_REACH = 2.0
"""A limit is cut to this many times what can reach it. Larger ones only spoil the scaling."""

_LEAST_REACH = 1e-2
"""The least unit of an epoch's power, as a fraction of P_max."""


class Units:
    """The SI value of each unit. `reach` is each epoch's unit of power, as a fraction of P_max."""

    def __init__(self, instance: Instance, links: Links, reach: Floats) -> None:
        self.links, self.reach = links, reach
        self.time_s = float(instance.durations_s.mean())
        self.transmit_w = instance.max_transmit_power_w
        self.link_power_w = reach[links.epoch] * self.transmit_w / instance.shape[1]
        self.draw_w = instance.circuit_power_w
        self.energy_j = self.draw_w * self.time_s
        self.bits = instance.subcarrier_bandwidth_hz / np.log(2) * self.time_s
        self.weight = float(instance.user_weights.max())

    def draw_data(self, instance: Instance) -> dict[str, Floats]:
        """The constants of the formulation that change from draw to draw."""
        snr = instance.cnr_per_w[self.links] * self.link_power_w
        supply_j, room_j = supply_and_room(instance)
        most_j = _OUT_OF_REACH * draw_limits_w(instance)[1] * instance.durations_s.sum()
        if instance.overflow == "spill":
            supply_j, room_j = np.minimum(supply_j, most_j), np.minimum(room_j, most_j)
        room_j = np.minimum(room_j, _OUT_OF_REACH * supply_j.sum() + self.energy_j)
        return {
            "supply": supply_j / self.energy_j,
            "room": room_j / self.energy_j,
            "gain": snr / (1 + snr),
            "per_centre": 1 / (1 + snr),
            "log_centre": np.log1p(snr),
        }

    def station_data(self, instance: Instance) -> dict[str, Floats | float]:
        """The other constants."""
        max_grid_w = min(instance.max_grid_power_w, _OUT_OF_REACH * draw_limits_w(instance)[1])
        return {
            "length": instance.durations_s / self.time_s,
            "weights": instance.user_weights / self.weight,
            "harvest_cost": instance.harvest_cost,
            "epsilon": self.transmit_w / instance.amplifier_efficiency / self.draw_w,
            "circuit": instance.circuit_power_w / self.draw_w,
            "max_grid": max_grid_w / self.draw_w,
            "max_transmit": 1.0,
            "whole": 1.0,
        }


def most_stored_j(instance: Instance) -> Floats:
    """An upper limit on the energy that each epoch can take from the battery."""
    supply_j, room_j = supply_and_room(instance)
    return np.asarray(np.minimum(np.cumsum(supply_j), supply_j + np.append(0.0, room_j[:-1])))


def reachable_power(instance: Instance) -> Floats:
    """Roughly the most that each epoch can radiate, as a fraction of P_max."""
    supply_w = most_stored_j(instance) / instance.durations_s + instance.max_grid_power_w
    radiated_w = (supply_w - instance.circuit_power_w) * instance.amplifier_efficiency
    return np.asarray(np.clip(radiated_w / instance.max_transmit_power_w, _LEAST_REACH, 1.0))
