import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from regimes import SMALL

import eh_cvx
from eh_cvx.rl import Environment


@pytest.mark.parametrize("name", ["myopic", "priced", "greedy", "fraction"])
def test_stepping_and_simulate_give_the_same_run(name):
    instance, policy = SMALL.draw(3), eh_cvx.make_policy(name, SMALL)
    simulation = eh_cvx.Simulation(instance)
    with pytest.raises(eh_cvx.InputError, match="not done"):
        simulation.run()
    with pytest.raises(eh_cvx.InputError, match="power_w"):
        simulation.step(-1.0)
    while not simulation.done:
        simulation.step(policy(simulation.observation))
    assert simulation.run().to_frame().equals(eh_cvx.simulate(instance, policy).to_frame())
    with pytest.raises(eh_cvx.InputError, match="done"):
        simulation.step(0.0)


def test_the_baselines_by_hand():
    scenario = SMALL.replace(harvest_rate_w=0, amplifier_efficiency=0.5)  # epochs of 0.2 s
    now = eh_cvx.Observation(0.0, 2.4, np.full((8, 3), 100.0), steady_harvest_w=1.0)
    assert eh_cvx.make_policy("greedy", scenario)(now).power_w == pytest.approx(1.5)
    assert eh_cvx.make_policy("fraction", scenario, fraction=0.8)(now).power_w == pytest.approx(0.3)
    assert eh_cvx.make_policy("constant", scenario, power_w=0.2)(now).power_w == 0.2
    busy = scenario.replace(traffic_bps=1e6).draw()
    assert eh_cvx.simulate(busy, eh_cvx.make_policy("constant", scenario, power_w=0)).met_floors


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("objective", ["efficiency", "throughput", "energy"])
def test_the_return_is_the_objective_and_the_episode_is_a_run(objective):
    scenario = SMALL.replace(objective=objective)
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
        values.append(info["run"].value * (-1 if objective == "energy" else 1))
    assert (
        returns[0] / values[0] == pytest.approx(returns[1] / values[1])
        and returns[0] / values[0] > 0
    )
    decision = eh_cvx.Decision(scenario.max_transmit_power_w, battery_draw_w=0)
    assert info["run"].value == eh_cvx.simulate(scenario.draw(4), lambda now: decision).value


def test_silence_does_not_pay_under_traffic():
    environment = Environment(SMALL.replace(objective="energy", traffic_bps=1e6), penalty=5)
    environment.reset(seed=0)
    total, done = 0.0, False
    while not done:
        _, reward, done, _, info = environment.step([-1, 1])
        total += reward
    assert -6 < total < -5 and not info["run"].met_constraints
