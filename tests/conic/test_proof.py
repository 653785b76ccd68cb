"""A variant's prices hold whatever the solver returned."""

import cvxpy as cp
import numpy as np
import pytest
from random_variants import RandomVariant, outcome

import eh_cvx
from eh_cvx.api.conic_model import additions_of
from eh_cvx.check.bound import upper_bound, with_best_levels
from eh_cvx.conic import backends, cones, proof
from eh_cvx.conic.balancing import balanced
from eh_cvx.conic.conic_form import in_cones
from eh_cvx.conic.variant import VariantModel
from eh_cvx.crosscheck.regimes import draw
from eh_cvx.results.added import Quantities

pytestmark = pytest.mark.filterwarnings("error")


def one(width):
    return np.arange(width)[None]


KINDS = [
    cones.Nonnegative(one(1)),
    cones.SecondOrder(one(4)),
    cones.Exponential(one(3)),
    cones.Power(one(3), np.array([0.3])),
    cones.Semidefinite(one(6)),
]


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: type(kind).__name__)
def test_inside_is_the_dual_of_the_cone_that_cvxpy_is_given(kind):
    rng, width = np.random.default_rng(0), kind.rows.size
    slack, z = cp.Variable(width), cp.Parameter(width)
    problem = cp.Problem(cp.Minimize(z @ slack), [*in_cones(kind, slack), cp.abs(slack) <= 1])

    def least(point):
        z.value = point[0]
        return problem.solve("CLARABEL")

    points = rng.normal(size=(25, 1, width)) + np.eye(1, width) * rng.choice([0, 1], (25, 1, 1))
    for point in points:
        assert least(kind.inside(point)) > -1e-7
        assert np.allclose(kind.inside(point), point) or least(point) < -1e-7


@pytest.mark.parametrize("seed", range(16))
def test_random_variants_have_the_plain_models_optimum(seed):
    assert outcome(seed) in ("proved, and agrees", "proved, with no plain answer")


def every_cone(model):
    peak_w, least, centre = cp.Variable(), cp.Variable(), cp.Variable()
    power = model.transmit_power_w
    model.add_constraint("peak", model.grid_draw_w <= peak_w)
    model.add_constraint("least", model.user_bits >= least)
    model.add_constraint("matrix", cp.bmat([[power[0], 0.05], [0.05, power[1]]]) >> 0)
    model.add_cost("demand", 0.5 * peak_w + 30 * cp.sum_squares(power - centre))
    if model.instance.objective == "energy":
        return model.add_constraint("floor", cp.log(least) >= 12)
    smooth = cp.sum(cp.power(model.epoch_bits, 0.3, approx=False))
    return model.set_utility(least + 1e3 * smooth + 1e5 * cp.log(model.user_bits[0]))


@pytest.mark.parametrize("objective", ["efficiency", "energy"])
@pytest.mark.parametrize("regime", ["paper_like", "lossy_battery"])
def test_no_multipliers_put_the_bound_past_a_feasible_value(regime, objective, monkeypatch):
    x, rng = draw(regime, 2, (4, 3, 2)).replace(objective=objective), np.random.default_rng(0)
    best = eh_cvx.solve(x, "clarabel", variant=every_cone)
    assert best.status == "optimal"
    additions = additions_of(x, every_cone)
    model = VariantModel(
        x,
        additions,
        np.ones(x.shape, bool),
        True,
        balanced(additions.form, additions.typical),
        additions.typical,
    )
    problem, model.form.q.value = model.problem(0.5), 1 / model.price_unit
    backends.run(problem, "clarabel", {})
    z, gaps = model._z(), []
    for spread in [1e-7, 1e-5, 1e-3, 1e-1, 1] * 3:
        noise = spread * rng.normal(size=(2, len(z)))
        monkeypatch.setattr(model, "_z", lambda e=noise: z * (1 + e[0]) + 1e-3 * e[1])
        _, prices, traffic, added, _ = model.candidate()
        bound = upper_bound(x, with_best_levels(x, prices, traffic, added), traffic, added)
        gaps.append((bound / best.value - 1) * (-1 if objective == "energy" else 1))
    assert min(gaps) > -1e-7
    assert max(gaps[::5]) < 1e-4  # and a little noise is mended, not just charged


def test_a_remainder_that_cannot_be_mended_is_charged_and_named(monkeypatch):
    def peak(model):
        model.add_cost("peak", cp.max(model.grid_draw_w))

    right = VariantModel._z
    monkeypatch.setattr(proof, "_correction", lambda form, z, left: 0 * z)
    monkeypatch.setattr(VariantModel, "_z", lambda self: 1.01 * right(self))
    found = eh_cvx.solve(draw("paper_like", 0, (3, 2, 2)), "clarabel", variant=peak)
    assert found.status == "suboptimal" and "do not cancel" in found.message
    assert "Try" not in found.message


@pytest.mark.parametrize("options", [{"max_iterations": 1}, {"solver_options": {"max_iter": 7}}])
def test_a_failed_proof_gives_advice_that_works(options):
    variant = RandomVariant(1)
    x = variant.instance.replace(objective="efficiency")

    def wear(model):
        model.add_cost("wear", cp.norm_inf(model.battery_draw_w))

    failed = eh_cvx.solve(x, "clarabel", variant=wear, **options)
    assert failed.status == "suboptimal" and next(iter(options)) in failed.message
    assert eh_cvx.solve(x, "clarabel", variant=wear).status == "optimal"


def test_a_variable_whose_best_value_is_infinite_is_proved_once_it_has_a_limit():
    def waiting(model, most=None):
        room = cp.Variable(model.instance.shape[0], bounds=[0, most])
        model.add_constraint("room", model.grid_draw_w <= room)
        model.add_cost("wait", 100 * cp.sum(cp.inv_pos(room + 0.5)))

    x = draw("paper_like", 0, (3, 2, 2))
    failed = eh_cvx.solve(x, "clarabel", variant=waiting)
    assert failed.status == "suboptimal" and "give it a limit" in failed.message
    assert eh_cvx.solve(x, "clarabel", variant=lambda m: waiting(m, 100)).status == "optimal"


def test_a_remainder_is_charged_for_variables_far_beyond_the_solvers(monkeypatch):
    x = draw("paper_like", 0, (3, 2, 2)).replace(objective="energy")
    additions = additions_of(x, lambda m: m.add_cost("peak", cp.max(m.grid_draw_w)))
    model = VariantModel(
        x,
        additions,
        np.ones(x.shape, bool),
        True,
        balanced(additions.form, additions.typical),
        additions.typical,
    )
    problem, model.form.q.value = model.problem(0.5), 1 / model.price_unit
    backends.run(problem, "clarabel", {})
    z = model._z()
    monkeypatch.setattr(proof, "_correction", lambda form, z, left: 0 * z)
    monkeypatch.setattr(model, "_z", lambda: z * (1 + 1e-3 * np.linspace(1, 0, len(z)) ** 0.1))
    added = model.candidate().added
    for peak_w in (10, 5e4):
        assert added.at(Quantities(grid_draw_w=np.full(3, peak_w))) <= peak_w


def test_multipliers_that_fail_only_for_huge_variables_prove_no_conflict():
    def variant(model):
        y, w = cp.Variable(), cp.Variable()
        model.add_constraint("a", y - w >= 1)
        model.add_constraint("b", y <= (1 + 1e-9) * w)

    additions = additions_of(draw("paper_like", 0, (3, 2, 2)), variant)
    shapes = Quantities._make(symbol.shape for symbol in additions.symbols)
    y = np.zeros(additions.form.others.shape[1])
    assert proof.minorant(additions.form, shapes, np.ones(2), y, 0, 0).constant < 1e-9


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_square_in_odd_units_is_charged_no_rounding_for_the_ones_of_its_cone(unit):
    def gentle(unit):
        def variant(model):
            squares = cp.sum_squares(model.transmit_power_w * unit) / unit**2
            model.add_constraint("gentle", squares <= 0.05)

        return variant

    x = draw("paper_like", 2, (4, 3, 2)).replace(objective="throughput")
    plain, odd = (eh_cvx.solve(x, "clarabel", variant=gentle(u)) for u in (1.0, unit))
    assert odd.status == "optimal" and odd.bound == pytest.approx(plain.bound, rel=1e-6)
