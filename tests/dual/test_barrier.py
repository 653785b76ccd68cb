"""The barrier method, against the cutting planes and against CVXPY."""

import extreme_instances
import numpy as np
import pytest
from problems import with_user_rates
from regimes import SMALL, draw

import eh_cvx
from eh_cvx.dual import barrier, many_users, queues, solver
from eh_cvx.dual.rows import Rows, demands_of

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
    expected, answers = eh_cvx.solve(instance), []
    contenders, allocation_of = many_users._contenders, many_users.allocation_of

    def without_the_best(oracle, weights, price, count):
        return contenders(oracle, weights * [1e-9, 1, 1], price, 2)

    monkeypatch.setattr(solver, "MANY_MIN_RATES", 1)
    monkeypatch.setattr(many_users, "_contenders", without_the_best)
    monkeypatch.setattr(
        many_users, "allocation_of", lambda b: answers.append(b) or allocation_of(b)
    )
    found = eh_cvx.solve(instance)
    assert answers and found.history == expected.history and found.status == "optimal"


@pytest.mark.parametrize("fairness", [0, 1])
def test_it_starts_near_its_path(fairness, monkeypatch):
    x = eh_cvx.Scenario(users=32, fairness=fairness).draw(1)
    x, steps, linearise = x if fairness else with_user_rates(x), [], barrier.Barrier._linearise
    monkeypatch.setattr(barrier.Barrier, "_linearise", lambda *a: steps.append(1) or linearise(*a))
    assert eh_cvx.solve(x).status == "optimal" and 0 < len(steps) <= 15


@pytest.mark.parametrize(
    "regime", ["deadlines", "buffers", "deadlines_sleep", "deadlines_radio", "queues_fair"]
)
def test_newtons_step_is_exact_to_first_order(regime):
    """A short step must cut what each row lacks by its own length."""
    x = draw(regime, 0)
    run = queues._cold_start(rows := Rows(x, demands_of(x)), queues.STARTS[0])

    def lack():
        added = run._added(run.links.response()) + rows.matrix @ run.variables
        return rows.target + run.surpluses - added

    before, (newton, _) = lack(), run._linearise(1.0)
    newton(0.0, 0.0).advance(1e-7, 0.0)
    assert (before - lack()) / 1e-7 == pytest.approx(before, rel=1e-3, abs=1e-5 * abs(before).max())


def test_a_start_at_which_no_subcarrier_earns_anything_is_given_up(monkeypatch):
    x = extreme_instances.draw(10_001_719)
    expected, kappas, start = eh_cvx.solve(x), [], barrier.Barrier.start
    monkeypatch.setattr(solver, "MANY_MIN_RATES", 1)
    monkeypatch.setattr(barrier.Barrier, "start", lambda *a: kappas.append(a[-1]) or start(*a))
    found = eh_cvx.solve(x)
    assert 0.0 in kappas and found.status == "optimal"
    assert found.value == pytest.approx(expected.value, rel=1e-9)
