"""A design in another year, run by a policy that does not know the weather."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eh_cvx.io.reader import as_harvest
from eh_cvx.model.errors import InputError
from eh_cvx.model.units import HOUR_S, KWH_J, show_money
from eh_cvx.online.policies.registry import make_policy
from eh_cvx.online.run import Run
from eh_cvx.online.simulator import run_policy
from eh_cvx.results.score import AT_TRUE_PRICES, Summary, credit_j
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.sizing.site import YEAR_S, Site

_LEVELS = "battery_capacity_j", "initial_energy_j", "final_energy_j"


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """How a design fares on another harvest record, as `Design.replay` returns it.

    Attributes
    ----------
    annual_cost : float
        The hardware's yearly cost plus the running costs, scaled to a year.
    hours_off : float
        How long the station was without power, over the whole record.
    traffic_lost : float
        The fraction of the traffic (C11) that was not served, or of the minimum rate (C5) if that
        is larger.
    run : Run
        The policy's run, epoch by epoch.
    notes : tuple of str
        What was assumed.
    """

    annual_cost: float
    hours_off: float
    traffic_lost: float
    run: Run
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """Its figures, as plain values."""
        found = {name: getattr(self, name) for name in ("annual_cost", "hours_off", "traffic_lost")}
        return found | {"currency": self.run.instance.currency, "notes": list(self.notes)}

    def _summary(self) -> Summary:
        x = self.run.instance
        true = AT_TRUE_PRICES * bool(credit_j(x, self.run.allocation.grid_draw_w))
        facts = [
            ("cost a year", show_money(self.annual_cost, x.currency) + true),
            ("hours off", f"{self.hours_off:,.1f}"),
            ("traffic lost", f"{100 * self.traffic_lost:.3g}%"),
        ]
        return Summary("Replay by seasonal", facts, self.notes)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def replay(site: Site, panel_w: float, battery_j: float, designed: Scenario, source: Any) -> Replay:
    """On all of a record. The design's own is the policy's history, unless the scenario has one."""
    record, own = as_harvest(source, site.scenario.time_zone), site.scenario.harvest_record
    assert own is not None
    if record.quantity != own.quantity:
        raise InputError(
            f"the record to replay holds {record.quantity}, but the design's {own.quantity}: give "
            "one of the same kind"
        )
    changes: dict[str, Any] = {key: getattr(designed, key) + site.reserve_j for key in _LEVELS}
    changes |= {key: getattr(designed, key) for key in ("max_charge_w", "max_discharge_w")}
    changes |= {"harvest_record": record, "record_start_s": 0.0, "duration_s": record.span_s}
    changes["reserve_j"] = 0.0  # it is in the levels now, where the policy may spend it
    if record.start and own.start:  # the schedules follow the new record's own dates
        changes["start_time"] = None
    history = site.scenario.harvest_history or own
    scenario, notes = site.with_panel(panel_w, **changes, harvest_history=None), []
    try:
        scenario = site.with_panel(panel_w, **changes, harvest_history=history)
    except InputError as error:
        notes.append(f"The policy has no history. {str(error).partition(':')[0]}.")
    if abs(record.span_s / YEAR_S - 1) > 0.01:
        notes.append(
            f"The record lasts {record.span_s / YEAR_S * 365:.4g} days. Its cost is scaled."
        )
    run = run_policy(x := scenario.draw(), make_policy("seasonal", scenario))
    # The policy aims to end as it began, for a fair bill. Only the user's own level is a demand.
    run = replace(run, instance=x.replace(final_energy_j=site.scenario.final_energy_j))
    unserved = run.summary()["unserved_bits"] / (x.epoch_min_bits.sum() or 1.0)
    short = 1 - run.user_bits.sum() / x.min_bits if x.min_bits else 0.0
    running = (run.value - credit_j(x, run.allocation.grid_draw_w)) / KWH_J * YEAR_S / record.span_s
    return Replay(
        annual_cost=float(site.capital @ np.array((panel_w, battery_j, 0.0)) + running),
        hours_off=run.outage_s / HOUR_S,
        traffic_lost=float(max(unserved, short * (short > 1e-9))),
        run=run,
        notes=(*notes, *(note for note in scenario.notes if note not in designed.notes)),
    )
