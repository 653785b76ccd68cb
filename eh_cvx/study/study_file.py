"""Study files."""

from typing import Any

from eh_cvx.api.user_code import is_own
from eh_cvx.io.documents import check_keys, read_toml, take_header
from eh_cvx.io.files import File, naming
from eh_cvx.model.errors import InputError
from eh_cvx.model.settings import keys_of
from eh_cvx.scenario.files import beside, take_table
from eh_cvx.scenario.scenario import Scenario

_KEYS: tuple[str, ...] = (
    "scenario",
    "grid",
    "methods",
    "draws",
    "seed",
    "draws_per_placement",
    "time_limit_s",
)
_KEYS += ("variant", "measures")


def read_study(path: File) -> dict[str, Any]:
    """The arguments of `sweep` that a TOML file gives."""
    values = read_toml(path)
    with naming(path):
        take_header(values, "eh-cvx-study", 6)
        function = values.pop("scenario") if is_own(values.get("scenario")) else None
        scenario, grid = take_table(values, "scenario"), take_table(values, "grid")
        for key in values.keys() & set(keys_of(Scenario)) - set(_KEYS):
            raise InputError(f"{key} is a scenario's field: move it under [scenario] or [grid]")
        for key in (scenario.keys() | grid.keys()) & set(_KEYS):
            raise InputError(
                f"{key} stands in a table: move it above the first [table] of the file"
            )
        check_keys(values, _KEYS, ())
    if function:
        return values | {"scenario": function, "grid": grid}
    scenario = {key: beside(path, key, value) for key, value in scenario.items()}
    for key, choices in grid.items():
        if isinstance(choices, list):
            grid[key] = [beside(path, key, value) for value in choices]
    return values | {"scenario": scenario, "grid": grid}
