"""The compiled solver as Python calls it: whole, or as the oracle of a search on prices."""

from typing import Any, NamedTuple

import numpy as np

from eh_cvx.dual.battery import is_plainly_fed
from eh_cvx.dual.bound import certify
from eh_cvx.dual.fairness import Fairness, cheapest_bundle
from eh_cvx.dual.lagrangian import RATE_SLACK, main_slot, maximise, optimise, usual_rate_price
from eh_cvx.dual.recovery import (
    RATE,
    TRANSMIT,
    Owners,
    add_components,
    measure_components,
    measure_flows,
)
from eh_cvx.dual.waterfilling import set_weight
from eh_cvx.dual.workspace import Workspace, load_workspace
from eh_cvx.energy.draws import draws_of
from eh_cvx.jit import Direct, entry
from eh_cvx.jit.instance import Arrays, Data, instance_arrays
from eh_cvx.jit.memory import empty, zeros
from eh_cvx.model.errors import InfeasibleError
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.model.law import law_of
from eh_cvx.model.links import Components
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.unmet import conflicting_rates, unreachable_rate
from eh_cvx.model.values import Floats, frozen
from eh_cvx.results.allocation import Allocation, compact_allocation, delivered_bits
from eh_cvx.results.score import Score, score
from eh_cvx.results.utility import order_of, out_of_reach, proportions, utility

PRICES = RATE + 1
"""`by_epoch` holds the rows of `flows`, and from here the three of `certify`."""

_LEAST_WEIGHT = 1e-20
"""Of the largest. A weight of zero has no logarithm."""

_ONLY_BITS = 1e18
"""A ρ of this many times the usual is the last that the search tries. It gives the most bits."""


class Whole(NamedTuple):
    """All that the compiled solver finds. `history` has no rows if it did not start."""

    weighted_bits: float
    energy_j: float
    violation: float
    bound: float
    rate_price: float
    counts_only_bits: bool  # whether ρ has left the weights behind, so that none has more bits
    user_bits: Floats
    by_epoch: Floats
    table: Floats
    owners: Owners
    history: Floats


def solve_whole(data: Data, max_iterations: int, is_fed: bool) -> Whole:
    """Problem (17) without C10, from the instance's arrays to the proof, in one compiled call.

    It starts only if the station `is_fed`, or plainly is.
    """
    return Whole._make(_solve_whole.call(data, max_iterations, is_fed))  # Numba's naming is slow


@Direct
@entry
def _solve_whole(data: Data, max_iterations: int, is_fed: bool) -> tuple[Any, ...]:
    work, x = load_workspace(data), Arrays(*data[1])
    history = empty((max_iterations, 3), np.float64)
    count = 0
    if is_fed or is_plainly_fed(work):
        count = optimise(work, history)
    by_epoch = zeros((PRICES + 3, len(x.block_of)), np.float64)
    user_bits = zeros(x.user_weights.shape, np.float64)
    table, owners = add_components(work, by_epoch)
    measure_components(work, x.gains, table, owners, by_epoch, user_bits)
    bits, energy_j, violation = measure_flows(work, x, by_epoch, user_bits)
    main = main_slot(work)
    rate_price = work.totals[main].rate_price
    bound = 0.0
    if count:
        bound = certify(work, main, rate_price * work.station.min_bits, by_epoch[PRICES:])
    only_bits = rate_price > _ONLY_BITS * usual_rate_price(work)
    arrays = user_bits, by_epoch, table, owners, history[:count]
    return Whole(bits, energy_j, violation, bound, rate_price, only_bits, *arrays)[:]


@Direct
@entry
def load(data: Data) -> Workspace:
    """The workspace of an instance."""
    return load_workspace(data)


@Direct
@entry
def _maximise_at(
    work: Workspace, rows: tuple[Any, ...], q: float, counts_u: bool, found: Floats
) -> tuple[float, float, float]:
    """Maximise in slot 0, fill `found` but for its prices, and return the rest of a `Response`."""
    members, min_bits, fair = rows[0], rows[1], Fairness(*rows[2:])
    prices, margins, slopes, bundle = found[0], found[1], found[2], found[3]
    groups, rates, heaviest, worth = work.groups[0], len(min_bits), 0.0, 0.0
    if counts_u and len(prices) > rates:
        worth = cheapest_bundle(fair, prices[rates:], bundle[rates:])
    for g in range(len(groups)):
        groups[g].weight = work.base_weights[g] if counts_u and len(prices) == rates else 0.0
        for n in range(len(prices)):
            groups[g].weight += prices[n] * members[n, g]
        heaviest = max(heaviest, groups[g].weight)
    for g in range(len(groups)):
        set_weight(groups, g, max(groups[g].weight, _LEAST_WEIGHT * heaviest))
    maximise(work, 0, q)
    counted = work.totals[0].weighted_bits if len(prices) == rates else 0.0
    for n in range(len(prices)):
        bits = 0.0
        for g in range(len(groups)):
            bits += members[n, g] * groups[g].bits
        margins[n] = bits / min_bits[n] - 1.0 if n < rates else bits
        slopes[n] = min_bits[n] * margins[n] if n < rates else bits
        counted += 0.0 if n < rates else prices[n] * bits
    for n in range(rates, len(prices)):
        bundle[n] *= counted
        slopes[n] -= bundle[n]
    return counted, work.totals[0].energy_j, worth * counted


@Direct
@entry
def _certify(work: Workspace, rate_value: float, prices: Floats) -> float:
    """`certify` for slot 0."""
    return certify(work, 0, rate_value, prices)


@Direct
@entry
def components_of(work: Workspace, flows: Floats) -> tuple[Any, ...]:
    """`add_components`, with the draws in `flows`."""
    return add_components(work, flows)


@Direct
@entry
def _measure(work: Workspace, data: Data, flows: Floats, user_bits: Floats) -> tuple[float, ...]:
    """`measure_flows`."""
    return measure_flows(work, Arrays(*data[1]), flows, user_bits)


class Proof(NamedTuple):
    """A bound on the objective, and the multipliers that give it."""

    bound: float
    multipliers: Multipliers
    traffic_prices: Floats
    fair_weights: Floats | None = None


class Response(NamedTuple):
    """A maximiser of the Lagrangian. Its arrays are by row of the `Oracle`."""

    prices: Floats  # those asked for, with the fair weights divided by U°
    margins: Floats  # bits / minimum − 1, or under fairness a user's bits
    slopes: Floats  # of the dual function: the bits above the minimum, or above the bundle
    bundle: Floats  # the cheapest bits that cost as much as the maximiser's
    weighted_bits: float  # under fairness, at the fair weights
    energy_j: float
    bundle_utility: float


class Measured(NamedTuple):
    """An allocation with its U, U_TP and worst violation."""

    allocation: Allocation
    user_bits: Floats
    weighted_bits: float
    energy_j: float
    violation: float


def as_allocation(instance: Instance, table: Floats, owners: Any, flows: Floats) -> Allocation:
    """The allocation of `add_components`."""
    links = Components(block_gains(instance), table, owners, law_of(instance))
    return compact_allocation(links, flows[:TRANSMIT].copy())


_INVOLVED = 1e-7
"""A minimum rate with less than this part of the multipliers has no part in a conflict."""

CLOSE = 1e-10
"""A gap and a violation within this need no second look."""


class Oracle:
    """One instance. Its rows, which each have a price, are the minimum rates and the fair weights.

    The rates are C10's in the users' order, and then C5. Under fairness each user in reach follows.

    Attributes
    ----------
    users : list
        Each minimum rate's user, or None for C5.
    min_bits : (rates,)
    members : (rows, groups)
        What a group's bits count for in a row: 0 or 1, or under weighted max-min 1 / `proportions`.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self.data = instance, instance_arrays(instance)
        self.work = work = load.call(self.data)
        owed, groups = np.flatnonzero(instance.user_min_bits), range(len(work.base_weights))
        self.users: list[int | None] = [*owed.tolist()]
        self.min_bits = instance.user_min_bits[owed]
        self.members = 1.0 * (work.group_of[owed, None] == groups)
        if instance.min_bits > 0:
            self.users.append(None)
            self.min_bits = np.append(self.min_bits, instance.min_bits)
            self.members = np.vstack((self.members, np.ones(len(groups))))
        self.rates, self.fair = len(self.users), Fairness(0.0, 0.0, np.zeros(0), 0.0)
        if instance.fairness:
            self.reached, whole = ~out_of_reach(instance), float(instance.user_weights.sum())
            shares = instance.user_weights / whole
            unreached = float(shares[~self.reached].sum())
            self.fair = Fairness(order_of(instance), whole, shares[self.reached], unreached)
            self._asked = proportions(instance)[self.reached]
            fair_rows = np.eye(len(groups))[self.reached] / self._asked[:, None]
            self.members = np.vstack((self.members, fair_rows))
        self._rows = self.members, self.min_bits, *self.fair

    def maximise(self, prices: Floats, q: float, counts_u: bool = True) -> Response:
        """Maximise in slot 0. Unless it `counts_u`, the prices alone are the weights."""
        found = np.zeros((4, len(prices)))
        found[0] = prices
        totals = _maximise_at.call(self.work, self._rows, float(q), counts_u, found)
        return Response(found[0], found[1], found[2], found[3], *totals)

    def first_prices(self, most_bits: Floats) -> Floats:
        """With fair weights that would be right if the users took turns at their `most_bits`."""
        order, most_bits = self.fair.order, np.maximum(most_bits, 1e-200)
        weights = self.fair.shares ** (1 / max(order, 1.0)) / most_bits ** min(order, 1.0)
        return np.append(np.zeros(self.rates), weights)

    def utility(self, bits: Floats) -> float:
        """The fair U of the bits in the rows of the users in reach."""
        user_bits = np.zeros(len(self.reached))
        user_bits[self.reached] = bits * self._asked
        return utility(self.instance, user_bits)

    @property
    def user_members(self) -> Floats:
        """`members` as (rows, users)."""
        return np.asarray(self.members[:, self.work.group_of])

    def prices_of(self, proof: Proof) -> Floats:
        """By row."""
        found, by_user = proof.multipliers, proof.multipliers.user_rate_prices
        prices = np.array([found.rate_price if k is None else by_user[k] for k in self.users])
        weights = proof.fair_weights
        return prices if weights is None else np.append(prices, weights[self.reached] * self._asked)

    def prove(self, prices: Floats, q: float, counts_u: bool = True) -> Proof:
        """The bound at these multipliers, with the best prices of energy for them."""
        prices, (epochs, _, users) = self.maximise(prices, q, counts_u).prices, self.instance.shape
        by_epoch, weights = np.zeros((3, epochs)), None
        bound = _certify.call(self.work, float(prices[: self.rates] @ self.min_bits), by_epoch)
        named = dict(zip(self.users, prices.tolist(), strict=False))
        user_prices = np.array([named.get(k, 0.0) for k in range(users)])
        battery_price, levels, traffic_prices = frozen(by_epoch)
        multipliers = Multipliers(q, battery_price, levels, named.get(None, 0.0), user_prices)
        if self.instance.fairness:
            weights = np.zeros(users)
            weights[self.reached] = prices[self.rates :] / self._asked
        return Proof(bound, multipliers, traffic_prices, weights)

    def require_min_rate(self, n: int, margins: Floats) -> None:
        """Raise InfeasibleError unless the maximiser made for minimum rate n alone meets it."""
        if margins[n] < -RATE_SLACK:
            most = (1 + margins[n]) * self.min_bits[n]
            raise unreachable_rate(self.instance, self.users[n], self.min_bits[n], most)

    def conflict(self, focus: Floats, fraction: float) -> InfeasibleError:
        """The error for rates of which only a fraction can be met. `focus` is their part in it."""
        pairs = zip(self.users, focus, strict=False)
        involved = [user for user, part in pairs if part > _INVOLVED]
        return conflicting_rates(self.instance, involved, fraction)

    def scored(self, measured: Measured, proof: Proof) -> tuple[Score, Proof]:
        """The score, with a tighter bound if that is what it lacks."""
        found = score(self.instance, measured.allocation, measured.user_bits, proof.bound)
        if found.objective == "efficiency" and found.gap > CLOSE and proof.multipliers.q > 0:
            proof = self._tighten(proof, found.value)
        return found._replace(bound=proof.bound), proof

    def _tighten(self, proof: Proof, efficiency: float) -> Proof:
        """A closer bound on the efficiency, where minimum rates force U_TP far above its least.

        The bound divides D(q) by that least value. Raising q and every ρ by the part δ lowers D by
        about δ·U, and once D is not positive the bound is q itself.
        """
        own, best = proof.multipliers, proof
        prices = self.prices_of(proof)
        nudge = max(efficiency / own.q - 1, 0.0) + 1e-14
        while (q := own.q * (1 + nudge)) < best.bound and nudge < 1:
            best = min(best, self.prove(prices * (1 + nudge), q), key=lambda found: found.bound)
            nudge *= 4
        return best

    def measure(self, allocation: Allocation) -> Measured:
        """An allocation's figures."""
        instance = self.instance
        bits = delivered_bits(instance, allocation)
        rate = bits.sum(axis=1) / (instance.durations_s * self.work.station.bits_per_nat)
        rows = *draws_of(allocation), allocation.awake
        flows, user_bits = np.array((*rows, allocation.transmit_power_w, rate)), bits.sum(axis=0)
        return self.measured(allocation, flows, user_bits)

    def measured(self, allocation: Allocation, flows: Floats, user_bits: Floats) -> Measured:
        """The same, from its rows of `flows` and its bits."""
        _, energy_j, violation = _measure.call(self.work, self.data, flows, user_bits)
        bits = utility(self.instance, user_bits)
        return Measured(allocation, frozen(user_bits), bits, energy_j, violation)
