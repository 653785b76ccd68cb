import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from regimes import CASES, case
from sites import WIDER_CASES, WIDER_EXPECTED, wider_case

import eh_cvx

SITE = Path(__file__).parents[2] / "examples" / "macro_site.toml"
FROZEN = CASES.parent / "version_2"


def test_the_macro_site_is_proved_and_cvxpy_agrees_on_a_week(run):
    year = run("solve", SITE, "--json")
    assert year.code == 0 and year.json()["value"] == pytest.approx(year.json()["bound"], rel=1e-8)
    week = run(
        "compare",
        SITE,
        "--duration-s",
        7 * 86400,
        "--subcarriers",
        16,
        "--solvers",
        "dual,clarabel",
    )
    assert week.code == 0 and "agree" in week.out


def test_flags_take_the_wider_model(run):
    flags = [
        "--objective=throughput",
        "--preset=pico",
        "--grid-cost=00:00=-1,12:00=2",
        "--channel-error=0.1",
    ]
    result = run("solve", *flags, "--json")
    scenario = eh_cvx.Scenario(objective="throughput", preset="pico", channel_error=0.1)
    assert result.json()["value"] == pytest.approx(eh_cvx.solve(scenario.draw()).value)
    assert "grid_cost is -1 at" in result.err
    assert len(run("frontier", "--points=3", "--harvest-rate-w=5", "--json").json()["points"]) == 3


def test_a_sweep_reports_the_objective(run, tmp_path):
    (tmp_path / "prices.csv").write_text(
        "time,price\n2024-01-01 00:00,3\n2024-01-01 01:00,1\n", encoding="utf-8"
    )
    (tmp_path / "s.toml").write_text(
        'draws = 2\nmethods = ["dual", "myopic"]\n[scenario]\nobjective = "energy"\n'
        "min_rate_bps = 0\nduration_s = 10\nharvest_rate_w = 0\nharvest_cost = 0\n"
        '[grid]\ngrid_cost = [2, [4, 1], "prices.csv"]\n',
        encoding="utf-8",
    )
    for _ in range(2):  # the second resumes
        result = run("sweep", "s.toml", "--jobs=1", "--plot=s.png")
        assert result.code == 0 and "myopic does not plan for grid_cost" in result.err
    assert list(pd.read_csv("s-results/summary.csv").value) == pytest.approx(
        [200, 200, 400, 400, 300, 300]
    )
    assert json.loads(Path("s-results/study.json").read_text(encoding="utf-8"))["version"] == 6


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_version_2_is_written_only_when_needed_and_opens_whole(tmp_path, suffix):
    eh_cvx.solve(case("paper_like")).save(tmp_path / "old.json")
    assert json.loads((tmp_path / "old.json").read_text(encoding="utf-8"))["version"] == 6
    fresh = eh_cvx.solve(wider_case("site_energy"))
    fresh.save(tmp_path / f"new.{suffix}")
    for path in (tmp_path / f"new.{suffix}", FROZEN / f"solution.{suffix}"):
        stored = eh_cvx.load_solution(path)
        assert stored.instance == eh_cvx.load_instance(path) == fresh.instance
        assert (stored.value, stored.bound) == pytest.approx([WIDER_EXPECTED["site_energy"]] * 2)
        assert stored.duals["C11"] == pytest.approx(fresh.duals["C11"]) and abs(stored.gap) < 1e-8
        assert eh_cvx.verify(
            stored.instance, eh_cvx.load_allocation(path, stored.instance)
        ).feasible
    fresh.instance.save(tmp_path / "x.json")
    assert (
        json.loads((tmp_path / "x.json").read_text(encoding="utf-8")).keys() - {"overflow"}
        == json.loads((WIDER_CASES / "site_energy.json").read_text(encoding="utf-8")).keys()
    )


@pytest.mark.filterwarnings("ignore:.*was begun with")
def test_a_stored_version_2_study_still_opens(run, tmp_path, monkeypatch):
    monkeypatch.setattr("eh_cvx.study.store.Store.save", None)
    shutil.copytree(FROZEN, "frozen")

    assert len(eh_cvx.load_study("frozen/study-results")) == 4
    assert run("solve", "frozen/scenario.toml").code == 0


@pytest.mark.parametrize(
    ("flags", "fields"),
    [
        ("--fairness max-min", {"fairness": "max-min"}),
        ("--fairness 2", {"fairness": 2}),
        ("--objective subtractive --q 1e6", {"objective": "subtractive", "q": 1e6}),
    ],
)
def test_fairness_and_a_given_q(run, flags, fields):
    found = run("solve", "--duration-s", 1, "--json", "--out", "best.json", *flags.split()).json()
    best = eh_cvx.solve(eh_cvx.Scenario(duration_s=1, **fields).draw())
    assert found.get("value", found["energy_efficiency"]) == best.value
    assert found.get("jain_index") == (best.jain_index if "fairness" in fields else None)
    assert run("verify", "best.json", "best.json").code == 0


def test_a_study_file_names_its_function_variant_and_measures(run, tmp_path):
    (tmp_path / "my_paper.py").write_text(
        """import eh_cvx
def world(seed, users):
    return eh_cvx.Scenario(users=users, subcarriers=2, duration_s=0.4, min_rate_bps=0).draw(seed)
def capped(model, cap_w):
    model.add_constraint("cap", model.transmit_power_w <= cap_w)
def most_w(result):
    return result.allocation.transmit_power_w.max()
""",
        encoding="utf-8",
    )
    (tmp_path / "s.toml").write_text(
        """scenario = "my_paper:world"
variant = "my_paper:capped"
methods = ["clarabel"]
draws = 2
[grid]
cap_w = [0.01, 0.02]
users = [2]
[measures]
most_w = "my_paper:most_w"
""",
        encoding="utf-8",
    )
    done = run("sweep", "s.toml", "--jobs", 1, "--plot", "s.pdf")
    assert done.code == 0 and "most_w" in done.out
    summary = run("sweep", "s.toml", "--json").json()["summary"]
    assert [row["most_w"] for row in summary] == pytest.approx([0.01, 0.02], rel=1e-5)


def test_simulate_exits_3_if_the_problem_is_infeasible(run):
    result = run("simulate", "--subcarriers", 2, "--min-rate-bps", 1e12, "--out", "run.csv")
    assert result.code == 3 and "C5 cannot hold" in result.err and Path("run.csv").exists()


def test_negative_prices_in_an_instance_file_can_be_planned_as_zero(run):
    path = FROZEN.parent / "version_5" / "instance.json"
    assert run("solve", path, "--json").json()["cost"] == pytest.approx(-9.06)
    assert (
        run("simulate", path).code == 2
        and run("simulate", path, "--negative-prices=zero").code == 0
    )
    shown = run("compare", path, "--negative-prices=zero", "--solvers=dual,clarabel").out
    assert "as planned" in shown and "-3.18 EUR" in shown


@pytest.mark.parametrize(
    ("flags", "fields"),
    [
        ("--mcs LTE --snr-gap-db 3", {"mcs": "lte", "snr_gap_db": 3}),
        ("--mcs=-1=0.5,12=3", {"mcs": [[-1, 0.5], [12, 3]]}),
        ("--max-bits-per-hz 7.4 --tx-antennas 2", {"max_bits_per_hz": 7.4, "tx_antennas": 2}),
        (
            "--fairness weighted-max-min --user-weights 1,3 --tx-antennas 2 --rx-antennas 2",
            {"fairness": "weighted-max-min", "user_weights": [1, 3]}
            | {"tx_antennas": 2, "rx_antennas": 2},
        ),
    ],
)
def test_a_real_radio(run, flags, fields):
    found = run("solve", "--duration-s", 1, "--json", "--out", "best.json", *flags.split()).json()
    assert found["value"] == eh_cvx.solve(eh_cvx.Scenario(duration_s=1, **fields).draw()).value
    assert run("verify", "best.json", "best.json").code == 0
    assert run("simulate", "best.json", "--policy", "myopic").code == 0


def test_queues(run):
    flags = "--duration-s 1 --data-rate-bps 1e6,2e6 --deadline-s 0.4 --buffer-bits 2e6 --json"
    found = run("solve", "--out", "best.json", *flags.split()).json()
    fields = {"data_rate_bps": [1e6, 2e6], "deadline_s": 0.4, "buffer_bits": 2e6}
    expected = eh_cvx.solve(eh_cvx.Scenario(duration_s=1, **fields).draw())
    assert (found["value"], found["mean_delay_s"]) == (expected.value, expected.mean_delay_s)
    assert run("verify", "best.json", "best.json").code == 0
    assert "give v" in run("simulate", "best.json", "--policy", "lyapunov").err
    ran = run("simulate", "best.json", "--policy", "lyapunov", "--v", "1e13", "--json").json()
    assert ran["v"] == 1e13 and ran["late_bits"] == 0


def test_a_study_of_radios_resumes(run):
    Path("study.toml").write_text(
        'format = "eh-cvx-study"\nversion = 6\ndraws = 2\nmethods = ["dual", "myopic"]\n'
        "[scenario]\nsubcarriers = 4\nduration_s = 1\nrx_antennas = 2\n"
        '[grid]\nmcs = ["lte", [[0, 0.5], [12, 3]]]\ntx_antennas = [1, 2]\n',
        encoding="utf-8",
    )
    for _ in range(2):
        assert run("sweep", "study.toml", "--json").json()["rows"] == 16
    table = eh_cvx.load_study("study-results")
    assert table[table.method == "dual"].energy_efficiency.nunique() == 8
