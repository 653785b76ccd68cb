"""The compiled plans, for the searches that run in Python."""

import numpy as np

from eh_cvx.dual import entries
from eh_cvx.dual.answer import Measured, Proof
from eh_cvx.dual.optimum import FLOOR_SLACK
from eh_cvx.energy.draws import draws_of
from eh_cvx.jit.instance import instance_arrays
from eh_cvx.model.errors import InfeasibleError, conflicting_floors, unreachable_floor
from eh_cvx.model.instance import Instance
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.values import Floats, frozen
from eh_cvx.results.allocation import Allocation, delivered_bits
from eh_cvx.results.score import Score, score

_INVOLVED = 1e-7
"""A floor with less than this part of the multipliers has no part in a conflict."""

CLOSE = 1e-10
"""A gap and a violation within this need no second look."""


class Planner:
    """One instance. Prices are by floor: those of C10 in the users' order, and then that of C5.

    Attributes
    ----------
    users : list
        Each floor's user, or None for C5.
    floors : (floors,)
    members : (floors, groups)
        1 where a group's bits count towards a floor.
    """

    def __init__(self, instance: Instance) -> None:
        self.instance, self.data = instance, instance_arrays(instance)
        self.problem = problem = entries.load.call(self.data)
        floored = np.flatnonzero(instance.user_min_bits)
        self.users: list[int | None] = [*floored.tolist()]
        self.floors = instance.user_min_bits[floored]
        self.members = 1.0 * (problem.group_of[floored, None] == range(len(problem.base_weights)))
        if instance.min_bits > 0:
            self.users.append(None)
            self.floors = np.append(self.floors, instance.min_bits)
            self.members = np.vstack((self.members, np.ones(len(problem.base_weights))))

    def plan(self, prices: Floats, q: float, objective: float = 1.0) -> tuple[Floats, float, float]:
        """Plan in slot 0. Returns bits / floor − 1 for each floor, U and U_TP.

        `objective` scales the users' own weights.
        """
        margins, terms = np.empty(len(prices)), (prices.copy(), float(q), float(objective))
        totals = entries.plan_for_prices.call(
            self.problem, self.members, self.floors, *terms, margins
        )
        return margins, totals[0], totals[1]

    def prices_of(self, multipliers: Multipliers) -> Floats:
        """By floor."""
        by_user = multipliers.user_rate_prices
        return np.array([multipliers.rate_price if k is None else by_user[k] for k in self.users])

    def prove(self, prices: Floats, q: float, objective: float = 1.0) -> Proof:
        """The bound at these multipliers, with the best prices of energy for them."""
        self.plan(prices, q, objective)
        by_epoch = np.zeros((3, self.instance.shape[0]))
        bound = entries.certify_first_plan.call(self.problem, float(prices @ self.floors), by_epoch)
        named = dict(zip(self.users, prices.tolist(), strict=True))
        user_prices = np.array([named.get(k, 0.0) for k in range(self.instance.shape[2])])
        battery_price, levels, boosts = frozen(by_epoch)
        multipliers = Multipliers(q, battery_price, levels, named.get(None, 0.0), user_prices)
        return Proof(bound, multipliers, boosts)

    def require_floor(self, n: int, margins: Floats) -> None:
        """Raise InfeasibleError unless the plan made for floor n alone meets it."""
        if margins[n] < -FLOOR_SLACK:
            raise unreachable_floor(
                self.users[n], self.floors[n], (1 + margins[n]) * self.floors[n]
            )

    def conflict(self, focus: Floats, fraction: float) -> InfeasibleError:
        """The error for floors of which only a fraction can be met. `focus` is their part in it."""
        pairs = zip(self.users, focus, strict=True)
        return conflicting_floors([user for user, part in pairs if part > _INVOLVED], fraction)

    def scored(self, measured: Measured, proof: Proof) -> tuple[Score, Proof]:
        """The score, with a tighter bound if that is what it lacks."""
        found = score(self.instance, measured.allocation, measured.user_bits, proof.bound)
        if found.objective == "efficiency" and found.gap > CLOSE and proof.multipliers.q > 0:
            proof = self._tighten(proof, found.value)
        return found._replace(bound=proof.bound), proof

    def _tighten(self, proof: Proof, efficiency: float) -> Proof:
        """A closer bound on the efficiency, where floors force U_TP far above its least value.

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
        rate = bits.sum(axis=1) / (instance.durations_s * self.problem.station.bits_per_nat)
        rows = *draws_of(allocation), allocation.awake
        flows, user_bits = np.array((*rows, allocation.transmit_power_w, rate)), bits.sum(axis=0)
        figures = entries.measure.call(self.problem, self.data, flows, user_bits)
        return Measured(allocation, frozen(user_bits), *figures)
