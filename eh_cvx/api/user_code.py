"""Finding, naming and calling a user's functions."""

from collections.abc import Callable
from importlib import import_module
from time import perf_counter
from traceback import extract_tb
from typing import Any, NamedTuple

from eh_cvx.model.errors import InputError, SolverError
from eh_cvx.model.instance import Instance, private_copy
from eh_cvx.results.allocation import Allocation, shape_of, snapshot
from eh_cvx.results.solution import Solution

Solver = Callable[[Instance], Allocation | Solution]
Variant = Callable[[Any], object]


class Answer(NamedTuple):
    """A solver's allocation, and the time that it took."""

    allocation: Allocation
    seconds: float


def is_own(solver: object) -> bool:
    """Whether a solver is a user's function, or names one as module:name."""
    return callable(solver) or (isinstance(solver, str) and ":" in solver)


def resolve(key: str, target: object) -> Callable[..., Any]:
    """The function itself, or the one that module:name imports."""
    if isinstance(target, str) and ":" in target:
        module, _, attribute = target.partition(":")
        try:
            target = getattr(import_module(module), attribute)
        except (Exception, SystemExit) as error:  # importing runs the user's code
            raise InputError(
                f"{key} names {target!r}, which cannot be loaded ({failure(error)}): write "
                "module:name, and check that the module imports"
            ) from None
    if not callable(target):
        raise InputError(f"{key} is {target!r:.60}: give a function, or module:name")
    return target


def name_of(function: object) -> str:
    """What results call a function."""
    inner = getattr(function, "func", function)  # of a functools.partial
    return str(getattr(inner, "__name__", type(inner).__name__))


def failure(error: BaseException) -> str:
    """What went wrong in a user's code, in one line."""
    if isinstance(error, SystemExit):
        return f"SystemExit: it called sys.exit({error.code!r})"
    return f"{type(error).__name__}: {error}"


def answer_of(solver: Solver, instance: Instance) -> Answer:
    """A user's answer for a feasible instance, or SolverError.

    The solver gets a copy and we keep a copy, so that it can touch nothing that it is judged by.
    """
    lent, started = private_copy(instance), perf_counter()
    try:
        answer = solver(lent)
        seconds = perf_counter() - started
    except (Exception, SystemExit) as error:
        raise SolverError(f"{name_of(solver)} raised {failure(error)}{_place(error)}") from error
    answer = answer.allocation if isinstance(answer, Solution) else answer
    if not isinstance(answer, Allocation):
        raise SolverError(
            f"{name_of(solver)} returned {type(answer).__name__}, not an Allocation: return "
            "eh_cvx.Allocation.from_powers(instance, share, power_w)"
        )
    if shape_of(answer) != instance.shape:
        raise SolverError(
            f"{name_of(solver)} returned the shape {shape_of(answer)}: return {instance.shape}, "
            "as (epochs, subcarriers, users)"
        )
    try:
        return Answer(snapshot(answer), seconds)
    except InputError as error:
        raise SolverError(f"{name_of(solver)} returned an allocation in which {error}") from None


def _place(error: BaseException) -> str:
    """The last line of the solver's own file that ran."""
    frames = extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" (line {own[-1].lineno}, in {own[-1].name})" if own else ""
