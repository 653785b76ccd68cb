"""What a solver returns: an allocation and the proof of how good it is."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from eh_cvx.energy import prices
from eh_cvx.energy.draws import draws_of
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, refuse_negative_prices
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.queues import has_queues
from eh_cvx.model.values import Floats, on_demand
from eh_cvx.results.added import NO_VARIANT, Minorant
from eh_cvx.results.allocation import Allocation, carried_bits, delivered_bits
from eh_cvx.results.queued import Queued, queue_facts
from eh_cvx.results.score import Score, Scored, Summary, fair_facts, ratio, score_of, site_facts
from eh_cvx.results.spectrum import radio_facts
from eh_cvx.results.utility import tangent

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Status = Literal["optimal", "suboptimal", "violated"]

_VERDICTS = {
    "optimal": "With foresight, proved optimal",
    "suboptimal": "With foresight, not proved optimal",
    "violated": "A constraint is violated",
}

Judge = Callable[[float, float, str], tuple[Status, str]]
"""From a gap, a violation and advice to a status and a message. A solver is handed the check's."""


class Iteration(NamedTuple):
    """One pass of Table I: its parameter q, and U and U_TP of the inner solution."""

    q: float
    weighted_bits: float
    weighted_energy_j: float

    @property
    def energy_efficiency(self) -> float:
        """U / U_TP, which is the next q."""
        return ratio(self.weighted_bits, self.weighted_energy_j)


class Timings(NamedTuple):
    """Wall-clock seconds: compiling the model or kernels, solving, and checking afterwards."""

    compile_s: float
    solve_s: float
    check_s: float

    @property
    def total_s(self) -> float:
        """The three together."""
        return sum(self)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Scored, Queued):
    """The best allocation that a solver found, with the proof of how good it is.

    Attributes
    ----------
    solver : str
        The solver that made the allocation.
    status : {"optimal", "suboptimal", "violated"}
        "optimal" only if the allocation is feasible and `gap` is within the tolerance.
        "suboptimal" is feasible, with no such proof. "violated" breaks a constraint, or has a
        value beyond the bound, which no feasible allocation can have.
    message : str
        Why the status is not "optimal", and what to try.
    energy_efficiency : float
        Weighted bit/J, recomputed from the allocation.
    upper_bound : float
        No feasible allocation is more efficient, by weak duality. Infinite under another
        objective or utility: `value` and `bound` are the objective's own.
    worst_violation : float
        The largest constraint violation, relative to the constraint's scale.
    user_bits : (users,)
        Unweighted bits delivered. NaN, as is the efficiency, if a variant's utility has rates of
        its own and no `set_bits`.
    multipliers : Multipliers
        Those that prove the bound.
    history : tuple of Iteration
        Dinkelbach's iterations, each with `q`, `weighted_bits` and `weighted_energy_j`.
    timings : Timings
        Seconds spent: `compile_s`, `solve_s` and `check_s`.
    gap_history : tuple of (int, float)
        For the subgradient method: master steps so far, and the gap proved by then.
    traffic_prices : (epochs,) or None
        The multipliers of C11, which add to every weight of their epoch.
    variant : str
        The name of the variant that was solved, if any. The figures are then its own.
    fair_weights : (users,) or None
        Under `fairness`, the weights that take the place of α in (22) to (27): the slopes of U.
    """

    instance: Instance
    allocation: Allocation
    solver: str
    status: Status
    message: str
    energy_efficiency: float
    upper_bound: float
    worst_violation: float
    user_bits: Floats
    multipliers: Multipliers
    history: tuple[Iteration, ...]
    timings: Timings
    gap_history: tuple[tuple[int, float], ...] = ()
    traffic_prices: Floats | None = None
    variant: str = ""
    _score: Score | None = None
    _duals: dict[str, Floats] | None = None
    fair_weights: Floats | None = None
    _variant_digest: str = ""
    _bits: Floats | None = None  # a variant's own, by epoch and user

    @property
    def iterations(self) -> int:
        """The number of inner problems solved."""
        return len(self.history)

    @property
    def queue_weights(self) -> Floats | None:
        """With queues, the weights that take the place of α in (22) to (27), (epochs, users)."""
        return self.multipliers.queue_weights

    @property
    def duals(self) -> dict[str, Floats]:
        """The multipliers of (18) by constraint name: γ, β, μ, ν, ρ, ψ and ρ_k.

        ``duals["C2"][j]`` belongs to the arrival that ends epoch j, so it is the paper's β_{j+1}.
        "C11" to "C16" are there if the instance has those constraints. A variant's are there
        by their names, in the unit of U (or under "energy" in joules) per unit of the constraint.
        """
        if self._duals is not None:
            return dict(self._duals)
        found = prices.constraint_prices(self._priced())
        return found if self.traffic_prices is None else found | {"C11": self.traffic_prices}

    @property
    def marginal_values(self) -> dict[str, float]:
        """How `value` changes with one more joule of battery, and one more percent of harvest.

        The keys are "battery_joule" and "harvest_percent". The percent is of every arrival, the
        first too, and of the steady harvest. At a kink they lie between the two slopes.
        """
        return prices.marginal_values(self._priced())

    def _priced(self) -> prices.Priced:
        if self.variant:
            raise InputError(
                f"the variant {self.variant} has prices of its own, which this leaves out: solve "
                "again, with the change that you want to value, or for its duals"
            )
        if self.instance.objective == "energy":
            why = "the plan's multipliers then do not price the radio's constraints"
            refuse_negative_prices(self.instance, why, "Solve again with the change to be valued.")
        return priced_of(self)

    def to_frame(self) -> "pd.DataFrame":
        """One row per epoch: time, energy, power by source, bits and prices."""
        from eh_cvx.views.frames import solution_frame

        return solution_frame(self)

    def plot(self) -> "Figure":
        """The timeline: arrivals, battery level, power by source and water level, and queues."""
        from eh_cvx.views.timeline import plot_timeline

        title = score_of(self).title(self.instance.durations_s.sum())
        title = f"{title}\n{_VERDICTS[self.status]} (solver: {self.solver})"
        frame = self.to_frame()
        x = self.instance
        has_weights = x.objective == "energy" or x.epoch_min_bits.any() or has_queues(x)
        if has_weights or own_bits(self) is not None:
            del frame["water_level_w"]  # it is not what sets the powers, so show the rate
        return plot_timeline(frame, title, self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a ``.json``, ``.npz`` or ``.mat`` file that holds the instance too."""
        from eh_cvx.io.solutions import save_solution

        save_solution(self, path)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _summary(self) -> Summary:
        seconds = "{:.2g} compiling, {:.2g} solving, {:.2g} checking".format(*self.timings)
        facts = [
            *score_of(self).facts(),
            *(fair_facts(self.user_bits, self.fair_weights) if self.instance.fairness else ()),
            *radio_facts(self.instance, self.allocation, self.user_bits),
            *queue_facts(self),
            *site_facts(self.instance, self.allocation, self),
            ("worst violation", f"{self.worst_violation:.1e}"),
            ("iterations", str(self.iterations)),
            ("seconds", seconds),
        ]
        title = f"Solution by {self.solver}: {self.status}"
        return Summary(title, facts, self.message.splitlines())

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def tangent_of(solution: Solution) -> Instance:
    """The instance of which the multipliers speak: without fairness, at the fair weights."""
    return tangent(solution.instance, solution.fair_weights)


def own_bits(result: Any) -> Floats | None:
    """A solution's or a report's bits by epoch and user, if they are not those of (15)."""
    bits: Floats | None = vars(result).get("_bits")
    return bits


def variant_digest(solution: Solution) -> str:
    """What its variant stated. Empty without one, and for a solution from a file."""
    return str(vars(solution).get("_variant_digest", ""))


def priced_of(solution: Solution, added: Minorant = NO_VARIANT) -> prices.Priced:
    """The energy side of a solution, at the prices that a variant adds."""
    x, found, multipliers = tangent_of(solution), solution.allocation, solution.multipliers
    extra, earned = added.prices, np.zeros(x.shape[0])
    radiated = extra.transmit_power_w
    if np.ndim(extra.power_w):
        radiated = radiated + extra.power_w.min(axis=(1, 2))
    if x.sleep_power_w is not None and multipliers.queue_weights is not None:
        earned = (carried_bits(x, found) * multipliers.queue_weights).sum(axis=1)
    elif x.sleep_power_w is not None:
        counts_bits = x.objective != "energy" and not added.at_weight
        raised = multipliers.rate_price + multipliers.user_rate_prices - extra.user_bits
        traffic = 0.0 if solution.traffic_prices is None else solution.traffic_prices
        bits = delivered_bits(x, found)
        earned = bits @ (x.user_weights * counts_bits + raised)
        earned += bits.sum(axis=1) * (traffic - extra.epoch_bits)
        earned -= (bits * extra.epoch_user_bits).sum(axis=1)
    earned -= extra.awake * found.awake + radiated * found.transmit_power_w
    return prices.Priced(
        x,
        draws_of(found),
        found.awake,
        found.transmit_power_w,
        multipliers,
        earned / x.durations_s,
        [price / x.durations_s for price in draws_of(extra)],
        radiated / x.durations_s,
        extra.battery_level_j,
    )


def _built_later(name: str, solution: Solution) -> Any:
    """A solver may leave `_later`: a function that builds the bulky fields, and its arguments."""
    values = vars(solution)
    build, *arguments = values["_later"]
    values |= build(*arguments)
    return values[name]


def found_multipliers(solution: Solution) -> Multipliers:
    """Multipliers that prove it, without the work of choosing those to report."""
    values = vars(solution)
    found: Multipliers | None = values.get("multipliers") or values.get("_found")
    return found or _built_later("_found", solution)


def _reported_multipliers(solution: Solution) -> Multipliers:
    """The dual solver leaves `_found`, and its caller `_report`, which chooses from there."""
    found, report = found_multipliers(solution), vars(solution).get("_report")
    return report(solution, found) if report else found


on_demand(Solution, "multipliers", _reported_multipliers)
for _name in ("allocation", "user_bits", "history", "traffic_prices"):
    on_demand(Solution, _name, partial(_built_later, _name))


class Candidate(NamedTuple):
    """A solver's answer before it is repaired and checked."""

    allocation: Allocation
    multipliers: Multipliers
    traffic_prices: Floats | None = None
    added: Minorant = NO_VARIANT
    fair_weights: Floats | None = None
