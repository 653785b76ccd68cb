"""Using eh_cvx changes nothing in how other people's code compiles."""

import subprocess
import sys

import pytest
from regimes import SMALL

from eh_cvx.jit.instance import Station, as_in_paper, is_as_in_paper, station_values
from eh_cvx.model.station import STATION

OTHER_CODE = """
import gc, re, signal, typing, numba
from numba.core import compiler_machinery, datamodel, event, types

class Pair(typing.NamedTuple):
    number: float
    count: int

seen = []
class Watch(event.Listener):
    def on_start(self, _): seen.append((gc.get_threshold(), signal.getsignal(signal.SIGINT)))
    def on_end(self, _): pass

def state():
    seen.clear()
    with event.install_listener("numba:run_pass", Watch()):
        compiled = numba.njit(lambda pair: max(pair.number, 2.0) * pair.count)
        assert compiled(Pair(1.0, 3)) == 6
    models = datamodel.default_manager._handlers
    passes = len(compiler_machinery._pass_registry._registry)
    return set(seen), len(seen), passes, models[types.NamedTuple], types.Function.get_call_type

state()
before = state()
import eh_cvx
eh_cvx.solve(eh_cvx.Scenario(subcarriers=2).draw())
assert state() == before
"""


def test_numba_is_left_as_it_was_for_other_code():
    done = subprocess.run([sys.executable, "-c", OTHER_CODE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("key", [key for key, spec in STATION.items() if spec.widens])
def test_a_station_gets_the_papers_constants_only_if_it_has_them(key):
    plain = SMALL.draw()
    of_the_objective = {"objective": {"objective": "energy"}, "fairness": {"fairness": 1}}
    of_the_objective["q"] = {"objective": "subtractive", "q": 0.5}
    other = plain.replace(**of_the_objective.get(key, {key: 0.5}))
    for instance in (plain, other):
        station = Station(*station_values(instance))
        assert is_as_in_paper(station) == (as_in_paper(station) == station)
        assert is_as_in_paper(station) == (instance is plain or key in of_the_objective)
