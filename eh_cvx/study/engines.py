"""Where chunks run: on this machine's cores, or on a Dask cluster."""

import ctypes
import os
import pkgutil
import signal
import sys
import threading
import time
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from itertools import islice
from typing import Any

from eh_cvx._version import __version__
from eh_cvx.model.errors import InputError, SolverError
from eh_cvx.study.own_code import Payload
from eh_cvx.study.worker import HANGING, Done, Task, Watch, run_chunk, say

Finished = Generator[Done, None, None]
_RESUME = "If the study has a folder, run it again to resume."
_PR_SET_PDEATHSIG = 1


def run_tasks(tasks: Sequence[Task], jobs: int | None, scheduler: str | None) -> Finished:
    """Results as they finish. The tasks have the same work."""
    from joblib import cpu_count

    workers = jobs or cpu_count()
    if not tasks or (not scheduler and (workers == 1 or len(tasks) == 1)):
        return (run_chunk(task) for task in tasks)
    work = tasks[0].work
    payload = work if isinstance(work, Payload) else Payload(work)
    tasks = [task._replace(work=payload) for task in tasks]
    return _on_cluster(tasks, scheduler) if scheduler else _on_cores(tasks, workers)


def _on_cores(tasks: Sequence[Task], workers: int) -> Finished:
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    pool = Parallel(  # a backend must hand over each chunk as it ends, or none could be stored
        backend=None if get_active_backend()[0].supports_return_generator else "loky",
        n_jobs=workers,
        return_as="generator_unordered",
        batch_size=1,
        initializer=_follow_parent,
        initargs=(os.getpid(), threading.current_thread() is threading.main_thread()),
    )
    try:
        yield from pool(delayed(run_chunk)(task) for task in tasks)
    except BrokenExecutor:
        raise SolverError(
            f"a worker process died, for lack of memory or in a policy's code. {_RESUME}"
        ) from None


def _follow_parent(parent: int, from_main_thread: bool) -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it is killed."""
    if os.getpid() == parent:  # the user has told joblib to use threads
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # This ends even a solver that holds the GIL. It fires when the starting *thread* ends.
    if sys.platform == "linux" and from_main_thread:
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":  # Windows neither adopts orphans nor starts workers directly
        threading.Thread(target=watch, daemon=True).start()


def _on_cluster(tasks: Sequence[Task], address: str) -> Finished:
    """Dask runs a lost worker's chunks again."""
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
    with client, Watch(f"Check that it has workers, and read their logs. {HANGING}") as watch:
        waiting, running = iter(tasks), as_completed(loop=client.loop)
        unfinished: dict[Any, Task] = {}

        def top_up() -> None:
            room = 4 * max(sum(client.nthreads().values()), 1) - len(unfinished)
            for task in islice(waiting, max(room, 0)):
                unfinished[future := client.submit(run_chunk, task, pure=False)] = task
                running.add(future)
            for task in islice(unfinished.values(), 1):
                draws = f"draws {task.chunk.start} to {task.chunk.stop - 1}{task.cell}"
                watch.wait_for(f"the cluster at {address} to finish {draws}")

        try:
            watch.wait_for(f"the cluster at {address} to answer")
            _require_workers(client, address)
            top_up()
            for future in running:
                del unfinished[future]
                yield future.result()
                top_up()
        except (KilledWorker, CancelledError, OSError) as error:
            raise SolverError(f"the cluster failed ({error}). {_RESUME}") from None


def _require_workers(client: Any, address: str) -> None:
    """Refuse workers that could not run a chunk. With none, say so: the work may attract some."""
    versions = client.run(pkgutil.resolve_name, "eh_cvx:__version__", on_error="return")
    if not versions:
        say(f"the cluster at {address} has no workers. Waiting: `dask worker {address}` adds one.")
    for worker, version in versions.items():
        if version != __version__:
            raise InputError(
                f"the worker at {worker} lacks eh-cvx {__version__} (it has: {version}): install "
                "that on every worker"
            )
