"""`priced` and `dp` plan on the table, however many outside sources it has."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog

import eh_cvx
from eh_cvx.energy.sources import TRANCHES, Sources, Tranche, plain_sources
from eh_cvx.online.policies import dp_values, priced
from eh_cvx.online.policies.dp_values import DRAWN, ENERGY, WEIGHTED


@pytest.mark.parametrize("seed", range(20))
def test_a_step_of_dp_makes_the_most_of_each_battery_draw(seed):
    rng = np.random.default_rng(seed)
    caps_w, costs = rng.choice([0.0, 1, 2.5], 3), rng.choice([0.3, 1, 2], 3)  # with ties
    caps_w[0] += 1  # so that the circuit is fed
    outside = tuple(Tranche(0.0, *row, 0.0) for row in zip(caps_w, costs, strict=True))
    sources = Sources((Tranche(0.0, np.inf, 0.1, 1.0),), outside)
    powers_w = np.linspace(0, 8, 17)
    rates = np.tile(4 * np.log1p(powers_w)[:, None], 2)
    station = SimpleNamespace(circuit_power_w=1.0, amplifier_efficiency=1.0)
    lattice = SimpleNamespace(powers_w=powers_w, step_s=1.0, q=1.0, rate_price=0.0)
    actions = np.zeros((len(rates) + TRANCHES, 4))
    actions = actions[: dp_values._list_actions(station, sources, lattice, rates, actions)]
    worth = actions[:, WEIGHTED] - actions[:, ENERGY]
    for draw_w in np.linspace(0, 9, 13):  # the unknowns: a mix of the powers, and what is bought
        best = linprog(
            [*-rates[:, WEIGHTED], *costs],
            A_eq=[[*(1 + powers_w), -1, -1, -1], [*np.ones(17), 0, 0, 0]],
            b_eq=[draw_w, 1],
            bounds=[(0, 1)] * 17 + [(0, cap_w) for cap_w in caps_w],
        )
        found = np.interp(draw_w, actions[:, DRAWN], worth)
        assert found == pytest.approx(-best.fun - 0.1 * draw_w)


def test_priced_buys_cheapest_first(monkeypatch):
    scenario = eh_cvx.Scenario(users=2, subcarriers=4, duration_s=1, harvest_rate_w=5)
    curve, circuit_w = priced._mean_curve(scenario), scenario.circuit_power_w
    battery = plain_sources(scenario).battery
    monkeypatch.setattr(priced, "_STEPS", 20)

    def table(*rows):
        outside = tuple(Tranche(0.0, part * circuit_w, cost, 0.0) for part, cost in rows)
        monkeypatch.setattr(priced, "plain_sources", lambda _: Sources(battery, outside))
        return priced._induct(scenario, *curve, 1, 1.0).entries

    one = table((2, 1.0))
    assert table((0.5, 1.0), (1.5, 1.0)) == pytest.approx(one, rel=1e-6)
    two = table((0.5, 0.5), (1.5, 1.0))
    assert table((1.5, 1.0), (0.5, 0.5)) == pytest.approx(two, rel=1e-6)
    assert two != pytest.approx(one, rel=1e-2)
