"""Small files in the layouts of real exports, each with its right values."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "tests" / "data" / "misread"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
REFUSED = {"octave_default_text.mat", "two_sensors_stacked.csv", "wind_speed_only.csv"}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_is_read_right_or_refused_for_its_cause(run, monkeypatch, name):
    monkeypatch.chdir(FOLDER)
    case = EXPECTED[name]
    result = run(*case["arguments"])
    if name in REFUSED:
        assert result.code == 2 and case["or_refusal_naming"] in result.err
    else:
        assert {key: result.json()[key] for key in case["right"]} == pytest.approx(case["right"])


def test_every_command_says_which_column_it_passed_over(run, tmp_path):
    shutil.copy(FOLDER / "generated_column.csv", "roof.csv")
    (tmp_path / "s.toml").write_text(
        '[scenario]\nharvest_record = "roof.csv"\nsubcarriers = 4\nharvest_rate_w = 9\n',
        encoding="utf-8",
    )
    commands = [[name, "s.toml"] for name in ("solve", "compare", "simulate")]
    for arguments in (*commands, ["trace", "roof.csv"], ["sweep", "s.toml", "--draws", 1]):
        result = run(*arguments)
        said = result.out + result.err
        assert "Took 'Energy Generated (kWh)' and passed over 'Peak Power (kW)'" in said


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed")
def test_the_manuals_round_trip_runs_in_octave(run):
    run("solve", "--users", 3, "--save-instance", "instance.mat")
    (lines,) = re.findall(
        r"(?ms)^```matlab\n(.*?)^```", (ROOT / "docs" / "files.md").read_text(encoding="utf-8")
    )
    Path("trip.m").write_text(
        lines + "assert(~exist('format', 'var')); exit(status);", encoding="utf-8"
    )
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["octave-cli", "--norc", "trip.m"], env=os.environ | {"PATH": path}, capture_output=True
    )
    assert done.returncode == 0 and b"Report: feasible" in done.stdout, done.stderr
