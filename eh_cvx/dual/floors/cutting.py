"""Floors by cutting planes.

Problem: maximise U − q·U_TP under all constraints. Each vector of floor multipliers gives a plan
that meets all but C5 and C10. A master LP mixes the plans found so far to meet the floors, and its
multipliers help to say where to look next.

Invariant: the LP's value is reached by a real allocation, since bits are concave in shares and
powers, so a mixture delivers at least the mixed bits. The Lagrangian of the best plan is above
the optimum. The search narrows the distance between the two.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dinkelbach import dinkelbach
from eh_cvx.dual import entries
from eh_cvx.dual.answer import Measured, Proof, layered
from eh_cvx.dual.floors.mixture import measure_mixture
from eh_cvx.dual.floors.queries import PULL, Guide, Point
from eh_cvx.dual.floors.simplex import Simplex
from eh_cvx.dual.measure import RATE
from eh_cvx.dual.optimum import FLOOR_SLACK
from eh_cvx.dual.planner import Planner
from eh_cvx.model.errors import SolverError
from eh_cvx.model.values import Floats, frozen

_TOLERANCE = 1e-11
"""Of U, for the LP's distance from the bound and for Table I. The LP's rounding is just below."""

_STEPS, _STEPS_PER_FLOOR = 300, 150
"""A limit on the plans of one search. One that reaches it is reported as unproved."""

_PURE_EVERY = 4
"""While seeking a feasible mix, every fourth query is the LP's own, so that it must progress."""

_MOST_MISSES = 6
"""After so many plans in a row that the LP cannot use, only rounding is left to gain."""

_EARLY_STOP = 0.04
"""A new q is taken once what is left to gain is below this part of what was gained."""

_RESCALINGS = 12
"""How often the LP starts again, if the value turns out far below the scale that it was given."""

_LIMIT_DIGITS, _LIMIT_ROUNDING = 1e-9, 1e-13
"""How exactly the reachable fraction of conflicting floors is found: relative, and absolute."""


class _Plan(NamedTuple):
    steps: NDArray[Any]  # these two as bytes, which NumPy copies much faster than records
    groups: NDArray[Any]
    q: float
    prices: Floats  # one per floor
    margins: Floats  # bits / floor − 1
    weighted_bits: float
    energy_j: float


class FloorSearch:
    """The state of the cutting planes, which carries over from one q to the next."""

    def __init__(self, planner: Planner) -> None:
        self.planner, self.floors = planner, planner.floors
        self.plans: list[_Plan] = []
        self._steps = planner.problem.steps[0].view(np.uint8, np.ndarray)
        self._groups = planner.problem.groups[0].view(np.uint8, np.ndarray)
        self._column = np.ones(len(self.floors) + 1)
        self._guide = Guide(len(self.floors))
        self.max_steps = _STEPS + _STEPS_PER_FLOOR * len(self.floors)

    def solve(self, max_iterations: int) -> tuple[Measured, Proof, Floats]:
        """The allocation, the bound, and the rows of Dinkelbach's history."""
        self._find_feasible_mix()
        planner, history = self.planner, np.empty((max_iterations, 3))
        instance = planner.instance
        if instance.objective == "efficiency":
            count = dinkelbach(FloorSearch._best_mix, self, 0.0, _TOLERANCE, history)
        else:
            count, history[0] = 1, self._settle(float(instance.objective == "energy"))
        return self._measured(), planner.prove(self.centre.prices, self.centre.q), history[:count]

    def _measured(self) -> Measured:
        """The last mixture as an allocation."""
        instance, problem, data = self.planner.instance, self.planner.problem, self.planner.data
        flows, parts = np.zeros((RATE + 1, instance.shape[0])), []
        for plan, mix in self.mix:
            self._steps[:], self._groups[:] = plan.steps, plan.groups
            problem.totals["mix"][0] = mix
            parts.append(entries.lay_out_plans.call(problem, flows))
        table, owners = map(np.concatenate, zip(*parts, strict=True))
        ends = np.cumsum([len(layers) for layers, _ in parts], dtype=np.int64)
        user_bits = measure_mixture.call(problem, data, table, owners, ends, flows)
        figures = entries.measure.call(problem, data, flows, user_bits)
        return Measured(layered(instance, table, owners, flows), frozen(user_bits), *figures)

    def _plan(self, prices: Floats, q: float, objective: float = 1.0) -> _Plan:
        found = self.planner.plan(prices, q, objective)
        self.plans.append(_Plan(self._steps.copy(), self._groups.copy(), q, prices, *found))
        return self.plans[-1]

    def _offer(self, plan: _Plan) -> None:
        """Make it a column of the LP."""
        self._column[:-1] = self.row_scale * plan.margins
        self.master.add(self._column)

    def _find_feasible_mix(self) -> None:
        """Raise the worst margin to zero, or prove that it stays below.

        The LP's columns are one slack per floor, the shortfall, and then the plans.
        """
        count = len(self.floors)
        for n, prices in enumerate(np.eye(count)):
            self.planner.require_floor(n, self._plan(prices, 0.0, objective=0.0).margins)
        margins = np.array([plan.margins for plan in self.plans]).T
        self.row_scale = 1.0 / np.maximum(margins.diagonal(), 1.0)
        rows = np.hstack(
            (-np.eye(count), self.row_scale[:, None], self.row_scale[:, None] * margins)
        )
        columns = np.vstack((rows, 1.0 * (np.arange(2 * count + 1) > count)))
        worst = int(margins[:, 0].argmin())
        basis = [count if n == worst and margins[n, 0] < 0 else n for n in range(count)]
        self.master = Simplex(columns, np.eye(count + 1)[count], [*basis, count + 1])
        centre, best = np.full(count, 1 / count), np.inf
        for step in range(self.max_steps):
            objective = -1.0 * (np.arange(self.master.columns.shape[1]) == count)
            values, duals = self.master.maximise(objective)
            shortfall = -float(objective[self.master.basis] @ values)
            if shortfall <= FLOOR_SLACK:
                self._drop_shortfall()
                return
            if (
                best < -FLOOR_SLACK
                and best + shortfall <= _LIMIT_DIGITS * shortfall + _LIMIT_ROUNDING
            ):
                break
            focus = np.maximum(-duals[:count], 0.0) * self.row_scale
            if (step + 1) % _PURE_EVERY:
                focus = (1 - PULL) * centre + PULL * focus
            plan = self._plan(focus / self.floors * self.floors.max(), 0.0, objective=0.0)
            self._offer(plan)
            if (value := focus @ plan.margins / focus.sum()) < best:
                centre, best = focus, value
        if best >= -FLOOR_SLACK:
            raise SolverError("dual: the floors lie too near the edge of what can be carried")
        raise self.planner.conflict(centre, 1 + best)

    def _drop_shortfall(self) -> None:
        """Turn the shortfall's column into one that the second phase cannot use to cheat."""
        count, master = len(self.floors), self.master
        if count in master.basis:
            position = master.basis.tolist().index(count)
            inverse = np.linalg.inv(master.columns[:, master.basis])
            master.basis[position] = int(np.abs(inverse[position, :count]).argmax())
        master.columns[:, count] = 0.0
        master.target[:count] = -2 * FLOOR_SLACK * self.row_scale
        self.centre = self.plans[0]._replace(prices=np.zeros(count))

    def _settle(self, q: float) -> tuple[float, float, float]:
        """Solve the one inner problem of "throughput" or "energy", to a tolerance of its value."""
        scale = max(plan.weighted_bits + q * plan.energy_j for plan in self.plans)
        for _ in range(_RESCALINGS):
            bits, energy_j = self._best_mix(q, scale, early_stop=0.0)
            if (size := bits + q * energy_j) > scale / 10:
                break
            scale = max(size, scale / 1e3)
        return q, bits, energy_j

    def _best_mix(
        self, q: float, scale: float = 0.0, early_stop: float = _EARLY_STOP
    ) -> tuple[float, float]:
        """Solve the inner problem until what is left to gain is small beside what was gained."""
        count, master, guide = len(self.floors), self.master, self._guide
        plan = self.centre = self._plan(self.centre.prices, q)
        scale = max(scale or plan.weighted_bits, 1e-300)
        surplus = np.zeros(count + 1 + len(self.plans) + self.max_steps)  # by column of the LP
        surplus[count + 1 : count + len(self.plans)] = [
            (x.weighted_bits - q * x.energy_j) / scale for x in self.plans[:-1]
        ]
        best, misses, per_dual = np.inf, 0, -self.row_scale * scale / self.floors
        point = best_point = Point(plan.prices, self.floors * plan.margins)
        guide.restart()
        for _ in range(self.max_steps):
            self._offer(plan)
            offered = surplus[: count + 1 + len(self.plans)]
            offered[-1] = gain = (plan.weighted_bits - q * plan.energy_j) / scale
            if (value := gain + float(point.prices.dot(point.slopes)) / scale) < best:
                self.centre, best, best_point = plan, value, point
            values, duals = master.maximise(offered)
            misses = 0 if master.pivots else misses + (not guide.is_newton)
            reached = float(duals.dot(master.target))
            left = best - reached
            if left <= early_stop * max(reached, 0.0) + _TOLERANCE or misses > _MOST_MISSES:
                break
            asked = np.maximum(duals[:count] * per_dual, 0.0)
            plan = self._plan(guide.query(point, best_point, asked, left, misses), q)
            point = Point(plan.prices, self.floors * plan.margins)
        basic = zip(master.basis.tolist(), values.tolist(), strict=True)
        used = [(n - count - 1, x) for n, x in basic if n > count]
        whole = sum(x for _, x in used)
        self.mix = [(self.plans[n], x / whole) for n, x in used if x > 0]
        return (
            sum(mix * plan.weighted_bits for plan, mix in self.mix),
            sum(mix * plan.energy_j for plan, mix in self.mix),
        )
