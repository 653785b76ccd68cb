"""The kinds of cone in a conic form, and their dual cones, in NumPy.

A record holds all cones of one kind and width. `rows` is (cones, width), and so is each z.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from eh_cvx.model.values import Floats

_SAFE = 8 * np.finfo(float).eps
"""A point is put this far inside, relative, so that rounding leaves it there."""

_TINY = 1e-150


@dataclass(frozen=True)
class Cones(ABC):
    """Cones of one kind."""

    rows: NDArray[np.intp]

    @abstractmethod
    def inside(self, z: Floats) -> Floats:
        """z if it is in the dual cone, or else a point near it that is."""

    @abstractmethod
    def directions(self, z: Floats, least: float) -> sparse.sparray:
        """Columns along which z can move, each as long as the root of its room, or of `least`."""

    @abstractmethod
    def ranges(self, least: Floats, most: Floats) -> tuple[Any, Any]:
        """The limits that the cone itself puts on each row, if each lies within its own."""

    def scalings(self) -> Floats:
        """(cones, width, n): the logarithms of the rows' factors may be any sum of these n."""
        return np.ones((*self.rows.shape, 1))


class Zero(Cones):
    """Equalities. Their multipliers are free."""

    def inside(self, z: Floats) -> Floats:
        return z

    def directions(self, z: Floats, least: float) -> sparse.sparray:
        return sparse.diags_array(np.sqrt(np.abs(z[:, 0]) + least))

    def ranges(self, least: Floats, most: Floats) -> tuple[Any, Any]:
        return 0.0, 0.0


class Nonnegative(Zero):
    """Inequalities."""

    def inside(self, z: Floats) -> Floats:
        return np.maximum(z, 0.0)

    def ranges(self, least: Floats, most: Floats) -> tuple[Any, Any]:
        return 0.0, np.inf


class SecondOrder(Cones):
    """t ≥ ‖w‖, which is its own dual. It is scaled in the rows t + w₁, t − w₁, w₂, …"""

    def inside(self, z: Floats) -> Floats:
        length = np.linalg.norm(z[:, 1:], axis=1) * (1 + _SAFE)
        return np.column_stack((np.maximum(z[:, 0], length), z[:, 1:]))

    def directions(self, z: Floats, least: float) -> sparse.sparray:
        """t alone has the room t − ‖w‖. Each w_i has more, as t follows it."""
        top = np.maximum(z[:, :1], _TINY)
        room = np.broadcast_to(top, z.shape).copy()
        room[:, 0] -= np.linalg.norm(z[:, 1:], axis=1)
        place = np.arange(z.size).reshape(z.shape)
        first = np.broadcast_to(place[:, :1], place[:, 1:].shape)
        follows = (z[:, 1:] / top).ravel(), (first.ravel(), place[:, 1:].ravel())
        moves = sparse.eye_array(z.size) + sparse.coo_array(follows, shape=(z.size, z.size))
        return moves @ sparse.diags_array(np.sqrt(np.abs(room) + least).ravel())

    def ranges(self, least: Floats, most: Floats) -> tuple[Any, Any]:
        return _signed(np.arange(most.shape[1]) < 2, np.sqrt(most[:, :2].prod(axis=1))[:, None])

    def scalings(self) -> Floats:
        axes = np.zeros(self.rows.shape)
        axes[:, :2] = 1, -1
        return np.dstack((np.ones(self.rows.shape), axes))


class Exponential(Cones):
    """b·exp(a/b) ≤ c. Its dual is the (−u, v, w) with u, w ≥ 0 and v ≥ u·ln(u/w) − u."""

    def inside(self, z: Floats) -> Floats:
        u = np.maximum(-z[:, 0], _TINY)
        w = np.maximum(z[:, 2], u * 1e-20)
        log = np.log(u / w)
        least_v = u * (log - 1) + _SAFE * u * (np.abs(log) + 1)
        with np.errstate(all="ignore"):  # where w is next to nothing, it is less to raise it
            least_w = u * np.exp(-z[:, 1] / u - 1) * (1 + _SAFE * (np.abs(z[:, 1] / u) + 1))
        by_w = least_w - w < least_v - z[:, 1]
        v = np.where(by_w, z[:, 1], np.maximum(z[:, 1], least_v))
        return np.column_stack((-u, v, np.where(by_w, np.maximum(w, least_w), w)))

    def directions(self, z: Floats, least: float) -> sparse.sparray:
        """v alone has the room above its limit. u and w have their own size, as v follows."""
        u, v, w = -z[:, 0], z[:, 1], z[:, 2]
        log, moves = np.log(u / w), np.zeros((len(z), 3, 3)) + np.eye(3)
        moves[:, 1, 0], moves[:, 1, 2] = -log, -u / w
        room = np.column_stack((u, v - u * (log - 1), w * np.minimum(w / u, 1.0)))
        return _blocks(moves, room, least)

    def ranges(self, least: Floats, most: Floats) -> tuple[Any, Any]:
        b = np.minimum(most[:, 1], most[:, 2] / np.e)  # where b·ln(c/b) is largest
        highest = b * np.log(most[:, 2] / b), np.maximum(np.e * most[:, 2], -least[:, 0]), np.inf
        return np.array([-np.inf, 0.0, 0.0]), np.column_stack(np.broadcast_arrays(*highest))

    def scalings(self) -> Floats:
        """c's own factor needs a shift of a as well."""
        return np.tile([[1.0, 0.0], [1.0, 0.0], [0.0, 1.0]], (len(self.rows), 1, 1))


@dataclass(frozen=True)
class Power(Cones):
    """a^α·b^(1−α) ≥ |c|. Its dual is (u/α)^α·(v/(1−α))^(1−α) ≥ |w|."""

    alpha: Floats

    def _most(self, z: Floats) -> Floats:
        alpha = self.alpha
        return np.asarray((z[:, 0] / alpha) ** alpha * (z[:, 1] / (1 - alpha)) ** (1 - alpha))

    def inside(self, z: Floats) -> Floats:
        z = np.column_stack((np.maximum(z[:, :2], _TINY), z[:, 2]))
        most = self._most(z) * (1 - _SAFE)
        return np.column_stack((z[:, :2], np.clip(z[:, 2], -most, most)))

    def directions(self, z: Floats, least: float) -> sparse.sparray:
        """w alone has the room below its limit. u and v have their own size, as w follows."""
        (u, v, w), moves = z.T, np.zeros((len(z), 3, 3)) + np.eye(3)
        moves[:, 2, 0], moves[:, 2, 1] = self.alpha * w / u, (1 - self.alpha) * w / v
        return _blocks(moves, np.column_stack((u, v, self._most(z) - np.abs(w))), least)

    def ranges(self, least: Floats, most: Floats) -> tuple[Any, Any]:
        mean = most[:, 0] ** self.alpha * most[:, 1] ** (1 - self.alpha)
        return _signed(np.arange(3) < 2, mean[:, None])

    def scalings(self) -> Floats:
        found = np.zeros((len(self.rows), 3, 2)) + np.eye(3, 2)
        found[:, 2] = np.column_stack((self.alpha, 1 - self.alpha))
        return found


class Semidefinite(Cones):
    """Its own dual. The rows are a triangle of the matrix, with √2 off the diagonal."""

    @property
    def order(self) -> int:
        """Of each matrix."""
        return int(np.sqrt(2 * self.rows.shape[1]))

    @property
    def unpacking(self) -> sparse.csr_array:
        """From the rows to the matrix's entries. Its transpose packs them again."""
        (i, j), n = np.triu_indices(self.order), self.order
        halves = np.tile(np.where(i == j, 0.5, np.sqrt(0.5)), 2)
        places = np.concatenate((i * n + j, j * n + i)), np.tile(np.arange(len(i)), 2)
        return sparse.csr_array((halves, places), shape=(n * n, len(i)))

    def _eigen(self, z: Floats) -> tuple[Floats, Floats]:
        return np.linalg.eigh((z @ self.unpacking.T).reshape(-1, self.order, self.order))

    def inside(self, z: Floats) -> Floats:
        values, _ = self._eigen(z)
        shift = np.maximum(_SAFE * np.abs(values).max(axis=1) - values[:, 0], 0.0)
        return np.asarray(z + shift[:, None] * (np.eye(self.order).ravel() @ self.unpacking))

    def directions(self, z: Floats, least: float) -> sparse.sparray:
        """Each pair of eigenvectors has the room of the larger eigenvalue."""
        (values, vectors), (i, j) = self._eigen(z), np.triu_indices(self.order)
        packing = self.unpacking.T
        moves = [packing @ (v[:, None, i] * v[None, :, j]).reshape(-1, len(i)) for v in vectors]
        return _blocks(np.array(moves), np.maximum(values[:, i], values[:, j]), least)

    def ranges(self, least: Floats, most: Floats) -> tuple[Any, Any]:
        i, j = np.triu_indices(self.order)
        diagonal = most[:, i == j]
        return _signed(i == j, np.sqrt(2 * diagonal[:, i] * diagonal[:, j]))


def _signed(is_positive: NDArray[np.bool_], size: Floats) -> tuple[Floats, Floats]:
    """Some rows are only positive, and the others lie within ± a size."""
    return np.where(is_positive, 0.0, -size), np.where(is_positive, np.inf, size)


def _blocks(moves: Floats, room: Floats, least: float) -> sparse.sparray:
    """A block of columns for each cone. `least` is the room of a column of length one."""
    blocks = moves * np.sqrt(np.abs(room)[:, None] + least / (moves**2).sum(1, keepdims=True))
    count = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, count[:-1], count), shape=(room.size, room.size))
