"""Units of power, energy and irradiance. We find one in a label, and Pint evaluates it."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import Any, NamedTuple

from eh_cvx.model.errors import InputError

_LENGTH = r"(?:[cmk]?m|ft|in|(?:centi)?met(?:er|re)s?|foot|feet)"
_UNIT = re.compile(
    r"(?<![a-z0-9.])(?:(?P<prefix>kilo|mega|giga|milli|micro|[kmguμ])[ _-]?)?"
    r"(?P<base>watts?[ _-]?hours?|w[ .·*-]?h(?:rs?)?|watts?|w|joules?|j|btu)(?:[ _]?[ad]c)?"
    r"(?P<area>[ _.·*]*(?:/|per)?[ _]*\(?(?:sq(?:uare|\.)?[ _]?"
    rf"(?P<square>{_LENGTH})|(?P<length>{_LENGTH})(?:[ ^*(_{{-]{{0,4}}2|\?|\ufffd)))?(?![a-z0-9])",
    re.IGNORECASE,
)
# What changes a unit's meaning if it stands right before or after it.
_BEFORE = re.compile(r"(?:[\[(] ?[x×]?[\d.,^*e-]*\d ?[x×*]?|\b[x×] ?\d+|\de\d+|[$€£%]\w*/) ?$")
_AFTER = re.compile(
    r"(?:\)?[ _]*(?:/|per\b|per_)|[.·*^]|[\])]?[ _]*[x×*](?= ?\d)|[ _](?=[a-z]+[*^(]*-\d))"
    r"[ _]*([^\])},;]+)"
)
_PER_ROW = re.compile(r"(interval|(time)? ?step|period|month|year|[adn]c|net)\b")
_PER_TIME = re.compile(r"(?:0*([1-9]\d*))? ?(s|sec|min|h|hr|hour|d|day)s?(?:[*^(]*-1)?")
_PREFIXES = {"kilo": "k", "mega": "M", "giga": "G", "g": "G", "milli": "m", "micro": "u", "μ": "u"}


class Unit(NamedTuple):
    """`scale` takes a value to W or J, per m² if `per_area`."""

    name: str
    scale: float
    is_energy: bool
    per_area: bool


@lru_cache(maxsize=256)
def find_unit(text: str) -> Unit | None:
    """The last unit that a label mentions. One that is only partly understood is refused."""
    plain = _plain(text)
    if not (matches := list(_UNIT.finditer(plain))):
        return None
    found = matches[-1]
    prefix, base = found["prefix"] or "", found["base"].lower()
    symbol = {"j": "J", "b": "Btu"}.get(base[0], "Wh" if "h" in base else "W")
    length = (found["square"] or found["length"] or "").lower()
    if prefix == "m" and found["base"][0].islower() and symbol != "J" and length != "cm":
        fix = f"give --unit M{symbol} or --unit m{symbol}"
        raise InputError(f"the unit in {text!r} could be mega or milli: {fix}")
    if prefix != "M":
        prefix = "M" if prefix + found["base"][0] == "mj" else prefix.lower()
    name = _PREFIXES.get(prefix, prefix) + symbol + f"/{length}2" * bool(length)
    after = _AFTER.match(plain[found.end() :].lower())
    rest = after[1].strip() if after and not _PER_ROW.match(after[1]) else ""
    per_time = _PER_TIME.fullmatch(rest) if symbol != "W" else None
    if (rest and not per_time) or (len(matches) > 1 and plain[found.start() - 1] == "/"):
        name = ""
    elif per_time:
        name += f"/({per_time[1]} {per_time[2]})" if per_time[1] else f"/{per_time[2]}"
    if not name or _BEFORE.search(plain[: found.start()]):
        raise InputError(f"the unit in {text!r} is only partly understood: give --unit")
    quantity = _registry()(re.sub(r"(?<=[a-z])2", "**2", name)).to_base_units()
    is_energy = quantity.dimensionality["[time]"] == -2
    return Unit(name, float(f"{quantity.magnitude:.14g}"), is_energy, bool(length))


def mentions_unit(text: str) -> bool:
    """Whether a label holds a unit of ours."""
    return bool(_UNIT.search(_plain(text)))


def is_unit_cell(cell: str) -> bool:
    """Whether a header cell is nothing but a unit or a date format."""
    other = r"(?i)[\[(].*[\])]|°?[CF]|-|%|V|A|Hz|m/s|[€$£¥₹¢]|EUR|USD|GBP|CHF|ct|[dmyhs./: -]{8,}"
    return bool(re.fullmatch(other, _plain(cell)) or _UNIT.fullmatch(_plain(cell)))


def stated_unit(name: str, lines: list[str]) -> str:
    """The unit that a comment or legend gives a column, or all columns, or else ""."""
    own = rf"(?:^|[^\w\s])\s*{re.escape(name)}"
    for pattern in (
        own + r"[:. ] [^;]*\(([^()]*)\)\W*$",  # NAME: what it is (unit)
        own + r"""(?: (?:is |are )?in| units?\W|["']?\s*[:=]|(?= ?[\[(]))\W*([^,;\t"')\]]+)""",
        r"^\W*(?:units?|einheit|(?:all )?values (?:are )?in)\W+([^,;\"]+)\W*$",
    ):
        for found in filter(None, (re.search(f"(?i){pattern}", line) for line in lines)):
            if _UNIT.match(_plain(found[1])):
                return found[1].strip(" .")
    return ""


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    return UnitRegistry()


def _plain(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).replace("Â", "").replace("−", "-")
    return re.sub(r"(?<=[a-z]{3})(?=(?:K[Ww][Hh]?|k?Wh|kW)$)", " ", plain)  # as in energyKwh
