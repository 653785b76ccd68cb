"""The gains of an instance, held once for each fading block, and the limits on its size."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats, array, frozen

Indices = NDArray[np.int64]
Epochs = Indices | slice
"""Some epochs, in rising order."""

MAX_GAINS = 100_000_000
"""Fading blocks × subcarriers × users × streams. It also limits the work on dense arrays."""

MAX_STREAMS = 16

_TINY = 1e-300

MAX_EPOCHS, MAX_SUBCARRIER_EPOCHS = 10_000_000, 1_000_000_000
"""For an instance that is beyond dense arrays. Solving takes 4 GB at either limit."""


class BlockGains(NamedTuple):
    """Γ as (blocks, streams × users, subcarriers), and each epoch's block.

    Stream m of user k is in the row m × users + k. Neighbouring blocks differ.
    """

    values: Floats
    block_of: Indices
    streams: int = 1

    @property
    def shape(self) -> tuple[int, int, int]:
        """(epochs, subcarriers, users)."""
        _, rows, subcarriers = self.values.shape
        return len(self.block_of), subcarriers, rows // self.streams

    def equals(self, other: "BlockGains") -> bool:
        """Whether every epoch has the same gains."""
        return self.streams == other.streams and all(map(np.array_equal, self[:2], other[:2]))

    def muted(self, epochs: NDArray[np.bool_]) -> "BlockGains":
        """With no gain in some epochs."""
        keys = 2 * self.block_of + epochs
        is_new = np.append(True, keys[1:] != keys[:-1])
        values = self.values[self.block_of[is_new]] * ~epochs[is_new, None, None]
        return by_block(by_link(values, self.streams), np.cumsum(is_new) - 1)

    def within(self, epochs: slice) -> "BlockGains":
        """Of a run of epochs."""
        blocks = self.block_of[epochs]
        return by_block(self.of_blocks(slice(blocks[0], blocks[-1] + 1)), blocks - blocks[0])

    def of_blocks(self, blocks: int | slice = slice(None)) -> Floats:
        """Γ as ([blocks,] subcarriers, users[, streams])."""
        return by_link(self.values[blocks], self.streams)

    def of_epochs(self, epochs: Epochs) -> Floats:
        """Γ as (streams, epochs, users, subcarriers)."""
        return by_stream(self.values[self.block_of[epochs]], self.streams)

    def of_links(self, epoch: Indices, subcarrier: Indices, user: Indices) -> Floats:
        """Γ by stream, for indices that broadcast to the shape of `user`."""
        _, rows, subcarriers = self.values.shape
        places = user * subcarriers
        places += subcarrier
        places += self.block_of[epoch] * (rows * subcarriers)
        if self.streams == 1:
            return np.asarray(self.values.take(places)[None])
        starts = np.arange(0, rows, rows // self.streams) * subcarriers
        return np.asarray(self.values.take(np.add.outer(starts, places)))

    def strongest(self) -> Floats:
        """By block and user, the largest gain of any subcarrier and stream."""
        return np.asarray(by_stream(self.values, self.streams).max(axis=(0, 3)))

    def at(self, epochs: Epochs = slice(None)) -> Floats:
        """Γ as (epochs, subcarriers, users[, streams])."""
        blocks = self.block_of[epochs]
        first = blocks[0]
        by_subcarrier = np.ascontiguousarray(self.of_blocks(slice(first, blocks[-1] + 1)))
        return np.asarray(by_subcarrier.take(blocks - first, axis=0))


def checked_gains(value: Any, axes: tuple[str, ...]) -> Floats:
    """`cnr_per_w` with these axes, and a last one for the streams if there are several."""
    try:
        shape = np.shape(value)
    except ValueError:
        shape = ()
    if len(shape) <= len(axes):
        return array("cnr_per_w", value, axes)
    if len(shape) == len(axes) + 1 and shape[-1] > MAX_STREAMS:
        raise InputError(
            f"cnr_per_w has shape {shape}, so its last axis holds {shape[-1]:,} streams: give at "
            f"most {MAX_STREAMS}, in the order ({', '.join(axes)}, streams)"
        )
    gains = array("cnr_per_w", value, (*axes, "streams"))
    return gains if shape[-1] > 1 else gains[..., 0]


def stream_gains(responses: NDArray[Any]) -> Floats:
    """The squared singular values of matrices in the last two axes, largest first."""
    if responses.shape[-2] > responses.shape[-1]:
        responses = responses.swapaxes(-1, -2)
    norms = (responses.real**2 + responses.imag**2).sum(axis=-1)
    if responses.shape[-2] == 1:
        return np.asarray(norms)
    if responses.shape[-2] > 2:
        return np.asarray(np.linalg.svd(responses, compute_uv=False) ** 2)
    # For two rows this is ten times as fast. The determinant comes of what is not parallel.
    first, second = responses[..., 0, :], responses[..., 1, :]
    inner = (first.conj() * second).sum(axis=-1)
    across = second - (inner / np.maximum(norms[..., 0], _TINY))[..., None] * first
    determinant = norms[..., 0] * (across.real**2 + across.imag**2).sum(axis=-1)
    larger = norms.mean(axis=-1) + np.hypot((norms[..., 0] - norms[..., 1]) / 2, abs(inner))
    return np.stack((larger, np.minimum(determinant / np.maximum(larger, _TINY), larger)), axis=-1)


def by_block(gains: Floats, block_of: Indices | None = None) -> BlockGains:
    """From (blocks, subcarriers, users[, streams]) and each epoch's block, or else by epoch."""
    is_new, values = np.ones(len(gains), bool), by_user(gains, 3)
    if np.count_nonzero(values[1:, 0, 0] == values[:-1, 0, 0]):
        is_new[1:] = (values[1:] != values[:-1]).any(axis=(1, 2))
        values = frozen(values[is_new])
    numbers = np.cumsum(is_new, dtype=np.int64) - 1
    block_of = numbers if block_of is None else numbers[block_of]
    block_of.setflags(write=False)
    return BlockGains(values, block_of, gains.shape[3] if gains.ndim > 3 else 1)


def by_user(gains: Floats, axes: int) -> Floats:
    """(..., subcarriers, users[, streams]) as (..., streams × users, subcarriers), read-only.

    The kernels take that order, in which their loops over subcarriers vectorise. `axes` counts all
    but that of the streams.
    """
    turned = gains.swapaxes(-1, axes - 2)
    values = np.array(turned, order="C", copy=gains.flags.writeable or None)
    return frozen(values.reshape(*gains.shape[: axes - 2], -1, turned.shape[-1]))


def by_link(values: Floats, streams: int) -> Floats:
    """The inverse of `by_user`."""
    if streams == 1:
        return values.swapaxes(-1, -2)
    return values.reshape(*values.shape[:-2], streams, -1, values.shape[-1]).swapaxes(-1, -3)


def by_stream(values: Floats, streams: int) -> Floats:
    """(rows, streams × users, subcarriers) as (streams, rows, users, subcarriers)."""
    return values.reshape(len(values), streams, -1, values.shape[-1]).swapaxes(0, 1)


def streams_first(gains: Floats, axes: int) -> Floats:
    """With a first axis for the streams, as a `Law` takes them. `axes` counts the others."""
    return gains[None] if gains.ndim == axes else np.moveaxis(gains, -1, 0)


def most_epochs(subcarriers: int) -> int:
    """The limit on an instance whose links do not fit a dense array."""
    return min(MAX_EPOCHS, MAX_SUBCARRIER_EPOCHS // subcarriers)


def check_size(
    epochs: float, subcarriers: int, users: int, blocks: float | None = None, streams: int = 1
) -> None:
    """Refuse a problem whose arrays would not fit in memory."""
    if epochs * subcarriers * users * streams <= MAX_GAINS:
        return
    if (blocks := blocks or epochs) * subcarriers * users * streams > MAX_GAINS:
        each = f" × {streams} streams" * (streams > 1)
        raise InputError(
            f"cnr_per_w would hold {blocks:,.0f} fading blocks × {subcarriers:,} subcarriers × "
            f"{users:,} users{each}, above the limit of {MAX_GAINS:,} gains: use a shorter "
            "duration_s, a longer coherence_time_s, or fewer subcarriers or users"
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
