"""Whether the station can be fed at all, and if not, what would be enough.

Every solver asks first. What is left for them to rule on is C5 and C10.
"""

import numpy as np
from numpy.typing import NDArray

from eh_cvx.model.battery import (
    battery_path,
    drain_j,
    full_load_w,
    grid_caps_w,
    least_draws_w,
    net_gain_j,
    retention,
    supply_and_room,
)
from eh_cvx.model.errors import InfeasibleError, InputError
from eh_cvx.model.gains import Epochs
from eh_cvx.model.instance import Instance, block_gains, wider_keys
from eh_cvx.model.links import once_per_run
from eh_cvx.model.values import LARGEST, Floats

_ROUNDING = 4 * np.finfo(float).eps
_NO_GAIN = LARGEST**-3


def require_energy_balance(instance: Instance) -> None:
    """Raise InfeasibleError unless C1 to C4, C11 and C12 can hold."""
    if instance.overflow == "forbid":
        _require_room(instance)
    if wider_keys(instance):
        _require_site_power(instance)
    elif instance.max_grid_power_w < instance.circuit_power_w:
        _require_circuit_power(instance)


def starved_epochs(instance: Instance) -> NDArray[np.bool_]:
    """The epochs in which the circuit takes all the power that there can be.

    The first spare joule would be worth so much there that no multiplier gives a close bound. So
    the bound counts them as silent. What is left over only by the rounding of the data is none.
    """
    starved = grid_caps_w(instance) <= instance.circuit_power_w * (1 + _ROUNDING)
    if not starved.any():
        return starved
    (supply_j, room_j), keeps = supply_and_room(instance), retention(instance)
    drained_j = drain_j(instance, least_draws_w(instance, instance.circuit_power_w))
    rows = np.array((supply_j - drained_j, abs(drained_j), room_j, keeps)).T.tolist()
    # Each amount comes with the energy that has passed through it, which sets its rounding.
    needed, later_j, later_passed_j = [], instance.final_energy_j, instance.final_energy_j
    for (net, flow, _, _), keep in zip(rows[::-1], [*keeps[-2::-1].tolist(), 1.0], strict=False):
        needed.append((later_j, later_passed_j))
        later_j = min(max(later_j - net, 0.0) / keep, LARGEST)
        later_passed_j = min((later_passed_j + flow) / keep, LARGEST) if later_j else 0.0
    held_j = passed_j = 0.0
    for j, (net, flow, room, keep) in enumerate(rows):
        held_j, passed_j = held_j + net, passed_j + flow
        later_j, later_passed_j = needed.pop()
        starved[j] &= held_j - later_j <= _ROUNDING * (passed_j + later_passed_j)
        held_j, passed_j = keep * min(held_j, room), keep * (passed_j if held_j < room else room)
    return starved


def least_transmit_w(instance: Instance) -> Floats:
    """The least power that carries each epoch's traffic: water-filling with equal weights."""
    symbols = instance.subcarrier_bandwidth_hz * instance.durations_s
    nats = np.log(2) * instance.epoch_min_bits / symbols

    def least_w(epochs: Epochs) -> Floats:
        gains = _strongest_first(instance, epochs)
        # With the n strongest subcarriers in use the level follows. The right n gives the lowest.
        logs, counts = np.log(gains / gains[:, :1]), np.arange(1, gains.shape[1] + 1)
        log_level = ((nats[epochs, None] - logs.cumsum(axis=1)) / counts).min(axis=1, keepdims=True)
        snr = np.expm1(np.clip(log_level + logs, 0.0, np.log(LARGEST)))
        power_w = np.where(gains[:, 0] > _NO_GAIN, (snr / gains).sum(axis=1), 2 * LARGEST)
        return np.asarray(power_w * (nats[epochs] > 0))

    return once_per_run(least_w, instance.shape, block_gains(instance).block_of, nats)


def _strongest_first(instance: Instance, epochs: Epochs) -> Floats:
    values, block_of = block_gains(instance)
    gains = values[block_of[epochs]].max(axis=1)
    return np.asarray(np.maximum(np.sort(gains)[:, ::-1], _NO_GAIN))


def _require_site_power(instance: Instance) -> None:
    circuit_w = instance.circuit_power_w
    free = (instance.grid_cost == 0) & (grid_caps_w(instance) >= circuit_w)
    if instance.objective == "efficiency" and free.all():
        raise InputError(
            "grid_cost is zero throughout, so the efficiency has no limit: give a cost, or "
            'objective="throughput"'
        )
    transmit_w = least_transmit_w(instance) if instance.epoch_min_bits.any() else np.zeros(1)
    load_w = circuit_w + transmit_w / instance.amplifier_efficiency
    too_much = np.flatnonzero(transmit_w > instance.max_transmit_power_w * (1 + 1e-12))
    if not too_much.size and _first_short_epoch(instance, load_w) is None:
        return
    if (j := _first_short_epoch(instance, circuit_w)) is not None:
        raise _unfed(instance, j, circuit_w, "C4", f"circuit_power_w = {circuit_w:g}")
    if too_much.size:
        raise _traffic_out_of_reach(instance, int(too_much[0]), transmit_w)
    raise _unfed(
        instance, _first_short_epoch(instance, load_w) or 0, load_w, "C11", "epoch_min_bits"
    )


def _first_short_epoch(instance: Instance, load_w: Floats | float) -> int | None:
    """Where the battery falls short although it is spared all that it can be, if it does."""
    draw_w = least_draws_w(instance, load_w)
    floor_j = np.zeros(len(draw_w))
    floor_j[-1] = instance.final_energy_j
    rounding_j = 1e-12 * max(np.max(draw_w * instance.durations_s), floor_j[-1])
    short = np.flatnonzero(battery_path(instance, draw_w).end_j < floor_j - rounding_j)
    return int(short[0]) if short.size else None


def _unfed(
    instance: Instance, j: int, load_w: Floats | float, name: str, need: str
) -> InfeasibleError:
    draw_w = least_draws_w(instance, load_w)
    level_j = float(battery_path(instance, draw_w).end_j[j])
    remedy, limit = _bridge(instance, draw_w)
    if level_j >= 0:
        return InfeasibleError(
            f"C12 cannot hold: final_energy_j is {instance.final_energy_j:g}, but with {need} at "
            f"most {level_j:.9g} J can be left after epoch {j}. Lower it. {remedy}",
            "C12",
            epoch=j,
            limit=level_j,
        )
    grid = "the grid (C3)" if grid_caps_w(instance)[j] else "the grid, which is out (C3),"
    message = f"{name} cannot hold: in epoch {j} the battery (C1) and {grid} cannot supply {need}."
    return InfeasibleError(f"{message} {remedy}", name, epoch=j, limit=limit)


def _bridge(instance: Instance, draw_w: Floats) -> tuple[str, float | None]:
    """The least battery for these draws, in words; and its size, or the charge that it lacks."""
    stored_j, keeps = instance.charge_efficiency * instance.arrivals_j, retention(instance)
    rows = np.array((net_gain_j(instance, draw_w), stored_j, np.append(1.0, keeps[:-1]))).T
    needed_j = capacity_j = instance.final_energy_j
    for net, arrival, keep in rows[::-1].tolist():
        start_j = max(needed_j - net, 0.0)
        needed_j = min(max(start_j - arrival, 0.0) / keep, LARGEST)
        capacity_j = max(capacity_j, start_j, needed_j * (keep < 1))
    if capacity_j >= LARGEST:
        return "No battery would be enough at this leakage_per_s.", None
    charge_j = needed_j / instance.charge_efficiency
    parts = [f"a battery_capacity_j of {capacity_j:.9g}"] * (
        capacity_j > instance.battery_capacity_j
    )
    parts += [f"{charge_j:.9g} J more at the start"] * (charge_j > 0)
    return f"Enough would be {' with '.join(parts)}.", charge_j or capacity_j


def _traffic_out_of_reach(instance: Instance, j: int, transmit_w: Floats) -> InfeasibleError:
    floors_w = 1 / _strongest_first(instance, np.array([j]))[0]
    counts = np.arange(1, len(floors_w) + 1)
    level_w = ((instance.max_transmit_power_w + floors_w.cumsum()) / counts).min()
    symbols = instance.subcarrier_bandwidth_hz * instance.durations_s[j]
    most = float(symbols * np.log2(np.maximum(level_w / floors_w, 1.0)).sum())
    power = f", or raise max_transmit_power_w to {transmit_w.max():.9g}" * bool(
        transmit_w.max() < 1e9
    )
    return InfeasibleError(
        f"C11 cannot hold: epoch_min_bits[{j}] asks for {instance.epoch_min_bits[j]:.9g} bits, but "
        f"at most {most:.9g} bits can be carried in epoch {j} (C6). Lower it{power}.",
        "C11",
        epoch=j,
        limit=most,
    )


def _require_room(instance: Instance) -> None:
    net_j = (instance.steady_harvest_w - full_load_w(instance)) * instance.durations_s
    level, peaks = 0.0, []
    for arrival, net, keep in np.array(
        (instance.arrivals_j, net_j, retention(instance))
    ).T.tolist():
        peaks.append(level + arrival + max(net, 0.0))
        level = keep * max(level + arrival + net, 0.0)
    over = np.flatnonzero(np.array(peaks) > instance.battery_capacity_j * (1 + 1e-12))
    if over.size:
        raise InfeasibleError(
            f"C2 cannot hold: the battery overflows in epoch {over[0]} even at full transmit "
            f"power. A battery_capacity_j of {max(peaks):.9g} would be enough, as would "
            'overflow="spill".',
            "C2",
            epoch=int(over[0]),
            limit=max(peaks),
        )


def _require_circuit_power(instance: Instance) -> None:
    def dry_epochs(grid_w: float) -> list[int]:
        draw_w = np.full(instance.shape[0], instance.circuit_power_w - grid_w)
        rounding_j = 1e-12 * draw_w[0] * instance.durations_s.max()
        return list(np.flatnonzero(battery_path(instance, draw_w).end_j < -rounding_j))

    short, enough = instance.max_grid_power_w, instance.circuit_power_w
    if not (dry := dry_epochs(short)):
        return
    for _ in range(32):
        middle = (short + enough) / 2
        short, enough = (middle, enough) if dry_epochs(middle) else (short, middle)
    raise InfeasibleError(
        f"C4 cannot hold: in epoch {dry[0]} the battery (C1) and the grid (C3) cannot supply "
        f"circuit_power_w = {instance.circuit_power_w:g}, even with the transmitter off. A "
        f"max_grid_power_w of {enough:.9g} would be enough for the circuit; more initial energy "
        "or a larger battery may also do.",
        "C4",
        epoch=int(dry[0]),
        limit=enough,
    )
