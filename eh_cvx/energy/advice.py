"""The errors for a station that cannot be fed, with what would be enough.

Every solver asks first. What is left for them to rule on is C5 and C10. Advice covers the whole
horizon and C4, C11 and C12 together. It is rounded the safe way, and tried before it is given.
"""

from collections.abc import Callable

import numpy as np

from eh_cvx.energy.balance import (
    first_short_epoch,
    highest_levels_j,
    is_fed,
    is_too_fast,
    least_load_w,
    least_transmit_w,
    most_epoch_bits,
    overloaded_epochs,
)
from eh_cvx.energy.battery import battery_path, net_gain_j, retention, stored_arrivals_j
from eh_cvx.energy.draws import least_draws_w, table
from eh_cvx.energy.recursion import needed
from eh_cvx.energy.sources import OUTSIDE
from eh_cvx.model.errors import InfeasibleError, InputError, rounded_down, rounded_up
from eh_cvx.model.instance import Instance, grid_caps_w, wider_keys
from eh_cvx.model.law import law_of
from eh_cvx.model.station import idle_key, idle_load_w
from eh_cvx.model.values import LARGEST, Floats

_MARGINS = (-1e-13, 1e-12, 1e-9, 1e-6)
"""Of the battery's size, for the rounding along its path. The first keeps round numbers round."""

_LEAST_TRAFFIC = 1e-12
"""The smallest part of the traffic that is worth advising."""


def require_energy_balance(instance: Instance) -> None:
    """Raise InfeasibleError unless C1 to C4, C11 and C12 can hold."""
    if may_be_unfed(instance) and not is_fed(instance):
        raise _unfed(instance)


def may_be_unfed(instance: Instance) -> bool:
    """The quick part of `require_energy_balance`. It says whether `is_fed` is still in doubt."""
    if instance.overflow == "forbid":
        _require_room(instance)
    if wider_keys(instance):
        _require_a_cost(instance)
        return True
    return instance.max_grid_power_w < instance.circuit_power_w


def _require_a_cost(instance: Instance) -> None:
    if instance.objective != "efficiency" or (instance.generator_cost and instance.grid_cost.all()):
        return
    free_w = [source.end_w * (source.cost == 0) for source in table(instance).outside]
    if np.all(sum(free_w) >= idle_load_w(instance)):
        keys = [f"{name}_cost" for name, w in zip(OUTSIDE, free_w, strict=True) if np.any(w)]
        raise InputError(
            f"{' or '.join(keys)} is zero throughout, so the efficiency has no limit: give a "
            'cost, or objective="throughput"'
        )


def _require_room(instance: Instance) -> None:
    levels_j = highest_levels_j(instance)
    if (over := np.flatnonzero(levels_j > instance.battery_capacity_j * (1 + 1e-12))).size:
        enough_j = rounded_up(levels_j.max() * (1 - 1e-13))
        raise InfeasibleError(
            f"C2 cannot hold: the battery overflows in epoch {over[0]} even at full transmit "
            f"power. A battery_capacity_j of {enough_j:.9g} would be enough, as would "
            'overflow="spill".',
            "C2",
            epoch=int(over[0]),
            limit=enough_j,
        )


def _unfed(x: Instance) -> InfeasibleError:
    """The error for the first need that cannot be met: circuit, traffic, or the final level."""
    transmit_w = least_transmit_w(x)
    load_w, (remedy, limit) = least_load_w(x, transmit_w), _remedy(x, transmit_w)
    remedy += _by_generator(x, transmit_w, load_w)

    def short_of(j: int, name: str, need: str) -> str:
        grid = "the grid (C3)" if grid_caps_w(x)[j] else "the grid, which is out (C3),"
        is_limited = is_too_fast(x, load_w if name == "C11" else idle_load_w(x))[j]
        battery = "the battery, at max_discharge_w (C15)," if is_limited else "the battery (C1)"
        sources = "the generator (C14), " * (x.max_generator_power_w > 0) + f"{battery} and {grid}"
        return f"{name} cannot hold: in epoch {j} {sources} cannot supply {need}"

    idle = f"{idle_key(x)} = {idle_load_w(x):g}"
    if (j := first_short_epoch(x, idle_load_w(x), 0.0)) is not None:
        message = short_of(j, "C4", idle)
        if not wider_keys(x):
            limit = _least_grid_w(x)
            remedy += f" A max_grid_power_w of {limit:.9g} would be enough instead."
        message = f"{message}, even with the transmitter off. {remedy}"
        return InfeasibleError(message, "C4", epoch=j, limit=limit)
    if (overloaded := overloaded_epochs(x, transmit_w)).size:
        return _traffic_out_of_reach(x, overloaded.tolist(), remedy)
    if (j := first_short_epoch(x, load_w, 0.0)) is not None:
        message = f"{short_of(j, 'C11', 'epoch_min_bits')}. {remedy}"
        return InfeasibleError(message, "C11", epoch=j, limit=limit)
    left_j = rounded_down(max(battery_path(x, least_draws_w(x, load_w)).end_j[-1], 0.0))
    need = "epoch_min_bits" if transmit_w.any() else idle
    return InfeasibleError(
        f"C12 cannot hold: final_energy_j is {x.final_energy_j:.9g}, but with {need} at most "
        f"{left_j:.9g} J can be left after epoch {x.shape[0] - 1}. Lower it. {remedy}",
        "C12",
        epoch=x.shape[0] - 1,
        limit=left_j,
    )


def _remedy(x: Instance, transmit_w: Floats) -> tuple[str, float | None]:
    """What would feed the station, in words; and the charge that it lacks, or else the battery."""
    if transmit_w.max() >= LARGEST:
        return "No power would carry all of epoch_min_bits: lower it.", None
    parts, limit = [], None
    if overloaded_epochs(x, transmit_w).size:
        x = x.replace(max_transmit_power_w=rounded_up(transmit_w.max()))
        parts.append(f"a max_transmit_power_w of {x.max_transmit_power_w:.9g}")
    load_w = least_load_w(x, transmit_w)
    if is_too_fast(x, load_w).any():
        limit = rounded_up((least_draws_w(x, load_w) - x.steady_harvest_w).max())
        x = x.replace(max_discharge_w=limit)
        parts.append(f"a max_discharge_w of {limit:.9g}")
    if first_short_epoch(x, load_w, x.final_energy_j) is not None:
        if (found := _bridge(x, load_w)) is None:
            return "No battery would be enough: lower leakage_per_s, or the load.", None
        capacity_j, charge_j = found
        if capacity_j > x.battery_capacity_j:
            parts.append(f"a battery_capacity_j of {capacity_j:.9g}")
        if charge_j > 0:
            parts.append(f"{charge_j:.9g} J more at the start")
        limit = charge_j or capacity_j
    return f"Enough would be {' with '.join(parts)}.", limit


def _by_generator(x: Instance, transmit_w: Floats, load_w: Floats) -> str:
    """For a station that has a generator: the size that would do instead, if one would."""
    if not x.max_generator_power_w or overloaded_epochs(x, transmit_w).size:
        return ""

    def feeds(size_w: float) -> bool:
        larger = x.replace(max_generator_power_w=size_w)
        return first_short_epoch(larger, load_w, x.final_energy_j) is None

    ample_w = min(2 * (load_w.max() + x.max_grid_charge_w), LARGEST / 2)
    if not feeds(ample_w):
        return ""
    size_w = _least(feeds, x.max_generator_power_w, ample_w)
    return f" A max_generator_power_w of {size_w:.9g} would be enough instead."


def _least(is_enough: Callable[[float], bool], short: float, enough: float) -> float:
    for _ in range(32):
        middle = (short + enough) / 2
        short, enough = (short, middle) if is_enough(middle) else (middle, enough)
    return rounded_up(enough)


def _bridge(x: Instance, load_w: Floats) -> tuple[float, float] | None:
    """The least battery that serves these loads, and the charge that it lacks at the start."""
    stored_j, keeps = stored_arrivals_j(x), retention(x)
    net_j = net_gain_j(x, least_draws_w(x, load_w))
    ends_j = needed(x.final_energy_j, -net_j - stored_j, keeps, LARGEST, (-stored_j).clip(0))
    starts_j = np.maximum(ends_j - net_j, 0.0)
    needed_j = min(max(starts_j[0] - stored_j[0], 0.0), LARGEST)
    size_j = max(x.final_energy_j, starts_j.max(), (ends_j * (keeps < 1)).max())
    for margin in _MARGINS:
        lack_j = needed_j + margin * size_j if needed_j or margin > 1e-10 else 0.0
        charge_j, arrivals_j = (
            rounded_up(max(lack_j, 0.0) / x.charge_efficiency),
            x.arrivals_j.copy(),
        )
        arrivals_j[0] += charge_j
        if 2 * max(size_j, arrivals_j[0]) >= LARGEST:
            break
        charged, capacity_j = x.replace(arrivals_j=arrivals_j), size_j * (1 + margin)
        if charge_j:  # so that a scenario can take it as initial_energy_j, which is a level
            capacity_j = max(capacity_j, stored_j[0] + charge_j)
        if x.overflow == "forbid":
            capacity_j = max(capacity_j, highest_levels_j(charged).max() * (1 - 1e-13))
        capacity_j = (
            rounded_up(capacity_j) if capacity_j > x.battery_capacity_j else x.battery_capacity_j
        )
        larger = charged.replace(battery_capacity_j=capacity_j)
        if first_short_epoch(larger, load_w, x.final_energy_j) is None:
            return capacity_j, charge_j
    return None


def _least_grid_w(x: Instance) -> float:
    """The cap that feeds the circuit. It is the same as a smaller circuit."""

    def feeds(cap_w: float) -> bool:
        return first_short_epoch(x, x.circuit_power_w - cap_w + x.max_grid_power_w, 0.0) is None

    return _least(feeds, x.max_grid_power_w, x.circuit_power_w)


def _traffic_out_of_reach(x: Instance, epochs: list[int], remedy: str) -> InfeasibleError:
    j, traffic = epochs[0], x.epoch_min_bits.copy()
    most = traffic[j] = rounded_down(most_epoch_bits(x, j) * (1 - 1e-12))
    if is_fed(x.replace(epoch_min_bits=traffic)):
        remedy = f"Lower it to that. {remedy}"
    elif part := _carried_part(x):
        remedy = f"Lower the traffic of every epoch to {part:.4g} times as much. {remedy}"
    others = f" So it is in {len(epochs) - 1:,} more." * (len(epochs) > 1)
    at_top = law_of(x).saturates and least_transmit_w(x)[j] >= LARGEST
    limit = "at the top rate" if at_top else "(C6)"
    return InfeasibleError(
        f"C11 cannot hold: epoch_min_bits[{j}] asks for {x.epoch_min_bits[j]:.9g} bits, but at "
        f"most {most:.9g} bits can be carried in epoch {j} {limit}.{others} {remedy}",
        "C11",
        epoch=j,
        limit=most,
    )


def _carried_part(x: Instance) -> float:
    """The part of all traffic that can be carried, to four digits, or zero."""
    carried, too_much = _LEAST_TRAFFIC, 1.0
    for _ in range(18):
        part = np.sqrt(carried * too_much)
        fed = is_fed(x.replace(epoch_min_bits=part * x.epoch_min_bits))
        carried, too_much = (part, too_much) if fed else (carried, part)
    return rounded_down(carried, 4) if carried > _LEAST_TRAFFIC else 0.0
