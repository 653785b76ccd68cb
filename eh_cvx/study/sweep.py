"""A grid of scenarios × methods × draws, as one tidy table."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from eh_cvx.io.files import File
from eh_cvx.model.units import KWH_J
from eh_cvx.model.values import number, whole_number
from eh_cvx.results.score import UNITS
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.study.design import Chunk, Design, cell_name, label, rehearse
from eh_cvx.study.engines import run_tasks
from eh_cvx.study.rows import COLUMNS, CREDIT, VALUES, Columns, by_run
from eh_cvx.study.store import Store
from eh_cvx.study.summary import failures, met_constraints
from eh_cvx.study.worker import Task, say


class FailedRuns(UserWarning):
    """Some runs of a study raised an error, or passed the time limit."""


def sweep(
    scenario: Scenario | Mapping[str, Any],
    grid: Mapping[str, Sequence[Any]] | None = None,
    methods: Sequence[Any] | Mapping[str, Any] = ("dual", "myopic", "priced"),
    draws: int = 100,
    *,
    seed: int = 0,
    draws_per_placement: int = 1,
    out: File | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    time_limit_s: float | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run every method on the same draws in every cell, and return one row per run.

    Parameters
    ----------
    scenario : Scenario, or a mapping of its fields
    grid : mapping of a scenario field to its values, optional
    methods : sequence, or mapping from names
        Each is a solver's or policy's name; a policy of your own (a function, an object, or a
        class that takes the scenario); or a mapping such as ``{"policy": "myopic",
        "iterations": 5, "name": "five"}`` or ``{"solver": "clarabel", "one_shot": True}``.
    seed : int
        The rows depend on this alone, not on `jobs`, `scheduler` or an interruption.
    draws_per_placement : int
        Consecutive draws that keep the users in place, which spares "dp" its planning.
    out : folder, optional
        Finished chunks are stored here. The same call resumes, and more `draws` extend it.
    jobs : int, optional
        Worker processes. By default, one per core.
    scheduler : str, optional
        The address of a Dask scheduler, to run there instead.
    time_limit_s : float, optional
        A run that takes longer fails. Failed runs are named in a warning, and have a `reason`.
    """
    design = Design(
        scenario, {} if grid is None else grid, methods, draws, seed, draws_per_placement
    )
    jobs = None if jobs is None else whole_number("jobs", jobs, most=4096)
    if time_limit_s is not None:
        time_limit_s = number("time_limit_s", time_limit_s, positive=True)
    for note in (notes := design.notes()):
        say(note)
    rehearse(design.methods)

    def task(chunk: Chunk) -> Task:
        where = cell_name(design.cells[chunk.cell]), design.scenarios[chunk.cell]
        return Task(
            chunk, *where, design.methods, design.seed, design.draws_per_placement, time_limit_s
        )

    own = design.fingerprints()
    store = (
        None
        if out is None
        else Store(out, design.describe(), own, design.version, design.alignment.as_in_version_2)
    )
    parts, again = {}, []
    for chunk in store.chunks() if store else ():
        if store and chunk.start < design.draws:
            columns, doubted = store.load(chunk)
            parts[chunk] = _frame(design, chunk, columns)
            if doubted or "failed" in columns["status"]:
                again.append(task(chunk)._replace(stored=by_run(columns), doubted=doubted))
    new = [task(chunk) for chunk in design.missing(list(parts))]
    if progress and (names := sorted({name for each in again for name in each.doubted})):
        say(f"running {', '.join(names)} again on the stored draws, to be sure of their rows")
    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        disable=not progress,
    )
    total = design.draws * len(design.cells)
    left = sum(each.chunk.stop - each.chunk.start for each in again + new)
    with bar, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*tasks .* (cancelled|not used)")  # joblib, on Ctrl-C
        counter = bar.add_task("draws", total=total, completed=max(total - left, 0))
        for tasks in (again, new):  # a changed policy is refused before it adds any row
            with closing(run_tasks(tasks, jobs, scheduler)) as finished:
                for chunk, columns in finished:
                    if store:
                        store.save(chunk, columns)
                    parts[chunk] = _frame(design, chunk, columns)
                    bar.advance(counter, chunk.stop - chunk.start)
    table = _assemble(design, parts)
    table.attrs["notes"] = notes
    if failed := failures(table):
        warnings.warn("\n".join(failed), FailedRuns, stacklevel=2)
    return table


def _frame(design: Design, chunk: Chunk, columns: Columns) -> pd.DataFrame:
    frame = pd.DataFrame({name: columns[name] for name in COLUMNS})
    frame["met_constraints"] = met_constraints(frame, design.scenarios[chunk.cell].overflow)
    if design.has_other_objectives:
        objective = design.scenarios[chunk.cell].objective
        frame["value"], frame["value_unit"] = frame[VALUES[objective]], UNITS[objective]
        if q := design.scenarios[chunk.cell].q:
            frame["value"] -= q * frame["weighted_energy_j"]
    if currency := design.scenarios[chunk.cell].currency:
        bill_j = frame["weighted_energy_j"] - columns[CREDIT]
        frame["cost"], frame["currency"] = bill_j / KWH_J, currency
    return frame[frame["draw"] < design.draws]


def _assemble(design: Design, parts: dict[Chunk, pd.DataFrame]) -> pd.DataFrame:
    """Rows by cell, draw and method. Two runs into one folder may have stored a draw twice."""
    table = pd.concat(
        [parts[chunk].assign(cell=chunk.cell) for chunk in sorted(parts)], ignore_index=True
    )
    table["order"] = table["method"].map(
        {method.name: n for n, method in enumerate(design.methods)}
    )
    table = table.drop_duplicates(["cell", "draw", "order"]).sort_values(
        ["cell", "draw", "order"], ignore_index=True
    )
    cells = pd.DataFrame(
        [{key: label(value) for key, value in cell.items()} for cell in design.cells]
    )
    return pd.concat(
        [cells.take(table["cell"]).reset_index(drop=True), table.drop(columns=["cell", "order"])],
        axis=1,
    )
