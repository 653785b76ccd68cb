"""The reader finds a layout by values, and a meaning by symbols. Its advice gives the truth."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from records import TIMES, TOTAL, WATTS, assert_whole, table
from scipy.io import savemat

import eh_cvx
from eh_cvx.io.files import decode

FOLDER = Path(__file__).parents[1] / "data" / "researchers_inputs"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
REFUSED = {"station_standard_time", "masked_gain", "received_power_in_dbm"}


@pytest.mark.parametrize("name", EXPECTED)
def test_an_input_is_read_right_or_refused_for_its_cause(monkeypatch, name):
    monkeypatch.chdir(FOLDER)
    case, names = EXPECTED[name], {"eh_cvx": eh_cvx, "np": np}
    if name in REFUSED:
        with pytest.raises(eh_cvx.InputError, match=case["or_refusal_naming"]):
            eval(case["call"], names)
    else:
        assert eval(case["call"], names) == pytest.approx(case["right"])


@pytest.mark.parametrize("options", [{}, {"unit": "dBm"}])
def test_dbm(options):
    record = eh_cvx.read_harvest(FOLDER / "received_power_in_dbm.csv", **options)
    assert record.total_wh * 3.6e6 == pytest.approx(EXPECTED["received_power_in_dbm"]["right"])


def generated(rng):
    """A table with doubts of several kinds, the true value of each option, and its powers."""

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    separator, order, unit = one_of(";", "\t", "|"), one_of("dmy", "mdy"), one_of("W", "kW", "Wh")
    decimal, step = one_of(".", ","), one_of("1h", "1D")
    times = pd.date_range("2023-02-03", periods=rng.integers(4, 9), freq=step)
    values = np.round(rng.uniform(1, 9, len(times)), one_of(1, 3))
    values[:3] = np.sort(values[:3])[[1, 2, 0]]  # it falls, and could still be a counter
    stamp = "%d/%m/%Y %H:%M" if order == "dmy" else "%m/%d/%Y %H:%M"
    name = one_of("roof", "Dach Süd", "A") + one_of("", f" ({unit})")
    columns = {name: [f"{value:.3f}".replace(".", decimal) for value in values]}
    columns |= one_of(
        {}, {"shed (W)" if "(" in name else "shed": 5}, {"shed (W)": 5, "barn (kW)": 6}
    )
    frame = pd.DataFrame({"t": times.strftime(stamp), **columns})
    sensors = one_of([], ["a", "b"])
    if sensors:
        frame = pd.concat([frame.assign(id="a"), frame.assign(id="b", **{name: "0"})])
    frame = frame[["t", *rng.permutation(frame.columns[1:])]]
    title = one_of("", "Trend of the west end\n\n", "# Thousand Oaks, centre\n")
    truth = {"column": name, "unit": unit, "date_order": order, "decimal": decimal}
    watts = values * {"W": 1, "kW": 1e3, "Wh": pd.Timedelta("1h") / pd.Timedelta(step)}[unit]
    text = title + frame.to_csv(sep=separator, index=False, lineterminator="\n")
    return text, truth | {"sensor": "a", "kind": "interval"}, watts


@pytest.mark.parametrize("seed", range(120))
def test_following_the_advice_gives_the_right_values(read, seed):
    text, truth, watts = generated(np.random.default_rng(seed))
    options = {}
    for _ in truth:
        try:
            record = read(text, **options)
        except eh_cvx.InputError as error:
            cause, shown = str(error).split(". It was taken for a table with ")
            assert re.search(r"\n  1: t \| 2: .*\n  0[23]/0[23]/2023 00:00 \|", shown)
            offered = re.findall(r'--([a-z-]+) "([^"]*)"', cause)
            ((key, value),) = [(k, v) for k, v in offered if truth[k.replace("-", "_")] == v]
            options[key.replace("-", "_")] = value
        else:
            break
    assert record.values == pytest.approx(watts)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("vuosi,kk,pv.,klo,P (W)", "{t.year},{t.month},{t.day},{t.hour},{w}"),
        ("a,b,c,d,e,P (W)", "{t.day},{t.month},{t.year},{t.hour},0,{w}"),
        ("a,b,c,d,P (W)", "{t.month},{t.day},{t.year},{t.hour},{w}"),
        ("P (W),a,b,c", "{w},{t.year},{t.day_of_year},{t.hour}"),
        ("год,месяц,день,час,P (W)", "{t.year},{t:%m},{t:%d},{t:%H},{w}"),
    ],
)
def test_calendar_columns_need_no_names(read, header, row):
    assert_whole(record := read(table(header, row)))
    assert record.start == "2024-05-11T00:00:00"


def test_one_day_in_calendar_columns_may_need_the_order(read):
    text = table("a,b,c,d,P (W)", "{t.day},{t.month},{t.year},{t.hour},{w}", TIMES[:24], WATTS[:24])
    with pytest.raises(eh_cvx.InputError, match='--date-order "dmy"'):
        read(text)
    assert read(text, date_order="dmy").start == "2024-05-11T00:00:00"


@pytest.mark.parametrize(
    ("header", "row", "time_column"),
    [
        ("site,k,x,y", "roof,{n},{w},on", "k"),
        ("Values x1000\nmade,t,x (dBm),seen", "2020-01-01,{t},{w},{t:%Y-%m-%d} 03:00", "t"),
        (
            "day,clock,x," + ",".join(map(str, range(24))),
            "{t:%F},{t:%H:%M},{w}" + ",1" * 24,
            "day,clock",
        ),
    ],
)
def test_the_time_the_column_and_the_unit_are_enough(read, header, row, time_column):
    step = {"step_s": 3600} if time_column == "k" else {}
    assert_whole(read(table(header, row), time_column=time_column, column="x", unit="W", **step))


def test_vectors(tmp_path):
    np.save(tmp_path / "p.npy", WATTS)
    np.savez(tmp_path / "p.npz", time_s=3600.0 * np.arange(72), pv_W=WATTS, users=3)
    savemat(
        tmp_path / "p.mat", {"load_W": 0 * WATTS + 1, "pv_kW": WATTS / 1e3, "t_h": np.arange(72)}
    )
    assert_whole(eh_cvx.read_harvest(tmp_path / "p.npy", step_s=3600, unit="W"))
    assert_whole(eh_cvx.read_harvest(tmp_path / "p.npz"))
    assert_whole(eh_cvx.read_harvest(tmp_path / "p.mat"))
    with pytest.raises(eh_cvx.InputError, match=r"--step-s.*a NumPy file"):
        eh_cvx.read_harvest(tmp_path / "p.npy")
    masked = np.ma.masked_array(np.where(np.arange(72) == 1, 1e5, WATTS), np.arange(72) == 1)
    assert eh_cvx.read_harvest(masked, step_s=3600, unit="W").total_wh == pytest.approx(TOTAL)


GAINS = np.random.default_rng(0).exponential(size=(4, 6))
FRAME = pd.DataFrame(GAINS)


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(),
        FRAME.to_csv(index=False),
        FRAME.to_csv(sep=" ", index=False, header=False),
        "Gains of the hall\n\n" + FRAME.add_prefix("sc").to_csv(sep=";", decimal=",", index=False),
        FRAME.set_axis(list("abcd")).rename_axis("user").to_csv(sep="\t"),
        "# gain in dB\n" + (10 * np.log10(FRAME)).to_csv(index=False, header=False),
        (np.sqrt(FRAME) * (0.6 + 0.8j)).to_csv(index=False, header=False).replace("j", "i"),
        FRAME.add_prefix("sc").to_csv(index=False).replace("\n", "\n-,-,-,-,-,-\n", 1),
        FRAME.set_axis([0.5, 1.5, 2.5, 4.5]).rename_axis("time (s)").to_csv(),
    ],
    ids=range(9),
)
def test_a_table_of_gains(tmp_path, text):
    (path := tmp_path / "h.csv").write_text(text, encoding="utf-8")
    assert pytest.approx(GAINS) == eh_cvx.channel_gains(path, "user,subcarrier", noise_w=1)[0].T


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1.5,2,3\n4,5\n6,7,8", "line 2"),
        ("1,2.5\n2,0.1\n3,4", "count the rows"),
        ("a,b", "no numbers"),
        ("a,b,c\n1.5,2,\n3,4,", "'c' is empty"),
    ],
)
def test_a_table_that_is_no_array(tmp_path, text, words):
    (path := tmp_path / "h.txt").write_text(text, encoding="utf-8")
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.channel_gains(path, "user,subcarrier", noise_w=1)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_short_texts_keep_their_symbols(encoding):
    for header in ("t,G (W/m²)", "Zeit;Süd (µW/cm²);°C", "heure,prix (€/MWh),été", "t,p"):
        for rows in range(1, 9):
            text = header + "\n1,2" * rows + "\n" * (rows % 2)
            assert decode(text.encode(encoding)) == text
