"""The world of Section V of arXiv:1302.4721, and variations on it."""

import math
from contextlib import nullcontext
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, InstanceOf, ValidationInfo, field_validator, model_validator

from eh_cvx.io.record_options import advising_keys
from eh_cvx.model.battery import full_load_w
from eh_cvx.model.errors import InputError
from eh_cvx.model.gains import check_size
from eh_cvx.model.harvest import Harvest
from eh_cvx.model.instance import Instance
from eh_cvx.model.settings import NonNegative, Positive, Settings, settings_from
from eh_cvx.model.station import STATION, check_station
from eh_cvx.model.values import LARGEST, array, number, trusted, whole_number
from eh_cvx.model.zones import rules_of
from eh_cvx.scenario import sampling
from eh_cvx.scenario.history import check_history, history_notes
from eh_cvx.scenario.presets import PRESETS
from eh_cvx.scenario.schedule import SCHEDULES, Schedule, as_schedule
from eh_cvx.scenario.timetable import placed_of, schedule_notes

SITE_FIELDS = (
    "preset",
    *SCHEDULES,
    "start_time",
    "time_zone",
    "channel_error",
    "outage_probability",
    "harvest_history",
)
"""With the station's newer fields, those that files have from version 2 on."""
_MOST_USERS = 10_000

if TYPE_CHECKING:

    class _StationSettings(Settings):
        def __getattr__(self, name: str) -> Any: ...

else:
    _StationSettings = settings_from("_StationSettings", STATION)


class Scenario(_StationSettings):
    """The statistics from which instances are drawn. The defaults are Section V's, at 33 dBm."""

    users: int = Field(
        default=5, ge=1, le=_MOST_USERS, description="K, or as many as a list of users has"
    )
    subcarriers: int = Field(default=128, ge=1, le=1_000_000, description="n_F")
    bandwidth_hz: Positive = Field(default=5e6, description="Shared by all subcarriers")
    duration_s: Positive = Field(default=10.0, description="T; with a record, all of it")
    coherence_time_s: Positive = Field(
        default=0.2, description="Fading block; with a record, its step"
    )

    min_rate_bps: NonNegative = Field(default=5e6, description="R_min of C5, per second")

    cell_radius_m: Positive = Field(default=500.0, description="Outer edge of the users' ring")
    min_distance_m: Positive = Field(default=35.0, description="Inner edge of the users' ring")
    user_distances_m: tuple[Positive, ...] | None = Field(
        default=None, description="Pins the users"
    )
    path_loss: Literal["macro", "pico", "micro"] = Field(
        default="macro", description="macro, pico or micro"
    )
    carrier_hz: Positive = Field(default=2.5e9, description="Used by the micro path loss")
    shadowing_db: float = Field(default=0.0, ge=0, le=30, description="Standard deviation")
    user_shadowing_db: tuple[Annotated[float, Field(ge=-200, le=200)], ...] | None = Field(
        default=None, description="Pins the shadowing loss"
    )
    delay_profile: Literal["EPA", "EVA", "ETU"] = Field(
        default="EPA", description="EPA, EVA or ETU"
    )
    noise_dbm_per_hz: float = Field(
        default=-128 - 10 * math.log10(39062.5), ge=-300, le=0, description="N_0"
    )
    user_weights: tuple[Positive, ...] | None = Field(
        default=None, description="α_k; equal if absent"
    )

    initial_energy_j: NonNegative = Field(default=0.0, description="E_0, the level at the start")
    harvest_rate_w: NonNegative = Field(default=20.0, description="Mean of the Poisson harvest")
    arrival_size_j: Positive = Field(default=5.0, description="Energy of one Poisson arrival")
    harvest_record: InstanceOf[Harvest] | None = Field(
        default=None, description="A harvest file, in place of Poisson arrivals"
    )
    record_start_s: NonNegative = Field(default=0.0, description="Where in the record to start")
    panel_peak_w: NonNegative | None = Field(default=None, description="Panel output at 1000 W/m²")

    preset: Literal["macro", "rrh", "micro", "pico", "femto"] | None = Field(
        default=None, description="An EARTH station: macro, rrh, micro, pico or femto"
    )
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

    if TYPE_CHECKING:

        def __init__(self, **values: Any) -> None: ...

    @field_validator("path_loss", "preset", "delay_profile", mode="before")
    @classmethod
    def _any_case(cls, choice: Any, field: ValidationInfo) -> Any:
        if not isinstance(choice, str):
            return choice
        return choice.upper() if field.field_name == "delay_profile" else choice.lower()

    @field_validator("harvest_record", "harvest_history", mode="before")
    @classmethod
    def _read_record(cls, source: Any, field: ValidationInfo) -> Any:
        if source is None:
            return None
        from eh_cvx.io.harvest import as_harvest

        with advising_keys() if field.field_name == "harvest_history" else nullcontext():
            return as_harvest(source)

    @field_validator(*SCHEDULES, mode="before")
    @classmethod
    def _read_schedule(cls, source: Any, field: ValidationInfo) -> Any:
        return None if source is None else as_schedule(field.field_name or "", source)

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

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.preset:
            self._apply_preset(PRESETS[self.preset].fields())
        check_station(self)
        if "outage_probability" in self.model_fields_set and not self.channel_error:
            raise InputError("outage_probability needs a channel_error above zero: add one")
        if self.min_distance_m > self.cell_radius_m:
            raise InputError("min_distance_m is beyond cell_radius_m: make it smaller")
        if self.initial_energy_j > self.battery_capacity_j:
            raise InputError("initial_energy_j is above battery_capacity_j: make it smaller")
        self._count_users()
        events = self._check_record(self.harvest_record) if self.harvest_record else None
        check_history(self)
        if events is None:
            if self.panel_peak_w is not None:
                raise InputError("panel_peak_w needs a harvest_record of irradiance: add one")
            events = self.duration_s * self.harvest_rate_w / self.arrival_size_j
        for placed in placed_of(self).values():
            if placed.period_s:
                events += len(placed.schedule.values) * self.duration_s / placed.period_s
        blocks = self.duration_s / self.coherence_time_s
        check_size(blocks + events, self.subcarriers, self.users, blocks)
        return self

    def _count_users(self) -> None:
        """Take `users` from the first list with a value for each, unless it is given."""
        teller = "users" if "users" in self.model_fields_set else None
        for key in ("user_distances_m", "user_weights", "user_shadowing_db"):
            if (values := getattr(self, key)) is None:
                continue
            if teller is None and 1 <= len(values) <= _MOST_USERS:
                teller, self.__dict__["users"] = key, len(values)
            if len(values) != self.users:
                other = "users is" if teller in ("users", None) else f"{teller} has"
                raise InputError(
                    f"{key} has {len(values)} values, but {other} {self.users}: give one per user"
                )

    def _apply_preset(self, powers: dict[str, float]) -> None:
        """Fill in what was not given. The grid can then carry the full load and the charging."""
        values, given = self.__dict__, self.model_fields_set
        values |= {key: value for key, value in powers.items() if key not in given}
        if "max_grid_power_w" not in given:
            values["max_grid_power_w"] = full_load_w(self) + self.max_grid_charge_w

    def _check_record(self, record: Harvest) -> float:
        """Take the defaults from the record, and count its steps that fall inside blocks."""
        if (record.quantity == "irradiance") != (self.panel_peak_w is not None):
            raise InputError(
                "the harvest_record holds irradiance: give panel_peak_w, the output at 1000 W/m²"
                if self.panel_peak_w is None
                else "the harvest_record holds power already: leave out panel_peak_w"
            )
        left_s = record.span_s - self.record_start_s
        for key, value in (("duration_s", left_s), ("coherence_time_s", record.step_s)):
            if key not in self.model_fields_set:
                self.__dict__[key] = value
        if not 0 < self.duration_s <= left_s * (1 + 1e-12):
            raise InputError(
                f"record_start_s + duration_s runs past the harvest_record, which lasts "
                f"{record.span_s:.10g} s: make them smaller"
            )
        return max(self.duration_s / record.step_s - self.duration_s / self.coherence_time_s, 0.0)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was chosen, mended or assumed in reading the records and the schedules."""
        record = self.harvest_record.notes if self.harvest_record else ()
        return (
            *(f"record: {note}" for note in record),
            *history_notes(self),
            *schedule_notes(self),
        )

    @property
    def mean_epoch_s(self) -> float:
        """The mean time between events, the paper's L_E-bar."""
        if self.harvest_record:
            return min(self.coherence_time_s, self.harvest_record.step_s)
        return 1 / (1 / self.coherence_time_s + self.harvest_rate_w / self.arrival_size_j)

    def pin(self, seed: int = 0) -> Self:
        """The scenario with its users fixed where ``draw(seed)`` places them."""
        distances_m, shadowing_db = sampling.place_users(self, whole_number("seed", seed, least=0))
        return self.replace(user_distances_m=distances_m, user_shadowing_db=shadowing_db)

    def draw(self, seed: int = 0, *, user_distances_m: ArrayLike | None = None) -> Instance:
        """A random instance. The same seed gives the same one."""
        if user_distances_m is not None:
            return self.replace(user_distances_m=user_distances_m).draw(seed)
        seed = whole_number("seed", seed, least=0)
        epochs, means = sampling.draw_epochs(self, seed), sampling.mean_gains(self, seed)
        rng = sampling.stream(seed, sampling.FADING)
        gains = sampling.fading_blocks(self, rng, means, epochs.blocks[-1] + 1)
        if not gains.max() <= LARGEST:
            raise InputError("the gains overflow: raise min_distance_m or noise_dbm_per_hz")
        fields = sampling.instance_fields(self, epochs, gains)
        fields["_gains"] = fields.pop("cnr_per_w")
        return trusted(Instance, fields)

    def with_channel(self, cnr_per_w: ArrayLike, seed: int = 0) -> Instance:
        """An instance on given gains, (blocks, subcarriers, users), as from `channel_gains`.

        Each block lasts `coherence_time_s`. The gains set `duration_s`, `subcarriers` and `users`.
        """
        gains = array("cnr_per_w", cnr_per_w, ("blocks", "subcarriers", "users"))
        blocks, subcarriers, users = gains.shape
        duration_s = blocks * self.coherence_time_s
        if "duration_s" in self.model_fields_set or self.harvest_record:
            duration_s = min(duration_s, self.duration_s)
        fitted = self.replace(subcarriers=subcarriers, users=users, duration_s=duration_s)
        gains = sampling.as_known(fitted, gains, gains.mean(axis=(0, 1)))
        epochs = sampling.draw_epochs(fitted, whole_number("seed", seed, least=0))
        return Instance(**sampling.instance_fields(fitted, epochs, gains))

    def epoch_problem(self, cnr_per_w: ArrayLike, battery_j: float) -> Instance:
        """Problem (39) for the gains (subcarriers, users) and the energy E[j] at an event.

        It is an instance of one epoch of the mean length, with the floor R_min/Z. `solve`
        treats it by Table I on (40).
        """
        gains = array("cnr_per_w", cnr_per_w, ("subcarriers", "users"))
        battery_j = number("battery_j", battery_j)
        station = sampling.hardware(self)
        station.update(battery_capacity_j=max(battery_j, self.battery_capacity_j), overflow="spill")
        station.update(final_energy_j=0.0)
        return Instance(
            **station,
            durations_s=np.array([self.mean_epoch_s]),
            arrivals_j=np.array([sampling.arrival_for(battery_j, self)]),
            cnr_per_w=gains[None],
            min_bits=sampling.event_min_bits(self),
        )
