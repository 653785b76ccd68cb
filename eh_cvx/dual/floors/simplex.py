"""The master linear programme of the cutting planes.

It has one row per floor and gains one column per step, so each solve is a few pivots from the
last basis. A general LP library would cost more per call than the whole step, and stops at
tolerances far above the 1e-12 that the proof needs.
"""

import numpy as np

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
        self.columns, self.target, self.basis = columns, target, basis

    def add(self, column: Floats) -> None:
        """Append a column, which starts outside the basis."""
        self.columns = np.concatenate((self.columns, column[:, None]), axis=1)

    def maximise(self, objective: Floats) -> tuple[Floats, Floats]:
        """The values of the basic columns, and the multipliers of the rows."""
        for _ in range(_PIVOTS_PER_ROW * len(self.basis)):
            square = self.columns[:, self.basis]
            duals = np.asarray(np.linalg.solve(square.T, objective[self.basis]), float)
            gain = objective - duals @ self.columns
            gain[self.basis] = 0.0
            entering = int(gain.argmax())
            sides = np.array((self.target, self.columns[:, entering])).T
            values, direction = np.linalg.solve(square, sides).T
            values = np.maximum(values, 0.0)
            rows = np.flatnonzero(direction > _LEAST_PIVOT * np.abs(direction).max())
            if gain[entering] <= _GAIN_ROUNDING * (1 + np.abs(duals).sum()) or rows.size == 0:
                return values, duals
            # Harris's rule: among the rows that limit the step, pivot on the largest entry.
            step = ((values[rows] + _VALUE_ROUNDING) / direction[rows]).min()
            rows = rows[values[rows] <= step * direction[rows]]
            self.basis[rows[direction[rows].argmax()]] = entering
        return np.maximum(np.linalg.solve(self.columns[:, self.basis], self.target), 0.0), duals
