"""Variants with kinks, variables of their own and utilities."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import eh_cvx
from eh_cvx import Allocation
from eh_cvx.api import variants
from eh_cvx.api.variants import VariantRun
from eh_cvx.conic import backends
from eh_cvx.crosscheck.regimes import draw
from eh_cvx.crosscheck.trial import subject_of
from eh_cvx.results.allocation import ALLOCATION_AXES
from eh_cvx.results.score import score_of

pytestmark = pytest.mark.filterwarnings("error")


def small(objective="efficiency", regime="paper_like"):
    return draw(regime, 0, (5, 4, 3)).replace(objective=objective)


def proved(x, variant, **options):
    found = eh_cvx.solve(x, "clarabel", variant=variant, **options)
    assert found.status == "optimal" and abs(found.gap) <= 1e-6
    return found


def own_peak(model, price=0.5):
    peak_w = cp.Variable()
    model.add_constraint("peak", model.grid_draw_w <= peak_w)
    model.add_cost("demand charge", price * peak_w)


def max_min(model):
    model.set_utility(cp.min(model.user_bits))


def own_max_min(model):
    least = cp.Variable()
    model.add_constraint("least", model.user_bits >= least)
    model.set_utility(least)


def proportional(model):
    model.set_utility(cp.sum(cp.log(model.user_bits)))


def harmonic(model):
    model.set_utility(-cp.sum(cp.inv_pos(model.user_bits)))


def own_harmonic(model):
    waits = cp.Variable(model.instance.shape[2])
    model.add_constraint("waits", cp.inv_pos(model.user_bits) <= waits)
    model.set_utility(-cp.sum(waits))


def costing(function):
    return lambda model: model.add_cost("demand charge", 0.5 * function(model.grid_draw_w))


def having(rule):
    return lambda model: model.add_constraint("rule", rule(model))


def both(*variants):
    return lambda model: [variant(model) for variant in variants]


TWINS = {
    "peak": (
        "efficiency",
        [costing(cp.max), costing(cp.norm_inf), own_peak, costing(lambda g: cp.cummax(g)[-1])],
    ),
    "max-min": ("throughput", [max_min, own_max_min]),
    "harmonic": ("throughput", [harmonic, own_harmonic]),
    "a ratio of own variables": (
        "efficiency",
        [both(costing(cp.max), max_min), both(own_peak, own_max_min)],
    ),
    "axis": (
        "efficiency",
        [
            having(lambda m: m.power_w <= 0.004),
            having(lambda m: cp.max(m.power_w, axis=2) <= 0.004),
            having(lambda m: cp.NonNeg(0.004 - m.power_w)),
        ],
    ),
    "cones": (
        "throughput",
        [
            having(lambda m: cp.norm2(m.transmit_power_w) <= 0.1),
            having(lambda m: cp.SOC(cp.Constant(0.1), m.transmit_power_w)),
        ],
    ),
    "exponential": (
        "throughput",
        [
            having(lambda m: m.transmit_power_w[0] <= np.log(2) / 20),
            having(lambda m: cp.ExpCone(20 * m.transmit_power_w[0], 1, 2)),
        ],
    ),
}


@pytest.mark.parametrize("name", TWINS)
def test_each_way_to_write_it_is_proved_and_accepts_the_others_answer(name):
    x, variants = small(TWINS[name][0]), TWINS[name][1]
    first = proved(x, variants[0], one_shot=True)
    assert abs(first.value / eh_cvx.solve(x).value - 1) > 1e-3
    for variant in variants[1:]:
        assert proved(x, variant).value == pytest.approx(first.value, rel=2e-6)
        report = eh_cvx.verify(x, first.allocation, variant=variant)
        assert report.status == "optimal" and report.value == pytest.approx(first.value, rel=1e-7)


@pytest.mark.parametrize(
    ("variant", "power_w"),
    [
        (proportional, [1.51053, 2.06941, 2.80181, 3.61823]),
        (harmonic, [0.70388, 1.30305, 2.50310, 5.48993]),
    ],
)
def test_fair_power_control_has_the_powers_of_sionna(variant, power_w):
    x = draw("one_link", 0, (1, 1, 1)).replace(
        cnr_per_w=np.diag([8, 2, 0.5, 0.1])[None],
        user_weights=np.ones(4),
        durations_s=[1],
        arrivals_j=[10],
        battery_capacity_j=10,
        max_transmit_power_w=10,
        subcarrier_bandwidth_hz=1e6,
    )
    found = proved(x, variant, tolerance=1e-9)
    assert found.allocation.power_w[0].sum(axis=0) == pytest.approx(power_w, abs=1e-4)
    theirs = Allocation.from_powers(x, np.eye(4)[None], np.diag(power_w)[None] * 10 / sum(power_w))
    assert eh_cvx.verify(x, theirs, variant=variant).status == "optimal"


def test_max_min_is_the_highest_floor_that_the_dual_solver_can_meet():
    x = small("throughput")
    least = proved(x, max_min).value
    assert eh_cvx.solve(x.replace(user_min_bits=[least * (1 - 1e-5)] * 3)).status == "optimal"
    with pytest.raises(eh_cvx.InfeasibleError):
        eh_cvx.solve(x.replace(user_min_bits=[least * (1 + 1e-5)] * 3))


@pytest.mark.parametrize("objective", ["efficiency", "throughput"])
def test_the_weighted_bits_as_a_utility_change_nothing_but_the_unit(objective):
    x = small(objective, "unequal_weights")
    found = proved(x, lambda m: m.set_utility(x.user_weights @ m.user_bits / 1e6))
    assert found.value == pytest.approx(eh_cvx.solve(x).value / 1e6, rel=1e-6)
    unit = {"efficiency": "utility/J", "throughput": "utility"}[objective]
    assert f"{found.value:.10g} {unit}\n" in repr(found) and "bit" not in repr(found).replace(
        "bit/s/Hz", ""
    )
    assert found.upper_bound == np.inf and found.energy_efficiency > 1e3


def test_a_loop_that_is_cut_short_still_has_a_true_bound():
    x = small().replace(max_transmit_power_w=200)
    best = proved(x, max_min)
    for iterations in (1, 2):
        early = eh_cvx.solve(x, "clarabel", variant=max_min, max_iterations=iterations)
        assert early.status == "suboptimal" and best.value * (1 - 1e-9) <= early.bound
    assert early.bound < np.inf


def test_a_full_model_that_stalls_is_solved_again_on_the_links_that_hold_a_share(monkeypatch):
    x, run = small(), backends.run
    exact = proved(x, proportional, one_shot=True)

    def stalls_in_full(problem, solver, settings, warm=False):
        if any(v.name() == "rate" and v.size == x.cnr_per_w.size for v in problem.variables()):
            settings = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-4)
        return run(problem, solver, settings, warm)

    monkeypatch.setattr(backends, "run", stalls_in_full)
    assert proved(x, proportional, one_shot=True).value == pytest.approx(exact.value, rel=1e-6)
    monkeypatch.setattr(variants, "_HELD", 0.0)
    stalled = eh_cvx.solve(x, "clarabel", variant=proportional, one_shot=True)
    assert stalled.status == "suboptimal" and "not accurate enough" in stalled.message


def test_a_utility_may_be_negative_or_zero_and_a_worse_answer_is_short():
    x = small("throughput")
    best = proved(x, proportional)
    weaker = Allocation.from_powers(x, best.allocation.share, 0.999 * best.allocation.power_w)
    for shift in (-best.value, -2 * best.value):

        def shifted(model, shift=shift):
            model.set_utility(cp.sum(cp.log(model.user_bits)) + shift)

        assert proved(x, shifted).value == pytest.approx(best.value + shift, abs=1e-5)
        assert eh_cvx.verify(x, weaker, variant=shifted).status == "suboptimal"
    starved = Allocation.from_powers(x, weaker.share, weaker.power_w * [1, 1, 0])
    report = eh_cvx.verify(x, starved, variant=proportional)
    assert (report.value, report.gap) == (-np.inf, 1) and "minus infinity" in report.diagnosis


def test_a_floor_on_epoch_bits_is_c11():
    x = draw("traffic", 0, (5, 4, 3))
    bare, exact = x.replace(epoch_min_bits=None), eh_cvx.solve(x)
    found = proved(bare, having(lambda m: m.epoch_bits >= x.epoch_min_bits), tolerance=1e-8)
    assert found.value == pytest.approx(exact.value) and exact.duals["C11"].any()
    assert found.duals["rule"] == pytest.approx(exact.duals["C11"], abs=1e-3)


@pytest.mark.parametrize("objective", ["efficiency", "throughput"])
def test_bits_can_be_limited_from_above(objective):
    x = small(objective, "abundant")
    arrived = np.cumsum([2e4, 0, 1e5, 0, 1e7])
    found = proved(x, having(lambda m: cp.cumsum(m.epoch_bits) <= arrived))
    sent = found.to_frame().bits.cumsum()
    assert (sent <= arrived * (1 + 1e-6)).all() and sent[3] == pytest.approx(arrived[3], rel=1e-5)


def test_a_closed_band_is_found_behind_any_piecewise_linear_function():
    x = small(regime="high_snr")
    exact = eh_cvx.solve(x.replace(cnr_per_w=x.cnr_per_w * np.array([0, 1, 1, 1])[:, None]))
    for atom in (cp.max, cp.norm1, lambda p: cp.sum(cp.pos(p))):
        found = proved(x, having(lambda m, atom=atom: atom(m.power_w[:, 0]) <= 0))
        assert (
            found.value == pytest.approx(exact.value) and not found.allocation.power_w[:, 0].any()
        )


def test_duals_are_slopes_in_the_users_units():
    x = small("throughput", "abundant")

    def limited(joules):
        return having(lambda m: 1e3 * x.durations_s @ m.transmit_power_w == 1e3 * joules)

    low, middle, high = (proved(x, limited(j), tolerance=1e-8) for j in (0.099, 0.1, 0.101))
    assert middle.duals["rule"] == pytest.approx((high.value - low.value) / 2, rel=1e-3)
    charged = proved(small(), own_peak)
    assert charged.duals["peak"].sum() == pytest.approx(0.5 * charged.value, rel=1e-5)


def test_a_reserve_takes_its_own_price_and_leaves_none_of_it_to_c1():
    x = small()
    reserve_j = 0.95 * min(x.arrivals_j.sum(), x.battery_capacity_j)
    kept = proved(x, having(lambda m: m.battery_level_j[-1] >= reserve_j), tolerance=1e-8)
    exact = eh_cvx.solve(x.replace(final_energy_j=reserve_j))
    assert kept.duals["rule"] == pytest.approx(exact.duals["C12"], rel=1e-3)
    assert kept.duals["C1"][-1] < 1e-3 * kept.duals["rule"]


def test_a_utility_of_minus_infinity_is_stored_with_its_sign(tmp_path):
    found = proved(small("throughput"), proportional)
    starved = replace(found, _score=score_of(found)._replace(value=-np.inf))
    starved.save(tmp_path / "s.json")
    assert eh_cvx.load_solution(tmp_path / "s.json").value == -np.inf


@pytest.mark.parametrize("regime", ["grid_cap", "no_harvest"])
def test_the_papers_duals_allow_for_the_variants_prices(regime):
    x = draw(regime, 0, (5, 4, 3))
    taxed = proved(
        x, lambda m: m.add_cost("tax", 0.5 * x.durations_s @ m.grid_draw_w), tolerance=1e-8
    )
    exact = eh_cvx.solve(x.replace(grid_cost=np.full(5, 1.5)))
    for name in ("C3", "C4", "C6"):
        assert taxed.duals[name] == pytest.approx(exact.duals[name], abs=2e-3 * exact.value)


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_a_saved_solution_keeps_its_utility_and_duals(tmp_path, suffix):
    def named(model):
        harmonic(model)
        model.add_constraint("Γ mask, 1", model.power_w <= 0.01)

    found = proved(small("throughput"), named)
    found.save(path := tmp_path / f"s.{suffix}")
    stored = eh_cvx.load_solution(path)
    assert repr(stored) == repr(found) and stored.duals.keys() == found.duals.keys()
    assert all(np.array_equal(stored.duals[name], found.duals[name]) for name in found.duals)
    assert eh_cvx.load_instance(path) == found.instance


def test_solvers_agree_on_a_utility_and_the_table_shows_it():
    comparison = eh_cvx.compare(small(), variant=max_min)
    assert comparison.agree and "value" in comparison.to_frame()


def test_cross_check_judges_a_variant_with_its_own_variables():
    options = {"instances": draw("paper_like", 0, (1, 2, 2)), "variant": own_max_min}
    assert eh_cvx.cross_check("clarabel", **options).passed
    unfair = subject_of(eh_cvx.solve, own_max_min, 1e-6).trial(options["instances"])
    assert unfair.outcome == "short"
    assert unfair.report.value == pytest.approx(
        eh_cvx.verify(options["instances"], unfair.allocation, variant=max_min).value, abs=1e-3
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_conic_model_takes_a_utility_in_any_units(seed):
    x = draw("paper_like", seed, (5, 4, 3)).replace(objective="throughput")
    model = eh_cvx.ConicModel(x)
    model.set_utility(cp.sum(cp.log(model.user_bits)))
    assert (found := model.solve()).status == "optimal"
    assert eh_cvx.verify(x, found.allocation, variant=proportional).status == "optimal"


@pytest.mark.parametrize(
    ("objective", "variant", "words"),
    [
        ("energy", max_min, "'energy' ignores"),
        ("efficiency", harmonic, "must be positive"),
        ("throughput", both(max_min, max_min), "set twice"),
        ("throughput", lambda m: m.set_utility(m.user_bits), r"shape is \(3,\)"),
        ("throughput", lambda m: m.set_utility(3), "model's quantities"),
        ("throughput", lambda m: m.set_utility(cp.max(m.user_bits)), r"max\(user_bits.* is convex"),
        ("efficiency", having(lambda m: cp.min(m.grid_draw_w) <= 1), r"'rule'.*min\(grid_draw_w"),
        (
            "efficiency",
            costing(lambda g: cp.sum(g) + cp.sqrt(cp.max(g))),
            r"'demand charge'.*: \w+\(max\(grid_draw_w.*neither",
        ),
        (
            "efficiency",
            costing(lambda g: cp.Variable(integer=True, name="trucks")),
            "integer variable trucks",
        ),
    ],
)
def test_a_refusal_names_the_part(objective, variant, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.solve(small(objective), "clarabel", variant=variant)


@pytest.mark.parametrize("regime", ["unequal_weights", "sleep"])
def test_bits_by_epoch_and_user_add_up_to_c10_and_c11(regime):
    x = draw(regime, 0, (5, 4, 3))
    owed = np.full(3, eh_cvx.solve(x).user_bits.sum() / 6)
    traffic = owed.sum() * x.durations_s / x.durations_s.sum()

    def both(model):
        model.add_constraint("users", cp.sum(model.epoch_user_bits, axis=0) >= owed)
        model.add_constraint("epochs", cp.sum(model.epoch_user_bits, axis=1) >= traffic)

    best = eh_cvx.solve(x.replace(user_min_bits=owed, epoch_min_bits=traffic))
    assert proved(x, both).value == pytest.approx(best.value, rel=2e-6)
    assert best.value < 0.999 * eh_cvx.solve(x).value


def test_a_deadline_of_one_user_is_proved():
    x = draw("paper_like", 0, (6, 4, 3))
    weakest = int(eh_cvx.solve(x).user_bits.argmin())

    def due(model):
        model.add_constraint("due", cp.sum(model.epoch_user_bits[:2, weakest]) >= 1e4)

    found = proved(x, due)
    assert eh_cvx.verify(x.window(0, 2), cut(found.allocation)).user_bits[weakest] > 0.999999e4
    assert found.duals["due"] > 0
    due(model := eh_cvx.ConicModel(x))
    assert model.solve().value == pytest.approx(found.value, rel=2e-6)


def cut(allocation):
    return eh_cvx.Allocation(*(getattr(allocation, key)[:2] for key in ALLOCATION_AXES))


def test_a_large_variant_starts_from_the_links_that_a_coarse_solve_suggests(monkeypatch):
    x = eh_cvx.Scenario(users=3, subcarriers=64, duration_s=4).draw(1)
    sizes, run_once = [], VariantRun._run_once

    def counted(run, kept, *rest):
        sizes.append(kept.mean())
        return run_once(run, kept, *rest)

    monkeypatch.setattr(VariantRun, "_run_once", counted)
    found = eh_cvx.solve(
        x, "clarabel", one_shot=True, variant=lambda m: m.set_utility(3 * cp.min(m.user_bits))
    )
    assert found.status == "optimal" and max(sizes) < 0.4
    assert found.value == pytest.approx(eh_cvx.solve(x.replace(fairness="max-min")).value, 2e-6)
