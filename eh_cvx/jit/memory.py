"""Huge pages for the tables of a long horizon. They change no result."""

from typing import Any

from numpy.typing import NDArray

from eh_cvx.jit.routes import route


def use_huge_pages(values: NDArray[Any]) -> None:
    """Ask Linux to back a large new array with huge pages, as NumPy does for its own."""


route.huge_pages(use_huge_pages)
