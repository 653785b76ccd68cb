"""A file of prices in the scenario's currency per kWh."""

import re
from dataclasses import replace

from eh_cvx.model.errors import InputError
from eh_cvx.model.schedule import Schedule

_PER_ENERGY = re.compile(
    r"(?i)(?P<money>[^\s/(\[,]*)\s*(?:/|\bper\b|\bpro\b)?\s*(?P<size>[kmg]?)wh\b"
)
_CENTS = re.compile(r"(?i)(?:(.*?)-?(?:cents?|centimes?|cts?|c|¢)|p|pence|rp|rappen|[øö]re)\.?")
_KWH = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_CODES = "AUD BRL CAD CHF CNY CZK DKK EUR GBP HUF INR JPY KES MXN NGN NOK NZD PLN SEK USD ZAR"
_SIGNS = {
    "€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "P": "GBP", "PENCE": "GBP", "₹": "INR",
    "RP": "CHF", "RAPPEN": "CHF", "¥": "CNY JPY", "US$": "USD", "ØRE": "DKK NOK", "ÖRE": "SEK",
    **dict.fromkeys(("$", "DOLLAR", "DOLLARS"), "AUD CAD MXN NZD USD"),
    **{code: code for code in _CODES.split()},
}  # fmt: skip


def in_currency(prices: Schedule, currency: str | None) -> Schedule:
    """Converted by the unit in their header. Without a currency they stand as they are."""
    if prices.unit is None:
        return prices
    found = [*_PER_ENERGY.finditer(prices.unit.replace("_", " "))]
    kwh = _KWH[found[-1]["size"].lower()] if found else 1.0
    if not currency:
        note = (
            "are taken as they stand, though their header is not per kWh. Set currency to convert."
        )
        return prices if kwh == 1 else _noted(prices, f"The prices {note}")
    if not found:
        fix = f'add unit = "{currency}/MWh" if they are per MWh'
        return _noted(
            prices, f"The prices name no unit, and are read as {currency} per kWh: {fix}."
        )
    cents = _CENTS.fullmatch(money := found[-1]["money"])
    if cents and cents[1] and not _known(cents[1]):  # only a word that ends alike, as "electric"
        cents = None
    theirs, ours = _known(cents[1] or money if cents else money), _known(currency)
    if theirs and ours and not theirs & ours:
        raise InputError(
            f"grid_cost is in {found[-1][0].strip()}, but currency is {currency!r}: set currency "
            "to the file's, or convert the file"
        )
    divisor = kwh * (100 if cents else 1)
    converted = replace(prices, values=tuple(value / divisor for value in prices.values))
    how = f"divided by {divisor:g}" if divisor != 1 else "taken as they stand"
    return _noted(converted, f"The prices of {prices.unit!r} are {how}, as {currency} per kWh.")


def _known(money: str) -> set[str]:
    return set(_SIGNS.get(money.upper(), "").split())


def _noted(prices: Schedule, note: str) -> Schedule:
    return replace(prices, notes=(*prices.notes, f"grid_cost: {note}"))
