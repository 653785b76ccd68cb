"""Paths of the battery's price w: a martingale, but where it is raised at the cost B a unit.

A value function V steers them. It enters no term of the bound but those of mean zero, so a poor
one can only loosen it.

At the price w a path takes the level y that maximises V − w·x. An arrival of size a moves it to
v = V′(y + a), and it is raised if it lies below V′(E_max). It keeps v/w for half a mean wait at
most. The control z·(dN − λ·dt), with z = V(y + a) − V(y) + (w − v)·y, cancels most of the noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.model.values import Floats
from eh_cvx.scenario.sampling import block_count
from eh_cvx.scenario.scenario import Scenario

Rows = NDArray[np.intp]

_LONGEST_WAIT = 0.5
"""In mean waits for an arrival. After that, v is chosen anew."""

_LEAST_LOOKS = 1000
"""How often V is looked up over the horizon, at least. Each look serves many arrivals, if any."""


class Guide(NamedTuple):
    """`values(block)` is V by class of channel, step and level. The classes are equally likely.

    The steps run back from the block's last, and the earliest stands for all before it.
    """

    levels_j: Floats
    classes: int
    step_s: float
    values: Callable[[int], Floats]


class Paths(NamedTuple):
    """By batch, the means over its paths: D = Σ seconds·f + rest."""

    seconds: Floats  # (batches, classes, prices)
    rest: Floats  # w_0·x_0 + a·Σv + B·Σ raises, less the terms of mean zero


class _Value:
    """V at one time, a row for each class. Its slopes are those at the middles of the cells."""

    def __init__(self, levels_j: Floats, values: Floats, capacity_j: float) -> None:
        self._levels_j, self._values, self._capacity_j = levels_j, values, capacity_j
        self._middles_j = (levels_j[1:] + levels_j[:-1]) / 2
        slopes = np.maximum(np.diff(values) / np.diff(levels_j), 0.0)
        slopes[:, -1] *= levels_j[-1] >= capacity_j  # more than can be used is worth nothing
        self._slopes = np.maximum.accumulate(slopes[:, ::-1], axis=1)[:, ::-1]
        self.when_full = self._slopes[:, -1]

    def at(self, row: Rows, level_j: Floats) -> Floats:
        return _look_up(self._levels_j, self._values, row, level_j)

    def slope(self, row: Rows, level_j: Floats) -> Floats:
        """V′, which is zero where the battery overflows."""
        found = _look_up(self._middles_j, self._slopes, row, level_j)
        return np.asarray(found * (level_j < self._capacity_j))

    def level_j(self, row: Rows, price: Floats) -> Floats:
        """y, the argmax of V(x) − w·x, by bisection on the slopes."""
        slopes, last = self._slopes, len(self._middles_j) - 1
        low, high = np.zeros(len(row), int), np.full(len(row), last)
        for _ in range(last.bit_length()):
            is_above = slopes[row, middle := (low + high) // 2] > price
            low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
        upper, lower = slopes[row, low], slopes[row, high]
        along = np.clip(upper - price, 0.0, upper - lower) / np.maximum(upper - lower, 1e-300)
        level_j = self._middles_j[low] + along * (self._middles_j[high] - self._middles_j[low])
        return np.asarray(level_j * (price <= slopes[row, 0]))


def _look_up(grid: Floats, table: Floats, row: Rows, at: Floats) -> Floats:
    cell, along = place(grid, at)
    return np.asarray((1 - along) * table[row, cell] + along * table[row, cell + 1])


def place(grid: Floats, at: Floats) -> tuple[Rows, Floats]:
    """Each value's cell of a grid, and how far along it. The bound borrows no policy's code."""
    position = np.interp(at, grid, np.arange(len(grid)))
    cell = np.minimum(position.astype(int), len(grid) - 2)
    return cell, position - cell


class _Walk:
    """Many paths, side by side. `nodes` are the prices at which f is known."""

    def __init__(self, x: Scenario, nodes: Floats, count: int, rng: np.random.Generator) -> None:
        self.x, self.nodes, self.rng = x, nodes, rng
        self.price, self.rest = np.full(count, nodes[-1]), np.zeros(count)
        self.row = np.zeros(count, int)
        self.visits = list[tuple[Rows, Rows, Floats]]()  # paths, nodes and seconds

    def start(self, value: _Value) -> None:
        """An empty battery can have any price for nothing."""
        if self.x.initial_energy_j:
            level_j = np.full(len(self.row), self.x.initial_energy_j)
            self.price = np.maximum(value.slope(self.row, level_j), value.when_full[0])
            self.rest += self.price * level_j

    def toss(self, before: _Value, after: _Value) -> None:
        """A Bernoulli arrival: w jumps to v, or else to what keeps its mean."""
        x, chance, row = self.x, self.x.arrival_chance, 0 * self.row
        level_j = before.level_j(row, self.price)
        fuller_j = level_j + x.arrival_size_j
        v = np.minimum(after.slope(row, fuller_j), self.price / chance if chance else 0.0)
        other = np.maximum(self.price - chance * v, 0.0) / (1 - chance) if chance < 1 else v
        z = after.at(row, fuller_j) - after.at(row, level_j) + (other - v) * level_j
        arrives = self.rng.random(len(row)) < chance
        self.rest += x.arrival_size_j * v * arrives - z * (arrives - chance)
        self.price = np.minimum(np.where(arrives, v, other), self.nodes[-1])

    def fade(self, mean: _Value, by_class: _Value, classes: int) -> None:
        """A new block: w is multiplied by its class's slope over the mean of those."""
        paths, rows = np.arange(len(self.row)), np.arange(classes)[:, None]
        level_j = mean.level_j(0 * self.row, self.price)
        slopes = by_class.slope(rows, np.minimum(level_j, self.x.battery_capacity_j * (1 - 1e-9)))
        usual = slopes.mean(axis=0)
        prices = self.price * np.where(usual > 0, slopes / np.maximum(usual, 1e-300), 1.0)
        z = by_class.at(rows, level_j) - prices * level_j
        self.row = self.rng.integers(classes, size=len(paths))
        self.rest -= z[self.row, paths] - z.mean(axis=0)
        self.price = np.minimum(prices[self.row, paths], self.nodes[-1])

    def step(self, value: _Value, step_s: float) -> None:
        """At a Poisson arrival w jumps to v. Until then it grows by λ·(w − v), at a fixed v / w."""
        x, paths = self.x, np.arange(len(self.row))
        rate = x.harvest_rate_w / x.arrival_size_j * (x.arrivals == "poisson")
        left_s, rows = np.full(len(paths), step_s), np.arange(len(value.when_full))
        from_empty = value.slope(rows, np.full(len(rows), x.arrival_size_j))
        while paths.size:
            row, w = self.row[paths], self.price[paths]
            least = value.when_full[row] if x.battery_capacity_j else self.nodes[-1]
            raised = np.maximum(np.minimum(least, self.nodes[-1]) - w, 0.0)
            self.rest[paths] += x.battery_capacity_j * raised
            w = w + raised
            if not rate:
                self._spend(paths, w, w, w, left_s)
                self.price[paths] = w
                return
            level_j = value.level_j(row, w)
            fuller_j = level_j + x.arrival_size_j
            v = np.minimum(value.slope(row, fuller_j), w)
            z = value.at(row, fuller_j) - value.at(row, level_j) + (w - v) * level_j
            wait_s = self.rng.exponential(1 / rate, len(paths))
            seconds = np.minimum(np.minimum(wait_s, _LONGEST_WAIT / rate), left_s)
            arrives, kept = wait_s == seconds, v / np.maximum(w, 1e-300)
            growth = np.maximum((1 - kept) * rate * seconds, 1e-300)
            later = w * np.exp(growth)
            self._spend(paths, w, later, w * np.expm1(growth) / growth, seconds)
            # No level gives a higher v than an empty battery. The price then grows less.
            v = np.minimum(kept * later, np.maximum(from_empty[row], v))
            self.rest[paths] += x.arrival_size_j * v * arrives - z * (arrives - rate * seconds)
            self.price[paths] = np.minimum(np.where(arrives, v, later), self.nodes[-1])
            goes_on = seconds < left_s
            paths, left_s = paths[goes_on], (left_s - seconds)[goes_on]

    def _spend(
        self, paths: Rows, first: Floats, last: Floats, mean: Floats, time_s: Floats
    ) -> None:
        """Count time at the nodes. f is convex, so each chord overstates it."""
        at_last = np.clip(mean - first, 0.0, last - first) / np.maximum(last - first, 1e-300)
        for price, seconds in ((first, time_s * (1 - at_last)), (last, time_s * at_last)):
            cell, along = place(self.nodes, price)
            self.visits += [
                (paths, cell, seconds * (1 - along)),
                (paths, cell + 1, seconds * along),
            ]


def price_paths(
    x: Scenario,
    guide: Guide,
    nodes: Floats,
    batches: int,
    each: int,
    rng: np.random.Generator,
    advance: Callable[[float], None],
) -> Paths:
    """Walk `each` paths for each batch through the horizon. `advance` counts parts of it."""
    walk, shape = _Walk(x, nodes, batches * each, rng), (batches, guide.classes, len(nodes))
    seconds = np.zeros(shape)
    stride = max(int(x.duration_s / guide.step_s / _LEAST_LOOKS), 1)

    def value_of(table: Floats) -> _Value:
        return _Value(guide.levels_j, np.atleast_2d(table), x.battery_capacity_j)

    for block in range(block_count(x.duration_s, x.coherence_time_s)):
        values = guide.values(block)
        before = after = value_of(mean := values[:, -1].mean(axis=0))
        if x.arrivals == "bernoulli":
            fuller = np.interp(guide.levels_j + x.arrival_size_j, guide.levels_j, mean)
            before = value_of(mean + x.arrival_chance * (fuller - mean))
        if block == 0:
            walk.start(before)
        if x.arrivals == "bernoulli":
            walk.toss(before, after)
        if guide.classes > 1:
            walk.fade(after, value_of(values[:, -1]), guide.classes)
        length_s = min(x.coherence_time_s, x.duration_s - block * x.coherence_time_s)
        steps = max(round(length_s / guide.step_s), 1)
        for step in range(0, steps, stride):
            count = min(stride, steps - step)
            row = min(steps - 1 - step - count // 2, values.shape[1] - 1)
            walk.step(value_of(values[:, row]), count * length_s / steps)
            advance(count * length_s / steps / x.duration_s)
        paths, node, spent_s = map(np.concatenate, zip(*walk.visits, strict=True))
        cells = np.ravel_multi_index((paths // each, walk.row[paths], node), shape)
        seconds += np.bincount(cells, spent_s, seconds.size).reshape(shape)
        walk.visits.clear()
    return Paths(seconds / each, walk.rest.reshape(batches, each).mean(axis=1))
