from functools import partial

import numpy as np
import pytest
from causal_cases import BASE, REFERENCES, TEXTBOOK, link

import eh_cvx
from eh_cvx import InputError, Scenario, causal_bound, make_policy
from eh_cvx.causal import bound as bounding
from eh_cvx.causal import reward
from eh_cvx.causal.guide import plan_of
from eh_cvx.scenario.sampling import fading_blocks

SHORT = BASE.replace(harvest_rate_w=10, duration_s=1, subcarriers=4)
ONE_CARRIER = SHORT.replace(subcarriers=1, user_distances_m=(900,), users=1, noise_dbm_per_hz=-160)


@pytest.mark.parametrize(("scenario", "value", "ci95"), REFERENCES)
def test_the_reference_values_and_dp_within_half_a_percent(scenario, value, ci95):
    bound = causal_bound(scenario)
    assert abs(bound.value - value) < 1.5 * np.hypot(ci95, bound.ci95)
    assert 0 < bound.ci95 <= 2e-3 * value and bound.notes == ()
    score = bound.score("dp", draws=150)
    assert 0.995 < score.share < 1 + 1.5 * score.ci95


@pytest.mark.parametrize(("battery_j", "chance", "rate"), TEXTBOOK)
def test_shaviv_and_ozgurs_optima(battery_j, chance, rate):
    short, long = (link(battery_j, chance, slots) for slots in (200, 400))
    bounds = [causal_bound(x) for x in (short, long)]
    assert (bounds[1].value - bounds[0].value) / 200 == pytest.approx(rate, abs=1e-5)
    planned = [make_policy("dp", x).predicted_bits for x in (short, long)]
    assert (planned[1] - planned[0]) / 200 == pytest.approx(rate, abs=1e-5)
    assert bounds[0].score("dp", draws=20).share == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    "scenario",
    [
        SHORT.replace(objective="subtractive", q=1e6),
        SHORT.replace(objective="energy", min_rate_bps=4e7),
        SHORT.replace(user_weights=(1, 2, 4)),
        SHORT.replace(initial_energy_j=3, max_grid_power_w=10.01),
        SHORT.replace(battery_capacity_j=0),
        SHORT.replace(harvest_rate_w=0, initial_energy_j=4),
        SHORT.replace(harvest_cost=1.5),
        SHORT.replace(arrival_size_j=0.25),
        SHORT.replace(arrivals="bernoulli", duration_s=1.1),
        SHORT.replace(arrivals="bernoulli", harvest_rate_w=0),
        SHORT.replace(arrivals="bernoulli", arrival_size_j=2),  # one in every block
        SHORT.replace(fading="none"),
        ONE_CARRIER,
    ],
    ids=lambda x: ",".join(
        k for k in sorted(x.model_fields_set) if getattr(x, k) != getattr(SHORT, k)
    ),
)
@pytest.mark.filterwarnings("error")
def test_dp_is_just_below_it(scenario):
    bound = causal_bound(scenario, precision=3e-3)
    score = bound.score("dp", draws=1000 if scenario.subcarriers == 1 else 100)  # it fades most
    assert 0.995 - 1.5 * score.ci95 < score.share < 1 + 1.5 * score.ci95 < 1.02


@pytest.mark.parametrize("grid_w", [100, 10.3, 10])
@pytest.mark.parametrize("price", [0, 0.3, 0.99, 2, 50])
def test_f_is_the_offline_optimum_of_one_block_at_that_price_of_the_battery(grid_w, price):
    x, q = SHORT.replace(user_weights=(1, 2, 4), max_grid_power_w=grid_w), 3e6
    terms = reward.terms_of(x, q)
    gains = fading_blocks(x, np.random.default_rng(1), terms.means, 1)
    watt_price = reward.watt_prices(terms, 400)
    benefit = reward.benefits(terms, gains, watt_price)
    f = reward.best_rewards(terms, watt_price, benefit, np.array([price * q]), 1.0).item()
    block = x.draw().window(0, 1)
    exact = eh_cvx.solve(
        block.replace(
            cnr_per_w=gains,
            durations_s=[1.0],
            arrivals_j=[400.0],
            objective="subtractive",
            q=q,
            harvest_cost=x.harvest_cost + price,
        )
    )
    bits = exact.instance.user_weights @ exact.user_bits
    assert -1e-9 * bits < f - exact.value < 1e-4 * bits


@pytest.mark.parametrize("arrivals", ["poisson", "bernoulli"])
@pytest.mark.parametrize(
    "spoiled",
    [
        lambda v: 0 * v,
        lambda v: 0.5 * v,
        lambda v: 3 * v,
        lambda v: -v,
        lambda v: v[::-1],
        lambda v: v * np.random.default_rng(0).uniform(0.99, 1.01, v.shape),
    ],
    ids=["zero", "half", "triple", "negated", "classes swapped", "noisy"],
)
def test_a_wrong_value_function_only_loosens_it(spoiled, arrivals, monkeypatch):
    monkeypatch.setattr(bounding, "_NODES", 100)
    x = ONE_CARRIER.replace(
        objective="throughput",
        circuit_power_w=0,
        max_grid_power_w=0,
        harvest_rate_w=1,
        arrival_size_j=0.5,
        battery_capacity_j=1,
        arrivals=arrivals,
    )
    plan = plan_of(x)
    guide = plan.guide._replace(values=lambda block: spoiled(plan.guide.values(block)))
    value, ci95, _ = bounding.estimate_bound(x, plan._replace(guide=guide), 0, 1.0)
    assert value + ci95 > 1.002 * plan.weighted_bits


@pytest.mark.slow
def test_the_interval_covers():
    """benchmarks/causal.py does this on 200 seeds."""
    x = SHORT.replace(duration_s=0.4, subcarriers=2)
    plan = plan_of(x)
    values, widths, _ = np.transpose([bounding.estimate_bound(x, plan, n, 1.0) for n in range(40)])
    assert np.mean(np.abs(values - values.mean()) < widths) >= 0.85
    assert widths.mean() < 3 * values.std()


def test_a_seed_gives_one_value_and_precision_narrows_the_interval():
    first, again, other = (causal_bound(SHORT, seed, precision=1) for seed in (3, 3, 4))
    assert first.value == again.value != other.value
    precision = first.ci95 / first.value / 1.5
    assert causal_bound(SHORT, 3, precision=precision).ci95 < 1.01 * precision * first.value
    assert "statistical" in repr(first) and "E[U] / E[U_TP]" in first._repr_html_()


def test_it_says_when_it_is_loose_and_the_offline_optimum_is_tighter(monkeypatch):
    plan = plan_of(x := REFERENCES[2][0].replace(duration_s=1))
    blind = plan._replace(guide=plan.guide._replace(values=lambda n: 0 * plan.guide.values(n)))
    monkeypatch.setattr(bounding, "plan_of", lambda x: blind)
    notes = " ".join(causal_bound(x, precision=1).notes)
    assert "may be loose" in notes and "offline optimum is the tighter" in notes


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"min_rate_bps": 9e7}, "leaves out C5"),
        ({"overflow": "forbid"}, "overflow"),
        ({"objective": "throughput", "max_grid_power_w": 5}, "outages"),
    ],
)
def test_it_says_what_it_leaves_out(fields, words):
    assert words in " ".join(causal_bound(SHORT.replace(**fields), precision=1).notes)


@pytest.mark.parametrize(
    ("fields", "words", "fix"),
    [
        ({"sleep_power_w": 3}, "sleep_power_w", {"sleep_power_w": None}),
        ({"fairness": 1}, "fairness", {"fairness": 0}),
        ({"traffic_bps": 1e6}, "traffic_bps", None),
        ({"charge_efficiency": 0.9}, "charge_efficiency", None),
        ({"harvest_record": "pvlib:723170TYA.CSV", "panel_peak_w": 9}, "harvest_record", None),
        ({"max_grid_power_w": 5}, "raise max_grid_power_w", {"max_grid_power_w": 10}),
        ({"max_grid_power_w": 5}, "subtractive", {"objective": "subtractive", "q": 1e6}),
    ],
)
def test_what_it_does_not_cover_is_refused_by_name(fields, words, fix):
    with pytest.raises(InputError, match=words):
        causal_bound(x := Scenario(subcarriers=4, duration_s=1, **fields).pin(0))
    assert fix is None or causal_bound(x.replace(**fix), precision=1).ci95 > 0


def test_bad_arguments():
    for unpinned in (Scenario(subcarriers=4, duration_s=1), SHORT.replace(shadowing_db=8)):
        with pytest.raises(InputError, match=r"scenario\.pin"):
            causal_bound(unpinned)
        assert causal_bound(unpinned.pin(0), precision=1).value > 0
    for arguments, words in [((SHORT.draw(),), "give a Scenario"), ((SHORT, -1), "seed")]:
        with pytest.raises(InputError, match=words):
            causal_bound(*arguments)
    with pytest.raises(InputError, match="precision"):
        causal_bound(SHORT, precision=0)
    with pytest.raises(eh_cvx.InfeasibleError, match="min_rate_bps"):
        causal_bound(SHORT.replace(objective="energy", min_rate_bps=1e9))


def test_a_binding_c5_can_make_the_offline_optimum_the_tighter_bound():
    x = SHORT.replace(harvest_rate_w=0, fading="none", harvest_cost=1)
    most_bps = eh_cvx.solve(x.replace(objective="throughput").draw()).value / x.duration_s
    bound = causal_bound(x := x.replace(min_rate_bps=0.999 * most_bps))
    assert eh_cvx.solve(x.draw()).value < 0.99 * bound.value
    assert "offline optimum is the tighter" in bound.notes[-1]


MANY = BASE.replace(subcarriers=4, harvest_rate_w=10, duration_s=2, arrival_size_j=0.01)


def test_with_2000_arrivals_one_round_is_enough_and_its_progress_is_counted():
    done, plan = [], plan_of(MANY)
    value, _, is_precise = bounding.estimate_bound(MANY, plan, 0, 2e-3, done.append)
    assert is_precise and sum(done) == pytest.approx(1) and len(done) >= 100
    assert 1 < value * plan.energy_j / plan.weighted_bits < 1.02


def test_too_many_arrivals_are_refused_with_a_horizon_that_fits():
    scenario = MANY.replace(arrival_size_j=1e-4)
    with pytest.raises(InputError, match="at most 10,000 arrivals") as refusal:
        causal_bound(scenario)
    fits_s = float(str(refusal.value).split("duration_s to ")[1].split(",")[0])
    assert bounding.MAX_EVENTS >= bounding._events(scenario.replace(duration_s=fits_s)) > 9000


@pytest.mark.parametrize("progress", [True, False])
def test_a_long_wait_shows_a_bar(progress, capsys, monkeypatch):
    monkeypatch.setattr(bounding, "counting", partial(bounding.counting, after_s=0))
    causal_bound(MANY.replace(arrival_size_j=5), precision=1, progress=progress)
    assert ("rounds" in capsys.readouterr().err) == progress
