"""Minimum rates and fairness by cutting planes: those two sections of docs/derivation.md.

At each vector of their multipliers the oracle gives a maximiser that meets all but C5 and C10. A
master LP mixes those found so far to meet the rates, and its multipliers say where to look next.
Under fairness it also mixes bundles, whose U it gains and whose bits the maximisers must deliver.

Invariant: the LP's value is reached by a real allocation, since bits are concave in shares and
powers, so a mixture delivers at least the mixed bits. The least Lagrangian is above the optimum.
The search narrows the distance between the two.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dinkelbach import dinkelbach
from eh_cvx.dual.lagrangian import RATE_SLACK
from eh_cvx.dual.oracle import Measured, Oracle, Proof, Response, as_allocation, components_of
from eh_cvx.dual.recovery import RATE, measure_mixture
from eh_cvx.jit import Direct, entry
from eh_cvx.jit.memory import zeros
from eh_cvx.jit.simplex import Simplex
from eh_cvx.model.errors import SolverError
from eh_cvx.model.station import fixed_q
from eh_cvx.model.values import Floats
from eh_cvx.results.score import ratio

_TOLERANCE = 1e-11
"""Of U, for the LP's distance from the bound and for Table I. The LP's rounding is just below."""

_STEPS, _STEPS_PER_RATE = 300, 150
"""A limit on the maximisers of one search. One that reaches it is reported as unproved."""

_PURE_EVERY = 4
"""While seeking a feasible mix, every fourth query is the LP's own, so that it must progress."""

_MOST_MISSES = 6
"""After so many maximisers in a row that the LP cannot use, only rounding is left to gain."""

_EARLY_STOP = 0.04
"""A new q is taken once what is left to gain is below this part of what was gained."""

_STEEPEST_FALL = 0.02
"""No query has a fair weight below this part of the best one."""

_RESCALINGS, _ROOM = 12, 1e3
"""How often the LP starts again if the value is far from its scale, and by how much that moves."""

_RESTARTS, _NEAR = 3, 3e-9
"""How often a search may start again, and the gap or violation from which it does."""

_RISES = 2e-10, 1.4e-9, 4.5e-9
"""The parts by which q is raised in turn, to bound the efficiency."""

_FAINTEST = 1e-7
"""Of the most that a user can get. No row is counted in a smaller unit."""

_LIMIT_DIGITS, _LIMIT_ROUNDING = 1e-9, 1e-13
"""How exactly the reachable fraction of conflicting rates is found: relative, and absolute."""


class _Column(NamedTuple):
    """A maximiser, or a bundle if it has no `steps`."""

    steps: NDArray[Any] | None  # these two as bytes, which NumPy copies much faster than records
    groups: NDArray[Any] | None
    margins: Floats
    utility: float  # what the LP counts: under fairness, nothing for a maximiser
    energy_j: float


def solve_by_cutting_planes(oracle: Oracle, max_iterations: int) -> tuple[Measured, Proof, Floats]:
    """The allocation, the bound, and the rows of Dinkelbach's history.

    A user may get a tiny part of the bits that it could, as beside a minimum rate near its limit.
    If rounding stops the LP there, it starts again in units of those bits. The better is kept.
    """
    measured, proof, history = CuttingPlanes(oracle).solve(max_iterations)
    if len(history) == max_iterations:
        return measured, proof, history
    for _ in range(_RESTARTS):
        found, proof = oracle.scored(measured, proof)
        if max(abs(found.gap), measured.violation) <= _NEAR:
            break
        other, closer, _ = CuttingPlanes(oracle, (measured, proof)).solve(max_iterations)
        proof = closer if oracle.scored(measured, closer)[0].gap < found.gap else proof
        measured = min(
            measured, other, key=lambda x: abs(oracle.scored(x, proof)[0].gap) + x.violation
        )
    return measured, proof, history


class CuttingPlanes:
    """The state of the cutting planes, which carries over from one q to the next."""

    def __init__(self, oracle: Oracle, near: tuple[Measured, Proof] | None = None) -> None:
        self._near = near
        self.oracle, self.rates, rows = oracle, oracle.rates, len(oracle.members)
        self.columns: list[_Column] = []
        self._steps = oracle.work.steps[0].view(np.uint8, np.ndarray)
        self._groups = oracle.work.groups[0].view(np.uint8, np.ndarray)
        self._is_fair, self._entries = rows > self.rates, np.ones(rows + 1)
        self._units = np.append(oracle.min_bits, np.ones(rows - self.rates))  # of the margins
        self._guide = Guide(rows)
        self.max_steps = _STEPS + _STEPS_PER_RATE * rows

    def solve(self, max_iterations: int) -> tuple[Measured, Proof, Floats]:
        """One search."""
        self._find_feasible_mix()
        history = np.empty((max_iterations, 3))
        if (q := fixed_q(self.oracle.instance)) is None:
            count = dinkelbach(CuttingPlanes._best_mix, self, 0.0, _TOLERANCE, history)
        else:
            count, history[0] = 1, self._settle(q)
        measured, proof = self._measured(), self.oracle.prove(self.centre, self._q)
        if q is None and count < max_iterations:
            proof = self._from_above(proof, ratio(measured.weighted_bits, measured.energy_j))
        return measured, proof, history[:count]

    def _from_above(self, proof: Proof, efficiency: float) -> Proof:
        """A closer bound, from the best prices at a q just above the optimum, where D < 0.

        The bound is then q itself, however little the least U_TP is.
        """
        for rise in _RISES:
            if not proof.bound > efficiency * (1 + 2 * rise) > 0:
                break
            self._best_mix(q := efficiency * (1 + rise), early_stop=0.0)
            proof = min(proof, self.oracle.prove(self.centre, q), key=lambda each: each.bound)
        return proof

    def _measured(self) -> Measured:
        """The last mixture as an allocation."""
        instance, work, data = self.oracle.instance, self.oracle.work, self.oracle.data
        flows, parts = np.zeros((RATE + 1, instance.shape[0])), []
        for column, mix in self.mix:
            self._steps[:], self._groups[:] = column.steps, column.groups
            work.totals["mix"][0] = mix
            parts.append(components_of.call(work, flows))
        table, owners = map(np.concatenate, zip(*parts, strict=True))
        ends = np.cumsum([len(components) for components, _ in parts], dtype=np.int64)
        user_bits = measure_mixture.call(work, data, table, owners, ends, flows)
        return self.oracle.measured(as_allocation(instance, table, owners, flows), flows, user_bits)

    def _ask(self, prices: Floats, q: float, counts_u: bool = True) -> Response:
        found = self.oracle.maximise(prices, q, counts_u)
        counted = 0.0 if self._is_fair else found.weighted_bits
        state = self._steps.copy(), self._groups.copy()
        self.columns.append(_Column(*state, found.margins, counted, found.energy_j))
        return found

    def _add_last_column(self) -> None:
        column = self.columns[-1]
        self._entries[:-1] = self.row_scale * column.margins
        self._entries[-1] = column.steps is not None
        self.master.add(self._entries)

    def _find_feasible_mix(self) -> None:
        """Raise the worst margin to zero, or prove that it stays below.

        The LP's columns are one slack per row, the shortfall, and then `columns`.
        """
        count, rates = len(self._units), self.rates
        for n, prices in enumerate(np.eye(count)):
            found = self._ask(prices, 0.0, counts_u=False)
            if n < rates:
                self.oracle.require_min_rate(n, found.margins)
        margins = np.array([column.margins for column in self.columns]).T
        is_rate = np.arange(count) < rates
        self.row_scale = 1.0 / np.maximum(margins.diagonal(), np.where(is_rate, 1.0, 1e-200))
        self.centre = self.oracle.first_prices(margins.diagonal()[rates:])
        if self._near:
            sizes = self.oracle.user_members @ self._near[0].user_bits / self._units
            self.row_scale = 1.0 / np.maximum(sizes, _FAINTEST / self.row_scale)
            self.centre = self.oracle.prices_of(self._near[1])
        rows = np.hstack(
            (-np.eye(count), (self.row_scale * is_rate)[:, None], self.row_scale[:, None] * margins)
        )
        columns = np.vstack((rows, 1.0 * (np.arange(2 * count + 1) > count)))
        worst = int(margins[:, 0].argmin())
        basis = [count if n == worst and margins[n, 0] < 0 else n for n in range(count)]
        self.master = Simplex(columns, np.eye(count + 1)[count], [*basis, count + 1])
        centre, best = is_rate / max(rates, 1), np.inf
        for step in range(self.max_steps):
            objective = -1.0 * (np.arange(self.master.columns.shape[1]) == count)
            values, duals = self.master.maximise(objective)
            shortfall = -float(objective[self.master.basis] @ values)
            if shortfall <= RATE_SLACK:
                self._drop_shortfall(shortfall)
                return
            if (
                best < -RATE_SLACK
                and best + shortfall <= _LIMIT_DIGITS * shortfall + _LIMIT_ROUNDING
            ):
                break
            focus = np.maximum(-duals[:count], 0.0) * self.row_scale * is_rate
            if (step + 1) % _PURE_EVERY:
                focus = (1 - PULL) * centre + PULL * focus
            found = self._ask(focus / self._units * self._units.max(), 0.0, counts_u=False)
            self._add_last_column()
            if (value := focus @ found.margins / focus.sum()) < best:
                centre, best = focus, value
        if best >= -RATE_SLACK:
            raise SolverError(
                "dual: the minimum rates lie too near the edge of what can be carried"
            )
        raise self.oracle.conflict(centre, 1 + best)

    def _drop_shortfall(self, shortfall: float) -> None:
        """Turn the shortfall's column into one that the second phase cannot use to cheat."""
        count, master = len(self._units), self.master
        if count in master.basis:
            position = master.basis.tolist().index(count)
            inverse = np.linalg.inv(master.columns[:, master.basis])
            master.basis[position] = int(np.abs(inverse[position, :count]).argmax())
        master.columns[:, count] = 0.0
        # Near a minimum rate's limit, a fair U lives on what is left, so any slack would show.
        slack = max(shortfall, 0.0) if self._is_fair else RATE_SLACK
        master.target[: self.rates] = -2 * slack * self.row_scale[: self.rates]

    def _settle(self, q: float) -> tuple[float, float, float]:
        """Solve the one inner problem at a fixed q, to a tolerance of its terms."""
        scale = max(column.utility + q * column.energy_j for column in self.columns)
        if self._is_fair:
            scale += self.oracle.utility(1.0 / self.row_scale[self.rates :])
        if self._is_fair and q:  # the columns so far ignore q, and may spend all that limits allow
            found = self.oracle.maximise(self.centre, q)
            scale = min(scale, _ROOM * (found.weighted_bits + q * found.energy_j) or scale)
        for _ in range(_RESCALINGS):
            bits, energy_j = self._best_mix(q, scale, early_stop=0.0)
            if scale / 10 < (size := bits + q * energy_j) < scale * _ROOM:
                break
            scale = min(max(size, scale / _ROOM), scale * _ROOM)
        return q, bits, energy_j

    def _best_mix(
        self, q: float, scale: float = 0.0, early_stop: float = _EARLY_STOP
    ) -> tuple[float, float]:
        """Solve the inner problem until what is left to gain is small beside what was gained."""
        count, master, guide, self._q = len(self._units), self.master, self._guide, q
        found = self._ask(self.centre, q)
        usual = self._near[0].weighted_bits if self._near else 0.0
        scale = max(scale or usual or found.weighted_bits, 1e-300)
        first, known = count + 1, self.columns[:-1]
        gains = np.zeros(first + len(known) + 2 * self.max_steps)  # by column of the LP
        gains[first : first + len(known)] = [(x.utility - q * x.energy_j) / scale for x in known]
        best, misses, per_dual = np.inf, 0, -self.row_scale * scale / self._units
        point = best_point = Point(found.prices, found.slopes)
        guide.restart()
        for _ in range(self.max_steps):
            self._add_last_column()
            gains[count + len(self.columns)] = (
                self.columns[-1].utility - q * found.energy_j
            ) / scale
            if found.bundle_utility > 0.0:
                size = found.bundle_utility / scale  # a faint one would need a huge value
                gains[first + len(self.columns)] = 1.0
                self.columns.append(_Column(None, None, found.bundle / -size, scale, 0.0))
                self._add_last_column()
            value = found.weighted_bits - q * found.energy_j + float(point.prices.dot(point.slopes))
            if value / scale < best:
                self.centre, best, best_point = found.prices, value / scale, point
            values, duals = master.maximise(gains[: first + len(self.columns)])
            misses = 0 if master.pivots else misses + (not guide.is_newton)
            reached = float(duals.dot(master.target))
            left = best - reached
            if left <= early_stop * max(reached, 0.0) + _TOLERANCE or misses > _MOST_MISSES:
                break
            asked = np.maximum(duals[:count] * per_dual, 0.0)
            prices = guide.query(point, best_point, asked, left, misses)
            if self._is_fair:  # a fair weight of zero would have no bundle
                least = _STEEPEST_FALL * self.centre[self.rates :]
                np.maximum(prices[self.rates :], least, out=prices[self.rates :])
            found = self._ask(prices, q)
            point = Point(found.prices, found.slopes)
        else:
            self.columns.pop()  # the LP has not got it
        return self._mixed(values)

    def _mixed(self, values: Floats) -> tuple[float, float]:
        """Set `mix` from the LP's basic values, and return its U and U_TP."""
        first = len(self._units) + 1
        basic = zip(self.master.basis.tolist(), values.tolist(), strict=True)
        used = [(self.columns[n - first], x) for n, x in basic if n >= first]
        used = [(column, x) for column, x in used if column.steps is not None and x > 0]
        whole = sum(x for _, x in used)
        self.mix = [(column, x / whole) for column, x in used]
        bits = sum(mix * column.utility for column, mix in self.mix)
        if self._is_fair:
            bits = self.oracle.utility(
                np.sum([x * c.margins for c, x in self.mix], 0)[self.rates :]
            )
        return bits, sum(mix * column.energy_j for column, mix in self.mix)


# Where to ask the oracle next. No answer and no bound rests on that: a poor query costs only time.
#
# The dual's slopes change mostly in small jumps, as subcarriers change hands. The water-filling's
# own derivatives miss those, but a secant across many sees them. So Newton's step takes its
# curvature from secants (BFGS). The optimum itself lies on jumps, where only the LP can find it.

PULL = 0.2
"""A query lies this far from the best point towards the LP's, which alone would swing wildly."""

_BOLDER = 1.5
"""That part grows so much if the bound was still falling where the last query lay."""

_SMOOTH = 1e-7
"""Of U. With less than this left to gain, single jumps decide, and Newton's step is of no use."""

_FLATTER = 0.9
"""Wolfe's test. A step that leaves more than this part of the slope was far too short."""

_TRIES, _FAILURES_PER_RATE = 3, 2
"""After so many failed steps in a row the LP has a turn, and after so many in all it takes over."""

_SWEEPS = 60
"""Of coordinate descent on Newton's quadratic."""


class Point(NamedTuple):
    """The minimum rates' multipliers, and the dual's slopes there: the bits above each."""

    prices: Floats
    slopes: Floats


class Guide:
    """Chooses the queries. A step of Newton's that fails still improves the curvature."""

    def __init__(self, min_rates: int) -> None:
        self._curvature = np.zeros((min_rates, min_rates))
        self._may_fail = _FAILURES_PER_RATE * min_rates
        self._origin: Point | None = None  # of the last query's way
        self.restart()

    def restart(self) -> None:
        """Begin at a new q, which changes the curvature little."""
        self._pull, self._way = PULL, np.zeros(len(self._curvature))
        self._failures = 0
        self.is_newton, self._slope = False, 0.0  # of the last query, and along its way at first

    def query(self, latest: Point, best: Point, asked: Floats, left: float, misses: int) -> Floats:
        """The next multipliers, when the LP has `asked` for its own and so much is `left` to gain.

        It has had no use for the last `misses` of its own queries.
        """
        slope = self._way.dot(latest.slopes)
        failed = self.is_newton and not (latest is best and slope > _FLATTER * self._slope)
        self._may_fail -= failed
        self._failures = self._failures + 1 if failed else 0
        self._pull = min(_BOLDER * self._pull, 1.0) if slope < 0 else max(self._pull / 2, PULL)
        origin, self._origin, self.is_newton = self._origin, best, False
        if origin and left > _SMOOTH and self._may_fail > 0:
            _learn.call(self._curvature, *origin, *latest)
            prices, has_tries = best.prices.copy(), self._failures < _TRIES
            if has_tries and _descend.call(self._curvature, prices, best.slopes.copy()):
                self._way, self.is_newton = prices - best.prices, True
                self._slope = self._way.dot(best.slopes)
                return prices
        self._way = asked - best.prices
        return np.asarray(best.prices + min(self._pull * (1 + misses), 1.0) * self._way)


@Direct
@entry
def _learn(
    curvature: Floats, old_prices: Floats, old_slopes: Floats, prices: Floats, slopes: Floats
) -> None:
    """Correct `curvature`, at first zeros, by the secant between two points."""
    size, seen, squared, expected = len(prices), 0.0, 0.0, 0.0
    step, change = zeros((size,), np.float64), zeros((size,), np.float64)
    for n in range(size):
        step[n], change[n] = prices[n] - old_prices[n], slopes[n] - old_slopes[n]
        seen += step[n] * change[n]
        squared += change[n] * change[n]
    if not seen > 0.0:
        return
    if curvature[0, 0] == 0.0:
        for n in range(size):
            curvature[n, n] = squared / seen
    foreseen = zeros((size,), np.float64)
    for m in range(size):
        for n in range(size):
            foreseen[m] += curvature[m, n] * step[n]
        expected += step[m] * foreseen[m]
    for m in range(size):
        for n in range(size):
            curvature[m, n] += change[m] * change[n] / seen - foreseen[m] * foreseen[n] / expected


@Direct
@entry
def _descend(curvature: Floats, prices: Floats, slopes: Floats) -> bool:
    """Move `prices`, none below zero, to the least of the quadratic, and say whether it has one.

    `slopes` are those at the prices, and move with them.
    """
    for _ in range(_SWEEPS):
        for n in range(len(prices)):
            move = max(-slopes[n] / curvature[n, n], -prices[n])
            if not (curvature[n, n] > 0.0 and math.isfinite(move)):
                return False
            prices[n] += move
            for m in range(len(prices)):
                slopes[m] += move * curvature[n, m]
    return True
