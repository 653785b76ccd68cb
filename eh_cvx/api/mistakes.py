"""Ordinary mistakes. An answer that is the optimum of a slightly different problem names one."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from eh_cvx.api.solvers import optimum
from eh_cvx.check.diagnosis import Finding
from eh_cvx.check.report import assess
from eh_cvx.model.errors import InfeasibleError, InputError, SolverError
from eh_cvx.model.instance import SPECS, Instance, radio_keys, wider_keys
from eh_cvx.model.queues import QUEUE_KEYS, has_queues
from eh_cvx.model.station import with_objective
from eh_cvx.results.allocation import Allocation, with_cheapest_draws

_AMPLE = 1e6
"""A limit this many times what the instance holds stands for none."""

_MATCH = 1e-7

_NEARLY_ALL = 0.9
"""Another mistake often has the same optimum on a small instance, but seldom on so many."""


def _other_problems(x: Instance) -> Iterator[tuple[str, dict[str, Any]]]:
    length = x.durations_s
    harvest_j = x.arrivals_j.sum() + x.steady_harvest_w @ length
    ample_j, most_w = _AMPLE * harvest_j + x.battery_capacity_j, x.max_transmit_power_w
    at_once = {"arrivals_j": harvest_j * np.eye(1, len(length))[0], "steady_harvest_w": 0 * length}
    for key in wider_keys(x):
        usual = {key: None if SPECS[key].axes else SPECS[key].usual}
        if key != "q":
            yield f"without {key}", with_objective("efficiency") if key == "objective" else usual
    for key in radio_keys(x):
        if key == "streams":
            yield "with each link's strongest stream alone", {"cnr_per_w": x.cnr_per_w.max(axis=3)}
        else:
            yield f"without {key}", {key: None}
    if has_queues(x):
        yield "in which data never runs out", dict.fromkeys(QUEUE_KEYS)
        yield "without the deadlines (C16)", {"data_due_bits": None}
        yield "without buffer_bits", {"buffer_bits": None}
    yield "without the minimum rate min_bits (C5)", {"min_bits": 0.0}
    yield "without the minimum rates user_min_bits (C10)", {"user_min_bits": 0 * x.user_weights}
    yield (
        "without the users' weights α",
        {"user_weights": x.user_weights.max() + 0 * x.user_weights},
    )
    ample_w = _AMPLE * (x.circuit_power_w + most_w)
    yield "without the grid cap P_N (C3)", {"max_grid_power_w": ample_w}
    yield "without the transmit cap P_max (C6)", {"max_transmit_power_w": _AMPLE * most_w}
    yield "without the steady harvest", {"steady_harvest_w": 0 * length}
    yield "without the battery's capacity E_max (C2)", {"battery_capacity_j": ample_j}
    yield "in which energy may spill (C2)", {"overflow": "spill"}
    if x.arrivals_j[1:].any() or x.steady_harvest_w.any():
        changes = at_once | {"battery_capacity_j": ample_j}
        yield "in which energy can be used before it arrives (C1)", changes
    yield "without the amplifier's inefficiency ε", {"amplifier_efficiency": 1.0}
    yield "in which harvest costs as much as the grid, φ = 1", {"harvest_cost": 1.0}


def likely_mistakes(
    instance: Instance, allocation: Allocation, is_variant: bool, is_cause: Callable[[str], bool]
) -> list[Finding]:
    """The other problems, at most two, of which a wrong answer is the optimum.

    `is_cause` is asked of each that fits, by its words.
    """
    found = (
        how for how, fits in _probes(instance, allocation, is_variant) if fits() and is_cause(how)
    )
    return [
        Finding(f"optimum {how}", f"It is the optimum of the problem {how}.")
        for how in islice(found, 2)
    ]


def is_borne_out(
    how: str, answers: Iterable[tuple[Instance, Allocation]], is_variant: bool
) -> bool:
    """Whether one mistake explains nearly all the wrong answers on which it could be made."""
    tried = [
        fits()
        for instance, allocation in answers
        for words, fits in _probes(instance, allocation, is_variant)
        if words == how
    ]
    return sum(tried) >= _NEARLY_ALL * len(tried) > 0


def _probes(
    x: Instance, allocation: Allocation, is_variant: bool
) -> Iterator[tuple[str, Callable[[], bool]]]:
    """Each other problem in words, and what tells whether the answer is its optimum."""
    if is_variant:
        yield "without the variant", partial(_is_optimal, x, allocation, False)
        return
    # If its powers are right, only its own split between the sources can show a mistake.
    with_any_draws = not _is_optimal(x, with_cheapest_draws(x, allocation), False)
    for how, changes in _other_problems(x):
        try:
            other = x.replace(**changes)
        except InputError:
            continue
        if other != x:
            yield how, partial(_is_optimal, other, allocation, with_any_draws)


def _is_optimal(instance: Instance, allocation: Allocation, with_any_draws: bool) -> bool:
    """This is only a probe. A problem that has no optimum, for whatever reason, is no match."""
    with suppress(InfeasibleError, InputError, SolverError):
        bound = optimum(instance).bound
        tries = [
            allocation,
            *([with_cheapest_draws(instance, allocation)] if with_any_draws else []),
        ]
        return any(assess(instance, found, bound, _MATCH).status == "optimal" for found in tries)
    return False
