"""The base stations of the EARTH power model, whose load is N·(P0 + Δp·P_out) for N chains."""

from typing import NamedTuple


class Preset(NamedTuple):
    """The powers are per chain."""

    chains: int
    max_output_w: float
    idle_w: float
    slope: float
    asleep_w: float

    def fields(self, sleeps: bool) -> dict[str, float]:
        """The station as one transmitter."""
        asleep = {"sleep_power_w": self.chains * self.asleep_w} if sleeps else {}
        return asleep | {
            "max_transmit_power_w": self.chains * self.max_output_w,
            "circuit_power_w": self.chains * self.idle_w,
            "amplifier_efficiency": 1 / self.slope,
        }


PRESETS = {
    "macro": Preset(6, 20.0, 130.0, 4.7, 75.0),
    "rrh": Preset(6, 20.0, 84.0, 2.8, 56.0),
    "micro": Preset(2, 6.3, 56.0, 2.6, 39.0),
    "pico": Preset(2, 0.13, 6.8, 4.0, 4.3),
    "femto": Preset(2, 0.05, 4.8, 8.0, 2.9),
}
