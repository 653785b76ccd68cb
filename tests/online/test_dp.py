import numpy as np
import pytest
from scipy.stats import poisson

import eh_cvx
from eh_cvx import Scenario, make_policy, simulate
from eh_cvx.online.policies.dp_plan import DpValues
from eh_cvx.online.policies.dp_values import ENERGY

SHORT = Scenario(
    users=2,
    subcarriers=16,
    bandwidth_hz=625e3,
    user_distances_m=[250, 350],
    duration_s=2,
    min_rate_bps=0,
)


def totals(scenario, policy, draws):
    runs = [simulate(scenario.draw(seed), policy) for seed in range(draws)]
    return np.array(
        [(run.user_bits.sum(), run.user_bits.sum() / run.energy_efficiency) for run in runs]
    )


def ratio(rows):
    """The ratio of means, and each run's influence on it."""
    value = rows[:, 0].sum() / rows[:, 1].sum()
    return value, (rows[:, 0] - value * rows[:, 1]) / rows[:, 1].mean()


def noise(influence):
    return 3 * influence.std() / np.sqrt(len(influence))


@pytest.mark.parametrize("grid_w", [100, 10.5])
def test_against_brute_force_on_a_tiny_tree(grid_w):
    """Three steps and two channels. Every power and battery draw on a fine mesh is tried."""
    scenario = Scenario(
        users=1,
        subcarriers=1,
        bandwidth_hz=1e4,
        duration_s=0.6,
        harvest_rate_w=6,
        arrival_size_j=2,
        battery_capacity_j=4,
        initial_energy_j=1,
        amplifier_efficiency=0.4,
        max_transmit_power_w=2,
        max_grid_power_w=grid_w,
        min_rate_bps=0,
    )
    gains = np.array([5.0, 60.0])
    plan = DpValues(scenario, gains[:, None, None], step_s=0.2, levels=4001, curves=2)

    unit_j, top = 0.01, 400
    drawn_j, load_j = np.arange(301)[:, None] * unit_j, np.linspace(2, 3, 401)
    allowed = (drawn_j <= load_j + 1e-12) & (load_j - drawn_j <= 0.2 * grid_w + 1e-12)
    bits = 0.2 * 1e4 * np.log2(1 + gains[:, None, None] * (load_j - 2) / 0.2 * 0.4)

    def arrive(value, mean):
        return sum(
            poisson.pmf(n, mean) * value[np.minimum(np.arange(top + 1) + 200 * n, top)]
            for n in range(15)
        )

    def surplus(q):
        rewards = np.where(allowed, bits - q * (0.01 * drawn_j + load_j - drawn_j), -np.inf).max(
            axis=2
        )
        left, value = np.arange(top + 1)[:, None] - np.arange(301), np.zeros(top + 1)
        for _ in range(3):
            later = np.where(left >= 0, arrive(value, 0.6)[np.maximum(left, 0)], -np.inf)
            value = (rewards[:, None, :] + later).max(axis=2).mean(axis=0)
        return arrive(value, 0.3)[100]

    q = plan.expected[0] / plan.expected[ENERGY]
    assert surplus(q * 0.999) > 0 > surplus(q * 1.001)


def test_convergence_in_battery_levels_and_channel_sample():
    scenario = SHORT.replace(harvest_rate_w=12, duration_s=6)

    def predicted(levels, curves):
        return make_policy(
            "dp", scenario, battery_levels=levels, channel_curves=curves
        ).predicted_efficiency

    errors = np.abs(
        np.array([predicted(levels, 4) for levels in (25, 100, 400)]) / predicted(3200, 4) - 1
    )
    assert errors[0] > errors[1] > errors[2] and errors[2] < 0.005
    errors = np.abs(
        np.array([predicted(100, curves) for curves in (1, 8, 32)]) / predicted(100, 256) - 1
    )
    assert errors[0] > errors[2] and max(errors[1:]) < 0.005


@pytest.mark.parametrize(
    "fields", [{"harvest_rate_w": 10}, {"battery_capacity_j": 8, "max_grid_power_w": 10.5}], ids=str
)
@pytest.mark.slow
def test_the_prediction_holds_on_fresh_draws_and_no_policy_does_better(fields):
    scenario = SHORT.replace(**fields)
    policy = make_policy("dp", scenario)
    value, influence = ratio(totals(scenario, policy, 2000))
    assert abs(value - policy.predicted_efficiency) < noise(influence)
    for rival in (make_policy("myopic", scenario), make_policy("priced", scenario)):
        other, other_influence = ratio(totals(scenario, rival, 2000))
        assert other - value < noise(other_influence - influence)


def test_a_binding_mean_floor():
    free = make_policy("dp", SHORT.replace(harvest_rate_w=5))
    floor = 1.08 * free.predicted_bits
    scenario = SHORT.replace(harvest_rate_w=5, min_rate_bps=floor / 2)
    bound = make_policy("dp", scenario)
    assert floor <= bound.predicted_bits < 1.005 * floor
    assert bound.predicted_efficiency < free.predicted_efficiency
    bits = totals(scenario, bound, 500)[:, 0]
    assert abs(bits.mean() - bound.predicted_bits) < noise(bits)


def test_twenty_users_at_full_size():
    scenario = Scenario(users=20).pin(0)
    run = simulate(scenario.draw(1), make_policy("dp", scenario))
    assert len(run.to_frame()) >= 1000 and run.met_constraints
    assert run.energy_efficiency <= eh_cvx.solve(run.instance).upper_bound


def wide_scenario(seed):
    """Rates, sizes and horizons over several decades, with 3 to 3,000 arrivals a run."""
    rng = np.random.default_rng(seed)
    rate_w, size_j = 10 ** rng.uniform(-0.5, 2.5), 10 ** rng.uniform(-2.5, 2.5)
    duration_s = 10 ** rng.uniform(0.5, 3.5) * size_j / rate_w
    objective = [{}, {}, {"objective": "throughput", "max_grid_power_w": 10}][seed % 3]
    return eh_cvx.Scenario(
        subcarriers=2,
        user_distances_m=(150, 400),
        min_rate_bps=0,
        harvest_rate_w=rate_w,
        arrival_size_j=size_j,
        battery_capacity_j=size_j * 10 ** rng.uniform(-1, 2.5),
        duration_s=duration_s,
        coherence_time_s=duration_s / 10 ** rng.uniform(0, 2.7),
        **objective,
    )


def ratio_of_means(scenario, policy):
    arrivals = scenario.duration_s * scenario.harvest_rate_w / scenario.arrival_size_j
    runs = [eh_cvx.simulate(scenario.draw(n), policy) for n in range(int(8 + 200 / arrivals))]
    energy_j = sum(run.weighted_energy_j for run in runs)
    return sum(run.user_bits.sum() for run in runs) / (
        energy_j if scenario.objective == "efficiency" else 1
    )


@pytest.mark.parametrize("seed", range(24))
def test_at_its_defaults_it_is_never_clearly_below_myopic(seed):
    scenario = wide_scenario(seed)
    dp, myopic = (
        ratio_of_means(scenario, eh_cvx.make_policy(name, scenario)) for name in ("dp", "myopic")
    )
    assert dp >= 0.99 * myopic


def efficiency(scenario, policy, **options):
    run = simulate(scenario.draw(0), make_policy(policy, scenario, **options))
    return run.energy_efficiency


LONG = eh_cvx.Scenario(
    subcarriers=8, users=2, min_rate_bps=0, battery_capacity_j=10, coherence_time_s=1
).pin(0)


def test_on_a_long_horizon_its_default_step_is_as_good_as_a_short_one():
    scenario = LONG.replace(duration_s=2000)
    found = efficiency(scenario, "dp")
    assert found > 0.99 * efficiency(scenario, "dp", step_s=0.1, battery_levels=100)
    assert found > 1.4 * efficiency(scenario, "myopic")


def test_a_plan_that_is_too_large_names_a_horizon_that_fits():
    with pytest.raises(eh_cvx.InputError, match="set duration_s = ") as refusal:
        make_policy("dp", LONG.replace(duration_s=1e6))
    fits_s = float(str(refusal.value).rsplit("= ", 1)[1])
    assert make_policy("dp", LONG.replace(duration_s=fits_s)).predicted_efficiency > 6e7


def test_with_the_rate_out_of_reach_it_sends_the_most_at_the_least_cost_and_says_so():
    scenario = eh_cvx.Scenario(subcarriers=8, users=2, min_rate_bps=7e7, duration_s=2).pin(0)
    dp, myopic = (simulate(scenario.draw(0), make_policy(k, scenario)) for k in ("dp", "myopic"))
    assert dp.user_bits.sum() > 0.999 * myopic.user_bits.sum()
    assert dp.energy_efficiency > 0.99 * myopic.energy_efficiency
    assert "C5 is out of reach" in dp.note and dp.summary()["best_effort_epochs"]
