"""A bar on stderr, for work that takes a while."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

Advance = Callable[[float], None]


@contextmanager
def counting(
    label: str, total: int, is_shown: bool, *, done: int = 0, after_s: float = 2.0
) -> Iterator[Advance]:
    """Gives a function that counts work as done. Work that ends within `after_s` shows nothing."""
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
        advance(0)
        yield advance
        bar.update(counter, completed=total)  # some work ends early
    finally:
        if bar.live.is_started:
            bar.stop()
