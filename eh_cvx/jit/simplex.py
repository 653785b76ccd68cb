"""The master linear programme of the cutting planes, for minimum rates and for sizing.

It has few rows and gains one column per step, so each solve is a few pivots from the last basis.
A general LP library would cost more per call than the whole step, and stops at tolerances far
above the 1e-12 that the proof needs.
"""

from typing import NamedTuple

import numpy as np

from eh_cvx.jit import Direct, entry, kernel, vector_kernel
from eh_cvx.jit.memory import empty
from eh_cvx.model.gains import Indices
from eh_cvx.model.values import Floats

_PIVOTS_PER_ROW = 50
"""Ends a cycle of degenerate pivots. A solve usually takes a few."""

_LEAST_PIVOT = 1e-11
"""Of the column's largest entry. A smaller pivot would leave the basis nearly singular."""

_GAIN_ROUNDING, _VALUE_ROUNDING = 2e-14, 1e-15
"""The errors of a reduced cost, per unit of its terms, and of a basic value."""


class Simplex:
    """Maximises c·x over A·x = b, x ≥ 0, from a feasible basis, as columns are added."""

    def __init__(self, columns: Floats, target: Floats, basis: list[int]) -> None:
        self.target, self.basis = target, np.array(basis, np.int64)
        self._room, self._count = np.array(columns.T, order="C"), columns.shape[1]
        self.pivots = 0  # of the last solve, or 0 if it cycled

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


class _Factors(NamedTuple):
    """A basis B, and L and U with L·U = B[order]. Each square is followed by its transpose."""

    basis: Floats
    lu: Floats  # L lies below the diagonal of U
    order: Indices
    scratch: Floats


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
    """Pivot `basis` to the optimum, and return how often, or 0 after a cycle.

    Each row of `columns` is a column.
    """
    size = len(basis)
    direction, costs = empty((size,), np.float64), empty((size,), np.float64)
    squares = empty((2, 2, size, size), np.float64)
    factors = _Factors(squares[0], squares[1], empty((size,), np.int64), empty((size,), np.float64))
    for pivots in range(_PIVOTS_PER_ROW * size + 1):
        _factorise(columns, basis, factors)
        for m in range(size):
            costs[m] = objective[basis[m]]
        _solve(factors, True, costs, duals)
        _solve(factors, False, target, values)
        for m in range(size):
            values[m] = max(values[m], 0.0)
        entering = _entering(columns, objective, basis, duals)
        if entering < 0:
            return pivots
        if pivots == _PIVOTS_PER_ROW * size:
            break
        _solve(factors, False, columns[entering], direction)
        leaving = _leaving(values, direction)
        if leaving < 0:
            return pivots
        basis[leaving] = entering
    return 0


@kernel
def _entering(columns: Floats, objective: Floats, basis: Indices, duals: Floats) -> int:
    """The column that gains the most, or −1 if none gains more than rounding.

    The minimum rates' rows may hold tiny entries and huge multipliers, so each column has its own
    error.
    """
    best, entering = 0.0, -1
    for n in range(len(objective)):
        gain = objective[n] - _dot(columns[n], duals, 0, len(duals))
        if gain > best:
            terms = 1.0
            for m in range(len(basis)):
                terms += np.inf if basis[m] == n else abs(duals[m] * columns[n, m])
            if gain > _GAIN_ROUNDING * terms:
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
def _factorise(columns: Floats, basis: Indices, factors: _Factors) -> None:
    """Gaussian elimination, with partial pivoting."""
    square, lu, order, size = factors.basis, factors.lu[0], factors.order, len(basis)
    for m in range(size):
        order[m] = m
        for n in range(size):
            square[0, m, n] = square[1, n, m] = lu[m, n] = columns[basis[n], m]
    for n in range(size):
        pivot = n
        for m in range(n + 1, size):
            pivot = m if abs(lu[m, n]) > abs(lu[pivot, n]) else pivot
        order[n], order[pivot] = order[pivot], order[n]
        for i in range(size):
            lu[n, i], lu[pivot, i] = lu[pivot, i], lu[n, i]
        lead = lu[n]
        for m in range(n + 1, size):
            row = lu[m]
            row[n] = factor = row[n] / lead[n]
            for i in range(np.uint64(n + 1), np.uint64(size)):
                row[i] -= factor * lead[i]
    for m in range(size):
        for n in range(size):
            factors.lu[1, m, n] = lu[n, m]


@kernel
def _solve(factors: _Factors, transposed: bool, side: Floats, found: Floats) -> None:
    """Solve with the basis or its transpose, and again for what that leaves of the `side`.

    The second pass makes each equation hold to the rounding of its own terms (Skeel, 1980).
    """
    square, lu = factors.basis[int(transposed)], factors.lu[int(transposed)]
    order, rest, size = factors.order, factors.scratch, len(side)
    for n in range(size):
        found[n] = 0.0
    for _ in range(2):
        for m in range(size):
            row = m if transposed else order[m]
            rest[m] = side[row] - _dot(square[row], found, 0, size) - _dot(lu[m], rest, 0, m)
            rest[m] /= lu[m, m] if transposed else 1.0
        for m in range(size - 1, -1, -1):
            rest[m] -= _dot(lu[m], rest, m + 1, size)
            rest[m] /= 1.0 if transposed else lu[m, m]
        for m in range(size):
            found[order[m] if transposed else m] += rest[m]


@vector_kernel
def _dot(one: Floats, other: Floats, start: int, end: int) -> float:
    total = 0.0
    for n in range(np.uint64(start), np.uint64(end)):  # an index that cannot wrap around vectorises
        total += one[n] * other[n]
    return total
