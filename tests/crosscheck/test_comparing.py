"""What `compare` counts as a solver's time."""

import subprocess
import sys

import eh_cvx
from eh_cvx.crosscheck import comparing

FIRST_USE = """
import eh_cvx
x = eh_cvx.Scenario(users=2, subcarriers=4, duration_s=0.4).draw(seed=0)
found = eh_cvx.compare(x, ["subgradient", "dual"], tolerance=0.1).solutions
print({name: solution.timings.compile_s for name, solution in found.items()})
"""


def test_no_row_is_timed_while_its_kernels_load():
    done = subprocess.run(
        [sys.executable, "-c", FIRST_USE], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "{'subgradient': 0.0, 'dual': 0.0}"


def test_online_only_the_events_are_solved(monkeypatch):
    scenario, epochs = eh_cvx.Scenario(users=2, subcarriers=4, duration_s=0.4), set()

    def solve(instance, **options):
        epochs.add(instance.shape[0])
        return eh_cvx.solve(instance, **options)

    monkeypatch.setattr(comparing, "solve", solve)
    eh_cvx.compare(scenario.draw(0), ["dual", "subgradient"], online=scenario, tolerance=0.1)
    assert epochs == {1}
