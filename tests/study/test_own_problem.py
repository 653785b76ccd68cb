"""Studies of a user's own variant, instances and measures."""

import json
from functools import partial

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from regimes import SMALL

import eh_cvx
from eh_cvx.study import design, worker

TINY = SMALL.replace(subcarriers=4, users=2, duration_s=0.6, harvest_rate_w=5)


def sweep(scenario=TINY, grid=None, methods=("clarabel",), draws=2, **options):
    return eh_cvx.sweep(scenario, grid, methods, draws, **{"jobs": 1, "progress": False} | options)


def slots(seed, harvest_j=2.0):
    rng = np.random.default_rng(seed)
    return TINY.draw().replace(
        cnr_per_w=rng.exponential(1e4, (3, 4, 2)),
        durations_s=np.full(3, 0.2),
        arrivals_j=harvest_j * rng.integers(2, size=3),
    )


def peak(model, price=0.5):
    model.add_cost("peak", price * cp.max(model.grid_draw_w))


def capped(model, cap_w):
    model.add_constraint("cap", model.transmit_power_w <= cap_w)


def wrapping(instance):
    return eh_cvx.solve(instance, "clarabel", variant=peak)


def steady(now):
    return 0.05


def test_every_method_is_judged_under_the_variant():
    table = sweep(methods=["clarabel", wrapping, steady, "myopic"], variant=peak)
    for row in table.itertuples():
        x = TINY.draw(row.seed)
        if row.status == "simulated":
            policy = steady if row.method == "steady" else eh_cvx.make_policy("myopic", TINY)
            run = eh_cvx.simulate(x, policy)
            energy_j = run.weighted_energy_j + 0.5 * run.allocation.grid_draw_w.max()
            expected = run.user_bits.sum() / energy_j
        else:
            assert row.status == "optimal"
            expected = wrapping(x).value
        assert row.energy_efficiency == pytest.approx(expected, rel=1e-6)
        assert row.weighted_bits / row.weighted_energy_j == pytest.approx(expected, rel=1e-6)
    assert "myopic does not plan for the variant peak" in table.attrs["notes"][0]


def test_a_policy_that_breaks_the_variant_scores_zero():
    table = sweep(grid={"cap_w": [0.04, 0.06]}, methods=[steady], variant=capped)
    assert table.met_constraints.tolist() == [False, False, True, True]
    assert table.reason[0] == "it breaks 'cap'"
    summary = eh_cvx.summarize(table)
    assert summary.mean_of_ratios[0] == 0 < summary.mean_of_ratios[1]


def test_a_policys_utility_counts_the_bits_that_it_delivered():
    def first_epochs(model):
        model.set_utility(cp.sum(model.epoch_user_bits[:2]))

    def swinging(now):  # its mean power would deliver more
        return eh_cvx.Decision(1.0 * now.is_event, review_after_s=0.05)

    def world(seed):
        return slots(seed).replace(objective="throughput")

    row = sweep(world, methods=[swinging], draws=1, variant=first_epochs).iloc[0]
    frame = eh_cvx.simulate(world(0), swinging).to_frame()
    assert row.value_unit == "utility"
    assert row.value == pytest.approx(frame.bits[frame.epoch < 2].sum())


@pytest.mark.parametrize(
    "call",
    [
        lambda **options: sweep(methods=[wrapping], **options),
        lambda **options: sweep(methods=[{"solver": wrapping}], **options),
        lambda **options: eh_cvx.compare(TINY.draw(), ["clarabel", wrapping], **options),
        lambda **options: eh_cvx.cross_check(wrapping, instances=TINY, draws=1, **options),
    ],
)
def test_an_answer_to_another_variant_is_refused(call):
    for other in (None, partial(peak, price=0.6)):
        with pytest.raises(eh_cvx.InputError, match="wrapping answers the variant peak"):
            call(variant=other)
    call(variant=lambda model: peak(model))  # the same under another name


def test_the_advice_to_return_the_allocation_works():
    table = sweep(methods={"restricted": lambda x: wrapping(x).allocation})
    assert set(table.status) <= {"optimal", "suboptimal"}


def test_grid_keys_go_by_name():
    def closed_form(instance, cap_w):
        return eh_cvx.solve(instance.replace(max_transmit_power_w=cap_w))

    class Holding:
        def __init__(self, cap_w):
            self.cap_w = cap_w

        def __call__(self, now):
            return self.cap_w

    def spare_w(result, cap_w):
        return cap_w - result.allocation.transmit_power_w.max()

    grid = {"harvest_j": [1, 4], "cap_w": [0.01, 0.02]}
    options = {"variant": capped, "measures": {"spare_w": spare_w}}
    table = sweep(slots, grid, [closed_form, Holding], 1, **options)
    assert table.status.tolist() == ["optimal", "simulated"] * 4 and table.met_constraints.all()
    assert table.spare_w.abs().max() < 1e-9
    for row in table[::2].itertuples():
        assert row.energy_efficiency == closed_form(slots(0, row.harvest_j), row.cap_w).value


def test_keywords_get_the_keys_that_nobody_names():
    def world(seed, **fields):
        return TINY.replace(**fields).draw(seed)

    grid = {"users": [1, 3], "cap_w": [0.1]}
    own, ours = (sweep(source, grid, [steady], variant=capped) for source in (world, TINY))
    pd.testing.assert_frame_equal(own, ours)


def test_a_function_gives_the_rows_of_its_scenario():
    scenario = TINY.replace(objective="energy", min_rate_bps=1e5, currency="EUR", grid_cost=1)
    own, ours = (sweep(source, None, ["dual", "constant"]) for source in (scenario.draw, scenario))
    pd.testing.assert_frame_equal(own, ours)


def test_the_papers_policy_runs_on_a_function_and_says_what_it_assumes():
    table = sweep(slots, None, ["dual", "myopic", eh_cvx.make_policy("priced", TINY)])
    assert table.attrs["notes"] == ["myopic takes the mean length of an epoch from each instance."]
    best, *policies = eh_cvx.summarize(table).mean_of_ratios
    assert all(0.5 * best < each < best for each in policies)


class Planner:
    def __init__(self, scenario):
        self.scenario = scenario


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"grid": {"cap": [1]}, "variant": peak}, "unknown key in grid 'cap'"),
        ({"scenario": slots, "grid": {"harvest": [1]}}, "did you mean 'harvest_j'"),
        ({"scenario": slots, "grid": {"users": [1]}}, "unknown key in grid 'users'"),
        ({"variant": capped}, "capped, needs the argument cap_w"),
        ({"variant": peak, "methods": ["dual"]}, "dual.*variant"),
        ({"variant": peak, "grid": {"price": [1, -1]}}, "convex"),
        ({"variant": peak, "grid": {"price": [len]}}, "give each choice a name"),
        ({"scenario": slots, "methods": ["priced"]}, "priced needs a scenario's statistics"),
        ({"scenario": slots, "methods": ["dp"]}, "dp needs"),
        ({"scenario": slots, "methods": [Planner]}, "Planner needs"),
        ({"scenario": slots, "draws_per_placement": 2}, "draws_per_placement needs a Scenario"),
        ({"scenario": lambda seed: TINY}, "returned Scenario at seed 0"),
        ({"scenario": lambda seed: 1 / seed}, "failed at seed 0 with ZeroDivisionError"),
        ({"scenario": lambda seed: slots(None)}, "two instances for one seed"),
        ({"scenario": lambda seed, method: slots(0), "grid": {"method": [1]}}, "column of ours"),
        ({"measures": [len]}, "give a mapping"),
        ({"measures": {"gap": len}}, "cannot name a new column"),
        ({"measures": {"mine": 3}}, "measures.mine is 3"),
    ],
)
def test_refused_before_any_work(arguments, words, tmp_path):
    with pytest.raises(eh_cvx.InputError, match=words):
        sweep(**arguments, out=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"measures": {"mine": lambda result: result.gap}}, "mine failed on the Run of steady"),
        ({"measures": {"mine": lambda result: result.user_bits}}, "return one number"),
        (
            {"scenario": lambda seed: slots(0).replace(objective=["energy", "throughput"][seed])},
            "differ in their objective",
        ),
    ],
)
def test_refused_when_it_shows(arguments, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        sweep(**arguments, methods=[steady])


def test_a_measure_has_its_mean_and_interval():
    measures = {"least_bits": lambda result: result.user_bits.min(), "grid": grid_j}
    table = sweep(methods=["dual", steady], draws=30, measures=measures)
    assert table.least_bits[0] == eh_cvx.solve(TINY.draw(0)).user_bits.min()
    summary = eh_cvx.summarize(table)
    assert summary.least_bits[1] == pytest.approx(table.least_bits[1::2].mean())
    assert summary.grid_ci95.tolist() == pytest.approx(summary.grid_energy_j_ci95.tolist())


def grid_j(result):
    return result.allocation.grid_draw_w @ result.instance.durations_s


def study(harvest_j=2, price=0.5, factor=1, **options):
    def worst(model):
        peak(model, price)
        model.set_utility(cp.log(model.user_bits[1]))

    return sweep(
        lambda seed: slots(seed, harvest_j).replace(objective="subtractive", q=1),
        methods={"clarabel": "clarabel", "steady": steady, "silent": lambda now: 0.0},
        variant=worst,
        measures={"grid": lambda result: factor * grid_j(result), "top": lambda result: np.inf},
        **options,
    )


def test_resuming_never_gives_old_rows(tmp_path, monkeypatch):
    first = study(out=tmp_path)
    assert first.value[2] == -np.inf and not first.met_constraints[2]
    assert json.loads((tmp_path / "study.json").read_text(encoding="utf-8"))["version"] == 6
    with monkeypatch.context() as patch:
        patch.setattr(worker, "Draw", None)
        pd.testing.assert_frame_equal(study(out=tmp_path), first, check_exact=True)
    for change in ({"harvest_j": 3}, {"price": 0.6}):
        with pytest.raises(eh_cvx.InputError, match=r"function or the variant or .* has changed"):
            study(**change, out=tmp_path)
    assert study(factor=2, out=tmp_path).grid.tolist() == (2 * first.grid).tolist()
    with pytest.raises(eh_cvx.InputError, match="variant was 'given' and is now not set"):
        sweep(slots, methods={"clarabel": "clarabel"}, out=tmp_path)


def test_a_measure_can_join_a_stored_study(tmp_path):
    before = sweep(methods=["dual"], out=tmp_path)
    after = sweep(methods=["dual"], out=tmp_path, measures={"grid": grid_j})
    pd.testing.assert_frame_equal(after, before.assign(grid=before.grid_energy_j))
    pd.testing.assert_frame_equal(sweep(methods=["dual"], out=tmp_path), before)


def test_workers_give_the_same_rows(monkeypatch):
    monkeypatch.setattr(design.Design, "_chunk_size", lambda self, cell: 1)
    pd.testing.assert_frame_equal(study(jobs=2), study(), check_exact=True)


def test_a_cluster_gives_the_same_rows():
    from distributed import LocalCluster

    options = {"processes": False, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(n_workers=1, **options) as cluster:
        there = study(scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(there, study(), check_exact=True)


def test_cross_check_draws_from_a_function():
    assert eh_cvx.cross_check("dual", instances=slots, draws=3).to_frame().right["slots"] == 3

    def forgetful(x):
        return eh_cvx.solve(x.replace(harvest_cost=1))

    assert not eh_cvx.cross_check(forgetful, instances=slots, draws=3).passed


def test_the_figure_has_words_units_and_truetype_fonts(tmp_path):
    grid = {"arrival_size_j": [0.002, 0.005], "battery_capacity_j": [3.6e6, 36e6]}
    scenario = TINY.replace(harvest_rate_w=0.01)
    table = sweep(scenario, grid, ["dual"], measures={"peak_w": lambda result: 2e4})
    figure = eh_cvx.plot_study(table)
    assert [panel.get_ylabel() for panel in figure.axes] == [
        "Energy efficiency (Mbit/J)",
        "Grid energy (J)",
        "Peak (kW)",
    ]
    assert figure.axes[-1].get_xlabel() == "Arrival size (mJ)"
    assert figure.axes[2].lines[0].get_xydata().tolist() == [[2, 20], [5, 20]]
    assert figure.legends[0].get_texts()[1].get_text() == "battery capacity 10 kWh"
    figure.savefig(tmp_path / "figure.pdf")
    content = (tmp_path / "figure.pdf").read_bytes()
    assert b"FontFile2" in content and b"/Type3" not in content
    assert len(eh_cvx.plot_study(eh_cvx.summarize(table), "capacity_bps").axes) == 1
    with pytest.raises(eh_cvx.InputError, match="did you mean 'peak_w'"):
        eh_cvx.plot_study(table, ["peak"])
