"""Between dBm and watts, and how to show an energy, a cost, a time or a symbol."""

import codecs
import sys
import unicodedata
from typing import TypeVar

import numpy as np

from eh_cvx.model.values import Floats

HOUR_S, KWH_J = 3600.0, 3.6e6

Power = TypeVar("Power", float, Floats)


def dbm_to_w(dbm: Power) -> Power:
    """Watts from dBm: 33 dBm is about 2 W."""
    watts: Power = 10.0 ** ((dbm - 30.0) / 10.0)
    return watts


def w_to_dbm(watts: Power) -> Power:
    """dBm from watts."""
    dbm: Power = 10.0 * np.log10(watts) + 30.0
    return dbm


def energy_unit(largest_j: float, currency: str | None = None) -> tuple[str, float]:
    """The unit for energies up to `largest_j`, and its joules. Beside money it is the kWh."""
    return ("kWh", KWH_J) if currency or largest_j >= 1e6 else ("J", 1.0)


def show_energy(joules: float, currency: str | None = None) -> str:
    """An energy in the unit that suits it."""
    unit, size = energy_unit(joules, currency)
    return f"{joules / size:.6g} {unit}"


def in_money(unit: str, currency: str | None) -> tuple[str, float]:
    """What to show for a unit that has weighted joules in it, and how many of it that is."""
    if not currency or not unit.endswith("J"):
        return unit, 1.0
    if unit == "J":
        return currency, KWH_J
    if unit == "bit/J":
        return f"Gbit/{currency}", 1e9 / KWH_J
    return unit.removesuffix("J") + currency, 1 / KWH_J


def efficiency_unit(currency: str | None) -> tuple[str, float]:
    """The unit for an efficiency in a table or a plot, and its bit/J."""
    return in_money("bit/J", currency) if currency else ("Mbit/J", 1e6)


def show_money(amount: float, currency: str | None, digits: int = 4) -> str:
    """To the cent, or to so many digits if it is small."""
    number = f"{amount:,.2f}" if abs(amount) >= 10 ** (digits - 3) else f"{amount:.{digits}g}"
    return f"{number} {currency}" if currency else number


def show_time(seconds: float) -> str:
    """A duration in seconds, as the fields have it, unless it is very long."""
    return f"{seconds / 86400:.6g} days" if seconds >= 1e6 else f"{seconds:.6g} s"


def show_span(seconds: float, most_hours: float = 72.0) -> str:
    """A duration as one would say it: in days from so many hours on."""
    if seconds >= most_hours * HOUR_S:
        return f"{seconds / 86400:,.4g} days"
    return f"{seconds / HOUR_S:,.4g} h" if seconds >= 600 else f"{seconds:.6g} s"


def printable(text: str) -> str:
    """With what the output's code page lacks spelt out, so that printing it cannot fail."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    symbol = error.object[error.start]
    name = unicodedata.name(symbol, "").lower().replace("lamda", "lambda")
    plain = unicodedata.normalize("NFKD", symbol).encode("ascii", "ignore").decode()
    if name.startswith("greek"):
        plain = name.split()[-1].title() if "capital" in name else name.split()[-1]
    return _SYMBOLS.get(symbol) or plain or ascii(symbol)[1:-1], error.start + 1


SPELL_OUT = "eh-cvx"
"""A handler of encoding errors, which writes φ as phi."""

_SYMBOLS = {"−": "-", "–": "-", "≤": "<=", "≥": ">=", "×": "x", "·": "*", "±": "+-", "→": "->"}
codecs.register_error(SPELL_OUT, _spelt_out)
