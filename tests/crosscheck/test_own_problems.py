import signal

import numpy as np
import pytest
from textbook import directional, spendthrift

import eh_cvx
from eh_cvx.crosscheck.paper_regimes import SMALL
from eh_cvx.crosscheck.regimes import draw

OWN = [draw("one_link", n, (epochs, 1, 1)) for n, epochs in enumerate((9, 4, 6))]


def test_directional_water_filling_passes_on_its_own_problems():
    result = eh_cvx.cross_check(directional, instances=iter(OWN))
    assert result.passed and result.to_frame().right.to_dict() == {"instances": 3}
    own = result.timings.query("solver == 'directional'")
    assert list(own.epochs) == [4, 6, 9] and own.right.all()
    assert eh_cvx.cross_check(directional, regimes="one_link", draws=30).passed


def test_the_small_battery_catches_a_solver_that_forgets_it():
    result = eh_cvx.cross_check(directional, regimes="textbook", draws=4)
    assert result.to_frame().right.one_link == 4 and "spilled" in result.diagnosis
    assert result.counterexample.shape[0] <= 3


def test_shrinking_stays_inside_the_family():
    seen = []

    def watched(x):
        seen.append(x)
        return spendthrift(x)

    assert eh_cvx.cross_check(watched, instances=OWN).counterexample.shape == (2, 1, 1)
    for x in seen:
        assert x.objective == "throughput" and x.circuit_power_w == x.max_grid_power_w == 0
        assert x.battery_capacity_j >= x.arrivals_j.sum() and x.amplifier_efficiency == 1


def test_shrinking_keeps_the_objective():
    def silent(x):
        return eh_cvx.Allocation.from_powers(x, np.zeros(x.shape), np.zeros(x.shape))

    result = eh_cvx.cross_check(silent, regimes=["throughput"], draws=1)
    assert result.counterexample.objective == "throughput"


def test_a_scenario_is_drawn_at_each_seed():
    seen = []

    def watched(x):
        seen.append(x)
        return eh_cvx.solve(x)

    assert eh_cvx.cross_check(watched, instances=SMALL, draws=2, seed=5).passed
    assert seen == [SMALL.draw(5), SMALL.draw(6)]


def test_infeasible_instances_alone_are_no_pass():
    result = eh_cvx.cross_check(directional, instances=OWN[0].replace(min_bits=1e9))
    assert not result.passed and "min_bits" in result.diagnosis


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"instances": []}, "empty"),
        ({"instances": [3]}, "holds 3"),
        ({"instances": OWN, "regimes": "site"}, "do not go with"),
        ({"instances": OWN, "draws": 3}, "need a Scenario"),
        ({"instances": "nowhere.json"}, "nowhere.json"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.cross_check(directional, **options)


@pytest.mark.parametrize("out", [None, "hung.npz"])
def test_ctrl_c_saves_the_instance_that_the_solver_hung_on(out, tmp_path, monkeypatch, capsys):
    def hangs(x):
        if x.shape[0] == 4:
            signal.default_int_handler(signal.SIGINT, None)
        return directional(x)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "counterexample.json").write_text("mine", encoding="utf-8")
    with pytest.raises(KeyboardInterrupt):
        eh_cvx.cross_check(hangs, instances=OWN, out=out)
    name = out or "counterexample-2.json"
    assert eh_cvx.load_instance(name) == OWN[1] and name in capsys.readouterr().err
    assert (tmp_path / "counterexample.json").read_text(encoding="utf-8") == "mine"
