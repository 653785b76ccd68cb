import numpy as np
import pytest

import eh_cvx
from eh_cvx.crosscheck.regimes import draw


@pytest.mark.parametrize("regime", ["paper_like", "lossy_battery", "sunny_morning", "final_level"])
def test_the_optimums_tail_is_the_optimum_of_its_window(regime):
    x = draw(regime, 0).replace(objective="throughput", max_grid_power_w=10.5)
    frame = eh_cvx.solve(x).to_frame()
    tail = x.window(5, 1000, battery_j=frame.battery_start_j[5])
    assert np.array_equal(tail.cnr_per_w, x.cnr_per_w[5:])
    found = eh_cvx.solve(tail)
    assert found.value == pytest.approx(frame.weighted_bits[5:].sum(), rel=1e-8)
    assert found.to_frame().battery_start_j[0] == pytest.approx(frame.battery_start_j[5])


def test_the_given_level_pays_no_charging_loss():
    x = draw("paper_like", 0).replace(charge_efficiency=0.5)
    level_j = 0.3 * x.battery_capacity_j
    frame = eh_cvx.solve(x.window(2, 5, battery_j=level_j)).to_frame()
    assert frame.battery_start_j[0] == pytest.approx(level_j)


def test_floors_shrink_and_the_final_level_stays_at_the_end():
    x = draw("final_level", 0).replace(min_bits=100, user_min_bits=[10, 0, 20])
    assert x.window(0, x.shape[0]) == x
    head, part = x.window(0, 4), x.durations_s[:4].sum() / x.durations_s.sum()
    assert [head.min_bits, *head.user_min_bits] == pytest.approx(part * np.array([100, 10, 0, 20]))
    assert head.final_energy_j == 0 < x.final_energy_j


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((2, 5), "battery_j is missing"),
        ((-1, 5, 0), "start"),
        ((99, 100, 0), "start"),
        ((3, 3, 0), "stop"),
        ((1, 3, -1), "battery_j"),
        ((1, 3, 1e9), "capacity"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(eh_cvx.InputError, match=words):
        draw("paper_like", 0).window(*arguments)
