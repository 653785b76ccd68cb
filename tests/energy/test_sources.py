"""The table of sources, and its two readers on tables with more rows than today's."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import linprog

import eh_cvx
from eh_cvx.crosscheck.regimes import station
from eh_cvx.crosscheck.site_regimes import mixed_plant
from eh_cvx.energy import draws
from eh_cvx.energy.sources import DRAWS, TRANCHES, Sources, Tranche
from eh_cvx.jit import supply


@pytest.mark.parametrize("seed", range(20))
def test_the_table_is_in_order_and_states_the_manuals_formulas(seed):
    x = mixed_plant(station(seed, None), rng := np.random.default_rng(seed))
    battery, outside = sources = draws.table(x)
    assert (len(battery + outside), 1 + len(outside)) == (TRANCHES, len(DRAWS))
    for low, high in pairwise(battery):
        assert np.all(low.end_w == high.start_w) and np.all(low.cost <= high.cost)
        assert np.all(low.drain <= high.drain) and not np.any((low.start_w < 0) & (low.end_w > 0))
    battery_w, grid_w, fuel_w = rng.normal(5, 20, (3, x.shape[0]))  # beyond their limits too
    if x.max_charge_w < np.inf:
        battery_w = np.maximum(battery_w, -x.max_grid_charge_w)
    net_w, fuel_w = x.steady_harvest_w - battery_w, fuel_w * (x.max_generator_power_w > 0)
    cost_w = x.harvest_cost * np.maximum(battery_w, 0) + x.grid_cost * grid_w
    cost_w += x.generator_cost * fuel_w + x.wear_cost * np.maximum(-net_w, 0)
    assert draws.weighted_power_w(sources, [battery_w, grid_w, fuel_w]) == pytest.approx(cost_w)
    stored_w = x.charge_efficiency * np.minimum(net_w, x.max_charge_w)
    gain_j = x.durations_s * np.minimum(stored_w, net_w / x.discharge_efficiency)
    assert draws.drain_j(x, x.steady_harvest_w, battery_w) == pytest.approx(gain_j)
    assert draws.draw_for_w(x, draws.drain_j(x, battery_w)) == pytest.approx(
        np.maximum(battery_w, x.steady_harvest_w - x.max_charge_w)
    )


@pytest.mark.parametrize("seed", range(20))
def test_both_readers_buy_from_three_outside_sources_at_the_least_cost(seed):
    rng = np.random.default_rng(seed)
    caps_w, costs = rng.choice([0.0, 1, 2.5], 3), rng.choice([0.0, 1, 2], 3)  # with ties
    outside = tuple(Tranche(0.0, *row, 0.0) for row in zip(caps_w, costs, strict=True))
    total_w, sources = rng.random() * caps_w.sum(), Sources((), outside)
    least = linprog(costs, A_eq=[[1, 1, 1]], b_eq=[total_w], bounds=[(0, w) for w in caps_w]).fun
    shares_w = [supply.share_w(sources, n, total_w) for n in range(3)]
    assert sum(shares_w) == pytest.approx(total_w)
    assert supply.outside_cost_w(sources, total_w) == pytest.approx(least)
    assert draws.split_w(outside, np.array(total_w)) == pytest.approx(shares_w)
    for beyond_w in (-1.0, caps_w.sum() + 1):  # an infeasible load must show in some draw
        assert sum(draws.split_w(outside, np.array(beyond_w))) == pytest.approx(beyond_w)


@pytest.mark.parametrize("draw_w", [-1.5, 0.0, 1.0, 3.0, 9.0])
def test_the_compiled_reader_inverts_the_drain_of_four_tranches(draw_w):
    rows = (-2, 0, 0, 0.5), (0, 2, 1, 0.8), (2, 4, 1, 1.0), (4, np.inf, 3, 1.5)
    sources = Sources(tuple(map(Tranche._make, rows)), ())
    parts_w = np.array(draws.portions_w(sources.battery, draw_w))
    drained_w = supply.drain_w(sources, 0.0, draw_w)
    assert drained_w == pytest.approx(parts_w @ [0.5, 0.8, 1, 1.5])
    assert supply.battery_cost_w(sources, draw_w) == pytest.approx(parts_w @ [0, 1, 1, 3])
    assert supply.draw_for_w(sources, drained_w) == pytest.approx(draw_w)


def test_the_formulation_catches_a_wrong_table(monkeypatch):
    x = eh_cvx.Scenario(subcarriers=4, duration_s=2, harvest_rate_w=5, grid_cost=3).draw()
    assert eh_cvx.solve(x, "clarabel").status == "optimal"
    right = draws.sources_of

    def without_the_tariff(station, site):
        battery, (grid, generator) = right(station, site)
        return Sources(battery, (grid._replace(cost=1.0), generator))

    monkeypatch.setattr(draws, "sources_of", without_the_tariff)
    assert eh_cvx.solve(x, "clarabel", one_shot=True).status != "optimal"
