import pytest
from regimes import EXPECTED, case

import eh_cvx


@pytest.mark.parametrize(
    "name", ["paper_like", "unequal_weights", "power_cap_binds", "rate_floor_binds", "user_floors"]
)
def test_the_subgradient_method_reaches_its_tolerance(name):
    solution = eh_cvx.solve(case(name), "subgradient")
    assert (solution.solver, solution.status) == ("subgradient", "optimal")
    assert solution.energy_efficiency == pytest.approx(EXPECTED[name], rel=1e-3)
    assert solution.upper_bound >= EXPECTED[name] * (1 - 1e-8)
    assert solution.gap_history[-1][1] == solution.gap


def test_the_subgradient_method_admits_falling_short():
    solution = eh_cvx.solve(case("small_battery"), "subgradient", solver_options={"steps": 20})
    assert solution.status == "suboptimal" and solution.gap > 1e-3 and "steps" in solution.message
    assert solution.gap_history[-1][0] == 20
