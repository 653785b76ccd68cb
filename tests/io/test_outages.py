"""Logs of outages, in the layouts that utilities use."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from clocks import hourly, said, site

import eh_cvx

CUTS = [
    (pd.Timestamp("2023-05-15 10:00"), pd.Timestamp("2023-05-15 12:00")),
    (pd.Timestamp("2023-05-15 23:00"), pd.Timestamp("2023-05-16 01:00")),
    (pd.Timestamp("2023-05-16 18:00"), pd.Timestamp("2023-05-16 19:00")),
]
DOWN = [10, 11, 23, 24, 42]


@pytest.fixture
def log(tmp_path):
    def log(header, row="{a},{b}", cuts=CUTS, start_time="2023-05-15", **options):
        rows = [row.format(a=a, b=b, n=n) for n, (a, b) in enumerate(cuts)]
        (path := tmp_path / "cuts.csv").write_text(
            "\n".join([header, *rows]) + "\n", encoding="utf-8"
        )
        return site(72, grid_availability={"path": path, **options}, start_time=start_time)

    return log


def down(scenario):
    return np.flatnonzero(np.array(hourly(scenario, "grid_availability")) == 0).tolist()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("start,end", "{a},{b}"),
        ("end,start", "{b},{a}"),
        ("off,on", "{a},{b}"),
        ("start,end,available", "{a},{b},0"),
        ("id,Outage Start,Restored,Cause", "{n},{a},{b},storm"),
        ("start,finsh,stage", "{a:%Y-%m-%dT%H:%M:%S}+02:00,{b:%Y-%m-%dT%H:%M:%S}+02:00,x"),
        ("area,start,finish,stage", "north,{a:%Y-%m-%dT%H:%M}+02:00,{b:%Y-%m-%dT%H:%M}+02:00,4"),
        ("start,finsh,stage", "{a},{b},4"),
        ("from,to,hours", "{a},{b},1"),
        ("Datum;Von;Bis", "{a:%d.%m.%Y;%H:%M};{b:%H:%M}"),
        ("start date,start time,end date,end time", "{a:%m/%d/%Y,%I:%M %p},{b:%m/%d/%Y,%I:%M %p}"),
        ("date,slot", "{a:%Y-%m-%d,%H:%M}-{b:%H:%M}"),
        ("interval,cause", "{a:%Y-%m-%dT%H:%M}/{b:%Y-%m-%dT%H:%M},storm"),
        ("interval,cause", "{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M},storm"),
    ],
)
def test_layouts(log, header, row):
    assert down(log(header, row)) == down(log(header, row, CUTS[::-1])) == DOWN


def test_one_cut_overlaps_and_parts(log):
    assert down(log("start,end", cuts=CUTS[:1])) == [10, 11]
    assert down(log("start,end", cuts=[*CUTS, (CUTS[0][0], "2023-05-15 11:00")])) == DOWN
    scenario = log("start,end,available (%)", "{a},{b},{n}0")
    assert hourly(scenario, "grid_availability")[22:26] == [1, 0.1, 0.1, 1]


def test_an_outage_without_an_end_is_refused(log):
    with pytest.raises(eh_cvx.InputError, match=r"line 5: .* is no interval"):
        log("start,end", cuts=[*CUTS, ("2023-05-17 08:00", "")])


def test_the_grid_is_up_before_and_after_the_log(log):
    assert down(log("start,end", start_time="2023-05-13")) == [58, 59, 71]
    quiet = log("start,end", start_time="2023-07-01")
    assert not down(quiet) and "No outage of the log falls" in said(quiet)
    other_year = log("start,end", start_time="2025-05-15")
    assert down(other_year) == DOWN and "its year differs" in said(other_year)


def test_a_log_in_utc_or_in_a_frame(log):
    scenario = log("start,end", "{a}Z,{b}Z").replace(time_zone="Africa/Johannesburg")
    assert down(scenario) == [hour + 2 for hour in DOWN]
    frame = pd.DataFrame(CUTS, columns=["start", "end"])
    assert down(scenario.replace(grid_availability=frame)) == DOWN


def test_rows_that_meet_are_a_series(log):
    times = pd.date_range("2023-05-15", periods=73, freq="h")
    rows = list(pairwise(times))
    scenario = log("start,end,value", "{a},{b},0.{n:02}", rows)
    assert hourly(scenario, "grid_availability") == [n / 100 for n in range(72)]


@pytest.mark.parametrize(
    ("header", "row", "words", "fix", "hours"),
    [
        ("area,start,end", "a{n},{a},{b}", "choose one with sensor", {"sensor": "a1"}, [23, 24]),
        (
            "start,end,value",
            "{a},{b},0.{n}",
            "choose it with column",
            {"column": "value"},
            [10, 11],
        ),
        ("start,end", "{b},{a}", "no interval", None, None),
        ("start,end", "{a:%H:%M},{b:%H:%M}", "daily pattern", None, None),
        ("start,end,stage", "4506{n}.5,4506{n}.6,1", "write them like", None, None),
        ("start,duration (h)", "{a},1", "a start and an end column", None, None),
    ],
)
def test_refusals_and_their_advice(log, header, row, words, fix, hours):
    with pytest.raises(eh_cvx.InputError, match=words):
        log(header, row)
    if fix:
        assert down(log(header, row, **fix)) == hours


@pytest.mark.parametrize("order", [1, -1])
def test_the_lower_of_two_overlapping_rows_holds(log, order):
    cuts = [("2023-05-15 01:00", "2023-05-15 03:00,0"), ("2023-05-15 02:00", "2023-05-15 04:00,.5")]
    scenario = log("start,end,available", cuts=cuts[::order])
    assert hourly(scenario, "grid_availability")[:5] == [1, 0, 0, 0.5, 1]
