"""A cross-check through files, for solvers in MATLAB, Octave or another language."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from eh_cvx.api.user_code import Answer, Variant
from eh_cvx.crosscheck.result import CrossCheck
from eh_cvx.crosscheck.running import collect
from eh_cvx.crosscheck.trial import Subject, Trial
from eh_cvx.io.documents import DOCUMENTS
from eh_cvx.io.instances import load_instance
from eh_cvx.io.solutions import load_allocation
from eh_cvx.model.errors import InputError, SolverError
from eh_cvx.model.instance import Instance

_INSTANCE = re.compile(r"(.+)_\d+_instance")


def export(folder: Path, instances: Iterable[tuple[str, int, Instance]], suffix: str) -> int:
    """Write REGIME_N_instance files into a new or empty folder, and count them."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder: export to a new one")
    count = 0
    for regime, number, instance in instances:
        instance.save(folder / f"{regime}_{number}_instance{suffix}")
        count += 1
    return count


def check_folder(folder: Path, variant: Variant | None, tolerance: float) -> tuple[CrossCheck, str]:
    """Judge each REGIME_N_answer file. The text is the counterexample's file, if there is one."""
    files = [path for path in sorted(folder.glob("*_instance.*")) if path.suffix in DOCUMENTS]
    regimes = {path: found[1] for path in files if (found := _INSTANCE.fullmatch(path.stem))}
    if not regimes:
        raise InputError(f"{folder} holds no instances: write them with cross-check --export")
    if not any(map(_answers, regimes)):
        raise InputError(
            f"{folder} holds no answers: write files like {_answer_stem(files[0])}.mat"
        )
    subject, sources = Subject(folder.resolve().name, _no_solver, variant, tolerance), []

    def trials() -> Iterator[tuple[str, Trial]]:
        for path, regime in regimes.items():
            sources.append((instance := load_instance(path), str(path)))
            reader = replace(subject, answer=lambda x, path=path: _read(path, x))  # type: ignore[misc]
            yield regime, reader.trial(instance)

    result = collect(subject, trials(), lambda failed: failed)
    return result, next((name for x, name in sources if x is result.counterexample), "")


def _answer_stem(instance_file: Path) -> str:
    return instance_file.stem.removesuffix("instance") + "answer"


def _answers(instance_file: Path) -> list[Path]:
    names = (_answer_stem(instance_file) + suffix for suffix in DOCUMENTS)
    return [path for name in names if (path := instance_file.with_name(name)).exists()]


def _read(instance_file: Path, instance: Instance) -> Answer:
    if len(found := _answers(instance_file)) != 1:
        how_many = "More than one answer" if found else "No answer"
        raise SolverError(f"{how_many}: write one file {_answer_stem(instance_file)}.mat")
    try:
        return Answer(load_allocation(found[0], instance), 0.0)
    except InputError as error:
        raise SolverError(f"An answer cannot be read: {error}") from None


def _no_solver(instance: Instance) -> Answer:
    raise SolverError("answers from files cannot be run again")
