"""The gains of an instance, held once for each fading block, and the limits on its size."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats, frozen

Indices = NDArray[np.int64]
Epochs = Indices | slice
"""Some epochs, in rising order."""

MAX_GAINS = 100_000_000
"""Fading blocks × subcarriers × users. It also limits the work that is done on dense arrays."""

MAX_EPOCHS, MAX_SUBCARRIER_EPOCHS = 10_000_000, 1_000_000_000
"""For an instance that is beyond dense arrays. Solving takes 4 GB at either limit."""


class BlockGains(NamedTuple):
    """Γ as (blocks, users, subcarriers), and each epoch's block. Neighbouring blocks differ."""

    values: Floats
    block_of: Indices

    @property
    def shape(self) -> tuple[int, int, int]:
        """(epochs, subcarriers, users)."""
        _, users, subcarriers = self.values.shape
        return len(self.block_of), subcarriers, users

    def equals(self, other: "BlockGains") -> bool:
        """Whether every epoch has the same gains."""
        return all(map(np.array_equal, self, other))

    def muted(self, epochs: NDArray[np.bool_]) -> "BlockGains":
        """With no gain in some epochs."""
        keys = 2 * self.block_of + epochs
        is_new = np.append(True, keys[1:] != keys[:-1])
        values = self.values[self.block_of[is_new]] * ~epochs[is_new, None, None]
        return by_block(values.swapaxes(1, 2), np.cumsum(is_new) - 1)

    def within(self, epochs: slice) -> "BlockGains":
        """Of a run of epochs."""
        blocks = self.block_of[epochs]
        return by_block(self.values[blocks[0] : blocks[-1] + 1].swapaxes(1, 2), blocks - blocks[0])

    def of_epochs(self, epochs: Epochs) -> Floats:
        """Γ as (streams, epochs, users, subcarriers)."""
        return np.asarray(self.values[self.block_of[epochs]][None])

    def of_links(self, epoch: Indices, subcarrier: Indices, user: Indices) -> Floats:
        """Γ by stream, for indices that broadcast to the shape of `user`."""
        _, users, subcarriers = self.values.shape
        places = user * subcarriers
        places += subcarrier
        places += self.block_of[epoch] * (users * subcarriers)
        return np.asarray(self.values.take(places)[None])

    def at(self, epochs: Epochs = slice(None)) -> Floats:
        """Γ as (epochs, subcarriers, users)."""
        blocks = self.block_of[epochs]
        first = blocks[0]
        by_subcarrier = np.ascontiguousarray(self.values[first : blocks[-1] + 1].swapaxes(1, 2))
        return np.asarray(by_subcarrier.take(blocks - first, axis=0))


def by_block(gains: Floats, block_of: Indices | None = None) -> BlockGains:
    """From (blocks, subcarriers, users) and each epoch's block, or from the gains by epoch."""
    is_new = np.ones(len(gains), bool)
    if np.count_nonzero(gains[1:, 0, 0] == gains[:-1, 0, 0]):
        is_new[1:] = (gains[1:] != gains[:-1]).any(axis=(1, 2))
        gains = gains[is_new]
    numbers = np.cumsum(is_new, dtype=np.int64) - 1
    block_of = numbers if block_of is None else numbers[block_of]
    block_of.setflags(write=False)
    return BlockGains(by_user(gains), block_of)


def by_user(gains: Floats) -> Floats:
    """(..., subcarriers, users) as (..., users, subcarriers), read-only.

    The kernels take that order, in which their loops over subcarriers vectorise.
    """
    return frozen(np.array(gains.swapaxes(-1, -2), order="C", copy=gains.flags.writeable or None))


def most_epochs(subcarriers: int) -> int:
    """The limit on an instance whose links do not fit a dense array."""
    return min(MAX_EPOCHS, MAX_SUBCARRIER_EPOCHS // subcarriers)


def check_size(epochs: float, subcarriers: int, users: int, blocks: float | None = None) -> None:
    """Refuse a problem whose arrays would not fit in memory."""
    if epochs * subcarriers * users <= MAX_GAINS:
        return
    if (blocks := blocks or epochs) * subcarriers * users > MAX_GAINS:
        raise InputError(
            f"cnr_per_w would hold {blocks:,.0f} fading blocks × {subcarriers:,} subcarriers × "
            f"{users:,} users, above the limit of {MAX_GAINS:,} gains: use a shorter duration_s, a "
            "longer coherence_time_s, or fewer subcarriers or users"
        )
    if epochs > (most := most_epochs(subcarriers)):
        raise InputError(
            f"durations_s would hold {epochs:,.0f} epochs, above the limit of {most:,} for "
            f"{subcarriers:,} subcarriers: use a shorter duration_s, a larger arrival_size_j, or a "
            "harvest_record with longer steps"
        )


def fits_dense(shape: tuple[int, int, int]) -> bool:
    """Whether arrays of (epochs, subcarriers, users) are within the limit."""
    return shape[0] * shape[1] * shape[2] <= MAX_GAINS


def require_dense(shape: tuple[int, int, int], who: str, fix: str) -> None:
    """Refuse work on arrays of (epochs, subcarriers, users) that are too large."""
    if not fits_dense(shape):
        raise InputError(
            "{} needs a value for each of {:,} epochs × {:,} subcarriers × {:,} users, above the "
            "limit of {:,}: {}".format(who, *shape, MAX_GAINS, fix)
        )
