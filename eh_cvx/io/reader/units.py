"""Units of harvest, traffic and prices. One in a label is understood whole, or refused whole."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import Any, NamedTuple

from eh_cvx.io.record_options import unclear
from eh_cvx.model.errors import InputError

_LENGTH = r"(?:[cmk]?m|ft|in|(?:centi)?met(?:er|re)s?|foot|feet)"
_POWER = re.compile(
    r"(?<![a-z0-9.])(?:(?P<prefix>kilo|mega|giga|milli|micro|[kmguμ])[ _-]?)?"
    r"(?P<base>watts?[ _-]?hours?|w[ .·*-]?h(?:rs?)?|watts?|w|joules?|j|btu)(?:[ _]?[ad]c)?"
    r"(?P<area>[ _.·*]*(?:/|per)?[ _]*\(?(?:sq(?:uare|\.)?[ _]?"
    rf"(?P<square>{_LENGTH})|(?P<length>{_LENGTH})(?:[ ^*(_{{-]{{0,4}}2|\?|\ufffd)))?(?![a-z0-9])",
    re.IGNORECASE,
)
_DECIBELS = r"(?<![a-z])db(?P<level>m|w)(?![a-z])"
_RATE = re.compile(
    r"(?i)(?<![a-z])(?:(?P<prefix>kilo|mega|giga|tera|[kmgt])(?P<binary>i)?)?"
    r"(?P<base>b|bits?|bytes?)(?:ps|(?: ?/ ?|[ _]per[ _])s(?:ec|econd)?)(?![a-z])"
)
_PER_ENERGY = re.compile(
    r"(?i)(?P<per> ?(?:/|per|pro|par|por|je) ?(?:(?P<count>10+) ?)?)?"
    r"(?P<size>kilo|mega|giga|[kmg]|)(?:w[ ·.-]?hr?|watt[ -]?(?:hours?|stunden?))(?![a-z])"
)
_PERCENT = re.compile(r"(?i)%|per ?cent|\bpct\b|prozent")

_PER_EURO = {
    **dict.fromkeys(("AUD", "CAD", "CHF", "EUR", "GBP", "NZD", "USD"), 1),
    **dict.fromkeys(("BRL", "CNY", "DKK", "NOK", "PLN", "SEK"), 10),
    **dict.fromkeys(("CZK", "MXN", "ZAR"), 20),
    **{"INR": 100, "JPY": 150, "KES": 150, "HUF": 400, "NGN": 1000},
}
"""Roughly how many of a currency make a euro. It tells an implausible price, and converts none."""
_WHOLE = {
    "€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "₹": "INR", "RS": "INR", "¥": "CNY JPY",
    "US$": "USD", "R$": "BRL", "KR": "DKK NOK SEK",
    **dict.fromkeys(("$", "DOLLAR", "DOLLARS"), "AUD CAD MXN NZD USD"),
    **{code: code for code in _PER_EURO},
}  # fmt: skip
_HUNDREDTHS = {
    **dict.fromkeys(("C", "¢", "CT", "CTS", "CENT", "CENTS", "CENTIME", "CENTIMES"), ""),
    "P": "GBP", "PENCE": "GBP", "GBX": "GBP", "RP": "CHF", "RAPPEN": "CHF", "ØRE": "DKK NOK",
    "ÖRE": "SEK", "ORE": "DKK NOK SEK", "PAISE": "INR",
}  # fmt: skip
_COINS = _WHOLE | _HUNDREDTHS
_ANY_WHOLE = "|".join(map(re.escape, _WHOLE))
_ANY_COIN = "|".join(re.escape(coin) for coin in _COINS if coin not in ("C", "P"))
_CENTS_OF = re.compile(rf"(?i)({_ANY_WHOLE})(?:c|cts?|cents?)|(?:c|cts?)({_ANY_WHOLE})")
_MONEY_WORD = re.compile(r"(?:[^\W\d]|[€£₹¥$¢¤])+")
_OURS = "¤"  # stands for the scenario's own name of its currency

UNITS = {
    "harvest_record": re.compile(rf"{_POWER.pattern}|{_DECIBELS}", re.IGNORECASE),
    "traffic_bps": _RATE,
    "grid_availability": _PERCENT,
    "grid_cost": re.compile(
        rf"(?i)(?:(?<![^\W\d_])(?:{_ANY_COIN}|(?<=^)(?-i:[cp])(?=$|/))(?![^\W\d_])|[€£₹¥$¢])"
        rf"(?:{_PER_ENERGY.pattern[4:]})?|\S*(?:/|\bper |\bpro ) ?[kmg]wh\b|^[kmg]wh$"
    ),
}
"""What a unit of each of a scenario's fields looks like."""

FACTOR = re.compile(
    r"(?i)(?<!\d)(?<!\d )(?:(?<![a-z])x ?|[×*÷] ?|(?<![^ (\[])/ ?)"
    r"(?:1[, ]000|10+|0[.,]0*1)(?![\w/]|\.\d| ?k?w)"
    r"|(?<![\w.])(?:1e[-+]?\d\b|10 ?(?:\^|\*\*)|'000s?\b)"
)
"""What multiplies the values, wherever in a label or a remark it stands."""
# What changes a unit's meaning if it stands right before or after it.
_NUMBER_BEFORE = re.compile(r"(?i)(?:[\[(] ?[x×]?[\d.,^*e-]*\d ?[x×*]?|[x×] ?\d+|[$€£%]\w*/) ?$")
_COUNT_BEFORE = re.compile(
    r"(?i)(?:^|(?<!inverter)(?<!string)(?<!cell)(?<!sector)(?<!site)(?<!meter)(?<!zone)[ _])"
    r"(?:\d{2,3}|10+|\d+[.,]\d+)[ _]?$"
)
_WORD_BEFORE = re.compile(r"[\[(](?:[^\[\](),;]*[ _])?([^\W\d_]+)\.?[ _]$")
_AFTER = re.compile(
    r"(?:\)?[ _]*(?:/|per\b|per_)|[.·*^]|[\])]?[ _]*[x×*](?= ?\d)|[ _](?=[a-z]+[*^(]*-\d))"
    r"[ _]*([^\])},;]+)"
)
_PER_ROW = re.compile(r"(interval|(time)? ?step|period|month|year|[adn]c|net)\b")
_PER_TIME = re.compile(r"(?:0*([1-9]\d*))? ?(s|sec|min|h|hr|hour|d|day)s?(?:[*^(]*-1)?")
_HARMLESS = re.compile(
    r"(?i)in|en|avg|average|mean|total|sum|net(to)?|gross|brutto|[ad]c|pv|solar|power|energy|units?"
    r"|[du]l|(down|up)link|traffic|vat|tax(es)?|mwst|ttc|ht|spot|electric\w*"
    r"|\w*(prices?|preise?|costs?|rates?|tariff?s?)|prix|precio|prijs|pris|lmp"
)
"""The words that may stand right before a unit. Any other may be a factor or a coin."""
_PREFIXES = {"kilo": "k", "mega": "M", "giga": "G", "g": "G", "milli": "m", "micro": "u", "μ": "u"}
_KWH = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}


class Unit(NamedTuple):
    """`scale` takes a value to W, J or bit/s, per m² if `per_area`."""

    name: str
    scale: float
    is_energy: bool = False
    per_area: bool = False
    in_decibels: bool = False  # above `scale`


class PriceUnit(NamedTuple):
    """A price over `divisor` is in the scenario's currency per kWh."""

    divisor: float
    names_energy: bool


@lru_cache(maxsize=256)
def find_unit(text: str) -> Unit | None:
    """The last unit of power, energy or irradiance that a label mentions. Pint evaluates it."""
    said = plain(text)
    if found := re.search(_DECIBELS, said, re.IGNORECASE):
        if _rest(said.replace(found[0], "W"), found.start(), found.start() + 1) != "":
            raise _partly_understood(text)
        name, scale = ("dBm", 1e-3) if found["level"].lower() == "m" else ("dBW", 1.0)
        return Unit(name, scale, in_decibels=True)
    if not (matches := list(_POWER.finditer(said))):
        return None
    found = matches[-1]
    prefix, base = found["prefix"] or "", found["base"].lower()
    symbol = {"j": "J", "b": "Btu"}.get(base[0], "Wh" if "h" in base else "W")
    length = (found["square"] or found["length"] or "").lower()
    if prefix == "m" and found["base"][0].islower() and symbol != "J" and length != "cm":
        raise unclear(
            f"the unit in {text!r} could be mega or milli", unit=(f"M{symbol}", f"m{symbol}")
        )
    if prefix != "M":
        prefix = "M" if prefix + found["base"][0] == "mj" else prefix.lower()
    name = _PREFIXES.get(prefix, prefix) + symbol + f"/{length}2" * bool(length)
    rest = _rest(said, *found.span())
    per_time = _PER_TIME.fullmatch(rest) if rest and symbol != "W" else None
    if (rest != "" and not per_time) or (len(matches) > 1 and said[found.start() - 1] == "/"):
        raise _partly_understood(text)
    if per_time:
        name += f"/({per_time[1]} {per_time[2]})" if per_time[1] else f"/{per_time[2]}"
    quantity = _registry()(re.sub(r"(?<=[a-z])2", "**2", name)).to_base_units()
    is_energy = quantity.dimensionality["[time]"] == -2
    return Unit(name, float(f"{quantity.magnitude:.14g}"), is_energy, bool(length))


def find_rate(text: str) -> Unit | None:
    """The unit of traffic that a label mentions. A lone capital B is a byte, but for "BPS"."""
    said = plain(text)
    if not (matches := list(_RATE.finditer(said))):
        return None
    found = matches[-1]
    if _rest(said, *found.span()) != "" or len({each[0] for each in matches}) > 1:
        raise _partly_understood(text)
    base = found["base"]
    in_bytes = base.lower().startswith("byte") or (base == "B" and "BPS" not in found[0])
    power = " kmgt".index((found["prefix"] or " ")[0].lower())
    return Unit(found[0], (1024.0 if found["binary"] else 1000.0) ** power * (8 if in_bytes else 1))


def find_share(text: str) -> Unit | None:
    """The per cent that a label mentions."""
    said = plain(text)
    found = _PERCENT.search(said)
    if FACTOR.search(said) or (found and _NUMBER_BEFORE.search(said[: found.start()])):
        raise _partly_understood(text)
    return Unit("%", 0.01) if found else None


def find_price(text: str, currency: str) -> PriceUnit:
    """What takes the prices under a label to a currency per kWh, which is what they are if bare."""
    said, ours = plain(text).replace("_", " "), currency.upper()
    if ours not in _COINS:
        said = re.sub(rf"(?i)(?<![^\W_]){re.escape(plain(currency))}(?![^\W_])", _OURS, said)
    energies = list(_PER_ENERGY.finditer(said))
    kwh = {int(each["count"] or 1) * _KWH[each["size"][:1].lower()] for each in energies}
    coins = _coins(_PER_ENERGY.sub("/", said), bool(energies))
    in_cents = bool(_HUNDREDTHS.keys() & coins)
    # What only looks like cents is the name of a zone.
    is_zone = in_cents and (coins[-1] not in _HUNDREDTHS or (len(coins[-1]) == 1 and 1e3 in kwh))
    if len(kwh) > 1 or is_zone or not _is_whole_price(said, energies, bool(coins)):
        raise InputError(
            f"grid_cost has the unit {text!r}, which is not clearly a price in {currency} per kWh "
            f'or MWh: add unit = "{currency}/MWh", "{currency}/kWh" or "ct/kWh" if it is one of '
            "those, or convert the file"
        )
    codes = set(_COINS.get(ours, "").split())
    for coin in coins:
        theirs = set(_COINS.get(coin, "").split())
        if theirs and not theirs & codes and ours not in _HUNDREDTHS.keys() - {"P"}:
            raise InputError(
                f"grid_cost is in {text}, but currency is {currency!r}: set currency to the "
                "file's, or convert the file"
            )
    cents = (100 if in_cents else 1) / (100 if coins and ours in _HUNDREDTHS else 1)
    return PriceUnit(max(kwh, default=1.0) * cents, bool(kwh))


def per_euro(currency: str) -> tuple[float, float] | None:
    """The range of how many of a currency make a euro, if it is one that we know."""
    sizes = [_PER_EURO[code] for code in _WHOLE.get(currency.upper(), "").split()]
    return (min(sizes), 1 if "$" in currency else max(sizes)) if sizes else None


def is_per_kwh(text: str) -> bool:
    """Whether a label of prices names no other energy than the kWh."""
    found = _PER_ENERGY.finditer(plain(text))
    return all(each["size"][:1].lower() == "k" and not each["count"] for each in found)


def mentions_unit(text: str, key: str = "harvest_record") -> bool:
    """Whether a text holds a unit of a scenario's field."""
    return bool(UNITS[key].search(plain(text)))


def is_unit(text: str, *keys: str) -> bool:
    """Whether a text is nothing but a unit of one of these fields, or by default of any."""
    return any(UNITS[key].fullmatch(plain(text)) for key in keys or UNITS)


def is_unit_cell(cell: str) -> bool:
    """Whether a header cell is nothing but a unit or a date format."""
    other = r"(?i)[\[(].*[\])]|°?[CF]|-|V|A|Hz|m/s|[dmyhs./: -]{8,}"
    return bool(re.fullmatch(other, plain(cell))) or is_unit(cell)


def _rest(said: str, start: int, end: int) -> str | None:
    """What a unit is divided or multiplied by after it, or None if something else changes it."""
    before, after = said[:start], said[end:]
    word = _WORD_BEFORE.search(before)
    if (
        FACTOR.search(f"{before} | {after}")
        or _NUMBER_BEFORE.search(before)
        or _COUNT_BEFORE.search(before)
        or (word and not _HARMLESS.fullmatch(word[1]))
        or re.search(r"(?i)[\[(](%|p\.?u\.?|dB\w?)[\])]|% of", f"{before} {after}")
    ):
        return None
    found = _AFTER.match(after.lower())
    return found[1].strip() if found and not _PER_ROW.match(found[1]) else ""


def _partly_understood(text: str) -> InputError:
    return InputError(
        f"the unit in {text!r} is only partly understood: give --unit, or scale the values to a "
        "plain unit"
    )


def _coins(text: str, has_energy: bool) -> list[str]:
    """The words for money in a text, in capitals and in order. "c€" comes as "€", "CENT"."""
    words: list[str] = []
    text = re.sub(r"\b[CP](?=/)", lambda lone: lone[0].lower(), text.replace("GBp", "GBX"))
    for run in _MONEY_WORD.findall(text):
        if cents := _CENTS_OF.fullmatch(run):
            words += cents[1] or cents[2], "cent"
        else:
            words += re.split(r"(?<=[a-z]{2})(?=[A-Z])", run)
    names = ("C", "P") if has_energy else ("C", "P", "c", "p")  # of a zone, or of the column
    return [w.upper() for w in words if w not in names and (w.upper() in _COINS or w == _OURS)]


def _is_whole_price(said: str, energies: list[re.Match[str]], has_coins: bool) -> bool:
    """Whether all that stands around the unit is understood."""
    bare = _PER_ENERGY.sub(" ", said)
    if FACTOR.search(bare) or re.search(rf"(?i)\b(?:[kmt](?:{_ANY_WHOLE})|mills?)(?!\w)", bare):
        return False
    for energy in energies:
        before = said[: energy.start()].rstrip(" ")
        word = re.search(r"[^\s\[\](),;:]*$", before)[0]  # type: ignore[index]
        is_name = has_coins and "/" not in energy[0]  # the money is named elsewhere
        if word and not (_coins(f"{word}/", True) or _HARMLESS.fullmatch(word) or is_name):
            return False
        if re.match(r"[\d.,]", word) or _rest(said, len(before) - len(word), energy.end()) != "":
            return False
    lone = re.findall(r"[\[(]([^\s\[\]()]{1,5}|[^\[\]()]*/[^\[\]()]*)[\])]", bare)
    unknown = [word for word in lone if not (_coins(word, False) or _HARMLESS.fullmatch(word))]
    other_measure = re.search(r"(?i)(?:/|\bper |\bpro ) ?(?:[kmg]?[wj]|therm|mmbtu|day|mo)\b", bare)
    return not (unknown and not has_coins) and not (other_measure and not energies)


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    return UnitRegistry()


def plain(text: str) -> str:
    """With superscripts, minus signs and camelCase spelt out."""
    said = unicodedata.normalize("NFKC", text).replace("Â", "").replace("−", "-")
    return re.sub(r"(?<=[a-z]{3})(?=(?:K[Ww][Hh]?|k?Wh|kW)$)", " ", said)  # as in energyKwh
