"""A variant's constraints, costs and utility, measured on anyone's allocation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from cvxpy.constraints import Inequality

from eh_cvx.conic.additions import Additions
from eh_cvx.conic.balancing import balanced
from eh_cvx.conic.breach import Steps, breach, gain, reach, subexpressions
from eh_cvx.conic.conic_form import ConicForm
from eh_cvx.conic.own_variables import choose, near_at
from eh_cvx.energy.draws import draws_of
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats
from eh_cvx.results.added import BITS, Added, Quantities, Utility
from eh_cvx.results.allocation import Allocation, delivered_bits

_LEAST_SIZE = 1e-2
"""A quantity that is next to zero throughout counts as this part of its typical size."""

_NEAR_ZERO = 1e-1
"""A utility below this part of its slope times the quantities is judged against that part."""

LOST_DIGITS = "Digits run out in the constraint"

_CANCELS = 1e8
"""From this ratio on, rounding comes near to the usual tolerance."""

_SHANNON = (
    "The minimum rates, user_bits and energy_efficiency count Shannon's bits (15), whatever the "
    "utility counts. If it has rates of its own, state their minimum rates with add_constraint."
)


def measure(additions: Additions, values: Quantities) -> Added:
    """Each constraint, each cost and the utility. Own variables are chosen first."""
    rules = [*additions.rules.items()] + [  # and such as x ≥ 0, for a cost x³
        (name, limit)
        for name, expression in additions.expressions
        for limit in expression.domain
        if isinstance(limit, Inequality)
    ]
    with additions.at(values):
        steps = _steps_at(additions, values)
        own = {variable.id for variable in additions.own_variables}
        found = [(name, breach(rule, steps, own)) for name, rule in rules]
        costs_j = {name: _value(cost, np.inf) for name, cost in additions.costs.items()}
        worst = {
            name: max(pairs, key=lambda pair: np.max(pair[0] / pair[1]))
            for name in additions.names
            if (pairs := [pair for key, pair in found if key == name])
        }
        if (utility := additions.utility) is not None:
            utility = Utility(_value(utility, -np.inf), _NEAR_ZERO * gain(utility, steps))
        notes = tuple(_lost_digits(additions, steps)) if own else ()
    if utility and _may_have_own_rates(additions):
        notes += (_SHANNON,)
    return Added(worst, costs_j, utility, notes)


def _may_have_own_rates(additions: Additions) -> bool:
    """Whether the utility rests on powers or shares, at once or through variables of its own."""
    symbols, used = additions.symbols, {variable.id for variable in additions.utility.variables()}
    if used & {variable.id for variable in additions.own_variables}:
        return additions.uses("share", "power_w", "transmit_power_w")
    return bool(used & {symbols.share.id, symbols.power_w.id, symbols.transmit_power_w.id})


def _lost_digits(additions: Additions, steps: Steps) -> Iterator[str]:
    """A note on each constraint in which huge terms of the variant's variables cancel."""
    theirs = {variable.id: np.abs(variable.value) for variable in additions.own_variables}
    ours = {symbol.id: steps[symbol.id] for symbol in additions.symbols}
    for name, rule in additions.rules.items():
        parts = [part for part in subexpressions(rule.expr) if part.is_affine()]
        terms, size = (max(reach(part, moves).max() for part in parts) for moves in (theirs, ours))
        if size and (ratio := terms / max(size, np.abs(rule.expr.value).min())) > _CANCELS:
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
    """Each quantity's largest entry. A limit that stands for none makes no typical size huge."""
    instance, typical = additions.instance, additions.typical
    load_w = np.max(sum(draws_of(values))) or np.inf
    drawn = min(load_w / typical.grid_draw_w.max(), 1.0)
    radiated = min(load_w * instance.amplifier_efficiency / instance.max_transmit_power_w, 1.0)
    parts = Quantities._make([drawn] * len(values))._replace(share=1.0, awake=1.0)
    parts = parts._replace(power_w=radiated, transmit_power_w=radiated)
    parts = parts._replace(**dict.fromkeys(BITS, _LEAST_SIZE))
    return Quantities._make(
        max(np.abs(value).max(), _LEAST_SIZE * part * usual.max())
        for value, usual, part in zip(values, typical, parts, strict=True)
    )


def fine_form(additions: Additions, values: Quantities, sizes: Quantities, y: Floats) -> ConicForm:
    """The variant's conic form, balanced about a solver's answer."""
    with additions.at(values):
        _steps_at(additions, values)
        return balanced(additions.form, sizes, near_at(additions, values, y))


def _steps_at(additions: Additions, values: Quantities) -> Steps:
    """Each variable's size. Own variables get their values on the way."""
    sizes = sizes_at(additions, values)
    steps = {symbol.id: size for symbol, size in zip(additions.symbols, sizes, strict=True)}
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
    delivered = delivered_bits(instance, allocation)
    if np.maximum(delivered - bits, 0.0).sum() <= _SURPLUS * delivered.sum():
        return None
    low, high = np.zeros(bits.shape), np.ones(bits.shape)
    for _ in range(50):
        middle = (low + high) / 2
        shorter = replace(allocation, share=allocation.share * middle[:, None])
        too_many = delivered_bits(instance, shorter) > bits
        low, high = np.where(too_many, low, middle), np.where(too_many, middle, high)
    return replace(allocation, share=allocation.share * low[:, None])
