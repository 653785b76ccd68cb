"""Finding, naming and calling a user's functions."""

from collections.abc import Callable
from importlib import import_module
from time import perf_counter
from traceback import extract_tb
from typing import TYPE_CHECKING, Any, NamedTuple

from eh_cvx.model.errors import InputError, SolverError
from eh_cvx.model.instance import Instance, private_copy
from eh_cvx.results.allocation import Allocation, shape_of, snapshot
from eh_cvx.results.solution import Solution, variant_digest

if TYPE_CHECKING:
    from eh_cvx.conic.additions import Additions

Solver = Callable[[Instance], Allocation | Solution]
Variant = Callable[[Any], object]


class OtherVariantError(InputError):
    """An answer is to another problem than the one it would be judged on."""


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


def answer_of(solver: Solver, instance: Instance, judged: "Additions | None" = None) -> Answer:
    """A user's answer for a feasible instance, or SolverError.

    The solver gets a copy and we keep a copy, so that it can touch nothing that it is judged by.
    `judged` is the variant under which it will be.
    """
    lent, started = private_copy(instance), perf_counter()
    try:
        answer = solver(lent)
        seconds = perf_counter() - started
    except (Exception, SystemExit) as error:
        raise SolverError(f"{name_of(solver)} raised {failure(error)}{_place(error)}") from error
    if isinstance(answer, Solution):
        _require_same_variant(name_of(solver), answer, judged)
        answer = answer.allocation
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


def drawn(function: Callable[[int], object], seed: int) -> Instance:
    """The instance that a user's function gives for a seed."""
    name = name_of(function)
    try:
        instance = function(seed)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{name} failed at seed {seed} with {failure(error)}{_place(error)}. It gets a seed, "
            "and must return an Instance"
        ) from error
    if not isinstance(instance, Instance):
        raise InputError(
            f"{name} returned {type(instance).__name__} at seed {seed}: return an Instance, such "
            "as scenario.draw(seed)"
        )
    return instance


def _require_same_variant(name: str, answer: Solution, judged: "Additions | None") -> None:
    """On the same instance two variants must state the same. On another, only a name is left."""
    if not answer.variant:
        return
    if judged and variant_digest(answer) and answer.instance == judged.instance:
        if variant_digest(answer) == judged.digest:
            return
    elif judged and answer.variant == judged.name:
        return
    under = f"under {judged.name}, which states something else" if judged else "without a variant"
    raise OtherVariantError(
        f"{name} answers the variant {answer.variant}, but is judged {under}: pass the same "
        "variant, with the same arguments, as variant=. To have it judged as it is, return the "
        "solution's .allocation"
    )


def _place(error: BaseException) -> str:
    """The last line of the solver's own file that ran."""
    frames = extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" (line {own[-1].lineno}, in {own[-1].name})" if own else ""
