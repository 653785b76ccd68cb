"""Stretches without data, in records and in schedules."""

import numpy as np
import pandas as pd
import pytest

import eh_cvx

HOURS = pd.date_range("2021-06-01", periods=14 * 24, freq="h")
SUN = pd.Series(np.round(900 * np.sin((HOURS.hour - 6) / 12 * np.pi), 6), HOURS, name="pv W").clip(
    0
)
THREE_DAYS = (HOURS >= "2021-06-05") & (HOURS < "2021-06-08")


def without(series, gap, how):
    return series[~gap] if how == "rows" else series.mask(gap)


def hourly(record):
    edges_s = np.append(0, np.cumsum(record.durations_s))
    total = np.append(0, np.cumsum(record.durations_s * record.values))
    return np.diff(np.interp(np.arange(0, edges_s[-1] + 1, 3600), edges_s, total)) / 3600


@pytest.mark.parametrize("how", ["rows", "blanks"])
@pytest.mark.parametrize("zone", [None, "UTC", "Asia/Tokyo"])
@pytest.mark.parametrize(
    ("first", "stop"),
    [("05T00", "08T00"), ("05T10", "05T14"), ("05T18", "06T12"), ("05T07", "05T18")],
)
def test_a_gap_in_daylight_is_refused_with_its_dates_and_filled_as_asked(how, zone, first, stop):
    first, stop = f"2021-06-{first}:00:00", f"2021-06-{stop}:00:00"
    gap = (first <= HOURS) & (stop > HOURS)
    record = without(SUN, gap, how).tz_localize(zone)
    with pytest.raises(eh_cvx.InputError, match=f"from {first} to {stop}.*zero.*nearby"):
        eh_cvx.read_harvest(record, confirm=True)
    assert hourly(eh_cvx.read_harvest(record, fill_gaps="nearby")) == pytest.approx(SUN.values)
    assert hourly(eh_cvx.read_harvest(record, fill_gaps="zero")) == pytest.approx(SUN.values * ~gap)


def test_the_days_around_are_the_three_nearest_on_each_side():
    growing = SUN * np.repeat(np.arange(1, 15) ** 2, 24)
    filled = hourly(eh_cvx.read_harvest(growing[~THREE_DAYS], fill_gaps="nearby"))
    assert filled[4 * 24 + 12] == pytest.approx(900 * np.mean(np.array([2, 3, 4, 8, 9, 10]) ** 2))


@pytest.mark.parametrize("how", ["rows", "blanks"])
@pytest.mark.parametrize("late_h", [None, 9])
def test_nights_need_no_question(how, late_h):
    record = without(SUN, SUN == 0, how)
    if late_h:
        record = record.shift(late_h, "h").tz_localize("UTC")
    assert eh_cvx.read_harvest(record).total_wh == pytest.approx(SUN.sum())


def test_lost_days_are_found_among_nights_that_are_left_out():
    record = SUN[(SUN > 0) & ~THREE_DAYS]
    with pytest.raises(eh_cvx.InputError, match="from 2021-06-04T18:00:00 to 2021-06-08T07:00:00:"):
        eh_cvx.read_harvest(record)
    assert eh_cvx.read_harvest(record, fill_gaps="nearby").total_wh == pytest.approx(SUN.sum())


def test_wind_has_no_nights():
    wind = pd.Series(500.0, HOURS, name="wind power W")[(HOURS.hour > 5) & (HOURS.hour < 20)]
    with pytest.raises(eh_cvx.InputError, match="could hold harvest"):
        eh_cvx.read_harvest(wind)
    with pytest.raises(eh_cvx.InputError, match="No other day has those hours"):
        eh_cvx.read_harvest(wind, fill_gaps="nearby")


@pytest.mark.parametrize("how", ["rows", "blanks"])
@pytest.mark.parametrize("lost", [[36], [36, 37]])
def test_a_step_or_two_take_the_mean_of_their_neighbours(how, lost):
    record = eh_cvx.read_harvest(without(SUN, np.isin(np.arange(len(SUN)), lost), how))
    assert hourly(record)[lost] == pytest.approx((SUN.iloc[35] + SUN.iloc[lost[-1] + 1]) / 2)


@pytest.mark.parametrize("resets", [False, True])
def test_a_counters_rise_is_not_spread_over_the_nights(resets):
    total = SUN.shift(fill_value=0)
    total = total.groupby(HOURS.date).cumsum() if resets else 5e5 + 1.0 * total.cumsum()
    record = total.rename("total Wh")[~THREE_DAYS]
    if resets:  # which hides the days' harvest
        with pytest.raises(eh_cvx.InputError, match=r"no data from 2021-06-04T23.*even.*nearby"):
            eh_cvx.read_harvest(record)
    filled = eh_cvx.read_harvest(record, fill_gaps="nearby" if resets else None)
    assert hourly(filled) == pytest.approx(SUN.values[:-1])
    even = eh_cvx.read_harvest(record, fill_gaps="even")
    assert even.total_wh == pytest.approx(SUN.sum() * (11 / 14 if resets else 1))


def test_a_gap_does_not_size_the_battery():
    def battery_j(record):
        site = eh_cvx.Scenario(
            harvest_record=record, subcarriers=1, min_rate_bps=0, max_grid_power_w=0
        )
        terms = {"panel_cost_per_w": 1, "battery_cost_per_kwh": 300, "record_peak_w": 900}
        return eh_cvx.size(site, **terms).battery_capacity_j

    filled = battery_j({"path": SUN[~THREE_DAYS], "fill_gaps": "nearby"})
    assert filled == pytest.approx(battery_j(SUN), rel=1e-4)


@pytest.mark.parametrize("how", ["rows", "blanks"])
def test_a_schedule_with_a_gap_is_refused_too(how):
    prices = (0.1 + SUN / 9000).rename("price")

    def drawn(**options):
        source = {"path": without(prices, THREE_DAYS, how), **options}
        return eh_cvx.Scenario(grid_cost=source, harvest_rate_w=0, subcarriers=1).draw().grid_cost

    with pytest.raises(eh_cvx.InputError, match=r'2021-06-08T00:00:00.*fill_gaps = "hold"'):
        drawn()
    assert drawn(fill_gaps="nearby") == pytest.approx(prices.values)
    assert drawn(fill_gaps="hold") == pytest.approx(np.where(THREE_DAYS, 0.1, prices))


def test_a_list_of_changes_has_no_gaps():
    changes = pd.Series([1, 2, 3, 4, 5], HOURS[[0, 1, 9, 40, 200]])
    scenario = eh_cvx.Scenario(grid_cost=changes, harvest_rate_w=0, subcarriers=1)
    assert {*scenario.draw().grid_cost} == {1, 2, 3, 4, 5}
