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


def test_each_users_bits_are_those_delivered():
    x = SMALL.replace(max_grid_power_w=10.1, user_weights=[1, 0.8, 0.6]).draw(1)
    simulation = eh_cvx.Simulation(x)
    first = simulation.observation
    while not simulation.done:
        now = simulation.step(2.0)
        assert now.user_bits.sum() == pytest.approx(now.bits)
    run = simulation.run()
    assert run.summary()["power_cut_epochs"] and np.array_equal(now.user_bits, run.user_bits)
    assert first.user_bits.tolist() == [0, 0, 0]


@pytest.mark.parametrize("sleep_power_w", [None, 3])
@pytest.mark.parametrize("weights", [[1, 2, 3], [1e20, 1e20, 1e20], [1e-9, 1, 1e-25], [3, 1, 3]])
def test_a_decisions_weights_take_the_place_of_the_instances(weights, sleep_power_w):
    x = SMALL.replace(sleep_power_w=sleep_power_w).draw(2)
    own = eh_cvx.simulate(x, lambda now: eh_cvx.Decision(0.3, user_weights=weights))
    same = eh_cvx.simulate(x.replace(user_weights=weights), lambda now: 0.3)
    assert own.user_bits == pytest.approx(same.user_bits, rel=1e-9)
    assert own.value == pytest.approx(own.user_bits.sum() / own.weighted_energy_j)


def test_a_user_of_weight_zero_gets_nothing():
    x = SMALL.draw(2)
    for weights in ([0, 0, 1], [0, 1, 0], [0, 0, 0]):
        run = eh_cvx.simulate(x, lambda now, w=weights: eh_cvx.Decision(0.3, user_weights=w))
        assert (run.user_bits > 0).tolist() == [w > 0 for w in weights]
        assert run.allocation.transmit_power_w == pytest.approx(0.3 * any(weights))


@pytest.mark.parametrize(
    ("power_w", "weights", "words"),
    [
        (1, [1, 1], "user_weights has shape"),
        (1, [1, -1, 1], r"user_weights\[1\] is -1"),
        (1, [1, np.inf, 1], "must be finite"),
        (np.ones((8, 3)), [1, 1, 1], "give power_w as one number"),
    ],
)
def test_bad_weights(power_w, weights, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.Simulation(SMALL.draw()).step(eh_cvx.Decision(power_w, user_weights=weights))
