import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
from regimes import EXPECTED, RECIPES, case, draw

import eh_cvx
from eh_cvx import closed_form


@pytest.mark.parametrize("regime", [name for name in RECIPES if "user_floors" not in name])
def test_it_agrees_with_the_dual_solver_before_any_repair(regime):
    for seed in range(2):
        instance = draw(regime, seed)
        report = eh_cvx.verify(instance, closed_form.solve(instance))
        assert report.worst_violation < 1e-9 and abs(report.gap) < 1e-9
    assert eh_cvx.solve(instance, "numpy").status == "optimal"


def test_the_formulas_give_the_optimum_at_its_multipliers():
    instance = case("unequal_weights")
    solution = eh_cvx.solve(instance)
    prices, weights, width_hz = solution.duals, instance.user_weights, 39062.5
    epsilon = 1 / instance.amplifier_efficiency
    level_w = closed_form.water_level(width_hz, epsilon, prices["C4"] + prices["C6"] / epsilon)
    power_w = closed_form.water_filling_power(weights, level_w[:, None, None], instance.cnr_per_w)
    benefit = closed_form.marginal_benefit(width_hz, weights, instance.cnr_per_w * power_w)
    share = closed_form.subcarrier_shares(benefit)
    np.testing.assert_allclose(share * power_w, solution.allocation.power_w, rtol=1e-7)


def test_it_says_what_it_cannot_do():
    with pytest.raises(eh_cvx.InfeasibleError, match="at most 696"):
        eh_cvx.solve(case("infeasible_rate"), "numpy")
    for options in ({"binary": True}, {"one_shot": True}, {"solver_options": {"steps": 1}}):
        with pytest.raises(eh_cvx.InputError, match=next(iter(options))):
            eh_cvx.solve(case("paper_like"), "numpy", **options)
    early = eh_cvx.solve(case("paper_like"), "numpy", max_iterations=1)
    assert (early.status, early.iterations) == ("suboptimal", 1)


def test_three_derivations_agree():
    comparison = eh_cvx.compare(case("time_shared_subcarrier"), ["dual", "numpy", "clarabel"])
    assert comparison.agree and list(comparison.solutions) == ["dual", "numpy", "clarabel"]


def test_it_loads_neither_numba_nor_cvxpy():
    code = (
        "import sys, atexit; from eh_cvx.cli import main;"
        "atexit.register(lambda: print({'numba', 'cvxpy'} & set(sys.modules))); main()"
    )
    arguments = ["solve", "--solver", "numpy", "--subcarriers", "8"]
    printed = subprocess.check_output([sys.executable, "-c", code, *arguments], text=True)
    assert "Solution by numpy: optimal" in printed and printed.endswith("set()\n")


def test_a_copy_of_the_file_is_a_solver(tmp_path):
    mine = runpy.run_path(shutil.copy(closed_form.__file__, tmp_path / "mine.py"))["solve"]
    report = eh_cvx.verify(case("small_battery"), mine(case("small_battery")))
    assert report.energy_efficiency == pytest.approx(EXPECTED["small_battery"], rel=1e-7)
