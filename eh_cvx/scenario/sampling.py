"""The parts of a draw: where the users are, how they fade, and when energy arrives."""

import math
from typing import Any

import numpy as np

from eh_cvx.model.gains import by_block, check_size
from eh_cvx.model.instance import blank_arrays
from eh_cvx.model.station import STATION, arrival_for, station_of
from eh_cvx.model.units import dbm_to_w
from eh_cvx.model.values import Floats, frozen
from eh_cvx.scenario.channel import fade, path_loss_db
from eh_cvx.scenario.estimation import planning_gains
from eh_cvx.scenario.events import Epochs, cut_at, poisson_epochs, recorded_epochs
from eh_cvx.scenario.fields import ScenarioFields, schedules_of
from eh_cvx.scenario.timetable import instance_key, placed_of

PLACEMENT, FADING, ARRIVALS = range(3)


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


def mean_gains(scenario: ScenarioFields, seed: int) -> Floats:
    """Each user's mean Γ where a seed places it."""
    distances_m, shadowing_db = place_users(scenario, seed)
    loss_db = path_loss_db(scenario.path_loss, distances_m, scenario.carrier_hz) + shadowing_db
    noise_w = dbm_to_w(scenario.noise_dbm_per_hz) * scenario.bandwidth_hz / scenario.subcarriers
    return np.asarray(10 ** (loss_db / -10) / noise_w)


def fading_blocks(
    scenario: ScenarioFields, rng: np.random.Generator, means: Floats, blocks: int
) -> Floats:
    """Gains around the users' means, as (blocks, subcarriers, users)."""
    spacing_hz = scenario.bandwidth_hz / scenario.subcarriers
    gains = fade(rng, means, blocks, scenario.subcarriers, spacing_hz, scenario.delay_profile)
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
    """The timeline, from Poisson arrivals or from the record, and cut where a schedule changes."""
    epochs = _harvest_epochs(scenario, seed)
    for placed in placed_of(scenario).values():
        epochs = cut_at(epochs, placed.changes_s(scenario.duration_s))
    return epochs


def _harvest_epochs(scenario: ScenarioFields, seed: int) -> Epochs:
    timing = (scenario.duration_s, scenario.coherence_time_s)
    if not scenario.harvest_record:
        per_second = scenario.harvest_rate_w / scenario.arrival_size_j
        return poisson_epochs(stream(seed, ARRIVALS), *timing, per_second, scenario.arrival_size_j)
    epochs = recorded_epochs(scenario.harvest_record, scenario.record_start_s, *timing)
    panel = 1.0 if scenario.panel_peak_w is None else scenario.panel_peak_w / 1000
    return epochs._replace(steady_harvest_w=epochs.steady_harvest_w * panel)


def event_min_bits(scenario: ScenarioFields) -> float:
    """The minimum rate R_min/Z of one event's problem (39)."""
    events = math.floor(scenario.duration_s / scenario.mean_epoch_s * (1 + 1e-12) + 1)
    return scenario.min_rate_bps * scenario.duration_s / events


def hardware(scenario: ScenarioFields) -> dict[str, Any]:
    """The fields of an instance that no draw changes."""
    return station_of(scenario) | {
        "user_weights": frozen(np.array(scenario.user_weights or (1.0,) * scenario.users)),
        "subcarrier_bandwidth_hz": scenario.bandwidth_hz / scenario.subcarriers * goodput(scenario),
    }


def instance_fields(
    scenario: ScenarioFields, epochs: Epochs, block_gains: Floats
) -> dict[str, Any]:
    """All the fields of an instance. `cnr_per_w` is its `BlockGains`."""
    blocks = epochs.blocks[-1] + 1
    check_size(len(epochs.blocks), scenario.subcarriers, scenario.users, blocks)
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
    return fields | {
        "durations_s": frozen(epochs.durations_s),
        "arrivals_j": frozen(arrivals_j),
        "steady_harvest_w": frozen(epochs.steady_harvest_w),
        "cnr_per_w": gains,
        "min_bits": scenario.min_rate_bps * scenario.duration_s,
    }
