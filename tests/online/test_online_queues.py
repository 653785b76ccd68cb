"""The simulator's queues, and the policies on them."""

import numpy as np
import pytest
from sized import sunshine

import eh_cvx
from eh_cvx.online.policies.registry import OPTIONS
from eh_cvx.results.allocation import carried_bits
from eh_cvx.rl import Environment

pytestmark = pytest.mark.filterwarnings("ignore:.*(does not plan|knows nothing)")

SCENARIO = eh_cvx.Scenario(
    subcarriers=8, duration_s=2, user_distances_m=[100, 300, 450], data_rate_bps=3e6
)
EXTRAS = [
    {},
    {"buffer_bits": 7e5, "deadline_s": 0.3, "data_rate_bps": 9e6},
    {"sleep_power_w": 2, "mcs": "lte"},
    {"max_grid_power_w": 10.01, "harvest_rate_w": 8, "user_weights": [1, 2, 3]},
    {"tx_antennas": 2, "rx_antennas": 2, "max_grid_power_w": 0, "harvest_rate_w": 9},
]


def wild(seed):
    """A policy that asks for anything, and looks at no queue."""
    rng = np.random.default_rng(seed)

    def policy(now):
        review_s = rng.choice([np.inf, rng.exponential(0.05)])
        if rng.random() < 0.5:
            return eh_cvx.Decision(rng.exponential(), None, rng.exponential(9), review_s)
        return eh_cvx.Decision(rng.exponential(0.1, (8, 3)), review_after_s=review_s)

    return policy


def seen_by(policy, instance):
    seen = []
    return seen, eh_cvx.simulate(instance, lambda now: seen.append(now) or policy(now))


@pytest.mark.parametrize("seed", range(15))
def test_no_bit_is_credited_before_it_arrives(seed):
    x = SCENARIO.replace(**EXTRAS[seed % 5]).draw(seed)
    seen, run = seen_by(wild(seed), x)
    arrived, dropped = x.data_arrivals_bits.cumsum(axis=0), 0
    for now in seen:
        lost = arrived[x.start_times_s.searchsorted(now.time_s + 1e-12) - 1]
        lost = lost - now.user_bits - now.queue_bits
        assert (now.queue_bits >= 0).all() and (now.queue_bits <= x.buffer_bits).all()
        assert (lost >= dropped - 1e-5).all() and (np.isfinite(x.buffer_bits) | (lost < 1e-5)).all()
        dropped = lost
    assert run.dropped_bits == pytest.approx(dropped.sum(), abs=1e-4)
    assert run.sent_bits.sum(axis=0) == pytest.approx(run.user_bits)
    if run.met_constraints:
        assert eh_cvx.verify(x, run.allocation).feasible and run.value < eh_cvx.solve(x).bound


@pytest.mark.parametrize("name", ["wild", "myopic", "priced", "lyapunov", "greedy"])
@pytest.mark.parametrize("seed", range(3))
def test_no_arrival_is_seen_early(name, seed):
    x, rng = (scenario := SCENARIO.replace(**EXTRAS[seed])).draw(seed), np.random.default_rng(seed)
    j, other = rng.integers(1, x.shape[0]), x.data_arrivals_bits.copy()
    other[j:] = rng.exponential(1e6, other[j:].shape)
    pasts = []
    for each in (x, x.replace(data_arrivals_bits=other)):
        policy = wild(seed) if name == "wild" else eh_cvx.make_policy(name, scenario)
        seen = seen_by(policy, each)[0]
        pasts.append([repr(now) for now in seen if now.time_s < x.start_times_s[j] - 1e-12])
    assert pasts[0] == pasts[1] and pasts[0]


def test_a_queue_that_runs_empty_is_an_event():
    x = SCENARIO.replace(subcarriers=1, user_distances_m=[100], bandwidth_hz=1).with_channel(
        np.full((2, 1, 1), 3.0)
    )
    x = x.window(0, 1).replace(durations_s=[4], data_arrivals_bits=[[5]], data_due_bits=[[5]])
    seen, run = seen_by(lambda now: 1.0, x)  # two bits a second
    assert [(now.time_s, now.queue_bits[0], now.is_event) for now in seen] == [
        (0, 5, True),
        (pytest.approx(2.5), 0, True),
    ]
    assert run.to_frame().transmit_power_w.tolist() == [1, 0]
    assert run.mean_delay_s == pytest.approx(1.25) and run.late_bits == 0 and run.met_constraints


def test_the_links_of_an_empty_queue_stay_off():
    x = SCENARIO.replace(data_rate_bps=[1e12, 0, 1e12]).draw(0)
    run = eh_cvx.simulate(x, lambda now: eh_cvx.Decision(np.full((8, 3), 0.01)))
    assert run.allocation.power_w == pytest.approx(np.broadcast_to([0.01, 0, 0.01], x.shape))


def test_size_refuses_queues():
    scenario = eh_cvx.Scenario(harvest_record=sunshine(2), panel_peak_w=100, data_rate_bps=1e6)
    with pytest.raises(eh_cvx.InputError, match="size does not cover queues"):
        eh_cvx.size(scenario, panel_cost_per_w=1, battery_cost_per_kwh=300)


def test_late_bits_stay_and_count_once():
    x = SCENARIO.replace(deadline_s=0.2).draw(0)
    run = eh_cvx.simulate(x, lambda now: 1.0 * (now.time_s >= 1 - 1e-9))
    early = x.data_arrivals_bits[x.start_times_s < 0.99].sum()
    assert early <= run.late_bits < early + x.data_arrivals_bits.sum(axis=1).max() * 1.01
    assert not run.met_constraints and run.user_bits.sum() == x.data_arrivals_bits.sum()
    assert eh_cvx.simulate(x, lambda now: 0.0).late_bits == x.data_due_bits.sum()


@pytest.mark.parametrize("extra", [0, 2])
@pytest.mark.parametrize("name", [*OPTIONS, "myopic by clarabel"])
def test_every_built_in_policy_spends_nothing_on_an_empty_queue(name, extra):
    scenario = SCENARIO.replace(**EXTRAS[extra], data_rate_bps=[3e6, 0, 1e6], initial_energy_j=99)
    if name == "seasonal":
        scenario = scenario.replace(harvest_record=sunshine(2), panel_peak_w=100)
    options = {"solver": "clarabel"} if " " in name else {}
    x = scenario.replace(duration_s=0.6).draw(0)
    run = eh_cvx.simulate(x, eh_cvx.make_policy(name.split()[0], scenario, **options))
    frame = run.to_frame()
    idle = frame[frame.bits == 0]
    assert run.user_bits[[0, 2]].all() and not run.allocation.power_w[..., 1].any()
    assert len(idle) and not idle.transmit_power_w.any() and (idle.awake == (extra == 0)).all()
    assert (carried_bits(x, run.allocation)[run.sent_bits == 0] == 0).all()


@pytest.mark.parametrize("name", ["myopic", "priced", "greedy"])
def test_with_endless_data_a_policy_runs_as_without_queues(name):
    plain = SCENARIO.replace(data_rate_bps=None, min_rate_bps=0)
    runs = [
        eh_cvx.simulate(x.draw(0), eh_cvx.make_policy(name, x))
        for x in (plain, plain.replace(data_rate_bps=1e12))
    ]
    assert runs[0].value == pytest.approx(runs[1].value, rel=1e-9)


def test_lyapunov_maximises_drift_plus_penalty():
    scenario = SCENARIO.replace(initial_energy_j=400)
    x, policy = scenario.draw(0), eh_cvx.make_policy("lyapunov", scenario, v=1e14)
    now = eh_cvx.Simulation(x).observation
    best = eh_cvx.solve(
        scenario.epoch_problem(now.cnr_per_w, 400).replace(
            objective="subtractive", q=1e14, user_weights=now.queue_bits
        ),
        "clarabel",
    )
    assert policy(now).power_w == pytest.approx(best.allocation.power_w[0], abs=1e-4)


def test_a_larger_v_saves_energy_and_lengthens_the_queues():
    scenario = SCENARIO.replace(sleep_power_w=1, duration_s=10, initial_energy_j=400)
    usual, x = eh_cvx.make_policy("lyapunov", scenario), scenario.draw(0)
    runs = [
        eh_cvx.simulate(x, eh_cvx.make_policy("lyapunov", scenario, v=usual.v * factor))
        for factor in (0.01, 0.1, 1, 10)
    ]
    assert np.diff([run.mean_delay_s for run in runs]).min() > 0
    assert np.diff([run.energy_efficiency for run in runs]).min() > 0
    assert runs[2].summary()["v"] == usual.v and f"{usual.v:.6g}" in repr(usual)
    assert runs[2].mean_delay_s < 0.2


def test_lyapunovs_refusals():
    plain = SCENARIO.replace(data_rate_bps=None)
    with pytest.raises(eh_cvx.InputError, match="give v"):
        eh_cvx.make_policy("lyapunov", plain)
    with pytest.raises(eh_cvx.InputError, match="needs queues"):
        eh_cvx.simulate(plain.draw(), eh_cvx.make_policy("lyapunov", plain, v=1))


def test_the_environment_observes_the_queues_and_rewards_what_is_sent():
    scenario = SCENARIO.replace(objective="throughput")
    environment, total, done = Environment(scenario), 0.0, False
    features, _ = environment.reset(seed=0)
    first, usual = scenario.draw(0).data_arrivals_bits[0], 5e6 / 3 * 0.04
    assert features[11:] == pytest.approx(first / (first + usual))
    while not done:
        features, reward, done, _, _ = environment.step([1.0, 1.0])
        total += reward
    assert total * 5e6 * 2 == pytest.approx(scenario.draw(0).data_arrivals_bits.sum())
    assert features in environment.observation_space and not features[11:].any()
    with pytest.raises(eh_cvx.InputError, match="has 0 queues"):
        environment.reset(options={"instance": scenario.replace(data_rate_bps=None).draw()})


def test_a_study_reports_delay_drops_and_late_bits(tmp_path):
    scenario = SCENARIO.replace(deadline_s=0.4, buffer_bits=2e6)
    methods = ["dual", "lyapunov", {"policy": "constant", "power_w": 0}]
    grid = {"data_rate_bps": [1e6, 3e6]}
    table = eh_cvx.sweep(scenario, grid, methods, 2, out=tmp_path, jobs=1, progress=False)
    row = table[(table.method == "lyapunov") & (table.data_rate_bps == 3e6)].iloc[0]
    run = eh_cvx.simulate(scenario.draw(row.seed), eh_cvx.make_policy("lyapunov", scenario))
    assert row.mean_delay_s == run.mean_delay_s and table.equals(eh_cvx.load_study(tmp_path))
    silent = eh_cvx.summarize(table).iloc[-1]
    assert silent.dropped_bits > 0 and silent.late_bits > 0 and silent.broke_constraint == 2
