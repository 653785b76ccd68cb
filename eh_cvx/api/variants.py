"""Solving and proving a user's variant of the problem."""

from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_cvx.check.candidate import checked
from eh_cvx.check.dual_function import DualFunction
from eh_cvx.check.verdict import Tolerance
from eh_cvx.conic.additions import Additions
from eh_cvx.conic.links import MAX_LINKS, ROWS_PER_CONE, cones_in, require_cones, undominated
from eh_cvx.conic.measuring import measure
from eh_cvx.conic.solver import ConicRun
from eh_cvx.conic.variant import VariantModel
from eh_cvx.energy.advice import require_energy_balance
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError
from eh_cvx.model.instance import Instance
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.results.added import NO_TANGENT, Tangent, quantities_of
from eh_cvx.results.allocation import Allocation
from eh_cvx.results.score import score_of
from eh_cvx.results.solution import Candidate, Solution, Timings

_WIDENINGS = 3
"""How many reduced models are tried before the full one."""

_TOO_LARGE = f"The full model is above the limit of {MAX_LINKS:,} cones: use fewer epochs."


def _needs_all(additions: Additions) -> bool:
    """Whether a reduced model is of no use."""
    return additions.uses(additions.symbols.share) or bool(additions.own_variables)


def _cones(additions: Additions, kept: NDArray[np.bool_]) -> int:
    """The size of a model. A variant that speaks of the powers has a term for every link."""
    terms = kept.size * additions.uses(additions.symbols.power_w)
    own = cones_in(expression for _, expression in additions.expressions)
    return int(np.count_nonzero(kept) + max(own, terms // ROWS_PER_CONE))


def require_room_for(additions: Additions) -> None:
    """Refuse a variant whose smallest model is too large."""
    x = additions.instance
    links = np.ones(x.shape, bool) if _needs_all(additions) else undominated(x)
    require_room(_cones(additions, links), additions.name)


def require_room(cones: int, name: str) -> None:
    """Refuse a variant's model of so many cones, if that is above the limit."""
    require_cones(cones, f"the variant {name}", "use fewer epochs, subcarriers or users")


class VariantRun:
    """Solves reduced models, each with the links that the last one's bound misses.

    The bound is always that of the full problem, so a reduced model stands only if it is exact.
    `instance` stands in for the variant's own, if it is given.
    """

    def __init__(
        self,
        additions: Additions,
        solver: str,
        tolerance: float,
        max_iterations: int,
        options: dict[str, Any],
        instance: Instance | None = None,
    ) -> None:
        # At a high SNR, the 1e-9 W that a solver leaves on a silenced link would carry real bits.
        self.additions, self.solver, self.audible = additions, solver, ~additions.silenced()
        instance = instance or additions.instance
        self.instance = instance.replace(cnr_per_w=instance.cnr_per_w * self.audible)
        self.measure, self.tolerance = partial(measure, additions), Tolerance.for_us(tolerance)
        self.settings = tolerance, max_iterations, options
        self.tangent: Tangent | None = None

    def solve(self, full: bool, one_shot: bool) -> Solution:
        """The variant's solution. `tangent` then holds the prices that prove it."""
        additions, instance, started = self.additions, self.instance, perf_counter()
        if one_shot and additions.curved and instance.objective == "efficiency":
            raise InputError(
                f"one_shot is exact only for an affine variant, and {additions.curved[0]!r} is "
                "not: leave out one_shot"
            )
        require_energy_balance(instance)
        everyone = np.ones(instance.shape, bool)
        if full := full or _needs_all(additions):
            require_room(_cones(additions, everyone), additions.name)
        self.too_large = _cones(additions, everyone) > MAX_LINKS
        kept, solution, spent = undominated(instance), None, np.zeros(3)
        for _ in range(0 if full else _WIDENINGS):
            if kept.all() or _cones(additions, kept) > MAX_LINKS:
                break
            try:
                solution = self._run(kept, one_shot, solution)
            except SolverError:
                break
            spent += solution.timings
            if solution.status == "optimal" or not (wanted := self._wanted(solution, kept)).any():
                break
            kept = kept | wanted
        if solution is None and self.too_large:
            raise SolverError(f"{self.solver} did not solve {additions.name}. {_TOO_LARGE}")
        if solution is None or (solution.status != "optimal" and not self.too_large):
            solution = self._run_in_full(one_shot, solution)
            spent += solution.timings
        solve_s = perf_counter() - started - spent[0] - spent[2]
        return replace(
            solution,
            instance=additions.instance,
            message=self._message(solution),
            timings=Timings(float(spent[0]), float(solve_s), float(spent[2])),
            variant=additions.name,
        )

    def _run(self, kept: NDArray[np.bool_], one_shot: bool, last: Solution | None) -> Solution:
        started, tangents = perf_counter(), list[tuple[Allocation, Tangent | None]]()
        judge = partial(checked, self.instance, self.solver, self.tolerance)

        def check(candidate: Candidate) -> Solution:
            quiet = replace(
                candidate.allocation, power_w=candidate.allocation.power_w * self.audible
            )
            found = judge(candidate._replace(allocation=quiet), self.measure)
            if found.status == "optimal":  # a loose bound can hide a gain from a small violation
                status, _ = self.tolerance.judge(
                    -self._overstep(found, candidate), found.worst_violation
                )
                if status == "violated":
                    message = "A constraint is passed by little, but the value gains by it."
                    found = replace(found, status=status, message=message)
            tangents.append((found.allocation, candidate.added))
            return found

        def is_final(found: Solution, said: str) -> bool:
            """Whether other settings are no use, as links are missing or there is no proof."""
            if found.status == "violated":
                return False
            unprovable = bool(self.additions.own_variables) and said == "optimal"
            return unprovable or not kept.all()

        run = ConicRun(
            VariantModel(self.instance, self.additions, kept, one_shot),
            self.solver,
            check,
            *self.settings,
        )
        if last and last.status != "violated" and self.instance.objective == "efficiency":
            run.first_q = last.value
        solution = run.solve(started, is_final)
        self.tangent = next(added for of, added in tangents if of is solution.allocation)
        return solution

    def _overstep(self, found: Solution, candidate: Candidate) -> float:
        """The part of the value that comes from passing the constraints, by their multipliers."""
        values = quantities_of(self.instance, found.allocation, found.user_bits)
        tangent, cost_j = candidate.added or NO_TANGENT, self.measure(values).cost_j
        gained = tangent.at(values) - found.multipliers.q * cost_j
        if self.instance.objective == "energy":
            return gained / max(abs(found.value), score_of(found).least_scale, 1e-200)
        return gained / max(float(found.user_bits @ self.instance.user_weights), 1e-200)

    def _run_in_full(self, one_shot: bool, last: Solution | None) -> Solution:
        everyone = np.ones(self.instance.shape, bool)
        try:
            solution = self._run(everyone, one_shot, last)
        except SolverError:
            self._require_no_conflict(everyone)
            raise
        if solution.status == "violated":
            self._require_no_conflict(everyone)
        return solution

    def _wanted(self, solution: Solution, kept: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The dropped links that would outbid those kept."""
        if self.tangent is None:
            return ~kept
        prices = solution.multipliers, solution.traffic_prices, self.tangent
        reduced = self.instance.replace(cnr_per_w=self.instance.cnr_per_w * kept)
        levels = DualFunction(reduced, *prices).best_levels()
        bids, _ = DualFunction(self.instance, *prices).bids(levels)
        return np.asarray(bids > np.where(kept, bids, 0.0).max(axis=2, keepdims=True))

    def _require_no_conflict(self, everyone: NDArray[np.bool_]) -> None:
        try:
            found = VariantModel(self.instance, self.additions, everyone, False).conflict(
                self.solver
            )
        except SolverError:
            return
        if found is None:
            return
        names, (_, multipliers, traffic, tangent) = found

        def proves(prices: Multipliers) -> bool:
            if tangent is None:
                return False
            function = DualFunction(self.instance, prices, traffic, tangent, floors_only=True)
            return function(function.best_levels()) < 0

        # A battery that cannot but be empty has a multiplier, though it may play no part.
        unlimited = multipliers._replace(battery_price=0 * multipliers.battery_price)
        proved = proves(unlimited)
        if proved and not self.additions.uses(self.additions.symbols.battery_level_j):
            names = [name for name in names if name not in ("C1", "C2", "C12")]
        message = f"variant {self.additions.name} cannot hold: {_conflict(names)}"
        if not (proved or proves(multipliers)):
            message += f" That is {self.solver}'s word, and not proved."
        raise InfeasibleError(message, names[0])

    def _message(self, solution: Solution) -> str:
        additions = self.additions
        parts = [f"With the variant {additions.name}: {', '.join(additions.names) or 'nothing'}."]
        if additions.own_variables:
            parts.append("It cannot be proved, since it has variables of its own.")
        elif self.tangent is None:
            parts.append("It cannot be proved, since CVXPY gives it no tangent here.")
        elif solution.status == "suboptimal" and additions.curved:
            parts.append(f"A kink in {', '.join(additions.curved)} would loosen the bound.")
        if solution.status != "optimal" and self.too_large:
            parts.append(_TOO_LARGE)
        slack = additions.symbols.user_bits, additions.symbols.battery_level_j
        if solution.status == "violated" and any(map(additions.uses, slack)):
            parts.append("A limit on user_bits or battery_level_j is convex only from below.")
        unproved = self.tangent is None and solution.status != "violated"
        return " ".join(parts if unproved else [*parts, solution.message]).strip()


def _conflict(names: list[str]) -> str:
    if len(names) == 1:
        return f"no allocation meets {names[0]}. Loosen it."
    return f"no allocation meets {', '.join(names[:-1])} and {names[-1]} together. Loosen one."
