"""One mask, through every convex and concave function that CVXPY exports, at any size."""

import warnings
import zlib

import cvxpy as cp
import numpy as np
import pytest

import eh_cvx
from eh_cvx.api.conic_model import additions_of
from eh_cvx.api.reference import Reference

X = eh_cvx.Scenario(
    users=2, subcarriers=2, duration_s=0.2, min_rate_bps=0, harvest_rate_w=0, objective="throughput"
).draw(1)
G = np.array([[1.25, 0.6], [0.6, 0.68]])
SPREAD = np.array([1.0, 0.5, 2.0])

WITH_MORE = {
    "cvar": lambda z: cp.cvar(z, 0.5),
    "dotsort": lambda z: cp.dotsort(z, SPREAD),
    "matrix_frac": lambda z: cp.matrix_frac(np.ones(2), z),
    "power": lambda z: cp.power(z, 2.7),
    "pnorm": lambda z: cp.pnorm(z, 3),
    "quad_form": lambda z: cp.quad_form(z, np.diag(SPREAD)),
    "quantum_cond_entr": lambda z: cp.quantum_cond_entr(z, (2, 1)),
    "quantum_rel_entr": lambda z: cp.quantum_rel_entr(z, np.eye(2)),
    "scalene": lambda z: cp.scalene(z, 2, 3),
    "neg": lambda z: cp.neg(-z),
    "xexp": lambda z: cp.xexp(cp.pos(z)),
}
REFUSED = ("quantum_cond_entr", "quantum_rel_entr")


def spellings(name, u):
    """Candidates, each a scalar function of u, the power as a part of its limit."""
    atom = getattr(cp, name)
    calls = [WITH_MORE[name]] if name in WITH_MORE else [atom, lambda z: atom(z, 1)]
    for z in (1 + u, 2 - u, 0.3 - 0.1 * u):
        for argument in (z * SPREAD, z * G):
            for call in calls:
                yield lambda call=call, argument=argument: cp.sum(call(argument))


def as_a_cap(name):
    """The number of a curved spelling that reaches a limit just where u = 1, and that limit."""
    u = cp.Variable()
    for n, spelling in enumerate(spellings(name, u)):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                part, values = spelling(), []
                for u.value in (0, 0.5, 1, 1.1):
                    values.append(float(part.value))
        except Exception:  # it takes other arguments
            continue
        rises = np.diff(values) * (1 if part.is_convex() else -1)
        if part.is_dcp() and not part.is_affine() and (rises > 1e-6).all():
            return n, values[2]
    return None


EXPORTED = [
    n for n in dir(cp) if "atoms" in getattr(getattr(cp, n), "__module__", "") and n[0].islower()
]
CAPS = {name: found for name in EXPORTED if (found := as_a_cap(name))}


def answer(power_w):
    powers = [[power_w, X.max_transmit_power_w - power_w]] * X.shape[0]
    return eh_cvx.Allocation.from_users(X, X.cnr_per_w.argmax(axis=2), powers)


def masked(name, limit_w):
    def variant(model):
        n, limit = CAPS[name]
        for j in range(X.shape[0]):
            part = [*spellings(name, cp.sum(model.power_w[j, 0]) / limit_w)][n]()
            model.add_constraint(f"mask {j}", part <= limit if part.is_convex() else part >= limit)

    return variant


def test_the_usual_functions_are_among_them():
    usual = {"log_det", "lambda_min", "exp", "rel_entr", "geo_mean", "norm", *WITH_MORE}
    assert usual - {*CAPS} <= {"quantum_rel_entr"}  # before CVXPY 1.10, no spelling of it is a cap
    assert len(CAPS) >= 50


@pytest.mark.parametrize("name", CAPS)
def test_it_gets_one_value_and_one_verdict(name):
    free = eh_cvx.solve(X)
    free_w = free.allocation.power_w[:, 0].sum(axis=1).min()
    limit_w = free_w * 10 ** np.random.default_rng(zlib.crc32(name.encode())).uniform(-9, 3)
    if name in REFUSED:
        with pytest.raises(eh_cvx.InputError, match="quantum_rel_entr, which cannot be proved"):
            eh_cvx.solve(X, "clarabel", variant=masked(name, limit_w))
        return
    assert_a_mask(masked(name, limit_w), limit_w, free, free_w)


def assert_a_mask(variant, limit_w, free, free_w):
    reference, binds = Reference(X, additions_of(X, variant)), limit_w < 0.9 * free_w
    exact = answer(limit_w) if binds else free.allocation
    assert reference.best.status == reference.measure(exact, 1e-6).status == "optimal"
    assert reference.best.value == pytest.approx(eh_cvx.verify(X, exact).value, rel=1e-6)
    if binds:
        assert reference.best.allocation.power_w[:, 0].sum(axis=1).max() <= limit_w * (1 + 1e-6)
        assert not reference.measure(answer(limit_w * (1 + 1e-7)), 1e-6).violated
        assert reference.measure(answer(limit_w * (1 + 1e-5)), 1e-6).violated
        assert reference.measure(answer(min(limit_w * 10, free_w)), 1e-6).violated


def through_a_variable(p, limit_w):
    return p <= cp.Variable(p.shape, bounds=[0, limit_w])


FORMS = {
    "plain": lambda p, c: p <= c,
    "hinge": lambda p, c: cp.sum(cp.pos(p - c)) <= 0,
    "square": lambda p, c: cp.square(p) <= c**2,
    "norm": lambda p, c: cp.norm_inf(p) - c <= 0,
    "root": lambda p, c: cp.sqrt(c - p) >= 0,
    "cancelling terms": lambda p, c: 1001 * p - 1000 * p <= c,
    "matrix": lambda p, c: np.eye(2) * c - p[0] * G / np.linalg.eigvalsh(G)[-1] >> 0,
    "3-norm": lambda p, c: cp.pnorm(cp.hstack([p, 0 * p]), 3) <= c,
    "largest": lambda p, c: cp.sum_largest(cp.hstack([p, p, 0 * p]), 2) <= 2 * c,
    "variable": through_a_variable,
    "variable in a sum": lambda p, c: cp.norm1(cp.hstack([p, cp.Variable(2)])) <= c,
}


@pytest.mark.parametrize("limit_w", [1e-9, 1e-6, 1e-3])
@pytest.mark.parametrize("form", FORMS)
def test_a_limit_in_watts_is_held_to_its_own_size(form, limit_w):
    def variant(model):
        for j in range(X.shape[0]):
            model.add_constraint(f"{j}", FORMS[form](cp.sum(model.power_w[j, :1], axis=1), limit_w))

    assert_a_mask(variant, limit_w, eh_cvx.solve(X), 0.9)
