"""A variant's additions alone, as CVXPY's conic form: A·x + B·y + b ∈ K.

x is our quantities. y is the user's variables and CVXPY's own, with an upper bound on the cost and
a lower bound on the utility. So no function is a special case, and neither is a kink.
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality
from numpy.typing import NDArray
from scipy import sparse

from eh_cvx.conic import cones
from eh_cvx.conic.cones import Cones
from eh_cvx.model.values import Floats
from eh_cvx.results.added import Quantities


class ConicForm(NamedTuple):
    """Entries are counted in row-major order."""

    ours: Quantities  # A, a matrix for each quantity
    others: sparse.csr_array  # B
    constant: Floats  # b
    cones: list[Cones]
    cost: Floats  # cost·y is at least the cost
    utility: Floats  # utility·y is at most the utility
    rows: dict[str, NDArray[np.intp]]  # those of each constraint, in its shape
    factors: Floats  # by row: what a constraint's excess is multiplied by
    units: Floats  # of y
    origin: Floats  # of y: a variable's value is origin + units·y
    watched: list[NDArray[np.intp]]  # the entries of y that equal each watched expression
    given: Floats  # by row: the size of those terms of x that b holds as numbers
    cancelled: Floats  # by row: the size of the terms that were added up in b


def conic_form(
    symbols: Quantities,
    rules: Mapping[str, Any],
    cost: Any,
    utility: Any,
    watched: Sequence[Any] = (),
) -> ConicForm:
    """`cost` and `utility` may be None. Variables that only mark a row show where it went."""
    marks = {name: cp.Variable(rule.shape) for name, rule in rules.items()}
    epigraph, hypograph = cp.Variable(), cp.Variable()
    marked = [
        rule.expr == marks[name] if isinstance(rule, Equality) else rule.expr <= marks[name]
        for name, rule in rules.items()
    ]
    marked += [] if cost is None else [cost <= epigraph]
    marked += [] if utility is None else [hypograph <= utility]
    copies = [cp.Variable(part.shape) for part in watched]
    marked += [copy == part for copy, part in zip(copies, watched, strict=True)]
    problem = cp.Problem(cp.Minimize(0), marked or [epigraph == 0])
    with warnings.catch_warnings(), without_values(problem):
        warnings.simplefilter("ignore")  # of CVXPY's back ends
        data = problem.get_problem_data(cp.SCS, ignore_dpp=True)[0]
    matrix, starts = -sparse.csc_array(data["A"]), data["param_prob"].var_id_to_col
    matrix.eliminate_zeros()
    is_other = np.ones(matrix.shape[1], bool)

    def columns_of(variable: Any) -> NDArray[np.intp]:
        entries = np.arange(variable.size).reshape(variable.shape, order="F")
        return np.asarray(starts[variable.id] + entries)

    def take(variable: Any) -> sparse.csc_array:
        if variable.id not in starts:
            return sparse.csc_array((matrix.shape[0], variable.size))
        is_other[columns := columns_of(variable).ravel()] = False
        return matrix[:, columns]

    ours, rows = Quantities._make(take(s).tocsr() for s in symbols), {}
    factors = np.ones(matrix.shape[0])
    for name, mark in marks.items():
        columns = take(mark)
        rows[name], factors[columns.indices] = columns.indices.reshape(mark.shape), columns.data
    others = np.flatnonzero(is_other)
    return ConicForm(
        ours=ours,
        others=matrix[:, others].tocsr(),
        constant=data["b"],
        cones=[kind for kind in _cones(data["dims"]) if kind.rows.size],
        cost=1.0 * (others == starts.get(epigraph.id, -1)),
        utility=1.0 * (others == starts.get(hypograph.id, -1)),
        rows=rows,
        factors=factors,
        units=np.ones(len(others)),
        origin=np.zeros(len(others)),
        watched=[np.searchsorted(others, columns_of(copy)) for copy in copies],
        given=np.zeros(matrix.shape[0]),
        cancelled=np.zeros(matrix.shape[0]),
    )


def real_parts(variables: Iterable[Any]) -> list[Any]:
    """To be watched: each variable, or its real and its imaginary part."""
    return [
        part for v in variables for part in ((cp.real(v), cp.imag(v)) if v.is_complex() else (v,))
    ]


def own_places(form: ConicForm, variables: Iterable[Any]) -> list[tuple[Any, list[Any]]]:
    """Each variable whose `real_parts` were watched, with the entries of y that hold those."""
    watched = iter(form.watched)
    return [(v, [next(watched) for _ in range(1 + v.is_complex())]) for v in variables]


def constraint_rows(form: ConicForm, names: Iterable[str] | None = None) -> NDArray[np.intp]:
    """The rows of some named constraints, or of all."""
    rows = (form.rows[name].ravel() for name in (form.rows if names is None else names))
    return np.concatenate([np.zeros(0, np.intp), *rows])


@contextmanager
def without_values(problem: Any) -> Iterator[None]:
    """CVXPY derives starting points from them, and for some atoms, such as sum_largest, fails."""
    saved = [(variable, variable.value) for variable in problem.variables()]
    try:
        for variable, _ in saved:
            variable.save_value(None)
        yield
    finally:
        for variable, value in saved:
            variable.save_value(value)


def _cones(dims: Any) -> Iterator[Cones]:
    """They follow each other in SCS's order, which has only cones of five kinds."""
    start = 0

    def by_width(widths: Any) -> list[NDArray[np.intp]]:
        nonlocal start
        widths = np.array(widths, np.intp)
        firsts = start + np.cumsum(widths) - widths
        start += widths.sum()
        return [firsts[widths == width, None] + np.arange(width) for width in np.unique(widths)]

    yield from map(cones.Zero, by_width([1] * dims.zero))
    yield from map(cones.Nonnegative, by_width([1] * dims.nonneg))
    yield from map(cones.SecondOrder, by_width(dims.soc))
    yield from map(cones.Semidefinite, by_width([n * (n + 1) // 2 for n in dims.psd]))
    yield from map(cones.Exponential, by_width([3] * dims.exp))
    yield from (cones.Power(rows, np.array(dims.p3d)) for rows in by_width([3] * len(dims.p3d)))


def in_cones(kind: Cones, slack: Any) -> list[Any]:
    """CVXPY's constraints that the `slack` of the kind's rows, in their order, lies in it."""
    if isinstance(kind, cones.Zero):
        return [slack >= 0 if isinstance(kind, cones.Nonnegative) else -slack == 0]
    table = cp.reshape(slack, kind.rows.shape, order="C")
    if isinstance(kind, cones.SecondOrder):
        return [cp.SOC(table[:, 0], table[:, 1:], axis=1)]
    if isinstance(kind, cones.Semidefinite):
        matrices = (kind.unpacking @ table[n] for n in range(len(kind.rows)))
        return [cp.reshape(m, (kind.order, kind.order), order="C") >> 0 for m in matrices]
    columns = table[:, 0], table[:, 1], table[:, 2]
    if isinstance(kind, cones.Power):
        return [cp.PowCone3D(*columns, kind.alpha)]
    return [cp.ExpCone(*columns)]


def all_in_cones(form: ConicForm, slack: Any) -> list[Any]:
    """`in_cones` for every row of the form."""
    return [rule for kind in form.cones for rule in in_cones(kind, slack[kind.rows.ravel()])]


def multipliers_of(kind: Cones, constraints: list[Any]) -> Floats:
    """The solver's z for the constraints of `in_cones`."""
    if isinstance(kind, cones.Semidefinite):
        return np.array([np.ravel(rule.dual_value) @ kind.unpacking for rule in constraints])
    values = constraints[0].dual_value
    parts = values if isinstance(values, list) else [values]
    return np.hstack([np.reshape(part, (len(kind.rows), -1)) for part in parts])


def forced_to_zero(form: ConicForm) -> Quantities:
    """The entries of x that the linear rows allow no positive value, if no power is negative.

    In a row Σ terms ≥ 0, a term is not negative if none of the others is positive.
    """
    matrix, rows = sparse.hstack((*form.ours, form.others), "csr"), []
    for kind in (kind for kind in form.cones if isinstance(kind, cones.Zero)):
        for way in (1,) if isinstance(kind, cones.Nonnegative) else (1, -1):
            place = kind.rows[:, 0]
            rows.append(way * matrix[place[way * form.constant[place] <= 0]])
    sizes = [part.shape[1] for part in (*form.ours, form.others)]
    is_power = [key in ("power_w", "transmit_power_w") for key in (*Quantities._fields, "y")]
    may_rise, may_fall = np.ones(sum(sizes), bool), ~np.repeat(is_power, sizes)
    terms = sparse.vstack([matrix[:0], *rows], "coo")
    while True:
        may_help = np.where(terms.data > 0, may_rise[terms.col], may_fall[terms.col])
        alone = np.bincount(terms.row, may_help, terms.shape[0])[terms.row] == may_help
        known = may_rise.sum() + may_fall.sum()
        may_fall[terms.col[alone & (terms.data > 0)]] = False
        may_rise[terms.col[alone & (terms.data < 0)]] = False
        if may_rise.sum() + may_fall.sum() == known:
            return Quantities._make(np.split(~may_rise, np.cumsum(sizes))[: len(form.ours)])
