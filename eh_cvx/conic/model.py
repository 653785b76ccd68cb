"""Problem (17) of arXiv:1302.4721 in CVXPY. With one epoch it is problem (40).

Everything is scaled to order one, without which conic solvers fail on most instances. Link
powers are in units of the epoch's reachable power over n_F, draws in P_C, and energy in P_C
times the mean epoch.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from eh_cvx.conic.interrupts import Problem
from eh_cvx.conic.links import (
    cone_coefficients,
    most_stored_j,
    reachable_power,
    select_links,
    summing,
)
from eh_cvx.model.allocation import Allocation
from eh_cvx.model.battery import draw_limits_w, least_weighted_energy_j, supply_and_room
from eh_cvx.model.instance import Instance
from eh_cvx.model.solution import Multipliers
from eh_cvx.model.values import Floats


class ScaledModel:
    """Variables, objective and named constraints.

    Parameters
    ----------
    full : bool
        Keep every user on every subcarrier, rather than the undominated ones.
    one_shot : bool
        Use the Charnes–Cooper form: every variable and constant is multiplied by a variable
        `one`, and the weighted energy is fixed, so that one solve maximises the ratio.
    reusable : bool
        Hold the gains and the energy supply in parameters, so that `load` can replace them
        without compiling again. Compile time grows with their number, so this suits (40) only.
    """

    def __init__(
        self, instance: Instance, full: bool, one_shot: bool, reusable: bool = False
    ) -> None:
        self.links = links = select_links(instance, full or reusable)
        epochs, subcarriers, users = instance.shape
        self.instance, self.one_shot, self.reusable = instance, one_shot, reusable
        reach = np.ones(epochs) if reusable else reachable_power(instance)
        self.power_unit_w = reach[links.epoch] * instance.max_transmit_power_w / subcarriers
        self.epoch_s = instance.durations_s.mean()
        self.length = instance.durations_s / self.epoch_s
        self.energy_unit_j = instance.circuit_power_w * self.epoch_s
        self.bit_unit = instance.subcarrier_bandwidth_hz / np.log(2) * self.epoch_s
        self.empty = np.flatnonzero((most_stored_j(instance) == 0) & (not full and not reusable))
        data = self._data()
        self.data: dict[str, Any] = {
            k: cp.Parameter(v.shape, value=v) if reusable else v for k, v in data.items()
        }

        self.one = cp.Variable(name="one", nonneg=True) if one_shot else 1.0
        self.power = cp.Variable(len(links.user), name="power")
        self.battery = cp.Variable(epochs, name="battery_draw")
        self.grid = cp.Variable(epochs, name="grid_draw")
        self.stored = cp.Variable(epochs, name="stored")
        self._declare_shares(full)
        self.transmit = summing(links.epoch, epochs, reach[links.epoch] / subcarriers) @ self.power

        # s·ln(1 + Γp/s) = s·ln c − rel_entr(s, (s + Γp)/c)
        centred = cp.multiply(self.data["1/c"], self.link_share)
        centred += cp.multiply(self.data["snr/c"], self.power)
        nats = cp.multiply(self.data["ln c"], self.link_share) - cp.rel_entr(
            self.link_share, centred
        )
        # Each rate is one variable, so that C5, C10 and the objective share its cone.
        self.rate = cp.Variable(len(links.user), name="rate")
        self.user_nats = summing(links.user, users, self.length[links.epoch]) @ self.rate

        weights = instance.user_weights / instance.user_weights.max()
        self.utility = weights @ self.user_nats
        self.objective_scale, self.problems = 1.0, dict[float, Problem]()
        self.energy = self.length @ (instance.harvest_cost * self.battery + self.grid)
        least_energy = least_weighted_energy_j(instance) / self.energy_unit_j
        self.fixed_energy = self.energy == (
            min(instance.harvest_cost, 1) ** 0.5 if reusable else least_energy
        )
        self.q = cp.Parameter(name="q", nonneg=True)
        self.floor_factor = cp.Parameter(name="floor_factor", nonneg=True, value=1.0)
        self.constraints: dict[str, Any] = {
            "capacity": self.rate <= nats,
            **self._battery_limits(),
            **self._supply_limits(),
            **self._subcarrier_limits(),
            "C9": cp.hstack([self.power, self.battery, self.grid]) >= 0,
            **self.rate_floors(self.floor_factor * self.one),
        }

    def _data(self) -> dict[str, Floats]:
        instance = self.instance
        cone = cone_coefficients(instance.cnr_per_w[self.links] * self.power_unit_w)
        supply_j, room_j = supply_and_room(instance)
        # Limits far out of reach would only spoil the scaling.
        most_j = 2 * draw_limits_w(instance)[1] * instance.durations_s.sum()
        if instance.overflow == "spill":
            supply_j, room_j = np.minimum(supply_j, most_j), np.minimum(room_j, most_j)
        room_j = np.minimum(room_j, 2 * supply_j.sum() + self.energy_unit_j)
        energy = (supply_j / self.energy_unit_j, room_j / self.energy_unit_j)
        return dict(zip(("ln c", "1/c", "snr/c", "supply", "room"), cone + energy, strict=True))

    def load(self, instance: Instance) -> None:
        """Take the gains and energy of another instance of the same station and shape."""
        self.instance = instance
        for key, value in self._data().items():
            self.data[key].project_and_assign(value)

    def _declare_shares(self, full: bool) -> None:
        """A link with no rival on its subcarrier holds all of it, and needs no variable."""
        slot = self.links.epoch * self.instance.shape[1] + self.links.subcarrier
        self.shared = np.flatnonzero((np.bincount(slot)[slot] > 1) | full)
        alone = np.ones(len(slot))
        alone[self.shared] = 0.0
        self.link_share = alone * self.one
        if self.shared.size:
            self.free_share = cp.Variable(len(self.shared), name="share")
            self.link_share = summing(self.shared, len(slot)) @ self.free_share + self.link_share
            contested, group = np.unique(slot[self.shared], return_inverse=True)
            self.share_sum = summing(group, len(contested)) @ self.free_share

    def _battery_limits(self) -> dict[str, Any]:
        """C1 (causality) and C2 (capacity), on the energy stored at the end of each epoch."""
        epochs = len(self.length)
        carried = summing(np.arange(1, epochs + 1), epochs + 1)[:epochs] @ self.stored
        kept = carried + self.data["supply"] * self.one - cp.multiply(self.length, self.battery)
        spills = self.instance.overflow == "spill"
        limits = {
            "battery": self.stored <= kept if spills else self.stored == kept,
            "C1": self.stored >= 0,
            "C2": self.stored <= self.data["room"] * self.one,
        }
        if self.empty.size:  # C1 implies this, but too weakly for SCS in a short epoch
            limits["empty"] = self.battery[self.empty] == 0
        return limits

    def _supply_limits(self) -> dict[str, Any]:
        """C3 (grid cap), C4 (the sources cover circuit and amplifier) and C6 (transmit cap)."""
        instance = self.instance
        circuit_w, full_load_w = instance.circuit_power_w, draw_limits_w(instance)[1]
        amplifier = instance.max_transmit_power_w / instance.amplifier_efficiency / circuit_w
        grid_cap = min(instance.max_grid_power_w, 2 * full_load_w) / circuit_w
        return {
            "C3": self.grid <= grid_cap * self.one,
            "C4": self.one + amplifier * self.transmit - self.battery - self.grid == 0,
            "C6": self.transmit <= self.one,
        }

    def _subcarrier_limits(self) -> dict[str, Any]:
        """C7 and C8. The upper half of C7 follows from them."""
        if not self.shared.size:
            return {}
        return {"C7": self.free_share >= 0, "C8": self.share_sum <= self.one}

    def rate_floors(self, factor: Any) -> dict[str, Any]:
        """C5 and C10, with every floor multiplied by `factor`."""
        instance, floors = self.instance, {}
        if instance.min_bits > 0:
            floors["C5"] = cp.sum(self.user_nats) >= factor * (instance.min_bits / self.bit_unit)
        if (users := np.flatnonzero(instance.user_min_bits)).size:
            floors["C10"] = self.user_nats[users] >= factor * (
                instance.user_min_bits[users] / self.bit_unit
            )
        return floors

    def problem(self, damping: float) -> Problem:
        """(17) at the parameter q, or its Charnes–Cooper form.

        The objective is divided by its number of terms to the power `damping`. Solvers that
        stall at one such scale usually succeed at another.
        """
        instance = self.instance
        snr = 10.0 if self.reusable else instance.cnr_per_w.max(axis=2) * self.power_unit_w.mean()
        terms = instance.shape[0] * instance.shape[1]
        self.objective_scale = float(terms**-damping / np.clip(np.mean(np.log1p(snr)), 1e-4, 1.0))
        if damping not in self.problems:
            objective, constraints = (
                self.objective_scale * self.utility,
                [*self.constraints.values()],
            )
            if self.one_shot:
                constraints.append(self.fixed_energy)
            else:
                objective -= self.q * self.energy
            self.problems[damping] = Problem(cp.Maximize(objective), constraints)
        return self.problems[damping]

    @property
    def utility_unit(self) -> float:
        """Weighted bits per unit of the scaled objective."""
        return float(self.bit_unit * self.instance.user_weights.max() / self.objective_scale)

    @property
    def price_unit(self) -> float:
        """bit/J per unit of the scaled q."""
        return float(self.utility_unit / self.energy_unit_j)

    def allocation(self) -> Allocation:
        """The solver's values, in SI units."""
        one = float(self.one.value) if isinstance(self.one, cp.Variable) else 1.0
        share, power_w = np.zeros(self.instance.shape), np.zeros(self.instance.shape)
        share[self.links] = getattr(self.link_share, "value", self.link_share) / one
        power_w[self.links] = self.power.value * self.power_unit_w / one
        draw_unit_w = self.instance.circuit_power_w / one
        return Allocation(
            share, power_w, self.battery.value * draw_unit_w, self.grid.value * draw_unit_w
        )

    def multipliers(self) -> Multipliers:
        """The solver's duals, in SI units. The water levels are left for the check to find."""
        instance, duals = self.instance, {k: c.dual_value for k, c in self.constraints.items()}
        q = self.fixed_energy.dual_value if self.one_shot else self.q.value
        per_bit, user_prices = self.utility_unit / self.bit_unit, np.zeros(instance.shape[2])
        user_prices[instance.user_min_bits > 0] = duals.get("C10", 0.0)
        price = np.array(duals["battery"])
        if self.empty.size:  # where nothing is stored, a higher price costs the bound nothing
            price[self.empty] = price.max() + np.abs(duals["empty"] / self.length[self.empty]).max()
        return Multipliers(
            float(q) * self.price_unit,
            price * self.price_unit,
            np.ones(instance.shape[0]),
            float(duals.get("C5", 0.0)) * per_bit,
            user_prices * per_bit,
        )
