"""A folder does not resume once its inputs give other instances."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from clocks import hours, site, write

import eh_cvx


def sweep(scenario, out, draws=1):
    return eh_cvx.sweep(scenario, methods=["dual"], draws=draws, out=out, jobs=1, progress=False)


def as_version_2(folder):
    for path in folder.rglob("*.json"):
        stored = json.loads(path.read_text(encoding="utf-8"))
        del stored["configuration"]["alignment"]
        path.write_text(json.dumps(stored | {"version": 2}), encoding="utf-8")


def record(start):
    return eh_cvx.Harvest(np.full(6, 3600), np.ones(6), start=start)


TARIFF = {"grid_cost": {"00:00": 1, "03:00": 2}, "min_rate_bps": 0}


@pytest.mark.parametrize(
    "fields",
    [
        TARIFF | {"harvest_record": record("2021-06-01T00:00-07:00")},
        {"initial_energy_j": 5, "charge_efficiency": 0.9, "min_rate_bps": 0},
    ],
)
def test_a_folder_without_the_fingerprint_opens_but_does_not_grow(tmp_path, fields):
    rows = sweep(site(6, **fields), tmp_path)
    as_version_2(tmp_path)
    with pytest.raises(eh_cvx.InputError, match=r"does not record.*load_study"):
        sweep(site(6, **fields), tmp_path, 2)
    assert eh_cvx.load_study(tmp_path).energy_efficiency.equals(rows.energy_efficiency)


def test_a_file_with_the_same_values_at_other_times_is_another_study(tmp_path):
    def scenario(start):
        path = write(tmp_path / "r.csv", hours(start, 6), "time,PV (W)", values=range(6))
        return site(harvest_record=path, **TARIFF)

    sweep(scenario("2021-06-01 00:00"), tmp_path / "out")
    with pytest.raises(eh_cvx.InputError, match="another study: alignment"):
        sweep(scenario("2021-06-01 01:00"), tmp_path / "out")


@pytest.mark.filterwarnings("ignore:.*was begun with")
def test_a_stored_version_3_study_still_opens(tmp_path, monkeypatch):
    monkeypatch.setattr("eh_cvx.study.store.Store.save", None)
    shutil.copytree(Path(__file__).parents[1] / "data/version_3", tmp_path, dirs_exist_ok=True)
    scenario = eh_cvx.load_scenario(tmp_path / "scenario.toml")
    assert len(sweep(scenario, tmp_path / "study", 2)) == 2
