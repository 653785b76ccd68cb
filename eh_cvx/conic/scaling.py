"""Units in which the model's numbers are of order one. In SI, conic solvers fail on most instances.

Link powers are in units of the epoch's reachable power over n_F, total transmit power in P_max,
draws in P_C, costs in the mean tariff, time in the mean epoch, and bits in the nats of one
subcarrier for that long.
"""

import numpy as np

from eh_cvx.conic.links import Links
from eh_cvx.energy.battery import retention, stored_arrivals_j, supply_and_room
from eh_cvx.energy.draws import full_load_w, waking_load_w
from eh_cvx.model.instance import Instance, gains_at, grid_caps_w, unit_load_w
from eh_cvx.model.law import law_of
from eh_cvx.model.queues import has_queues
from eh_cvx.model.station import idle_load_w
from eh_cvx.model.values import Floats

_OUT_OF_REACH = 2.0
"""A limit is cut to this many times what can reach it. Larger ones only spoil the scaling."""

_LEAST_REACH = 1e-2
"""The least unit of an epoch's power, as a fraction of P_max."""


class Units:
    """The SI value of each unit. `reach` is each epoch's unit of power, as a fraction of P_max."""

    def __init__(self, instance: Instance, links: Links, reach: Floats) -> None:
        self.links, self.headroom = links, _OUT_OF_REACH
        self.time_s = float(instance.durations_s.mean())
        self.transmit_w = instance.max_transmit_power_w
        self.link_power_w = reach[links.epoch] * self.transmit_w / instance.shape[1]
        amplifier_w = float(reach.max()) * self.transmit_w / instance.amplifier_efficiency
        self.draw_w = instance.circuit_power_w or amplifier_w
        self.energy_j = self.draw_w * self.time_s
        self.bits = instance.subcarrier_bandwidth_hz / np.log(2) * self.time_s
        self.weight = float(instance.user_weights.max())
        self.cost = float(instance.grid_cost.mean() or instance.harvest_cost or 1.0)

    def draw_data(self, instance: Instance, true_levels: bool = False) -> dict[str, Floats]:
        """The constants of the formulation that change from draw to draw.

        Harvest far beyond any use is cut off, unless the battery's levels matter themselves.
        """
        (supply_j, room_j), charge = _offered_and_room(instance), instance.charge_efficiency
        usable_j = (
            full_load_w(instance) * instance.durations_s.sum() / instance.discharge_efficiency
        )
        most_j = self.headroom * (usable_j + instance.final_energy_j)
        steady_w = instance.steady_harvest_w
        if instance.overflow == "spill" and instance.leakage_per_s == 0 and not true_levels:
            supply_j, room_j = np.minimum(supply_j, most_j), np.minimum(room_j, most_j)
            steady_w = np.minimum(steady_w, supply_j / instance.durations_s / charge)
        gained_j = supply_j.clip(0).sum() + instance.max_grid_charge_w * instance.durations_s.sum()
        room_j = np.minimum(room_j, _OUT_OF_REACH * gained_j + self.energy_j)
        # The formulation counts the steady harvest in full, and its loss in charging apart.
        supply_j = supply_j + (1 - charge) * steady_w * instance.durations_s
        return {
            "supply": supply_j / self.energy_j,
            "room": room_j / self.energy_j,
            "steady": steady_w / self.draw_w,
            **self.centred_gains(gains_at(instance)[0][self.links], self.link_power_w),
        }

    def centred_gains(self, gains: Floats, unit_w: Floats) -> dict[str, Floats]:
        """The fields of `Gains`, about the SNR at a unit of power."""
        snr = gains * unit_w
        centred = gains * self.transmit_w / (1 + snr)
        return {"centred": centred, "inverse": 1 / (1 + snr), "log": np.log1p(snr)}

    def station_data(self, instance: Instance) -> dict[str, Floats | float]:
        """The other constants."""
        # More than would fill the battery within an epoch cannot be used.
        fills_w = instance.battery_capacity_j / instance.charge_efficiency / instance.durations_s
        charging_w = np.minimum(instance.max_grid_charge_w, _OUT_OF_REACH * fills_w + self.draw_w)
        usable_w = self.headroom * (full_load_w(instance) + charging_w)
        max_grid_w = np.minimum(grid_caps_w(instance), usable_w)
        charge_w = np.minimum(instance.max_charge_w, instance.steady_harvest_w + usable_w)
        counts_bits = instance.objective != "energy"
        return {
            "length": instance.durations_s / self.time_s,
            "weights": instance.user_weights / self.weight * counts_bits,
            "harvest_cost": instance.harvest_cost / self.cost,
            "epsilon": self.transmit_w / instance.amplifier_efficiency / self.draw_w,
            "circuit": instance.circuit_power_w / self.draw_w,
            "max_grid": max_grid_w / self.draw_w,
            "max_transmit": 1.0,
            "whole": 1.0,
            "min_bits": instance.min_bits / self.bits,
            "user_min_bits": instance.user_min_bits / self.bits,
            "epoch_min_bits": instance.epoch_min_bits / self.bits,
            "grid_cost": instance.grid_cost / self.cost,
            "charge_loss": 1 - instance.charge_efficiency,
            "discharge_loss": 1 / instance.discharge_efficiency - 1,
            "leak": np.append(0.0, 1 - retention(instance)[:-1]),
            "max_charging": charging_w / self.draw_w,
            "final": instance.final_energy_j / self.energy_j,
            "max_stored": instance.charge_efficiency * charge_w / self.draw_w,
            "max_discharge": np.minimum(instance.max_discharge_w, usable_w) / self.draw_w,
            "wear_cost": instance.wear_cost / self.cost,
            "max_generator": np.minimum(instance.max_generator_power_w, usable_w) / self.draw_w,
            "generator_cost": instance.generator_cost / self.cost,
            "asleep": idle_load_w(instance) / self.draw_w,
            "waking": waking_load_w(instance) / self.draw_w,
            "burst": 1.0,
        }


def _offered_and_room(x: Instance) -> tuple[Floats, Floats]:
    """`supply_and_room` before R_c, which the formulation states itself."""
    kept_j = np.minimum(stored_arrivals_j(x), x.battery_capacity_j)
    steady_j = x.charge_efficiency * x.steady_harvest_w * x.durations_s
    return kept_j + steady_j, supply_and_room(x)[1]


def _outside_w(instance: Instance) -> Floats:
    return grid_caps_w(instance) + instance.max_generator_power_w


def most_stored_j(instance: Instance) -> Floats:
    """An upper limit on the energy that each epoch can take from the battery, or put into it."""
    supply_j, room_j = _offered_and_room(instance)
    spare_w = np.maximum(_outside_w(instance) - idle_load_w(instance), 0.0)
    charged_j = np.minimum(spare_w, instance.max_grid_charge_w) * instance.durations_s
    supply_j = supply_j.clip(0) / instance.charge_efficiency + charged_j
    return np.asarray(np.minimum(np.cumsum(supply_j), supply_j + np.append(0.0, room_j[:-1])))


def reachable_power(instance: Instance) -> Floats:
    """Roughly the most that each epoch can radiate, as a fraction of P_max."""
    supply_w = most_stored_j(instance) / instance.durations_s + _outside_w(instance)
    radiated_w = (supply_w - idle_load_w(instance)) * instance.amplifier_efficiency
    most_w = instance.max_transmit_power_w
    if instance.circuit_power_w == 0:  # a textbook problem, whose P_max may stand for no limit
        most_w = min(most_w, _usual_power_w(instance))
    return np.asarray(
        np.clip(radiated_w, _LEAST_REACH * most_w, most_w) / instance.max_transmit_power_w
    )


def _usual_power_w(instance: Instance) -> float:
    """What the supply gives on average, or under "energy" roughly what the minimum rates need."""
    given_w = unit_load_w(instance) * instance.amplifier_efficiency
    needed_w = power_for_rates_w(instance) if instance.objective == "energy" else 0.0
    return min(needed_w or given_w, given_w)


def power_for_rates_w(instance: Instance) -> float:
    """Roughly what the minimum rates need, or zero if there are none."""
    bits = max(instance.min_bits, instance.user_min_bits.sum(), instance.epoch_min_bits.sum())
    bits = max(bits, instance.data_due_bits.sum()) if has_queues(instance) else bits
    has_rate = instance.user_min_bits > 0
    gains = gains_at(instance).max(axis=0)
    gains = gains[..., has_rate] if has_rate.any() else gains.max(axis=2, keepdims=True)
    symbols = instance.subcarrier_bandwidth_hz * instance.durations_s.sum() * instance.shape[1]
    snr = min(np.expm1(min(np.log(2) * bits / symbols, 100)), law_of(instance).top_snr)
    return float(instance.shape[1] * snr / max(gains.mean(axis=(0, 1)).min(), 1e-30))
