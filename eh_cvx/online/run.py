"""The record of one simulated run."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from eh_cvx.model.allocation import Allocation
from eh_cvx.model.instance import Instance
from eh_cvx.model.units import show_energy
from eh_cvx.model.values import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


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
    """

    instance: Instance
    policy: str
    energy_efficiency: float
    user_bits: Floats
    allocation: Allocation
    _log: NDArray[Any]

    def summary(self) -> dict[str, Any]:
        """Totals, and the number of epochs in which each kind of trouble occurred."""
        log, seconds = self._log, self._log["duration_s"]
        counts = {
            f"{flag}_epochs": len(set(log["epoch"][log[flag]].tolist()))
            for flag in ("battery_emptied", "power_cut", "outage", "best_effort")
        }
        return {
            "policy": self.policy,
            "energy_efficiency": self.energy_efficiency,
            "met_constraints": self.met_constraints,
            "bits": float(self.user_bits.sum()),
            "battery_energy_j": float(seconds @ log["battery_draw_w"]),
            "grid_energy_j": float(seconds @ log["grid_draw_w"]),
            "spilled_j": self.spilled_j,
            "outage_s": self.outage_s,
        } | counts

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
        """Whether C5 and C10 hold."""
        bits = self.user_bits * (1 + 1e-9)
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

        return pd.DataFrame(self._log)

    def plot(self) -> "Figure":
        """The timeline: arrivals, battery level, power by source and rate."""
        from eh_cvx.views.timeline import plot_timeline

        title = f"{self.policy}: {self.energy_efficiency / 1e6:.6g} Mbit/J"
        missed = ", but it misses a constraint" * (not self.met_constraints)
        return plot_timeline(self.to_frame(), title + missed)

    def __repr__(self) -> str:
        facts = self.summary()
        verdict = "met" if facts.pop("met_constraints") else "missed"
        lines = [
            f"  {key.removesuffix('_j'):23} "
            + (show_energy(value) if key.endswith("_j") else f"{value:.8g}")
            for key, value in facts.items()
            if key != "policy"
        ]
        return "\n".join([f"Run of {self.policy}: constraints {verdict}", *lines])
