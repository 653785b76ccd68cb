"""The simulator and the policies beyond the paper's model."""

import numpy as np
import pytest
from regimes import SMALL
from sites import draw_site, wider_case

import eh_cvx
from eh_cvx import Decision

pytestmark = pytest.mark.filterwarnings("ignore:.*does not plan for")


def test_replaying_the_optimum_gives_its_value_and_its_battery():
    for instance in map(draw_site, range(40)):
        solution, seen = eh_cvx.solve(instance), []
        found, frame = solution.allocation, solution.to_frame()

        def replay(now, found=found, seen=seen):
            seen.append(now)
            j = len(seen) - 1
            return Decision(found.power_w[j], found.share[j], found.battery_draw_w[j])

        run = eh_cvx.simulate(instance, replay)
        by_epoch = run.to_frame().groupby("epoch")
        assert run.value == pytest.approx(solution.value, rel=1e-8, abs=1e-9) and run.met_floors
        assert list(by_epoch.battery_end_j.last()) == pytest.approx(
            list(frame.battery_end_j), abs=1e-8
        )
        assert list(by_epoch.lost_j.sum()) == pytest.approx(list(frame.lost_j), abs=1e-8)
        rates_bps = instance.epoch_min_bits / instance.durations_s
        present = [(now.grid_cost, now.grid_availability, now.min_rate_bps) for now in seen]
        assert present == list(
            zip(instance.grid_cost, instance.grid_availability, rates_bps, strict=True)
        )


def test_all_energy_is_accounted_for():
    solution = eh_cvx.solve(wider_case("site_energy"))
    frame = solution.to_frame()
    harvest_j = frame.arrival_j.sum() + frame.duration_s @ frame.steady_harvest_w
    gone_j = frame.duration_s @ frame.battery_draw_w + frame.spilled_j.sum() + frame.lost_j.sum()
    assert harvest_j - gone_j == pytest.approx(frame.battery_end_j.iloc[-1])
    assert len(solution.plot().axes) == 6 and "battery losses" in repr(solution)


def test_myopic_never_beats_the_bound_and_its_verdict_is_the_checks():
    met = 0
    for instance in map(draw_site, range(80)):
        run = eh_cvx.simulate(instance, eh_cvx.make_policy("myopic", SMALL))
        report, sign = (
            eh_cvx.verify(instance, run.allocation),
            -1 if instance.objective == "energy" else 1,
        )
        if run.met_constraints:
            met += 1
            assert report.feasible and sign * (report.bound - run.value) >= -1e-9 * report.bound
    assert met > 20


@pytest.mark.parametrize("name", ["traffic_unequal_weights", "traffic_energy", "tariff"])
def test_myopic_meets_the_present_as_cvxpy_does(name):
    instance = wider_case(name)
    closed, conic = (
        eh_cvx.simulate(instance, eh_cvx.make_policy("myopic", SMALL, solver=solver))
        for solver in ("dual", "clarabel")
    )
    assert closed.met_constraints and closed.value == pytest.approx(conic.value, rel=1e-3)


def test_unserved_traffic_and_a_low_final_level_miss_the_constraints():
    silent = eh_cvx.simulate(instance := wider_case("traffic"), lambda now: 0.0)
    assert silent.summary()["unserved_bits"] == pytest.approx(instance.epoch_min_bits.sum())
    spender = eh_cvx.simulate(wider_case("final_energy"), lambda now: 2.0)
    assert not silent.met_constraints and not spender.met_constraints


@pytest.mark.parametrize("name", ["myopic", "priced", "dp"])
def test_a_policy_says_what_it_does_not_plan_for(name):
    scenario = SMALL.pin(0).replace(final_energy_j=1, grid_availability=0.5)
    with pytest.warns(UserWarning, match="does not plan for final_energy_j, grid_availability"):
        run = eh_cvx.simulate(scenario.draw(), eh_cvx.make_policy(name, scenario))
    assert run.note in repr(run)
    if name == "priced":
        with pytest.raises(eh_cvx.InputError, match="only for the efficiency"):
            eh_cvx.simulate(
                SMALL.replace(objective="energy").draw(), eh_cvx.make_policy(name, SMALL)
            )


def test_charging_needs_a_charger():
    instance = wider_case("grid_charging")
    assert (
        eh_cvx.simulate(
            instance, lambda now: Decision(0.0, None, -np.inf)
        ).allocation.battery_draw_w.min()
        == -9
    )
    with pytest.raises(eh_cvx.InputError, match="battery_draw_w"):
        eh_cvx.simulate(instance.replace(max_grid_charge_w=0), lambda now: Decision(0.0, None, -1))
