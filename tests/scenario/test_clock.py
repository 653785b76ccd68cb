"""One clock: whatever the inputs' spelling, each hour gets the price of its own wall time."""

import numpy as np
import pandas as pd
import pytest
from clocks import HOUR, code, hourly, hours, said, site, write

import eh_cvx
from eh_cvx.scenario.history import past_days

CHANGES = [
    ("Europe/Berlin", "2021-03-28"),
    ("Europe/Berlin", "2021-10-31"),
    ("America/Denver", "2022-03-13"),
    ("America/Denver", "2022-11-06"),
    ("Australia/Sydney", "2023-04-02"),
    ("Australia/Sydney", "2023-10-01"),
    ("Asia/Tokyo", "2024-02-29"),
]
PV = "time,PV power (W)"


def spelt(path, times, spelling, header="time,price"):
    """The same hours, as exports write them."""
    zone, values = str(times.tz), code(times)
    if spelling == "wall":
        return write(path, times, header)
    if spelling == "zone":
        return {"path": write(path, times, header), "time_zone": zone}
    if spelling == "offsets":
        return write(path, times, header, "%Y-%m-%dT%H:%M%z")
    if spelling == "utc":
        return write(path, times.tz_convert("UTC"), header, "%Y-%m-%dT%H:%MZ", values)
    if spelling == "ending":
        return write(path, times + HOUR, "Hour Ending" + header[4:], "%Y-%m-%dT%H:%M%z", values)
    if spelling == "backwards":
        return write(path, times[::-1], header, "%Y-%m-%dT%H:%M%z")
    return pd.Series(values, times, name=header[5:])


SPELLINGS = ["wall", "zone", "offsets", "utc", "ending", "backwards", "series"]


@pytest.mark.parametrize(("zone", "day"), CHANGES)
def test_any_record_meets_any_tariff(tmp_path, zone, day):
    times = hours(pd.Timestamp(day) - 48 * HOUR, 130, zone)
    rng = np.random.default_rng(0)
    for first in SPELLINGS:
        record = eh_cvx.Scenario(harvest_record=spelt(tmp_path / "r.csv", times[7:], first, PV))
        for second in SPELLINGS:
            skipped = int(rng.integers(0, 70))
            stated = {"time_zone": zone} if "utc" in (first, second) else {}
            scenario = site(
                50,
                harvest_record=record.harvest_record,
                record_start_s=3600 * skipped,
                grid_cost=spelt(tmp_path / "t.csv", times, second),
                grid_availability=np.arange(24) / 100,
                **stated,
            )
            wanted = times[7 + skipped :][:50]
            assert hourly(scenario, "steady_harvest_w") == code(wanted).tolist(), first
            assert hourly(scenario) == code(wanted).tolist(), (first, second)
            assert hourly(scenario, "grid_availability") == (wanted.hour / 100).tolist()


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_start_time_is_wall_time(tmp_path, zone, day, spelling):
    times = hours(pd.Timestamp(day) - 24 * HOUR, 100, zone)
    tariff = spelt(tmp_path / "t.csv", times, spelling)
    for start in (10, 40):
        stated = {"time_zone": zone} if spelling == "utc" else {}
        wall = times[start].tz_localize(None)
        for given in ({"start_time": wall}, {"start_time": times[start], "time_zone": zone}):
            scenario = site(48, grid_cost=tariff, **stated | given)
            assert hourly(scenario) == code(times[start:][:48]).tolist()


def test_the_two_autumn_hours_keep_their_own_prices(tmp_path):
    times = hours("2021-10-31", 8, "Europe/Berlin")
    tariff = write(tmp_path / "t.csv", times, values=range(8))
    for start in range(5):
        given = {"start_time": times[start].tz_convert("UTC"), "time_zone": "Europe/Berlin"}
        assert hourly(site(3, grid_cost=tariff, **given)) == [start, start + 1, start + 2]


def test_a_pattern_follows_summer_time_through_a_year():
    times = hours("2023-01-01", 8760, "America/Santiago")
    scenario = site(
        8760, start_time="2023-01-01", time_zone="America/Santiago", grid_cost=[*range(24)]
    )
    assert hourly(scenario) == times.hour.tolist() and scenario.draw().shape[0] == 8760


@pytest.mark.parametrize(("ours", "theirs"), [(2021, 2019), (2024, 2021), (2023, 2020)])
def test_a_tariff_of_another_year_is_joined_by_date(tmp_path, ours, theirs):
    year = pd.date_range(f"{theirs}", f"{theirs + 1}", freq="h", inclusive="left")
    times = hours(f"{ours - 1}-12-01", 24 * 120)
    record = write(tmp_path / "r.csv", times, PV)
    scenario = site(
        harvest_record=record, record_start_s=7200, grid_cost=write(tmp_path / "t.csv", year)
    )
    wanted = code(times[2:])
    wanted[wanted // 100 == 229] -= 100
    assert hourly(scenario) == wanted.tolist() and "its year differs" in said(scenario)


def test_a_short_tariff_of_other_dates_keeps_the_time_of_day(tmp_path):
    tariff = write(tmp_path / "t.csv", hours("2019-05-01 06:00", 48))
    scenario = site(48, start_time="2022-09-09T03:00", grid_cost=tariff)
    assert (np.array(hourly(scenario)) % 100).tolist() == hours(
        "2022-09-09 03:00", 48
    ).hour.tolist()
    assert "time of day only" in said(scenario)
    with pytest.raises(eh_cvx.InputError, match="ends 172800 s after"):
        scenario.replace(duration_s=49 * 3600)


def test_a_year_in_utc_takes_its_last_hour_from_the_start_of_a_local_year(tmp_path):
    times = hours("2021-01-01", 8760, "UTC")
    tariff = spelt(tmp_path / "t.csv", hours("2021-01-01", 8760, "Europe/Berlin"), "zone")
    scenario = site(harvest_record=pd.Series(1.0, times, name="PV (W)"), grid_cost=tariff)
    assert hourly(scenario) == code(times.tz_convert("Europe/Berlin")).tolist()
    assert "but for 1 h from another year" in said(scenario)


def test_a_typical_year_meets_a_real_one(tmp_path):
    year = hours("2021-01-01", 8760)
    fields = {"harvest_record": "pvlib:723170TYA.CSV", "panel_peak_w": 100}
    scenario = site(**fields, grid_cost=write(tmp_path / "t.csv", year))
    assert hourly(scenario) == code(year).tolist()
    by_hour = np.reshape(hourly(scenario, "steady_harvest_w"), (365, 24)).sum(axis=0)
    assert by_hour @ (np.arange(24) + 0.5) / by_hour.sum() == pytest.approx(12.33, abs=0.1)  # noon


def test_without_a_record_the_files_give_the_clock(tmp_path):
    times = hours("2021-06-05 03:00", 30)
    scenario = site(
        20,
        grid_cost=write(tmp_path / "t.csv", times),
        traffic_bps=write(tmp_path / "b.csv", times[4:], "time,bit/s"),
        grid_availability=np.arange(24) / 100,
    )
    assert hourly(scenario) == code(times[4:24]).tolist()
    assert hourly(scenario, "epoch_min_bits") == (3600 * code(times[4:24])).tolist()
    assert hourly(scenario, "grid_availability")[0] == 0.07
    assert "grid_cost is 60507 at 2021-06-05, Saturday 07:00" in said(scenario)


@pytest.mark.parametrize("style", ["%H:%M", "%H:%M-{end}"])
def test_a_file_of_one_day_without_dates_repeats(tmp_path, style):
    rows = [f"{t:{style}},{t.hour}".format(end=f"{t + HOUR:%H:%M}") for t in hours("2020", 24)]
    (path := tmp_path / "t.csv").write_text("\n".join(["time,price", *rows]), encoding="utf-8")
    scenario = site(60, grid_cost=path, start_time="2021-06-05T20:00")
    assert hourly(scenario) == [(20 + n) % 24 for n in range(60)]


def test_inputs_that_disagree_are_both_named(tmp_path):
    record = spelt(tmp_path / "r.csv", hours("2021-06-05", 48, "Asia/Tokyo"), "offsets", PV)
    times = hours("2021-06-01", 200, "Europe/Berlin")
    scenario = site(harvest_record=record, grid_cost=spelt(tmp_path / "t.csv", times, "zone"))
    assert "harvest_record is in UTC+09:00, but grid_cost in Europe/Berlin" in said(scenario)
    assert hourly(scenario)[0] == 60417
    assert scenario.replace(start_time="2021-06-05T08:00").record_start_s == 15 * 3600


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"time_zone": "Paris"}, "Europe/Paris"),
        ({"time_zone": "Europe/Paris", "start_time": "2021-03-28T02:30"}, "clocks skip"),
        ({"grid_cost": np.ones(8760)}, "Series"),
        ({"grid_cost": [1.0] * 365}, "365 values"),
        ({"grid_cost": []}, "grid_cost"),
        ({"grid_cost": pd.Series([1.0, 2.0])}, "index must hold a time"),
        ({"grid_cost": "{ path = prices.csv }"}, "quote it"),
    ],
)
def test_refusals(fields, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        site(2, **{"grid_cost": [1, 2]} | fields)


def test_a_history_in_utc_lines_up_with_a_record_in_wall_time():
    def sun(times):
        return pd.Series(times.tz_convert("Asia/Tokyo").hour == 12, times, float, "PV (W)")

    past, now = hours("2020-06-01", 96, "UTC"), hours("2021-06-01", 20, "Asia/Tokyo")
    fields = {"harvest_history": sun(past), "harvest_record": sun(now).tz_localize(None)}
    power_w, _, _ = past_days(site(**fields, time_zone="Asia/Tokyo"))
    assert power_w.argmax(axis=1).tolist() == [12] * 3


@pytest.mark.parametrize(
    ("unit", "bps"),
    [("MBps", 8e6), ("KBps", 8e3), ("Mbps", 1e6), ("kB/s", 8e3), ("MiB/s", 2**23), ("Tbps", 1e12),
     ("bytes/s", 8), ("Mb/s", 1e6), ("MBit/s", 1e6)],
)  # fmt: skip
def test_traffic_units(tmp_path, unit, bps):
    path = write(tmp_path / "b.csv", hours("2021", 3), f"time,load ({unit})", values=[1] * 3)
    assert hourly(site(1, traffic_bps=path), "epoch_min_bits") == [3600 * bps]


def test_capitals_do_not_tell_bits_from_bytes(tmp_path):
    path = write(tmp_path / "b.csv", hours("2021", 3), "time,load (MBPS)", values=[1] * 3)
    with pytest.raises(eh_cvx.InputError, match='unit = "Mbit/s" or unit = "MB/s"'):
        site(1, traffic_bps=path)
    assert hourly(site(1, traffic_bps={"path": path, "unit": "MB/s"}), "epoch_min_bits") == [
        2.88e10
    ]


@pytest.mark.parametrize("blank", ["", "N/A", "-"])
def test_a_blank_row_in_the_skipped_hour_takes_no_time(tmp_path, blank):
    times = hours("2021-03-28 00:00", 6)
    path = write(tmp_path / "r.csv", times, "time,PV (W)", values=[1, 2, blank, 4, 5, 6])
    assert eh_cvx.read_harvest(path).values.tolist() == [1, 2, 4, 5, 6]
    path = write(tmp_path / "p.csv", times, values=[1, 2, blank, 4, 5, 6])
    assert hourly(site(5, grid_cost=path)) == [1, 2, 4, 5, 6]
