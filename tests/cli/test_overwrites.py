"""No command writes over a file that it read, and a study replaces only its own files."""

import os
import shutil
import stat
from pathlib import Path

import numpy as np
import pytest
from records import table

import eh_cvx

SMALL = ("--subcarriers", 2, "--min-rate-bps", 0)
CHANNEL = ("--channel", "h.npz", "--axes", "time,subcarrier", "--mean-snr-db", 25)
SIZE = (
    "size",
    "s.toml",
    "--panel-cost-per-w",
    1,
    "--battery-cost-per-kwh",
    1,
    "--record-peak-w",
    1,
)
STUDY = 'methods = ["dual"]\ndraws = 2\n[scenario]\nduration_s = 1\n[grid]\nusers = [2]\n'
OWN = """import numpy, eh_cvx
def solver(x):
    return eh_cvx.Allocation.from_powers(x, numpy.zeros(x.shape), numpy.zeros(x.shape))
def variant(model):
    model.add_constraint("cap", model.grid_draw_w <= numpy.loadtxt("cap.csv"))
"""


@pytest.fixture
def files(run, monkeypatch, tmp_path):
    texts = {
        "roof.csv": table(),
        "next.csv": table(),
        "prices.csv": table("time,price", values=np.ones(72)),
        "cap.csv": "50\n",
        "s.toml": 'harvest_record = "roof.csv"\ngrid_cost = "prices.csv"\n',
        "study.toml": STUDY,
        "overwriting.py": OWN,
    }
    for name, text in texts.items():
        Path(name).write_text(text, encoding="utf-8")
    np.savez("h.npz", H=np.random.default_rng(0).normal(size=(5, 8, 2)) @ [1, 1j])
    eh_cvx.Scenario(duration_s=1, subcarriers=2, min_rate_bps=0).draw().save("a.json")
    monkeypatch.syspath_prepend(tmp_path)
    for work in ("solve", "simulate", "size", "frontier"):
        real = getattr(eh_cvx, work)
        monkeypatch.setattr(
            eh_cvx, work, lambda *a, real=real, **k: real(*a, **k) if k.get("variant") else 1 / 0
        )


@pytest.mark.parametrize("how", ["name", "other spelling", "symbolic link", "hard link"])
@pytest.mark.parametrize(
    ("victim", "command"),
    [
        ("roof.csv", ("solve", "--harvest-record", "roof.csv", "--out")),
        ("roof.csv", ("simulate", "s.toml", "--out")),
        ("prices.csv", ("frontier", "s.toml", "--out")),
        ("next.csv", (*SIZE, "--replay", "next.csv", "--out")),
        ("h.npz", ("solve", *CHANNEL, "--save-instance")),
        ("a.json", ("solve", "a.json", "--out")),
        ("a.json", ("cross-check", "overwriting:solver", "a.json", "--out")),
        (
            "cap.csv",
            ("solve", *SMALL, "--solver=clarabel", "--variant=overwriting:variant", "--out"),
        ),
    ],
)
def test_an_input_is_refused_as_an_output_before_the_work(run, files, victim, command, how):
    before, name = Path(victim).read_bytes(), f"link{Path(victim).suffix}"
    if how.endswith("link"):
        (os.symlink if how == "symbolic link" else os.link)(victim, name)
    else:
        name = victim if how == "name" else f"../{Path.cwd().name}/{victim}"
    result = run(*command, name)
    assert result.code == 2 and f"the output {name} is" in result.err
    assert Path(victim).read_bytes() == before


def test_cross_check_spares_its_files_in_python_too(files):
    with pytest.raises(eh_cvx.InputError, match="is an input"):
        eh_cvx.cross_check("overwriting:solver", instances=["a.json"], out="a.json")
    assert eh_cvx.load_instance("a.json").shape[1] == 2  # and it can be read again


def test_two_outputs_need_two_names(run, files):
    result = run("solve", "--out", "b.json", "--save-instance", "./b.json")
    assert result.code == 2 and "two outputs" in result.err and not Path("b.json").exists()


@pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's")
def test_a_file_keeps_its_mode_and_its_link_and_is_spared_if_read_only(run):
    x, path = eh_cvx.Scenario(duration_s=1, subcarriers=2).draw(), Path("x.json")
    for mode in (0o600, 0o664):
        path.write_bytes(b"old")
        path.chmod(mode)
        Path(link := f"{mode}.json").symlink_to(path)
        x.save(link)
        assert stat.S_IMODE(path.stat().st_mode) == mode and Path(link).is_symlink()
        assert eh_cvx.load_instance(path) == x
    path.chmod(0o444)
    result = run("solve", "--out", path)
    assert result.code == 2 and "read-only" in result.err and not result.out


@pytest.mark.parametrize("name", ["runs.csv", "summary.csv"])
def test_a_study_replaces_only_its_own_tables(run, files, name):
    sweep, mine = ("sweep", "study.toml", "--jobs", 1, "--out"), Path("mine", name)
    assert run(*sweep, "first").code == run(*sweep, "first", "--draws", 3).code == 0
    mine.parent.mkdir()
    shutil.copy(Path("first", name), mine)  # as another study's would be
    assert "did not write it" in run(*sweep, "mine").err and [*mine.parent.iterdir()] == [mine]
    Path("first", name).write_bytes(b"my own table\n")
    assert run(*sweep, "first").code == 2 and Path("first", name).read_bytes() == b"my own table\n"


@pytest.mark.parametrize("name", ["fig3.pdf", "fig3.csv", "claims.md"])
def test_the_figures_replace_only_their_own(run, name):
    (mine := Path("figures", name)).parent.mkdir()
    mine.write_bytes(b"mine")
    result = run("figures", "--runs", 2)
    assert result.code == 2 and name in result.err and [*mine.parent.iterdir()] == [mine]
