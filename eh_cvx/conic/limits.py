"""How small a variant keeps each of our quantities, read from its conic form.

A mask of 1 nW must be solved for and judged in nanowatts, however it is written. So intervals are
passed to and fro: from the variables to the rows, through each cone, and back to the variables.
The result only chooses units and scales. No proof rests on it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from eh_cvx.conic.balancing import turns
from eh_cvx.conic.cones import Zero
from eh_cvx.conic.conic_form import ConicForm
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Quantities

_ROUNDS = 30
"""Each carries a limit through one more function."""

_NONE = 1e-15
"""Of a quantity's usual size. A limit below this is zero, or what rounding leaves of zero."""

_FAR = 1e30
"""It stands for infinity in a cone, so that two cones which limit each other get a start."""


class Limits(NamedTuple):
    """By entry. Each is infinite where there is no limit below the usual size, or it is zero.

    `most` is sure. `likely` has lower limits too, those that hold if no y is negative, as in most
    functions none need be, and the sizes at which a term matches its linear row's constant.
    """

    most: Quantities
    likely: Quantities


@np.errstate(all="ignore")
def limits_of(form: ConicForm, typical: Quantities) -> Limits:
    """Our quantities are taken to lie between zero and their `typical` sizes."""
    usual = np.concatenate([part.ravel() for part in typical])
    found = np.array([*_ends(form, usual, -np.inf), *_ends(form, usual, 0.0), _matching(form)])
    found = np.where((found > _NONE * usual) & (found < usual), found, np.inf)

    def shaped(limits: Floats) -> Quantities:
        parts = np.split(limits, np.cumsum([part.size for part in typical])[:-1])
        return Quantities._make(p.reshape(t.shape) for p, t in zip(parts, typical, strict=True))

    return Limits(shaped(found[1]), shaped(found.min(axis=0)))


def _matching(form: ConicForm) -> Floats:
    """For each of our entries, the least |constant / coefficient| of its linear rows."""
    terms, constant = sparse.hstack(form.ours, "coo"), np.full(len(form.constant), np.inf)
    for rows in (kind.rows for kind in form.cones if isinstance(kind, Zero)):
        constant[rows] = np.where(form.constant[rows] != 0, form.constant[rows], np.inf)
    sizes = np.full(terms.shape[1], np.inf)
    np.fmin.at(sizes, terms.col, np.abs(constant[terms.row] / terms.data))
    return sizes


def _ends(form: ConicForm, usual: Floats, lowest: float) -> tuple[Floats, Floats]:
    """The lower and the upper limit on each of our entries, if no y is below `lowest`."""
    turn, ours, others = turns(form)[0], len(usual), len(form.units)
    terms, constant = (
        (turn @ sparse.hstack((*form.ours, form.others))).tocoo(),
        turn @ form.constant,
    )
    terms.eliminate_zeros()
    low, high = np.append(0 * usual, [lowest] * others), np.append(usual, [np.inf] * others)
    for _ in range(_ROUNDS):
        least, most = _implied(form, terms, constant, low, high)
        floors = least[:ours].copy()
        least[:ours], most[:ours] = 0.0, most[:ours].clip(0)
        least, most = np.fmax(low, least), np.fmin(high, most)
        is_settled = np.allclose(least, low, 0.1, 0) and np.allclose(most, high, 0.1, 0)
        low, high = np.minimum(least, most), most
        if is_settled:
            break
    return floors, high[:ours]


def _implied(
    form: ConicForm, terms: sparse.coo_array, constant: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """The interval that the rows leave each variable, given those of the others."""
    ends = terms.data * low[terms.col], terms.data * high[terms.col]
    lowest, others_lowest = _sums(terms.row, np.minimum(*ends), constant, -np.inf)
    highest, others_highest = _sums(terms.row, np.maximum(*ends), constant, np.inf)
    for kind in form.cones:
        lowest[kind.rows], highest[kind.rows] = kind.ranges(
            lowest[kind.rows], highest[kind.rows].clip(0, _FAR)
        )
    first = (lowest[terms.row] - others_highest) / terms.data
    second = (highest[terms.row] - others_lowest) / terms.data
    least, most = np.full(len(low), -np.inf), np.full(len(low), np.inf)
    np.fmax.at(least, terms.col, np.where(terms.data > 0, first, second))
    np.fmin.at(most, terms.col, np.where(terms.data > 0, second, first))
    return least, most


def _sums(rows: Any, terms: Floats, constant: Floats, endless: float) -> tuple[Floats, Floats]:
    """Each row's sum, and for each term that of the others in its row."""
    is_endless = np.isinf(terms)
    terms, counts = np.where(is_endless, 0.0, terms), np.bincount(rows, is_endless, len(constant))
    sums = constant + np.bincount(rows, terms, len(constant))
    is_alone = np.bincount(rows, terms != 0, len(constant))[rows] + (constant[rows] != 0) < 2
    rounding = np.sign(endless) * np.finfo(float).eps * np.abs(terms) * ~is_alone
    return (
        np.where(counts > 0, endless, sums),
        np.where(counts[rows] > is_endless, endless, sums[rows] - terms + rounding),
    )
