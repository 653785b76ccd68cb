"""The CVXPY model of (17), open to constraints of your own. A variant is a function of one."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp

from eh_cvx.api.solvers import require_conic, solver_named, usual_request
from eh_cvx.api.user_code import failure, name_of, resolve
from eh_cvx.api.variants import require_room, require_room_for
from eh_cvx.conic.additions import Additions
from eh_cvx.conic.convexity import (
    as_bits,
    as_load,
    in_joules,
    require_constraint,
    require_cost,
    require_known_rates,
    require_utility,
)
from eh_cvx.conic.links import undominated
from eh_cvx.conic.measuring import measure
from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.gains import require_dense
from eh_cvx.model.instance import Instance, private_copy, refuse_negative_prices
from eh_cvx.model.queues import has_queues, no_queues
from eh_cvx.model.values import Floats, require_type
from eh_cvx.results.added import quantities_of
from eh_cvx.results.allocation import delivered_bits
from eh_cvx.results.solution import Solution


class ConicModel:
    """Problem (17) with every user on every subcarrier, as CVXPY expressions in SI units.

    Make one to try things out, or take the one that a variant is given.

    Attributes
    ----------
    instance : Instance
        Take sizes and data from it.
    share, power_w : (epochs, subcarriers, users)
        The time share s, and the mean power P-tilde = s·P.
    transmit_power_w, battery_draw_w, grid_draw_w, generator_draw_w : (epochs,)
        All that is radiated, and what each source gives.
    awake : (epochs,)
        τ. It is 1 if the instance has no `sleep_power_w`.
    battery_level_j : (epochs,)
        At the end of each epoch.
    epoch_user_bits : (epochs, users)
        Unweighted bits. With queues, those that are sent.
    user_bits, epoch_bits : (users,) and (epochs,)
        Their sums.
    """

    def __init__(self, instance: Instance) -> None:
        require_type("instance", instance, Instance, "from load_instance or Scenario.draw")
        refuse_negative_prices(instance, "a variant could then gain by dumping energy")
        require_dense(instance.shape, "a ConicModel or a variant", "use fewer epochs")
        self.instance, self._additions = private_copy(instance), Additions(instance, "ConicModel")
        self._solution: Solution | None = None
        symbols = self._additions.symbols
        self.share, self.power_w, self.transmit_power_w, self.awake = symbols[:4]
        self.battery_draw_w, self.grid_draw_w, self.generator_draw_w = symbols[4:7]
        self.battery_level_j, self.user_bits, self.epoch_bits, self.epoch_user_bits = symbols[7:]

    @property
    def queue_bits(self) -> Any:
        """What is still queued as each epoch ends, (epochs, users)."""
        return self._arrived("queue_bits") - cp.cumsum(self.epoch_user_bits, axis=0)

    @property
    def mean_delay_s(self) -> Any:
        """A scalar, as in `Solution.mean_delay_s`."""
        arrived, length_s = self._arrived("mean_delay_s").sum(axis=1), self.instance.durations_s
        saved_s = length_s[::-1].cumsum()[::-1] - length_s / 2  # by a bit that is sent in an epoch
        return (length_s @ arrived - saved_s @ self.epoch_bits) / (arrived[-1] or 1.0)

    def _arrived(self, name: str) -> Floats:
        if not has_queues(x := self.instance):
            raise InputError(f"model.{name} needs queues: give the instance data_arrivals_bits")
        arrived: Floats = x.data_arrivals_bits.cumsum(axis=0)
        if (arrived[-1] > x.buffer_bits).any():
            raise InputError(
                f"model.{name} is not convex where a buffer can overflow, since dropping data "
                "shortens the queue: set buffer_bits = None, and limit model.queue_bits instead"
            )
        return arrived

    def add_constraint(self, name: str, constraint: Any) -> None:
        """Add a convex constraint, in any units."""
        require_constraint(name, constraint)
        self._additions.add_constraint(name, constraint)
        self._solution = None

    def add_cost(self, name: str, cost: Any, *, unit: str | None = None) -> None:
        """Add a convex scalar to U_TP: in weighted "joules", or in "money" of the currency."""
        require_cost(name, cost, self.instance)
        self._additions.add_cost(name, in_joules(name, cost, unit, self.instance))
        self._solution = None

    def set_utility(self, utility: Any) -> None:
        """Replace U, the weighted bits, by a concave scalar in any units."""
        require_utility(utility, self.instance, self._additions.utility)
        self._additions.set_utility(cp.sum(utility))
        self._solution = None

    def set_bits(self, bits: Any) -> None:
        """Replace the rates of (15) by concave bits of your own, (epochs, users).

        U, fairness, the minimum rates and every figure then count those. So do the model's three
        quantities of bits, except within `bits` itself, where they are still Shannon's.
        """
        if has_queues(self.instance):
            fix = "state the queues in the variant, and leave those keys out"
            raise no_queues("set_bits", fix)
        self._additions.set_bits(as_bits(bits, self.instance, self._additions.bits))
        self._solution = None

    def add_load(self, name: str, watts: Any) -> None:
        """Add a convex load to C4, in watts by epoch. A negative one is a supply."""
        self._additions.add_load(name, as_load(name, watts, self.instance))
        self._solution = None

    def solve(self, solver: str = "clarabel", **solver_options: Any) -> Solution:
        """As `eh_cvx.solve`, with what was added as the variant.

        The model's expressions, and your variables, then have their `value`.
        """
        additions, built_in, self._solution = self._additions, solver_named(solver), None
        require_conic(built_in.name)
        additions.read_parameters()
        _require_solvable(additions)
        request = usual_request(built_in.name)._replace(
            solver_options=solver_options, additions=additions if additions.names else None
        )
        solution = self._solution = built_in.run(x := additions.instance, request)
        bits = delivered_bits(x, solution.allocation)
        measure(additions, quantities_of(x, solution.allocation, bits))
        return solution

    def dual(self, name: str) -> Floats:
        """A constraint's multiplier at the last solve, as in `Solution.duals`."""
        if self._solution is None:
            raise InputError(f"dual {name!r} has no value yet: call solve() first")
        if name not in (duals := self._solution.duals):
            raise unknown_name("constraint", name, duals)
        return duals[name]


class _LentModel(ConicModel):
    """The model that a variant gets."""

    def __init__(self, instance: Instance, name: str) -> None:
        super().__init__(instance)
        self.additions, self._additions.name = self._additions, name

    def solve(self, solver: str = "clarabel", **solver_options: Any) -> Solution:
        """Not within a variant."""
        raise InputError("a variant only adds to the model: for solve, make a ConicModel yourself")


def additions_of(instance: Instance, variant: Callable[[Any], object] | str) -> Additions:
    """What a variant's function adds to an instance."""
    function = resolve("variant", variant)
    additions = (model := _LentModel(instance, name_of(function))).additions
    require_room(int(undominated(instance).sum()), additions.name)
    try:
        returned = function(model)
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
            "model.add_constraint(name, ...), or add_cost, add_load, set_utility or set_bits"
        )
    _require_solvable(additions)
    return additions


def _require_solvable(additions: Additions) -> None:
    if additions.hides_rates:
        require_known_rates(additions.instance, additions.name)
    require_room_for(additions)
