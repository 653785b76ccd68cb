"""Saying the same problem another way never changes the verdict."""

from dataclasses import replace

import numpy as np
import pytest
import restatements

import eh_cvx
from eh_cvx.check.bound import upper_bound
from eh_cvx.crosscheck.regimes import draw
from eh_cvx.dual.oracle import Oracle

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("first", range(0, 120, restatements.VARIANT_EVERY))
def test_the_optimum_and_the_verdicts_stay(first):
    seeds = range(first, first + restatements.VARIANT_EVERY)
    assert {restatements.outcome(seed) for seed in seeds} == {restatements.SAME}


def small(**changes):
    fields = {"arrivals_j": np.zeros(5), "durations_s": np.ones(5), "objective": "throughput"}
    return draw("no_harvest", 0, (5, 2, 2)).replace(**fields | changes)


def from_the_battery(x, found):
    return replace(found, battery_draw_w=found.grid_draw_w, grid_draw_w=0 * found.grid_draw_w)


def from_the_generator(x, found):
    return replace(found, generator_draw_w=found.grid_draw_w, grid_draw_w=0 * found.grid_draw_w)


def beyond(key, limit_w):
    """1% more than a limit from one source, and so much less from the grid."""
    return lambda x, found: replace(
        found,
        **{key: 0 * found.awake + 1.01 * limit_w},
        grid_draw_w=found.grid_draw_w - 1.01 * limit_w,
    )


HUGE = {"battery_capacity_j": 1e9, "max_grid_charge_w": 1e9}
CHEATS = {
    "a dead grid": ("C3", {"max_grid_power_w": 1e8, "grid_availability": [1, 0, 0, 0, 1]}, None),
    "an empty battery": ("C1", HUGE, from_the_battery),
    "before a huge arrival": ("C1", HUGE | {"arrivals_j": [0, 0, 0, 0, 1e9]}, from_the_battery),
    "beside a long epoch": ("C1", {"durations_s": [1e9, 1, 1, 1, 1]}, "after the first"),
    "with no circuit": (
        "C14",
        {"circuit_power_w": 0, "max_transmit_power_w": 1e12, "max_grid_power_w": 1e12},
        from_the_generator,
    ),
    "a tiny generator": ("C14", {"max_generator_power_w": 1e-4}, beyond("generator_draw_w", 1e-4)),
    "a tiny discharge": (
        "C15",
        {"max_discharge_w": 1e-4, "arrivals_j": [9, 0, 0, 0, 0]},
        beyond("battery_draw_w", 1e-4),
    ),
    "a tiny battery": (
        "C1",
        {"battery_capacity_j": 1e-4, "arrivals_j": np.ones(5)},
        beyond("battery_draw_w", 1e-4),
    ),
    "a huge final level": (
        "C12",
        HUGE | {"arrivals_j": [1e9, 0, 0, 0, 0], "final_energy_j": 1e9},
        from_the_battery,
    ),
    "a huge full battery": (
        "C2",
        HUGE | {"arrivals_j": [1e9, 5, 0, 0, 0], "overflow": "forbid"},
        None,
    ),
}


@pytest.mark.parametrize("name", CHEATS)
def test_no_other_number_excuses_a_violation_in_numpy_or_in_the_kernel(name):
    constraint, changes, cheat = CHEATS[name]
    x = small(**changes)
    found = eh_cvx.solve(small(circuit_power_w=x.circuit_power_w)).allocation
    found = eh_cvx.Allocation.from_powers(x, found.share, found.power_w, battery_draw_w=np.zeros(5))
    if cheat == "after the first":
        battery_w = found.grid_draw_w * [0, 1, 1, 1, 1]
        found = replace(found, battery_draw_w=battery_w, grid_draw_w=found.grid_draw_w - battery_w)
    elif cheat:
        found = cheat(x, found)
    report = eh_cvx.verify(x, found)
    assert report.violated == (constraint,) and report.worst_violation > 1e-3
    assert Oracle(x).measure(found).violation == pytest.approx(report.worst_violation, rel=0.1)


def test_cross_check_fails_a_solver_that_draws_on_a_dead_grid():
    x = small(max_grid_power_w=1e8, grid_availability=[1, 0, 0, 0, 1], arrivals_j=[99, 0, 0, 0, 0])

    def solver(x):
        found = eh_cvx.solve(x).allocation
        return eh_cvx.Allocation.from_powers(
            x, found.share, found.power_w, battery_draw_w=0 * found.awake
        )

    assert eh_cvx.cross_check(solver, instances=[x]).to_frame().violated.sum() == 1


def test_negative_power_is_not_excused_by_a_cap_that_stands_for_none():
    x = small(objective="efficiency", max_transmit_power_w=1e9)
    found = eh_cvx.solve(x).allocation
    power_w = found.power_w + 1e-3 * (2 * found.share - 1)
    assert eh_cvx.verify(x, replace(found, power_w=power_w)).violated == ("C9",)


def test_a_prohibitive_price_excuses_no_cost():
    x = small(objective="energy", max_generator_power_w=50, generator_cost=1e9)
    found = eh_cvx.solve(x)
    power_w = found.allocation.power_w + 0.01
    wasteful = eh_cvx.Allocation.from_powers(x, found.allocation.share, power_w)
    assert found.status == "optimal" and eh_cvx.verify(x, wasteful).status == "suboptimal"


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
@pytest.mark.parametrize("regime", ["paper_like", "least_energy", "grid_cap"])
def test_limits_and_prices_that_stand_for_none_leave_the_optimum(regime, solver):
    x = draw(regime, 0, (5, 3, 2)).replace(max_transmit_power_w=100, max_grid_charge_w=100)
    none = dict.fromkeys(("max_transmit_power_w", "max_grid_charge_w", "generator_cost"), 1e12)
    found = eh_cvx.solve(x.replace(**none, max_generator_power_w=1e12), solver)
    assert found.status == "optimal" and found.value == pytest.approx(
        eh_cvx.solve(x).value, rel=1e-6
    )


@pytest.mark.parametrize("seed", [7609, 9399, 1864, 3535])
def test_a_sleep_that_saves_next_to_nothing_has_both_bounds(seed):
    from extreme_instances import draw as extreme

    x = extreme(seed).replace(min_bits=0, user_min_bits=None, epoch_min_bits=None)
    x = x.replace(sleep_power_w=x.circuit_power_w * (1 - 1e-12), max_grid_power_w=x.circuit_power_w)
    found = eh_cvx.solve(x)
    assert found.status == "optimal"
    assert upper_bound(x, found.multipliers) == pytest.approx(found.value, rel=1e-8)


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
@pytest.mark.parametrize(
    "changes",
    [
        {"max_grid_power_w": 11},
        {"max_grid_power_w": 11, "objective": "efficiency", "grid_cost": np.full(5, 1e-3)},
        {"max_grid_power_w": 10},
        {"max_grid_power_w": 5, "sleep_power_w": 1},
        {"max_grid_power_w": 5, "sleep_power_w": 1, "max_transmit_power_w": 0.01},
        {"max_grid_power_w": 11, "leakage_per_s": 0.1, "discharge_efficiency": 0.8},
    ],
    ids=str,
)
def test_the_price_of_an_empty_battery_is_the_worth_of_one_more_joule(changes, solver):
    x = small(**changes | {"arrivals_j": [0, 0, 5, 0, 0]})
    x = x.replace(cnr_per_w=x.cnr_per_w / x.cnr_per_w.max() * 1e3)
    found, exact, step_j = eh_cvx.solve(x, solver), eh_cvx.solve(x), 1e-6
    per = exact.history[-1].weighted_energy_j if x.objective == "efficiency" else 1
    for j in (0, 1):
        more = eh_cvx.solve(x.replace(arrivals_j=x.arrivals_j + step_j * np.eye(5)[j]))
        slope = (more.value - exact.value) / step_j * per
        assert found.multipliers.battery_price[j] == pytest.approx(slope, rel=2e-3)
    assert upper_bound(x, found.multipliers) == pytest.approx(exact.value, rel=1e-6)
