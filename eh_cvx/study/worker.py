"""Running one chunk. Its rows depend on the seed and the draw's number alone."""

import copy
import ctypes
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from time import monotonic
from typing import Any, NamedTuple, Self, TypeVar

from eh_cvx.api.solving import solve
from eh_cvx.api.user_code import failure
from eh_cvx.energy.battery import battery_path
from eh_cvx.jit.progress import compile_clock
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError
from eh_cvx.model.instance import Instance, private_copy
from eh_cvx.online.policy import Policy
from eh_cvx.online.simulator import run_policy
from eh_cvx.results.allocation import Allocation, weighted_energy_j
from eh_cvx.results.score import credit_j
from eh_cvx.results.solution import Solution
from eh_cvx.results.utility import utility
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.study.design import Chunk, rehearse
from eh_cvx.study.methods import Method, Payload
from eh_cvx.study.rows import STORED, Columns, Result

HANGING = "If it hangs, stop the study and set time_limit_s (--time-limit-s)."


class Task(NamedTuple):
    """A chunk, and all that is needed to run it anywhere.

    The `stored` results are kept. Those that failed are run again, and so are those of the
    `doubted` methods, which must then give the same.
    """

    chunk: Chunk
    cell: str
    scenario: Scenario
    methods: tuple[Method, ...] | Payload
    seed: int
    draws_per_placement: int
    time_limit_s: float | None
    stored: Mapping[tuple[int, str], Result] = {}
    doubted: frozenset[str] = frozenset()


def run_chunk(task: Task) -> tuple[Chunk, Columns]:
    """The chunk's rows, by column. All methods share each draw."""
    methods = task.methods.open() if isinstance(task.methods, Payload) else task.methods
    if task.time_limit_s is not None:  # so that no run is charged for loading a solver
        rehearse(methods)
    rows, runner, group = [], _Runner(task), task.draws_per_placement
    needs_placement = group > 1 or any(method.target == "dp" for method in methods)
    with Watch(HANGING) as watch:
        for draw in range(task.chunk.start, task.chunk.stop):
            placement, seed, placed = draw // group, (task.seed << 32) + draw, task.scenario
            if needs_placement:
                placed = placed.pin((task.seed << 32) + placement)
            instance = placed.draw(seed)
            for method in methods:
                watch.wait_for(f"{method.name!r} on draw {draw}{task.cell}")
                result = runner.result(method, draw, placed, instance)
                rows.append((method.name, draw, placement, seed, *result))
    return task.chunk, dict(zip(STORED, map(list, zip(*rows, strict=True)), strict=True))


class _Runner:
    """Runs a task's methods, and keeps each policy while its scenario stays the same."""

    def __init__(self, task: Task) -> None:
        self.task, self.policies = task, dict[str, tuple[Scenario, Policy]]()

    def result(self, method: Method, draw: int, placed: Scenario, instance: Instance) -> Result:
        stored = self.task.stored.get((draw, method.name))
        attempt = partial(self._attempt, method, placed, instance)
        if stored is None or stored.status == "failed":
            return attempt()
        if method.name not in self.task.doubted:
            return stored
        if (fresh := attempt()).matches(stored):
            return stored._replace(credit_j=fresh.credit_j)
        if not attempt().matches(fresh):  # it is random, so only new rows are surely its own
            return fresh
        now = fresh.reason or f"{fresh.energy_efficiency:.9g} bit/J"
        raise InputError(
            f"the folder holds another study: methods.{method.name} has changed. On draw {draw}"
            f"{self.task.cell} it gave {stored.energy_efficiency:.9g} bit/J, and now gives {now}. "
            f"Use another folder{', or undo the change' * (method.kind == 'own')}"
        )

    def _attempt(self, method: Method, placed: Scenario, instance: Instance) -> Result:
        try:
            return within(self.task.time_limit_s, partial(self._run, method, placed, instance))
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # one failure, even sys.exit, must not end a study
            return Result("failed", reason=failure(error))

    def _run(self, method: Method, placed: Scenario, instance: Instance) -> Result:
        scenario = self.task.scenario
        if method.kind == "solver":
            return _solved(instance, method.target, method.options, scenario.duration_s)
        if method.role == "solver" and not isinstance(method.target, type):
            own = copy.deepcopy(method.target)
            return _solved(instance, own, method.options, scenario.duration_s)
        known = placed if method.target == "dp" else scenario
        made_for, policy = self.policies.get(method.name, (None, None))
        if policy is None or (made_for is not known and made_for != known):
            policy = method.make_policy(known)
            self.policies[method.name] = known, policy
        if method.kind == "own":  # so that no run depends on the one before
            policy = copy.deepcopy(policy)
        try:
            return _simulated(instance, policy, scenario.duration_s)
        except Exception as error:
            if method.kind != "own" or method.role == "policy":
                raise
            return _as_solver(instance, policy, error, scenario.duration_s)


def _as_solver(instance: Instance, function: Any, error: Exception, duration_s: float) -> Result:
    """A function that is no policy is a solver if it answers an instance with an allocation."""
    try:
        answer = function(private_copy(instance))
    except InfeasibleError:
        return _solved(instance, function, {}, duration_s)
    except Exception as second:
        both = f"as a solver, {failure(second)}; as a policy, {failure(error)}"
        return Result("failed", reason=both if "Observation" in str(error) else failure(error))
    if not isinstance(answer, Allocation | Solution):
        raise error
    return _solved(instance, lambda _: answer, {}, duration_s)


def _solved(instance: Instance, solver: Any, options: dict[str, Any], duration_s: float) -> Result:
    try:
        solution = solve(instance, solver, **options)
    except InfeasibleError as error:
        return Result("infeasible", reason=str(error))
    if solution.status == "violated":
        return Result("failed", reason=solution.message)
    allocation = solution.allocation
    energy_j = weighted_energy_j(instance, allocation)
    return Result(
        solution.status,
        True,
        solution.energy_efficiency,
        utility(instance, solution.user_bits),
        energy_j,
        float(solution.user_bits.sum()) / duration_s,
        float(allocation.grid_draw_w @ instance.durations_s),
        float(battery_path(instance, allocation.battery_draw_w).spilled_j.sum()),
        0.0,
        solution.gap,
        solution.message,
        credit_j(instance, allocation.grid_draw_w),
    )


def _simulated(instance: Instance, policy: Policy, duration_s: float) -> Result:
    # The study says once what our policies do not plan for, rather than at each run.
    run = run_policy(instance, policy)
    return Result(
        "simulated",
        run.met_floors,
        run.energy_efficiency,
        utility(instance, run.user_bits),
        run.weighted_energy_j,
        float(run.user_bits.sum()) / duration_s,
        float(run.allocation.grid_draw_w @ instance.durations_s),
        run.spilled_j,
        run.outage_s,
        credit_j=credit_j(instance, run.allocation.grid_draw_w),
    )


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
