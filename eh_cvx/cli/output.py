"""Printing results."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eh_cvx.io.documents import to_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def print_json(values: Any) -> None:
    """Print strict JSON."""
    print(to_json(values, indent=2))


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1
) -> None:
    """Print a table whole: in a narrow terminal it wraps, but never loses a digit."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for n, name in enumerate(header):
        table.add_column(Text(name), justify="left" if n < text_columns else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    Console(width=10_000).print(table)


def figure_or_blank(value: float, spec: str) -> str:
    """A number, or a dash where there is none."""
    return format(value, spec) if value == value else "-"


def plain(value: float, digits: int = 4) -> str:
    """A number to so many digits, but to no fewer than its whole part, without an exponent."""
    if not math.isfinite(value) or value == 0:
        return "0" if value == 0 else "-"
    return f"{value:,.{_decimals(value, digits)}f}"


def with_interval(value: float, half_width: float) -> str:
    """Such as 163.1 ± 4.4: two digits of the interval, and the value to the same place."""
    if not half_width > 1e-6 * abs(value):
        return plain(value, 5)
    decimals = _decimals(half_width, 2)
    return f"{value:,.{decimals}f} ± {half_width:,.{decimals}f}"


def _decimals(value: float, digits: int) -> int:
    return max(digits - 1 - math.floor(math.log10(abs(value))), 0)


def save_plot(figure: "Figure", path: Path) -> None:
    """Write a plot. Matplotlib loads only now."""
    from eh_cvx.views.style import save_figure

    save_figure(figure, path)
