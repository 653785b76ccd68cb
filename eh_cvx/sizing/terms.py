"""What the hardware costs, and which sizes are allowed."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from eh_cvx.model.errors import InputError
from eh_cvx.model.settings import NonNegative, Positive, Settings
from eh_cvx.model.units import KWH_J

Fraction = Annotated[float, Field(gt=0, le=1)]


class Terms(Settings):
    """The arguments of `size`."""

    panel_cost_per_w: NonNegative
    battery_cost_per_kwh: NonNegative
    panel_life_years: Positive
    battery_life_years: Positive
    discount_rate: NonNegative
    usable_fraction: Fraction
    c_rate: Positive | None
    panel_peak_w: NonNegative | None
    battery_capacity_j: NonNegative | None
    max_panel_peak_w: NonNegative | None
    max_battery_capacity_j: NonNegative | None
    record_peak_w: Positive | None
    reserve_hours: NonNegative | None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.discount_rate >= 1:
            fix = f"for {self.discount_rate:g}% write {self.discount_rate / 100:g}"
            raise InputError(
                f"discount_rate is {self.discount_rate:g}, but it is a fraction: {fix}"
            )
        costs = {"panel_peak_w": "panel_cost_per_w", "battery_capacity_j": "battery_cost_per_kwh"}
        for key, cost in costs.items():
            fixed, cap = getattr(self, key), getattr(self, f"max_{key}")
            if None not in (fixed, cap):
                raise InputError(f"{key} and max_{key} are both given: keep one")
            if getattr(self, cost) == 0 and fixed is cap is None:
                raise InputError(f"{cost} is 0, so no size is too large: give {key} or max_{key}")
        return self

    @property
    def panel_range_w(self) -> tuple[float, float]:
        """The least and the most."""
        return _range(self.panel_peak_w, self.max_panel_peak_w)

    @property
    def battery_range_j(self) -> tuple[float, float]:
        """Likewise, of the nameplate."""
        return _range(self.battery_capacity_j, self.max_battery_capacity_j)

    @property
    def yearly_per_w(self) -> float:
        """What a watt of panel costs a year."""
        return annuity(self.discount_rate, self.panel_life_years) * self.panel_cost_per_w

    @property
    def yearly_per_j(self) -> float:
        """What a joule of the battery's nameplate does."""
        per_kwh = annuity(self.discount_rate, self.battery_life_years) * self.battery_cost_per_kwh
        return per_kwh / KWH_J


def annuity(rate: float, years: float) -> float:
    """The part of a price that is due each year: r / (1 − (1 + r)^−n), or 1/n without interest."""
    return rate / -math.expm1(-years * math.log1p(rate)) if rate else 1 / years


def _range(fixed: float | None, cap: float | None) -> tuple[float, float]:
    return (0.0, math.inf if cap is None else cap) if fixed is None else (fixed, fixed)
