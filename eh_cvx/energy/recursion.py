"""A store's level, forwards and backwards. Each argument is by epoch, or one number for all."""

from typing import Any

import numpy as np

from eh_cvx.model.values import Floats


def filled(
    arrivals: Floats,
    keeps: Any,
    least: Any = -np.inf,
    most: Any = np.inf,
    *,
    first: Any = np.inf,
    net: Any = 0.0,
) -> Floats:
    """The level just after each arrival, from an empty store.

    It is then cut to `first`, gains `net`, is held between `least` and `most`, and `keeps` a part.
    """
    level, found = 0.0, []
    rows = np.array(np.broadcast_arrays(arrivals, first, net, least, most, keeps)).tolist()
    for arrival, cut, gain, low, high, keep in zip(*rows, strict=True):
        level += arrival
        found.append(level)
        level = (level if level < cut else cut) + gain
        level = keep * (low if level < low else level if level < high else high)
    return np.array(found)


def needed(last: float, losses: Floats, keeps: Floats, most: Any, least: Any = 0.0) -> Floats:
    """The level at each epoch's end from which the later `losses` lead to the `last` one.

    What an epoch must start with is at least its `least`. No end but the last is above its `most`.
    """
    level, found = last, [last]
    losses, least, keeps, most = np.array(np.broadcast_arrays(losses, least, keeps, most)).tolist()
    for j in range(len(losses) - 1, 0, -1):
        level = min(max(level + losses[j], least[j]) / keeps[j - 1], most[j - 1])
        found.append(level)
    return np.array(found[::-1])
