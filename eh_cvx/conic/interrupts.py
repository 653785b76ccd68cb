"""Ctrl-C while ECOS or SCS runs.

Both put a handler of their own in place of Python's. They then report a failure, or nothing at
all if the signal came while they were setting up or near the optimum.
"""

import signal
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import cvxpy as cp

_INTERRUPTED = {"SCS": ("status_val", -5), "ECOS": ("exitFlag", -4)}


class _Interrupted(Exception):
    """A solver took Ctrl-C for itself."""


class InterruptibleProblem(cp.Problem):  # type: ignore[misc]
    """A CVXPY problem whose `solve` hands Ctrl-C back to Python."""

    def solve(self, *, solver: str, **settings: Any) -> None:
        def call() -> None:
            cp.Problem.solve(self, solver=solver, **settings)

        while True:
            with suppress(_Interrupted):
                return _listening(call) if solver in _INTERRUPTED and _can_listen() else call()
            signal.raise_signal(signal.SIGINT)  # this returns only if Ctrl-C is to be ignored

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        key, code = _INTERRUPTED.get(chain.solver.name(), ("", 0))
        if key and solution["info"][key] == code:
            raise _Interrupted
        super().unpack_results(solution, chain, inverse_data)


def _can_listen() -> bool:
    in_main = threading.current_thread() is threading.main_thread()
    return in_main and hasattr(signal, "sigtimedwait") and callable(signal.getsignal(signal.SIGINT))


def _listening(call: Callable[[], None]) -> None:
    """Solve in another thread. This one waits for the signal, and so gets it before any handler."""
    heard, listener = list[int](), threading.get_ident()
    awaited = {signal.SIGINT, signal.SIGURG}  # the second says that the solver has returned
    handler = signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        with ThreadPoolExecutor(1) as pool:
            solver_thread = pool.submit(threading.get_ident).result()
            signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
            solving = pool.submit(call)
            solving.add_done_callback(lambda _: signal.pthread_kill(listener, signal.SIGURG))
            while not solving.done():
                if (got := signal.sigtimedwait(awaited, 0.1)) and got.si_signo == signal.SIGINT:
                    heard.append(got.si_signo)
                if heard:  # repeated until the solver takes notice
                    signal.pthread_kill(solver_thread, signal.SIGINT)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if heard:
        raise _Interrupted
    solving.result()
