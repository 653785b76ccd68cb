"""Whether the station can be fed at all: its least load, against the most that can be stored."""

import numpy as np
from numpy.typing import NDArray

from eh_cvx.energy.battery import battery_path, retention, supply_and_room
from eh_cvx.energy.draws import (
    drain_j,
    full_load_w,
    least_draws_w,
    most_draws_w,
    outside_cap_w,
    table,
    waking_load_w,
)
from eh_cvx.energy.pouring import best_burst, most_nats, power_for_w
from eh_cvx.energy.recursion import filled, needed
from eh_cvx.model.gains import Epochs, Indices
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.model.law import law_of
from eh_cvx.model.links import once_per_run
from eh_cvx.model.station import idle_load_w
from eh_cvx.model.values import LARGEST, Floats

_ROUNDING = 4 * np.finfo(float).eps


def is_fed(instance: Instance) -> bool:
    """Whether C4, C11 and C12 can hold together."""
    transmit_w = least_transmit_w(instance)
    if overloaded_epochs(instance, transmit_w).size:
        return False
    load_w = least_load_w(instance, transmit_w)
    return first_short_epoch(instance, load_w, instance.final_energy_j) is None


def muted_where_starved(instance: Instance) -> Instance:
    """With no gain in the `starved_epochs`, or else the instance itself.

    The last digit of such an epoch's load would otherwise be radiated, and count as bits.
    """
    if not (starved := starved_epochs(instance)).any():
        return instance
    return instance.replace(cnr_per_w=block_gains(instance).muted(starved))


def starved_epochs(instance: Instance) -> NDArray[np.bool_]:
    """The epochs in which the circuit takes all the power that there can be.

    The first spare joule would be worth so much there that no multiplier gives a close bound. So
    the bound counts them as silent. What is left over only by the rounding of the data is none.
    """
    sources, idle_w = table(instance), idle_load_w(instance)
    undrained_w = np.maximum(instance.steady_harvest_w - instance.max_charge_w, 0.0)
    starved = outside_cap_w(sources) + undrained_w <= idle_w * (1 + _ROUNDING)
    if not starved.any():
        return starved
    (supply_j, room_j), kept = supply_and_room(instance), retention(instance)
    drained_j = drain_j(instance, least_draws_w(instance, idle_w))
    is_short = outside_cap_w(sources) + sources.battery[-1].end_w <= idle_w * (1 + _ROUNDING)
    net_j, flow_j = supply_j - drained_j, abs(drained_j)
    if not instance.final_energy_j and net_j.min() > 2 * _ROUNDING * flow_j.sum():
        return np.asarray(is_short)  # every epoch has energy of its own to spare
    # Each amount comes with the energy that has passed through it, which sets its rounding.
    later_j = needed(instance.final_energy_j, -net_j, kept, LARGEST)
    passed_later_j = needed(instance.final_energy_j, flow_j, kept, LARGEST * (later_j > 0))
    held_j = filled(net_j, kept, most=room_j)
    is_full = held_j >= room_j
    passed_j = filled(flow_j, kept, room_j * is_full, np.where(is_full, room_j, np.inf))
    starved &= held_j - later_j <= _ROUNDING * (passed_j + passed_later_j)
    return np.asarray(starved | is_short)


def least_transmit_w(instance: Instance) -> Floats:
    """The least power that carries each epoch's traffic, awake: water-filling, equal weights."""
    if not instance.epoch_min_bits.any():
        return np.zeros(instance.shape[0])
    nats = _traffic_nats(instance)

    def least_w(epochs: Epochs) -> Floats:
        return power_for_w(law_of(instance), block_gains(instance).of_epochs(epochs), nats[epochs])

    return once_per_run(least_w, instance.shape, block_gains(instance).block_of, nats)


def _traffic_nats(instance: Instance) -> Floats:
    symbols = instance.subcarrier_bandwidth_hz * instance.durations_s
    return np.asarray(np.log(2) * instance.epoch_min_bits / symbols)


def most_epoch_bits(instance: Instance, epoch: int) -> float:
    """What an epoch carries at P_max."""
    gains = block_gains(instance).of_epochs(np.array([epoch]))
    nats = most_nats(law_of(instance), gains, instance.max_transmit_power_w)
    symbols = instance.subcarrier_bandwidth_hz * instance.durations_s[epoch]
    return float(symbols * nats[0] / np.log(2))


def _best_bursts(instance: Instance) -> Floats:
    """Glue pouring by epoch: the least load above P_S for a nat, and the nats at which it is."""
    waking_w = waking_load_w(instance) * instance.amplifier_efficiency

    def best(epochs: Epochs) -> Floats:
        gains = block_gains(instance).of_epochs(epochs)
        found = best_burst(law_of(instance), gains, waking_w, instance.max_transmit_power_w)
        return np.column_stack((found[0] / instance.amplifier_efficiency, found[1]))

    return once_per_run(best, instance.shape, block_gains(instance).block_of).T


def overloaded_epochs(instance: Instance, transmit_w: Floats) -> Indices:
    """Those whose least power is above P_max."""
    return np.flatnonzero(transmit_w > instance.max_transmit_power_w * (1 + 1e-12))


def least_load_w(instance: Instance, transmit_w: Floats) -> Floats:
    """C4 at the least power, or with sleep, at the cheapest way to carry as much."""
    awake_w = instance.circuit_power_w + transmit_w / instance.amplifier_efficiency
    if not waking_load_w(instance):
        return awake_w
    if not transmit_w.any():
        return np.full(len(transmit_w), idle_load_w(instance))
    nats, (per_nat_w, burst_nats) = _traffic_nats(instance), _best_bursts(instance)
    return np.where(nats < burst_nats, idle_load_w(instance) + nats * per_nat_w, awake_w)


def first_short_epoch(instance: Instance, load_w: Floats | float, final_j: float) -> int | None:
    """Where the battery falls short although it is spared all that it can be, if it does."""
    draw_w = least_draws_w(instance, load_w)
    min_level_j = np.zeros(len(draw_w))
    min_level_j[-1] = final_j
    rounding_j = 1e-12 * max(np.max(draw_w * instance.durations_s), final_j)
    is_short = battery_path(instance, draw_w).end_j < min_level_j - rounding_j
    short = np.flatnonzero(is_short | is_too_fast(instance, load_w))
    return int(short[0]) if short.size else None


def is_too_fast(instance: Instance, load_w: Floats | float) -> NDArray[np.bool_]:
    """By epoch, whether a load needs more of the battery than it can give at a time."""
    most_w = table(instance).battery[-1].end_w
    return np.asarray(least_draws_w(instance, load_w) > most_w + 1e-12 * load_w)


def highest_levels_j(instance: Instance) -> Floats:
    """The most that a battery without a limit holds in each epoch, at the full load."""
    most_w = most_draws_w(instance, full_load_w(instance))
    net_j = (instance.steady_harvest_w - most_w) * instance.durations_s
    return filled(instance.arrivals_j, retention(instance), 0.0, net=net_j) + np.maximum(net_j, 0.0)
