import numpy as np
import pytest
from regimes import SMALL, case

import eh_cvx
from eh_cvx import Decision

PINNED = SMALL.pin(0)
every_policy = pytest.mark.parametrize("name", ["myopic", "priced", "dp"])


def one_second(**changes):
    fields = {
        "durations_s": [1],
        "arrivals_j": [6],
        "cnr_per_w": [[[7.0]]],
        "amplifier_efficiency": 0.5,
        "min_bits": 0,
    }
    return case("single_user").replace(**fields | changes)


@pytest.mark.parametrize(
    ("grid_w", "power_w", "grid_draw_w", "cut", "outage"),
    [(100, 1, 12, False, False), (11, 0.5, 11, True, False), (9, 0, 0, True, True)],
)
def test_a_battery_that_empties_mid_epoch(grid_w, power_w, grid_draw_w, cut, outage):
    run = eh_cvx.simulate(one_second(max_grid_power_w=grid_w), lambda now: 1.0)
    before, after = run.to_frame().itertuples()
    assert (before.duration_s, before.battery_draw_w, before.bits) == pytest.approx(
        (0.5, 12, 0.5 * 3 * 39062.5)
    )
    assert (after.transmit_power_w, after.grid_draw_w) == pytest.approx((power_w, grid_draw_w))
    assert (after.battery_emptied, after.power_cut, after.outage) == (True, cut, outage)
    assert (
        run.met_constraints == eh_cvx.verify(run.instance, run.allocation).feasible == (not outage)
    )


def test_overflow_and_the_transmit_cap_are_logged():
    run = eh_cvx.simulate(one_second(battery_capacity_j=4, overflow="forbid"), lambda now: 50.0)
    assert run.spilled_j == 2 and not run.met_constraints
    assert run.summary()["power_cut_epochs"] == 1
    assert run.to_frame().transmit_power_w.max() == pytest.approx(run.instance.max_transmit_power_w)


def test_steady_harvest_feeds_an_empty_battery():
    frame = eh_cvx.simulate(
        one_second(arrivals_j=[0], steady_harvest_w=[5]), lambda now: 1.0
    ).to_frame()
    assert (frame.battery_draw_w[0], frame.grid_draw_w[0]) == (5, 7)


def test_a_policy_is_shown_only_the_present():
    seen = []

    def spy(now):
        seen.append(now)
        now.cnr_per_w[:] = 0
        return Decision(0.1, review_after_s=0.05)

    instance = SMALL.draw(0)
    assert eh_cvx.simulate(instance, spy).user_bits.sum() > 0
    assert all(now.cnr_per_w.base is None for now in seen)
    assert [now.time_s for now in seen if now.is_event] == pytest.approx(instance.start_times_s)
    assert np.diff([now.time_s for now in seen]).max() == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "power_w"),
        (-1.0, "power_w"),
        (np.nan, "power_w"),
        (np.ones((2, 2)), "shape"),
        (Decision(1.0, review_after_s=0), "review_after_s"),
        (Decision(np.ones((8, 3)), np.ones((8, 3))), "C8"),
    ],
)
def test_bad_decisions(answer, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.simulate(SMALL.draw(), lambda now: answer)


@every_policy
@pytest.mark.parametrize("scenario", [PINNED, SMALL], ids=["pinned", "random"])
def test_changing_the_future_never_changes_a_past_decision(name, scenario):
    policy, x, cut = eh_cvx.make_policy(name, scenario), scenario.draw(1), 6
    later = np.arange(x.shape[0]) > cut
    durations_s = x.durations_s * np.where(np.arange(x.shape[0]) >= cut, 0.5, 1)
    durations_s[-1] += x.durations_s.sum() - durations_s.sum()  # the horizon is known beforehand
    other = x.replace(
        cnr_per_w=np.where(later[:, None, None], 50 * x.cnr_per_w[::-1], x.cnr_per_w),
        arrivals_j=np.where(later, 5 - x.arrivals_j, x.arrivals_j),
        durations_s=durations_s,
    )
    one, two = (eh_cvx.simulate(instance, policy).to_frame() for instance in (x, other))
    shared = one.epoch.searchsorted(cut) + 1  # with the first decision of the shortened epoch
    columns = ["start_s", "transmit_power_w", "battery_draw_w", "grid_draw_w"]
    assert one[columns][:shared].equals(two[columns][:shared])
    assert not one[columns].equals(two[columns])


@every_policy
def test_the_compiled_loop_matches_the_python_loop(name):
    scenario = PINNED.replace(user_weights=[1, 0.7, 0.4], min_rate_bps=1e6)
    policy, instance = eh_cvx.make_policy(name, scenario), scenario.draw(3)
    compiled, stepped = (
        eh_cvx.simulate(instance, p).to_frame() for p in (policy, lambda now: policy(now))
    )
    np.testing.assert_allclose(
        compiled.to_numpy(float), stepped.to_numpy(float), rtol=1e-9, atol=1e-12
    )


@every_policy
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"battery_capacity_j": 6},
        {"battery_capacity_j": 0},
        {"harvest_rate_w": 0},
        {"max_grid_power_w": 10.3},
        {"max_grid_power_w": 6, "initial_energy_j": 6},
        {"harvest_cost": 2},
        {"user_weights": [1, 0.6, 0.3]},
    ],
    ids=str,
)
def test_runs_verify_and_never_beat_the_offline_bound(name, fields):
    scenario = PINNED.replace(**fields)
    policy, met = eh_cvx.make_policy(name, scenario), 0
    for seed in range(10):
        run = eh_cvx.simulate(scenario.draw(seed), policy)
        report = eh_cvx.verify(run.instance, run.allocation)
        assert report.feasible == run.met_constraints
        if run.met_constraints:
            met += 1
            assert (
                run.energy_efficiency * (1 - 1e-12)
                <= report.energy_efficiency
                <= report.upper_bound * (1 + 1e-12)
            )
    assert met >= 5


@every_policy
def test_a_policy_takes_its_hardware_from_the_instance(name):
    run = eh_cvx.simulate(
        case("power_cap_binds"),
        eh_cvx.make_policy(name, eh_cvx.Scenario(duration_s=1.6, min_rate_bps=0)),
    )
    assert run.summary()["power_cut_epochs"] == 0 and run.met_constraints
    assert len(run.plot().axes) == 4


def test_an_observation_holds_the_totals_so_far():
    seen, instance = [], SMALL.replace(user_weights=[2, 0.7, 0.4], initial_energy_j=3).draw(0)
    frame = eh_cvx.simulate(instance, lambda now: seen.append(now) or 0.1).to_frame()
    frame["cost_j"] = frame.duration_s * (0.01 * frame.battery_draw_w + frame.grid_draw_w)
    totals = frame.groupby("epoch")[["bits", "weighted_bits", "cost_j"]].sum().cumsum()
    told = [(now.bits, now.weighted_bits, now.weighted_energy_j) for now in seen]
    np.testing.assert_allclose(told[1:], totals[:-1])
    changes = np.diff(instance.cnr_per_w[:, 0, 0], prepend=0) != 0
    assert [now.channel_changed for now in seen] == list(changes) and not changes.all()


@pytest.mark.parametrize(("grid_w", "battery_w"), [(100, 3), (7, 5)])
def test_a_cap_on_the_battery_yields_only_to_the_grids(grid_w, battery_w):
    run = eh_cvx.simulate(one_second(max_grid_power_w=grid_w), lambda now: Decision(1.0, None, 3))
    facts = run.summary()
    assert (facts["battery_energy_j"], facts["grid_energy_j"]) == (battery_w, 12 - battery_w)
    assert run.energy_efficiency == pytest.approx(3 * 39062.5 / (12 - 0.99 * battery_w))


def test_steady_harvest_spills_from_a_full_battery():
    instance = one_second(steady_harvest_w=[20], battery_capacity_j=9)
    assert eh_cvx.simulate(instance, lambda now: 1.0).spilled_j == pytest.approx(6 + 20 - 12 - 9)


def test_shares_follow_the_powers_and_each_users_floor_counts():
    instance = one_second(cnr_per_w=[[[7.0, 3.0]]], user_weights=[1, 1])
    bits = 39062.5 * np.array([0.25 * 3, 0.75 * 2])
    for factor in (0.99, 1.01):
        has_rate = instance.replace(user_min_bits=bits * [factor, 0])
        run = eh_cvx.simulate(has_rate, lambda now: [[0.25, 0.75]])
        assert run.user_bits == pytest.approx(bits) and run.met_floors == (factor < 1)


def test_a_policy_is_reset_before_each_run():
    class Ramp:
        power_w = 0.0

        def reset(self):
            self.power_w = 0.0

        def __call__(self, now):
            self.power_w += 0.01
            return self.power_w

    policy, instance = Ramp(), SMALL.draw()
    first, second = (eh_cvx.simulate(instance, policy).energy_efficiency for _ in range(2))
    assert first == second
