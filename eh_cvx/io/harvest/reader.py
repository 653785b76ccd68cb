"""`read_harvest`: choose the columns of a source, and read them."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eh_cvx.io.files import decode, reading
from eh_cvx.io.harvest import sources
from eh_cvx.io.harvest.columns import SENSOR_NAME, rows_of_one_sensor, unit_of, value_columns
from eh_cvx.io.harvest.numbers import Numbers, is_number, is_value
from eh_cvx.io.harvest.series import to_harvest
from eh_cvx.io.harvest.stamps import Stamps
from eh_cvx.io.harvest.table import MAX_ROWS, Table, find_table
from eh_cvx.io.harvest.times import read_times, stamp_columns
from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.errors import InputError
from eh_cvx.model.harvest import Harvest
from eh_cvx.model.settings import from_inline
from eh_cvx.model.values import Floats
from eh_cvx.model.zones import fixed_zone, named_zone, zone_of_offsets

Frame = tuple[pd.DataFrame, str]  # with the unit that its format gives it
Chooser = Callable[[list[str], list[str], list[int], RecordOptions, list[str]], list[int]]


class Column(NamedTuple):
    """The times and values that were chosen. `label` may state a unit; `names` are the table's."""

    stamps: Stamps
    values: Floats
    name: str
    label: str
    names: list[str]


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
    given, notes = RecordOptions(**options), list[str]()
    with opened(source, given, notes) as table:
        column = read_column(table, given, notes, value_columns)
        del table  # a long record is held in one form at a time
        unit = unit_of(column.name, column.label, column.names, given)
        return to_harvest(column.stamps, column.values, column.name, unit, given, notes)


@contextmanager
def opened(source: Any, options: RecordOptions, notes: list[str]) -> Iterator[Table | Frame]:
    """The table of any source. An InputError raised meanwhile gains the file's name."""
    if isinstance(source, pd.DataFrame) and _has_times_in_columns(source):
        yield find_table(source.to_csv(index=False), ",")
        return
    if isinstance(source, pd.Series | pd.DataFrame):
        yield source.to_frame(source.name or "") if source.ndim == 1 else source, ""
        return
    if isinstance(source, str) and source.startswith("pvlib:"):
        source = sources.sample_path(source.removeprefix("pvlib:"))
    with reading(source, sources.MAX_BYTES) as stream:
        yield _from_file(stream.read(sources.MAX_BYTES), options, notes)


def read_column(
    table: Table | Frame, options: RecordOptions, notes: list[str], choose: Chooser
) -> Column:
    """The times of a table, and the sum of the columns that `choose` picks."""
    if isinstance(table, Table):
        return _from_table(table, options, notes, choose)
    return _from_frame(*table, options, notes, choose)


def as_harvest(source: Any) -> Harvest:
    """A record from itself, a source, or a mapping of `path` and options."""
    if isinstance(source, Harvest):
        return source
    if not isinstance(source := from_inline(source), Mapping):
        return read_harvest(source)
    if "path" not in source:
        raise InputError('a harvest_record or harvest_history lacks its path: add path = "..."')
    return read_harvest(source["path"], **{k: v for k, v in source.items() if k != "path"})


def _has_times_in_columns(frame: pd.DataFrame) -> bool:
    return frame.index.dtype.kind in "iu" and any(kind.kind == "M" for kind in frame.dtypes)


def _from_file(data: bytes, options: RecordOptions, notes: list[str]) -> Table | Frame:
    sources.refuse_other_formats(data)
    if data.startswith(sources.WORKBOOK_MARKS):
        return sources.table_of_workbook(data, options.sheet, notes)
    text = decode(data)
    del data
    layout = options.model_fields_set & {"time_column", "date_order", "separator", "decimal"}
    by_hand = layout or str(options.column).isdecimal()
    if not by_hand and (found := sources.read_with_pvlib(text, notes)):
        return found
    text = sources.text_of_json(text) if re.match(r"\s*\{", text) else text
    return find_table(text, options.separator)


def _from_frame(
    frame: pd.DataFrame, unit: str, options: RecordOptions, notes: list[str], choose: Chooser
) -> Column:
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or index.hasnans:
        raise InputError("the index must hold a time in every row: set it with pandas.to_datetime")
    stamps, names = _index_stamps(index), [str(name) for name in frame.columns]
    labels = [f"{name} ({unit})" if unit else name for name in names]
    heads = [frame.iloc[:400, n].dropna().astype(str).tolist() for n in range(len(names))]
    numeric, marks = _kinds(names, dict(enumerate(heads)))
    numeric = [n for n in numeric if frame.iloc[:, n].notna().any()]
    chosen = choose(names, labels, numeric or [*range(len(names))], options, notes)
    rows = rows_of_one_sensor(
        frame.iloc[:, [n for n in marks if n not in chosen]], stamps.seconds, options
    )
    try:
        values = frame.iloc[rows, chosen].to_numpy(dtype=float, na_value=np.nan).sum(axis=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"column {names[chosen[0]]!r} holds text ({error}): remove it") from None
    name = "+".join(names[n] for n in chosen)
    stamps = stamps._replace(seconds=stamps.seconds[rows])
    return Column(stamps, values, name, labels[chosen[0]], names)


def _index_stamps(index: Any) -> Stamps:
    if isinstance(index, pd.TimedeltaIndex):
        return Stamps(np.asarray(index.total_seconds()), None, "elapsed", str(index.name))
    seconds = wall_s = np.asarray((index.tz_localize(None) - pd.Timestamp(0)).total_seconds())
    zone = None
    if index.tz is not None:
        seconds = np.asarray((index - pd.Timestamp(0, tz="UTC")).total_seconds())
        key = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
        zone = named_zone(key) if key else zone_of_offsets(seconds, (wall_s - seconds).round())
    return Stamps(seconds, zone, "date", str(index.name))


def _from_table(table: Table, options: RecordOptions, notes: list[str], choose: Chooser) -> Column:
    (times, stamps), names = read_times(table, options, notes), table.names
    timed = {*times}.union(*stamp_columns(table))
    heads = {n: table.sample(n) for n in range(len(names)) if n not in timed}
    numeric, marks = _kinds(names, heads)
    try:
        chosen = choose(names, table.labels, numeric, options, notes)
    except InputError:  # only now is it worth a look at the whole of columns that begin empty
        numeric = [n for n in numeric if any(map(is_number, heads[n])) or table.has_digits(n)]
        chosen = choose(names, table.labels, numeric, options, notes)
    notes += table.notes
    stamps.seconds[:] -= table.late_s
    if table.offset_s is not None and stamps.zone is None:
        stamps = stamps._replace(
            seconds=stamps.seconds - table.offset_s, zone=fixed_zone(table.offset_s)
        )
    rows = np.flatnonzero(~np.isnan(stamps.seconds))
    if len(rows) < len(stamps.seconds):
        _check_untimed_rows(table, [*times, chosen[-1]], rows + table.first_line, notes)
    sensors = pd.DataFrame()
    if marks := [n for n in marks if n not in chosen]:
        whole = next(table.parts(marks, dtype="category", chunksize=MAX_ROWS + 1))
        sensors = whole.iloc[rows].set_axis([names[n] for n in marks], axis=1)
    rows = rows[rows_of_one_sensor(sensors, stamps.seconds[rows], options)]
    numbers = Numbers(
        options.decimal, table.separator, [c for n in numeric for c in heads[n][:100]]
    )
    parts = table.checked_parts(chosen, rows + table.first_line, max(*chosen, *times))
    values = np.concatenate([sum(numbers.read(cells) for _, cells in p.items()) for p in parts])
    name = "+".join(names[n] or str(n + 1) for n in chosen)
    label = numbers.unit.name if numbers.unit else table.labels[chosen[0]]
    return Column(stamps._replace(seconds=stamps.seconds[rows]), values, name, label, names)


def _kinds(names: list[str], heads: dict[int, list[str]]) -> tuple[list[int], list[int]]:
    """By their first cells: the columns of values, and those that may name sensors."""
    numeric = [n for n, cells in heads.items() if 2 * sum(map(is_value, cells)) >= len(cells)]
    few = [n for n, cells in heads.items() if cells and 2 * len(set(cells)) <= len(cells)]
    marks = [n for n in few if n not in numeric or SENSOR_NAME.fullmatch(names[n])]
    return [n for n in numeric if heads[n] or names[n]], marks


def _check_untimed_rows(table: Table, columns: list[int], timed: Any, notes: list[str]) -> None:
    """A value whose time is damaged is an error. A footer or a total is skipped."""
    skipped, last = [], timed.max(initial=0)
    for part in table.parts(columns):
        for line, *cells in part[~part.index.isin(timed)].itertuples():
            stamp = " ".join(cells[:-1]).strip()
            total = re.search(r"(?i)total|sum|mean|average", stamp)
            if is_number(cells[-1]) and (stamp[:1].isdigit() or (line < last and not total)):
                fix = "correct it, or give --date-order or --time-column"
                raise InputError(f"line {line}: {stamp!r:.60} is not a valid time: {fix}")
            skipped += [line] * bool("".join(cells).strip())
    if skipped:
        what = f"Rows that are not data, such as totals or a legend: {len(skipped):,}"
        notes.append(f"{what}, first on line {skipped[0]}. Skipped.")
