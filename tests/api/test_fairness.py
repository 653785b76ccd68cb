"""Fairness, and (17) at a given q."""

import json
import math
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from regimes import SMALL, draw
from scipy.optimize import brentq

import eh_cvx
from eh_cvx.crosscheck.fair_regimes import FAIR, SUBTRACTIVE
from eh_cvx.results.utility import polar, utility

CASES = Path(__file__).parents[1] / "data" / "fair_cases"
EXPECTED = json.loads((CASES / "expected.json").read_text(encoding="utf-8"))
FEASIBLE = [name for name, value in EXPECTED.items() if value is not None]
ORDERS = (0.3, 1, 2, 7.5, "max-min")


def case(name):
    return eh_cvx.load_instance(CASES / f"{name}.json")


def proved(x):
    solution = eh_cvx.solve(x)
    report = eh_cvx.verify(x, solution.allocation, tolerance=1e-8)
    assert solution.status == report.status == "optimal"
    return solution


def scale_of(solution):
    """What a gap is relative to."""
    bits = utility(solution.instance, solution.user_bits)
    return solution.value if solution.instance.q is None else max(bits, bits - solution.value)


@pytest.mark.parametrize("name", FEASIBLE)
def test_optimum(name):
    ours, generic = proved(x := case(name)), eh_cvx.solve(case(name), "clarabel")
    assert ours.value == pytest.approx(EXPECTED[name], abs=5e-8 * scale_of(ours))
    assert generic.status == "optimal"
    assert generic.value == pytest.approx(EXPECTED[name], abs=2e-6 * scale_of(ours))
    assert (ours.fair_weights is None) == (not x.fairness)


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
def test_infeasible(solver):
    with pytest.raises(eh_cvx.InfeasibleError, match="C10"):
        eh_cvx.solve(case("infeasible_floors"), solver)


@pytest.mark.parametrize("regime", FAIR | SUBTRACTIVE)
def test_each_regime_agrees_with_clarabel(regime):
    ours = proved(x := draw(regime, 0, (6, 4, 3)))
    generic = eh_cvx.solve(x, "clarabel", one_shot=x.objective == "efficiency")
    assert generic.status == "optimal"
    assert generic.value == pytest.approx(ours.value, abs=2e-6 * scale_of(ours))


@pytest.mark.parametrize(
    ("order", "powers_w"),
    [(1, [1.51053, 2.06941, 2.80181, 3.61823]), (2, [0.70388, 1.30305, 2.50310, 5.48993])],
)
def test_sionnas_fair_power_control(order, powers_w):
    """Sionna's powers add up to as little as 9.99996 W, so the KKT conditions judge the watts."""
    gains = np.array([8, 2, 0.5, 0.1])

    def stationary_w(price):
        def slope(power_w, gain):
            return np.log1p(gain * power_w) ** -order / (1 / gain + power_w) - price

        return np.array([brentq(slope, 1e-9, 1e6, (gain,)) for gain in gains])

    x = eh_cvx.Instance(
        objective="throughput",
        fairness=order,
        cnr_per_w=np.diag(gains)[None],
        durations_s=[1],
        arrivals_j=[0],
        user_weights=np.ones(4),
        subcarrier_bandwidth_hz=1,
        max_transmit_power_w=10,
        max_grid_power_w=100,
        circuit_power_w=0,
        amplifier_efficiency=1,
        battery_capacity_j=0,
        harvest_cost=1,
        min_bits=0,
    )
    found_w = proved(x).allocation.power_w.sum(axis=(0, 1))
    exact_w = stationary_w(brentq(lambda price: stationary_w(price).sum() - 10, 1e-3, 1e3))
    assert found_w == pytest.approx(exact_w, abs=1e-5)
    assert found_w / 10 == pytest.approx(np.divide(powers_w, 10), abs=1e-5)


@pytest.mark.parametrize("order", ORDERS)
def test_no_weights_put_the_tangent_below_u(order):
    rng, x = (
        np.random.default_rng(0),
        SMALL.replace(fairness=order, user_weights=[1, 2, 0.3]).draw(),
    )
    for bits, prices in 10 ** rng.uniform(-3, 3, (200, 2, 3)):
        assert utility(x, bits) <= prices @ bits / polar(x, prices)
    assert utility(x, np.full(3, 5.0)) == pytest.approx(5 * 3.3)


@pytest.mark.parametrize("order", ORDERS)
def test_the_closed_forms_hold_at_the_fair_weights(order):
    fair = proved(x := SMALL.replace(fairness=order).draw(1))
    linear = eh_cvx.verify(x.replace(fairness=0, user_weights=fair.fair_weights), fair.allocation)
    assert linear.status == "optimal" and linear.value == pytest.approx(fair.value, rel=1e-8)


def test_fairness_costs_bits_and_evens_them_out():
    found = [proved(SMALL.replace(fairness=order).draw(2)) for order in (0, *ORDERS)]
    assert np.all(np.diff([each.value for each in found]) < 0)
    assert found[0].jain_index < found[2].jain_index < found[-1].jain_index == pytest.approx(1)
    assert all(words in repr(found[2]) for words in ("bits by user", "Jain's", "fair weights"))


@pytest.mark.parametrize("order", [0.3334, 1.0001, math.pi])
def test_an_order_that_cvxpy_would_round_keeps_its_bound(order):
    x = draw("fair_weighted", 1, (4, 4, 3)).replace(fairness=order)
    ours, generic = proved(x), eh_cvx.solve(x, "clarabel")
    assert generic.bound >= ours.value * (1 - 1e-12)
    assert generic.value == pytest.approx(ours.value, rel=2e-6)


@pytest.mark.parametrize("order", [1, "max-min"])
def test_many_users(order):
    assert proved(SMALL.replace(users=40, fairness=order).draw()).user_bits.min() > 0


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
def test_a_user_out_of_reach_is_named(solver):
    x = SMALL.replace(fairness=1, duration_s=0.4).draw()
    x = x.replace(cnr_per_w=x.cnr_per_w * [1, 0, 1])
    found = eh_cvx.solve(x, solver)
    assert (found.status, found.value) == ("optimal", 0) and "user 1" in found.message
    assert proved(x.replace(fairness=0.5)).value > 0


def test_a_variant_goes_with_fairness():
    def cap(model):
        model.add_constraint("cap", model.transmit_power_w <= 0.01)

    x = draw("proportional", 0, (4, 4, 3))
    capped = eh_cvx.solve(x, "clarabel", variant=cap)
    assert capped.status == "optimal" and capped.value < 0.99 * proved(x).value
    assert capped.value == pytest.approx(proved(x.replace(max_transmit_power_w=0.01)).value, 2e-6)
    with pytest.raises(eh_cvx.InputError, match="fairness = 0"):
        eh_cvx.solve(x, "clarabel", variant=lambda m: m.set_utility(cp.min(m.user_bits)))


def test_the_diagnosis_names_an_unfair_answer():
    x = SMALL.replace(fairness=1).draw(1)
    report = eh_cvx.verify(x, eh_cvx.solve(x.replace(fairness=0.5)).allocation)
    assert report.status == "suboptimal" and "not shared as fairness = 1" in report.diagnosis


@pytest.mark.parametrize("solver", ["dual", "numpy", "clarabel"])
def test_theorem_1_the_subtractive_form_is_zero_at_the_best_efficiency(solver):
    best = proved(x := draw("rate_floor_weighted", 0, (6, 4, 3)))
    low, at, high = (
        eh_cvx.solve(x.replace(objective="subtractive", q=n * best.value), solver)
        for n in (0.5, 1, 2)
    )
    assert low.status == at.status == high.status == "optimal"
    assert high.value < 0 < low.value and abs(at.value) < 2e-6 * scale_of(at)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"fairness": -1}, "fairness is -1"),
        ({"fairness": "fair"}, "fairness.*max-min"),
        ({"q": 1e6}, 'q is for objective="subtractive"'),
        ({"objective": "subtractive"}, "give q"),
        ({"objective": "subtractive", "q": -1}, "q is -1"),
        ({"objective": "energy", "fairness": 1}, "set fairness = 0"),
    ],
)
def test_bad_values(fields, words):
    for holder in (SMALL, SMALL.draw()):
        with pytest.raises(eh_cvx.InputError, match=words):
            holder.replace(**fields)


@pytest.mark.parametrize(
    ("solver", "options"), [("numpy", {}), ("subgradient", {}), ("dual", {"binary": True})]
)
def test_what_does_not_cover_fairness_refuses_it_by_name(solver, options):
    with pytest.raises(eh_cvx.InputError, match="not fairness"):
        eh_cvx.solve(case("proportional"), solver, **options)


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
@pytest.mark.parametrize("name", ["max_min", "mild", "subtractive_proportional"])
def test_files_keep_the_keys(name, suffix, tmp_path):
    (solution := proved(x := case(name))).save(path := tmp_path / f"solution.{suffix}")
    back = eh_cvx.load_solution(path)
    assert back.instance == x and (back.value, back.gap) == (solution.value, solution.gap)
    assert np.array_equal(back.fair_weights, solution.fair_weights)


def test_a_sweep_scores_each_order_and_each_q():
    grid = {"fairness": [0, 1, "max-min"], "q": [1e5, 1e9]}
    scenario = SMALL.replace(objective="subtractive", q=0)
    table = eh_cvx.sweep(scenario, grid, ["dual", "myopic"], 2, jobs=1, progress=False)
    for row in table.itertuples():
        cell = scenario.replace(fairness=row.fairness, q=row.q)
        x, policy = cell.draw(row.seed), eh_cvx.make_policy("myopic", cell)
        found = eh_cvx.solve(x) if row.method == "dual" else eh_cvx.simulate(x, policy.__call__)
        assert row.value == pytest.approx(found.value, rel=1e-9)
    assert "myopic does not plan for fairness" in table.attrs["notes"][0]
    assert (eh_cvx.summarize(table).query("q == 1e9").value < 0).all()


def test_a_run_that_breaks_a_constraint_does_not_gain_by_its_zero():
    scenario = SMALL.replace(objective="subtractive", q=1e9, min_rate_bps=1e5)
    table = eh_cvx.sweep(scenario, None, ["dual", lambda now: 0.0], 2, jobs=1, progress=False)
    offline, silent = eh_cvx.summarize(table).itertuples()
    assert offline.value < 0 and math.isnan(silent.value) and "broke a constraint" in silent.note


def test_the_frontier_starts_at_the_fair_optimum():
    x = SMALL.replace(fairness=1).draw(1)
    frame = eh_cvx.frontier(x, points=4).to_frame()
    assert frame.energy_efficiency.iloc[0] == proved(x).value
    assert (np.diff(frame.energy_efficiency) < 0).all()


def test_a_policy_that_does_not_plan_for_fairness_says_so():
    scenario = SMALL.replace(fairness=0.5)
    with pytest.warns(UserWarning, match="priced does not plan for fairness"):
        run = eh_cvx.simulate(scenario.draw(), eh_cvx.make_policy("priced", scenario))
    mean = np.mean(run.user_bits**0.5) ** 2
    assert run.value == pytest.approx(3 * mean / run.weighted_energy_j)
