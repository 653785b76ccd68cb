"""The world of Section V of arXiv:1302.4721, and variations on it."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from eh_cvx.energy.draws import full_load_w
from eh_cvx.model.errors import InputError, rounded_up
from eh_cvx.model.gains import MAX_GAINS, MAX_STREAMS, check_size, checked_gains, most_epochs
from eh_cvx.model.harvest import Harvest
from eh_cvx.model.instance import Instance, with_context
from eh_cvx.model.station import arrival_for, check_station
from eh_cvx.model.units import show_span
from eh_cvx.model.values import LARGEST, number, trusted, whole_number
from eh_cvx.scenario import sampling
from eh_cvx.scenario.data import check_data
from eh_cvx.scenario.fields import MOST_USERS, PRESETS, ScenarioFields
from eh_cvx.scenario.history import check_history, history_notes
from eh_cvx.scenario.joining import start_in_record_s
from eh_cvx.scenario.timetable import context_for, file_horizon, placed_of, schedule_notes


class Scenario(ScenarioFields):
    """The statistics from which instances are drawn. The defaults are Section V's, at 33 dBm.

    It takes its fields as keyword arguments. The reference and `eh-cvx solve --help` list them.
    """

    if TYPE_CHECKING:

        def __init__(self, **values: Any) -> None: ...

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.preset:
            self._apply_preset(PRESETS[self.preset].fields(self.sleep))
        if self.sleep and self.sleep_power_w is None:
            raise InputError("sleep needs the load while asleep: give a preset, or sleep_power_w")
        if self.currency:
            self._check_money()
        check_station(self)
        if "outage_probability" in self.model_fields_set and not self.channel_error:
            raise InputError("outage_probability needs a channel_error above zero: add one")
        if self.min_distance_m > self.cell_radius_m:
            raise InputError("min_distance_m is beyond cell_radius_m: make it smaller")
        if self.initial_energy_j > self.battery_capacity_j:
            raise InputError("initial_energy_j is above battery_capacity_j: make it smaller")
        self._check_antennas()
        self._count_users()
        if self.data_rate_bps is not None:  # the paper's minimum may be more than arrives
            self._by_default(min_rate_bps=0.0)
        if self.harvest_record:
            events = self._check_record(self.harvest_record)
        else:
            events = self._check_without_record()
        if self.arrivals == "bernoulli":
            self._check_bernoulli()
        check_history(self)
        check_data(self)
        for placed in placed_of(self).values():
            if placed.period_s:
                events += len(placed.schedule.values) * self.duration_s / placed.period_s
        blocks = self.duration_s / self.coherence_time_s
        events += blocks * bool(self.deadline_s)
        check_size(blocks + events, self.subcarriers, self.users, blocks, self.streams)
        return self

    def _check_antennas(self) -> None:
        if self.streams > MAX_STREAMS:
            raise InputError(
                f"tx_antennas and rx_antennas give {self.streams} streams, above the limit of "
                f"{MAX_STREAMS}: lower one of them to that"
            )
        if self.channel_error and self.tx_antennas * self.rx_antennas > 1:
            raise InputError(
                "channel_error has a model only for one antenna at each end: leave it out, and "
                "allow for it in snr_gap_db"
            )

    def _check_money(self) -> None:
        if self.objective == "efficiency" and "harvest_cost" not in self.model_fields_set:
            raise InputError(
                f"harvest_cost is not set, and the efficiency needs it above zero: give what a kWh "
                f'of your own energy costs in {self.currency}, or choose objective = "energy"'
            )
        self.__dict__.update(money_defaults(self, f"costs are in {self.currency}"))

    def _check_without_record(self) -> float:
        """Take the defaults from the schedules' files, and count the random arrivals."""
        if self.panel_peak_w is not None:
            raise InputError("panel_peak_w needs a harvest_record of irradiance: add one")
        if horizon := file_horizon(self):
            self._by_default(duration_s=horizon.span_s)
            if self.duration_s > horizon.step_s:
                self._by_default(coherence_time_s=horizon.step_s)
        if self.arrivals == "bernoulli":
            return 0.0
        arrivals = self.duration_s * self.harvest_rate_w / self.arrival_size_j
        most = max(most_epochs(self.subcarriers), MAX_GAINS // (self.subcarriers * self.users))
        if arrivals > most:
            raise InputError(
                f"harvest_rate_w = {self.harvest_rate_w:g} brings {arrivals:,.0f} random arrivals "
                f"in {show_span(self.duration_s)}, above the limit of {most:,} epochs: set "
                "harvest_rate_w = 0, add a harvest_record, or raise arrival_size_j"
            )
        return arrivals

    def _by_default(self, **values: float) -> None:
        self.__dict__.update({k: v for k, v in values.items() if k not in self.model_fields_set})

    def _check_bernoulli(self) -> None:
        if self.harvest_record:
            raise InputError('arrivals="bernoulli" and harvest_record are both given: keep one')
        if self.arrival_chance > 1:
            least_j = rounded_up(self.harvest_rate_w * self.coherence_time_s)
            raise InputError(
                f"harvest_rate_w needs {self.arrival_chance:.4g} arrivals a block, but "
                f'arrivals="bernoulli" has one at most: raise arrival_size_j to {least_j:.9g}'
            )

    def _count_users(self) -> None:
        """Take `users` from the first list with a value for each, unless it is given."""
        teller = "users" if "users" in self.model_fields_set else None
        for key in (
            "user_distances_m",
            "user_weights",
            "user_shadowing_db",
            "data_rate_bps",
            "buffer_bits",
        ):
            if not isinstance(values := getattr(self, key), tuple):
                continue
            if teller is None and 1 <= len(values) <= MOST_USERS:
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
        self.__dict__["record_start_s"] = start_in_record_s(self, record)
        left_s = record.span_s - self.record_start_s
        self._by_default(duration_s=left_s, coherence_time_s=record.step_s)
        if not 0 < self.duration_s <= left_s * (1 + 1e-12):
            raise InputError(
                f"duration_s runs past the harvest_record, which lasts {record.span_s:.10g} s, of "
                f"which record_start_s or start_time leaves {left_s:.10g} s: make it smaller"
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

    def _seed(self, given: int | None) -> int:
        return self.seed if given is None else whole_number("seed", given, least=0)

    def pin(self, seed: int | None = None) -> Self:
        """The scenario with its users fixed where ``draw(seed)`` places them."""
        distances_m, shadowing_db = sampling.place_users(self, self._seed(seed))
        return self.replace(user_distances_m=distances_m, user_shadowing_db=shadowing_db)

    def draw(
        self, seed: int | None = None, *, user_distances_m: ArrayLike | None = None
    ) -> Instance:
        """A random instance. A seed, by default the field `seed`, always gives the same one."""
        if user_distances_m is not None:
            return self.replace(user_distances_m=user_distances_m).draw(seed)
        seed = self._seed(seed)
        return drawn_on(self, sampling.draw_epochs(self, seed), seed)

    def with_channel(self, cnr_per_w: ArrayLike, seed: int | None = None) -> Instance:
        """An instance on given gains, (blocks, subcarriers, users), as from `channel_gains`.

        Each block lasts `coherence_time_s`. The gains set `duration_s`, `subcarriers` and `users`,
        and a fourth axis holds the streams. They are divided by the SNR gap.
        """
        gains = checked_gains(cnr_per_w, ("blocks", "subcarriers", "users"))
        gains = gains / 10 ** (self.snr_gap_db / 10) if self.snr_gap_db else gains
        blocks, subcarriers, users, streams = (*gains.shape, 1)[:4]
        if self.tx_antennas * self.rx_antennas > 1 and streams != self.streams:
            raise InputError(
                f"tx_antennas and rx_antennas give {self.streams} streams, but cnr_per_w has the "
                f"shape {gains.shape}, with {streams}: leave the antennas out"
            )
        duration_s = blocks * self.coherence_time_s
        if "duration_s" in self.model_fields_set or self.harvest_record or file_horizon(self):
            duration_s = min(duration_s, self.duration_s)
        fitted = self.replace(
            subcarriers=subcarriers,
            users=users,
            duration_s=duration_s,
            coherence_time_s=self.coherence_time_s,
            **antennas_for(self, streams),
        )
        gains = sampling.as_known(fitted, gains, gains.mean(axis=(0, 1)))
        epochs = sampling.draw_epochs(fitted, seed := self._seed(seed))
        instance = Instance(**sampling.instance_fields(fitted, epochs, gains, seed))
        return with_context(instance, context_for(fitted, epochs.durations_s))

    def epoch_problem(self, cnr_per_w: ArrayLike, battery_j: float) -> Instance:
        """Problem (39) for the gains (subcarriers, users) and the energy E[j] at an event.

        It is an instance of one epoch of the mean length, with the minimum rate R_min/Z. `solve`
        treats it by Table I on (40). The gains are taken as a policy observes them, with the SNR
        gap in them, and may have a last axis of streams.
        """
        gains = checked_gains(cnr_per_w, ("subcarriers", "users"))
        battery_j = number("battery_j", battery_j)
        station = sampling.hardware(self)
        station.update(battery_capacity_j=max(battery_j, self.battery_capacity_j), overflow="spill")
        station.update(final_energy_j=0.0)
        return Instance(
            **station,
            durations_s=np.array([self.mean_epoch_s]),
            arrivals_j=np.array([arrival_for(battery_j, self.charge_efficiency)]),
            cnr_per_w=gains[None],
            min_bits=sampling.event_min_bits(self),
        )


def antennas_for(scenario: ScenarioFields, streams: int) -> dict[str, int]:
    """The changes that give a scenario's links so many streams."""
    return {} if scenario.streams == streams else {"tx_antennas": streams, "rx_antennas": streams}


def drawn_on(scenario: ScenarioFields, epochs: sampling.Epochs, seed: int) -> Instance:
    """The instance with that timeline, and the seed's users and fading."""
    means = sampling.mean_gains(scenario, seed)
    rng = sampling.stream(seed, sampling.FADING)
    gains = sampling.fading_blocks(scenario, rng, means, epochs.blocks[-1] + 1)
    if not gains.max() <= LARGEST:
        raise InputError("the gains overflow: raise min_distance_m or noise_dbm_per_hz")
    fields = sampling.instance_fields(scenario, epochs, gains, seed)
    fields["_gains"] = fields.pop("cnr_per_w")
    return with_context(trusted(Instance, fields), context_for(scenario, epochs.durations_s))


def money_defaults(scenario: ScenarioFields, why: str) -> dict[str, float]:
    """The paper's weights are no prices. One's own harvest is free, and the rest must be given."""
    given = scenario.model_fields_set
    missing = {
        "grid_cost": ("max_grid_power_w", scenario.grid_cost is None),
        "generator_cost": ("max_generator_power_w", "generator_cost" not in given),
    }
    for key, (cap, is_missing) in missing.items():
        if is_missing and getattr(scenario, cap):
            raise InputError(f"{key} is not set, but {why}: give its price per kWh, or {cap} = 0")
    return {} if "harvest_cost" in given else {"harvest_cost": 0.0}
