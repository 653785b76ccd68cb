"""From any source to one column of times and values, with all that the source says of them."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eh_cvx.io.documents import arrays_in
from eh_cvx.io.files import decode, reading
from eh_cvx.io.reader import sources
from eh_cvx.io.reader.columns import SENSOR_NAME, rows_of_one_sensor
from eh_cvx.io.reader.numbers import Numbers, is_number, is_value, strange_unit
from eh_cvx.io.reader.stamps import Stamps, marks_end
from eh_cvx.io.reader.symbols import (
    is_telling,
    require_no_factor,
    units_in_columns,
    units_in_remarks,
    with_remarks,
)
from eh_cvx.io.reader.table import Table, find_table
from eh_cvx.io.reader.times import read_times
from eh_cvx.io.reader.units import mentions_unit
from eh_cvx.io.record_options import (
    ALWAYS_WORKS,
    TAKEN_FOR,
    ImplausibleError,
    RecordOptions,
    unclear,
)
from eh_cvx.model.errors import InputError
from eh_cvx.model.timing import fixed_zone, named_zone, zone_of_offsets
from eh_cvx.model.units import printable
from eh_cvx.model.values import Floats

Frame = tuple[pd.DataFrame, str]  # with the unit that its format gives it
Chooser = Callable[[list[str], list[str], list[int], RecordOptions, list[str]], list[int]]

_MOST_REMARKS = 200


class Column(NamedTuple):
    """The times and values that were chosen. `names` are the table's."""

    stamps: Stamps
    values: Floats
    name: str
    units: list[str]  # the header, and then whatever else may state the unit
    names: list[str]


@contextmanager
def opened(source: Any, options: RecordOptions, notes: list[str]) -> Iterator[Table | Frame]:
    """The table of any source. An InputError raised meanwhile gains the file's name."""
    if isinstance(source, str) and source.startswith("pvlib:"):
        source = sources.sample_path(source.removeprefix("pvlib:"))
    if isinstance(source, pd.DataFrame) and _has_times_in_columns(source):
        yield find_table(source.to_csv(index=False), ",")
    elif isinstance(source, pd.Series | pd.DataFrame):
        yield source.to_frame(source.name or "") if source.ndim == 1 else source, ""
    elif isinstance(source, np.ndarray):
        yield find_table(sources.text_of_arrays({"array": source}), "\t")
    else:
        with reading(source, sources.MAX_BYTES) as stream:
            seen = _Seen()
            try:
                yield _from_file(stream.read(sources.MAX_BYTES), options, notes, seen)
            except InputError as error:
                raise seen.refusal(error) from None


class _Seen:
    """What a file has been taken for so far, and its first rows as they were read."""

    def __init__(self) -> None:
        self.form, self.rows = "", list[str]()

    def refusal(self, error: InputError) -> InputError:
        """The one form of all: the cause with its options, the format, and the rows."""
        if not self.form:
            return error
        rows = "".join(f"\n  {printable(row[:110])}{' …' * (len(row) > 110)}" for row in self.rows)
        advice = "" if isinstance(error, ImplausibleError) else f"\n{ALWAYS_WORKS}"
        return type(error)(f"{error}{TAKEN_FOR}{self.form}{':' if rows else '.'}{rows}{advice}")


def read_column(
    key: str, table: Table | Frame, options: RecordOptions, notes: list[str], choose: Chooser
) -> Column:
    """The times of a table, and the sum of the columns that `choose` picks for the field `key`."""
    if isinstance(table, Table):
        return _from_table(key, table, options, notes, choose)
    return _from_frame(key, *table, options, notes, choose)


def unit_said(column: Column, find: Callable[[str], Any]) -> Any:
    """The one unit that `find` finds in all that the source says, or None."""
    found = {text: unit for text in column.units if (unit := find(text))}
    if len({unit[1:] for unit in found.values()}) > 1:
        said = " and ".join(map(repr, found))
        cause = f"the file has {said} for the unit of column {column.name!r}"
        raise unclear(cause, unit=dict.fromkeys(unit.name for unit in found.values()))
    return next(iter(found.values()), None)


def _has_times_in_columns(frame: pd.DataFrame) -> bool:
    return frame.index.dtype.kind in "iu" and any(kind.kind == "M" for kind in frame.dtypes)


def _from_file(data: bytes, options: RecordOptions, notes: list[str], seen: _Seen) -> Table | Frame:
    if data.startswith((b"MATLAB", b"\x93NUMPY")) or re.match(
        rb"(?s)PK\x03\x04.{26}[^/]*?\.npy", data[:300]
    ):
        seen.form = "a MATLAB file" if data[0] == ord("M") else "a NumPy file"
        table = find_table(sources.text_of_arrays(arrays_in(data)), "\t")._replace(form=seen.form)
    elif sources.is_workbook(data):
        seen.form = "a workbook"
        table = sources.table_of_workbook(data, options.sheet, notes)
    else:
        text = decode(data)
        del data
        seen.form, seen.rows = "a text table", text[:2000].strip().split("\n")[:4]
        layout = options.model_fields_set & {"time_column", "date_order", "separator", "decimal"}
        if not (layout or str(options.column).isdecimal()) and (
            found := sources.read_with_pvlib(text, notes)
        ):
            seen.form = "a station's record that pvlib reads"
            return found
        text = sources.text_of_json(text) if re.match(r"\s*\{", text) else text
        table = find_table(text, options.separator, options)
    seen.form, seen.rows = table.form, table.shown()
    return table


def _from_frame(
    key: str,
    frame: pd.DataFrame,
    unit: str,
    options: RecordOptions,
    notes: list[str],
    choose: Chooser,
) -> Column:
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or index.hasnans:
        raise InputError("the index must hold a time in every row: set it with pandas.to_datetime")
    stamps, names = _index_stamps(index), [str(name) for name in frame.columns]
    stamps = stamps._replace(ending="By the index's name" * marks_end(stamps.label))
    stamps = with_remarks(stamps, stamps.label, [], options, notes)
    labels = [f"{name} ({unit})" if unit else name for name in names]
    heads = [frame.iloc[:400, n].dropna().astype(str).tolist() for n in range(len(names))]
    numeric, telling = _kinds(key, names, dict(enumerate(heads)), stamps)
    numeric = [n for n in numeric if frame.iloc[:, n].notna().any()]
    chosen = choose(names, labels, numeric or [*range(len(names))], options, notes)
    others = frame.iloc[:, [n for n in telling if n not in chosen]]
    rows = rows_of_one_sensor(others, stamps.seconds, options)
    try:
        values = frame.iloc[rows, chosen].to_numpy(dtype=float, na_value=np.nan).sum(axis=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"column {names[chosen[0]]!r} holds text ({error}): remove it") from None
    name, label = "+".join(names[n] for n in chosen), labels[chosen[0]]
    said = [] if options.unit else _units_beside(key, label, others[rows].dropna(), [])
    return Column(stamps.of(rows), values, name, [label, *said], names)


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


def _from_table(
    key: str, table: Table, options: RecordOptions, notes: list[str], choose: Chooser
) -> Column:
    (stamps, times, timed), names = read_times(table, options, notes), table.names
    rows = np.flatnonzero(~np.isnan(stamps.seconds))
    untimed = np.flatnonzero(np.isnan(stamps.seconds))[-_MOST_REMARKS:] + table.first_line
    heads = {n: table.sample(n) for n in range(len(names)) if n not in timed}
    empty = [table.labels[n] for n, cells in heads.items() if not cells]
    remarks = [line for line in (*table.remarks, *table.lines(untimed), *empty) if line]
    numeric, telling = _kinds(key, names, heads, stamps)
    stated = [*units_in_remarks(key, remarks, names)]
    own = {name: f" ({unit})" for name, unit in reversed(stated) if name}
    pairs = zip(names, table.labels, strict=True)
    labels = [text + own.get(name, "") * (not mentions_unit(text, key)) for name, text in pairs]
    try:
        chosen = choose(names, labels, numeric, options, notes)
    except InputError:  # only now is it worth a look at the whole of columns that begin empty
        numeric = [n for n in numeric if any(map(is_number, heads[n])) or table.has_digits(n)]
        chosen = choose(names, labels, numeric, options, notes)
    notes += table.notes
    if untimed.size:
        _check_untimed_rows(table, [*times, chosen[-1]], rows + table.first_line, notes)
    stamps.seconds[:] -= table.late_s
    if table.offset_s is not None and stamps.zone is None:
        stamps = stamps._replace(
            seconds=stamps.seconds - table.offset_s, zone=fixed_zone(table.offset_s)
        )
    same = [
        f"{names[n]}: {cells[0]}"
        for n, cells in heads.items()
        if n not in numeric and len({*cells}) == 1
    ]
    of_time = [*remarks, *same, table.labels[chosen[0]]] if table.offset_s is None else []
    stamps = with_remarks(stamps, names[times[0]] if times else "", of_time, options, notes)

    others = pd.DataFrame(index=rows)
    if telling := [n for n in telling if n not in chosen]:
        others = table.whole(telling, "category").iloc[rows]
        others = others.set_axis([names[n] for n in telling], axis=1)
    ours = rows_of_one_sensor(others, stamps.seconds[rows], options)
    nearby = [cell for n in numeric for cell in heads[n][:100]]
    numbers, rows = Numbers(options.decimal, table.separator, nearby, key), rows[ours]
    numbers.strange = strange_unit(table.sample(chosen[0])) if key == "grid_cost" else ""
    parts = table.checked_parts(chosen, rows + table.first_line, max(*chosen, *times, 0))
    values = np.concatenate([sum(numbers.read(cells) for _, cells in p.items()) for p in parts])
    name, label = "+".join(names[n] or str(n + 1) for n in chosen), labels[chosen[0]]
    said = [] if options.unit else _units_beside(key, label, others[ours], remarks)
    is_alone = len(numeric) == 1 or key == "grid_cost" or not mentions_unit(label, key)
    said += [
        u for of, u in stated if (of == names[chosen[0]] if of else is_alone) and not options.unit
    ]
    said = [f"({unit})" for unit in (numbers.unit, *said) if unit and not _is_in(unit, label)]
    if numbers.unit and key in ("harvest_record", "traffic_bps"):  # each cell has been converted
        label, said = said[0] if said else label, []
    return Column(stamps.of(rows), values, name, [label, *said], names)


def _is_in(unit: str, label: str) -> bool:
    return bool(re.search(rf"[\[(]{re.escape(unit)}[\])/]", label))


def _units_beside(key: str, label: str, others: pd.DataFrame, remarks: list[str]) -> list[str]:
    require_no_factor(label, others, remarks)
    return [*units_in_columns(key, label, others)]


def _kinds(
    key: str, names: list[str], heads: dict[int, list[str]], stamps: Stamps
) -> tuple[list[int], list[int]]:
    """By their first cells: the columns of values, and those that may name a sensor or a unit."""
    numeric = [
        n
        for n, cells in heads.items()
        if 2 * sum(is_value(cell, key) for cell in cells) >= len(cells)
        or (key == "grid_cost" and strange_unit(cells))
    ]
    has_repeats = pd.Series(stamps.seconds).dropna().duplicated().mean() > 0.05
    telling = [
        n
        for n, cells in heads.items()
        if cells
        and (
            n not in numeric
            or has_repeats
            or SENSOR_NAME.fullmatch(names[n])
            or is_telling(names[n])
        )
    ]
    return [n for n in numeric if (heads[n] or names[n]) and not is_telling(names[n])], telling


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
