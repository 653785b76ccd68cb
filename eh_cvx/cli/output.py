"""Printing results."""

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


def save_plot(figure: "Figure", path: Path) -> None:
    """Write a plot. Matplotlib loads only now."""
    from eh_cvx.report.style import save_figure

    save_figure(figure, path)
