"""The master linear programme of the cutting planes, for minimum rates and for sizing.

It has few rows and gains one column per step, so each solve is a few pivots from the last basis.
A general LP library would cost more per call than the whole step, and stops at tolerances far
above the 1e-12 that the proof needs.
"""

import numpy as np

from eh_cvx.jit import Direct, entry, kernel
from eh_cvx.jit.memory import empty
from eh_cvx.model.gains import Indices
from eh_cvx.model.values import Floats

_PIVOTS_PER_ROW = 50
"""Ends a cycle of degenerate pivots. A solve usually takes a few."""

_LEAST_PIVOT = 1e-11
"""Of the column's largest entry. A smaller pivot would leave the basis nearly singular."""

_GAIN_ROUNDING, _VALUE_ROUNDING = 2e-14, 1e-15
"""The errors of a reduced cost, per unit of the multipliers, and of a basic value."""


class Simplex:
    """Maximises c·x over A·x = b, x ≥ 0, from a feasible basis, as columns are added."""

    def __init__(self, columns: Floats, target: Floats, basis: list[int]) -> None:
        self.target, self.basis = target, np.array(basis, np.int64)
        self._room, self._count = np.array(columns.T, order="C"), columns.shape[1]
        self.pivots = 0  # of the last solve

    @property
    def columns(self) -> Floats:
        """A, as a view."""
        return self._room[: self._count].T

    def add(self, column: Floats) -> None:
        """Append a column, which starts outside the basis."""
        if self._count == len(self._room):
            self._room = np.vstack((self._room, np.empty((self._count + 64, len(column)))))
        self._room[self._count] = column
        self._count += 1

    def maximise(self, objective: Floats) -> tuple[Floats, Floats]:
        """The values of the basic columns, and the multipliers of the rows."""
        values, duals = np.empty(len(self.basis)), np.empty(len(self.basis))
        self.pivots = _maximise.call(self._room, objective, self.target, self.basis, values, duals)
        return values, duals


@Direct
@entry
def _maximise(
    columns: Floats,
    objective: Floats,
    target: Floats,
    basis: Indices,
    values: Floats,
    duals: Floats,
) -> int:
    """Pivot `basis` to the optimum, and return how often. Each row of `columns` is a column."""
    size = len(basis)
    square, direction = empty((size, size + 1), np.float64), empty((size,), np.float64)
    for pivots in range(_PIVOTS_PER_ROW * size + 1):
        for m in range(size):
            duals[m] = objective[basis[m]]
        _solve(columns, basis, True, duals, square, duals)
        _solve(columns, basis, False, target, square, values)
        for m in range(size):
            values[m] = max(values[m], 0.0)
        entering = _entering(columns, objective, basis, duals)
        if entering < 0 or pivots == _PIVOTS_PER_ROW * size:
            break
        _solve(columns, basis, False, columns[entering], square, direction)
        leaving = _leaving(values, direction)
        if leaving < 0:
            break
        basis[leaving] = entering
    return pivots


@kernel
def _entering(columns: Floats, objective: Floats, basis: Indices, duals: Floats) -> int:
    """The column that gains the most, or −1 if none gains more than rounding.

    The minimum rates' rows may hold tiny entries and huge multipliers, so each column has its own
    error.
    """
    best, entering, last, dearest = 0.0, -1, len(basis) - 1, 0.0
    for m in range(last):
        dearest += abs(duals[m])
    for n in range(len(objective)):
        gain, largest = objective[n], 0.0
        for m in range(len(basis)):
            gain -= np.inf if basis[m] == n else duals[m] * columns[n, m]
            largest = max(largest, abs(columns[n, m]) if m < last else 0.0)
        if gain > max(best, _GAIN_ROUNDING * (1.0 + dearest * largest + abs(duals[last]))):
            best, entering = gain, n
    return entering


@kernel
def _leaving(values: Floats, direction: Floats) -> int:
    """Harris's rule: among the rows that limit the step, that of the largest entry. Or else −1."""
    least, step, leaving = 0.0, np.inf, -1
    for change in direction:
        least = max(least, _LEAST_PIVOT * abs(change))
    for m in range(len(values)):
        if direction[m] > least:
            step = min(step, (values[m] + _VALUE_ROUNDING) / direction[m])
    for m in range(len(values)):
        if direction[m] > least and values[m] / direction[m] <= step:
            least, leaving = direction[m], m
    return leaving


@kernel
def _solve(
    columns: Floats, basis: Indices, transposed: bool, side: Floats, square: Floats, found: Floats
) -> None:
    """Gaussian elimination on the basis, with partial pivoting. `square` is scratch."""
    size = len(basis)
    for m in range(size):
        for n in range(size):
            square[m, n] = columns[basis[m], n] if transposed else columns[basis[n], m]
        square[m, size] = side[m]
    for n in range(size):
        pivot = n
        for m in range(n + 1, size):
            pivot = m if abs(square[m, n]) > abs(square[pivot, n]) else pivot
        lead, other = square[n, n:], square[pivot, n:]
        for i in range(len(lead)):
            lead[i], other[i] = other[i], lead[i]
        for m in range(n + 1, size):
            row, factor = square[m, n:], square[m, n] / lead[0]
            for i in range(len(lead)):
                row[i] -= factor * lead[i]
    for n in range(size - 1, -1, -1):
        rest = square[n, size]
        for m in range(n + 1, size):
            rest -= square[n, m] * found[m]
        found[n] = rest / square[n, n]
