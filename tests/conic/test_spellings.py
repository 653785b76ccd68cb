"""One cap, as CVXPY lets it be written; and variants that only look alike."""

import cvxpy as cp
import numpy as np
import pytest

import eh_cvx
from eh_cvx.api.conic_model import additions_of

X = eh_cvx.Scenario(users=3, subcarriers=4, duration_s=0.4, min_rate_bps=0).draw(0)
L, CAP_W = X.shape[0], 0.002


def having(*rules):
    def variant(model):
        for n, rule in enumerate(rules):
            model.add_constraint(f"rule {n}", rule(model.transmit_power_w))

    return variant


def on_a_diagonal(power_w):
    return power_w + cp.diag(cp.Variable((L, L), diag=True)) ** 2 <= CAP_W


CAPS = {
    "parameter": [lambda p: p <= cp.Parameter(value=CAP_W)],
    "diagonal": [on_a_diagonal],
    "batch": [lambda p: cp.reshape(CAP_W - p, (L, 1, 1), order="C") >> 0],
    "no limit": [lambda p: p <= CAP_W, lambda p: p <= np.inf, lambda p: cp.sqrt(p) >= -np.inf],
    "no limit in part": [
        lambda p: p <= np.where(np.arange(L) == 0, np.inf, CAP_W),
        lambda p: -p >= np.where(np.arange(L) == 0, -CAP_W, -np.inf),
    ],
}


@pytest.mark.parametrize("form", CAPS)
def test_it_is_the_instances_own_cap(form):
    found = eh_cvx.solve(X, "clarabel", variant=having(*CAPS[form]))
    exact = eh_cvx.solve(X.replace(max_transmit_power_w=CAP_W))
    assert found.status == "optimal" and found.value == pytest.approx(exact.value, rel=1e-6)


def test_a_limit_that_nothing_meets_is_refused():
    with pytest.raises(eh_cvx.InputError, match="not finite"):
        additions_of(X, having(lambda p: p >= np.inf))


@pytest.mark.parametrize(
    "rules",
    [
        (lambda p: p <= 1, lambda p: p == 1),
        [lambda p, a=a: cp.power(p, a, approx=False) >= 0.5 for a in (0.3, 0.8)],
    ],
    ids=["cone", "exponent"],
)
def test_variants_that_state_different_sets_have_different_digests(rules):
    first, again, second = (additions_of(X, having(rules[n])).digest for n in (0, 0, 1))
    assert first == again != second


def test_a_refusal_prints_no_array():
    weights = np.linspace(1.2345, 2, L)
    with pytest.raises(eh_cvx.InputError, match="is convex") as refusal:
        additions_of(X, having(lambda p: cp.sum_squares(cp.multiply(weights, p)) >= 1))
    assert "1.23" not in str(refusal.value) and "transmit_power_w" in str(refusal.value)


def test_a_large_variant_takes_one_solve_unless_the_loop_is_asked_for():
    x = eh_cvx.Scenario(users=2, duration_s=2).draw(0)
    variant, runs = having(lambda p: p <= 0.5), ({}, {"one_shot": False}, {"max_iterations": 20})
    once, *loops = (eh_cvx.solve(x, "clarabel", variant=variant, **options) for options in runs)
    assert once.iterations == 1 < min(loop.iterations for loop in loops)
    assert eh_cvx.solve(X, "clarabel", variant=variant).iterations > 1
