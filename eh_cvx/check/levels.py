"""The KKT conditions that tie an epoch's water level to q, and to the levels of other epochs."""

from collections.abc import Iterator

import numpy as np

from eh_cvx.energy.battery import battery_path, retention, supply_and_room
from eh_cvx.energy.draws import draws_of, joule_costs, load_at_w, refused_j, table, tranche_at
from eh_cvx.energy.flows import flows_w, throughput
from eh_cvx.energy.sources import OUTSIDE
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation

TIGHT = 1e-6
"""A limit counts as reached within this part of its scale."""

Fault = tuple[float, str, str]
"""By how much two prices differ, relative; the kind of fault; and its words."""


class Margins:
    """What a joule of load is worth in each epoch, and which way each limit lets it move."""

    def __init__(self, x: Instance, allocation: Allocation, level_w: Floats, q: float) -> None:
        self.instance, self.level_w, self.q = x, level_w, q
        self.worth = x.subcarrier_bandwidth_hz * x.amplifier_efficiency / (np.log(2) * level_w)
        transmit_w, self.battery_w = allocation.transmit_power_w, allocation.battery_draw_w
        flow_w = flows_w(x, load_at_w(x, allocation.awake, transmit_w))
        known, slack_w = np.isfinite(level_w), TIGHT * flow_w
        most_w = allocation.awake * x.max_transmit_power_w
        self.can_rise = known & (transmit_w < most_w * (1 - TIGHT))
        self.can_fall = known & (transmit_w > TIGHT * transmit_w.max())
        # A burst at P_max has a level that says nothing of the price of its load.
        self.can_fall &= self.can_rise | (allocation.awake > 1 - TIGHT)
        battery, outside = table(x)
        outside_w = np.array(draws_of(allocation)[1:])
        self.used = np.vstack((self.battery_w, outside_w)) > slack_w
        pairs = zip(outside, outside_w, strict=True)
        self.has_room = np.array([draw_w < source.end_w - slack_w for source, draw_w in pairs])
        self.outside_costs = joule_costs(x)[1:]
        self.can_draw = self.battery_w < battery[-1].end_w - slack_w
        self.next = tranche_at(battery, np.maximum(self.battery_w, 0.0) / (1 - TIGHT))
        self.last = tranche_at(battery, np.maximum(self.battery_w - slack_w, 0.0))
        path = battery_path(x, self.battery_w)
        slack_j = TIGHT * throughput(x, self.battery_w, flow_w).flow_j
        room_j, self.empty = supply_and_room(x)[1], path.end_j <= slack_j
        self.empty[-1] = path.end_j[-1] <= x.final_energy_j + slack_j[-1]
        self.full = path.end_j >= room_j - slack_j
        spills = path.end_j > room_j + slack_j
        overflow_j = path.spilled_j - refused_j(x, self.battery_w)
        spills |= (overflow_j > slack_j) & (path.start_j < x.battery_capacity_j)
        # Whether a joule more could be drawn and never missed, or one less and never spill.
        self.spare, self.storable = ~self.empty, ~self.full | (x.overflow == "spill")
        for j in reversed(range(len(level_w) - 1)):
            self.spare[j] = spills[j] or (self.spare[j] and self.spare[j + 1])
            self.storable[j] &= self.storable[j + 1]

    def faults(self, least: float) -> list[tuple[str, str]]:
        """The faults above `least` that are not small beside the largest."""
        found = [*self._against_q(), *self._through_the_battery()]
        least = max(least, 0.2 * max((size for size, _, _ in found), default=0.0))
        return [(kind, text) for size, kind, text in sorted(found, reverse=True) if size >= least]

    def _implied_q(self) -> tuple[Floats, Floats]:
        """The least and the most q that justify a level, by source (battery first) and epoch."""
        spare = (self.spare | (self.next.drain == 0)) & self.can_draw
        adds = np.vstack((spare, self.has_room)) & self.can_rise
        sheds = self.used & self.can_fall
        sheds[0] &= self.storable
        more, less = (
            self.worth / np.vstack((tranche.cost, self.outside_costs))
            for tranche in (self.next, self.last)
        )
        return np.where(adds, more, 0.0), np.where(sheds, less, np.inf)

    def _against_q(self) -> Iterator[Fault]:
        x, q, (more, less) = self.instance, self.q, self._implied_q()
        least, most = more.max(axis=0), less.min(axis=0)
        low, high = int(least.argmax()), int(most.argmin())
        too_low, too_high = _excess(least[low], q), _excess(q, most[high])
        if x.objective == "efficiency" and least[low] <= most[high] * (1 + 1e-4):
            if size := max(too_low, too_high):
                yield size, "q", self._stale_q(least[low], most[high])
            return
        if too_low:
            source = f"the {OUTSIDE[more[1:, low].argmax()]} has room"
            source = "stored energy is to spare" if more[0, low] > 0 else source
            yield (
                too_low,
                "low",
                f"The water level of epoch {low} is too low, at {self.level_w[low]:.4g} W: "
                f"{source}, and one more joule would bring more than it costs.",
            )
        if too_high:
            outside = OUTSIDE[less[1:, high].argmin()]
            source = outside if self.used[1:, high].any() else "battery"
            yield (
                too_high,
                "high",
                f"The water level of epoch {high} is too high, at {self.level_w[high]:.4g} W: its "
                f"last joule from the {source} costs more than it brings.",
            )

    def _stale_q(self, least: float, most: float) -> str:
        used = least if least > self.q else most
        side = "" if least > most * (1 - 1e-4) else "at least " if least > self.q else "at most "
        text = (
            f"q has not converged, or (22) has a wrong factor: the water levels are those of a q "
            f"of {side}{used:.6g} bit/J, but the allocation's own U/U_TP is {self.q:.6g} bit/J."
        )
        for name, factor in {"ε": self.instance.amplifier_efficiency, "ln 2": np.log(2)}.items():
            fits = np.isclose(min(used, self.q), factor * max(used, self.q), rtol=1e-3, atol=0)
            if fits and factor < 0.99 and not side:
                return (
                    f"Every water level is off by the factor {name}, which (22) has in its "
                    f"denominator: they are those of q = {used:.6g}, not {self.q:.6g} bit/J."
                )
        return text

    def _through_the_battery(self) -> Iterator[Fault]:
        """A joule is worth less later only after the battery ran out, more after it filled."""
        x, keeps = self.instance, retention(self.instance)
        least, most = self._implied_q()
        q = min(max(self.q, least.max()), most.min()) if x.objective == "efficiency" else self.q
        q = q if np.isfinite(q) else self.q
        taking, giving = ((self.worth - q * t.cost) / t.drain for t in (self.next, self.last))
        takers = np.where(self.can_rise & self.can_draw & (self.battery_w >= 0), taking, -np.inf)
        givers = np.where(self.can_fall & self.used[0], giving, np.inf)
        rises = falls = (0.0, 0, 0)
        taker, giver = (-np.inf, 0), (np.inf, 0)  # the best so far, in today's joules, and where
        for j in range(len(takers)):
            if np.isfinite(taker[0] + givers[j]):
                rises = max(rises, ((taker[0] - givers[j]) / self.worth[taker[1]], taker[1], j))
            if np.isfinite(giver[0] + takers[j]):
                falls = max(falls, ((takers[j] - giver[0]) / self.worth[j], giver[1], j))
            taker, giver = max(taker, (takers[j], j)), min(giver, (givers[j], j))
            taker = (-np.inf, 0) if self.empty[j] else (float(taker[0]) / float(keeps[j]), taker[1])
            giver = (np.inf, 0) if self.full[j] else (float(giver[0]) / float(keeps[j]), giver[1])
        for (size, i, j), verb, state in ((rises, "rises", "empty"), (falls, "falls", "full")):
            if size > 0:
                lossy = keeps.min() < 1 or any(np.any(t.drain != 1) for t in table(x).battery)
                level = "The water level" + ", allowing for losses," * bool(lossy)
                yield (
                    min(size, 1.0),
                    verb,
                    f"{level} {verb} after epoch {i} "
                    f"though the battery is not {state}: from {self.level_w[i]:.4g} W to "
                    f"{self.level_w[j]:.4g} W in epoch {j}.",
                )


def _excess(larger: float, smaller: float) -> float:
    return 0.0 if not larger > smaller else 1 - smaller / larger
