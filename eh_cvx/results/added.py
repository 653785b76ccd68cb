"""What a variant adds to the problem, as plain arrays: all that the check needs to know of it."""

from collections.abc import Callable, Mapping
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
    awake: Any = 0.0
    battery_draw_w: Any = 0.0
    grid_draw_w: Any = 0.0
    generator_draw_w: Any = 0.0
    battery_level_j: Any = 0.0
    user_bits: Any = 0.0
    epoch_bits: Any = 0.0
    epoch_user_bits: Any = 0.0


BITS = ("user_bits", "epoch_bits", "epoch_user_bits")


class Utility(NamedTuple):
    """A variant's own U. It may be near zero, so a gap is taken of at least `least_scale`."""

    value: float
    least_scale: float


class Added(NamedTuple):
    """A variant at an allocation, by name: each constraint's excess and scale, and each cost.

    `notes` say what a reader of its figures must know. `bits` are its own, by epoch and user, and
    NaN where it has rates that it does not state. `load_w` is its loads together, by epoch.
    """

    breaches: dict[str, tuple[Floats, Floats]]
    costs_j: dict[str, float]
    utility: Utility | None = None
    notes: tuple[str, ...] = ()
    bits: Floats | None = None
    load_w: Floats | None = None

    @property
    def cost_j(self) -> float:
        """The costs together."""
        return sum(self.costs_j.values())

    @property
    def infinite_part(self) -> str:
        """Which cost or utility has no finite value, in words. Empty if none."""
        if self.utility and self.utility.value == -np.inf:
            return "The utility is minus infinity"
        names = [name for name, cost_j in self.costs_j.items() if cost_j == np.inf]
        return f"The cost {names[0]!r} is infinite" if names else ""


class Minorant(NamedTuple):
    """Σ prices·quantities + constant, in the unit of U.

    Wherever the variant's constraints hold, it is at most q times their cost, less their utility.

    Attributes
    ----------
    remainder : float
        The part of the constant that pays for terms which could not be cancelled.
    runs_off : bool
        Whether the solver left one of the variant's variables far above the size of its terms.
    multipliers : mapping
        Those of the variant's constraints, by name.
    worth : mapping
        By name, what it would bring to loosen a constraint by its own size, at those multipliers.
    at_weight : callable or None
        If the variant replaces U: the same for that part of its utility.
    has_loads : bool
        Whether it states C4 itself. Its prices alone then tie the draws to the radio.
    """

    prices: Quantities = Quantities()
    constant: float = 0.0
    cost_may_be_negative: bool = False
    remainder: float = 0.0
    runs_off: bool = False
    multipliers: Mapping[str, Floats] = {}
    worth: Mapping[str, float] = {}
    at_weight: "Callable[[float], Minorant] | None" = None
    has_loads: bool = False

    def at(self, values: Quantities) -> float:
        """Its height."""
        pairs = zip(self.prices, values, strict=True)
        return self.constant + float(sum(np.sum(price * value) for price, value in pairs))


NO_VARIANT = Minorant()


def quantities_of(instance: Instance, allocation: Allocation, bits: Floats) -> Quantities:
    """The values of an allocation that delivers `bits`, (epochs, users)."""
    found = Quantities(
        np.maximum(allocation.share, 0.0),  # C7 and C9 judge the signs
        np.maximum(allocation.power_w, 0.0),
        allocation.transmit_power_w,
        allocation.awake,
        allocation.battery_draw_w,
        allocation.grid_draw_w,
        allocation.generator_draw_w,
        battery_path(instance, allocation.battery_draw_w).end_j,
    )
    return with_bits(found, bits)


def with_bits(quantities: Quantities, bits: Any) -> Quantities:
    """The same, with these bits by epoch and user."""
    sums = {"user_bits": bits.sum(axis=0), "epoch_bits": bits.sum(axis=1)}
    return quantities._replace(**sums, epoch_user_bits=bits)
