"""No guess of the reader is acted on in silence."""

import numpy as np
import pandas as pd
import pytest
from records import TIMES, TOTAL, WATTS, assert_whole, table

import eh_cvx


@pytest.mark.parametrize(
    ("wanted", "other"),
    [
        ("Energy Generated (Wh)", "Peak Power (W)"),
        ("Integrated yield (Wh)", "Power (W)"),
        ("PowerAvg (W)", "PowerMax (W)"),
        ("15 min power (W)", "Rated power (W)"),
        ("Solar charger power (W)", "AC output (W)"),
        ("Solar (W)", "TotalLoad (W)"),
        ("PV (W)", "GHI (W/m2)"),
    ],
)
def test_the_column_taken_and_the_one_passed_over_are_named(read, wanted, other):
    record = read(table(f"time,{other},{wanted},temp (C)", "{t},5,{w},9"))
    assert_whole(record)
    assert record.notes == (f"Took {wanted!r} and passed over {other!r}; --column chooses.",)


def test_a_power_without_a_unit_beside_an_irradiance(read):
    text = table("time,ghi,ac_power", "{t},5,{w}")
    with pytest.raises(eh_cvx.InputError, match='add --column "ghi" or --column "ac_power"'):
        read(text)
    assert (read(text, unit="W").column, read(text, unit="W/m2").column) == ("ac_power", "ghi")


def test_frames_of_pvgis_under_pvlibs_names():
    light = dict.fromkeys(["poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"], WATTS / 6)
    frame = pd.DataFrame(light | {"solar_elevation": 9.0, "wind_speed": 3.0}, TIMES)
    assert_whole(eh_cvx.read_harvest(frame), TOTAL / 2)
    assert_whole(eh_cvx.read_harvest(frame.assign(poa_global=5.0, P=WATTS)))


@pytest.mark.parametrize(
    ("label", "joules", "per_area"),
    [
        *((f"x ({unit})", 1, True) for unit in ("J m**-2", "J m^-2", "J.m-2", "J m⁻²", "Jm-2")),
        ("x [J per square metre]", 1, True),
        ("x (J/cm²)", 1e4, True),
        ("x (µW/cm²)", 36, True),
        ("x (mw/cm2)", 36_000, True),
        ("x (kWhr/m^2)", 3.6e6, True),
        ("x (kWh/m2/day)", 3.6e6 / 24, True),
        ("x (MJ m-2 d-1)", 1e6 / 24, True),
        ("x (Btu/ft2)", 1055.056 / 0.3048**2, True),
        ("x (uJ)", 1e-6, False),
        ("x (mJ)", 1e-3, False),
        ("x (J/s)", 3600, False),
        ("x (kWh/15min)", 4 * 3.6e6, False),
        ("x_kwh_per_interval", 3.6e6, False),
        ("Inverter 1 kW (avg)", 3.6e6, False),
    ],
)
def test_units(read, label, joules, per_area):
    record = read(table(f"time,{label}", values=np.full(72, 1e-3)))
    assert record.total_wh * 3600 == pytest.approx(0.072 * joules)
    assert (record.quantity == "irradiance") == per_area


@pytest.mark.parametrize(
    "unit",
    [
        "kWh/kWp",
        "W/m2/nm",
        "W m-2 sr-1",
        "W/kg",
        "0.1 kWh",
        "x10 W",
        "10^3 J",
        "$/kWh",
        "W/h",
        "W·s",
    ],
)
def test_a_unit_that_is_partly_understood_is_refused(read, unit):
    for text, options in ((table(f"time,x ({unit})"), {"column": 2}), (table(), {"unit": unit})):
        with pytest.raises(eh_cvx.InputError, match=r"partly understood|may scale"):
            read(text, **options)


@pytest.mark.parametrize(
    "comment",
    [
        "# Units: time in UTC, output in kW, wind in m/s",
        '# {"units": {"time": "UTC", "output": "kW"}}',
        "# 2. Output. What the inverter gives (kW)",
        "# output [kW]",
        "Unit: kW",
    ],
)
def test_a_unit_in_a_comment(read, comment):
    assert_whole(read(table(f"{comment}\ntime,output", "{t},{k}")))


def test_a_rating_in_a_comment_is_no_unit(read):
    with pytest.raises(eh_cvx.InputError, match="states no unit"):
        read(table("# Output: 5 kW\ntime,output"))


@pytest.mark.parametrize(("name", "labels"), [("what", ["roof", "shed"]), ("inverter_id", [7, 8])])
@pytest.mark.parametrize("mixed", [False, True], ids=["stacked", "interleaved"])
def test_several_sensors_in_one_column(read, name, labels, mixed):
    times = TIMES.append(TIMES + pd.Timedelta(seconds=7))
    frame = pd.DataFrame({name: np.repeat(labels, 72), "power_w": [*WATTS, *[3] * 72]}, times)
    frame = frame.sort_index() if mixed else frame
    for reader, source in ((read, frame.to_csv()), (eh_cvx.read_harvest, frame)):
        with pytest.raises(eh_cvx.InputError, match=f"--sensor .{labels[0]}.*{labels[1]}"):
            reader(source)
        assert_whole(reader(source, sensor=str(labels[0])))


def test_a_status_column_or_a_replaced_inverter_is_one_sensor(read):
    marks = {"state": np.where(WATTS > 0, "on", "off"), "inverter": np.repeat(["old", "new"], 36)}
    assert_whole(read(pd.DataFrame(marks | {"power_w": WATTS}, TIMES).to_csv()))


@pytest.mark.parametrize("name", ["Today (Wh)", "Meter (Wh)"])
@pytest.mark.parametrize("resumes", [33, 37, 42], ids=["far below", "just below", "above"])
def test_a_daily_counter_that_is_reset_inside_a_gap(read, name, resumes):
    days = WATTS.reshape(3, 24) * [[1], [1.3], [1]]
    rows = [*range(20), *range(resumes, 72)]
    record = read(
        table(f"time,{name}", times=TIMES[rows], values=days.cumsum(1).ravel()[rows]),
        kind="counter",
    )
    assert record.total_wh == pytest.approx(days.sum()) and "inside gaps" in " ".join(record.notes)


def test_a_lifetime_counter_is_not_reset_by_a_gap(read):
    rows = [*range(20), *range(42, 72)]
    text = table("time,total (Wh)", times=TIMES[rows], values=WATTS.cumsum()[rows])
    assert read(text).total_wh == pytest.approx(TOTAL)


@pytest.mark.parametrize(
    ("clock", "span_s"),
    [
        (np.round(9 + np.arange(120) / 60, 3), 7200),
        ([0, 5, 10, 20, 25, 30], 420),
        ([957, 958, 959, 1000, 1001], None),
        ([23.95, 23.967, 23.983, 0, 0.017], None),
        ([0, 1, 2, 3.5, 4.5], None),
    ],
    ids=["rounded", "a gap", "HHMM", "wraps", "uneven"],
)
def test_step_s_never_stretches_a_clock(read, clock, span_s):
    text = table("n,p (W)", "{t},{w}", clock, np.ones(len(clock)))
    if span_s:
        assert read(text, step_s=60).span_s == span_s
    else:
        with pytest.raises(eh_cvx.InputError, match="--time-column"):
            read(text, step_s=60)


def test_more_than_the_sun_needs_confirming(read):
    with pytest.raises(eh_cvx.InputError, match=r"more than the sun.*--confirm"):
        read(text := table("time,ghi (kW/m2)"))
    assert read(text, confirm=True).total_wh == pytest.approx(1000 * TOTAL)


def test_a_wrong_date_shows_as_a_gap(read):
    with pytest.raises(eh_cvx.InputError, match="from 2024-05-13T23:00:00 to 2024-06-13T23:00:00"):
        read(table().replace("2024-05-13 23", "2024-06-13 23"))


def test_values_whose_name_is_no_harvest_are_read_only_if_chosen(read):
    with pytest.raises(eh_cvx.InputError, match=r"named as the harvest.*--column"):
        read(text := table("time,consumption (W)"))
    assert_whole(read(text, column="consumption"))


def test_a_morning_that_only_rises_may_be_a_counter(read):
    text = table(
        "time,pv (Wh)",
        times=pd.date_range("2024-05-11 06:00", periods=30, freq="10min"),
        values=np.arange(30) ** 2,
    )
    with pytest.raises(eh_cvx.InputError, match='--kind "interval" or --kind "counter"'):
        read(text)
    assert read(text, kind="counter").total_wh == pytest.approx(29**2)
