"""The generic solvers: their settings, and Ctrl-C while they run."""

import signal
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import cvxpy as cp

from eh_cvx.model.errors import InputError, SolverError, unknown_name

# Ctrl-C while ECOS or SCS runs.
#
# Both put a handler of their own in place of Python's. They then report a failure, or nothing at
# all if the signal came while they were setting up or near the optimum.

_INTERRUPTED = {"SCS": ("status_val", -5), "ECOS": ("exitFlag", -4)}


class _Interrupted(Exception):
    """A solver took Ctrl-C for itself."""


class InterruptibleProblem(cp.Problem):  # type: ignore[misc]
    """A CVXPY problem whose `solve` hands Ctrl-C back to Python."""

    def solve(self, *, solver: str, **settings: Any) -> None:
        def call() -> None:
            cp.Problem.solve(self, solver=solver, **settings)

        while True:
            with suppress(_Interrupted):
                return _listening(call) if solver in _INTERRUPTED and _can_listen() else call()
            signal.raise_signal(signal.SIGINT)  # this returns only if Ctrl-C is to be ignored

    def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
        key, code = _INTERRUPTED.get(chain.solver.name(), ("", 0))
        if key and solution["info"][key] == code:
            raise _Interrupted
        super().unpack_results(solution, chain, inverse_data)


def _can_listen() -> bool:
    in_main = threading.current_thread() is threading.main_thread()
    return in_main and hasattr(signal, "sigtimedwait") and callable(signal.getsignal(signal.SIGINT))


def _listening(call: Callable[[], None]) -> None:
    """Solve in another thread. This one waits for the signal, and so gets it before any handler."""
    heard, listener = list[int](), threading.get_ident()
    awaited = {signal.SIGINT, signal.SIGURG}  # the second says that the solver has returned
    handler = signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, ())
    try:
        with ThreadPoolExecutor(1) as pool:
            solver_thread = pool.submit(threading.get_ident).result()
            signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
            solving = pool.submit(call)
            solving.add_done_callback(lambda _: signal.pthread_kill(listener, signal.SIGURG))
            while not solving.done():
                if (got := signal.sigtimedwait(awaited, 0.1)) and got.si_signo == signal.SIGINT:
                    heard.append(got.si_signo)
                if heard:  # repeated until the solver takes notice
                    signal.pthread_kill(solver_thread, signal.SIGINT)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        signal.signal(signal.SIGINT, handler)
    if heard:
        raise _Interrupted
    solving.result()


_KEEP_SCALING = {"min_switch_step_length": 1e-3}
"""After one step shorter than this, Clarabel changes to a scaling in which it may then crawl.

Its own 0.1 is often reached with a variant's utility, and at times with rival links on a
subcarrier. Other models need that change.
"""

FOR_VARIANTS = {"clarabel": _KEEP_SCALING}

BRIEF = {"clarabel": {"tol_feas": 1e-7, "max_iter": 80, "max_step_fraction": 0.8}}
"""A first try at a large variant. Clarabel would crawl on long after its answer can be proved."""


class Attempt(NamedTuple):
    """The objective's scale (see `ScaledModel.problem`) and the solver's own options."""

    damping: float
    options: dict[str, Any]


def _clarabel(tolerance: float, step: float) -> dict[str, Any]:
    names = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
    return dict.fromkeys(names, tolerance) | {"max_step_fraction": step}


def _ecos(tolerance: float) -> dict[str, Any]:
    return dict.fromkeys(("abstol", "reltol", "feastol"), tolerance) | {"max_iters": 300}


def _scs(tolerance: float, iterations: int, **more: Any) -> dict[str, Any]:
    return {"eps_abs": tolerance, "eps_rel": tolerance, "max_iters": iterations, **more}


_ATTEMPTS = {
    "clarabel": [
        Attempt(0.5, _clarabel(1e-8, 0.95)),
        Attempt(0.0, _clarabel(1e-10, 0.8)),
        Attempt(1.0, _clarabel(1e-10, 0.6)),
        Attempt(0.5, _clarabel(1e-8, 0.95) | _KEEP_SCALING),
    ],
    "ecos": [Attempt(damping, _ecos(1e-8)) for damping in (0.25, 0.0, 0.5, 0.75, 1.0, -0.25, 1.25)],
    "scs": [
        Attempt(0.5, _scs(1e-6, 10_000)),
        Attempt(0.5, _scs(1e-7, 30_000, normalize=False)),
        Attempt(-0.5, _scs(1e-7, 30_000)),
    ],
}


def attempts(solver: str) -> list[Attempt]:
    """The settings to try in turn, until an answer passes the check."""
    return _ATTEMPTS.get(solver, [Attempt(0.5, {}), Attempt(0.0, {})])


@cache
def require(solver: str, others: tuple[str, ...]) -> None:
    """Refuse a solver that CVXPY cannot run here, or that has no exponential cones.

    The advice lists the `others` too.
    """
    installed = [name.lower() for name in cp.installed_solvers()]
    if solver in installed and _has_exponential_cones(solver):
        return
    if solver == "ecos":
        raise InputError(
            "solver 'ecos' is not installed. It has no wheels for ARM or past Python 3.12: install "
            "a C compiler, then run `pip install ecos`"
        )
    able = [*others, *filter(_has_exponential_cones, installed)]
    if solver in installed:
        raise InputError(
            f"solver {solver!r} has no exponential cones, which the rates of (17) need: use one "
            f"of {', '.join(able)}"
        )
    if solver.upper() in cp.settings.SOLVERS:
        raise InputError(f"solver {solver!r} is not installed: see CVXPY's installation guide")
    raise unknown_name("solver", solver, able)


def require_options(solver: str, options: dict[str, Any]) -> None:
    """Refuse an option that the solver rejects, which each does with errors of its own."""
    for key, value in options.items():
        try:
            if key != "verbose":
                run(_tiny_problem(), solver, {key: value})
        except SolverError:
            continue
        except Exception as error:
            raise InputError(
                f"solver_options has {key} = {value!r:.40}, which {solver} rejects ({error}): "
                "correct it by the solver's list of settings, or leave it out"
            ) from None


def _tiny_problem() -> InterruptibleProblem:
    x = cp.Variable()
    return InterruptibleProblem(cp.Maximize(cp.log(x) - x))


def _has_exponential_cones(solver: str) -> bool:
    try:
        _tiny_problem().get_problem_data(solver.upper())
    except cp.SolverError:
        return False
    return True


def run(
    problem: InterruptibleProblem, solver: str, settings: dict[str, Any], warm: bool = False
) -> str:
    """Solve, and return the solver's own status. Raise SolverError if there is no answer."""
    arguments = {"warm_start": warm and solver == "scs"} | settings
    try:
        with warnings.catch_warnings():
            # CVXPY warns of its back ends, and of inaccuracy. The status is returned and
            # reported, and the answer is checked either way.
            warnings.simplefilter("ignore")
            problem.solve(solver=solver.upper(), **arguments)
    except cp.SolverError as error:
        reason = "stalled" if "failed" in str(error) else str(error)
        raise SolverError(f"{solver} returned no answer: {reason}") from None
    if problem.status not in cp.settings.SOLUTION_PRESENT:
        raise SolverError(f"{solver} returned no answer: it reports {problem.status!r}")
    return str(problem.status)
