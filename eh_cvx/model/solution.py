"""What a solver returns: an allocation and the proof of how good it is."""

import math
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from eh_cvx.model.allocation import Allocation
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

OWN_SOLVERS = ("dual", "numpy", "subgradient")
"""The solvers that do not go through CVXPY."""

Status = Literal["optimal", "suboptimal", "violated"]


class Multipliers(NamedTuple):
    """A point of the dual problem (19). Any such point bounds the optimum.

    Attributes
    ----------
    q : float
        Dinkelbach's parameter, bit/J.
    battery_price : (epochs,)
        The shadow price of stored energy, Σ_{e≥j}(γ_e − β_{e+1}), bit/J.
    water_level_w : (epochs,)
        User k fills up to (α_k + ρ + ρ_k) times this level, as in (22).
    rate_price : float
        ρ of C5.
    user_rate_prices : (users,)
        ρ_k of C10.
    """

    q: float
    battery_price: Floats
    water_level_w: Floats
    rate_price: float
    user_rate_prices: Floats


class Iteration(NamedTuple):
    """One pass of Table I: its parameter q, and U and U_TP of the inner solution."""

    q: float
    weighted_bits: float
    weighted_energy_j: float

    @property
    def energy_efficiency(self) -> float:
        """U / U_TP, which is the next q."""
        return self.weighted_bits / self.weighted_energy_j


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
class Solution:
    """A checked answer.

    Attributes
    ----------
    solver : str
        The solver that made the allocation.
    status : {"optimal", "suboptimal", "violated"}
        "optimal" only if the allocation is feasible and `gap` is within the tolerance.
        "suboptimal" is feasible, with no such proof. "violated" breaks a constraint.
    message : str
        Why the status is not "optimal", and what to try.
    energy_efficiency : float
        Weighted bit/J, recomputed from the allocation.
    upper_bound : float
        No feasible allocation does better, by weak duality.
    worst_violation : float
        The largest constraint violation, relative to the constraint's scale.
    user_bits : (users,)
        Unweighted bits delivered.
    history : tuple of Iteration
        Dinkelbach's iterations.
    gap_history : tuple of (int, float)
        For the subgradient method: master steps so far, and the gap proved by then.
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

    @property
    def gap(self) -> float:
        """How far below the optimum the efficiency can be, as a fraction of the bound."""
        return relative_gap(self.energy_efficiency, self.upper_bound)

    @property
    def iterations(self) -> int:
        """The number of inner problems solved."""
        return len(self.history)

    @property
    def duals(self) -> dict[str, Floats]:
        """The multipliers of (18) by constraint name: γ, β, μ, ν, ρ, ψ and ρ_k.

        ``duals["C2"][j]`` belongs to the arrival that ends epoch j, so it is the paper's β_{j+1}.
        """
        instance, allocation, prices = self.instance, self.allocation, self.multipliers
        step = prices.battery_price - np.append(prices.battery_price[1:], 0.0)
        battery = prices.q * instance.harvest_cost + prices.battery_price
        radiated = instance.subcarrier_bandwidth_hz / (math.log(2) * prices.water_level_w)
        marginal = radiated * instance.amplifier_efficiency
        slack_w = 1e-7 * instance.circuit_power_w
        grid_full = allocation.grid_draw_w > instance.max_grid_power_w - slack_w
        from_grid = np.where(grid_full, np.clip(marginal, prices.q, battery), prices.q)
        load = np.where(allocation.battery_draw_w > slack_w, battery, from_grid)
        return {
            "C1": np.maximum(step, 0.0),
            "C2": np.maximum(-step, 0.0),
            "C3": np.maximum(load - prices.q, 0.0),
            "C4": load,
            "C5": np.array(prices.rate_price),
            "C6": np.maximum(marginal - load, 0.0) / instance.amplifier_efficiency,
            "C10": prices.user_rate_prices,
        }

    def to_frame(self) -> "pd.DataFrame":
        """One row per epoch: time, energy, power by source, bits and prices."""
        from eh_cvx.views.frames import solution_frame

        return solution_frame(self)

    def plot(self) -> "Figure":
        """The timeline: arrivals, battery level, power by source and water level."""
        from eh_cvx.views.timeline import plot_timeline

        title = f"{self.solver}: {self.energy_efficiency / 1e6:.6g} Mbit/J, {self.status}"
        return plot_timeline(self.to_frame(), title)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a ``.json``, ``.npz`` or ``.mat`` file that holds the instance too."""
        from eh_cvx.io.solutions import save_solution

        save_solution(self, path)

    def __repr__(self) -> str:
        lines = [
            f"Solution by {self.solver}: {self.status}",
            f"  energy efficiency  {self.energy_efficiency:.10g} bit/J",
            f"  upper bound        {self.upper_bound:.10g} bit/J (gap {self.gap:.1e})",
            f"  worst violation    {self.worst_violation:.1e}",
            f"  iterations         {self.iterations}",
            "  seconds            {:.2g} compiling, {:.2g} solving, {:.2g} checking".format(
                *self.timings
            ),
        ]
        return "\n".join(lines + [f"  {self.message}"] * bool(self.message))


def relative_gap(efficiency: float, bound: float) -> float:
    """(bound − efficiency) / bound. A bound under 1e-30 bit/J means that nothing can be sent."""
    return 1.0 - efficiency / bound if bound > 1e-30 else 0.0


def judge(gap: float, violation: float, tolerance: float, advice: str) -> tuple[Status, str]:
    """The status and message that a checked gap and violation deserve."""
    if not violation <= min(tolerance, 1e-6):
        return "violated", f"A constraint is violated by {violation:.1e}, relative. {advice}"
    if not abs(gap) <= tolerance:
        return "suboptimal", f"The proved gap {gap:.1e} is outside {tolerance:g}. {advice}"
    return "optimal", ""


class Candidate(NamedTuple):
    """A solver's answer before it is repaired and checked."""

    allocation: Allocation
    multipliers: Multipliers
