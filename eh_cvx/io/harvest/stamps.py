"""Time stamps in the spellings that exports use, as seconds since 1970."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eh_cvx.model.errors import InputError
from eh_cvx.model.values import Floats

DAY_S = 86_400
_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = (
    "jan|ene|gen feb|fev mar|mrz|mrt apr|avr|abr may|mai|mei|mag jun|juin|giu jul|juil|lug "
    "aug|aou|ago sep|set oct|okt|out|ott nov dec|dez|dic"
)
_ZONES_H = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "jst": 9, "aest": 10, "aedt": 11, "est": -5, "edt": -4,
    "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
}  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[:t_ -]?(\d\d)(\d\d)?(\d\d)?)?(z|[-+]\d{4})?")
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


class Stamps(NamedTuple):
    """Seconds, NaN where a cell is no stamp. `zoned` stamps are in UTC, others in local time."""

    seconds: Floats
    zoned: bool
    notes: list[str]


def looks_like_stamp(cell: str) -> bool:
    """Whether a cell is a date, a time of day or both."""
    return _read(cell) is not None


def parse_stamps(cells: Sequence[str], order: str | None, label: str) -> Stamps:
    """Read a column. Its cells, or else its `label`, tell the order of day and month."""
    stamps = [_read(cell) for cell in cells]
    days = {stamp.day for stamp in stamps if stamp}
    dated = any(days)
    offsets = [stamp.offset_s for stamp in stamps if stamp and stamp.offset_s is not None]
    clock_s = np.array(
        [stamp.clock_s - (stamp.offset_s or 0.0) if stamp else np.nan for stamp in stamps]
    )
    if offsets and len(offsets) < sum(stamp is not None for stamp in stamps):
        raise InputError("only some time stamps name a time zone: give all of them one, or none")

    def seconds(choice: str) -> Floats:
        start_s = {
            day: _day_start_s(day, choice) if day else np.nan if dated else 0.0 for day in days
        }
        return np.asarray(
            np.array([start_s[stamp.day] if stamp else np.nan for stamp in stamps]) + clock_s
        )

    notes: list[str] = []
    if not dated:  # a time of day that falls back starts the next day
        return Stamps(
            clock_s + DAY_S * np.cumsum(np.diff(clock_s, prepend=0) < -DAY_S / 2),
            bool(offsets),
            notes,
        )
    if order is None and any(day and not day[3] for day in days):
        readings = {choice: seconds(choice) for choice in ("dmy", "mdy")}
        order = _choose_order(
            readings, next(c for c, s in zip(cells, stamps, strict=True) if s), label, notes
        )
    return Stamps(seconds(order or "ymd"), bool(offsets), notes)


def _choose_order(readings: dict[str, Floats], example: str, label: str, notes: list[str]) -> str:
    invalid = {choice: int(np.isnan(seconds).sum()) for choice, seconds in readings.items()}
    if invalid["dmy"] != invalid["mdy"]:
        return min(invalid, key=invalid.__getitem__)
    if hint := re.search(r"(dd|tt|jj)\W?mm|(mm)\W?dd", label.lower()):
        return "mdy" if hint[2] else "dmy"
    if re.match(r"\d+\.\d", example):  # nobody writes the month first with points
        return "dmy"
    steps = {
        choice: np.abs(np.diff(seconds[~np.isnan(seconds)])) for choice, seconds in readings.items()
    }
    gapless = [choice for choice, step in steps.items() if step.size and step.max() < DAY_S]
    if not gapless:
        raise InputError(
            f"in {example!r} the day or the month could come first: give --date-order dmy or "
            "--date-order mdy"
        )
    reason = "only that leaves no gap" if len(gapless) == 1 else "within one day it changes nothing"
    notes.append(
        f"The order of day and month is not marked. Read as {gapless[0]}, as {reason}; "
        "--date-order overrides it."
    )
    return gapless[0]


def _day_start_s(day: tuple[int, int, int, str], order: str) -> float:
    parts = dict(zip(day[3] or order, day[:3], strict=True))
    year = parts["y"] + (0 if parts["y"] > 99 else 2000 if parts["y"] < 69 else 1900)
    try:
        return float((date(year, parts["m"], parts["d"]).toordinal() - _EPOCH) * DAY_S)
    except (ValueError, OverflowError):
        return np.nan


def _read(cell: str) -> _Stamp | None:
    if not 3 < len(cell) < 80:
        return None
    text = " ".join(
        (cell if cell.isascii() else unicodedata.normalize("NFKC", cell))
        .lower()
        .strip('="')
        .split()
    )
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups()
        text = f"{year}-{month}-{day} {hour or 0}:{minute or '00'}:{second or '00'}{zone or ''}"
    clock = _CLOCK.search(text)
    day_text = (
        (text[: clock.start()] + (clock["year"] or "") if clock else text)
        .strip(" ,_")
        .removesuffix("t")
    )
    day = _read_day(day_text)
    if day is None and (day_text or not clock):
        return None
    if not clock:
        return _Stamp(day, 0.0, None)
    hour = int(clock["h"]) % 12 + 12 * (clock["half"] == "p") if clock["half"] else int(clock["h"])
    if hour > 24 or int(clock["m"] or 0) > 59 or (clock["zone"] and clock["zone"] not in _ZONES_H):
        return None
    offset_s = _ZONES_H[clock["zone"]] * 3600.0 if clock["zone"] else None
    if clock["sign"]:
        offset_s = float(f"{clock['sign']}1") * (
            int(clock["zh"]) * 3600 + int(clock["zm"] or 0) * 60
        )
    return _Stamp(
        day,
        hour * 3600 + int(clock["m"] or 0) * 60 + float((clock["s"] or "0").replace(",", ".")),
        offset_s,
    )


@lru_cache(maxsize=4096)
def _read_day(text: str) -> tuple[int, int, int, str] | None:
    text = (
        unicodedata.normalize("NFKD", _WEEKDAY.sub("", text)).encode("ascii", "ignore").decode()
        if "年" not in text
        else re.sub("[年月日]", " ", text)
    )
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(at|of|de)\b", " ", text)
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    if re.fullmatch(r"\d{1,3}([., ]\d{3})+", text) or re.search(r"[^a-z\d./, -]", text):
        return None
    words, digits = re.findall(r"[a-z]+", text), re.findall(r"\d+", text)
    numbers = [int(part) for part in digits]
    if len(words) == 1 and len(numbers) == 2:
        month = next(
            (n for n, names in enumerate(_MONTHS.split(), 1) if re.match(names, words[0])), None
        )
        return (
            (numbers[0], month, numbers[1], "ymd" if len(digits[0]) == 4 else "dmy")
            if month
            else None
        )
    if re.fullmatch(r"(19|20)\d\d-\d\d", text):
        return numbers[0], numbers[1], 1, "ymd"
    if words or len(numbers) != 3 or "," in text:
        return None
    return numbers[0], numbers[1], numbers[2], "ymd" if len(digits[0]) == 4 else ""
