import numpy as np
import pytest

from eh_cvx.dual.bordered import Bordered


def test_it_solves_what_numpy_does_as_the_values_change():
    rng, epochs = np.random.default_rng(0), 7
    first, second, border = np.arange(epochs), epochs + np.arange(epochs), 2 * epochs + np.arange(3)
    epoch = np.concatenate((first, first, [-1, -1, -1]))
    pattern = None
    for _ in range(2):
        places = (first, second), (first[1:], second[:-1]), (first[:, None], border[1:])
        places += (first, first), (second, second), (border[:, None], border)
        half = [(*place, rng.normal(size=np.broadcast(*place).shape)) for place in places]
        blocks = half + [(column, row, value) for row, column, value in half]
        matrix, side = np.zeros(2 * epoch.shape), rng.normal(size=len(epoch))
        for row, column, value in blocks:
            matrix[row, column] += value
        pattern = pattern or Bordered(blocks, epoch)
        found = pattern.solver(blocks, 10 ** rng.uniform(-3, 3, len(epoch)))(side)
        assert matrix @ found == pytest.approx(side, rel=1e-9)
