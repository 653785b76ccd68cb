"""`cross_check`: a solver over many instances."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from os import PathLike
from pathlib import Path

from eh_cvx.api.mistakes import is_borne_out
from eh_cvx.api.solvers import solver_named
from eh_cvx.api.user_code import Answer, Solver, Variant, resolve
from eh_cvx.check.verdict import USUAL_TOLERANCE
from eh_cvx.crosscheck.regimes import DRAWS, REGIMES, Source, problems
from eh_cvx.crosscheck.result import CrossCheck
from eh_cvx.crosscheck.shrink import shrink
from eh_cvx.crosscheck.timing import SIZES
from eh_cvx.crosscheck.trial import FAILURES, Subject, Trial, subject_of
from eh_cvx.io.documents import DOCUMENTS, require_suffix
from eh_cvx.io.files import announcing
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import number
from eh_cvx.results.allocation import Allocation

_EXAMINED = 3
"""Failures of each regime and outcome that are diagnosed, to find the commonest symptom."""

_WITNESSES = 20
"""Likewise, those that must bear out a mistake before it is named as the cause."""


def cross_check(
    solver: Solver | str,
    *,
    regimes: str | Sequence[str] = REGIMES,
    draws: int = DRAWS,
    size: tuple[int, int, int] | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    variant: Variant | str | None = None,
    out: str | PathLike[str] | None = None,
    instances: Source | Iterable[Source] | None = None,
) -> CrossCheck:
    """Test a solver against the proved optimum. If it fails, shrink and diagnose the failure.

    Parameters
    ----------
    solver : callable or str
        A function from an instance to an allocation, its "module:name", or a name as in `solve`.
    regimes : str or sequence of str
        Names of regimes, or "paper" (the printed (17)), "site", "plant", "fair",
        "subtractive", "radio", "radio_site", "queues", "textbook" or "all".
    draws : int
        Instances of each regime, or of a Scenario.
    size : (epochs, subcarriers, users), optional
        Of the regimes' instances. By default about (14, 8, 3).
    tolerance : float, optional
        The gap and the relative violation that count as right; 1e-6 by default.
    variant : callable, optional
        As in `solve`. It must suit instances of any shape.
    out : path, optional
        Where to save the counterexample: ``.json``, ``.npz`` or ``.mat``. On Ctrl-C, the instance
        that the solver was working on goes there, or else to ``counterexample.json``.
    instances : iterable of Instance, Scenario, or callable, optional
        Your own problems, or their files, in place of the regimes. A Scenario, or a function from
        a seed to an Instance, is drawn at `seed`, `seed` + 1, and so on.
    """
    if out is not None:
        require_suffix(out, DOCUMENTS)
    if tolerance is None:
        tolerance = max(solver_named(solver).tolerance, USUAL_TOLERANCE)
    tolerance = number("tolerance", tolerance, positive=True)
    subject = subject_of(
        solver, None if variant is None else resolve("variant", variant), tolerance
    )
    subject, by_shape = _saving_on_interrupt(subject, out), dict[tuple[int, ...], Instance]()

    def trials() -> Iterator[tuple[str, Trial]]:
        for row, _, instance in problems(regimes, draws, size, seed, instances):
            trial = subject.trial(instance)
            if instances is not None and trial.reference and len(by_shape) < len(SIZES):
                by_shape.setdefault(instance.shape, instance)
            yield row, trial

    with announcing(out):
        result = collect(subject, trials(), lambda failed: shrink(subject, failed))
    if instances is not None:
        result = replace(result, _own=tuple(by_shape[s] for s in sorted(by_shape, key=math.prod)))
    if out is not None and result.counterexample:
        result.counterexample.save(out)
    return result


def free_name() -> Path:
    """Where an instance is saved if no place is given."""
    names = (Path(f"counterexample{f'-{n}' * (n > 1)}.json") for n in count(1))
    return next(name for name in names if not name.exists())


def _saving_on_interrupt(subject: Subject, out: str | PathLike[str] | None) -> Subject:
    def answer(instance: Instance) -> Answer:
        try:
            return subject.answer(instance)
        except KeyboardInterrupt:
            where = f"{subject.name} was interrupted on {instance}"
            try:
                instance.save(path := out or free_name())
            except (InputError, OSError) as error:
                print(f"{where}, which could not be saved: {error}", file=sys.stderr)
            else:
                print(f"{where}. That instance is in {path}.", file=sys.stderr)
            raise

    return replace(subject, answer=answer)


def collect(
    subject: Subject, trials: Iterable[tuple[str, Trial]], reduce: Callable[[Trial], Trial]
) -> CrossCheck:
    """Count the outcomes, and `reduce` the plainest failure of the commonest symptom."""
    outcomes: dict[str, list[tuple[str, float]]] = {}
    examined, undecided, failures = list[Trial](), dict[str, Trial](), Counter[tuple[str, str]]()
    wrong, binding, notes = list[tuple[Instance, Allocation]](), Counter[str](), list[str]()
    for regime, trial in trials:
        gap = trial.report.gap if trial.report and trial.report.feasible else math.nan
        outcomes.setdefault(regime, []).append((trial.outcome, gap))
        binding.update(trial.reference.binding if trial.reference else {})
        notes += trial.report.notes if trial.report and not notes else ()
        if trial.outcome not in FAILURES:
            undecided.setdefault(trial.outcome, trial)
            continue
        alike = failures[regime, trial.outcome] = failures[regime, trial.outcome] + 1
        examined += [trial] * (alike <= _EXAMINED)
        if trial.allocation and alike <= _WITNESSES:
            wrong.append((trial.instance, trial.allocation))
    example = undecided.get(
        "unproved", None if "right" in undecided else undecided.get("infeasible")
    )
    if examined:
        is_cause = partial(is_borne_out, answers=wrong, is_variant=bool(subject.variant))
        example = replace(reduce(_plainest(examined)), is_cause=is_cause)
    counts = {name: int(count) for name, count in binding.items()}
    return CrossCheck(subject, outcomes, example, binding=counts, notes=tuple(notes))


def _plainest(failed: list[Trial]) -> Trial:
    """Of the commonest symptom, the largest fault with the fewest others beside it."""
    symptom = Counter(trial.symptom for trial in failed).most_common(1)[0][0]
    alike = (trial for trial in failed if trial.symptom == symptom)
    return min(alike, key=lambda trial: (len(trial.findings), -trial.severity))
