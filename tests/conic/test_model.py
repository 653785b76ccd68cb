import ctypes
import os
import signal
import sys
import threading
from functools import partial
from importlib.util import find_spec
from time import perf_counter

import cvxpy as cp
import numpy as np
import pytest
from regimes import SMALL, case

import eh_cvx
from eh_cvx import formulation
from eh_cvx.check.candidate import checked
from eh_cvx.check.verdict import Tolerance
from eh_cvx.conic import backends, epoch, links
from eh_cvx.conic.model import ScaledModel
from eh_cvx.conic.solver import ConicRun

HAS_ECOS = bool(find_spec("ecos"))


@pytest.mark.parametrize(
    ("name", "constraint"),
    [
        ("rate_floor_binds", "C5"),
        ("user_floors", "C10"),
        ("power_cap_binds", "C6"),
        ("off_grid", "C1"),
        ("harvest_dearer", "C3"),
        ("paper_like", "C4"),
    ],
)
def test_duals_match_the_closed_form(name, constraint):
    instance = case(name)
    model = eh_cvx.ConicModel(instance)
    assert model.solve().status == "optimal"
    exact = eh_cvx.solve(instance).duals[constraint]
    determined = (
        instance.start_times_s >= instance.start_times_s[instance.arrivals_j.argmax()]
        if constraint == "C4"
        else ...
    )
    assert exact.max() > 0
    for found in (model.dual(constraint), cvxpys_own_dual(instance, constraint)):
        np.testing.assert_allclose(found[determined], exact[determined], atol=2e-3 * exact.max())


def cvxpys_own_dual(instance, name):
    """`Solution.duals` derives most of them from a few prices. These come straight from CVXPY."""
    model = ScaledModel(instance, full=True, one_shot=False)
    check = partial(checked, instance, "clarabel", Tolerance.for_us(1e-6))
    ConicRun(model, "clarabel", check, 1e-6, 60, {}).solve(perf_counter())
    if name == "C10":
        return model.multipliers().user_rate_prices
    units, length_s = model.units, instance.durations_s
    per_unit = {"C1": units.energy_j, "C5": units.bits, "C6": units.transmit_w * length_s}
    unit = per_unit.get(name, units.draw_w * length_s)
    return np.asarray(model.constraints[name].dual_value * model.utility_unit / unit)


def test_an_added_constraint_acts_like_the_same_limit_in_the_instance():
    instance = case("paper_like")
    model = eh_cvx.ConicModel(instance)
    model.add_constraint("quiet", model.transmit_power_w <= 0.3)
    solution, exact = model.solve(), eh_cvx.solve(instance.replace(max_transmit_power_w=0.3))
    assert solution.energy_efficiency == pytest.approx(exact.energy_efficiency, rel=1e-6)
    assert solution.status == "optimal" and "quiet" in solution.message
    assert solution.upper_bound == pytest.approx(exact.energy_efficiency, rel=1e-6)
    assert model.transmit_power_w.value == pytest.approx(solution.allocation.transmit_power_w)
    assert model.dual("quiet").sum() == pytest.approx(
        exact.duals["C6"] @ instance.durations_s, rel=1e-3
    )


def test_a_model_is_solved_again_with_what_has_changed():
    model, cap_w = eh_cvx.ConicModel(instance := case("paper_like")), cp.Parameter()
    cap_w.value, peak_w = 0.3, cp.Variable()
    model.add_constraint("quiet", model.transmit_power_w <= cap_w)
    for cap_w.value in (0.3, 0.1):
        exact = eh_cvx.solve(instance.replace(max_transmit_power_w=cap_w.value))
        assert model.solve().value == pytest.approx(exact.value, rel=1e-6)
    model.add_constraint("peak", model.grid_draw_w <= peak_w)
    model.add_cost("charge", peak_w)
    assert (found := model.solve()).status == "optimal" and found.value < 0.9 * exact.value
    assert peak_w.value == pytest.approx(found.allocation.grid_draw_w.max(), rel=1e-6)


def test_bad_additions():
    model = eh_cvx.ConicModel(case("single_user"))
    with pytest.raises(eh_cvx.InputError, match="convex"):
        model.add_constraint("concave", cp.sum_squares(model.grid_draw_w) >= 1)
    with pytest.raises(eh_cvx.InputError, match="solve"):
        model.dual("C1")
    model.add_constraint("impossible", model.transmit_power_w >= 50)
    with pytest.raises(eh_cvx.InfeasibleError, match="impossible"):
        model.solve()


def test_a_solver_that_stops_early_is_not_called_optimal():
    loose = {"eps_abs": 1e-1, "eps_rel": 1e-1}
    solution = eh_cvx.solve(case("paper_like"), "scs", solver_options=loose)
    assert solution.status == "suboptimal" and "scs itself reported 'optimal'" in solution.message
    assert solution.worst_violation < 1e-9


def test_a_stall_is_an_error_and_fails_the_comparison(monkeypatch):
    def stall(*args, **kwargs):
        raise cp.SolverError("Solver 'CLARABEL' failed.")

    monkeypatch.setattr(cp.Problem, "solve", stall)
    with pytest.raises(eh_cvx.SolverError, match="stalled"):
        eh_cvx.solve(case("paper_like"), "clarabel")
    comparison = eh_cvx.compare(case("paper_like"), ["dual", "clarabel"])
    assert not comparison.agree and comparison.rows[1].status == "failed"


def test_a_model_too_large_is_refused():
    with pytest.raises(eh_cvx.InputError, match=f"limit of {links.MAX_LINKS:,}"):
        eh_cvx.solve(eh_cvx.Scenario(duration_s=200).draw(), "clarabel", full_model=True)


def test_unknown_solvers():
    with pytest.raises(eh_cvx.InputError, match="'clarabel'"):
        eh_cvx.solve(case("paper_like"), "clarable")


@pytest.mark.parametrize("battery_j", [0, 0.4, 1.15, 50])
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"user_weights": [1, 0.7, 0.4]},
        {"max_transmit_power_w": 0.02},
        {"max_grid_power_w": 10.1},
        {"min_rate_bps": 5.4e6, "max_transmit_power_w": 200},
    ],
    ids=str,
)
def test_one_event_agrees(fields, battery_j):
    scenario = SMALL.replace(user_distances_m=[200, 250, 300], **fields)
    problem = scenario.epoch_problem(scenario.draw(1).cnr_per_w[0], battery_j)
    comparison = eh_cvx.compare(problem)
    assert comparison.agree and max(abs(row.difference) for row in comparison.rows) < 1e-6
    if "min_rate_bps" in fields and battery_j == 0:
        assert comparison.solutions["dual"].multipliers.rate_price > 0


def test_the_event_model_is_compiled_once():
    first, second = (
        epoch.EpochModel(SMALL.epoch_problem(SMALL.draw(n).cnr_per_w[0], n), False, False)
        for n in (1, 2)
    )
    assert first.model is second.model and first.model.problem(0.5).is_dpp()


def test_agreement_along_a_run():
    instance = SMALL.draw(2)
    comparison = eh_cvx.compare(instance, online=SMALL)
    assert comparison.agree and comparison.problems == instance.shape[0]
    closed, conic = (
        eh_cvx.simulate(instance, eh_cvx.make_policy("myopic", SMALL, solver=name))
        for name in ("dual", "clarabel")
    )
    assert conic.energy_efficiency == pytest.approx(closed.energy_efficiency, rel=1e-3)
    assert "clarabel" in conic.policy


@pytest.mark.parametrize("solver", ["clarabel", "scs", *["ecos"] * HAS_ECOS])
@pytest.mark.parametrize("options", [{"max_itr": 5}, {"max_iter": "x", "max_iters": "x"}])
def test_a_bad_solver_option_is_named(solver, options):
    with pytest.raises(eh_cvx.InputError, match=f"solver_options has {next(iter(options))}"):
        eh_cvx.solve(case("single_user"), solver, solver_options=options)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads Linux's struct sigaction")
@pytest.mark.parametrize(
    ("solver", "delay_s", "listens"),
    [("ecos", 0.1, True), ("scs", 0.002, True), ("scs", 0.3, True), ("ecos", 0.1, False)],
)
def test_ctrl_c_inside_a_solver_stops_the_solve(solver, delay_s, listens, monkeypatch):
    """The signal is sent once the solver has put its own handler in place of Python's."""
    if solver == "ecos" and not HAS_ECOS:
        pytest.skip("ECOS is not installed")
    monkeypatch.setattr(backends, "_can_listen", lambda: listens)

    def handler():
        action = ctypes.create_string_buffer(256)
        ctypes.CDLL(None).sigaction(signal.SIGINT, None, action)
        return action.raw[:8]

    def interrupt():
        while not done.wait(0.001):
            if handler() != pythons and not done.wait(delay_s):
                os.kill(os.getpid(), signal.SIGINT)
                return

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    pythons, done = handler(), threading.Event()
    threading.Thread(target=interrupt).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            eh_cvx.solve(eh_cvx.Scenario().draw(), solver, one_shot=True)
    finally:
        done.set()
        signal.signal(signal.SIGINT, previous)


def test_every_form_runs_the_formulation(monkeypatch):
    printed = formulation.constraints

    def halved(v, d):
        return printed(v, d) | {"C6": d.by_epoch @ v.power <= d.max_transmit / 2}

    monkeypatch.setattr(formulation, "constraints", halved)
    monkeypatch.setattr(epoch, "_local", threading.local())
    horizon = SMALL.replace(max_transmit_power_w=0.02)
    for instance in (horizon.draw(), horizon.epoch_problem(horizon.draw().cnr_per_w[0], 9)):
        for form in ({}, {"one_shot": True}, {"full_model": True}):
            found = eh_cvx.solve(instance, "clarabel", **form).allocation
            assert found.transmit_power_w.max() == pytest.approx(0.01, rel=1e-5)
