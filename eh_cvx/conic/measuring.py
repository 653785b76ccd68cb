"""What a variant adds, measured on anyone's allocation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from eh_cvx.conic.additions import Additions
from eh_cvx.conic.balancing import balanced
from eh_cvx.conic.breach import Steps, gain
from eh_cvx.conic.conic_form import ConicForm
from eh_cvx.conic.own_variables import choose, is_curved_in, near_at
from eh_cvx.conic.posing import OWN_BITS, spare_w
from eh_cvx.energy.draws import draws_of
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats
from eh_cvx.results.added import BITS, Added, Quantities, Utility, with_bits
from eh_cvx.results.allocation import Allocation, carried_bits

_LEAST_SIZE = 1e-2
"""A quantity that is next to zero throughout counts as this part of its typical size."""

_NEAR_ZERO = 1e-1
"""A utility below this part of its slope times the quantities is judged against that part."""

LOST_DIGITS = "Digits run out in the constraint"

_CANCELS = 1e8
"""From this ratio on, rounding comes near to the usual tolerance."""

_WITHHELD = (
    "The utility may have rates of its own, so user_bits and energy_efficiency are withheld. "
    "State the bits with model.set_bits(...), which for Shannon's is model.epoch_user_bits."
)


def measure(additions: Additions, values: Quantities) -> Added:
    """Each part, where the links deliver the bits of (15) in `values`. Own variables are chosen."""
    with additions.at(values):
        steps, bits = _steps_at(additions, values), None
        breaches = _breaches(additions, steps, {OWN_BITS})
        if additions.bits is not None:  # the other parts speak of these
            bits = np.nan_to_num(additions.bits.value, posinf=0.0, neginf=0.0).clip(0)
            additions.assign(values := with_bits(values, bits))
            steps = {**steps, **_our_steps(additions, values)}
        breaches = _breaches(additions, steps, {*additions.names} - {OWN_BITS}) | breaches
        costs_j = {name: _value(cost, np.inf) for name, cost in additions.costs.items()}
        if (utility := additions.utility) is not None:
            utility = Utility(_value(utility, -np.inf), _NEAR_ZERO * gain(utility, steps))
        notes = tuple(_lost_digits(additions, steps))
        load_w = _load_w(additions, values) if additions.loads else None
    if additions.hides_rates:
        bits, notes = np.full(values.epoch_user_bits.shape, np.nan), (*notes, _WITHHELD)
    return Added(breaches, costs_j, utility, notes, bits, load_w)


def _breaches(additions: Additions, steps: Steps, names: set[str]) -> dict[str, Any]:
    """The worst of each of these parts."""
    found: dict[str, list[tuple[Floats, Floats]]] = {}
    for name, rule in additions.judged:
        if name in names:
            found.setdefault(name, []).append(rule.breach(steps))
    return {
        name: max(pairs, key=lambda pair: np.max(pair[0] / np.maximum(pair[1], 1e-200)))
        for name, pairs in found.items()
    }


def _load_w(additions: Additions, values: Quantities) -> Floats:
    """A load that is curved in the variant's variables may be more than its least."""
    load_w = np.nan_to_num(additions.load_w.value, nan=1e100, posinf=1e100)
    if is_curved_in(additions.load_w, additions.own_variables):
        return np.asarray(np.maximum(load_w, spare_w(additions.instance, values)))
    return np.asarray(load_w)


def _lost_digits(additions: Additions, steps: Steps) -> Iterator[str]:
    """A note on each constraint in which huge terms of the variant's variables cancel."""
    steps = {
        **steps,
        **{variable.id: np.abs(variable.value) for variable in additions.own_variables},
    }
    for name, rule in additions.judged[: len(additions.rules)]:
        if not rule.own or len(rule.own) == len(rule.variables):
            continue
        size, terms = (part.max() for part in rule.terms(steps))
        left = np.abs(rule.constraint.expr.value).min()
        if size and (ratio := terms / max(size, left)) > _CANCELS:
            yield (
                f"{LOST_DIGITS} {name!r}: its terms are {ratio:.0e} times what "
                f"they limit, which leaves about {max(15 - np.log10(ratio), 0):.0f} digits. Use a "
                "smaller constant there."
            )


def _value(expression: Any, outside: float) -> float:
    """`outside` is its value outside its domain."""
    value = float(expression.value)
    return outside if np.isnan(value) else value


def sizes_at(additions: Additions, values: Quantities) -> Quantities:
    """Each quantity's largest entry, or by entry its own size where the variant has a limit.

    A limit that stands for none makes no typical size huge.
    """
    instance, typical = additions.instance, additions.typical
    load_w = np.max(sum(draws_of(values))) or np.inf
    drawn = min(load_w / typical.grid_draw_w.max(), 1.0)
    radiated = min(load_w * instance.amplifier_efficiency / instance.max_transmit_power_w, 1.0)
    parts = Quantities._make([drawn] * len(values))._replace(share=1.0, awake=1.0)
    parts = parts._replace(power_w=radiated, transmit_power_w=radiated)
    parts = parts._replace(**dict.fromkeys(BITS, _LEAST_SIZE))
    return Quantities._make(
        np.minimum(
            max(np.abs(value).max(), _LEAST_SIZE * part * usual.max()),
            np.maximum(np.abs(value), limit),
        )
        for value, usual, part, limit in zip(
            values, typical, parts, additions.limits.likely, strict=True
        )
    )


def fine_form(additions: Additions, values: Quantities, sizes: Quantities, y: Floats) -> ConicForm:
    """The variant's conic form, balanced about a solver's answer."""
    with additions.at(values):
        _steps_at(additions, values)
        return balanced(additions.form, sizes, near_at(additions, values, y))


def _our_steps(additions: Additions, values: Quantities) -> dict[int, Any]:
    pairs = zip(additions.symbols, sizes_at(additions, values), strict=True)
    return {symbol.id: size for symbol, size in pairs}


def _steps_at(additions: Additions, values: Quantities) -> Steps:
    """Each variable's size. Own variables get their values on the way."""
    steps = _our_steps(additions, values)
    sizes = Quantities._make(steps.values())
    units = choose(additions, values, sizes) if additions.own_variables else {}
    for variable in additions.own_variables:
        unit = units[variable.id]
        steps[variable.id] = np.clip(np.abs(variable.value).max(), _LEAST_SIZE * unit, unit)
    return steps


# Deliver fewer bits with the same powers, for a variant that limits them from above.
#
# A model's rates may lie below the links' capacities. A shorter share makes them equal, and it
# changes no draw and breaks no constraint of (17).

_SURPLUS = 1e-7
"""Less than this part of the bits is the solver's tolerance."""


def trimmed(instance: Instance, allocation: Allocation, bits: Floats) -> Allocation | None:
    """The allocation with no more than `bits`, (epochs, users). None if it has no more."""
    delivered = carried_bits(instance, allocation)
    if np.maximum(delivered - bits, 0.0).sum() <= _SURPLUS * delivered.sum():
        return None
    low, high = np.zeros(bits.shape), np.ones(bits.shape)
    for _ in range(50):
        middle = (low + high) / 2
        shorter = replace(allocation, share=allocation.share * middle[:, None])
        too_many = carried_bits(instance, shorter) > bits
        low, high = np.where(too_many, low, middle), np.where(too_many, middle, high)
    return replace(allocation, share=allocation.share * low[:, None])
