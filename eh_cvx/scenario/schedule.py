"""The forms in which a schedule is given, and a file of prices in the currency per kWh."""

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from eh_cvx.model.errors import InputError
from eh_cvx.model.schedule import Schedule
from eh_cvx.model.settings import from_inline
from eh_cvx.model.timing import DAY_S
from eh_cvx.model.values import array

SCHEDULES = ("grid_cost", "grid_availability", "traffic_bps")
_PERIODS_S = {"daily": DAY_S, "weekly": 7 * DAY_S}
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_FINE_DAYS = (288, 1440, 86_400)
"""The lengths, from a week's 168 hours up, at which a bare list is a day."""
_FORMS = (
    'give a number, the values of a day as a list or as {"00:00": 1, "18:00": 2}, '
    '{"weekly": ...}, or a file'
)


def as_schedule(key: str, source: Any, site_zone: str | None = None) -> Schedule:
    """The schedule of a scenario's field, from any of its forms."""
    if isinstance(source, Schedule):
        return source
    source = _from_text(source) if isinstance(source, str) else source
    is_table = isinstance(source, str | PathLike) or hasattr(source, "iloc")  # or of pandas
    if is_table or (isinstance(source, Mapping) and "path" in source):
        from eh_cvx.io.reader import read_schedule

        table = dict(source) if isinstance(source, Mapping) else {"path": source}
        announced = _is_announced(key, table.pop("announced", None))
        found = replace(read_schedule(key, table, site_zone), announced=announced)
    elif isinstance(source, Mapping) and len(source) == 1 and source.keys() <= _PERIODS_S.keys():
        ((period, pattern),) = source.items()
        found = _pattern(key, pattern, _PERIODS_S[period])
    elif isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim):
        found = _bare_list(key, source)
    else:
        by_day = isinstance(source, Mapping) and any(str(at)[:3].lower() in _DAYS for at in source)
        found = _pattern(key, source, _PERIODS_S["weekly" if by_day else "daily"])
    return _within_range(key, found)


def _is_announced(key: str, said: Any) -> bool:
    if said is not None and not isinstance(said, bool | np.bool_):
        raise InputError(f"{key} has announced = {said!r:.60}: write true or false")
    if key == "grid_cost" and said is not None and not said:
        raise InputError(
            "grid_cost has announced = false, but prices are known ahead: leave it out"
        )
    return bool(said) and key != "grid_cost"


def is_file(source: Any) -> bool:
    """Whether a schedule's text names a file."""
    return isinstance(source, str) and isinstance(_from_text(source), str)


def _from_text(text: str) -> Any:
    """As on the command line: "2", "1,1,3", "00:00=1,18:00=0", "weekly:1,1,1,1,1,2,2" or a path."""
    if not isinstance(table := from_inline(text), str):
        return table
    period, rest = re.fullmatch(r"(?s)(?:(daily|weekly):)?(.*)", text.strip()).groups()  # type: ignore[union-attr]
    parts = [part.rpartition("=") for part in rest.split(",")]
    try:
        values = [float(value) for _, _, value in parts]
    except ValueError:
        return text
    times = [time.strip() for time, _, _ in parts]
    pattern = dict(zip(times, values, strict=True)) if any(times) else values
    return {period: pattern} if period else pattern


def _bare_list(key: str, values: Any) -> Schedule:
    """Equal parts of a day, unless so many values are more likely hours or days."""
    count = len(values)
    if count and count not in _FINE_DAYS and (count >= 7 * 24 or 1440 % count):
        raise InputError(
            f"{key} has {count} values, and a bare list is one day. Give a pandas Series with a "
            'time index or a file, or write {"weekly": [...]} or {"daily": [...]}'
        )
    found = _pattern(key, values, DAY_S)
    if 24 % count == 0:
        return found
    return replace(
        found, notes=(f"{key}: Its {count} values are one day, {1440 / count:.4g} min each.",)
    )


def _pattern(key: str, pattern: Any, period_s: float) -> Schedule:
    if isinstance(pattern, Mapping):
        slots = sorted((_time_s(key, at, period_s), n) for n, at in enumerate(pattern))
        values = array(key, list(pattern.values()), ("slots",), signed=True)[[n for _, n in slots]]
        starts_s = [start_s for start_s, _ in slots]
        if starts_s[0] > 0:  # the last value runs on past midnight
            starts_s, values = [0.0, *starts_s], np.append(values[-1], values)
        return Schedule(tuple(starts_s), tuple(values.tolist()), period_s)
    if not isinstance(pattern, Real | list | tuple | np.ndarray):
        raise InputError(f"{key} is {pattern!r:.60}: {_FORMS}")
    values = array(
        key, [pattern] if isinstance(pattern, Real) else pattern, ("slots",), signed=True
    )
    starts = np.arange(len(values)) * period_s / len(values)
    return Schedule(tuple(starts.tolist()), tuple(values.tolist()), period_s)


def _time_s(key: str, text: Any, period_s: float) -> float:
    found = re.fullmatch(r"(?:([a-z]{3})[a-z]* )?([01]?\d|2[0-3]):([0-5]\d)", str(text).lower())
    weekly = period_s > DAY_S
    if not found or found[1] not in (_DAYS if weekly else [None]):
        example = "Mon 18:00" if weekly else "18:00"
        raise InputError(f"{key} has the time {text!r}: write it like {example!r}, or {_FORMS}")
    return (
        (_DAYS.index(found[1]) if weekly else 0) * DAY_S + 3600 * int(found[2]) + 60 * int(found[3])
    )


def _within_range(key: str, schedule: Schedule) -> Schedule:
    values = np.array(schedule.values)
    if values.min() < 0 and key != "grid_cost":
        raise InputError(f"{key} has the value {values.min():g}: it must be zero or more")
    if key == "grid_availability" and values.max() > 1:
        raise InputError(f"{key} has the value {values.max():g}: give a fraction, from 0 to 1")
    return schedule


def negative_as_zero(prices: Schedule) -> Schedule:
    """With zero for each negative price, and that price's size among the `credits`."""
    values = np.array(prices.values)
    if not (negative := int((values < 0).sum())):
        return prices
    kept, credits = (tuple(np.maximum(part, 0.0).tolist()) for part in (values, -values))
    note = f"Its {negative:,} negative steps are planned as zero, and billed at the true prices."
    return _noted(replace(prices, values=kept, credits=credits), note)


_PLAUSIBLE_EUR = 1e-3, 5.0
"""The range of a mean price per kWh. Prices in cents, or per MWh, fall outside it."""


def in_currency(prices: Schedule, currency: str | None) -> Schedule:
    """Converted by the unit in their header. Without a currency they stand as they are."""
    if prices.unit is None:
        return prices
    from eh_cvx.io.reader import find_price, is_per_kwh, per_euro

    if not currency:
        note = "are weights on U_TP, and stand as they are. Set currency to count money"
        return prices if is_per_kwh(prices.unit) else _noted(prices, f"The prices {note}.")
    divisor, names_energy = find_price(prices.unit, currency)
    converted = replace(prices, values=tuple(value / divisor for value in prices.values))
    whose = f"The prices of {prices.unit!r}" if prices.unit else "The prices"
    fix = f'add unit = "{currency}/MWh" if they are per MWh'
    size = replace(prices, values=tuple(np.abs(converted.values))).mean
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
