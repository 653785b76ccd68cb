import numpy as np
import pytest
from regimes import SMALL

import eh_cvx
from eh_cvx import Scenario, make_policy, simulate
from eh_cvx.online.policies import dp_plan
from eh_cvx.online.policies.priced import _pace


def efficiencies(scenario, draws):
    """Rows of offline, myopic and priced, scored as the paper does."""
    policies = [make_policy(name, scenario) for name in ("myopic", "priced")]
    rows = []
    for instance in map(scenario.draw, range(draws)):
        runs = [simulate(instance, policy) for policy in policies]
        rows.append(
            [
                eh_cvx.solve(instance).energy_efficiency,
                *(run.energy_efficiency * run.met_constraints for run in runs),
            ]
        )
    return np.array(rows)


def test_myopic_solves_39_at_each_event():
    scenario = SMALL.replace(user_weights=[1, 0.7, 0.4], min_rate_bps=3e6)
    instance = scenario.draw(4)
    for event in (
        simulate(instance, make_policy("myopic", scenario))
        .to_frame()
        .drop_duplicates("epoch")
        .itertuples()
    ):
        exact = eh_cvx.solve(
            scenario.epoch_problem(instance.cnr_per_w[event.epoch], event.battery_start_j)
        ).allocation
        assert event.transmit_power_w == pytest.approx(exact.transmit_power_w[0], rel=1e-6)
        assert event.battery_draw_w == pytest.approx(exact.battery_draw_w[0], rel=1e-6, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "options"), [("myopic", {}), ("myopic", {"solver": "clarabel"}), ("priced", {})]
)
def test_a_floor_out_of_reach_gets_a_best_effort(name, options):
    scenario = SMALL.replace(min_rate_bps=1e9)
    instance = scenario.draw()
    run = simulate(instance, make_policy(name, scenario, **options))
    assert run.summary()["best_effort_epochs"] == instance.shape[0] and not run.met_floors
    assert run.to_frame().transmit_power_w.min() == pytest.approx(
        instance.max_transmit_power_w, rel=1e-3
    )


@pytest.mark.parametrize(("rate_w", "myopic", "priced"), [(20, 0.88, 0.98), (10, 0.71, 0.91)])
def test_shares_of_the_offline_optimum(rate_w, myopic, priced):
    rows = efficiencies(Scenario(harvest_rate_w=rate_w), 4000)
    shares = rows.mean(axis=0) / rows[:, 0].mean()
    assert shares[1] == pytest.approx(myopic, abs=0.025)
    assert shares[2] >= priced


@pytest.mark.parametrize("rate_w", [2, 5, 10, 20, 100])
@pytest.mark.parametrize(
    "fields",
    [{"max_transmit_power_dbm": dbm} for dbm in (23, 33, 43)]
    + [{"battery_capacity_j": 20}, {"max_grid_power_w": 12}],
    ids=str,
)
def test_priced_is_nowhere_worse_than_myopic(fields, rate_w):
    _, myopic, priced = efficiencies(Scenario(harvest_rate_w=rate_w, **fields), 150).mean(axis=0)
    assert priced > myopic


def test_priced_keeps_to_a_binding_floor():
    free = Scenario(users=2, user_distances_m=[400, 450], harvest_rate_w=5, max_transmit_power_w=20)
    usual_bits = eh_cvx.solve(free.draw()).user_bits.sum()
    scenario = free.replace(min_rate_bps=1.2 * usual_bits / free.duration_s)
    policy = make_policy("priced", scenario)
    bits = np.array([simulate(scenario.draw(seed), policy).user_bits.sum() for seed in range(100)])
    assert (bits >= 1.2 * usual_bits).all() and bits.mean() < 1.25 * usual_bits


@pytest.mark.filterwarnings("ignore:priced knows nothing")
def test_a_record_is_never_the_source_of_statistics():
    def site(*powers_w, **statistics):
        return SMALL.replace(harvest_record=eh_cvx.Harvest(np.full(4, 0.4), powers_w), **statistics)

    with pytest.raises(eh_cvx.InputError, match="harvest_rate_w"):
        make_policy("priced", site(12, 12, 0, 0))
    dark, bright = (site(12, 12, later, later, harvest_rate_w=10) for later in (0, 90))
    one, two = (
        simulate(s.draw(), make_policy("priced", s)).to_frame().query("epoch < 2")
        for s in (dark, bright)
    )
    assert one.equals(two)


def test_unknown_names():
    with pytest.raises(eh_cvx.InputError, match="'priced'"):
        make_policy("price", SMALL)
    with pytest.raises(eh_cvx.InputError, match="'iterations'"):
        make_policy("myopic", SMALL, iteration=3)


@pytest.mark.parametrize("iterations", [1, 2, 60])
def test_myopic_counts_the_inflow_and_keeps_to_its_iterations(iterations):
    scenario = SMALL.replace(harvest_record=eh_cvx.Harvest([1.6], [10.5]), coherence_time_s=0.2)
    gains = scenario.draw().cnr_per_w[0]
    policy = make_policy("myopic", scenario, iterations=iterations)
    decision = policy(eh_cvx.Observation(0.0, 0.1, gains, steady_harvest_w=10.5))
    exact = eh_cvx.solve(scenario.epoch_problem(gains, 2.2), max_iterations=iterations).allocation
    assert decision.power_w == pytest.approx(exact.power_w[0])
    assert decision.battery_draw_w == pytest.approx(exact.battery_draw_w[0])


def test_priced_hurries_when_the_channel_is_unsteady():
    memory = np.rec.array([(4.0, 40.0, 400.0, 10.0)], names="blocks,plain,squares,latest")[0]
    steady = _pace(memory, 50.0, 10.0, 1.0)
    memory.squares = 404.0  # a deviation of 1
    assert steady == pytest.approx(5)
    assert _pace(memory, 50.0, 10.0, 1.0) == pytest.approx(500 / (100 - 3 * np.sqrt(9 + 81 / 4)))


def test_dp_learns_the_gains_unless_placement_and_shadowing_are_pinned(monkeypatch):
    planned, plan = [], dp_plan.sample_gains
    monkeypatch.setattr(
        dp_plan, "sample_gains", lambda *args: planned.append(args[1]) or plan(*args)
    )
    scenario = SMALL.replace(user_distances_m=[100, 200, 300], shadowing_db=8)
    options = {"battery_levels": 4, "step_s": 0.2, "channel_curves": 1}
    instance = scenario.draw(1)
    simulate(instance, make_policy("dp", scenario, **options))
    blocks = instance.cnr_per_w[np.diff(instance.cnr_per_w[:, 0, 0], prepend=0) != 0]
    np.testing.assert_allclose(planned, [blocks[:n].mean(axis=(0, 1)) for n in (1, 4)])
