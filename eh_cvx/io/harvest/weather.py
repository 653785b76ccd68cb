"""The weather formats that pvlib reads: EPW, TMY3, the NSRDB's and PVGIS's."""

import re
import warnings
from importlib.util import find_spec
from io import StringIO
from pathlib import Path

import pandas as pd

from eh_cvx.model.errors import InputError

_SIGNATURES = {
    "read_epw": r"LOCATION,",
    "read_tmy3": r"\d+,.*\nDate \(MM/DD/YYYY\),Time \(HH:MM\),.*\n01/01/\d{4},01:00,",
    "read_nsrdb_psm4": r"Source,Location ID,.*\n.*\nYear,Month,Day,Hour,Minute,",
    "read_pvgis_hourly": r'Latitude .*\t(?:.*\n){,20}time,.*\n\d{8}:\d{4},|\s*\{\s*"inputs"',
}


def sample_path(name: str) -> Path:
    """A file that pvlib ships, such as 723170TYA.CSV, the typical year of Greensboro."""
    if (spec := find_spec("pvlib")) is None or spec.origin is None:
        raise InputError(
            f"pvlib:{name} needs pvlib: install the extra `solar`, or run `pip install pvlib`"
        )
    return Path(spec.origin).parent / "data" / Path(name).name


def read_with_pvlib(text: str, notes: list[str]) -> pd.DataFrame | None:
    """The table of a file in one of pvlib's formats, or None to leave it to the general reader."""
    reader = next(
        (name for name, pattern in _SIGNATURES.items() if re.match(pattern, text[:20_000])), None
    )
    if reader is None or find_spec("pvlib") is None:
        return None
    from pvlib import iotools

    options: dict[str, object] = {} if reader == "read_epw" else {"map_variables": False}
    if reader == "read_pvgis_hourly":
        options["pvgis_format"] = "json" if text.lstrip().startswith("{") else "csv"
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = getattr(iotools, reader)(StringIO(text), **options)[0]
    except Exception:  # pvlib expects pristine files, and fails on others in many ways
        frame = None
    rows = len(re.findall(r"(?m)^\W*\d+[,/:]", text)) - (reader == "read_tmy3")
    if (
        frame is None
        or frame.index.hasnans
        or (options.get("pvgis_format") != "json" and len(frame) != rows)
    ):
        notes.append(
            f"pvlib's {reader} could not read all of this file, so the general reader did."
        )
        return None
    notes.append(f"Read by pvlib's {reader}.")
    return (
        frame[["ghi", "dni", "dhi"]].rename(columns=lambda name: f"{name.upper()} (Wh/m2)")
        if reader == "read_epw"
        else frame
    )
