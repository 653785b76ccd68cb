"""Defaults that follow from the other fields, and doubts that are refused."""

import numpy as np
import pandas as pd
import pytest

import eh_cvx

YEAR = pd.date_range("2021-01-01", periods=8760, freq="h")
COUNT = pd.Series(np.arange(8760.0), YEAR, name="pv W")  # each hour's power is its number
SMALL = {"subcarriers": 1, "users": 1, "min_rate_bps": 0}
JULY_NOON = 181 * 24 + 12


def first_w(record=COUNT, **fields):
    return eh_cvx.Scenario(harvest_record=record, **SMALL, **fields).draw().steady_harvest_w[0]


@pytest.mark.parametrize(
    ("record", "fields", "hour"),
    [
        (COUNT, {"start_time": "2021-07-01T12:00"}, JULY_NOON),
        (COUNT, {"start_time": "2024-07-01T12:30"}, JULY_NOON),
        (COUNT, {"start_time": "2024-02-29T12:00"}, 58 * 24 + 12),
        (COUNT, {"start_time": "2030-07-01T12:00", "record_start_s": JULY_NOON * 3600}, JULY_NOON),
        (
            COUNT.tz_localize("UTC"),
            {"start_time": "2021-07-01T14:00", "time_zone": "Europe/Paris"},
            JULY_NOON,
        ),
        (COUNT.tz_localize("UTC"), {"start_time": "2021-07-01T07:00-05:00"}, JULY_NOON),
        (COUNT.set_axis(YEAR - YEAR[0]), {"start_time": "2021-07-01T12:00"}, 0),
    ],
)
def test_start_time_finds_its_date_and_hour_in_the_record(record, fields, hour):
    assert first_w(record, **fields) == hour


def test_start_time_finds_its_hour_in_a_day_without_a_date(tmp_path):
    rows = "".join(f"{hour:02}:00,{hour}\n" for hour in range(24))
    (tmp_path / "day.csv").write_text(f"time,pv W\n{rows}", encoding="utf-8")
    assert first_w(tmp_path / "day.csv", start_time="2021-07-01T15:00") == 15


def test_the_rest_of_the_record_is_the_horizon_and_a_typical_year_has_every_date():
    site = eh_cvx.Scenario(harvest_record="pvlib:723170TYA.CSV", panel_peak_w=1, **SMALL)
    july = site.replace(start_time="2001-07-01T12:00")
    assert (july.record_start_s, july.duration_s) == (JULY_NOON * 3600, (8760 - JULY_NOON) * 3600)
    assert july.replace(start_time=None).record_start_s == 0


@pytest.mark.parametrize(
    ("record", "fields", "cause"),
    [
        (COUNT[:744], {}, "no such date"),
        (COUNT, {"record_start_s": 0}, "leave out one"),
        (COUNT, {"duration_s": 365 * 86400}, "start_time leaves"),
    ],
)
def test_january_is_never_stamped_july(record, fields, cause):
    with pytest.raises(eh_cvx.InputError, match=cause):
        first_w(record, start_time="2021-07-01T12:00", **fields)


@pytest.mark.parametrize("key", ["grid_cost", "grid_availability", "traffic_bps"])
def test_without_a_record_a_file_sets_the_span_and_the_step(key):
    fields = SMALL | {key: pd.Series(0.5 + YEAR.hour / 48, YEAR) * (1e6 if "bps" in key else 1)}
    with pytest.raises(eh_cvx.InputError, match="set harvest_rate_w = 0"):
        eh_cvx.Scenario(**fields)
    year = eh_cvx.Scenario(**fields, harvest_rate_w=0)
    assert year.draw().durations_s.tolist() == [3600] * 8760
    assert year.replace(start_time="2021-12-30T00:00").draw().shape[0] == 48
    assert year.replace(duration_s=86400).draw().shape[0] == 24
    assert year.replace(duration_s=10).coherence_time_s == 0.2
    assert year.with_channel(np.ones((5, 1, 1))).durations_s.tolist() == [3600] * 5


def test_of_two_files_the_shorter_span_and_the_shorter_step_hold():
    quarters = pd.date_range("2021-01-01", periods=400, freq="15min")
    files = {"grid_cost": pd.Series(1.0, YEAR[:48]), "traffic_bps": pd.Series(1e3, quarters)}
    scenario = eh_cvx.Scenario(**SMALL, **files, harvest_rate_w=0)
    assert (scenario.duration_s, scenario.coherence_time_s) == (48 * 3600, 900)


@pytest.mark.parametrize(
    "objective",
    [{"objective": "energy"}, {"objective": "throughput"}, {"objective": "subtractive", "q": 1}],
)
def test_beside_a_currency_ones_own_harvest_is_free(objective):
    site = eh_cvx.Scenario(
        **objective, currency="EUR", grid_cost=0.25, initial_energy_j=500, **SMALL
    )
    assert eh_cvx.solve(site.draw()).to_frame()["cost"].sum() == pytest.approx(0, abs=1e-15)
    assert site.replace(harvest_cost=0.01).harvest_cost == 0.01
    assert site.replace(currency=None).harvest_cost == 0.01


@pytest.mark.parametrize(
    ("key", "fields"),
    [
        ("harvest_cost", {"grid_cost": 0.25}),
        ("grid_cost", {"objective": "energy"}),
        ("generator_cost", {"objective": "energy", "grid_cost": 0.25, "max_generator_power_w": 5}),
    ],
)
def test_the_papers_weights_are_never_taken_for_money(key, fields):
    with pytest.raises(eh_cvx.InputError, match=f"{key} is not set"):
        eh_cvx.Scenario(currency="EUR", **fields)
    assert eh_cvx.Scenario(currency="EUR", **fields, **{key: 0.3}).draw().currency == "EUR"


def test_size_counts_money_without_a_currency_too():
    site = eh_cvx.Scenario(harvest_record=COUNT[:48], **SMALL)
    terms = {"panel_cost_per_w": 0.01, "battery_cost_per_kwh": 300, "record_peak_w": 50}
    with pytest.raises(eh_cvx.InputError, match="grid_cost is not set"):
        eh_cvx.size(site, **terms)
    with pytest.raises(eh_cvx.InputError, match="set currency"):
        eh_cvx.size(site.replace(grid_cost=pd.Series(300, YEAR, name="EUR/MWh")), **terms)
    design = eh_cvx.size(site.replace(grid_cost=0.3), **terms, seed=4)
    assert design.panel_peak_w > 0 and design.scenario.harvest_cost == 0
    assert design.scenario.draw() == design.solution.instance


def test_a_files_seed_is_the_scenarios(tmp_path):
    (path := tmp_path / "s.toml").write_text("seed = 7\nduration_s = 1\n", encoding="utf-8")
    loaded, plain = eh_cvx.load_scenario(path), eh_cvx.Scenario(duration_s=1)
    assert loaded.draw() == loaded.pin().draw() == plain.draw(7) != plain.draw()
    assert loaded.draw(0) == eh_cvx.load_scenario(path, seed=0).draw() == plain.draw()
    gains = np.ones((5, 2, 2))
    assert loaded.with_channel(gains) == plain.with_channel(gains, 7) != plain.with_channel(gains)


@pytest.mark.parametrize("key", ["harvest_record", "grid_cost"])
@pytest.mark.parametrize("step", ["h", "15min"])
def test_stamps_from_one_step_after_midnight_to_midnight_are_ends(key, step):
    ends = pd.date_range("2021-01-01", "2021-01-03", freq=step)[1:]
    values = pd.Series(np.arange(1.0, len(ends) + 1), ends, name="pv W" * (key != "grid_cost"))

    def first(source):
        scenario = eh_cvx.Scenario(**{key: source}, harvest_rate_w=0, **SMALL)
        return eh_cvx.solve(scenario.draw()).to_frame()["time"][0]

    assert first(values) == pd.Timestamp("2021-01-01")
    assert first({"path": values, "stamps": "start"}) == first(values[:-1]) == ends[0]


def test_a_record_that_ignores_the_sites_summer_time_needs_its_own_zone():
    fields = {"time_zone": "Europe/Paris", "grid_cost": [1, 2], **SMALL}
    with pytest.raises(eh_cvx.InputError, match="own time_zone"):
        eh_cvx.Scenario(harvest_record=COUNT, **fields)
    for zone, hour in (("+01:00", JULY_NOON - 1), ("Europe/Paris", JULY_NOON)):
        record = {"path": COUNT, "time_zone": zone}
        assert (
            first_w(
                record, time_zone="Europe/Paris", grid_cost=[1, 2], start_time="2021-07-01T12:00"
            )
            == hour
        )


@pytest.mark.parametrize("count", [7, 14, 31])
def test_a_bare_list_that_does_not_divide_a_day_is_refused(count):
    with pytest.raises(eh_cvx.InputError, match="weekly"):
        eh_cvx.Scenario(grid_cost=[1] * count)
    assert eh_cvx.Scenario(grid_cost={"daily": [2] * count}).draw().grid_cost[0] == 2
