"""What each policy knows ahead, and what `seasonal` makes of the rest."""

import json

import numpy as np
import pandas as pd
import pytest
from sized import sunshine

import eh_cvx

pytestmark = pytest.mark.filterwarnings("ignore:.*(does not plan|knows nothing)")

DAYS, CUT = 4, 44
"""The future begins in the evening of the second day."""


def dated(values):
    return pd.Series(values, pd.date_range("2021-06-01", periods=len(values), freq="h"))


def site(days=DAYS, **fields):
    record = sunshine(days)
    usual = {
        "objective": "energy",
        "preset": "micro",
        "user_distances_m": [300, 400],
        "subcarriers": 4,
        "min_rate_bps": 0,
        "harvest_record": eh_cvx.Harvest(record.durations_s, record.values, "irradiance"),
        "start_time": "2021-06-01T00:00",
        "coherence_time_s": 3600,
        "panel_peak_w": 200,
        "harvest_cost": 0,
        "battery_capacity_j": 3.6e6,
        "charge_efficiency": 0.9,
        "max_grid_charge_w": 300,
        "traffic_bps": 1e7,
    }
    return eh_cvx.Scenario(**usual | fields)


def run(scenario, name="seasonal", instance=None):
    return eh_cvx.simulate(instance or scenario.draw(), eh_cvx.make_policy(name, scenario))


def past(found):
    return found.allocation.battery_draw_w[:CUT]


def later(now, then):
    return dated(np.where((np.arange(24 * DAYS) - CUT) // 6 == 0, then, now))


CHANGES = {
    "grid_cost": ({}, later(1.0, 1.0), later(1.0, 5.0)),
    "grid_availability": ({}, later(1.0, 1.0), later(1.0, 0.0)),
    "traffic_bps": ({"max_grid_power_w": 120}, later(1e7, 1e7), later(1e7, 9e7)),
}


@pytest.mark.parametrize("name", ["seasonal", "myopic", "greedy", "fraction", "constant"])
@pytest.mark.parametrize("announced", [False, True])
@pytest.mark.parametrize("key", CHANGES)
def test_only_seasonal_knows_prices_and_what_is_announced(key, announced, name):
    fields, *futures = CHANGES[key]
    told = {"announced": True} if announced else {}
    first, second = (run(site(**fields, **{key: {"path": s} | told}), name) for s in futures)
    knows = name == "seasonal" and (announced or key == "grid_cost")
    assert np.array_equal(past(first), past(second)) != knows


@pytest.mark.parametrize("name", ["priced", "dp"])
@pytest.mark.parametrize("key", ["grid_cost", "grid_availability", "epoch_min_bits", "arrivals_j"])
def test_priced_and_dp_know_only_statistics(key, name):
    scenario = eh_cvx.Scenario(subcarriers=4, duration_s=1, user_distances_m=[100], min_rate_bps=0)
    x, values = scenario.draw(), getattr(scenario.draw(), key).copy()
    values[4:] = 0.5
    first, second = (run(scenario, name, each) for each in (x, x.replace(**{key: values})))
    assert np.array_equal(first.allocation.power_w[:4], second.allocation.power_w[:4])


def test_a_pattern_is_known_but_not_what_is_written_into_an_instance():
    x = (scenario := site()).draw()
    unwarned = run(scenario)
    cut = x.replace(grid_availability=later(1.0, 0.0).to_numpy())
    assert np.array_equal(past(run(scenario, instance=cut)), past(unwarned))
    weekly = site(grid_availability={"Wed 20:00": 0, "Thu 02:00": 1})
    assert run(weekly).outage_s == 0 < run(scenario, instance=cut).outage_s


def test_a_log_of_outages_is_not_known_unless_it_says_so(tmp_path):
    (path := tmp_path / "cuts.csv").write_text(
        "start,end\n2021-06-02 20:00,2021-06-03 02:00\n", encoding="utf-8"
    )
    assert np.array_equal(past(run(site(grid_availability=str(path)))), past(run(site())))
    assert run(site(grid_availability=f"{{path = '{path}', announced = true}}")).outage_s == 0
    for key, said in (("grid_availability", "yes"), ("grid_cost", False)):
        with pytest.raises(eh_cvx.InputError, match="announced"):
            site(**{key: {"path": later(1.0, 1.0), "announced": said}})


@pytest.mark.parametrize("objective", ["energy", "efficiency"])
def test_it_keeps_a_reserve_for_outages_like_those_that_it_has_seen(objective):
    up, rng = np.ones(24 * 40), np.random.default_rng(0)
    for start in rng.integers(24, len(up), 14):
        up[start : start + rng.integers(2, 5)] = 0
    scenario = site(40, grid_availability=dated(up), objective=objective, harvest_cost=0.01)
    assert run(scenario).outage_s < 0.3 * run(scenario, "myopic").outage_s


def test_it_reserves_for_dated_traffic_like_that_which_it_has_seen():
    rates = np.tile(np.where(np.arange(24) // 3 == 7, 1.6e8, 1e7), 12)
    scenario = site(12, traffic_bps=dated(rates), max_grid_power_w=118, panel_peak_w=0)
    frame = run(scenario).to_frame()
    bits = frame.groupby("epoch").bits.sum().to_numpy()
    carried = eh_cvx.solve(
        scenario.replace(objective="throughput", traffic_bps=None, max_grid_power_w=999).draw()
    )
    most = np.minimum(rates * 3600, carried.to_frame().bits)
    assert (bits / most)[48:].min() > 0.99


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"sleep": True},
        {"traffic_bps": 1e5, "max_charge_w": 50},
        {"grid_cost": 0, "user_weights": [1, 0.3]},
        {"traffic_bps": [2e6, 2e7], "min_rate_bps": 5e6},
        {"traffic_bps": None, "min_rate_bps": 5e6},
    ],
    ids=str,
)
def test_with_a_surplus_it_uses_the_least_energy(changes):
    scenario = site(panel_peak_w=3000, initial_energy_j=3.6e6, battery_capacity_j=9e6, **changes)
    found, best = run(scenario), eh_cvx.solve(scenario.draw())
    ours, least = found.to_frame(), best.to_frame()
    assert found.met_constraints and found.user_bits.sum() < 1.03 * best.user_bits.sum()
    for key in ("spilled_j", "bits"):
        assert ours[key].sum() == pytest.approx(least[key].sum(), rel=0.03)
    assert ours.grid_draw_w.sum() == pytest.approx(least.grid_draw_w.sum(), rel=0.03, abs=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_a_stored_study_of_an_older_seasonal_does_not_go_on(tmp_path):
    def sweep(draws=1):
        return eh_cvx.sweep(site(2), {}, ["seasonal"], draws, out=tmp_path, jobs=1, progress=False)

    def as_released(factor):
        (path,) = tmp_path.glob("chunks/*.json")
        chunk = json.loads(path.read_text(encoding="utf-8")) | {"fingerprints": {}}
        chunk["rows"]["weighted_bits"][0] *= factor
        path.write_text(json.dumps(chunk), encoding="utf-8")

    table = sweep()
    as_released(1.31)
    with pytest.raises(eh_cvx.InputError, match=r"seasonal has changed.*another folder"):
        sweep(2)
    assert table.status[0] == "simulated" and not list(tmp_path.glob("renewed/*"))
