"""An instance as compiled code takes it."""

from collections import namedtuple
from operator import itemgetter
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from eh_cvx.jit import small_kernel
from eh_cvx.jit.logarithm import LN2
from eh_cvx.model.instance import VECTORS, Instance, block_gains, unit_load_w
from eh_cvx.model.law import law_of
from eh_cvx.model.station import OBJECTIVES, STATION

Data = tuple[tuple[float, ...], tuple[NDArray[Any], ...]]

_TERMS = ("harvest_cost", "min_bits", "may_spill")
"""What an online policy sets anew at each event. These lead the record."""

_DERIVED = ("objective", "q", "is_fair", "bits_per_nat", "epsilon", "unit_w", "idle_w", "full_w")
"""The objective's number and q, 1 if it is fair, W / ln 2, ε, the usual load and the least.

The rest of the load is the radio's *demand*, which is counted as the power that it could radiate.
Being awake demands `waking_w` = (P_C − P_S)/ε, and P_max on top of that makes `full_w`.
"""

_SET_APART = (*_TERMS, "sleep_power_w", "currency", "q", "fairness", "max_bits_per_hz", "mcs")
_HARDWARE = [k for k, spec in STATION.items() if not spec.choices and k not in _SET_APART]
_HARDWARE.sort(key=lambda key: STATION[key].widens)
_AS_IN_PAPER = (*(float(STATION[key].usual) for key in _HARDWARE if STATION[key].widens), 0.0)
"""The fields that end the record, with `waking_w`, for a station that is the paper's."""

_OWN = -len(_AS_IN_PAPER)
_read_hardware = itemgetter(*_HARDWARE)
_read_vectors = itemgetter(*VECTORS)
_NUMBERS = {name: float(n) for n, name in enumerate(OBJECTIVES)}
EFFICIENCY, ENERGY = _NUMBERS["efficiency"], _NUMBERS["energy"]

if TYPE_CHECKING:

    class Station(tuple[float, ...]):
        """The station's numbers under their own names, with `may_spill` (1 or 0) and `_DERIVED`."""

        def __new__(cls, *values: float) -> "Station": ...
        def __getattr__(self, name: str) -> float: ...

    class Arrays(tuple[NDArray[Any], ...]):
        """`gains` and `block_of` of the `BlockGains`, the `law`'s corners, and the vectors."""

        def __new__(cls, *values: NDArray[Any]) -> "Arrays": ...
        def __getattr__(self, name: str) -> NDArray[Any]: ...

else:
    Station = namedtuple("Station", [*_TERMS, *_DERIVED, *_HARDWARE, "waking_w"])
    Arrays = namedtuple("Arrays", ["gains", "block_of", "law", *VECTORS])


def station_values(instance: Instance) -> tuple[float, ...]:
    """The arguments of `Station`. Numba takes a plain tuple much faster than a named one."""
    hardware: tuple[float, ...] = _read_hardware(instance.__dict__)
    circuit_w, asleep_w = instance.circuit_power_w, instance.sleep_power_w
    idle_w = circuit_w if asleep_w is None else asleep_w
    waking_w = (circuit_w - idle_w) * instance.amplifier_efficiency
    derived = (
        instance.harvest_cost,
        instance.min_bits,
        1.0 if instance.overflow == "spill" else 0.0,
        _NUMBERS[instance.objective],
        instance.q or (1.0 if instance.objective == "energy" else 0.0),
        1.0 if instance.fairness else 0.0,
        instance.subcarrier_bandwidth_hz / LN2,
        1 / instance.amplifier_efficiency,
        circuit_w or unit_load_w(instance),
        idle_w,
        waking_w + instance.max_transmit_power_w,
    )
    return derived + hardware + (waking_w,)


def instance_arrays(instance: Instance) -> Data:
    """The arguments of `Station` and of `Arrays`."""
    values, block_of, _ = block_gains(instance)
    arrays = values, block_of, law_of(instance).corners
    return station_values(instance), arrays + _read_vectors(instance.__dict__)


@small_kernel
def on_terms(station: Station, harvest_cost: float, min_bits: float) -> Station:
    """The same hardware for one event, in which energy may spill."""
    return Station(harvest_cost, min_bits, 1.0, *station[3:])


@small_kernel
def is_as_in_paper(station: Station) -> bool:
    """Whether it has no sleep, no generator, and a battery without losses or limits."""
    return station[_OWN:] == _AS_IN_PAPER


@small_kernel
def as_in_paper(station: Station) -> Station:
    """Such a station, with those fields as constants that the compiler can see."""
    return Station(*(station[:_OWN] + _AS_IN_PAPER))
