"""Solving and proving a user's variant of the problem."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_cvx.check.candidate import USUAL_ADVICE, checked
from eh_cvx.check.dual_function import DualFunction
from eh_cvx.check.verdict import Tolerance
from eh_cvx.conic import backends
from eh_cvx.conic.additions import Additions, typical_energy_j, typical_sizes
from eh_cvx.conic.backends import BRIEF, FOR_VARIANTS
from eh_cvx.conic.balancing import REFINEMENTS, Near, balanced, is_finer
from eh_cvx.conic.conic_form import ConicForm
from eh_cvx.conic.links import MAX_LINKS, ROWS_PER_CONE, cones_in, require_cones, undominated
from eh_cvx.conic.measuring import LOST_DIGITS, fine_form, measure, sizes_at, trimmed
from eh_cvx.conic.posing import OWN_BITS, SUPPLY, without_rates
from eh_cvx.conic.solver import LEAST_TERMS, ConicRun, NoUtilityError, coarsened, merit
from eh_cvx.conic.stand_ins import solve_in_stages
from eh_cvx.conic.variant import HEADROOM, SMALL_LIMIT, VariantModel
from eh_cvx.energy.advice import require_energy_balance
from eh_cvx.energy.draws import full_load_w, outside_cap_w, table
from eh_cvx.energy.prices import constraint_prices
from eh_cvx.model.errors import InfeasibleError, InputError, SeemsInfeasibleError, SolverError
from eh_cvx.model.instance import Instance, gains_at, only_links
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.station import fixed_q
from eh_cvx.model.values import Floats
from eh_cvx.results.added import BITS, NO_VARIANT, Minorant, Quantities, quantities_of
from eh_cvx.results.allocation import Allocation, delivered_bits, weighted_energy_j
from eh_cvx.results.score import score_of
from eh_cvx.results.solution import Candidate, Solution, Timings, priced_of, tangent_of
from eh_cvx.results.utility import tangent, utility

_WIDENINGS = 3
"""How many reduced models are tried before the full one."""

_MARGIN = 1e-2
"""A link is suggested if its marginal benefit is within this part of the winner's."""

_BY_USER = "user_bits", "epoch_user_bits"

_HELD = 1e-2
"""Of the largest share on a subcarrier. A link with less is taken to have lost it."""

_NO_WORTH = 1e-6
"""Of the value. A multiplier that is worth less is the solver's tolerance."""

_TOO_LARGE = f"The full model is above the limit of {MAX_LINKS:,} cones: use fewer epochs."


def _needs_all(additions: Additions) -> bool:
    """Whether a reduced model is of no use."""
    return additions.uses("share")


def _is_large(kept: NDArray[np.bool_]) -> bool:
    """Whether a solve takes so long that it pays to think first."""
    return kept[..., 0].size >= LEAST_TERMS


def _cones(additions: Additions, kept: NDArray[np.bool_]) -> int:
    """The size of a model. A variant that speaks of the powers has a term for every link."""
    terms = kept.size * additions.uses("power_w")
    own = cones_in(additions.posed.parts)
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
    A large variant on the users' bits starts from the links that nearly win in a coarse solve.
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
        self.instance = only_links(instance, self.audible)
        self.measure, self.tolerance = partial(measure, additions), Tolerance.for_us(tolerance)
        self.max_iterations, self.options = max_iterations, options
        self.added = NO_VARIANT

    def solve(self, full: bool, one_shot: bool) -> Solution:
        """The variant's solution. `added` then holds the prices that prove it."""
        plain = without_rates(self.instance) if self.additions.states_rates else self.instance
        if not self.additions.loads:
            require_energy_balance(plain)
        proofs = list[tuple[Allocation, Minorant]]()

        def stage(modelled: Instance) -> Solution:
            found = self._solve(modelled, full, one_shot)
            proofs.append((found.allocation, self.added))
            return found

        solution = solve_in_stages(plain, stage)
        self.added = next(added for of, added in proofs if of is solution.allocation)
        return solution

    def binding(self, solution: Solution) -> dict[str, bool]:
        """By constraint of the variant: whether the optimum would gain if it were loosened."""
        least = _NO_WORTH * self._size(solution, 0.0)
        return {name: self.added.worth[name] > least for name in self.additions.rules}

    def _solve(self, modelled: Instance, full: bool, one_shot: bool) -> Solution:
        additions, instance, started = self.additions, self.instance, perf_counter()
        self.modelled = modelled
        self.sizes = self._small_or_usual(additions.limits.most)
        everyone = np.ones(instance.shape, bool)
        if full := full or _needs_all(additions):
            require_room(_cones(additions, everyone), additions.name)
        self.too_large = _cones(additions, everyone) > MAX_LINKS
        suggested = None if full else self._suggested()
        kept = undominated(instance) if suggested is None else suggested
        solution, spent = None, np.zeros(3)
        # From far off, prices on the users' bits swing from one reduced model to the next.
        swings = additions.uses(*_BY_USER) and not self.too_large and suggested is None
        for _ in range(0 if full else 1 if swings else _WIDENINGS):
            if kept.all() or _cones(additions, kept) > MAX_LINKS:
                break
            try:
                solution = self._run(kept, one_shot, solution)
            except (SolverError, NoUtilityError):
                break
            spent += solution.timings
            if solution.status == "optimal":
                break
            if not (wanted := self._wanted(solution, self.added, kept)).any():
                break
            kept = kept | wanted
        if solution is None and self.too_large:
            raise SolverError(f"{self.solver} did not solve {additions.name}. {_TOO_LARGE}")
        if solution is None or (solution.status != "optimal" and not self.too_large):
            solution = self._run_in_full(one_shot, solution)
            spent += solution.timings
        solve_s = perf_counter() - started - spent[0] - spent[2]
        duals = self._duals(solution)
        if additions.states_rates:  # the proof has these among the variant's prices
            rates: Any = {"rate_price": float(duals["C5"]), "user_rate_prices": duals["C10"]}
            solution = replace(
                solution,
                multipliers=solution.multipliers._replace(**rates),
                traffic_prices=duals.get("C11"),
                fair_weights=None,
            )
        return replace(
            solution,
            instance=additions.instance,
            message=self._message(solution),
            timings=Timings(float(spent[0]), float(solve_s), float(spent[2])),
            variant=additions.name,
            _variant_digest=additions.digest,
            _duals=duals,
        )

    def _small_or_usual(self, limits: Quantities) -> Quantities:
        pairs = zip(limits, map(np.max, typical_sizes(self.modelled)), strict=True)
        return Quantities._make(np.where(a < SMALL_LIMIT * usual, a, usual) for a, usual in pairs)

    def _resized(self, values: Quantities) -> bool:
        """Take the sizes of what seems limited from an answer. Says whether they are new."""
        likely = map(np.maximum, map(np.abs, values), self.additions.limits.likely)
        sizes = self._small_or_usual(Quantities._make(likely))
        is_new = any(np.any(a < SMALL_LIMIT * b) for a, b in zip(sizes, self.sizes, strict=True))
        self.sizes = sizes if is_new else self.sizes
        return is_new

    def _run(self, kept: NDArray[np.bool_], one_shot: bool, last: Solution | None) -> Solution:
        """If that proves nothing, again in the fine form, for as long as that helps."""
        form = balanced(self.additions.form, self.sizes)
        try:
            best = self._run_once(kept, one_shot, last, form)
        except SolverError:  # a penalty may dwarf all else, so take it to be unused
            unused = Near(0 * form.units, typical_energy_j(self.modelled), 0.0)
            used, form = form, balanced(self.additions.form, self.sizes, unused)
            if not is_finer(form, used):
                raise
            best = self._run_once(kept, one_shot, last, form)
        latest = best
        added, spent = self.added, np.array(best.timings)
        for _ in range(REFINEMENTS):
            if latest.status == "optimal" or self._stopped_early(latest):
                break
            if _is_large(kept) and self._wanted(latest, self.added, kept).any():
                break
            used, values = form, self._values(latest)
            if self._resized(values):
                form = balanced(self.additions.form, self.sizes)
            elif not is_finer(form := fine_form(self.additions, values, self.sizes, self._y), used):
                break
            try:
                latest = self._run_once(kept, one_shot, best, form)
            except (SolverError, NoUtilityError):
                break
            spent += latest.timings
            if merit(latest) < merit(best):
                best, added = latest, self.added
            elif best.status != "violated":
                break
        self.added = added
        return replace(best, timings=Timings._make(spent.tolist()))

    def _run_once(
        self, kept: NDArray[np.bool_], one_shot: bool, last: Solution | None, form: ConicForm
    ) -> Solution:
        """`added` and `_y` then belong to the answer."""
        started, proofs = perf_counter(), list[tuple[Allocation, Minorant, Floats]]()
        model = VariantModel(self.modelled, self.additions, kept, one_shot, form, self.sizes)
        narrowed = list[Solution]()

        def check(candidate: Candidate) -> Solution:
            power_w = candidate.allocation.power_w * self.audible
            found = self._judge(candidate, replace(candidate.allocation, power_w=power_w))
            if found.status != "optimal" and self.additions.uses(*BITS):
                fewer = trimmed(
                    self.instance, found.allocation, model.counted_bits(found.allocation)
                )
                found = min(found, self._judge(candidate, fewer), key=merit) if fewer else found
            proofs.append((found.allocation, candidate.added, model.own_values()))
            return found

        def is_enough(found: Solution, said: str) -> bool:
            """Whether other settings are no use: links are missing, or fewer links did better."""
            if found.status == "violated":
                return False
            if not kept.all() and (
                not _is_large(kept) or self._wanted(found, proofs[-1][1], kept).any()
            ):
                return True
            if better := self._narrowed(found, kept, one_shot, form):
                narrowed.append(better)
            return bool(narrowed)

        # Where caps make most subcarriers shared, a brief try ends just short of a proof.
        is_shared = self.additions.uses("power_w") and kept.sum(axis=2).mean() > 2
        has_rivals = (
            is_shared or self.additions.uses("share", *_BY_USER) or model.utility is not None
        )
        usual = FOR_VARIANTS.get(self.solver, {}) if has_rivals or not _is_large(kept) else {}
        settings = self.tolerance.gap, self.max_iterations, usual | self.options
        run = ConicRun(model, self.solver, check, *settings)
        if _is_large(kept) and self.solver in BRIEF and not is_shared:
            first = run.attempts[0]
            run.attempts = [
                first._replace(options=first.options | BRIEF[self.solver]),
                *run.attempts,
            ]
        if last and last.status != "violated" and self.instance.objective == "efficiency":
            run.first_q = last.value
        solution = run.solve(started, is_enough)
        if narrowed:
            both = Timings._make(np.add(solution.timings, narrowed[0].timings))
            return replace(narrowed[0], timings=both)
        _, self.added, self._y = next(p for p in proofs if p[0] is solution.allocation)
        return solution

    def _narrowed(
        self, near: Solution, kept: NDArray[np.bool_], one_shot: bool, form: ConicForm
    ) -> Solution | None:
        """The optimum, if it is found on the links to which `near` gives a share.

        Solvers stall just short of it where thousands of losing links sit at their cones' tips.
        """
        share = near.allocation.share
        held = share >= _HELD * share.max(axis=2, keepdims=True)
        held &= kept
        if not (_needs_all(self.additions) or (held == kept).all() or self._stopped_early(near)):
            with suppress(SolverError, NoUtilityError):
                if (found := self._run_once(held, one_shot, near, form)).status == "optimal":
                    return found
        return None

    def _judge(self, candidate: Candidate, allocation: Allocation) -> Solution:
        candidate, judge = candidate._replace(allocation=allocation), self.tolerance.judge
        found = checked(
            self.instance, self.solver, self.tolerance, candidate, self.measure, self.modelled
        )
        if found.status != "optimal":
            return found
        # A loose bound can hide a gain from a small violation.
        if judge(-self._overstep(found, candidate.added), found.worst_violation)[0] == "violated":
            message = "A constraint is passed by little, but the value gains by it."
            return replace(found, status="violated", message=message)
        return found

    def _values(self, found: Solution) -> Quantities:
        bits = delivered_bits(self.instance, found.allocation)
        return quantities_of(self.instance, found.allocation, bits)

    def _overstep(self, found: Solution, added: Minorant) -> float:
        """The part of the value that comes from passing the constraints, by their multipliers."""
        measured = self.measure(values := self._values(found))
        gained = added.at(values) - found.multipliers.q * measured.cost_j
        if added.at_weight:
            own = measured.utility
            gained += own.value if own else utility(self.instance, found.user_bits)
        return gained / self._size(found, measured.cost_j)

    def _size(self, found: Solution, cost_j: float) -> float:
        """What a gap is a part of, in the unit of U."""
        size = max(abs(found.value), score_of(found).least_scale)
        if self.instance.objective == "efficiency":
            size *= weighted_energy_j(self.instance, found.allocation) + cost_j
        return max(size, 1e-200)

    def _run_in_full(self, one_shot: bool, last: Solution | None) -> Solution:
        """If that proves nothing, once more in units that suit the answer."""
        everyone = np.ones(self.instance.shape, bool)
        try:
            solution = self._run(everyone, one_shot, last)
        except SolverError:
            self._require_no_conflict(everyone)
            raise
        if solution.status == "violated":
            self._require_no_conflict(everyone)
        if solution.status == "optimal":
            return solution
        added, self.sizes = self.added, sizes_at(self.additions, self._values(solution))
        with suppress(SolverError):
            if merit(again := self._run(everyone, one_shot, solution)) < merit(solution):
                return again
        self.added = added
        return solution

    def _duals(self, solution: Solution) -> dict[str, Floats]:
        """The paper's multipliers, at the variant's prices on the energy side, and its own."""
        traffic = {} if solution.traffic_prices is None else {"C11": solution.traffic_prices}
        own = {name: np.asarray(price) for name, price in self.added.multipliers.items()}
        found = constraint_prices(priced_of(solution, self.added)) | traffic
        if SUPPLY in own:  # ν is per joule
            own[SUPPLY] = found[SUPPLY] + own[SUPPLY] / self.instance.durations_s
        return found | {name: price for name, price in own.items() if not name.startswith(OWN_BITS)}

    def _suggested(self) -> NDArray[np.bool_] | None:
        """The links that win or nearly win at the prices of a coarse solve, where those are needed.

        A variant that speaks of no link states the same of the coarse instance.
        """
        x, additions = self.instance, self.additions
        by_user = additions.uses(*_BY_USER) or x.fairness or x.user_min_bits.any()
        if not by_user or additions.uses("power_w") or not (coarse := coarsened(self.modelled)):
            return None
        form, attempt = balanced(additions.form, self.sizes), backends.attempts(self.solver)[0]
        options = attempt.options | FOR_VARIANTS.get(self.solver, {}) | BRIEF.get(self.solver, {})
        try:
            require_room(coarse.cnr_per_w.size, additions.name)
            model = VariantModel(
                coarse, additions, np.ones(coarse.shape, bool), True, form, self.sizes
            )
            if x.objective != "efficiency":
                model.problem(attempt.damping)
                model.form.q.value = (fixed_q(x) or 0.0) / model.price_unit
            backends.run(model.problem(attempt.damping), self.solver, options)
            _, multipliers, traffic, added, weights = model.candidate()
        except (InputError, SolverError):  # such as rates that only the narrow subcarriers carry
            return None
        function = DualFunction(tangent(x, weights), multipliers, traffic, added)
        benefits, _ = function.benefits(function.best_levels())
        best = benefits.max(axis=2, keepdims=True)
        reach = (
            gains_at(x).max(axis=0) * function.weights()
        )  # where none is active, the nearest to it
        nearest = np.arange(x.shape[2]) == reach.argmax(axis=2, keepdims=True)
        return np.asarray(np.where(best > 0, benefits > (1 - _MARGIN) * best, nearest))

    def _wanted(
        self, solution: Solution, added: Minorant, kept: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """The dropped links that would beat those kept."""
        prices = solution.multipliers, solution.traffic_prices, added
        reduced = only_links(self.instance, kept)
        levels = DualFunction(tangent(reduced, solution.fair_weights), *prices).best_levels()
        benefits, _ = DualFunction(tangent_of(solution), *prices).benefits(levels)
        return np.asarray(benefits > np.where(kept, benefits, 0.0).max(axis=2, keepdims=True))

    def _require_no_conflict(self, everyone: NDArray[np.bool_]) -> None:
        try:
            form = balanced(self.additions.form, self.sizes)
            model = VariantModel(self.modelled, self.additions, everyone, False, form, self.sizes)
            found = model.conflict(self.solver)
        except SolverError:
            return
        if found is None:
            return
        names, (_, multipliers, traffic, added, _) = found

        def proves(prices: Multipliers) -> bool:
            function = DualFunction(self.instance, prices, traffic, added, rates_only=True)
            return function(function.best_levels()) < 0

        # A battery that cannot but be empty has a multiplier, though it may play no part.
        unlimited = multipliers._replace(battery_price=0 * multipliers.battery_price)
        proved = proves(unlimited)
        if proved and not self.additions.uses("battery_level_j"):
            names = [name for name in names if name not in ("C1", "C2", "C12")]
        message = f"variant {self.additions.name} cannot hold: {_conflict(names)}"
        if proved or proves(multipliers):
            raise InfeasibleError(message, names[0])
        raise SeemsInfeasibleError(
            f"{message} That is {self.solver}'s word, and not proved. If a variable of the variant "
            "must be huge, write it in a larger unit.",
            names[0],
        )

    def _message(self, solution: Solution) -> str:
        additions = self.additions
        parts = [f"With the variant {additions.name}: {', '.join(additions.names) or 'nothing'}."]
        if solution.status != "optimal" and self.too_large:
            parts.append(_TOO_LARGE)
        if solution.status == "violated" and additions.uses("battery_level_j"):
            parts.append("A limit on battery_level_j is convex only from below.")
        if solution.status != "optimal":
            parts += _relaxed(additions, solution)
        said = solution.message
        if LOST_DIGITS in said:  # which has its own advice
            said = said.replace(f"{USUAL_ADVICE} ", "")
        elif solution.status == "suboptimal":
            said = said.replace(USUAL_ADVICE, self._why_unproved(solution))
        return " ".join([*parts, said]).strip()

    def _why_unproved(self, solution: Solution) -> str:
        """The cause, and what can be done about that one."""
        if self._stopped_early(solution):
            return "Dinkelbach's loop was cut short: raise max_iterations, or use one_shot."
        cause = "The solver's answer and multipliers are not accurate enough for this variant."
        if self.added.remainder > self.tolerance.gap * self._size(solution, 0.0):
            cause = "The solver's multipliers do not cancel the terms of the variant's variables."
        if self.options:
            return f"{cause} Try it without solver_options."
        if self.added.runs_off:
            return (
                "A variable of the variant grew very large, as one does whose best value is "
                "infinite: give it a limit."
            )
        return cause if self.solver == "clarabel" else f"{cause} Try clarabel."

    def _stopped_early(self, solution: Solution) -> bool:
        if solution.instance.objective != "efficiency":
            return False
        last = solution.history[-1]
        still_rising = last.energy_efficiency > last.q * (1 + self.tolerance.gap)
        return solution.iterations >= self.max_iterations and still_rising


def _relaxed(additions: Additions, solution: Solution) -> list[str]:
    """Where the solver may have used room that only the convex form leaves."""
    found, x = [], solution.instance
    if not additions.load_w.is_affine() and x.overflow == "forbid":
        found.append(
            'A curved load cannot burn what the battery must not hold: try overflow="spill".'
        )
    if additions.loads and outside_cap_w(table(x)).max() > HEADROOM * full_load_w(x):
        found.append("With a load, the proof needs caps on the sources near what they could give.")
    if additions.bits is not None and additions.limits_own_bits:
        found.append(
            "To send fewer bits than the links carry, give set_bits a variable of your own, and "
            "constrain that to lie below them."
        )
    return found


def _conflict(names: list[str]) -> str:
    if len(names) == 1:
        return f"no allocation meets {names[0]}. Loosen it."
    return f"no allocation meets {', '.join(names[:-1])} and {names[-1]} together. Loosen one."
