"""A grid of scenarios × methods × draws, as one tidy table."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from eh_cvx.io.files import File
from eh_cvx.model.values import whole_number
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.study.engines import on_cluster, on_cores
from eh_cvx.study.plan import Chunk, Plan, label
from eh_cvx.study.store import Store
from eh_cvx.study.worker import COLUMNS, Columns, Result

_FLOATS = [name for name, kind in Result.__annotations__.items() if kind is float]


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
    """
    plan = Plan(scenario, {} if grid is None else grid, methods, draws, seed, draws_per_placement)
    workers = -1 if jobs is None else whole_number("jobs", jobs, most=4096)
    plan.rehearse()
    store = None if out is None else Store(out, plan.describe())
    done = [chunk for chunk in store.chunks() if chunk.start < plan.draws] if store else []
    parts = {chunk: _frame(plan, store.load(chunk)) for chunk in done} if store else {}
    todo = plan.missing(done)
    tasks = [
        (chunk, plan.scenarios[chunk.cell], plan.methods, plan.seed, plan.draws_per_placement)
        for chunk in todo
    ]
    finished = on_cluster(tasks, scheduler) if scheduler and tasks else on_cores(tasks, workers)
    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        disable=not progress,
    )
    total = plan.draws * len(plan.cells)
    with bar, warnings.catch_warnings(), closing(finished):
        warnings.filterwarnings(
            "ignore", ".*tasks .* (cancelled|not used)"
        )  # joblib, on an interruption
        task = bar.add_task(
            "draws", total=total, completed=total - sum(c.stop - c.start for c in todo)
        )
        for chunk, columns in finished:
            if store:
                store.save(chunk, columns)
            parts[chunk] = _frame(plan, columns)
            bar.advance(task, chunk.stop - chunk.start)
    return _assemble(plan, parts)


def _frame(plan: Plan, columns: Columns) -> pd.DataFrame:
    frame = pd.DataFrame(
        {
            name: np.array(columns[name], float) if name in _FLOATS else columns[name]
            for name in COLUMNS
        }
    )
    return frame[frame["draw"] < plan.draws]


def _assemble(plan: Plan, parts: dict[Chunk, pd.DataFrame]) -> pd.DataFrame:
    """Rows by cell, draw and method. Two runs into one folder may have stored a draw twice."""
    table = pd.concat(
        [parts[chunk].assign(cell=chunk.cell) for chunk in sorted(parts)], ignore_index=True
    )
    table["order"] = table["method"].map({method.name: n for n, method in enumerate(plan.methods)})
    table = table.drop_duplicates(["cell", "draw", "order"]).sort_values(
        ["cell", "draw", "order"], ignore_index=True
    )
    cells = pd.DataFrame(
        [{key: label(value) for key, value in cell.items()} for cell in plan.cells]
    )
    return pd.concat(
        [cells.take(table["cell"]).reset_index(drop=True), table[list(COLUMNS)]], axis=1
    )
