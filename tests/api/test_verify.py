import dataclasses
import pickle

import numpy as np
import pytest
from regimes import SMALL, case

import eh_cvx
from eh_cvx.api.reference import Reference
from eh_cvx.check.repair import within_limits as repair


def tampered(allocation, **edits):
    changes = {}
    for key, (index, value) in edits.items():
        changes[key] = getattr(allocation, key).copy()
        changes[key][index] = value(changes[key][index])
    return dataclasses.replace(allocation, **changes)


@pytest.mark.parametrize(
    ("name", "constraint", "edits", "where"),
    [
        (
            "no_harvest",
            "C1",
            {"battery_draw_w": (7, lambda x: x + 1), "grid_draw_w": (7, lambda x: x - 1)},
            {"epoch": 7},
        ),
        ("overflow_forbidden", "C2", {"battery_draw_w": (..., lambda x: 0 * x)}, None),
        ("grid_cap_binds", "C3", {"grid_draw_w": (2, lambda x: x + 0.01)}, {"epoch": 2}),
        ("no_harvest", "C4", {"grid_draw_w": (3, lambda x: x - 0.01)}, {"epoch": 3}),
        ("rate_floor_binds", "C5", {"share": (..., lambda x: 0.999 * x)}, {}),
        ("power_cap_binds", "C6", {"power_w": (4, lambda x: 1.001 * x)}, {"epoch": 4}),
        (
            "paper_like",
            "C7",
            {"share": ((1, 2, 0), lambda x: -0.1)},
            {"epoch": 1, "subcarrier": 2, "user": 0},
        ),
        ("paper_like", "C8", {"share": ((5, 3), lambda x: 0.5)}, {"epoch": 5, "subcarrier": 3}),
        (
            "paper_like",
            "C9",
            {"power_w": ((6, 1, 2), lambda x: -1e-3)},
            {"epoch": 6, "subcarrier": 1, "user": 2},
        ),
        ("user_floors", "C10", {"share": ((..., 2), lambda x: 0.5 * x)}, {"user": 2}),
    ],
)
def test_tampering_is_caught_and_located(name, constraint, edits, where):
    instance = case(name)
    allocation = eh_cvx.solve(instance).allocation
    assert eh_cvx.verify(instance, allocation).feasible
    report = eh_cvx.verify(instance, tampered(allocation, **edits))
    assert constraint in report.violated and constraint in repr(report)
    assert where is None or report.violations[constraint].where == where


def test_efficiency_by_hand():
    instance = case("single_user").replace(
        durations_s=[2],
        arrivals_j=[8],
        cnr_per_w=[[[3.0]]],
        user_weights=[0.5],
        amplifier_efficiency=0.5,
        min_bits=0,
    )
    report = eh_cvx.verify(instance, eh_cvx.Allocation.from_users(instance, [[0]], [[1.0]]))
    assert report.feasible and report.gap > 0
    assert report.energy_efficiency == pytest.approx(0.5 * 2 * 39062.5 * 2 / (0.01 * 8 + 16))


@pytest.mark.parametrize(
    "name", ["small_battery", "grid_below_circuit", "harvest_dearer", "overflow_forbidden"]
)
def test_missing_draws_are_filled_in_at_the_least_cost(name):
    instance = case(name)
    solution = eh_cvx.solve(instance)
    filled = eh_cvx.Allocation.from_powers(
        instance, solution.allocation.share, solution.allocation.power_w
    )
    report = eh_cvx.verify(instance, filled)
    assert report.feasible and abs(report.gap) < 1e-9


@pytest.mark.parametrize(
    "name", ["small_battery", "off_grid", "overflow_forbidden", "grid_cap_binds"]
)
def test_repair_makes_noise_feasible(name):
    instance, rng = case(name).replace(min_bits=0), np.random.default_rng(0)
    exact = dataclasses.astuple(eh_cvx.solve(instance).allocation)
    noisy = eh_cvx.Allocation(*(x + 0.05 * rng.normal(size=x.shape) for x in exact))
    assert not eh_cvx.verify(instance, noisy).feasible
    assert eh_cvx.verify(instance, repair(instance, noisy)).worst_violation < 1e-12


def test_an_infeasible_instance_has_no_bound():
    instance = case("infeasible_rate")
    report = eh_cvx.verify(instance, eh_cvx.solve(instance.replace(min_bits=0)).allocation)
    assert report.violated == ("C5",) and np.isnan(report.gap) and "infeasible" in report.note


def test_another_shape_is_refused():
    with pytest.raises(eh_cvx.InputError, match="shape"):
        eh_cvx.verify(case("paper_like"), eh_cvx.solve(case("off_grid")).allocation)


def test_the_diagnosis_is_worked_out_once_and_only_if_it_is_read(monkeypatch):
    x, calls, findings = SMALL.draw(), [], Reference.findings
    monkeypatch.setattr(Reference, "findings", lambda *given: calls.append(1) or findings(*given))
    report = eh_cvx.verify(x, eh_cvx.solve(x.replace(harvest_cost=1)).allocation)
    assert report.status == "suboptimal" and not calls
    assert report.diagnosis and pickle.loads(pickle.dumps(report)).diagnosis == report.diagnosis
    assert len(calls) == 1
