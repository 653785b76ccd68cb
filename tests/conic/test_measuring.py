"""A variant's constraints are judged the same in any units and any form."""

from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import eh_cvx
from eh_cvx import Allocation
from eh_cvx.api.conic_model import additions_of
from eh_cvx.check.report import assess
from eh_cvx.conic import links
from eh_cvx.conic.measuring import measure
from eh_cvx.crosscheck.regimes import draw

pytestmark = pytest.mark.filterwarnings("error")


def having(rule):
    return lambda model: model.add_constraint("rule", rule(model))


def steep(model, slope=4):
    return slope * (model.battery_draw_w - 8)


STEEP = {
    "exp": lambda m: cp.sum(cp.exp(steep(m))) <= m.instance.shape[0],
    "exp, on one side": lambda m: cp.sum(cp.exp(steep(m))) - m.instance.shape[0] <= 0,
    "exp, in other units": lambda m: 1e9 * cp.mean(cp.exp(steep(m))) <= 1e9,
}


@pytest.mark.parametrize("form", STEEP)
def test_a_steep_constraint_has_the_optimum_of_its_logarithm(form):
    x, variant = draw("abundant", 0), having(STEEP[form])
    gentle = having(lambda m: cp.log_sum_exp(steep(m)) <= np.log(x.shape[0]))
    true = eh_cvx.solve(x, "clarabel", variant=gentle)
    assert true.status == "optimal" and true.value == pytest.approx(1.87e6, rel=3e-3)
    found = eh_cvx.solve(x, "clarabel", variant=variant)
    assert found.status == "optimal" and found.value == pytest.approx(true.value, rel=2e-6)
    assert eh_cvx.verify(x, true.allocation, variant=variant).status == "optimal"
    assert eh_cvx.verify(x, eh_cvx.solve(x).allocation, variant=variant).violated == ("rule",)


def relative(rule, grid_w):
    """The violation by an allocation with these draws from the grid in its two epochs."""
    x = draw("no_harvest", 0, (2, 1, 1))
    power_w = (np.array(grid_w) - x.circuit_power_w) * x.amplifier_efficiency
    found = Allocation.from_powers(x, np.ones(x.shape), power_w.reshape(x.shape))
    additions = additions_of(x, having(lambda model: rule(model.grid_draw_w, model)))
    return (
        assess(x, found, np.nan, 1e-6, measure=partial(measure, additions))
        .violations["rule"]
        .relative
    )


AT_MOST_12 = {
    "plain": lambda g, m: g <= 12,
    "on one side": lambda g, m: g - 12 <= 0,
    "tiny units": lambda g, m: 1e-12 * g <= 12e-12,
    "exp": lambda g, m: cp.exp(30 * (g - 12)) <= 1,
    "exp of a huge slope": lambda g, m: cp.exp(1e4 * (g - 12)) - 1 <= 0,
    "power": lambda g, m: cp.power(g / 12, 16) <= 1,
    "log": lambda g, m: cp.log(13 - g) >= 0,
    "root": lambda g, m: cp.sqrt(12 - g) >= 0,
    "hinge": lambda g, m: cp.sum(cp.pos(g - 12)) <= 0,
    "norm": lambda g, m: cp.norm(g - np.array([12, 11])) <= 0,
    "abs": lambda g, m: cp.abs(g - 11) <= 1,
    "beside a tight term in bits": lambda g, m: (
        cp.max(cp.hstack([g - 12, 1e9 * (g[1:] - 11)]), axis=0, keepdims=True) <= 0
    ),
    "equality": lambda g, m: g[0] == 12,
}


@pytest.mark.parametrize("form", AT_MOST_12)
def test_a_violation_is_about_the_move_that_mends_it(form):
    rule = AT_MOST_12[form]
    assert relative(rule, [12, 11]) < 1e-12
    assert relative(rule, [12 * (1 + 1e-7), 11]) < 1e-6
    assert relative(rule, [12 * (1 + 3e-5), 11]) > 1e-5
    assert relative(rule, [12.9, 11]) > 1e-2


@pytest.mark.parametrize("rule", [lambda g, m: cp.abs(g - 11.5) <= 0.5, lambda g, m: g == 11.5])
def test_both_sides_count(rule):
    assert relative(rule, [11.5, 11.5]) < 1e-12
    assert min(relative(rule, [11.5, 10.5]), relative(rule, [11.5, 12.5])) > 1e-2


def test_an_absolute_value_holds_a_solve_from_below_too():
    x = draw("no_harvest", 0)
    found = eh_cvx.solve(x, "clarabel", variant=having(lambda m: cp.abs(m.grid_draw_w - 14) <= 1))
    assert found.status == "optimal" and np.allclose(found.allocation.grid_draw_w, 13)


def test_a_cap_that_stands_for_none_excuses_nothing():
    x = draw("no_harvest", 0).replace(max_transmit_power_w=1e9, max_grid_power_w=1e12)
    variant = having(lambda m: m.transmit_power_w - 0.01 <= 0)
    assert eh_cvx.verify(x, eh_cvx.solve(x).allocation, variant=variant).violated == ("rule",)


def peak_and_floor(floor, **bounds):
    def variant(model):
        peak_w, least = cp.Variable(**bounds), cp.Variable()
        model.add_constraint("peak", model.grid_draw_w <= peak_w)
        model.add_cost("demand charge", 0.5 * peak_w)
        model.add_constraint("fair", model.user_bits >= least)
        model.add_constraint("floor", least >= floor)

    return variant


@pytest.mark.parametrize(
    ("short", "blamed"), [(0, set()), (5e-7, set()), (1e-3, {"fair", "floor"})]
)
def test_a_miss_in_bits_does_not_leak_into_watts(short, blamed):
    x = draw("no_battery", 0).replace(user_min_bits=[1e6] * 3)
    best = eh_cvx.solve(x)
    variant = peak_and_floor(best.user_bits.min() / (1 - short))
    report = eh_cvx.verify(x.replace(user_min_bits=None), best.allocation, variant=variant)
    assert set(report.violated) <= blamed and bool(report.violated) == bool(blamed)
    assert report.violations["peak"].relative < 1e-9
    bits = best.user_bits @ x.user_weights
    energy_j = bits / best.value + 0.5 * best.allocation.grid_draw_w.max()
    assert report.value == pytest.approx(bits / energy_j, rel=1e-8)


@pytest.mark.parametrize("bounds", [{"bounds": [8, 12]}, {"bounds": [11.5, 12]}, {"nonneg": True}])
def test_bounds_on_a_variable_hold_in_every_form(bounds):
    x, variant = draw("paper_like", 0), peak_and_floor(1e5, **bounds)
    found = eh_cvx.solve(x, "clarabel", variant=variant)
    once = eh_cvx.solve(x, "clarabel", variant=variant, one_shot=True)
    report = eh_cvx.verify(x, found.allocation, variant=variant)
    assert report.feasible and not report.note
    peak_w = max(found.allocation.grid_draw_w.max(), bounds.get("bounds", [0])[0])
    plain = eh_cvx.verify(x, found.allocation)
    bits = plain.user_bits @ x.user_weights
    value = bits / (bits / plain.value + 0.5 * peak_w)
    assert [report.value, found.value, once.value] == pytest.approx([value] * 3, rel=1e-6)


def test_a_peak_above_its_bound_is_a_violation():
    x = draw("no_harvest", 0)
    found = eh_cvx.solve(x).allocation
    variant = peak_and_floor(0, bounds=[8, found.grid_draw_w.max() - 0.01])
    assert eh_cvx.verify(x, found, variant=variant).violated == ("peak",)


def test_a_starved_user_under_variables_of_its_own():
    def delay(model):
        waits = cp.Variable(3)
        model.add_constraint("waits", cp.inv_pos(model.user_bits / 1e6) <= waits)
        model.add_cost("delay", cp.sum(waits))

    x = draw("paper_like", 0)
    best = eh_cvx.solve(x).allocation
    starved = Allocation.from_powers(x, best.share, best.power_w * [1, 1, 0])
    assert eh_cvx.verify(x, starved, variant=delay).violated == ("waits",)


def test_another_models_variables_are_refused():
    x = draw("paper_like", 0)
    other, model, kept = eh_cvx.ConicModel(x), eh_cvx.ConicModel(x), []
    eh_cvx.solve(x, "clarabel", variant=lambda m: kept.append(m.grid_draw_w))
    for stranger in (other.grid_draw_w, 2 * other.battery_level_j, kept[0]):
        for add in (
            lambda m, s=stranger: m.add_constraint("tie", m.grid_draw_w <= s),
            lambda m, s=stranger: m.add_cost("tie", cp.sum(s)),
        ):
            with pytest.raises(eh_cvx.InputError, match="'tie' uses the variables of another"):
                add(model)
            with pytest.raises(eh_cvx.InputError, match="another ConicModel"):
                eh_cvx.solve(x, "clarabel", variant=add)
    model.add_constraint("tie", model.grid_draw_w <= cp.Variable())
    assert model.solve().status == "optimal"


@pytest.mark.parametrize(
    ("limit", "variant"),
    [
        (0.3, having(lambda m: m.grid_draw_w <= 50)),
        (0.5, having(lambda m: m.share <= 0.9)),
        (0.3, having(lambda m: m.grid_draw_w <= cp.Variable())),
        (1.2, having(lambda m: cp.sum(cp.exp(m.power_w)) <= 1e6)),
    ],
)
def test_a_variant_is_held_to_the_limit_on_cones(limit, variant, monkeypatch):
    x = draw("paper_like", 0)
    monkeypatch.setattr(links, "MAX_LINKS", int(limit * x.cnr_per_w.size))
    for call in (
        lambda: eh_cvx.solve(x, "clarabel", variant=variant),
        lambda: eh_cvx.verify(x, eh_cvx.solve(x).allocation, variant=variant),
    ):
        with pytest.raises(eh_cvx.InputError, match=r"variant .* cones.*use fewer epochs"):
            call()
