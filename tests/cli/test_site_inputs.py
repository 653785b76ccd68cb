"""Tariffs, outage logs and records in the layouts of real exports, and the advice on refusing."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from clocks import hours, write

import eh_cvx

FOLDER = Path(__file__).parents[1] / "data" / "site_inputs"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
REFUSED = {
    "year_of_prices_as_list",
    "photovoltaik_beside_wind",
    "production_costs",
    "months_across",
    "reanalysis",
    "zipped_table",
}
SMALL = ("--users", 1, "--subcarriers", 1, "--min-rate-bps", 0, "--save-instance", "x.json")


@pytest.mark.parametrize("name", EXPECTED)
def test_an_input_is_read_right_or_refused_for_its_cause(monkeypatch, name):
    monkeypatch.chdir(FOLDER)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    case, names = EXPECTED[name], {"eh_cvx": eh_cvx, "np": np, "subprocess": subprocess}
    if name in REFUSED:
        with pytest.raises(eh_cvx.InputError, match=case["or_refusal_naming"]):
            eval(case["call"], names)
    else:
        assert eval(case["call"], names) == case["right"]


def test_the_advised_table_works_as_a_flag(run):
    path = FOLDER / "two_prices.csv"
    refusal = run("solve", "--grid-cost", path).err
    form = refusal[refusal.index("{") : refusal.index("}") + 1]
    advised = form.replace("...", path.as_posix(), 1).replace("...", "sell")
    assert run("solve", *SMALL, "--grid-cost", advised).code == 0
    wanted = float(path.read_text(encoding="utf-8").splitlines()[1].split(",")[2])
    assert eh_cvx.load_instance("x.json").grid_cost[0] == wanted
    record = json.dumps({"path": str(FOLDER / "inverter_output_beside_pv.csv"), "column": 3})
    assert run("solve", *SMALL, "--harvest-record", record, "--unit", "W").code == 0


def test_one_time_zone_flag_serves_the_site_and_its_record(run, tmp_path):
    flags = (*SMALL, "--grid-cost", "00:00=1,02:00=5,03:00=1", "--time-zone", "Asia/Tokyo")
    assert run("solve", *flags, "--start-time", "2021-06-01T17:00Z").code == 0
    assert eh_cvx.load_instance("x.json").grid_cost[0] == 5
    path = write(tmp_path / "r.csv", hours("2021-06-01 15:00", 5), "time (UTC),PV (W)")
    assert "Wednesday 00:00" in run("solve", *flags, "--harvest-record", path).err
    assert eh_cvx.load_instance("x.json").grid_cost.tolist() == [1, 1, 5, 1, 1]


def test_an_archive_reads_once_it_is_unpacked(tmp_path):
    with zipfile.ZipFile(FOLDER / "zipped_table.zip") as archive:
        inside = archive.extract(archive.namelist()[0], tmp_path)
    assert eh_cvx.read_harvest(inside).total_wh > 0


def stamped(header, row, count=4):
    return "\n".join([header, *(row.format(n=n, day=n + 1) for n in range(count))])


ADVICE = [
    (stamped("time,a (W),b (W)", "2021-06-01 0{n}:00,1,2"), "--column", "3", 8),
    (stamped("time,PV (W),wind (W)", "2021-06-01 0{n}:00,1,2"), "--column", "PV", 4),
    (stamped("time,wind (W),Anlage 1 (W)", "2021-06-01 0{n}:00,1,2"), "--column", "3", 8),
    (stamped("time,AC PV (W),DC PV (W)", "2021-06-01 0{n}:00,1,2"), "--column", "3", 8),
    (stamped("time,power", "2021-06-01 0{n}:00,1"), "--unit", "kW", 4000),
    (stamped("time,power (mw)", "2021-06-01 0{n}:00,1"), "--unit", "MW", 4e6),
    (stamped("time,power (W/kWp)", "2021-06-01 0{n}:00,1"), "--unit", "W", 4),
    (stamped("time,power (W)", "0{day}/06/2021,1"), "--date-order", "dmy", 96),
    (stamped("time;power (W)", "2021-06-01 0{n}:00;1,500"), "--decimal", ",", 6),
    (stamped("time,energy (Wh)", "2021-06-01 0{n}:00,{day}"), "--kind", "interval", 10),
    (stamped("k,power (W)", "{n},1"), "--step-s", "3600", 4),
    (stamped("time~power (W)", "2021-06-01T0{n}:00~1"), "--separator", "~", 4),
    (stamped("time,id,PV (W)", "2021-06-01 {n}:00,a,1\n2021-06-01 {n}:00,b,2"), "--sensor", "b", 8),
    (stamped("time,GHI (W/m2)", "2021-06-01 0{n}:00,5000"), "--confirm", None, 20_000),
]  # fmt: skip


@pytest.mark.parametrize(("text", "flag", "value", "total"), ADVICE, ids=[a[1] for a in ADVICE])
def test_a_readers_advice_works_when_followed(run, text, flag, value, total):
    Path("r.csv").write_text(text, encoding="utf-8")
    assert flag in run("trace", "r.csv").err
    found = run("trace", "r.csv", "--json", *filter(None, (flag, value))).json()
    assert found.get("energy_wh", found.get("irradiation_wh_per_m2")) == pytest.approx(total)


def test_a_schedules_advice_names_keys_and_works(tmp_path):
    (path := tmp_path / "p.csv").write_text(
        stamped("time,price", "0{day}/06/2021,{day}"), encoding="utf-8"
    )
    with pytest.raises(eh_cvx.InputError, match='date_order = "dmy"'):
        eh_cvx.Scenario(grid_cost=path)
    given = {"path": path, "date_order": "dmy"}
    assert eh_cvx.Scenario(grid_cost=given, start_time="2021-06-03").draw().grid_cost[0] == 3


def test_a_step_with_a_leading_zero_in_a_unit(tmp_path):
    (path := tmp_path / "r.csv").write_text(
        stamped("time,PV (kWh/05min)", "2021-06-01 0{n}:00,1"), encoding="utf-8"
    )
    assert eh_cvx.read_harvest(path).values[0] == pytest.approx(12_000)
