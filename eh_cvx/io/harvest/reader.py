"""`read_harvest`: choose the columns of a source, and read them."""

import re
from collections.abc import Mapping, Sequence
from itertools import compress
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eh_cvx.io.files import decode, reading
from eh_cvx.io.harvest import columns
from eh_cvx.io.harvest.numbers import is_number, is_value, parse_numbers
from eh_cvx.io.harvest.series import to_harvest
from eh_cvx.io.harvest.stamps import Stamps
from eh_cvx.io.harvest.table import Table, find_table
from eh_cvx.io.harvest.times import find_times
from eh_cvx.io.harvest.units import Unit, find_unit
from eh_cvx.io.harvest.weather import read_with_pvlib, sample_path
from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.errors import InputError
from eh_cvx.model.harvest import Harvest

MAX_BYTES = 512 << 20
_PVGIS_PARTS = ("gb(i)", "gd(i)", "gr(i)")


def read_harvest(
    source: "str | PathLike[str] | pd.Series | pd.DataFrame", **options: Any
) -> Harvest:
    """Read a record of power, energy per interval, a running counter or irradiance.

    `source` is a text table or a PVGIS, PVWatts, NSRDB, TMY3 or EPW file; a pandas object
    with a time index; or ``"pvlib:NAME"`` for a file that pvlib ships.

    The options override the guesses: `column`, `unit`, `kind`, `time_column`, `date_order`,
    `time_zone`, `step_s`, `separator`, `decimal` and `missing`. What is ambiguous raises
    InputError. Whatever was mended is listed in the record's `notes`.
    """
    given, notes = RecordOptions(**options), list[str]()
    if isinstance(source, pd.Series | pd.DataFrame):
        return _from_frame(
            source.to_frame(source.name or "") if source.ndim == 1 else source, given, notes
        )
    if isinstance(source, str) and source.startswith("pvlib:"):
        source = sample_path(source.removeprefix("pvlib:"))
    with reading(source, MAX_BYTES) as stream:
        text = decode(stream.read(MAX_BYTES))
        plain = not given.model_fields_set & {"time_column", "date_order", "separator", "decimal"}
        if (
            plain
            and not str(given.column).isdecimal()
            and (frame := read_with_pvlib(text, notes)) is not None
        ):
            return _from_frame(frame, given, notes)
        return _from_table(find_table(text, given.separator), given, notes)


def as_harvest(source: Any) -> Harvest:
    """A record from itself, a source, or a mapping of `path` and options."""
    if isinstance(source, Harvest):
        return source
    if not isinstance(source, Mapping):
        return read_harvest(source)
    if "path" not in source:
        raise InputError('harvest_record lacks its path: add path = "..."')
    return read_harvest(
        source["path"], **{key: value for key, value in source.items() if key != "path"}
    )


def _choose(
    names: Sequence[str], labels: Sequence[str], numeric: list[int], options: RecordOptions
) -> list[int]:
    """The column of values, or the three parts into which PVGIS may split the irradiance."""
    if options.column is not None:
        return [columns.named_column(options.column, names, labels, "column")]
    lowered = [name.lower() for name in names]
    if set(_PVGIS_PARTS) <= set(lowered) and "p" not in lowered:
        return [lowered.index(part) for part in _PVGIS_PARTS]
    return [columns.value_column(names, labels, numeric)]


def _unit(name: str, label: str, names: Sequence[str], options: RecordOptions) -> Unit:
    if (
        unit := find_unit(options.unit)
        if options.unit
        else find_unit(label) or find_unit(columns.implied_unit(name, names))
    ):
        return unit
    cause = (
        f"unit {options.unit!r} is not known" if options.unit else f"column {name!r} states no unit"
    )
    raise InputError(f"{cause}: give --unit, such as W, kW, Wh, kWh, J, W/m2 or Wh/m2")


def _from_frame(frame: pd.DataFrame, options: RecordOptions, notes: list[str]) -> Harvest:
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or index.hasnans:
        raise InputError("the index must hold a time in every row: set it with pandas.to_datetime")
    zoned = getattr(index, "tz", None) is not None
    elapsed = (
        index - pd.Timestamp(0, tz="UTC" if zoned else None)
        if isinstance(index, pd.DatetimeIndex)
        else index
    )
    names = [str(name) for name in frame.columns]
    chosen = _choose(names, names, list(range(len(names))), options)
    try:
        values = frame.iloc[:, chosen].to_numpy(dtype=float, na_value=np.nan).sum(axis=1)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"column {names[chosen[0]]!r} holds text ({error}): leave only numbers in it"
        ) from None
    unit = _unit(names[chosen[0]], names[chosen[0]], names, options)
    stamps = Stamps(np.asarray(elapsed.total_seconds()), zoned, [])
    return to_harvest(stamps, values, "+".join(names[n] for n in chosen), unit, options, notes)


def _from_table(table: Table, options: RecordOptions, notes: list[str]) -> Harvest:
    times = find_times(table, options)
    numeric = [
        n for n in range(len(table.names)) if n not in times.columns and _holds_values(table, n)
    ]
    chosen = _choose(table.names, table.labels, numeric, options)
    lines, rows = table.extract([*times.columns, *chosen])
    stamps = times.parse([row[: len(times.columns)] for row in rows])
    notes += stamps.notes
    timed = _rows_of_data(stamps, lines, rows, len(chosen), notes)
    lines, rows = list(compress(lines, timed)), list(compress(rows, timed))
    nearby = [cell for n in numeric for cell in table.sample(n)[:100]]
    values, label = np.zeros(len(rows)), table.labels[chosen[0]]
    for position in range(-len(chosen), 0):
        cells = [row[position] for row in rows]
        part, units = parse_numbers(cells, lines, options.decimal, table.separator, nearby)
        if units:  # the cells carry their own units
            found = {text: _unit("", text, [], RecordOptions()) for text in set(units.values())}
            if len({(unit.is_energy, unit.per_area) for unit in found.values()}) > 1:
                raise InputError(
                    f"the cells mix the units {', '.join(sorted(found))}: keep one kind"
                )
            label = min(found)
            part *= [found[units.get(cell, label)].scale / found[label].scale for cell in cells]
        values += part
    unit = _unit(table.names[chosen[0]] or str(chosen[0] + 1), label, table.names, options)
    name = "+".join(table.names[n] or str(n + 1) for n in chosen)
    return to_harvest(
        stamps._replace(seconds=stamps.seconds[timed]), values, name, unit, options, notes
    )


def _holds_values(table: Table, column: int) -> bool:
    cells = table.sample(column)
    return bool(cells or table.names[column]) and 2 * sum(map(is_value, cells)) >= len(cells)


def _rows_of_data(
    stamps: Stamps, lines: list[int], rows: list[list[str]], values: int, notes: list[str]
) -> NDArray[np.bool_]:
    """Which rows have a time. A value whose time is damaged is an error; a footer is not."""
    timed = ~np.isnan(stamps.seconds)
    last = np.flatnonzero(timed).max(initial=-1)
    for n in np.flatnonzero(~timed):
        stamp = " ".join(rows[n][:-values]).strip()
        among_data = n < last and not re.search(r"(?i)total|sum|mean|average", stamp)
        if is_number(rows[n][-1]) and (stamp[:1].isdigit() or among_data):
            raise InputError(
                f"line {lines[n]}: {stamp!r:.60} is not a valid time: correct it, or give "
                "--date-order or --time-column"
            )
    if not timed.all():
        notes.append(
            f"Rows that are not data, such as totals or a legend: {(~timed).sum():,}, first on "
            f"line {lines[timed.argmin()]}. Skipped."
        )
    return timed
