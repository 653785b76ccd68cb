"""The command `size`, and money in the other commands."""

import pandas as pd
import pytest
from sized import sunshine

import eh_cvx

PRICES = "--panel-cost-per-w", 0.9, "--battery-cost-per-kwh", 300


@pytest.fixture
def site(tmp_path):
    for seed, year in enumerate((2021, 2022)):
        times = pd.date_range(f"{year}-06-01", periods=48, freq="2h", name="time")
        pd.Series(sunshine(4, seed).values, times, name="GHI (W/m2)").to_csv(
            tmp_path / f"{year}.csv"
        )
    (tmp_path / "site.toml").write_text(
        'preset = "micro"\nobjective = "energy"\nsubcarriers = 2\nharvest_record = "2021.csv"\n'
        'currency = "EUR"\ngrid_cost = 0.3\npanel_peak_w = 7\nharvest_cost = 0\n',
        encoding="utf-8",
    )
    return "site.toml"


def test_size_replays_plots_and_saves(run, site, tmp_path):
    done = run(
        "size",
        site,
        *PRICES,
        "--sleep",
        "--replay",
        "2022.csv",
        "--plot",
        "a.png",
        "--out",
        "a.npz",
    )
    assert done.code == 0 and all(words in done.out for words in ("EUR", "no margin", "hours off"))
    assert (tmp_path / "a.png").exists() and run("verify", "a.npz").code == 0
    found = run("size", site, *PRICES, "--replay", "2022.csv", "--json", "--out", "a.csv").json()
    design = eh_cvx.size(eh_cvx.load_scenario(site), panel_cost_per_w=0.9, battery_cost_per_kwh=300)
    assert found["annual_cost"] == design.annual_cost and found["panel_peak_w"] > 7
    assert found["replay"]["annual_cost"] == design.replay("2022.csv").annual_cost
    assert pd.read_csv("a.csv").annual_cost.sum() == pytest.approx(design.annual_cost)


def test_a_flag_fixes_a_size_and_bad_input_has_its_exit_code(run, site):
    found = run(
        "size",
        "--harvest-record",
        "2021.csv",
        *PRICES,
        "--grid-cost",
        1,
        "--battery-capacity-j",
        1e5,
        "--json",
    )
    assert found.json()["battery_capacity_j"] == 1e5
    assert run("size", site, *PRICES, "--max-grid-power-w", 0, "--panel-peak-w", 1).code == 3
    for arguments in ([site], ["a.json", *PRICES], [site, *PRICES, "--replay", "absent.csv"]):
        assert run("size", *arguments).code == 2


@pytest.mark.parametrize(
    "command", ["solve", "simulate", "frontier --points 2", "compare --solvers dual,clarabel"]
)
def test_each_command_speaks_of_money(run, site, command):
    arguments = *command.split(), site, "--harvest-cost", 0.01
    printed = run(*arguments).out
    assert "EUR" in printed and " J" not in printed and "/J" not in printed
    assert '"currency": "EUR"' in run(*arguments, "--json").out


def test_each_replay_is_run_and_named(run, site):
    arguments = "size", site, *PRICES, "--replay", "2022.csv", "--replay", "2021.csv"
    found = run(*arguments, "--reserve-hours", 2, "--json").json()
    assert [replay["file"] for replay in found["replays"]] == ["2022.csv", "2021.csv"]
    assert found["replay"] == found["replays"][1] != found["replays"][0]
    assert found["reserve_j"] == 2 * 3600 * 112
    assert "2022.csv:\nReplay" in (printed := run(*arguments).out) and "2021.csv:" in printed


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "command",
    [
        "solve site.toml --out a.csv",
        "simulate site.toml --out a.csv",
        "frontier site.toml --points 2",
        "compare site.toml --solvers dual,clarabel",
        "size site.toml --panel-cost-per-w 1 --battery-cost-per-kwh 300",
        "cross-check dual site.toml --draws 1",
        "sweep study.toml --jobs 1",
    ],
)
def test_each_commands_json_has_the_scenarios_notes(run, site, command, tmp_path):
    text = (
        (path := tmp_path / site)
        .read_text(encoding="utf-8")
        .replace("cost = 0.3", 'cost = [0.3, -0.1]\nnegative_prices = "zero"')
    )
    path.write_text(
        text := text.replace("harvest_cost = 0", "harvest_cost = 0.01"), encoding="utf-8"
    )
    (tmp_path / "study.toml").write_text(
        f'draws = 1\nmethods = ["dual"]\n[scenario]\n{text}', encoding="utf-8"
    )
    assert any("true prices" in note for note in run(*command.split(), "--json").json()["notes"])
    if "a.csv" in command:
        assert pd.read_csv("a.csv").time[1] == "2021-06-01 02:00:00"
