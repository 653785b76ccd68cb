"""Plans at prices below zero, against a mixed-integer programme that states the physics again."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import eh_cvx
from eh_cvx.energy.balance import least_load_w, least_transmit_w

KWH = 3.6e6
STORED = Path(__file__).parents[1] / "data" / "version_5"
SITE = eh_cvx.Scenario(
    objective="energy",
    currency="EUR",
    grid_cost=[-0.5, -0.01, 0.3, 0.3],
    duration_s=86400,
    coherence_time_s=21600,
    harvest_rate_w=0,
    subcarriers=2,
    users=2,
    min_rate_bps=0,
    circuit_power_w=1000,
    max_grid_power_w=5000,
    max_grid_charge_w=2000,
    battery_capacity_j=12 * KWH,
)
LOSSY = SITE.replace(charge_efficiency=0.9, discharge_efficiency=0.9, battery_capacity_j=5 * KWH)


@pytest.mark.parametrize("solver", ["dual", "clarabel"])
@pytest.mark.parametrize("prices", [[-0.5, -0.01, 0.3, 0.3], [-0.01, -0.5, 0.3, 0.3]])
def test_the_battery_is_filled_where_that_pays_most(solver, prices):
    found = eh_cvx.solve(x := SITE.replace(grid_cost=prices).draw(), solver)
    frame = found.to_frame()
    assert (found.status, found.solver) == ("optimal", solver) and "HiGHS" in found.message
    assert [found.value / KWH, found.bound / KWH, frame["cost"].sum()] == pytest.approx([-9.06] * 3)
    assert frame["spilled_j"].max() < 1 and frame["transmit_power_w"].max() < 1e-3
    assert eh_cvx.verify(x, found.allocation).status == "optimal"


def least_bill(x):
    """In kW and hours. The battery charges or discharges, and only harvest is turned away."""
    hours, n = x.durations_s / 3600, x.shape[0]
    load, sun = least_load_w(x, least_transmit_w(x)) / 1e3, x.steady_harvest_w / 1e3
    grid, fuel, used, arrived, into, out, level, own = (
        cp.Variable(n, nonneg=True) for _ in range(8)
    )
    charges, draw = cp.Variable(n, boolean=True), load - grid - fuel
    kept = cp.multiply(np.exp(-x.leakage_per_s * x.durations_s), level)
    start = cp.hstack([np.zeros(1), kept[:-1]]) + x.charge_efficiency * arrived
    gain = x.charge_efficiency * into - out / x.discharge_efficiency
    rules = [
        grid <= x.max_grid_power_w * x.grid_availability / 1e3,
        fuel <= x.max_generator_power_w / 1e3,
        draw >= -x.max_grid_charge_w / 1e3,
        own >= draw,
        used <= sun,
        arrived <= x.arrivals_j / KWH,
        used - draw == into - out,
        into <= min(x.max_charge_w / 1e3, 20) * charges,
        out <= min(x.max_discharge_w / 1e3, 20) * (1 - charges),
        level == start + cp.multiply(hours, gain),
        cp.hstack([start, level]) <= x.battery_capacity_j / KWH,
        level[-1] >= x.final_energy_j / KWH,
    ]
    if x.wear_cost:  # the harvest then serves the load before the battery does
        rules.append(used >= cp.multiply(sun, 1 - charges))
    cost = cp.multiply(x.grid_cost, grid) + x.generator_cost * fuel
    cost += x.harvest_cost * own + x.wear_cost * out
    problem = cp.Problem(cp.Minimize(hours @ cost), rules)
    problem.solve("SCIPY", scipy_options={"mip_rel_gap": 1e-9})
    return problem.value


def random_site(seed):
    rng, n = np.random.default_rng(seed), 8
    x = SITE.replace(coherence_time_s=10800, user_distances_m=[800, 900]).draw(seed)
    features = [
        {"steady_harvest_w": rng.uniform(0, 3000, n) * (rng.random(n) < 0.6)},
        {"arrivals_j": rng.uniform(0, 8 * KWH, n) * (rng.random(n) < 0.4)},
        {"charge_efficiency": 0.9, "discharge_efficiency": 0.8},
        {"leakage_per_s": 1e-5},
        {"max_grid_charge_w": 0},
        {"max_charge_w": rng.uniform(300, 2500)},
        {"max_discharge_w": rng.uniform(300, 1500)},
        {"wear_cost": rng.uniform(0, 0.1)},
        {"harvest_cost": rng.uniform(0, 0.1)},
        {"max_generator_power_w": 500, "generator_cost": 0.2},
        {"epoch_min_bits": rng.uniform(0, 1e7, n) * 10800},
        {"sleep_power_w": 400},
        {"battery_capacity_j": rng.choice([0, 3, 40]) * KWH},
    ]
    prices = np.append(-0.1, rng.uniform(-0.3, 0.4, n - 1))
    chosen = {k: v for one in features if rng.random() < 0.4 for k, v in one.items()}
    return x.replace(grid_cost=rng.permutation(prices), **chosen)


def test_a_plan_is_the_true_optimum_or_is_refused_with_advice_that_works():
    refused = 0
    for seed in range(60):
        best = least_bill(x := random_site(seed))
        try:
            found = eh_cvx.solve(x)
            assert found.value / KWH == pytest.approx(best, abs=1e-6), seed
        except eh_cvx.InputError as error:
            is_ideal = x.charge_efficiency == 1 and not x.wear_cost and x.max_discharge_w == np.inf
            assert x.max_grid_charge_w and not is_ideal, seed
            found = eh_cvx.solve(
                x, tolerance=float(str(error).split("tolerance = ")[1].split(". ")[0])
            )
            refused += 1
        assert found.status == "optimal" and eh_cvx.verify(x, found.allocation).feasible, seed
        assert found.bound / KWH - 1e-6 <= best <= found.value / KWH + 1e-6, seed
        frame = found.to_frame()
        harvest_j = frame["arrival_j"] + frame["steady_harvest_w"] * frame["duration_s"]
        assert (frame["spilled_j"] <= harvest_j + 1).all() and frame["battery_end_j"].min() > -1, (
            seed
        )
    assert 0 < refused < 30


def test_the_sun_is_turned_away_to_leave_room_for_what_pays():
    x = SITE.replace(grid_cost=[0.3, -0.5, 0.3, 0.3]).draw()
    frame = eh_cvx.solve(x.replace(steady_harvest_w=[4000, 0, 0, 0])).to_frame()
    assert (frame["spilled_j"] / KWH).tolist() == pytest.approx([18, 0, 0, 0])
    assert frame["cost"].sum() == pytest.approx(-9)


@pytest.mark.parametrize(
    ("power_w", "battery_w", "meaning"),
    [(0, [-2000, -2000, 1000, 1000], "spilled"), (0.5, [-2000, 0, 0, 0], "load")],
)
def test_verify_names_dumping(power_w, battery_w, meaning):
    x = SITE.draw()
    share = np.full(x.shape, 0.5)
    dumps = eh_cvx.Allocation.from_powers(x, share, power_w * share, battery_draw_w=battery_w)
    report = eh_cvx.verify(x, dumps)
    assert report.violated == ("C17",) and meaning in report.violations["C17"].meaning
    assert "C17" in report.diagnosis


def test_throughput_is_supplied_at_the_least_true_cost():
    x = SITE.replace(objective="throughput").draw()
    found, load_kw = eh_cvx.solve(x), 1 + x.max_transmit_power_w / 350
    assert found.status == eh_cvx.verify(x, found.allocation).status == "optimal"
    by_hand = 6 * (-0.5 * (load_kw + 2) - 0.01 * load_kw + 0.3 * (2 * load_kw - 2))
    assert found.to_frame()["cost"].sum() == pytest.approx(by_hand)


SUNNY = eh_cvx.Harvest(np.full(4, 21600), [0, 500, 500, 0], "irradiance")
REFUSED = {
    "efficiency": lambda s: eh_cvx.solve(
        s.replace(objective="efficiency", harvest_cost=0.01).draw()
    ),
    "subtractive": lambda s: eh_cvx.solve(s.replace(objective="subtractive", q=1e3).draw()),
    "minimum rate": lambda s: eh_cvx.solve(s.replace(min_rate_bps=1e6).draw()),
    "losses": lambda s: eh_cvx.solve(LOSSY.replace(negative_prices=s.negative_prices).draw()),
    "policy": lambda s: eh_cvx.simulate(s.draw(), lambda now: 0.0),
    "stepping": lambda s: eh_cvx.Simulation(s.draw()),
    "variant": lambda s: eh_cvx.solve(s.draw(), "clarabel", variant=lambda model: None),
    "model": lambda s: eh_cvx.ConicModel(s.draw()),
    "frontier": lambda s: eh_cvx.frontier(
        s.replace(harvest_cost=0.01, grid_cost=[-1, 2]).draw(), 2
    ),
    "repair": lambda s: eh_cvx.repair(s.draw(), eh_cvx.solve(s.draw()).allocation),
    "duals": lambda s: eh_cvx.solve(s.draw()).marginal_values,
    "sweep": lambda s: eh_cvx.sweep(s, {}, ["dual", "greedy"], 1, jobs=1),
    "size": lambda s: eh_cvx.size(
        s.replace(harvest_record=SUNNY, panel_peak_w=0),
        panel_cost_per_w=1,
        battery_cost_per_kwh=300,
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_be_proved_is_refused_until_the_user_asks_for_zero(name):
    with pytest.raises(eh_cvx.InputError, match=r'negative at times.*negative_prices = "zero"'):
        REFUSED[name](SITE)
    if name != "frontier":  # whose costs may still be zero
        assert REFUSED[name](SITE.replace(negative_prices="zero")) is not None


def test_a_rate_out_of_reach_is_still_infeasible():
    with pytest.raises(eh_cvx.InfeasibleError, match="C5"):
        eh_cvx.solve(SITE.replace(min_rate_bps=1e12).draw())


def test_compare_and_a_study_count_the_true_prices():
    assert "-9.06" in str(eh_cvx.compare(SITE.draw(), ["dual", "clarabel"]))
    as_zero = str(eh_cvx.compare(SITE.replace(negative_prices="zero").draw(), ["dual", "clarabel"]))
    assert "as planned" in as_zero and "-3.18 EUR" in as_zero
    table = eh_cvx.sweep(SITE, {"negative_prices": ["keep", "zero"]}, ["dual"], 1, jobs=1)
    assert table["cost"].tolist() == pytest.approx([-9.06, -3.18])


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
@pytest.mark.parametrize(("choice", "bill"), [("keep", -9.06), ("zero", -3.18)])
def test_files_keep_the_prices_and_the_choice(tmp_path, suffix, choice, bill):
    x, path = SITE.replace(negative_prices=choice).draw(), tmp_path / f"a.{suffix}"
    x.save(path)
    eh_cvx.solve(eh_cvx.load_instance(path)).save(path)
    stored = eh_cvx.load_solution(path)
    assert stored.instance == x and stored.to_frame()["cost"].sum() == pytest.approx(bill)
    assert stored.gap == pytest.approx(0, abs=1e-9)


def test_version_5_opens_whole():
    solution, x = (
        eh_cvx.load_solution(STORED / "solution.json"),
        eh_cvx.load_instance(STORED / "instance.json"),
    )
    assert solution.value == 0 and solution.to_frame()["cost"].sum() == pytest.approx(-3.18)
    assert eh_cvx.verify(solution.instance, solution.allocation).status == "optimal"
    assert x.grid_cost.tolist() == [-0.5, -0.01, 0.3, 0.3]
    frame = eh_cvx.solve(x).to_frame()
    assert (
        frame["cost"].sum() == pytest.approx(-9.06)
        and str(frame["time"][1]) == "2024-06-03 06:00:00"
    )
