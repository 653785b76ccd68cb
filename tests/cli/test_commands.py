import json
import re
from functools import partialmethod

import numpy as np
import pandas as pd
import pytest
from regimes import CASES, EXPECTED

import eh_cvx
from eh_cvx.cli.output import with_interval
from eh_cvx.crosscheck import comparing
from eh_cvx.io import documents
from eh_cvx.online.policies import dp, priced

PAPER_LIKE = CASES / "paper_like.json"


def test_solve_then_verify(run, tmp_path):
    solved = run("solve", PAPER_LIKE, "--json", "--out", "s.mat", "--plot", "s.png")
    assert solved.code == 0 and (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")
    assert solved.json()["energy_efficiency"] == pytest.approx(EXPECTED["paper_like"], rel=2e-8)
    assert run("verify", PAPER_LIKE, "s.mat", "--json").json()["feasible"]
    allocation = eh_cvx.load_solution("s.mat").allocation
    np.savez("greedy.npz", share=allocation.share, power_w=2 * allocation.power_w)
    np.savez("timid.npz", share=allocation.share, power_w=allocation.power_w / 2)
    greedy = run("verify", PAPER_LIKE, "greedy.npz")
    assert greedy.code == 1 and "violates C6" in greedy.out
    assert (
        run("verify", PAPER_LIKE, "timid.npz").code,
        run("verify", PAPER_LIKE, "timid.npz", "--max-gap", 1e-3).code,
    ) == (0, 1)


def test_flags_override_a_scenario_file(run, tmp_path):
    (tmp_path / "s.toml").write_text(
        "seed = 3\n[scenario]\nusers = 2\nmax_transmit_power_w = 9\n", encoding="utf-8"
    )
    found = run(
        "solve", "s.toml", "--max-transmit-power-dbm", 23, "--user-weights", "1,0.5", "--json"
    ).json()
    scenario = eh_cvx.Scenario(users=2, max_transmit_power_dbm=23, user_weights=[1, 0.5])
    assert found["energy_efficiency"] == eh_cvx.solve(scenario.draw(3)).energy_efficiency


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("harvest_cost", float("nan")),
        ("circuit_power_w", -1),
        ("arrivals_j", [1, 2]),
        ("batery_capacity_j", 1),
        ("version", 7),
        ("amplifier_efficiency", 35),
    ],
)
def test_bad_files_exit_2_and_name_the_key(run, tmp_path, key, value):
    (tmp_path / "x.json").write_text(
        json.dumps(json.loads(PAPER_LIKE.read_text(encoding="utf-8")) | {key: value}),
        encoding="utf-8",
    )
    result = run("solve", "x.json")
    assert (result.code, result.out) == (2, "") and key in result.err


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["solve", CASES / "infeasible_rate.json"], 3, "at most"),
        (["compare", CASES / "infeasible_overflow.json"], 3, "C2"),
        (["solve", "absent.json"], 2, "absent.json"),
        (["solve", PAPER_LIKE, "--users", 3], 2, "--users"),
        (["solve", PAPER_LIKE, "--out", PAPER_LIKE], 2, "input"),
        (["solve", "--plot", "x.bmp"], 2, ".png"),
        (["solve", "--duration-s", "1e9"], 2, "limit"),
        (["solve", "--solver", "mosek"], 2, "not installed"),
        (["simulate", "--policy", "prized"], 2, "'priced'"),
        (["figures", "--only", "fig8"], 2, "fig"),
    ],
)
def test_exit_codes(run, arguments, code, words):
    result = run(*arguments)
    assert result.code == code and words in result.err


def test_compare_exits_1_on_disagreement(run, monkeypatch):
    agreed = run("compare", PAPER_LIKE, "--solvers", "dual,clarabel")
    assert agreed.code == 0 and "clarabel" in agreed.err and "6078624.4" in agreed.out

    def biased(instance, solver, **options):
        return eh_cvx.solve(instance.replace(circuit_power_w=10 + 1e-3 * (solver != "dual")))

    monkeypatch.setattr(comparing, "solve", biased)
    result = run("compare", PAPER_LIKE, "--solvers", "dual,clarabel", "--json")
    assert result.code == 1 and not result.json()["agree"]


def test_simulate(run, tmp_path):
    result = run("simulate", PAPER_LIKE, "--policy", "priced", "--json", "--out", "run.csv").json()
    assert (
        result["met_constraints"]
        and 0.8 < result["energy_efficiency"] / result["offline_bound"] <= 1
    )
    assert pd.read_csv("run.csv").bits.sum() == pytest.approx(result["bits"])
    (tmp_path / "my_policy.py").write_text("def flat(now):\n    return 0.5\n", encoding="utf-8")
    assert run("simulate", "--policy", "my_policy:flat", "--json").json()["policy"] == "flat"


def test_records_and_channels(run, tmp_path):
    (tmp_path / "roof.csv").write_text(
        "time,a,b\n" + "".join(f"2024-01-01 {h:02}:00,{h},1\n" for h in range(24)), encoding="utf-8"
    )
    assert "--column" in run("trace", "roof.csv").err
    reading = ["--column", "a", "--unit", "W"]
    assert run("trace", "roof.csv", *reading, "--json").json()["energy_wh"] == 276
    np.save("h.npy", np.random.default_rng(0).exponential(size=(24, 12, 2)))
    channel = [
        "--channel",
        "h.npy",
        "--axes",
        "time,subcarrier,user",
        "--mean-snr-db",
        30,
        "--select",
        "subcarrier=2:10",
    ]
    for command in ("solve", "compare", "simulate"):
        result = run(command, "--harvest-record", "roof.csv", *reading, *channel)
        assert (
            result.code == 0
            and "24 epochs, 8 subcarriers, 2 users, 86400 s, 993600 J" in result.out
        )


def test_sweep(run, tmp_path):
    (tmp_path / "s.toml").write_text(
        'draws = 3\nmethods = ["dual", {policy = "myopic", name = "=mine"}]\n[grid]\nusers = [1, '
        "2]\n",
        encoding="utf-8",
    )
    result = run("sweep", "s.toml", "--jobs", 1, "--plot", "s.pdf", "--json")
    assert result.code == 0 and result.json()["rows"] == 12 and (tmp_path / "s.pdf").exists()
    assert pd.read_csv("s-results/summary.csv").method.tolist() == ["dual", "'=mine"] * 2
    (tmp_path / "s.toml").write_text("draw = 3\n", encoding="utf-8")
    assert "'draws'" in run("sweep", "s.toml").err


@pytest.fixture
def coarse_plans(monkeypatch):
    """Planning at each point would take over a minute. tests/online judges the full plans."""
    monkeypatch.setattr(priced, "_STEPS", 20)
    monkeypatch.setattr("eh_cvx.causal.bound._BATCHES", 5)
    monkeypatch.setattr(dp.Dp, "__init__", partialmethod(dp.Dp.__init__, step_s=0.1))
    yield
    priced.price_table.cache_clear()


@pytest.mark.slow
def test_figures(run, tmp_path, coarse_plans):
    assert run("figures", "--runs", 4, "--out", "out", "--jobs", 1).code == 0
    for number in range(3, 8):
        assert all(
            (tmp_path / "out" / f"fig{number}.{suffix}").stat().st_size > 1000
            for suffix in ("png", "pdf", "csv")
        )
    points = pd.read_csv("out/fig7.csv").pivot(
        index=["max_transmit_power_dbm", "users"], columns="scheme", values="energy_efficiency"
    )
    assert points.notna().all().all() and (points.max(axis=1) == points.offline).all()
    claims = pd.read_csv("out/claims.csv")
    assert {"macro", "pico", "micro"} <= set(claims.case.str.split().str[0])
    assert list(claims)[:7] == ["claim", "case", "measure", "claimed", "value", "ci95", "verdict"]
    verdicts = claims.set_index(["claim", "case", "measure"]).verdict
    near, capacity = (
        "Near the benchmarks at low and high harvest",
        "The benchmarks have a higher capacity",
    )
    assert verdicts[near, "2 J/s, 23 dBm", "myopic / offline"] == "holds"
    assert verdicts[capacity, "2 J/s, 33 dBm", "offline / myopic"] != "holds"
    causal = claims[claims.measure == "myopic / causal bound"].set_index("case").value
    assert causal["10 J/s, 33 dBm"] == pytest.approx(0.81, abs=0.03)
    assert (claims.draws < claims.draws_needed).all()

    # A point is the mean of its cell, and its ratio is on paired draws.
    scenario = eh_cvx.Scenario(users=10, max_transmit_power_dbm=23)
    policy = eh_cvx.make_policy("myopic", scenario, iterations=5)
    offline, myopic = np.mean(
        [
            (eh_cvx.solve(x).energy_efficiency, eh_cvx.simulate(x, policy).energy_efficiency)
            for x in map(scenario.draw, range(4))
        ],
        axis=0,
    )
    point = pd.read_csv("out/fig7.csv", index_col=[0, 1, 2]).loc["myopic", 23, 10]
    assert (point.energy_efficiency, point.ratio) == pytest.approx((myopic, myopic / offline))


def test_a_failed_run_is_named_and_exits_1(run, tmp_path):
    (tmp_path / "quitter.py").write_text(
        "import sys\ndef leave(now):\n    return 0.1 if now.battery_j < 25 else sys.exit(0)\n",
        encoding="utf-8",
    )
    (tmp_path / "s.toml").write_text(
        'draws = 12\nmethods = ["dual", "quitter:leave"]\n[scenario]\nduration_s = 2\n',
        encoding="utf-8",
    )
    result = run("sweep", "s.toml", "--jobs", 1)
    failed = pd.read_csv("s-results/runs.csv").query("status == 'failed'")
    assert result.code == 1 and 0 < len(failed) < 12
    assert f"'leave' failed {len(failed)} of 12 runs (draws {failed.draw.iloc[0]}" in result.err
    assert "sys.exit(0)" in result.err and "e+" not in result.out
    alone = run("simulate", "--policy", "quitter:leave")
    assert alone.code == 1 and "line 3" in alone.err


def test_help_has_sections(run):
    sections = dict(re.findall(r"(?s)╭─ (.*?) ─(.*?)╰", run("solve", "--help").out))
    assert (
        "--circuit-power-dbm" in sections["Station and battery"] and "--help" in sections["Options"]
    )
    assert max(len(re.findall(r"(?m)^│ --", text)) for text in sections.values()) <= 14


@pytest.mark.parametrize("command", ["cross-check", "verify", "sweep", "figures"])
def test_a_commands_own_flags_are_under_options(run, command):
    text = run(command, "-h").out
    assert {*re.findall(r"╭─ (.*?) ─", text)} - {"Arguments"} == {"Options"}
    assert text == run(command, "--help").out


def test_compare_draws_every_solver(run, tmp_path):
    flags = "--solvers=dual,numpy,clarabel", "--subcarriers=4", "--duration-s=1", "--plot=all.svg"
    assert run("compare", *flags).code == 0
    drawn = (tmp_path / "all.svg").read_text(encoding="utf-8")
    assert all(f"{name}: " in drawn for name in ("dual", "numpy", "clarabel"))


@pytest.mark.parametrize(
    ("value", "half_width", "text"),
    [
        (163.09, 440, "163 ± 440"),
        (9.5417, 0.0312, "9.542 ± 0.031"),
        (2.301e8, 1e5, "230,100,000 ± 100,000"),
        (0, 0, "0"),
        (74.25, np.nan, "74.250"),
        (np.nan, np.nan, "-"),
    ],
)
def test_numbers_in_tables(value, half_width, text):
    assert with_interval(value, half_width) == text


def test_json_too_large_to_read_back_is_refused_before_solving(run, monkeypatch, tmp_path):
    monkeypatch.setattr(documents, "MAX_JSON_BYTES", 1 << 20)
    monkeypatch.setattr(eh_cvx, "solve", None)
    result = run("solve", "--out", "big.json")
    assert result.code == 2 and ".npz" in result.err and not list(tmp_path.iterdir())
