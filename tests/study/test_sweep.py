import os
import signal
import subprocess
import sys
import time

import joblib
import pandas as pd
import psutil
import pytest
from regimes import CASES, SMALL

import eh_cvx
from eh_cvx.study import design, store
from eh_cvx.views.sweeps import plot_summary

GRID = {"harvest_rate_w": [5, 20], "max_transmit_power_dbm": [23, 33]}


def sweep(draws=6, methods=("dual", "myopic"), scenario=SMALL, grid=GRID, **options):
    return eh_cvx.sweep(scenario, grid, methods, draws, **{"jobs": 1, "progress": False} | options)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(design.Design, "_chunk_size", lambda self, cell: 2)


def test_rows_can_be_reproduced_from_their_seed():
    table = sweep(seed=7)
    assert len(table) == 4 * 2 * 6
    row = table.query("method == 'dual'").iloc[-1]
    scenario = SMALL.replace(**{key: row[key] for key in GRID})
    assert eh_cvx.solve(scenario.draw(row.seed)).energy_efficiency == row.energy_efficiency
    assert (table.groupby(["draw"]).seed.nunique() == 1).all()
    assert not table.equals(sweep(seed=8))


def test_results_depend_on_the_seed_alone(tmp_path, monkeypatch):
    class Ramp:
        """It remembers, and never resets."""

        calls = 0

        def __call__(self, now):
            self.calls += 1
            return 0.01 * self.calls

    methods = ["dual", "priced", Ramp]
    whole = sweep(7, methods)
    monkeypatch.setattr(design.Design, "_chunk_size", lambda self, cell: 2)
    sweep(3, methods, out=tmp_path, jobs=2)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.json")}
    pd.testing.assert_frame_equal(sweep(7, methods, out=tmp_path, jobs=2), whole, check_exact=True)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in kept.items())
    assert len(sweep(2, methods, out=tmp_path)) == 4 * 3 * 2


def test_a_full_disk_loses_no_finished_chunk(tmp_path, monkeypatch, small_chunks):
    def full(descriptor):
        if len(list(tmp_path.glob("chunks/*.json"))) == 3:
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(eh_cvx.InputError, match="No space"):
            sweep(out=tmp_path)
    assert len(list((tmp_path / "chunks").iterdir())) == 3
    pd.testing.assert_frame_equal(sweep(out=tmp_path), sweep(), check_exact=True)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it signals a group of processes")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_the_command_resumes_after_a_signal(tmp_path, name):
    stop = signal.Signals[name]
    (tmp_path / "s.toml").write_text(
        'draws = 6000\nmethods = ["dual"]\n[scenario]\nsubcarriers = 32\n', encoding="utf-8"
    )
    command = [sys.executable, "-m", "eh_cvx", "sweep", str(tmp_path / "s.toml"), "--jobs", "2"]
    process = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while process.poll() is None and not list(tmp_path.rglob("cell*.json")):
        time.sleep(0.01)
    os.killpg(process.pid, stop)
    errors = process.communicate()[1]
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("cell*.json")}
    assert 0 < len(kept) < 12
    if stop == signal.SIGINT:
        assert process.returncode == 130 and "resumes" in errors and "Traceback" not in errors
    subprocess.run(command, check=True, capture_output=True)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in kept.items())
    assert pd.read_csv(tmp_path / "s-results" / "runs.csv").draw.tolist() == list(range(6000))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"scenario": SMALL.replace(users=2)}, "scenario.users was 3"),
        ({"methods": ["dual"]}, "methods.myopic"),
    ],
)
def test_another_configuration_is_refused(tmp_path, change, words):
    sweep(1, out=tmp_path)
    with pytest.raises(eh_cvx.InputError, match=words):
        sweep(1, out=tmp_path, **change)


@pytest.mark.filterwarnings("ignore:.*was begun with")
def test_a_stored_version_1_study_still_opens(monkeypatch):
    monkeypatch.setattr(store.Store, "save", None)
    stored = sweep(2, grid={"users": [2]}, out=CASES.parent / "version_1" / "study")
    pd.testing.assert_frame_equal(
        stored.drop(columns="gap"), sweep(2, grid={"users": [2]}).drop(columns="gap"), rtol=1e-6
    )


def test_failures_are_counted_rows():
    def broken(now):
        raise KeyError("oops")

    methods = {"dual": "dual", "myopic": "myopic", "_$mine$": broken}
    with pytest.warns(UserWarning, match=r"failed 3 of 3 runs at min_rate_bps = 0.* 0, 1, 2"):
        table = sweep(3, methods, grid={"min_rate_bps": [0, 1e12]})
    means = eh_cvx.summarize(table)
    assert means.failed.tolist() == [0, 0, 3] * 2 and "oops" in table.reason.iloc[2]
    assert (means.infeasible[3], means.missed_floor[4]) == (3, 3) and "C5" in table.reason.iloc[-3]
    assert means.mean_of_ratios[3] == means.mean_of_ratios[4] == means.capacity_bps[4] == 0
    assert plot_summary(means).legends[0].get_texts()[2].get_text() == r" _\$mine\$"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"grid": {"harvest_rate": [1]}}, "'harvest_rate_w'"),
        ({"grid": {"users": [2, 0]}}, "users is 0"),
        ({"grid": {"users": 2}}, "list"),
        ({"methods": ["myopik"]}, "'myopic'"),
        ({"methods": [{"policy": "myopic", "iterations": 0}]}, "iterations"),
        ({"methods": [{"solver": "clarable"}]}, "'clarabel'"),
        ({"methods": ["dual", "dual"]}, "twice"),
        ({"methods": ["wise"]}, "'wise': the choices are 'dual', .*'priced', 'dp'"),
        ({"methods": [{"solver": "scipy"}]}, "no exponential cones"),
        ({"methods": [{"policy": "myopic", "solver": "scipy"}]}, "no exponential cones"),
        ({"methods": [{"solver": "scs", "solver_options": {"max_itr": 9}}]}, "max_itr"),
        ({"draws": 0}, "draws"),
        ({"time_limit_s": 0}, "time_limit_s"),
    ],
)
def test_mistakes_are_refused_before_any_work(tmp_path, change, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        sweep(out=tmp_path / "out", **change)
    assert not (tmp_path / "out").exists()


def test_draws_share_a_placement_and_placements_differ():
    scenario = SMALL.replace(shadowing_db=8)
    table = sweep(6, ["dual"], scenario, {}, seed=3, draws_per_placement=2)
    assert table.placement.tolist() == [0, 0, 1, 1, 2, 2]
    for row in table.itertuples():
        instance = scenario.pin((3 << 32) + row.placement).draw(row.seed)
        assert eh_cvx.solve(instance).energy_efficiency == row.energy_efficiency


def test_dp_plans_for_each_placement():
    options = {"battery_levels": 20, "channel_curves": 1, "step_s": 0.1}
    table = sweep(3, [{"policy": "dp", **options}], grid={})
    for row in table.itertuples():
        policy = eh_cvx.make_policy("dp", SMALL.pin(row.draw), **options)
        run = eh_cvx.simulate(SMALL.draw(row.seed), policy)
        assert run.energy_efficiency == row.energy_efficiency


def test_a_row_holds_the_figures_of_its_run():
    scenario = SMALL.replace(max_grid_power_w=9, battery_capacity_j=6, initial_energy_j=4)
    table = sweep(8, ["dual", "myopic"], scenario, {})
    for row in table.query("status != 'infeasible'").itertuples():
        instance = scenario.draw(row.seed)
        policy = eh_cvx.make_policy("myopic", scenario)
        made = eh_cvx.solve(instance) if row.method == "dual" else eh_cvx.simulate(instance, policy)
        frame = made.to_frame()
        grid_j, battery_j = frame.duration_s @ frame[["grid_draw_w", "battery_draw_w"]]
        outage_s = frame.duration_s @ frame.outage if "outage" in frame else 0
        assert (row.weighted_bits, row.capacity_bps * 1.6) == pytest.approx([frame.bits.sum()] * 2)
        assert (row.grid_energy_j, row.weighted_energy_j, row.spilled_j, row.outage_s) == (
            pytest.approx((grid_j, grid_j + 0.01 * battery_j, frame.spilled_j.sum(), outage_s))
        )
        assert row.met_constraints == (outage_s == 0)
    assert set(table.met_constraints[table.method == "myopic"]) == {True, False}


def test_a_constant_set_after_import_reaches_the_workers(tmp_path, monkeypatch, small_chunks):
    (tmp_path / "tuned.py").write_text(
        "POWER_W = 0.1\ndef flat(now):\n    return POWER_W\n", encoding="utf-8"
    )
    monkeypatch.syspath_prepend(tmp_path)
    import tuned

    tuned.POWER_W = 0.3
    table = sweep(4, {"flat": tuned.flat}, jobs=2)
    pd.testing.assert_frame_equal(table, sweep(4, {"flat": lambda now: 0.3}))


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_that_loses_a_worker(tmp_path, monkeypatch, small_chunks):
    from distributed import Client, LocalCluster

    expected, save = sweep(30), store.Store.save
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        victims = [min(client.run(os.getpid).values())]

        def save_and_kill(self, *what):
            save(self, *what)
            if victims:
                psutil.Process(victims.pop()).kill()

        monkeypatch.setattr(store.Store, "save", save_and_kill)
        table = sweep(30, out=tmp_path, scheduler=cluster.scheduler_address)
    assert not victims
    pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_joblibs_multiprocessing_backend_gives_the_same_rows():
    with joblib.parallel_config("multiprocessing"):
        table = sweep(2, jobs=2)
    pd.testing.assert_frame_equal(table, sweep(2), check_exact=True)
