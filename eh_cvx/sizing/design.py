"""What `size` returns."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from eh_cvx.api.solving import solve
from eh_cvx.check.verdict import USUAL_TOLERANCE, Tolerance
from eh_cvx.model.errors import InfeasibleError
from eh_cvx.model.units import KWH_J, show_money
from eh_cvx.model.values import Floats
from eh_cvx.results.score import AT_TRUE_PRICES, Summary, score_of
from eh_cvx.results.solution import Solution, Status
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.sizing import accounts
from eh_cvx.sizing.search import Found, search
from eh_cvx.sizing.site import BATTERY, PANEL, YEAR_S, Edge, Site, reserve_j
from eh_cvx.sizing.terms import Terms

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from eh_cvx.sizing.replay import Replay

TOLERANCE = USUAL_TOLERANCE

_INVESTMENT = "purchase_cost", "annual_cost_without_hardware", "payback_years"

_EDGE_TOLERANCE, _MOST_HALVINGS = 1e-3, 8
"""Of the plot's height: the edge is drawn so near to the true one."""

_POINTS, _PLOT_TOLERANCE = 13, 1e-3
"""The plot's sizes along each axis, and the gap of its costs."""


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The panel and battery of least yearly cost, as `size` returns them.

    Attributes
    ----------
    panel_peak_w : float
        The panel's peak power.
    battery_capacity_j : float
        The battery's nameplate capacity, of which `usable_fraction` can be used.
    annual_cost : float
        The hardware's price spread over its life, plus a year's grid energy, fuel and wear.
    bound, gap : float
        No allowed sizes cost less a year than `bound`, and `gap` is (cost − bound) / cost. Both
        count negative prices as zero, while `annual_cost` is at the true prices.
    status, message : str
        As in `Solution`. "optimal" means a gap within 1e-6.
    scenario : Scenario
        The site with this hardware. Its battery leaves out the reserve, and ends the horizon at
        least as full as it began.
    solution : Solution
        The optimal operation of that scenario.
    notes : tuple of str
        What was assumed.
    trials : int
        How many pairs of sizes the search tried.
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
    _asked: tuple[Scenario, Terms]
    _planned_cost: float  # with negative prices as zero

    @property
    def purchase_cost(self) -> float:
        """The price to buy the panel and the battery."""
        terms, kwh = self._asked[1], self.battery_capacity_j / KWH_J
        return terms.panel_cost_per_w * self.panel_peak_w + terms.battery_cost_per_kwh * kwh

    @cached_property
    def annual_cost_without_hardware(self) -> float:
        """The yearly bill with no panel and no battery. NaN if the site cannot run that way."""
        x = self.solution.instance
        none: dict[str, Any] = dict.fromkeys(
            ("battery_capacity_j", "final_energy_j", "reserve_j"), 0.0
        )
        try:
            return _yearly_bill(
                solve(x.replace(**none, arrivals_j=0 * x.arrivals_j, steady_harvest_w=None))
            )
        except InfeasibleError:
            return math.nan

    @property
    def payback_years(self) -> float:
        """`purchase_cost` over the yearly saving on the bill, with no interest or replacements.

        It is infinite if nothing is saved, and NaN if nothing is bought or the site cannot run
        without hardware.
        """
        saving = self.annual_cost_without_hardware - _yearly_bill(self.solution)
        if not self.purchase_cost or math.isnan(saving):
            return math.nan
        return self.purchase_cost / saving if saving > 0 else math.inf

    def summary(self) -> dict[str, Any]:
        """The design's figures as plain values. Costs, energies and hours are per year.

        `renewable_share` is 1 − (grid energy + generator energy) / the station's load.
        `generator_hours` adds up the epochs in which the generator gives any power.
        """
        names = "status", "message", "panel_peak_w", "battery_capacity_j", "annual_cost", "bound"
        return (
            {name: getattr(self, name) for name in (*names, "gap", "trials")}
            | {"currency": self.scenario.currency, "costs": self._costs}
            | accounts.figures(self._frame, self.annual_cost)
            | {name: getattr(self, name) for name in _INVESTMENT}
            | {"reserve_j": reserve_j(*self._asked), "notes": list(self.notes)}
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
        found = self._edge(site, panels_w, batteries_j[-1]) if np.isinf(costs).any() else []
        optimum, edge = (*best, self._planned_cost), np.reshape(found, (-1, 3))
        cost = show_money(self.annual_cost, self.scenario.currency) + " a year" + self._true
        return plot_costs(panels_w, batteries_j, costs, optimum, limits, cost, edge)

    @property
    def _true(self) -> str:
        return AT_TRUE_PRICES * (self._planned_cost != self.annual_cost)

    def _cost_at(self, site: Site, panel_w: float, battery_j: float) -> float:
        return self._search(site, panel_w, (battery_j, battery_j), _PLOT_TOLERANCE).cost

    def _search(
        self, site: Site, panel_w: float, batteries_j: tuple[float, float], tolerance: float
    ) -> Found:
        least_j = site.nameplate_j(site.least_level_j)
        if batteries_j[1] < least_j:
            return Found(None, math.inf, math.inf, 0)
        low = np.array((panel_w, max(batteries_j[0], least_j), site.least_level_j))
        high = np.array((panel_w, batteries_j[1], site.capacity_j(batteries_j[1])))
        start = np.array((panel_w, batteries_j[1], self.scenario.final_energy_j))
        return search(site, low, high, tolerance, start)

    def _edge(self, site: Site, panels_w: Floats, top_j: float) -> list[tuple[float, ...]]:
        """Panels, the least battery for each, and the cost there. More lie where the edge bends."""
        edge, step_j = Edge(site), _EDGE_TOLERANCE * top_j

        @cache
        def least_j(panel_w: float) -> float:
            return self._search(edge, panel_w, (0.0, top_j), _EDGE_TOLERANCE / 2).cost

        def between(low_w: float, high_w: float, halvings: int) -> list[float]:
            middle_w = (low_w + high_w) / 2
            if (
                not halvings
                or least_j(high_w) == math.inf
                or least_j(low_w) - least_j(high_w) <= step_j
            ):
                return []
            if (least_j(low_w) + least_j(high_w)) / 2 - least_j(middle_w) <= step_j:
                return [middle_w]
            halves = (low_w, middle_w), (middle_w, high_w)
            return [middle_w, *(w for half in halves for w in between(*half, halvings - 1))]

        more_w = (w for pair in pairwise(panels_w) for w in between(*pair, _MOST_HALVINGS))
        fed_w = [w for w in sorted([*panels_w, *more_w]) if least_j(w) < math.inf]
        return [(w, least_j(w), self._cost_at(site, w, least_j(w) + step_j / 10)) for w in fed_w]

    def replay(self, record: Any) -> "Replay":
        """Test this hardware on another harvest record, run by the online policy `seasonal`.

        The battery starts at the design's first level plus the reserve, which the policy may spend.
        """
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
            return [(f"per {unit}", money(key))] * (found[key] == found[key])

        def money(key: str) -> str:
            return show_money(found[key], currency)

        usable = f", {terms.usable_fraction:.0%} of it usable" * (terms.usable_fraction < 1)
        reserve = (
            f"{found['reserve_j'] / KWH_J:,.4g} kWh of that, for {terms.reserve_hours or 0:g} h"
        )
        planned = f"{show_money(self._planned_cost, currency)}, with negative prices as zero"
        without, years = "the site cannot run", found["payback_years"]
        if not math.isnan(self.annual_cost_without_hardware):
            without = f"{money('annual_cost_without_hardware')} a year"
        payback = f"in {years:.1f} years, without interest" if years < math.inf else "never"
        facts = [
            ("panel", f"{self.panel_peak_w:,.1f} W"),
            ("battery", f"{self.battery_capacity_j / KWH_J:,.5g} kWh{usable}"),
            *[("reserve", reserve)] * bool(terms.reserve_hours),
            ("price to buy", money("purchase_cost")),
            ("cost a year", money("annual_cost") + self._true),
            *((f"  {part}", show_money(cost, currency)) for part, cost in found["costs"].items()),
            *[("as planned", planned)] * bool(self._true),
            ("lower bound", f"{money('bound')} (gap {self.gap:.1e})"),
            ("without hardware", without),
            *[("pays back", payback)] * (not math.isnan(years)),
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


def _yearly_bill(solution: Solution) -> float:
    per_year = YEAR_S / solution.instance.durations_s.sum()
    return float(per_year * (solution.value - score_of(solution).credit_j) / KWH_J)


def design_of(
    site: Site, sizes: Floats, bound: float, trials: int, notes: tuple[str, ...]
) -> Design:
    """Solve at the sizes in the ordinary way, and judge that cost against the bound."""
    scenario = site.with_panel(float(sizes[PANEL]), **site.battery_fields(sizes))
    solution = solve(scenario.draw())
    cost = float(site.capital @ sizes + site.per_year * solution.value / KWH_J)
    gap = (cost - bound) / cost if cost else 0.0
    advice = "Rounding limits it, or the best size is far beyond any usual one."
    status, message = Tolerance.for_us(TOLERANCE).judge(gap, solution.worst_violation, advice)
    return Design(
        panel_peak_w=float(sizes[PANEL]),
        battery_capacity_j=float(sizes[BATTERY]),
        annual_cost=float(cost - site.per_year * score_of(solution).credit_j / KWH_J),
        bound=bound,
        gap=gap,
        status=status,
        message=message,
        scenario=scenario,
        solution=solution,
        notes=notes,
        trials=trials,
        _asked=(site.scenario, site.terms),
        _planned_cost=cost,
    )
