"""Each row of the table of solvers does what it says, and refuses the rest."""

import pytest
from regimes import case

import eh_cvx
from eh_cvx.api.solvers import OPTIONS, SOLVERS

SMALL = eh_cvx.Scenario(users=2, subcarriers=2, duration_s=0.4, min_rate_bps=0).draw()
FEATURES = {
    "user minimum rates": (SMALL.replace(user_min_bits=[1e3, 1e3]), {}, "user_min_bits"),
    "a real site": (SMALL.replace(charge_efficiency=0.9), {}, "charge_efficiency"),
    "variants": (SMALL, {"variant": lambda model: None}, "not a variant"),
}
NAMES = [name for name in SOLVERS if name != "ecos"]  # which may not be installed


@pytest.mark.parametrize("feature", FEATURES)
@pytest.mark.parametrize("name", NAMES)
def test_a_feature_is_solved_or_refused_by_name(name, feature):
    instance, options, words = FEATURES[feature]
    if feature in SOLVERS[name].covers:
        solution = eh_cvx.solve(instance, name.upper(), **options)
        assert (solution.solver, solution.status) == (name, "optimal")
        assert solution.gap <= SOLVERS[name].tolerance
    else:
        with pytest.raises(eh_cvx.InputError, match=words):
            eh_cvx.solve(instance, name, **options)


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("name", NAMES)
def test_an_option_is_taken_or_refused_by_name(name, option):
    setting = {"steps": 10**5} if name == "subgradient" else {"verbose": False}
    given = {option: setting if option == "solver_options" else True}
    if option in SOLVERS[name].options:
        assert eh_cvx.solve(case("single_user"), name, **given).status == "optimal"
    else:
        with pytest.raises(eh_cvx.InputError, match=option):
            eh_cvx.solve(SMALL, name, **given)
