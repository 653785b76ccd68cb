"""The dual solver's desk, for a policy or simulator that runs in Python."""

import numpy as np

from eh_cvx.dual.event import Desk, new_desk, spread, take_channel
from eh_cvx.jit import entry
from eh_cvx.jit.instance import Station, station_values
from eh_cvx.model.gains import by_user
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats

_new_desk = entry(new_desk)


def desk_for(instance: Instance) -> Desk:
    """A desk with the instance's station and users."""
    return _new_desk(Station(*station_values(instance)), instance.shape[1], instance.user_weights)


def water_fill(desk: Desk, gains: Floats, power_w: float) -> Floats:
    """The shares and powers that spend a power, as (2, subcarriers, users) like the gains."""
    wanted = np.zeros((2, *gains.T.shape))
    _water_fill(desk, by_user(gains), power_w, wanted)
    return wanted.swapaxes(1, 2)


@entry
def _water_fill(desk: Desk, gains: Floats, power_w: float, wanted: Floats) -> None:
    take_channel(desk, gains)
    spread(desk, power_w, wanted)
