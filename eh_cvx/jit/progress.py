"""Telling the user that kernels compile, and keeping that time apart from the solver's."""

import gc
import sys
import time
from collections.abc import Callable
from typing import Any

from numba.core import event

_WORTH_TELLING_S = 1.5
"""After the first compilation, a shorter one passes in silence."""

_RESTING = 5_000_000
"""The collector's threshold while kernels compile: more objects than a first solve leaves."""


class _Herald(event.Listener):  # type: ignore[misc]
    """Prints a line while an entry compiles, and adds to it the modules as they are done."""

    _depth, _silent_s = 0, 0.0

    def on_start(self, happening: Any) -> None:
        if not self._depth and _is_ours(happening.data["dispatcher"].py_func):
            self._started_s, self._named, self._telling = time.perf_counter(), set[str](), False
            self._depth = 1
            self._tell("")
        elif self._depth:
            self._depth += 1

    def passed(self, function: Callable[..., Any]) -> None:
        """Note that a kernel is done."""
        name = function.__module__.rpartition(".")[2].replace("_", "-")
        if self._depth and _is_ours(function) and name not in self._named:
            self._named.add(name)
            self._tell(f" {name}")

    def on_end(self, happening: Any) -> None:
        if self._depth:
            self.passed(happening.data["dispatcher"].py_func)
            self._depth -= 1
            if not self._depth and self._telling:
                _say(f" ({time.perf_counter() - self._started_s:.0f} s)\n")

    def _tell(self, text: str) -> None:
        if not self._telling and time.perf_counter() - self._started_s >= self._silent_s:
            self._telling, self._silent_s = True, _WORTH_TELLING_S
            _say("eh-cvx: compiling kernels (once; they are then cached):")
        if self._telling:
            _say(text)


def _is_ours(function: Callable[..., Any]) -> bool:
    module = function.__module__ or ""
    return module.startswith("eh_cvx") and module != "eh_cvx.jit.internal"  # its trial is silent


def _say(text: str) -> None:
    if sys.stderr is not None:
        print(text, end="", file=sys.stderr, flush=True)


class _CompileClock(event.Listener):  # type: ignore[misc]
    """Adds up the time spent compiling kernels or loading them from the cache.

    Meanwhile the collector rests. Numba makes so many objects that it would take a sixth.
    """

    seconds = 0.0
    _depth = 0

    @property
    def running_s(self) -> float:
        """`seconds`, with the compilation that is under way."""
        return self.seconds + (time.perf_counter() - self._started if self._depth else 0.0)

    def on_start(self, happening: Any) -> None:
        if self._depth == 0:
            self._started, self._thresholds = time.perf_counter(), gc.get_threshold()
            if self._thresholds[0]:
                gc.set_threshold(max(self._thresholds[0], _RESTING))
        self._depth += 1

    def on_end(self, happening: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            gc.set_threshold(*self._thresholds)
            self.seconds += time.perf_counter() - self._started


compile_clock, herald = _CompileClock(), _Herald()
event.register("numba:compiler_lock", compile_clock)
event.register("numba:compile", herald)
