"""How a table gives the time: stamps, a date and a count within the day, or plain numbers."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eh_cvx.io.reader.calendar import calendar_of
from eh_cvx.io.reader.columns import SENSOR_NAME, choices_of, named_column
from eh_cvx.io.reader.numbers import Numbers, is_number
from eh_cvx.io.reader.stamps import (
    HOUR_RANGE,
    MONTHS,
    ZONES_H,
    Stamps,
    is_yearless,
    looks_like_stamp,
    marks_end,
    marks_start,
    may_change_clocks,
    parse_stamps,
    words_of,
)
from eh_cvx.io.reader.symbols import zone_column, zones_in, zones_of_column
from eh_cvx.io.reader.table import Table
from eh_cvx.io.reader.units import mentions_unit
from eh_cvx.io.record_options import NeedsZoneError, RecordOptions, unclear
from eh_cvx.model.errors import InputError
from eh_cvx.model.timing import DAY_S, Unsure, fixed_zone, named_zone, show, zone_of_offsets
from eh_cvx.model.units import HOUR_S
from eh_cvx.model.values import Floats

_OF_DAYS = "year", "month", "day", "day of year"
_ELAPSED = {
    "ms": 1e-3,
    "s(ec|econd)?s?": 1,
    "min(ute)?s?": 60,
    "h|h(ou)?rs?": 3600,
    "d|days?": DAY_S,
}
_SPREADSHEET_DAY_OF_1970 = 25_569
_STEPS_AN_HOUR = (1, 2, 4, 6, 12)
_CLOCK_ONLY = re.compile(r"(?i)\d{1,2}(:\d\d| ?[ap]m)")
_MIDNIGHT = re.compile(r"(?i)[ t](0?0:00(:00(\.0+)?)?|12:00(:00)? ?am)$")
_DASH = re.compile(r" - | ?– ?| to |/(?=\d{4}-)|(?:(?<=^\d\d:\d\d)|(?<=^\d:\d\d))-")
_NAMED_DAY = re.compile(
    rf"(?i)(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?\b.*|week(day|end)s?|\d\d?[/.-]\d\d?\.?"
    rf"|({MONTHS.replace(' ', '|')})(uary|ruary|ch|il|e|y|ust|tember|ober|ember)?\b.*"
)
_BY_HEADER = "By the header"


class Times(NamedTuple):
    """A table's stamps, the columns that they come from, and all that tell the time."""

    stamps: Stamps
    columns: list[int]
    timed: set[int]


def read_times(table: Table, options: RecordOptions, notes: list[str]) -> Times:
    """Each column that tells the time is used, agrees with those that are, or is refused."""
    reader = TimeColumns(table, options, notes)
    first = reader.first_group()
    stamps, columns = reader.counted(first) if first else reader.numbered()
    for other in reader.groups:
        with suppress(*[InputError] * options.say_all):
            stamps = reader.beside(stamps, first, other) if first and other != first else stamps
    timed = {*columns, *reader.stamped, *reader.zone}
    for n in reader.heads.keys() - timed if stamps.scale == "date" else ():
        if found := reader.with_unix_time(stamps, n):
            stamps, timed = found, timed | {n}
    if stamps.scale != "date" and not (options.confirm or options.say_all):
        reader.refuse_dates(stamps, timed)
    return Times(stamps, columns, timed)


class TimeColumns:
    """The columns of a table that tell the time. Each of `groups` gives one time for each row."""

    def __init__(self, table: Table, options: RecordOptions, notes: list[str]) -> None:
        self.table, self.options, self.notes = table, options, notes
        self.is_log = False  # whether a cell is known to hold a start and an end
        self.numbers = Numbers(options.decimal, table.separator)
        self.heads = {
            n: cells
            for n, label in enumerate(table.labels)
            if not mentions_unit(label) and (cells := table.sample(n))
        }
        if "," in (given := str(options.time_column)) and given not in table.labels:
            chosen = [
                named_column(n, table.names, table.labels, "time_column") for n in given.split(",")
            ]
            self.heads, self.options = (
                {n: table.sample(n) for n in chosen},
                options.replace(time_column=None),
            )
        self.stamped = [n for n in self.heads if self._mostly(n, looks_like_stamp)]
        plain = [n for n in self.heads if n not in self.stamped]
        self.calendar = calendar_of(table, plain, options.date_order)
        self.groups = self._groups()
        others = {n: cells for n, cells in self.heads.items() if n not in self.stamped}
        self.zone = [] if (zone := zone_column(table.names, others)) is None else [zone]

    def _mostly(self, column: int, is_so: Any) -> bool:
        cells = self.heads[column][:20]
        return 2 * sum(bool(is_so(cell)) for cell in cells) > len(cells)

    def _groups(self) -> list[list[int]]:
        """Stamps, or a day and a time of day. A start comes before its end."""
        heads, calendar = self.heads, self.calendar
        clocks = [n for n in self.stamped if _CLOCK_ONLY.match(heads[n][0])]
        rest = [n for n in self.stamped if n not in clocks]
        ranges = [n for n in heads if self._mostly(n, HOUR_RANGE.fullmatch)]
        has_clock = clocks or ranges
        is_day = {
            n: all(":" not in cell or (has_clock and _MIDNIGHT.search(cell)) for cell in heads[n])
            for n in rest
        }
        found = [[n] for n in rest if not is_day[n]]
        if not clocks and not found:
            clocks = [n for n in ranges if len({*heads[n]}) > 1][:1]
        days = [[n] for n in rest if is_day[n]]
        if not days and {"month", "day"} <= calendar.keys():
            days = [[calendar[part] for part in ("day", "month", "year") if part in calendar]]
        elif not days and {"year", "day of year"} <= calendar.keys():
            days = [[calendar["day of year"], calendar["year"]]]
        elif not days:
            year = [calendar["year"]] if "year" in calendar else []
            named = (n for n in heads if not SENSOR_NAME.fullmatch(self.table.names[n]))
            days = [[n, *year] for n in named if self._mostly(n, is_yearless)]
        self.stamped += [*clocks, *(n for day in days for n in day)]
        paired = [[*(days[: k + 1] or [[]])[-1], n] for k, n in enumerate(clocks)]
        if found and max(len({*heads[n]}) for (n,) in found) == 1 and (paired or days):
            found = []  # the time of an export, on every row
        found = found or paired or days
        if found and marks_end(self.table.label(found[0])):
            found.sort(key=lambda columns: not marks_start(self.table.label(columns)))
        return found

    def first_group(self) -> list[int]:
        """That of `time_column`, or the first that is not far coarser than another, if any."""
        if self.options.time_column is None:
            counts = [len({*self.heads[each[-1]]}) for each in self.groups]
            pairs = zip(self.groups, counts, strict=True)
            return next((each for each, count in pairs if 2 * count >= max(counts)), [])
        table = self.table
        given = named_column(self.options.time_column, table.names, table.labels, "time_column")
        alone = [given] * any(map(looks_like_stamp, table.sample(given)))
        return next((each for each in self.groups if given in each), alone)

    def cells(self, group: list[int], half: int = 0) -> Iterator[Any]:
        """The text of each row's time, in parts. A cell with an interval has two halves."""
        for part in self.table.parts(group + self.zone):
            columns = [self._spelt(n, part.iloc[:, k], group, half) for k, n in enumerate(group)]
            if group[0] == self.calendar.get("day of year"):
                texts = columns[1] + " " + columns[0]
                days = pd.to_datetime(texts, format="%Y %j", errors="coerce")
                columns[:2] = [days.dt.strftime("%Y-%m-%d").fillna("")]
            if self.zone and ":" in columns[-1].iloc[:20].str.cat():
                columns.append(_mapped(part.iloc[:, -1], _as_offset))
            yield reduce(lambda left, right: left + " " + right, map(np.asarray, columns))

    def _spelt(self, column: int, cells: Any, group: list[int], half: int) -> Any:
        if column == self.calendar.get("month"):
            names = {str(n): each[:3] for n, each in enumerate(MONTHS.split(), 1)}
            return _mapped(cells, lambda cell: names.get(_whole(cell).lstrip("0"), cell))
        if column == group[-1] and (self.is_log or self.has_ends(group)):
            return _mapped(cells, lambda cell: _halves(_hours(cell))[half])
        if column != group[-1] or column in self.calendar.values():
            return _mapped(cells, lambda cell: _whole(_MIDNIGHT.sub("", cell)))
        return cells

    def has_ends(self, group: list[int], are_few: bool = False) -> bool:
        """Whether the cells hold intervals. In 08:00-09:00 the end may look like an offset."""
        cells = self.heads.get(group[-1], [])[:200]
        if group[-1] in self.stamped and cells and HOUR_RANGE.fullmatch(cells[0]):
            return True
        is_tight = bool(cells and re.search(r"[ T]\d?\d:\d\d-\d\d:\d\d$", cells[0]))
        if is_tight and not are_few:
            hours = re.findall(r"(\d?\d):\d\d-(\d\d):", " ".join(cells))
            follow = all((int(end) - int(start)) % 24 <= 12 for start, end in hours)
            return follow and len({end for _, end in hours}) > 2
        return any(":" in _halves(cell)[1] for cell in cells)

    def parsed(self, group: list[int], half: int = 0, added_s: Any = 0.0) -> Stamps:
        """The stamps in a group of columns."""
        label, found = self.table.label(group), list[str]()
        stamps = parse_stamps(
            self.cells(group, half), self.options.date_order, label, found, added_s
        )
        self.notes += [note for note in found if note not in self.notes]
        return self.in_zone(stamps)

    def in_zone(self, stamps: Stamps) -> Stamps:
        """With what a column of zones says, if that could not go into the stamps."""
        if not self.zone or stamps.zone:
            return stamps
        cells, name = sorted({*self.heads[self.zone[0]]}), self.table.names[self.zone[0]]
        said = [
            zone for cell in cells for zone in zones_in(f"time zone: {_as_offset(cell) or cell}")
        ]
        if len(said) == 1 and said[0][1] and stamps.scale == "date":
            self.notes.append(f"The stamps are in {said[0][0]}, by column {name!r}.")
            return stamps._replace(zone_name=said[0][0])
        return stamps._replace(unsure=stamps.unsure._replace(zones=tuple(z for z, _ in said)))

    def counted(self, group: list[int]) -> tuple[Stamps, list[int]]:
        """The stamps of a group, with the columns that count hours or periods within its days."""
        cells = self.heads.get(group[-1], [])
        is_day = all(":" not in cell or _MIDNIGHT.search(cell) for cell in cells)
        if is_day and not self.has_ends(group) and (counter := self._counter(group)):
            return self._by_count(group, *counter)
        stamps = self.parsed(group)
        if self.has_ends(group):
            return self._until(stamps, self.parsed(group, half=1)), group
        if marks_end(stamps.label):
            return stamps._replace(ending=_BY_HEADER), group
        at_24 = any(re.search(r"(?<![\d:+-])24:00", cell) for cell in cells)
        if at_24 and not any(re.search(r"(?<![\d:+-])0?0:00", cell) for cell in cells):
            stamps = stamps._replace(ending="As the days run to 24:00")
        return stamps, group

    def _counter(self, group: list[int]) -> tuple[int, Floats, int] | None:
        """The column that numbers the steps of a day, its numbers, and the steps in an hour."""
        repeats = 2 * len({*self.heads.get(group[0], [])}) <= len(self.table.head)
        hour, names = self.calendar.get("hour"), self.table.names
        for n in sorted(self.heads, key=lambda n: n != hour) if repeats or hour is not None else ():
            is_count = self._mostly(n, re.compile(r"[A-Za-z ]{0,9}\d{1,4}(\.0)?").fullmatch)
            if n != hour and (n in group or not is_count or SENSOR_NAME.fullmatch(names[n])):
                continue
            counts = self._counts(n, group[0])
            seen = np.unique(counts[np.isfinite(counts)])
            is_timely = n == hour or re.search(r"time|zeit", names[n].lower())
            if is_timely and seen.size and 100 <= seen[-1] <= 2400 and (seen % 100 < 60).all():
                return n, counts // 100 + counts % 100 / 60, 1  # HHMM
            is_run = seen.size > 0 and seen[0] <= 1 and (np.diff(seen) == 1).all()
            per_hour = [k for k in _STEPS_AN_HOUR if is_run and abs(seen.size - 24 * k) <= k]
            is_rising = np.mean(np.abs(np.diff(counts)) == 1) > 0.5 or n in self.calendar.values()
            if (per_hour and is_rising) or n == hour:
                return n, counts, max(per_hour, default=1)
        return None

    def _counts(self, column: int, beside: int) -> Floats:
        """The numbers in cells such as 7 or H07, on the rows with a digit in another column."""
        cells, other = (each for _, each in self.table.whole([column, beside]).items())
        bare = _mapped(cells, lambda cell: re.sub(r"^[A-Za-z ]{1,9}(?=\d)", "", cell))
        is_row = _mapped(other, lambda cell: bool(re.search(r"\d", cell)))
        return np.where(is_row, self.numbers.read(bare, strict=False), np.nan)

    def _by_count(
        self, group: list[int], column: int, counts: Floats, per_hour: int
    ) -> tuple[Stamps, list[int]]:
        """Steps that are numbered from 1 end their interval: none can start at 24:00."""
        name, step_s = self.table.names[column], HOUR_S / per_hour
        says_end = marks_end(self.table.labels[column])
        low, high = np.nanmin(counts), np.nanmax(counts)
        from_1 = low > 0 and (high >= 24 or per_hour > 1 or says_end) and not self.table.late_s
        added_s = np.where(counts <= 25 * per_hour, counts * step_s, np.nan)
        finer = [
            self.calendar[k] for k in ("minute", "part") if self.calendar.get(k, column) != column
        ][:1]
        steps = self._counts(finer[0], (group or [column])[0]) if finer else 0 * counts
        if per_hour == 1 and finer and (steps[counts >= 0].any() or "second" in self.calendar):
            if finer[0] != self.calendar.get("minute"):
                first = np.nanmin(steps)
                steps, says_end = (steps - first) * 60 / (np.nanmax(steps) - first + 1), False
            if second := self.calendar.get("second"):
                added_s, finer = added_s + self._counts(second, column), [finer[0], second]
            added_s += 60 * steps - HOUR_S * (from_1 and np.nanmax(steps[counts == high]) > 0)
            ending = _BY_HEADER * (says_end and np.nanmax(steps) == 60)
            return self.parsed(group, 0, added_s)._replace(ending=ending), [*group, column, *finer]
        if group:
            stamps = self.parsed(group, 0, added_s)
        else:
            days = np.append(0, np.cumsum(np.diff(counts) < -12 * per_hour))
            stamps = self.in_zone(Stamps(added_s + DAY_S * days, None, "time"))
        stamps = stamps._replace(label=self.table.label([*group, column]))
        if group and not stamps.zone:
            stamps = self._through_changes(stamps, added_s, step_s, name)
        reason = f"As {name!r} counts from 1" * bool(from_1)
        is_end = says_end or marks_end(self.table.label(group))
        return stamps._replace(ending=_BY_HEADER if is_end else reason), [*group, column, *finer]

    def _through_changes(self, stamps: Stamps, added_s: Floats, step_s: float, name: str) -> Stamps:
        """Where the count runs on through a change of the clocks, it counts real time."""
        days_s = stamps.seconds - added_s
        days = pd.Series(added_s).groupby(days_s).agg(["size", "min", "max", "nunique"])
        hours = days["size"] * step_s / HOUR_S
        unbroken = (days["nunique"] == days["size"]) & (days["min"] <= step_s)
        unbroken &= days["max"] - days["min"] == (days["size"] - 1) * step_s
        odd = unbroken & ((hours == 25) | ((hours == 23) & may_change_clocks(days.index)))
        if not odd.any():
            return stamps
        if not (zone_name := stamps.zone_name or self.options.time_zone):
            raise NeedsZoneError(
                f"column {name!r} counts {hours[odd].iloc[0]:g} hours on "
                f"{show(days.index[odd][0])[:10]}, when the clocks change: give --time-zone"
            )
        zone = named_zone(zone_name)
        return stamps._replace(seconds=zone.wall.inverse()(days_s) + added_s, zone=zone)

    def numbered(self) -> tuple[Stamps, list[int]]:
        """The times of a table without stamps: from numbers, or from the order of a bare column."""
        table, given = self.table, self.options.time_column
        filled = [n for n in range(len(table.names)) if table.sample(n)]
        if len(filled) == 1:
            return self._by_order(filled[0]), []
        timely = re.compile(r"time|date|zeit|epoch|unix|hour|^t\b|^t_")
        found = [n for n in filled if timely.search(table.names[n].lower())]
        found += [self.calendar["hour"]] if "hour" in self.calendar else []
        column = (found or filled)[0]
        if given is not None:
            column = named_column(given, table.names, table.labels, "time_column")
        values, label = self._floats(column), table.labels[column]
        ends = [n for n in self.heads if n != column and marks_end(table.labels[n])]
        ends = [n for n in ends if marks_start(label) and self._mostly(n, is_number)]
        in_a_day = np.nanmax(values, initial=0) <= 24 and not self.options.step_s
        if in_a_day and ends and not re.search(r"\b(m?s|sec\w*|min\w*|d|days?)\b", words_of(label)):
            stamps, until_s = Stamps(values * HOUR_S, None, "time"), self._floats(ends[0]) * HOUR_S
            return self._until(stamps, Stamps(until_s)), [column, ends[0]]
        is_whole = not np.nansum(values % 1)
        if in_a_day and is_whole and column == self.calendar.get("hour") and np.nanmax(values) > 12:
            return self._by_count([], column, values, 1)
        stamps = _from_numbers(label, self.options.step_s, values, self.notes)
        if ends and stamps.label:
            until = _from_numbers(label, None, self._floats(ends[0]), [])
            return self._until(stamps, until), [column, ends[0]]
        return self.in_zone(stamps._replace(ending=_BY_HEADER * marks_end(stamps.label))), [column]

    def _floats(self, column: int) -> Floats:
        parts = self.table.parts([column])
        return np.concatenate([self.numbers.read(part.iloc[:, 0], False) for part in parts])

    def _by_order(self, column: int) -> Stamps:
        if not self.options.step_s:
            raise InputError("the file has one column and no times: give --step-s")
        cells = self.table.whole([column]).iloc[:, 0].str.strip()
        last = np.flatnonzero(cells.str.match(r"\W{0,4}\d"))[-1]
        if (blank := cells.iloc[:last] == "").any():
            cause = f"line {blank.idxmax()} is empty, and the rows have no times"
            raise InputError(f"{cause}: write NaN for a missing value, or remove the line")
        self.notes.append(f"The rows are read as steps of {self.options.step_s:g} s.")
        rows = np.arange(len(cells))
        return Stamps(np.where(rows <= last, rows * self.options.step_s, np.nan), None, "elapsed")

    def _until(self, starts: Stamps, ends: Stamps) -> Stamps:
        """With the lengths of the intervals. An end that is a time of day may pass midnight."""
        lengths_s = ends.seconds - starts.seconds
        if starts.scale == "time":
            lengths_s = DAY_S - -lengths_s % DAY_S
        lengths_s += DAY_S * ((lengths_s < -2 * HOUR_S) & (lengths_s > -DAY_S))
        return starts._replace(lengths_s=lengths_s)

    def beside(self, stamps: Stamps, first: list[int], other: list[int]) -> Stamps:
        """The stamps, given a second time in each row: their end, or the same in another zone."""
        table, theirs = self.table, self.parsed(other)
        labels = [table.labels[each[-1]] for each in (first, other)]
        ours_in, theirs_in = (
            [word for word, _ in zones_of_column(table.names[each[-1]], label, table.remarks)]
            for each, label in zip((first, other), labels, strict=True)
        )
        is_alike = ours_in == theirs_in and bool(stamps.zone) == bool(theirs.zone)
        if marks_end(labels[1]) != marks_end(labels[0]) or theirs.scale != stamps.scale:
            is_end = marks_end(labels[1]) and is_alike and stamps.lengths_s is None
            return self._until(stamps, theirs) if is_end else stamps
        later_s = (theirs.seconds - stamps.seconds)[np.isfinite(theirs.seconds + stamps.seconds)]
        steps_s = np.diff(np.unique(stamps.seconds[np.isfinite(stamps.seconds)]))
        if not steps_s.size or 2 * np.unique(theirs.seconds).size <= steps_s.size:
            return stamps  # it is the day, or when the rows were published
        step_s = np.median(steps_s)
        is_offset = (later_s % 900 == 0).all() and np.abs(later_s).max(initial=0) <= 14 * HOUR_S
        is_utc = [bool(s.zone) or z == ["UTC"] for s, z in ((stamps, ours_in), (theirs, theirs_in))]
        if is_offset and is_utc[0] != is_utc[1]:
            instants, local = (stamps, theirs) if is_utc[0] else (theirs, stamps)
            zone = zone_of_offsets(instants.seconds, local.seconds - instants.seconds)
            utc, wall = labels if is_utc[0] else labels[::-1]
            self.notes.append(f"{utc!r} is in UTC, and {wall!r} shows the zone {zone.name}.")
            return stamps._replace(seconds=instants.seconds, zone=zone)
        if np.abs(later_s).max(initial=0) < step_s / 2:
            zones = [each.zone for each in (stamps, theirs) if each.zone]
            return stamps._replace(zone=max(zones, key=lambda z: z.knowledge, default=None))
        is_local = [bool(re.search(r"(?i)lo[ck]al", label)) for label in labels]
        if is_alike and not any(is_local) and np.mean(later_s == step_s) > 0.9:
            self.notes.append(f"{labels[1]!r} is one step later, and is taken as each row's end.")
            return self._until(stamps, theirs)
        if self.options.time_column is not None or is_local[0] or marks_start(labels[0]):
            return stamps
        apart_h = np.abs(later_s).max() / HOUR_S
        cause = f"{labels[0]!r} and {labels[1]!r} are up to {apart_h:.4g} h apart"
        choices = choices_of([first[-1], other[-1]], table.labels)
        raise unclear(
            f"the columns {cause}. For the one in the site's wall time", time_column=choices
        )

    def with_unix_time(self, stamps: Stamps, column: int) -> Stamps | None:
        """If a column has the same times as Unix time, which is in UTC, it shows their zone."""
        if not self._mostly(column, re.compile(r"\d{9,19}(\.\d*)?").fullmatch):
            return None
        if (instants_s := _unix_s(self._floats(column))) is None:
            return None
        offsets_s = np.round((stamps.seconds - instants_s) / 900) * 900
        errors_s = np.abs(stamps.seconds - instants_s - offsets_s)
        if not (np.nanmax(errors_s) <= 60 and np.nanmax(np.abs(offsets_s)) <= 14 * HOUR_S):
            return None
        if stamps.zone or self.options.time_zone:
            return stamps
        if not np.nanmax(np.abs(offsets_s)):  # it may have been worked out from the wall time
            return stamps._replace(unsure=stamps.unsure._replace(zones=("UTC",)))
        offsets_s = pd.Series(offsets_s).ffill().bfill().to_numpy()
        zone = zone_of_offsets(seconds := stamps.seconds - offsets_s, offsets_s)
        self.notes.append(
            f"The Unix time in {self.table.labels[column]!r} shows the zone {zone.name}."
        )
        return stamps._replace(seconds=seconds, zone=zone, unsure=Unsure())

    def refuse_dates(self, stamps: Stamps, timed: set[int]) -> None:
        """Rows without a date must have no column that may give one, or a weekday or a season."""
        rows = [
            (stamps.seconds[line - self.table.first_line], row) for line, row in self.table.head
        ]
        rows = [(seconds // DAY_S, row) for seconds, row in rows if np.isfinite(seconds)]
        for n in self.heads.keys() - timed:
            cells, name = self.heads[n], self.table.names[n]
            pairs = {(day, row[n]) for day, row in rows if n < len(row)}
            days, texts = ({pair[k] for pair in pairs} for k in (0, 1))
            follows_days = 1 < len(texts) == len(days) == len(pairs) < len(rows) / 4
            is_named = n in [self.calendar.get(part) for part in _OF_DAYS]
            is_named |= bool(re.search(r"\b(date|datum|fecha|season|weekday)\b", words_of(name)))
            counts_days = cells[0] in ("0", "1") and "month" not in self.calendar
            is_spelt = self._mostly(n, lambda c: _NAMED_DAY.fullmatch(c) and not is_number(c))
            if is_spelt or ((is_named or follows_days) and not counts_days):
                raise InputError(
                    f"column {name!r} may give the rows' days, such as {cells[0]!r}: write whole "
                    "dates with the year, or give --confirm if it does not matter"
                )


def _mapped(cells: Any, spell: Any) -> Any:
    """A function of each cell, worked out once for each text."""
    return cells.map({cell: spell(cell.strip()) for cell in cells.unique()})


def _whole(cell: str) -> str:
    return re.sub(r"^(\d+)\.0+$", r"\1", cell)


def _hours(cell: str) -> str:
    """A range of whole hours, such as 07-17, with its minutes."""
    found = HOUR_RANGE.fullmatch(cell)
    return f"{found[1]}:00 - {found[2]}:00" if found else cell


def _halves(cell: str) -> tuple[str, str]:
    """The start and the end in a cell. An end that is a time of day takes the start's date."""
    cell = " ".join(cell.split())
    day, rest = re.fullmatch(r"(.*?)(\d?\d:\d\d.*)?", cell).groups("")  # type: ignore[union-attr]
    start, end = [*_DASH.split(rest, maxsplit=1), ""][:2]
    if start[-1:].isdigit() and (zone := re.search(r" (?![AP]M)[A-Z]{3,4}$", end)):
        start += zone[0]
    return day + start, day + end if re.match(r"\d?\d:", end) else end


def _as_offset(cell: str) -> str:
    """A zone's short name as it is, or an offset in hours, minutes or seconds as +02:00, or ""."""
    if cell.lower() in ZONES_H or re.fullmatch(
        r"(?i)(utc|gmt)?[-+]\d\d?:?\d\d|(utc|gmt)[-+]\d+", cell
    ):
        return cell
    if not re.fullmatch(r"[-+]?\d+(\.\d+)?", cell):
        return ""
    size = abs(float(cell))
    minutes = round(size * (60 if size <= 14 else 1 if size <= 840 else 1 / 60))
    return f"{'-' if cell[0] == '-' else '+'}{minutes // 60:02}:{minutes % 60:02}"


def _unix_s(values: Floats) -> Floats | None:
    """Seconds, if the numbers can be Unix time in seconds or in thousandths of those."""
    known = values[np.isfinite(values)]
    fitting = (
        n
        for n in (1, 1e3, 1e6, 1e9)
        if known.size and 3e8 <= known.min() / n <= known.max() / n < 5e9
    )
    return next((values / per_second for per_second in fitting), None)


def _from_numbers(label: str, step_s: float | None, values: Floats, notes: list[str]) -> Stamps:
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (np.nan, np.nan)
    if (instants_s := _unix_s(values)) is not None:
        notes.append("The times are read as Unix time.")
        return Stamps(instants_s, fixed_zone(0), label=label)
    for pattern, seconds in _ELAPSED.items():
        named = re.search(rf"(?<![a-z])({pattern})(?![a-z:/])", label.lower())
        if named and max(-low, high) * seconds < 5e9:
            return Stamps(values * seconds, None, "elapsed", label)
    if 20_000 < low <= high < 70_000:
        notes.append("The times are read as a spreadsheet's day numbers.")
        return Stamps(np.round((values - _SPREADSHEET_DAY_OF_1970) * DAY_S), label=label)
    if step_s and low < high and (counts := _counted_steps(known)) is not None:
        values[np.isfinite(values)] = (counts - counts.min()) * step_s
        if np.nanmax(values) < 5e9:
            notes.append(f"The times are read as steps of {step_s:g} s.")
            return Stamps(values, None, "elapsed")
    fix = "it does not count even steps: give --time-column" if step_s else "give --time-column, or"
    fix += " --step-s if it counts steps" * (not step_s)
    raise InputError(f"cannot read column {label!r} as times, from {low:g} to {high:g}: {fix}")


def _counted_steps(values: Floats) -> Floats | None:
    """Whole steps from the first row, unless the numbers are uneven, wrap, or are HHMM."""
    moves = np.diff(values)
    usual = np.quantile(np.abs(moves[moves != 0]), 0.5, method="lower")
    steps = moves / np.abs(moves[np.abs(np.abs(moves) / usual - 1) < 0.3]).mean()
    clock = np.all(values % 100 < 60) and np.any(np.abs(moves) == usual + 40)
    if clock or steps.min() < 0 < steps.max() or np.abs(steps - steps.round()).max() > 0.25:
        return None
    return np.append(0.0, np.cumsum(steps.round()))
