"""A file of prices in the scenario's currency per kWh."""

import re
from dataclasses import replace

from eh_cvx.model.errors import InputError
from eh_cvx.model.schedule import Schedule

_ENERGY = re.compile(
    r"(?i)(?:(?:/|per|pro)\s*(?P<count>10+)\s*)?"
    r"(?P<size>kilo|mega|giga|[kmg]|)(?:w[ ·.-]?hr?|watt[ -]?(?:hours?|stunden?))(?![a-z])"
)
_KWH = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_OTHER_MEASURE = re.compile(r"(?i)(?:/|\bper |\bpro )\s*(?:[kmg]?[wj]|therm|mmbtu)\b")

_CODES = "AUD BRL CAD CHF CNY CZK DKK EUR GBP HUF INR JPY KES MXN NGN NOK NZD PLN SEK USD ZAR"
_WHOLE = {
    "€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "₹": "INR", "¥": "CNY JPY", "US$": "USD",
    **dict.fromkeys(("$", "DOLLAR", "DOLLARS"), "AUD CAD MXN NZD USD"),
    **{code: code for code in _CODES.split()},
}  # fmt: skip
_HUNDREDTHS = {
    **dict.fromkeys(("C", "¢", "CT", "CTS", "CENT", "CENTS", "CENTIME", "CENTIMES"), ""),
    "P": "GBP", "PENCE": "GBP", "GBX": "GBP", "RP": "CHF", "RAPPEN": "CHF", "ØRE": "DKK NOK",
    "ÖRE": "SEK", "ORE": "DKK NOK SEK", "PAISE": "INR",
}  # fmt: skip
_ANY_WHOLE = "|".join(map(re.escape, _WHOLE))
_JOINED = re.compile(rf"(?i)({_ANY_WHOLE})(?:c|cts?|cents?)|(?:c|cts?)({_ANY_WHOLE})")
_MULTIPLE = re.compile(rf"(?i)[kmt](?:{_ANY_WHOLE})|mills?")


def in_currency(prices: Schedule, currency: str | None) -> Schedule:
    """Converted by the unit in their header. Without a currency they stand as they are."""
    if prices.unit is None:
        return prices
    header = prices.unit.replace("_", " ")
    amounts_kwh = {
        int(found["count"] or 1) * _KWH[found["size"][:1].lower()]
        for found in _ENERGY.finditer(header)
    }
    if not currency:
        note = (
            "are taken as they stand, though their header is not per kWh. Set currency to convert"
        )
        return _noted(prices, f"The prices {note}.") if amounts_kwh - {1.0} else prices
    money = _money(header, has_energy=bool(amounts_kwh))
    if not _is_clear(header, money, amounts_kwh):
        raise InputError(
            f"grid_cost has the unit {prices.unit!r}, which is not clearly a price per kWh or MWh: "
            f'add unit = "{currency}/MWh", "{currency}/kWh" or "ct/kWh", or convert the file'
        )
    ours = _codes(currency.upper())
    if ours and any(theirs and not theirs & ours for theirs in map(_codes, money)):
        raise InputError(
            f"grid_cost is in {prices.unit}, but currency is {currency!r}: set currency to the "
            "file's, or convert the file"
        )
    divisor = max(amounts_kwh, default=1.0) * (100 if _HUNDREDTHS.keys() & money else 1)
    values, credits = (tuple(v / divisor for v in part) for part in (prices.values, prices.credits))
    converted = replace(prices, values=values, credits=credits)
    how = f"divided by {divisor:g}" if divisor != 1 else "taken as they stand"
    note = f"The prices of {prices.unit!r} are {how}, as {currency} per kWh."
    fix = f' They name no unit of energy: add unit = "{currency}/MWh" if they are per MWh.'
    return _noted(converted, note if amounts_kwh else note + fix)


def _money(header: str, has_energy: bool) -> list[str]:
    """The header's words for money, in capitals and in order. "c€" comes as "€", "CENT"."""
    words: list[str] = []
    text = _ENERGY.sub(" ", re.sub(r"\b[CP](?=/)", lambda lone: lone[0].lower(), header))
    for run in re.findall(r"(?:[^\W\d]|[€£₹¥$¢])+", text.replace("GBp", "GBX")):
        if joined := _JOINED.fullmatch(run):
            words += joined[1] or joined[2], "cent"
        else:
            words += [run] if _MULTIPLE.fullmatch(run) else re.split(r"(?<=[a-z])(?=[A-Z])", run)
    names = ("C", "P") if has_energy else ("C", "P", "c", "p")  # of a zone, or of the column
    capitals = (word.upper() for word in words if word not in names)
    return [w for w in capitals if w in _WHOLE or w in _HUNDREDTHS or _MULTIPLE.fullmatch(w)]


def _is_clear(header: str, money: list[str], amounts_kwh: set[float]) -> bool:
    """Not thousands of a currency, nor per another measure, nor with what only looks like cents."""
    if any(map(_MULTIPLE.fullmatch, money)) or len(amounts_kwh) > 1:
        return False
    if not amounts_kwh and _OTHER_MEASURE.search(header):
        return False
    if not _HUNDREDTHS.keys() & money:
        return True
    is_letter = money[-1] in ("C", "P") and _KWH["m"] in amounts_kwh
    return money[-1] in _HUNDREDTHS and not is_letter


def _codes(money: str) -> set[str]:
    return set((_WHOLE | _HUNDREDTHS).get(money, "").split())


def _noted(prices: Schedule, note: str) -> Schedule:
    return replace(prices, notes=(*prices.notes, f"grid_cost: {note}"))
