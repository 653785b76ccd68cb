"""Properties that hold on random instances of every regime."""

import numpy as np
import pytest
from regimes import RECIPES, draw

import eh_cvx
from eh_cvx.check.bound import upper_bound, with_best_levels

every_regime = pytest.mark.parametrize("regime", RECIPES)


@every_regime
def test_dual_is_proved_by_the_independent_check(regime):
    for seed in range(25):
        instance = draw(regime, seed)
        solution = eh_cvx.solve(instance)
        report = eh_cvx.verify(instance, solution.allocation)
        assert solution.status == "optimal"
        assert report.worst_violation < 1e-9
        assert -1e-10 < report.gap < 1e-8
        assert report.upper_bound == pytest.approx(solution.upper_bound, rel=1e-9)


@every_regime
@pytest.mark.parametrize("seed", range(2))
def test_dual_agrees_with_conic(regime, seed):
    instance = draw(regime, seed)
    dual, conic = eh_cvx.solve(instance), eh_cvx.solve(instance, "clarabel")
    assert conic.status == "optimal"
    assert conic.energy_efficiency == pytest.approx(dual.energy_efficiency, rel=1e-6)
    assert conic.energy_efficiency <= dual.upper_bound * (1 + 1e-9)
    assert dual.energy_efficiency <= conic.upper_bound * (1 + 1e-9)


@every_regime
def test_no_multipliers_give_a_bound_below_a_feasible_value(regime):
    rng = np.random.default_rng(0)
    instance = draw(regime, 0)
    solution = eh_cvx.solve(instance)
    best = solution.multipliers
    for size in np.repeat([1e-6, 1e-3, 1.0], 4):
        moved = type(best)(*(x * (1 + size * rng.normal(size=np.shape(x))) for x in best[:5]))
        moved = moved._replace(
            battery_price=moved.battery_price + size * best.q * rng.normal(size=instance.shape[0])
        )
        for prices in (moved, with_best_levels(instance, moved)):
            assert upper_bound(instance, prices) >= solution.energy_efficiency * (1 - 1e-10)


@every_regime
@pytest.mark.parametrize(("watt", "second"), [(1e3, 1.0), (1e-3, 1 / 3600), (7.0, 1e3)])
def test_a_change_of_units_changes_nothing(regime, watt, second):
    x = draw(regime, 1)
    powers = ("max_transmit_power_w", "max_grid_power_w", "circuit_power_w", "steady_harvest_w")
    scaled = x.replace(
        **{key: getattr(x, key) * watt for key in powers},
        durations_s=x.durations_s * second,
        subcarrier_bandwidth_hz=x.subcarrier_bandwidth_hz / second,
        cnr_per_w=x.cnr_per_w / watt,
        arrivals_j=x.arrivals_j * watt * second,
        battery_capacity_j=x.battery_capacity_j * watt * second,
    )
    found = eh_cvx.solve(scaled).energy_efficiency * watt * second
    assert found == pytest.approx(eh_cvx.solve(x).energy_efficiency, rel=1e-9)


@every_regime
def test_more_battery_or_harvest_never_hurts_under_spill(regime):
    rng = np.random.default_rng(1)
    for seed in range(4):
        x = draw(regime, seed).replace(overflow="spill")
        before = eh_cvx.solve(x).energy_efficiency
        larger = x.replace(battery_capacity_j=x.battery_capacity_j + rng.exponential(3))
        richer = x.replace(arrivals_j=x.arrivals_j + rng.exponential(0.3, x.shape[0]))
        for better in (larger, richer):
            assert eh_cvx.solve(better).energy_efficiency >= before * (1 - 1e-9)


def test_full_size_agreement():
    instance = eh_cvx.Scenario().draw(0)
    comparison = eh_cvx.compare(instance, ["dual", "clarabel"], one_shot=True)
    assert comparison.agree and abs(comparison.rows[1].difference) < 1e-6
