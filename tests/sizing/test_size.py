import json
import pickle
import re

import numpy as np
import pytest
from common import real_year
from sized import PRICES, SITE, draw_sizing, least_annual_cost, sunshine
from sizing import SITES, fixed_load, ours

import eh_cvx
from eh_cvx.energy.battery import battery_path
from eh_cvx.sizing.site import Site
from eh_cvx.sizing.terms import Terms

OFF_GRID = SITE.replace(max_grid_power_w=0)
PYPSA = {
    "grid": 1360.909647,
    "no grid": 2403.993326,
    "weak grid": 1012.054074,
    "generator": 1820.124967,
}


@pytest.mark.parametrize("name", PYPSA)
def test_pypsas_optima(name):
    fields, usable = SITES[name]
    assert ours(fixed_load(real_year(2011), **fields), usable) == pytest.approx(
        PYPSA[name], rel=1e-6
    )


@pytest.mark.parametrize("seed", range(30))
def test_it_agrees_with_cvxpy(seed):
    scenario, terms = draw_sizing(seed)
    if (best := least_annual_cost(scenario, terms)) is None:
        with pytest.raises(eh_cvx.InfeasibleError):
            eh_cvx.size(scenario, **terms)
        return
    design = eh_cvx.size(scenario, **terms)
    assert design.status == "optimal" and design.bound <= best * (1 + 1e-7)
    assert design.annual_cost == pytest.approx(best, rel=1e-6)
    assert design.to_frame().annual_cost.sum() == pytest.approx(design.annual_cost)
    x, level_j = design.solution.instance, design.solution.to_frame().battery_end_j.iloc[-1]
    assert (
        x == design.scenario.draw()
        and eh_cvx.verify(x, design.solution.allocation).status == "optimal"
    )
    kept_j = level_j * np.exp(-x.leakage_per_s * x.durations_s[-1])
    assert kept_j >= design.scenario.initial_energy_j - 1e-3


@pytest.mark.parametrize("seed", range(12))
def test_a_reserve_that_leaks_is_kept_whole_at_the_least_cost(seed):
    scenario, terms = draw_sizing(seed)
    scenario = scenario.replace(leakage_per_s=10 ** (seed / 4 - 8))
    terms = {k: v for k, v in terms.items() if not k.endswith(("_w", "_j"))} | PRICES
    design = eh_cvx.size(scenario, **terms, reserve_hours=12)
    best = least_annual_cost(scenario, terms | {"reserve_hours": 12})
    assert design.status == "optimal" and design.annual_cost == pytest.approx(best, rel=1e-6)
    x, reserve_j = design.solution.instance, 12 * 3600 * 780
    arrivals_j = x.arrivals_j + np.eye(1, x.shape[0])[0] * reserve_j / x.charge_efficiency
    whole = x.replace(
        reserve_j=0, battery_capacity_j=x.battery_capacity_j + reserve_j, arrivals_j=arrivals_j
    )
    levels_j = battery_path(whole, design.solution.allocation.battery_draw_w).end_j
    assert levels_j.min() >= reserve_j * (1 - 1e-9)
    assert eh_cvx.solve(x, "clarabel").value == pytest.approx(
        design.solution.value, rel=1e-5, abs=10
    )
    with pytest.raises(eh_cvx.InputError, match="reserve_j"):
        eh_cvx.simulate(x, lambda now: 0.0)


SLOW_CHARGER = SITE.replace(grid_cost=[0.01, 0.9, 0.9], max_grid_charge_w=100), PRICES


@pytest.mark.parametrize("seed", range(11))
def test_each_cut_touches_the_cost_and_lies_below_it_everywhere(seed):
    scenario, given = draw_sizing(seed) if seed < 10 else SLOW_CHARGER
    site = Site(
        scenario, Terms(**dict.fromkeys(Terms.model_fields) | {"usable_fraction": 1} | given)
    )
    points = np.random.default_rng(seed).uniform(0, 3, (25, 3)) * site.usual
    points[:, 2] = site.terms.usable_fraction * points[:, 1] * np.linspace(0, 1, 25)
    costs, cuts = zip(*map(site.evaluate, points), strict=True)
    costs, is_fed = np.array(costs), np.isfinite(costs)
    for cut, point, cost in zip(cuts, points, costs, strict=True):
        heights, own = cut.constant + points @ cut.slopes, cut.constant + point @ cut.slopes
        assert np.all((heights <= cut.is_cost * np.where(is_fed, costs, 0) + 1e-6)[is_fed])
        assert own > 0 if cost == np.inf else own == pytest.approx(cost)


def test_zero_is_an_answer_and_the_plot_shows_it():
    design = eh_cvx.size(SITE.replace(grid_cost=0.01), **PRICES)
    assert (design.panel_peak_w, design.battery_capacity_j, design.status) == (0, 0, "optimal")
    assert design.annual_cost == pytest.approx(0.78 * 8760 * 0.01)
    assert design.summary()["renewable_share"] == 0 and design.plot().axes


def test_the_figures_of_a_year():
    site = OFF_GRID.replace(
        max_generator_power_w=900, generator_cost=0.3, traffic_bps=8e6, wear_cost=0.02
    )
    design = eh_cvx.size(site, **PRICES)
    found, frame = design.summary(), design.solution.to_frame()
    assert list(design.to_frame().index) == ["panel", "battery", "grid", "fuel", "wear"]
    assert found["gigabytes"] == pytest.approx(1e-3 * 365 * 86400)
    assert found["served_kwh"] == pytest.approx(8.76 * (780 + 4.7 * frame.transmit_power_w.mean()))
    assert found["cost_per_kwh"] * found["served_kwh"] == pytest.approx(design.annual_cost)
    fuel_kwh = found["costs"]["fuel"] / 0.3
    assert found["renewable_share"] == pytest.approx(1 - fuel_kwh / found["served_kwh"])
    assert found["generator_hours"] == pytest.approx(8760 * (frame.generator_draw_w > 1e-3).mean())
    assert found["spilled_kwh"] == pytest.approx(frame.spilled_j.sum() / 3.6e6 * 365 / 3)
    assert 0 < found["generator_hours"] < 8760 and json.dumps(found)
    assert "no margin" in repr(design) and "lasts 3 days" in design._repr_html_()
    assert pickle.loads(pickle.dumps(design)).summary() == found


def test_what_was_assumed_is_said():
    bare = eh_cvx.Scenario(
        harvest_record=sunshine(2), panel_peak_w=0, subcarriers=2, initial_energy_j=1, grid_cost=0.3
    )
    notes = " ".join(eh_cvx.size(bare, **PRICES).notes)
    assert all(key in notes for key in ("objective", "min_rate_bps", "initial_energy"))


def test_a_record_in_watts_is_scaled_from_its_panel():
    record = eh_cvx.Harvest(SITE.harvest_record.durations_s, 2.5 * SITE.harvest_record.values)
    metered = SITE.replace(harvest_record=record, panel_peak_w=None)
    design, same = eh_cvx.size(metered, **PRICES, record_peak_w=2500), eh_cvx.size(SITE, **PRICES)
    assert design.annual_cost == pytest.approx(same.annual_cost) and design.panel_peak_w > 0
    assert design.scenario.harvest_record.values == pytest.approx(
        record.values * design.panel_peak_w / 2500
    )
    with pytest.raises(eh_cvx.InputError, match="give record_peak_w"):
        eh_cvx.size(metered, **PRICES)


@pytest.mark.parametrize(
    ("scenario", "terms", "words"),
    [
        (eh_cvx.Scenario(), {}, "add a harvest_record"),
        (SITE.replace(overflow="forbid"), {}, "forbid"),
        (SITE, {"panel_cost_per_w": -1}, "panel_cost_per_w is -1"),
        (SITE, {"panel_cost_per_w": 0}, "give panel_peak_w or max_panel_peak_w"),
        (SITE, {"discount_rate": 7}, "for 7% write 0.07"),
        (SITE, {"usable_fraction": 80}, "usable_fraction is 80"),
        (SITE, {"panel_peak_w": 1, "max_panel_peak_w": 2}, "keep one"),
        (SITE, {"record_peak_w": 1}, "leave out record_peak_w"),
        (SITE.replace(final_energy_j=9), {"max_battery_capacity_j": 5}, "final_energy_j"),
    ],
)
def test_bad_input(scenario, terms, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.size(scenario, **PRICES | terms)


@pytest.mark.parametrize("limit", [{"max_panel_peak_w": 2000}, {"battery_capacity_j": 3.6e6}])
def test_a_limit_that_is_too_tight_is_named_with_sizes_that_are_enough(limit):
    with pytest.raises(eh_cvx.InfeasibleError, match=next(iter(limit))) as caught:
        eh_cvx.size(OFF_GRID, **PRICES, **limit)
    panel_w, battery_j = map(
        float, re.search(r"of (\S+) W .* of (\S+) J", str(caught.value)).groups()
    )
    enough = eh_cvx.size(OFF_GRID, **PRICES, panel_peak_w=panel_w, battery_capacity_j=battery_j)
    assert enough.status == "optimal"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"traffic_bps": 1e9}, "No sizes help.*C11"),
        ({"min_rate_bps": 1e9}, "No sizes help.*C5"),
        ({"max_discharge_w": 100}, "No sizes help.*max_discharge_w of 780"),
        ({"max_charge_w": 100}, "cannot take in.*max_charge_w"),
        ({"harvest_record": eh_cvx.Harvest([3600] * 4, [0] * 4, "irradiance")}, "not dark"),
    ],
)
def test_a_site_that_no_size_can_feed_says_why(changes, words):
    with pytest.raises(eh_cvx.InfeasibleError, match=words) as caught:
        eh_cvx.size(OFF_GRID.replace(**changes), **PRICES)
    assert "not proved" not in str(caught.value)


def test_the_plot_has_its_lowest_cost_at_the_optimum(monkeypatch):
    from eh_cvx.views import sizing

    monkeypatch.setattr(sizing, "plot_costs", lambda *arguments: arguments)
    design = eh_cvx.size(OFF_GRID.replace(max_generator_power_w=500, generator_cost=1), **PRICES)
    panels_w, batteries_j, costs = design.plot()[:3]
    row, column = np.unravel_index(costs.argmin(), costs.shape)
    assert costs.min() == pytest.approx(design.annual_cost, rel=2e-3) and np.isinf(costs[0, 0])
    best = design.panel_peak_w, design.battery_capacity_j
    assert (panels_w[column], batteries_j[row]) == pytest.approx(best)


def test_a_replay_of_the_grid_alone_costs_what_was_planned():
    design = eh_cvx.size(SITE.replace(grid_cost=0.01), **PRICES)
    assert design.replay(sunshine(2, seed=1)).annual_cost == pytest.approx(0.78 * 8760 * 0.01)


def test_a_design_without_margin_fails_in_a_darker_year():
    design = eh_cvx.size(OFF_GRID.replace(traffic_bps=1e7, harvest_record=sunshine(6)), **PRICES)
    record = sunshine(6, seed=1)
    dark, bright = (
        design.replay(eh_cvx.Harvest(record.durations_s, part * record.values, "irradiance"))
        for part in (0.3, 5)
    )
    assert dark.hours_off > 10 and dark.traffic_lost == pytest.approx(dark.hours_off / 144, rel=0.2)
    assert bright.hours_off < 0.01 and bright.traffic_lost == 0  # the nights still leave no margin
    assert bright.annual_cost == pytest.approx(design.annual_cost) and "hours off" in repr(bright)
    assert "no history" in design.replay(sunshine(6)).notes[0]
    with pytest.raises(eh_cvx.InputError, match="same kind"):
        design.replay(eh_cvx.Harvest([3600], [1]))


@pytest.mark.parametrize("floor", [{"traffic_bps": 2e7}, {"min_rate_bps": 3e7}])
@pytest.mark.parametrize("circuit_w", [1e-9, 1e-3])
def test_a_tiny_circuit_is_sized_like_none(circuit_w, floor):
    tiny, none = (
        eh_cvx.size(OFF_GRID.replace(circuit_power_w=w, **floor), **PRICES) for w in (circuit_w, 0)
    )
    assert tiny.status == "optimal" and tiny.annual_cost == pytest.approx(none.annual_cost, 2e-4)


@pytest.mark.parametrize("leakage_per_s", [2e-4, 4e-4, 8e-4])
@pytest.mark.parametrize("panel_cost", [0.9, 90])
def test_a_battery_that_is_not_worth_having_is_proved_to_be_zero(leakage_per_s, panel_cost):
    site = SITE.replace(leakage_per_s=leakage_per_s)
    terms = PRICES | {"usable_fraction": 0.05, "panel_cost_per_w": panel_cost}
    design = eh_cvx.size(site, **terms)
    assert design.status == "optimal" and design.battery_capacity_j == 0 and design.trials < 40
    assert design.annual_cost == pytest.approx(least_annual_cost(site, terms), rel=1e-6)


def test_the_end_of_a_search_is_never_a_proof():
    leaky = eh_cvx.size(OFF_GRID.replace(leakage_per_s=3e-4), **PRICES)
    assert leaky.status == "optimal" and leaky.battery_capacity_j > 1e4 * 780 * 86400
    with pytest.raises(eh_cvx.InfeasibleError, match="not proved"):
        eh_cvx.size(OFF_GRID.replace(leakage_per_s=2e-3), **PRICES)


@pytest.mark.parametrize("terms", [{}, {"usable_fraction": 0.8}, {"battery_capacity_j": 2e8}])
def test_a_reserve_is_added_to_the_usable_battery_and_never_planned_on(terms):
    site, reserve_j = OFF_GRID.replace(charge_efficiency=0.9), 8 * 3600 * 780
    usable = terms.get("usable_fraction", 1)
    design = eh_cvx.size(site, **PRICES, **terms, reserve_hours=8)
    less = {"battery_capacity_j": 2e8 - reserve_j} if "battery_capacity_j" in terms else {}
    bare = eh_cvx.size(site, **PRICES, **terms | less)
    assert design.status == "optimal" and design.panel_peak_w == pytest.approx(
        bare.panel_peak_w, 1e-4
    )
    assert design.battery_capacity_j == pytest.approx(
        bare.battery_capacity_j + reserve_j / usable, 1e-4
    )
    assert design.scenario.battery_capacity_j == pytest.approx(
        usable * design.battery_capacity_j - reserve_j
    )


def test_a_replay_spends_the_reserve_and_owes_only_the_users_final_level():
    darker = eh_cvx.Harvest(
        SITE.harvest_record.durations_s, 0.7 * SITE.harvest_record.values, "irradiance"
    )
    bare, kept = (
        eh_cvx.size(OFF_GRID, **PRICES, reserve_hours=hours).replay(darker) for hours in (0, 12)
    )
    assert bare.hours_off > 0 == kept.hours_off and kept.run.met_constraints
    assert "never off" in kept.run.plot().get_suptitle()
    with pytest.raises(eh_cvx.InputError, match="reserve_hours takes"):
        eh_cvx.size(OFF_GRID, **PRICES, reserve_hours=12, max_battery_capacity_j=3.6e6)


def test_the_price_to_buy_and_the_years_to_pay_back():
    design = eh_cvx.size(SITE, **PRICES)
    found, without = design.summary(), 0.78 * 8760 * 0.3
    price = 0.9 * design.panel_peak_w + 300 * design.battery_capacity_j / 3.6e6
    figures = [
        found[key] for key in ("purchase_cost", "annual_cost_without_hardware", "payback_years")
    ]
    assert figures == pytest.approx([price, without, price / (without - found["costs"]["grid"])])
    off_grid = eh_cvx.size(OFF_GRID, **PRICES)
    assert np.isnan(off_grid.payback_years) and "the site cannot run" in repr(off_grid)


def test_the_plot_greys_out_just_the_designs_that_do_not_work():
    design = eh_cvx.size(OFF_GRID, **PRICES)
    (bands,) = design.plot().axes[0].collections
    for factor in (1.03, 1.31, 1.7):
        panel_w = factor * design.panel_peak_w
        least_kwh = eh_cvx.size(OFF_GRID, **PRICES, panel_peak_w=panel_w).battery_capacity_j / 3.6e6
        for margin in (0.99, 1.01):
            point = panel_w / 1e3, margin * least_kwh
            assert any(path.contains_point(point) for path in bands.get_paths()) == (margin > 1)
