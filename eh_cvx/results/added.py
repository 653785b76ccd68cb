"""What a variant adds to the problem, as plain arrays: all that the check needs to know of it."""

from typing import Any, NamedTuple

import numpy as np

from eh_cvx.energy.battery import battery_path
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation


class Quantities(NamedTuple):
    """One entry for each thing that a variant can speak of: its value, its price or its symbol."""

    share: Any = 0.0
    power_w: Any = 0.0
    transmit_power_w: Any = 0.0
    battery_draw_w: Any = 0.0
    grid_draw_w: Any = 0.0
    battery_level_j: Any = 0.0
    user_bits: Any = 0.0


class Added(NamedTuple):
    """A variant at an allocation, by name: each constraint's excess and scale, and each cost."""

    breaches: dict[str, tuple[Floats, Floats]]
    costs_j: dict[str, float]

    @property
    def cost_j(self) -> float:
        """The costs together."""
        return sum(self.costs_j.values())


class Tangent(NamedTuple):
    """Σ prices·quantities + constant, in weighted bits.

    At every allocation that meets the variant's constraints, it is at most q times their cost.
    """

    prices: Quantities = Quantities()
    constant: float = 0.0
    cost_is_nonnegative: bool = True

    def at(self, values: Quantities) -> float:
        """Its height."""
        pairs = zip(self.prices, values, strict=True)
        return self.constant + float(sum(np.sum(price * value) for price, value in pairs))


NO_TANGENT = Tangent()


def quantities_of(instance: Instance, allocation: Allocation, user_bits: Floats) -> Quantities:
    """An allocation's values."""
    return Quantities(
        allocation.share,
        allocation.power_w,
        allocation.transmit_power_w,
        allocation.battery_draw_w,
        allocation.grid_draw_w,
        battery_path(instance, allocation.battery_draw_w).end_j,
        user_bits,
    )
