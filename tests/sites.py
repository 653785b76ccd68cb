"""Small random instances that mix the features beyond the paper's model."""

import json

import numpy as np
from regimes import CASES, SMALL

import eh_cvx
from eh_cvx.crosscheck.site_regimes import mixed_site

WIDER_CASES = CASES.parent / "wider_cases"
WIDER_EXPECTED = json.loads((WIDER_CASES / "expected.json").read_text(encoding="utf-8"))


def wider_case(name):
    return eh_cvx.load_instance(WIDER_CASES / f"{name}.json")


def draw_site(seed):
    """A feasible instance with each feature on with a chance of a third."""
    rng = np.random.default_rng(seed)
    while True:
        x = SMALL.replace(initial_energy_j=rng.choice([0, 8])).draw(int(rng.integers(2**31)))
        try:
            eh_cvx.solve(x := mixed_site(x, rng), max_iterations=1)
        except eh_cvx.InfeasibleError:
            continue
        return x


PLANT_CASES = CASES.parent / "site_cases"
PLANT_EXPECTED = json.loads((PLANT_CASES / "expected.json").read_text(encoding="utf-8"))


def plant_case(name):
    return eh_cvx.load_instance(PLANT_CASES / f"{name}.json")
