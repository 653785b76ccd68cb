"""The load of C4: P_S + τ·(P_C − P_S) + ε·p. A station that cannot sleep has P_S = P_C."""

from typing import Any

from eh_cvx.model.station import idle_load_w


def waking_load_w(station: Any) -> float:
    """What being awake adds, of an instance or a scenario."""
    return float(station.circuit_power_w - idle_load_w(station))


def load_at_w(station: Any, awake: Any, transmit_w: Any) -> Any:
    """At a time awake and a mean transmit power."""
    circuit_w = idle_load_w(station) + awake * waking_load_w(station)
    return circuit_w + transmit_w / station.amplifier_efficiency


def full_load_w(station: Any) -> float:
    """The load at P_max."""
    amplifier_w = station.max_transmit_power_w / station.amplifier_efficiency
    return float(station.circuit_power_w + amplifier_w)
