"""The dual solver's desk, for a policy or simulator that runs in Python."""

from eh_cvx.dual.event import Desk, new_desk, spread, take_channel
from eh_cvx.jit import entry
from eh_cvx.jit.instance import Station, station_values
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats

_new_desk = entry(new_desk)


def desk_for(instance: Instance) -> Desk:
    """A desk with the instance's station and users."""
    return _new_desk(Station(*station_values(instance)), instance.shape[1], instance.user_weights)


@entry
def water_fill(desk: Desk, gains: Floats, power_w: float, wanted: Floats) -> None:
    """`spread` on new gains."""
    take_channel(desk, gains)
    spread(desk, power_w, wanted)
