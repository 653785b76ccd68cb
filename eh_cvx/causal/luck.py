"""Control variates that take the luck of the draws out of a policy's runs.

Each control is a sum of surprises, in the arrivals or in the fading, times something that was known
before. So its mean is zero under any causal policy. The best weight of an arrival is what it adds
to the policy's own value function, which is fitted by least-squares temporal differences. A run is
corrected only with what was fitted on other runs, and so the mean stays unbiased.

Any two runs enter each other's fits, which can double the variance of the mean, so its interval is
widened by √2. The correction is kept only if it narrows the interval, and moves the plain mean by
no more than twice that one's half-width.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from eh_cvx.causal.guide import Plan
from eh_cvx.causal.prices import place
from eh_cvx.causal.reward import qualities, terms_of
from eh_cvx.energy.draws import joule_costs
from eh_cvx.model.instance import block_gains
from eh_cvx.model.values import Floats
from eh_cvx.online.run import Run, log_of
from eh_cvx.scenario.sampling import block_count
from eh_cvx.scenario.scenario import Scenario

FOLDS = 10

_TICKS = 1000
"""How often in a run the level is looked at, beside each arrival."""

_LEVEL_KNOTS, _TIME_KNOTS = 24, 12
"""The policy's value function is bilinear between so many levels and times."""

_DRAWS_PER_CONTROL = 8


class Observed(NamedTuple):
    """What is kept of a run. `left` and `right` are its terms in the fit of the value function."""

    weight: float
    totals: Floats
    by_knot: Floats
    others: Floats
    left: sparse.coo_array
    right: Floats


class Luck:
    """Collects runs, and gives each one's U, U_TP and bits, less its luck."""

    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        self._x, self._plan, self._terms = scenario, plan, terms_of(scenario, plan.q)
        blocks = block_count(scenario.duration_s, scenario.coherence_time_s)
        self._starts_s = np.arange(blocks, dtype=float) * scenario.coherence_time_s
        knots = _LEVEL_KNOTS * _TIME_KNOTS
        self._left, self._right = np.zeros((FOLDS, knots, knots)), np.zeros((FOLDS, knots, 3))
        self._runs = list[tuple[Any, ...]]()

    def observe(self, run: Run, weight: float) -> Observed:
        """A run, with its weight in the sample."""
        x, log = self._x, log_of(run)
        times_s, level_j, surprise = self._arrivals(log)
        fuller_j = np.minimum(level_j + x.arrival_size_j, x.battery_capacity_j)
        jumps = self._knots(times_s, fuller_j, surprise) - self._knots(times_s, level_j, surprise)
        gained = self._dp_to_come(times_s, fuller_j) - self._dp_to_come(times_s, level_j)
        others = np.append(surprise @ gained, self._fading(run))

        # V(now) = reward + V(next) − the surprise between the two.
        now = self._knots(times_s, _level_j(log, times_s), np.ones(len(times_s)))
        following = sparse.eye_array(len(times_s), k=1, format="csr")
        between = following @ jumps if x.arrivals == "bernoulli" else jumps
        rewards = np.diff(_earned(run, np.append(times_s, x.duration_s)), axis=0)
        left = (now.T @ (now - following @ now + between)).tocoo()
        return Observed(
            weight, rewards.sum(axis=0), jumps.sum(axis=0), others, left, now.T @ rewards
        )

    def add(self, run: Observed) -> None:
        """One more. They go to the folds in turn."""
        fold = len(self._runs) % FOLDS
        self._left[fold, run.left.row, run.left.col] += run.left.data
        self._right[fold] += run.right
        self._runs.append(run[:4])

    def plain(self) -> Floats:
        """By run: U, U_TP and the unweighted bits, whose means are the weighted ones."""
        weights, totals = (np.array(part) for part in [*zip(*self._runs, strict=True)][:2])
        mean = weights @ totals / weights.sum()
        return np.asarray(mean + weights[:, None] * (totals - mean))

    def corrected(self) -> Floats:
        """The same, less their luck."""
        weights, totals, by_knot, others = map(np.array, zip(*self._runs, strict=True))
        folds, found, smoothing = np.arange(len(totals)) % FOLDS, totals.copy(), _smoothing()
        for fold in range(FOLDS):
            left, right = (a.sum(axis=0) - a[fold] for a in (self._left, self._right))
            values = np.linalg.solve(left + smoothing, right)
            controls = np.column_stack((by_knot @ values[:, :2], others))
            controls = controls[:, : len(totals) // _DRAWS_PER_CONTROL]  # the first are the best
            held, rest = folds == fold, folds != fold
            mean, slopes = _fit(controls[rest], totals[rest], weights[rest])
            found[held] = mean + weights[held, None] * (
                totals[held] - mean - controls[held] @ slopes
            )
        return found

    def _arrivals(self, log: Any) -> tuple[Floats, Floats, Floats]:
        """Times, the level that was known then, and the arrivals that followed less their mean."""
        x, arrived_j = self._x, log["arrival_j"].copy()
        arrived_j[0] -= x.initial_energy_j
        counts = np.round(arrived_j / x.arrival_size_j)
        if x.arrivals == "bernoulli":
            firsts = np.unique(log["epoch"], return_index=True)[1]
            level_j = np.append(x.initial_energy_j, log["battery_end_j"])[firsts]
            return log["start_s"][firsts], level_j, counts[firsts] - x.arrival_chance
        arrivals_s = log["start_s"][counts > 0]
        times_s = np.union1d(np.linspace(0.0, x.duration_s, _TICKS + 1), arrivals_s)
        ending = np.bincount(times_s.searchsorted(arrivals_s), counts[counts > 0], len(times_s))
        expected = np.diff(times_s) * x.harvest_rate_w / x.arrival_size_j
        return times_s[:-1], _level_j(log, times_s[:-1]), ending[1:] - expected

    def _fading(self, run: Run) -> Floats:
        """The blocks' qualities: in all, and weighed by how empty or full the battery was."""
        x = self._x
        if x.fading == "none":
            return np.zeros(0)
        quality = qualities(self._terms, block_gains(run.instance).of_blocks())
        quality *= np.minimum(x.duration_s - self._starts_s, x.coherence_time_s)[:, None]
        fullness = self._fullness(_level_j(log_of(run), self._starts_s))
        return np.ravel(np.vander(fullness, 4, increasing=True).T @ quality)

    def _fullness(self, level_j: Floats) -> Floats:
        """The level from 0 to 1, spread out near empty."""
        half_j = min(self._x.battery_capacity_j, 3 * self._x.arrival_size_j) or 1.0
        top_j = self._plan.guide.levels_j[-1]
        return np.asarray(level_j / (level_j + half_j) * (1 + half_j / top_j))

    def _knots(self, times_s: Floats, level_j: Floats, factor: Floats) -> sparse.csr_array:
        """A row for each state: its bilinear weights on the knots, which crowd near the end."""
        remaining = np.sqrt(np.maximum(1 - times_s / self._x.duration_s, 0.0))
        time, later = place(np.linspace(0.0, 1.0, _TIME_KNOTS), remaining)
        cell, higher = place(np.linspace(0.0, 1.0, _LEVEL_KNOTS), self._fullness(level_j))
        columns = (time * _LEVEL_KNOTS + cell)[:, None] + (0, 1, _LEVEL_KNOTS, _LEVEL_KNOTS + 1)
        weights = [factor * a * b for a in (1 - later, later) for b in (1 - higher, higher)]
        parts = np.column_stack(weights).ravel(), columns.ravel(), 4 * np.arange(len(time) + 1)
        return sparse.csr_array(parts, shape=(len(time), _LEVEL_KNOTS * _TIME_KNOTS))

    def _dp_to_come(self, times_s: Floats, level_j: Floats) -> Floats:
        """`dp`'s U and U_TP, between the starts of two blocks and between two levels."""
        table = self._plan.to_come
        left = len(self._starts_s) - times_s / self._x.coherence_time_s
        block, later = place(np.arange(len(table), dtype=float), left)
        cell, higher = place(self._plan.guide.levels_j, level_j)
        later, higher = later[:, None], higher[:, None]
        now, then = (
            (1 - higher) * table[b, cell] + higher * table[b, cell + 1] for b in (block, block + 1)
        )
        return np.asarray((1 - later) * now + later * then)


def _level_j(log: Any, times_s: Floats) -> Floats:
    """With any arrival at that instant."""
    rows = log[log["start_s"].searchsorted(times_s, side="right") - 1]
    along = np.minimum((times_s - rows["start_s"]) / rows["duration_s"], 1.0)
    return np.asarray((1 - along) * rows["battery_start_j"] + along * rows["battery_end_j"])


def _earned(run: Run, times_s: Floats) -> Floats:
    """U, U_TP and the unweighted bits up to each time."""
    log = log_of(run)
    costs = joule_costs(run.instance)[:2, log["epoch"]].T
    spent_j = log["duration_s"] * (costs * log["draws_w"][:, :2]).sum(axis=1)
    ends_s = np.append(0.0, log["start_s"] + log["duration_s"])
    gains = (log["weighted_bits"], spent_j, log["bits"])
    return np.column_stack([np.interp(times_s, ends_s, np.append(0, g.cumsum())) for g in gains])


def _smoothing() -> Floats:
    """Where few runs pass, the slope in the level is kept small, and near that of other times.

    Without this a knot can take any value, and the one run that meets it widens the interval.
    """
    by_level, times = np.diff(np.eye(_LEVEL_KNOTS), axis=0), np.eye(_TIME_KNOTS)
    slopes, changes = np.kron(times, by_level), np.kron(np.diff(times, axis=0), by_level)
    ridge = 1e-9 * np.eye(slopes.shape[1])
    return np.asarray(0.1 * slopes.T @ slopes + 10 * changes.T @ changes + ridge)


def _fit(controls: Floats, totals: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The totals at controls of zero, and their slopes, that leave the least weighted variance.

    There is a small ridge, since some controls are nearly the same.
    """
    parts = weights**2 / (weights**2).sum()
    centre, mean = parts @ controls, parts @ totals
    sizes = np.sqrt(parts @ controls**2) + 1e-300
    scaled = (controls - centre) / sizes
    weighted = scaled.T * parts
    slopes = np.linalg.solve(
        weighted @ scaled + 1e-6 * np.eye(len(sizes)), weighted @ (totals - mean)
    )
    slopes /= sizes[:, None]
    return mean - centre @ slopes, slopes
