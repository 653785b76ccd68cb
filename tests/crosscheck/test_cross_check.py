import re

import mistakes
import numpy as np
import pytest

import eh_cvx
from eh_cvx.crosscheck import timing
from eh_cvx.crosscheck.paper_regimes import TEXTBOOK
from eh_cvx.crosscheck.regimes import RECIPES, draw

pytestmark = pytest.mark.filterwarnings("error")

MISTAKES = {
    "no_epsilon": ("violated", "C4.*\n.*without the amplifier's inefficiency ε"),
    "no_epsilon_in_the_powers": ("short", "^It is the optimum .* inefficiency ε.$"),
    "no_capacity": ("violated", "had spilled.*\n.*without the battery's capacity"),
    "no_grid_cap": ("violated", "above its cap.*\n.*without the grid cap"),
    "no_power_cap": ("violated", "C6.*\n.*without the transmit cap"),
    "no_weights": ("short", "wrong user.*\n.*without the users' weights"),
    "no_floor": ("violated", "C5.*\n.*without the minimum rate"),
    "early_energy": ("violated", "used before it arrives.\n.*before it arrives"),
    "equal_powers": ("short", "^The water level differs between the subcarriers of epoch 0[^\n]*$"),
    "stopped_early": ("short", "^q has not converged[^\n]*$"),
    "first_user_only": ("short", "^Subcarrier 0 of epoch 0 goes to the wrong user[^\n]*$"),
    "grid_first": ("short", "^The grid is used in epoch 0, while .*cheaper stored energy"),
    "crashes": ("crashed", r"ZeroDivisionError.*line \d+, in crashes"),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_is_caught_shrunk_and_named(name, tmp_path):
    solver, (outcome, words) = getattr(mistakes, name), MISTAKES[name]
    result = eh_cvx.cross_check(solver, draws=3, out=tmp_path / "x.json")
    small = result.counterexample
    assert not result.passed and result.to_frame()[outcome].any()
    assert re.search(words, result.diagnosis), result.diagnosis
    assert small.cnr_per_w.size <= 4 and eh_cvx.load_instance(tmp_path / "x.json") == small
    for values in (small.cnr_per_w, small.arrivals_j, small.durations_s, small.min_bits):
        assert all(float(f"{v:.2g}") == v for v in np.ravel(values))
    assert "counterexample" in repr(result)
    if outcome != "crashed":
        assert eh_cvx.verify(small, solver(small)).diagnosis == result.diagnosis


@pytest.mark.parametrize(("name", "key"), [("no_user_floors", "C10"), ("no_losses", "discharge")])
def test_mistakes_beyond_the_paper_need_their_regimes(name, key):
    assert eh_cvx.cross_check(getattr(mistakes, name), draws=1).passed
    assert key in eh_cvx.cross_check(getattr(mistakes, name), draws=2, regimes="all").diagnosis


@pytest.mark.parametrize(("solver", "regimes"), [("dual", "all"), ("numpy", "paper")])
def test_our_solvers_pass(solver, regimes):
    result = eh_cvx.cross_check(solver, regimes=regimes, draws=1)
    assert result.passed and result.counterexample is None and not result.diagnosis
    assert result.to_frame().right.all() and result.to_frame().worst_gap.max() < 1e-7


@pytest.mark.parametrize("size", [(1, 1, 1), (3, 2, 4), (60, 4, 2)])
def test_every_regime_has_every_size(size):
    for regime in RECIPES:
        subcarriers = 1 if regime in TEXTBOOK else size[1]
        assert draw(regime, 0, size).shape[:2] == (size[0], subcarriers)
        assert draw(regime, 0, size) == draw(regime, 0, size)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"regimes": "smal_battery"}, "did you mean 'small_battery'"),
        ({"regimes": []}, "regimes"),
        ({"draws": 0}, "draws"),
        ({"size": (2, 2)}, "size"),
        ({"tolerance": -1}, "tolerance"),
        ({"out": "x.txt"}, "json"),
        ({"variant": 3}, "variant"),
        ({"solver": 3}, "solver"),
        ({"solver": "no_such:thing"}, "cannot be loaded"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.cross_check(**{"solver": mistakes.no_floor} | arguments)


def test_the_timings_mark_a_wrong_answer(monkeypatch):
    monkeypatch.setattr(timing, "SIZES", timing.SIZES[:2])
    result = eh_cvx.cross_check(mistakes.stopped_early, regimes="no_harvest", draws=1)
    right = result.timings.groupby("solver").right.agg(list).to_dict()
    assert right == {
        "stopped_early": [False, False],
        "eh_cvx dual": [True, True],
        "CVXPY, Clarabel": [True, True],
    }
    assert len(result.plot().axes[0].lines) == 4


def test_a_function_is_a_solver_in_solve_and_compare():
    instance = draw("no_battery", 0)
    good = eh_cvx.solve(instance, lambda x: eh_cvx.solve(x, "numpy"))
    assert (good.solver, good.status) == ("<lambda>", "optimal")
    bad = eh_cvx.solve(instance, "mistakes:no_capacity")
    assert bad.status == "violated" and bad.allocation == mistakes.no_capacity(instance)
    rows = eh_cvx.compare(instance, ["dual", mistakes.no_floor, mistakes.stopped_early]).rows
    assert [row.agrees for row in rows] == [True, True, False] and "q has not" in rows[2].message
    for answer, words in (
        (0.5, "returned float"),
        (mistakes.no_floor(draw("single_user", 0)), "shape"),
    ):
        with pytest.raises(eh_cvx.SolverError, match=words):
            eh_cvx.solve(instance, lambda x, answer=answer: answer)
    with pytest.raises(eh_cvx.InputError, match="one_shot"):
        eh_cvx.solve(instance, mistakes.no_floor, one_shot=True)


def test_a_function_is_a_solver_in_a_sweep():
    methods = {
        "dual": "dual",
        "bare": mistakes.no_floor,
        "said": {"solver": mistakes.stopped_early},
        "policy": lambda now: 0.1,
    }
    scenario = eh_cvx.Scenario(users=2, subcarriers=4, duration_s=1, min_rate_bps=0)
    table = eh_cvx.sweep(scenario, {}, methods, draws=2, jobs=1, progress=False)
    assert list(table.status[:4]) == ["optimal", "optimal", "suboptimal", "simulated"]
    assert table.energy_efficiency[0] == pytest.approx(table.energy_efficiency[1], rel=1e-12)


def test_it_says_in_how_many_instances_each_constraint_binds():
    def variant(model):
        model.add_constraint("low", model.transmit_power_w <= 1e-3)
        model.add_constraint("high", model.grid_draw_w <= 50)

    def wrong_high_cap(x):
        return eh_cvx.solve(x.replace(max_transmit_power_w=1e-3, max_grid_power_w=90)).allocation

    options = {"regimes": "paper_like", "draws": 2, "size": (3, 2, 2)}
    result = eh_cvx.cross_check(wrong_high_cap, variant=variant, **options)
    assert result.passed and result.binding == {"low": 2, "high": 0}
    assert "'low' binds in 2 of 2 instances.\n'high' never binds." in repr(result)
    assert "But a constraint that never binds is not tested" in repr(result)


def test_a_forgotten_thing_is_named_only_if_the_originals_bear_it_out():
    def forgets_it_when_small(x):
        capacity_j = 1e4 if x.shape[0] < 6 else 1.3 * x.battery_capacity_j
        return eh_cvx.solve(x.replace(battery_capacity_j=capacity_j)).allocation

    sizes = [(4, 2, 2)] * 3 + [(12, 2, 2)] * 7
    instances = [draw("small_battery", seed, size) for seed, size in enumerate(sizes)]
    result = eh_cvx.cross_check(forgets_it_when_small, instances=instances)
    found = forgets_it_when_small(result.counterexample)
    assert "without the battery's capacity" in eh_cvx.verify(result.counterexample, found).diagnosis
    assert "C1" in result.diagnosis and "capacity E_max" not in result.diagnosis
