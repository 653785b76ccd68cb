"""The station's fields, each described once.

`Instance` and `Scenario` both take them from here. So do validation, the files, the flags and
the record that the kernels read.
"""

import math
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, NamedTuple

from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.mcs import Table, checked_table
from eh_cvx.model.units import dbm_to_w
from eh_cvx.model.values import LARGEST, array, number

OBJECTIVES = ("efficiency", "throughput", "energy", "subtractive")
MAX_MIN, WEIGHTED_MAX_MIN = "max-min", "weighted-max-min"


class Spec(NamedTuple):
    """What a field may hold. No number is negative, unless it is `signed`."""

    meaning: str
    usual: Any = None  # a scenario's default
    positive: bool = False
    signed: bool = False
    fraction: bool = False
    choices: tuple[str, ...] = ()
    axes: tuple[str, ...] = ()
    absent: float | None = None  # what fills an optional array that is left out
    beyond: str = ""  # the topic by which it goes beyond the paper, such as "site"
    is_label: bool = False  # a user's text, which changes no number
    is_table: bool = False  # of modulation and coding schemes
    infinite: tuple[str, ...] = ()  # the words that stand for infinity, if a field may be that
    may_be_none: bool = False  # which stands for `usual`: no such state, or no limit

    @property
    def widens(self) -> bool:
        """Whether it takes the objective, the load or the supply beyond the paper's."""
        return self.beyond not in ("", "radio", "queues") and not self.is_label

    def checked(self, key: str, value: Any) -> Any:
        """`value` as a field holds it, or InputError."""
        if self.may_be_none and (value is None or _is_no_limit(value, self.usual)):
            return self.usual
        if self.infinite and (isinstance(value, str) or _is_no_limit(value, math.inf)):
            return self._spelt(key, str(value).strip().lower())
        if self.is_table:
            return checked_table(key, value)
        if self.is_label:
            if not (
                isinstance(value, str) and value.isprintable() and 0 < len(value.strip()) <= 30
            ):
                raise InputError(f"{key} is {value!r:.60}: give a name of up to 30 characters")
            return value.strip()
        if self.choices:
            if not isinstance(value, str) or value not in self.choices:
                raise unknown_name(key, value, self.choices)
            return value
        if self.axes:
            value = array(key, value, self.axes, positive=self.positive, signed=self.signed)
        else:
            value = number(key, value, positive=self.positive)
        if self.fraction and (most := value.max() if self.axes else value) > 1:
            fix = f"for {most:g}% write {most / 100:g}" if most <= 100 else "write 0.35 for 35%"
            raise InputError(f"{key} is {most:g}, but it is a fraction up to 1: {fix}")
        return value

    def _spelt(self, key: str, text: str) -> Any:
        if text in (*self.infinite, "inf"):
            return self.infinite[0] if text == "inf" else text
        try:
            return number(key, float(text))
        except ValueError:
            fix = "give a number from zero up, or " + " or ".join(
                f'"{word}"' for word in self.infinite
            )
            raise InputError(f"{key} is {text!r:.60}: {fix}") from None


def _is_no_limit(value: Any, usual: Any) -> bool:
    return isinstance(value, float) and value == usual == math.inf


def specs_of(cls: Any) -> dict[str, Spec]:
    """The fields of a dataclass, in order."""
    return {field.name: field.type.__metadata__[0] for field in fields(cls)}  # type: ignore[union-attr]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Station:
    """What a station knows of itself beforehand. The usual values are Section V's, at 33 dBm."""

    max_transmit_power_w: Annotated[
        float, Spec("P_max, the most power that is radiated", dbm_to_w(33.0), positive=True)
    ]
    max_grid_power_w: Annotated[float, Spec("P_N, the most power from the grid", 100.0)]
    circuit_power_w: Annotated[float, Spec("P_C, the load besides the amplifier's", 10.0)]
    amplifier_efficiency: Annotated[
        float, Spec("1/ε, radiated over consumed power", 0.35, positive=True, fraction=True)
    ]
    battery_capacity_j: Annotated[float, Spec("E_max, the most that the battery holds", 500.0)]
    harvest_cost: Annotated[float, Spec("φ, the cost of a harvested joule", 0.01)]
    overflow: Annotated[
        Literal["spill", "forbid"],
        Spec(
            "Harvest that does not fit: spill, or forbid (C2)", "spill", choices=("spill", "forbid")
        ),
    ] = "spill"

    objective: Annotated[
        Literal["efficiency", "throughput", "energy", "subtractive"],
        Spec(
            "efficiency, throughput, energy or subtractive",
            "efficiency",
            choices=OBJECTIVES,
            beyond="objective",
        ),
    ] = "efficiency"
    charge_efficiency: Annotated[
        float,
        Spec(
            "η_c, the part of a charge that is stored",
            1.0,
            positive=True,
            fraction=True,
            beyond="site",
        ),
    ] = 1.0
    discharge_efficiency: Annotated[
        float,
        Spec(
            "η_d, the part of a discharge that is delivered",
            1.0,
            positive=True,
            fraction=True,
            beyond="site",
        ),
    ] = 1.0
    leakage_per_s: Annotated[float, Spec("The battery's rate of decay", 0.0, beyond="site")] = 0.0
    final_energy_j: Annotated[
        float, Spec("The battery's least level at the end (C12)", 0.0, beyond="site")
    ] = 0.0
    max_grid_charge_w: Annotated[
        float, Spec("How fast grid and generator may charge the battery", 0.0, beyond="site")
    ] = 0.0
    max_charge_w: Annotated[
        float, Spec("R_c, the battery's fastest charge", math.inf, beyond="plant", may_be_none=True)
    ] = math.inf
    max_discharge_w: Annotated[
        float,
        Spec(
            "R_d, the battery's fastest discharge (C15)", math.inf, beyond="plant", may_be_none=True
        ),
    ] = math.inf
    wear_cost: Annotated[
        float, Spec("The cost of a joule taken from the battery", 0.0, beyond="plant")
    ] = 0.0

    sleep_power_w: Annotated[
        float | None,
        Spec("P_S, the load asleep; always awake if absent", beyond="plant", may_be_none=True),
    ] = None
    max_generator_power_w: Annotated[
        float, Spec("P_G, the most power from a generator (C14)", 0.0, beyond="plant")
    ] = 0.0
    generator_cost: Annotated[
        float, Spec("c_G, the cost of its joule, in the units of grid_cost", 1.0, beyond="plant")
    ] = 1.0
    currency: Annotated[
        str | None,
        Spec(
            "A name such as EUR; costs are then money per kWh",
            beyond="plant",
            is_label=True,
            may_be_none=True,
        ),
    ] = None
    q: Annotated[
        float | None,
        Spec(
            "The price of energy in bit/J, for the objective subtractive",
            beyond="objective",
            may_be_none=True,
        ),
    ] = None
    fairness: Annotated[
        float | Literal["max-min", "weighted-max-min"],
        Spec(
            "The order of α-fairness, such as 1, or max-min or weighted-max-min",
            0.0,
            beyond="objective",
            infinite=(MAX_MIN, WEIGHTED_MAX_MIN),
        ),
    ] = 0.0
    reserve_j: Annotated[
        float,
        Spec("Energy in the battery that is never spent, but leaks", 0.0, beyond="plant"),
    ] = 0.0

    max_bits_per_hz: Annotated[
        float,
        Spec(
            "The most that one stream carries",
            math.inf,
            positive=True,
            beyond="radio",
            may_be_none=True,
        ),
    ] = math.inf
    mcs: Annotated[
        Table | None,
        Spec(
            "A table of modes: lte, or SNR in dB and bit/s/Hz as 0.8=0.88,19.8=5.55",
            beyond="radio",
            is_table=True,
            may_be_none=True,
        ),
    ] = None


STATION = specs_of(Station)


def station_of(holder: Any) -> dict[str, Any]:
    """The station's fields of an instance or a scenario."""
    return {key: getattr(holder, key) for key in STATION}


def idle_key(station: Any) -> str:
    """The field that holds the least load."""
    return "circuit_power_w" if station.sleep_power_w is None else "sleep_power_w"


def idle_load_w(station: Any) -> float:
    """The least load: P_S, or P_C for a station that cannot sleep."""
    return float(getattr(station, idle_key(station)))


def fixed_q(station: Any) -> float | None:
    """The q at which the objective is U − q·U_TP, or None for the efficiency."""
    return {"throughput": 0.0, "energy": 1.0}.get(station.objective, station.q)


def prices_energy(station: Any) -> bool:
    """Whether the objective cares which source gives a joule."""
    return fixed_q(station) != 0


def with_objective(objective: str) -> dict[str, Any]:
    """The changes that give an instance or a scenario an objective which takes no q."""
    return {"objective": objective, "q": None} | ({"fairness": 0} if objective == "energy" else {})


def check_station(station: Any) -> None:
    """Refuse fields that cannot go together."""
    if station.objective == "subtractive" and station.q is None:
        raise InputError('objective="subtractive" is U − q·U_TP: give q, in bit/J')
    if station.objective != "subtractive" and station.q is not None:
        raise InputError(
            f'q is for objective="subtractive", not "{station.objective}": set that, or q = None'
        )
    if station.objective == "energy" and station.fairness:
        raise InputError(
            'fairness changes U, which objective="energy" ignores: set fairness = 0 and give '
            "user_min_bits, or choose another objective"
        )
    if station.mcs is not None and station.max_bits_per_hz < math.inf:
        raise InputError(
            "mcs and max_bits_per_hz are both given, but a table ends at its own top rate: keep one"
        )
    if idle_load_w(station) > station.circuit_power_w:
        raise InputError(
            f"sleep_power_w is {station.sleep_power_w:g}, above circuit_power_w = "
            f"{station.circuit_power_w:g}: give the load while asleep, which is at most that"
        )
    for key in ("circuit_power_w", idle_key(station), "harvest_cost"):
        if station.objective == "efficiency" and getattr(station, key) < 1 / LARGEST:
            raise InputError(
                f"{key} is {getattr(station, key):g}: it must be above zero, or the efficiency has "
                'no limit. Only the other objectives, such as objective="throughput", allow zero'
            )
    if (
        station.overflow == "forbid"
        and station.charge_efficiency * station.discharge_efficiency < 1
    ):
        raise InputError(
            'overflow="forbid" with a charge_efficiency or discharge_efficiency below 1 is not '
            "convex, since losses could then be sought to get rid of energy: use "
            'overflow="spill"'
        )
    if station.overflow == "forbid" and station.max_charge_w < math.inf:
        raise InputError(
            'overflow="forbid" with a max_charge_w is not convex, since harvest beyond that limit '
            'is spilled: use overflow="spill"'
        )


def arrival_for(level_j: float, charge_efficiency: float) -> float:
    """The arrival that charges an empty battery to a level, and not a rounding error less."""
    arrival_j = level_j / charge_efficiency
    short = arrival_j * charge_efficiency < level_j
    return math.nextafter(arrival_j, math.inf) if short else arrival_j
