"""A study's table, from its configuration and its chunks alone."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import pandas as pd

from eh_cvx.io.files import File
from eh_cvx.model.errors import InputError
from eh_cvx.model.station import STATION
from eh_cvx.model.units import KWH_J
from eh_cvx.results.queues import QueueFigures
from eh_cvx.results.score import UNITS
from eh_cvx.study.design import Chunk
from eh_cvx.study.rows import COLUMNS, CREDIT, VALUES, Columns
from eh_cvx.study.store import Folder
from eh_cvx.study.summary import met_constraints


def load_study(folder: File) -> pd.DataFrame:
    """The table of the runs that `sweep` has stored in a folder, under any release.

    Nothing is run, so it needs neither the study's file nor your code.
    """
    stored = Folder(folder)
    if not (chunks := {chunk: stored.load(chunk).columns for chunk in stored.chunks()}):
        raise InputError(f"{folder} holds no finished runs yet: run its sweep")
    names = (name for columns in chunks.values() for row in columns["measures"] for name in row)
    table = Table(stored.configuration, [*dict.fromkeys(names)], math.inf)
    for chunk, columns in chunks.items():
        table.add(chunk, columns)
    return table.whole()


class Table:
    """Gathers the chunks of a study, up to a number of draws. See `Design.describe`."""

    def __init__(self, configuration: dict[str, Any], measures: Sequence[str], draws: float):
        self._configuration, self._measures, self._draws = configuration, measures, draws
        grid = configuration["grid"]
        self._cells = [
            dict(zip(grid, map(_hashable, values), strict=True))
            for values in product(*grid.values())
        ]
        self._parts: dict[Chunk, pd.DataFrame] = {}

    @property
    def chunks(self) -> list[Chunk]:
        """Those that it has."""
        return list(self._parts)

    def add(self, chunk: Chunk, columns: Columns) -> None:
        """Take a chunk's rows, in place of any that it had."""
        frame = pd.DataFrame({name: columns[name] for name in COLUMNS})
        if self._configuration.keys() & {"function", "variant"}:
            frame = frame.join(pd.DataFrame(columns["own"]).astype({"value": float}))
        else:
            frame = frame.assign(**self._of_the_scenario(frame, chunk.cell))
        cost = (frame["weighted_energy_j"] - columns[CREDIT]) / KWH_J
        frame.insert(len(frame.columns) - 1, "cost", cost)
        of_queues = (
            k for k in QueueFigures._fields if any(k in row for row in columns["measures"])
        )
        for name in (*of_queues, *self._measures):
            frame[name] = [float(found.get(name, "nan")) for found in columns["measures"]]
        self._parts[chunk] = frame[frame["draw"] < self._draws].assign(cell=chunk.cell)

    def _of_the_scenario(self, frame: pd.DataFrame, cell: int) -> dict[str, Any]:
        """The columns that `Draw` stores where no scenario decides them."""
        usual = {key: spec.usual for key, spec in STATION.items()}
        fields = usual | self._configuration["scenario"] | self._cells[cell]
        objective, q = fields["objective"].lower(), fields["q"]
        charge = float(q) * frame["weighted_energy_j"] if q else 0.0
        return {
            "met_constraints": met_constraints(frame, fields["overflow"].lower()),
            "value": frame[VALUES[objective]] - charge,
            "value_unit": UNITS[objective],
            "currency": fields["currency"],
        }

    def whole(self) -> pd.DataFrame:
        """Rows by cell, draw and method. Two runs into one folder may have stored a draw twice."""
        parts = [self._parts[chunk] for chunk in sorted(self._parts)]
        table = _without_idle_columns(pd.concat(parts, ignore_index=True))
        places = {name: n for n, name in enumerate(self._configuration["methods"])}
        table["order"], keys = table["method"].map(places), ["cell", "draw", "order"]
        table = table.drop_duplicates(keys).sort_values(keys, ignore_index=True)
        cells = pd.DataFrame(self._cells).take(table["cell"]).reset_index(drop=True)
        return pd.concat([cells, table.drop(columns=["cell", "order"])], axis=1)


def _hashable(value: Any) -> Any:
    """JSON stores a tuple as a list."""
    return tuple(map(_hashable, value)) if isinstance(value, list | tuple) else value


def _without_idle_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Refuse values that cannot be averaged, and drop the columns that say nothing."""
    if table["currency"].nunique(dropna=False) > 1 or (
        table.groupby("cell")["value_unit"].nunique().max() > 1
    ):
        raise InputError(
            "the instances differ in their objective within a cell, or in their currency, so they "
            "have no mean: let the scenario's function keep to one"
        )
    idle = ["value", "value_unit"] * bool((table["value_unit"] == UNITS["efficiency"]).all())
    return table.drop(columns=idle + ["cost", "currency"] * bool(table["currency"].isna().all()))
