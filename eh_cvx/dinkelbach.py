"""Table I of arXiv:1302.4721, once, for every inner solver.

`dinkelbach` keeps to the subset of Python that Numba compiles, so the compiled solvers and the
CVXPY models run the same loop.
"""

from collections.abc import Callable
from typing import TypeVar

from eh_cvx.model.values import Floats
from eh_cvx.results.solution import Iteration

State = TypeVar("State")


def dinkelbach(
    inner: Callable[[State, float], tuple[float, float]],
    state: State,
    q: float,
    tolerance: float,
    history: Floats,
) -> int:
    """Maximise U / U_TP, and return the number of iterations.

    ``inner(state, q)`` maximises U − q·U_TP, keeps the maximiser in `state` and returns
    (U, U_TP). `history` has shape (iteration limit, 3) and receives q, U and U_TP. The loop
    stops when q changes by less than `tolerance`, relative, or no longer grows.
    """
    for n in range(len(history)):
        bits, energy = inner(state, q)
        history[n, 0], history[n, 1], history[n, 2] = q, bits, energy
        ratio = bits / energy if energy > 0.0 else q
        if abs(ratio - q) <= tolerance * ratio or (n > 0 and not ratio > q):
            return n + 1
        q = ratio
    return len(history)


def iterations(history: Floats) -> tuple[Iteration, ...]:
    """The filled rows of a history, as records."""
    return tuple(map(Iteration._make, history.tolist()))
