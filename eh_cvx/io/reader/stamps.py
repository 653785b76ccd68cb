"""Time stamps in the spellings that exports use, as seconds since 1970.

pandas reads neither 24:00 nor other languages' months, and would guess the day's place. So a stamp
is split into its numbers here, and pandas makes dates of those once their order is known.
"""

import re
import unicodedata
from calendar import month_name
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_cvx.io.reader.numbers import PADDING
from eh_cvx.model.errors import InputError
from eh_cvx.model.timing import DAY_S, Scale, Unsure, Zone, zone_of_offsets
from eh_cvx.model.values import Floats

MONTHS = (
    "jan|ene|gen feb|fev mar|mrz|mrt apr|avr|abr may|mai|mei|mag jun|juin|giu jul|juil|lug "
    "aug|aou|ago sep|set oct|okt|out|ott nov dec|dez|dic"
)
ZONES_H = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4,
    "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_LOCAL_TIME = re.compile(r"[a-z]{1,3}t|std|msk")  # such as DST or IST, which fix no offset
HOUR_RANGE = re.compile(r"([01]?\d|2[0-3])\s?h?\s?[-–]\s?([01]?\d|2[0-4])\s?h?")
_POINTED_CLOCK = re.compile(
    r"^(\d+[-./]\d\d?[-./]\d+)[ t_](\d\d?)([-.])(\d\d)(?:\3(\d\d))?(?=$|z| ?[+a-z])"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[:t_ -]?(\d\d):?(\d\d)?(\d\d)?)?(z|[-+]\d{4})?"
)
_INTERVAL_END = re.compile(r"(?<=\d\d|\dz|\.\d)/(\d{4}-\d\d-\d\dt|p[t\d]|\d\d:).*")
_CLOCK = re.compile(
    r"(?:^|(?<=[ t_,日]))(?P<h>\d{1,2})"
    r"(?:[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))"
    r" ?(?P<half>[ap](?=\.?m))?(?:\.?m\b\.?)?"
    r"(?: ?– ?\d{1,2}:\d\d$| - .*| uhr)?"  # the end of an interval
    r" ?(?P<zone>[a-z]{1,4})? ?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
    r"(?: [a-z]{3,4}| ?\[.*\])?"  # a zone's name after its offset
    r"(?P<year> \d{4})?$"
)


class _Stamp(NamedTuple):
    day: tuple[int, int, int, str] | None  # three numbers, and their order or "" if unknown
    clock_s: float
    offset_s: float | None
    zone: str = ""  # a name that fixes no offset


class Stamps(NamedTuple):
    """Seconds, NaN where a cell is no stamp: instants if there is a `zone`, or else wall time."""

    seconds: Floats
    zone: Zone | None = None
    scale: Scale = "date"
    label: str = ""
    ending: str = ""  # why each stamp is taken to end its interval, if it is
    lengths_s: Floats | None = None  # of the intervals, if the rows give their ends
    zone_name: str = ""  # that the file states for its wall times
    unsure: Unsure = Unsure()

    def of(self, rows: Any) -> "Stamps":
        """Those of some rows."""
        lengths_s = None if self.lengths_s is None else self.lengths_s[rows]
        return self._replace(seconds=self.seconds[rows], lengths_s=lengths_s)


def words_of(label: str) -> str:
    """A header in lower case, with the words of camelCase and snake_case apart."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|_", " ", label).lower()


def marks_start(label: str) -> bool:
    """Whether a header says that its stamps begin an interval."""
    return bool(re.search(r"start|begin|anfang|d[ée]but|inicio|\b(from|von)\b", words_of(label)))


def marks_end(label: str) -> bool:
    """Whether a header says that its stamps end an interval."""
    ends = r"end(e|ed|time|date)?|(period|interval+|hour)ende?|to|bis|until|till|stop|he|fin(i?sh)?"
    ends += "|hasta|fim|einde?|slut"
    found = re.search(rf"\b({ends}|(hour|period|interval)?ending|restor\w+)\b", words_of(label))
    return bool(found) and not marks_start(label)


def looks_like_stamp(cell: str) -> bool:
    """Whether a cell is a date, a time of day or both."""
    stamp = _read(cell)
    return stamp is not None and (":" in cell or not stamp.day or stamp.day[3] != "dm")


def is_yearless(cell: str) -> bool:
    """Whether a cell is a day with the name of its month, and no more."""
    day = _read_day(cell.lower()) if re.fullmatch(r"[\d. -]*[^\W\d]{3,9}[\d. -]*", cell) else None
    word = re.sub(r"[\d. -]", "", cell).title()
    return bool(day and day[3] == "dm" and (len(word) <= 4 or word in month_name))


def may_change_clocks(seconds: Any) -> Any:
    """Whether times fall on a Sunday in spring or autumn, when most zones change their clocks."""
    when = pd.to_datetime(seconds, unit="s")
    return (when.day_of_week == 6) & when.month.isin((3, 4, 9, 10, 11))


def parse_stamps(
    parts: Iterable[NDArray[Any]],
    order: str | None,
    label: str,
    notes: list[str],
    added_s: Floats | float = 0.0,
) -> Stamps:
    """Read a column, and add what others count. The cells or `label` tell day from month."""
    heads, repeats, within_s = zip(*map(_by_the_hour, parts), strict=True)
    cells, repeat = [cell for part in heads for cell in part], np.concatenate(repeats)
    stamps = list(map(_read, cells))
    days, zoned = {s.day for s in stamps if s}, {s.offset_s is not None for s in stamps if s}
    if len(zoned) > 1:
        raise InputError("only some time stamps name a time zone: give all of them one, or none")
    offsets_s = np.array([(s and s.offset_s) or 0.0 for s in stamps])
    hours_s = np.array([s.clock_s if s else np.nan for s in stamps]) - offsets_s

    def seconds(choice: str) -> Floats:
        starts_s = _day_starts_s([s.day if s else None for s in stamps], choice)
        if not any(days):  # a time of day that falls back starts the next day
            starts_s = DAY_S * np.cumsum(np.diff(hours_s, prepend=0) < -DAY_S / 2)
        elif yearless := [day[:2] for day in days if day and day[3] == "dm"]:
            years = _stand_in_years((29, 2) in yearless, np.diff(starts_s) < -300 * DAY_S, notes)
            pairs = zip(stamps, years.tolist(), strict=True)
            dates = [(*s.day[:2], year, "dmy") if s and s.day else None for s, year in pairs]
            starts_s = _day_starts_s(dates, "")
        rows_s = np.repeat(starts_s + hours_s, repeat) + np.concatenate(within_s)
        return np.asarray(rows_s + added_s)

    unsure = Unsure(tuple(sorted({s.zone.upper() for s in stamps if s and s.zone})))
    if order is None and any(day and not day[3] for day in days):
        example = next(cell for cell, stamp in zip(cells, stamps, strict=True) if stamp)
        readings = {key: seconds(key) for key in ("dmy", "mdy", "ymd")}
        order, swapped_s = _choose_order(readings, example, label, notes)
        unsure = unsure._replace(date=example, swapped_s=swapped_s) if swapped_s else unsure
    found = seconds(order or "ymd")
    zone = zone_of_offsets(found[np.cumsum(repeat) - repeat], offsets_s) if any(zoned) else None
    return Stamps(found, zone, "date" if any(days) else "time", label, unsure=unsure)


def _stand_in_years(has_leap_day: bool, wraps: NDArray[np.bool_], notes: list[str]) -> Any:
    """Years for rows that name none. `wraps` marks the steps from December to January."""
    notes.append(f"The file names no year, so {2004 if has_leap_day else 2001} stands in.")
    return np.append(0, np.cumsum(wraps)) + (2004 if has_leap_day else 2001)


def _by_the_hour(texts: NDArray[Any]) -> tuple[list[str], NDArray[np.intp], Floats]:
    """The cells without minutes and seconds, how often each repeats, and those seconds.

    A long record then has few cells left to read one by one.
    """
    cells = texts.astype(f"U{min(max(map(len, texts)), 80) + 8}")
    letters, rows, within_s = cells.view(np.int32), np.arange(len(cells)), np.zeros(len(cells))
    at = rows * (cells.itemsize // 4) + np.minimum(np.strings.find(cells, ":"), 80)
    for unit_s in (60, 1):
        colon, tens, ones, after = (letters[at + n] - ord("0") for n in range(4))
        valid = (colon == 10) & (tens >= 0) & (tens < 6) & (ones >= 0) & (ones < 10)
        valid &= (after < 0) | (after > 9)
        rows, at = rows[valid], at[valid] + 3
        within_s[rows] += unit_s * (10 * tens + ones)[valid]
        letters[at - 2] = letters[at - 1] = ord("0")
    first = np.flatnonzero(np.append(True, cells[1:] != cells[:-1]))
    return cells[first].tolist(), np.diff(first, append=len(cells)), within_s


def _choose_order(
    readings: dict[str, Floats], example: str, label: str, notes: list[str]
) -> tuple[str, float]:
    """The order of a date's numbers, and how much later the rows are if the other fits too."""
    invalid = {choice: int(np.isnan(seconds).sum()) for choice, seconds in readings.items()}
    steps = {key: np.abs(np.diff(times[~np.isnan(times)])) for key, times in readings.items()}
    longest = {key: step.max() if step.size else np.inf for key, step in steps.items()}
    valid = [key for key in readings if invalid[key] == min(invalid.values())]
    if valid[-1] == "ymd" and all(
        longest[key] > 300 * DAY_S > longest["ymd"] for key in valid[:-1]
    ):
        notes.append("The year is read first, as only that leaves no gaps of a year.")
        return "ymd", 0.0
    if len(valid := [key for key in valid if key != "ymd"]) == 1:
        return valid[0], 0.0
    if hint := re.search(r"(dd|tt|jj)\W?mm|(mm)\W?dd", label.lower()):
        return "mdy" if hint[2] else "dmy", 0.0
    if re.match(r"\W*\d+\.\d", example):  # nobody writes the month first with points
        return "dmy", 0.0
    swapped_s = np.unique(readings["mdy"] - readings["dmy"])
    swapped_s = swapped_s[~np.isnan(swapped_s)]
    if not swapped_s.any():
        return "dmy", 0.0
    if not (gapless := [key for key in valid if longest[key] < DAY_S]):
        raise Unsure(date=example).of_date()
    reason = "only that leaves no gap" if len(gapless) == 1 else "it is one day either way"
    action = f"Read as {gapless[0]}, as {reason}; --date-order overrides it."
    notes.append(f"The order of day and month is not marked. {action}")
    return gapless[0], float(swapped_s[0]) if len(gapless) == 2 else 0.0


def _day_starts_s(days: list[tuple[int, int, int, str] | None], order: str) -> Floats:
    """NaN where there is no such day. One without a year is in a leap year."""
    codes, distinct = pd.factorize(pd.Series(days, dtype=object))
    parts = [{"y": 2004} | dict(zip(day[3] or order, day[:3], strict=False)) for day in distinct]
    texts = [
        f"{p['y'] + (p['y'] < 100) * (2000 if p['y'] < 69 else 1900)}-{p['m']}-{p['d']}"
        for p in parts
    ]
    dates = pd.to_datetime([*texts, None], format="%Y-%m-%d", errors="coerce").to_numpy("M8[s]")
    return np.asarray(np.where(np.isnat(dates), np.nan, dates.astype(float))[codes])


def _read(cell: str) -> _Stamp | None:
    text = unicodedata.normalize("NFKC", cell[:200]).lower().strip(f'="{PADDING}')
    if not 3 < len(text := _INTERVAL_END.sub("", " ".join(text.split()))) < 80:
        return None
    text = _POINTED_CLOCK.sub(lambda at: f"{at[1]} {at[2]}:{at[4]}:{at[5] or '00'}", text)
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups()
        text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{zone or ''}"
    if not (clock := _CLOCK.search(text)):
        day = _read_day(text)
        return _Stamp(day, 0.0, None) if day else None
    day_text = (text[: clock.start()] + (clock["year"] or "")).strip(" ,_").removesuffix("t")
    hour = int(clock["h"]) % 12 + 12 * (clock["half"] == "p") if clock["half"] else int(clock["h"])
    minute, second = int(clock["m"] or 0), float((clock["s"] or "0").replace(",", "."))
    day, zone_h = _read_day(day_text), ZONES_H.get(clock["zone"])
    strange = clock["zone"] and zone_h is None and not _LOCAL_TIME.fullmatch(clock["zone"])
    if (day_text and not day) or hour > 24 or minute > 59 or strange:
        return None
    offset_s = None if zone_h is None else 3600 * zone_h
    if clock["sign"]:
        offset_s = int(f"{clock['sign']}60") * (60 * int(clock["zh"]) + int(clock["zm"] or 0))
    unknown = clock["zone"] if clock["zone"] and offset_s is None else ""
    return _Stamp(day, hour * 3600 + minute * 60 + second, offset_s, unknown)


@lru_cache(maxsize=4096)
def _read_day(text: str) -> tuple[int, int, int, str] | None:
    text = re.sub("[年月日]", " ", _WEEKDAY.sub("", text.strip(" ,_")))
    text = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(at|of|de)\b", " ", text)
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if re.fullmatch(r"\d{1,3}([., ]\d{3})+", text) or re.search(r"[^a-z\d./, -]", text):
        return None
    words, digits = re.findall(r"[a-z]+", text), re.findall(r"\d+", text)
    numbers = [int(part) for part in digits]
    if len(words) == 1 and len(numbers) in (1, 2):
        months = [n for n, names in enumerate(MONTHS.split(), 1) if re.match(names, words[0])]
        order = "dm" if len(numbers) == 1 else "ymd" if len(digits[0]) == 4 else "dmy"
        return (numbers[0], months[0], numbers[-1], order) if months else None
    if re.fullmatch(r"(19|20)\d\d-\d\d", text):
        return numbers[0], numbers[1], 1, "ymd"
    if words or len(numbers) != 3 or "," in text:
        return None
    return numbers[0], numbers[1], numbers[2], "ymd" if len(digits[0]) == 4 else ""
