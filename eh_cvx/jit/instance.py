"""An instance as compiled code takes it."""

from collections import namedtuple
from operator import attrgetter
from typing import TYPE_CHECKING

from eh_cvx.jit import small_kernel, vector_kernel
from eh_cvx.jit.logarithm import LN2
from eh_cvx.model.instance import ARRAY_AXES, Instance, unit_load_w
from eh_cvx.model.station import OBJECTIVES, STATION
from eh_cvx.model.values import Floats

Data = tuple[tuple[float, ...], tuple[Floats, ...]]

_TERMS = ("harvest_cost", "min_bits", "may_spill")
"""What an online policy sets anew at each event. These lead the record."""

_DERIVED = ("objective", "bits_per_nat", "epsilon", "discharge_drain", "unit_w")
"""The objective's number, W / ln 2, ε, 1/η_d, and the scale of draws."""

_HARDWARE = [k for k, spec in STATION.items() if not spec.choices and k not in _TERMS]
_read_hardware = attrgetter(*_HARDWARE)
_read_arrays = attrgetter(*ARRAY_AXES)
_NUMBERS = {name: float(n) for n, name in enumerate(OBJECTIVES)}
EFFICIENCY, THROUGHPUT, ENERGY = _NUMBERS.values()

if TYPE_CHECKING:

    class Station(tuple[float, ...]):
        """The station's numbers under their own names, with `may_spill` (1 or 0) and `_DERIVED`."""

        def __new__(cls, *values: float) -> "Station": ...
        def __getattr__(self, name: str) -> float: ...

    class Arrays(tuple[Floats, ...]):
        """The instance's arrays under their own names."""

        def __new__(cls, *values: Floats) -> "Arrays": ...
        def __getattr__(self, name: str) -> Floats: ...

else:
    Station = namedtuple("Station", [*_TERMS, *_DERIVED, *_HARDWARE])
    Arrays = namedtuple("Arrays", ARRAY_AXES)


def station_values(instance: Instance) -> tuple[float, ...]:
    """The arguments of `Station`. Numba takes a plain tuple much faster than a named one."""
    return (
        instance.harvest_cost,
        instance.min_bits,
        float(instance.overflow == "spill"),
        _NUMBERS[instance.objective],
        instance.subcarrier_bandwidth_hz / LN2,
        1 / instance.amplifier_efficiency,
        1 / instance.discharge_efficiency,
        instance.circuit_power_w or unit_load_w(instance),
        *_read_hardware(instance),
    )


def instance_arrays(instance: Instance) -> Data:
    """The arguments of `Station` and of `Arrays`."""
    return station_values(instance), _read_arrays(instance)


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
