"""Where chunks run: on this machine's cores, or on a Dask cluster."""

import signal
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from itertools import islice
from typing import Any

from eh_cvx.model.errors import InputError, SolverError
from eh_cvx.study.plan import Chunk
from eh_cvx.study.worker import Columns, run_chunk

Finished = Generator[tuple[Chunk, Columns], None, None]
_RESUME = "If the study has a folder, run it again to resume."


def on_cores(tasks: Sequence[tuple[Any, ...]], jobs: int) -> Finished:
    """Results as they finish, through joblib."""
    from joblib import Parallel, delayed

    pool = Parallel(
        n_jobs=jobs if len(tasks) > 1 else 1,
        return_as="generator_unordered",
        batch_size=1,
        # Ctrl-C is for the parent, which then stops the workers without their tracebacks.
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_IGN),
    )
    try:
        yield from pool(delayed(run_chunk)(*task) for task in tasks)
    except BrokenExecutor:
        raise SolverError(f"a worker process died, perhaps for lack of memory. {_RESUME}") from None


def on_cluster(tasks: Sequence[tuple[Any, ...]], address: str) -> Finished:
    """Results as they finish, through Dask, which runs a lost worker's chunks again."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            "scheduler needs Dask: install the extra `cluster`, or run `pip install "
            "'dask[distributed]'`"
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach the scheduler at {address} ({error}): check the address"
        ) from None
    with client:
        waiting, running = iter(tasks), as_completed(loop=client.loop)

        def top_up() -> None:
            room = 4 * max(sum(client.nthreads().values()), 1) - running.count()
            running.update(
                [
                    client.submit(run_chunk, *task, pure=False)
                    for task in islice(waiting, max(room, 0))
                ]
            )

        try:
            top_up()
            for future in running:
                yield future.result()
                top_up()
        except (KilledWorker, CancelledError, OSError) as error:
            raise SolverError(f"the cluster failed ({error}). {_RESUME}") from None
