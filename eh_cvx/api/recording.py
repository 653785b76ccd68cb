"""Calling a variant's function, and recording what it adds."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from eh_cvx.api.conic_model import ConicModel
from eh_cvx.api.user_code import failure, name_of, resolve
from eh_cvx.api.variants import require_room, require_room_for
from eh_cvx.conic.additions import Additions
from eh_cvx.conic.convexity import in_joules, require_constraint, require_cost, require_utility
from eh_cvx.conic.links import undominated
from eh_cvx.model.errors import InputError
from eh_cvx.model.gains import require_dense
from eh_cvx.model.instance import Instance, private_copy, refuse_negative_prices
from eh_cvx.model.values import Floats
from eh_cvx.results.solution import Solution


def additions_of(instance: Instance, variant: Callable[[Any], object] | str) -> Additions:
    """What a variant's function adds to an instance."""
    function = resolve("variant", variant)
    refuse_negative_prices(instance, "a variant could then gain by dumping energy")
    require_dense(instance.shape, "a variant", "use fewer epochs")
    require_room(int(undominated(instance).sum()), name_of(function))
    additions = Additions(instance, name_of(function))
    try:
        returned = function(VariantRecorder(additions))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"variant {additions.name} failed on {instance} with {failure(error)}. It gets a "
            "ConicModel: take the sizes from model.instance"
        ) from error
    if returned is not None and not additions.names:
        raise InputError(
            f"variant {additions.name} returned something and added nothing: call "
            "model.add_constraint(name, ...), model.add_cost(name, ...) or model.set_utility(...)"
        )
    require_room_for(additions)
    return additions


class VariantRecorder(ConicModel):
    """The ConicModel that a variant gets. It records what is added, and builds nothing."""

    def __init__(self, additions: Additions) -> None:
        self.instance, self._additions = private_copy(additions.instance), additions
        self._expose(additions.symbols)

    @property
    def constraints(self) -> dict[str, Any]:
        """Not within a variant."""
        raise _within_a_variant("constraints")

    def add_constraint(self, name: str, constraint: Any) -> None:
        """Add a convex constraint, in any units."""
        require_constraint(name, constraint)
        self._additions.add_constraint(name, constraint)

    def add_cost(self, name: str, cost: Any, *, unit: str | None = None) -> None:
        """Add a convex scalar to U_TP: in weighted "joules", or in "money" of the currency."""
        require_cost(name, cost, self.instance)
        cost = in_joules(name, cost, unit, self.instance)
        self._additions.add_cost(name, cost)

    def set_utility(self, utility: Any) -> None:
        """Replace U by a concave scalar, in any units."""
        require_utility(utility, self.instance, self._additions.utility)
        self._additions.set_utility(cp.sum(utility))

    def solve(self, solver: str = "clarabel", **solver_options: Any) -> Solution:
        """Not within a variant."""
        raise _within_a_variant("solve")

    def dual(self, name: str) -> Floats:
        """Not within a variant."""
        raise _within_a_variant("dual")


def _within_a_variant(name: str) -> InputError:
    return InputError(f"a variant only adds to the model: for {name}, make a ConicModel yourself")
