"""What a case with a known optimum must give."""

import pytest

import eh_cvx


def solved_both_ways(x, expected):
    """The solutions of dual and of Clarabel, each held to the `expected` value."""
    found = eh_cvx.solve(x)
    report = eh_cvx.verify(x, found.allocation, tolerance=1e-8)
    assert found.status == report.status == "optimal"
    assert [found.value, report.value] == pytest.approx([expected] * 2, rel=1e-7)
    conic = eh_cvx.solve(x, "clarabel")
    assert conic.status == "optimal" and conic.value == pytest.approx(expected, rel=2e-6)
    return found, conic
