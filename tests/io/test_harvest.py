import numpy as np
import pandas as pd
import pytest
from records import TIMES, TOTAL, WATTS, assert_whole, table

import eh_cvx


@pytest.mark.parametrize(
    "stamp",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%dT%H:%M:%S.000+02:00",
        "%Y-%m-%d %H:%M:%S -0700",
        "%Y/%m/%d %H:%M CEST",
        "%Y%m%d:%H%M",
        "%Y%m%d%H%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%Y %I%p",
        "%d %m %Y %H:%M",
        "%d-%b-%Y %H:%M",
        '"%B %d, %Y %I:%M %p"',
        '"%a, %d %b %Y %H:%M:%S GMT"',
        "%a %b %d %H:%M:%S %Y",
        "%Y年%m月%d日 %H:%M",
        "%s",
        "%H:%M",
    ],
)
def test_date_spellings(read, stamp):
    assert_whole(read(table(row=f"{{t:{stamp}}},{{w}}")))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date;Time;PV power [kW];Load [kW]", "{t:%d.%m.%Y};{t:%H:%M};{k};3"),
        ("time\tenergy_kwh", "{t}\t{k}"),
        ("Time|Total Yield K Wh|Note", "{t}|{k}|ok"),
        ("time,energyKwh", "{t},{k}"),
        ("date time P_ac(W)", "{t:%Y-%m-%d %H:%M} {w}"),
        ("Report for my roof\n\nExported,2024-06-01\n\ntime,power\n-,kW", "{t},{k}"),
        (
            ";Inverter;Inverter\n;Power;Voltage\n;Analog;Analog\ndd.MM.yyyy HH:mm;kW;V",
            "{t:%d.%m.%Y %H:%M};{k};230",
        ),
        (
            "Year,Month,Day,Hour,Minute,wind speed (m/s),power (kW)",
            "{t.year},{t.month},{t.day},{t.hour},0,7,{k}",
        ),
        ("Date,Hour,Generation (Wh)", "{t:%Y-%m-%d},{t.hour},{w}"),
        ("t (h),output (W)", "{n},{w}"),
        ("Time,Solar", "{t},{k} kW"),
        ('"Time","System Production (Wh)"', '"{t}","{w:,.1f}"'),
        ("id,Date time,Home (kW),Solar (kW),Grid (kW)", "{n},{t},1,{k},2"),
    ],
)
def test_layouts(read, header, row):
    assert_whole(read(table(header, row) + "\nTotal,123\nEnd of report\n"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "latitude,longitude\n52.5,13.4\n\ntime,shortwave_radiation (W/m²)",
            "{t:%Y-%m-%dT%H:%M},{w}",
        ),
        ("month,year\n1,2018\n2,2007\ntime(UTC),T2m,G(h),Gb(n),Gd(h)", "{t:%Y%m%d:%H%M},3,{w},1,2"),
        ("time,Gb(i),Gd(i),Gr(i),H_sun", "{t:%Y%m%d:%H%M},{w},0,0,5"),
        (
            "-BEGIN HEADER-\nSW_DWN  All Sky Irradiance (Wh/m^2)\n-END "
            "HEADER-\nYEAR,MO,DY,HR,SW_DWN",
            "{t.year},{t.month},{t.day},{t.hour},{w}",
        ),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_irradiance(read, header, row, encoding):
    record = read(table(header, row, values=WATTS / 2), encoding)
    assert_whole(record, TOTAL / 2)
    instance = eh_cvx.Scenario(harvest_record=record, panel_peak_w=200).draw()
    assert instance.steady_harvest_w @ instance.durations_s == pytest.approx(TOTAL / 2 * 0.2 * 3600)


def test_decimal_commas_and_newest_first(read):
    assert_whole(
        read(
            table("Zeit;Leistung (W)", "{t};{w:_}", TIMES[::-1], WATTS[::-1])
            .replace(".", ",")
            .replace("_", ".")
        )
    )


@pytest.mark.parametrize("day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("options", [{}, {"time_zone": "Europe/Paris"}])
def test_clock_changes(read, day, options):
    local = pd.date_range(day, periods=72, freq="h", tz="Europe/Paris")
    assert_whole(read(table(times=local), **options))
    assert_whole(read(table(row="{t},{w}", times=local)))
    quarters = pd.date_range(day, periods=288, freq="15min", tz="Europe/Paris")
    assert read(table(times=quarters, values=np.ones(288)), **options).total_wh == pytest.approx(72)


@pytest.mark.parametrize("code", ["", "NaN", "n/a", "-9999", "65535", "#DIV/0!"])
def test_missing_values_are_reported(read, code):
    record = read(table().replace(f"05-11 12:00,{WATTS[12]}", f"05-11 12:00,{code}"))
    assert record.total_wh == pytest.approx(TOTAL - WATTS[12] + WATTS[11]) and record.gaps == 1
    assert "2024-05-11T12:00" in record.notes[0]


def test_gaps_and_repeats_are_reported(read):
    rows = [*range(10), *range(13, 72), 40]
    record = read(table(times=TIMES[rows], values=WATTS[rows]), fill_gaps="zero")
    assert (record.total_wh, record.span_s, record.gaps) == pytest.approx(
        (TOTAL - WATTS[10:13].sum(), 72 * 3600, 1)
    )
    assert [note.split()[0] for note in record.notes] == ["Rows", "Repeated", "Gaps"]


@pytest.mark.parametrize(
    ("readings", "words"),
    [
        (5e6 + np.cumsum(WATTS), None),
        (np.concatenate([np.cumsum(day) for day in WATTS.reshape(3, 24)]), "resets"),
        (np.where(np.arange(72) == 36, 0, 5e6 + np.cumsum(WATTS)), "Dropouts"),
        (np.where(np.arange(72) == 36, np.nan, 5e6 + np.cumsum(WATTS)), "Gaps"),
    ],
)
def test_counters(read, readings, words):
    record = read(table("time,energy (Wh)", values=readings))
    assert record.kind == "counter" and record.total_wh == pytest.approx(TOTAL)
    assert words in record.notes[0] if words else not record.notes


@pytest.mark.parametrize(
    ("text", "flag", "options", "total"),
    [
        (table("time,east (W),west (W)", "{t},{w},1"), "--column", {"column": "west"}, 72),
        (table("time,production"), "--unit", {"unit": "kW"}, TOTAL * 1000),
        (table("time,power (mw)"), "--unit", {"unit": "MW"}, TOTAL * 1e6),
        (
            "day,e (Wh)\n01/02/2024,5\n02/02/2024,3\n03/02/2024,4\n",
            "--date-order",
            {"date_order": "dmy"},
            12,
        ),
        (
            "t;p (W)\n2024-01-01 00:00;1,250\n2024-01-01 01:00;2,500\n",
            "--decimal",
            {"decimal": ","},
            3.75,
        ),
        (
            "t,e (Wh)\n2024-01-01 08:00,1\n2024-01-01 09:00,4\n2024-01-01 10:00,9\n",
            "--kind",
            {"kind": "counter"},
            8,
        ),
        ('t (s),p (W)\n0,1\n900,1\n"1,800",1\n', "--decimal", {"decimal": "."}, 0.75),
        ("n,p (W)\n1,5\n2,7\n", "--step-s", {"step_s": 1800}, 6),
    ],
    ids=range(8),
)
def test_ambiguity_names_the_flag_that_settles_it(read, text, flag, options, total):
    with pytest.raises(eh_cvx.InputError, match=flag):
        read(text)
    assert read(text, **options).total_wh == pytest.approx(total)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("05-12 03:00", "05-42 03:00", "line 29"),
        ("05-12 03:00,0.0", "05-12 03:00,about 3", "line 29"),
        ("05-12 03:00,0.0", "05-12 03:00,1,5", "decimal comma"),
        ("05-12 12:00", "05-12 13:00", "twice"),
    ],
)
def test_damage_is_never_passed_over(read, old, new, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        read(table().replace(old, new))


def test_pandas():
    assert_whole(
        eh_cvx.read_harvest(pd.Series(WATTS, TIMES.tz_localize("Asia/Tokyo"), name="power_w"))
    )
    assert_whole(eh_cvx.read_harvest(pd.Series(WATTS / 1000, TIMES), unit="kWh"))
    with pytest.raises(eh_cvx.InputError, match="index"):
        eh_cvx.read_harvest(pd.Series(WATTS), unit="W")
