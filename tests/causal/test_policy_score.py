import numpy as np
import pytest
from causal_cases import BASE, REFERENCES, link

import eh_cvx
from eh_cvx import InputError, causal_bound, make_policy, simulate
from eh_cvx.causal.guide import plan_of
from eh_cvx.causal.luck import Luck
from eh_cvx.causal.rare import Draws
from eh_cvx.rl import Environment
from eh_cvx.study.section_v import own_loss

SHORT = BASE.replace(harvest_rate_w=10, duration_s=1, subcarriers=4)


@pytest.fixture(scope="module")
def bound():
    return causal_bound(SHORT, precision=3e-3)


def test_a_poor_policy_gets_its_exact_mean():
    """Spending each refill at once gives ½·log2(11) in the slots that have one."""
    score = causal_bound(link(10, 0.3, 20)).score(lambda now: now.battery_j, draws=200)
    assert score.value == pytest.approx(20 * 0.3 * np.log2(11) / 2, rel=1e-3)
    assert abs(score.value - 20 * 0.3 * np.log2(11) / 2) < 1.5 * score.value_ci95
    assert score.share < 0.8


@pytest.mark.parametrize("arrivals", ["poisson", "bernoulli"])
def test_the_controls_leave_the_mean_of_a_poor_policy_and_take_its_noise(arrivals):
    x = SHORT.replace(arrivals=arrivals, battery_capacity_j=7, initial_energy_j=2)
    luck, policy = Luck(x, plan_of(x)), make_policy("myopic", x)
    runs = [simulate(x.draw(seed), policy) for seed in range(1500)]
    for run in runs:
        luck.add(luck.observe(run, 1.0))
    plain = np.array([(run.user_bits.sum(), run.weighted_energy_j) for run in runs])
    corrected = luck.corrected()[:, :2]
    taken = plain - corrected
    assert (np.abs(taken.mean(axis=0)) < 3 * taken.std(axis=0) / len(runs) ** 0.5).all()
    subtractive = (1, -plain[:, 0].mean() / plain[:, 1].mean())
    assert (corrected @ subtractive).std() < 0.1 * (plain @ subtractive).std()


@pytest.mark.slow
def test_the_scores_interval_covers_an_exact_mean_under_poisson_arrivals():
    """With no room to speak of and a spendthrift, each arrival lasts a / p or until the next."""
    rate, power_w, total_s = 2.0, 4.0, 3
    x = link(1, 0.5, total_s).replace(arrivals="poisson", harvest_rate_w=rate)
    lasts_s, chance = 1 / power_w, 1 - np.exp(-rate / power_w)
    on_s = lasts_s - chance / rate + (total_s - lasts_s) * chance
    bound = causal_bound(x)
    scores = [bound.score(lambda now: power_w, draws=100, seed=seed) for seed in range(40)]
    errors = np.array([score.value - on_s * np.log2(1 + power_w) / 2 for score in scores])
    assert np.mean(np.abs(errors) < [score.value_ci95 for score in scores]) >= 0.85
    assert abs(errors.mean()) < 3 * errors.std() / 40**0.5


@pytest.mark.parametrize(
    "scenario", [case[0] for case in REFERENCES[::3]] + [eh_cvx.Scenario().pin(0)]
)
@pytest.mark.slow
def test_a_thousand_draws_give_the_share_to_three_tenths_of_a_percent(scenario):
    score = causal_bound(scenario).score("myopic")
    assert score.draws == 1000 and 0 < score.ci95 < 3e-3 and score.share < 0.95


def test_a_policy_that_misses_c5_in_the_mean_gets_no_share_of_the_least_energy():
    bound = causal_bound(SHORT.replace(objective="energy", min_rate_bps=4e7), precision=1)
    score = bound.score(lambda now: 1e-6, draws=20)
    assert np.isnan(score.share) and "misses C5" in repr(score)
    assert 0 < bound.score(lambda now: 2.0, draws=20).share < 1


def test_an_agent_is_scored_as_it_was_trained(bound):
    def agent(features):
        return [features[0] - 0.9, 1 - features[5]]

    environment, done = Environment(SHORT), False
    policy, (features, _) = environment.policy(agent), environment.reset(seed=5)
    while not done:
        features, _, done, _, info = environment.step(agent(features))
    assert simulate(SHORT.draw(5), policy).value == info["run"].value
    assert 0 < bound.score(policy, draws=20).share < 1
    with pytest.raises(InputError, match="agent is"):
        environment.policy(3)
    with pytest.raises(InputError, match="give a Scenario"):
        Environment(SHORT.draw).policy(agent)


def test_little_of_dps_loss_is_its_own_and_most_of_a_constants(bound):
    for policy, low, high in ((make_policy("dp", SHORT), -0.2, 0.2), (lambda now: 2.0, 0.7, 1.05)):
        assert low < own_loss(bound, policy, bound.score(policy, draws=200), 200).value < high


def test_bad_arguments(bound):
    for arguments, words in [
        (("myopik",), "myopic"),
        ((3,), "give a function"),
        (("myopic", 5), "draws"),
        (("myopic", 20, -1), "seed"),
    ]:
        with pytest.raises(InputError, match=words):
            bound.score(*arguments)


def test_under_throughput_a_number_keeps_the_battery_for_the_radio():
    x = SHORT.replace(objective="throughput", harvest_rate_w=2, max_grid_power_w=10, duration_s=5)

    def number(now):
        return min(1.99, 0.35 * now.battery_j / 2)

    def decision(now):
        return eh_cvx.Decision(number(now), battery_draw_w=number(now) / 0.35)

    instance = x.draw(0)
    bits = simulate(instance, decision).user_bits
    assert simulate(instance, number).user_bits == pytest.approx(bits) and bits.any()
    for name in ("myopic", "greedy"):
        run = simulate(instance, make_policy(name, x))
        assert run.summary()["grid_energy_j"] == pytest.approx(10 * 5)


RARE = {"arrivals": "bernoulli", "battery_capacity_j": 5, "harvest_rate_w": 24.9}


@pytest.mark.parametrize("fields", [RARE, {"harvest_rate_w": 0.01}, {"duration_s": 4}])
def test_the_weights_undo_the_tilt(fields):
    x, count = SHORT.replace(**fields), 4000
    draws = Draws(x, count)
    drawn = (draws.draw(n, n) for n in range(count))
    harvest_j, weights = np.transpose([(each.arrivals_j.sum(), w) for each, w in drawn])
    expected_j = x.harvest_rate_w * x.duration_s
    assert weights.min() < 0.1 and weights.max() <= 4 / 3
    for found, expected in ((weights, 1), (weights * harvest_j, expected_j)):
        assert abs(found.mean() - expected) < 3 * found.std() / count**0.5


def test_a_drought_that_100_plain_draws_seldom_hold_still_counts():
    bound = causal_bound(x := SHORT.replace(**RARE))
    policy = make_policy("dp", x)
    scores = [bound.score(policy, 100, seed) for seed in range(6)]
    assert all(0.99 < score.share < 1 + 2 * score.ci95 < 1.02 for score in scores)


def test_a_windfall_that_100_plain_draws_seldom_hold_gives_no_absurd_share():
    off_grid = {"objective": "throughput", "max_grid_power_w": 0, "circuit_power_w": 0}
    x = SHORT.replace(**off_grid, harvest_rate_w=0.002, arrival_size_j=0.1, initial_energy_j=1e-4)
    bound, policy = causal_bound(x, precision=0.02), make_policy("dp", x)
    for score in (bound.score(policy, 100, seed) for seed in range(6)):
        assert abs(score.share - 0.99) < 2 * score.ci95 < 0.3
