"""The keys of data that arrives, and their checks. `results/queues.py` has what is then sent."""

import math
from typing import Any

import numpy as np

from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats, array, frozen, same_shape

QUEUE_KEYS = ("data_arrivals_bits", "data_due_bits", "buffer_bits")

_BY_EPOCH_AND_USER = ("epochs", "users")


def has_queues(instance: Any) -> bool:
    """Whether its users' data can run out."""
    return instance.data_arrivals_bits is not None


def no_queues(who: str, fix: str) -> InputError:
    """The refusal by a method that takes data never to run out."""
    return InputError(f"{who} does not cover queues (data_arrivals_bits, data_rate_bps): {fix}")


def checked_queues(values: dict[str, Any], shape: tuple[int, int]) -> dict[str, Any]:
    """The three keys among an instance's `values`: all None, or all arrays."""
    arrivals, due, buffer = (values[key] for key in QUEUE_KEYS)
    if arrivals is None:
        for key in (key for key in QUEUE_KEYS if values[key] is not None):
            raise InputError(f"{key} needs data_arrivals_bits, (epochs, users): add that")
        return {}
    if values["epoch_min_bits"].any():
        raise InputError(
            "epoch_min_bits and data_arrivals_bits are both given: keep one. For bits that cannot "
            "wait, make data_due_bits equal to data_arrivals_bits"
        )
    found = {
        "data_arrivals_bits": arrivals,
        "data_due_bits": np.zeros(shape) if due is None else due,
    }
    for key, value in found.items():
        found[key] = array(key, value, _BY_EPOCH_AND_USER)
        same_shape(key, found[key], shape, "cnr_per_w, by (epochs, users),")
    return found | {"buffer_bits": checked_buffers(buffer, shape[1])}


def per_user(key: str, value: Any) -> Floats:
    """A list, or one number as a list of one."""
    return array(key, np.array(value, dtype=object, ndmin=1).tolist(), ("users",))


def checked_buffers(value: Any, users: int | None = None) -> Floats:
    """One for each user, from a list or from one number. None and infinity are no limit."""
    sizes = np.array(value, dtype=object, ndmin=1)
    is_free = np.isin(sizes, np.array((None, math.inf)))
    limits = per_user("buffer_bits", np.where(is_free, 0.0, sizes))
    if users and len(limits) not in (1, users):
        raise InputError(
            f"buffer_bits has {len(limits)} values, but there are {users} users: give one for "
            "each, or one for all"
        )
    return frozen(np.where(is_free, math.inf, limits) + np.zeros(users or 1))


def queues_within(x: Any, epochs: slice, queue_bits: Any, user_bits: Any) -> dict[str, Floats]:
    """The arrivals and deadlines of some epochs, given what is queued and sent as they begin."""
    arrivals, state = x.data_arrivals_bits[epochs].copy(), []
    for key, value, at_first in (
        ("queue_bits", queue_bits, arrivals[0]),
        ("user_bits", user_bits, 0 * arrivals[0]),
    ):
        if value is None and epochs.start:
            raise InputError(f"{key} is missing: give each user's as epoch {epochs.start} begins")
        state.append(array(key, at_first if value is None else value, ("users",)))
        same_shape(key, state[-1], at_first.shape, "cnr_per_w")
    arrivals[0] = state[0]
    owed = np.maximum(x.data_due_bits.cumsum(axis=0)[epochs] - state[1], 0.0)
    return {"data_arrivals_bits": arrivals, "data_due_bits": np.diff(owed, axis=0, prepend=0.0)}
