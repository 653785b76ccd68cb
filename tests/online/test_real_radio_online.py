"""The simulator and the policies under a cap, a table and streams."""

import numpy as np
import pytest
from regimes import SMALL

import eh_cvx
from eh_cvx.rl import Environment

RADIOS = {
    "cap": {"max_bits_per_hz": 7.4},
    "lte": {"mcs": "lte", "snr_gap_db": 3},
    "streams": {"tx_antennas": 2, "rx_antennas": 2},
    "capped streams": {"tx_antennas": 2, "rx_antennas": 3, "max_bits_per_hz": 9},
    "lte streams": {"tx_antennas": 4, "rx_antennas": 2, "mcs": "lte"},
}
BASE = SMALL.replace(min_rate_bps=0, cell_radius_m=1500)
each_radio = pytest.mark.parametrize("fields", RADIOS.values(), ids=RADIOS)


@each_radio
@pytest.mark.parametrize("name", ["myopic", "priced", "dp", "greedy", "constant", "fraction"])
def test_each_policy_runs_within_the_optimum(name, fields):
    scenario = BASE.replace(**fields, initial_energy_j=40).pin(0)
    x, policy = scenario.draw(1), eh_cvx.make_policy(name, scenario)
    run, best = eh_cvx.simulate(x, policy), eh_cvx.solve(x).value
    report = eh_cvx.verify(x, run.allocation)
    assert report.feasible and run.value <= report.value * (1 + 1e-9) <= best * (1 + 1e-8)
    assert run.value > (0.97 if name in ("myopic", "priced", "dp") else 0.5) * best
    policy.reset() if hasattr(policy, "reset") else None
    assert eh_cvx.simulate(x, lambda now: policy(now)).value == pytest.approx(run.value, rel=1e-9)


@each_radio
def test_a_run_counts_the_bits_that_the_judge_does(fields):
    x, rng = BASE.replace(**fields).draw(2), np.random.default_rng(0)
    run = eh_cvx.simulate(x, lambda now: eh_cvx.Decision(10 ** rng.uniform(-6, -1.5, x.shape[1:])))
    assert run.user_bits == pytest.approx(eh_cvx.verify(x, run.allocation).user_bits, rel=1e-10)


@pytest.mark.parametrize("power_w", [1.0, 50.0, np.full((SMALL.subcarriers, SMALL.users), 0.05)])
def test_power_that_no_link_can_use_is_not_radiated(power_w):
    x = SMALL.replace(max_bits_per_hz=2, cell_radius_m=100).draw(0)
    run = eh_cvx.simulate(x, lambda now: eh_cvx.Decision(power_w))
    found = run.allocation
    assert found.power_w == pytest.approx(found.share * 3 / x.cnr_per_w, rel=1e-9)
    assert run.user_bits.sum() == pytest.approx(2 * SMALL.bandwidth_hz * SMALL.duration_s)
    load_w = x.circuit_power_w + found.transmit_power_w / x.amplifier_efficiency
    assert found.battery_draw_w + found.grid_draw_w == pytest.approx(load_w, rel=1e-12)


@each_radio
def test_myopic_is_the_same_on_cvxpy(fields):
    scenario = BASE.replace(**fields, duration_s=0.4, user_weights=[1, 0.8, 0.6])
    values = [
        eh_cvx.simulate(scenario.draw(0), eh_cvx.make_policy("myopic", scenario, **given)).value
        for given in ({}, {"solver": "clarabel"})
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-4)


def test_a_policy_takes_the_instances_radio():
    x = BASE.replace(**RADIOS["lte streams"], initial_energy_j=40).draw(0)
    for name in ("myopic", "dp"):  # this dp learns where the users are
        run = eh_cvx.simulate(x, eh_cvx.make_policy(name, BASE.replace(initial_energy_j=40)))
        assert run.value > 0.97 * eh_cvx.solve(x).value


def test_a_user_of_weight_zero_gets_no_stream():
    x = BASE.replace(**RADIOS["streams"]).draw(0)
    run = eh_cvx.simulate(x, lambda now: eh_cvx.Decision(1.0, user_weights=[0, 1, 0]))
    assert np.flatnonzero(run.user_bits).tolist() == [1]


@pytest.mark.parametrize("fields", [RADIOS["lte"], RADIOS["capped streams"]])
@pytest.mark.parametrize("name", ["seasonal", "myopic"])
def test_traffic_is_carried_at_little_more_than_the_least_energy(name, fields):
    sun_w = 30 * np.maximum(-np.cos(np.arange(48) * np.pi / 12), 0)
    scenario = eh_cvx.Scenario(
        **fields,
        harvest_record=eh_cvx.Harvest(np.full(48, 3600.0), sun_w, start="2024-06-01T00:00"),
        subcarriers=8,
        user_distances_m=[500, 600],
        objective="energy",
        min_rate_bps=0,
        traffic_bps=1e7,
        battery_capacity_j=2e5,
    )
    run = eh_cvx.simulate(x := scenario.draw(0), eh_cvx.make_policy(name, scenario))
    assert run.met_constraints and 1 - 1e-9 < run.value / eh_cvx.solve(x).value < 1.02


def test_the_environment():
    environment = Environment(BASE.replace(**RADIOS["lte streams"]))
    environment.reset(seed=0)
    done = False
    while not done:
        seen, _, done, _, info = environment.step(np.array([1.0, 1.0]))
        assert environment.observation_space.contains(seen)
    run = info["run"]
    assert 0.8 < run.value / eh_cvx.solve(run.instance).value <= 1


@pytest.mark.parametrize("fields", [RADIOS["lte"], RADIOS["capped streams"]])
def test_the_causal_bound_is_met_where_nothing_needs_foresight(fields):
    """With the grid alone, the best policy water-fills each block at one price."""
    scenario = BASE.replace(**fields, harvest_rate_w=0, subcarriers=2, duration_s=0.6).pin(0)
    scenario = scenario.replace(objective="subtractive", q=2e4)
    bound = eh_cvx.causal_bound(scenario, precision=5e-3, progress=False)
    best = np.array([eh_cvx.solve(scenario.draw(seed)).value for seed in range(3000)])
    assert abs(bound.value - best.mean()) < 1.5 * bound.ci95 + 3.5 * best.std() / np.sqrt(len(best))
