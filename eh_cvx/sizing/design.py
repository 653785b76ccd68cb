"""What `size` returns."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from eh_cvx.api.solving import solve
from eh_cvx.check.verdict import USUAL_TOLERANCE, Tolerance
from eh_cvx.model.units import KWH_J, show_money
from eh_cvx.model.values import Floats
from eh_cvx.results.solution import Solution, Status
from eh_cvx.results.summary import Summary
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.sizing import accounts
from eh_cvx.sizing.search import search
from eh_cvx.sizing.site import BATTERY, LEVEL, PANEL, Site
from eh_cvx.sizing.terms import Terms

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from eh_cvx.sizing.replay import Replay

TOLERANCE = USUAL_TOLERANCE

_POINTS, _PLOT_TOLERANCE = 13, 1e-3
"""The plot's sizes along each axis, and the gap of its costs."""


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The hardware of least yearly cost.

    Attributes
    ----------
    panel_peak_w, battery_capacity_j : float
        The battery's is its nameplate.
    annual_cost, bound, gap : float
        No allowed sizes cost less a year than `bound`. `gap` is the distance, over the cost.
    status, message : str
        As in `Solution`. "optimal" is a gap within 1e-6.
    scenario : Scenario
        With that hardware. The battery ends at the level that it starts with, or above it.
    solution : Solution
        Of that scenario's draw.
    notes : tuple of str
        What was assumed.
    trials : int
        How many sizes were tried.
    """

    panel_peak_w: float
    battery_capacity_j: float
    annual_cost: float
    bound: float
    gap: float
    status: Status
    message: str
    scenario: Scenario
    solution: Solution
    notes: tuple[str, ...]
    trials: int
    _asked: tuple[Scenario, Terms, int]

    def summary(self) -> dict[str, Any]:
        """All its figures, by the year, as plain values."""
        names = "status", "message", "panel_peak_w", "battery_capacity_j", "annual_cost", "bound"
        return (
            {name: getattr(self, name) for name in (*names, "gap", "trials")}
            | {"currency": self.scenario.currency, "costs": self._costs}
            | accounts.figures(self._frame, self.annual_cost)
            | {"notes": list(self.notes)}
        )

    def to_frame(self) -> "pd.DataFrame":
        """The yearly cost, with one row per part: panel, battery, grid, fuel and wear."""
        import pandas as pd

        frame = pd.Series(self._costs, name="annual_cost").rename_axis("part").to_frame()
        frame["share"] = frame["annual_cost"] / self.annual_cost
        return frame.assign(currency=self.scenario.currency) if self.scenario.currency else frame

    def plot(self) -> "Figure":
        """The yearly cost over panel and battery, with the optimum marked."""
        from eh_cvx.views.sizing import plot_costs

        site, best = Site(*self._asked), (self.panel_peak_w, self.battery_capacity_j)
        panels_w, batteries_j = (
            np.linspace(0.25 * size, 2 * size, _POINTS + 2)
            if size
            else np.linspace(0, usual, _POINTS)
            for size, usual in zip(best, site.usual / (1, 2, 1), strict=False)
        )
        costs = np.array([[self._cost_at(site, p, b) for p in panels_w] for b in batteries_j])
        limits = site.terms.panel_range_w, site.terms.battery_range_j
        return plot_costs(
            panels_w, batteries_j, costs, (*best, self.annual_cost), limits, self.scenario.currency
        )

    def _cost_at(self, site: Site, panel_w: float, battery_j: float) -> float:
        low = np.array((panel_w, battery_j, site.scenario.final_energy_j))
        high = np.array((panel_w, battery_j, site.terms.usable_fraction * battery_j))
        if low[LEVEL] > high[LEVEL]:
            return math.inf
        start = np.array((panel_w, battery_j, self.scenario.final_energy_j))
        return search(site, low, high, _PLOT_TOLERANCE, start).cost

    def replay(self, record: Any) -> "Replay":
        """Run the policy `seasonal` with this hardware on another harvest record."""
        from eh_cvx.sizing.replay import replay

        return replay(
            Site(*self._asked), self.panel_peak_w, self.battery_capacity_j, self.scenario, record
        )

    @cached_property
    def _frame(self) -> "pd.DataFrame":
        return self.solution.to_frame()

    @property
    def _costs(self) -> dict[str, float]:
        terms = self._asked[1]
        return {
            "panel": terms.yearly_per_w * self.panel_peak_w,
            "battery": terms.yearly_per_j * self.battery_capacity_j,
        } | accounts.running_costs(self.solution.instance, self._frame)

    def _summary(self) -> Summary:
        found, terms, currency = self.summary(), self._asked[1], self.scenario.currency

        def per(unit: str, key: str) -> list[tuple[str, str]]:
            return [(f"per {unit}", show_money(found[key], currency))] * (found[key] == found[key])

        usable = f", {terms.usable_fraction:.0%} of it usable" * (terms.usable_fraction < 1)
        facts = [
            ("panel", f"{self.panel_peak_w:,.1f} W"),
            ("battery", f"{self.battery_capacity_j / KWH_J:,.5g} kWh{usable}"),
            ("cost a year", show_money(self.annual_cost, currency)),
            *((f"  {part}", show_money(cost, currency)) for part, cost in found["costs"].items()),
            ("lower bound", f"{show_money(self.bound, currency)} (gap {self.gap:.1e})"),
            *per("kWh served", "cost_per_kwh"),
            *per("gigabyte", "cost_per_gb"),
            ("renewable share", f"{found['renewable_share']:.1%}"),
            ("spilled", f"{found['spilled_kwh']:,.1f} kWh a year"),
            ("generator", f"{found['generator_hours']:,.0f} h a year"),
        ]
        lives = f"{terms.panel_life_years:g} and {terms.battery_life_years:g} years"
        spread = f"The prices are spread over {lives}, at {100 * terms.discount_rate:.3g}%."
        notes = [*self.message.splitlines(), spread, *self.notes]
        return Summary(f"Design: {self.status}", facts, notes)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def design_of(
    site: Site, sizes: Floats, bound: float, trials: int, notes: tuple[str, ...]
) -> Design:
    """Solve at the sizes in the ordinary way, and judge that cost against the bound."""
    scenario = site.with_panel(float(sizes[PANEL]), **site.battery_fields(sizes))
    solution = solve(scenario.draw(site.seed))
    cost = float(site.capital @ sizes + site.per_year * solution.value / KWH_J)
    gap = (cost - bound) / cost if cost else 0.0
    advice = "Rounding limits it, or the best size is far beyond any usual one."
    status, message = Tolerance.for_us(TOLERANCE).judge(gap, solution.worst_violation, advice)
    return Design(
        panel_peak_w=float(sizes[PANEL]),
        battery_capacity_j=float(sizes[BATTERY]),
        annual_cost=cost,
        bound=bound,
        gap=gap,
        status=status,
        message=message,
        scenario=scenario,
        solution=solution,
        notes=notes,
        trials=trials,
        _asked=(site.scenario, site.terms, site.seed),
    )
