"""Our policy for real weather: it knows day, night, season and persistence, and the timetable."""

import math

import numpy as np

from eh_cvx.energy.draws import full_load_w, outside_cap_w
from eh_cvx.energy.sources import Conditions, sources_of, surcharged
from eh_cvx.jit.instance import station_values
from eh_cvx.model.instance import Instance
from eh_cvx.model.station import idle_load_w
from eh_cvx.model.units import HOUR_S
from eh_cvx.model.values import Floats
from eh_cvx.online.policies import weather
from eh_cvx.online.policies.built_in import BuiltInPolicy, silent_epoch
from eh_cvx.online.policies.radio import Radio
from eh_cvx.online.policies.seasonal_values import COST, HOUR, WORTH, Terms, decide, induct
from eh_cvx.online.policies.weather import HOURS, MEMORY, Outages, Outlook, Traffic
from eh_cvx.online.policy import Decision, Observation
from eh_cvx.scenario.history import past_days
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.scenario.timetable import by_step, with_schedules_of

_LEVELS = 40
"""Twice as many where the grid can fail, since a reserve is rounded up to a level or two."""

_REPLAN_DAYS, _RECENT_DAYS = 14, 40
"""How often it plans anew, and without a history, how many days it learns from."""

_LOOKAHEAD_DAYS = 5, 20
"""A plan runs on past the next one for twice what the battery lasts, within these limits."""

_IMPATIENCE = 1 - 1e-3
"""Where a stored joule is worth as much later as now, it is spent now: the sun may yet come."""

_SHORTAGE = 100.0
"""A joule that the least load lacks costs this many of the dearest that can be bought."""

_DULL = 0.2
"""A reserve for outages counts on the harvest that all but this part of like hours had."""

_SURCHARGE = 1e-6
"""Under "energy", of the dearest price, on each joule bought. So none is bought to be lost."""


class Seasonal(BuiltInPolicy):
    """Each hour it weighs the present channel against the value of the energy that is left.

    Those values come from a backward induction on like days of `harvest_history`, or on the days
    that it has seen. It plans anew as the run shows its q and its channels.
    """

    name = "seasonal"

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        station = silent_epoch(scenario)
        self._full_w, self._minimises_energy = full_load_w(station), scenario.objective == "energy"
        self._idle_w = idle_load_w(scenario)
        self._site = by_step(scenario, HOUR_S)
        self._count = len(self._site.seconds)
        self._hours = np.zeros(self._count, HOUR)
        for key in {*self._site._fields} & {*HOUR.names}:  # type: ignore[misc]
            self._hours[key] = getattr(self._site, key)
        sources = sources_of(scenario, self._hours.view(np.recarray))
        self._deepest, self._can_fail = sources.battery[-1], outside_cap_w(sources) < self._full_w
        self._outside_costs = np.concatenate([np.ravel(source.cost) for source in sources.outside])
        self._dearest = max(self._outside_costs.max(), self._deepest.cost) or 1.0
        self._surcharge = _SURCHARGE * self._dearest * self._minimises_energy
        self._numbers = station_values(surcharged(station, 0.0, self._surcharge))
        self._hours["grid_cost"] += self._surcharge
        bits = self._site.least_traffic_bps * self._site.seconds
        self._traffic_after = np.append(np.cumsum(bits[::-1])[::-1][1:], 0.0)
        top_j = max(min(scenario.battery_capacity_j, self._useful_j()), 1e-9 * self._full_w)

        angles = np.linspace(0, np.pi, 2 * _LEVELS if self._can_fail.any() else _LEVELS)
        spacing = (1 - np.cos(angles)) / 2  # dense near empty and full
        self._levels_j = top_j * spacing
        lasts_days = top_j / (self._idle_w or self._full_w) / (HOURS * HOUR_S)
        self._lookahead = HOURS * math.ceil(np.clip(2 * lasts_days, *_LOOKAHEAD_DAYS))
        self._history = None
        if scenario.harvest_history:
            past_w, dates, today = past_days(scenario)
            ahead = today + np.arange(-(-self._count // HOURS), dtype=float)
            self._history = weather.outlook(past_w, dates, ahead).part(0, self._count)
        self.reset()

    def _useful_j(self) -> float:
        drawn_j = self._full_w * self.scenario.duration_s * self._deepest.drain
        return float(drawn_j + self.scenario.final_energy_j)

    def _fitted_to(self, instance: Instance) -> BuiltInPolicy:
        """The same policy for the instance's station, horizon and what it tells of the future."""
        policy = super()._fitted_to(instance)
        scenario = with_schedules_of(policy.scenario, instance)
        return policy if scenario is policy.scenario else Seasonal(scenario)

    def reset(self) -> None:
        """Forget the run."""
        self._last: Observation | None = None
        self._seen_j, self._hour, self._next_plan = np.zeros(self._count), 0, 0
        self._recent_w = self._recent_usual_w = self._q = 0.0
        self._blocks = 0
        self._to_go: Floats | None = None
        self._outages, self._traffic = Outages(), Traffic(self._count)

    def _decision(self, observation: Observation) -> Decision:
        now, scenario = observation, self.scenario
        hour = min(int(now.time_s / HOUR_S + 1e-9), self._count - 1)
        self._learn(now, hour)
        rate_bps = max(now.min_rate_bps, self._pace(now, hour))
        least_w = (
            self._radio.exact_demand_w if self._minimises_energy else self._radio.least_demand_w
        )(rate_bps)
        if self._is_surprised(now, hour, least_w) or hour >= self._next_plan:
            self._plan(now, hour)
        ahead, radio = hour - self._first, self._radio
        state = weather.state_of(
            MEMORY * self._recent_w + (1 - MEMORY) * now.steady_harvest_w,
            MEMORY * self._recent_usual_w + (1 - MEMORY) * self._outlook.usual_w[ahead],
        )
        later = self._values[ahead + 1, np.count_nonzero(self._outlook.limits[ahead] <= state)]
        left_s = max(hour * HOUR_S + self._site.seconds[hour] - now.time_s, 1e-6 * HOUR_S)
        if self._outages.is_on and hour + 1 < self._count:  # it may well go on
            later = later.copy()
            later[:, WORTH] -= self._losses(
                now, self._outlook.part(ahead, ahead + 2 * HOURS), hour
            )[1]
        site = (getattr(now, key) for key in Conditions._fields)
        row = np.array([(left_s, self._load_w(least_w), *site)], HOUR)
        row["grid_cost"] += self._surcharge
        draw_w, generator_w, load_w = decide(
            self._numbers,
            self._terms(),
            row,
            self._curve(radio.weighted),
            float(now.battery_j),
            self._levels_j,
            later * _IMPATIENCE,
        )
        demand_w = (load_w - self._idle_w) * scenario.amplifier_efficiency
        short = demand_w < least_w - 1e-9 * self._full_w or rate_bps > radio.most_plain[-1]
        demand_w = (
            least_w if self._minimises_energy else min(max(demand_w, least_w), radio.demands_w[-1])
        )
        return Decision(
            **radio.spread(demand_w, rate_bps),
            battery_draw_w=draw_w,
            review_after_s=left_s,
            best_effort=bool(short),
            generator_draw_w=generator_w,
        )

    def _load_w(self, demand_w: Floats | float) -> Floats:
        return np.asarray(self._idle_w + demand_w / self.scenario.amplifier_efficiency)

    def _curve(self, weighted: Floats) -> tuple[Floats, Floats]:
        """Loads, and what each earns. Under "energy", bits beyond those owed earn nothing."""
        return self._load_w(self._radio.demands_w), weighted * (not self._minimises_energy)

    def _pace(self, now: Observation, hour: int) -> float:
        """The even rate that brings the bits still owed to C5, unless the traffic will."""
        total_s = self.scenario.duration_s
        owed = self.scenario.min_rate_bps * total_s * (1 + 1e-9) - now.bits
        if self._minimises_energy and owed <= self._traffic_after[hour]:
            return 0.0
        return max(owed, 0.0) / max(total_s - now.time_s, 1e-9 * total_s)

    def _is_surprised(self, now: Observation, hour: int, least_w: float) -> bool:
        """Set the present against the timetable. True if that calls for a new plan."""
        if now.min_rate_bps > self._site.traffic_bps[hour] * (1 + 1e-9):
            self._traffic.see(hour, now.min_rate_bps - self._site.traffic_bps[hour])
        is_cut = now.grid_availability < self._site.grid_availability[hour]
        is_cut = is_cut and outside_cap_w(sources_of(self.scenario, now)) < self._load_w(least_w)
        return self._outages.see(now.time_s, bool(is_cut), now.grid_availability)

    def _learn(self, now: Observation, hour: int) -> None:
        """Add what has happened since the last decision: the harvest, and a new channel."""
        if self._last is None:
            self._radio = Radio(self.scenario, sleeps=True)
            self._sums = np.zeros((2, len(self._radio.demands_w)))
            self._worst = self._sums[0] + np.inf
        else:
            self._seen_j[self._hour] += self._last.steady_harvest_w * (
                now.time_s - self._last.time_s
            )
            if hour > self._hour:
                usual_w = self._outlook.usual_w[self._hour - self._first]
                self._recent_w += (1 - MEMORY) * (
                    self._seen_j[self._hour] / HOUR_S - self._recent_w
                )
                self._recent_usual_w += (1 - MEMORY) * (usual_w - self._recent_usual_w)
        if now.channel_changed or self._last is None:
            self._radio.tune(now.cnr_per_w)
            self._sums += self._radio.weighted, self._radio.most_plain
            self._worst = np.minimum(self._worst, self._radio.most_plain)
            self._blocks += 1
        self._last, self._hour = now, hour

    def _terms(self) -> Terms:
        """The throughput keeps a trace of the cost, to break ties as the efficiency would."""
        objective, dearest = self.scenario.objective, self._dearest
        plain_q = max(self._sums[0, -1] / self._blocks, 1e-30) / (dearest * self._full_w)
        q = {"throughput": 1e-7 * plain_q, "energy": 1e7 * plain_q}.get(objective, self._q)
        q = q if self.scenario.q is None else max(self.scenario.q, 1e-7 * plain_q)
        return float(q or plain_q), _SHORTAGE * float(max(q, plain_q) * dearest)

    def _plan(self, now: Observation, hour: int) -> None:
        """Find q, and the values from this hour until well after the next plan."""
        day = hour // HOURS
        soon = 1 if day < 7 else _REPLAN_DAYS if self._history else _REPLAN_DAYS // 2
        self._first, self._next_plan = hour, (day + soon) * HOURS
        stop = min(self._next_plan + self._lookahead, self._count)
        self._outlook = self._outlook_for(now, hour, stop)
        if self.scenario.objective == "efficiency":
            self._find_q(now, hour)
        self._values = self._induct(now, self._outlook, hour)

    def _outlook_for(self, now: Observation, start: int, stop: int) -> Outlook:
        if self._history:
            return self._history.part(start, stop)
        day = start // HOURS
        past_w = self._seen_j[: day * HOURS].reshape(day, HOURS)[-_RECENT_DAYS:] / HOUR_S
        past_w = past_w if day else np.full((1, HOURS), now.steady_harvest_w)
        days = np.zeros(-(-stop // HOURS) - day)
        found = weather.outlook(past_w, np.zeros(len(past_w)), days)
        return found.part(start - day * HOURS, stop - day * HOURS)

    def _find_q(self, now: Observation, hour: int) -> None:
        """Table I on the run so far and what is expected: to its end, if there is a history."""
        if self._history and (self._to_go is None or hour == HOURS):
            for _ in range(2 if self._to_go is None else 1):
                self._to_go = self._expected(now, self._history.part(hour, self._count), hour)
                self._q = self._ratio(now, self._to_go[hour])
        elif self._to_go is not None:
            self._q = self._ratio(now, self._to_go[hour])
        else:  # the rest of the run is taken to be like the days just ahead
            repeats = (self._count - hour) / len(self._outlook.usual_w)
            for _ in range(2 if hour <= HOURS else 1):
                self._q = self._ratio(now, repeats * self._expected(now, self._outlook, hour)[hour])

    def _expected(self, now: Observation, outlook: Outlook, first: int) -> Floats:
        """U and U_TP still to come, by hour from zero and by level, over all classes."""
        values = self._induct(now, outlook, first, salvage=False).mean(axis=1)
        bits = values[..., WORTH] + self._terms()[0] * values[..., COST]
        found = np.stack((np.maximum(bits, 0.0), values[..., COST]), axis=1)
        return np.concatenate((np.zeros((first, *found.shape[1:])), found))

    def _ratio(self, now: Observation, to_go: Floats) -> float:
        bits, cost_j = (np.interp(now.battery_j, self._levels_j, row) for row in to_go)
        return float((now.weighted_bits + bits) / max(now.weighted_energy_j + cost_j, 1e-30))

    def _induct(
        self, now: Observation, outlook: Outlook, first: int, salvage: bool = True
    ) -> Floats:
        terms, stop = self._terms(), first + len(outlook.usual_w)
        hours, weighted = self._hours[first:stop].copy(), self._sums[0] / self._blocks
        usual_w, most_w = self._least_loads_w(now, first, stop)
        hours["least_load_w"] = np.where(self._can_fail[first:stop], most_w, usual_w)
        values = np.zeros((len(hours) + 1, outlook.limits.shape[1] + 1, len(self._levels_j), 3))
        if salvage or stop == self._count:
            values[-1, ..., WORTH] = self._worth_at_the_end(now, stop, terms)
        risks = np.zeros((len(hours), len(self._levels_j)))
        if self._outages.count and salvage:  # a risk is no part of the U and U_TP to come
            risks = self._outages.per_hour(now.time_s) * self._losses(now, outlook, first)
        curve = self._curve(weighted)
        induct(self._numbers, terms, hours, curve, outlook[:3], self._levels_j, risks, values)
        return values

    def _least_loads_w(self, now: Observation, first: int, stop: int) -> tuple[Floats, Floats]:
        """By hour: as usual, and on the worst channel seen, at first at P_max, to reserve for."""
        plain, pace_bps = self._sums[1] / self._blocks, self._pace(now, first)
        worst = self._worst * (self._blocks >= HOURS) + 0 * plain
        loads_w = []
        for more_bps, curve in zip(
            self._traffic.ahead_bps(first, stop), (plain, worst), strict=True
        ):
            rates_bps = np.maximum(self._site.traffic_bps[first:stop] + more_bps, pace_bps)
            demands_w = np.interp(rates_bps, curve, self._radio.demands_w) * (rates_bps > 0)
            loads_w.append(self._load_w(demands_w))
        return loads_w[0], loads_w[1]

    def _losses(self, now: Observation, outlook: Outlook, first: int) -> Floats:
        """By hour and level, the price of the shortage if an outage began then, on a dull day."""
        stop = first + len(outlook.usual_w)
        left = Conditions(0.0, 1.0, self._outages.availability)
        lack_w = self._least_loads_w(now, first, stop)[1] - outside_cap_w(
            sources_of(self.scenario, left)
        )
        lack_w -= np.quantile(outlook.harvest_w, _DULL, axis=1)
        drains_j = np.maximum(lack_w, 0.0) * self._site.seconds[first:stop] * self._deepest.drain
        return self._terms()[1] * self._outages.shortfalls_j(drains_j, self._levels_j, now.time_s)

    def _worth_at_the_end(self, now: Observation, stop: int, terms: Terms) -> Floats:
        """Of each level, where a plan ends."""
        q, shortage = terms
        if stop == self._count:
            lacking_j = np.maximum(self.scenario.final_energy_j - self._levels_j, 0.0)
            return np.asarray(-shortage / 2 * lacking_j)
        if self._to_go is not None:
            return np.asarray(self._to_go[stop, 0] - q * self._to_go[stop, 1])
        # A joule that is left saves what the circuit's mean joule has cost so far, beyond φ.
        # That stays well below the grid's cost, or the plan would buy in order to hoard.
        circuit_j = (self.scenario.circuit_power_w or self._full_w) * max(now.time_s, HOUR_S)
        saved = now.weighted_energy_j / circuit_j - self._deepest.cost
        return np.asarray(q * np.clip(saved, 0, self._outside_costs.min() / 2) * self._levels_j)
