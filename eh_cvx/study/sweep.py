"""A grid of scenarios × methods × draws, as one tidy table."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from typing import Any

import pandas as pd

from eh_cvx.io.files import File, digest_of
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import number, whole_number
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.study.design import Chunk, Design, rehearse
from eh_cvx.study.engines import run_tasks
from eh_cvx.study.rows import by_run
from eh_cvx.study.store import Store, Stored
from eh_cvx.study.summary import failures
from eh_cvx.study.table import Table
from eh_cvx.study.worker import Task, say
from eh_cvx.views.progress import counting


class FailedRuns(UserWarning):
    """Some runs of a study raised an error, or passed the time limit."""


def sweep(
    scenario: Scenario | Mapping[str, Any] | Callable[..., Instance] | str,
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
    variant: Callable[..., object] | str | None = None,
    measures: Mapping[str, Callable[..., float] | str] | None = None,
) -> pd.DataFrame:
    """Run every method on the same draws in every cell, and return one row per run.

    Parameters
    ----------
    scenario : Scenario, a mapping of its fields, or a function from a seed to an Instance
    grid : mapping of a key to its values, optional
        A key is a field of the scenario, or the name of an argument of that function, of the
        variant, or of a method or measure of your own.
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
    variant : callable, optional
        As in `solve`. Every method is judged under it, a policy too.
    measures : mapping of a column's name to a function, optional
        Each gets a run's `Solution` or `Run`, and returns a number.
    """
    grid = {} if grid is None else grid
    design = Design(scenario, grid, methods, draws, seed, draws_per_placement, variant, measures)
    files = dict(design.files)
    jobs = None if jobs is None else whole_number("jobs", jobs, most=4096)
    if time_limit_s is not None:
        time_limit_s = number("time_limit_s", time_limit_s, positive=True)
    for note in (notes := design.notes()):
        say(note)
    rehearse(design.methods)

    def task(chunk: Chunk) -> Task:
        where = design.cells[chunk.cell], design.scenario_of(chunk.cell)
        return Task(
            chunk, *where, design.work, design.seed, design.draws_per_placement, time_limit_s
        )

    own = design.fingerprints()
    store = None if out is None else Store(out, design.describe(), own)
    table, again = Table(design.describe(), [*design.work.measures], design.draws), list[Task]()
    if store:
        chunks = [chunk for chunk in store.chunks() if chunk.start < design.draws]
        stored = {chunk: store.load(chunk) for chunk in chunks}
        changed = _changed_files(stored.values())
        for chunk, found in stored.items():
            table.add(chunk, found.columns)
            doubted = frozenset(found.columns["method"]) if changed else store.doubted(found)
            if doubted or "failed" in found.columns["status"]:
                rows = by_run(found.columns)
                again.append(
                    task(chunk)._replace(stored=rows, doubted=doubted, changed_files=changed)
                )
            if not changed:  # the rows that are kept still rest on these
                files |= found.files or {}
    new = [task(chunk) for chunk in design.missing(table.chunks)]
    if progress and (names := sorted({name for each in again for name in each.doubted})):
        say(f"running {', '.join(names)} again on the stored draws, to be sure of their rows")
    total = design.draws * len(design.cells)
    left = sum(each.chunk.stop - each.chunk.start for each in again + new)
    bar = counting("draws", total, progress, done=max(total - left, 0), after_s=0)
    with bar as advance, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*tasks .* (cancelled|not used)")  # joblib, on Ctrl-C
        for tasks in (again, new):  # a changed policy is refused before it adds any row
            with closing(run_tasks(tasks, jobs, scheduler)) as finished:
                for chunk, columns, opened in finished:
                    if store:
                        store.save(chunk, columns, files | opened)
                    table.add(chunk, columns)
                    advance(chunk.stop - chunk.start)
    rows = table.whole()
    rows.attrs["notes"] = notes
    if failed := failures(rows):
        warnings.warn("\n".join(failed), FailedRuns, stacklevel=2)
    return rows


def _changed_files(chunks: Iterable[Stored]) -> tuple[str, ...]:
    """Any chunk's file counts for all, since code may read a file once and keep it."""
    read = {pair for stored in chunks for pair in (stored.files or {}).items()}
    return tuple(sorted({path for path, digest in read if digest_of(path) != digest}))
