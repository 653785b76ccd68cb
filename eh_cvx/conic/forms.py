"""The ways to an objective's optimum. Each gives the model its `one` and its problem."""

from typing import Any, NamedTuple

import cvxpy as cp

from eh_cvx import formulation
from eh_cvx.conic.backends import InterruptibleProblem
from eh_cvx.formulation import Data, Variables


class Terms(NamedTuple):
    """What a user adds to U and to U_TP."""

    utility: Any
    cost: Any


class Dinkelbach:
    """(17) as printed, solved again for each q of Table I."""

    solves = None
    """How many solves reach the optimum, if that is known."""

    def __init__(self) -> None:
        self.one: Any = cp.Constant(1.0)
        self.q = cp.Parameter(name="q", nonneg=True)

    def problem(
        self, v: Variables, d: Data, constraints: list[Any], added: Terms
    ) -> InterruptibleProblem:
        """The problem at the parameter `q`."""
        more = cp.Maximize(added.utility - self.q * added.cost)
        return InterruptibleProblem(formulation.objective(v, d, self.q) + more, constraints)

    def price(self) -> float:
        """The q of the last solve."""
        return float(self.q.value)


class SingleSolve(Dinkelbach):
    """The other objectives, which are (17) at one q and need no loop."""

    solves = 1  # type: ignore[assignment]


class OneShot(Dinkelbach):
    """Charnes–Cooper: variables and limits are multiplied by a variable, and U_TP is fixed."""

    solves = 1  # type: ignore[assignment]

    def __init__(self, energy: float) -> None:
        super().__init__()
        self.one = cp.Variable(name="one", nonneg=True)
        self._energy, self._fixed = energy, None

    def problem(
        self, v: Variables, d: Data, constraints: list[Any], added: Terms
    ) -> InterruptibleProblem:
        """The problem whose optimum is the ratio's."""
        if self._fixed is None:
            self._fixed = formulation.weighted_energy(v, d) + added.cost == self._energy
        utility = formulation.weighted_bits(v, d) + added.utility
        return InterruptibleProblem(cp.Maximize(utility), [*constraints, self._fixed])

    def price(self) -> float:
        """The multiplier of the fixed energy, which is q*."""
        return float(self._fixed.dual_value)  # type: ignore[attr-defined]
