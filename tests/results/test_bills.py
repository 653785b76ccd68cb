"""Bills are at the true prices, and tables have the site's dates."""

import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from sized import PRICES, SITE, sunshine

import eh_cvx
from eh_cvx.results.score import bill_of

pytestmark = pytest.mark.filterwarnings("ignore:.*does not plan")

TARIFF = np.tile([0.3, -0.1, -0.3, 0.3], 6)
"""By the hour, where the record has steps of two."""

DARK = SITE.replace(
    currency="EUR", grid_cost=TARIFF.tolist(), battery_capacity_j=0, negative_prices="zero"
)
TRUE, PLANNED = 0.78 * 3 * TARIFF.sum(), 0.78 * 3 * np.maximum(TARIFF, 0).sum()


def texts(figure):
    figure.draw_without_rendering()
    return "\n".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat"])
def test_a_solution_bills_negative_prices_and_keeps_them_in_its_file(suffix, tmp_path):
    found = eh_cvx.solve(DARK.replace(start_time="2021-03-27", time_zone="Europe/Berlin").draw())
    found.save(path := tmp_path / f"solution{suffix}")
    loaded = eh_cvx.load_solution(path)
    assert loaded.to_frame().time.equals(found.to_frame().time)
    plain = eh_cvx.solve(DARK.draw())
    plain.save(path)
    for each in (plain, eh_cvx.load_solution(path)):
        assert each.value / 3.6e6 == pytest.approx(PLANNED)
        assert each.to_frame().cost.sum() == pytest.approx(TRUE)
        assert bill_of(each.instance, each.allocation, each)["cost"] == pytest.approx(TRUE)
        assert f"{TRUE:.4g} EUR, at the true prices" in repr(each)
    assert f"{TRUE:.4g} EUR, at the true" in repr(eh_cvx.verify(plain.instance, plain.allocation))
    assert f"3 days cost {TRUE:.4g} EUR, at the true prices" in texts(plain.plot())


def test_so_do_a_run_a_design_a_replay_and_a_study(tmp_path):
    run = eh_cvx.simulate(DARK.draw(), lambda now: 0.0)
    assert [run.summary()["cost"], run.to_frame().cost.sum()] == pytest.approx([TRUE] * 2)
    assert "at the true prices" in repr(run)
    design = eh_cvx.size(DARK, **PRICES, panel_peak_w=0, battery_capacity_j=0)
    yearly = (
        design.annual_cost,
        design.to_frame().annual_cost.sum(),
        design.replay(sunshine(3, 1)).annual_cost,
    )
    assert yearly == pytest.approx([TRUE * 365 / 3] * 3) and design.status == "optimal"
    assert design.bound == pytest.approx(PLANNED * 365 / 3)
    table = eh_cvx.sweep(DARK, {}, ["dual"], 1, out=tmp_path, jobs=1, progress=False)
    assert eh_cvx.summarize(table).cost[0] == pytest.approx(TRUE)
    with pytest.raises(eh_cvx.InputError, match="another study"):  # though only the bill changes
        prices = np.where(TARIFF < 0, 2 * TARIFF, TARIFF)
        eh_cvx.sweep(DARK.replace(grid_cost=prices), {}, ["dual"], 1, out=tmp_path, jobs=1)


def test_other_prices_have_no_credit_and_a_window_has_its_own():
    x = DARK.draw()
    assert eh_cvx.solve(x.replace(grid_cost=x.grid_cost)).to_frame().cost.sum() == pytest.approx(
        PLANNED
    )
    whole, part = (eh_cvx.solve(each).to_frame() for each in (x, x.window(1, 4, battery_j=0.0)))
    assert part.cost.tolist() == pytest.approx(whole.cost[1:4].tolist())


def test_a_cost_in_money_is_in_the_bill_and_in_the_summary(tmp_path):
    def demand(model, **unit):
        model.add_cost("demand", 10 * cp.max(model.grid_draw_w) / 1e3, **unit)

    x = SITE.replace(currency="EUR", duration_s=86400, battery_capacity_j=0).draw()
    found = eh_cvx.solve(x, "clarabel", variant=lambda model: demand(model, unit="money"))
    found.save(path := tmp_path / "solution.mat")
    for each in (found, eh_cvx.load_solution(path)):
        assert re.search(r"cost 'demand' +7.8 EUR", repr(each)) and each.status == "optimal"
        assert bill_of(x, each.allocation, each)["cost"] == pytest.approx(7.8 + 0.78 * 24 * 0.3)
    with pytest.raises(eh_cvx.InputError, match='add unit="money"'):
        demand(eh_cvx.ConicModel(x))
    with pytest.raises(eh_cvx.InputError, match="no currency"):
        demand(eh_cvx.ConicModel(SITE.draw()), unit="money")
    with pytest.raises(eh_cvx.InputError, match="'joules', 'money'"):
        demand(eh_cvx.ConicModel(x), unit="EUR")


def test_the_parts_of_a_bill_add_up():
    fields = {
        "wear_cost": 0.05,
        "harvest_cost": 0.02,
        "panel_peak_w": 3e3,
        "battery_capacity_j": 2e7,
    }
    found = eh_cvx.solve(SITE.replace(currency="EUR", **fields).draw())
    parts = [float(cost) for cost in re.findall(r"kWh, for (\S+) EUR", repr(found))]
    assert "battery wear" in repr(found) and sum(parts) == pytest.approx(found.value / 3.6e6, 2e-3)


@pytest.mark.parametrize("start", ["2021-03-27", "2021-10-30"])
@pytest.mark.parametrize("zone", ["Europe/Berlin", "-07:00", None])
def test_frames_have_the_sites_time_through_a_change_of_the_clocks(zone, start):
    scenario = eh_cvx.Scenario(
        start_time=start, time_zone=zone, duration_s=2 * 86400, coherence_time_s=1800,
        harvest_rate_w=0, subcarriers=2, min_rate_bps=0,
    )  # fmt: skip
    x, times = scenario.draw(), pd.date_range(start, periods=96, freq="30min", tz=zone)
    for found in (eh_cvx.solve(x), eh_cvx.simulate(x, lambda now: 0.0)):
        assert [*map(str, found.to_frame().time)] == [*map(str, times)]
    late = eh_cvx.solve(x.window(54, 60, battery_j=0.0)).to_frame().time
    assert [*map(str, late)] == [*map(str, times[54:60])]


def test_without_a_calendar_there_is_no_time():
    assert "time" not in eh_cvx.solve(DARK.draw()).to_frame()


def test_the_calendar_has_months_and_the_sites_hours_and_marks_the_hours_off():
    fields = {"harvest_record": sunshine(70), "start_time": "2021-02-01T06:00", "currency": "EUR"}
    x = SITE.replace(
        **fields, battery_capacity_j=0, grid_availability={"18:00": 0, "19:00": 1}
    ).draw()
    figure = eh_cvx.simulate(x, lambda now: 0.0).plot()
    assert "Mar" in texts(figure) and "70 h off" in texts(figure)
    (marks,) = figure.axes[1].lines
    assert {*marks.get_ydata()} == {18.5} and len(marks.get_xdata()) == 70


def test_a_run_that_pays_nothing_shows_no_infinite_efficiency():
    free = SITE.replace(currency="EUR", grid_cost=0, traffic_bps=1e6)
    assert "inf" not in repr(eh_cvx.simulate(free.draw(), eh_cvx.make_policy("myopic", free)))


def test_the_frontier_of_a_free_harvest_has_advice_that_works():
    with pytest.raises(eh_cvx.InputError, match=r"harvest_cost = 0\.01") as caught:
        eh_cvx.frontier(SITE.draw())
    assert "objective" not in str(caught.value)
    assert eh_cvx.frontier(SITE.replace(harvest_cost=0.01).draw(), 2).solutions
