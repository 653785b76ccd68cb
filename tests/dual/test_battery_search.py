import math

import numpy as np
import pytest

import eh_cvx
from eh_cvx.dual.oracle import Oracle


@pytest.mark.parametrize("seed", range(3))
def test_a_leaking_batterys_ties_are_searched_by_halves(seed):
    """Each epoch ties with the grid at a price of its own, and no run has to try them in turn."""
    scenario = eh_cvx.Scenario(subcarriers=4, duration_s=60, harvest_rate_w=0, min_rate_bps=0)
    instance = scenario.replace(initial_energy_j=120, leakage_per_s=1e-3).draw(seed)
    oracle, solution = Oracle(instance), eh_cvx.solve(instance)
    assert eh_cvx.verify(instance, solution.allocation).gap < 1e-8
    oracle.maximise(np.zeros(0), solution.value)
    assert oracle.work.epochs["run"]["splits"].max() <= 3 * math.log2(instance.shape[0])
