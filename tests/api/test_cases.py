"""Every solver against the known optima."""

from importlib.util import find_spec

import pytest
from regimes import EXPECTED, FEASIBLE_CASES, case

import eh_cvx

ECOS = pytest.param("ecos", marks=pytest.mark.skipif(not find_spec("ecos"), reason="no ECOS"))
ACCURACY = {"dual": 2e-8, "numpy": 1e-7, "clarabel": 1e-6, "ecos": 1e-6, "scs": 1e-4}


@pytest.mark.parametrize("solver", ["dual", "numpy", "clarabel", ECOS, "scs"])
@pytest.mark.parametrize("name", FEASIBLE_CASES)
def test_optimum(name, solver):
    instance = case(name)
    if solver == "numpy" and instance.user_min_bits.any():
        with pytest.raises(eh_cvx.InputError, match=r"C10.*'dual'"):
            eh_cvx.solve(instance, solver)
        return
    solution = eh_cvx.solve(instance, solver)
    report = eh_cvx.verify(instance, solution.allocation)
    assert (solution.solver, solution.status) == (solver, "optimal")
    assert solution.energy_efficiency == pytest.approx(EXPECTED[name], rel=ACCURACY[solver])
    assert report.energy_efficiency == pytest.approx(solution.energy_efficiency, rel=1e-12)
    assert report.worst_violation < 1e-9
    assert solution.upper_bound >= EXPECTED[name] * (1 - 1e-8)
    if solver == "dual":
        assert solution.gap < 1e-8 and report.gap < 1e-8


@pytest.mark.parametrize("form", ["one_shot", "full_model"])
@pytest.mark.parametrize("name", FEASIBLE_CASES)
def test_other_conic_forms(name, form):
    solution = eh_cvx.solve(case(name), "clarabel", **{form: True})
    assert solution.status == "optimal"
    assert solution.energy_efficiency == pytest.approx(EXPECTED[name], rel=1e-6)


@pytest.mark.parametrize("solver", ["dual", "subgradient", "clarabel", ECOS, "scs"])
@pytest.mark.parametrize(
    ("name", "constraint", "words"),
    [
        ("infeasible_rate", "C5", "at most 696"),
        ("infeasible_circuit_power", "C4", "epoch 0"),
        ("infeasible_overflow", "C2", "epoch 4"),
        ("infeasible_user_floor", "C10", "user 1"),
    ],
)
def test_infeasible(name, constraint, words, solver):
    options = {"steps": 2000} if solver == "subgradient" else None
    with pytest.raises(eh_cvx.InfeasibleError, match=words) as caught:
        eh_cvx.solve(case(name), solver, solver_options=options)
    assert caught.value.constraint == constraint


@pytest.mark.parametrize(
    ("name", "key", "easier"),
    [
        ("infeasible_rate", "min_bits", -1),
        ("infeasible_user_floor", "user_min_bits", -1),
        ("infeasible_overflow", "battery_capacity_j", 1),
        ("infeasible_circuit_power", "max_grid_power_w", 1),
    ],
)
def test_the_stated_limit_is_sharp(name, key, easier):
    instance = case(name) if key == "min_bits" else case(name).replace(min_bits=0)
    with pytest.raises(eh_cvx.InfeasibleError) as caught:
        eh_cvx.solve(instance)

    def at(margin):
        value = caught.value.limit * (1 + easier * margin)
        return instance.replace(**{key: [0, value, 0] if key == "user_min_bits" else value})

    assert eh_cvx.solve(at(1e-4)).status == "optimal"
    with pytest.raises(eh_cvx.InfeasibleError):
        eh_cvx.solve(at(-1e-4))


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
def test_floors_that_conflict(solver):
    instance = case("paper_like")
    instance = instance.replace(cnr_per_w=instance.cnr_per_w[..., [0, 0, 0]])
    most = eh_cvx.solve(instance, max_iterations=1).user_bits.sum()
    with pytest.raises(eh_cvx.InfeasibleError, match="together") as caught:
        eh_cvx.solve(instance.replace(user_min_bits=[0.8 * most, 0.8 * most, 0]), solver)
    assert caught.value.limit == pytest.approx(1 / 1.6, rel=1e-6)
