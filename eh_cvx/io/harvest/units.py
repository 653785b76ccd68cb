"""Units of power, energy and irradiance, as column headers spell them."""

import re
import unicodedata
from typing import NamedTuple

from eh_cvx.model.errors import InputError

_UNIT = re.compile(
    r"(?<![a-z0-9.])(?:(?P<prefix>kilo|mega|[kmg])[ _-]?)?"
    r"(?P<base>watts?[ -]?hours?|w[ .·]?h|watts?|w|joules?|j)(?:[ _]?(?:ac|dc))?"
    r"(?P<area>[ _]*(?:/|per|_)?[ _]*(?:m\W{0,2}2|sq\.? ?m|m\?|m\ufffd))?(?![a-z0-9/.])",
    re.IGNORECASE,
)
_PREFIXES = {"": "", "k": "k", "kilo": "k", "mega": "M", "g": "G"}
_SCALES = {"": 1.0, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}


class Unit(NamedTuple):
    """`scale` takes a value to W or J, per m² if `per_area`."""

    name: str
    scale: float
    is_energy: bool
    per_area: bool


def find_unit(text: str) -> Unit | None:
    """The last unit that a label mentions."""
    matches = list(_UNIT.finditer(_plain(text)))
    if not matches:
        return None
    found = matches[-1]
    prefix, base = found["prefix"] or "", found["base"].lower()
    symbol = "J" if base[0] == "j" else "Wh" if "h" in base else "W"
    if prefix == "m" and found["base"][0].islower() and symbol != "J":
        raise InputError(
            f"the unit in {text!r} could be mega or milli: give --unit M{symbol} or --unit "
            f"m{symbol}"
        )
    prefix = "M" if prefix == "m" and base[0] == "j" else _PREFIXES.get(prefix.lower(), prefix)
    scale = _SCALES[prefix] * (3600 if symbol == "Wh" else 1)
    return Unit(
        prefix + symbol + "/m2" * bool(found["area"]), scale, symbol != "W", bool(found["area"])
    )


def mentions_unit(text: str) -> bool:
    """Whether a label holds a unit of ours."""
    return bool(_UNIT.search(_plain(text)))


def is_unit_cell(cell: str) -> bool:
    """Whether a header cell is nothing but a unit or a date format."""
    plain = _plain(cell)
    bracketed = re.fullmatch(
        r"[\[(].*[\])]|°?[CF]|-|%|V|A|Hz|m/s|[dmyhs./: -]{8,}", plain, re.IGNORECASE
    )
    return bool(bracketed or _UNIT.fullmatch(plain))


def _plain(text: str) -> str:
    plain = unicodedata.normalize("NFKC", text).replace("Â", "").replace("−", "-")
    return re.sub(r"(?<=[a-z]{3})(?=(?:K[Ww][Hh]?|k?Wh|kW)$)", " ", plain)  # as in energyKwh
