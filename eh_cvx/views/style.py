"""What all plots share: a palette that survives grey print, safe labels and atomic files."""

from io import BytesIO
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from eh_cvx.io.documents import PLOTS, require_suffix
from eh_cvx.io.files import File, writing

COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_DASHES = ("-", "--", "-.", ":")
UNRELIABLE = "Ringed: too few draws for a reliable interval."


class NotebookFigure(Figure):
    """A figure that shows itself in a notebook, and needs neither pyplot nor a screen."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """With TrueType fonts: many publishers refuse Matplotlib's usual Type 3."""
        with rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        image = BytesIO()
        self.savefig(image, format="png", dpi=90)
        return image.getvalue()


def new_figure(
    rows: int, columns: int, size: tuple[float, float], **sharing: Any
) -> tuple[Figure, list[Any]]:
    """A figure and its axes, in reading order."""
    figure = NotebookFigure(figsize=size, layout="constrained")
    return figure, panels_in(figure, rows, columns, **sharing)


def panels_in(figure: Any, rows: int, columns: int, **sharing: Any) -> list[Any]:
    """New axes in a figure, or in a part of one."""
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for panel in panels:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def series(index: int) -> dict[str, Any]:
    """Colour, marker and dashes of a curve. Any one of them tells neighbours apart."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "markersize": 4.5,
        "markerfacecolor": "white" if index % 2 else None,
        "linewidth": 1.3,
    }


def mark_unreliable(panel: Any, x: Any, y: Any) -> None:
    """Ring the points whose intervals have too few draws. `UNRELIABLE` explains the ring."""
    panel.plot(x, y, "o", markersize=10, markerfacecolor="none", markeredgewidth=0.7, color="0.4")


def literal(text: object) -> str:
    """A user's text as Matplotlib must get it to draw it as typed, in a legend too."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def save_figure(figure: Figure, path: File) -> None:
    """Write a PNG, PDF or SVG file, atomically."""
    suffix = require_suffix(path, PLOTS)
    with writing(path) as stream:
        figure.savefig(stream, format=suffix[1:], dpi=150)
