"""The same conic form with numbers of order one, whatever units the user wrote it in.

1/R, for R in bits, is a cone with sides of 1e6 and 1e-6, and no solver copes with that. But each
cone has scalings that leave it as it is. Least squares on the logarithms chooses among those, and
a unit for each y, so that the terms of every row come near to one.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from eh_cvx.conic import cones
from eh_cvx.conic.conic_form import ConicForm
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Quantities

_LIMIT_WEIGHT = 0.03
"""Of a linear row that only limits y by a constant. That may be huge, and stand for no limit."""

_RIDGE = 1e-7
"""What nothing else decides keeps its unit."""


def balanced(form: ConicForm, sizes: Quantities) -> ConicForm:
    """`sizes` is the order of each of our quantities."""
    turn, turn_back = _turns(form)
    pairs = zip(form.ours, sizes, strict=True)
    ours = sum(abs(turn @ part) @ np.full(part.shape[1], np.max(size)) for part, size in pairs)
    known = np.maximum(ours, np.abs(turn @ form.constant))
    is_linear, crowd = np.zeros(len(known), bool), np.ones(len(known))
    for kind in form.cones:
        is_linear[kind.rows] = isinstance(kind, cones.Zero)
        if isinstance(kind, cones.SecondOrder):
            crowd[kind.rows[:, 2:]] = np.sqrt(kind.rows.shape[1] - 2)
    weights = np.where(is_linear & (ours == 0), _LIMIT_WEIGHT, 1.0)
    terms = sparse.diags_array(crowd) @ turn @ form.others
    factors, units = _least_squares(form, terms.tocoo(), crowd * known, weights)
    largest = np.maximum(known, abs(form.others) @ units)
    factors[is_linear] = 1 / np.where(largest > 0, largest, 1.0)[is_linear]
    scale = _shifts(form, factors) @ turn_back @ sparse.diags_array(factors)
    return form._replace(
        ours=Quantities._make((scale @ (turn @ part)).tocsr() for part in form.ours),
        others=(scale @ (turn @ form.others) @ sparse.diags_array(units)).tocsr(),
        constant=scale @ (turn @ form.constant),
        cost=form.cost * units,
        utility=form.utility * units,
        factors=form.factors * factors,
        units=form.units * units,
    )


def _least_squares(
    form: ConicForm, terms: sparse.coo_array, known: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """A factor for each row, and a unit for each y. A row's terms of one sign share its size."""
    scalings = _scalings(form)
    terms.eliminate_zeros()
    side = 2 * terms.row + (terms.data > 0)
    logs = np.log2(np.abs(terms.data) * np.bincount(side)[side])
    rows = np.flatnonzero(known)
    columns = sparse.eye_array(terms.shape[1], format="csr")[terms.col]
    equations = sparse.block_array([[scalings[terms.row], columns], [scalings[rows], None]])
    weight = np.concatenate((np.ones(len(logs)), weights[rows]))
    equations = (sparse.diags_array(weight) @ equations).tocsc()
    wanted = -weight * np.concatenate((logs, np.log2(known[rows])))
    normal = equations.T @ equations + _RIDGE * sparse.eye_array(equations.shape[1])
    found = np.round(np.atleast_1d(spsolve(normal.tocsc(), equations.T @ wanted)))  # 2^n is exact
    return np.exp2(scalings @ found[: scalings.shape[1]]), np.exp2(found[scalings.shape[1] :])


def _scalings(form: ConicForm) -> sparse.csr_array:
    """From the cones' free scalings to the logarithm of each row's factor."""
    blocks = []
    for kind in form.cones:
        values = kind.scalings()
        count, _, free = values.shape
        places = np.broadcast_arrays(
            kind.rows[..., None], np.arange(count * free).reshape(count, 1, free)
        )
        entries = values.ravel(), tuple(place.ravel() for place in places)
        blocks.append(sparse.coo_array(entries, shape=(len(form.constant), count * free)))
    return sparse.hstack(blocks, "csr")


def _turns(form: ConicForm) -> tuple[sparse.sparray, sparse.sparray]:
    """The sum and the difference of each second-order cone's first two rows, and the way back."""
    count = len(form.constant)
    round_ones = [kind.rows[:, :2] for kind in form.cones if isinstance(kind, cones.SecondOrder)]
    first, second = np.vstack([np.zeros((0, 2), np.intp), *round_ones]).T
    swap = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    signs, halves = np.ones(count), np.ones(count)
    signs[second], halves[first], halves[second] = -1.0, 0.5, 0.5
    turn = (sparse.diags_array(signs) + swap + swap.T).tocsr()
    return turn, sparse.diags_array(halves) @ turn


def _shifts(form: ConicForm, factors: Floats) -> sparse.sparray:
    """b·exp(a/b) ≤ c is b·exp((a + b·ln s)/b) ≤ s·c."""
    shifts = sparse.eye_array(len(factors))
    for a, b, c in (kind.rows.T for kind in form.cones if isinstance(kind, cones.Exponential)):
        shifts += sparse.coo_array((np.log(factors[c] / factors[b]), (a, b)), shape=shifts.shape)
    return shifts
