"""`read_harvest`: from readings in some unit to mean power per step."""

import re
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_cvx.io.reader.clock import Clock, at_starts, noting, steady_clock
from eh_cvx.io.reader.columns import unit_of, value_columns
from eh_cvx.io.reader.reading import Column, opened, read_column, unit_said
from eh_cvx.io.reader.stamps import Stamps
from eh_cvx.io.reader.units import Unit, find_unit
from eh_cvx.io.record_options import ImplausibleError, RecordOptions, with_site_zone
from eh_cvx.model.errors import InputError
from eh_cvx.model.harvest import Harvest
from eh_cvx.model.settings import from_inline
from eh_cvx.model.timing import DAY_S
from eh_cvx.model.values import Floats

_LOW_CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 7999, 9900, 9999, 9999.9, 99999, 999999, 2**15)
_HIGH_CODES = (999, 999.9, 9999, 9999.9, 99999, 999999, 9999999, 32767, 65535, 2**31 - 1, 2**32 - 1)
_MOST_SUN = 2000.0  # W/m². Bright clouds lift the sun's 1,361 to about 1,800 for moments.


def read_harvest(
    source: "str | PathLike[str] | pd.Series | pd.DataFrame", **options: Any
) -> Harvest:
    """Read a record of power, energy per interval, a running counter or irradiance.

    `source` is a text table, a workbook or a weather file; a pandas object with a time index; or
    ``"pvlib:NAME"`` for a file that pvlib ships.

    The options override the guesses: `column`, `sensor`, `sheet`, `unit`, `kind`, `time_column`,
    `date_order`, `time_zone`, `stamps`, `step_s`, `separator`, `decimal` and `missing`. What is
    ambiguous raises InputError, and so does what is implausible, unless `confirm` is true. What
    was chosen or mended is listed in the record's `notes`.
    """
    return _read(source, RecordOptions(**options))


def as_harvest(source: Any, site_zone: str | None = None) -> Harvest:
    """A record from itself, a source, or a mapping of `path` and options."""
    if isinstance(source, Harvest):
        return source
    given = dict(source) if isinstance(source := from_inline(source), Mapping) else {"path": source}
    if "path" not in given:
        raise InputError('a harvest_record or harvest_history lacks its path: add path = "..."')
    path = given.pop("path")
    return with_site_zone(lambda options: _read(path, options), RecordOptions(**given), site_zone)


def _read(source: Any, options: RecordOptions) -> Harvest:
    notes: list[str] = []
    with opened(source, options, notes) as table:
        column = read_column("harvest_record", table, options, notes, value_columns)
        del table  # a long record is held in one form at a time
        said = None if options.unit else unit_said(column, find_unit)
        unit = said or unit_of(column.name, column.units[0], column.names, options)
        return _cleaned(column, unit, options, notes)


def _cleaned(column: Column, unit: Unit, options: RecordOptions, notes: list[str]) -> Harvest:
    """The record in a column. The notes say what was done."""
    stamps, readings, name = column.stamps, column.values, column.name
    if len(readings) < 2:
        raise InputError("the record has fewer than two rows: give at least two")
    stamped, moves = steady_clock(stamps, readings, options, notes), list[str]()
    clock = at_starts(stamped, options, moves)
    values = _without_codes(readings[clock.rows], unit, options.missing)
    if np.isnan(values).all():
        raise InputError(f"column {name!r} holds no numbers: choose another with --column")
    if options.kind == "counter" and not unit.is_energy:
        raise InputError(
            f"kind is 'counter', but {unit.name} is no energy: give --unit or no --kind"
        )
    step_s, note = options.step_s or clock.step_s, noting(notes, clock.stamps.seconds)
    held = clock.lengths_s(options.step_s)
    pauses_s, absent = np.append(clock.spacing_s - held[:-1], 0.0), np.isnan(values)
    counter = options.kind == "counter"
    if unit.is_energy and not options.kind:
        sunlike = unit.per_area and float(np.nanmax(values / held)) * unit.scale < _MOST_SUN
        counter = is_counter(values, name, held.sum(), sunlike, notes)
    action = "The counter's rise is spread over them." if counter else "They count as no harvest."
    note(pauses_s > 0, f"Gaps ({pauses_s.sum() / 3600:.6g} h in all)", action)
    note(absent, "Missing values or codes for them", action)
    if counter:  # it is read at an instant, which neither starts nor ends anything
        clock, moves = stamped, []
        durations_s, powers = clock.spacing_s, rise_per_second(values, clock, name, notes)
    else:
        if np.nansum(values) < 0:
            fix = "flip its sign, or give --column or --missing"
            raise InputError(f"column {name!r} is mostly negative: {fix}")
        note(values < 0, "Negative values", "They count as zero.")
        powers = np.nan_to_num(np.maximum(values, 0.0)) / (held if unit.is_energy else 1.0)
        paused = np.flatnonzero(pauses_s > 0)
        durations_s = np.insert(held, paused + 1, pauses_s[paused])
        powers = np.insert(powers, paused + 1, 0.0)
    doubts = []
    if unit.per_area and (peak := powers.max() * unit.scale) > _MOST_SUN:
        doubts.append(f"The peak of {peak:.6g} W/m² is more than the sun gives. Check --unit.")
    blank = _blank_fraction(held, pauses_s, absent, clock.stamps)
    if blank > (0.9 if counter else 0.5):  # a counter loses only its timing in a gap
        doubts.append(f"Gaps are {blank:.0%} of the record. Check its dates and --step-s.")
    if doubts and not options.confirm:
        raise ImplausibleError(f"{' '.join(doubts)} If column {name!r} is right so, give --confirm")
    kinds = ("irradiance", "irradiation") if unit.per_area else ("power", "energy")
    return Harvest(
        durations_s,
        powers * unit.scale,
        "irradiance" if unit.per_area else "power",
        column=name,
        unit=unit.name,
        kind="counter" if counter else kinds[unit.is_energy],
        start=clock.start,
        step_s=step_s,
        gaps=int((pauses_s > 0).sum() + (np.diff(absent.view("i1"), prepend=0) > 0).sum()),
        notes=(*notes, *moves, *doubts),
        _timing=clock.timing(),
    )


def _without_codes(values: Floats, unit: Unit, code: float | None) -> Floats:
    """NaN for missing-value codes. A run of nines counts as one only far above the real values."""
    absent = ~np.isfinite(values) | np.isin(-values, (*_LOW_CODES, 2**31)) | (values == code)
    suspect = np.isin(values, _HIGH_CODES)
    highest = values[~absent & ~suspect].max(initial=0.0)
    ceiling = max(highest, _MOST_SUN) if unit.name in ("W/m2", "Wh/m2") else 3 * highest or np.inf
    return np.where(absent | (suspect & (values > ceiling)), np.nan, values)


def _blank_fraction(
    held: Floats, pauses_s: Floats, absent: NDArray[np.bool_], stamps: Stamps
) -> float:
    """The part of the span with no data, not counting nights, which many loggers leave out."""
    ends = np.flatnonzero(~absent)
    blank_s = np.add.reduceat(pauses_s + held * absent, np.append(0, ends[1:]))
    any_hour = stamps.zone is not None or stamps.scale == "elapsed"
    over_midnight = any_hour | ((stamps.seconds[ends] + held[ends]) % DAY_S + blank_s >= DAY_S)
    night = over_midnight & (blank_s > 4 * 3600) & (blank_s < 20 * 3600)
    return float(blank_s[~night].sum() / (held.sum() + pauses_s.sum()))


_COUNTER_NAME = re.compile(
    r"(?i)tot|cumul|accum|counter|lifetime|meter|reading|today|z[äa]hler|gesamt|index"
)
_DAILY_NAME = re.compile(r"(?i)day|daily|tag|heute|jour")


def is_counter(values: Floats, name: str, span_s: float, sunlike: bool, notes: list[str]) -> bool:
    """A counter rises, but for resets. Energy per interval falls about as often as it rises.

    In a morning both rise. The values are then per interval if that makes them `sunlike`.
    """
    known = values[~np.isnan(values)]
    changes, named = np.diff(known), bool(_COUNTER_NAME.search(name))
    moves, falls = np.count_nonzero(changes), changes < 0
    resets_only = bool(np.all(known[1:][falls] < 0.2 * known[:-1][falls]))
    if (falls.sum() > 0.3 * moves and not (named and resets_only)) or not (moves or named):
        return False
    evident = named or moves >= 20 or (moves > 1 and known[0] > 20 * changes.max())
    if moves and evident and (resets_only or falls.sum() < 0.05 * moves):
        if named or span_s >= DAY_S:
            return True
        reading = "energy per interval" if sunlike else "a running counter"
        notes.append(f"The values rise for under a day. Read as {reading}; --kind overrides that.")
        return not sunlike
    fix = "give --kind interval or --kind counter"
    raise InputError(f"column {name!r} could be energy per interval or a running counter: {fix}")


def rise_per_second(readings: Floats, clock: Clock, name: str, notes: list[str]) -> Floats:
    """The counter's mean rise in each spacing of the clock."""
    known, nonzero = np.flatnonzero(readings >= 0), np.flatnonzero(readings > 0)
    rises = np.diff(readings[nonzero])
    usual = 3 * np.quantile(rises[rises > 0], 0.9) if (rises > 0).any() else 0.0
    # Zeros after which the counter is back where it was are dropouts, not resets.
    around, place = np.concatenate(([0.0], readings[nonzero], [0.0])), nonzero.searchsorted(known)
    dropout = (
        (readings[known] == 0) & (around[place + 1] >= around[place]) & (around[place] > usual)
    )
    note = noting(notes, clock.stamps.seconds[known])
    note(dropout, "Dropouts of the counter to zero", "They count as missing.")
    if len(known := known[~dropout]) < 2:
        raise InputError("the counter has fewer than two readings: choose another --column")
    elapsed_s, values = np.append(0.0, np.cumsum(clock.spacing_s)), readings[known]
    steps, change = np.diff(elapsed_s[known]) / clock.step_s, np.diff(values)
    reset = values[1:] < 0.5 * values[:-1]
    # More than could have come since the last reading is another meter's past.
    plausible = values[1:] <= usual * np.where(steps > 1.5, steps, 1.0)
    hidden = _daily_resets(values, clock.stamps.seconds[known], reset, name) & (change != 0)
    in_gap = (steps > 1.5) & (hidden | (plausible & (values[1:] < 0.99 * values[:-1])))
    note = noting(notes, clock.stamps.seconds[known[1:]])
    note(reset & ~in_gap, "Counter resets", "Counting goes on from the new reading.")
    note(in_gap, "Counter resets inside gaps", "The reading after the gap counts in full.")
    reset |= in_gap
    note((change < 0) & ~reset, "Small falls of the counter", "They count as no harvest.")
    stretches = np.split(values, np.flatnonzero(reset) + 1)
    gain = np.diff(np.concatenate([np.maximum.accumulate(part) for part in stretches]))
    total = np.append(0.0, np.cumsum(np.where(reset, values[1:] * (plausible | in_gap), gain)))
    rise: Floats = np.maximum(np.diff(np.interp(elapsed_s, elapsed_s[known], total)), 0.0)
    return rise / clock.spacing_s


def _daily_resets(
    values: Floats, stamps_s: Floats, reset: NDArray[np.bool_], name: str
) -> NDArray[np.bool_]:
    """If the counter starts anew each day, the pairs of readings between which that is due."""
    middles = np.exp(1j * np.pi * (stamps_s[1:] + stamps_s[:-1])[reset] / DAY_S)
    due_s = np.angle(middles.sum()) * DAY_S / (2 * np.pi)  # midnight, if no reset was seen
    new_day: NDArray[np.bool_] = np.diff((stamps_s - due_s) // DAY_S) > 0
    most_in_a_day = max(map(np.ptp, np.split(values, np.flatnonzero(new_day) + 1)))
    often = reset.sum() >= new_day.sum() / 2 and values.max() <= 2 * most_in_a_day
    return new_day & bool(often or (_DAILY_NAME.search(name) and (np.diff(values) < 0).any()))
