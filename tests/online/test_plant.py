"""Sleep, the generator, and the battery's limits and wear, in the simulator."""

from pathlib import Path

import numpy as np
import pytest
from regimes import SMALL, draw
from sites import PLANT_EXPECTED, plant_case

import eh_cvx
from eh_cvx import Decision
from eh_cvx.rl import Environment

MACRO_SITE = Path(__file__).parents[2] / "examples" / "macro_site.toml"
PLANT = SMALL.replace(
    sleep_power_w=3,
    max_generator_power_w=14,
    generator_cost=2,
    max_charge_w=5,
    max_discharge_w=6,
    wear_cost=0.1,
    max_grid_power_w=4,
    harvest_rate_w=6,
)


def replaying(x, best):
    def policy(now):
        j = x.start_times_s.searchsorted(now.time_s + 1e-9) - 1
        return Decision(
            best.power_w[j],
            best.share[j],
            best.battery_draw_w[j],
            awake=best.awake[j],
            generator_draw_w=best.generator_draw_w[j],
        )

    return policy


@pytest.mark.parametrize("name", [name for name, value in PLANT_EXPECTED.items() if value])
def test_the_optimum_can_be_replayed(name):
    best = eh_cvx.solve(x := plant_case(name))
    run = eh_cvx.simulate(x, replaying(x, best.allocation))
    assert run.value == pytest.approx(best.value, rel=1e-8) and run.met_constraints
    assert run.spilled_j == pytest.approx(best.to_frame().spilled_j.sum(), abs=1e-8)
    assert run.allocation.awake == pytest.approx(best.allocation.awake)


@pytest.mark.parametrize("seed", range(15))
def test_any_decisions_keep_to_the_physics(seed):
    x, rng = draw("mixed_plant", seed), np.random.default_rng(seed)

    def erratic(now):
        awake = None if x.sleep_power_w is None or rng.random() < 0.3 else rng.random()
        draw_w = rng.uniform(-10 * (x.max_grid_charge_w > 0), 20)
        return Decision(rng.uniform(0, 3), None, draw_w, 0.05, False, awake, rng.choice([0, 5, 50]))

    run = eh_cvx.simulate(x, erratic)
    frame = run.to_frame()
    assert (frame.battery_draw_w - frame.steady_harvest_w <= x.max_discharge_w + 1e-9).all()
    gain_w = (frame.battery_end_j - frame.battery_start_j) / frame.duration_s
    assert (gain_w <= x.max_charge_w + 1e-6).all()
    given_j = x.arrivals_j.sum() + frame.duration_s @ (
        frame.steady_harvest_w - frame.battery_draw_w
    )
    gone_j = frame.spilled_j.sum() + frame.lost_j.sum() + frame.battery_end_j.iloc[-1]
    assert given_j == pytest.approx(gone_j)
    excused = {"C2", "C5", "C10", "C11", "C12", *["C4"] * bool(run.outage_s)}
    assert set(eh_cvx.verify(x, run.allocation, tolerance=1e-9).violated) <= excused


def test_the_generator_takes_over_only_when_battery_and_grid_cannot():
    x = PLANT.replace(sleep_power_w=None, max_discharge_w=None).draw()
    run = eh_cvx.simulate(x, lambda now: Decision(0.1, battery_draw_w=0))
    frame = run.to_frame()
    assert run.outage_s == 0 and not frame.power_cut.any()
    assert ((frame.generator_draw_w > 1e-9) == frame.battery_emptied).all()
    assert 0 < frame.battery_emptied.mean() < 1 and run.summary()["generator_cost_j"] > 0
    assert eh_cvx.simulate(x.replace(max_generator_power_w=0), lambda now: 0.1).outage_s > 0


@pytest.mark.parametrize(("held", "of_most", "awake"), [(0.1, 0.5, 0.5), (0.4, 0.2, 0.4)])
def test_the_time_awake_is_the_least_that_holds_shares_and_powers(held, of_most, awake):
    x = SMALL.replace(sleep_power_w=3).draw()
    share = np.zeros(x.shape[1:])
    share[:, 0] = held
    power_w = share / share.sum() * of_most * x.max_transmit_power_w
    run = eh_cvx.simulate(x, lambda now: Decision(power_w, share))
    assert run.allocation.awake == pytest.approx(awake)


def test_a_short_supply_cuts_the_time_awake():
    x = SMALL.replace(sleep_power_w=3, max_grid_power_w=5, harvest_rate_w=0).draw()
    run = eh_cvx.simulate(x, lambda now: Decision(0.7, awake=1))
    whole = eh_cvx.simulate(x.replace(max_grid_power_w=100), lambda now: Decision(0.7, awake=1))
    assert run.allocation.awake == pytest.approx(2 / 9) and run.outage_s == 0
    assert run.user_bits == pytest.approx(whole.user_bits * 2 / 9)


@pytest.mark.parametrize("power_w", [0.0, 0.001, 0.05, 1.5])
def test_a_bare_power_gets_the_cheapest_way_to_deliver_as_much(power_w):
    awake = SMALL.replace(objective="energy", harvest_rate_w=0).draw()
    steady = eh_cvx.simulate(awake, lambda now: power_w)
    run = eh_cvx.simulate(x := awake.replace(sleep_power_w=3), lambda now: power_w)
    assert run.user_bits.sum() == pytest.approx(steady.user_bits.sum())
    least = eh_cvx.solve(x.replace(epoch_min_bits=steady.to_frame().bits))
    assert run.value == pytest.approx(least.value) and (run.value < 0.99 * steady.value) == (
        power_w < 1
    )
    weighted = awake.replace(user_weights=[1, 0.5, 0.2])
    steady, run = (
        eh_cvx.simulate(weighted.replace(sleep_power_w=w), lambda now: power_w) for w in (None, 3)
    )
    for column in ("bits", "weighted_bits"):
        assert (run.to_frame()[column] >= steady.to_frame()[column] * (1 - 1e-9)).all()


@pytest.mark.parametrize(
    ("decision", "words"),
    [
        (Decision(1, awake=1.5), "awake is 1.5"),
        (Decision(1, awake=0), "awake is 0"),
        (Decision(1, generator_draw_w=-1), "generator_draw_w is -1"),
        (Decision(np.ones((8, 3)), np.full((8, 3), 0.3), awake=0.5), "C8 allows 0.5"),
    ],
)
def test_bad_decisions(decision, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.simulate(PLANT.draw(), lambda now: decision)
    with pytest.raises(eh_cvx.InputError, match="cannot sleep"):
        eh_cvx.simulate(SMALL.draw(), lambda now: Decision(1, awake=0.5))


@pytest.mark.parametrize(
    "changes", [{"min_rate_bps": 1e6}, {"traffic_bps": 1e6, "objective": "energy"}]
)
def test_myopic_solves_each_event_with_the_new_keys(changes):
    scenario = PLANT.replace(**changes, user_weights=[1, 0.7, 0.4], duration_s=0.8)
    x = scenario.draw()
    compiled = eh_cvx.simulate(x, policy := eh_cvx.make_policy("myopic", scenario))
    posed = eh_cvx.simulate(x, eh_cvx.make_policy("myopic", scenario, solver="clarabel"))
    assert compiled.value == pytest.approx(posed.value, rel=1e-4) and not compiled.note
    assert eh_cvx.simulate(x, lambda now: policy(now)).value == pytest.approx(compiled.value)
    assert compiled.allocation.awake.min() < 1 and compiled.allocation.generator_draw_w.any()


@pytest.mark.parametrize("name", ["priced", "dp", "greedy"])
def test_released_policies_run_and_say_what_they_do_not_plan_for(name):
    scenario = PLANT.replace(duration_s=0.4).pin()
    with pytest.warns(UserWarning, match="does not plan for.*sleep_power_w"):
        run = eh_cvx.simulate(x := scenario.draw(), eh_cvx.make_policy(name, scenario))
    assert run.met_constraints and eh_cvx.verify(x, run.allocation).feasible


def test_an_agent_keeps_its_spaces_and_does_not_see_an_absent_generator():
    plain, plant = Environment(SMALL.replace(grid_cost=0.2)), Environment(PLANT)
    assert (plant.action_space, plant.observation_space) == (
        plain.action_space,
        plain.observation_space,
    )
    assert plain.reset(seed=0)[0][6] == 1
    plant.reset(seed=0)
    while not (step := plant.step([-0.99, 1]))[2]:
        pass
    assert step[4]["run"].summary()["asleep_s"] > 0


@pytest.mark.parametrize(
    "limits", [{}, {"max_charge_w": 400, "max_discharge_w": 500, "wear_cost": 0.05}]
)
def test_seasonal_sleeps_and_runs_the_generator(limits):
    site = eh_cvx.load_scenario(
        MACRO_SITE,
        subcarriers=8,
        duration_s=40 * 86400,
        sleep=True,
        battery_capacity_j=1.5 * 3.6e6,
        max_generator_power_w=1500,
        generator_cost=0.6,
        **limits,
    )
    run = eh_cvx.simulate(x := site.draw(), eh_cvx.make_policy("seasonal", site))
    assert run.met_constraints and not run.note and eh_cvx.verify(x, run.allocation).feasible
    assert run.value < 1.05 * eh_cvx.solve(x).value
    assert run.summary()["asleep_s"] > 0.1 * site.duration_s and run.summary()["generator_energy_j"]
