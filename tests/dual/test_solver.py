import itertools

import numba
import numpy as np
import pytest
from regimes import SMALL, case

import eh_cvx
from eh_cvx.jit import logarithm


def test_logarithms_match_the_library():
    both = numba.njit(lambda x: (logarithm.log(x), logarithm.log1p(x)))
    rng = np.random.default_rng(0)
    values = np.concatenate(
        (10 ** rng.uniform(-300, 300, 3000), rng.uniform(0, 3, 3000), [1, 2, 0.5])
    )
    found = np.array([both(x) for x in values]).T
    np.testing.assert_allclose(found, (np.log(values), np.log1p(values)), rtol=1e-15, atol=0)


def test_history_follows_table_i():
    solution = eh_cvx.solve(case("paper_like"))
    assert solution.history[0].q == 0
    for step, following in itertools.pairwise(solution.history):
        assert following.q == step.energy_efficiency > step.q
    capped = eh_cvx.solve(case("paper_like"), max_iterations=2)
    assert (capped.iterations, capped.status) == (2, "suboptimal")
    assert "max_iterations" in capped.message and capped.upper_bound >= solution.energy_efficiency


def test_powers_follow_the_water_levels():
    instance = case("user_floors_unequal_weights")
    solution = eh_cvx.solve(instance)
    prices, found = solution.multipliers, solution.allocation
    weights = instance.user_weights + prices.rate_price + prices.user_rate_prices
    closed_form = np.maximum(
        weights * prices.water_level_w[:, None, None] - 1 / instance.cnr_per_w, 0
    )
    np.testing.assert_allclose(
        found.power_w, found.share * closed_form, atol=1e-4 * found.power_w.max()
    )


def test_a_tie_is_shared_in_time():
    share = eh_cvx.solve(case("time_shared_subcarrier")).allocation.share
    assert ((share > 0.01) & (share < 0.99)).any()


def test_nothing_to_send_is_optimal_at_zero():
    x = case("no_harvest").replace(min_bits=0)
    for silent in (x.replace(cnr_per_w=0 * x.cnr_per_w), x.replace(max_grid_power_w=10)):
        solution = eh_cvx.solve(silent)
        assert (solution.status, solution.energy_efficiency) == ("optimal", 0)


def exhaustive(instance):
    epochs, subcarriers, users = instance.shape
    best = None
    for owners in itertools.product(range(users), repeat=epochs * subcarriers):
        mask = np.reshape(owners, (epochs, subcarriers, 1)) == np.arange(users)
        try:
            best = max(
                best or 0,
                eh_cvx.solve(
                    instance.replace(cnr_per_w=instance.cnr_per_w * mask)
                ).energy_efficiency,
            )
        except eh_cvx.InfeasibleError:
            continue
    return best


@pytest.mark.parametrize("seed", range(12))
def test_binary_assignment_matches_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    tiny = SMALL.replace(
        users=2, subcarriers=3, duration_s=0.4, harvest_rate_w=0, initial_energy_j=3
    ).draw(seed)
    most = eh_cvx.solve(tiny, max_iterations=1).user_bits.sum()
    tiny = tiny.replace(user_weights=[1, 0.6], user_min_bits=most * rng.uniform(0.1, 0.3, 2))
    binary, relaxed = eh_cvx.solve(tiny, binary=True), eh_cvx.solve(tiny)
    report = eh_cvx.verify(tiny, binary.allocation)
    assert set(np.unique(binary.allocation.share)) <= {0, 1} and report.feasible
    assert report.energy_efficiency == pytest.approx(exhaustive(tiny), rel=2e-8)
    assert binary.gap == pytest.approx(
        1 - report.energy_efficiency / relaxed.upper_bound, abs=1e-12
    )


def test_floors_that_need_time_sharing_have_no_binary_assignment():
    one = (
        SMALL.replace(subcarriers=1, duration_s=0.2, harvest_rate_w=0)
        .draw()
        .replace(user_min_bits=[1, 1, 0])
    )
    with pytest.raises(eh_cvx.InfeasibleError, match="C7"):
        eh_cvx.solve(one, binary=True)
