"""The trade between efficiency and throughput."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from eh_cvx.api.solving import solve
from eh_cvx.energy.cheapest import least_weighted_energy_j
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, refuse_negative_prices
from eh_cvx.model.station import idle_key, with_objective
from eh_cvx.model.values import require_type, whole_number
from eh_cvx.results.allocation import weighted_energy_j
from eh_cvx.results.score import bill_of
from eh_cvx.results.solution import Solution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SHORT_OF_MOST = 1e-6
"""The last minimum rate is this far below the most bits. At the very edge nothing can be proved."""


@dataclass(frozen=True, repr=False)
class Frontier:
    """The most efficient allocations under rising minimum rates on the bits."""

    solutions: tuple[Solution, ...]

    def to_frame(self) -> "pd.DataFrame":
        """One row per point, with its own status and gap."""
        import pandas as pd

        return pd.DataFrame(
            {
                "throughput_bps": found.user_bits.sum() / found.instance.durations_s.sum(),
                "energy_efficiency": found.energy_efficiency,
                "weighted_energy_j": weighted_energy_j(found.instance, found.allocation),
                "status": found.status,
                "gap": found.gap,
            }
            | bill_of(found.instance, found.allocation, found)
            for found in self.solutions
        )

    def plot(self) -> "Figure":
        """Efficiency against throughput."""
        from eh_cvx.views.comparison import plot_frontier

        first = self.solutions[0]
        return plot_frontier(self.to_frame(), first.solver, first.instance.currency)

    def __repr__(self) -> str:
        return str(self.to_frame().to_string())


def frontier(instance: Instance, points: int = 20, solver: str = "dual") -> Frontier:
    """The best efficiency at each throughput, from the most efficient to the most that there is.

    Throughput is unweighted, as in C5. The instance's minimum rates hold; its objective plays no
    part. If the most efficient allocation carries the most bits already, that is the only point.
    """
    require_type("instance", instance, Instance, "from load_instance or Scenario.draw")
    points = whole_number("points", points, least=2, most=10_000)
    refuse_negative_prices(instance, "the frontier's bits per cost then have no meaning")
    _require_a_ratio(instance)
    efficient = instance.replace(**with_objective("efficiency"))
    first = solve(efficient, solver)
    plain = {"user_weights": np.ones(instance.shape[2]), "fairness": 0}
    fastest = instance.replace(**with_objective("throughput"), **plain)
    least, most = first.user_bits.sum(), solve(fastest, solver).value * (1 - _SHORT_OF_MOST)
    min_rates = np.linspace(least, most, points if most > least else 1)[1:]
    return Frontier(
        (first, *(solve(efficient.replace(min_bits=bits), solver) for bits in min_rates))
    )


def _require_a_ratio(x: Instance) -> None:
    """Another objective allows bits that cost nothing. Advice to choose it is of no use here."""
    zero = [
        key
        for key in dict.fromkeys(("harvest_cost", "circuit_power_w", idle_key(x)))
        if not getattr(x, key)
    ]
    if not zero and least_weighted_energy_j(x) <= 0:
        zero = ["grid_cost" + " or generator_cost" * (x.max_generator_power_w > 0)]
    if zero:
        raise InputError(
            f"the frontier is one of bits per cost, which has no limit while {' and '.join(zero)} "
            f"{'is' if len(zero) == 1 else 'are'} zero: give a value above zero"
            + ", such as harvest_cost = 0.01 (--harvest-cost 0.01)"
            * (not x.harvest_cost)
        )
