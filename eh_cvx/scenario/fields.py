"""The fields of a scenario, how each is read, and the stations that `preset` names."""

import math
import re
from contextlib import nullcontext
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

from pydantic import Field, InstanceOf, ValidationInfo, field_validator, model_validator

from eh_cvx.io.record_options import advising_keys
from eh_cvx.model.errors import InputError
from eh_cvx.model.harvest import Harvest
from eh_cvx.model.queues import checked_buffers, per_user
from eh_cvx.model.schedule import Schedule
from eh_cvx.model.settings import NonNegative, Positive, Settings, settings_from
from eh_cvx.model.station import STATION
from eh_cvx.model.timing import rules_of
from eh_cvx.scenario.schedule import SCHEDULES, as_schedule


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


MOST_USERS, MOST_ANTENNAS = 10_000, 256

PerUser = float | tuple[float, ...] | None
"""One number for all users, or one for each."""

if TYPE_CHECKING:

    class _StationSettings(Settings):
        def __getattr__(self, name: str) -> Any: ...

else:
    _StationSettings = settings_from("_StationSettings", STATION)


class ScenarioFields(_StationSettings):
    """Each field on its own. `Scenario` checks them together, and draws."""

    snr_gap_db: float = Field(
        default=0.0, ge=0, le=100, description="A margin that divides every gain"
    )
    tx_antennas: int = Field(
        default=1, ge=1, le=MOST_ANTENNAS, description="Antennas at the station"
    )
    rx_antennas: int = Field(default=1, ge=1, le=MOST_ANTENNAS, description="Antennas at each user")

    users: int = Field(
        default=5, ge=1, le=MOST_USERS, description="K; a list with a value for each user sets it"
    )
    subcarriers: int = Field(
        default=128, ge=1, le=1_000_000, description="n_F, the number of subcarriers"
    )
    bandwidth_hz: Positive = Field(default=5e6, description="Shared by all subcarriers")
    duration_s: Positive = Field(
        default=10.0, description="T, the horizon; with a record, all of it"
    )
    coherence_time_s: Positive = Field(
        default=0.2, description="Length of a fading block; with a record, its step"
    )

    min_rate_bps: NonNegative = Field(
        default=5e6, description="R_min of C5, per second; 0 with data_rate_bps"
    )

    data_rate_bps: PerUser = Field(
        default=None, description="Each user's mean data, or a list; without it data never runs out"
    )
    packet_bits: Positive = Field(default=12_000.0, description="Size of one packet of data")
    deadline_s: Positive | None = Field(
        default=None, description="Data is due that long after it arrives (C16)"
    )
    buffer_bits: PerUser = Field(default=None, description="Each user's buffer, or a list")

    cell_radius_m: Positive = Field(default=500.0, description="Outer edge of the users' ring")
    min_distance_m: Positive = Field(default=35.0, description="Inner edge of the users' ring")
    user_distances_m: tuple[Positive, ...] | None = Field(
        default=None, description="Fixed distances, in place of random ones"
    )
    path_loss: Literal["macro", "pico", "micro"] = Field(
        default="macro", description="The model: macro, pico or micro"
    )
    carrier_hz: Positive = Field(default=2.5e9, description="Used by the micro path loss")
    shadowing_db: float = Field(
        default=0.0, ge=0, le=30, description="Standard deviation of log-normal shadowing"
    )
    user_shadowing_db: tuple[Annotated[float, Field(ge=-200, le=200)], ...] | None = Field(
        default=None, description="Fixed shadowing losses, in place of random ones"
    )
    delay_profile: Literal["EPA", "EVA", "ETU"] = Field(
        default="EPA", description="The fading's taps: EPA, EVA or ETU"
    )
    fading: Literal["rayleigh", "none"] = Field(
        default="rayleigh", description="rayleigh, or none: each gain is its mean"
    )
    noise_dbm_per_hz: float = Field(
        default=-128 - 10 * math.log10(39062.5), ge=-300, le=0, description="N_0, the noise density"
    )
    user_weights: tuple[Positive, ...] | None = Field(
        default=None, description="α_k, the users' priorities; equal if absent"
    )

    initial_energy_j: NonNegative = Field(
        default=0.0, description="E_0, the battery's level at the start"
    )
    harvest_rate_w: NonNegative = Field(default=20.0, description="Mean of the random harvest")
    arrival_size_j: Positive = Field(default=5.0, description="Energy of one arrival")
    arrivals: Literal["poisson", "bernoulli"] = Field(
        default="poisson", description="poisson, or bernoulli: at most one, at each block's start"
    )
    harvest_record: InstanceOf[Harvest] | None = Field(
        default=None, description="A harvest file, in place of Poisson arrivals"
    )
    record_start_s: NonNegative = Field(default=0.0, description="Where in the record to start")
    panel_peak_w: NonNegative | None = Field(default=None, description="Panel output at 1000 W/m²")

    preset: Literal["macro", "rrh", "micro", "pico", "femto"] | None = Field(
        default=None, description="An EARTH station: macro, rrh, micro, pico or femto"
    )
    sleep: bool = Field(default=False, description="Let it sleep, at the preset's sleep_power_w")
    grid_cost: InstanceOf[Schedule] | None = Field(
        default=None, description="A tariff: a number, 1,1,3 over a day, 06:00=1,18:00=3, or a file"
    )
    grid_availability: InstanceOf[Schedule] | None = Field(
        default=None, description="The part of P_N that is there, in the same forms"
    )
    traffic_bps: InstanceOf[Schedule] | None = Field(
        default=None, description="Traffic that cannot wait (C11), in the same forms"
    )
    start_time: str | None = Field(
        default=None, description="Time zero, such as 2024-06-03T00:00; by default the record's"
    )
    time_zone: str | None = Field(
        default=None, description="The site's, such as Europe/Paris or -07:00; by default a file's"
    )
    channel_error: float = Field(
        default=0.0, ge=0, lt=1, description="The estimate's error variance, of the mean gain"
    )
    outage_probability: float = Field(
        default=0.1, ge=1e-6, le=0.5, description="Of a link, under a channel error"
    )
    harvest_history: InstanceOf[Harvest] | None = Field(
        default=None, description="A harvest file of the past, for the policy seasonal"
    )
    negative_prices: Literal["keep", "zero"] = Field(
        default="keep", description="keep, or zero: plan as if they were zero"
    )
    seed: int = Field(default=0, ge=0, description="Which instance draw() gives")

    @field_validator(
        "path_loss",
        "preset",
        "delay_profile",
        "fading",
        "arrivals",
        "negative_prices",
        mode="before",
    )
    @classmethod
    def _any_case(cls, choice: Any, field: ValidationInfo) -> Any:
        if not isinstance(choice, str):
            return choice
        return choice.upper() if field.field_name == "delay_profile" else choice.lower()

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, values: dict[str, Any]) -> dict[str, Any]:
        zone = values.get("time_zone")
        return {key: loaded(key, value, zone) for key, value in values.items()}

    @field_validator("data_rate_bps", "buffer_bits", mode="plain")
    @classmethod
    def _read_per_user(cls, value: Any, field: ValidationInfo) -> PerUser:
        key = str(field.field_name)
        if isinstance(value, str):
            if re.fullmatch(r" *\d{1,3}(,\d{3})+(\.\d*)? *", value):
                raise InputError(
                    f"{key} is {value!r:.60}, which may be one number or a list: leave out the "
                    "commas, or put the list in [ ]"
                )
            try:
                value = [float(part) for part in value.strip("[] ").split(",")]
            except ValueError:
                raise InputError(f"{key} is {value!r:.60}: give a number, or 1e6,2e6") from None
        if value is None:
            return None
        bits = checked_buffers(value) if key == "buffer_bits" else per_user(key, value)
        return tuple(bits.tolist()) if len(bits) > 1 else float(bits[0])

    @field_validator("start_time", mode="before")
    @classmethod
    def _read_time(cls, time: Any) -> Any:
        try:
            return None if time is None else datetime.fromisoformat(str(time)).isoformat()
        except ValueError:
            raise InputError(
                f"start_time is {time!r:.60}: write it like 2024-06-03T00:00"
            ) from None

    @field_validator("time_zone", mode="before")
    @classmethod
    def _read_zone(cls, zone: Any) -> Any:
        return None if zone is None else str(rules_of(str(zone)))

    @property
    def streams(self) -> int:
        """The streams of each link: as many as the end with fewer antennas has."""
        return min(self.tx_antennas, self.rx_antennas)

    @property
    def mean_epoch_s(self) -> float:
        """The mean time between events, the paper's L_E-bar."""
        if self.harvest_record:
            return min(self.coherence_time_s, self.harvest_record.step_s)
        if self.arrivals == "bernoulli":
            return self.coherence_time_s
        return 1 / (1 / self.coherence_time_s + self.harvest_rate_w / self.arrival_size_j)

    @property
    def arrival_chance(self) -> float:
        """Under Bernoulli arrivals, the chance that a block starts with one."""
        chance = self.harvest_rate_w * self.coherence_time_s / self.arrival_size_j
        return 1.0 if math.isclose(chance, 1.0) else chance


def loaded(key: str, source: Any, time_zone: Any) -> Any:
    """A field's value, with a record or a schedule read from any of its forms."""
    if source is None or isinstance(source, bool):
        return source
    site_zone = None if time_zone is None else str(time_zone)
    if key in ("harvest_record", "harvest_history"):
        from eh_cvx.io.reader import as_harvest

        with advising_keys() if key == "harvest_history" else nullcontext():
            return as_harvest(source, site_zone)
    return as_schedule(key, source, site_zone) if key in SCHEDULES else source


def schedules_of(scenario: ScenarioFields) -> dict[str, Schedule]:
    """The schedules that a scenario has."""
    return {key: found for key in SCHEDULES if (found := getattr(scenario, key))}
