"""Many minimum rates, by a primal-dual barrier method: "Minimum rates" in docs/derivation.md.

The dual function has a kink wherever a subcarrier changes hands or the supply changes source.
The barrier rounds them off: each share or joule, times its dual slack, is held at κ in place of
zero. Powers keep the closed form (22). As κ falls, only tied subcarriers stay shared.

With Mehrotra's corrector it needs about as many steps for any number of users. It promises nothing:
its answer is measured and bounded like any other.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from eh_cvx.dual.lagrangian import RATE_SLACK, usual_rate_price
from eh_cvx.dual.oracle import Measured, Oracle, Proof
from eh_cvx.dual.workspace import NEGLIGIBLE
from eh_cvx.energy.battery import battery_path
from eh_cvx.energy.cheapest import cheapest_draws_w, directed
from eh_cvx.energy.draws import full_load_w, portions_w, split_w, table, with_the_rest
from eh_cvx.energy.sources import TRANCHES
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.model.links import ENTRY, LEAST_GAIN, UsedLinks, in_parts
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation, compact_allocation

# The constraints. Each epoch has four rows, and then each minimum rate has one. A row reads
#
#     what the subcarriers add + Σ coefficient · variable = target,    0 ≤ variable ≤ upper.
#
# An inequality has a surplus among the variables. Bits are counted as nats per hertz.

POWER, TRAFFIC, LOAD, BALANCE = range(4)
"""An epoch's rows: its radiated energy, C11, C4, and the battery's level."""

RADIATED, SPILL, LEVEL, WASTE, SURPLUS = range(TRANCHES, TRANCHES + 5)
"""An epoch's variables after its tranches. All are in joules but the last, the slack of C11."""

ROWS, VARIABLES = BALANCE + 1, SURPLUS + 1


class Rows(NamedTuple):
    """The variables are by kind, then by epoch. The rates' surpluses and their fraction follow."""

    matrix: Any  # sparse
    target: Floats
    upper: Floats
    cost: Floats  # in U_TP


def pose_rows(oracle: Oracle, seeks_fraction: bool) -> Rows:
    """With `seeks_fraction` the min_rates are multiplied by the last variable."""
    x, epochs = oracle.instance, oracle.work.epochs.view(np.ndarray)
    length, count, min_rates = x.durations_s, len(epochs), len(oracle.min_bits)
    at, inf = np.arange(count), np.full(count, np.inf)
    sources = table(x)
    size_w, sign, tranche_cost, drain = directed(sources, count)
    coefficients: dict[tuple[int, int], Any] = {
        (POWER, RADIATED): 1.0,
        (POWER, WASTE): -1.0,
        (TRAFFIC, SURPLUS): -1.0,
        (LOAD, RADIATED): -1 / x.amplifier_efficiency,
        **{(LOAD, n): sign[n] for n in range(TRANCHES)},
        **{(BALANCE, n): -drain[n] for n in range(len(sources.battery))},
        (BALANCE, SPILL): -1.0,
        (BALANCE, LEVEL): -1.0,
    }
    rate_rows, first_slack = ROWS * count + np.arange(min_rates), VARIABLES * count
    min_nats = oracle.min_bits / oracle.work.station.bits_per_nat
    parts: list[tuple[Any, Any, Any]]
    parts = [(ROWS * at + r, v * count + at, value) for (r, v), value in coefficients.items()]
    parts += [
        (ROWS * at[1:] + BALANCE, LEVEL * count + at[:-1], epochs["carries"][1:]),
        (rate_rows, first_slack + np.arange(min_rates), -1.0),
        (rate_rows, first_slack + min_rates, -min_nats),
    ]
    row, column, value = np.hstack([np.broadcast_arrays(*part) for part in parts])
    shape = ROWS * count + min_rates, first_slack + min_rates + 1
    matrix = sparse.csc_array((value, (row.astype(int), column.astype(int))), shape)

    # The last level is counted from C12's minimum. Limits that nothing can reach are lowered.
    most_j, charged_j = full_load_w(x) * length, -sources.battery[0].start_w * length
    reachable_j = np.minimum(2 * np.cumsum(epochs["supply_j"] + charged_j), epochs["max_level_j"])
    held_j = np.append(0.0, reachable_j[:-1]) + epochs["supply_j"] + charged_j
    upper = np.zeros((VARIABLES, count))
    upper[RADIATED] = x.max_transmit_power_w * length
    stored, outside = slice(len(sources.battery)), slice(len(sources.battery), TRANCHES)
    upper[outside] = np.minimum(size_w[outside] * length, 2 * (most_j + charged_j))
    unlimited = np.where(held_j > 0, inf, 0.0)
    reach_j = np.where(sign[stored] < 0, upper[outside].sum(axis=0), unlimited)
    reach_j[(sign[stored] > 0) & (drain[stored] == 0)] = np.inf
    upper[stored] = np.minimum(size_w[stored] * length, reach_j)
    upper[SPILL] = unlimited if x.overflow == "spill" else 0.0
    upper[LEVEL] = np.maximum(reachable_j - epochs["min_level_j"], 0.0)
    upper[WASTE] = inf
    upper[SURPLUS] = np.where(x.epoch_min_bits > 0, inf, 0.0)
    cost = np.zeros((VARIABLES, count))
    cost[:TRANCHES] = tranche_cost
    target = np.zeros((count, ROWS))
    target[:, TRAFFIC] = epochs["nats"] * length
    target[:, LOAD] = x.circuit_power_w * length
    target[:, BALANCE] = epochs["min_level_j"] - epochs["supply_j"]
    return Rows(
        matrix,
        np.append(target, min_nats * (not seeks_fraction)),
        np.concatenate(
            (upper.ravel(), np.full(min_rates, np.inf), [np.inf if seeks_fraction else 0])
        ),
        np.append(cost, np.zeros(min_rates + 1)),
    )


def _are_surpluses(rows: Rows) -> NDArray[np.bool_]:
    """The variables that only make an equation of a row whose price must stay above zero."""
    epochs = (len(rows.upper) - len(rows.target) - 1) // (VARIABLES - ROWS)
    return np.append(np.arange(len(rows.upper) - 1) >= WASTE * epochs, False)


def maximiser(oracle: Oracle) -> Floats:
    """The variables of the oracle's present maximiser, but for the surpluses."""
    x, steps = oracle.instance, oracle.work.steps[0].view(np.ndarray)
    found, draw_w = np.zeros((VARIABLES, len(steps))), steps["battery_w"]
    battery, outside = table(x)
    found[:TRANCHES] = np.abs([*portions_w(battery, draw_w), *split_w(outside, steps["outside_w"])])
    found[RADIATED] = steps["demand_w"]
    found *= x.durations_s
    path = battery_path(x, draw_w)
    found[LEVEL], found[SPILL] = path.end_j - oracle.work.epochs["min_level_j"], path.spilled_j
    return np.concatenate((found.ravel(), 0 * oracle.min_bits, [1.0]))


# The subcarriers


def closed_forms(
    weight: Floats, level_w: Floats, inverse_w: Floats
) -> tuple[Floats, Floats, Floats]:
    """The power (22), its nats, and the benefit (23)."""
    power_w = np.maximum(weight * level_w - inverse_w, 0.0)
    nats = np.log1p(power_w / inverse_w)
    return power_w, nats, weight * nats - power_w / level_w


class Candidates:
    """The `count` highest candidates on each subcarrier, at weights by (epoch, user) and at levels.

    All arrays are (count, epochs, subcarriers). `prices` has one entry for each of the `Rows`.
    """

    def __init__(self, oracle: Oracle, weights: Floats, levels_w: Floats, count: int) -> None:
        instance, gains = oracle.instance, block_gains(oracle.instance)
        users, inverses_w = [], []
        for epochs in in_parts(np.arange(len(levels_w)), instance.shape):
            inverse_w = 1 / np.maximum(gains.at(epochs), LEAST_GAIN)
            weight, level_w = weights[epochs, None], levels_w[epochs, None, None]
            benefit = closed_forms(weight, level_w, inverse_w)[2]
            # The inactive by how near they are to active.
            rank = np.where(benefit > 0, -benefit, inverse_w / weight)
            users.append(np.argpartition(rank, count - 1)[..., :count])
            inverses_w.append(np.take_along_axis(inverse_w, users[-1], 2))
        self.user: NDArray[np.intp] = np.concatenate(users).transpose(2, 0, 1).copy()
        self.inverse_w = np.concatenate(inverses_w).transpose(2, 0, 1).copy()
        self.length = instance.durations_s[:, None]
        self._members = oracle.members[:, oracle.work.group_of]  # (min_rates, users)
        epochs, self._users = np.arange(len(levels_w))[:, None], instance.shape[2]
        self._place = (epochs * self._users + self.user).ravel()

    def respond(self, own_weights: Floats, prices: Floats) -> None:
        """Set `power_w`, `nats` and `benefit`. The price of a radiated joule is 1 / level."""
        by_weight, per_joule = self._split(prices)
        self._weight, self._level_w = own_weights[self.user] + by_weight, 1 / per_joule
        self.power_w, self.nats, self.benefit = closed_forms(
            self._weight, self._level_w, self.inverse_w
        )

    def benefit_change(self, step: Floats) -> Floats:
        """To first order, for a step of the prices."""
        by_weight, per_joule = self._split(step)
        return self.nats * by_weight - self.power_w * per_joule

    def contribution(self, share: Floats) -> Floats:
        """What these shares add to each row: the slope of Σ l·s·Q."""
        nats, by_epoch = self._by_user(share * self.nats), np.zeros((len(self.length), ROWS))
        by_epoch[:, POWER] = -self._by_epoch(share * self.power_w)
        by_epoch[:, TRAFFIC] = nats.sum(axis=1)
        return np.append(by_epoch, self._members @ nats.sum(axis=0))

    def curvature(self, share: Floats, ratio: Floats) -> Any:
        """The slope of `contribution` in the prices, as a sparse matrix.

        A share moves by its `ratio` times the change of its benefit against the others'. So the
        marginal benefits' own curvature is joined by the covariance of their slopes on each
        subcarrier.
        """
        active, level_w, whole = share * (self.power_w > 0), self._level_w, ratio.sum(axis=0)
        is_leader = ratio == ratio.max(axis=0)
        power_w = self.centred(self.power_w, ratio)
        # For the leader, whole − ratio would be all rounding.
        others = (ratio * ~is_leader).sum(axis=0)
        rivals = np.where(is_leader & (is_leader.sum(axis=0) == 1), others, whole - ratio)
        moved = ratio * self.nats
        own = self._by_user(active / self._weight + moved * self.nats * rivals / whole)
        pull = moved / np.sqrt(whole) * np.sqrt(self.length)
        slots = np.broadcast_to(np.arange(whole.size).reshape(whole.shape), pull.shape)
        pulls = sparse.csr_array(
            (pull.ravel(), (slots.ravel(), self.user.ravel())), (whole.size, self._users)
        )
        between_users = -(pulls.T @ pulls).toarray()
        np.fill_diagonal(between_users, own.sum(axis=0))
        nats = self.centred(self.nats, ratio)
        with_power = self._by_user(-active * level_w - moved * power_w)
        with_traffic = self._by_user(active / self._weight + moved * nats)
        of_power = self._by_epoch(active * self._weight * level_w**2 + ratio * power_w**2)
        of_traffic = self._by_epoch(active / self._weight + ratio * nats**2)

        count, members = len(self.length), self._members
        power, traffic = ROWS * np.arange(count) + POWER, ROWS * np.arange(count) + TRAFFIC
        min_rates = ROWS * count + np.arange(len(members))
        once = [
            (power, power, of_power),
            (traffic, traffic, of_traffic),
            (min_rates[:, None], min_rates, members @ between_users @ members.T),
        ]
        twice = [
            (power, traffic, with_power.sum(axis=1)),
            (power[:, None], min_rates, with_power @ members.T),
            (traffic[:, None], min_rates, with_traffic @ members.T),
        ]
        parts = [*once, *twice, *((column, row, value) for row, column, value in twice)]
        row, column, value = np.hstack(
            [np.reshape(np.broadcast_arrays(*part), (3, -1)) for part in parts]
        )
        size = min_rates[-1] + 1
        return sparse.csc_array((value, (row.astype(int), column.astype(int))), (size, size))

    @staticmethod
    def centred(values: Floats, ratio: Floats) -> Floats:
        """Less their mean on each subcarrier, by ratio. A second pass mends the rounding."""
        part = ratio / ratio.sum(axis=0)
        values = values - (part * values).sum(axis=0)
        return np.asarray(values - (part * values).sum(axis=0))

    def _split(self, prices: Floats) -> tuple[Floats, Floats]:
        """What the prices add to each candidate's weight, and the price of its power."""
        by_epoch = prices[: ROWS * len(self.length)].reshape(-1, ROWS)
        by_user = prices[ROWS * len(self.length) :] @ self._members
        added = (by_epoch[:, TRAFFIC, None] + by_user).take(self._place).reshape(self.user.shape)
        return added, by_epoch[:, POWER, None]

    def _by_user(self, values: Floats) -> Floats:
        """Σ l·value, by (epoch, user)."""
        sums = np.bincount(self._place, values.ravel(), len(self.length) * self._users)
        return sums.reshape(-1, self._users) * self.length

    def _by_epoch(self, values: Floats) -> Floats:
        return np.asarray(values.sum(axis=(0, 2)) * self.length[:, 0])


# Newton's method

_FIRST_KAPPA, _DROP_KAPPA, _LAST_KAPPA = 1e-3, 1e-10, 1e-12
"""Of a usual benefit: where to start, where the losers give up their shares, and where to stop."""

_SUPPLY_PART = 0.1
"""The barrier of a supply variable weighs as much as those of this part of the subcarriers."""

_LEAST_PRICE = 1e-3
"""Of the usual weight. The price of a minimum rate starts no lower, since it must be above zero."""

_TO_BOUNDARY = 0.995
"""The part of the way to a limit that one step may go."""

_MOST_STEPS, _MET = 60, 1e-12
"""A row that is off by this part of its terms is met."""

Step = tuple[Floats, Floats, Floats]
"""The changes of the prices, the primal and the slack."""


class Barrier:
    """One run, among the `count` best users at rough prices, whose maximiser the oracle holds.

    With `seeks_fraction` it finds the largest common fraction of the rates, not the objective.

    Attributes
    ----------
    prices : (rows,)
    primal : (pairs,)
        The shares, the variables that can move, and the distances of those from an upper limit.
    slack : (pairs,)
        What a unit of each variable loses against the best use, at the prices.
    """

    def __init__(self, oracle: Oracle, rough: Proof, count: int, seeks_fraction: bool) -> None:
        instance, group_of = oracle.instance, oracle.work.group_of
        self.rows = pose_rows(oracle, seeks_fraction)
        self.q, self._per_nat = rough.multipliers.q, oracle.work.station.bits_per_nat
        self._finds_q = instance.objective == "efficiency" and not seeks_fraction
        self._own = oracle.work.base_weights[group_of] * (NEGLIGIBLE if seeks_fraction else 1.0)
        rate_prices = oracle.prices_of(rough.multipliers)
        self._reward = np.zeros(len(self.rows.upper))  # of the fraction: what keeps these prices
        self._reward[-1] = rate_prices @ oracle.min_bits / self._per_nat

        levels_w, traffic_prices = rough.multipliers.water_level_w, rough.traffic_prices
        weights = self._own + rate_prices @ oracle.members[:, group_of]
        self.candidates = candidates = Candidates(
            oracle, weights + traffic_prices[:, None], levels_w, count
        )
        least = _LEAST_PRICE * weights.max()
        by_epoch = np.zeros((len(levels_w), ROWS))
        by_epoch[:, POWER] = 1 / levels_w
        by_epoch[:, TRAFFIC] = (traffic_prices + least) * (instance.epoch_min_bits > 0)
        self.prices = np.append(by_epoch, np.maximum(rate_prices, least))
        candidates.respond(self._own, self.prices)
        earned = (candidates.benefit + candidates.power_w / levels_w[:, None]).max(axis=0)
        self._usual_benefit = float(np.average(earned.mean(axis=1), weights=instance.durations_s))

        self._pair_up(instance)
        usual_prices = np.full(len(self.prices), weights.max())
        usual_by_epoch = usual_prices[: by_epoch.size].reshape(by_epoch.shape)
        usual_by_epoch[:, [POWER, LOAD, BALANCE]] = np.median(1 / levels_w)
        self._start(maximiser(oracle)[self._free], self._set_scales(usual_prices))

    def _pair_up(self, instance: Instance) -> None:
        """Leave out what cannot move, and give each pair the size by which it multiplies κ."""
        upper, length = self.rows.upper, instance.durations_s
        self._free = np.flatnonzero(upper > 0)
        self._capped = np.flatnonzero(upper[self._free] < np.inf)
        self._matrix = self.rows.matrix[:, self._free]
        self._used_rows = np.unique(self._matrix.indices)
        self._edges = np.cumsum((self.candidates.benefit.size, len(self._free)))
        seconds = np.full(len(upper), length.mean())
        seconds[: VARIABLES * len(length)] = np.tile(length, VARIABLES)
        size = seconds[self._free] * max(_SUPPLY_PART * instance.shape[1], 1.0)
        self._sizes = np.concatenate((np.ones(self._edges[0]), size, size[self._capped]))

    def _set_scales(self, usual_prices: Floats) -> Floats:
        """Put Newton's equations in like units. Returns the usual slack of each variable."""
        worth = self._usual_benefit * self._split(self._sizes)[1].mean()
        unit_slack, used_prices = abs(self._matrix).T @ usual_prices, usual_prices[self._used_rows]
        self._scale = np.append(used_prices, worth / unit_slack) / np.sqrt(worth)
        self._least_terms = _LEAST_PRICE * worth / used_prices
        return np.asarray(unit_slack)

    def _start(self, maximiser: Floats, unit_slack: Floats) -> None:
        """Move the maximiser inside its limits, so that each variable times its slack is κ."""
        kappa, upper = _FIRST_KAPPA * self._usual_benefit, self.rows.upper[self._free]
        size, benefit = self._split(self._sizes)[1], self.candidates.benefit
        share = 1 / (benefit.max(axis=0) - benefit + kappa)
        margin = np.minimum(kappa * size / unit_slack, upper / 2)
        x = np.clip(maximiser, margin, upper - margin)
        # A slack's slack is its row's price. Starting so keeps that price above zero.
        is_surplus = _are_surpluses(self.rows)[self._free]
        x[is_surplus] = (kappa * size)[is_surplus] / -(self._matrix.T @ self.prices)[is_surplus]
        self.primal = np.concatenate(
            ((share / share.sum(axis=0)).ravel(), x, (upper - x)[self._capped])
        )
        self.slack = kappa * self._sizes / self.primal

    @property
    def share(self) -> Floats:
        """As (candidates, epochs, subcarriers)."""
        return self._split(self.primal)[0]

    @property
    def variables(self) -> Floats:
        """Those of `rows`."""
        found = np.zeros(len(self.rows.upper))
        found[self._free] = self._split(self.primal)[1]
        return found

    def converges(self) -> bool:
        """Follow κ down, and say whether all rows were met in the end."""
        for _ in range(_MOST_STEPS):
            self.candidates.respond(self._own, self.prices)
            kappa = self._kappa(self.primal, self.slack)
            if not np.isfinite(kappa + self.candidates.benefit.sum()):
                return False
            if kappa < _DROP_KAPPA * self._usual_benefit:
                self._drop_losers()
            settled = self._update_q()
            if kappa < _LAST_KAPPA * self._usual_benefit and settled and self._miss() < _MET:
                return True
            try:
                newton = self._linearise()
            except RuntimeError:  # singular
                return False
            _, primal, slack = newton(0 * self._sizes)
            length = self._longest(primal, slack)
            reached = self._kappa(self.primal + length * primal, self.slack + length * slack)
            aim = max(kappa * (reached / kappa) ** 2, _LAST_KAPPA * self._usual_benefit / 3)
            prices, primal, slack = newton(aim * self._sizes - length * primal * slack)
            length = min(_TO_BOUNDARY * self._longest(primal, slack, 2.0), 1.0)
            self.prices += length * prices
            self.primal += length * primal
            self.slack += length * slack
        return False

    def _linearise(self) -> Callable[[Floats], Step]:
        """Newton's step towards given values of price × slack."""
        candidates, matrix, used, capped = (
            self.candidates,
            self._matrix,
            self._used_rows,
            self._capped,
        )
        (share, x, _), inverse = self._split(self.primal), 1 / np.maximum(self.primal, 1e-300)
        ratio = self._split(self.primal / self.slack)[0]
        _, stiffness, above = self._split(self.slack * inverse * (self._sizes > 0))
        stiffness[capped] += above
        curvature = candidates.curvature(share, ratio)[used][:, used]
        blocks = [[curvature, matrix[used]], [matrix[used].T, sparse.diags_array(-stiffness)]]
        scale = sparse.diags_array(self._scale)
        factors = splu((scale @ sparse.block_array(blocks) @ scale).tocsc())
        lead, lack = candidates.centred(candidates.benefit, ratio), self.rows.target - matrix @ x

        def step(products: Floats) -> Step:
            pushes = products * inverse
            on_share, on_x, from_above = self._split(pushes)
            pull = self._gain() + on_x
            pull[capped] -= from_above
            moved = ratio * candidates.centred(lead + on_share, ratio)
            side = np.append((lack - candidates.contribution(share + moved))[used], -pull)
            found, prices = self._scale * factors.solve(self._scale * side), 0 * self.prices
            prices[used], dx = found[: len(used)], found[len(used) :]
            moved += ratio * candidates.centred(candidates.benefit_change(prices), ratio)
            primal = np.concatenate((moved.ravel(), dx, -dx[capped]))
            slack = pushes - self.slack * (1 + primal * inverse)
            return prices, primal, slack * (self._sizes > 0)

        return step

    def _gain(self) -> Floats:
        """The Lagrangian's slope in each variable."""
        own = self._reward - self.q / self._per_nat * self.rows.cost
        return np.asarray(own[self._free] + self._matrix.T @ self.prices)

    def _update_q(self) -> bool:
        """A step of Table I on the present Lagrangian. Says whether q has settled."""
        if not self._finds_q:
            return True
        x, candidates = self._split(self.primal)[1], self.candidates
        surplus = (candidates.benefit.max(axis=0) * candidates.length).sum() + self._gain() @ x
        surplus -= self.rows.target @ self.prices
        change = self._per_nat * surplus / (self.rows.cost[self._free] @ x)
        self.q = float(np.clip(self.q + change, self.q / 2, self.q * 2))
        return bool(abs(change) < 10 * _MET * self.q)

    def _drop_losers(self) -> None:
        """Finish on the ties: whoever has less share than dual slack has none at the optimum."""
        share, slack, size = (self._split(x)[0] for x in (self.primal, self.slack, self._sizes))
        lost = (share * self._usual_benefit < slack) & (share < share.max(axis=0))
        share[lost] = size[lost] = 0.0
        share /= share.sum(axis=0)

    def _miss(self) -> float:
        share, x, _ = self._split(self.primal)
        added = self.candidates.contribution(share)
        terms = abs(added) + abs(self._matrix) @ x + abs(self.rows.target)
        miss, used = added + self._matrix @ x - self.rows.target, self._used_rows
        return float((abs(miss[used]) / np.maximum(terms[used], self._least_terms)).max())

    def _kappa(self, primal: Floats, slack: Floats) -> float:
        live = self._sizes > 0
        return float(np.mean(primal[live] * slack[live] / self._sizes[live]))

    def _longest(self, primal: Floats, slack: Floats, most: float = 1.0) -> float:
        """The step at which an price or a slack reaches zero."""
        shrinks = (primal / np.maximum(self.primal, 1e-300)).min(), (slack / self.slack).min()
        return float(1 / max(-min(shrinks), 1 / most))

    def _split(self, pairs: Floats) -> tuple[Floats, Floats, Floats]:
        shares, variables = self._edges
        return (
            pairs[:shares].reshape(self.candidates.user.shape),
            pairs[shares:variables],
            pairs[variables:],
        )


# From rough prices to a proved answer

_CANDIDATES = (4, 12, 1_000_000)
"""The candidates on each subcarrier in the first try, and in those that follow a failure."""

_MOST_LINKS = 10_000_000
"""Of candidates in all. The barrier method holds about 200 bytes for each."""

_ROUNDS, _STEPS, _FIRST_STEP, _TAPER, _MOMENTUM = 8, 80, 0.05, 0.95, 0.8
"""The subgradient steps that find rough prices. One round can move a weight 100-fold."""

_PROVED, _DUST = 1e-9, 1e-11
"""The gap and violation of an answer that is kept, and the draw that is none, both relative."""


def solve_by_barrier(oracle: Oracle) -> tuple[Measured, Proof] | None:
    """A proved optimum, or None. Raises InfeasibleError if it proves that instead."""
    prices, q = _rough_prices(oracle, 1.0)
    if not _are_out_of_reach(oracle, prices):
        for barrier in _runs(oracle, prices, q, seeks_fraction=False):
            measured = oracle.measure(_allocation(oracle, barrier))
            found, proof = oracle.scored(
                measured, oracle.prove(_prices(oracle, barrier), barrier.q)
            )
            if max(abs(found.gap), measured.violation) <= _PROVED:
                return measured, proof
    for n, alone in enumerate(np.eye(len(oracle.min_bits))):
        oracle.require_min_rate(n, oracle.maximise(alone, 0.0, 0.0)[0])
    for barrier in _runs(oracle, _rough_prices(oracle, 0.0)[0], 0.0, seeks_fraction=True):
        prices = _prices(oracle, barrier)
        focus = prices * oracle.min_bits / (prices @ oracle.min_bits)
        most, reached = 1 + focus @ oracle.maximise(prices, 0.0, 0.0)[0], barrier.variables[-1]
        if reached >= 1:
            break
        if most < 1 - RATE_SLACK and most - reached <= _PROVED * most:
            raise oracle.conflict(focus, float(most))
    return None


def _rough_prices(oracle: Oracle, objective: float) -> tuple[Floats, float]:
    """The rates' prices to about a percent, and q: (30) with momentum, on the log weights.

    With no `objective` the prices even out the margins.
    """
    kind, min_rates = oracle.instance.objective, oracle.min_bits
    usual = usual_rate_price(oracle.work)
    own = objective * usual * (kind != "energy")
    prices, q = np.full(len(min_rates), usual - own), objective * (kind == "energy")
    for _ in range(_ROUNDS):
        speed, were_met, were_short = 0 * min_rates, min_rates < 0, min_rates < 0
        for step in range(_STEPS):
            margins, bits, energy_j = oracle.maximise(prices, q, objective)
            if not objective:
                margins = (1 + margins) / np.average(1 + margins, weights=prices * min_rates) - 1
            elif kind == "efficiency":
                q = max(bits + prices * min_rates @ margins, bits / 2) / energy_j
            speed = _MOMENTUM * speed + np.clip(-margins, -3.0, 1.0)
            growth = np.exp(_FIRST_STEP * _TAPER**step * speed)
            prices = np.maximum((own + prices) * growth - own, 0.0)
            if step >= _STEPS // 2:
                were_met |= margins > -0.05
                were_short |= (margins < 0.05) | (prices <= 1e-3 * (own + prices.max()))
        if (were_met & were_short).all() or (objective and _are_out_of_reach(oracle, prices)):
            break
    return prices, q


def _are_out_of_reach(oracle: Oracle, prices: Floats) -> bool:
    """Whether not even the most bits, weighted by these prices, are as many as are owed."""
    return bool(
        prices.any() and prices * oracle.min_bits @ oracle.maximise(prices, 0.0, 0.0)[0] < 0
    )


def _runs(oracle: Oracle, prices: Floats, q: float, seeks_fraction: bool) -> Iterator[Barrier]:
    """The runs that converge, among ever more candidates."""
    epochs, subcarriers, users = oracle.instance.shape
    for count in sorted({min(count, users) for count in _CANDIDATES}):
        if count * epochs * subcarriers > _MOST_LINKS:
            return
        with np.errstate(all="ignore"):  # a run that overflows does not converge
            rough = oracle.prove(prices, q, 0.0 if seeks_fraction else 1.0)
            barrier = Barrier(oracle, rough, count, seeks_fraction)
            converged = barrier.converges()
        if converged:
            yield barrier
            prices, q = _prices(oracle, barrier), barrier.q
        elif not seeks_fraction and _are_out_of_reach(oracle, _prices(oracle, barrier)):
            return


def _prices(oracle: Oracle, barrier: Barrier) -> Floats:
    return np.nan_to_num(barrier.prices[-len(oracle.min_bits) :], posinf=0.0).clip(0.0, 1e100)


def _allocation(oracle: Oracle, barrier: Barrier) -> Allocation:
    instance, candidates = oracle.instance, barrier.candidates
    epochs, _, users = instance.shape
    flows_w = barrier.variables[: VARIABLES * epochs].reshape(-1, epochs) / instance.durations_s
    share = barrier.share * (candidates.power_w > 0)
    power_w = share * candidates.power_w
    load_w = instance.circuit_power_w + power_w.sum(axis=(0, 2)) / instance.amplifier_efficiency
    dust_w = _DUST * load_w.max()
    if instance.overflow == "forbid":  # energy that must be wasted needs somewhere to go
        power_w[0, :, 0] += flows_w[WASTE] * (flows_w[WASTE] > dust_w)
        load_w = instance.circuit_power_w + power_w.sum(axis=(0, 2)) / instance.amplifier_efficiency
    sources = table(instance)
    sign = directed(sources, epochs)[1, : len(sources.battery)]
    battery_w = (sign * flows_w[: len(sign)]).sum(axis=0)
    if instance.objective == "throughput":  # any supply would do, so take the cheapest
        battery_w = cheapest_draws_w(instance, load_w)
    battery_w = np.where(load_w - battery_w < dust_w, load_w, battery_w * (abs(battery_w) > dust_w))
    epoch, subcarrier, candidate = np.nonzero(power_w.transpose(1, 2, 0))
    used, entries = (candidate, epoch, subcarrier), np.empty(len(epoch), ENTRY)
    entries["link"] = subcarrier * users + candidates.user[used]
    entries["share"], entries["power_w"] = share[used], power_w[used]
    links = UsedLinks(instance.shape, epoch.searchsorted(np.arange(epochs + 1)), entries)
    draws_w = with_the_rest(instance, load_w, battery_w)
    return compact_allocation(links, np.array((*draws_w, np.ones(epochs))))
