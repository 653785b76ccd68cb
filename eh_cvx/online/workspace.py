"""The dual solver's work, for a policy or simulator that runs in Python."""

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual.event import Workspace, cheapest_burst, new_event_workspace, spread, take_channel
from eh_cvx.jit import entry
from eh_cvx.jit.instance import Station, station_values
from eh_cvx.model.gains import by_user
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.model.law import law_of
from eh_cvx.model.values import Floats, frozen
from eh_cvx.online.orders import AS_NEEDED

_LEAST_WEIGHT = 1e-30
"""Of the largest. A smaller one counts as zero."""

_new_workspace = entry(new_event_workspace)


def workspace_for(instance: Instance, user_weights: Floats | None = None) -> Workspace:
    """A workspace with the instance's station and users, at its own weights or at others."""
    weights = instance.user_weights if user_weights is None else frozen(user_weights)
    radio = law_of(instance).corners, block_gains(instance).streams
    return _new_workspace(Station(*station_values(instance)), instance.shape[1], weights, *radio)


def served_at(instance: Instance, weights: Floats, gains: Floats) -> tuple[Workspace, Floats]:
    """A workspace at weights up to 1, and gains that leave out the users of no weight."""
    is_served = weights > _LEAST_WEIGHT
    work = workspace_for(instance, np.where(is_served, weights, 1.0))
    return work, of_users(gains, is_served)


def of_users(gains: Floats, kept: NDArray[np.bool_]) -> Floats:
    """An observation's gains, with none for the other users."""
    return np.asarray(gains * kept.reshape(-1, *[1] * (gains.ndim - 2)))


def water_fill(work: Workspace, gains: Floats, power_w: float, awake: float = AS_NEEDED) -> Floats:
    """The shares and mean powers, (2, subcarriers, users), at a power for the time awake.

    With no time awake given, they are the cheapest that deliver what that power would throughout.
    """
    wanted = np.zeros((2, gains.shape[1], gains.shape[0]))
    _water_fill(work, by_user(gains, 2), float(awake), power_w, wanted)
    return wanted.swapaxes(1, 2)


@entry
def _water_fill(
    work: Workspace, gains: Floats, awake: float, power_w: float, wanted: Floats
) -> None:
    take_channel(work, gains)
    if awake == AS_NEEDED:
        awake, power_w = cheapest_burst(work, power_w)
    spread(work, awake, power_w, wanted)
