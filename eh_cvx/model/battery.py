"""The battery: its path under given draws, and whether any path exists."""

from typing import NamedTuple

import numpy as np

from eh_cvx.model.errors import InfeasibleError
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats


class BatteryPath(NamedTuple):
    """Energy in each epoch: after its arrival, at its end, and lost to overflow."""

    start_j: Floats
    end_j: Floats
    spilled_j: Floats


def battery_path(instance: Instance, draw_w: Floats) -> BatteryPath:
    """Follow the battery. An overdraft carries forward as a negative level."""
    capacity, level = instance.battery_capacity_j, 0.0
    net_j = (instance.steady_harvest_w - draw_w) * instance.durations_s
    rows = []
    for arrival, net in zip(instance.arrivals_j.tolist(), net_j.tolist(), strict=True):
        start = min(level + arrival, capacity)
        end = min(start + net, capacity)
        rows.append((start, end, (level + arrival - start) + (start + net - end)))
        level = end
    return BatteryPath(*np.array(rows).T)


def supply_and_room(instance: Instance) -> tuple[Floats, Floats]:
    """The energy that each epoch gains, and the most it may leave for the next.

    With these, C1 and C2 read: 0 ≤ left[j] ≤ room[j], left[j] = left[j−1] + supply[j] − use[j].
    """
    kept = np.minimum(instance.arrivals_j, instance.battery_capacity_j)
    supply = kept + instance.steady_harvest_w * instance.durations_s
    return supply, instance.battery_capacity_j - np.append(kept[1:], 0.0)


def least_weighted_energy_j(instance: Instance) -> float:
    """A lower limit on U_TP: the circuit alone, on the cheaper source whenever it can be."""
    circuit_j = instance.circuit_power_w * instance.durations_s
    stored = cheap = dear = 0.0
    for supply, room, need in np.array((*supply_and_room(instance), circuit_j)).T.tolist():
        taken = min(stored + supply, need)
        stored, cheap, dear = (
            min(stored + supply - taken, room),
            cheap + taken,
            dear + (need - taken),
        )
    return min(instance.harvest_cost, 1.0) * cheap + dear


def draw_limits_w(instance: Instance) -> tuple[float, float]:
    """The least and the most power that the station can take from the battery."""
    circuit = instance.circuit_power_w
    most = circuit + instance.max_transmit_power_w / instance.amplifier_efficiency
    return max(circuit - instance.max_grid_power_w, 0.0), most


def nearest_draws_w(
    instance: Instance, wanted_w: Floats, least_w: Floats | float, most_w: Floats | float
) -> Floats:
    """Draws within limits and near `wanted_w`, that leave later epochs a feasible choice."""
    supply_j, room_j = supply_and_room(instance)
    durations_s, epochs = instance.durations_s, instance.shape[0]
    least_j, most_j, draw_j = least_w * durations_s, most_w * durations_s, wanted_w * durations_s
    floor_j, ceiling_j, stored_j = np.zeros(epochs), room_j.copy(), 0.0
    for j in range(epochs - 1, 0, -1):
        floor_j[j - 1] = max(floor_j[j] + least_j[j] - supply_j[j], 0.0)
        ceiling_j[j - 1] = min(ceiling_j[j] + most_j[j] - supply_j[j], room_j[j - 1])
    for j in range(epochs):
        stored_j += supply_j[j]
        if instance.overflow == "forbid":
            draw_j[j] = max(draw_j[j], stored_j - ceiling_j[j])
        draw_j[j] = max(min(draw_j[j], stored_j - floor_j[j], most_j[j]), least_j[j])
        stored_j = min(stored_j - draw_j[j], room_j[j])
    return draw_j / durations_s


def cheapest_draws_w(instance: Instance, load_w: Floats) -> Floats:
    """The battery draws that serve given loads at the least weighted energy."""
    least_w = np.maximum(load_w - instance.max_grid_power_w, 0.0)
    return nearest_draws_w(
        instance, load_w if instance.harvest_cost <= 1 else least_w, least_w, load_w
    )


def require_energy_balance(instance: Instance) -> None:
    """Raise InfeasibleError unless C1 to C4 can hold, whatever the rates."""
    if instance.overflow == "forbid":
        _require_room(instance)
    if instance.max_grid_power_w < instance.circuit_power_w:
        _require_circuit_power(instance)


def _require_room(instance: Instance) -> None:
    net_j = (instance.steady_harvest_w - draw_limits_w(instance)[1]) * instance.durations_s
    level, peaks = 0.0, []
    for arrival, net in zip(instance.arrivals_j.tolist(), net_j.tolist(), strict=True):
        peaks.append(level + arrival + max(net, 0.0))
        level = max(level + arrival + net, 0.0)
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
