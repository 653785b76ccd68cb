"""Small seeded instances, one recipe per regime. Our own tests and benchmarks draw them too."""

import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from eh_cvx.api.solving import solve
from eh_cvx.crosscheck.paper_regimes import EXTENDED, PAPER, SMALL, TEXTBOOK
from eh_cvx.crosscheck.site_regimes import PLANT, SITE
from eh_cvx.model.errors import InfeasibleError, InputError, unknown_name
from eh_cvx.model.gains import check_size
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import whole_number

Size = tuple[int, int, int]

_TRIES = 200

RECIPES = PAPER | EXTENDED | SITE | PLANT | TEXTBOOK
_GROUPS = {"paper": PAPER, "site": SITE, "plant": PLANT, "textbook": TEXTBOOK, "all": RECIPES}


def chosen(regimes: str | Sequence[str]) -> list[str]:
    """The regimes that names of regimes or of groups stand for."""
    names = regimes.split(",") if isinstance(regimes, str) else regimes
    if not isinstance(names, Sequence) or not names:
        raise InputError(f'regimes is {regimes!r:.60}: give names, such as ["paper", "traffic"]')
    found: list[str] = []
    for name in (str(name).strip() for name in names):
        if name not in _GROUPS and name not in RECIPES:
            raise unknown_name("regime", name, (*_GROUPS, *RECIPES))
        found += _GROUPS.get(name, [name])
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
