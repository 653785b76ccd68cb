"""The record of one simulated run."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from eh_cvx.check.feasibility import Violation, added_violation, violations
from eh_cvx.check.report import Measure
from eh_cvx.check.verdict import USUAL_TOLERANCE
from eh_cvx.energy.draws import weighted_power_w
from eh_cvx.energy.sources import DRAWS, sources_in, sources_of
from eh_cvx.model.instance import Instance, true_grid_cost, wider_keys
from eh_cvx.model.links import UsedLinks
from eh_cvx.model.queues import has_queues
from eh_cvx.model.station import fixed_q
from eh_cvx.model.units import KWH_J, show_energy, show_money, show_span
from eh_cvx.model.values import Floats, frozen
from eh_cvx.results.added import quantities_of
from eh_cvx.results.allocation import Allocation, compact_allocation
from eh_cvx.results.queued import Queued, queue_report
from eh_cvx.results.queues import due_by
from eh_cvx.results.score import AT_TRUE_PRICES, Score, credit_j, ratio
from eh_cvx.results.utility import jain_index, utility

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MET = 1 + 1e-9
"""A minimum rate that is missed by less than this factor counts as met."""


@dataclass(frozen=True, eq=False, repr=False)
class Run(Queued):
    """What a policy did, and what came of it.

    Attributes
    ----------
    energy_efficiency : float
        Weighted bit/J as delivered, whether or not the constraints were met.
    user_bits : (users,)
    allocation : Allocation
        The mean shares and powers of each epoch. By Lemma 1 they carry at least the run's bits for
        the same energy, and `verify` accepts it if `met_constraints`.
    note : str
        The keys of the instance that a built-in policy did not plan for, in words.
    """

    instance: Instance
    policy: str
    energy_efficiency: float
    user_bits: Floats
    allocation: Allocation
    _log: NDArray[Any]
    note: str = ""
    _energy_j: float = 0.0
    _bits: Floats | None = None  # by epoch and user
    _utility: float | None = None  # these two are a variant's
    _broken: tuple[str, ...] = ()
    _bit_seconds: float | None = None
    _settings: dict[str, float] = field(default_factory=dict)  # a built-in policy's

    @property
    def weighted_energy_j(self) -> float:
        """U_TP of the run."""
        return self._energy_j

    def _priced_log(self) -> Any:
        """The log at the true prices, which may be negative."""
        log = self._log.copy().view(np.recarray)
        log["grid_cost"] = true_grid_cost(self.instance)[log["epoch"]]
        return log

    def _score(self) -> Score:
        x, credit = self.instance, credit_j(self.instance, self.allocation.grid_draw_w)
        return Score(x.objective, self.value, np.nan, currency=x.currency, credit_j=credit)

    @property
    def value(self) -> float:
        """The instance's objective, as in `Solution.value`."""
        if self.instance.objective == "energy":
            return self.weighted_energy_j
        bits = utility(self.instance, self.user_bits) if self._utility is None else self._utility
        if (q := fixed_q(self.instance)) is None:
            return ratio(bits, self.weighted_energy_j)
        return bits - q * self.weighted_energy_j

    @property
    def jain_index(self) -> float:
        """Jain's index of `user_bits`, as in `Solution.jain_index`."""
        return jain_index(self.user_bits)

    def summary(self) -> dict[str, Any]:
        """Totals, and the number of epochs in which each kind of trouble occurred."""
        log, seconds = self._log, self._log["duration_s"]
        names, currency = ("battery", *sources_in(self.instance)), self.instance.currency
        draws_w = zip(names, log["draws_w"].T, strict=False)
        counts = {
            f"{flag}_epochs": len(set(log["epoch"][log[flag]].tolist()))
            for flag in ("battery_emptied", "power_cut", "outage", "best_effort")
        }
        bill_j = self.weighted_energy_j - credit_j(self.instance, self.allocation.grid_draw_w)
        return (
            {
                "policy": self.policy,
                "energy_efficiency": self.energy_efficiency,
                "met_constraints": self.met_constraints,
                "bits": float(self.user_bits.sum()),
                **{f"{name}_energy_j": float(seconds @ draw_w) for name, draw_w in draws_w},
                "spilled_j": self.spilled_j,
                "outage_s": self.outage_s,
            }
            | counts
            | queue_report(self)
            | self._settings
            | (self._site_summary() if wider_keys(self.instance) else {})
            | ({"cost": bill_j / KWH_J, "currency": currency} if currency else {})
        )

    def _site_summary(self) -> dict[str, Any]:
        log = self._priced_log()
        sources = sources_of(self.instance, log)
        names = sources_in(self.instance)
        outside = zip(names, sources.outside, log["draws_w"].T[1:], strict=False)
        asleep = {"asleep_s": float(log["duration_s"] @ ((1 - log["awake"]) * ~log["outage"]))}
        return {
            "value": self.value,
            **{f"{name}_cost_j": float(log["duration_s"] @ (s.cost * w)) for name, s, w in outside},
            "lost_j": float(log["lost_j"].sum()),
            "final_energy_j": float(log["battery_end_j"][-1]),
            "unserved_bits": float(self._unserved_bits().sum()),
            **(asleep if self.instance.sleep_power_w is not None else {}),
        }

    def _unserved_bits(self) -> Floats:
        carried: Floats = np.sum(vars(self)["_bits"], axis=1)
        return np.maximum(self.instance.epoch_min_bits - carried * _MET, 0.0)

    @property
    def spilled_j(self) -> float:
        """Harvest that did not fit in the battery."""
        return float(self._log["spilled_j"].sum())

    @property
    def outage_s(self) -> float:
        """Time for which the station was off."""
        return float(self._log["duration_s"] @ self._log["outage"])

    def _missed_minima(self) -> list[str]:
        """In words."""
        x, bits, missed = self.instance, self.user_bits * _MET, []
        if wider_keys(x) and (unserved := self._unserved_bits().sum()):
            missed.append(f"{100 * unserved / x.epoch_min_bits.sum():.2g}% of the traffic lost")
        if bits.sum() < x.min_bits or (bits < x.user_min_bits).any():
            missed.append("fewer bits than asked for")
        if has_queues(x) and (self.sent_bits.cumsum(axis=0) * _MET < due_by(x)).any():
            missed.append("data is not sent when due")
        if self._log["battery_end_j"][-1] * _MET < x.final_energy_j:
            missed.append("the battery ends too low")
        return missed

    def _missed(self) -> list[str]:
        missed = [f"{show_span(self.outage_s, np.inf)} off"] * (self.outage_s > 0)
        overflowed = self.instance.overflow == "forbid" and self.spilled_j > 0
        return (
            missed
            + self._missed_minima()
            + ["the battery overflows"] * overflowed
            + [*self._broken]
        )

    @property
    def met_floors(self) -> bool:
        """Whether the minimum rates, the final level and the deadlines were met."""
        return not self._missed_minima()

    @property
    def met_constraints(self) -> bool:
        """Whether the run has `met_floors`, with no outage and no forbidden overflow."""
        return not self._missed()

    def to_frame(self) -> "pd.DataFrame":
        """One row for each span of time in which the power was constant."""
        import pandas as pd

        from eh_cvx.views.dates import with_times

        log, columns = self._priced_log(), dict[str, Any]()
        for key in log.dtype.names:
            values = log[key]
            columns |= (
                dict(zip(DRAWS, values.T, strict=True)) if key == "draws_w" else {key: values}
            )
        columns["generator_draw_w"] = columns.pop("generator_draw_w")  # last, as in a solution's
        if self.instance.currency:
            cost_w = weighted_power_w(sources_of(self.instance, log), [*log["draws_w"].T])
            columns["cost"] = log["duration_s"] * cost_w / KWH_J
        return with_times(pd.DataFrame(columns), self.instance)

    def plot(self) -> "Figure":
        """The timeline: arrivals, battery level, power by source and rate, and any queues."""
        from eh_cvx.views.timeline import plot_timeline

        title, missed = self._score().title(self.instance.durations_s.sum()), self._missed()
        verdict = f"it misses a constraint: {', '.join(missed)}" if missed else "never off"
        title = f"{title}\nRun by the policy {self.policy}; {verdict}"
        return plot_timeline(self.to_frame(), title, self)

    def _shown(self, key: str, value: float) -> str:
        currency, score = self.instance.currency, self._score()
        true = AT_TRUE_PRICES * (bool(score.credit_j) and key in ("cost", "grid_cost_j"))
        if currency and key.endswith(("cost", "cost_j")):
            return show_money(value / KWH_J if key.endswith("_j") else value, currency) + true
        if currency and key == "value":
            return score.show(value, 8) + ", with negative prices as zero" * bool(score.credit_j)
        if currency and key == "energy_efficiency":
            return score._replace(objective="efficiency").show(value, 8)
        return show_energy(value, currency) + true if key.endswith("_j") else f"{value:.8g}"

    def __repr__(self) -> str:
        facts = self.summary()
        verdict = "met" if facts.pop("met_constraints") else "missed"
        if self.instance.currency and not np.isfinite(self.energy_efficiency):
            del facts["energy_efficiency"]  # nothing was paid
        lines = [
            f"  {key.removesuffix('_j'):23} {self._shown(key, value)}"
            for key, value in facts.items()
            if key not in ("policy", "currency")
        ]
        return "\n".join(
            [
                f"Run of {self.policy}: constraints {verdict}",
                *lines,
                *[f"  {self.note}"] * bool(self.note),
            ]
        )


def run_of(instance: Instance, name: str, outcome: tuple[Any, ...], note: str = "") -> Run:
    """A run from what the physics left."""
    log, entries, ends, draws_w, user_bits, bits, energy_j, bit_seconds = outcome
    efficiency = ratio(utility(instance, user_bits), energy_j)
    allocation = compact_allocation(UsedLinks(instance.shape, ends, entries), draws_w)
    totals = efficiency, frozen(user_bits), allocation, log, note, energy_j, bits
    return Run(instance, str(name), *totals, _bit_seconds=bit_seconds)


def under_variant(run: Run, measure: Measure) -> Run:
    """The run with a variant's costs, utility and constraints.

    A variant speaks of each epoch's mean powers. The bits are those delivered, or its own.
    """
    x = run.instance
    added = measure(quantities_of(x, run.allocation, vars(run)["_bits"]))
    found = {name: added_violation(*pair, x) for name, pair in added.breaches.items()}
    broken = [f"it breaks {k!r}" for k, each in found.items() if each.relative > USUAL_TOLERANCE]
    energy_j = run.weighted_energy_j + added.cost_j
    bits = vars(run)["_bits"] if added.bits is None else added.bits
    return replace(
        run,
        energy_efficiency=ratio(utility(x, bits.sum(axis=0)), energy_j),
        user_bits=bits.sum(axis=0),
        _bits=bits,
        _energy_j=energy_j,
        _utility=added.utility.value if added.utility else None,
        _broken=(*broken, *filter(None, [added.infinite_part])),
    )


def violations_of(run: Run) -> dict[str, Violation]:
    """Each of the judge's constraints, on the run's mean powers and the bits that it delivered."""
    return violations(run.instance, run.allocation, vars(run)["_bits"])


def broken_of(run: Run) -> str:
    """What it broke of a variant, in words."""
    return "; ".join(vars(run)["_broken"])


def log_of(run: Run) -> NDArray[Any]:
    """Its stretches, as the physics logged them."""
    log: NDArray[Any] = vars(run)["_log"]
    return log
