"""Whatever could change a value or its time is either used, or named in a refusal."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from clocks import HOUR, code, hourly, hours, said, site

import eh_cvx
from eh_cvx.io.record_options import ALWAYS_WORKS

FOLDER = Path(__file__).parents[1] / "data" / "unclear_inputs"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
REFUSED = {
    "flag_of_cuts",
    "local_hundredths",
    "rupees_as_dollars",
    "rate_unit_with_factor",
    "one_us_day_spring",
    "hours_in_columns",
    "two_keys_per_row",
}
DAYS = hours("2023-07-14", 72)
AT = "{t:%Y-%m-%d %H:%M}"


@pytest.mark.parametrize("name", EXPECTED)
def test_an_input_is_read_right_or_refused_for_its_cause(monkeypatch, name):
    monkeypatch.chdir(FOLDER)
    case, names = EXPECTED[name], {"eh_cvx": eh_cvx, "np": np}
    if name in REFUSED:
        with pytest.raises(eh_cvx.InputError, match=case["or_refusal_naming"]):
            eval(case["call"], names)
    else:
        assert eval(case["call"], names) == pytest.approx(case["right"], rel=1e-12)


@pytest.fixture
def file(tmp_path):
    """Rows by hour, whose value v spells the stamp t. u is t in UTC, and e is the hour's end."""

    def file(header, row=AT + ",{v}", times=DAYS, values=None, footer="", name="a.csv"):
        values = code(times) if values is None else np.resize(values, len(times))
        utc = times.tz_convert("UTC") if times.tz else times
        rows = [
            row.format(t=t, v=v, u=u, e=t + HOUR, h=t.hour + 1, n=n)
            for n, (t, u, v) in enumerate(zip(times, utc, values, strict=True))
        ]
        (tmp_path / name).write_text("\n".join([header, *rows, footer]), encoding="utf-8")
        return str(tmp_path / name)

    return file


def refusal(make, words):
    with pytest.raises(eh_cvx.InputError, match=words) as caught:
        make()
    return str(caught.value)


def second_day(path, **fields):
    return hourly(site(24, grid_cost=path, start_time="2023-07-15", **fields))


RIGHT = code(DAYS[24:48]).tolist()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Fecha;Hora;Precio", "{t:%d/%m/%Y};{h};{v}"),
        ("Data;Ora;PUN", "{t:%Y%m%d};{h};{v}"),
        ("Doba;Godzina;Cena", "{t:%Y-%m-%d};{h};{v}"),
        ("MARKET;", "{t:%Y;%m;%d};{h};{v};"),
        (";Hours;SYS", "{t:%d-%m-%Y};{t:%H}\xa0-\xa0{e:%H};{v}"),
        ("time,price,convention", "{e:%Y-%m-%d %H:%M},{v},hour ending"),
        ("date,product,price", "{t:%Y-%m-%d},H{h:02},{v}"),
        ("date,slot,price", "{t:%Y-%m-%d} 00:00:00,{t.hour},{v}"),
        ("date,time,price", "{t:%Y-%m-%d} 00:00:00,{t:%H:%M},{v}"),
        ("date,time,price", "{t:%Y-%m-%d},{h:02}:00,{v}"),
        ("date,time,price", "{t:%Y-%m-%d},{t:%H%M},{v}"),
        ("date,HE,price", "{t:%Y-%m-%d},{h},{v}"),
        ("dag,uur,prijs", "{t:%d-%m-%Y},{t.hour}-{h},{v}"),
        ("Year,Month,Day,Hour,price", "{t.year},{t.month},{t.day},{h},{v}"),
        ("Year,Month,Day,Time,price", "{t.year},{t:%b},{t.day},{t:%H:%M},{v}"),
        ("Month,Day,Time,price", "{t.month},{t.day},{t:%H:%M},{v}"),
        ("YEAR,DOY,HR,price", "{t.year},{t.day_of_year},{t.hour},{v}"),
        ("when,at,price", "{t.day} {t:%B},{t:%H:%M},{v}"),
        ("time,price", "{t:%y-%m-%d %H:%M},{v}"),
        ("aika;hinta", "{t.day}.{t.month}.{t.year} {t.hour}.00;{v}"),
        ("Datum;Zeitpunkt;Preis", "{t:%d.%m.%Y};{t:%d.%m.%Y %H:%M};{v}"),
        ("published,delivery,price", "{t:%Y-%m-%d} 12:45," + AT + ",{v}"),
        ("a,b,price", AT + ",{e:%Y-%m-%d %H:%M},{v}"),
        ("# Stamps mark the end of each hour\ntime,price", "{e:%Y-%m-%d %H:%M},{v}"),
        ("Zeitstempel = Intervallende\nZeit,Preis", "{e:%Y-%m-%d %H:%M},{v}"),
        ("Start time: 2023-07-14 00:00\nEnd time: 2023-07-17 00:00\ntime,price", AT + ",{v}"),
        ("Date: 14 July 2023\ntime,price", "{t:%H:%M},{v}"),
        ("# hours since 2023-07-14 00:00\nt (h),price", "{n},{v}"),
    ],
)
def test_the_time_is_used_wherever_it_stands(file, header, row):
    assert second_day(file(header, row)) == RIGHT


def test_periods_within_the_day_and_within_the_hour(file):
    times = pd.date_range("2023-07-14", periods=288, freq="15min")
    for header, row in (
        ("date,SP,price", lambda t: f"{t:%Y-%m-%d},{4 * t.hour + t.minute // 15 + 1}"),
        (
            "Date,Delivery Hour,Interval,price",
            lambda t: f"{t:%F},{t.hour + 1},{t.minute // 15 + 1}",
        ),
        ("Date,Hour,Minute,price", lambda t: f"{t:%Y-%m-%d},{t.hour},{t.minute}"),
    ):
        path = file(header, "{v}", times, [f"{row(t)},{n}" for n, t in enumerate(times)])
        assert second_day(path) == list(range(97, 192, 4))


@pytest.mark.parametrize("first", ["2023-03-25", "2023-10-28"])
def test_hours_that_count_on_through_a_change_of_the_clocks_need_the_zone(file, first):
    times = hours(first, 71, "Europe/Madrid")
    counts = (times - times.normalize()) // HOUR + 1
    path = file("date,hour,price", "{t:%Y-%m-%d},{v},{n}", times, counts)
    assert "time_zone" in refusal(lambda: site(71, grid_cost=path), "counts 2[35] hours")
    assert hourly(site(71, grid_cost=path, time_zone="Europe/Madrid")) == list(range(71))


NEW_YORK = hours("2023-07-14", 72, "America/New_York")
IN_UTC = "{u:%Y-%m-%d %H:%M}"


@pytest.mark.parametrize(
    ("header", "row", "footer"),
    [
        ("# All times are UTC\ntime,price", IN_UTC + ",{v}", ""),
        ("time,price", IN_UTC + ",{v}", "Times in GMT"),
        ("time,price,(times in UTC)", IN_UTC + ",{v},", ""),
        ("Time zone: -04:00\ntime,price", AT + ",{v}", ""),
        ("# timezone = America/New_York\ntime,price", AT + ",{v}", ""),
        ("Time Stamp,Time Zone,price", AT + ",{t:%Z},{v}", ""),
        ("time,tz,price", AT + ",America/New_York,{v}", ""),
        ("time,utc_offset,price", AT + ",-4,{v}", ""),
        ("time,price,note", IN_UTC + ",{v},times in UTC", ""),
        ("HourUS,HourUTC,price", AT + "," + IN_UTC + ",{v}", ""),
        ("time,basis,price", IN_UTC + ",UTC,{v}", ""),
        ("begin_utc,begin_ept,price", IN_UTC + "," + AT + ",{v}", ""),
        ("local,time (UTC),price", AT + "," + IN_UTC + ",{v}", ""),
    ],
)
def test_a_zone_is_used_wherever_it_stands(file, header, row, footer):
    path = file(header, row, NEW_YORK, footer=footer)
    assert second_day(path, time_zone="America/Chicago") == code(DAYS[25:49]).tolist()


def test_a_second_column_shows_the_sites_zone(file):
    path = file("time (UTC),local_time,pv (W)", IN_UTC + "," + AT + ",{v}", NEW_YORK)
    x = site(harvest_record=path, grid_cost={"17:00": 3, "18:00": 1}).draw()
    assert x.steady_harvest_w[x.grid_cost.argmax()] == 71417


@pytest.mark.parametrize(
    ("header", "word", "fits"),
    [
        ("time (EPT),price", "EPT", True),
        ("datetime_beginning_ept,price", "EPT", True),
        ("All times are Eastern Daylight Time\ntime,price", "EDT", True),
        ("time (EST),price", "EST", False),
        ("Hours are in local standard time\ntime,price", "LST", False),
        ("Time zone: Kolkata\ntime,price", "Kolkata", False),
        ("(UTC-05:00) Eastern Time\ntime,price", "UTC-05:00", False),
    ],
)
def test_a_name_that_fixes_no_offset_must_be_the_sites(file, header, word, fits):
    path = file(header)
    assert second_day(path) == RIGHT and word in said(site(1, grid_cost=path))
    refusal(lambda: second_day(path, time_zone="Europe/Paris"), f"{word}.*its own time_zone")
    if fits:
        assert second_day(path, time_zone="America/New_York") == RIGHT
    else:
        refusal(lambda: second_day(path, time_zone="America/New_York"), word)
    stated = {"path": path, "time_zone": "-05:00"}
    assert second_day(stated, time_zone="America/New_York") == code(DAYS[23:47]).tolist()


@pytest.mark.parametrize(
    "title",
    [
        "Exported 2024-01-05 12:00 UTC",
        "Prices incl. VAT, NET of fees, for zone WEST",
        "2 x 10 modules, version 1.2.10",
        "Times are local",
        "PV trend hourly",
        "Thousand Oaks roof, scaled up at the end of May",
        "Data Center roof - hourly values, stamped in the middle of nowhere",
        "W Virginia, J Smith, EAT at Joe's, CAT generator, Box100, 5 kW",
    ],
)
def test_a_remark_that_changes_nothing_is_no_obstacle(file, title):
    path = file(f"{title}\ntime;price", AT + ";{v}")
    assert second_day(path, time_zone="Europe/Paris") == RIGHT


@pytest.mark.parametrize(
    ("header", "row", "words", "fix"),
    [
        ("a,b,price", AT + "," + IN_UTC + ",{v}", "'a' and 'b'.*4 h apart", {"time_column": "a"}),
        ("hour ending or hour beginning\ntime,price", AT + ",{v}", "both", {"stamps": "start"}),
        ("Values x1000\ntime,price", AT + ",{v}", "x1000", {"unit": "EUR/kWh"}),
        ("time,price,Scale", AT + ",{v},0.1", "Scale", {"unit": "EUR/kWh"}),
        (
            "time,node,part,price",
            AT + ",a,b,{v}\n" + AT + ",a,c,1\n" + AT + ",z,b,1",
            "'node'",
            {"sensor": "a,b"},
        ),
        ("time,bus,price", AT + ",7,{v}\n" + AT + ",8,1", "'bus'", {"sensor": "7", "column": 3}),
    ],
)
def test_a_refusal_names_its_cause_and_its_advice_works(file, header, row, words, fix):
    path, first = file(header, row, NEW_YORK), next(iter(fix))
    others = {key: value for key, value in fix.items() if key != first}
    text = refusal(lambda: second_day({"path": path} | others), words)
    assert first in text and text.endswith(ALWAYS_WORKS) and "separator" not in text
    assert second_day({"path": path} | fix) == RIGHT


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("day,time,price", "{t:%m/%d},{t:%H:%M},{v}", "'day'.*year"),
        ("Wochentag,time,price", "T{t.day},{t:%H:%M},{v}", "'Wochentag'"),
        ("on,time,price", "{t:%a},{t:%H:%M},{v}", "'on'"),
        ("2021-01-13\n2023-07-14\ntime,price", "{t:%H:%M},{v}", "2021-01-13"),
        ("when,price", "{t:%Y}W{t:%W-%u %H},{v}", "2023W28-6 1.* is no time"),
        ("price", "{v}", "one column.*step_s"),
        ("date," + ",".join(f"H{n}" for n in range(1, 25)), "{t:%Y-%m-%d}" + ",7" * 24, "across"),
    ],
)
def test_a_layout_is_refused_for_its_true_cause(file, header, row, words):
    text = refusal(lambda: second_day(file(header, row)), words)
    assert text.endswith(ALWAYS_WORKS) and "separator" not in text and "time_zone" not in text


def test_a_zone_that_was_given_is_not_advised(file):
    path = file("time,price", times=DAYS.insert(5, DAYS[5]), values=np.arange(73))
    assert "time_zone" not in refusal(lambda: second_day(path, time_zone="Asia/Tokyo"), "twice")


def test_one_day_in_either_order_is_refused_where_the_order_matters(file):
    day = file("time,pv (W)", "{t:%m/%d/%Y %H:%M},{v}", hours("2023-03-05", 24), name="b.csv")
    year = pd.Series(code(hours("2023-01-01", 8760)), hours("2023-01-01", 8760))
    assert hourly(site(harvest_record=day, grid_cost=[1, 2]))[11:13] == [1, 2]
    for tariff in (year, {"weekly": [1, 2]}):
        refusal(lambda tariff=tariff: site(harvest_record=day, grid_cost=tariff), "date_order")
    assert (
        hourly(site(harvest_record={"path": day, "date_order": "mdy"}, grid_cost=year))[0] == 30500
    )
    change = file("time,price", "{t:%m/%d/%Y %H:%M},{v}", hours("2023-11-05", 24))
    refusal(lambda: site(9, grid_cost=change, time_zone="America/New_York"), "date_order")


def in_euros(path, currency="EUR"):
    return hourly(site(1, grid_cost=path, currency=currency))[0]


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("time;price;Einheit", "120;€/MWh"),
        ("time;price;x", "12;ct/kWh"),
        ("time;price;Currency;Unit", "120;EUR;MWh"),
        ("Day-ahead prices in EUR/MWh\ntime;price", "120"),
        ("Alle Preise in Cent\ntime;price", "12"),
        ("# fee: 5 ct/kWh, 0.45 EUR/day\ntime;price (EUR/MWh)", "120"),
        ("time;price\n;ct/kWh", "12"),
        ("time;price", "0,12 €"),
        ("time;price", "12 ct/kWh"),
        ("time;price per MWh", "EUR 120.00"),
        ("time;price (EUR/MWh incl. VAT)", "120"),
        ("time;hinta (c/kWh)", "12"),
    ],
)
def test_a_prices_unit_is_used_wherever_it_stands(file, header, cell):
    assert in_euros(file(header, AT + ";" + cell)) == pytest.approx(0.12)


@pytest.mark.parametrize(
    ("header", "cell", "currency", "words"),
    [
        ("time;cena (gr/kWh)", "0.12", "PLN", "gr/kWh"),
        ("time;hinta_snt_per_kwh", "0.12", "EUR", "snt"),
        ("time;hinta (snt)", "0.12", "EUR", "snt"),
        ("time;hinta", "0.12 snt", "EUR", "snt"),
        ("time;pris (kr/kWh)", "0.12", "EUR", "kr/kWh"),
        ("time;price (EUR/kWh) x1000", "0.12", "EUR", "x1000"),
        ("time;price (0.1 EUR/kWh)", "0.12", "EUR", "0.1 EUR"),
        ("time;price (tys. PLN/MWh)", "120", "PLN", "tys"),
        ("time;price (EUR/MWh/h)", "120", "EUR", "MWh/h"),
        ("time;price", "$0.12", "EUR", r"\$"),
        ("time;price (EUR/kWh);unit", "0.12;EUR/MWh", "EUR", "EUR/MWh"),
        ("time;price (EUR/MWh);currency", "120;GBP", "EUR", "GBP"),
        ("time;intensity (gCO2/kWh)", "120", "kgCO2", "gCO2/kWh"),
        ("time;price (EUR/MWh)", "120", "kgCO2", "EUR/MWh"),
        ("time;price;volume", "€0.12;7", "EUR", "volume"),
    ],
)
def test_a_prices_unit_is_refused_whole(file, header, cell, currency, words):
    refusal(lambda: in_euros(file(header, AT + ";" + cell), currency), words)


def test_money_of_ones_own(file):
    assert in_euros(file("time,kgCO2/MWh", values=120), "kgCO2") == 0.12
    assert in_euros(file("time,pris (kr/MWh)", values=120), "SEK") == 0.12
    assert in_euros(file("time,price (ct/kWh)", values=12), "ct") == 12
    credit = site(1, grid_cost=file("time,$/MWh", values="($5.00)"), currency="USD")
    assert "The mean price is -0.005 USD a kWh" in said(credit.replace(grid_cost=file(
        "time,$/MWh", values=["($6.00)", "-$4.00"])))  # fmt: skip


def test_implausible_prices_need_confirming(file):
    path = file("time,price", values=[84, 85])
    refusal(lambda: in_euros(path), '84.5 EUR a kWh.*unit = "EUR/MWh".*confirm = true')
    assert in_euros({"path": path, "unit": "EUR/MWh"}) == 0.084
    assert in_euros({"path": path, "confirm": True}) == in_euros(path, "JPY") == 84
    refusal(lambda: in_euros(file("time,EUR/MWh", values=0.2)), "0.0002 EUR a kWh")
    coded = file("time,price", values=[1, -9999, 2])
    refusal(lambda: site(2, grid_cost=coded), "-9999.*missing")
    assert hourly(site(3, grid_cost={"path": coded, "missing": -9999})) == [1, 1, 2]


def bits_a_second(path):
    return hourly(site(1, traffic_bps=path), "epoch_min_bits")[0] / 3600


def test_traffic_has_the_same_rule(file):
    for header, cell in (("time,load,unit", "2,Mbit/s"), ("Unit: kB/s\ntime,load", "250")):
        assert bits_a_second(file(header, AT + "," + cell)) == 2e6
    assert bits_a_second(file("time,load", values=["2 Mbps", "500 kbps"])) == 2e6
    for unit in ("(100 Mbit/s)", "(Mbit/s/km2)", "Mbps per user", "(% of Gbps)"):
        refusal(lambda unit=unit: bits_a_second(file(f"time,load {unit}")), "partly understood")
    refusal(lambda: bits_a_second(file("time,load (bit/s)", values=0.3)), "0.3 bit/s.*confirm")
    assert "The mean is 1.5 Mbit/s" in said(site(1, traffic_bps=[1e6, 2e6]))


def test_a_harvests_unit_in_another_column_or_against_a_remark(file):
    path = file("time,pv,unit", AT + ",{v},kW", values=2)
    assert eh_cvx.read_harvest(path).total_wh == 144_000
    frame = pd.DataFrame({"pv": 2.0, "unit": "kW"}, DAYS)
    assert eh_cvx.read_harvest(frame).total_wh == 144_000
    for header, row, words in (
        ("time,pv (W),unit", AT + ",2,kW", "kW"),
        ("Output in units of 10 W\ntime,pv (W)", AT + ",2", "10 W"),
        ("All values in kW\ntime,pv (W)", AT + ",2", "kW"),
        ("time,pv (W) in thousands", AT + ",2", "thousands"),
    ):
        refusal(lambda header=header, row=row: eh_cvx.read_harvest(file(header, row)), words)


@pytest.mark.parametrize("name", ["blackout", "Stromausfall", "flag"])
def test_a_flag_that_may_mean_a_cut(file, name):
    path = file(f"time,{name}", values=[1, 0, 0, 0, 0, 0, 0, 0])
    refusal(lambda: site(8, grid_availability=path), f'{name}.*up 12%.*one_means = "cut"')
    for options, part in (({"one_means": "cut"}, "87.5%"), ({"confirm": True}, "12.5%")):
        scenario = site(8, grid_availability={"path": path} | options)
        assert f"the grid is up {part} of the time" in said(scenario)
        assert np.mean(hourly(scenario, "grid_availability")) == float(part[:-1]) / 100


def test_a_flag_whose_name_is_clear(file):
    mostly_off = file("time,grid available", values=[1, 0, 0, 0])
    assert hourly(site(2, grid_availability=mostly_off), "grid_availability") == [1, 0]
    refusal(lambda: site(2, grid_availability=file("time,outage", values=[1, 1, 0])), "one_means")


@pytest.mark.parametrize(
    "text",
    [
        "from,to,price\n22:00,07:00,1\n07:00,17:00,2\n17:00,22:00,3",
        "band,price\n17:00-22:00,3\n07:00-17:00,2\n22:00-07:00,1",
        "name,hours,price\nday,7-17,2\npeak,17-22,3\nnight,22-7,1",
        "from_hour,to_hour,price\n0,7,1\n7,17,2\n17,22,3\n22,24,1",
        "Valid from 2020-01-01\nvon;bis;Preis\n00:00;06:59;1\n"
        "07:00;16:59;2\n17:00;21:59;3\n22:00;23:59;1",
        "from,price\n07:00,2\n17:00,3\n22:00,1",
        "hour,price\n"
        + "\n".join(f"{n + 1},{v}" for n, v in enumerate("1" * 7 + "2" * 10 + "3333311")),
    ],
)
def test_bands_of_the_day_repeat(tmp_path, text):
    (path := tmp_path / "bands.csv").write_text(text, encoding="utf-8")
    day = [1] * 7 + [2] * 10 + [3] * 5 + [1] * 2
    assert hourly(site(48, grid_cost=path, start_time="2023-07-14T05:00")) == (day * 3)[5:53]


@pytest.mark.parametrize(
    ("rows", "words"),
    [("07:00,17:00,2\n18:00,07:00,1", "ends at 17:00"), ("07:00,19:00,2\n17:00,07:00,1", "17:00")],
)
def test_bands_must_cover_the_day_once(tmp_path, rows, words):
    (path := tmp_path / "bands.csv").write_text(f"from,to,price\n{rows}", encoding="utf-8")
    refusal(lambda: site(1, grid_cost=path), words)


@pytest.mark.parametrize(
    ("ends", "covers"),
    [
        (("2022-03-01", "2022-05-01", "2023-01-01"), True),
        (("2022-02-28", "2022-04-30", "2022-12-31"), True),
        (("2022-03-01", "2022-05-01", ""), True),
        (("2022-03-01", "2022-05-01", "9999-12-31"), True),
        (("2022-03-01", "2022-05-01", "2022-06-01"), False),
    ],
)
def test_the_last_period_holds_until_its_end(tmp_path, ends, covers):
    rows = zip(("2022-01-01", "2022-03-01", "2022-05-01"), ends, "123", strict=True)
    (path := tmp_path / "p.csv").write_text(
        "from,to,price\n" + "\n".join(map(",".join, rows)), encoding="utf-8"
    )
    if covers:
        assert hourly(site(1, grid_cost=path, start_time="2022-12-31T23:00")) == [3]
    else:
        refusal(lambda: site(1, grid_cost=path, start_time="2022-12-31"), "does not cover")


def test_an_energy_lasts_until_its_rows_end(file):
    path = file("start,end,pv (Wh)", AT + ",{t:%Y-%m-%d %H}:30,50", hours("2023-07-14", 4))
    assert eh_cvx.read_harvest(path, fill_gaps="zero").values.tolist() == [100, 0] * 3 + [100]


def test_one_bare_column(file):
    record = eh_cvx.read_harvest(file("PV power (kW)", "{v}", values=[1, "NaN", 2]), step_s=60)
    assert (record.total_wh, record.span_s) == pytest.approx((1800, 72 * 60))
    refusal(
        lambda: eh_cvx.read_harvest(file("P (W)", "{v}", values=[1, 2, ""]), step_s=60), "line 4"
    )


def test_a_log_of_outages_heeds_its_remarks(tmp_path):
    def down(header, row, **options):
        rows = "\n".join(row.format(day=day) for day in (14, 15))
        (path := tmp_path / "cuts.csv").write_text(f"{header}\n{rows}", encoding="utf-8")
        scenario = site(
            24,
            grid_availability={"path": path} | options,
            start_time="2023-07-14",
            time_zone="Africa/Johannesburg",
        )
        return np.flatnonzero(np.array(hourly(scenario, "grid_availability")) < 1).tolist()

    row = "2023-07-{day} 10:00,2023-07-{day} 11:00"
    assert down("# times in UTC\nstart,end", row) == down("start,end,zone", row + ",UTC") == [12]
    assert down("Times in SAST\nstart,end", row) == [10]
    refusal(lambda: down("Times in EAT\nstart,end", row), "EAT")
    refusal(lambda: down("supply_from,supply_to", row), "supply_from")
    refusal(lambda: down("start,end,part shed", row + ",0.2", column=3), "one_means")
    assert down("start,end,part shed", row + ",1", column=3, one_means="cut") == [10]
    days = "2023-07-{day},10,2023-07-{day},11"
    refusal(lambda: down("start,start hour,end,end hour", days), "start hour")
