"""The three errors that the library raises, and advice that is rounded the safe way."""

from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from difflib import get_close_matches
from typing import Any


def rounded_up(value: float, digits: int = 9) -> float:
    """The least number of so many digits that is not below it."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))


def rounded_down(value: float, digits: int = 9) -> float:
    """The largest number of so many digits that is not above it."""
    return float(Context(digits, ROUND_FLOOR).create_decimal(repr(float(value))))


_INSIDE = 1 - 2e-9
"""A minimum rate's limit is found to about 1e-9, from above. What is advised lies inside it."""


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


def unreachable_rate(x: Any, user: int | None, asked: float, most: float) -> InfeasibleError:
    """The error for one minimum rate of an instance: C10 of `user`, or C5 for None."""
    most = rounded_down(most * _INSIDE)
    if user is None:
        name, key, who = "C5", "min_bits", "all users together"
    else:
        name, key, who = "C10", f"user_min_bits[{user}]", f"user {user}"
    return InfeasibleError(
        f"{name} cannot hold: {key} asks for {asked:.9g} bits, but at most {most:.9g} bits can be "
        f"carried to {who}{_of_the_data(x, user)}. Lower {key}{_other_remedy(x)}.",
        name,
        user=user,
        limit=most,
    )


def conflicting_rates(x: Any, users: Sequence[int | None], fraction: float) -> InfeasibleError:
    """The error for minimum rates that can each be met, but not together."""
    fraction = rounded_down(fraction * _INSIDE)
    keys = ", ".join("min_bits" if k is None else f"user_min_bits[{k}]" for k in users)
    return InfeasibleError(
        f"C10 cannot hold: {keys} cannot be met together. At most {fraction:.9g} times these rates "
        f"can be carried. Lower each by that factor{_other_remedy(x)}.",
        "C10",
        user=next((k for k in users if k is not None), None),
        limit=fraction,
    )


def missed_deadline(x: Any, epoch: int, user: int, most: float) -> InfeasibleError:
    """The error for the first deadline that cannot be met beside those before it."""
    most, until = rounded_down(most * _INSIDE), slice(epoch + 1)
    asked, arrived = (bits[until, user].sum() for bits in (x.data_due_bits, x.data_arrivals_bits))
    why = "beside the deadlines before it"
    if most >= arrived * (1 - 1e-7):
        why = "since no more has arrived"
    elif x.buffer_bits[user] < arrived:
        why += f", with buffer_bits = {x.buffer_bits[user]:.9g}"
    return InfeasibleError(
        f"C16 cannot hold: user {user} is due {asked:.9g} bits by {x.durations_s[until].sum():.6g} "
        f"s, the end of epoch {epoch}. At most {most:.9g} bits can be sent by then, {why}. Lower "
        "data_due_bits to that sum. Later deadlines may then fail in turn.",
        "C16",
        epoch=epoch,
        user=user,
        limit=most,
    )


def _of_the_data(x: Any, user: int | None) -> str:
    if x.data_arrivals_bits is None:
        return ""
    arrived = x.data_arrivals_bits[:, slice(None) if user is None else user].sum()
    return f", of the {arrived:.9g} that arrive"


def _other_remedy(x: Any) -> str:
    """More power may bring nothing where the data runs out, or the links' rate has a top."""
    if x.data_arrivals_bits is not None:
        return ""
    has_top = x.mcs is not None or x.max_bits_per_hz < float("inf")
    return ", or raise the power limits" + " and the top rate" * has_top
