import numpy as np
import pytest
from scipy.optimize import linprog

from eh_cvx.jit.simplex import Simplex


@pytest.mark.parametrize("rows", [1, 3, 6, 25])
def test_it_agrees_with_highs_as_columns_are_added(rows):
    rng = np.random.default_rng(rows)
    target, objective = rng.uniform(1, 2, rows), [0.0] * rows
    order = rng.permutation(rows)  # so that the elimination must swap rows
    programme = Simplex(np.eye(rows), target, order.tolist())
    for n in range(90):
        programme.add(rng.uniform(0.01, 1, rows))
        objective.append(rng.normal())
        values, duals = programme.maximise(gains := np.array(objective))
        assert programme.columns[:, programme.basis] @ values == pytest.approx(target, rel=1e-12)
        assert (gains - duals @ programme.columns).max() < 1e-12
        if n % 30 == 29:
            best = linprog(-gains, A_eq=programme.columns, b_eq=target)
            assert gains[programme.basis] @ values == pytest.approx(-best.fun, rel=1e-9)
    programme.maximise(gains)
    assert programme.pivots == 0


def test_a_small_gain_is_seen_beside_a_huge_multiplier():
    """Columns: a slack, a plan that misses a tiny minimum rate, and one that meets it at a cost."""
    programme = Simplex(np.array([[-1, -1e-8, 1e-8], [0, 1, 1]]), np.array([0.0, 1.0]), [1, 2])
    programme.add(np.array([1e-8, 1]))
    programme.maximise(np.array([0, 0, -1, -1 + 1e-9]))
    assert sorted(programme.basis) == [1, 3]


def test_each_row_holds_to_the_rounding_of_its_own_terms():
    rng = np.random.default_rng(0)
    for _ in range(20):
        square = rng.uniform(1, 2, (6, 6)) * 10 ** rng.uniform(-12, 0, (6, 6))
        target = square @ 10 ** rng.uniform(-3, 0, 6)
        values, _ = Simplex(square, target, list(range(6))).maximise(np.zeros(6))
        assert square @ values == pytest.approx(target, rel=2e-15, abs=0)


def test_a_cycle_ends_and_counts_as_no_progress():
    """Hall and McKinnon's example (2004), on which the largest gain and pivot go round."""
    rows = np.array([[0.4, 0.2, -1.4, -0.2, 1, 0], [-7.8, -1.4, 7.8, 0.4, 0, 1]])
    programme = Simplex(rows, np.zeros(2), [4, 5])
    programme.maximise(np.array([2.3, 2.15, -13.55, -0.4, 0, 0]))
    assert programme.pivots == 0 and programme.basis.tolist() != [4, 5]
