"""The search for a multiplier: "The multipliers" in docs/derivation.md.

What a multiplier prices rises with it, smoothly but for jumps where a subcarrier or a source
changes hands. Each search keeps a bracket on the root and proposes a trial, usually by Newton's
method. `safeguarded` bisects in its place if it strays or crawls. If the bracket closes on a jump,
both ends maximise the Lagrangian, and sharing the time between them meets the constraint.
"""

import math
from typing import NamedTuple

from eh_cvx.jit import small_kernel

TIE = 1e-12
"""Ends this close, relative, are the two sides of one jump. Mixing them loses under that part
of the Lagrangian's terms, which beside a minimum rate at its limit can be 10,000 times U."""

_PATIENCE, MOST_STEPS = 20, 400
"""After so many steps every other one bisects, which closes any bracket within the most."""


class Bracket(NamedTuple):
    """The constraint is missed by `lack` at `low`, and exceeded by `excess` at `high`.

    Each end's value is that of the Lagrangian without this multiplier's term.
    """

    low: float
    high: float
    lack: float
    excess: float
    low_value: float
    high_value: float


@small_kernel
def between(low: float, high: float) -> Bracket:
    """A bracket whose ends have not been tried."""
    return Bracket(low, high, 0.0, 0.0, 0.0, 0.0)


@small_kernel
def narrowed(old: Bracket, trial: float, excess: float, value: float) -> Bracket:
    """With a trial as its low end if that has no `excess` but a lack, or else as its high end."""
    if excess < 0.0:
        return Bracket(trial, old.high, -excess, old.excess, value, old.high_value)
    return Bracket(old.low, trial, old.lack, excess, old.low_value, value)


@small_kernel
def holds(bracket: Bracket, trial: float) -> bool:
    """Whether a trial lies strictly inside."""
    return bracket.low < trial < bracket.high


@small_kernel
def kink(bracket: Bracket) -> float:
    """Where the dual function's tangents at both ends cross. A jump lies near there."""
    return (bracket.low_value - bracket.high_value) / (bracket.lack + bracket.excess)


@small_kernel
def kept_inside(trial: float, ends: tuple[float, float], margin: float) -> tuple[float, float]:
    """The trial between ends that lie a `margin` inside the bracket, and the next margin.

    That grows while rounding puts the `kink` outside, so that the trials do not crawl.
    """
    inside = min(max(trial, ends[0]), ends[1])
    return inside, margin if inside == trial else 4.0 * margin


@small_kernel
def safeguarded(bracket: Bracket, trial: float, middle: float, step: int) -> float:
    """The trial, or the bracket's `middle` if it lies outside or if a bisection is due."""
    is_due = step > _PATIENCE and step % 2 == 0 and middle < math.inf
    return trial if holds(bracket, trial) and not is_due else middle


@small_kernel
def share_of_high(bracket: Bracket) -> float:
    """The share of time at the high end with which the constraint is met exactly."""
    return bracket.lack / (bracket.lack + bracket.excess)


@small_kernel
def midway(low: float, high: float) -> float:
    """The geometric mean, which halves a bracket of any width."""
    return math.sqrt(low) * math.sqrt(high)
