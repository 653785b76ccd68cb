"""The world of Section V of arXiv:1302.4721, and variations on it."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, InstanceOf, ValidationInfo, field_validator, model_validator

from eh_cvx.model.errors import InputError
from eh_cvx.model.harvest import Harvest
from eh_cvx.model.instance import Instance, check_efficiency, check_size
from eh_cvx.model.settings import NonNegative, Positive, Settings
from eh_cvx.model.units import dbm_to_w
from eh_cvx.model.values import LARGEST, Floats, array, frozen, number, trusted, whole_number
from eh_cvx.scenario.channel import fade, path_loss_db
from eh_cvx.scenario.events import Epochs, block_count, poisson_epochs, recorded_epochs

# Each source of chance has its own stream, so that changing one field disturbs no other draw.
_PLACEMENT, _FADING, _ARRIVALS = range(3)


class Scenario(Settings):
    """The statistics from which instances are drawn. The defaults are Section V's, at 33 dBm."""

    users: int = Field(default=5, ge=1, le=10_000, description="K")
    subcarriers: int = Field(default=128, ge=1, le=1_000_000, description="n_F")
    bandwidth_hz: Positive = Field(default=5e6, description="Shared by all subcarriers")
    duration_s: Positive = Field(default=10.0, description="T; with a record, all of it")
    coherence_time_s: Positive = Field(
        default=0.2, description="Fading block; with a record, its step"
    )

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

    max_transmit_power_w: Positive = Field(default=dbm_to_w(33.0), description="P_max")
    max_grid_power_w: NonNegative = Field(default=100.0, description="P_N")
    circuit_power_w: Positive = Field(default=10.0, description="P_C")
    amplifier_efficiency: Positive = Field(default=0.35, description="1/ε, in (0, 1]")
    min_rate_bps: NonNegative = Field(default=5e6, description="R_min of C5, per second")

    battery_capacity_j: NonNegative = Field(default=500.0, description="E_max")
    initial_energy_j: NonNegative = Field(default=0.0, description="E_0")
    overflow: Literal["spill", "forbid"] = Field(default="spill", description="spill or forbid")
    harvest_cost: Positive = Field(default=0.01, description="φ")
    harvest_rate_w: NonNegative = Field(default=20.0, description="Mean of the Poisson harvest")
    arrival_size_j: Positive = Field(default=5.0, description="Energy of one Poisson arrival")
    harvest_record: InstanceOf[Harvest] | None = Field(
        default=None, description="A harvest file, in place of Poisson arrivals"
    )
    record_start_s: NonNegative = Field(default=0.0, description="Where in the record to start")
    panel_peak_w: NonNegative | None = Field(default=None, description="Panel output at 1000 W/m²")

    @field_validator("path_loss", "overflow", "delay_profile", mode="before")
    @classmethod
    def _any_case(cls, choice: Any, field: ValidationInfo) -> Any:
        if not isinstance(choice, str):
            return choice
        return choice.upper() if field.field_name == "delay_profile" else choice.lower()

    @field_validator("harvest_record", mode="before")
    @classmethod
    def _read_record(cls, source: Any) -> Any:
        if source is None:
            return None
        from eh_cvx.io.harvest import as_harvest

        return as_harvest(source)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        check_efficiency(self.amplifier_efficiency)
        if self.min_distance_m > self.cell_radius_m:
            raise InputError("min_distance_m is beyond cell_radius_m: make it smaller")
        if self.initial_energy_j > self.battery_capacity_j:
            raise InputError("initial_energy_j is above battery_capacity_j: make it smaller")
        for key in ("user_distances_m", "user_shadowing_db", "user_weights"):
            if (values := getattr(self, key)) is not None and len(values) != self.users:
                raise InputError(
                    f"{key} has {len(values)} values, but users is {self.users}: give one per user"
                )
        events = self._check_record(self.harvest_record) if self.harvest_record else None
        if events is None:
            if self.panel_peak_w is not None:
                raise InputError("panel_peak_w needs a harvest_record of irradiance: add one")
            events = self.duration_s * self.harvest_rate_w / self.arrival_size_j
        check_size(self.duration_s / self.coherence_time_s + events, self.subcarriers, self.users)
        return self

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
    def mean_epoch_s(self) -> float:
        """The mean time between events, the paper's L_E-bar."""
        if self.harvest_record:
            return min(self.coherence_time_s, self.harvest_record.step_s)
        return 1 / (1 / self.coherence_time_s + self.harvest_rate_w / self.arrival_size_j)

    def pin(self, seed: int = 0) -> Self:
        """The scenario with its users fixed where ``draw(seed)`` places them."""
        distances_m, shadowing_db = self._place(whole_number("seed", seed, least=0))
        return self.replace(user_distances_m=distances_m, user_shadowing_db=shadowing_db)

    def draw(self, seed: int = 0, *, user_distances_m: ArrayLike | None = None) -> Instance:
        """A random instance. The same seed gives the same one."""
        if user_distances_m is not None:
            return self.replace(user_distances_m=user_distances_m).draw(seed)
        seed = whole_number("seed", seed, least=0)
        epochs = self._epochs(seed)
        gains = self._fade(_stream(seed, _FADING), self._mean_cnr(seed), epochs.blocks[-1] + 1)
        if not gains.max() <= LARGEST:
            raise InputError("the gains overflow: raise min_distance_m or noise_dbm_per_hz")
        return trusted(Instance, self._fields(epochs, gains))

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
        return Instance(
            **fitted._fields(fitted._epochs(whole_number("seed", seed, least=0)), gains)
        )

    def epoch_problem(self, cnr_per_w: ArrayLike, battery_j: float) -> Instance:
        """Problem (39) for the gains (subcarriers, users) and the energy E[j] at an event.

        It is an instance of one epoch of the mean length, with the floor R_min/Z. `solve`
        treats it by Table I on (40).
        """
        gains = array("cnr_per_w", cnr_per_w, ("subcarriers", "users"))
        battery_j = number("battery_j", battery_j)
        return Instance(
            **self._station(),
            durations_s=np.array([self.mean_epoch_s]),
            arrivals_j=np.array([battery_j]),
            cnr_per_w=gains[None],
            battery_capacity_j=max(battery_j, self.battery_capacity_j),
            min_bits=self._epoch_min_bits(),
        )

    def _epoch_min_bits(self) -> float:
        events = math.floor(self.duration_s / self.mean_epoch_s * (1 + 1e-12) + 1)
        return self.min_rate_bps * self.duration_s / events

    def _place(self, seed: int) -> tuple[Floats, Floats]:
        """Distances, uniform over the ring's area, and shadowing losses."""
        rng = _stream(seed, _PLACEMENT)
        # A user's numbers do not depend on how many users follow.
        normals = rng.standard_normal((self.users, 3))
        fraction = np.exp(-0.5 * (normals[:, 0] ** 2 + normals[:, 1] ** 2))
        inner, outer = self.min_distance_m**2, self.cell_radius_m**2
        distances_m = self.user_distances_m or np.sqrt(inner + (outer - inner) * fraction)
        shadowing_db = self.user_shadowing_db or self.shadowing_db * normals[:, 2]
        return np.asarray(distances_m), np.asarray(shadowing_db)

    def _mean_cnr(self, seed: int) -> Floats:
        distances_m, shadowing_db = self._place(seed)
        loss_db = path_loss_db(self.path_loss, distances_m, self.carrier_hz) + shadowing_db
        noise_w = dbm_to_w(self.noise_dbm_per_hz) * self.bandwidth_hz / self.subcarriers
        return np.asarray(10 ** (loss_db / -10) / noise_w)

    def _fade(self, rng: np.random.Generator, mean_cnr: Floats, blocks: int) -> Floats:
        spacing_hz = self.bandwidth_hz / self.subcarriers
        return fade(rng, mean_cnr, blocks, self.subcarriers, spacing_hz, self.delay_profile)

    def _blocks(self) -> int:
        return block_count(self.duration_s, self.coherence_time_s)

    def _epochs(self, seed: int) -> Epochs:
        rng = _stream(seed, _ARRIVALS)
        timing = (self.duration_s, self.coherence_time_s)
        if not self.harvest_record:
            per_second = self.harvest_rate_w / self.arrival_size_j
            return poisson_epochs(rng, *timing, per_second, self.arrival_size_j)
        epochs = recorded_epochs(self.harvest_record, self.record_start_s, *timing)
        panel = 1.0 if self.panel_peak_w is None else self.panel_peak_w / 1000
        return epochs._replace(steady_harvest_w=epochs.steady_harvest_w * panel)

    def _station(self) -> dict[str, Any]:
        return {
            "user_weights": frozen(np.array(self.user_weights or (1.0,) * self.users)),
            "subcarrier_bandwidth_hz": self.bandwidth_hz / self.subcarriers,
            "max_transmit_power_w": self.max_transmit_power_w,
            "max_grid_power_w": self.max_grid_power_w,
            "circuit_power_w": self.circuit_power_w,
            "amplifier_efficiency": self.amplifier_efficiency,
            "harvest_cost": self.harvest_cost,
        }

    def _fields(self, epochs: Epochs, block_gains: Floats) -> dict[str, Any]:
        check_size(len(epochs.blocks), self.subcarriers, self.users)
        arrivals_j = epochs.arrivals_j.copy()
        arrivals_j[0] += self.initial_energy_j
        return self._station() | {
            "durations_s": frozen(epochs.durations_s),
            "arrivals_j": frozen(arrivals_j),
            "steady_harvest_w": frozen(epochs.steady_harvest_w),
            "cnr_per_w": frozen(block_gains.take(epochs.blocks, axis=0)),
            "battery_capacity_j": self.battery_capacity_j,
            "min_bits": self.min_rate_bps * self.duration_s,
            "user_min_bits": frozen(np.zeros(self.users)),
            "overflow": self.overflow,
        }


def _stream(seed: int, source: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(4 * seed + source))
