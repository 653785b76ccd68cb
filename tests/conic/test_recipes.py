"""The manual's recipes for own bits and loads, each against a value that is found without CVXPY."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import eh_cvx

MANUAL = (Path(__file__).parents[2] / "docs/variants.md").read_text("utf-8")


def solved(name, gains, **fields):
    names = {"cp": cp, "np": np}
    exec(re.search(rf"def {name}\(model\):\n(    .*\n)+", MANUAL)[0], names)
    scenario = eh_cvx.Scenario(users=len(gains), subcarriers=1, duration_s=0.2, min_rate_bps=0)
    x = scenario.replace(harvest_rate_w=0, **fields).draw(0)
    x = x.replace(cnr_per_w=[[gains]], arrivals_j=[0.0])
    found = eh_cvx.solve(x, "clarabel", variant=names[name])
    assert found.status == "optimal"
    return x, found, x.subcarrier_bandwidth_hz / np.log(2)


def test_noma_reaches_the_corner_of_the_broadcast_channels_region():
    x, found, per_nat = solved("noma", [3.0, 200.0], fairness="max-min", objective="throughput")
    most_w = x.max_transmit_power_w

    def rates(strong_w):
        return np.log1p([3 * (most_w - strong_w) / (1 + 3 * strong_w), 200 * strong_w])

    nats = rates(brentq(lambda w: np.subtract(*rates(w)), 0, most_w, xtol=1e-14))
    assert found.user_bits == pytest.approx(nats * per_nat * 0.2, rel=1e-5)


def test_a_square_load():
    x, found, per_nat = solved("hot_amplifier", [50.0])

    def loss(w):
        return -np.log1p(50 * w) / (x.circuit_power_w + w / x.amplifier_efficiency + 2 * w**2)

    best = minimize_scalar(loss, bounds=(0, x.max_transmit_power_w), options={"xatol": 1e-9})
    assert found.value == pytest.approx(-best.fun * per_nat, rel=1e-6)


def test_the_neighbours_half_joule_saves_a_fifth_of_one():
    x, found, _ = solved("neighbour", [50.0], objective="energy")
    assert found.value == pytest.approx(0.2 * x.circuit_power_w - 0.9 * 0.5 + 0.5 * 0.5, rel=1e-6)
