"""Many floors: Newton's method on the dual function, smoothed by a logarithmic barrier.

The dual function has a kink wherever a subcarrier changes hands or the supply changes source.
The barrier rounds them off: each share or joule, times what it loses at the prices, is held at τ
in place of zero. Powers keep the closed form (22). As τ falls, only tied subcarriers stay shared.

This is the primal-dual form with Mehrotra's corrector. It needs about as many steps for any
number of floors. It promises nothing: its answer is measured and bounded like any other.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from eh_cvx.dual.answer import Proof
from eh_cvx.dual.floors import rows
from eh_cvx.dual.floors.bids import Bidders
from eh_cvx.dual.floors.rows import BALANCE, LOAD, POWER, ROWS, TRAFFIC, VARIABLES
from eh_cvx.dual.planner import Planner
from eh_cvx.dual.problem import NEGLIGIBLE
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats

_FIRST_TAU, _DROP_TAU, _LAST_TAU = 1e-3, 1e-10, 1e-12
"""Of a usual bid: where to start, where the losers give up their shares, and where to stop."""

_SUPPLY_PART = 0.1
"""The barrier of a supply variable weighs as much as those of this part of the subcarriers."""

_LEAST_PRICE = 1e-3
"""Of the usual weight. The price of a floor starts no lower, since it must be above zero."""

_TO_BOUNDARY = 0.995
"""The part of the way to a limit that one step may go."""

_MOST_STEPS, _MET = 60, 1e-12
"""A row that is off by this part of its terms is met."""

Step = tuple[Floats, Floats, Floats]
"""The changes of the prices, the amounts and the losses."""


class Barrier:
    """One run, among the `count` highest bidders at rough prices. The planner holds their plan.

    With `seeks_fraction` it finds the largest common fraction of the floors, not the objective.

    Attributes
    ----------
    prices : (rows,)
    amounts : (pairs,)
        The shares, the variables that can move, and the distances of those from an upper limit.
    losses : (pairs,)
        What a unit of each amount loses against the best use, at the prices.
    """

    def __init__(self, planner: Planner, rough: Proof, count: int, seeks_fraction: bool) -> None:
        instance, group_of = planner.instance, planner.problem.group_of
        self.rows = rows.pose_rows(planner, seeks_fraction)
        self.q, self._per_nat = rough.multipliers.q, planner.problem.station.bits_per_nat
        self._finds_q = instance.objective == "efficiency" and not seeks_fraction
        self._own = planner.problem.base_weights[group_of] * (NEGLIGIBLE if seeks_fraction else 1.0)
        floor_prices = planner.prices_of(rough.multipliers)
        self._reward = np.zeros(len(self.rows.upper))  # of the fraction: what keeps these prices
        self._reward[-1] = floor_prices @ planner.floors / self._per_nat

        levels_w, boosts = rough.multipliers.water_level_w, rough.traffic_prices
        weights = self._own + floor_prices @ planner.members[:, group_of]
        self.bidders = bidders = Bidders(planner, weights + boosts[:, None], levels_w, count)
        least = _LEAST_PRICE * weights.max()
        by_epoch = np.zeros((len(levels_w), ROWS))
        by_epoch[:, POWER] = 1 / levels_w
        by_epoch[:, TRAFFIC] = (boosts + least) * (instance.epoch_min_bits > 0)
        self.prices = np.append(by_epoch, np.maximum(floor_prices, least))
        bidders.respond(self._own, self.prices)
        earned = (bidders.bid + bidders.power_w / levels_w[:, None]).max(axis=0)
        self._usual_bid = float(np.average(earned.mean(axis=1), weights=instance.durations_s))

        self._pair_up(instance)
        usual_prices = np.full(len(self.prices), weights.max())
        usual_by_epoch = usual_prices[: by_epoch.size].reshape(by_epoch.shape)
        usual_by_epoch[:, [POWER, LOAD, BALANCE]] = np.median(1 / levels_w)
        self._start(rows.planned(planner)[self._free], self._set_scales(usual_prices))

    def _pair_up(self, instance: Instance) -> None:
        """Leave out what cannot move, and give each pair the size by which it multiplies τ."""
        upper, length = self.rows.upper, instance.durations_s
        self._free = np.flatnonzero(upper > 0)
        self._capped = np.flatnonzero(upper[self._free] < np.inf)
        self._matrix = self.rows.matrix[:, self._free]
        self._used_rows = np.unique(self._matrix.indices)
        self._edges = np.cumsum((self.bidders.bid.size, len(self._free)))
        seconds = np.full(len(upper), length.mean())
        seconds[: VARIABLES * len(length)] = np.tile(length, VARIABLES)
        size = seconds[self._free] * max(_SUPPLY_PART * instance.shape[1], 1.0)
        self._sizes = np.concatenate((np.ones(self._edges[0]), size, size[self._capped]))

    def _set_scales(self, usual_prices: Floats) -> Floats:
        """Put Newton's equations in like units. Returns the usual loss of each variable."""
        worth = self._usual_bid * self._split(self._sizes)[1].mean()
        unit_loss, used_prices = abs(self._matrix).T @ usual_prices, usual_prices[self._used_rows]
        self._scale = np.append(used_prices, worth / unit_loss) / np.sqrt(worth)
        self._least_terms = _LEAST_PRICE * worth / used_prices
        return np.asarray(unit_loss)

    def _start(self, planned: Floats, unit_loss: Floats) -> None:
        """Move the plan inside its limits, so that each amount times its loss is τ."""
        tau, upper = _FIRST_TAU * self._usual_bid, self.rows.upper[self._free]
        size, bid = self._split(self._sizes)[1], self.bidders.bid
        share = 1 / (bid.max(axis=0) - bid + tau)
        margin = np.minimum(tau * size / unit_loss, upper / 2)
        x = np.clip(planned, margin, upper - margin)
        # A slack's loss is its row's price. Starting so keeps that price above zero.
        is_slack = rows.slacks(self.rows)[self._free]
        x[is_slack] = (tau * size)[is_slack] / -(self._matrix.T @ self.prices)[is_slack]
        self.amounts = np.concatenate(
            ((share / share.sum(axis=0)).ravel(), x, (upper - x)[self._capped])
        )
        self.losses = tau * self._sizes / self.amounts

    @property
    def share(self) -> Floats:
        """As (bidders, epochs, subcarriers)."""
        return self._split(self.amounts)[0]

    @property
    def variables(self) -> Floats:
        """Those of `rows`."""
        found = np.zeros(len(self.rows.upper))
        found[self._free] = self._split(self.amounts)[1]
        return found

    def converges(self) -> bool:
        """Follow τ down, and say whether all rows were met in the end."""
        for _ in range(_MOST_STEPS):
            self.bidders.respond(self._own, self.prices)
            tau = self._tau(self.amounts, self.losses)
            if not np.isfinite(tau + self.bidders.bid.sum()):
                return False
            if tau < _DROP_TAU * self._usual_bid:
                self._drop_losers()
            settled = self._update_q()
            if tau < _LAST_TAU * self._usual_bid and settled and self._miss() < _MET:
                return True
            try:
                newton = self._linearise()
            except RuntimeError:  # singular
                return False
            _, amounts, losses = newton(0 * self._sizes)
            length = self._longest(amounts, losses)
            reached = self._tau(self.amounts + length * amounts, self.losses + length * losses)
            aim = max(tau * (reached / tau) ** 2, _LAST_TAU * self._usual_bid / 3)
            prices, amounts, losses = newton(aim * self._sizes - length * amounts * losses)
            length = min(_TO_BOUNDARY * self._longest(amounts, losses, 2.0), 1.0)
            self.prices += length * prices
            self.amounts += length * amounts
            self.losses += length * losses
        return False

    def _linearise(self) -> Callable[[Floats], Step]:
        """Newton's step towards given values of amount × loss."""
        bidders, matrix, used, capped = self.bidders, self._matrix, self._used_rows, self._capped
        (share, x, _), inverse = self._split(self.amounts), 1 / np.maximum(self.amounts, 1e-300)
        mobility = self._split(self.amounts / self.losses)[0]
        _, stiffness, above = self._split(self.losses * inverse * (self._sizes > 0))
        stiffness[capped] += above
        curvature = bidders.curvature(share, mobility)[used][:, used]
        blocks = [[curvature, matrix[used]], [matrix[used].T, sparse.diags_array(-stiffness)]]
        scale = sparse.diags_array(self._scale)
        factors = splu((scale @ sparse.block_array(blocks) @ scale).tocsc())
        lead, lack = bidders.centred(bidders.bid, mobility), self.rows.target - matrix @ x

        def step(products: Floats) -> Step:
            pushes = products * inverse
            on_share, on_x, from_above = self._split(pushes)
            pull = self._gain() + on_x
            pull[capped] -= from_above
            moved = mobility * bidders.centred(lead + on_share, mobility)
            side = np.append((lack - bidders.contribution(share + moved))[used], -pull)
            found, prices = self._scale * factors.solve(self._scale * side), 0 * self.prices
            prices[used], dx = found[: len(used)], found[len(used) :]
            moved += mobility * bidders.centred(bidders.bid_change(prices), mobility)
            amounts = np.concatenate((moved.ravel(), dx, -dx[capped]))
            losses = pushes - self.losses * (1 + amounts * inverse)
            return prices, amounts, losses * (self._sizes > 0)

        return step

    def _gain(self) -> Floats:
        """The Lagrangian's slope in each variable."""
        own = self._reward - self.q / self._per_nat * self.rows.cost
        return np.asarray(own[self._free] + self._matrix.T @ self.prices)

    def _update_q(self) -> bool:
        """A step of Table I on the present Lagrangian. Says whether q has settled."""
        if not self._finds_q:
            return True
        x, bidders = self._split(self.amounts)[1], self.bidders
        surplus = (bidders.bid.max(axis=0) * bidders.length).sum() + self._gain() @ x
        surplus -= self.rows.target @ self.prices
        change = self._per_nat * surplus / (self.rows.cost[self._free] @ x)
        self.q = float(np.clip(self.q + change, self.q / 2, self.q * 2))
        return bool(abs(change) < 10 * _MET * self.q)

    def _drop_losers(self) -> None:
        """Finish on the ties: whoever has less share than it loses has none at the optimum."""
        share, loss, size = (self._split(x)[0] for x in (self.amounts, self.losses, self._sizes))
        lost = (share * self._usual_bid < loss) & (share < share.max(axis=0))
        share[lost] = size[lost] = 0.0
        share /= share.sum(axis=0)

    def _miss(self) -> float:
        share, x, _ = self._split(self.amounts)
        added = self.bidders.contribution(share)
        terms = abs(added) + abs(self._matrix) @ x + abs(self.rows.target)
        miss, used = added + self._matrix @ x - self.rows.target, self._used_rows
        return float((abs(miss[used]) / np.maximum(terms[used], self._least_terms)).max())

    def _tau(self, amounts: Floats, losses: Floats) -> float:
        live = self._sizes > 0
        return float(np.mean(amounts[live] * losses[live] / self._sizes[live]))

    def _longest(self, amounts: Floats, losses: Floats, most: float = 1.0) -> float:
        """The step at which an amount or a loss reaches zero."""
        shrinks = (amounts / np.maximum(self.amounts, 1e-300)).min(), (losses / self.losses).min()
        return float(1 / max(-min(shrinks), 1 / most))

    def _split(self, pairs: Floats) -> tuple[Floats, Floats, Floats]:
        shares, variables = self._edges
        return (
            pairs[:shares].reshape(self.bidders.user.shape),
            pairs[shares:variables],
            pairs[variables:],
        )
