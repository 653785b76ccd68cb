"""The compiled solver as Python calls it: whole, or as the oracle of a search on C10's prices."""

from typing import Any, NamedTuple

import numpy as np

from eh_cvx.dual.battery import is_plainly_fed
from eh_cvx.dual.bound import certify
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
from eh_cvx.model.errors import InfeasibleError, conflicting_rates, unreachable_rate
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.model.links import Components
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.values import Floats, frozen
from eh_cvx.results.allocation import Allocation, compact_allocation, delivered_bits
from eh_cvx.results.score import Score, score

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
    work: Workspace,
    members: Floats,
    min_rates: Floats,
    prices: Floats,
    q: float,
    objective: float,
    margins: Floats,
) -> tuple[float, float]:
    """Maximise in slot 0 at the weights `objective`·α + ρ + ρ_k, and return U and U_TP.

    `members` and `min_rates` are those of the `Oracle`, and `margins` receives bits / minimum − 1.
    """
    groups, heaviest = work.groups[0], 0.0
    for g in range(len(groups)):
        groups[g].weight = objective * work.base_weights[g]
        for n in range(len(prices)):
            groups[g].weight += prices[n] * members[n, g]
        heaviest = max(heaviest, groups[g].weight)
    for g in range(len(groups)):
        set_weight(groups, g, max(groups[g].weight, _LEAST_WEIGHT * heaviest))
    maximise(work, 0, q)
    for n in range(len(prices)):
        bits = 0.0
        for g in range(len(groups)):
            bits += members[n, g] * groups[g].bits
        margins[n] = bits / min_rates[n] - 1.0
    return work.totals[0].weighted_bits, work.totals[0].energy_j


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
def measure(work: Workspace, data: Data, flows: Floats, user_bits: Floats) -> tuple[float, ...]:
    """`measure_flows`."""
    return measure_flows(work, Arrays(*data[1]), flows, user_bits)


class Proof(NamedTuple):
    """A bound on the objective, and the multipliers that give it."""

    bound: float
    multipliers: Multipliers
    traffic_prices: Floats


class Measured(NamedTuple):
    """An allocation with its U, U_TP and worst violation."""

    allocation: Allocation
    user_bits: Floats
    weighted_bits: float
    energy_j: float
    violation: float


def as_allocation(instance: Instance, table: Floats, owners: Any, flows: Floats) -> Allocation:
    """The allocation of `add_components`."""
    return compact_allocation(
        Components(block_gains(instance), table, owners), flows[:TRANSMIT].copy()
    )


_INVOLVED = 1e-7
"""A minimum rate with less than this part of the multipliers has no part in a conflict."""

CLOSE = 1e-10
"""A gap and a violation within this need no second look."""


class Oracle:
    """One instance. Prices are by minimum rate: C10's in the users' order, and then C5's.

    Attributes
    ----------
    users : list
        Each minimum rate's user, or None for C5.
    min_bits : (rates,)
    members : (rates, groups)
        1 where a group's bits count towards a minimum rate.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self.data = instance, instance_arrays(instance)
        self.work = work = load.call(self.data)
        owed = np.flatnonzero(instance.user_min_bits)
        self.users: list[int | None] = [*owed.tolist()]
        self.min_bits = instance.user_min_bits[owed]
        self.members = 1.0 * (work.group_of[owed, None] == range(len(work.base_weights)))
        if instance.min_bits > 0:
            self.users.append(None)
            self.min_bits = np.append(self.min_bits, instance.min_bits)
            self.members = np.vstack((self.members, np.ones(len(work.base_weights))))

    def maximise(
        self, prices: Floats, q: float, objective: float = 1.0
    ) -> tuple[Floats, float, float]:
        """Maximise in slot 0. Returns bits / minimum − 1 for each minimum rate, U and U_TP.

        `objective` scales the users' own weights.
        """
        margins, terms = np.empty(len(prices)), (prices.copy(), float(q), float(objective))
        totals = _maximise_at.call(self.work, self.members, self.min_bits, *terms, margins)
        return margins, totals[0], totals[1]

    def prices_of(self, multipliers: Multipliers) -> Floats:
        """By minimum rate."""
        by_user = multipliers.user_rate_prices
        return np.array([multipliers.rate_price if k is None else by_user[k] for k in self.users])

    def prove(self, prices: Floats, q: float, objective: float = 1.0) -> Proof:
        """The bound at these multipliers, with the best prices of energy for them."""
        self.maximise(prices, q, objective)
        by_epoch = np.zeros((3, self.instance.shape[0]))
        bound = _certify.call(self.work, float(prices @ self.min_bits), by_epoch)
        named = dict(zip(self.users, prices.tolist(), strict=True))
        user_prices = np.array([named.get(k, 0.0) for k in range(self.instance.shape[2])])
        battery_price, levels, traffic_prices = frozen(by_epoch)
        multipliers = Multipliers(q, battery_price, levels, named.get(None, 0.0), user_prices)
        return Proof(bound, multipliers, traffic_prices)

    def require_min_rate(self, n: int, margins: Floats) -> None:
        """Raise InfeasibleError unless the maximiser made for minimum rate n alone meets it."""
        if margins[n] < -RATE_SLACK:
            raise unreachable_rate(
                self.users[n], self.min_bits[n], (1 + margins[n]) * self.min_bits[n]
            )

    def conflict(self, focus: Floats, fraction: float) -> InfeasibleError:
        """The error for rates of which only a fraction can be met. `focus` is their part in it."""
        pairs = zip(self.users, focus, strict=True)
        return conflicting_rates([user for user, part in pairs if part > _INVOLVED], fraction)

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
        prices = self.prices_of(own)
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
        figures = measure.call(self.work, self.data, flows, user_bits)
        return Measured(allocation, frozen(user_bits), *figures)
