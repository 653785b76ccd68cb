"""Several solvers on the same problem, and whether they agree."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

from eh_cvx.api.solvers import SOLVERS, solver_named
from eh_cvx.api.solving import solve
from eh_cvx.api.user_code import Solver, Variant, is_own, name_of, resolve
from eh_cvx.crosscheck.trial import best_of, timed
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError
from eh_cvx.model.instance import Instance, context_of, wider_keys
from eh_cvx.model.queues import has_queues
from eh_cvx.model.values import number
from eh_cvx.results.score import bill_of, score_of, show_cost, true_cost_j
from eh_cvx.results.solution import Solution

if TYPE_CHECKING:
    import pandas as pd

    from eh_cvx.scenario.scenario import Scenario

_REPEAT_S = 0.05
"""The dual solver runs again for this long. Its first call finds the caches cold."""


class Row(NamedTuple):
    """One solver's result. `difference` is in the objective, from the first that answered.

    `tolerance` is the gap that it was held to.
    """

    solver: str
    status: str
    energy_efficiency: float
    difference: float
    gap: float
    worst_violation: float
    iterations: int
    time_s: float
    agrees: bool
    message: str
    tolerance: float = math.nan


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` found: a row for each solver, and the `solutions` by name.

    With `online`, each solver has solved (39) at every event. Its row then holds its worst gap and
    violation, its total time and its mean efficiency, and `solutions` is empty.
    """

    rows: tuple[Row, ...]
    solutions: dict[str, Solution]
    problems: int = 1

    @property
    def agree(self) -> bool:
        """Whether every solver proved its answer, and all answers match within tolerance."""
        return all(row.agrees for row in self.rows)

    def to_frame(self) -> "pd.DataFrame":
        """One row per solver. Unless the objective is in bit/J, it has `value` too."""
        import pandas as pd

        frame = pd.DataFrame(self.rows).set_index("solver")
        tolerances = frame.pop("tolerance")
        if not all(score_of(found).is_in_bits_per_joule for found in self.solutions.values()):
            frame["value"] = pd.Series(
                {name: found.value for name, found in self.solutions.items()}
            )
        bills = {name: bill_of(s.instance, s.allocation, s) for name, s in self.solutions.items()}
        return frame.assign(tolerance=tolerances).join(pd.DataFrame.from_dict(bills, "index"))

    def __repr__(self) -> str:
        table = self.to_frame().drop(columns=["agrees", "message"])
        if "value" in table:
            table.insert(1, "value", table.pop("value"))
            del table["energy_efficiency"]
        if "cost" in table:
            unit, size = score_of(next(iter(self.solutions.values()))).shown
            shown = table.pop(table.columns[1]) / size
            table = table.drop(columns=["cost", "currency"])
            table.insert(1, unit, shown, allow_duplicates=True)
        table.insert(table.columns.get_loc("gap") + 1, "tolerance", table.pop("tolerance"))
        if costs := true_costs(self):
            table = table.rename(columns={table.columns[1]: f"{table.columns[1]} as planned"})
            table["true cost"] = table.index.map(costs)
        small = ("difference", "gap", "tolerance", "worst_violation")
        formats = dict.fromkeys(small, "{:.1e}".format)
        formats |= {table.columns[1]: "{:.10g}".format, "time_s": "{:.3g}".format}
        return (
            f"{table.to_string(formatters=formats)}\nThe solvers "
            f"{'agree' if self.agree else 'DISAGREE'}."
        )


def true_costs(comparison: Comparison) -> dict[str, str]:
    """By solver, if negative prices were planned as zero. The values are then not the cost."""
    return {
        name: show_cost(
            true_cost_j(found.instance, found.allocation, found), found.instance.currency
        )
        for name, found in comparison.solutions.items()
        if context_of(found.instance).grid_credit is not None
    }


def compare(
    instance: Instance,
    solvers: Sequence[str | Solver] | None = None,
    *,
    online: "Scenario | None" = None,
    one_shot: bool | None = None,
    full_model: bool = False,
    progress: Callable[[str], None] = lambda text: None,
    variant: Variant | str | None = None,
    tolerance: float | None = None,
) -> Comparison:
    """Solve with each solver, and compare. If all find the instance infeasible, that is raised.

    Parameters
    ----------
    solvers : sequence of str or callable, optional
        As in `solve`. By default "dual", "clarabel", and "ecos" where it is installed. With a
        variant the default is "clarabel", and "ecos" or else "scs".
    online : Scenario, optional
        Compare (39) instead, at every event of a run of this scenario's "myopic" policy.
    one_shot, full_model : bool
        As in `solve`, for the CVXPY solvers.
    progress : callable
        Told what is about to be solved.
    variant : callable, optional
        As in `solve`.
    tolerance : float, optional
        The gap that all are held to. By default each has its own, and yours 1e-6.
    """
    if tolerance is not None:
        tolerance = number("tolerance", tolerance, positive=True)
    second = "ecos" if find_spec("ecos") else None
    if solvers is None:
        usual = ("dual", "clarabel", second) if variant is None else ("clarabel", second or "scs")
        solvers = [name for name in usual if name]
    names = _by_name(solvers)
    options = {
        name: {
            "solver": solver,
            "variant": variant,
            "tolerance": tolerance or solver_named(solver).tolerance,
        }
        for name, solver in names.items()
    }
    for name in (name for name, solver in names.items() if not callable(solver)):
        built_in = solver_named(name)
        built_in.require_site(wider_keys(instance))
        built_in.require_radio(instance)
        built_in.require_queues(has_queues(instance))
        built_in.require_usable(variant is not None)
        if built_in.is_conic:
            options[name] |= {"one_shot": one_shot, "full_model": full_model}
    if online is None:
        _load_kernels(instance, names, progress)
        return _compare_once(instance, options, progress, _REPEAT_S)
    from eh_cvx.online.simulator import event_problems  # loads Numba

    events = event_problems(instance, online)
    _load_kernels(events[0], names, progress)
    found = []
    for count, problem in enumerate(events, 1):
        progress(f"event {count} of {len(events)}")
        found.append(_compare_once(problem, options, lambda text: None, 0.0).rows)
    return Comparison(tuple(map(_worst, zip(*found, strict=True))), {}, len(events))


def _by_name(solvers: Sequence[str | Solver]) -> dict[str, Any]:
    """Each solver once. A user's function gets a number if its name is taken, or is one of ours."""
    named: dict[str, Any] = {}
    for solver in () if isinstance(solvers, str) or callable(solvers) else solvers:
        if isinstance(solver, str) and not is_own(solver):
            named[solver.lower()] = solver.lower()
        elif (function := resolve("solvers", solver)) not in named.values():
            taken = (name := name_of(function)) in (*named, *SOLVERS)
            named[f"{name} {len(named) + 1}" if taken else name] = function
    if len(named) < 2:
        raise InputError(f"solvers is {solvers!r}: name at least two, such as dual and clarabel")
    return named


def _load_kernels(
    instance: Instance, names: Iterable[str], progress: Callable[[str], None]
) -> None:
    """So that no solver's time is that of its first use."""
    for name in names:
        if name in SOLVERS and SOLVERS[name].has_kernels:
            progress(name)
            _attempt(instance, {"solver": name, "max_iterations": 1})


def _attempt(instance: Instance, options: dict[str, Any]) -> Solution | Exception:
    try:
        return solve(instance, **options)
    except (InfeasibleError, SolverError) as error:
        return error


def _compare_once(
    instance: Instance,
    options: dict[str, dict[str, Any]],
    progress: Callable[[str], None],
    repeat_s: float,
) -> Comparison:
    rows, errors, solutions = [], [], dict[str, Solution]()
    for name, given in options.items():
        progress(name)
        call = partial(timed, _attempt, instance, given)
        found, seconds = best_of(call, repeat_s if name == "dual" else 0.0)
        tolerance = given["tolerance"]
        if isinstance(found, Exception):
            errors.append(found)
            status = "infeasible" if isinstance(found, InfeasibleError) else "failed"
            blank = (math.nan,) * 4
            rows.append(Row(name, status, *blank, 0, seconds, False, str(found), tolerance))
            continue
        if callable(given["solver"]):
            seconds = found.timings.solve_s  # its check is a solve of ours
        solutions[name] = found
        leader, first = next(iter(solutions.items()))
        scale = max(abs(first.value), score_of(first).least_scale, 1e-30)
        difference = (found.value - first.value) / scale
        close = abs(difference) <= max(tolerance, options[leader]["tolerance"])
        row = Row(
            solver=name,
            status=found.status,
            energy_efficiency=found.energy_efficiency,
            difference=difference,
            gap=found.gap,
            worst_violation=found.worst_violation,
            iterations=found.iterations,
            time_s=seconds,
            agrees=close and found.status == "optimal",
            message=found.message,
            tolerance=tolerance,
        )
        rows.append(row)
    if all(row.status == "infeasible" for row in rows):
        raise errors[0]
    return Comparison(tuple(rows), solutions)


def _worst(rows: tuple[Row, ...]) -> Row:
    def largest(field: str) -> float:
        return float(
            max((getattr(row, field) for row in rows), key=lambda x: abs(x) if x == x else math.inf)
        )

    return min(rows, key=lambda row: row.agrees)._replace(
        energy_efficiency=sum(row.energy_efficiency for row in rows) / len(rows),
        difference=largest("difference"),
        gap=largest("gap"),
        worst_violation=largest("worst_violation"),
        iterations=sum(row.iterations for row in rows),
        time_s=sum(row.time_s for row in rows),
    )
