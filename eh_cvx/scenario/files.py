"""Scenarios in TOML files."""

from pathlib import Path
from typing import Any

from eh_cvx.io.documents import read_toml, take_header
from eh_cvx.io.files import File, naming
from eh_cvx.model.errors import InputError
from eh_cvx.model.settings import from_inline, without
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.scenario.schedule import SCHEDULES, is_file


def load_scenario(path: File, **changes: Any) -> Scenario:
    """The scenario in a TOML file. `changes` replace its fields, as flags do."""
    return Scenario(**without(read_scenario(path), changes), **changes)


def read_scenario(path: File) -> dict[str, Any]:
    """The fields in a file, at its top level or under ``[scenario]``."""
    values = read_toml(path)
    with naming(path):
        take_header(values, "eh-cvx-scenario", 6)
        values |= take_table(values, "scenario")
    return {key: beside(path, key, value) for key, value in values.items()}


def take_table(values: dict[str, Any], key: str) -> dict[str, Any]:
    """Remove and return a table, which may be absent."""
    if not isinstance(table := values.pop(key, {}), dict):
        raise InputError(f"{key} must be a table: write [{key}] above its keys")
    return table


def beside(path: File, key: str, value: Any) -> Any:
    """A field's value, with any file that it names taken from the folder of the TOML file."""
    if key not in ("harvest_record", "harvest_history", *SCHEDULES):
        return value
    if isinstance(value := from_inline(value), dict) and "path" in value:
        return value | {"path": beside(path, key, value["path"])}
    local = is_file(value) if key in SCHEDULES else isinstance(value, str)
    return str(Path(path).parent / value) if local and not value.startswith("pvlib:") else value
