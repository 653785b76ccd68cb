"""Minimum rates or fairness for many users, by a barrier method: see docs/derivation.md.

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

from eh_cvx.dual.bordered import Block, Bordered
from eh_cvx.dual.lagrangian import RATE_SLACK, usual_rate_price
from eh_cvx.dual.oracle import Measured, Oracle, Proof, bundle_at
from eh_cvx.dual.recovery import Owners
from eh_cvx.dual.workspace import NEGLIGIBLE
from eh_cvx.energy.battery import battery_path
from eh_cvx.energy.cheapest import cheapest_draws_w, directed
from eh_cvx.energy.draws import full_load_w, portions_w, split_w, table, with_the_rest
from eh_cvx.energy.sources import TRANCHES
from eh_cvx.jit import entry, small_kernel
from eh_cvx.jit.instance import Arrays, Data
from eh_cvx.jit.logarithm import log1p
from eh_cvx.jit.memory import empty
from eh_cvx.model.instance import Instance
from eh_cvx.model.law import LEAST_GAIN
from eh_cvx.model.links import ENTRY, UsedLinks
from eh_cvx.model.station import fixed_q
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
    """With `seeks_fraction` the last variable multiplies the rates. Under fairness it is U."""
    x, epochs = oracle.instance, oracle.work.epochs.view(np.ndarray)
    length, count, min_rates = x.durations_s, len(epochs), len(oracle.members)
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
    min_nats = np.zeros(min_rates)
    min_nats[: oracle.rates] = oracle.min_bits / oracle.work.station.bits_per_nat
    moving = rate_rows if seeks_fraction else rate_rows[oracle.rates :]
    parts: list[Block]
    parts = [(ROWS * at + r, v * count + at, value) for (r, v), value in coefficients.items()]
    parts += [
        (ROWS * at[1:] + BALANCE, LEVEL * count + at[:-1], epochs["carries"][1:]),
        (rate_rows, first_slack + np.arange(min_rates), -1.0),
        (moving, first_slack + min_rates, -min_nats if seeks_fraction else -1.0),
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
        np.concatenate((upper.ravel(), np.full(min_rates, np.inf), [np.inf if moving.size else 0])),
        np.append(cost, np.zeros(min_rates + 1)),
    )


def _are_surpluses(rows: Rows) -> NDArray[np.bool_]:
    """The variables that only make an equation of a row whose price must stay above zero."""
    epochs = (len(rows.upper) - len(rows.target) - 1) // (VARIABLES - ROWS)
    return np.append(np.arange(len(rows.upper) - 1) >= WASTE * epochs, False)


def maximiser(oracle: Oracle, last: float) -> Floats:
    """The variables of the oracle's present maximiser, but for the surpluses."""
    x, steps = oracle.instance, oracle.work.steps[0].view(np.ndarray)
    found, draw_w = np.zeros((VARIABLES, len(steps))), steps["battery_w"]
    battery, outside = table(x)
    found[:TRANCHES] = np.abs([*portions_w(battery, draw_w), *split_w(outside, steps["outside_w"])])
    found[RADIATED] = steps["demand_w"]
    found *= x.durations_s
    path = battery_path(x, draw_w)
    found[LEVEL], found[SPILL] = path.end_j - oracle.work.epochs["min_level_j"], path.spilled_j
    return np.concatenate((found.ravel(), np.zeros(len(oracle.members)), [last]))


# The subcarriers


@small_kernel
def _closed_forms(weight: float, level_w: float, inverse_w: float) -> tuple[float, float, float]:
    """The power (22), its nats, and the marginal benefit (23)."""
    power_w = max(weight * level_w - inverse_w, 0.0)
    nats = log1p(power_w / inverse_w)
    return power_w, nats, weight * nats - power_w / level_w


@entry
def _choose(data: Data, weights: Floats, levels_w: Floats, user: Owners, inverse_w: Floats) -> None:
    """Fill `user` and `inverse_w`. Inactive links rank by how near they are to active."""
    x, count = Arrays(*data[1]), len(user)
    ranks = empty(x.gains.shape[1:], np.float64)
    for j in range(len(levels_w)):
        gains = x.gains[x.block_of[j]]
        for k in range(len(gains)):
            for i in range(gains.shape[1]):
                inverse = 1.0 / max(gains[k, i], LEAST_GAIN)
                benefit = _closed_forms(weights[j, k], levels_w[j], inverse)[2]
                ranks[k, i] = benefit if benefit > 0.0 else -min(inverse / weights[j, k], 1e300)
        for i in range(gains.shape[1]):
            for n in range(count):
                best, highest = 0, -np.inf
                for k in range(len(gains)):
                    if ranks[k, i] > highest:
                        best, highest = k, ranks[k, i]
                user[n, j, i], inverse_w[n, j, i] = best, 1.0 / max(gains[best, i], LEAST_GAIN)
                ranks[best, i] = -np.inf


@entry
def _respond(weight: Floats, levels_w: Floats, inverse_w: Floats, found: Floats) -> None:
    for n in range(weight.shape[0]):
        for j in range(weight.shape[1]):
            for i in range(weight.shape[2]):
                forms = _closed_forms(weight[n, j, i], levels_w[j], inverse_w[n, j, i])
                found[0, n, j, i], found[1, n, j, i], found[2, n, j, i] = forms


@entry
def _sum_by_user(user: Owners, share: Floats, values: Floats, sums: Floats) -> None:
    for j in range(user.shape[1]):
        for i in range(user.shape[2]):
            for n in range(len(user)):
                sums[j, user[n, j, i]] += share[n, j, i] * values[n, j, i]


@entry
def _add_covariance(
    user: Owners, ratio: Floats, part: Floats, nats: Floats, length_s: Floats, half: Floats
) -> None:
    """Of the users' nats on each subcarrier. `half` and its transpose add up to it.

    It goes by pairs of rivals, since the leader's distance from the mean would be all rounding.
    """
    for j in range(user.shape[1]):
        for n in range(len(user)):
            for m in range(n):
                for i in range(user.shape[2]):
                    k, rival, own, other = (
                        user[n, j, i],
                        user[m, j, i],
                        nats[n, j, i],
                        nats[m, j, i],
                    )
                    pull = length_s[j] * ratio[n, j, i] * part[m, j, i]
                    half[k, k] += pull * own * own / 2
                    half[rival, rival] += pull * other * other / 2
                    half[k, rival] -= pull * own * other


@entry
def _centre(values: Floats, part: Floats, centred: Floats) -> None:
    """Take off their mean on each subcarrier, by `part`. A second pass mends the rounding."""
    mean = empty(values.shape[2:], np.float64)
    for j in range(values.shape[1]):
        for rest in (values, centred):
            for i in range(len(mean)):
                mean[i] = 0.0
            for n in range(len(values)):
                for i in range(len(mean)):
                    mean[i] += part[n, j, i] * rest[n, j, i]
            for n in range(len(values)):
                for i in range(len(mean)):
                    centred[n, j, i] = rest[n, j, i] - mean[i]


def centred(values: Floats, part: Floats) -> Floats:
    """Less their mean on each subcarrier, in which each candidate has its `part`."""
    _centre(values, part, found := np.empty(values.shape))
    return found


class Candidates:
    """The `count` best users on each subcarrier, at weights by (epoch, user) and at levels.

    All arrays are (count, epochs, subcarriers). `prices` has one entry for each of the `Rows`.
    """

    def __init__(self, oracle: Oracle, weights: Floats, levels_w: Floats, count: int) -> None:
        instance = oracle.instance
        self.user = np.empty((count, *instance.shape[:2]), np.uint32)
        self.inverse_w = np.empty(self.user.shape)
        _choose(oracle.data, weights, levels_w.copy(), self.user, self.inverse_w)
        self.length = instance.durations_s[:, None]
        self._members = oracle.user_members
        self._place = np.arange(len(levels_w))[:, None] * instance.shape[2] + self.user
        self._has_traffic = instance.epoch_min_bits.any()

    def respond(self, own_weights: Floats, prices: Floats) -> None:
        """Set `power_w`, `nats` and `benefit`. The price of a radiated joule is 1 / level."""
        added, per_joule = self._split(prices)
        self._weights, self._level_w = own_weights + added, 1 / per_joule
        found = np.empty((3, *self.user.shape))
        _respond(self._weights.take(self._place), self._level_w[:, 0], self.inverse_w, found)
        self.power_w, self.nats, self.benefit = found

    def benefit_change(self, step: Floats) -> Floats:
        """To first order, for a step of the prices."""
        added, per_joule = self._split(step)
        return self.nats * added.take(self._place) - self.power_w * per_joule

    def contribution(self, share: Floats) -> Floats:
        """What these shares add to each row: the slope of Σ l·s·Q."""
        nats, by_epoch = self._by_user(share, self.nats), np.zeros((len(self.length), ROWS))
        by_epoch[:, POWER] = -self._by_epoch(share, self.power_w)
        by_epoch[:, TRAFFIC] = nats.sum(axis=1)
        return np.append(by_epoch, self._members @ nats.sum(axis=0))

    def curvature(self, share: Floats, ratio: Floats, part: Floats) -> list[Block]:
        """The slope of `contribution` in the prices.

        A share moves by its `ratio` times the change of its benefit against the mean, in which each
        has its `part`. So the marginal benefits' own curvature is joined by the covariance of their
        slopes on each subcarrier.
        """
        active = self._by_user(share, np.sign(self.power_w))
        by_weight, by_level = active / self._weights, active * self._level_w
        power_off_w = centred(self.power_w, part)
        with_power_w, half = ratio * power_off_w, np.diag(by_weight.sum(axis=0) / 2)
        _add_covariance(self.user, ratio, part, self.nats, self.length[:, 0], half)
        with_power = -by_level - self._by_user(with_power_w, self.nats)
        of_power = (by_level * self._weights * self._level_w).sum(axis=1)
        of_power += self._by_epoch(with_power_w, power_off_w)

        count, members = len(self.length), self._members
        power, traffic = ROWS * np.arange(count) + POWER, ROWS * np.arange(count) + TRAFFIC
        min_rates = ROWS * count + np.arange(len(members))
        once = [
            (power, power, of_power),
            (min_rates[:, None], min_rates, members @ (half + half.T) @ members.T),
        ]
        twice = [(power[:, None], min_rates, with_power @ members.T)]
        if self._has_traffic:
            with_nats = ratio * (nats_off := centred(self.nats, part))
            with_traffic = by_weight + self._by_user(with_nats, self.nats)
            of_traffic = by_weight.sum(axis=1) + self._by_epoch(with_nats, nats_off)
            once += [(traffic, traffic, of_traffic)]
            twice += [
                (power, traffic, with_power.sum(axis=1)),
                (traffic[:, None], min_rates, with_traffic @ members.T),
            ]
        return [*once, *twice, *((column, row, value) for row, column, value in twice)]

    def _by_user(self, share: Floats, values: Floats) -> Floats:
        """Σ l·s·value, as (epochs, users)."""
        _sum_by_user(self.user, share, values, sums := np.zeros(self._weights.shape))
        return sums * self.length

    def _by_epoch(self, share: Floats, values: Floats) -> Floats:
        return np.asarray(np.einsum("nji,nji->j", share, values) * self.length[:, 0])

    def _split(self, prices: Floats) -> tuple[Floats, Floats]:
        """What the prices add to the weights, as (epochs, users), and the price of power."""
        by_epoch = prices[: ROWS * len(self.length)].reshape(-1, ROWS)
        by_user = prices[ROWS * len(self.length) :] @ self._members
        return by_epoch[:, TRAFFIC, None] + by_user, by_epoch[:, POWER, None]


# Newton's method

_FIRST_KAPPA, _DROP_KAPPA, _LAST_KAPPA = 3e-4, 1e-10, 1e-12
"""Of a usual benefit: where to start, where the losers give up their shares, and where to stop."""

_SUPPLY_PART = 0.5
"""The barrier of a supply variable weighs as much as those of this part of the subcarriers."""

_LEAST_PRICE, _LEAST_SLACK = 1e-6, 0.1
"""Of the usual ones, at the start. A surplus starts at κ over its price, and is slow to grow."""

_TO_BOUNDARY = 0.995
"""The part of the way to a limit that one step may go."""

_MOST_STEPS, _MET, _LEAST_TERMS = 60, 1e-12, 1e-3
"""A row is met if it is off by that part of its terms, taken as at least this part of the usual."""

Step = tuple[Floats, Floats, Floats]
"""The change of the prices, and the relative changes of the primal and the slack."""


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
        self._fair, is_priced = oracle.fair, seeks_fraction or instance.fairness
        self._own = oracle.work.base_weights[group_of] * (NEGLIGIBLE if is_priced else 1.0)
        rate_prices = oracle.prices_of(rough)
        self._reward = np.zeros(len(self.rows.upper))  # of the fraction: what keeps these prices
        self._reward[-1] = rate_prices @ oracle.min_bits / self._per_nat if seeks_fraction else 1.0

        levels_w, traffic_prices = rough.multipliers.water_level_w, rough.traffic_prices
        weights = self._own + rate_prices @ oracle.user_members
        self.candidates = candidates = Candidates(
            oracle, weights + traffic_prices[:, None], levels_w, count
        )
        least = _LEAST_PRICE * weights.max()
        by_epoch = np.zeros((len(levels_w), ROWS))
        by_epoch[:, POWER] = 1 / levels_w
        by_epoch[:, LOAD] = instance.amplifier_efficiency / levels_w
        by_epoch[:, BALANCE] = rough.multipliers.battery_price / self._per_nat
        by_epoch[:, TRAFFIC] = (traffic_prices + least) * (instance.epoch_min_bits > 0)
        self.prices = np.append(by_epoch, np.maximum(rate_prices, least))
        candidates.respond(self._own, self.prices)
        earned = (candidates.benefit + candidates.power_w / levels_w[:, None]).max(axis=0)
        self._usual_benefit = float(np.average(earned.mean(axis=1), weights=instance.durations_s))

        self._pair_up(instance)
        usual_prices = np.full(len(self.prices), weights.max())
        usual_by_epoch = usual_prices[: by_epoch.size].reshape(by_epoch.shape)
        usual_by_epoch[:, [POWER, LOAD, BALANCE]] = np.median(1 / levels_w)
        last = 1.0
        if instance.fairness:
            self._move_bundle()
            last = oracle.maximise(rate_prices, self.q).weighted_bits / self._per_nat
        self._start(maximiser(oracle, last)[self._free], self._set_scales(usual_prices))

    def _pair_up(self, instance: Instance) -> None:
        """Leave out what cannot move, and give each pair the size by which it multiplies κ."""
        upper, length = self.rows.upper, instance.durations_s
        self._free = np.flatnonzero(upper > 0)
        self._capped = np.flatnonzero(upper[self._free] < np.inf)
        self._matrix = self.rows.matrix[:, self._free]
        self._transposed = self._matrix.T  # which shares its values
        self._used_rows = np.unique(self._matrix.indices)
        row, epochs = np.arange(len(self.prices)), len(length)
        self._epoch = np.append(  # of each row and each variable, or −1 for the users'
            np.where(row < ROWS * epochs, row // ROWS, -1),
            np.where(self._free < VARIABLES * epochs, self._free % epochs, -1),
        )
        self._pattern: Bordered | None = None
        self._edges = np.cumsum((self.candidates.benefit.size, len(self._free)))
        seconds = np.full(len(upper), length.mean())
        seconds[: VARIABLES * len(length)] = np.tile(length, VARIABLES)
        size = seconds[self._free] * max(_SUPPLY_PART * instance.shape[1], 1.0)
        self._sizes = np.concatenate((np.ones(self._edges[0]), size, size[self._capped]))
        self._parts = 1 / (self._sizes * len(self._sizes))  # of each pair in the mean κ

    def _move_bundle(self) -> Floats:
        """Let U ask for the cheapest bundle at the fair weights. Returns the bundle's slopes."""
        users, order = len(self._fair.shares), self._fair.order
        weights = np.maximum(self.prices[-users:], 1e-300)
        bundle = bundle_at(self._fair, weights)
        self._matrix.data[-users:] = -bundle
        return (np.outer(bundle, bundle) / (bundle @ weights) - np.diag(bundle / weights)) / order

    def _set_scales(self, usual_prices: Floats) -> Floats:
        """Put Newton's equations in like units. Returns the usual slack of each variable."""
        worth = self._usual_benefit * self._split(self._sizes)[1].mean()
        unit_slack, used_prices = abs(self._matrix).T @ usual_prices, usual_prices[self._used_rows]
        is_used = np.isin(np.arange(len(usual_prices)), self._used_rows)
        self._scale = np.append(usual_prices * is_used, worth / unit_slack) / np.sqrt(worth)
        self._least_terms = _LEAST_TERMS * worth / used_prices
        return np.asarray(unit_slack)

    def _start(self, maximiser: Floats, unit_slack: Floats) -> None:
        """Move the maximiser inside its limits, so that each variable times its slack is κ."""
        kappa, upper = _FIRST_KAPPA * self._usual_benefit, self.rows.upper[self._free]
        size, benefit = self._split(self._sizes)[1], self.candidates.benefit
        share = 1 / (benefit.max(axis=0) - benefit + kappa)
        slack = np.maximum(abs(self._gain()), _LEAST_SLACK * unit_slack)
        margin = np.minimum(kappa * size / slack, upper / 2)
        x = np.clip(maximiser, margin, upper - margin)
        # A surplus's slack is its row's price. Starting so keeps that price above zero.
        is_surplus = _are_surpluses(self.rows)[self._free]
        x[is_surplus] = (kappa * size)[is_surplus] / -(self._transposed @ self.prices)[is_surplus]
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
            if len(self._fair.shares):
                self._bundle_slopes = self._move_bundle()
            kappas = self.primal * self.slack * self._parts
            if not np.isfinite((kappa := kappas.sum()) + self.candidates.benefit.sum()):
                return False
            if kappa < _DROP_KAPPA * self._usual_benefit:
                self._drop_losers()
            settled = self._update_q()
            if kappa < _LAST_KAPPA * self._usual_benefit and settled and self._miss() < _MET:
                return True
            newton = self._linearise()
            _, primal, slack = newton(0 * self._sizes)
            length, both = _longest(primal, slack, 1.0), primal * slack
            left = 1 - length + length**2 * (kappas @ both) / kappa  # of κ, after that step
            aim = max(kappa * left**2, _LAST_KAPPA * self._usual_benefit / 3)
            wanted = aim * self._sizes / np.maximum(self.primal, 1e-300)
            prices, primal, slack = newton(wanted - length * both * self.slack)
            length = min(_TO_BOUNDARY * _longest(primal, slack, 2.0), 1.0)
            self.prices += length * prices
            self.primal *= 1 + length * primal
            self.slack *= 1 + length * slack
        return False

    def _linearise(self) -> Callable[[Floats], Step]:
        """Newton's step towards the slacks that are wanted for the present primal."""
        candidates, matrix, capped = self.candidates, self._matrix, self._capped
        share, x, room = self._split(self.primal)
        share_slack, x_slack, room_slack = self._split(self.slack)
        ratio, stiffness = share / share_slack, x_slack / x
        stiffness[capped] += room_slack / room
        part, rows = ratio / ratio.sum(axis=0), len(self.prices)
        blocks = candidates.curvature(share, ratio, part)
        if users := len(self._fair.shares):
            fair = np.arange(rows - users, rows)
            blocks.append((fair[:, None], fair, -x[-1] * self._bundle_slopes))
        variables = rows + np.arange(len(x))
        of_entry = np.repeat(variables, np.diff(matrix.indptr))
        blocks += [(matrix.indices, of_entry, matrix.data), (of_entry, matrix.indices, matrix.data)]
        blocks.append((variables, variables, -stiffness))
        self._pattern = self._pattern or Bordered(blocks, self._scale, self._epoch)
        solve, gain = self._pattern.solver(blocks), self._gain()
        lead, lack = centred(candidates.benefit, part), self.rows.target - matrix @ x
        is_live = self._sizes > 0

        def step(wanted: Floats) -> Step:
            on_share, on_x, from_above = self._split(wanted)
            pull, push = gain + on_x, centred(lead + on_share, part)
            pull[capped] -= from_above
            found = solve(np.append(lack - candidates.contribution(share + ratio * push), -pull))
            prices, dx = found[:rows], found[rows:]
            push += centred(candidates.benefit_change(prices), part)
            primal = np.concatenate(((push / share_slack).ravel(), dx / x, -dx[capped] / room))
            return prices, primal * is_live, (wanted / self.slack - 1 - primal) * is_live

        return step

    def _gain(self) -> Floats:
        """The Lagrangian's slope in each variable."""
        own = self._reward - self.q / self._per_nat * self.rows.cost
        return np.asarray(own[self._free] + self._transposed @ self.prices)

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
        kept = (share * self._usual_benefit >= slack) | (share == share.max(axis=0))
        self._parts *= np.count_nonzero(self._sizes)
        share *= kept
        size *= kept
        self._parts /= np.count_nonzero(self._sizes)
        share /= share.sum(axis=0)

    def _miss(self) -> float:
        share, x, _ = self._split(self.primal)
        added = self.candidates.contribution(share)
        terms = abs(added) + abs(self._matrix) @ x + abs(self.rows.target)
        miss, used = added + self._matrix @ x - self.rows.target, self._used_rows
        return float((abs(miss[used]) / np.maximum(terms[used], self._least_terms)).max())

    def _split(self, pairs: Floats) -> tuple[Floats, Floats, Floats]:
        shares, variables = self._edges
        return (
            pairs[:shares].reshape(self.candidates.user.shape),
            pairs[shares:variables],
            pairs[variables:],
        )


def _longest(primal: Floats, slack: Floats, most: float) -> float:
    """The step at which these relative changes take a primal variable or a slack to zero."""
    return float(1 / max(-primal.min(), -slack.min(), 1 / most))


# From rough prices to a proved answer

_CANDIDATES = (3, 12, 1_000_000)
"""The candidates on each subcarrier in the first try, and in those that follow a failure."""

_MOST_LINKS = 10_000_000
"""Of candidates in all. The barrier method holds about 200 bytes for each."""

_ROUNDS, _STEPS, _FIRST_STEP, _TAPER, _MOMENTUM = 16, 50, 0.05, 0.93, 0.7
"""The subgradient steps that find rough prices. One round can move a weight tenfold."""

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
    if oracle.instance.fairness:
        if oracle.rates < 2:
            return None
        oracle = Oracle(oracle.instance.replace(fairness=0))
    for n, alone in enumerate(np.eye(len(oracle.min_bits))):
        oracle.require_min_rate(n, oracle.maximise(alone, 0.0, False).margins)
    for barrier in _runs(oracle, _rough_prices(oracle, 0.0)[0], 0.0, seeks_fraction=True):
        prices = _prices(oracle, barrier)
        focus = prices * oracle.min_bits / (prices @ oracle.min_bits)
        most, reached = (
            1 + focus @ oracle.maximise(prices, 0.0, False).margins,
            barrier.variables[-1],
        )
        if reached >= 1:
            break
        if most < 1 - RATE_SLACK and most - reached <= _PROVED * most:
            raise oracle.conflict(focus, float(most))
    return None


def _rough_prices(oracle: Oracle, objective: float) -> tuple[Floats, float]:
    """The rates' prices to about a percent, and q: (30) with momentum, on the log weights.

    With no `objective` the prices even out the margins.
    """
    kind, min_bits, rates = oracle.instance.objective, oracle.min_bits, oracle.rates
    usual, is_rate = usual_rate_price(oracle.work), np.arange(len(oracle.members)) < rates
    own = objective * usual * (kind != "energy") * is_rate
    prices = np.append(usual - own[:rates], oracle.fair.shares)
    q = objective * (fixed_q(oracle.instance) or 0.0)
    first_step = np.where(is_rate, 1.0, min(4 * oracle.fair.order, 1.0)) * _FIRST_STEP
    for _ in range(_ROUNDS):
        speed, were_met, were_short = 0 * prices, prices < 0, prices < 0
        for step in range(_STEPS):
            found = oracle.maximise(prices, q, bool(objective))
            prices, margins, bits = found.prices, found.margins, found.weighted_bits
            margins[rates:] = found.slopes[rates:] / np.maximum(found.bundle[rates:], 1e-300)
            if not objective:
                margins = (1 + margins) / np.average(1 + margins, weights=prices * min_bits) - 1
            elif kind == "efficiency":
                q = max(bits + float(prices @ found.slopes), bits / 2) / found.energy_j
            speed = _MOMENTUM * speed + np.clip(-margins, -3.0, 1.0)
            growth = np.exp(first_step * _TAPER**step * speed)
            prices = np.maximum((own + prices) * growth - own, 0.0)
            if step >= _STEPS // 2:
                were_met |= margins > -0.05
                were_short |= (margins < 0.05) | (prices <= 1e-3 * (own + prices.max()))
        if (were_met & were_short).all() or (objective and _are_out_of_reach(oracle, prices)):
            break
    return prices, q


def _are_out_of_reach(oracle: Oracle, prices: Floats) -> bool:
    """Whether not even the most bits, weighted by these prices, are as many as are owed."""
    prices = prices * (np.arange(len(prices)) < oracle.rates)
    return bool(prices.any() and prices @ oracle.maximise(prices, 0.0, False).slopes < 0)


def _runs(oracle: Oracle, prices: Floats, q: float, seeks_fraction: bool) -> Iterator[Barrier]:
    """The runs that converge, among ever more candidates."""
    epochs, subcarriers, users = oracle.instance.shape
    for count in sorted({min(count, users) for count in _CANDIDATES}):
        if count * epochs * subcarriers > _MOST_LINKS:
            return
        with np.errstate(all="ignore"):  # a run that overflows does not converge
            rough = oracle.prove(prices, q, not seeks_fraction)
            barrier = Barrier(oracle, rough, count, seeks_fraction)
            converged = barrier.converges()
        if converged:
            yield barrier
            prices, q = _prices(oracle, barrier), barrier.q
        elif not seeks_fraction and _are_out_of_reach(oracle, _prices(oracle, barrier)):
            return


def _prices(oracle: Oracle, barrier: Barrier) -> Floats:
    return np.nan_to_num(barrier.prices[-len(oracle.members) :], posinf=0.0).clip(0.0, 1e100)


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
    if fixed_q(instance) == 0:  # any supply would do, so take the cheapest
        battery_w = cheapest_draws_w(instance, load_w)
    battery_w = np.where(load_w - battery_w < dust_w, load_w, battery_w * (abs(battery_w) > dust_w))
    epoch, subcarrier, candidate = np.nonzero(power_w.transpose(1, 2, 0))
    used, entries = (candidate, epoch, subcarrier), np.empty(len(epoch), ENTRY)
    entries["link"] = subcarrier * users + candidates.user[used]
    entries["share"], entries["power_w"] = share[used], power_w[used]
    entries = entries[np.lexsort((entries["link"], epoch))]
    links = UsedLinks(instance.shape, epoch.searchsorted(np.arange(epochs + 1)), entries)
    draws_w = with_the_rest(instance, load_w, battery_w)
    return compact_allocation(links, np.array((*draws_w, np.ones(epochs))))
