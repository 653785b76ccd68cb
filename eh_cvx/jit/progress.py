"""While kernels compile: telling the user, timing it apart from the solver, and Ctrl-C."""

import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from numba.core import event

_WORTH_TELLING_S = 1.5
"""After the first compilation, a shorter one passes in silence."""


class _HeldInterrupt:
    """Keeps Ctrl-C until `deliver`. Raised inside one of LLVM's callbacks, it would be lost."""

    _depth, _is_pending = 0, False
    _usual: Any = None

    def __enter__(self) -> None:
        if threading.current_thread() is threading.main_thread():
            self._depth += 1
            if self._depth == 1 and callable(usual := signal.getsignal(signal.SIGINT)):
                self._usual = usual
                signal.signal(signal.SIGINT, lambda *_: setattr(self, "_is_pending", True))

    def __exit__(self, *error: object) -> None:
        if threading.current_thread() is threading.main_thread():
            self._depth -= 1
            usual = self._usual
            if self._depth == 0 and usual:
                signal.signal(signal.SIGINT, usual)
            try:
                self.deliver()
            finally:
                self._usual = usual if self._depth else None

    def deliver(self) -> None:
        """Hand an interrupt that has come to the usual handler, which raises KeyboardInterrupt."""
        if self._is_pending and threading.current_thread() is threading.main_thread():
            self._is_pending = False
            self._usual(signal.SIGINT, None)


class _Reporter(event.Listener):  # type: ignore[misc]
    """Prints a line while an entry compiles, and adds to it the modules as they are done."""

    _depth, _silent_s = 0, 0.0

    def on_start(self, happening: Any) -> None:
        if not self._depth and _is_ours(happening.data["dispatcher"].py_func):
            self._started_s, self._named, self._telling = time.perf_counter(), set[str](), False
            self._is_trial = happening.data["dispatcher"].__module__ == "eh_cvx.jit.internal"
            self._depth = 1
            held_interrupt.__enter__()
            self._tell("")
        elif self._depth:
            self._depth += 1

    def passed(self, function: Callable[..., Any]) -> None:
        """Note that a kernel is done, which is a safe moment to stop."""
        self._name(function)
        held_interrupt.deliver()

    def on_end(self, happening: Any) -> None:
        if self._depth:
            self._name(happening.data["dispatcher"].py_func)
            self._depth -= 1
            if not self._depth:
                _say(f" ({time.perf_counter() - self._started_s:.0f} s)\n" * self._telling)
                held_interrupt.__exit__()

    def _name(self, function: Callable[..., Any]) -> None:
        name = function.__module__.rpartition(".")[2].replace("_", "-")
        if self._depth and _is_ours(function) and name not in self._named:
            self._named.add(name)
            self._tell(f" {name}")

    def _tell(self, text: str) -> None:
        if self._is_trial:
            return
        if not self._telling and time.perf_counter() - self._started_s >= self._silent_s:
            self._telling, self._silent_s = True, _WORTH_TELLING_S
            _say("eh-cvx: compiling kernels (once; they are then cached):")
        if self._telling:
            _say(text)


def _is_ours(function: Callable[..., Any]) -> bool:
    return (function.__module__ or "").startswith("eh_cvx")


def _say(text: str) -> None:
    if sys.stderr is not None:
        print(text, end="", file=sys.stderr, flush=True)


class _CompileClock(event.Listener):  # type: ignore[misc]
    """Adds up the time spent compiling kernels or loading them from the cache."""

    seconds = 0.0
    _depth = 0

    @property
    def running_s(self) -> float:
        """`seconds`, with the compilation that is under way."""
        return self.seconds + (time.perf_counter() - self._started if self._depth else 0.0)

    def on_start(self, happening: Any) -> None:
        if self._depth == 0:
            self._started = time.perf_counter()
        self._depth += 1

    def on_end(self, happening: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self.seconds += time.perf_counter() - self._started


compile_clock, reporter, held_interrupt = _CompileClock(), _Reporter(), _HeldInterrupt()
event.register("numba:compiler_lock", compile_clock)
event.register("numba:compile", reporter)
