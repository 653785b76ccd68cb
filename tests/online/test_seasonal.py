import numpy as np
import pytest

import eh_cvx
from eh_cvx import Harvest, Scenario

DAY, WH = 86400.0, 3600.0
STATION = {"subcarriers": 8, "user_distances_m": [120, 200, 280, 360, 440], "min_rate_bps": 0}


def weather(seed, days, start="2012-03-01T00:00", step_s=3600.0, sun=True, darkest=0.05):
    """Sun or wind whose strength wanders from day to day."""
    rng, times = np.random.default_rng(seed), np.arange(0, days * DAY, step_s) / DAY
    strength = np.interp(times, np.arange(days + 1), rng.uniform(darkest, 1, days + 1))
    shape = np.maximum(-np.cos(2 * np.pi * times), 0) if sun else 0.35
    return Harvest(np.full(len(times), step_s), 60 * strength * shape, start=start)


def site(days=20, history=True, step_s=3600.0, sun=True, **fields):
    past = weather(1, 120, "2011-01-10T05:00", sun=sun)
    past = Harvest(past.durations_s, np.roll(past.values, -5), start=past.start)
    usual = {"battery_capacity_j": 200 * WH, "harvest_history": past if history else None}
    record = weather(0, days, step_s=step_s, sun=sun)
    return Scenario(**STATION | usual | fields, harvest_record=record)


def run(scenario, name="seasonal", instance=None):
    instance = instance or scenario.draw()
    found = eh_cvx.simulate(instance, eh_cvx.make_policy(name, scenario))
    return found, found.value / eh_cvx.solve(instance).value


@pytest.mark.parametrize(
    "changes", [{}, {"history": False}, {"sun": False}, {"step_s": 900.0}, {"step_s": 3 * 3600.0}]
)
def test_it_beats_myopic_on_sun_and_wind_at_any_step(changes):
    scenario = site(**changes)
    found, share = run(scenario)
    assert run(scenario, "myopic")[1] + 0.02 < share <= 1 and share > 0.85
    assert found.met_constraints and eh_cvx.verify(found.instance, found.allocation).feasible


@pytest.mark.parametrize(("panel_w", "battery_wh"), [(100, 200), (80, 0), (300, 5000)])
def test_on_real_weather_without_a_history(panel_w, battery_wh):
    scenario = Scenario(
        **STATION,
        harvest_record="pvlib:723170TYA.CSV",
        panel_peak_w=panel_w,
        battery_capacity_j=battery_wh * WH,
    )
    assert run(scenario)[1] > max(run(scenario, "myopic")[1] - 0.01, 0.85)


@pytest.mark.parametrize("history", [True, False])
def test_changing_the_future_changes_no_past_decision(history):
    scenario, cut = site(days=10, history=history), 130
    instance = scenario.draw()
    later = np.arange(instance.shape[0]) >= cut
    record = scenario.harvest_record
    other = Harvest(record.durations_s, np.where(later, 0.3, 1) * record.values, start=record.start)
    changed = scenario.replace(harvest_record=other)
    gains = instance.cnr_per_w * np.where(later, 5, 1)[:, None, None]
    first, second = (
        run(scenario)[0],
        run(changed, instance=changed.draw().replace(cnr_per_w=gains))[0],
    )
    for key in ("power_w", "battery_draw_w"):
        a, b = (getattr(found.allocation, key) for found in (first, second))
        assert np.array_equal(a[:cut], b[:cut]) and not np.array_equal(a, b)


@pytest.mark.filterwarnings("error:seasonal")
@pytest.mark.parametrize(
    ("objective", "low", "high"),
    [("energy", 1, 1.2), ("efficiency", 0.85, 1), ("throughput", 0.97, 1)],
)
def test_it_keeps_a_reserve_for_outages_under_every_objective(objective, low, high):
    scenario = site(
        days=10,
        objective=objective,
        user_weights=[1, 0.3, 0.5, 1, 0.2],
        charge_efficiency=0.9,
        discharge_efficiency=0.9,
        leakage_per_s=1e-7,
        max_grid_charge_w=20,
        final_energy_j=30 * WH,
        grid_cost={"07:00": 2, "22:00": 0.5},
        grid_availability={"03:00": 0, "06:00": 1},
        traffic_bps=[10e6, 25e6],
        min_rate_bps=20e6,
    )
    assert run(scenario)[0].met_constraints
    with pytest.warns(UserWarning, match="myopic does not plan"):
        assert run(scenario, "myopic")[0].outage_s > 0
    # Where one day is like the next, foresight is worth little, so it must be near the optimum.
    record, history = (
        weather(n, days, f"201{n}-03-01T00:00", darkest=0.97) for n, days in ((2, 10), (1, 30))
    )
    steady = scenario.replace(
        harvest_record=record, harvest_history=history, battery_capacity_j=100 * WH
    )
    found, share = run(steady)
    assert found.met_constraints and low <= share <= high


def test_it_follows_the_instance_s_own_outages():
    scenario = site(days=6, max_grid_charge_w=20)
    instance = scenario.replace(grid_availability={"03:00": 0, "06:00": 1}).draw()
    assert run(scenario, instance=instance)[0].outage_s == 0


@pytest.mark.parametrize("name", ["seasonal", "myopic"])
def test_it_follows_an_instance_that_outlasts_the_scenario_s_record(name):
    assert run(site(days=2), name, site(days=6).draw())[1] == run(site(days=6), name)[1]


@pytest.mark.filterwarnings("ignore:greedy does not plan")
def test_a_textbook_station_off_the_grid():
    free = {"circuit_power_w": 0, "harvest_cost": 0, "max_grid_power_w": 0}
    scenario = site(days=6, objective="throughput", max_transmit_power_w=50, **free)
    assert run(scenario, "greedy")[1] < 0.95 < run(scenario)[1] <= 1


def test_a_history_that_gives_the_future_away_is_refused():
    record = weather(0, 10)
    longer = np.append(weather(5, 3).values, 2 * record.values)
    for history in (record, Harvest(np.full(312, 3600.0), longer, start="2012-02-27T00:00")):
        with pytest.raises(eh_cvx.InputError, match="its future"):
            Scenario(harvest_record=record, harvest_history=history)
    with pytest.raises(eh_cvx.InputError, match="two days"):
        Scenario(harvest_record=record, harvest_history=weather(1, 1))
    with pytest.raises(eh_cvx.InputError, match="harvest_record"):
        eh_cvx.make_policy("seasonal", Scenario())
    notes = Scenario(harvest_record=record, harvest_history=weather(1, 9, start="")).notes
    assert "no dates" in notes[0] and "short of a year" in notes[1]


def test_dp_uses_steady_harvest_that_the_battery_could_not_hold():
    record = Harvest(np.full(48, 3600.0), np.full(48, 50.0))
    scenario = Scenario(**STATION, harvest_record=record, battery_capacity_j=100, harvest_rate_w=50)
    with pytest.warns(UserWarning, match="seasonal does better"):
        assert run(scenario, "dp")[1] > 0.999


def test_priced_follows_the_instance_s_horizon_and_floor():
    scenario = Scenario(subcarriers=8, harvest_rate_w=12)
    told = scenario.replace(duration_s=40, min_rate_bps=30e6)
    assert run(scenario, "priced", told.draw())[1] == run(told, "priced")[1]


def test_priced_keeps_up_on_a_long_horizon_with_a_small_battery():
    scenario = Scenario(subcarriers=4, duration_s=3600, battery_capacity_j=100, harvest_rate_w=30)
    assert run(scenario, "priced")[1] > run(scenario, "myopic")[1] > 0.99


def test_a_sweep_takes_the_new_policies():
    methods = ["seasonal", "greedy", {"policy": "constant", "power_w": 0.5}, "fraction"]
    table = eh_cvx.sweep(site(days=3), {}, methods, draws=1, jobs=1, progress=False)
    assert list(table.status) == ["simulated"] * 4
