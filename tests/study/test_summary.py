import numpy as np
import pandas as pd
import pytest
from regimes import SMALL
from scipy import stats

import eh_cvx
from eh_cvx.study.claims import _judge
from eh_cvx.study.summary import estimate


def sweep(scenario, methods, draws=20, grid=None):
    return eh_cvx.sweep(scenario, grid, methods, draws, jobs=1, progress=False)


def means(table):
    return eh_cvx.summarize(table).set_index("method")


def fussy(now):
    if now.battery_j == 0:
        raise eh_cvx.InfeasibleError("empty")
    return 0.05


def crashing(x):
    allocation = eh_cvx.solve(x).allocation
    if allocation.grid_draw_w @ x.durations_s > 1:
        raise ZeroDivisionError
    return allocation


@pytest.mark.parametrize("method", [fussy, {"solver": crashing}], ids=["policy", "solver"])
def test_a_method_that_fails_on_hard_draws_has_no_means_and_moves_no_others(method):
    scenario = SMALL.replace(initial_energy_j=5, harvest_rate_w=10)
    with pytest.warns(UserWarning, match="' failed"):
        table = sweep(scenario, ["dual", "myopic", method])
    found, alone = eh_cvx.summarize(table), eh_cvx.summarize(sweep(scenario, ["dual", "myopic"]))
    pd.testing.assert_frame_equal(found[:2], alone)
    assert 0 < found.failed[2] < 20 and "withheld" in found.note[2]
    assert found.filter(regex="ratio|energy|capacity").filter(regex="[^d]$").loc[2].isna().all()
    against = eh_cvx.summarize(table, against=found.method[2])
    assert against.difference.isna().all()


@pytest.mark.parametrize(
    "fields",
    [
        {"overflow": "forbid", "battery_capacity_j": 12, "harvest_rate_w": 15},
        {"max_grid_power_w": 8, "initial_energy_j": 3, "harvest_rate_w": 10},
        {"min_rate_bps": 5e6, "harvest_rate_w": 5},
    ],
    ids=["overflow", "outage", "minimum rate"],
)
def test_a_run_that_breaks_a_constraint_scores_zero(fields):
    scenario = SMALL.replace(**fields)
    table = sweep(scenario, {"dual": "dual", "flat": lambda now: 0.05}, 40)
    runs = [eh_cvx.simulate(scenario.draw(n), lambda now: 0.05) for n in range(40)]
    met = np.array([run.met_constraints for run in runs])
    dual, flat = (rows.reset_index() for _, rows in table.groupby("method"))
    feasible, found = dual.status != "infeasible", means(table)
    assert list(flat.met_constraints) == list(met) and 0 < met.sum() < feasible.sum() < 40
    assert found.broke_constraint["flat"] == 40 - met.sum()
    assert found.mean_of_ratios["flat"] == pytest.approx((flat.energy_efficiency * met).mean())
    assert found.ratio_of_means["flat"] == pytest.approx(
        flat.weighted_bits[met].sum() / flat.weighted_energy_j.sum()
    )
    assert found.grid_energy_j["flat"] == pytest.approx(flat.grid_energy_j.mean())
    assert found.grid_energy_j_if_feasible["flat"] == pytest.approx(
        flat.grid_energy_j[feasible].mean()
    )
    assert found.mean_of_ratios["flat"] < found.mean_of_ratios["dual"]


@pytest.fixture(scope="module")
def survivors():
    site = eh_cvx.Scenario(users=2, subcarriers=4, duration_s=1, objective="energy")
    grid, measures = {"min_rate_bps": [1e6, 5e7, 7e7]}, {"peak_w": lambda result: 1.0}
    return eh_cvx.sweep(site, grid, ["dual"], 60, jobs=1, progress=False, measures=measures)


@pytest.mark.parametrize("column", ["value", "grid_energy_j", "spilled_j", "peak_w"])
def test_a_mean_over_the_feasible_draws_says_so_in_its_name(survivors, column):
    found = eh_cvx.summarize(survivors)
    assert found.feasible_draws[0] == 60 > found.feasible_draws[1] > found.feasible_draws[2] > 0
    assert list(found[column].isna()) == list(found[f"{column}_ci95"].isna()) == [False, True, True]
    feasible = survivors[survivors.status != "infeasible"].groupby("min_rate_bps")[column]
    assert list(found[f"{column}_if_feasible"]) == pytest.approx(list(feasible.mean()))


def test_an_infeasible_draw_scores_zero_efficiency(survivors):
    by_cell = survivors.fillna({"energy_efficiency": 0}).groupby("min_rate_bps").energy_efficiency
    assert list(eh_cvx.summarize(survivors).mean_of_ratios) == pytest.approx(list(by_cell.mean()))


def test_the_plot_shows_the_share_of_feasible_draws(survivors):
    figure, counts = eh_cvx.plot_study(survivors), eh_cvx.summarize(survivors).feasible_draws
    assert "if feasible" in figure.axes[0].get_ylabel()
    assert list(figure.axes[-1].lines[0].get_ydata()) == pytest.approx(list(counts / 0.6))
    assert f"{counts.min()} to 60 feasible" in figure.get_supxlabel().replace("\n", " ")


@pytest.mark.parametrize(
    ("fields", "column"),
    [
        ({}, "energy_efficiency"),
        ({"objective": "throughput", "harvest_rate_w": 5, "max_grid_power_w": 10}, "value"),
    ],
)
def test_a_paired_difference_shows_a_win_that_the_separate_intervals_hide(fields, column):
    table = sweep(SMALL.replace(**fields), ["dual", "myopic"], 30)
    dual, myopic = (rows[column].to_numpy() for _, rows in table.groupby("method"))
    found = eh_cvx.summarize(table.sample(frac=1, random_state=0), against="dual")
    found, own = found.set_index("method"), "mean_of_ratios" if not fields else column
    assert found.difference["myopic"] == pytest.approx((myopic - dual).mean())
    assert 2 < found.difference_ci95["myopic"] / stats.sem(myopic - dual) < 4
    assert (
        found.difference_ci95["myopic"] < -found.difference["myopic"] < found[f"{own}_ci95"].sum()
    )
    assert found.difference["dual"] == found.difference_ci95["dual"] == 0
    with pytest.raises(eh_cvx.InputError, match="did you mean 'dual'"):
        eh_cvx.summarize(table, against="duel")


def test_the_index_of_a_saved_table_is_no_grid_key(tmp_path):
    table = sweep(SMALL, ["dual"], 5, {"users": [2, 3]})
    table.to_csv(tmp_path / "runs.csv")
    for saved in (pd.read_csv(tmp_path / "runs.csv"), table.reset_index()):
        pd.testing.assert_frame_equal(
            eh_cvx.summarize(saved), eh_cvx.summarize(table), check_dtype=False
        )


def test_a_table_stored_without_met_constraints_still_opens():
    table = sweep(SMALL.replace(max_grid_power_w=8), ["myopic"])
    pd.testing.assert_frame_equal(means(table.drop(columns="met_constraints")), means(table))


def test_a_symmetric_sample_gets_students_interval():
    values = pd.Series(np.linspace(1, 3, 40))
    found = estimate(float, values)
    assert found[:2] == pytest.approx((2, stats.t.ppf(0.975, 39) * stats.sem(values)))
    assert (found.draws, found.reliable) == (40, True) and not estimate(float, values[:20]).reliable


def test_intervals_cover_95_percent_with_shared_placements():
    rng, placements, hits = np.random.default_rng(0), np.repeat(np.arange(40), 5), 0
    for _ in range(400):
        shared = rng.normal(size=40)[placements]
        top, bottom = (
            pd.Series(mean + shared + rng.normal(size=200), placements) for mean in (30, 10)
        )
        found = estimate(np.divide, top, bottom)
        hits += abs(found.value - 3) < found.ci95
    assert 0.92 < hits / 400 < 0.98


def test_skew_widens_an_interval_and_asks_for_draws():
    values = pd.Series(np.random.default_rng(0).exponential(size=100))
    skew, t = stats.skew(values), stats.t.ppf(0.975, 99)
    found = estimate(float, values)
    assert found.ci95 == pytest.approx((t + skew * (2 * t**2 + 1) / 60) * stats.sem(values))
    assert found.draws_needed == pytest.approx(28 + 50 * skew**2, abs=1)
    assert estimate(float, values.repeat(4)).draws_needed == pytest.approx(
        4 * found.draws_needed, abs=4
    )


def test_rare_runs_that_never_run_dry_do_not_mislead():
    table = sweep(eh_cvx.Scenario(subcarriers=16, harvest_rate_w=7), ["dual", "myopic"], 4000)
    dual, myopic = (rows.energy_efficiency.to_numpy() for _, rows in table.groupby("method"))
    honest, picks = [], np.random.default_rng(0).integers(4000, size=(200, 100))
    for pick in picks:
        found = estimate(np.divide, pd.Series(myopic[pick]), pd.Series(dual[pick]))
        covers = abs(found.value - myopic.mean() / dual.mean()) < found.ci95
        honest.append(covers or not found.reliable)
    assert np.mean(honest) >= 0.95


@pytest.mark.parametrize(
    ("draws", "claimed", "verdict"),
    [
        (100, "above 1.8", "holds"),
        (100, "below 1.8", "does not hold"),
        (100, "above 2.2", "does not hold"),
        (100, "below 2.2", "holds"),
        (100, "above 1.95", "undecided"),
        (100, "below 1.95", "undecided"),
        (20, "above 1.5", "undecided"),  # outside the interval, but that is unreliable
        (20, "above 1", "holds"),
    ],
)
def test_verdicts(draws, claimed, verdict):
    sample = pd.Series(np.linspace(1, 3, draws))
    assert _judge("", "", "", claimed, float, sample)["verdict"] == verdict
