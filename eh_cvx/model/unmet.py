"""The errors for minimum rates and deadlines that cannot be met, whichever solver finds it."""

from collections.abc import Sequence

from eh_cvx.model.errors import InfeasibleError, rounded_down
from eh_cvx.model.instance import Instance
from eh_cvx.model.law import law_of
from eh_cvx.model.queues import has_queues

_INSIDE = 1 - 2e-9
"""A minimum rate's limit is found to about 1e-9, from above. What is advised lies inside it."""


def unreachable_rate(x: Instance, user: int | None, asked: float, most: float) -> InfeasibleError:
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


def conflicting_rates(x: Instance, users: Sequence[int | None], fraction: float) -> InfeasibleError:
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


def missed_deadline(x: Instance, epoch: int, user: int, most: float) -> InfeasibleError:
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


def _of_the_data(x: Instance, user: int | None) -> str:
    if not has_queues(x):
        return ""
    arrived = x.data_arrivals_bits[:, slice(None) if user is None else user].sum()
    return f", of the {arrived:.9g} that arrive"


def _other_remedy(x: Instance) -> str:
    """More power may bring nothing where the data runs out, or the links' rate has a top."""
    if has_queues(x):
        return ""
    return ", or raise the power limits" + " and the top rate" * law_of(x).saturates
