"""Cutting planes on the three sizes.

Problem: minimise a convex cost, of which each trial gives the value and a plane below it. Sizes
that cannot feed the station give a plane that they are on the wrong side of.

Invariant: the best trial is a real design, and no design costs less than the lowest point of the
planes. Each trial lies between the two, so that it comes to be feasible at the edge too.
"""

import math
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from eh_cvx.jit.simplex import Simplex
from eh_cvx.model.values import Floats
from eh_cvx.sizing.site import BATTERY, LEVEL, Cut, Site

_MOST_TRIALS = 200
_PULL = 0.1
"""A trial lies this part of the way from the planes' lowest point to the best design."""

_REACHES = (1e4, 1e8, 1e12)
"""No size is tried beyond so many times its usual one: the first, and the next if that is short."""

_MARGIN = 1e-9
"""Trials keep this part of a plane's constant inside it, and of the usual size above zero.
At zero a price is not unique, and its plane may be too steep to be of any use."""

_ROUNDING = 1e-12


class Found(NamedTuple):
    """The best sizes, or None if none was feasible; their cost; and a limit below any cost.

    That `bound` is infinite if it is proved that no sizes are feasible.
    """

    sizes: Floats | None
    cost: float
    bound: float
    trials: int


def search(site: Site, low: Floats, high: Floats, tolerance: float, start: Floats) -> Found:
    """The sizes of least cost between two limits. The end of a search proves nothing."""
    best, usual, cuts = Found(None, math.inf, 0.0, 0), site.usual, list[Cut]()
    for reach in _REACHES:
        master = _Master(site, low, high, usual, reach * site.usual)
        found = _descend(site, master, tolerance, start, cuts)
        sizes, cost = min(best[:2], found[:2], key=itemgetter(1))
        best = Found(sizes, cost, max(best.bound, found.bound), best.trials + found.trials)
        if sizes is None and _none_is_feasible(site, cuts, low, high):
            return best._replace(bound=math.inf)
        if best.bound >= cost * (1 - tolerance) or (high <= reach * site.usual)[:LEVEL].all():
            break
        start = reach * start if sizes is None else sizes
        usual = np.maximum(site.usual, start)
    return best


def _descend(
    site: Site, master: "_Master", tolerance: float, start: Floats, cuts: list[Cut]
) -> Found:
    """Within the master's reach. Each plane is added to `cuts`."""
    best, cost, bound, sizes = None, math.inf, 0.0, master.within(start)
    for trial in range(1, _MOST_TRIALS + 1):
        tried, cut = site.evaluate(sizes)
        cuts.append(cut)
        if tried < cost:
            best, cost = sizes, tried
        lowest = master.with_cut(cut)
        if lowest is None:
            break
        bound = max(bound, master.bound(cost))
        if best is not None and cost - bound <= tolerance * cost:
            # Trials only come near a limit, such as zero. The lowest point lies on it.
            if master.meets_a_limit(sizes := master.within(lowest), best):
                tried = site.evaluate(sizes)[0]
                best, cost = (sizes, tried) if tried <= cost * (1 + _MARGIN) else (best, cost)
            break
        last = sizes
        if best is None:  # look well inside what the planes allow, and at times on their edge
            sizes = master.above_zero(lowest * (1.5 if trial % 2 else 1.0))
        else:
            sizes = master.above_zero(lowest + _PULL * (best - lowest))
        if best is not None and np.array_equal(sizes, last):
            break
    return Found(best, cost, bound, trial)


def _none_is_feasible(site: Site, cuts: list[Cut], low: Floats, high: Floats) -> bool:
    """Whether a mixture of the planes excludes all allowed sizes, however large.

    A linear programme suggests the weights, and they are checked here.
    """
    from scipy.optimize import linprog

    planes = [site.as_feasibility(cut) for cut in cuts] + _limits(site, low, high)
    rows = np.array([(cut.constant, *cut.slopes * site.usual) for cut in planes])
    rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    found = linprog(-rows[:, 0], A_ub=-rows[:, 1:].T, b_ub=np.zeros(3), bounds=(0, 1))
    if not found.success:
        return False
    mixed, rounding = found.x @ rows, _ROUNDING * found.x @ np.abs(rows)
    return bool(mixed[0] > rounding[0] and (mixed >= -rounding)[1:].all())


def _limits(site: Site, low: Floats, high: Floats) -> list[Cut]:
    """The planes of the three least sizes, of the level within the battery, and of any caps."""
    axes = np.eye(3)
    return [
        *(Cut(low[n], -axes[n], False) for n in range(3)),
        Cut(site.reserve_j, np.array((0.0, -site.terms.usable_fraction, 1.0)), False),
        *(Cut(-high[n], axes[n], False) for n in range(3) if high[n] < math.inf),
    ]


class _Master:
    """The lowest point of the planes, by the dual of that linear programme: a column for each."""

    def __init__(self, site: Site, low: Floats, high: Floats, usual: Floats, reach: Floats) -> None:
        self._site, self._low, self._high = site, low, high
        self._unit = np.where(np.isfinite(high) & (high > 0), np.minimum(high, usual), usual)
        self._most = np.maximum(np.minimum(high, reach), low)
        self._money = float(site.capital @ self._unit) or 1.0
        self._cuts: list[Cut] = []
        self._objective: list[float] = []
        self._lp = Simplex(np.zeros((4, 0)), np.eye(4)[3], [0, 1, 2, 3])
        limits = _limits(site, low, self._most)
        for cut in (*limits[:3], Cut(0.0, site.capital, True), *limits[3:]):
            self._add(cut)
        self._caps = range(5, 8)

    def above_zero(self, sizes: Floats) -> Floats:
        """The nearest that are allowed, with at least a trace of panel and of battery."""
        return self.within(np.maximum(sizes, _MARGIN * self._unit * (1, 1, 0)))

    def within(self, sizes: Floats) -> Floats:
        """The nearest that are allowed."""
        sizes = np.where(sizes < self._low + _ROUNDING * self._unit, self._low, sizes)
        sizes = np.where(sizes > self._most * (1 - _ROUNDING), self._most, sizes)
        sizes[LEVEL] = min(sizes[LEVEL], self._site.capacity_j(sizes[BATTERY]))
        return sizes

    def meets_a_limit(self, sizes: Floats, other: Floats) -> bool:
        """Whether a panel or a battery is at a limit, and the other's is not."""
        at_limit = (sizes == self._low) | (sizes == self._most)
        return bool((at_limit & (sizes != other))[:LEVEL].any())

    def _add(self, cut: Cut, margin: float = 0.0) -> None:
        """Each column is scaled to be of order one, and so is the cut that is kept of it."""
        slopes, cost = cut.slopes * self._unit, cut.is_cost * self._money
        size = max(np.abs(slopes).max(), cost) or abs(cut.constant) or 1.0
        self._lp.add(np.append(-slopes, cost) / size)
        self._objective.append((cut.constant + margin * abs(cut.constant)) / size)
        self._cuts.append(Cut(cut.constant / size, cut.slopes / size, cut.is_cost))

    def with_cut(self, cut: Cut) -> Floats | None:
        """The new lowest point, or None if the planes leave no room."""
        self._add(cut, 0.0 if cut.is_cost else _MARGIN)
        objective = np.array(self._objective)
        self._weights, point = self._lp.maximise(objective)
        if (objective - point @ self._lp.columns).max() > 1e3 * _MARGIN * (1 + abs(point).max()):
            return None
        return np.asarray(point[:3] * self._unit)

    def bound(self, cost: float) -> float:
        """The least of one mixture of the planes, over all sizes whose hardware is within `cost`.

        It holds for any weights, so it does not trust the linear programme.
        """
        constant, slopes, whole = 0.0, np.zeros(3), 0.0
        for n, weight in zip(self._lp.basis, self._weights, strict=True):
            if n not in self._caps:
                constant += weight * self._cuts[n].constant
                slopes += weight * self._cuts[n].slopes
                whole += weight * self._lp.columns[3, n] / self._money
        if cost == math.inf or whole <= 0:
            return 0.0
        capital = self._site.capital
        most = np.minimum(
            self._high, np.divide(cost, capital, where=capital > 0, out=np.full(3, np.inf))
        )
        most[LEVEL] = self._site.terms.usable_fraction * most[BATTERY]
        return float(constant + slopes @ np.where(slopes < 0, most, self._low)) / whole
