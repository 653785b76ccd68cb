"""Bernoulli arrivals, no fading, and dp under the other objectives."""

import re

import numpy as np
import pytest
from causal_cases import BASE, link

import eh_cvx
from eh_cvx import InputError, Scenario, make_policy, simulate

SLOTTED = BASE.replace(arrivals="bernoulli", harvest_rate_w=10, subcarriers=4)


def test_every_draw_has_one_shape_and_the_mean_harvest():
    draws = [SLOTTED.draw(seed) for seed in range(300)]
    arrivals_j = np.array([x.arrivals_j for x in draws])
    assert {x.shape for x in draws} == {(20, 4, 3)} and {*arrivals_j.ravel()} == {0, 5}
    assert arrivals_j.mean() / 0.2 == pytest.approx(10, rel=0.05)
    assert arrivals_j[:, 0].any()


def test_without_fading_each_gain_is_its_mean():
    faded = np.mean([BASE.draw(seed).cnr_per_w[0].mean(axis=0) for seed in range(1500)], axis=0)
    gains = BASE.replace(fading="none").draw(1).cnr_per_w
    assert np.ptp(gains, axis=(0, 1)).max() == 0 and gains[0, 0] == pytest.approx(faded, rel=0.08)


def test_more_than_one_arrival_a_block_is_refused_with_a_size_that_works():
    with pytest.raises(InputError, match="raise arrival_size_j to") as refusal:
        SLOTTED.replace(harvest_rate_w=33.3333)
    size_j = float(str(refusal.value).split()[-1].rstrip("."))
    assert SLOTTED.replace(harvest_rate_w=33.3333, arrival_size_j=size_j).draw().arrivals_j.any()
    with pytest.raises(InputError, match="keep one"):
        Scenario(arrivals="bernoulli", harvest_record="pvlib:723170TYA.CSV", panel_peak_w=9)


@pytest.mark.parametrize("name", ["dp", "priced"])
def test_a_planner_does_better_when_it_is_told_of_the_slots(name):
    x = SLOTTED.replace(harvest_rate_w=11, arrival_size_j=2.2)  # one in every block
    told, misled = (make_policy(name, y) for y in (x, x.replace(arrivals="poisson")))
    best = eh_cvx.solve(x.draw()).value
    assert simulate(x.draw(), misled).value < simulate(x.draw(), told).value > 0.98 * best


@pytest.mark.parametrize("objective", ["efficiency", "throughput", "subtractive", "energy"])
@pytest.mark.parametrize(
    "record", [{}, {"harvest_record": "pvlib:723170TYA.CSV", "panel_peak_w": 9}]
)
@pytest.mark.parametrize("name", ["priced", "dp", "seasonal"])
def test_the_policy_that_a_refusal_names_is_accepted(name, record, objective):
    fields = {"objective": objective} | ({"q": 1e6} if objective == "subtractive" else {})
    x = Scenario(subcarriers=2, duration_s=0.4, **fields, **record).pin(0)
    try:
        advised = [make_policy(name, x).name]
    except InputError as refusal:
        advised = re.findall(r"priced|dp|seasonal", str(refusal).split(": ")[-1])
    assert advised and [make_policy(other, x).name for other in advised] == advised


def test_dp_on_the_textbook_link_plans_for_all_of_it():
    x = link(10, 0.5, 30)
    run = simulate(x.draw(1), make_policy("dp", x))
    assert run.note == "" and run.met_constraints and run.value <= eh_cvx.solve(x.draw(1)).bound


def test_a_study_of_slots_resumes(tmp_path):
    grid = {"arrivals": ["poisson", "bernoulli"], "fading": ["none"]}
    first, again = (
        eh_cvx.sweep(SLOTTED, grid, ["dual", "dp"], 2, out=tmp_path, progress=False, jobs=1)
        for _ in range(2)
    )
    assert first.equals(again) and first.energy_efficiency.nunique() == 8


def test_in_slots_myopic_meets_a_binding_minimum_rate():
    x = SLOTTED.replace(harvest_rate_w=0, fading="none")
    bits = simulate(x.draw(), make_policy("myopic", x)).user_bits.sum()
    x = x.replace(min_rate_bps=1.02 * bits / x.duration_s)
    run = simulate(x.draw(), make_policy("myopic", x))
    assert run.user_bits.sum() == pytest.approx(1.02 * bits, rel=1e-6)
