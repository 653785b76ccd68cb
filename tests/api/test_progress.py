"""A long solve shows that it is at work, on a terminal alone."""

import io
import time

import pytest

import eh_cvx
from eh_cvx.api import runs
from eh_cvx.views import progress

X = eh_cvx.Scenario(users=1, subcarriers=2, duration_s=0.2, min_rate_bps=0).draw(0)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_solve(is_terminal, monkeypatch):
    screen, solve = io.StringIO(), runs._conic_once
    screen.isatty = lambda: is_terminal

    def slow(*arguments):
        for _ in range(200 if is_terminal else 5):
            time.sleep(0 if "Solving" in screen.getvalue() else 0.05)
        return solve(*arguments)

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress, "_AFTER_S", 0.0)
    monkeypatch.setattr(runs, "_conic_once", slow)
    assert eh_cvx.solve(X, "clarabel").status == "optimal"
    assert ("Solving with clarabel" in screen.getvalue()) == is_terminal
