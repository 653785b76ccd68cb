import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from regimes import SMALL

import eh_cvx
from eh_cvx.rl import Environment


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"objective": "throughput"},
        {"objective": "energy"},
        {"objective": "subtractive", "q": 1e6},
        {"fairness": 0.5},
    ],
)
def test_the_return_is_the_objective_and_the_episode_is_a_run(fields):
    scenario = SMALL.replace(**fields)
    environment = Environment(scenario)
    check_env(environment, skip_render_check=True)
    returns, values = [], []
    for action in ([-0.5, 1], [1, -1]):
        environment.reset(seed=4)
        total, done = 0.0, False
        while not done:
            _, reward, done, _, info = environment.step(np.array(action))
            total += reward
        returns.append(total)
        values.append(info["run"].value * (-1 if scenario.objective == "energy" else 1))
    assert (
        returns[0] / values[0] == pytest.approx(returns[1] / values[1])
        and returns[0] / values[0] > 0
    )
    decision = eh_cvx.Decision(scenario.max_transmit_power_w, battery_draw_w=0)
    assert info["run"].value == eh_cvx.simulate(scenario.draw(4), lambda now: decision).value


def episode(environment, action):
    environment.reset(seed=0)
    rewards, done = [], False
    while not done:
        _, reward, done, _, info = environment.step(action)
        rewards.append(reward)
    return np.array(rewards), info["run"]


@pytest.mark.parametrize("cheapest", [0, 1e-12])
@pytest.mark.parametrize("start", ["00:00", "12:00"])
def test_a_free_hour_leaves_the_reward_of_order_one(cheapest, start):
    day = {"duration_s": 86400, "coherence_time_s": 3600, "harvest_rate_w": 0, "harvest_cost": 1}
    tariff = {"grid_cost": [cheapest] + [1] * 23, "start_time": f"2024-01-01T{start}"}
    environment = Environment(SMALL.replace(**day, **tariff))
    (low, weak), (high, strong) = (episode(environment, [a, 1]) for a in (-0.9, 1))
    assert np.isfinite(low).all() and (low != 0).all() and 0.1 < low.sum() < 100
    assert low.sum() / weak.value == pytest.approx(high.sum() / strong.value)


@pytest.mark.parametrize("floor", ["min_rate_bps", "final_energy_j"])
def test_a_missed_floor_costs_its_part_of_the_penalty(floor):
    scenario = SMALL.replace(**{floor: {"min_rate_bps": 1e7, "final_energy_j": 100}[floor]})
    (free, _), (fined, run) = (episode(Environment(scenario, p), [0, 0]) for p in (0, 5))
    reached = {
        "min_rate_bps": run.user_bits.sum() / scenario.duration_s,
        "final_energy_j": run.to_frame().battery_end_j.iloc[-1],
    }[floor]
    missed = 1 - reached / getattr(scenario, floor)
    assert 0 < missed < 1 and free.sum() - fined.sum() == pytest.approx(5 * missed)


def test_silence_does_not_pay_under_traffic():
    environment = Environment(SMALL.replace(objective="energy", traffic_bps=1e6), penalty=5)
    environment.reset(seed=0)
    total, done = 0.0, False
    while not done:
        _, reward, done, _, info = environment.step([-1, 1])
        total += reward
    assert -6 < total < -5 and not info["run"].met_constraints


@pytest.mark.filterwarnings("error")
def test_an_episode_comes_from_a_function_or_from_the_options():
    scenario = SMALL.replace(start_time="2024-06-03T17:00")
    expected, run = episode(Environment(scenario), [0, 1])
    assert episode(Environment(scenario.draw), [0, 1])[0] == pytest.approx(expected)
    check_env(Environment(scenario.draw), skip_render_check=True)
    other = Environment(eh_cvx.Scenario())
    features, _ = other.reset(options={"instance": run.instance})
    assert np.array_equal(features, Environment(scenario).reset(seed=0)[0])
    assert other.step([0, 1])[1] == pytest.approx(expected[0])
    with pytest.raises(eh_cvx.InputError, match="give a Instance"):
        other.reset(options={"instance": scenario})


def test_gymnasium_makes_it():
    spec = gymnasium.envs.registration.EnvSpec("Station-v0", Environment)
    made = gymnasium.make(spec, scenario=SMALL, render_mode=None)
    assert episode(made, np.zeros(2, np.float32))[1].value > 0
    with pytest.raises(eh_cvx.InputError, match="render_mode is 'human'"):
        Environment(SMALL, render_mode="human")


@pytest.mark.parametrize("field", ["user_min_bits", "min_bits", "final_energy_j"])
def test_every_floor_that_the_judge_knows_is_penalised(field):
    x = eh_cvx.Scenario(users=2, subcarriers=2, duration_s=0.4, min_rate_bps=0).draw(1)
    x = x.replace(**{field: {"user_min_bits": [1e6, 1e6], "min_bits": 1e6}.get(field, 400)})
    returns = []
    for penalty in (0, 20):
        world, done = Environment(lambda seed: x, penalty=penalty), False
        world.reset(seed=0)
        returns.append(0.0)
        while not done:
            _, reward, done, _, info = world.step([-1, 1])
            returns[-1] += reward
    assert not info["run"].met_constraints
    assert returns[0] - returns[1] == pytest.approx(20, rel=0.05)
