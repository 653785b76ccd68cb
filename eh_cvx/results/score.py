"""The objective's value beside its bound."""

import math
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.energy.battery import battery_path
from eh_cvx.energy.draws import draws_of, lowest_price, table
from eh_cvx.energy.sources import sources_in
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.units import KWH_J, in_money, show_energy, show_money, show_time
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Utility
from eh_cvx.results.allocation import Allocation, weighted_energy_j
from eh_cvx.results.summary import Fact

UNITS = {"efficiency": "bit/J", "throughput": "bit", "energy": "J"}
_NAMES = {
    "efficiency": "energy efficiency",
    "throughput": "weighted bits",
    "energy": "weighted energy",
}

_MONEY_NAMES = _NAMES | {"efficiency": "efficiency", "energy": "cost"}

_NEAR_FREE = 1e-3
"""A cost below this part of the load at the lowest price is judged against that, not itself."""

_NOTHING = 1e-30
"""A bound under this says that nothing can be sent."""


class Score(NamedTuple):
    """`bound` is above the optimum, or for "energy" below it.

    Where the optimum may be zero, a gap is taken of at least `least_scale`.
    """

    objective: str
    value: float
    bound: float
    least_scale: float = 0.0
    of_utility: bool = False  # a variant's, which may be negative
    currency: str | None = None

    @property
    def unit(self) -> str:
        """Of the value and the bound."""
        unit = UNITS[self.objective]
        return unit.replace("bit", "utility") if self.of_utility else unit

    @property
    def shown(self) -> tuple[str, float]:
        """The unit in which to show them, and how many of `unit` that is."""
        return in_money(self.unit, self.currency)

    @property
    def is_in_bits_per_joule(self) -> bool:
        """Whether the value is the energy efficiency."""
        return self.objective == "efficiency" and not self.of_utility

    @property
    def gap(self) -> float:
        """How far from the optimum the value can be, as a fraction of the larger of the two."""
        value, bound = self.value, self.bound
        if self.objective == "energy":
            return 1.0 if value == math.inf else (value - bound) / self._scale(abs(value))
        if self.of_utility:
            size = self._scale(max(abs(value), abs(bound)))
            return 1.0 if size == math.inf else (bound - value) / size
        if bound <= _NOTHING:
            return 0.0 if value <= _NOTHING else -value / self._scale(value)
        return bound / value - 1.0 if value > bound else 1.0 - value / bound

    def _scale(self, size: float) -> float:
        return max(size, self.least_scale, 1e-200)

    def facts(self) -> list[Fact]:
        """The value and the bound, for a result's text."""
        names, (unit, size) = _MONEY_NAMES if self.currency else _NAMES, self.shown
        name = self.objective if self.of_utility else names[self.objective]
        side = "lower" if self.objective == "energy" else "upper"
        return [
            (name, f"{self.value / size:.10g} {unit}"),
            (f"{side} bound", f"{self.bound / size:.10g} {unit} (gap {self.gap:.1e})"),
        ]

    def headline(self) -> str:
        """The value, for a plot's title."""
        unit, size = self.shown
        if self.objective == "energy" and self.currency:
            return show_money(self.value / size, unit)
        if self.objective == "energy":
            return f"{show_energy(self.value)} weighted"
        if self.of_utility or unit != self.unit:
            return f"{self.value / size:.6g} {unit}"
        return f"{self.value / 1e6:.6g} M{self.unit}"


class Scored:
    """A result with `energy_efficiency` and `upper_bound`, and for other objectives `_score`."""

    @property
    def value(self) -> float:
        """The instance's objective: U / U_TP in bit/J, U in bits, or U_TP in weighted joules.

        If a variant sets the utility, that is U.
        """
        return score_of(self).value

    @property
    def bound(self) -> float:
        """No feasible allocation has a better `value`. For "energy" this is a lower limit."""
        return score_of(self).bound

    @property
    def gap(self) -> float:
        """How far `value` is from `bound`, as a fraction of the larger."""
        return score_of(self).gap


def score_of(result: Any) -> Score:
    """The score of a solution or a report."""
    own: Score | None = vars(result).get("_score")
    found = own or Score("efficiency", result.energy_efficiency, result.upper_bound)
    currency = (instance := vars(result).get("instance")) and instance.currency
    return found._replace(currency=currency) if currency else found


def bill_of(instance: Instance, allocation: Allocation) -> dict[str, Any]:
    """With a currency: that, and the `cost` in it."""
    if not instance.currency:
        return {}
    return {"cost": weighted_energy_j(instance, allocation) / KWH_J, "currency": instance.currency}


def score_fields(found: Score, efficiency: float) -> dict[str, Any]:
    """The fields by which a solution or a report holds a score."""
    if found.is_in_bits_per_joule:
        own = found if found.least_scale or found.currency else None
        return {"energy_efficiency": found.value, "upper_bound": found.bound, "_score": own}
    return {"energy_efficiency": efficiency, "upper_bound": float("inf"), "_score": found}


def site_facts(instance: Instance, allocation: Allocation) -> list[Fact]:
    """For an instance beyond the paper's model: grid energy and cost, losses and outages."""
    if not (wider_keys(instance) or instance.currency):
        return []
    path, facts = battery_path(instance, allocation.battery_draw_w), []
    names, currency = sources_in(instance), instance.currency
    if currency and instance.objective != "energy":
        facts.append(("cost", show_money(bill_of(instance, allocation)["cost"], currency)))
    outside = zip(names, table(instance).outside, draws_of(allocation)[1:], strict=False)
    rounding_w = 1e-12 * np.sum(draws_of(allocation), axis=0)
    for name, source, draw_w in outside:
        drawn_j = instance.durations_s * draw_w * (abs(draw_w) > rounding_w)
        cost_j = (source.cost * drawn_j).sum()
        cost = f"or {show_energy(cost_j)} by its cost"
        cost = f"for {show_money(cost_j / KWH_J, currency)}" if currency else cost
        facts.append((f"from the {name}", f"{show_energy(drawn_j.sum(), currency)}, {cost}"))
    spilled_j = path.spilled_j[path.spilled_j > 1e-12 * path.end_j].sum()  # not rounding
    facts += [
        ("battery losses", show_energy(path.lost_j.sum(), currency)),
        ("spilled", show_energy(spilled_j, currency)),
    ]
    if instance.sleep_power_w is not None:
        asleep = 1 - np.average(allocation.awake, weights=instance.durations_s)
        facts.append(("asleep", f"{max(asleep, 0.0):.1%} of the time"))
    out_s = instance.durations_s @ (instance.grid_availability == 0)
    return facts + [("grid outages", show_time(out_s))] * bool(out_s)


def ratio(weighted_bits: float, energy_j: float) -> float:
    """U / U_TP. Bits that cost nothing, which only the other objectives allow, give infinity."""
    return weighted_bits / energy_j if energy_j > 0 else float("inf") if weighted_bits > 0 else 0.0


def score(
    instance: Instance,
    allocation: Allocation,
    user_bits: Floats,
    bound: float,
    added_j: float = 0.0,
    utility: Utility | None = None,
) -> Score:
    """The score of an allocation that delivers `user_bits`. The last two are a variant's."""
    bits, energy_j = (
        float(instance.user_weights @ user_bits),
        weighted_energy_j(instance, allocation) + added_j,
    )
    if utility:
        per = energy_j if instance.objective == "efficiency" else 1.0
        value, scale = (part / per if 0 < per < math.inf else 0.0 for part in utility)
        return Score(instance.objective, value, bound, scale, of_utility=True)
    if instance.objective != "energy":
        # Beside a bound of zero, the scale is one bit per second and hertz on one subcarrier.
        scale = 0.0
        if bound <= _NOTHING:
            symbols = instance.subcarrier_bandwidth_hz * instance.durations_s.sum()
            scale = float(symbols * instance.user_weights.max())
        if instance.objective == "throughput":
            return Score("throughput", bits, bound, scale)
        per_joule = 1 / energy_j if energy_j > 0 else 0.0
        efficiency = bits / energy_j if energy_j > 0 else 0.0
        return Score("efficiency", efficiency, bound, scale * per_joule)
    load_j = instance.durations_s @ np.sum(draws_of(allocation), axis=0)
    return Score("energy", energy_j, bound, float(_NEAR_FREE * lowest_price(instance) * load_j))
