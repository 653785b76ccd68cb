"""What a drawn instance knows beyond its problem. None of it moves the optimum."""

from collections.abc import Set
from typing import NamedTuple

from eh_cvx.model.timing import Shifts
from eh_cvx.model.values import Floats

EVENTS = frozenset(("grid_availability", "epoch_min_bits"))
"""The fields whose future a station may or may not be told."""


class Context(NamedTuple):
    """The calendar, the negative part of the prices, and what is known ahead.

    Attributes
    ----------
    wall : Shifts or None
        From the seconds since time zero to the site's wall time, if that has dates.
    zone : str
        The name of the site's zone, if it has one.
    grid_credit : (epochs,) or None
        By how much the true price lies below `grid_cost`, which is never negative.
    foreseen : set of str
        Those of EVENTS that are patterns, or announced.
    """

    wall: Shifts | None = None
    zone: str = ""
    grid_credit: Floats | None = None
    foreseen: frozenset[str] = frozenset()

    def after(self, changed: Set[str], epochs: int) -> "Context":
        """What still holds when these fields are replaced."""
        credit = self.grid_credit
        if credit is not None and ("grid_cost" in changed or len(credit) != epochs):
            credit = None
        return self._replace(grid_credit=credit, foreseen=self.foreseen - changed)

    def within(self, epochs: slice, start_s: float) -> "Context":
        """That of some epochs, of which the first starts at a time."""
        return self._replace(
            wall=self.wall and Shifts((start_s,)).then(self.wall),
            grid_credit=None if self.grid_credit is None else self.grid_credit[epochs],
        )


NO_CONTEXT = Context()
