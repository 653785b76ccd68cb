"""The same conic form with numbers of order one, whatever units the user wrote it in.

1/R, for R in bits, is a cone with sides of 1e6 and 1e-6, and no solver copes with that. But each
cone has scalings that leave it as it is. Least squares on the logarithms chooses among those, and
a unit for each y, so that the terms of every row come near to one.

That suits a first answer. But in p ≤ 1 + M·(1 − y) a solver's tolerance on y is M times one on p,
and likewise under a penalty. So a second, *fine* form counts each y from that answer, in a unit
that moves no row by more than its terms of x, nor the objective by more than its value.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from eh_cvx.conic import cones
from eh_cvx.conic.conic_form import ConicForm
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Quantities

_WEAK = 0.03
"""The weight of what need not be near one: a constant that only limits y, and may stand for no
limit; and in a fine form, a term that is too small."""

_FIRM = 10.0
"""The weight of the sizes that a fine form is to keep."""

_RIDGE = 1e-7
"""What nothing else decides keeps its unit."""

_REWEIGHINGS = 5

REFINEMENTS = 3
"""The most fine forms that follow a first answer. Each gains about eight digits."""

_COARSE = 64.0
"""A solver has so many times the accuracy that we need. More than that calls for a fine form."""


class Near(NamedTuple):
    """A first answer: y in the user's units, and the sizes of U_TP and of U there, or zeros."""

    y: Floats
    energy_j: float
    utility: float


def balanced(form: ConicForm, sizes: Quantities, near: Near | None = None) -> ConicForm:
    """`sizes` is the order of our quantities, by entry. With `near`, it is the fine form."""
    turn, turn_back = turns(form)
    pairs = zip(form.ours, sizes, strict=True)
    ours: Any = sum(abs(turn @ a) @ (np.ravel(size) + np.zeros(a.shape[1])) for a, size in pairs)
    is_linear, is_limit = np.zeros(len(ours), np.bool_), form.constant > 0
    crowd = np.ones(len(ours))
    for kind in form.cones:
        is_linear[kind.rows] = isinstance(kind, cones.Zero)
        is_limit[kind.rows] &= isinstance(kind, cones.Nonnegative)
        if isinstance(kind, cones.SecondOrder):
            crowd[kind.rows[:, 2:]] = np.sqrt(kind.rows.shape[1] - 2)
    ours, constant = np.maximum(ours, form.given), np.abs(turn @ form.constant)
    rounded = abs(turn) @ np.abs(form.constant) * (constant != 0)  # the 1 − 1 of a square is exact
    terms = (sparse.diags_array(crowd) @ turn @ form.others).tocoo()
    if near is None:
        known, weights = np.maximum(ours, constant), np.where(is_limit & (ours == 0), _WEAK, 1.0)
        factors, units = _least_squares(form, terms, crowd * known, weights)
    else:
        left = np.clip(
            abs(turn @ (form.constant + form.others @ near.y)), 1e-9 * constant, constant
        )
        known = np.where(is_linear, ours + constant * (ours == 0), np.maximum(ours, left))
        weights = np.where(is_linear, np.where(ours > 0, _FIRM, _WEAK**2), 1.0)
        most = near.energy_j * form.cost + near.utility * form.utility
        factors, units = _least_squares(
            form, terms, crowd * known, weights, is_linear & (ours > 0), most
        )
        is_far = (np.abs(near.y) > _COARSE * units) & (form.cost + form.utility == 0)
        form = _counted_from(form, near.y * is_far)
    largest = np.max((ours, np.abs(form.constant), abs(form.others) @ units), axis=0)
    factors[is_linear] = 1 / np.where(largest > 0, largest, 1.0)[is_linear]
    scale = _shifts(form, factors) @ turn_back @ sparse.diags_array(factors)
    return form._replace(
        ours=Quantities._make((scale @ (turn @ part)).tocsr() for part in form.ours),
        others=(scale @ (turn @ form.others) @ sparse.diags_array(units)).tocsr(),
        constant=scale @ (turn @ form.constant),
        cancelled=abs(scale) @ (rounded + abs(turn) @ form.cancelled),
        cost=form.cost * units,
        utility=form.utility * units,
        factors=form.factors * factors,
        units=units,
    )


def is_finer(fine: ConicForm, used: ConicForm) -> bool:
    """Whether an answer in the form that was `used` may be too coarse."""
    error = np.maximum(used.units, np.abs(fine.origin - used.origin))
    return bool((error > _COARSE * fine.units).any())


def _counted_from(form: ConicForm, origin: Floats) -> ConicForm:
    return form._replace(
        origin=origin,
        constant=form.constant + form.others @ origin,
        cancelled=form.cancelled + abs(form.others) @ np.abs(origin),
    )


def _least_squares(
    form: ConicForm,
    terms: sparse.coo_array,
    known: Floats,
    weights: Floats,
    may_be_small: NDArray[np.bool_] | None = None,
    most: Floats | None = None,
) -> tuple[Floats, Floats]:
    """A factor for each row, and a unit for each y. A row's terms of one sign share its size.

    In the rows that `may_be_small`, so may the terms of y. `most` limits the units, where not zero.
    """
    scalings, identity = _scalings(form), sparse.eye_array(terms.shape[1], format="csr")
    terms.eliminate_zeros()
    side = 2 * terms.row + (terms.data > 0)
    logs = np.log2(np.abs(terms.data) * np.bincount(side)[side])
    most = np.zeros(terms.shape[1]) if most is None else most
    rows, limited = np.flatnonzero(known), np.flatnonzero(most)
    equations = sparse.block_array(
        [
            [scalings[terms.row], identity[terms.col]],
            [scalings[rows], None],
            [None, identity[limited]],
        ],
        format="csr",
    )
    wanted = np.concatenate((-logs, -np.log2(known[rows]), np.log2(most[limited])))
    if_large = np.concatenate((np.ones(len(logs)), weights[rows], np.full(len(limited), _FIRM)))
    if_small = if_large.copy()
    if_small[len(logs) + len(rows) :] = 0.0
    if may_be_small is not None:
        if_small[np.flatnonzero(may_be_small[terms.row])] = _WEAK
    weight, ridge = if_large, _RIDGE * sparse.eye_array(equations.shape[1])
    for _ in range(_REWEIGHINGS):
        weighted = sparse.diags_array(weight) @ equations
        normal = (weighted.T @ weighted + ridge).tocsc()
        found = np.atleast_1d(spsolve(normal, weighted.T @ (weight * wanted)))
        last, weight = weight, np.where(equations @ found - wanted < -1e-3, if_small, if_large)
        if np.array_equal(last, weight):
            break
    found = np.round(found)  # 2^n is exact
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


def turns(form: ConicForm) -> tuple[sparse.sparray, sparse.sparray]:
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
