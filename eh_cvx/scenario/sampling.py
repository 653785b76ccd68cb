"""The parts of a draw: where the users are, how they fade, and when energy arrives."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.model.gains import by_block, check_size
from eh_cvx.model.harvest import Harvest
from eh_cvx.model.instance import blank_arrays
from eh_cvx.model.station import STATION, arrival_for, station_of
from eh_cvx.model.timing import SAME_EDGE
from eh_cvx.model.units import dbm_to_w
from eh_cvx.model.values import Floats, frozen
from eh_cvx.scenario.channel import fade, fade_streams, path_loss_db, planning_gains
from eh_cvx.scenario.data import data_fields, deadlines_s
from eh_cvx.scenario.fields import ScenarioFields, schedules_of
from eh_cvx.scenario.timetable import instance_key, placed_of


class Epochs(NamedTuple):
    """The timeline of an instance, and the fading block of each epoch."""

    durations_s: Floats
    arrivals_j: Floats
    steady_harvest_w: Floats
    blocks: NDArray[np.intp]


def block_count(duration_s: float, coherence_time_s: float) -> int:
    """The fading blocks that start within the horizon."""
    return math.ceil(duration_s / coherence_time_s * (1 - 1e-12))


def poisson_epochs(
    rng: np.random.Generator,
    duration_s: float,
    coherence_s: float,
    per_second: float,
    size_j: float,
) -> Epochs:
    """Arrivals of `size_j` each, `per_second` of them on average."""
    times_s = rng.random(rng.poisson(per_second * duration_s)) * duration_s
    times_s.sort()
    return arrival_epochs(times_s, duration_s, coherence_s, size_j)


def arrival_epochs(times_s: Floats, duration_s: float, coherence_s: float, size_j: float) -> Epochs:
    """Arrivals of `size_j` each, at these rising times."""
    starts_s, durations_s, blocks = _merge(times_s, duration_s, coherence_s)
    arrivals_j = np.bincount(starts_s.searchsorted(times_s), minlength=len(starts_s)) * size_j
    return Epochs(durations_s, arrivals_j.astype(float), np.zeros(len(starts_s)), blocks)


def bernoulli_epochs(
    rng: np.random.Generator,
    duration_s: float,
    coherence_s: float,
    chance: float | Floats,
    size_j: float,
) -> Epochs:
    """An epoch for each block, which starts with an arrival at that chance."""
    _, durations_s, blocks = _merge(np.zeros(0), duration_s, coherence_s)
    arrivals_j = size_j * (rng.random(len(blocks)) < chance).astype(float)
    return Epochs(durations_s, arrivals_j, np.zeros(len(blocks)), blocks)


def recorded_epochs(
    record: Harvest, start_s: float, duration_s: float, coherence_s: float
) -> Epochs:
    """A stretch of a record, as steady power. Its steps become epochs, split by fading changes."""
    edges_s = np.cumsum(record.durations_s) - start_s
    inside = edges_s[(edges_s > 0) & (edges_s < duration_s * (1 - 1e-12))]
    # An edge that meets a fading change but for rounding would leave a sliver of an epoch.
    apart = np.abs(inside / coherence_s - np.round(inside / coherence_s)) > 1e-9
    starts_s, durations_s, blocks = _merge(inside[apart], duration_s, coherence_s)
    step = np.minimum(edges_s.searchsorted(starts_s + durations_s / 2), len(edges_s) - 1)
    return Epochs(durations_s, np.zeros(len(starts_s)), record.values[step], blocks)


def cut_at(epochs: Epochs, times_s: Floats) -> Epochs:
    """The same timeline with more edges. One that meets an old edge but for rounding is none."""
    edges_s = np.append(0.0, np.cumsum(epochs.durations_s))
    after = np.clip(edges_s.searchsorted(times_s), 1, len(edges_s) - 1)
    nearest_s = np.minimum(times_s - edges_s[after - 1], edges_s[after] - times_s)
    apart = nearest_s > SAME_EDGE * edges_s[-1]
    if not apart.any():
        return epochs
    at = after[apart]
    old = np.insert(np.arange(len(epochs.blocks)), at, at - 1)
    durations_s = np.diff(np.insert(edges_s, at, times_s[apart]))
    arrivals_j = np.insert(epochs.arrivals_j, at, 0.0)
    return Epochs(durations_s, arrivals_j, epochs.steady_harvest_w[old], epochs.blocks[old])


def _merge(
    times_s: Floats, duration_s: float, coherence_s: float
) -> tuple[Floats, Floats, NDArray[np.intp]]:
    changes_s = np.arange(block_count(duration_s, coherence_s)) * coherence_s
    edges_s = np.concatenate((changes_s, times_s, (duration_s,)))
    edges_s.sort()
    lengths_s = edges_s[1:] - edges_s[:-1]
    kept = lengths_s > 0
    starts_s = edges_s[:-1][kept]
    return starts_s, lengths_s[kept], changes_s.searchsorted(starts_s, side="right") - 1


PLACEMENT, FADING, ARRIVALS, DATA = range(4)


def stream(seed: int, source: int) -> np.random.Generator:
    """Each source of chance has its own stream, so that changing one field disturbs no other."""
    return np.random.Generator(np.random.SFC64(4 * seed + source))


def place_users(scenario: ScenarioFields, seed: int) -> tuple[Floats, Floats]:
    """Distances, uniform over the ring's area, and shadowing losses."""
    # A user's numbers do not depend on how many users follow.
    normals = stream(seed, PLACEMENT).standard_normal((scenario.users, 3))
    fraction = np.exp(-0.5 * (normals[:, 0] ** 2 + normals[:, 1] ** 2))
    inner, outer = scenario.min_distance_m**2, scenario.cell_radius_m**2
    distances_m = scenario.user_distances_m or np.sqrt(inner + (outer - inner) * fraction)
    shadowing_db = scenario.user_shadowing_db or scenario.shadowing_db * normals[:, 2]
    return np.asarray(distances_m), np.asarray(shadowing_db)


def is_pinned(scenario: ScenarioFields) -> bool:
    """Whether every draw has the same mean gains."""
    has_shadows = scenario.user_shadowing_db or not scenario.shadowing_db
    return bool(scenario.user_distances_m and has_shadows)


def mean_gains(scenario: ScenarioFields, seed: int) -> Floats:
    """Each user's mean Γ between two antennas, where a seed places it."""
    distances_m, shadowing_db = place_users(scenario, seed)
    loss_db = path_loss_db(scenario.path_loss, distances_m, scenario.carrier_hz) + shadowing_db
    noise_w = dbm_to_w(scenario.noise_dbm_per_hz) * scenario.bandwidth_hz / scenario.subcarriers
    return np.asarray(10 ** ((loss_db + scenario.snr_gap_db) / -10) / noise_w)


def fading_blocks(
    scenario: ScenarioFields, rng: np.random.Generator, means: Floats, blocks: int
) -> Floats:
    """Gains around the users' means, as (blocks, subcarriers, users[, streams])."""
    antennas = scenario.tx_antennas, scenario.rx_antennas
    if scenario.fading == "none":  # a line of sight, whose matrix has rank one
        gains = np.tile(means * math.prod(antennas), (blocks, scenario.subcarriers, 1))
        if scenario.streams > 1:
            return np.asarray(gains[..., None] * np.eye(scenario.streams)[0])
        return as_known(scenario, gains, means)
    grid = blocks, scenario.subcarriers, scenario.bandwidth_hz / scenario.subcarriers
    if max(antennas) > 1:
        return fade_streams(rng, means, *grid, scenario.delay_profile, antennas)
    gains = fade(rng, means, *grid, scenario.delay_profile)
    return as_known(scenario, gains, means)


def as_known(scenario: ScenarioFields, gains: Floats, means: Floats) -> Floats:
    """The gains to plan on. Under a channel error, the estimate has the rest of the mean gain."""
    if not (error := scenario.channel_error):
        return gains
    variances = np.maximum(error * means, 1e-200)
    return planning_gains((1 - error) * gains, variances, scenario.outage_probability)


def goodput(scenario: ScenarioFields) -> float:
    """The part of the planned bits that arrives."""
    return 1 - scenario.outage_probability if scenario.channel_error else 1.0


def wider_fields(scenario: ScenarioFields) -> list[str]:
    """The fields by which the scenario's instances go beyond the paper's model."""
    newer = [k for k, spec in STATION.items() if spec.widens and getattr(scenario, k) != spec.usual]
    return newer + [instance_key(key) for key in schedules_of(scenario)]


def draw_epochs(scenario: ScenarioFields, seed: int) -> Epochs:
    """The timeline, from random arrivals or the record, cut at schedules' steps and deadlines."""
    epochs = _harvest_epochs(scenario, seed)
    for placed in placed_of(scenario).values():
        epochs = cut_at(epochs, placed.changes_s(scenario.duration_s))
    if scenario.deadline_s:
        epochs = cut_at(epochs, deadlines_s(scenario, epochs.blocks[-1] + 1))
    return epochs


def _harvest_epochs(scenario: ScenarioFields, seed: int) -> Epochs:
    timing = (scenario.duration_s, scenario.coherence_time_s)
    if scenario.arrivals == "bernoulli":
        chance, size_j = scenario.arrival_chance, scenario.arrival_size_j
        return bernoulli_epochs(stream(seed, ARRIVALS), *timing, chance, size_j)
    if not scenario.harvest_record:
        per_second = scenario.harvest_rate_w / scenario.arrival_size_j
        return poisson_epochs(stream(seed, ARRIVALS), *timing, per_second, scenario.arrival_size_j)
    epochs = recorded_epochs(scenario.harvest_record, scenario.record_start_s, *timing)
    panel = 1.0 if scenario.panel_peak_w is None else scenario.panel_peak_w / 1000
    return epochs._replace(steady_harvest_w=epochs.steady_harvest_w * panel)


def event_min_bits(scenario: ScenarioFields) -> float:
    """The minimum rate R_min/Z of one event's problem (39)."""
    if scenario.arrivals == "bernoulli":  # their number is known
        return scenario.min_rate_bps * min(scenario.coherence_time_s, scenario.duration_s)
    events = math.floor(scenario.duration_s / scenario.mean_epoch_s * (1 + 1e-12) + 1)
    return scenario.min_rate_bps * scenario.duration_s / events


def hardware(scenario: ScenarioFields) -> dict[str, Any]:
    """The fields of an instance that no draw changes."""
    return station_of(scenario) | {
        "user_weights": frozen(np.array(scenario.user_weights or (1.0,) * scenario.users)),
        "subcarrier_bandwidth_hz": scenario.bandwidth_hz / scenario.subcarriers * goodput(scenario),
    }


def instance_fields(
    scenario: ScenarioFields, epochs: Epochs, block_gains: Floats, seed: int
) -> dict[str, Any]:
    """All the fields of an instance. `cnr_per_w` is its `BlockGains`."""
    blocks = epochs.blocks[-1] + 1
    check_size(len(epochs.blocks), scenario.subcarriers, scenario.users, blocks, scenario.streams)
    arrivals_j = epochs.arrivals_j.copy()
    arrivals_j[0] += arrival_for(scenario.initial_energy_j, scenario.charge_efficiency)
    gains = by_block(block_gains[:blocks], epochs.blocks)
    fields = blank_arrays(gains.shape) | hardware(scenario)
    for key, placed in placed_of(scenario).items():
        middles_s = np.cumsum(epochs.durations_s) - epochs.durations_s / 2
        values = placed.at(middles_s)
        if key == "traffic_bps":
            key, values = "epoch_min_bits", values * epochs.durations_s
        fields[key] = frozen(values)
    if scenario.data_rate_bps is not None:
        fields |= data_fields(scenario, stream(seed, DATA), epochs.durations_s, epochs.blocks)
    return fields | {
        "durations_s": frozen(epochs.durations_s),
        "arrivals_j": frozen(arrivals_j),
        "steady_harvest_w": frozen(epochs.steady_harvest_w),
        "cnr_per_w": gains,
        "min_bits": scenario.min_rate_bps * scenario.duration_s,
    }
