"""Sources that are not plain tables: workbooks, PVGIS's JSON, and formats that pvlib reads."""

import json
import re
import warnings
from collections.abc import Mapping
from datetime import datetime, timedelta
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile, is_zipfile

import numpy as np
import pandas as pd

from eh_cvx.io.reader.table import MAX_COLUMNS, MAX_ROWS, Table, find_table
from eh_cvx.io.record_options import unclear
from eh_cvx.model.errors import InputError, unknown_name

MAX_BYTES = 512 << 20
_NO_TABLES = {
    rb"CDF[\x01\x02\x05]|\x89HDF": "NetCDF or HDF5: take one place's series from it with xarray",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf": "compressed: unpack it",
    rb"PAR1\x15": "Parquet: read it with pandas",
}
_NEEDS_PVLIB = "needs pvlib: install the extra `solar`, or run `pip install pvlib`"
# How the file starts, the reader's options, and the unit if the file names none.
_PVLIB_FORMATS: dict[str, tuple[str, dict[str, Any], str]] = {
    "surfrad": (r".*\n[-\d. ]+ m version \d+\s*\n( +[-\d.]+){48}", {}, "W/m2"),
    "tmy2": (r" ?\d{5} .* [NS] .* [EW] .*\n \d{20}", {}, "Wh/m2"),
    "midc raw": (r"[^,\n]*,Year,DOY,[A-Z]ST,", {"raw_data": True, "index_col": False}, ""),
}


def sample_path(name: str) -> Path:
    """A file that pvlib ships, such as 723170TYA.CSV, the typical year of Greensboro."""
    if (spec := find_spec("pvlib")) is None or spec.origin is None:
        raise InputError(f"pvlib:{name} {_NEEDS_PVLIB}")
    return Path(spec.origin).parent / "data" / Path(name).name


def is_workbook(data: bytes) -> bool:
    """Any other format that is no text is refused by name."""
    for mark, what in _NO_TABLES.items():
        if re.match(mark, data):
            raise InputError(f"this file is {what}, and give that as CSV or as a pandas Series")
    if (
        data.startswith(b"PK\x03\x04")
        and is_zipfile(BytesIO(data))
        and not re.search(rb"xl/workbook|content\.xml", data)
    ):
        raise InputError("this is a zip archive: unpack it, and give the table inside")
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_with_pvlib(text: str, notes: list[str]) -> tuple[pd.DataFrame, str] | None:
    """The frame of a file in one of pvlib's formats and its unit, or None for any other table."""
    known = (name for name, form in _PVLIB_FORMATS.items() if re.match(form[0], text[:20_000]))
    if (name := next(known, None)) is None:
        return None
    _, options, unit = _PVLIB_FORMATS[name]
    try:
        from pvlib import iotools

        with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            (path := Path(folder, "record")).write_text(text, errors="replace", encoding="utf-8")
            found = getattr(iotools, f"read_{name.split()[0]}")(str(path), **options)
    except Exception as error:  # pvlib expects pristine files, and fails on others in many ways
        cause = _NEEDS_PVLIB if isinstance(error, ImportError) else f"is damaged ({error})"
        raise InputError(f"this {name.upper()} file {cause}") from None
    notes.append(f"Read by pvlib's read_{name.split()[0]}.")
    if not unit:
        if (rows := text.split("\n", 2))[0].count(",") < rows[1].count(","):
            notes.append("The rows are longer than the header, which is taken to name their start.")
        return found.tz_localize(None).rename_axis(rows[0].split(",")[3]), unit  # the zone's name
    return found[0].filter(regex=r"(?i)^(ghi|dhi|dni)$"), unit


def text_of_arrays(arrays: Mapping[str, Any]) -> str:
    """The longest vectors, and the columns of matrices, as a table. What is masked is missing."""
    found = {
        k: np.squeeze(v)
        for k, v in arrays.items()
        if isinstance(v, np.ndarray) and v.dtype.kind in "iuf"
    }
    length, columns = (
        max((max(v.shape) for v in found.values() if v.ndim in (1, 2)), default=0),
        dict[str, Any](),
    )
    for key, values in found.items():
        if values.ndim in (1, 2) and length in values.shape:
            rows = np.ma.filled(values.astype(float), np.nan)
            rows = np.atleast_2d(rows if rows.shape[-1] == length else rows.T)[:MAX_COLUMNS]
            columns |= {
                f"{key} {n}" if len(rows) > 1 else key: row for n, row in enumerate(rows, 1)
            }
    if not 0 < length <= MAX_ROWS:
        raise InputError(f"it holds no vector of 2 to {MAX_ROWS:,} real numbers: save one")
    return str(pd.DataFrame(columns).to_csv(sep="\t", index=False, na_rep="NaN"))


def text_of_json(text: str) -> str:
    """The hours of PVGIS's JSON, as CSV."""
    try:
        outputs = json.loads(text)["outputs"]
        return str(pd.DataFrame(outputs.get("hourly") or outputs["tmy_hourly"]).to_csv(index=False))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError("this is not PVGIS's hourly or TMY JSON: export it as CSV") from None


def table_of_workbook(data: bytes, sheet: str | None, notes: list[str]) -> Table:
    """The table of the named sheet, or of the only sheet that has one."""
    from python_calamine import CalamineWorkbook

    try:
        members = ZipFile(BytesIO(data)).infolist() if data.startswith(b"PK") else []
        if sum(member.file_size for member in members) > MAX_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_BYTES >> 20} MiB")
        book = CalamineWorkbook.from_filelike(BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name).to_python(False) for name in book.sheet_names}
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"not a readable workbook ({error}): export it as CSV") from None
    if sheet is not None and sheet not in sheets:
        raise unknown_name("sheet", sheet, sheets)
    tables, remarks, causes = dict[str, Table](), list[str](), list[str]()
    for name, rows in sheets.items():
        lines = ["\t".join(map(_text, row)) for row in rows]
        try:
            table = find_table("\n".join(lines), "\t")
            tables |= {name: table} if sheet in (None, name) else {}
        except InputError as error:  # it may be a cover, which speaks of the table
            remarks += lines[:100]
            causes += [f"In {name!r}, {error}"] * (sheet in (None, name) and len(lines) > 1)
    if len(tables) > 1:
        raise unclear("several sheets hold a table", sheet=tables)
    if not tables:
        raise InputError(". ".join(["no sheet holds rows of times and values", *causes[:1]]))
    ((name, table),) = tables.items()
    if sheet is None and len(sheets) > 1:
        notes.append(f"Took the sheet {name!r}, the only one with a table.")
    return table._replace(
        remarks=[name, *remarks, *table.remarks], form=f"the sheet {name!r} of a workbook"
    )


def _text(cell: Any) -> str:
    if isinstance(cell, datetime):  # a day's fraction is rarely a whole second
        cell = (cell + timedelta(seconds=0.5)).replace(microsecond=0)
    text = " ".join(str(cell).replace('"', "").split())
    return text.removesuffix(".0") if isinstance(cell, float) else text
