"""One allocation gets one verdict, wherever it is asked for."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import eh_cvx
from eh_cvx import Allocation
from eh_cvx.check.verdict import Tolerance
from eh_cvx.crosscheck.regimes import draw
from eh_cvx.crosscheck.trial import subject_of

pytestmark = pytest.mark.filterwarnings("error")


def verdicts(instance, allocation, tolerance=None, variant=None):
    """The status by `verify`, `solve`, `compare` and `cross_check`."""

    def solver(_):
        return allocation

    options = {"variant": variant} | ({"tolerance": tolerance} if tolerance else {})
    report = eh_cvx.verify(instance, allocation, **options)
    row = eh_cvx.compare(instance, [solver, "clarabel" if variant else "dual"], **options).rows[0]
    outcome = subject_of(solver, variant, tolerance or 1e-6).trial(instance).outcome
    assert report.feasible == (report.status != "violated")
    assert (report.diagnosis == "") == (report.status == "optimal") == row.agrees
    named = {"right": "optimal", "short": "suboptimal"}.get(outcome, outcome)
    return {report.status, eh_cvx.solve(instance, solver, **options).status, row.status, named}


@pytest.mark.parametrize(
    ("gap", "violation", "tolerance", "status"),
    [
        (9e-7, 9e-7, Tolerance.for_anyone(1e-6), "optimal"),
        (-9e-7, 0, Tolerance.for_anyone(1e-6), "optimal"),
        (2e-6, 0, Tolerance.for_anyone(1e-6), "suboptimal"),
        (np.nan, 0, Tolerance.for_anyone(1e-6), "suboptimal"),
        (0, np.nan, Tolerance.for_anyone(1e-6), "violated"),
        (-2e-6, 9e-7, Tolerance.for_anyone(1e-6), "violated"),
        (-5e-4, 1e-7, Tolerance.for_anyone(1e-3), "violated"),
        (-5e-4, 1e-4, Tolerance.for_anyone(1e-3), "optimal"),
        (0, 1e-4, Tolerance.for_us(1e-3), "violated"),
        (-5e-4, 1e-6, Tolerance.for_us(1e-3), "violated"),
    ],
)
def test_the_rule(gap, violation, tolerance, status):
    assert tolerance.judge(gap, violation)[0] == status


@pytest.mark.parametrize(
    ("power", "grid", "tolerance", "status"),
    [
        (1, 1, None, "optimal"),
        (0.99, 1, None, "suboptimal"),
        (0.99, 1, 1e-3, "optimal"),
        (1, 1 + 1e-4, None, "violated"),
        (1, 1 + 1e-4, 1e-3, "optimal"),
        (1, 1 + 1e-2, 1e-3, "violated"),
    ],
)
def test_all_four_agree(power, grid, tolerance, status):
    x = draw("no_harvest", 0)
    best = eh_cvx.solve(x).allocation
    found = Allocation.from_powers(x, best.share, best.power_w * power)
    found = replace(found, grid_draw_w=found.grid_draw_w * grid)
    assert verdicts(x, found, tolerance) == {status}


def test_compare_shows_and_takes_the_tolerance():
    x = draw("small_battery", 0)
    found = eh_cvx.solve(x, "subgradient")
    solvers = ["subgradient", lambda _: found.allocation, "dual"]
    assert 1e-6 < found.gap < 1e-3
    apart = eh_cvx.compare(x, solvers)
    assert list(apart.to_frame().tolerance) == [1e-3, 1e-6, 1e-8] and not apart.agree
    assert "tolerance" in repr(apart) and "1.0e-03" in repr(apart)
    alike = eh_cvx.compare(x, solvers, tolerance=1e-3)
    assert alike.agree and {row.tolerance for row in alike.rows} == {1e-3}
    with pytest.raises(eh_cvx.InputError, match="tolerance"):
        eh_cvx.compare(x, solvers, tolerance=0)


def overwriting(key, change):
    def solver(x):
        values = getattr(x, key)
        values.setflags(write=True)
        values[...] = change(values)
        return eh_cvx.solve(x.replace(**{key: values})).allocation

    return solver


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("user_weights", lambda weights: weights.max()),
        ("arrivals_j", lambda joules: 0),
        ("cnr_per_w", lambda gains: gains[..., ::-1]),
        ("steady_harvest_w", lambda watts: 5),
    ],
)
def test_a_solver_cannot_change_what_it_is_judged_by(key, change):
    result = eh_cvx.cross_check(overwriting(key, change), regimes="unequal_weights", draws=2)
    assert result.to_frame().right.sum() == 0 and not result.to_frame().crashed.any()
    x = draw("unequal_weights", 0)
    before = np.array(getattr(x, key))
    assert eh_cvx.solve(x, overwriting(key, change)).status != "optimal"
    assert np.array_equal(getattr(x, key), before)


def test_nor_can_a_variant_or_anyone_through_a_shared_default():
    def variant(model):
        overwriting("arrivals_j", lambda joules: 2 * joules)(model.instance)

    x = draw("paper_like", 0)
    solved = eh_cvx.solve(x, "clarabel", variant=variant)
    assert solved.value == pytest.approx(eh_cvx.solve(draw("paper_like", 0)).value)
    with pytest.raises(ValueError, match="WRITEABLE"):
        x.grid_cost.setflags(write=True)


def test_an_answer_is_validated_as_it_is_handed_in():
    def solver(x):
        found = eh_cvx.solve(x, "numpy").allocation
        found.power_w.setflags(write=True)
        found.power_w[0, 0, 0] = np.nan
        return found

    with pytest.raises(eh_cvx.SolverError, match=r"power_w\[0, 0, 0\] is nan"):
        eh_cvx.solve(draw("paper_like", 0), solver)


@pytest.mark.parametrize("tolerance", [None, 1e-3])
@pytest.mark.parametrize("closed", [slice(0, 1), slice(None)], ids=["one", "all"])
def test_a_nanowatt_on_a_forbidden_subcarrier_is_beyond_the_bound(closed, tolerance):
    def variant(model):
        model.add_constraint("closed", model.power_w[:, closed] <= 0)

    x = draw("high_snr", 0)
    best = eh_cvx.solve(x, "clarabel", variant=variant).allocation
    share, power_w = best.share.copy(), best.power_w.copy()
    share[:, 0] = np.eye(3)[x.cnr_per_w[:, 0].argmax(axis=1)]
    power_w[:, 0] = 1e-9 * share[:, 0]
    leaking = Allocation.from_powers(x, share, power_w)
    assert verdicts(x, leaking, tolerance, variant) == {"violated"}
    report = eh_cvx.verify(x, leaking, variant=variant)
    assert "beyond the proved bound" in repr(report) and "closed" in report.diagnosis


def test_an_infinite_cost_is_short():
    def delay(model):
        model.add_cost("delay", cp.sum(cp.inv_pos(model.user_bits / 1e6)))

    for objective in ("energy", "efficiency"):
        x = draw("least_energy", 0).replace(objective=objective)
        starved = eh_cvx.solve(x).allocation
        starved = Allocation.from_powers(x, starved.share, starved.power_w * [1, 1, 0])
        x = x.replace(min_bits=0)
        assert verdicts(x, starved, variant=delay) == {"suboptimal"}
        report = eh_cvx.verify(x, starved, variant=delay)
        assert report.gap == 1 and "'delay' is infinite" in report.diagnosis
