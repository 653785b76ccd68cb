"""The instances that a solver is tried on: draws of our regimes, or the user's own."""

from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple, TypeAlias

from eh_cvx.crosscheck.regimes import checked_size, chosen, draw
from eh_cvx.io.instances import load_instance
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import whole_number
from eh_cvx.scenario.files import read_scenario
from eh_cvx.scenario.scenario import Scenario

Source: TypeAlias = Instance | Scenario | str | PathLike[str]

REGIMES, DRAWS = "paper", 8


class Case(NamedTuple):
    """`row` names its row in the result, and `number` counts within that."""

    row: str
    number: int
    instance: Instance


def problems(
    regimes: str | Sequence[str] = REGIMES,
    draws: int = DRAWS,
    size: object = None,
    seed: int = 0,
    instances: Source | Iterable[Source] | None = None,
) -> Iterator[Case]:
    """See `cross_check`. Bad arguments and files are refused before the first is drawn."""
    draws, seed = whole_number("draws", draws, most=10**6), whole_number("seed", seed, 0, 2**31)
    if instances is None:
        names, shape = chosen(regimes), checked_size(size)
        pairs = ((name, n) for name in names for n in range(draws))
        return (Case(name, n, draw(name, (seed << 32) + n, shape)) for name, n in pairs)
    if size is not None or not isinstance(regimes, str) or regimes != REGIMES:
        raise InputError("regimes and size do not go with instances of your own: leave them out")
    if isinstance(instances, str | Scenario) or not isinstance(instances, Iterable):
        instances = [instances]
    sources = [_opened(source) for source in instances]
    if not sources:
        raise InputError("instances is empty: give at least one")
    if (draws, seed) != (DRAWS, 0) and not any(isinstance(s, Scenario) for _, s, _ in sources):
        raise InputError("draws and seed need a Scenario among the instances: leave them out")
    return _own(sources, draws, seed)


def notes_of(files: Iterable[Path]) -> list[str]:
    """What was assumed in those that are scenarios."""
    sources = (_opened(path)[1] for path in files if path.suffix.lower() == ".toml")
    return [note for source in sources if isinstance(source, Scenario) for note in source.notes]


def _opened(source: object) -> tuple[str, Instance | Scenario, int]:
    """Its row, the instance or scenario, and the seed that its file states."""
    if isinstance(source, Instance | Scenario):
        return "instances" if isinstance(source, Instance) else "scenario", source, 0
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"instances holds {source!r:.60}: give instances, a Scenario, or their files"
        )
    if (path := Path(source)).suffix.lower() != ".toml":
        return path.stem, load_instance(path), 0
    fields = read_scenario(path)
    seed = whole_number("seed", fields.pop("seed", 0), 0)
    return path.stem, Scenario(**fields), seed


def _own(
    sources: list[tuple[str, Instance | Scenario, int]], draws: int, seed: int
) -> Iterator[Case]:
    counts: dict[str, int] = {}
    for row, source, stated in sources:
        for n in range(1 if isinstance(source, Instance) else draws):
            number = counts[row] = counts.get(row, -1) + 1
            x = source if isinstance(source, Instance) else source.draw((seed or stated) + n)
            yield Case(row, number, x)
