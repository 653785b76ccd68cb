"""The dual solver's work, for a policy or simulator that runs in Python."""

import numpy as np

from eh_cvx.dual.event import Workspace, cheapest_burst, new_event_workspace, spread, take_channel
from eh_cvx.jit import entry
from eh_cvx.jit.instance import Station, station_values
from eh_cvx.model.gains import by_user
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.model.law import law_of
from eh_cvx.model.values import Floats, frozen
from eh_cvx.online.orders import AS_NEEDED

_new_workspace = entry(new_event_workspace)


def workspace_for(instance: Instance, user_weights: Floats | None = None) -> Workspace:
    """A workspace with the instance's station and users, at its own weights or at others."""
    weights = instance.user_weights if user_weights is None else frozen(user_weights)
    radio = law_of(instance).corners, block_gains(instance).streams
    return _new_workspace(Station(*station_values(instance)), instance.shape[1], weights, *radio)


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
