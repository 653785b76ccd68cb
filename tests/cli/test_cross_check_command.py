from pathlib import Path

import mistakes
import pytest
import scipy.io

import eh_cvx
from eh_cvx.crosscheck.regimes import draw

FEW = ("--regimes", "paper_like,no_battery", "--draws", 2)


def test_a_failure_is_saved_and_overwrites_nothing(run):
    for name in ("counterexample.json", "counterexample-2.json"):
        result = run("cross-check", "mistakes:no_capacity", *FEW)
        assert result.code == 1 and f"is in {name}" in result.out and "optimum" in result.out
    assert run("solve", name, "--solver", "mistakes:no_capacity").code == 1
    passed = run("cross-check", "mistakes:no_floor", *FEW, "--json")
    assert passed.code == 0 and passed.json()["passed"] and not passed.json()["counterexample"]


def test_the_users_own_files_are_exported_and_judged(run):
    draw("one_link", 0).save("a.json")
    Path("b.toml").write_text(
        "users = 2\nsubcarriers = 2\nduration_s = 1\nmin_rate_bps = 0", encoding="utf-8"
    )
    assert run("cross-check", "--export=cases", "a.json", "b.toml", "--draws=2").code == 0
    for name in ("a_0", "b_0", "b_1"):
        x = eh_cvx.load_instance(f"cases/{name}_instance.mat")
        eh_cvx.solve(x).save(f"cases/{name}_answer.json")
    assert "3 of 3 are right" in run("cross-check", "cases").out


def test_answers_in_a_folder_get_the_same_table(run):
    assert run("cross-check", "--export", "cases", *FEW).code == 0
    assert "no answers" in run("cross-check", "cases").err
    for path in Path("cases").iterdir():
        found = mistakes.stopped_early(eh_cvx.load_instance(path))
        answer = {"user": found.share.argmax(axis=2) + 1, "power_w": found.power_w.sum(axis=2)}
        scipy.io.savemat(str(path).replace("_instance", "_answer"), answer)
    files = run("cross-check", "cases", "--json").json()
    live = run("cross-check", "mistakes:stopped_early", *FEW, "--json").json()
    assert [row["short"] for row in files["regimes"]] == [r["short"] for r in live["regimes"]][::-1]
    assert (
        "q has not" in files["diagnosis"] and Path(files["counterexample"]).parent.name == "cases"
    )
    Path("cases/paper_like_0_answer.mat").write_text("not a file of MATLAB's", encoding="utf-8")
    Path("cases/paper_like_1_answer.mat").unlink()
    assert run("cross-check", "cases", "--json").json()["regimes"][1]["crashed"] == 2
    assert "not an empty folder" in run("cross-check", "--export", "cases").err


def test_it_takes_files_of_instances_and_scenarios(run):
    for n in range(2):
        draw("one_link", n).save(f"link{n}.json")
    found = run("cross-check", "textbook:directional", "link0.json", "link1.json", "--json").json()
    assert found["passed"] and [row["regime"] for row in found["regimes"]] == ["link0", "link1"]
    failed = run("cross-check", "textbook:spendthrift", "link0.json", "--out=small.npz")
    assert failed.code == 1 and eh_cvx.load_instance("small.npz").objective == "throughput"
    Path("site.toml").write_text(
        "users = 2\nsubcarriers = 4\nduration_s = 1\nmin_rate_bps = 0", encoding="utf-8"
    )
    found = run("cross-check", "dual", "site.toml", "--draws=3", "--json").json()
    assert found["regimes"][0]["right"] == 3
    assert run("cross-check", "dual", "link0.json", "--size=2,2,2").code == 2


def test_the_commands_print_a_utility_in_its_own_unit(run):
    Path("my_fair.py").write_text(
        "import cvxpy as cp\n"
        "def f(m): m.set_utility(cp.min(m.user_bits))\n"
        "def negative(m): m.set_utility(-cp.sum(cp.inv_pos(m.user_bits)))",
        encoding="utf-8",
    )
    draw("paper_like", 0, (2, 2, 2)).save("x.json")
    for command in (("solve", "--solver=clarabel"), ("compare",)):
        result = run(*command, "x.json", "--variant=my_fair:f")
        assert result.code == 0 and "utility/J" in result.out and "bit/J" not in result.out
    refused = run("solve", "x.json", "--solver=clarabel", "--variant=my_fair:negative")
    assert refused.code == 2 and "must be positive" in refused.err


@pytest.mark.parametrize("name", ["found.json", "found.npz", "found.mat"])
def test_verify_asks_for_the_variant_that_a_solution_answers(run, name):
    Path("my_rent.py").write_text(
        "import cvxpy as cp\ndef f(m): m.add_cost('rent', cp.Constant(5.0))", encoding="utf-8"
    )
    draw("paper_like", 0, (2, 2, 2)).save("x.json")
    flag = "--variant=my_rent:f"
    solved = run("solve", "x.json", "--solver=clarabel", flag, f"--out={name}", "--json").json()
    for files in ([name], ["x.json", name]):
        refused = run("verify", *files)
        assert refused.code == 2 and "--variant" in refused.err
        assert run("verify", *files, flag, "--json").json()["value"] == pytest.approx(
            solved["value"]
        )


def test_the_commands_take_a_variant(run, monkeypatch):
    Path("my_mask.py").write_text(
        "def f(m): m.add_constraint('mask', m.power_w <= 0.004)", encoding="utf-8"
    )
    small = ("--users=2", "--subcarriers=4", "--duration-s=1", "--min-rate-bps=0")
    assert run("solve", *small, "--out=plain.json").code == 0
    flag = "--variant=my_mask:f"
    assert run("solve", *small, flag, "--solver=clarabel", "--out=masked.json", "--json").code == 0
    assert run("verify", "masked.json", flag, "--max-gap=1e-6").code == 0
    assert run("verify", "plain.json", flag, "--json").json()["violated"] == ["mask"]
    assert run("compare", *small, flag).code == 0
    assert "without the variant" in run("cross-check", "mistakes:no_floor", *FEW, flag).out


@pytest.mark.parametrize(
    "arguments",
    [
        (),
        ("dual", "--size=2x2"),
        ("--export=a", "--format=xls"),
        ("dual", "--export=a"),
        ("no/such",),
    ],
)
def test_bad_input_exits_2(run, arguments):
    result = run("cross-check", *arguments)
    assert (result.code, result.out) == (2, "") and result.err.startswith("error:")
