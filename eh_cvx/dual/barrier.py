"""A primal-dual barrier method, for queues and for many users: see docs/derivation.md.

The dual function has a kink wherever a subcarrier changes hands, the supply changes source or a
queue runs empty. With many prices, no search along them can follow that. The barrier rounds the
kinks off: each share, joule or bit, times its multiplier, is held at κ in place of zero. Newton's
method then moves all prices at once, and κ falls from step to step.

The unknowns are the prices of the `Rows`, and the supply's and the queues' variables. Each limit
x ≥ 0 is one of the `Pairs`, with its multiplier z. The `Subcarriers` solve for their own shares and
powers, and tell how their bits and joules follow the prices.

Convergence is not guaranteed, so every answer is measured and bounded like any other.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from eh_cvx.dual.bordered import Block, Bordered
from eh_cvx.dual.fair_bits import FairBits
from eh_cvx.dual.pairs import Pairs
from eh_cvx.dual.rows import WHOLE_RUN, Rows
from eh_cvx.dual.subcarriers import Response, Slopes, Subcarriers
from eh_cvx.model.queues import has_queues
from eh_cvx.model.values import Floats

_CLOSER, _LAST_GAP = 30.0, 1e-16
"""The factor from one answer's gap to the next, and the least gap. Gaps are relative."""

_MOST_STEPS, _MET, _PATIENCE = 300, 1e-10, 8
"""An answer waits so many steps at its gap, for each row to be met to that part of its terms."""

_AIMS, _MARGINS = (1e-3, 0.9), (0.01, 0.1)
"""A step aims at a part of the gap, and stays that part short of each limit. These clip both."""

_MOST_GROWTH = 1e3
"""Of a price in one step."""

_STALLED, _NEAR = 1e10, 1e-6
"""A run ends if its step shrinks by this factor. Within that gap, it still gives what it has."""

_SUPPLY_PART, _QUEUES_PART = 0.5, 0.1
"""A variable weighs in the barrier like this part of the subcarriers; with queues, the second."""

_NOTHING = 1e-30
"""Gaps are relative to the objective, but to no less than this part of its first value."""


def size_at(rows: Rows, epoch: Floats) -> Floats:
    """The factor on κ in x·z = κ·size, for the variables of these epochs.

    It follows the epoch's length. Data can move in any epoch, so with queues none counts as short.
    """
    x, mean_s = rows.instance, rows.instance.durations_s.mean()
    part, least_s = (_QUEUES_PART, mean_s) if has_queues(x) else (_SUPPLY_PART, 0.0)
    length_s = np.append(x.durations_s, mean_s)[epoch.astype(int)].clip(least_s)
    return np.asarray(length_s * max(part * x.shape[1], 1.0))


class Barrier:
    """One run of the method. Call `start`, and then follow its `path`.

    It begins at the `variables` of `rows`. Under fairness, `counted` are the bits that U counts.

    Attributes
    ----------
    prices : (rows,)
    q : float
    """

    def __init__(self, rows: Rows, links: Subcarriers, variables: Floats, counted: Floats) -> None:
        x, self._free = rows.instance, np.flatnonzero(rows.upper > 0)
        self.rows, self.links, self.prices = rows, links, np.zeros(len(rows.target))
        self._matrix = rows.matrix[:, self._free]
        self._transposed, self._sizes = self._matrix.T, abs(self._matrix)
        self._cost, self._reward = rows.cost[self._free], rows.reward[self._free]
        self._awake = self._free.searchsorted(rows.awake)
        self._capped = np.flatnonzero(rows.upper[self._free] < np.inf)
        epoch = rows.variable_epoch[self._free]
        self._epoch = np.concatenate((rows.row_epoch, epoch, [WHOLE_RUN] * (counted.size > 0)))
        self._pattern: Bordered | None = None

        guess, upper = variables[self._free], rows.upper[self._free]
        self._values = Pairs(guess, size := size_at(rows, epoch))
        self._rooms = Pairs((upper - guess)[self._capped], size[self._capped])
        self._surpluses = Pairs(
            np.zeros(len(rows.at_least)), size_at(rows, rows.row_epoch[rows.at_least])
        )
        self._pairs = [*links.pairs, self._values, self._rooms, self._surpluses]
        self.fair = None
        if counted.size:
            self.fair = FairBits(rows, counted, size.min(), len(self._epoch) - 1)
            self._pairs.append(self.fair.pairs)
        self._finds_q = x.objective == "efficiency" and not rows.seeks_fraction

    def start(self, prices: Floats, q: float, kappa: float) -> None:
        """Give each limit the multiplier, or each inequality the surplus, that puts it at κ."""
        self.prices, self.q, surpluses = prices, q, self._surpluses
        surpluses.primal[:] = kappa * surpluses.size / prices[self.rows.at_least]
        for each in self._pairs:
            each.centre(kappa)
        self._size = sum(float(each.size.sum()) for each in self._pairs)

    @property
    def variables(self) -> Floats:
        """Those of `rows`."""
        found = np.zeros(len(self.rows.upper))
        found[self._free] = self._values.primal
        return found

    @property
    def surpluses(self) -> Floats:
        """By row."""
        found = np.zeros(len(self.prices))
        found[self.rows.at_least] = self._surpluses.primal
        return found

    @property
    def awake(self) -> Floats:
        """τ, by epoch."""
        return self._by_awake(self._values.primal, 1.0)

    @property
    def objective(self) -> tuple[float, float]:
        """U and U_TP, in the rows' units."""
        values = self._values.primal
        bits = self.fair.utility if self.fair else self._reward @ values + self.rows.sure_reward
        return float(bits), float(self._cost @ values)

    def terms(self, now: Response) -> Floats:
        """The size of each row's terms."""
        own = abs(self.rows.target) + self._sizes @ self._values.primal + self.surpluses
        return np.asarray(own + abs(self._added(now)))

    def path(self, first_gap: float, overshoot: float = 1.0) -> Iterator[None]:
        """Follow κ down. It stops with an answer at `first_gap`, and then at ever smaller ones.

        Of many links, some are always about to change sides, and each would cut the step short. So
        the step may be `overshoot` times as long as they allow, and they alone are held back.
        """
        steps = self._steps(first_gap, overshoot)
        while True:
            with np.errstate(all="ignore"):  # a run that overflows ends
                if next(steps, True):
                    return
            yield

    def _steps(self, target: float, overshoot: float) -> Iterator[None]:
        waited, least = 0, 0.0
        for _ in range(_MOST_STEPS):
            newton, miss = self._linearise(overshoot)
            (bits, energy), gap = self.objective, sum(each.gap for each in self._pairs)
            scale = max(bits, self.q * energy)
            least = least or (1e-3 if self.rows.seeks_fraction else _NOTHING * scale or gap)
            scale = max(scale, least)
            if not (gap > 0 and np.isfinite(gap + miss + scale)):
                return
            waited = waited + 1 if gap < 2 * target * scale else 0
            if waited > _PATIENCE or (waited and miss < _MET):
                yield
                target, waited = target / _CLOSER, 0
                if target < _LAST_GAP:
                    return
            aim, correction = target * scale, 0.0
            if not waited:  # Mehrotra: the further a step at κ = 0 could go, the lower the aim
                fall, product, _ = newton(0.0, 0.0)
                length = 1 / max(fall, 1.0)
                left = 1 - length + length**2 * product / gap
                if (wanted := gap * np.clip(left**2, *_AIMS)) > aim:
                    aim, correction = wanted, length
            fall, _, advance = newton(aim / self._size, correction)
            if fall > _STALLED:
                if gap < _NEAR * scale:
                    yield
                return
            margin = float(np.clip(aim / gap, *_MARGINS))
            advance((1 - margin) / max(fall, 1 - margin), margin)

    def _linearise(self, overshoot: float) -> tuple[Callable[[float, float], "_Step"], float]:
        """Newton's step for a κ and a correction, and the worst miss of a row."""
        rows, values, rooms, surpluses = self.rows, self._values, self._rooms, self._surpluses
        count, at_least, capped = len(self.prices), rows.at_least, self._capped
        at = rows.at_links(self.prices)
        now, slopes = self.links.linearise(*at, len(rows.weight_rows))
        short = rows.target - self._added(now) - self._matrix @ values.primal
        lack, terms = short + self.surpluses, self.terms(now)
        terms[terms == 0] = 1.0
        miss = abs(short)
        miss[at_least] = short[at_least]

        gain = self._reward - self.q * self._cost + self._transposed @ self.prices
        worth = self._reward + self.q * abs(self._cost) + abs(self.prices) @ self._sizes
        worth += values.slack
        worth[capped] += rooms.slack
        worth[self._awake] += now.earned[: len(self._awake)]
        blocks = self._blocks(slopes)
        self._pattern = self._pattern or Bordered(blocks, self._epoch)
        sizes = np.concatenate((terms, worth, [self.fair.worth] if self.fair else []))
        solve = self._pattern.solver(blocks, sizes)

        def newton(kappa: float, correction: float) -> _Step:
            for each in self._pairs:
                each.aim(kappa, correction)
            more_q, pulled = self._change_of_q(lack, kappa), self.links.pull(*at, self.awake)
            side = np.zeros(len(sizes))
            on_rows, on_values = side[:count], side[count : count + len(gain)]
            on_rows += short - rows.from_links(pulled.nats, pulled.joules)
            on_rows[at_least] += surpluses.primal * surpluses.wanted / surpluses.slack
            on_values -= gain + values.wanted - more_q * self._cost
            on_values[capped] += rooms.wanted
            on_values[self._awake] -= pulled.earned[: len(self._awake)]
            if self.fair:
                self.fair.add_pull(side)
            found = solve(side)
            change, more = found[:count], found[count : count + len(gain)]
            growth = change[at_least] / surpluses.slack
            surpluses.move[:] = surpluses.wanted / surpluses.slack - 1 - growth
            values.move[:], rooms.move[:] = more / values.primal, -more[capped] / rooms.primal
            self.links.step(*rows.at_links(change), self._by_awake(more, 0.0))
            of_fair = self.fair.step(found) if self.fair else 0.0
            falls, products = np.transpose([each.complete() for each in self._pairs])
            falls[: len(self.links.pairs)] /= overshoot

            def advance(length: float, margin: float) -> None:
                for each in self._pairs:
                    each.advance(length, margin)
                self.links.keep_tops()
                if self.fair:
                    self.fair.advance(length)
                self.q, self.prices = self.q + length * more_q, self.prices + length * change
                self.prices[at_least] = surpluses.slack

            return _Step(max(*falls, growth.max() / _MOST_GROWTH, of_fair), products.sum(), advance)

        return newton, float((miss / terms).max())

    def _change_of_q(self, lack: Floats, kappa: float) -> float:
        """A step of Table I. It aims a little high, since D < 0 proves q itself a bound."""
        if not self._finds_q:
            return 0.0
        bits, energy = self.objective
        lagrangian = bits - self.prices @ lack + min(2 * kappa * self._size, 1e-6 * bits)
        return float(np.clip(lagrangian, bits / 2, bits * 2) / energy - self.q)

    def _blocks(self, slopes: Slopes) -> list[Block]:
        """Newton's matrix. Its unknowns are the changes of the prices, then of the variables."""
        rows, matrix, values, count = self.rows, self._matrix, self._values, len(self.prices)
        of_rows = 1.0 * (np.bincount(matrix.indices, minlength=count) == 0)  # these stay
        of_rows[rows.at_least] = self._surpluses.primal / self._surpluses.slack
        of_rows[rows.power_rows] += slopes.of_joules
        stiffness = values.slack / values.primal
        stiffness[self._capped] += self._rooms.slack / self._rooms.primal
        variables, weights = count + np.arange(len(stiffness)), rows.weight_rows
        twice: list[Block] = [
            (matrix.indices, variables.repeat(np.diff(matrix.indptr)), matrix.data),
            (weights, rows.power_rows[:, None], slopes.by_price),
        ]
        if (epochs := rows.with_traffic).size:
            of_rows[rows.traffic_rows] += slopes.by_all[epochs].sum(axis=1)
            twice += [
                (weights, rows.traffic_rows[:, None], slopes.by_all[epochs]),
                (rows.power_rows[epochs], rows.traffic_rows, slopes.by_price[epochs].sum(axis=1)),
            ]
        if (awake := variables[self._awake]).size:
            nats, joules, earned = slopes.by_awake
            stiffness[self._awake] += earned
            twice += [
                (weights, awake[:, None], nats),
                (rows.power_rows, awake, -joules),
                (rows.traffic_rows, awake[epochs], nats[epochs].sum(axis=1)),
            ]
        diagonal = np.arange(count + len(stiffness))
        return [
            (diagonal, diagonal, np.append(of_rows, -stiffness)),
            (weights[:, :, None], weights[:, None], slopes.by_weights),
            *twice,
            *((column, row, value) for row, column, value in twice),
            *(self.fair.linearise(self.prices) if self.fair else ()),
        ]

    def _added(self, now: Response) -> Floats:
        """What the subcarriers, and a fair U's bits, add to each row."""
        added = self.rows.from_links(now.nats, now.joules)
        if self.fair:
            added[self.rows.fair_rows] = -self.fair.counted
        return added

    def _by_awake(self, values: Floats, without_sleep: float) -> Floats:
        epochs = self.rows.instance.shape[0]
        return values[self._awake] if self._awake.size else np.full(epochs, without_sleep)


class _Step(NamedTuple):
    """The steepest fall of any pair, Σ dx·dz, and what takes a part of the step."""

    fall: float
    product: float
    advance: Callable[[float, float], None]
