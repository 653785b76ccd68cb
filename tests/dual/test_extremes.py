"""Proofs at the edges of the model."""

from pathlib import Path

import numpy as np
import pytest
from extreme_instances import FIRST_WITH_A_RADIO, INFEASIBLE, PROVED, REFUSED, judge
from regimes import SMALL, case

import eh_cvx

HARD_SEEDS = {
    "a minimum rate, and a small phi": 6923,
    "traffic, and a small phi": 7173,
    "zero gains beside free energy": 3383,
    "a starved first epoch": 9001,
    "a cap that is reached but for rounding": 9432,
    "traffic whose level is not the price's": 2608,
    "a tiny cost": 577,
    "a minimum rate at very low SNR": 17239,
    "traffic at very low SNR": 33181,
    "a least energy far below the true one": 39763,
    "a huge price on a starved epoch": 652141,
    "a draw that is negative by rounding": 413391,
    "a step of the boost that is lost in rounding": 450594,
    "a gap that is all allowance for rounding, just under the tolerance": 6513945,
    "a lossy draw that rounding lifts past its limit": 6327311,
    "an order just under 1, and a user out of reach": 11013708,
    "nothing to send at q = 0": 11004783,
    "a fair search that uses all its steps": 11011779,
    "a fair U on what a minimum rate leaves": 11005059,
    "a U of zero, with faint traffic": 11048136,
    "a U of zero, and a last digit to radiate": 13069881,
    "a least energy far below the true one, on a jump": 13003360,
    "a fair U on a millionth of the bits": 13056351,
    "a basis that is nearly singular": 13037710,
    "a minimum rate of 1e-14 of what can be carried": 13040650,
    "a tied subcarrier beside a minimum rate at its limit": 13050301,
    "a tied subcarrier in a burst": 13096287,
    "a ten-millionth of a table's first stair": 20000258,
    "the same in a burst at P_max": 20002977,
    "the same under traffic": 20007809,
    "a burst in the load's last digit": 20004852,
    "the same at a tie of the battery's price": 21002727,
    "saturated links beside energy that must be wasted": 21010939,
}


@pytest.mark.parametrize("first", [0, FIRST_WITH_A_RADIO])
def test_a_sample_has_no_wrong_or_unproved_answer(first):
    outcomes = [judge(seed)[0] for seed in range(first, first + 600)]
    assert set(outcomes) <= {PROVED, INFEASIBLE, REFUSED} and outcomes.count(PROVED) > 350


@pytest.mark.parametrize("seed", HARD_SEEDS.values(), ids=HARD_SEEDS)
def test_hard_instances_are_proved(seed):
    assert judge(seed)[0] == PROVED


def test_a_conic_solvers_false_verdict_of_infeasibility_is_not_repeated(monkeypatch):
    def refuses(run, started):
        raise eh_cvx.InfeasibleError("C5 cannot hold", "C5")

    monkeypatch.setattr("eh_cvx.conic.solver.ConicRun.solve", refuses)
    with pytest.raises(eh_cvx.SolverError, match="C5 out of reach, but it can be met"):
        eh_cvx.solve(case("rate_floor_binds"), "clarabel")
    with pytest.raises(eh_cvx.InfeasibleError):
        eh_cvx.solve(case("rate_floor_binds").replace(min_bits=1e15), "clarabel")


def silent_stations():
    x = SMALL.draw(3)
    need_j = x.circuit_power_w * x.durations_s
    yield x.replace(cnr_per_w=0 * x.cnr_per_w, harvest_cost=1e-6)
    yield x.replace(max_grid_power_w=10, arrivals_j=0 * need_j)
    yield x.replace(max_grid_power_w=10, battery_capacity_j=0)
    yield x.replace(max_grid_power_w=0, arrivals_j=need_j)
    yield x.replace(max_grid_power_w=4, arrivals_j=0.6 * need_j.sum() * np.eye(len(need_j))[0])
    only_first = (np.arange(len(need_j)) == 0)[:, None, None]
    yield x.replace(
        max_grid_power_w=10,
        cnr_per_w=x.cnr_per_w * only_first,
        arrivals_j=need_j * ~only_first.ravel(),
    )


@pytest.mark.parametrize("objective", ["efficiency", "throughput"])
def test_an_optimum_of_zero_is_proved(objective):
    for instance in silent_stations():
        solution = eh_cvx.solve(instance := instance.replace(objective=objective))
        report = eh_cvx.verify(instance, solution.allocation)
        assert (solution.status, solution.gap, report.gap) == ("optimal", 0, 0)
        assert report.feasible and solution.value < 1e-30


def test_a_little_spare_energy_is_not_taken_for_none():
    x = SMALL.draw(3)
    x = x.replace(max_grid_power_w=0, arrivals_j=x.circuit_power_w * x.durations_s * (1 + 1e-12))
    solution = eh_cvx.solve(x)
    assert eh_cvx.verify(x, solution.allocation).bound >= solution.value * (1 - 1e-9) > 1e-3


@pytest.mark.parametrize("phi", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("name", ["user_floors", "rate_floor_binds"])
def test_floors_that_need_the_grid_are_proved_at_any_phi(name, phi):
    x = case(name).replace(harvest_cost=phi)
    arrivals_j = x.circuit_power_w * x.durations_s * 1.00001
    solution = eh_cvx.solve(x := x.replace(arrivals_j=arrivals_j))
    assert solution.allocation.grid_draw_w.any() and solution.status == "optimal"
    assert abs(solution.gap) < 1e-9 and abs(eh_cvx.verify(x, solution.allocation).gap) < 1e-9


def test_traffic_without_any_gain_is_infeasible():
    x = SMALL.draw(0)
    silent = x.replace(cnr_per_w=0 * x.cnr_per_w, epoch_min_bits=np.full(x.shape[0], 1e-100))
    with pytest.raises(eh_cvx.InfeasibleError, match="C11"):
        eh_cvx.solve(silent)


def test_traffic_goes_to_the_heavier_of_two_users_with_the_same_gains():
    """It sets the power, which is the same for either. So only the weights can tell them apart."""
    for seed in range(60):
        x = SMALL.replace(users=2, min_rate_bps=0).draw(seed)
        gains, heavier = 1e-9 * x.cnr_per_w[..., [0, 0]], seed % 2
        x = x.replace(
            cnr_per_w=gains,
            user_weights=np.roll([1, 0.2], heavier),
            objective="subtractive",
            q=100 * gains.max() * x.subcarrier_bandwidth_hz,
            arrivals_j=0 * x.arrivals_j,
            epoch_min_bits=x.durations_s * 1e-2,
        )
        solution = eh_cvx.solve(x)
        assert solution.status == "optimal" and solution.user_bits[1 - heavier] == 0


@pytest.mark.parametrize("n", range(4))
def test_limits_that_stand_for_none_do_not_set_a_fair_searchs_scale(n):
    x = eh_cvx.load_instance(Path(__file__).parents[1] / f"data/unproved/subtractive_fair_{n}.json")
    found = eh_cvx.solve(x)
    assert found.status == eh_cvx.verify(x, found.allocation, tolerance=1e-8).status == "optimal"
