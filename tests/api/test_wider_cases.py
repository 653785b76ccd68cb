"""The model beyond the paper: known optima, textbook results and random mixtures."""

from importlib.util import find_spec

import numpy as np
import pytest
from regimes import EXPECTED, case
from sites import WIDER_EXPECTED, draw_site, wider_case

import eh_cvx
from eh_cvx.check.bound import upper_bound, with_best_levels

FEASIBLE = [name for name, value in WIDER_EXPECTED.items() if value is not None]
CONIC = ["clarabel", *["ecos"] * bool(find_spec("ecos"))]
TEXTBOOK = {
    "subcarrier_bandwidth_hz": 1,
    "user_weights": [1],
    "amplifier_efficiency": 1,
    "harvest_cost": 0,
    "min_bits": 0,
}


def better(instance):
    """+1 if a larger value is better, and else −1."""
    return -1 if instance.objective == "energy" else 1


@pytest.mark.parametrize("name", FEASIBLE)
def test_optimum(name):
    instance, best = wider_case(name), WIDER_EXPECTED[name]
    solution = eh_cvx.solve(instance)
    report = eh_cvx.verify(instance, solution.allocation)
    assert solution.status == "optimal" and solution.value == pytest.approx(best, rel=1e-7)
    assert (report.value, report.bound) == pytest.approx((solution.value, solution.bound), rel=1e-9)
    assert report.worst_violation < 1e-9 and abs(solution.gap) < 1e-8 and abs(report.gap) < 1e-8
    for solver in CONIC:
        generic = eh_cvx.solve(instance, solver)
        assert generic.status == "optimal" and generic.value == pytest.approx(best, rel=2e-6)
    assert eh_cvx.solve(instance, "clarabel", one_shot=True).value == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
@pytest.mark.parametrize(
    ("name", "constraint", "epoch"),
    [("outage", "C4", 7), ("traffic", "C11", 0), ("final_energy", "C12", 9)],
)
def test_infeasible(name, constraint, epoch, solver):
    with pytest.raises(eh_cvx.InfeasibleError, match=f"{constraint}.*epoch {epoch}") as caught:
        eh_cvx.solve(wider_case(f"infeasible_{name}"), solver)
    assert (caught.value.constraint, caught.value.epoch) == (constraint, epoch)


@pytest.mark.parametrize("wanting", ["capacity", "charge", "final level", "traffic"])
def test_what_would_be_enough_is_sharp(wanting):
    bridged, short = wider_case("outage_bridged_from_grid"), wider_case("infeasible_outage")
    first, traffic = np.arange(10) == 0, wider_case("infeasible_traffic")
    at, start, easier = {
        "capacity": (lambda x: bridged.replace(battery_capacity_j=x), 0.1, 1),
        "charge": (lambda x: short.replace(arrivals_j=short.arrivals_j + x * first), 0, 1),
        "final level": (lambda x: bridged.replace(final_energy_j=x), 400, -1),
        "traffic": (lambda x: traffic.replace(epoch_min_bits=x * (np.arange(14) == 0)), 1e7, -1),
    }[wanting]
    with pytest.raises(eh_cvx.InfeasibleError) as caught:
        eh_cvx.solve(at(start))
    assert f"{caught.value.limit:.9g}" in str(caught.value)
    assert eh_cvx.solve(at(caught.value.limit * (1 + easier * 1e-5))).status == "optimal"
    with pytest.raises(eh_cvx.InfeasibleError):
        eh_cvx.solve(at(caught.value.limit * (1 - easier * 1e-5)))


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
def test_boyd_and_vandenberghes_water_filling(solver):
    instance = eh_cvx.Instance(
        **TEXTBOOK,
        objective="throughput",
        cnr_per_w=1 / np.array([0.8, 1, 1.2]).reshape(1, 3, 1),
        max_transmit_power_w=1,
        durations_s=[1],
        arrivals_j=[0],
        circuit_power_w=0,
        max_grid_power_w=1,
        battery_capacity_j=0,
    )
    solution = eh_cvx.solve(instance, solver)
    assert solution.status == "optimal"
    accuracy = 1e-12 if solver == "dual" else 1e-3
    assert solution.allocation.power_w.ravel() == pytest.approx([8 / 15, 1 / 3, 2 / 15], accuracy)


def test_directional_water_filling():
    """Energy flows forward but never back, and no more of it than the battery holds."""
    instance = eh_cvx.Instance(
        **TEXTBOOK,
        objective="throughput",
        cnr_per_w=np.ones((4, 1, 1)),
        durations_s=np.ones(4),
        arrivals_j=[1, 6, 0, 5],
        battery_capacity_j=6,
        max_transmit_power_w=1e6,
        circuit_power_w=0,
        max_grid_power_w=0,
    )
    assert eh_cvx.solve(instance).allocation.transmit_power_w == pytest.approx([1, 3, 3, 5])


@pytest.mark.parametrize("efficiency", [1, 0.95])
def test_a_fixed_load_on_a_solar_year_takes_what_a_greedy_battery_leaves(efficiency):
    harvest_w, hours = 0.25 * eh_cvx.read_harvest("pvlib:723170TYA.CSV").values, 8760
    level_wh = grid_wh = 0.0
    for surplus_w in harvest_w - 40:
        level_wh += min(surplus_w * efficiency, surplus_w / efficiency)
        grid_wh, level_wh = grid_wh - min(level_wh, 0) * efficiency, np.clip(level_wh, 0, 800)
    instance = eh_cvx.Instance(
        **TEXTBOOK,
        objective="energy",
        cnr_per_w=np.zeros((hours, 1, 1)),
        durations_s=np.full(hours, 3600),
        arrivals_j=np.zeros(hours),
        steady_harvest_w=harvest_w,
        circuit_power_w=40,
        battery_capacity_j=800 * 3600,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        max_transmit_power_w=1,
        max_grid_power_w=100,
    )
    solution = eh_cvx.solve(instance)
    assert solution.status == "optimal" and solution.value / 3600 == pytest.approx(grid_wh, 1e-9)


def test_the_dual_solver_is_proved_on_random_mixtures():
    for instance in map(draw_site, range(400)):
        solution = eh_cvx.solve(instance)
        report = eh_cvx.verify(instance, solution.allocation)
        assert solution.status == "optimal"
        assert report.worst_violation < 1e-9 and abs(report.gap) < 1e-8


@pytest.mark.parametrize("seed", range(40))
def test_dual_agrees_with_conic_on_random_mixtures(seed):
    assert eh_cvx.compare(draw_site(seed), ["dual", "clarabel"]).agree


def test_no_multipliers_give_a_bound_beyond_a_feasible_value():
    rng = np.random.default_rng(0)
    for instance in map(draw_site, range(40)):
        solution = eh_cvx.solve(instance)
        for size in (1e-6, 1e-2, 1.0):
            *prices, traffic = (
                None if x is None else x * (1 + size * rng.normal(size=np.shape(x)))
                for x in (*solution.multipliers, solution.traffic_prices)
            )
            moved = type(solution.multipliers)(*prices)
            for point in (moved, with_best_levels(instance, moved, traffic)):
                excess = upper_bound(instance, point, traffic) - solution.value
                assert better(instance) * excess >= -1e-10 * solution.value


def test_losses_never_help():
    for x in map(draw_site, range(60)):
        x = x.replace(overflow="spill")
        ideal = x.replace(charge_efficiency=1, discharge_efficiency=1, leakage_per_s=0)
        lossy, best = eh_cvx.solve(x).value, eh_cvx.solve(ideal).value
        assert better(x) * (best - lossy) >= -1e-9 * max(best, 1e-3)


@pytest.mark.parametrize("name", ["small_battery", "user_floors", "overflow_forbidden"])
def test_defaults_change_nothing_and_slight_features_next_to_nothing(name):
    instance = case(name)
    ones = np.ones(instance.shape[0])
    stated = instance.replace(grid_cost=ones, grid_availability=ones, epoch_min_bits=0 * ones)
    assert (
        stated == instance and eh_cvx.solve(stated).allocation == eh_cvx.solve(instance).allocation
    )
    slight = instance.replace(
        leakage_per_s=1e-10, epoch_min_bits=1e-6 * ones, grid_cost=ones + 1e-10
    )
    assert eh_cvx.solve(slight).value == pytest.approx(EXPECTED[name], rel=1e-7)


def test_leakage_whose_products_underflow():
    instance = eh_cvx.Scenario(
        subcarriers=4, duration_s=200, min_rate_bps=0, leakage_per_s=20
    ).draw()
    assert eh_cvx.solve(instance).status == "optimal"
    assert eh_cvx.solve(instance.replace(leakage_per_s=1e6)).status == "optimal"


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
def test_throughput_is_supplied_at_the_least_cost(solver):
    instance = wider_case("grid_charging").replace(objective="throughput")
    fastest = eh_cvx.solve(instance, solver)
    frugal = eh_cvx.solve(instance.replace(objective="energy", min_bits=fastest.value * (1 - 1e-8)))
    assert fastest.value / fastest.energy_efficiency == pytest.approx(frugal.value, rel=1e-5)
    assert fastest.upper_bound == np.inf and fastest.allocation.battery_draw_w.min() < 0


@pytest.mark.parametrize(
    "name",
    [
        "lossy_small_battery",
        "grid_charging",
        "throughput_small_battery",
        "site_efficiency",
        "site_energy",
        "traffic_energy",
    ],
)
def test_marginal_values_match_finite_differences(name):
    x, step = wider_case(name), 1e-5
    solution = eh_cvx.solve(x)
    larger = x.replace(battery_capacity_j=x.battery_capacity_j + step)
    richer = x.replace(
        arrivals_j=x.arrivals_j * (1 + step), steady_harvest_w=x.steady_harvest_w * (1 + step)
    )
    slopes = [(eh_cvx.solve(y).value - solution.value) / step for y in (larger, richer)]
    assert solution.marginal_values == pytest.approx(
        {"battery_joule": slopes[0], "harvest_percent": slopes[1] / 100},
        rel=1e-3,
        abs=1e-7 * solution.value,
    )
    assert any(slopes)


@pytest.mark.parametrize(
    ("changes", "constraint"),
    [
        ({"charge_efficiency": 0.5}, "C12"),
        ({"discharge_efficiency": 0.3}, "C1"),
        ({"leakage_per_s": 5}, "C1"),
        ({"grid_availability": np.zeros(12)}, "C3"),
        ({"epoch_min_bits": np.full(12, 1e7)}, "C11"),
        ({"final_energy_j": 11.9}, "C12"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_verify_catches_an_answer_to_an_easier_site(changes, constraint):
    instance = wider_case("site_throughput")
    instance = instance.replace(steady_harvest_w=instance.steady_harvest_w / 2, user_min_bits=None)
    report = eh_cvx.verify(instance.replace(**changes), eh_cvx.solve(instance).allocation)
    assert constraint in report.violated


def test_verify_catches_charging_beyond_the_charger():
    instance = wider_case("grid_charging")
    slower = instance.replace(max_grid_charge_w=instance.max_grid_charge_w / 100)
    assert "C9" in eh_cvx.verify(slower, eh_cvx.solve(instance).allocation).violated


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({}, {"solver": "numpy"}, "'numpy'.*leakage_per_s.*'dual'"),
        ({}, {"solver": "subgradient"}, "'subgradient'.*leakage_per_s"),
        ({}, {"binary": True}, "binary.*leakage_per_s"),
        ({"overflow": "forbid", "charge_efficiency": 0.9}, {}, "not convex"),
        ({"grid_cost": np.zeros(20)}, {}, "no limit"),
        ({"circuit_power_w": 0}, {}, "throughput"),
        ({"grid_availability": np.full(20, 90)}, {}, "write 0.9"),
    ],
)
def test_refusals(changes, options, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.solve(wider_case("leakage").replace(**changes), **options)


def test_the_frontier_runs_from_the_most_efficient_to_the_fastest():
    instance = wider_case("site_efficiency").replace(max_transmit_power_w=20)
    found = eh_cvx.frontier(instance, 6)
    frame, most = found.to_frame(), instance.replace(objective="throughput", user_weights=[1] * 3)
    assert len(frame) == 6 and set(frame.status) == {"optimal"} and len(found.plot().axes) == 1
    assert frame.energy_efficiency[0] == eh_cvx.solve(instance).value
    assert frame.throughput_bps[5] * instance.durations_s.sum() == pytest.approx(
        eh_cvx.solve(most).value, rel=2e-6
    )
    assert (frame.energy_efficiency.diff()[1:] < 0).all()
