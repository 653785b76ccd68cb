"""Schedules, presets and imperfect channel knowledge."""

import numpy as np
import pytest
from regimes import SMALL

import eh_cvx
from eh_cvx.scenario.channel import planning_gains

DAYS = SMALL.replace(duration_s=2 * 86400, coherence_time_s=86400, harvest_rate_w=0)


def by_hour(instance, values):
    hours = np.arange(round(instance.durations_s.sum() / 3600)) * 3600 + 1800
    return values[instance.start_times_s.searchsorted(hours) - 1].tolist()


@pytest.mark.parametrize(
    "tariff",
    [
        [3, 1, 1, 3],
        {"daily": [3, 1, 1, 3]},
        {"06:00": 1, "18:00": 3},
        "3,1,1,3",
        "06:00=1, 18:00=3",
    ],
    ids=str,
)
def test_a_daily_pattern(tariff):
    instance = DAYS.replace(grid_cost=tariff).draw()
    assert by_hour(instance, instance.grid_cost) == ([3] * 6 + [1] * 12 + [3] * 6) * 2
    assert instance.shape[0] == 6


@pytest.mark.parametrize(
    "outages",
    [{"weekly": [1, 1, 1, 1, 1, 0, 1]}, {"Sat 00:00": 0, "Sun 00:00": 1}, "weekly:1,1,1,1,1,0,1"],
    ids=str,
)
def test_a_weekly_pattern_follows_the_calendar(outages):
    scenario = DAYS.replace(grid_availability=outages, start_time="2024-06-07T12:00")  # a Friday
    instance = scenario.draw()
    assert by_hour(instance, instance.grid_availability) == [1] * 12 + [0] * 24 + [1] * 12
    assert "grid_availability is 1 at 2024-06-07, Friday 12:00" in scenario.notes[1]
    assert "Monday 00:00" in DAYS.replace(grid_availability=outages).notes[0]


def test_a_pattern_takes_its_clock_from_the_record():
    record = eh_cvx.Harvest(np.full(30, 3600), np.ones(30), start="2024-06-07T16:00:00")
    scenario = eh_cvx.Scenario(harvest_record=record, record_start_s=3600, traffic_bps=[1, 2, 3, 4])
    assert (scenario.draw().epoch_min_bits[:3] / 3600).tolist() == [3, 4, 4]
    assert "Friday 17:00" in scenario.notes[0]


def test_a_schedule_changes_no_draw():
    plain = SMALL.replace(initial_energy_j=3).draw(5)
    cut = SMALL.replace(initial_energy_j=3, grid_cost={"daily": [1, 2] * 43200 + [1]}).draw(5)
    old = plain.start_times_s.searchsorted(cut.start_times_s + 1e-9) - 1
    assert cut.shape[0] == plain.shape[0] + 1 and (cut.cnr_per_w == plain.cnr_per_w[old]).all()
    assert np.bincount(old, cut.arrivals_j) == pytest.approx(plain.arrivals_j)
    assert np.bincount(old, cut.durations_s) == pytest.approx(plain.durations_s)


def test_files(tmp_path):
    def write(name, header, *values):
        rows = "".join(f"2024-06-0{n + 1} 00:00,{value}\n" for n, value in enumerate(values))
        (tmp_path / name).write_text(f"time,{header}\n{rows}", encoding="utf-8")
        return str(tmp_path / name)

    prices, traffic = (
        write("p.csv", "EUR/MWh", 9, -4, "", 7),
        write("t.csv", "load (Mbit/s)", 1, 2, 3),
    )
    scenario = DAYS.replace(grid_cost=prices, traffic_bps=traffic, start_time="2024-06-02")
    assert scenario.draw().grid_cost.tolist() == [-4, -4]
    assert (scenario.draw().epoch_min_bits / 86400).tolist() == [2e6, 3e6]
    assert "last value holds" in scenario.notes[0]
    elsewhen = scenario.replace(start_time="2030-01-01")
    assert elsewhen.draw().grid_cost.tolist() == [9, -4]
    assert "time of day only" in " ".join(elsewhen.notes)
    with pytest.raises(eh_cvx.InputError, match="traffic_bps ends 86400 s after"):
        scenario.replace(start_time="2024-06-03")
    with pytest.raises(eh_cvx.InputError, match="states no rate"):
        scenario.replace(traffic_bps=prices)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"grid_cost": [1] * 168}, "weekly"),
        ({"grid_cost": {"25:00": 1}}, "18:00"),
        ({"grid_cost": {"monthly": [1]}}, "monthly"),
        ({"grid_availability": [100, 0]}, "fraction"),
        ({"traffic_bps": -1}, "zero or more"),
        ({"start_time": "June"}, "start_time"),
        ({"outage_probability": 0.01}, "channel_error"),
    ],
)
def test_bad_fields(fields, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        SMALL.replace(**fields)


@pytest.mark.parametrize(
    ("preset", "full_load_w"),
    [("macro", 1344), ("rrh", 840), ("micro", 144.76), ("pico", 14.64), ("femto", 10.4)],
)
def test_earth_presets(preset, full_load_w):
    x = SMALL.replace(preset=preset).draw()
    load_w = x.circuit_power_w + x.max_transmit_power_w / x.amplifier_efficiency
    assert load_w == pytest.approx(full_load_w) == x.max_grid_power_w
    assert SMALL.replace(preset=preset, circuit_power_dbm=30).circuit_power_w == 1


@pytest.mark.parametrize(("error", "outage"), [(0.1, 0.1), (0.5, 0.01), (1e-4, 0.05)])
def test_planned_rates_fail_as_often_as_chosen_and_deliver_what_is_reported(error, outage):
    """The true channel is the estimate plus an error, drawn anew in each of many trials."""
    exact, rng = SMALL.replace(user_distances_m=[200] * 3), np.random.default_rng(0)
    instance = exact.replace(channel_error=error, outage_probability=outage).draw()
    solution, mean = eh_cvx.solve(instance), 10 ** (-(128.1 + 37.6 * np.log10(0.2) - 158) / 10)
    used, found = solution.allocation.power_w > 0, solution.allocation
    estimates, planned = (1 - error) * exact.draw().cnr_per_w[used], instance.cnr_per_w[used]
    noise = rng.normal(size=(4000, used.sum(), 2)) @ [1, 1j] * np.sqrt(error * mean / 2)
    fails = np.abs(np.sqrt(estimates) + noise) ** 2 < planned
    seconds = instance.durations_s[np.nonzero(used)[0]] * found.share[used]
    bits = seconds * 39062.5 * np.log2(1 + planned * found.power_w[used] / found.share[used])
    assert fails.mean() == pytest.approx(outage, rel=0.05)
    assert (~fails @ bits).mean() == pytest.approx(solution.user_bits.sum(), rel=2e-3)


def test_with_no_estimate_the_quantile_is_rayleighs():
    assert planning_gains(np.zeros(1), np.ones(1), 0.1) == pytest.approx(-np.log(0.9))


def test_a_schedule_file_keeps_its_dates(tmp_path):
    rows = "".join(f"2024-03-13 {hour:02}:00,{hour or ''}\n" for hour in range(24))
    (path := tmp_path / "prices.csv").write_text("time,price\n" + rows, encoding="utf-8")
    hours = {"duration_s": 4 * 3600, "coherence_time_s": 3600, "harvest_rate_w": 0}
    scenario = SMALL.replace(**hours, grid_cost=path, start_time="2024-03-13T00:00")
    assert list(scenario.draw().grid_cost) == [1, 1, 2, 3]
    with pytest.raises(eh_cvx.InputError, match="begins after"):
        scenario.replace(start_time="2024-03-12T23:00")
