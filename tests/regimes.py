"""The cases with known optima, and the package's own regimes."""

import json
from pathlib import Path

import eh_cvx
from eh_cvx.crosscheck.paper_regimes import EXTENDED, PAPER, SMALL
from eh_cvx.crosscheck.regimes import draw

__all__ = ["SMALL", "draw"]

RECIPES = PAPER | EXTENDED
CASES = Path(__file__).parent / "data" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text(encoding="utf-8"))
FEASIBLE_CASES = [name for name, value in EXPECTED.items() if value is not None]


def case(name):
    return eh_cvx.load_instance(CASES / f"{name}.json")
