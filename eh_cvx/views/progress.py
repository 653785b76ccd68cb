"""A bar on stderr, for work that takes a while. Only the outermost work has one."""

import multiprocessing
import random
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

Advance = Callable[[float], None]

_AFTER_S = 2.0

_screen = threading.Lock()
"""Held by the work that may draw."""


def _rich() -> tuple[Any, Any]:
    """Rich's console and progress. Importing them draws from `random`, which a user may seed."""
    state = random.getstate()
    from rich import console, progress

    random.setstate(state)
    return console, progress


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
    console, progress = _rich()
    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    # A notebook gets the terminal's bar, since rich's own there needs ipywidgets.
    in_notebook = console.Console().is_jupyter or None
    screen = console.Console(stderr=True, force_jupyter=False, force_terminal=in_notebook)
    bar = progress.Progress(*columns, console=screen, disable=not is_shown, redirect_stdout=False)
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
            console, progress = _rich()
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
