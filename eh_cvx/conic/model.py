"""An instance in the formulation: scaled, pruned and in one form; and the answer back in SI."""

import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from eh_cvx import formulation
from eh_cvx.conic.backends import InterruptibleProblem
from eh_cvx.conic.forms import Dinkelbach, OneShot, SingleSolve, Terms
from eh_cvx.conic.links import Links, select_links, summing
from eh_cvx.conic.radio import power_mean_in_squares, radio_of
from eh_cvx.conic.scaling import Units, most_stored_j, reachable_power
from eh_cvx.energy.cheapest import least_weighted_energy_j
from eh_cvx.formulation import Data, Gains, Site, Variables
from eh_cvx.model.instance import Instance, gains_at, radio_keys
from eh_cvx.model.law import law_of
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.queues import has_queues
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Quantities
from eh_cvx.results.allocation import Allocation, delivered_bits
from eh_cvx.results.queues import due_by, within_reach
from eh_cvx.results.solution import Candidate
from eh_cvx.results.utility import order_of, proportions, utility

_LIMITS = ("supply", "room", "circuit", "max_grid", "max_transmit", "whole")
_SITE_LIMITS = ("steady", "max_charging", "final", "asleep")
_PLANT_LIMITS = ("max_stored", "max_discharge", "max_generator")
"""The constants that no variable multiplies. A form multiplies them by its `one`."""

_LEAST_DATA = 1e-3
"""Of what the links could carry. No user's bits are counted in a smaller unit."""

_CONE_SCALE = 5.0
"""Of the fair mean's cones. At a scale of 1, ECOS stalls in its first steps."""


class ScaledModel:
    """The variables `v`, the data `d` and `site`, and the named `constraints` of an instance.

    Parameters
    ----------
    full : bool
        Keep every user on every subcarrier, rather than the undominated ones.
    one_shot : bool
        Use the Charnes–Cooper form.
    """

    has_loads = False
    """Whether a variant changes C4, so that the rates of (17) say nothing of those in reach."""

    def __init__(self, instance: Instance, full: bool, one_shot: bool) -> None:
        self.instance, self.links = instance, self._links(instance, full)
        self.units = self._units()
        self.form = OneShot(self._typical_energy()) if one_shot else Dinkelbach()
        if instance.objective != "efficiency":
            self.form = SingleSolve()
        self.rate_factor = cp.Parameter(name="rate_factor", nonneg=True, value=1.0)
        self.objective_scale, self.problems = 1.0, dict[float, InterruptibleProblem]()
        # A link with no rival on its subcarrier holds all of it, and needs no variable.
        slots = self.links.epoch * instance.shape[1] + self.links.subcarrier
        self.contested = np.flatnonzero((np.bincount(slots)[slots] > 1) | full)
        self.families = _families(instance)
        self.power_unit = self.units.link_power_w / self.units.transmit_w
        self.radio = radio_of(instance, self.units) if radio_keys(instance) else None
        self.v, (self.d, self.site) = self._variables(), self._data(slots)
        self.added_cost_j: Any = cp.Constant(0.0)
        self.utility: Any = None
        self._utility_per_nat = self.units.bits * self.units.weight
        # With queues a minimum rate may take all the data, so there the links make up a shortfall.
        factor = self.form.one * (1.0 if has_queues(instance) else self.rate_factor)
        self.constraints = self.constraints_at(factor, factor) | self._fair_rules()
        self.constraints |= self._queue_rules()
        self.empty = np.flatnonzero(self._known_empty() & (not full))
        if self.empty.size:  # C1 implies this, but too weakly for SCS in a short epoch
            self.constraints["empty"] = (self.v.battery - self.v.charging)[self.empty] == 0

    def constraints_at(self, factor: Any, traffic_factor: Any = 1.0) -> dict[str, Any]:
        """The formulation's constraints less the vacuous ones, with the rates times factors."""
        instance, d = self.instance, self.d
        d = d._replace(min_bits=factor * d.min_bits, user_min_bits=factor * d.user_min_bits)
        site = self.site._replace(epoch_min_bits=traffic_factor * self.site.epoch_min_bits)
        awake_d = formulation.with_sleep(self.v, d, site) if "C13" in self.families else d
        named = formulation.constraints(self.v, awake_d)
        if self.radio:
            named["capacity"], *rules = formulation.real_radio(self.v, self.radio)
            named |= {f"top rate {n}": rule for n, rule in enumerate(rules)}
        binding = {"C7": self.contested, "C10": np.flatnonzero(instance.user_min_bits)}
        for name, rows in binding.items():
            if not rows.size:
                del named[name]
            elif rows.size < named[name].size:
                named[name] = named[name].expr[rows] <= 0
        if not self.contested.size:
            del named["C8"]
        if not instance.min_bits:
            del named["C5"]
        units = np.ones(named["C9"].size)  # each link's power in its own
        units[: len(self.power_unit)] = self.power_unit
        named["C9"] = cp.multiply(1 / units, named["C9"].expr) <= 0
        return named | {name: family(self.v, d, site) for name, family in self.families.items()}

    def _fair_rules(self) -> dict[str, Any]:
        """The multipliers of "fair bits" are the fair weights."""
        if self.v.mean is None:
            return {}
        instance, size = self.instance, self._usual_user_nats()
        counted, omega = cp.Variable(instance.shape[2]), instance.user_weights
        order = order_of(instance)
        is_linear = instance.mcs is not None and order < math.inf
        power_mean = power_mean_in_squares if is_linear else formulation.power_mean
        scale = 1.0 if order == math.inf else _CONE_SCALE
        rules = power_mean(scale * self.v.mean / size, scale * counted, omega / omega.sum(), order)
        named = {f"fair mean {n}": rule for n, rule in enumerate(rules)}
        bits = formulation.user_bits(self.v, self.d) / size
        return named | {"fair bits": cp.multiply(proportions(instance), counted) <= bits}

    def _queue_rules(self) -> dict[str, Any]:
        """Each user's bits are counted in a unit of their own. Vacuous rows are left out."""
        if self.v.sent is None:
            return {}
        x, unit_bits, cells = self.instance, self._sent_unit * self.units.bits, self.v.sent.shape
        queues, one = within_reach(x), self.form.one
        carried = cp.reshape(self.by_epoch_and_user @ self.v.rate, cells, order="C")
        data = (queues.supply_bits, queues.buffer_bits + np.zeros(cells), due_by(x))
        stated = formulation.Queues(
            cp.multiply(1 / self._sent_unit, carried),
            cp.Variable(cells, name="queued"),
            *(bits / unit_bits * one for bits in data),
        )
        named = formulation.queues(self._sent, stated)
        named["carried"] = self.rate_factor * self._sent <= stated.carried
        binding = {
            "buffer": queues.can_overflow | np.zeros(cells, bool),
            "C16": x.data_due_bits > 0,
        }
        for name, rows in binding.items():
            if rows.any():
                named[name] = cp.vec(named[name].expr, order="C")[np.flatnonzero(rows)] <= 0
            else:
                del named[name]
        return named

    def _usual_user_nats(self) -> float:
        epochs, subcarriers, users = self.instance.shape
        return epochs * subcarriers / users * self._typical_nats()

    def _usual_sent_nats(self) -> Floats:
        """By user, in one epoch: a share of the links, or its data if that is less."""
        shared = self.instance.shape[1] * self._typical_nats()
        data = within_reach(self.instance).supply_bits.mean(axis=0) / self.units.bits
        return np.asarray(np.clip(data, _LEAST_DATA * shared, shared))

    def _may_waste(self) -> bool:
        """Whether an optimum may need more power than saturates its links."""
        return self.instance.overflow == "forbid"

    def _power(self) -> Any:
        own = cp.Variable(len(self.power_unit), name="power", nonneg=bool(self.radio))
        parts = [*self.radio.powers] if self.radio else []
        if not self.radio or (self.radio.top_snr < math.inf and self._may_waste()):
            parts.append(cp.multiply(self.power_unit, own))
        return sum(parts[1:], parts[0])

    def _variables(self) -> Variables:
        count, epochs, contested = len(self.links.epoch), self.instance.shape[0], self.contested
        uncontested = np.isin(np.arange(count), contested, invert=True).astype(float)
        awake, share = np.ones(epochs) * self.form.one, uncontested * self.form.one
        if "C13" in self.families:
            awake = cp.Variable(epochs, name="awake")
            share = summing(self.links.epoch, epochs).multiply(uncontested).T.tocsr() @ awake
        if contested.size:
            share = summing(contested, count) @ cp.Variable(len(contested), name="share") + share
        losses = {}
        if self.instance.overflow == "spill":
            losses["spilled"] = cp.Variable(epochs, name="spilled", nonneg=True)
        for family, name in (("losses", "converted"), ("leakage", "leaked")):
            if family in self.families:
                losses[name] = cp.Variable(epochs, name=name)

        def flow(family: str, name: str) -> Any:
            if family not in self.families:
                return cp.Constant(np.zeros(epochs))
            return cp.Variable(epochs, name=name, nonneg=True)

        sent = None
        if has_queues(self.instance):
            self._sent = cp.Variable(self.instance.shape[::2], name="sent")
            self._sent_unit = self._usual_sent_nats() + np.zeros(self._sent.shape)
            sent = cp.multiply(self._sent_unit, self._sent)
        return Variables(
            sent=sent,
            share=share,
            power=self._power(),
            rate=cp.Variable(count, name="rate"),
            battery=cp.Variable(epochs, name="battery_draw"),
            grid=cp.Variable(epochs, name="grid_draw"),
            stored=cp.Variable(epochs, name="stored"),
            charging=flow("charging", "charging"),
            discharge=flow("discharging", "discharge"),
            losses=losses,
            generator=flow("C14", "generator_draw"),
            awake=awake,
            mean=self._usual_user_nats() * cp.Variable(name="mean")
            if self.instance.fairness
            else None,
        )

    def _data(self, slots: Any) -> tuple[Data, Site]:
        instance, links, (epochs, _, users) = self.instance, self.links, self.instance.shape
        values: dict[str, Any] = self.units.station_data(instance) | self._draw_data()
        values |= {
            name: values[name] * self.form.one for name in _LIMITS + _SITE_LIMITS + _PLANT_LIMITS
        }
        shared = np.unique(slots[self.contested]) if self.contested.size else slots[:1]
        values |= {
            "by_epoch": summing(links.epoch, epochs),
            "by_subcarrier": summing(slots, slots[-1] + 1)[shared],
            "epoch_of_subcarrier": summing(shared // instance.shape[1], epochs).T,
            "by_user": summing(links.user, users),
            "gains": Gains._make(values[name] for name in Gains._fields),
        }
        return Data._make(map(values.get, Data._fields)), Site._make(map(values.get, Site._fields))

    # What a model that serves many instances must do otherwise:

    def _links(self, instance: Instance, full: bool) -> Links:
        return select_links(instance, full)

    def _units(self) -> Units:
        return Units(self.instance, self.links, self._reach())

    def _reach(self) -> Floats:
        return reachable_power(self.instance)

    def _draw_data(self) -> dict[str, Any]:
        return self.units.draw_data(self.instance)

    def _typical_energy(self) -> float:
        return least_weighted_energy_j(self.instance) / self.units.energy_j / self.units.cost

    def _typical_snr(self) -> Any:
        return gains_at(self.instance).max(axis=(0, 3)) * self.units.link_power_w.mean()

    def _known_empty(self) -> Any:
        return most_stored_j(self.instance) == 0

    def replace_utility(self, own: Any, size: float) -> None:
        """Put an expression of about that size in the place of U."""
        terms = self.instance.shape[0] * self.instance.shape[1]
        self.utility, self._utility_per_nat = own, size / (terms * self._typical_nats())
        self.d = self.d._replace(weights=0 * self.d.weights)

    def _typical_nats(self) -> float:
        return float(
            np.clip(np.mean(law_of(self.instance).stream_nats(self._typical_snr())), 1e-4, 1.0)
        )

    def _typical_j(self) -> float:
        return self.units.energy_j * self.units.cost * self.instance.shape[0]

    def _typical_u(self) -> float:
        terms = self.instance.shape[0] * self.instance.shape[1]
        return float(self._utility_per_nat * terms * self._typical_nats())

    def problem(self, damping: float) -> InterruptibleProblem:
        """The form's problem, with the bits divided by their number of terms to the `damping`.

        Solvers that stall at one such scale usually succeed at another.
        """
        terms = self.instance.shape[0] * self.instance.shape[1]
        self.objective_scale = float(terms**-damping / self._typical_nats())
        if self.instance.objective == "energy":  # the scale goes into q, which is 1 J per J
            per_joule = (
                self.units.energy_j * self.units.cost / (self.units.bits * self.units.weight)
            )
            self.objective_scale = 1 / (per_joule * self.instance.shape[0] ** (2 * damping - 0.5))
        if self.instance.q:  # the larger of the two terms is of order one
            self.objective_scale /= max(
                1.0, self.instance.q * self._typical_j() / self._typical_u()
            )
        if damping not in self.problems:
            scaled = self.d._replace(weights=self.objective_scale * self.d.weights)
            cost = self.added_cost_j / (self.units.energy_j * self.units.cost)
            added = Terms(0.0 if self.utility is None else self.utility / self.utility_unit, cost)
            rules = [*self.constraints.values()]
            self.problems[damping] = self.form.problem(self.v, scaled, rules, added)
        return self.problems[damping]

    @property
    def utility_unit(self) -> float:
        """U per unit of the scaled objective."""
        return float(self._utility_per_nat / self.objective_scale)

    @property
    def price_unit(self) -> float:
        """bit/J per unit of the scaled q."""
        return self.utility_unit / self.units.energy_j / self.units.cost

    @property
    def by_epoch_and_user(self) -> Any:
        """The matrix that adds up the links' rates, each for its epoch's length."""
        (epochs, _, users), links = self.instance.shape, self.links
        cells = summing(links.epoch * users + links.user, epochs * users)
        return cells.multiply(self.d.length[links.epoch]).tocsr()

    def flat_quantities(self) -> Quantities:
        """What a user's constraints speak of, as vectors in SI units times the form's `one`."""
        v, units, shape = self.v, self.units, self.instance.shape
        spread = summing(np.ravel_multi_index(self.links, shape), math.prod(shape))
        by_cell = self.by_epoch_and_user @ v.rate if v.sent is None else cp.vec(v.sent, order="C")
        return Quantities(
            share=spread @ v.share,
            power_w=spread @ (units.transmit_w * v.power),
            transmit_power_w=self.d.by_epoch @ v.power * units.transmit_w,
            awake=v.awake,
            battery_draw_w=(v.battery - v.charging) * units.draw_w,
            grid_draw_w=v.grid * units.draw_w,
            generator_draw_w=v.generator * units.draw_w,
            battery_level_j=v.stored * units.energy_j,
            user_bits=formulation.user_bits(v, self.d) * units.bits,
            epoch_bits=formulation.epoch_bits(v, self.d) * units.bits,
            epoch_user_bits=by_cell * units.bits,
        )

    def allocation(self) -> Allocation:
        """The solver's values, in SI units."""
        v, units, one = self.v, self.units, float(self.form.one.value)
        share, power_w = np.zeros(self.instance.shape), np.zeros(self.instance.shape)
        share[self.links] = v.share.value / one
        power_w[self.links] = v.power.value * units.transmit_w / one
        draw_w = units.draw_w / one
        battery_w = (v.battery.value - v.charging.value) * draw_w
        awake, generator_w = v.awake.value / one, v.generator.value * draw_w
        return Allocation(share, power_w, battery_w, v.grid.value * draw_w, awake, generator_w)

    def utility_at(self, allocation: Allocation) -> float:
        """U of the solver's answer."""
        if self.utility is not None:
            return float(self.utility.value / self.form.one.value)
        return utility(self.instance, self.counted_bits(allocation).sum(axis=0))

    def counted_bits(self, allocation: Allocation) -> Floats:
        """By (epoch, user): the bits of the solver's answer."""
        return delivered_bits(self.instance, allocation)

    def candidate(self) -> Candidate:
        """The solver's answer, for the check."""
        rule = self.constraints.get("C11")
        traffic = None if rule is None else rule.dual_value * self.utility_unit / self.units.bits
        weights = self.constraints["fair bits"].dual_value if self.instance.fairness else None
        return Candidate(self.allocation(), self.multipliers(), traffic, fair_weights=weights)

    def multipliers(self) -> Multipliers:
        """The solver's duals, in SI units. The water levels are left for the check to find."""
        instance, duals = self.instance, {k: c.dual_value for k, c in self.constraints.items()}
        per_bit, user_prices = self.utility_unit / self.units.bits, np.zeros(instance.shape[2])
        user_prices[instance.user_min_bits > 0] = duals.get("C10", 0.0)
        price = np.array(duals["battery"])
        if self.empty.size:  # where nothing is stored, a higher price costs the bound nothing
            extra = np.abs(duals["empty"] / self.d.length[self.empty]).max()
            price[self.empty] = price.max() + extra
        weights = on_time = None
        if has_queues(instance):
            on_time, in_units = np.zeros(instance.shape[::2]), per_bit / self._sent_unit
            on_time[instance.data_due_bits > 0] = duals.get("C16", 0.0)
            weights = (self.rate_factor.value * duals["carried"] - duals["not negative"]) * in_units
            on_time *= in_units
        return Multipliers(
            q=self.form.price() * self.price_unit,
            battery_price=price * self.utility_unit / self.units.energy_j,
            water_level_w=np.ones(instance.shape[0]),
            rate_price=float(duals.get("C5", 0.0)) * per_bit,
            user_rate_prices=user_prices * per_bit,
            queue_weights=weights,
            deadline_prices=on_time,
        )


def _families(instance: Instance) -> dict[str, Callable[[Variables, Data, Site], Any]]:
    """The constraints beyond the paper's that the instance needs, by name."""
    lossy = instance.charge_efficiency * instance.discharge_efficiency < 1
    slow_in, slow_out = instance.max_charge_w < np.inf, instance.max_discharge_w < np.inf
    families = (
        ("losses", formulation.conversion, lossy or slow_in),
        ("charge limit", formulation.charge_limit, slow_in),
        ("discharging", formulation.discharging, slow_out or instance.wear_cost > 0),
        ("leakage", formulation.leakage, instance.leakage_per_s > 0),
        ("charging", formulation.grid_charging, instance.max_grid_charge_w > 0),
        ("C12", formulation.final_level, instance.final_energy_j > 0),
        ("C11", formulation.traffic, instance.epoch_min_bits.any()),
        ("C13", formulation.time_awake, instance.sleep_power_w is not None),
        ("C14", formulation.generator_cap, instance.max_generator_power_w > 0),
        ("C15", formulation.discharge_limit, slow_out),
    )
    return {name: family for name, family, needed in families if needed}
