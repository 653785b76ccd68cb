"""`cross_check`: a solver over seeded instances of every regime."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from os import PathLike

from eh_cvx.api.solvers import solver_named
from eh_cvx.api.user_code import Solver, Variant, resolve
from eh_cvx.check.verdict import USUAL_TOLERANCE
from eh_cvx.crosscheck.regimes import checked_size, chosen, draw
from eh_cvx.crosscheck.result import CrossCheck
from eh_cvx.crosscheck.shrink import shrink
from eh_cvx.crosscheck.trial import FAILURES, Subject, Trial, subject_of
from eh_cvx.io.documents import DOCUMENTS, require_suffix
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import number, whole_number

DRAWS = 8
_EXAMINED = 3
"""Failures of each regime and outcome that are diagnosed, to find the commonest symptom."""


def cross_check(
    solver: Solver | str,
    *,
    regimes: str | Sequence[str] = "paper",
    draws: int = DRAWS,
    size: tuple[int, int, int] | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    variant: Variant | str | None = None,
    out: str | PathLike[str] | None = None,
) -> CrossCheck:
    """Test a solver against the proved optimum. If it fails, shrink and diagnose the failure.

    Parameters
    ----------
    solver : callable or str
        A function from an instance to an allocation, its "module:name", or a name as in `solve`.
    regimes : str or sequence of str
        Names of regimes, or "paper" (the printed (17)), "site" or "all".
    draws : int
        Instances of each regime.
    size : (epochs, subcarriers, users), optional
        By default about (14, 8, 3).
    tolerance : float, optional
        The gap and the relative violation that count as right; 1e-6 by default.
    variant : callable, optional
        As in `solve`. It must suit instances of any shape.
    out : path, optional
        Where to save the counterexample: ``.json``, ``.npz`` or ``.mat``.
    """
    if out is not None:
        require_suffix(out, DOCUMENTS)
    if tolerance is None:
        tolerance = max(solver_named(solver).tolerance, USUAL_TOLERANCE)
    tolerance = number("tolerance", tolerance, positive=True)
    subject = subject_of(
        solver, None if variant is None else resolve("variant", variant), tolerance
    )
    trials = ((regime, subject.trial(x)) for regime, _, x in instances(regimes, draws, size, seed))
    result = collect(subject, trials, lambda failed: shrink(subject, failed))
    if out is not None and result.counterexample:
        result.counterexample.save(out)
    return result


def instances(
    regimes: str | Sequence[str], draws: int, size: object, seed: int
) -> Iterator[tuple[str, int, Instance]]:
    """Each regime's draws, with their numbers. Bad arguments are refused before the first."""
    names, shape = chosen(regimes), checked_size(size)
    draws, seed = whole_number("draws", draws, most=10**6), whole_number("seed", seed, 0, 2**31)
    return ((name, n, draw(name, (seed << 32) + n, shape)) for name in names for n in range(draws))


def collect(
    subject: Subject, trials: Iterable[tuple[str, Trial]], reduce: Callable[[Trial], Trial]
) -> CrossCheck:
    """Count the outcomes, and `reduce` the plainest failure of the commonest symptom."""
    outcomes: dict[str, list[tuple[str, float]]] = {}
    symptoms, examples = Counter[tuple[str, ...]](), dict[tuple[str, ...], Trial]()
    undecided: dict[str, Trial] = {}
    for regime, trial in trials:
        gap = trial.report.gap if trial.report and trial.report.feasible else math.nan
        outcomes.setdefault(regime, []).append((trial.outcome, gap))
        alike = sum(outcome == trial.outcome for outcome, _ in outcomes[regime][:100])
        if trial.outcome in FAILURES and alike <= _EXAMINED:
            symptoms[trial.symptom] += 1
            rival = examples.setdefault(trial.symptom, trial)
            examples[trial.symptom] = max(rival, trial, key=lambda found: found.severity)
        elif trial.outcome not in FAILURES:
            undecided.setdefault(trial.outcome, trial)
    if symptoms:
        return CrossCheck(subject, outcomes, reduce(examples[symptoms.most_common(1)[0][0]]))
    none_right = None if "right" in undecided else undecided.get("infeasible")
    return CrossCheck(subject, outcomes, undecided.get("unproved", none_right))
