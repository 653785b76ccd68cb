"""The objective's value beside its bound, and a result in a few lines."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.energy.battery import battery_path
from eh_cvx.energy.draws import draws_of, lowest_price
from eh_cvx.energy.sources import sources_in
from eh_cvx.model.instance import Instance, context_of, true_grid_cost, wider_keys
from eh_cvx.model.units import KWH_J, in_money, printable, show_energy, show_money, show_span
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Utility
from eh_cvx.results.allocation import Allocation, weighted_energy_j
from eh_cvx.results.utility import jain_index
from eh_cvx.results.utility import utility as utility_of

Fact = tuple[str, str]
"""A label and its value."""

_WRAPPED = 'style="white-space: pre-wrap"'
_LEFT = 'style="text-align: left"'


class Summary(NamedTuple):
    """A title, facts, and sentences."""

    title: str
    facts: Sequence[Fact]
    notes: Sequence[str]

    def text(self) -> str:
        """With the facts in two columns."""
        facts = (f"{label:18} {value}" for label, value in self.facts)
        return printable("\n  ".join((self.title, *facts, *self.notes)))

    def html(self, table: str = "") -> str:
        """`table` is HTML that follows the facts. All else stays text, as it can be a user's."""
        rows = "".join(
            f"<tr><th {_LEFT}>{escape(label)}</th><td {_LEFT}>{escape(value)}</td></tr>"
            for label, value in self.facts
        )
        facts = f"<table>{rows}</table>" * bool(rows)
        notes = "".join(f"<pre {_WRAPPED}>{escape(note)}</pre>" for note in self.notes)
        # Notebooks would typeset what stands between two dollar signs.
        ignored = 'class="tex2jax_ignore mathjax_ignore"'
        return f"<div {ignored}><p><b>{escape(self.title)}</b></p>{facts}{table}{notes}</div>"


UNITS = {"efficiency": "bit/J", "throughput": "bit", "energy": "J", "subtractive": "bit"}
_NAMES = {
    "efficiency": "energy efficiency",
    "throughput": "weighted bits",
    "energy": "weighted energy",
    "subtractive": "U − q·U_TP",
}

_MONEY_NAMES = _NAMES | {"efficiency": "efficiency", "energy": "cost"}

AT_TRUE_PRICES = ", at the true prices"

_NEAR_FREE = 1e-3
"""A cost below this part of the load at the lowest price is judged against that, not itself."""

_MOST_LISTED = 12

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
    added_j: tuple[tuple[str, float], ...] = ()  # a variant's costs, by name
    credit_j: float = 0.0  # what negative prices take off the bill
    has_charge: bool = False  # q·U_TP, at a q above zero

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
        if self.has_charge:  # the value is then zero at the best efficiency
            return (bound - value) / self._scale(0.0) if math.isfinite(bound - value) else 1.0
        if self.of_utility:
            size = self._scale(max(abs(value), abs(bound)))
            return 1.0 if size == math.inf else (bound - value) / size
        if bound <= _NOTHING:
            return 0.0 if value <= _NOTHING else -value / self._scale(value)
        return bound / value - 1.0 if value > bound else 1.0 - value / bound

    def _scale(self, size: float) -> float:
        return max(size, self.least_scale, 1e-200)

    @property
    def is_money(self) -> bool:
        """Whether the value is a bill."""
        return self.objective == "energy" and bool(self.currency)

    def show(self, value: float, digits: int = 10) -> str:
        """A value or a bound, with its unit. Money gets cents, or five digits if it is small."""
        unit, size = self.shown
        if self.is_money:
            return show_money(value / size, unit, 5)
        return f"{value / size:.{digits}g} {unit}"

    def facts(self) -> list[Fact]:
        """The value and the bound, and a variant's costs, for a result's text."""
        names = _MONEY_NAMES if self.currency else _NAMES
        name = self.objective if self.of_utility else names[self.objective]
        facts = [(name, self.headline() if self.is_money else self.show(self.value))]
        if self.is_money and self.credit_j:
            facts.append(("as planned", f"{self.show(self.value)}, with negative prices as zero"))
        side = "lower" if self.objective == "energy" else "upper"
        facts.append((f"{side} bound", f"{self.show(self.bound)} (gap {self.gap:.1e})"))
        return facts + [(f"cost {k!r}", show_cost(j, self.currency)) for k, j in self.added_j]

    def headline(self) -> str:
        """The value, for a plot's title."""
        if self.is_money:
            return show_cost(self.value - self.credit_j, self.currency) + AT_TRUE_PRICES * bool(
                self.credit_j
            )
        if self.objective == "energy":
            return f"{show_energy(self.value)} weighted"
        if self.of_utility or self.shown[0] != self.unit:
            return self.show(self.value, 5)
        return f"{self.value / 1e6:.6g} M{self.unit}"

    def title(self, duration_s: float) -> str:
        """The headline as the start of a sentence."""
        if self.objective == "energy":
            return f"{show_span(duration_s)} cost {self.headline()}"
        return f"{self.headline()} over {show_span(duration_s)}"


class Scored:
    """A result with `energy_efficiency` and `upper_bound`, and for other objectives `_score`."""

    @property
    def value(self) -> float:
        """The instance's objective: U / U_TP in bit/J, U or U − q·U_TP in bits, or U_TP in joules.

        U is the fair one under `fairness`, and a variant's if that sets the utility.
        """
        return score_of(self).value

    @property
    def bound(self) -> float:
        """No feasible allocation has a better `value`. For "energy" this is a lower limit."""
        return score_of(self).bound

    @property
    def gap(self) -> float:
        """How far `value` is from `bound`, as a fraction of the larger.

        Under "subtractive" it is a fraction of the larger of U and q·U_TP.
        """
        return score_of(self).gap

    @property
    def jain_index(self) -> float:
        """Jain's index of `user_bits`: 1 if all users get the same, and 1/K if one gets all."""
        return jain_index(self.user_bits)  # type: ignore[attr-defined]


def score_of(result: Any) -> Score:
    """The score of a solution or a report."""
    own: Score | None = vars(result).get("_score")
    found = own or Score("efficiency", result.energy_efficiency, result.upper_bound)
    currency = (instance := vars(result).get("instance")) and instance.currency
    return found._replace(currency=currency) if currency else found


def credit_j(instance: Instance, grid_w: Floats) -> float:
    """What negative prices take off the bill for the grid's draws. U_TP counts them as zero."""
    credit = context_of(instance).grid_credit
    return 0.0 if credit is None else float(instance.durations_s @ (credit * grid_w))


def true_cost_j(instance: Instance, allocation: Allocation, result: Any) -> float:
    """U_TP at the true prices, with a variant's costs."""
    cost_j = weighted_energy_j(instance, allocation) - credit_j(instance, allocation.grid_draw_w)
    return cost_j + sum(added_j for _, added_j in score_of(result).added_j)


def bill_of(instance: Instance, allocation: Allocation, result: Any) -> dict[str, Any]:
    """With a currency: that, and the `cost`, at the true prices and with a variant's costs."""
    if not instance.currency:
        return {}
    added = {name: cost_j / KWH_J for name, cost_j in score_of(result).added_j}
    bill = {
        "cost": true_cost_j(instance, allocation, result) / KWH_J,
        "currency": instance.currency,
    }
    return bill | ({"added_costs": added} if added else {})


def show_cost(cost_j: float, currency: str | None) -> str:
    """Weighted joules, as money if there is a currency."""
    return show_money(cost_j / KWH_J, currency) if currency else f"{show_energy(cost_j)} weighted"


def score_fields(found: Score, efficiency: float) -> dict[str, Any]:
    """The fields by which a solution or a report holds a score."""
    if found.is_in_bits_per_joule:
        own = found if found.least_scale or found.currency or found.added_j else None
        return {"energy_efficiency": found.value, "upper_bound": found.bound, "_score": own}
    return {"energy_efficiency": efficiency, "upper_bound": float("inf"), "_score": found}


def site_facts(instance: Instance, allocation: Allocation, result: Any) -> list[Fact]:
    """For an instance beyond the paper's model: each source and its cost, losses and outages."""
    if not ({*wider_keys(instance)} - {"fairness"} or instance.currency):
        return []
    path, facts = battery_path(instance, allocation.battery_draw_w), []
    currency, length = instance.currency, instance.durations_s
    true = AT_TRUE_PRICES * (context_of(instance).grid_credit is not None)
    if currency and instance.objective != "energy":
        cost = bill_of(instance, allocation, result)["cost"]
        facts.append(("cost", show_money(cost, currency) + true))
    rounding_w, battery_w = 1e-12 * np.sum(draws_of(allocation), axis=0), allocation.battery_draw_w
    costs = true_grid_cost(instance), instance.generator_cost
    outside = zip(sources_in(instance), draws_of(allocation)[1:], costs, (true, ""), strict=False)
    parts: list[Any] = [(f"from the {name}", *rest) for name, *rest in outside]
    if currency and instance.harvest_cost:
        parts.append(("own energy", np.maximum(battery_w, 0.0), instance.harvest_cost, ""))
    if instance.wear_cost:
        taken_w = np.maximum(battery_w - instance.steady_harvest_w, 0.0)
        parts.append(("battery wear", taken_w, instance.wear_cost, ""))
    for name, draw_w, price, remark in parts:
        drawn_j = length * draw_w * (abs(draw_w) > rounding_w)
        cost_j = (price * drawn_j).sum()
        cost = (
            f"for {show_cost(cost_j, currency)}"
            if currency
            else f"or {show_energy(cost_j)} by its cost"
        )
        facts.append((name, f"{show_energy(drawn_j.sum(), currency)}, {cost}{remark}"))
    spilled_j = path.spilled_j[path.spilled_j > 1e-12 * path.end_j].sum()  # not rounding
    facts += [
        ("battery losses", show_energy(path.lost_j.sum(), currency)),
        ("spilled", show_energy(spilled_j, currency)),
    ]
    if instance.sleep_power_w is not None:
        asleep = 1 - np.average(allocation.awake, weights=instance.durations_s)
        facts.append(("asleep", f"{max(asleep, 0.0):.1%} of the time"))
    out_s = instance.durations_s @ (instance.grid_availability == 0)
    return facts + [("grid outages", show_span(out_s, np.inf))] * bool(out_s)


def ratio(weighted_bits: float, energy_j: float) -> float:
    """U / U_TP. Bits that cost nothing, which only the other objectives allow, give infinity."""
    return weighted_bits / energy_j if energy_j > 0 else float("inf") if weighted_bits > 0 else 0.0


def subtractive(bits: float, charge: float, bound: float) -> Score:
    """The score of U less the `charge`, q·U_TP."""
    return Score("subtractive", bits - charge, bound, max(abs(bits), abs(charge)), has_charge=True)


def _one_bit(instance: Instance) -> float:
    """The scale beside a bound of zero: one bit per second and hertz on one subcarrier."""
    symbols = instance.subcarrier_bandwidth_hz * instance.durations_s.sum()
    return float(symbols * instance.user_weights.max())


def fair_facts(user_bits: Floats, weights: Floats | None = None) -> list[Fact]:
    """Each user's bits, Jain's index, and the weights of the closed forms if they are known."""

    def listed(values: Floats) -> str:
        return ", ".join(f"{value:.5g}" for value in values[:_MOST_LISTED]) + ", ..." * (
            len(values) > _MOST_LISTED
        )

    facts = [("bits by user", listed(user_bits)), ("Jain's index", f"{jain_index(user_bits):.4f}")]
    return facts if weights is None else [*facts, ("fair weights", listed(weights))]


def score(
    instance: Instance,
    allocation: Allocation,
    user_bits: Floats,
    bound: float,
    added_j: float = 0.0,
    utility: Utility | None = None,
) -> Score:
    """The score of an allocation that delivers `user_bits`. The last two are a variant's."""
    bits = utility_of(instance, user_bits)
    energy_j = weighted_energy_j(instance, allocation) + added_j
    if instance.q:
        charge = instance.q * energy_j
        counted, least = utility or (bits, 0.0 if bits or charge else _one_bit(instance))
        least = least if utility or charge or bound > _NOTHING else _one_bit(instance)
        found = subtractive(counted, charge, bound)
        return found._replace(least_scale=max(found.least_scale, least), of_utility=bool(utility))
    if utility:
        per = energy_j if instance.objective == "efficiency" else 1.0
        value, scale = (part / per if 0 < per < math.inf else 0.0 for part in utility)
        return Score(instance.objective, value, bound, scale, of_utility=True)
    if instance.objective != "energy":
        scale = _one_bit(instance) if bound <= _NOTHING else 0.0
        if instance.objective != "efficiency":
            return Score(instance.objective, bits, bound, scale)
        per_joule = 1 / energy_j if energy_j > 0 else 0.0
        efficiency = bits / energy_j if energy_j > 0 else 0.0
        return Score("efficiency", efficiency, bound, scale * per_joule)
    load_j = instance.durations_s @ np.sum(draws_of(allocation), axis=0)
    earned_j = instance.durations_s @ (
        np.maximum(-instance.grid_cost, 0.0) * allocation.grid_draw_w
    )
    scale = float(max(_NEAR_FREE * lowest_price(instance) * load_j, earned_j))  # a bill may cancel
    return Score(
        "energy", energy_j, bound, scale, credit_j=credit_j(instance, allocation.grid_draw_w)
    )
