"""The barrier method, against the cutting planes and against CVXPY."""

import numpy as np
import pytest
from problems import with_user_rates
from regimes import SMALL, draw

import eh_cvx
from eh_cvx.dual import barrier, solver
from eh_cvx.dual.barrier import Candidates
from eh_cvx.dual.oracle import Oracle

REGIMES = (
    "paper_like power_cap unequal_weights small_battery off_grid harvest_dearer rate_floor ties "
    "zero_gains overflow_forbidden throughput least_energy lossy_battery final_level tariff "
    "outages traffic steady_harvest"
)


def with_floors(instance, part):
    """Floors at a part of what each user gets if all take equal turns."""
    most = instance.replace(objective="throughput", min_bits=0, epoch_min_bits=None)
    alone = np.eye(instance.shape[2]) + 1e-9
    bits = [eh_cvx.solve(most.replace(user_weights=weights)).user_bits for weights in alone]
    return instance.replace(user_min_bits=part * np.mean(bits, axis=0), min_bits=0)


@pytest.fixture
def by_barrier(monkeypatch):
    def solve(instance):
        with monkeypatch.context() as patch:
            patch.setattr(solver, "MANY_MIN_RATES", 1)
            patch.delattr(solver, "solve_by_cutting_planes")
            return eh_cvx.solve(instance)

    return solve


@pytest.mark.parametrize("regime", REGIMES.split())
def test_both_methods_find_the_same_optimum(regime, by_barrier):
    instance = with_floors(draw(regime, 0), 0.8)
    found, expected = by_barrier(instance), eh_cvx.solve(instance)
    report = eh_cvx.verify(instance, found.allocation, tolerance=1e-10)
    assert expected.multipliers.user_rate_prices.any()
    assert found.status == "optimal" and report.feasible
    assert report.value == pytest.approx(expected.value, rel=1e-9)


def test_both_methods_find_the_same_reachable_fraction(by_barrier):
    instance, errors = with_floors(draw("small_battery", 0), 1.6), []
    for solve in (by_barrier, eh_cvx.solve):
        with pytest.raises(eh_cvx.InfeasibleError, match="together") as error:
            solve(instance)
        errors.append(error.value.limit)
    assert errors[0] == pytest.approx(errors[1], rel=1e-8)


@pytest.fixture(scope="module")
def crowd():
    return with_floors(SMALL.replace(users=32, subcarriers=32, duration_s=0.6).draw(0), 0.8)


def test_a_crowd_agrees_with_cvxpy_and_shares_few_subcarriers(crowd):
    found = eh_cvx.solve(crowd)
    assert found.status == "optimal"
    assert found.value == pytest.approx(eh_cvx.solve(crowd, "clarabel", one_shot=True).value, 1e-6)
    assert np.count_nonzero(found.allocation.share) < 2 * np.prod(crowd.shape[:2])


def test_an_answer_among_too_few_bidders_is_not_kept(monkeypatch):
    instance = with_floors(draw("identical_users", 0), 0.1).replace(user_weights=[1, 0.5, 0.5])
    instance = instance.replace(user_min_bits=instance.user_min_bits * [0, 1, 0])
    expected, converged = eh_cvx.solve(instance), []
    converges, choose = barrier.Barrier.converges, Candidates.__init__

    def without_the_best(self, oracle, weights, levels_w, count):
        choose(self, oracle, weights * [1e-9, 1, 1], levels_w, 2)

    monkeypatch.setattr(solver, "MANY_MIN_RATES", 1)
    monkeypatch.setattr(Candidates, "__init__", without_the_best)
    monkeypatch.setattr(
        barrier.Barrier,
        "converges",
        lambda self: converged.append(converges(self)) or converged[-1],
    )
    found = eh_cvx.solve(instance)
    assert converged[0] and found.history == expected.history and found.status == "optimal"


@pytest.mark.parametrize("fairness", [0, 1])
def test_it_starts_near_its_path(fairness, monkeypatch):
    x = eh_cvx.Scenario(users=32, fairness=fairness).draw(1)
    x, steps, linearise = x if fairness else with_user_rates(x), [], barrier.Barrier._linearise
    monkeypatch.setattr(barrier.Barrier, "_linearise", lambda b: steps.append(1) or linearise(b))
    assert eh_cvx.solve(x).status == "optimal" and 0 < len(steps) <= 15


def test_the_curvature_is_the_slope_of_the_contribution():
    oracle, rng = Oracle(with_floors(draw("traffic", 0), 0.8)), np.random.default_rng(0)
    run = barrier.Barrier(oracle, oracle.prove(np.ones(oracle.rates), 1e6), 3, False)
    found, share, ratio = run.candidates, run.share, rng.uniform(0.1, 1, run.share.shape)
    part, way = ratio / ratio.sum(axis=0), 1e-6 * rng.normal(size=len(run.prices)) * run.prices
    expected = np.zeros(len(way))
    for block in found.curvature(share, ratio, part):
        row, column, value = np.broadcast_arrays(*block)
        np.add.at(expected, row, value * way[column])

    def moved(sign, start=found.benefit):
        found.respond(run._own, run.prices + sign * way)
        return found.contribution(share + ratio * barrier.centred(found.benefit - start, part))

    assert (moved(1) - moved(-1)) / 2 == pytest.approx(expected, rel=1e-5, abs=1e-12)
