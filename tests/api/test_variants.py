from importlib.util import find_spec

import cvxpy as cp
import numpy as np
import pytest
from regimes import case
from sites import wider_case

import eh_cvx
from eh_cvx.crosscheck.regimes import draw

pytestmark = pytest.mark.filterwarnings("error")


def mask(model):
    model.add_constraint("mask", model.power_w <= 0.004)


def radiated(model):
    model.add_constraint("radiated", model.instance.durations_s @ model.transmit_power_w <= 0.05)


def airtime(model):
    length = model.instance.durations_s
    weakest = eh_cvx.solve(model.instance).user_bits.argmin()
    held = length @ cp.sum(model.share[:, :, weakest], axis=1) / model.instance.shape[1]
    model.add_constraint("airtime", held >= 0.4 * length.sum())


def wear(model):
    model.add_cost("wear", 0.005 * cp.sum_squares(model.battery_draw_w))


def fair(model):
    model.add_constraint("fair", cp.min(model.user_bits) >= 8e5)


def reserve(model):
    left_j = eh_cvx.solve(model.instance).to_frame().battery_end_j.iloc[-1]
    model.add_constraint("reserve", model.battery_level_j[-1] >= left_j + 1)


def tariff(model):
    model.add_cost("peak", 0.3 * model.grid_draw_w[0] + 2 * cp.sum(model.power_w[:, 0]) + 1)
    model.add_constraint("quiet", model.power_w[:, 1] == 0)


VARIANTS = [mask, radiated, airtime, wear, fair, reserve, tariff]


def weighted():
    instance = draw("unequal_weights", 1)
    return instance.replace(arrivals_j=instance.arrivals_j + np.eye(1, instance.shape[0])[0])


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_is_proved_in_every_form(variant):
    instance = weighted()
    forms = [{}, {"full_model": True}, {"one_shot": True}]
    found = [eh_cvx.solve(instance, "clarabel", variant=variant, **form) for form in forms]
    for solution in found:
        assert solution.status == "optimal" and abs(solution.gap) < 1e-6
        assert solution.value == pytest.approx(found[0].value, rel=1e-6)
    plain = eh_cvx.solve(instance)
    assert found[0].value < plain.value * (1 - 1e-4)
    report = eh_cvx.verify(instance, found[0].allocation, variant=variant)
    assert report.feasible and abs(report.gap) < 1e-6 and not report.diagnosis
    ignored = eh_cvx.verify(instance, plain.allocation, variant=variant)
    assert "without the variant" in ignored.diagnosis


def test_variants_that_the_dual_solver_can_state_have_its_optimum():
    instance = weighted()

    def restated(model):
        model.add_constraint("cap", cp.max(model.transmit_power_w) <= 0.05)
        model.add_constraint("floor", model.user_bits[0] >= 1e6)
        model.add_constraint("end", model.battery_level_j[-1] >= 2)
        model.add_cost("tax", 0.5 * instance.durations_s @ model.grid_draw_w)

    same = instance.replace(
        max_transmit_power_w=0.05,
        user_min_bits=[1e6, 0, 0],
        final_energy_j=2,
        grid_cost=np.full(instance.shape[0], 1.5),
    )
    solution = eh_cvx.solve(instance, "clarabel", variant=restated)
    assert (solution.value, solution.bound) == pytest.approx([eh_cvx.solve(same).value] * 2)


@pytest.mark.parametrize("solver", ["clarabel", "ecos"][: 1 + bool(find_spec("ecos"))])
def test_a_closed_band_carries_nothing_even_at_a_high_snr(solver):
    def closed(model):
        model.add_constraint("band", cp.sum(model.power_w, axis=2)[:, :2] <= 0)
        model.add_constraint("pause", model.transmit_power_w[3] == 0)

    instance = draw("high_snr", 0)
    gains = instance.cnr_per_w.copy()
    gains[:, :2] = gains[3] = 0
    solution = eh_cvx.solve(instance, solver, variant=closed)
    assert solution.status == "optimal" and solution.instance is instance
    assert solution.value == pytest.approx(eh_cvx.solve(instance.replace(cnr_per_w=gains)).value)
    assert eh_cvx.verify(instance, solution.allocation, variant=closed).gap < 1e-6


def test_the_level_is_the_true_one_even_before_a_spill():
    instance = draw("paper_like", 0, (2, 2, 1)).replace(arrivals_j=[5, 5], battery_capacity_j=5)
    solution = eh_cvx.solve(
        instance, "clarabel", variant=lambda m: m.add_constraint("a", m.battery_level_j[0] >= 4.9)
    )
    assert solution.status == "optimal"
    assert solution.to_frame().battery_end_j[0] == pytest.approx(4.9)


@pytest.mark.parametrize("name", ["site_energy", "site_throughput", "site_efficiency"])
def test_variants_of_a_real_site(name):
    instance = wider_case(name)
    plain = eh_cvx.solve(instance)

    def gentle(model):
        most_w = 0.97 * plain.allocation.grid_draw_w.max()
        model.add_constraint("peak", model.grid_draw_w <= most_w)

    assert eh_cvx.compare(instance, variant=gentle).agree
    assert abs(eh_cvx.solve(instance, "clarabel", variant=gentle).value / plain.value - 1) > 1e-6


def test_an_infeasible_variant_names_what_conflicts():
    def greedy(model):
        mask(model)
        wear(model)
        model.add_constraint("harmless", model.grid_draw_w <= 50)
        model.add_constraint("loud", model.transmit_power_w[0] >= 1)

    instance = case("paper_like")
    with pytest.raises(eh_cvx.InfeasibleError, match=r"meets mask and loud together. Loosen one.$"):
        eh_cvx.solve(instance, "clarabel", variant=greedy)
    report = eh_cvx.verify(instance, eh_cvx.solve(instance).allocation, variant=greedy)
    assert "mask" in report.violated and "infeasible" in report.note


@pytest.mark.parametrize(
    ("variant", "options", "words"),
    [
        (mask, {"solver": "dual"}, "not a variant"),
        (lambda m: m.add_cost("c", m.grid_draw_w), {}, "scalar"),
        (lambda m: m.add_cost("c", cp.sqrt(m.grid_draw_w[0])), {}, "convex"),
        (lambda m: m.add_constraint("C3", m.share <= 1), {}, "taken"),
        (lambda m: m.add_constraint("c", m.share <= np.nan), {}, "finite|NaN"),
        (
            lambda m: m.add_constraint("c", m.share[0, 0, 0] <= cp.Variable(boolean=True)),
            {},
            "integer",
        ),
        (lambda m: m.power_w <= 1, {}, "added nothing"),
        (lambda m: m.power_w[999], {}, "failed on Instance"),
        (lambda m: m.solve(), {}, "only adds"),
    ],
)
def test_refusals(variant, options, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.solve(case("paper_like"), **{"solver": "clarabel"} | options, variant=variant)


@pytest.mark.parametrize("suffix", ["json", "npz", "mat"])
def test_a_saved_solution_says_that_it_is_a_variant(tmp_path, suffix):
    eh_cvx.solve(case("paper_like"), "clarabel", variant=wear).save(tmp_path / f"s.{suffix}")
    stored = eh_cvx.load_solution(tmp_path / f"s.{suffix}")
    assert stored.variant == "wear" and eh_cvx.load_instance(tmp_path / f"s.{suffix}")
    with pytest.raises(eh_cvx.InputError, match="variant wear"):
        stored.marginal_values  # noqa: B018


def test_the_conic_model_counts_what_was_added():
    instance = weighted()
    wear(model := eh_cvx.ConicModel(instance))
    solution, same = model.solve(), eh_cvx.solve(instance, "clarabel", variant=wear)
    assert (solution.status, solution.value, solution.bound) == ("optimal", same.value, same.bound)
    assert solution.value < 0.999 * eh_cvx.verify(instance, solution.allocation).value
    assert eh_cvx.verify(instance, solution.allocation, variant=wear).gap < 1e-6
