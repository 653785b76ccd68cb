"""What a file states beside its values: a zone, a unit, a factor, or one of the PHRASES.

A symbol counts wherever it stands: in a header, another column, or a *remark*, which is a title, a
comment or a legend. No other word of a remark is read.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from eh_cvx.io.reader.stamps import (
    ZONES_H,
    Stamps,
    looks_like_stamp,
    marks_start,
    parse_stamps,
    words_of,
)
from eh_cvx.io.reader.units import FACTOR, UNITS, is_unit, mentions_unit, plain
from eh_cvx.io.record_options import RecordOptions, unclear
from eh_cvx.model.errors import InputError
from eh_cvx.model.timing import DAY_S, is_zone, show

PHRASES = {
    "end": (
        "(hour|period|interval) ending",
        "end of (the |each )?(hour|period|interval)",
        "intervallende",
    ),
    "start": ("(hour|period|interval) beginning", "start of (the |each )?(hour|period|interval)"),
    "standard": ("standard time",),
    "local": ("local time",),
    "zone": ("time zone", "timezone", "times in"),
    "date": ("date", "(hours|minutes|seconds) since"),
    "factor": ("in thousands", "in millions", r"units of \d+ ?\w*"),
}
"""The table of docs/files.md. Letter case, and a hyphen or underscore for a space, play no part."""

BY_SUMMER_TIME = {
    "cest": "Europe/Brussels", "mesz": "Europe/Berlin", "eest": "Europe/Athens",
    "west": "Europe/Lisbon", "bst": "Europe/London", "edt": "America/New_York",
    "cdt": "America/Chicago", "mdt": "America/Denver", "pdt": "America/Los_Angeles",
    "aedt": "Australia/Sydney", "nzdt": "Pacific/Auckland",
}  # fmt: skip
_SHORT = {*map(str.upper, ZONES_H)} - {"Z", "UTC", "GMT", "WEST", "WET"}
_SHORT |= {"ACST", "AKDT", "AKST", "AWST", "CPT", "EPT", "HKT", "HST", "IST", "JST", "KST", "LST"}
_SHORT |= {"MPT", "MSK", "NZDT", "NZST", "SAST", "SGT"}
_OFFSET = r"[-+−] ?\d\d?(?::?[0-5]\d)?(?![\d/]|\.[1-9])"
_ZONE = re.compile(
    rf"(?i:\b[a-z]{{3,4}} ?(?:/|or|and) ?(?P<summer>{'|'.join(BY_SUMMER_TIME)})\b)"
    r"|(?P<region>\b[A-Z][A-Za-z]+/[A-Z][\w/+-]+)"
    rf"|(?P<listed>\(UTC{_OFFSET})\) [A-Z]"  # as Windows lists a zone that has summer time
    rf"|(?i:(?<![a-z])(?:(?:utc|gmt)(?:[ _]offset\W*?)? ?|time[ _]?zone\W+?)(?P<offset>{_OFFSET}))"
    r"|(?i:(?<![a-z])(?P<utc>utc|gmt)(?![a-z]|[ _]?(?:offset|[-+]? ?\d)))"
    r"|(?i:\b(?P<long>(?:eastern|central|western|mountain|pacific|atlantic)(?: european)?"
    r"(?: standard| daylight| summer| prevailing)? time)\b)"
    r"|(?<![A-Za-z])(?P<short>[A-Z]{1,3}T|MES?Z|MSK)(?![A-Za-z])(?!/[kKM]W)"
)
_DATE = (
    r"(?<![\d.])(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
    r"|\d\d?\.?[ -][^\W\d]{3,9}[ -]\d{4}|[^\W\d]{3,9} \d\d?,? \d{4}|(?:19|20)\d{6})(?!\d)"
    r"(?:[ T]\d\d?:\d\d(?::\d\d)?)?"
)
_ZONE_COLUMN = re.compile(r"time ?zone|\btz\b|(utc|gmt|time) ?offset|^offset")
_UNIT_COLUMN = re.compile(r"units?|unité|einheit|uom|currency")
_FACTOR_COLUMN = re.compile(r"multipl\w+|(scal\w+ ?)?fa[ck]tor|scal(e|ing)|exponent|divisor")
_AS_THEY_STAND = "add --unit, with the unit of the numbers as they stand"


def _phrase(meaning: str) -> str:
    spelt = "|".join(PHRASES[meaning]).replace(" ", "[ _-]")
    return rf"(?i:(?<![a-z])(?:{spelt})(?![a-z]))"


def zones_in(text: str, of_time: bool = False) -> list[tuple[str, bool]]:
    """The zones that a text names, and whether each fixes the offset.

    In the label `of_time`, or after a phrase for a zone, any short name is one, as EAT is.
    """
    if of_time:
        text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zA-Z]{2})", " ", text)
        text = re.sub(r"[a-z]+", lambda w: w[0].upper() if w[0].upper() in _SHORT else w[0], text)
    found = [("LST", False)] * (is_standard := bool(re.search(_phrase("standard"), text)))
    for zone in _ZONE.finditer(text):
        word, kind = zone[zone.lastgroup or 0], zone.lastgroup
        if kind == "summer":
            found.append((BY_SUMMER_TIME[word.lower()], True))
        elif kind in ("offset", "utc", "region"):
            offset = re.sub(" ", "", word.replace("−", "-")) if kind == "offset" else ""
            name = word if kind == "region" else f"UTC{offset}"
            found += [(name, True)] * is_zone(name)
        elif kind == "long":
            found = [
                *found[is_standard:],
                ("".join(part[0] for part in word.split()).upper(), False),
            ]
        elif kind == "listed":
            found.append((word[1:], False))
        elif word in _SHORT or (of_time and word not in ("LT", "DT", "AT", "LAST")):
            found.append((word, False))
    said = re.search(rf"{_phrase('zone')}\W+(?!(?i:local))([A-Z][^,;\t]{{0,30}})", text)
    return found or ([(said[1].strip(), False)] if said else [])


def zones_of_column(name: str, label: str, remarks: list[str]) -> list[tuple[str, bool]]:
    """The zones that a column's label names, or else a clause that begins with its name."""
    own = re.compile(rf"(?i)(?:^|[^\w\s])\s*{re.escape(name or chr(0))}\b(.*)")
    clauses = (own.search(clause) for line in remarks for clause in re.split(r"[,;]", line))
    said = [zone for found in clauses if found for zone in zones_in(found[1])]
    return list(dict.fromkeys(zones_in(label, of_time=True) or said))


def zone_column(names: list[str], heads: dict[int, list[str]]) -> int | None:
    """The column, of those with these first cells, that gives each row's zone or offset."""
    for n, cells in heads.items():
        known = all(cell.upper() in _SHORT or zones_in(cell) == [(cell, True)] for cell in cells)
        if cells and (known or _ZONE_COLUMN.search(words_of(names[n]))):
            return n
    return None


def with_remarks(
    stamps: Stamps, name: str, remarks: list[str], options: RecordOptions, notes: list[str]
) -> Stamps:
    """The stamps of a column, with the date, the end of the interval and the zone that are said."""
    if stamps.scale != "date" and not options.confirm:
        stamps = _with_date(stamps, remarks, options, notes)
    remarks = [
        re.sub(rf"{_DATE}(?: ?[A-Z]{{1,4}}\b)?", " ", line) for line in remarks
    ]  # with its zone
    ends, starts = (re.search(_phrase(way), "\n".join(remarks)) for way in ("end", "start"))
    is_open = not (options.stamps or stamps.ending or marks_start(stamps.label))
    if ends and is_open and stamps.lengths_s is None:
        if starts:
            raise unclear(
                f"the file has both {ends[0]!r} and {starts[0]!r}", stamps=("start", "end")
            )
        stamps = stamps._replace(ending=f"By the phrase {ends[0]!r}")
    if stamps.zone or stamps.zone_name or stamps.scale == "elapsed":
        return stamps
    said = zones_of_column(name, stamps.label, remarks)
    if not said and "local" not in stamps.label.lower():
        said = [zone for line in remarks for zone in zones_in(line)]
        said += [("local time", False)] * bool(
            said and re.search(_phrase("local"), "\n".join(remarks))
        )
    words = tuple(dict.fromkeys((*stamps.unsure.zones, *(word for word, _ in said))))
    if len(words) == 1 and said and said[0][1] and stamps.scale == "date":
        notes.append(f"The stamps are in {words[0]}, as the file says.")
        return stamps._replace(zone_name=words[0])
    if options.time_zone:
        words = () if stamps.scale == "date" else (options.time_zone,)
    elif words:
        notes.append(
            f"The file names the zone {' and '.join(words)}. Its stamps are taken as the site's "
            "wall time; --time-zone states theirs."
        )
    return stamps._replace(unsure=stamps.unsure._replace(zones=words))


def _with_date(
    stamps: Stamps, remarks: list[str], options: RecordOptions, notes: list[str]
) -> Stamps:
    """Rows without a date begin on one that stands alone on its line, or with a phrase for it."""
    alone = re.compile(rf"\W*(?:{_phrase('date')}\W*)?(?P<date>{_DATE})\W*")
    found = {date["date"] for date in map(alone.fullmatch, remarks) if date}
    if not (dates := [*filter(looks_like_stamp, found)]):
        return stamps
    if dates[1:]:
        raise unclear(f"the rows have no date, and the file names {sorted(dates)}", confirm=True)
    first_s = parse_stamps([np.array(dates)], options.date_order, "", notes).seconds[0]
    first_s -= first_s % DAY_S if stamps.scale == "time" else 0.0
    notes.append(f"The rows count from {show(first_s)}, by the title; --confirm ignores it.")
    return stamps._replace(seconds=stamps.seconds + first_s, scale="date")


def is_telling(name: str) -> bool:
    """Whether a column's name is that of a unit or a factor, and so of no values."""
    return any(form.fullmatch(words_of(name)) for form in (_FACTOR_COLUMN, _UNIT_COLUMN))


def units_in_remarks(key: str, remarks: list[str], names: list[str]) -> Iterator[tuple[str, str]]:
    """Each unit with the column that its line or clause begins with, or "" if with none.

    One beside a number is a rating or a fee. One that could be a word, as W could, counts only
    between brackets or other marks, or after "in".
    """
    longest = sorted(filter(None, names), key=len, reverse=True)
    named = re.compile(rf"(?i)(?:^|[^\w\s])[\s\d.]*({'|'.join(map(re.escape, longest))}|\0)(?!\w)")
    by_lower = {name.lower(): name for name in names}
    for line in map(plain, remarks):
        for unit in UNITS[key].finditer(line):
            before, after = line[: unit.start()], line[unit.end() :]
            rest = re.match(r'[^\s\]),;"]*', after)[0].rstrip(".:")  # type: ignore[index]
            is_amount = re.search(r"\d ?$", before) or re.match(r"\W*\d", after[len(rest) :])
            is_apart = re.search(r"(^|[^\w\s]|\t|\bin)\s*$", before) and not re.match(
                r" *[^\W\d]|[-']", after
            )
            if not (is_amount or re.match(r"\D?\d", rest)) and (
                is_apart or re.search("/|Wh", unit[0])
            ):
                owner = (
                    named.match(before) or [None, *named.finditer(re.split("[,;]", before)[-1])][-1]
                )
                yield (
                    by_lower.get(owner[1].lower(), "") if owner else "",
                    unit[0].lstrip("([") + rest,
                )


def require_no_factor(label: str, others: pd.DataFrame, remarks: list[str]) -> None:
    """A factor may have been applied, or be still to apply. So the user gives the unit."""
    for text in (re.sub(_DATE, " ", line) for line in (label, *remarks)):
        if found := FACTOR.search(text) or re.search(_phrase("factor"), text):
            said = f"{found[0].strip()!r} in {text.strip()!r:.80}"
            raise InputError(f"{said} may scale the values: {_AS_THEY_STAND}")
    for name, cells in others.items():
        texts = {str(cell).strip() for cell in cells.unique()[:100]} - {"", "1", "1.0"}
        if texts and _FACTOR_COLUMN.fullmatch(words_of(str(name))):
            raise InputError(f"column {name!r} may scale the values: {_AS_THEY_STAND}")


def units_in_columns(key: str, label: str, others: pd.DataFrame) -> Iterator[str]:
    """The units in the other columns of a value's rows."""
    for name, cells in others.items():
        texts = sorted({str(cell).strip() for cell in cells.unique()[:100]} - {""})
        is_named = _UNIT_COLUMN.fullmatch(words_of(str(name))) and not mentions_unit(label, key)
        is_wordy = all(re.search(r"[^\d.,]", text) for text in texts)
        last = (re.search(r"(?:^|\bin |[\[(])([^\[\]()]+)[\])]?$", text) for text in texts)
        if (is_named and is_wordy) or any(
            found and len(found[1]) > (key == "grid_cost") and is_unit(found[1], key)
            for found in last
        ):
            if texts[1:]:
                raise InputError(f"column {name!r} has the units {texts[:6]}: keep one's rows")
            yield from texts
