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
from eh_cvx.io.reader.gaps import Rows, filled_counter, filled_harvest, with_pauses
from eh_cvx.io.reader.reading import Column, opened, read_column, unit_said
from eh_cvx.io.reader.units import Unit, find_unit
from eh_cvx.io.record_options import ImplausibleError, RecordOptions, unclear, with_site_zone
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

    `source` is a text table, a workbook or a weather file; vectors in a ``.mat``, ``.npy`` or
    ``.npz`` file; an array; a pandas object with a time index; or ``"pvlib:NAME"`` for a file that
    pvlib ships.

    Text may be in UTF-8, UTF-16, UTF-32 or a Western code page. Of a workbook (``.xlsx``, ``.xls``,
    ``.xlsb``, ``.ods``) the only sheet with a table is taken, and of arrays the longest vectors.
    Values without times need `step_s`. A second time in each row must be its end, or the same time
    in another zone.

    An option overrides what the reader finds: `column`, `sensor`, `sheet`, `unit`, `kind`,
    `time_column`, `date_order`, `time_zone`, `stamps`, `step_s`, `separator`, `decimal` and
    `missing`. The command `trace` has each as a flag. What is
    ambiguous raises InputError, and so does what is implausible, unless `confirm` is true. So does
    a gap that could hold harvest, until `fill_gaps` is "nearby" or "zero" (for a counter, "even").
    What was chosen or mended is listed in the record's `notes`.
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
        stated = re.search(r"(?i)(?<![a-z])db[mw](?![a-z])", column.units[0])
        if stated and not (unit.in_decibels or options.say_all):
            raise unclear(
                f"column {column.name!r} is in {stated[0]}, not in {unit.name}", unit=[stated[0]]
            )
        return _cleaned(column, unit, options, notes)


def _cleaned(column: Column, unit: Unit, options: RecordOptions, notes: list[str]) -> Harvest:
    """The record in a column. The notes say what was done."""
    stamps, readings, name = column.stamps, column.values, column.name
    if len(readings) < 2:
        raise InputError("the record has fewer than two rows: give at least two")
    clock = steady_clock(stamps, readings, options, notes)
    values = _without_codes(readings[clock.rows], unit, options.missing)
    if unit.in_decibels:  # where −99 is a level like any other
        given = readings[clock.rows]
        values = np.where(
            (np.abs(given) > 300) | (given == options.missing),
            np.nan,
            10 ** (given.clip(max=300) / 10),
        )
    if np.isnan(values).all():
        raise InputError(f"column {name!r} holds no numbers: choose another with --column")
    if options.kind == "counter" and not unit.is_energy:
        raise InputError(
            f"kind is 'counter', but {unit.name} is no energy: give --unit or no --kind"
        )
    step_s, absent = options.step_s or clock.step_s, np.isnan(values)
    counter = options.kind == "counter"
    if unit.is_energy and not options.kind:
        held = clock.lengths_s(options.step_s)
        sunlike = unit.per_area and float(np.nanmax(values / held)) * unit.scale < _MOST_SUN
        counter = is_counter(values, name, held.sum(), sunlike)
    if not counter:  # which is read at an instant, and so neither starts nor ends anything
        clock = at_starts(clock, options, notes)
    held = clock.lengths_s(options.step_s)
    pauses_s = np.append(clock.spacing_s - held[:-1], 0.0)
    if counter:
        powers, reset_s = rise_per_second(values, clock, name, notes)
        unknown = (pauses_s > 0)[:-1] | absent[:-1] | absent[1:]
        rows = Rows(clock.spacing_s, powers, unknown, clock.stamps, step_s)
        durations_s, powers = filled_counter(rows, reset_s, options.fill_gaps, notes)
    else:
        if np.nansum(values) < 0:
            fix = "flip its sign, or give --column or --missing"
            raise InputError(f"column {name!r} is mostly negative: {fix}")
        noting(notes, clock.stamps.seconds)(values < 0, "Negative values", "They count as zero.")
        powers = np.maximum(values, 0.0) / (held if unit.is_energy else 1.0)
        rows = with_pauses(held, pauses_s, powers, clock.stamps, step_s)
        durations_s, powers = filled_harvest(rows, options.fill_gaps, notes)
    if unit.per_area and (peak := powers.max() * unit.scale) > _MOST_SUN and not options.confirm:
        raise ImplausibleError(
            f"The peak of {peak:.6g} W/m² is more than the sun gives. Check --unit. If column "
            f"{name!r} is right so, give --confirm"
        )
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
        notes=tuple(notes),
        _timing=clock.timing(),
    )


def _without_codes(values: Floats, unit: Unit, code: float | None) -> Floats:
    """NaN for missing-value codes. A run of nines counts as one only far above the real values."""
    absent = ~np.isfinite(values) | np.isin(-values, (*_LOW_CODES, 2**31)) | (values == code)
    suspect = np.isin(values, _HIGH_CODES)
    highest = values[~absent & ~suspect].max(initial=0.0)
    ceiling = max(highest, _MOST_SUN) if unit.name in ("W/m2", "Wh/m2") else 3 * highest or np.inf
    return np.where(absent | (suspect & (values > ceiling)), np.nan, values)


_COUNTER_NAME = re.compile(
    r"(?i)tot|cumul|accum|counter|lifetime|meter|reading|today|z[äa]hler|gesamt|index"
)
_DAILY_NAME = re.compile(r"(?i)day|daily|tag|heute|jour")


def is_counter(values: Floats, name: str, span_s: float, sunlike: bool) -> bool:
    """A counter rises, but for resets. Energy per interval falls about as often as it rises.

    In a morning both rise. `sunlike` values are no more than the sun gives in one step. A counter
    would not be that low after the many steps that its slow rise implies.
    """
    known = values[~np.isnan(values)]
    changes, named = np.diff(known), bool(_COUNTER_NAME.search(name))
    moves, falls = np.count_nonzero(changes), changes < 0
    resets_only = bool(np.all(known[1:][falls] < 0.2 * known[:-1][falls]))
    if (falls.sum() > 0.3 * moves and not (named and resets_only)) or not (moves or named):
        return False
    is_slow = moves > 1 and known[0] > 20 * changes.max()
    if moves and (resets_only or falls.sum() < 0.05 * moves):
        if named or (span_s >= DAY_S and (is_slow or moves >= 20)):
            return True
        if is_slow:
            return not sunlike
    cause = f"column {name!r} could be energy per interval or a running counter"
    raise unclear(cause, kind=("interval", "counter"))


def rise_per_second(
    readings: Floats, clock: Clock, name: str, notes: list[str]
) -> tuple[Floats, float | None]:
    """The counter's mean rise in each spacing of the clock, and its hour of reset if it has one."""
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
    stamps_s = clock.stamps.seconds[known]
    middles = np.exp(1j * np.pi * (stamps_s[1:] + stamps_s[:-1])[reset] / DAY_S)
    due_s = np.angle(middles.sum()) * DAY_S / (2 * np.pi)  # midnight, if no reset was seen
    hidden = _daily_resets(values, stamps_s - due_s, reset, name) & (change != 0)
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
    return rise / clock.spacing_s, float(due_s) if reset.any() else None


def _daily_resets(
    values: Floats, since_due_s: Floats, reset: NDArray[np.bool_], name: str
) -> NDArray[np.bool_]:
    """If the counter starts anew each day, the pairs of readings between which that is due."""
    new_day: NDArray[np.bool_] = np.diff(since_due_s // DAY_S) > 0
    most_in_a_day = max(map(np.ptp, np.split(values, np.flatnonzero(new_day) + 1)))
    often = reset.sum() >= new_day.sum() / 2 and values.max() <= 2 * most_in_a_day
    return new_day & bool(often or (_DAILY_NAME.search(name) and (np.diff(values) < 0).any()))
