"""Files of a tariff, an outage schedule or a traffic profile: any table that a harvest can be."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eh_cvx.io.reader.clock import Clock, at_starts, steady_clock
from eh_cvx.io.reader.columns import choices_of, named_column
from eh_cvx.io.reader.gaps import filled_schedule, with_pauses
from eh_cvx.io.reader.outages import AVAILABILITY, read_outages
from eh_cvx.io.reader.reading import Column, opened, read_column, unit_said
from eh_cvx.io.reader.stamps import words_of
from eh_cvx.io.reader.table import Table
from eh_cvx.io.reader.units import find_rate, find_share
from eh_cvx.io.record_options import (
    ImplausibleError,
    RecordOptions,
    ScheduleOptions,
    advising_keys,
    as_keys,
    unclear,
    with_site_zone,
)
from eh_cvx.model.errors import InputError
from eh_cvx.model.schedule import OPEN_END_S, Schedule
from eh_cvx.model.timing import DAY_S, show
from eh_cvx.model.values import Floats

_CUT = re.compile(r"out(age)?s?\b|cut|shed|down|unavail|fail|fault|interrupt|\boff\b|loss|lost")
_REGULAR = 0.75
_CODES = (999, 9999, 99999, 999999)
_PLAUSIBLE_BPS = 1.0, 1e13


def read_schedule(key: str, source: Mapping[str, Any], site_zone: str | None = None) -> Schedule:
    """From the reader's options and a `path`, which may be a pandas object."""
    given = dict(source)
    path, options = given.pop("path"), ScheduleOptions(**given)
    if options.one_means and key != "grid_availability":
        raise InputError(f"{key} has one_means, which is for grid_availability: leave it out")
    with advising_keys():
        return with_site_zone(lambda each: _read(key, path, each), options, site_zone)


def _read(key: str, path: Any, options: ScheduleOptions) -> Schedule:
    notes: list[str] = []
    with opened(path, options, notes) as table:
        is_file = isinstance(table, Table)
        found = None
        if key == "grid_availability" and isinstance(table, Table):
            found = read_outages(table, options, notes)
        if found is None:
            column = read_column(key, table, options, notes, _only_column)
            found = _series(column, options, notes)
            if key == "grid_cost":
                found = replace(found, unit=options.unit or " ".join(column.units))
            elif key == "traffic_bps":
                found = _in_bps(found, column, options, is_file)
            else:
                found = _part_that_is_up(found, column, options, is_file)
    said = tuple(f"{key}: {as_keys(note)}" for note in notes)
    return replace(found, notes=said, confirmed=options.confirm)


def _series(column: Column, options: RecordOptions, notes: list[str]) -> Schedule:
    """Each value holds until the next row, and the last until its end or for one step."""
    stamps, known = column.stamps, np.isfinite(column.values) & (column.values != options.missing)
    if known.sum() < 2:
        raise InputError(f"column {column.name!r} has fewer than two values: give more")
    _refuse_codes(column.values[known], column.name, options)
    if stamps.scale == "time" and stamps.lengths_s is not None and len(known) <= 24:
        stamps = stamps._replace(seconds=stamps.seconds % DAY_S)  # bands, in any order
    clock = at_starts(steady_clock(stamps, column.values, options, notes), options, notes)
    known, starts_s = known[clock.rows], np.append(0.0, np.cumsum(clock.spacing_s))
    last_s, gaps = _last_and_gaps(clock, notes)
    values = np.where(known, column.values[clock.rows], np.nan)
    lengths_s = np.append(clock.spacing_s, last_s)
    held_s = np.where(gaps, np.minimum(clock.lengths_s(None), lengths_s), lengths_s)
    rows = with_pauses(held_s, lengths_s - held_s, values, clock.stamps, clock.step_s)
    if filled := filled_schedule(rows, options.fill_gaps, notes):
        starts_s, values = np.cumsum(filled[0]) - filled[0], filled[1]
        return Schedule(
            tuple(starts_s.tolist()), tuple(values.tolist()), lengths_s.sum(), clock.timing()
        )
    steps = (0.0, *starts_s[known][1:].tolist()), tuple(values[known].tolist())
    return Schedule(*steps, float(starts_s[-1] + last_s), clock.timing())


def _last_and_gaps(clock: Clock, notes: list[str]) -> tuple[float, Any]:
    """How long the last row holds, and the rows that end before the next begins."""
    spacing_s, span_s = clock.spacing_s, clock.spacing_s.sum()
    is_uneven = np.ptp(spacing_s) > 0 and len(spacing_s) < 12
    are_bands = clock.stamps.scale == "time" and span_s < DAY_S and is_uneven
    if clock.stamps.lengths_s is None:
        if are_bands:
            return DAY_S - span_s, False
        is_series = np.mean(spacing_s <= 1.5 * clock.step_s) >= _REGULAR  # and no list of changes
        return clock.step_s, np.append(spacing_s > 1.5 * clock.step_s, False) & is_series
    lengths_s = clock.lengths_s(None)
    gaps = np.append(spacing_s > lengths_s[:-1], False)
    if clock.stamps.scale == "time" and span_s < DAY_S:
        gaps[-1] = are_bands and span_s + lengths_s[-1] != DAY_S
        if gaps.any():
            end = show((clock.stamps.seconds + lengths_s)[gaps][0])[11:16]
            raise InputError(f"a band ends at {end}, and none begins then: cover the day once")
    if np.isnan(clock.stamps.lengths_s[-1]) and clock.step_s > DAY_S:
        notes.append("The last row has no end, so it holds from then on.")
        return OPEN_END_S, gaps
    return float(lengths_s[-1]), gaps


def _refuse_codes(values: Floats, name: str, options: RecordOptions) -> None:
    """A run of nines, far beyond the other values, may mark a missing one."""
    is_code = np.isin(np.abs(np.trunc(values)), _CODES)
    beyond = is_code & (np.abs(values) > 10 * np.abs(values[~is_code]).max(initial=0.0))
    if beyond.any() and not is_code.all() and not options.confirm:
        raise ImplausibleError(
            f"column {name!r} holds {values[beyond][0]:g}, far beyond its other values: give "
            "--missing if that marks a missing one, or else --confirm"
        )


def _only_column(
    names: list[str], labels: list[str], numeric: list[int], options: RecordOptions, _: list[str]
) -> list[int]:
    if options.column is not None:
        return [named_column(options.column, names, labels, "column")]
    if not numeric:
        raise InputError("no column holds plain numbers: add one, with any unit in its header")
    if len(numeric) > 1:
        raise unclear("several columns could hold the values", column=choices_of(numeric, labels))
    return numeric


def _times(schedule: Schedule, factor: float) -> Schedule:
    return replace(schedule, values=tuple((factor * np.array(schedule.values)).tolist()))


def _in_bps(found: Schedule, column: Column, options: RecordOptions, is_file: bool) -> Schedule:
    unit = find_rate(f"({options.unit})") if options.unit else unit_said(column, find_rate)
    if not unit:
        if not (is_file or options.unit or any(column.units)):
            return found
        label = options.unit or " ".join(column.units)
        raise unclear(f"{label!r} states no rate", unit=("Mbit/s", "kbit/s", "bit/s", "MB/s"))
    if unit.name.endswith("BPS"):
        bits, octets = (f'unit = "{unit.name[:-3]}{word}/s"' for word in ("bit", "B"))
        raise ImplausibleError(f"{unit.name} may be bits or bytes: give {bits} or {octets}")
    found, (least, most) = _times(found, unit.scale), _PLAUSIBLE_BPS
    if found.mean and not least <= found.mean <= most and not options.confirm:
        raise ImplausibleError(
            f"the mean traffic is {found.mean:.3g} bit/s. Check --unit. If column "
            f"{column.name!r} is right so, give --confirm"
        )
    return found


def _part_that_is_up(
    found: Schedule, column: Column, options: ScheduleOptions, is_file: bool
) -> Schedule:
    """A flag is refused if its name or its values suggest that 1 marks a cut."""
    name = words_of(column.name)
    if re.search(r"dur[aé]|dauer|length", name):
        fix = "give each outage a start and an end column"
        raise InputError(f"column {column.name!r} holds durations: {fix}")
    unit = find_share(f"({options.unit})") if options.unit else unit_said(column, find_share)
    found = _times(found, unit.scale) if unit else found
    values = np.array(found.values)
    if options.one_means == "cut" and 0 <= values.min() <= values.max() <= 1:
        return replace(found, values=tuple((1 - values).tolist()))
    mostly_off = replace(found, values=tuple(values == 0)).mean > 0.5 and (is_file or name)
    is_doubtful = _CUT.search(name) or (mostly_off and not AVAILABILITY.search(name))
    if is_doubtful and values.max() <= 1 and not (options.one_means or options.confirm):
        raise ImplausibleError(
            f"by column {column.name!r} the grid would be up {found.mean:.0%} of the time. If 1 "
            "marks a cut, give --one-means cut. If it is right so, give --confirm"
        )
    return found
