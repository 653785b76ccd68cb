"""A solver's time beside ours and CVXPY's, as the size grows."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from time import perf_counter
from typing import Any

from eh_cvx.api.solving import solve
from eh_cvx.crosscheck.regimes import draw
from eh_cvx.crosscheck.trial import Subject
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError
from eh_cvx.model.instance import Instance

SIZES = ((2, 4, 2), (5, 8, 3), (12, 16, 4), (30, 32, 5), (45, 64, 5), (90, 128, 5))
"""Epochs, subcarriers and users. The last is the paper's."""

_SLOW_S = 3.0
"""A solver that takes longer is not run on the next size."""


def timings(subject: Subject, regime: str) -> Iterator[dict[str, Any]]:
    """A row for each size and solver. With a variant, `dual` takes no part."""
    variant = subject.variant

    def conic(x: Instance) -> str:
        try:
            return solve(x, "clarabel", one_shot=True, variant=variant).status
        except InputError:  # the variant is not affine
            return solve(x, "clarabel", variant=variant).status

    calls: dict[str, Callable[[Instance], Any]] = {subject.name: subject.answer}
    calls |= {"eh_cvx dual": lambda x: solve(x).status} if variant is None else {}
    calls |= {"CVXPY, Clarabel": conic}
    for call in calls.values():  # so that none is charged for loading
        with suppress(InfeasibleError, InputError, SolverError):
            call(draw(regime, 0, SIZES[0]))
    for size in SIZES:
        for name, call in list(calls.items()):
            with suppress(InfeasibleError, InputError, SolverError):
                instance = draw(regime, 0, size)
                seconds, answer = _best_time(call, instance)
                if seconds > _SLOW_S:
                    del calls[name]
                right = (
                    answer == "optimal"
                    if isinstance(answer, str)
                    else _is_right(subject, instance, answer)
                )
                row = dict(zip(("epochs", "subcarriers", "users"), instance.shape, strict=True))
                links = instance.cnr_per_w.size
                yield {"solver": name, **row, "links": links, "seconds": seconds, "right": right}


def _is_right(subject: Subject, instance: Instance, answer: Any) -> bool:
    stored = Subject(subject.name, lambda _: answer, subject.variant, subject.tolerance)
    return stored.trial(instance).outcome == "right"


def _best_time(call: Callable[[Instance], Any], instance: Instance) -> tuple[float, Any]:
    """The least of up to 20 calls in 0.3 s, and the answer."""
    times: list[float] = []
    while len(times) < 20 and sum(times) < 0.3:
        started = perf_counter()
        answer = call(instance)
        times.append(perf_counter() - started)
    return min(times), answer
