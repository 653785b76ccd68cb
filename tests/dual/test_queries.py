"""Newton's step among the cutting planes: it saves plans, and changes no answer."""

import numpy as np
import pytest
from extreme_instances import PROVED, judge
from problems import with_user_rates

import eh_cvx
from eh_cvx.dual import cutting_planes
from eh_cvx.dual.cutting_planes import CuttingPlanes, Guide, Point
from eh_cvx.dual.oracle import Oracle


def test_it_finds_the_least_of_a_quadratic_with_a_price_at_zero():
    curvature, least = np.array([[2.0, -1, 0], [-1, 3, -1], [0, -1, 2]]), np.array([1.0, 2, 0])

    def slopes(prices):
        return curvature @ (prices - least) + [0, 0, 1]

    guide, prices, tried = Guide(3), np.full(3, 3.0), []
    for _ in range(14):
        value = (prices - least) @ (slopes(prices) + np.array([0, 0, 1]))
        tried.append((value, point := Point(prices, slopes(prices))))
        best = min(tried, key=lambda pair: pair[0])[1]
        prices = guide.query(point, best, asked=np.zeros(3), left=1.0, misses=0)
    assert best.prices == pytest.approx(least, abs=1e-6)


def test_it_changes_no_answer(monkeypatch):
    instances = [with_user_rates(eh_cvx.Scenario(users=8).draw(seed)) for seed in range(5)]

    def bounds():
        return [CuttingPlanes(Oracle(instance)).solve(50)[1].bound for instance in instances]

    with_it = bounds()
    monkeypatch.setattr(cutting_planes, "_FAILURES_PER_RATE", 0)
    assert with_it == pytest.approx(bounds(), rel=1e-9)


@pytest.mark.parametrize("seed", [823, 1473, 2818])
def test_it_does_not_crawl_along_a_flat_piece(seed):
    assert judge(seed)[0] == PROVED
