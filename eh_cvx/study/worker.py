"""Running one chunk. Its rows depend on the seed and the draw's number alone."""

import copy
import ctypes
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial, wraps
from time import monotonic
from typing import Any, NamedTuple, Self, TypeVar

from eh_cvx.api.user_code import OtherVariantError, failure
from eh_cvx.io.files import recording
from eh_cvx.jit.progress import compile_clock
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError
from eh_cvx.model.instance import private_copy
from eh_cvx.online.policy import Policy
from eh_cvx.online.simulator import run_policy
from eh_cvx.results.allocation import Allocation
from eh_cvx.results.solution import Solution
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.study.design import Chunk, cell_name, rehearse, slotted_scenario
from eh_cvx.study.draw import Draw, Outcome
from eh_cvx.study.methods import Method
from eh_cvx.study.own_code import Payload, Work
from eh_cvx.study.rows import STORED, Columns, Result

HANGING = "If it hangs, stop the study and set time_limit_s (--time-limit-s)."


class Task(NamedTuple):
    """A chunk, and all that is needed to run it anywhere.

    The `stored` results are kept. Those that failed are run again, and so are those of the
    `doubted` methods, which must then give the same.
    """

    chunk: Chunk
    values: Mapping[str, Any]
    scenario: Scenario | None
    work: Work | Payload
    seed: int
    draws_per_placement: int
    time_limit_s: float | None
    stored: Mapping[tuple[int, str], Result] = {}
    doubted: frozenset[str] = frozenset()
    changed_files: tuple[str, ...] = ()

    @property
    def cell(self) -> str:
        """Words that follow a draw's number in a message."""
        return cell_name(self.values)


class Done(NamedTuple):
    """A chunk's rows by column, and the digest of each file that our readers opened for them."""

    chunk: Chunk
    columns: Columns
    files: dict[str, str]


def run_chunk(task: Task) -> Done:
    """All methods share each draw."""
    with recording() as files:
        return Done(task.chunk, _columns(task), files)


def _columns(task: Task) -> Columns:
    work = (task.work.open() if isinstance(task.work, Payload) else task.work).at(task.values)
    if task.time_limit_s is not None:  # so that no run is charged for loading a solver
        rehearse(work.methods)
    rows, runner, group, cell = [], _Runner(task), task.draws_per_placement, task.cell
    needs_placement = group > 1 or any(method.target == "dp" for method in work.methods)
    with Watch(HANGING) as watch:
        for number in range(task.chunk.start, task.chunk.stop):
            placement, seed, placed = number // group, (task.seed << 32) + number, task.scenario
            if placed and needs_placement:
                placed = placed.pin((task.seed << 32) + placement)
            watch.wait_for(f"draw {number}{cell}")
            draw = Draw(work, placed, seed)
            for method in work.methods:
                watch.wait_for(f"{method.name!r} on draw {number}{cell}")
                result = runner.result(method, number, draw)
                rows.append((method.name, number, placement, seed, *result))
    return dict(zip(STORED, map(list, zip(*rows, strict=True)), strict=True))


class _Runner:
    """Runs a task's methods, and keeps each policy while its scenario stays the same."""

    def __init__(self, task: Task) -> None:
        self.task, self.policies = task, dict[str, tuple[Scenario | None, Policy]]()

    def result(self, method: Method, number: int, draw: Draw) -> Result:
        stored = self.task.stored.get((number, method.name))
        attempt = partial(self._attempt, method, draw)
        if stored is None or stored.status == "failed":
            return attempt()
        if method.name not in self.task.doubted:
            return stored
        if (fresh := attempt()).matches(stored):
            kept = stored._replace(credit_j=fresh.credit_j, measures=fresh.measures)
            return fresh if fresh.own else kept
        if not attempt().matches(fresh):  # it is random, so only new rows are surely its own
            return fresh
        now = fresh.reason or f"{fresh.energy_efficiency:.9g} bit/J"
        code = {"the scenario's function": draw.work.draw, "the variant": draw.work.variant}
        suspects = [name for name, function in code.items() if function]
        suspects += [f"the file {path}" for path in self.task.changed_files]
        undo = ", or undo the change" * (method.kind == "own" or bool(suspects))
        raise InputError(
            f"the folder holds another study: {' or '.join([*suspects, f'methods.{method.name}'])} "
            f"has changed. On draw {number}{self.task.cell} it gave {stored.energy_efficiency:.9g} "
            f"bit/J, and now gives {now}. Use another folder{undo}"
        )

    def _attempt(self, method: Method, draw: Draw) -> Result:
        try:
            found = within(self.task.time_limit_s, partial(self._run, method, draw))
        except (KeyboardInterrupt, OtherVariantError):
            raise
        except BaseException as error:  # one failure, even sys.exit, must not end a study
            found = Result("failed", reason=failure(error))
        return draw.row(found, method.name)

    def _run(self, method: Method, draw: Draw) -> Outcome:
        if method.kind == "solver":
            return draw.solved(method.target, method.options)
        if method.role == "solver" and not isinstance(method.target, type):
            return draw.solved(copy.deepcopy(method.target), method.options)
        known = draw.scenario if method.target == "dp" else self.task.scenario
        if known is None and method.kind == "policy":
            known = slotted_scenario(draw.instance)
        made_for, policy = self.policies.get(method.name, (None, None))
        if policy is None or (made_for is not known and made_for != known):
            policy = method.make_policy(known)
            self.policies[method.name] = known, policy
        if method.kind == "own":  # so that no run depends on the one before
            policy = copy.deepcopy(policy)
        try:
            run = run_policy(draw.instance, policy)  # the study has given its notes, once
        except Exception as error:
            if method.kind != "own" or method.role == "policy":
                raise
            return _as_solver(draw, policy, error)
        return draw.judged(run)


def _as_solver(draw: Draw, function: Any, error: Exception) -> Outcome:
    """A function that is no policy is a solver if it answers an instance with an allocation."""
    try:
        answer = function(private_copy(draw.instance))
    except InfeasibleError:
        return draw.solved(function, {})
    except Exception as second:
        both = f"as a solver, {failure(second)}; as a policy, {failure(error)}"
        return Result("failed", reason=both if "Observation" in str(error) else failure(error))
    if not isinstance(answer, Allocation | Solution):
        raise error
    return draw.solved(wraps(getattr(function, "func", function))(lambda _: answer), {})


T = TypeVar("T")


class Watch:
    """While it is entered, a long wait is announced on standard error."""

    patience_s = 10.0
    """Doubles at each message of this process, so that a study of slow runs stays readable."""

    def __init__(self, advice: str) -> None:
        self._advice, self._left = advice, threading.Event()
        self.wait_for("")

    def wait_for(self, what: str) -> None:
        """Start a new wait."""
        self._wait = what, _working_s()

    def __enter__(self) -> Self:
        threading.Thread(target=self._announce, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        self._left.set()

    def _announce(self) -> None:
        while not self._left.wait(Watch.patience_s / 20):
            what, since_s = self._wait
            if (waited_s := _working_s() - since_s) > Watch.patience_s:
                Watch.patience_s *= 2
                say(f"waited {waited_s:.0f} s so far for {what}. {self._advice}")


def say(message: str) -> None:
    """Tell the user at once."""
    print(f"eh-cvx: {message}", file=sys.stderr, flush=True)


def within(limit_s: float | None, call: Callable[[], T]) -> T:
    """The call's result, or SolverError after `limit_s` seconds, not counting compilation.

    The call runs in a thread, since neither Dask nor Windows offers an alarm signal. Python code
    is stopped at once. Compiled code is left behind, and stopped when it returns.
    """
    if limit_s is None:
        return call()
    outcome = Future[T]()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    thread, deadline_s = threading.Thread(target=work, daemon=True), _working_s() + limit_s
    thread.start()
    try:
        while not outcome.done():
            if (left_s := deadline_s - _working_s()) <= 0:
                raise SolverError(f"the run passed time_limit_s = {limit_s:g}")
            thread.join(min(left_s, 60))
    finally:
        if not outcome.done():
            ident = ctypes.c_ulong(thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(SystemExit))
    return outcome.result()


def _working_s() -> float:
    return monotonic() - compile_clock.running_s
