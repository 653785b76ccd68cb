"""The record of one simulated run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from eh_cvx.energy.draws import weighted_power_w
from eh_cvx.energy.sources import DRAWS, sources_in, sources_of
from eh_cvx.model.instance import Instance, wider_keys
from eh_cvx.model.links import UsedLinks
from eh_cvx.model.units import KWH_J, in_money, show_energy, show_money
from eh_cvx.model.values import Floats, frozen
from eh_cvx.results.allocation import Allocation, compact_allocation
from eh_cvx.results.score import UNITS, Score, ratio

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MET = 1 + 1e-9
"""A floor that is missed by less than this factor counts as met."""


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What a policy did, and what came of it.

    Attributes
    ----------
    energy_efficiency : float
        Weighted bit/J as delivered, whether or not the constraints were met.
    user_bits : (users,)
    allocation : Allocation
        Each epoch's stretches, averaged. By Lemma 1 it delivers at least the run's bits for
        the same energy, and `verify` accepts it if `met_constraints`.
    note : str
        What of the instance a built-in policy does not plan for.
    """

    instance: Instance
    policy: str
    energy_efficiency: float
    user_bits: Floats
    allocation: Allocation
    _log: NDArray[Any]
    note: str = ""
    _energy_j: float = 0.0

    @property
    def weighted_energy_j(self) -> float:
        """U_TP of the run."""
        return self._energy_j

    def _cost_w(self) -> Floats:
        sources = sources_of(self.instance, self._log.view(np.recarray))
        return weighted_power_w(sources, [*self._log["draws_w"].T])

    @property
    def value(self) -> float:
        """The instance's objective, as in `Solution.value`."""
        if self.instance.objective == "energy":
            return self.weighted_energy_j
        bits = float(self.instance.user_weights @ self.user_bits)
        return bits if self.instance.objective == "throughput" else self.energy_efficiency

    def summary(self) -> dict[str, Any]:
        """Totals, and the number of epochs in which each kind of trouble occurred."""
        log, seconds = self._log, self._log["duration_s"]
        names, currency = ("battery", *sources_in(self.instance)), self.instance.currency
        draws_w = zip(names, log["draws_w"].T, strict=False)
        counts = {
            f"{flag}_epochs": len(set(log["epoch"][log[flag]].tolist()))
            for flag in ("battery_emptied", "power_cut", "outage", "best_effort")
        }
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
            | (self._site_summary() if wider_keys(self.instance) else {})
            | ({"cost": self.weighted_energy_j / KWH_J, "currency": currency} if currency else {})
        )

    def _site_summary(self) -> dict[str, Any]:
        log = self._log
        sources = sources_of(self.instance, log.view(np.recarray))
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
        carried = np.bincount(self._log["epoch"], self._log["bits"], self.instance.shape[0])
        return np.maximum(self.instance.epoch_min_bits - carried * _MET, 0.0)

    @property
    def spilled_j(self) -> float:
        """Harvest that did not fit in the battery."""
        return float(self._log["spilled_j"].sum())

    @property
    def outage_s(self) -> float:
        """Time for which the station was off."""
        return float(self._log["duration_s"] @ self._log["outage"])

    @property
    def met_floors(self) -> bool:
        """Whether the floors hold: C5, C10, C11 and the final level C12."""
        bits, final_j = self.user_bits * _MET, self._log["battery_end_j"][-1] * _MET
        if wider_keys(self.instance) and (
            self._unserved_bits().any() or final_j < self.instance.final_energy_j
        ):
            return False
        return bool(
            bits.sum() >= self.instance.min_bits and (bits >= self.instance.user_min_bits).all()
        )

    @property
    def met_constraints(self) -> bool:
        """Whether the floors hold, with no outage and no forbidden overflow."""
        overflowed = self.instance.overflow == "forbid" and self.spilled_j > 0
        return self.met_floors and not overflowed and self.outage_s == 0

    def to_frame(self) -> "pd.DataFrame":
        """One row per stretch of constant power."""
        import pandas as pd

        columns: dict[str, Any] = {}
        for key in self._log.dtype.names or ():
            values = self._log[key]
            columns |= (
                dict(zip(DRAWS, values.T, strict=True)) if key == "draws_w" else {key: values}
            )
        columns["generator_draw_w"] = columns.pop("generator_draw_w")  # last, as in a solution's
        if self.instance.currency:
            columns["cost"] = self._log["duration_s"] * self._cost_w() / KWH_J
        return pd.DataFrame(columns)

    def plot(self) -> "Figure":
        """The timeline: arrivals, battery level, power by source and rate. Or a calendar."""
        from eh_cvx.views.timeline import plot_timeline

        score = Score(self.instance.objective, self.value, np.nan, currency=self.instance.currency)
        title = f"{self.policy}: {score.headline()}"
        missed = ", but it misses a constraint" * (not self.met_constraints)
        return plot_timeline(self.to_frame(), title + missed, self.instance)

    def _shown(self, key: str, value: float) -> str:
        currency = self.instance.currency
        if currency and key.endswith(("cost", "cost_j")):
            return show_money(value / KWH_J if key.endswith("_j") else value, currency)
        if currency and key in ("value", "energy_efficiency"):
            objective = self.instance.objective if key == "value" else "efficiency"
            unit, size = in_money(UNITS[objective], currency)
            return f"{value / size:.8g} {unit}"
        return show_energy(value, currency) if key.endswith("_j") else f"{value:.8g}"

    def __repr__(self) -> str:
        facts = self.summary()
        verdict = "met" if facts.pop("met_constraints") else "missed"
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
    log, entries, ends, draws_w, user_bits, energy_j = outcome
    efficiency = ratio(float(user_bits @ instance.user_weights), energy_j)
    allocation = compact_allocation(UsedLinks(instance.shape, ends, entries), draws_w)
    return Run(instance, str(name), efficiency, frozen(user_bits), allocation, log, note, energy_j)
