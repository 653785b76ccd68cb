"""What a file says beside its times and values: in titles, comments, legends and other columns."""

import re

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
from eh_cvx.io.reader.units import FACTOR, is_unit, mentions_unit, names_money, stated_unit
from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.errors import InputError
from eh_cvx.model.timing import DAY_S, is_zone, show

BY_SUMMER_TIME = {
    "cest": "Europe/Brussels", "mesz": "Europe/Berlin", "eest": "Europe/Athens",
    "west": "Europe/Lisbon", "bst": "Europe/London", "edt": "America/New_York",
    "cdt": "America/Chicago", "mdt": "America/Denver", "pdt": "America/Los_Angeles",
    "aedt": "Australia/Sydney", "nzdt": "Pacific/Auckland",
}  # fmt: skip
_OFFSET = r"[-+−] ?\d\d?(?::?[0-5]\d)?(?![\d/]|\.[1-9])"
_ZONE = re.compile(
    rf"(?i:\b[a-z]{{3,4}} ?(?:/|or|and) ?(?P<summer>{'|'.join(BY_SUMMER_TIME)})\b)"
    r"|(?P<region>\b[A-Z][A-Za-z]+/[A-Z][\w/+-]+)"
    rf"|(?P<listed>\(UTC{_OFFSET})\) [A-Z]"  # as Windows lists a zone that has summer time
    r"|(?i:(?<![a-z])(?:(?:utc|gmt)(?:[ _]offset\W*?)? ?|time[ _]?zone\W+?)"
    rf"(?P<offset>{_OFFSET}))"
    r"|(?i:(?<![a-z])(?P<utc>utc|gmt|zulu|universal time)(?![a-z]|[ _]?(?:offset|[-+]? ?\d)))"
    r"|(?P<phrase>(?:[A-Z][a-z]+ ){0,2}(?i:standard|daylight|summer|winter|prevailing|solar|market"
    r"|eastern|western|central|european|mountain|pacific|atlantic)(?i: saving)?(?i: time)"
    r"|(?i:(?:winter|normal|sommer)zeit))"
    r"|(?<![A-Za-z])(?P<short>[A-Z]{1,3}T|MES?Z|MSK)(?![A-Za-z])(?!/[kKM]W)"
)
_NO_ZONES = {"VAT", "GST", "NET", "MPPT", "COST", "LAST", "TEST", "UNIT", "OUT", "LT", "DT", "AT"}
_IN_LOWER_CASE = re.compile(r"(?<![a-z])(?:a?[ecmpw][sdp]t|[ce]es?t|mes?z|[ijkhl]st)(?![a-z])")
_OF_TIME = re.compile(r"(?i)time|zeit|hour|heure|hora|stamp|dat[eu]|clock|\btz\b")
_ZONE_COLUMN = re.compile(r"time ?zone|zeitzone|fuseau|\btz\b|(utc|gmt|time) ?offset|^offset")

_DATE = re.compile(
    r"(?<![\d.])(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d"
    r"|\d\d?\.?[ -][^\W\d]{3,9}[ -]\d{4}|[^\W\d]{3,9} \d\d?,? \d{4}|(?:19|20)\d{6})(?!\d)"
    r"(?:[ T]\d\d?:\d\d(?::\d\d)?)?"
)
_OF_THE_FILE = re.compile(
    r"(?i)(?:export|creat|generat|print|download|updat|retriev|publish|issu|modif|version|erstell"
    rf"|valid|effective|gültig|install|commission)[^\d]{{0,30}}{_DATE.pattern}(?: ?[A-Z]{{1,4}}\b)?"
)
"""A date in a remark that is not the rows', with its zone."""
_INTERVAL = r"(?:hour|period|interval+|stamp|step|minute|stunde|zeit|heure|période|hora)"
_AT_END = re.compile(
    rf"{_INTERVAL}e?s?[ -]?end(?:ing|e|s|ed)?\b|end(?:e|s|ing)? (?:time )?(?:of |des |der )?"
    rf"(?:the |each |its |their |an? )?(?:[\w-]+ )?{_INTERVAL}|fin d[^,;]{{1,8}}{_INTERVAL}"
    rf"|(?:preceding|previous|past) {_INTERVAL}|(?:right|end)[ -](?:label+ed|stamped)"
)
_MAY_END = re.compile(
    rf"(?:{_INTERVAL}|time).*\b(?:end\w*|close|middle|mid-?point|cent(?:re|er)e?d?)\b"
    rf"|\b(?:end|middle|mid-?point|cent(?:re|er))\b.*{_INTERVAL}"
)
_UNIT_COLUMN = re.compile(r"\b(units?|unité|einheit|uom|currency|währung|devise|moneda)\b")
_FACTOR_COLUMN = re.compile(r"multipl\w+|(scal\w+ ?)?fa[ck]tor|scal(e|ing)|exponent|divisor")


def zones_in(text: str, of_time: bool = False) -> list[tuple[str, bool]]:
    """The zones that a text names, and whether each fixes the offset. `of_time` for a label."""
    if of_time:
        text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zA-Z]{2})", " ", text)
        text = _IN_LOWER_CASE.sub(lambda word: word[0].upper(), text)
    found = []
    for zone in _ZONE.finditer(text):
        word, kind = zone[zone.lastgroup or 0], zone.lastgroup
        if kind == "summer":
            found.append((BY_SUMMER_TIME[word.lower()], True))
        elif kind in ("offset", "utc"):
            offset = re.sub(" ", "", word.replace("−", "-")) if kind == "offset" else ""
            found += [(f"UTC{offset}", True)] * is_zone(f"UTC{offset}")
        elif kind == "region":
            found += [(word, True)] * is_zone(word)
        elif kind == "listed":
            found.append((word[1:], False))
        elif kind == "phrase":
            is_standard = re.match(r"(?i)(local )?(standard|winter|normal)", word)
            initials = "".join(part[0] for part in word.replace(" saving", "").split()).upper()
            found.append(
                ("LST" if is_standard else initials if len(initials) > 1 else "DST", False)
            )
        elif word not in _NO_ZONES:
            is_known = word.lower() in ZONES_H and word not in ("WEST", "WET")
            if of_time or is_known or _OF_TIME.search(text) or f"({word})" in text:
                found.append((word, False))
    said = re.search(r"(?i)^[^,;\t]*(?:time[ _]?zone|zeitzone)\W+(?!local)(\w[^,;\t]{0,30})", text)
    return found or ([(said[1].strip(), False)] if said else [])


def zones_of_column(name: str, label: str, remarks: list[str]) -> list[tuple[str, bool]]:
    """The zones that a column's label names, or else a remark on that column."""
    own = re.compile(
        rf"(?i)(?:^|[^\w\s])\s*{re.escape(name or chr(0))}(?:\W+| (?:is |are )?in )(.*)"
    )
    clauses = (own.search(clause) for line in remarks for clause in re.split(r"[,;]", line))
    said = [zone for found in clauses if found for zone in zones_in(found[1])]
    return list(dict.fromkeys(zones_in(label, of_time=True) or said))


def zone_column(names: list[str], heads: dict[int, list[str]]) -> int | None:
    """The column, of those with these first cells, that gives each row's zone or offset."""
    for n, cells in heads.items():
        is_named = bool(_ZONE_COLUMN.search(words_of(names[n])))
        known = all(cell.lower() in ZONES_H or zones_in(cell) == [(cell, True)] for cell in cells)
        is_region = {*map(str.lower, cells)} <= {"west", "wet", "z"}
        if cells and (is_named or (known and not is_region)):
            return n
    return None


def with_remarks(
    stamps: Stamps, name: str, remarks: list[str], options: RecordOptions, notes: list[str]
) -> Stamps:
    """The stamps of a column, with the zone, the end of the interval and the date that are said."""
    remarks = [_OF_THE_FILE.sub(" ", line) for line in remarks]
    if stamps.scale != "date" and not options.confirm:
        stamps = _with_date(stamps, remarks, options, notes)
    if not (options.stamps or stamps.ending or marks_start(stamps.label)):
        stamps = _with_ending(stamps, remarks)
    if stamps.zone or stamps.zone_name or stamps.scale == "elapsed":
        return stamps
    said = zones_of_column(name, stamps.label, remarks)
    if not said and not re.search(r"(?i)lo[ck]al", stamps.label):
        said = [zone for line in remarks for zone in zones_in(line)]
        unread = (re.search(r"(?i)time[ _]?zone(?!\W+local)", line) for line in remarks)
        said = said or [(found[0], False) for found in unread if found]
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


def _with_ending(stamps: Stamps, remarks: list[str]) -> Stamps:
    for line in remarks if stamps.lengths_s is None else ():
        text = words_of(re.sub(r"\bHE\b", "hour ending", line))
        if _DATE.search(line) and not _AT_END.search(_DATE.split(text)[-1]):
            continue  # where the file ends
        if _AT_END.search(text) and not re.search(r"start|begin|anfang|début|\bnot\b", text):
            return stamps._replace(ending=f"By the remark {line.strip('# ')!r:.80}")
        if _AT_END.search(text) or _MAY_END.search(text):
            raise InputError(
                f"the remark {line.strip('# ')!r:.100} may say which part of its interval a stamp "
                "marks: give --stamps start or --stamps end"
            )
    return stamps


def _with_date(
    stamps: Stamps, remarks: list[str], options: RecordOptions, notes: list[str]
) -> Stamps:
    """Rows without a date begin on the one in the title."""
    dates = [date for line in remarks for date in _DATE.findall(line) if looks_like_stamp(date)]
    if not dates:
        return stamps
    said = parse_stamps([np.array(dates)], options.date_order, "", notes)
    first_s, span_s = said.seconds.min(), np.nanmax(stamps.seconds) - np.nanmin(stamps.seconds)
    if not (np.ptp(said.seconds) == 0 or abs(np.ptp(said.seconds) - span_s) <= DAY_S):
        raise InputError(
            f"the rows have no date, and the file names {' and '.join(map(repr, dates[:4]))}: add "
            "a column of dates, or give --confirm if those are not the rows'"
        )
    first_s -= first_s % DAY_S if stamps.scale == "time" else 0.0
    notes.append(f"The rows count from {show(first_s)}, by the title; --confirm ignores it.")
    return stamps._replace(seconds=stamps.seconds + first_s, scale="date")


def is_telling(name: str) -> bool:
    """Whether a column's name is that of a unit or a factor, and so of no values."""
    return any(form.fullmatch(words_of(name)) for form in (_FACTOR_COLUMN, _UNIT_COLUMN))


def units_said(
    key: str, name: str, label: str, others: pd.DataFrame, remarks: list[str], is_alone: bool = True
) -> list[str]:
    """What else may be the unit of a column: in the `others` of its rows, or in a remark.

    A remark that names no column speaks of this one if it `is_alone` in holding values.
    """
    said = []
    for column, cells in others.items():
        texts = sorted({str(cell).strip() for cell in cells.unique()[:100]} - {""})
        words = str(column)
        if _FACTOR_COLUMN.fullmatch(words_of(words)) and {*texts} - {"1", "1.0"}:
            raise InputError(
                f"column {column!r} may multiply the values, by {texts[0]}: multiply it in, or "
                "give --unit if it does not"
            )
        is_named = bool(_UNIT_COLUMN.search(words_of(words))) and not mentions_unit(label, key)
        is_wordy = all(re.search(r"[^\d.,]", text) for text in texts)
        if (is_named and is_wordy) or any(_is_unit_phrase(text, key) for text in texts):
            if len(texts) > 1:
                raise InputError(f"column {column!r} has the units {texts[:6]}: keep one's rows")
            said += texts
    if factor := next((line for line in remarks if FACTOR.search(_DATE.sub(" ", line))), None):
        raise InputError(
            f"the remark {factor.strip('# ')!r:.100} may multiply the values: scale them, or give "
            "--unit if it does not"
        )
    if stated := stated_unit(name, remarks, key):
        return [*said, stated]
    clauses = [part.strip('#". ') for line in remarks for part in re.split(r"[,;\t]|\. ", line)]
    if key != "grid_cost":
        phrases = (re.search(r"\bin (.*)", part) for part in clauses if is_alone)
        return said + [found[1] for found in phrases if found and mentions_unit(found[1], key)]
    prices = [part for part in clauses if mentions_unit(part, key) and not _is_amount(part)]
    if names_money(label):
        return said + [part for part in prices if re.search(r"(?i)wh", part)]
    coins = (
        re.search(r"(?i)(?:price|preis|value|cost|rate)\w* in ([^\W\d]{1,3})$", c) for c in clauses
    )
    return said + prices + [found[1] for found in coins if found and not zones_in(found[1])]


def _is_unit_phrase(cell: str, key: str) -> bool:
    """Whether a cell is a unit, or says what the values are in. A rating such as 5 kW is not."""
    last = re.search(r"(?:^|\bin |[\[(])([^\[\]()]+)[\])]?$", cell)
    return bool(last and len(last[1]) > (key == "grid_cost") and is_unit(last[1], key))


def _is_amount(clause: str) -> bool:
    """Whether a remark on money is of some sum, such as a fee, and not of the values' unit."""
    amount = re.search(r"(?i)(?<!\bin )(?<![\w.:/-])\d[\d.]* ?[^\s\d/]{1,5}(/|$| per )", clause)
    return bool(amount or re.search(r"[€$£¥₹] ?\d", clause))
