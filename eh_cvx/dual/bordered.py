"""Newton's equations of the barrier method, as linear algebra.

Each epoch is tied only to the next, and to the users' prices. So the matrix is a narrow band with a
dense border. LAPACK factorises the band, and then the Schur complement of the border.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack

from eh_cvx.model.gains import Indices
from eh_cvx.model.values import Floats

Block = tuple[Any, Any, Any]
"""Rows, columns and values of a sparse matrix, which broadcast."""


class Bordered:
    """The pattern of a symmetric matrix, whose blocks keep their places as their values change.

    Each unknown has an `epoch`, which is −1 in the border.
    """

    def __init__(self, blocks: Sequence[Block], epoch: Indices) -> None:
        entries = [np.broadcast_arrays(*block) for block in blocks]
        row, column = (np.concatenate([entry[n].ravel() for entry in entries]) for n in range(2))
        self._row, self._column, self._values = row, column, np.empty(len(row))
        parts = np.split(self._values, np.cumsum([entry[0].size for entry in entries])[:-1])
        self._parts = [part.reshape(e[0].shape) for part, e in zip(parts, entries, strict=True)]

        in_band, in_border = epoch >= 0, epoch < 0
        banded, cornered = in_band[row] & in_band[column], in_border[row] & in_border[column]
        tied = in_band[row] & in_border[column]
        self._band = np.flatnonzero(in_band)[epoch[in_band].argsort(kind="stable")]
        ties = np.unique(column[tied])
        self._border = np.append(ties, np.setdiff1d(np.flatnonzero(in_border), ties))
        place = np.zeros(len(epoch), np.int64)
        for unknowns in (self._band, self._border):
            place[unknowns] = np.arange(len(unknowns))
        row, column, size, border = place[row], place[column], len(self._band), len(self._border)
        self._width = width = int(abs(row - column)[banded].max())

        # The band as LAPACK stores it, the ties and the corner, each by column, in one array
        self._shapes = (size, 3 * width + 1), (len(ties), size), (border, border)
        self._ends = np.cumsum(np.prod(self._shapes, axis=1))
        places = (
            column * (3 * width + 1) + 2 * width + row - column,
            self._ends[0] + column * size + row,
            self._ends[1] + column * border + row,
        )
        self._places = np.select((banded, tied, cornered), places, self._ends[2])

    def solver(self, blocks: Sequence[Block], sizes: Floats) -> Callable[[Floats], Floats]:
        """What solves the equations with these values. If they are singular, it gives NaN.

        Each equation is divided by its `sizes`, those of its terms, so that the pivots are chosen
        well (Skeel, 1979).
        """
        for part, block in zip(self._parts, blocks, strict=True):
            part[...] = block[2]
        stored = np.bincount(self._places, self._values / sizes[self._row], self._ends[2] + 1)
        parts = zip(np.split(stored, self._ends), self._shapes, strict=False)
        band, ties, corner = (part.reshape(shape).T for part, shape in parts)
        width, count = self._width, ties.shape[1]
        band, pivots, _ = lapack.dgbtrf(band, width, width, overwrite_ab=True)
        through = lapack.dgbtrs(band, width, width, ties, pivots)[0] if count else ties
        back = ties.T * sizes[self._band] / sizes[self._border[:count], None]
        corner[:count, :count] -= back @ through
        complement = lapack.dgetrf(corner, overwrite_a=True)[:2] if corner.size else ()

        def once(side: Floats) -> Floats:
            side, found = side / sizes, np.zeros(len(side))
            alone = lapack.dgbtrs(band, width, width, side[self._band], pivots)[0]
            if complement:
                rest = side[self._border]
                rest[:count] -= back @ alone
                found[self._border] = border = lapack.dgetrs(*complement, rest)[0]
                alone -= through @ border[:count]
            found[self._band] = alone
            return found

        def refined(side: Floats) -> Floats:
            found = once(side)
            return found + once(side - np.bincount(self._row, self._values * found[self._column]))

        return refined
