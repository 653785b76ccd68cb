"""From a solver's multipliers to prices on our quantities that hold whatever the solver did.

For any z in the dual cone, z·(A·x + B·y + b) ≥ 0 wherever the variant holds. If Bᵀz = c too, then

    q·cost − utility = c·y ≥ −(Aᵀz)·x − z·b,

and y is gone. A solver's z is only near both conditions, so it is projected here, in NumPy.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from eh_cvx.conic.conic_form import ConicForm
from eh_cvx.conic.posing import SUPPLY
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Minorant, Quantities

REACH = 1e4
"""What rounding leaves of y's terms is charged as if each y were this many times its size."""

_ANYWHERE = 1e30
"""No number of an instance is larger."""

_TRACE = 1e-6
"""Of the largest multiplier."""

_DIGITS = 30
"""A remainder within so many times the last digit of its terms is rounding."""

_FAR = 100.0
"""A variable so many times the size of its terms is named as the cause of a failed proof."""
_EPS = float(np.finfo(float).eps)
_STEPS = 30

_LEAST_ROOM = 1e-3
"""Of the largest remainder. It lets a multiplier leave zero."""


def minorant(
    form: ConicForm, shapes: Quantities, z: Floats, y: Floats, q: float, weight: float
) -> Minorant:
    """Prices that lie below q·cost − weight·utility. `y` is the solver's, and gives only sizes.

    With no objective they are to show that nothing is feasible. No y is then too far to count.
    """
    wanted, limit = q * form.cost - weight * form.utility, REACH * np.maximum(np.abs(y), 1.0)
    if q or weight:
        z, charge = projected(form, z, wanted, limit)
    else:
        z, charge = projected(form, _without_idle_cones(form, z), wanted, limit, _ANYWHERE)
    pairs = zip(form.ours, shapes, strict=True)
    prices = Quantities._make(-(z @ part).reshape(shape) for part, shape in pairs)
    rounding = _EPS * np.abs(z) @ form.cancelled
    again = partial(minorant, form, shapes, z, y, q)
    return Minorant(
        prices,
        float(-z @ form.constant - charge - rounding),
        remainder=charge,
        runs_off=bool(np.abs(y).max(initial=0.0) > _FAR),
        multipliers={name: z[rows] * form.factors[rows] for name, rows in form.rows.items()},
        worth={name: float(np.abs(z[rows]).sum()) for name, rows in form.rows.items()},
        at_weight=again if weight and form.utility.any() else None,
        has_loads=SUPPLY in form.rows,
    )


def _without_idle_cones(form: ConicForm, z: Floats) -> Floats:
    """A solver leaves a trace in the cones that play no part, which would never quite cancel."""
    z, trace = z.copy(), _TRACE * np.abs(z).max()
    for kind in form.cones:
        z[kind.rows] *= np.abs(z[kind.rows]).max(axis=1, keepdims=True) > trace
    return z


def projected(
    form: ConicForm, z: Floats, wanted: Floats, limit: Floats, far: float = 0.0
) -> tuple[Floats, float]:
    """A z in the dual cone with Bᵀz as near to `wanted` as we find, and the most that costs.

    What is left beyond the rounding of its own terms is charged up to `far` as well.
    """
    best, least, sizes = z, np.inf, abs(form.others)
    for step in range(_STEPS):
        z = z.copy()
        for kind in form.cones:
            z[kind.rows] = kind.inside(z[kind.rows])
        left, rounding = wanted - z @ form.others, _EPS * (np.abs(z) @ sizes)
        beyond = np.maximum(np.abs(left) - _DIGITS * rounding, 0.0)
        if (charge := float((np.abs(left) + rounding) @ limit + far * beyond.sum())) < least:
            best, least = z, charge
        if not charge > _DIGITS * rounding @ limit + 1e-20 * np.abs(z).max():
            break
        z = z + _correction(form, z, beyond * np.sign(left) if far and step else left)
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
