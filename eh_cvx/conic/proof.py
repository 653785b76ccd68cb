"""From a solver's multipliers to prices on our quantities that hold whatever the solver did.

For any z in the dual cone, z·(A·x + B·y + b) ≥ 0 wherever the variant holds. If Bᵀz = c too, then

    q·cost − utility = c·y ≥ −(Aᵀz)·x − z·b,

and y is gone. A solver's z is only near both conditions, so it is mended here, in NumPy.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from eh_cvx.conic.conic_form import ConicForm
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Minorant, Quantities

REACH = 1e4
"""What rounding leaves of y's terms is charged as if each y were this many times its size."""

_EPS = float(np.finfo(float).eps)
_STEPS = 30

_LEAST_ROOM = 1e-3
"""Of the largest remainder. It lets a multiplier leave zero."""


def minorant(
    form: ConicForm, shapes: Quantities, z: Floats, y: Floats, q: float, weight: float
) -> Minorant:
    """Prices that lie below q·cost − weight·utility. `y` is the solver's, and gives only sizes."""
    wanted, limit = q * form.cost - weight * form.utility, REACH * np.maximum(np.abs(y), 1.0)
    z, charge = mended(form, z, wanted, limit)
    pairs = zip(form.ours, shapes, strict=True)
    prices = Quantities._make(-(z @ part).reshape(shape) for part, shape in pairs)
    rounding = _EPS * np.abs(z) @ np.abs(form.constant)
    again = partial(minorant, form, shapes, z, y, q)
    return Minorant(
        prices,
        float(-z @ form.constant - charge - rounding),
        remainder=charge,
        runs_off=bool(np.abs(y).max(initial=0.0) > 1e3),
        multipliers={name: z[rows] * form.factors[rows] for name, rows in form.rows.items()},
        at_weight=again if weight and form.utility.any() else None,
    )


def mended(form: ConicForm, z: Floats, wanted: Floats, limit: Floats) -> tuple[Floats, float]:
    """A z in the dual cone with Bᵀz as near to `wanted` as we find, and the most that costs."""
    best, least, sizes = z, np.inf, abs(form.others)
    for _ in range(_STEPS):
        z = z.copy()
        for kind in form.cones:
            z[kind.rows] = kind.inside(z[kind.rows])
        left, rounding = wanted - z @ form.others, _EPS * (np.abs(z) @ sizes)
        if (charge := float((np.abs(left) + rounding) @ limit)) < least:
            best, least = z, charge
        if not charge > 30 * rounding @ limit + 1e-20 * np.abs(z).max():
            break
        z = z + _correction(form, z, left)
    return best, least


def _correction(form: ConicForm, z: Floats, left: Floats) -> Floats:
    """The least move that cancels `left`, with each direction weighed by its room in the cone."""
    least = _LEAST_ROOM * np.abs(left).max()
    blocks = [kind.directions(z[kind.rows], least) for kind in form.cones]
    order = np.concatenate([kind.rows.ravel() for kind in form.cones])
    moves = sparse.csr_array(sparse.block_diag(blocks))[np.argsort(order)]
    effects = moves.T @ form.others
    lengths = np.sqrt((effects**2).sum(axis=0)) + 1e-150
    effects, (count, unknown) = effects @ sparse.diags_array(1 / lengths), effects.shape
    # The normal equations would be dense for a sum over many y. This system is not.
    system = sparse.block_array(
        [[sparse.eye_array(count), effects], [effects.T, -1e-14 * sparse.eye_array(unknown)]]
    )
    try:
        found = splu(system.tocsc()).solve(np.concatenate((np.zeros(count), left / lengths)))
    except RuntimeError:  # it is singular, and so the remainder stays
        return np.zeros(len(z))
    return np.asarray(moves @ found[:count])
