"""Which (epoch, subcarrier, user) links a model holds, and how many it may."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from cvxpy.atoms import Pnorm, quad_over_lin
from cvxpy.atoms.affine.affine_atom import AffAtom
from numpy.typing import NDArray
from scipy import sparse

from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, block_gains, gains_at
from eh_cvx.model.queues import has_queues

MAX_LINKS = 500_000
"""One exponential cone each. CVXPY and the solver need up to 12 kB per cone."""

ROWS_PER_CONE = 10
"""So many linear terms take about the memory of one cone."""


class Links(NamedTuple):
    """Indices of the links, in row-major order."""

    epoch: NDArray[np.intp]
    subcarrier: NDArray[np.intp]
    user: NDArray[np.intp]


def undominated(instance: Instance) -> NDArray[np.bool_]:
    """The links that an optimum may need.

    A user with no minimum rate is dropped from a subcarrier where another has at least its weight
    and gain. Handing that one its share and power loses neither weighted nor unweighted bits.
    Under fairness, or with queues, every user may need every subcarrier.
    """
    keep = _by_streams(instance) if block_gains(instance).streams > 1 else _by_gain(instance)
    return keep | (instance.user_min_bits > 0) | bool(instance.fairness or has_queues(instance))


def _by_gain(instance: Instance) -> NDArray[np.bool_]:
    keep = np.zeros(instance.shape, bool)
    best = np.full(instance.shape[:2], -1.0)
    for weight in np.unique(instance.user_weights)[::-1]:
        users = np.flatnonzero(instance.user_weights == weight)
        gains = instance.cnr_per_w[:, :, users]
        strongest = gains.max(axis=2)
        np.put_along_axis(
            keep, users[gains.argmax(axis=2)][..., None], (strongest > best)[..., None], 2
        )
        best = np.maximum(best, strongest)
    return keep


def _by_streams(instance: Instance) -> NDArray[np.bool_]:
    """The other must be as good on its first stream, on its second, and so on."""
    gains, users = np.sort(gains_at(instance), axis=0), np.arange(instance.shape[2])
    merits = np.concatenate((gains, instance.user_weights + 0 * gains[:1]))
    keep = np.ones(instance.shape, bool)
    for k in users:
        other = merits[..., k, None]
        keep &= ~((other >= merits).all(axis=0) & ((other > merits).any(axis=0) | (k < users)))
    return keep


def select_links(instance: Instance, full: bool) -> Links:
    """All links, or the undominated ones."""
    keep = np.ones(instance.shape, bool) if full else undominated(instance)
    fix = "use the dual solver, or fewer epochs" + ", or the reduced model" * full
    require_cones(int(keep.sum()) * block_gains(instance).streams, "cnr_per_w", fix)
    return Links(*np.nonzero(keep))


def cones_in(parts: Iterable[Any]) -> int:
    """About how many cones a user's constraints and costs take, or as much memory as they would."""
    cones = rows = 0
    for part in parts:
        for atom in _subexpressions(part):
            widest = max(piece.size for piece in (atom, *atom.args))
            if atom.is_pwl() or isinstance(atom, AffAtom):
                rows = max(rows, widest)
            else:  # a norm or a sum of squares is one cone, however long
                cones += atom.size if isinstance(atom, Pnorm | quad_over_lin) else widest
    return cones + rows // ROWS_PER_CONE


def _subexpressions(expression: Any) -> Iterator[Any]:
    """It and its parts, down to those that are affine."""
    yield expression
    for part in () if expression.is_affine() else expression.args:
        yield from _subexpressions(part)


def require_cones(count: int, who: str, fix: str) -> None:
    """Refuse a model above the limit, before it is built."""
    if count > MAX_LINKS:
        raise InputError(
            f"{who} calls for {count:,} exponential cones, above the limit of {MAX_LINKS:,} "
            f"(about 6 GB): {fix}"
        )


def summing(group: NDArray[np.intp], groups: int) -> sparse.csr_array:
    """The matrix that sums a vector's entries by group."""
    places = group, np.arange(len(group))
    return sparse.csr_array((np.ones(len(group)), places), shape=(groups, len(group)))
