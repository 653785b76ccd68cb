"""A study's folder opens whole without its scenario, whichever release wrote it."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import eh_cvx
from eh_cvx.study.study_file import read_study

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize(
    "path", sorted(DATA.glob("version_*/*/study.json")), ids=lambda p: "/".join(p.parts[-3:-1])
)
def test_every_stored_study_opens(path):
    table = eh_cvx.load_study(path.parent)
    assert table["energy_efficiency"].notna().all() and len(eh_cvx.summarize(table))
    if (runs := path.with_name("runs.csv")).exists():
        written = pd.read_csv(runs).drop(columns="reason")
        pd.testing.assert_frame_equal(table[written.columns], written, check_dtype=False)


def test_it_is_the_table_of_the_sweep(tmp_path):
    grid = {"user_weights": [[1, 2], [1, 1]], "objective": ["Throughput", "efficiency"]}
    options = {"out": tmp_path, "jobs": 1, "measures": {"least": lambda r: r.user_bits.min()}}
    table = eh_cvx.sweep(
        {"subcarriers": 2, "duration_s": 1}, grid, ["myopic", "dual"], 2, **options
    )
    pd.testing.assert_frame_equal(eh_cvx.load_study(tmp_path), table)


def test_one_whose_fields_now_mean_something_else_is_not_extended(tmp_path):
    shutil.copytree(DATA / "version_5", tmp_path, dirs_exist_ok=True)
    arguments = read_study(tmp_path / "study.toml")
    arguments["scenario"]["negative_prices"] = "zero"
    with pytest.raises(
        eh_cvx.InputError, match=r"harvest_cost was not set and is now 0.*load_study"
    ):
        eh_cvx.sweep(**arguments, out=tmp_path / "study-results")


def test_nor_is_one_whose_start_time_now_moves_the_record(tmp_path, monkeypatch):
    record = pd.Series(range(48), pd.date_range("2021-01-01", periods=48, freq="h"), name="pv W")
    fields = {"harvest_record": record, "subcarriers": 2, "duration_s": 7200}
    arguments = fields, {"start_time": ["2021-01-01", "2021-01-02"]}, ["dual"], 1
    with monkeypatch.context() as before:
        before.setattr("eh_cvx.scenario.scenario.start_in_record_s", lambda *_: 0.0)
        eh_cvx.sweep(*arguments, out=tmp_path, jobs=1)
    with pytest.raises(eh_cvx.InputError, match="other instances"):
        eh_cvx.sweep(*arguments, out=tmp_path, jobs=1)


def test_a_folder_without_a_study_is_refused(tmp_path):
    with pytest.raises(eh_cvx.InputError, match=r"study.json"):
        eh_cvx.load_study(tmp_path)
    (tmp_path / "study.json").write_text("{}", encoding="utf-8")
    with pytest.raises(eh_cvx.InputError, match="does not describe a study"):
        eh_cvx.load_study(tmp_path)
