"""The guesses of the reader that a user can override, and how they are written."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, TypeVar

from pydantic import Field

from eh_cvx.model.errors import InputError
from eh_cvx.model.settings import Positive, Settings

_FLAG = re.compile(
    r"--([a-z][a-z-]+)"
    r'(?: (?:"([^"]*)"|'
    r"(\d+|dmy|mdy|UTC|interval|counter|start|end|cut|up|zero|nearby|even|hold)\b))?"
)

ALWAYS_WORKS = "A pandas Series with a time index works for any layout"
TAKEN_FOR = ". It was taken for "

Read = TypeVar("Read")


class NeedsZoneError(InputError):
    """The rows can be put in order only by the rules of their time zone."""


class ImplausibleError(InputError):
    """The layout is understood, but the values look wrong until the user confirms them."""


def unclear(cause: str, **options: Any) -> InputError:
    """A refusal that gives each option which would settle it, with each value that it may have."""
    flags = [
        f"--{key.replace('_', '-')}"
        + ("" if v is True else f" {v}" if isinstance(v, int) else f' "{v}"')
        for key, values in options.items()
        for v in ((values,) if values is True else values)
    ]
    return InputError(f"{cause}: add {' or '.join(flags)}")


class RecordOptions(Settings):
    """Keyword arguments of `read_harvest`, and flags of the commands."""

    column: str | int | None = Field(
        default=None, description="The values: a name, or a number from 1"
    )
    sensor: str | None = Field(default=None, description="Whose rows; several names as east,total")
    sheet: str | None = Field(default=None, description="The name of a workbook's sheet")
    unit: str | None = Field(default=None, description="Such as W, kWh or W/m2")
    kind: Literal["interval", "counter"] | None = Field(
        default=None, description="Energy per interval, or a running counter"
    )
    time_column: str | int | None = Field(
        default=None, description="The times: a name or a number; several as Date,Time"
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="dmy, mdy or ymd"
    )
    time_zone: str | None = Field(default=None, description="Such as Europe/Paris or -07:00")
    stamps: Literal["start", "end"] | None = Field(
        default=None, description="start or end: what a stamp marks of its interval"
    )
    step_s: Positive | None = Field(default=None, description="The step; longer pauses are gaps")
    separator: str | None = Field(default=None, description="One character, or 'tab' or 'space'")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark")
    missing: float | None = Field(default=None, description="A code that marks a missing value")
    fill_gaps: Literal["nearby", "zero", "even", "hold"] | None = Field(
        default=None,
        description="nearby: like the days around; else zero, or for a counter even",
    )
    confirm: bool = Field(default=False, description="Accept a record that looks implausible")

    @property
    def say_all(self) -> bool:
        """Whether the time, the column and the unit are given, so that no format is looked for."""
        return None not in (self.time_column, self.column, self.unit)


class ScheduleOptions(RecordOptions):
    """The keys beside a schedule's path."""

    one_means: Literal["up", "cut"] | None = Field(
        default=None, description="Whether the values are the part of the grid that is up, or cut"
    )


def with_site_zone(
    read: Callable[[Any], Read], options: RecordOptions, site_zone: str | None
) -> Read:
    """Stamps without a zone are the site's wall time. Its rules are used where they are needed."""
    try:
        return read(options)
    except NeedsZoneError:
        if options.time_zone or not site_zone:
            raise
    return read(options.replace(time_zone=site_zone))


def as_keys(text: str) -> str:
    """The reader's words, with each flag as the key that stands beside a `path`."""

    def key(flag: re.Match[str]) -> str:
        name = flag[1].replace("-", "_")
        text = flag[2] or flag[3] or ""
        value = (
            " = true"
            if name == "confirm"
            else f" = {text}"
            if text.isdecimal()
            else f' = "{text}"' * bool(text)
        )
        return name + value if name in ScheduleOptions.model_fields else flag[0]

    return _FLAG.sub(key, text)


@contextmanager
def advising_keys() -> Iterator[None]:
    """Reword refusals for a file that flags do not reach: a schedule or a history."""
    try:
        yield
    except InputError as error:
        if (text := as_keys(str(error))) == str(error):
            raise
        form = 'Options stand beside the path, as in { path = "...", column = "..." }'
        text, *rest = text.partition(TAKEN_FOR)
        raise InputError(f"{text}. {form}{''.join(rest)}") from None
