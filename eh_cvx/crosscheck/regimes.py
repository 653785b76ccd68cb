"""The instances that a solver is tried on: seeded draws of our regimes, or those of a user."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from eh_cvx.api.solving import solve
from eh_cvx.api.user_code import drawn, name_of
from eh_cvx.crosscheck.fair_regimes import FAIR, SUBTRACTIVE
from eh_cvx.crosscheck.paper_regimes import EXTENDED, PAPER, SMALL, TEXTBOOK
from eh_cvx.crosscheck.queue_regimes import QUEUES
from eh_cvx.crosscheck.radio_regimes import RADIO, RADIO_SITE
from eh_cvx.crosscheck.site_regimes import PLANT, SITE
from eh_cvx.io.instances import load_instance
from eh_cvx.model.errors import InfeasibleError, InputError, unknown_name
from eh_cvx.model.gains import check_size
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import whole_number
from eh_cvx.scenario.files import load_scenario
from eh_cvx.scenario.scenario import Scenario

Size = tuple[int, int, int]

_TRIES = 200

RECIPES = PAPER | EXTENDED | SITE | PLANT | TEXTBOOK | FAIR | SUBTRACTIVE | RADIO | RADIO_SITE
RECIPES |= QUEUES
GROUPS = {"paper": PAPER, "site": SITE, "plant": PLANT, "textbook": TEXTBOOK}
GROUPS |= {"fair": FAIR, "subtractive": SUBTRACTIVE, "radio": RADIO, "radio_site": RADIO_SITE}
GROUPS |= {"queues": QUEUES, "all": RECIPES}


def chosen(regimes: str | Sequence[str]) -> list[str]:
    """The regimes that names of regimes or of groups stand for."""
    names = regimes.split(",") if isinstance(regimes, str) else regimes
    if not isinstance(names, Sequence) or not names:
        raise InputError(f'regimes is {regimes!r:.60}: give names, such as ["paper", "traffic"]')
    found: list[str] = []
    for name in (str(name).strip() for name in names):
        if name not in GROUPS and name not in RECIPES:
            raise unknown_name("regime", name, (*GROUPS, *RECIPES))
        found += GROUPS.get(name, [name])
    return list(dict.fromkeys(found))


def checked_size(size: Any) -> Size | None:
    """(epochs, subcarriers, users), or None for the usual."""
    if size is None:
        return None
    if not isinstance(size, Sequence) or len(size) != 3:
        raise InputError(f"size is {size!r:.60}: give epochs, subcarriers and users, as (4, 8, 2)")
    epochs, subcarriers, users = (whole_number("size", count) for count in size)
    check_size(3 * epochs, subcarriers, users)
    return epochs, subcarriers, users


def station(seed: int, size: Size | None) -> Instance:
    """A draw of Section V's station."""
    if size is None:
        return SMALL.draw(seed)
    epochs, subcarriers, users = size
    longer = SMALL.replace(
        users=users,
        subcarriers=subcarriers,
        bandwidth_hz=SMALL.bandwidth_hz / SMALL.subcarriers * subcarriers,
        duration_s=epochs * SMALL.coherence_time_s,
    ).draw(seed)
    keys = ("cnr_per_w", "durations_s", "arrivals_j")
    return longer.replace(**{key: getattr(longer, key)[:epochs] for key in keys})


def draw(regime: str, seed: int, size: Size | None = None) -> Instance:
    """A feasible instance of a regime."""
    rng = np.random.default_rng([seed, zlib.crc32(regime.encode())])
    for _ in range(_TRIES):
        try:
            instance = RECIPES[regime](station(int(rng.integers(2**31)), size), rng)
            solve(instance, max_iterations=1)
        except (InfeasibleError, InputError):
            continue
        return instance
    raise InputError(f"regime {regime!r} has no feasible draw at size {size}: choose a smaller one")


Draw: TypeAlias = Callable[[int], object]
Source: TypeAlias = Instance | Scenario | Draw | str | PathLike[str]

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
    if (draws, seed) != (DRAWS, 0) and all(isinstance(s, Instance) for _, s in sources):
        raise InputError(
            "draws and seed need a Scenario among the instances, or a function: leave them out"
        )
    return _own(sources, draws, seed)


def notes_of(files: Iterable[Path]) -> list[str]:
    """What was assumed in those that are scenarios."""
    sources = (_opened(path)[1] for path in files if path.suffix.lower() == ".toml")
    return [note for source in sources if isinstance(source, Scenario) for note in source.notes]


def _opened(source: object) -> tuple[str, Instance | Scenario | Draw]:
    """Its row, and the instance, scenario or function."""
    if isinstance(source, Instance | Scenario):
        return "instances" if isinstance(source, Instance) else "scenario", source
    if callable(source):
        return name_of(source), source
    if not isinstance(source, str | PathLike):
        raise InputError(
            f"instances holds {source!r:.60}: give instances, a Scenario, their files, or a "
            "function from a seed to an Instance"
        )
    if (path := Path(source)).suffix.lower() != ".toml":
        return path.stem, load_instance(path)
    return path.stem, load_scenario(path)


def _own(
    sources: list[tuple[str, Instance | Scenario | Draw]], draws: int, seed: int
) -> Iterator[Case]:
    counts: dict[str, int] = {}
    for row, source in sources:
        for n in range(1 if isinstance(source, Instance) else draws):
            number = counts[row] = counts.get(row, -1) + 1
            if isinstance(source, Instance):
                yield Case(row, number, source)
            else:
                function = source.draw if isinstance(source, Scenario) else source
                first = seed or (source.seed if isinstance(source, Scenario) else 0)
                yield Case(row, number, drawn(function, first + n))
