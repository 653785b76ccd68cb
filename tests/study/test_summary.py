import numpy as np
import pandas as pd
import pytest
from regimes import SMALL
from scipy import stats

import eh_cvx
from eh_cvx.study.claims import _judge
from eh_cvx.study.summary import estimate
from eh_cvx.views.sweeps import plot_summary


def sweep(scenario, methods, draws=20, grid=None):
    return eh_cvx.sweep(scenario, grid, methods, draws, jobs=1, progress=False)


def means(table):
    return eh_cvx.summarize(table).set_index("method")


def test_a_policy_that_fails_on_hard_draws_scores_zero_there():
    def fussy(now):
        if now.battery_j == 0:
            raise eh_cvx.InfeasibleError("empty")
        return 0.05

    with pytest.warns(UserWarning, match="'fussy' failed"):
        table = sweep(SMALL.replace(initial_energy_j=5, harvest_rate_w=10), ["dual", fussy])
    dual, own = (rows.energy_efficiency for _, rows in table.groupby("method"))
    found = means(table)
    assert own.mean() > dual.mean()  # on the draws that it survived
    assert list(found.mean_of_ratios) == pytest.approx([dual.mean(), own.sum() / 20])
    assert found.loc["fussy", ["ratio_of_means", "grid_energy_j"]].isna().all()
    assert found.failed["fussy"] == own.isna().sum() and "score zero" in found.note["fussy"]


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
        flat.weighted_bits[met].sum() / flat.weighted_energy_j[feasible].sum()
    )
    assert found.grid_energy_j["flat"] == pytest.approx(flat.grid_energy_j[feasible].mean())
    assert found.mean_of_ratios["flat"] < found.mean_of_ratios["dual"]
    assert not found.ratio_of_means["flat"] > found.ratio_of_means["dual"]


def test_a_draw_that_a_solver_failed_is_left_out_for_all():
    table = sweep(SMALL, ["dual", "myopic"])
    best = table.draw == table.draw[table.energy_efficiency.idxmax()]
    lost = best & (table.method == "dual")
    table.loc[lost, ["status", "met_constraints", "energy_efficiency"]] = "failed", False, np.nan
    found = means(table)
    expected = table[~best].groupby("method").energy_efficiency.mean()
    assert list(found.mean_of_ratios) == pytest.approx(list(expected))
    assert list(found.draws) == [19, 19] and "left out" in found.note["myopic"]


def test_a_ratio_of_means_that_is_no_optimum_is_withheld():
    scenario = eh_cvx.Scenario(subcarriers=16)
    found = eh_cvx.summarize(sweep(scenario, ["dual", "priced"], 200, {"harvest_rate_w": [2, 20]}))
    assert list(found.ratio_of_means.isna()) == [True, False, False, False]
    assert "withheld" in found.note[0] and found.ratio_of_means[2] > found.ratio_of_means[3]


def test_a_table_stored_without_met_constraints_still_opens():
    table = sweep(SMALL.replace(max_grid_power_w=8), ["myopic"])
    pd.testing.assert_frame_equal(means(table.drop(columns="met_constraints")), means(table))


def test_the_plot_has_whole_users_and_rings_unreliable_points():
    figure = plot_summary(eh_cvx.summarize(sweep(SMALL, ["dual"], 3, {"users": [2, 3]})))
    assert all(tick == int(tick) for tick in figure.axes[0].get_xticks())
    assert "too few draws" in figure.get_supxlabel()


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
