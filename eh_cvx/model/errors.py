"""The three errors that the library raises, and advice that is rounded the safe way."""

from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from difflib import get_close_matches


def rounded_up(value: float, digits: int = 9) -> float:
    """The least number of so many digits that is not below it."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))


def rounded_down(value: float, digits: int = 9) -> float:
    """The largest number of so many digits that is not above it."""
    return float(Context(digits, ROUND_FLOOR).create_decimal(repr(float(value))))


class InputError(ValueError):
    """A value or file is not acceptable. The message names the field and the fix."""


class SolverError(RuntimeError):
    """A solver returned no usable answer."""


class InfeasibleError(Exception):
    """No allocation meets the constraints.

    Attributes
    ----------
    constraint : str
        The paper's name of the constraint that cannot hold, such as ``"C5"``.
    epoch, user : int or None
        Where it fails, counted from 0.
    limit : float or None
        The value that would be enough, as the message explains and prints it.
    """

    def __init__(
        self,
        message: str,
        constraint: str = "",
        epoch: int | None = None,
        user: int | None = None,
        limit: float | None = None,
    ) -> None:
        super().__init__(message)
        self.constraint = constraint
        self.epoch = epoch
        self.user = user
        self.limit = limit


class SeemsInfeasibleError(InfeasibleError):
    """A search found nothing feasible, but it has no proof that there is nothing."""


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a mistyped key or choice: the nearest valid one, and all if they are few."""
    choices = list(known)
    nearest = get_close_matches(str(name).strip().lower(), choices, n=1, cutoff=0.7)
    fixes = [f"did you mean {nearest[0]!r}?"] if nearest else []
    if not nearest or len(choices) <= 12:
        fixes.append(f"{'The' if nearest else 'the'} choices are {', '.join(map(repr, choices))}")
    return InputError(f"unknown {kind} {name!r}: {' '.join(fixes)}")
