"""The manual's recipes, each against a value that is found in another way."""

import re
from pathlib import Path

import numpy as np
import pytest

import eh_cvx

PAGE = (Path(__file__).parents[1] / "docs/recipes.md").read_text("utf-8")
LOSSY = eh_cvx.Scenario(
    subcarriers=8,
    duration_s=2,
    user_weights=[1, 1.1, 0.9],
    max_transmit_power_w=0.3,
    harvest_rate_w=11,
    initial_energy_j=4,
    battery_capacity_j=8,
    charge_efficiency=0.9,
    discharge_efficiency=0.85,
    leakage_per_s=0.05,
)


def recipe(name, **names):
    exec(re.search(rf"def {name}\(.*\n(    .*\n)+", PAGE)[0], names := names | globals())
    return names[name]


@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_is_that_of_finite_differences(seed):
    best = eh_cvx.solve(x := LOSSY.draw(seed))
    for key, slopes in recipe("gradient")(best).items():
        values = np.array(getattr(x, key))
        largest = np.argsort(-np.ravel(slopes * (values + (key == "arrivals_j"))))[:20]
        for place in (np.unravel_index(n, values.shape) for n in largest):
            moved, step = values.copy(), 1e-5 * max(values[place], 1)
            moved[place] += step
            found = (eh_cvx.solve(x.replace(**{key: moved[()]})).value - best.value) / step
            assert slopes[place] == pytest.approx(found, rel=1e-3, abs=1e-12 * best.value / step)


def test_those_draws_fill_the_battery_and_reach_the_cap():
    duals = [eh_cvx.solve(LOSSY.draw(seed)).duals for seed in range(4)]
    assert all(any(each[name].max() > 1e3 for each in duals) for name in ("C1", "C2", "C6"))


def test_the_bits_by_a_time_on_one_link():
    link = eh_cvx.Scenario(objective="throughput", min_rate_bps=0, subcarriers=1, users=1)
    x = link.replace(fading="none").draw(0)  # the grid carries P_max throughout
    rate_bps = 5e6 * np.log2(1 + x.cnr_per_w.max() * x.max_transmit_power_w)
    assert recipe("bits_by", instance=x)(1.234) == pytest.approx(1.234 * rate_bps, rel=1e-9)
