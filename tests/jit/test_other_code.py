"""Our shorter lowering gives what Python gives, and leaves other people's code to Numba."""

from typing import NamedTuple

import numba
import numpy as np
import pytest
from regimes import SMALL

import eh_cvx
from eh_cvx.jit import kernel
from eh_cvx.jit.instance import Station, as_in_paper, is_as_in_paper, station_values
from eh_cvx.model.station import STATION


@kernel
def winding(values, limit):
    """Variables that are set once for good, in a branch, on each pass of a loop, and often."""
    first, total, before = values[0], 0.0, 0.0
    if limit > 1:
        bonus = first**2
    for n in range(len(values)):
        total += before * n
        before = values[n] - first
        square = before * before
        while total > limit:
            total -= square + 1
        if limit > 1:
            total += bonus
    return total


def test_variables_keep_their_meaning():
    compiled = numba.njit(lambda values, limit: winding(values, limit))
    values = np.random.default_rng(0).normal(size=9)
    for limit in (0.5, 3.0, 100.0):
        assert compiled(values, limit) == winding(values, limit)


class Theirs(NamedTuple):
    number: float
    count: int


def test_numba_is_left_as_it_was_for_other_code():
    eh_cvx.solve(SMALL.draw())
    numba.njit(lambda values: winding(values, 1.0))(np.ones(2))
    assert numba.types.Function.get_call_type.__module__.startswith("numba.")
    models = numba.core.datamodel.default_manager
    assert len(models[numba.typeof(Theirs(1.0, 2))].get_argument_type()) == 2


@pytest.mark.parametrize("key", [key for key, spec in STATION.items() if spec.widens])
def test_a_station_gets_the_papers_constants_only_if_it_has_them(key):
    plain = SMALL.draw()
    other = plain.replace(**{key: "energy" if key == "objective" else 0.5})
    for instance in (plain, other):
        station = Station(*station_values(instance))
        assert is_as_in_paper(station) == (as_in_paper(station) == station)
        assert is_as_in_paper(station) == (instance is plain or key == "objective")
