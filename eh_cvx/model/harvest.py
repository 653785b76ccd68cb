"""A measured record of harvested power or of irradiance."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from eh_cvx.model.errors import unknown_name
from eh_cvx.model.timing import Timing, timing_from
from eh_cvx.model.values import Floats, array, same_shape


@dataclass(frozen=True, eq=False, repr=False)
class Harvest:
    """Mean power over consecutive steps, and what the reader understood of its source.

    Attributes
    ----------
    durations_s : (steps,)
    values : (steps,)
        W for `quantity` "power", W/m² for "irradiance".
    column, unit, kind : str
        The source's column, its unit, and whether it held "power", "energy", a "counter",
        "irradiance" or "irradiation".
    start : str
        The first time stamp, ISO 8601. Without an offset it is the site's wall time.
    step_s : float
        The usual step.
    gaps : int
        Stretches with no data.
    notes : tuple of str
        Gaps, missing values, resets and clock changes, and what was done about each.
    """

    durations_s: Floats
    values: Floats
    quantity: Literal["power", "irradiance"] = "power"
    column: str = ""
    unit: str = ""
    kind: str = ""
    start: str = ""
    step_s: float = 0.0
    gaps: int = 0
    notes: tuple[str, ...] = ()
    _timing: Timing | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        fields = self.__dict__
        fields["durations_s"] = array("durations_s", self.durations_s, ("steps",), positive=True)
        fields["values"] = array("values", self.values, ("steps",))
        fields["step_s"] = self.step_s or float(self.durations_s.min())
        same_shape("values", self.values, self.durations_s.shape, "durations_s")
        if self.quantity not in ("power", "irradiance"):
            raise unknown_name("quantity", self.quantity, ("power", "irradiance"))

    @property
    def span_s(self) -> float:
        """The record's length."""
        return float(self.durations_s.sum())

    @property
    def total_wh(self) -> float:
        """Energy in Wh, or irradiation in Wh/m²."""
        return float(self.durations_s @ self.values / 3600)

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the data, by which a stored study recognises its record."""
        data = self.quantity.encode() + self.durations_s.tobytes() + self.values.tobytes()
        return hashlib.sha256(data).hexdigest()[:16]

    def summary(self) -> dict[str, Any]:
        """What was understood, as plain values."""
        total = "energy_wh" if self.quantity == "power" else "irradiation_wh_per_m2"
        names = ("column", "unit", "kind", "start", "step_s", "span_s", "gaps")
        facts = {name: getattr(self, name) for name in names}
        return facts | {"steps": len(self.values), total: self.total_wh, "notes": list(self.notes)}

    def __repr__(self) -> str:
        unit = "Wh" if self.quantity == "power" else "Wh/m²"
        return (
            f"Harvest({self.column!r}, {self.span_s / 86400:.4g} days, {self.total_wh:.6g} {unit})"
        )


def timing_of(record: Harvest | None) -> Timing | None:
    """When a record's rows hold: as its reader found, or else steadily from its `start`."""
    if record is None or not record.start:
        return None
    found = record._timing  # noqa: SLF001
    return found if found and found.start == record.start else timing_from(record.start)
