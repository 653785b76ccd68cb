"""A cap, a table, streams and weighted max-min, offline."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from known import solved_both_ways
from regimes import CASES, SMALL, draw
from scipy import sparse
from scipy.optimize import linprog
from sized import PRICES, SITE

import eh_cvx
from eh_cvx import closed_form
from eh_cvx.crosscheck.radio_regimes import RADIO, RADIO_SITE
from eh_cvx.model.mcs import LTE

FOLDER = CASES.parent / "radio_cases"
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
FEASIBLE = [name for name, value in EXPECTED.items() if value is not None]
RADIOS = {
    "cap": {"max_bits_per_hz": 4},
    "lte": {"mcs": "lte"},
    "streams": {"tx_antennas": 2, "rx_antennas": 2},
    "both": {"tx_antennas": 3, "rx_antennas": 2, "mcs": "lte", "snr_gap_db": 3},
}
SATURATING = [RADIOS[name] for name in ("cap", "lte", "both")]


def case(name):
    return eh_cvx.load_instance(FOLDER / f"{name}.json")


@pytest.mark.parametrize("name", FEASIBLE)
def test_known_optima(name):
    solved_both_ways(case(name), EXPECTED[name])


@pytest.mark.parametrize("solver", ["ecos", "scs"])
@pytest.mark.parametrize("name", ["cap_proportional", "streams_table_plant", "streams_cap"])
def test_the_other_conic_solvers(name, solver):
    pytest.importorskip(solver)
    found = eh_cvx.solve(case(name), solver)
    assert found.status == "optimal" and found.value == pytest.approx(EXPECTED[name], rel=1e-4)


@pytest.mark.parametrize("name", ["cap_on_some_links", "table_unequal_weights", "streams_table"])
def test_the_closed_form(name):
    found = eh_cvx.solve(case(name), "numpy")
    assert found.status == "optimal" and found.value == pytest.approx(EXPECTED[name], rel=1e-7)


def test_the_closed_forms_by_hand():
    one = np.ones(3)
    assert closed_form.capped_snr(one, 2 * one, np.array([0.25, 2, 9]), 3).tolist() == [0, 3, 7]
    snr, bits = closed_form.best_mode(one, one, np.array([1, 4, 10]), [[10, 3], [0, 1], [9, 2]])
    assert (snr.tolist(), bits.tolist()) == ([0, 1, 10], [0, 1, 3])
    shannon = closed_form.marginal_benefit(5, 2 * one, 3 * one)
    assert closed_form.link_benefit(5, 2 * one, one, 2 * one, 1.5 * one) == pytest.approx(shannon)


@pytest.mark.parametrize(
    ("name", "words"), [("cap", "C5.*and the top rate"), ("table", "C11.*at the top rate")]
)
@pytest.mark.parametrize("solver", ["dual", "clarabel"])
def test_rates_above_the_top_are_infeasible(name, words, solver):
    x = case(f"infeasible_above_{name}")
    with pytest.raises(eh_cvx.InfeasibleError, match=words) as error:
        eh_cvx.solve(x, solver)
    if name == "cap":
        eased = x.replace(min_bits=error.value.limit)
    else:
        part = float(str(error.value).split(" times as much")[0].split()[-1])
        eased = x.replace(epoch_min_bits=part * x.epoch_min_bits)
    assert eh_cvx.solve(eased).status == "optimal"


@pytest.mark.parametrize("name", ["table_all_modes", "table_unequal_weights", "table_one_mode"])
def test_a_table_is_a_linear_programme(name):
    """In the time that each link spends in each mode. At the optimal q its value is zero."""
    x, found = case(name), eh_cvx.solve(case(name))
    (epochs, subcarriers, users), (decibels, bits) = x.shape, np.transpose(x.mcs)
    length, eye = x.durations_s, sparse.eye_array(epochs)
    power_w = (10 ** (decibels / 10) / x.cnr_per_w[..., None]).reshape(epochs, -1)
    radiated = sparse.block_diag([row[None] for row in power_w])
    sent = np.kron(np.repeat(length, subcarriers), np.kron(np.ones(users), bits))
    weighted = sent * np.tile(np.repeat(x.user_weights, len(bits)), epochs * subcarriers)
    held = sparse.kron(sparse.eye_array(epochs * subcarriers), np.ones((1, users * len(bits))))
    levels = eye - sparse.eye_array(epochs, k=-1)
    rows = [  # the times, the battery's draws, the grid's, and the levels
        [radiated / x.amplifier_efficiency, -eye, -eye, None],
        [radiated, None, None, None],
        [held, None, None, None],
        [None, sparse.diags_array(length), None, levels],
        [sparse.csr_array(-sent[None]), None, None, None],
    ]
    limits = np.concatenate(
        (
            np.full(epochs, -x.circuit_power_w),
            np.full(epochs, x.max_transmit_power_w),
            np.ones(held.shape[0]),
            x.arrivals_j,
            [-x.min_bits / x.subcarrier_bandwidth_hz],
        )
    )
    room_j = x.battery_capacity_j - np.append(x.arrivals_j[1:], 0)
    most = np.concatenate(
        (np.full(len(sent) + epochs, np.inf), [x.max_grid_power_w] * epochs, room_j)
    )
    cost = found.value / x.subcarrier_bandwidth_hz * length
    objective = np.concatenate((-weighted, x.harvest_cost * cost, cost, 0 * cost))
    bounds = np.column_stack((0 * objective, most))
    best = linprog(objective, sparse.block_array(rows), limits, bounds=bounds, method="highs")
    assert best.success and abs(best.fun) < 1e-8 * weighted @ best.x[: len(sent)]


@pytest.mark.parametrize("regime", [*RADIO, *RADIO_SITE, "weighted_max_min"])
def test_both_sides_agree_in_each_regime(regime):
    x = draw(regime, 0)
    found, conic = eh_cvx.solve(x), eh_cvx.solve(x, "clarabel")
    assert found.status == conic.status == "optimal"
    assert found.value == pytest.approx(conic.value, rel=2e-6)


@pytest.mark.parametrize("overflow", ["spill", "forbid"])
@pytest.mark.parametrize("solver", ["dual", "clarabel"])
@pytest.mark.parametrize("fields", SATURATING)
def test_free_energy_is_not_wasted_on_saturated_links(fields, solver, overflow):
    x = SMALL.replace(objective="throughput", min_rate_bps=0, **fields).draw(0)
    x = x.replace(cnr_per_w=1e3 * x.cnr_per_w, overflow=overflow)
    found = eh_cvx.solve(x, solver)
    top = LTE[-1] if x.mcs else (10 * np.log10(15), 4)
    each_w = (10 ** (top[0] / 10) / x.cnr_per_w.reshape(*x.shape, -1)).sum(axis=3)
    assert (found.allocation.power_w <= found.allocation.share * each_w * (1 + 1e-6)).all()
    if solver == "dual":
        assert found.allocation.transmit_power_w == pytest.approx(each_w.min(axis=2).sum(axis=1))
    frame = found.to_frame()
    assert frame.bits_per_hz.to_numpy() == pytest.approx(top[1] * x.cnr_per_w[0, 0, 0].size, 1e-5)
    assert solver != "dual" or np.isinf(frame.water_level_w).all()
    assert frame.at_top_rate.min() > 0.999 and "100.0% of the links in use" in str(found)


def test_links_that_take_less_than_the_loads_last_digit_are_still_served():
    x = SMALL.replace(mcs="lte", max_grid_power_w=0, initial_energy_j=100, min_rate_bps=0).draw(0)
    found = eh_cvx.solve(x.replace(cnr_per_w=1e16 * x.cnr_per_w))
    assert found.status == "optimal" and f"{LTE[-1][1]:.4g} bit/s/Hz" in str(found)


def test_the_share_at_the_top_counts_links():
    x = SMALL.replace(max_bits_per_hz=2, min_rate_bps=0, users=1, subcarriers=4).draw(0)
    x = x.replace(cnr_per_w=np.array([1e9, 1e9, 1e9, 5])[:, None] + np.zeros(x.shape))
    found = eh_cvx.solve(x.replace(objective="throughput", max_transmit_power_w=0.2))
    assert "75.0% of the links" in str(found) and "1.75 bit/s/Hz" in str(found)
    assert "at_top_rate" not in eh_cvx.solve(SMALL.draw(0)).to_frame()


@pytest.mark.parametrize("solver", ["dual", "numpy", "clarabel"])
@pytest.mark.parametrize("fields", SATURATING[:2])
def test_energy_that_may_not_spill_is_wasted_beyond_saturation(fields, solver):
    x = SMALL.replace(overflow="forbid", harvest_rate_w=0, min_rate_bps=0, **fields).draw(0)
    x = x.replace(steady_harvest_w=13 + 0 * x.durations_s, battery_capacity_j=0.5)
    found = eh_cvx.solve(x, solver)
    assert found.status == eh_cvx.verify(x, found.allocation).status == "optimal"
    assert x.durations_s @ found.allocation.transmit_power_w > 1


@pytest.mark.parametrize("fields", RADIOS.values(), ids=RADIOS)
def test_whole_subcarriers(fields):
    x = SMALL.replace(user_weights=[1, 0.8, 0.6], min_rate_bps=0, **fields).draw(1)
    found = eh_cvx.solve(x, binary=True, tolerance=1e-4)
    assert found.status == "optimal" and np.isin(found.allocation.share, (0, 1)).all()
    assert eh_cvx.verify(x, found.allocation).value == pytest.approx(found.value)


def test_the_subgradient_method_refuses_them_by_name():
    with pytest.raises(eh_cvx.InputError, match="not mcs, streams: use solver 'dual'"):
        eh_cvx.solve(case("streams_table"), "subgradient")
    with pytest.raises(eh_cvx.InputError, match="not mcs: use solver 'dual'"):
        eh_cvx.sweep(SMALL.replace(mcs="lte"), {}, ["subgradient"], 2)


def test_the_plot_shows_the_rate_where_the_level_may_have_no_limit():
    figure = eh_cvx.solve(case("cap_throughput_spare_energy")).plot()
    assert figure.axes[-1].get_ylabel() == "Rate (Mbit/s)"


@pytest.mark.parametrize("name", ["cap_on_some_links", "table_all_modes", "streams_table"])
def test_a_variant_that_lowers_p_max_or_forces_waste(name):
    x = case(name).replace(min_bits=0)
    most_w = eh_cvx.solve(x).allocation.transmit_power_w.max() / 3
    found = eh_cvx.solve(
        x, "clarabel", variant=lambda m: m.add_constraint("own", m.transmit_power_w <= most_w)
    )
    expected = eh_cvx.solve(x.replace(max_transmit_power_w=most_w)).value
    assert found.status == "optimal" and found.value == pytest.approx(expected, rel=2e-6)

    def loud(model):
        model.add_constraint("loud", cp.min(model.transmit_power_w) >= x.max_transmit_power_w / 2)

    assert eh_cvx.solve(x, "clarabel", variant=loud).status == "optimal"


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat"])
@pytest.mark.parametrize("name", ["table_one_mode", "streams_cap", "weighted_max_min_table"])
def test_files(name, suffix, tmp_path):
    found = eh_cvx.solve(case(name))
    found.save(path := tmp_path / f"best{suffix}")
    loaded = eh_cvx.load_solution(path)
    assert loaded.instance == found.instance == eh_cvx.load_instance(path)
    assert loaded.value == found.value
    assert eh_cvx.verify(loaded.instance, loaded.allocation).status == "optimal"


def test_a_long_horizon_keeps_its_streams_and_its_law(tmp_path, monkeypatch):
    found = eh_cvx.solve(x := case("streams_table"))
    with monkeypatch.context() as patched:
        patched.setattr("eh_cvx.model.gains.MAX_GAINS", np.prod(x.shape) - 1)
        found.save(tmp_path / "best.npz")
    loaded = eh_cvx.load_solution(tmp_path / "best.npz")
    assert "layers" in np.load(tmp_path / "best.npz") and loaded.instance == x
    assert loaded.allocation == found.allocation
    monkeypatch.setattr("eh_cvx.model.links._PART", 50)
    assert eh_cvx.verify(x, loaded.allocation, tolerance=1e-8).status == "optimal"


def findings(x, allocation):
    return str(eh_cvx.verify(x, allocation))


def test_the_diagnosis_names_a_forgotten_law():
    x = case("cap_on_some_links")
    text = findings(x, eh_cvx.solve(x.replace(max_bits_per_hz=None)).allocation)
    assert "without max_bits_per_hz" in text and "beyond the top rate" in text
    x = case("streams_two_by_two")
    assert "strongest stream alone" in findings(
        x, eh_cvx.solve(x.replace(cnr_per_w=x.cnr_per_w.max(axis=3))).allocation
    )


@pytest.mark.parametrize("name", ["table_all_modes", "cap_on_some_links", "streams_low_snr"])
def test_the_diagnosis_names_uneven_levels_and_a_wrong_user(name):
    x = case(name).replace(min_bits=0)
    best = eh_cvx.solve(x).allocation
    power_w = best.power_w.copy()
    power_w[:, 0] *= 0.3
    uneven = eh_cvx.Allocation.from_powers(x, best.share, power_w)
    assert "water level differs between the subcarriers" in findings(x, uneven)
    barred = x.cnr_per_w.copy()
    barred[:, 0][best.share[:, 0] > 0] = 0
    other = eh_cvx.solve(x.replace(cnr_per_w=barred)).allocation
    text = findings(x, other)
    assert "ubcarrier 0" in text and "water level differs" not in text


@pytest.mark.parametrize(
    "name", ["cap_user_floors", "table_energy_rate_floor", "streams_user_floors"]
)
def test_repair_meets_the_minimum_rates(name):
    best = eh_cvx.solve(x := case(name)).allocation
    weak = replace(best, power_w=0.8 * best.power_w)
    assert not eh_cvx.verify(x, weak).feasible and eh_cvx.verify(x, eh_cvx.repair(x, weak)).feasible


def test_a_real_radio_needs_a_larger_site_for_its_traffic():
    site = SITE.replace(
        traffic_bps=2.5 * SITE.bandwidth_hz, cell_radius_m=3000, min_distance_m=2500
    )
    costs = []
    for fields in ({"tx_antennas": 2, "rx_antennas": 2}, {}, {"mcs": "lte"}):
        design = eh_cvx.size(site.replace(**fields), **PRICES)
        report = eh_cvx.verify(design.solution.instance, design.solution.allocation)
        assert design.status == report.status == "optimal"
        costs.append(design.annual_cost)
    assert costs == sorted(set(costs))


def test_negative_prices_keep_the_law():
    x = case("table_traffic_unequal_weights").replace(objective="energy", min_bits=0)
    found = eh_cvx.solve(x := x.replace(grid_cost=np.resize([1, -0.5], x.shape[0])))
    assert found.status == "optimal" and eh_cvx.verify(x, found.allocation).feasible


@pytest.mark.parametrize("users", [3, 36])
def test_weighted_max_min_gives_bits_in_the_proportions_of_the_weights(users):
    weights = 1.0 + np.arange(users) % 5
    scenario = SMALL.replace(users=users, user_weights=weights, min_rate_bps=0, duration_s=0.6)
    found = eh_cvx.solve(scenario.replace(fairness="weighted-max-min").draw(0))
    assert found.status == eh_cvx.verify(found.instance, found.allocation).status == "optimal"
    assert found.user_bits / found.user_bits.sum() == pytest.approx(weights / weights.sum(), 1e-5)
    u = weights.sum() * weights.mean() * (found.user_bits / weights).min()
    assert found.value == pytest.approx(u / (found.history[-1].weighted_energy_j), rel=1e-6)


def test_plain_max_min_with_unequal_weights_is_refused_but_opens(tmp_path):
    scenario = SMALL.replace(user_weights=[1, 2, 5], fairness="max-min")
    scenario.draw(0).save(tmp_path / "x.json")
    x = eh_cvx.load_instance(tmp_path / "x.json")
    for work in (eh_cvx.solve, lambda x: eh_cvx.solve(x, "clarabel"), eh_cvx.Simulation):
        with pytest.raises(eh_cvx.InputError, match=r"weighted-max-min.*make the weights equal"):
            work(x)
    with pytest.raises(eh_cvx.InputError, match="weighted-max-min"):
        eh_cvx.sweep(scenario, {}, ["dual"], 2)
    for fix in ({"fairness": "weighted-max-min"}, {"user_weights": [1, 1, 1]}):
        assert eh_cvx.solve(x.replace(**fix)).status == "optimal"


def test_a_solution_stored_with_that_pair_opens_and_the_upgrade_step_gives_its_value():
    stored = eh_cvx.load_solution(CASES.parent / "version_5" / "max_min_unequal_weights.json")
    assert stored.status == "optimal" and len(stored.to_frame()) == stored.instance.shape[0]
    assert stored.duals and "Jain" in str(stored)
    again = eh_cvx.solve(stored.instance.replace(user_weights=[3, 3]))
    assert again.value == pytest.approx(stored.value, rel=1e-6)
