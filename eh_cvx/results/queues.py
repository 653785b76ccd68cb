"""The users' queues. Each is a second battery: data fills it, and the links' capacity drains it.

With A the arrivals, B the buffer and c the bits that the links could carry,

    H_j = min(Q_(j−1) + A_j, B),      sent_j = min(H_j, c_j),      Q_j = H_j − sent_j.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.energy.recursion import filled
from eh_cvx.model.instance import Instance, bits_per_nat, block_gains
from eh_cvx.model.law import law_of
from eh_cvx.model.values import Floats

_ON_TIME = 1e-6
"""A deadline that is missed by no more than this part of its bits is met, as in `verify`."""

_OUT_OF_REACH = 2.0
"""Data is cut to this many times what the links could ever carry."""


class QueuePath(NamedTuple):
    """Bits by (epoch, user): queued after the arrival, sent, left, and dropped on arrival."""

    start_bits: Floats
    sent_bits: Floats
    end_bits: Floats
    dropped_bits: Floats


class QueueFigures(NamedTuple):
    """Over all users."""

    mean_delay_s: float
    dropped_bits: float
    late_bits: float


def queue_path(x: Instance, carried_bits: Floats) -> QueuePath:
    """Follow the queues, when the links could carry so many bits, (epochs, users)."""
    users = zip(x.data_arrivals_bits.T, x.buffer_bits, carried_bits.T, strict=True)
    offered = np.array([filled(a, 1.0, 0.0, first=b, net=-c) for a, b, c in users]).T
    start = np.minimum(offered, x.buffer_bits)
    sent = np.minimum(start, carried_bits)
    return QueuePath(start, sent, start - sent, offered - start)


def has_data(x: Instance) -> NDArray[np.bool_]:
    """By (epoch, user): whether any data can have entered the queue by then."""
    return np.asarray((x.data_arrivals_bits.cumsum(axis=0) > 0) & (x.buffer_bits > 0))


def due_by(x: Instance) -> Floats:
    """D of C16: all that has fallen due by each epoch's end."""
    return np.asarray(x.data_due_bits.cumsum(axis=0))


def queue_figures(x: Instance, path: QueuePath, bit_seconds: float | None = None) -> QueueFigures:
    """The delay is Little's: `bit_seconds`, the area under all queues, over the bits that entered.

    By default each queue falls evenly through its epoch.
    """
    if bit_seconds is None:
        bit_seconds = float(x.durations_s @ (path.start_bits + path.end_bits).sum(axis=1) / 2)
    entered = float(path.sent_bits.sum() + path.end_bits[-1].sum())
    delay_s = bit_seconds / entered if entered else 0.0
    return QueueFigures(delay_s, float(path.dropped_bits.sum()), float(late_bits(x, path).sum()))


def late_bits(x: Instance, path: QueuePath) -> Floats:
    """By (epoch, user): the bits that are still queued as they fall due.

    Bits leave and fall due in the order of their arrival. A dropped bit is not also late.
    """
    owed = due_by(x)
    for k in np.flatnonzero(path.dropped_bits.any(axis=0)):
        dropped = path.dropped_bits[:, k]
        kept = np.maximum(x.data_arrivals_bits[:, k] - dropped, 0.0)
        # Along the stream of arrivals, the part of each that is kept comes first.
        arrived, entered = (np.column_stack((kept, rest)).cumsum() for rest in (dropped, 0 * kept))
        owed[:, k] = np.interp(owed[:, k], np.append(0.0, arrived), np.append(0.0, entered))
    short = owed - path.sent_bits.cumsum(axis=0)
    due = np.diff(owed, axis=0, prepend=0.0)
    return np.asarray(np.minimum(short * (short > _ON_TIME * owed), due))


class Within(NamedTuple):
    """The queues, without the data that could never be sent. They send the same bits.

    Like a battery, each gains its `supply_bits` and may leave its `room_bits` for the next epoch.
    """

    supply_bits: Floats  # Ā = min(A, B)
    room_bits: Floats  # B − Ā of the next epoch, or all that has arrived if that is less
    buffer_bits: Floats  # by user
    can_overflow: NDArray[np.bool_]  # by user: whether a drop could cost it a bit that is sent


def within_reach(x: Instance) -> Within:
    """A queue that holds all that its links could ever carry never runs empty, whatever follows."""
    gains, slots = block_gains(x), x.shape[1] * block_gains(x).streams
    snr = gains.strongest()[gains.block_of] * x.max_transmit_power_w / slots
    nats = x.durations_s @ law_of(x).stream_nats(snr) * slots
    most_bits = _OUT_OF_REACH * nats * bits_per_nat(x)
    buffer = np.minimum(x.buffer_bits, most_bits)
    supply = np.minimum(x.data_arrivals_bits, buffer)
    arrived, later = supply.cumsum(axis=0), np.vstack((supply[1:], 0 * buffer))
    can_overflow = x.buffer_bits < np.minimum(most_bits, arrived[-1])
    return Within(supply, np.minimum(buffer - later, arrived), buffer, can_overflow)
