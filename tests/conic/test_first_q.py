import pytest
from regimes import SMALL

import eh_cvx
from eh_cvx.conic import solver


@pytest.fixture
def wide(monkeypatch):
    monkeypatch.setattr(solver, "LEAST_TERMS", 1)
    return SMALL.replace(subcarriers=40, duration_s=0.6).draw(1)


def test_a_large_model_starts_near_its_optimum_unless_the_loop_is_capped(wide):
    exact, found = eh_cvx.solve(wide), eh_cvx.solve(wide, "clarabel")
    capped = eh_cvx.solve(wide, "clarabel", max_iterations=20)
    assert found.status == capped.status == "optimal"
    assert found.value == pytest.approx(exact.value, rel=1e-6)
    assert found.history[0].q == pytest.approx(exact.value, rel=1e-2)
    assert capped.history[0].q == 0 and found.iterations < capped.iterations


def test_a_floor_that_the_wide_subcarriers_miss_leaves_the_start_at_zero(wide):
    gains = wide.cnr_per_w.copy()
    gains[:, [10, 30]] = 0
    holed = wide.replace(cnr_per_w=gains, min_bits=1e3)
    found = eh_cvx.solve(holed, "clarabel")
    assert found.status == "optimal" and found.history[0].q == 0


@pytest.mark.parametrize("factor", [0.5, 3])
def test_a_poor_start_reaches_the_same_optimum(wide, monkeypatch, factor):
    exact = eh_cvx.solve(wide).value
    monkeypatch.setattr(solver, "first_q", lambda *_: factor * exact)
    found = eh_cvx.solve(wide, "clarabel")
    assert found.history[0].q == factor * exact
    assert found.status == "optimal" and found.value == pytest.approx(exact, rel=1e-6)
