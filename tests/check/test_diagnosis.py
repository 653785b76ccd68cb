import numpy as np
import pytest

import eh_cvx
from eh_cvx import Allocation
from eh_cvx.crosscheck.regimes import RECIPES, draw

pytestmark = pytest.mark.filterwarnings("error")

TEXTBOOK = eh_cvx.Instance(
    objective="throughput",
    cnr_per_w=np.ones((3, 1, 1)),
    durations_s=[1, 1, 1],
    arrivals_j=[6, 0, 0],
    user_weights=[1],
    subcarrier_bandwidth_hz=1,
    max_transmit_power_w=10,
    max_grid_power_w=0,
    circuit_power_w=0,
    amplifier_efficiency=1,
    battery_capacity_j=6,
    harvest_cost=0,
    min_bits=0,
)


def diagnosis(instance, power_w, share=1.0, **draws):
    power_w = np.reshape(power_w, instance.shape)
    found = Allocation.from_powers(instance, share + 0 * power_w, power_w, **draws)
    return eh_cvx.verify(instance, found).diagnosis


@pytest.mark.parametrize(
    ("powers", "share", "words"),
    [
        ([1.5, 1.5, 3], 1, "rises after epoch 1 though the battery is not empty: from 2.5 W to 4"),
        ([3, 1.5, 1.5], 1, "falls after epoch 0 though the battery is not full: from 4 W to 2.5"),
        ([1, 1, 1], 1, "too low, at 2 W: stored energy is to spare"),
        ([2, 2, 2], 0.5, "50% of subcarrier 0 in epoch 0 is unused"),
        ([2, 2, 3], 1, "by the end of epoch 2, 1 J more is drawn"),
    ],
)
def test_directional_water_filling_by_hand(powers, share, words):
    assert words in diagnosis(TEXTBOOK, powers, share)


def test_a_level_may_rise_where_the_battery_is_empty_and_fall_where_it_is_full():
    later = TEXTBOOK.replace(arrivals_j=[1, 6, 0])
    assert diagnosis(later, [1, 3, 3]) == ""
    assert "falls after epoch 1" in (text := diagnosis(later, [1, 4, 2])) and "rises" not in text
    full = TEXTBOOK.replace(arrivals_j=[6, 6, 0])
    assert "rises after epoch 1" in (text := diagnosis(full, [6, 2, 4])) and "falls" not in text


def test_the_grid_is_used_while_stored_energy_spills():
    site = TEXTBOOK.replace(
        objective="energy", arrivals_j=[6, 6, 0], max_grid_power_w=5, epoch_min_bits=[1, 1, 1]
    )
    text = diagnosis(site, [1, 1, 1], grid_draw_w=[1, 0, 0])
    assert "The grid is used in epoch 0, while cheaper stored energy spills in epoch 1." in text


@pytest.mark.parametrize("regime", RECIPES)
def test_the_optimum_has_no_diagnosis_and_every_other_feasible_answer_has_one(regime):
    instance, rng = draw(regime, 0), np.random.default_rng(0)
    best = eh_cvx.solve(instance).allocation
    assert eh_cvx.verify(instance, best).diagnosis == ""
    for axes in (instance.shape, (instance.shape[0], 1, 1), ()):
        gains = (instance.cnr_per_w.T * np.transpose(rng.uniform(1, 3, axes))).T
        other = eh_cvx.solve(instance.replace(cnr_per_w=gains)).allocation
        report = eh_cvx.verify(instance, other)
        assert bool(report.diagnosis) == (not report.feasible or report.gap > 1e-6)
        assert "nan" not in report.diagnosis


@pytest.mark.parametrize(
    "free",
    [
        {"grid_cost": np.zeros(3)},
        {"max_generator_power_w": 2, "generator_cost": 0, "grid_cost": np.zeros(3)},
    ],
)
def test_a_probe_that_has_no_optimum_does_not_end_the_check(free):
    x = draw("paper_like", 0, (3, 2, 2)).replace(max_grid_power_w=5, arrivals_j=[50, 0, 0], **free)
    best = eh_cvx.solve(x).allocation
    worse = eh_cvx.Allocation.from_powers(x, best.share, best.power_w / 2)
    report = eh_cvx.verify(x, worse)
    assert report.status == "suboptimal" and report.diagnosis
