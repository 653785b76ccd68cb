"""Sources that are not plain tables: workbooks, PVGIS's JSON, and formats that pvlib reads."""

import json
import re
import warnings
from datetime import datetime, timedelta
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile, is_zipfile

import pandas as pd

from eh_cvx.io.reader.table import Table, find_table
from eh_cvx.model.errors import InputError, unknown_name

MAX_BYTES = 512 << 20
_NO_TABLES = {
    rb"CDF[\x01\x02\x05]|\x89HDF": "NetCDF or HDF5: take one place's series from it with xarray",
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf": "compressed: unpack it",
    rb"PAR1\x15": "Parquet: read it with pandas",
}
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_NEEDS_PVLIB = "needs pvlib: install the extra `solar`, or run `pip install pvlib`"
# How the file starts, the reader's options, and the unit if the file names none.
_PVLIB_FORMATS: dict[str, tuple[str, dict[str, Any], str]] = {
    "surfrad": (r".*\n[-\d. ]+ m version \d+\s*\n( +[-\d.]+){48}", {}, "W/m2"),
    "tmy2": (r" ?\d{5} .* [NS] .* [EW] .*\n \d{20}", {}, "Wh/m2"),
    "midc raw": (r"[^,\n]*,Year,DOY,[A-Z]ST,", {"raw_data": True, "index_col": False}, ""),
    "midc": (r"DATE \(MM/DD/YYYY\),[A-Z]ST,", {}, ""),
    "cams": (
        r"(#.*\n)*# Summarization.*\n(#.*\n)*# Observation period;",
        {"integrated": True, "label": "left", "map_variables": False},
        "Wh/m2",
    ),
}


def sample_path(name: str) -> Path:
    """A file that pvlib ships, such as 723170TYA.CSV, the typical year of Greensboro."""
    if (spec := find_spec("pvlib")) is None or spec.origin is None:
        raise InputError(f"pvlib:{name} {_NEEDS_PVLIB}")
    return Path(spec.origin).parent / "data" / Path(name).name


def refuse_other_formats(data: bytes) -> None:
    """Name a format that holds no table which we can read."""
    for mark, what in _NO_TABLES.items():
        if re.match(mark, data):
            raise InputError(f"this file is {what}, and give that as CSV or as a pandas Series")
    if (
        data.startswith(b"PK\x03\x04")
        and is_zipfile(BytesIO(data))
        and not re.search(rb"xl/workbook|content\.xml", data)
    ):
        raise InputError("this is a zip archive: unpack it, and give the table inside")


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
        if name in ("midc", "cams"):  # these are ordinary tables too
            return None
        cause = _NEEDS_PVLIB if isinstance(error, ImportError) else f"is damaged ({error})"
        raise InputError(f"this {name.upper()} file {cause}") from None
    notes.append(f"Read by pvlib's read_{name.split()[0]}.")
    if not unit:
        if (rows := text.split("\n", 2))[0].count(",") < rows[1].count(","):
            notes.append("The rows are longer than the header, which is taken to name their start.")
        return found.tz_localize(None), unit
    frame = found[0] if found[0].index.tz else found[0].tz_localize("UTC")
    return frame.filter(regex=r"(?i)^(clear sky )?([gdb]hi|[db]ni)$"), unit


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
    if len(tables) != 1:
        choice = f"the sheets {list(tables)} each hold a table: choose one with --sheet"
        none = ". ".join(["no sheet holds rows of times and values", *causes[:1]])
        raise InputError(choice if tables else none)
    ((name, table),) = tables.items()
    if sheet is None and len(sheets) > 1:
        notes.append(f"Took the sheet {name!r}, the only one with a table.")
    return table._replace(remarks=[name, *remarks, *table.remarks])


def _text(cell: Any) -> str:
    if isinstance(cell, datetime):  # a day's fraction is rarely a whole second
        cell = (cell + timedelta(seconds=0.5)).replace(microsecond=0)
    text = " ".join(str(cell).replace('"', "").split())
    return text.removesuffix(".0") if isinstance(cell, float) else text
