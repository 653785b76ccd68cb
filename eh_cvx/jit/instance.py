"""An instance as compiled code takes it."""

from collections import namedtuple
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from eh_cvx.jit import small_kernel, vector_kernel
from eh_cvx.jit.logarithm import LN2
from eh_cvx.model.instance import Instance
from eh_cvx.model.station import STATION
from eh_cvx.model.values import Floats

_TERMS = ("harvest_cost", "min_bits", "may_spill")
"""What an online policy sets anew at each event. These lead the record."""

_HARDWARE = [k for k, spec in STATION.items() if not spec.choices and k not in _TERMS]
_read_hardware = attrgetter(*_HARDWARE)

if TYPE_CHECKING:

    class Station(tuple[float, ...]):
        """The station's numbers under their own names, with `may_spill` (1 or 0) and W / ln 2."""

        def __new__(cls, *values: float) -> "Station": ...
        def __getattr__(self, name: str) -> float: ...

else:
    Station = namedtuple("Station", [*_TERMS, "bits_per_nat", *_HARDWARE])


def station_values(instance: Instance) -> tuple[float, ...]:
    """The arguments of `Station`. Numba takes a plain tuple much faster than a named one."""
    may_spill = float(instance.overflow == "spill")
    bits_per_nat = instance.subcarrier_bandwidth_hz / LN2
    return (
        instance.harvest_cost,
        instance.min_bits,
        may_spill,
        bits_per_nat,
        *_read_hardware(instance),
    )


def instance_arrays(instance: Instance) -> tuple[Any, Any, Any, Any, Any, Any, Any]:
    """The station's values, then the arrays."""
    return (
        station_values(instance),
        instance.durations_s,
        instance.arrivals_j,
        instance.steady_harvest_w,
        instance.cnr_per_w,
        instance.user_weights,
        instance.user_min_bits,
    )


@small_kernel
def on_terms(station: Station, harvest_cost: float, min_bits: float) -> Station:
    """The same hardware for one event, in which energy may spill."""
    return Station(harvest_cost, min_bits, 1.0, *station[3:])


@vector_kernel
def same_values(these: Floats, those: Floats) -> bool:
    """Whether two flat arrays are equal."""
    if these[0] != those[0]:
        return False
    differences = 0
    for n in range(len(these)):
        differences += these[n] != those[n]
    return differences == 0
