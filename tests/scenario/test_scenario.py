import numpy as np
import pytest

import eh_cvx
from eh_cvx import Scenario


def test_section_v():
    instance = Scenario().draw(3)
    assert instance == Scenario().draw(3) != Scenario().draw(4)
    assert instance == instance.replace()  # the unchecked constructor made valid data
    assert instance.shape[1:] == (128, 5) and instance.durations_s.sum() == pytest.approx(10)
    assert instance.shape[0] == 50 + instance.arrivals_j.sum() / 5
    assert (instance.min_bits, instance.subcarrier_bandwidth_hz) == (5e7, 39062.5)
    changes = np.flatnonzero(np.diff(instance.cnr_per_w[:, 0, 0])) + 1
    assert instance.start_times_s[changes] == pytest.approx(0.2 * np.arange(1, 50))


@pytest.mark.parametrize(
    ("model", "loss_db"), [("macro", 90.5), ("pico", 104.0), ("micro", 106.446)]
)
def test_mean_gain_follows_the_path_loss(model, loss_db):
    scenario = Scenario(
        users=1, user_distances_m=[100], path_loss=model, duration_s=2000, harvest_rate_w=0
    )
    gains = scenario.draw().cnr_per_w
    assert 10 * np.log10(gains.mean()) == pytest.approx(128 + 30 - loss_db, abs=0.15)
    assert gains.std() / gains.mean() == pytest.approx(1, abs=0.05)  # Rayleigh


@pytest.mark.parametrize(("profile", "spread_ns"), [("EPA", 43), ("EVA", 357), ("ETU", 991)])
def test_delay_spread(profile, spread_ns):
    gains = (
        Scenario(
            users=1,
            delay_profile=profile,
            duration_s=4000,
            harvest_rate_w=0,
            subcarriers=2,
            bandwidth_hz=2e4,
        )
        .draw()
        .cnr_per_w[..., 0]
    )
    correlation = np.corrcoef(gains.T)[0, 1]  # 1 − (2π·Δf·spread)² for near subcarriers
    assert np.sqrt(1 - correlation) / (2 * np.pi * 1e4) * 1e9 == pytest.approx(spread_ns, rel=0.05)


def test_users_are_uniform_over_the_ring_and_shadowed():
    pinned = Scenario(users=5000, subcarriers=1, shadowing_db=8).pin(0)
    fractions = np.sort((np.square(pinned.user_distances_m) - 35**2) / (500**2 - 35**2))
    assert np.abs(fractions - np.linspace(0, 1, 5000)).max() < 0.03
    assert np.std(pinned.user_shadowing_db) == pytest.approx(8, rel=0.05)


def test_one_field_disturbs_no_other_draw():
    base = Scenario(shadowing_db=8)
    assert base.pin(5).draw(5) == base.draw(5)
    assert np.array_equal(
        base.replace(harvest_rate_w=0).draw(5).cnr_per_w[0], base.draw(5).cnr_per_w[0]
    )
    assert base.replace(users=9).pin(5).user_distances_m[:5] == base.pin(5).user_distances_m


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"harvest_rate": 1}, "'harvest_rate_w'"),
        ({"users": 0}, "users is 0"),
        ({"users": True}, "users"),
        ({"amplifier_efficiency": 35}, "write 0.35"),
        ({"duration_s": float("nan")}, "duration_s"),
        ({"users": 5, "user_weights": [1, 2]}, "but users is 5"),
        ({"user_distances_m": [50], "user_weights": [1, 2]}, "but user_distances_m has 1"),
        ({"user_weights": []}, "one per user"),
        ({"duration_s": 1e9, "harvest_rate_w": 0}, "limit of 100,000,000"),
        ({"max_grid_power_w": 1, "max_grid_power_dbm": 30}, "keep one"),
        ({"panel_peak_w": 1}, "harvest_record"),
    ],
)
def test_bad_fields(fields, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        Scenario(**fields)


def test_a_small_battery_under_steady_harvest_spills_nothing_falsely():
    record = eh_cvx.Harvest(np.full(6, 3600.0), np.full(6, 9.0))
    instance = Scenario(harvest_record=record, battery_capacity_j=1, coherence_time_s=1000).draw()
    assert instance.steady_harvest_w @ instance.durations_s == pytest.approx(9 * 6 * 3600)
    frame = eh_cvx.solve(instance).to_frame()
    assert frame.spilled_j.sum() < 1e-6
    assert frame.duration_s @ frame.battery_draw_w == pytest.approx(9 * 6 * 3600)


def test_a_real_year_is_proved_and_a_week_of_it_agrees_with_cvxpy():
    year = Scenario(harvest_record="pvlib:723170TYA.CSV", panel_peak_w=80, battery_capacity_j=3.6e6)
    instance = year.draw()
    solution = eh_cvx.solve(instance)
    report = eh_cvx.verify(instance, solution.allocation)
    assert instance.shape == (8760, 128, 5) and solution.status == "optimal"
    assert report.gap < 1e-8 and report.worst_violation < 1e-9
    week = year.replace(record_start_s=100 * 86400, duration_s=7 * 86400).draw()
    assert eh_cvx.compare(week, ["dual", "clarabel"], one_shot=True).agree


def test_users_follow_from_a_list_of_them():
    two = Scenario(user_distances_m=[100, 200])
    assert two.draw().shape[2] == two.users == Scenario(user_weights=[1, 2]).users == 2
    assert two.replace(user_distances_m=[100]).users == 1 and two.pin().users == 2


@pytest.mark.parametrize("efficiency", [0.9, 0.95, 0.7, 0.83])
def test_a_lossy_battery_can_start_and_end_full(efficiency):
    levels = dict.fromkeys(("initial_energy_j", "final_energy_j", "battery_capacity_j"), 123.0)
    scenario = Scenario(**levels, users=1, subcarriers=2, min_rate_bps=0, harvest_rate_w=0)
    instance = scenario.replace(charge_efficiency=efficiency).draw()
    assert 123 <= instance.arrivals_j[0] * efficiency < 123 + 1e-12
    assert eh_cvx.solve(instance).status == "optimal"


def test_load_scenario(tmp_path):
    (tmp_path / "p.csv").write_text(
        "time,price\n2021-01-01 00:00,7\n2021-01-01 01:00,8\n", encoding="utf-8"
    )
    (path := tmp_path / "s.toml").write_text(
        'grid_cost = "p.csv"\nmax_grid_power_dbm = 50\n', encoding="utf-8"
    )
    scenario = eh_cvx.load_scenario(path, max_grid_power_w=70)
    assert scenario.max_grid_power_w == 70 and scenario.draw().grid_cost[0] == 7
