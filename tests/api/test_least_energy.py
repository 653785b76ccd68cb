"""Under "energy", of the cheapest answers we return one that uses the least energy."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import eh_cvx
from eh_cvx.crosscheck.regimes import draw
from eh_cvx.energy.balance import least_transmit_w
from eh_cvx.energy.cheapest import least_weighted_energy_j
from eh_cvx.scenario.files import read_scenario

pytestmark = pytest.mark.filterwarnings("error")


def drawn_j(x, found):
    return x.durations_s @ (np.maximum(found.battery_draw_w, 0) + found.grid_draw_w)


def least_drawn_j(x, cost_j):
    """By CVXPY, in a second stage: every joule counts alike, and the cost is a constraint."""
    model = eh_cvx.ConicModel(x.replace(harvest_cost=1, grid_cost=None))
    weighted_w = x.harvest_cost * cp.pos(model.battery_draw_w)
    weighted_w += cp.multiply(x.grid_cost, model.grid_draw_w)
    model.add_constraint("cheapest", x.durations_s @ weighted_w <= cost_j * (1 + 1e-6) + 1e-7)
    return drawn_j(x, model.solve().allocation)


def with_free_energy(seed, floor):
    x, rng = draw("paper_like", seed), np.random.default_rng(seed)
    bits = eh_cvx.solve(x).to_frame().bits.to_numpy()
    floors = {
        "C11": {"epoch_min_bits": 0.6 * bits},
        "C5": {"min_bits": 0.3 * bits.sum()},
        "C10": {"user_min_bits": [0.03 * bits.sum()] * 3},
    }
    return x.replace(
        objective="energy",
        harvest_cost=[0, 0, 0.2][seed % 3],
        steady_harvest_w=rng.choice([0, 40], x.shape[0]),
        grid_cost=rng.choice([[0, 1, 2], [1, 2, 3], [0, 0, 1]][seed % 3], x.shape[0]),
        max_grid_charge_w=5,
        battery_capacity_j=1,
        charge_efficiency=0.9,
        **floors[floor],
    )


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
@pytest.mark.parametrize("floor", ["C11", "C5", "C10"])
@pytest.mark.parametrize("seed", range(6))
def test_no_cheapest_answer_uses_less(seed, floor, solver):
    x = with_free_energy(seed, floor)
    found = eh_cvx.solve(x, solver)
    assert (found.status, found.message) == ("optimal", "")
    assert eh_cvx.verify(x, found.allocation).status == "optimal"
    least_j = least_drawn_j(x, eh_cvx.solve(x).value)
    assert drawn_j(x, found.allocation) == pytest.approx(least_j, rel=1e-3)


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
@pytest.mark.parametrize("floors", [{}, {"min_bits": 1e5}])
def test_a_free_grid_is_not_used_beside_harvest_that_spills(solver, floors):
    x = draw("paper_like", 0).replace(objective="energy", harvest_cost=0, max_grid_charge_w=20)
    ones = np.ones(x.shape[0])
    x = x.replace(grid_cost=np.resize([0, 1], len(ones)), steady_harvest_w=30 * ones, **floors)
    found = eh_cvx.solve(x, solver)
    assert found.status == "optimal" and found.allocation.grid_draw_w.max() < 1e-6
    assert found.allocation.transmit_power_w.max() < 1e-4 * x.circuit_power_w
    assert solver != "dual" or found.user_bits.sum() == pytest.approx(x.min_bits, abs=0.1)


def test_a_variant_too():
    x = with_free_energy(1, "C11")
    found = eh_cvx.solve(
        x, "clarabel", variant=lambda m: m.add_constraint("a", m.grid_draw_w <= 90)
    )
    assert found.status == "optimal" and found.instance is x
    least_j = drawn_j(x, eh_cvx.solve(x).allocation)
    assert drawn_j(x, found.allocation) == pytest.approx(least_j, rel=1e-3)


def test_the_macro_site_spills_its_surplus():
    fields = read_scenario(Path(__file__).parents[2] / "examples" / "macro_site.toml")
    x = eh_cvx.Scenario(**fields).replace(subcarriers=16).draw(0)
    found = eh_cvx.solve(x)
    assert found.status == "optimal"
    assert np.allclose(found.allocation.transmit_power_w, least_transmit_w(x), rtol=1e-9, atol=0)
    assert found.to_frame().spilled_j.sum() > 50 * 3.6e6


@pytest.mark.parametrize("regime", ["paper_like", "small_battery", "no_harvest", "abundant"])
def test_the_bounds_least_energy_is_that_of_a_silent_station(regime):
    x = draw(regime, 0).replace(min_bits=0)
    silent = eh_cvx.solve(x.replace(objective="energy"))
    assert least_weighted_energy_j(x) == pytest.approx(silent.value, rel=1e-9)
