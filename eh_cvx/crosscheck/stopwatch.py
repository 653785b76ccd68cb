"""Timing a solver."""

from collections.abc import Callable
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")

_MOST_CALLS = 20


def timed(call: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """What a call returns, and its seconds."""
    started = perf_counter()
    return call(*arguments), perf_counter() - started


def best_of(timed_call: Callable[[], tuple[T, float]], budget_s: float) -> tuple[T, float]:
    """The fastest of a few calls. There is one at least, and no other once the budget is spent."""
    best = timed_call()
    spent_s = best[1]
    for _ in range(_MOST_CALLS - 1):
        if spent_s >= budget_s:
            break
        again = timed_call()
        spent_s += again[1]
        best = min(best, again, key=lambda found: found[1])
    return best
