"""What a solution file holds of a variant: its multipliers, costs, bits and kind of score."""

import json
import math
from typing import Any

import numpy as np

from eh_cvx.io.documents import scalar
from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats
from eh_cvx.results.score import score_of
from eh_cvx.results.solution import Solution, own_bits

KEYS = "utility_scale", "duals", "dual_shapes", "added_costs_j", "epoch_user_bits"
SCALE, DUALS, SHAPES, COSTS, BITS = KEYS


def fields_of(solution: Solution) -> dict[str, Any]:
    """The names are a user's, and need not suit MATLAB. So they are stored as one text."""
    fields, score = dict[str, Any](), score_of(solution)
    if score.of_utility:
        fields[SCALE] = score.least_scale
    if duals := vars(solution).get("_duals"):
        fields[SHAPES] = json.dumps({name: np.shape(price) for name, price in duals.items()})
        fields[DUALS] = np.concatenate([np.ravel(price) for price in duals.values()])
    if (bits := own_bits(solution)) is not None:
        fields[BITS] = bits
    return fields | ({COSTS: json.dumps(dict(score.added_j))} if score.added_j else {})


def costs_from(values: dict[str, Any]) -> tuple[tuple[str, float], ...]:
    """Each added cost with its name, if the file has them."""
    try:
        costs_j = json.loads(scalar(values.get(COSTS, "{}")))
        return tuple((name, float(cost_j)) for name, cost_j in costs_j.items())
    except (AttributeError, TypeError, ValueError, RecursionError):
        raise InputError(f"{COSTS} is no table of numbers: save the solution again") from None


def duals_from(values: dict[str, Any]) -> dict[str, Floats] | None:
    """The multipliers by name, if the file has them."""
    if DUALS not in values and SHAPES not in values:
        return None
    try:
        shapes, flat = json.loads(scalar(values[SHAPES])), np.array(values[DUALS], float).ravel()
        parts = np.split(flat, np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
        return {name: part.reshape(shapes[name]) for name, part in zip(shapes, parts, strict=True)}
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"{DUALS} does not fit {SHAPES}: save the solution again") from None
