"""A bar on stderr, for work that takes a while. Only the outermost work has one."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

Advance = Callable[[float], None]

_AFTER_S = 2.0

_screen = threading.Lock()
"""Held by the work that may draw."""


@contextmanager
def _outermost() -> Iterator[bool]:
    is_ours = _screen.acquire(blocking=False)
    try:
        yield is_ours
    finally:
        if is_ours:
            _screen.release()


@contextmanager
def counting(
    label: str, total: int, is_shown: bool, *, done: int = 0, after_s: float = _AFTER_S
) -> Iterator[Advance]:
    """Gives a function that counts work as done. Work that ends within `after_s` shows nothing."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    # A notebook gets the terminal's bar, since rich's own there needs ipywidgets.
    console = Console(stderr=True, force_jupyter=False, force_terminal=Console().is_jupyter or None)
    bar = Progress(*columns, console=console, disable=not is_shown, redirect_stdout=False)
    counter, due = bar.add_task(label, total=total, completed=done), time.monotonic() + after_s

    def advance(count: float) -> None:
        bar.advance(counter, count)
        if not bar.live.is_started and time.monotonic() >= due:
            bar.start()

    try:
        with _outermost():
            advance(0)
            yield advance
        bar.update(counter, completed=total)  # some work ends early
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def waiting(label: str) -> Iterator[None]:
    """On a terminal, the time that work of unknown length has taken. It is gone afterwards."""
    with _outermost() as is_ours, ExitStack() as ends:
        if is_ours and sys.stderr and sys.stderr.isatty() and not multiprocessing.parent_process():
            from rich import console, progress

            text = progress.TextColumn("{task.description}", markup=False)
            bar = progress.Progress(
                *(progress.SpinnerColumn(), text, progress.TimeElapsedColumn()),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            bar.add_task(label, total=None)
            timer = threading.Timer(_AFTER_S, lambda: ends.enter_context(bar))
            timer.start()
            try:
                yield
            finally:
                timer.cancel()
                timer.join()
        else:
            yield
