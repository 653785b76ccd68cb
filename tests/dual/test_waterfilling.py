"""A block remembers its last water-filling. That must serve only the same gains and weights."""

import numpy as np
import pytest
from regimes import SMALL

import eh_cvx
from eh_cvx.dual.oracle import Oracle


def test_a_plan_does_not_depend_on_the_weights_of_the_one_before():
    instance = SMALL.replace(harvest_rate_w=0).draw(0).replace(user_min_bits=[1, 1, 1], min_bits=0)
    q, used = eh_cvx.solve(instance).value, Oracle(instance)
    for prices in 30 * np.array([[0.0, 0, 0], [0, 1, 0], [0, 0, 1]]):
        assert used.maximise(prices, q)[0] == pytest.approx(Oracle(instance).maximise(prices, q)[0])


def test_a_constant_power_is_poured_anew_on_each_channel():
    instance = SMALL.replace(user_weights=[1, 0.7, 0.4], min_rate_bps=0).draw(0)
    run = eh_cvx.simulate(instance, lambda _: 1e-3)
    assert run.allocation.transmit_power_w == pytest.approx(1e-3, rel=1e-9)
