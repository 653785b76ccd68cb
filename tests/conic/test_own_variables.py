"""A variant's own variables get no tolerance that the allocation could profit from."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize

import eh_cvx
from eh_cvx.api.conic_model import additions_of
from eh_cvx.api.reference import Reference
from eh_cvx.crosscheck.regimes import draw

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def x():
    return draw("paper_like", 0, (4, 3, 2))


def switched(big, cap=lambda power, room: power <= room):
    def variant(model):
        on = cp.Variable(bounds=[0, 1])
        model.add_constraint("switch", on == 1)
        model.add_constraint("cap", cap(model.transmit_power_w, 1 + big * (1 - on)))

    return variant


def at_most(x, cap_w):
    return eh_cvx.solve(x.replace(max_transmit_power_w=cap_w))


@pytest.mark.parametrize(
    "cap",
    [lambda power, room: power <= room, lambda power, room: cp.max(power) <= cp.sqrt(room)],
    ids=["linear", "in a cone"],
)
def test_a_big_m_switch_is_a_cap(x, cap):
    x = x.replace(objective="throughput")
    reference, best = Reference(x, additions_of(x, switched(1e6, cap))), at_most(x, 1)
    assert reference.best.status == "optimal" and "Digits" not in reference.best.message
    assert reference.best.value == pytest.approx(best.value, rel=1e-6)
    assert reference.measure(best.allocation, 1e-6).status == "optimal"
    assert reference.measure(at_most(x, 1.0001).allocation, 1e-6).violated == ("cap",)


@pytest.mark.parametrize("big", [1e9, 1e13])
def test_where_digits_run_out_the_constraint_is_named(x, big):
    x = x.replace(objective="throughput")
    found = eh_cvx.solve(x, "clarabel", variant=switched(big), one_shot=True)
    assert "Digits run out in the constraint 'cap'" in found.message
    assert "more iterations" not in found.message
    assert (found.status == "optimal") == (big == 1e9)
    assert big > 1e9 or found.value == pytest.approx(at_most(x, 1).value, rel=1e-6)


def test_a_constant_on_both_sides_excuses_nothing(x):
    def variant(model):
        model.add_constraint("cap", model.transmit_power_w + 1e6 <= 1e6 + 1)

    x = x.replace(objective="throughput")
    assert eh_cvx.verify(x, at_most(x, 1.01).allocation, variant=variant).violated == ("cap",)


@pytest.mark.parametrize("price", [1e4, 3e5, 1e9])
def test_an_unused_penalty_pays_nothing(x, price):
    def variant(model):
        over = cp.Variable(model.instance.shape[0])
        model.add_constraint("over", over >= 0)
        model.add_constraint("soft", model.grid_draw_w <= 50 + over)
        model.add_cost("penalty", price * cp.sum(over))

    reference, best = Reference(x, additions_of(x, variant)), eh_cvx.solve(x)
    report = reference.measure(best.allocation, 1e-6)
    assert reference.best.status == report.status == "optimal"
    assert [reference.best.value, report.value] == pytest.approx([best.value] * 2, rel=2e-7)


def test_a_penalty_in_the_utility_does_not_widen_the_gap(x):
    def variant(model):
        on = cp.Variable(bounds=[0, 1])
        model.add_constraint("grid", model.grid_draw_w <= 100 * on)
        model.set_utility(cp.sum(model.user_bits) - 1e12 * (1 - on))

    x = x.replace(objective="throughput")
    worse = at_most(x, 0.9 * x.max_transmit_power_w)
    gap = 1 - worse.value / eh_cvx.solve(x).value
    assert eh_cvx.verify(x, worse.allocation, variant=variant).gap == pytest.approx(gap, rel=1e-2)


@pytest.mark.parametrize(
    ("utility", "value"),
    [
        (lambda bits: cp.sum(cp.power(bits, 0.3334)), lambda bits: np.sum(bits**0.3334)),
        (lambda bits: cp.pnorm(bits, 0.3334), lambda bits: np.sum(bits**0.3334) ** (1 / 0.3334)),
        (lambda b: cp.geo_mean(b, [0.3334, 0.6666]), lambda b: b[0] ** 0.3334 * b[1] ** 0.6666),
    ],
    ids=["power", "pnorm", "geo_mean"],
)
def test_an_exponent_is_not_rounded(x, utility, value):
    x = x.replace(objective="throughput")
    found = eh_cvx.solve(x, "clarabel", variant=lambda m: m.set_utility(utility(m.user_bits)))
    assert found.status == "optimal" and found.value == pytest.approx(value(found.user_bits), 1e-12)


def least_peak(model):
    peak = cp.Variable()
    return partial_optimize(cp.Problem(cp.Minimize(peak), [model.grid_draw_w <= peak]), [peak])


@pytest.mark.parametrize(
    ("cost", "words"),
    [
        (lambda m: cp.transforms.indicator([m.grid_draw_w <= 50]), "indicator.*add_constraint"),
        (lambda m: 1 + cp.transforms.indicator([m.grid_draw_w <= 50]), "indicator"),
        (least_peak, "PartialProblem"),
        (lambda m: cp.perspective(cp.square(cp.Variable()), cp.Variable(nonneg=True)), "write it"),
    ],
)
def test_what_has_no_value_of_its_own_is_refused_with_advice(x, cost, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        eh_cvx.solve(x, "clarabel", variant=lambda m: m.add_cost("cost", cost(m)))


def test_a_variant_that_needs_huge_variables_is_never_proved_infeasible(x):
    def variant(model, unit=1):
        y = cp.Variable()
        model.add_constraint("far", cp.inv_pos(y) <= 1e-9 * unit)
        model.add_constraint("grid", model.grid_draw_w / unit <= y)

    with pytest.raises(eh_cvx.InfeasibleError, match=r"not proved.*larger unit"):
        eh_cvx.solve(x, "clarabel", variant=variant)
    result = eh_cvx.cross_check("clarabel", instances=[x], variant=variant)
    assert result.to_frame().unproved.sum() == 1


def test_a_variable_that_must_be_near_1e9_is_found(x):
    def variant(model):
        y, w = cp.Variable(), cp.Variable()
        model.add_constraint("grid", model.grid_draw_w <= y - w)
        model.add_constraint("near", y <= (1 + 1e-8) * w)

    found = eh_cvx.solve(x, "clarabel", variant=variant)
    assert found.status == "optimal" and found.value == pytest.approx(eh_cvx.solve(x).value, 1e-6)
