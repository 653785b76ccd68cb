"""A fair U in the barrier method. The bits T that it counts are variables, below the users' bits.

At an optimum the rows' prices g are the slopes of U. So T ∝ (α/g)^(1/order), and U°(g) = 1.
Newton's method takes the logarithms of both, which are nearly linear, and has one more unknown:
the growth of T's common factor. Below an order of 1 the limits T ≥ 0 are pairs, whose multipliers
come off g. From there on U > 0 keeps every T positive. It is one pair, and U°(g) = 1 + its slack.
"""

import numpy as np

from eh_cvx.dual.bordered import Block
from eh_cvx.dual.pairs import Pairs
from eh_cvx.dual.rows import Rows
from eh_cvx.model.values import Floats
from eh_cvx.results.utility import ROUNDED_DOWN, order_of, polar, proportions, utility


class FairBits:
    """T starts at `counted`. The `unknown` is the growth's place in Newton's equations."""

    def __init__(self, rows: Rows, counted: Floats, size: float, unknown: int) -> None:
        self._x, self._users, self._rows = rows.instance, rows.is_fair, rows.fair_rows
        self._power, self._unknown = 1 / order_of(self._x), unknown
        self.has_floors, self.counted = self._power > 1, counted
        self.pairs = Pairs(counted if self.has_floors else np.array([self.utility]), size)

    @property
    def utility(self) -> float:
        """U(T)."""
        return utility(self._x, self._by_user(self.counted) * proportions(self._x))

    def weights(self, prices: Floats) -> Floats:
        """Each user's λ, from the prices of all rows."""
        return self._by_user(prices[self._rows]) / proportions(self._x)

    def linearise(self, prices: Floats) -> list[Block]:
        """Its entries in Newton's matrix."""
        bits, slack, rows, own = self.counted, self.pairs.slack, self._rows, self._unknown
        self._floor: Floats = slack if self.has_floors else 0 * bits
        surplus = 0.0 if self.has_floors else slack[0]
        self._slopes = slopes = prices[rows] - self._floor
        self._give = self._power / slopes
        self._follows = bits / (1 + self._floor * self._give)
        self.worth = bits @ slopes
        misfit = self._power * np.log(self._x.user_weights[self._users] / slopes) - np.log(bits)
        self._misfit = misfit - (bits * slopes) @ misfit / self.worth
        least = polar(self._x, self._by_user(slopes.clip(0)) / proportions(self._x)) / ROUNDED_DOWN
        self._excess, self._part = np.log(least / (1 + surplus)), surplus / (1 + surplus)
        self._damping = 1 - self._power * self._part
        corner = self._follows @ self._floor + self.worth * self._part / self._damping
        follows = self._follows
        return [
            (rows, rows, follows * self._give),
            (rows, own, -follows),
            (own, rows, -follows),
            (own, own, -corner),
        ]

    def add_pull(self, side: Floats) -> None:
        """Add its terms to the right side of Newton's equations."""
        wanted = self.pairs.wanted / self.pairs.slack - 1
        of_floors, of_u = (wanted, 0.0) if self.has_floors else (0.0, float(wanted[0]))
        self._shift = self._power * (self._excess - self._part * of_u)
        self._base = self._misfit + self._floor * of_floors * self._give
        side[self._rows] += self._follows * self._base
        side[self._unknown] = (self._follows * self._floor) @ (self._misfit - of_floors)
        lift = self._part * (of_u - self._shift / self._damping)
        side[self._unknown] += self.worth * (self._excess - lift)

    def step(self, found: Floats) -> float:
        """Set the moves from the solution of those equations. Returns T's or g's steepest fall."""
        growth, change = found[self._unknown], found[self._rows]
        self._move = self._follows / self.counted * (growth + self._base - change * self._give)
        self.pairs.move[:] = (
            self._move if self.has_floors else (growth + self._shift) / self._damping
        )
        if self.has_floors:
            change = change - (self.pairs.wanted - self._floor * (1 + self._move))
        return -float(min(self._move.min(), (change / self._slopes).min()))

    def advance(self, length: float) -> None:
        """Take that part of the step, after the pairs have."""
        self.counted = self.counted * (1 + length * self._move)
        self.pairs.primal[:] = self.counted if self.has_floors else self.utility

    def _by_user(self, values: Floats) -> Floats:
        found = np.zeros(len(self._users))
        found[self._users] = values
        return found
