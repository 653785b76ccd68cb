import numpy as np
import pytest
from regimes import SMALL

import eh_cvx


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
