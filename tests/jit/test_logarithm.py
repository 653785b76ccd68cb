import math

import numpy as np
import pytest

from eh_cvx.jit import entry
from eh_cvx.jit.logarithm import log1p_sum, log_sum

compiled_log_sum, compiled_log1p_sum = entry(log_sum), entry(log1p_sum)


@pytest.mark.parametrize("count", [1, 7, 128, 513, 3300])
@pytest.mark.parametrize(("low", "high"), [(-100, 100), (-1e-3, 0), (90, 100), (-20, -12), (-3, 0)])
def test_sums_of_logarithms_keep_their_digits(count, low, high):
    values = 10 ** np.random.default_rng(count).uniform(low, high, count)
    size = np.maximum(abs(np.log(values)), 1).sum()
    exact = math.fsum(map(math.log, values))
    assert compiled_log_sum(values, 0.0) == pytest.approx(exact, rel=0, abs=4e-16 * size)
    exact = math.fsum(map(math.log1p, values))
    assert compiled_log1p_sum(values) == pytest.approx(exact, rel=3e-14, abs=0)
