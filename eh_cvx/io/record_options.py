"""The guesses of the harvest reader that a user can override."""

from typing import Literal

from pydantic import Field

from eh_cvx.model.settings import Positive, Settings


class RecordOptions(Settings):
    """Keyword arguments of `read_harvest`, and flags of the commands."""

    column: str | int | None = Field(
        default=None, description="The values: a name, or a number from 1"
    )
    sensor: str | None = Field(default=None, description="Whose rows, if several are stacked")
    sheet: str | None = Field(default=None, description="The name of a workbook's sheet")
    unit: str | None = Field(default=None, description="Such as W, kWh or W/m2")
    kind: Literal["interval", "counter"] | None = Field(
        default=None, description="Energy per interval, or a running counter"
    )
    time_column: str | int | None = Field(
        default=None, description="The time stamps: a name or a number"
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="dmy, mdy or ymd"
    )
    time_zone: str | None = Field(default=None, description="Of local stamps, such as Europe/Paris")
    step_s: Positive | None = Field(default=None, description="The step; longer pauses are gaps")
    separator: str | None = Field(default=None, description="One character, or 'tab' or 'space'")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark")
    missing: float | None = Field(default=None, description="A code that marks a missing value")
    confirm: bool = Field(default=False, description="Accept a record that looks implausible")
