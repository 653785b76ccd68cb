"""Scenarios in TOML files."""

from pathlib import Path
from typing import Any

from eh_cvx.io.documents import read_toml, take_header
from eh_cvx.io.files import File, naming
from eh_cvx.model.errors import InputError


def read_scenario(path: File) -> dict[str, Any]:
    """The fields in a file, at its top level or under ``[scenario]``, with any `seed`."""
    values = read_toml(path)
    with naming(path):
        take_header(values, "eh-cvx-scenario", 1)
        values |= take_table(values, "scenario")
    if "harvest_record" in values:
        values["harvest_record"] = beside(path, values["harvest_record"])
    return values


def take_table(values: dict[str, Any], key: str) -> dict[str, Any]:
    """Remove and return a table, which may be absent."""
    if not isinstance(table := values.pop(key, {}), dict):
        raise InputError(f"{key} must be a table: write [{key}] above its keys")
    return table


def beside(path: File, record: Any) -> Any:
    """A harvest record as a TOML file names it, with its path taken from that file's folder."""
    if isinstance(record, dict) and "path" in record:
        return record | {"path": beside(path, record["path"])}
    local = isinstance(record, str) and not record.startswith("pvlib:")
    return str(Path(path).parent / record) if local else record
