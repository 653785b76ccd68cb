"""A solver's time beside ours and CVXPY's, as the size grows."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

from eh_cvx.api.solving import solve
from eh_cvx.api.user_code import Answer
from eh_cvx.crosscheck.regimes import draw
from eh_cvx.crosscheck.trial import Subject, best_of, timed
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError
from eh_cvx.model.instance import Instance

SIZES = ((2, 4, 2), (5, 8, 3), (12, 16, 4), (30, 32, 5), (45, 64, 5), (90, 128, 5))
"""Epochs, subcarriers and users. The last is the paper's."""

_SLOW_S = 3.0
"""A solver that takes longer is not run on the next size."""


def ladder_of(regime: str) -> Iterator[Instance]:
    """A draw of each size that has one."""
    for size in SIZES:
        with suppress(InputError):
            yield draw(regime, 0, size)


def timings(subject: Subject, ladder: Iterable[Instance]) -> Iterator[dict[str, Any]]:
    """A row for each size and solver. With a variant, `dual` takes no part."""
    variant = subject.variant

    def conic(x: Instance) -> str:
        return solve(x, "clarabel", one_shot=True, variant=variant).status

    calls: dict[str, Callable[[Instance], tuple[Any, float]]] = {subject.name: subject.answer}
    calls |= {"eh_cvx dual": partial(timed, lambda x: solve(x).status)} if variant is None else {}
    calls |= {"CVXPY, Clarabel": partial(timed, conic)}
    for step, instance in enumerate(ladder):
        for name, call in list(calls.items()):
            with suppress(InfeasibleError, InputError, SolverError):
                if step == 0:  # so that none is charged for loading
                    call(instance)
                answer, seconds = best_of(partial(call, instance), 0.3)
                if seconds > _SLOW_S:
                    del calls[name]
                right = (
                    answer == "optimal"
                    if isinstance(answer, str)
                    else _is_right(subject, instance, answer)
                )
                row = dict(zip(("epochs", "subcarriers", "users"), instance.shape, strict=True))
                links = math.prod(instance.shape)
                yield {"solver": name, **row, "links": links, "seconds": seconds, "right": right}


def _is_right(subject: Subject, instance: Instance, answer: Any) -> bool:
    stored = Subject(
        subject.name, lambda _: Answer(answer, 0.0), subject.variant, subject.tolerance
    )
    return stored.trial(instance).outcome == "right"
