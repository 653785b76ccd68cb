"""A variant's own bits and loads, as constraints and a utility like any others.

With bits of its own, U and the minimum rates are stated on a variable that lies below them. With
loads, C4 is stated with them, as an inequality if they are curved. The model and the proof then
leave out what has been stated here.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp

from eh_cvx import formulation
from eh_cvx.energy.draws import draws_of, load_at_w
from eh_cvx.model.instance import Instance
from eh_cvx.results.added import Quantities, with_bits
from eh_cvx.results.utility import order_of, proportions

OWN_BITS = "the bits"
"""Their name in messages and reports."""

SUPPLY = "C4"


class Posed(NamedTuple):
    """Named constraints, and a cost and a utility, which may be None."""

    rules: dict[str, Any]
    cost: Any
    utility: Any

    @property
    def parts(self) -> list[Any]:
        """Each constraint's excess, the cost and the utility."""
        found = [*(rule.expr for rule in self.rules.values()), self.cost, self.utility]
        return [part for part in found if part is not None]


def spare_w(x: Instance, quantities: Any) -> Any:
    """What the draws give beyond the load of (17), of symbols or of values."""
    load_w = load_at_w(x, quantities.awake, quantities.transmit_power_w)
    return sum(draws_of(quantities)) - load_w


def with_load(posed: Posed, x: Instance, symbols: Quantities, load_w: Any) -> Posed:
    """With C4 for that much more load."""
    rule = load_w == spare_w(x, symbols) if load_w.is_affine() else load_w <= spare_w(x, symbols)
    return posed._replace(rules=posed.rules | {SUPPLY: rule})


def with_own_bits(posed: Posed, x: Instance, symbols: Quantities, bits: Any) -> Posed:
    """With `bits` in the place of (15)'s. Within `bits` itself, the symbols are still (15)'s."""
    counted = cp.Variable(bits.shape, name="bits")
    own = with_bits(symbols, counted)
    swaps = {old.id: new for old, new in zip(symbols, own, strict=True)}
    rules = {name: _swapped(rule, swaps) for name, rule in posed.rules.items()}
    rules[OWN_BITS] = counted == bits if bits.is_affine() else counted <= bits
    rules[f"{OWN_BITS}, not negative"] = counted >= 0
    minima = {
        "C5": (cp.sum(counted), x.min_bits),
        "C10": (own.user_bits, x.user_min_bits),
        "C11": (own.epoch_bits, x.epoch_min_bits),
    }
    rules |= {name: sent >= owed for name, (sent, owed) in minima.items() if cp.sum(owed).value}
    utility = _swapped(posed.utility, swaps)
    if utility is None and x.objective != "energy":
        utility, fair = (
            _fair(x, own.user_bits) if x.fairness else (x.user_weights @ own.user_bits, [])
        )
        rules |= {f"{OWN_BITS}, fair mean {n}": rule for n, rule in enumerate(fair)}
    return Posed(rules, _swapped(posed.cost, swaps), utility)


def _fair(x: Instance, user_bits: Any) -> tuple[Any, list[Any]]:
    """U, and the constraints that hold it down. Their cones would not find its unit themselves."""
    mean, whole = cp.Variable(name="mean"), x.user_weights.sum()
    unit = x.subcarrier_bandwidth_hz * x.shape[1] * x.durations_s.sum() / x.shape[2]
    rules = formulation.power_mean(
        mean, user_bits / (unit * proportions(x)), x.user_weights / whole, order_of(x)
    )
    return whole * unit * mean, rules


def without_rates(x: Instance) -> Instance:
    """The instance less what `with_own_bits` states."""
    return x.replace(min_bits=0.0, user_min_bits=None, epoch_min_bits=None, fairness=0.0)


def _swapped(part: Any, swaps: Mapping[int, Any]) -> Any:
    if isinstance(part, cp.Variable):
        return swaps.get(part.id, part)
    if part is None or not part.args:
        return part
    return part.copy([_swapped(argument, swaps) for argument in part.args])
