"""A file of prices in the scenario's currency per kWh."""

from dataclasses import replace

import numpy as np

from eh_cvx.model.errors import InputError
from eh_cvx.model.schedule import Schedule

_PLAUSIBLE_EUR = 1e-3, 5.0
"""The range of a mean price per kWh. Prices in cents, or per MWh, fall outside it."""


def in_currency(prices: Schedule, currency: str | None) -> Schedule:
    """Converted by the unit in their header. Without a currency they stand as they are."""
    if prices.unit is None:
        return prices
    from eh_cvx.io.reader.units import find_price, is_per_kwh, per_euro

    if not currency:
        note = "are taken as they stand, though they are not per kWh. Set currency to convert"
        return prices if is_per_kwh(prices.unit) else _noted(prices, f"The prices {note}.")
    divisor, names_energy = find_price(prices.unit, currency)
    values, credits = (tuple(v / divisor for v in part) for part in (prices.values, prices.credits))
    converted = replace(prices, values=values, credits=credits)
    whose = f"The prices of {prices.unit!r}" if prices.unit else "The prices"
    fix = f'add unit = "{currency}/MWh" if they are per MWh'
    size = replace(prices, values=tuple(np.add(values, credits or 0.0))).mean
    if (rates := per_euro(currency)) and size and not prices.confirmed:
        least, most = np.multiply(_PLAUSIBLE_EUR, rates)
        if not least <= size <= most:
            likely = "MWh" if size > most else "kWh"
            raise InputError(
                f"grid_cost: {whose} would be {size:.4g} {currency} a kWh on average. State their "
                f'unit beside the path, such as unit = "{currency}/{likely}", '
                "or give confirm = true if they are right so"
            )
    how = f"divided by {divisor:g}" if divisor != 1 else "taken as they stand"
    note = f"{whose} are {how}, as {currency} per kWh."
    return _noted(
        converted, note if names_energy else f"{note} They name no unit of energy: {fix}."
    )


def _noted(prices: Schedule, note: str) -> Schedule:
    return replace(prices, notes=(*prices.notes, f"grid_cost: {note}"))
