"""Saying what a study is waiting for, and ending a run that takes too long."""

import ctypes
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from time import monotonic
from typing import Self, TypeVar

from eh_cvx.jit.progress import compile_clock
from eh_cvx.model.errors import SolverError

T = TypeVar("T")


class Watch:
    """While it is entered, a long wait is announced on standard error."""

    patience_s = 10.0
    """Doubles at each message of this process, so that a study of slow runs stays readable."""

    def __init__(self, advice: str) -> None:
        self._advice, self._left = advice, threading.Event()
        self.wait_for("")

    def wait_for(self, what: str) -> None:
        """Start a new wait."""
        self._wait = what, _working_s()

    def __enter__(self) -> Self:
        threading.Thread(target=self._announce, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._left.set()

    def _announce(self) -> None:
        while not self._left.wait(Watch.patience_s / 20):
            what, since_s = self._wait
            if (waited_s := _working_s() - since_s) > Watch.patience_s:
                Watch.patience_s *= 2
                say(f"waited {waited_s:.0f} s so far for {what}. {self._advice}")


def say(message: str) -> None:
    """Tell the user at once."""
    print(f"eh-cvx: {message}", file=sys.stderr, flush=True)


def within(limit_s: float | None, call: Callable[[], T]) -> T:
    """The call's result, or SolverError after `limit_s` seconds, not counting compilation.

    The call runs in a thread, since neither Dask nor Windows offers an alarm signal. Python code
    is stopped at once. Compiled code is left behind, and stopped when it returns.
    """
    if limit_s is None:
        return call()
    outcome = Future[T]()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    thread, deadline_s = threading.Thread(target=work, daemon=True), _working_s() + limit_s
    thread.start()
    try:
        while not outcome.done():
            if (left_s := deadline_s - _working_s()) <= 0:
                raise SolverError(f"the run passed time_limit_s = {limit_s:g}")
            thread.join(min(left_s, 60))
    finally:
        if not outcome.done():
            ident = ctypes.c_ulong(thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(SystemExit))
    return outcome.result()


def _working_s() -> float:
    return monotonic() - compile_clock.running_s
