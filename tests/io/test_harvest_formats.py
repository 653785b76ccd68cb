import sys

import numpy as np
import pandas as pd
import pytest
from pvlib import iotools
from records import TIMES, TOTAL, WATTS, assert_whole, table
from regimes import CASES

import eh_cvx
from eh_cvx.io.reader.sources import sample_path

SUN = WATTS / 2
MIDC = table(
    "DATE (MM/DD/YYYY),MST,Global PSP [W/m^2],Direct NIP [W/m^2]",
    "{t:%m/%d/%Y},{t:%H:%M},{w},3",
    TIMES + pd.Timedelta(days=2),
    SUN,
)
RAW_MIDC = table(
    ",Year,DOY,MST,Global Horiz [W/m^2]", "0,{t.year},{t.day_of_year},{t.hour}00,{w}", values=SUN
)
CAMS = table(
    "# Latitude (positive North, ISO 19115): 55.8\n# Columns:\n# 3. GHI. Global (Wh/m2)\n"
    "# Summarization (integration) period: 0 year 0 month 0 day 1 h 0 min 0 s\n"
    "# Observation period;Clear sky GHI;GHI",
    "{t:%Y-%m-%dT%H}:00:00.0/{t:%Y-%m-%dT%H}:59:59.9;900;{w}",
    values=SUN,
)
SURFRAD = table(
    " Town\n   40.10  100.20 900 m version 1",
    " {t.year} {t.day_of_year} {t.month} {t.day} {t.hour} 0 {t.hour}.000 40.0 {w} 0"
    + " 1.0 0" * 19,
    values=SUN,
)


@pytest.mark.parametrize(
    ("text", "needs_pvlib"),
    [(MIDC, False), (CAMS, False), (RAW_MIDC, True), (SURFRAD, True)],
    ids=["midc", "cams", "raw midc", "surfrad"],
)
def test_the_same_record_with_and_without_pvlib(read, monkeypatch, text, needs_pvlib):
    record = read(text)
    assert_whole(record, TOTAL / 2)
    assert ("pvlib" in str(record.notes)) == needs_pvlib
    monkeypatch.setitem(sys.modules, "pvlib", None)
    if needs_pvlib:
        with pytest.raises(eh_cvx.InputError, match="extra `solar`"):
            read(text)
    else:
        assert read(text).summary() | {"notes": 0} == record.summary() | {"notes": 0}


@pytest.mark.parametrize(
    ("name", "reader", "column"),
    [("723170TYA.CSV", iotools.read_tmy3, "ghi"), ("12839.tm2", iotools.read_tmy2, "GHI")],
)
def test_typical_years_agree_with_pvlib(name, reader, column):
    record, frame = eh_cvx.read_harvest(f"pvlib:{name}"), reader(sample_path(name))[0]
    assert (record.span_s, record.gaps) == (8760 * 3600, 0)
    assert record.values == pytest.approx(frame[column].to_numpy())
    assert pd.Timestamp(record.start) == frame.index[0]


@pytest.mark.parametrize("zone", ["UTC", "Etc/GMT-12", "Etc/GMT+8"])
def test_a_typical_year_in_any_zone(zone):
    path = CASES.parent / "misread" / "typical_year_east.epw"
    frame = iotools.read_epw(path)[0]
    theirs, ours = eh_cvx.read_harvest(frame.tz_convert(zone).ghi), eh_cvx.read_harvest(path)
    assert (theirs.span_s, theirs.start) == (96 * 3600, ours.start) == (ours.span_s, theirs.start)


def test_workbooks(tmp_path):
    path, rows = tmp_path / "export.xlsx", pd.DataFrame({"Time": TIMES, "Yield\n(Wh)": WATTS})
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Plant": ["roof"]}).to_excel(book, sheet_name="About")
        rows.to_excel(book, sheet_name="May", startrow=3, startcol=1, index=False)
    assert_whole(record := eh_cvx.read_harvest(path))
    assert "'May'" in record.notes[0]
    with pd.ExcelWriter(path, mode="a") as book:
        rows[:5].to_excel(book, sheet_name="June", index=False)
    with pytest.raises(eh_cvx.InputError, match='--sheet "May" or --sheet "June"'):
        eh_cvx.read_harvest(path)
    assert_whole(eh_cvx.read_harvest(path, sheet="May"))
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(eh_cvx.InputError, match="not a readable workbook"):
        eh_cvx.read_harvest(path)


@pytest.mark.parametrize("remark", ['"two\nlines, 3\n\nmore"', '5" of snow', '"unclosed', '"'])
def test_quotes_swallow_no_row_and_move_no_line_number(read, remark):
    text = table("time,power (W),remark", "{t},{w},ok").replace("ok", remark, 3)
    assert_whole(read(text))
    with pytest.raises(eh_cvx.InputError, match=f"line {text.count(chr(10)) + 1}:"):
        read(text + "2024-05-14 00:00,many,ok")


@pytest.mark.parametrize("start", ["2023-12-30", "2024-02-28"])
def test_stamps_without_a_year(read, start):
    times = pd.date_range(start, periods=72, freq="h")
    assert_whole(read(table(row='"{t:%b %d, %I:%M %p}",{w}', times=times)))


@pytest.mark.parametrize("filler", ["", "0", "N/A"])
def test_a_row_in_the_hour_that_summer_skips(read, filler):
    times = pd.date_range("2024-03-30", periods=73, freq="h")
    text = table(times=times, values=np.insert(WATTS, 26, -1)).replace("-1.0", filler)
    assert_whole(record := read(text, time_zone="Europe/Paris"))
    assert "summer time skips" in record.notes[0]


@pytest.mark.parametrize("stamp", ["%Y-%m-%dT%H:%M:%S+05:30", "%m/%d/%Y %I:%M:%S %p", "%s"])
def test_a_record_read_in_parts(read, monkeypatch, stamp):
    monkeypatch.setattr("eh_cvx.io.reader.table._PART_ROWS", 37)
    times = pd.date_range("2024-05-13 11:00", periods=500, freq="95s")
    values = np.append(np.zeros(100), np.arange(400) / 8)
    text = table("time;power (W)", f"{{t:{stamp}}};{{w:g}}", times, values).replace(".", ",")
    record = read(text + "\n" * 80 + "Total;7\n")
    assert list(record.values) == list(values) and set(record.durations_s) == {95}
