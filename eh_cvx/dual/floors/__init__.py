"""Per-user floors, C10 of Remark 2: by cutting planes for a few, by a barrier method for many."""

import numpy as np

from eh_cvx.dual.answer import Measured, Proof
from eh_cvx.dual.floors.cutting import FloorSearch
from eh_cvx.dual.planner import Planner
from eh_cvx.model.values import Floats

MANY_FLOORS = 32
"""From here the barrier method is the faster, at the paper's size. It has no rows for sleep."""


def solve_with_floors(planner: Planner, max_iterations: int) -> tuple[Measured, Proof, Floats]:
    """The allocation, its bound, and the rows of Dinkelbach's history."""
    if len(planner.floors) >= MANY_FLOORS and not planner.problem.station.waking_w:
        from eh_cvx.dual.floors.many import solve_many  # loads SciPy

        if found := solve_many(planner):
            measured, proof = found
            row = proof.multipliers.q, measured.weighted_bits, measured.energy_j
            return measured, proof, np.array([row])
    return FloorSearch(planner).solve(max_iterations)
