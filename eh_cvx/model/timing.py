"""When the rows of a record or a schedule hold."""

from datetime import UTC, datetime
from typing import Literal, NamedTuple

import numpy as np

from eh_cvx.model.errors import InputError
from eh_cvx.model.shifts import LONGEST_FOLD_S, Shifts
from eh_cvx.model.values import Floats
from eh_cvx.model.zones import Knowledge, Zone, fixed_zone

DAY_S = 86_400.0
A_MONDAY_S = 4 * DAY_S  # 5 January 1970

Scale = Literal["date", "time", "elapsed", "run"]
"""What stamps count: dates, times of day, time since some start, or since the scenario's."""


class Unsure(NamedTuple):
    """What a file leaves open about its times. It is refused where that would change them."""

    zones: tuple[str, ...] = ()  # names that fix no offset, such as CET in July
    date: str = ""  # a stamp of the file's one day, whose day and month may be swapped
    swapped_s: float = 0.0  # how much later the rows would then be

    def of_date(self) -> InputError:
        """The refusal of the date."""
        fix = "give --date-order dmy or --date-order mdy"
        return InputError(f"in {self.date!r} the day or the month could come first: {fix}")

    def offsets_s(self, zone: Zone, first_s: float) -> Floats:
        """A zone's offsets before and after the day, for each of its readings."""
        around_s = np.add.outer([first_s, first_s + self.swapped_s], [-DAY_S / 2, 1.5 * DAY_S])
        return np.asarray(zone.wall.offset(around_s))


class Timing(NamedTuple):
    """Rows follow each other in steady seconds from the first. `stamps` gives their dates.

    With a `zone` those are instants, and without one the site's wall time.
    """

    start: str  # the first stamp, in ISO 8601
    first_s: float  # where the first row begins; `stamps` may move a typical year from there
    stamps: Shifts
    zone: Zone | None = None
    scale: Scale = "date"
    unsure: Unsure = Unsure()

    def wall(self, site: Zone | None) -> Shifts:
        """The site's wall time, by the seconds from the first row. Undated rows begin a week."""
        if self.scale != "date":
            return self.stamps.then(Shifts((A_MONDAY_S,)))
        return self.stamps.then(site.wall) if self.zone and site else self.stamps

    def first_instant_s(self, site: Zone | None) -> float:
        """The instant at which the first row begins, as far as the site's zone is known."""
        return self.first_s if self.zone or not site else float(site.wall.inverse()(self.first_s))

    def shown_zone(self) -> Zone | None:
        """Its zone, or else the changes of the clocks that its stamps show."""
        jumps_s = np.diff(self.stamps.by_s)
        changes = np.abs(jumps_s) <= LONGEST_FOLD_S
        if self.zone or not changes.any():
            return self.zone
        by_s = np.append(0.0, np.cumsum(jumps_s[changes]))
        at_s = self.stamps(np.array(self.stamps.at_s)[changes]) - by_s[1:]
        wall = Shifts(tuple(by_s.tolist()), tuple(at_s.tolist()))
        return Zone("local time with its clock changes", wall, Knowledge.CHANGES)


def timing_from(start: str) -> Timing:
    """The timing of rows that follow an ISO time without a jump."""
    first_s, offset = stamp_s(start), datetime.fromisoformat(start).utcoffset()
    zone = None if offset is None else fixed_zone(offset.total_seconds())
    return Timing(start, first_s, Shifts((first_s,)), zone)


def stamp_s(text: str) -> float:
    """An ISO time in seconds since 1970: an instant if it has an offset, and else wall time."""
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(f"start is {text!r:.60}: write it like 2024-06-03T00:00") from None
    return time.replace(tzinfo=time.tzinfo or UTC).timestamp()


def show(time_s: float) -> str:
    """Seconds since 1970 in ISO 8601."""
    return str(np.datetime64(round(time_s), "s"))
