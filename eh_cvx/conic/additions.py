"""What a variant adds to the model, as CVXPY expressions in symbols of their own.

The symbols belong to no model. So the same expressions can be measured on any allocation, and
their conic form put into a model of any form.
"""

import hashlib
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.constraints import Equality, Inequality, Zero
from numpy.typing import NDArray
from scipy import sparse

from eh_cvx.conic.breach import Rule
from eh_cvx.conic.conic_form import ConicForm, conic_form, forced_to_zero
from eh_cvx.conic.convexity import Owner
from eh_cvx.conic.limits import Limits, limits_of
from eh_cvx.conic.posing import OWN_BITS, Posed, with_load, with_own_bits
from eh_cvx.energy.draws import lowest_price
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, unit_load_w, wider_keys
from eh_cvx.model.queues import has_queues
from eh_cvx.results.added import BITS, Quantities
from eh_cvx.results.utility import out_of_reach

UTILITY = "the utility"
"""Its name in messages and reports."""

_SAME_EXPONENT = 1e-14
"""A fraction this near to an exponent is what was meant, as 3/10 is by 0.3."""

_TWO_FUNCTIONS = {
    cp.perspective: "write it out, with cp.rel_entr, cp.quad_over_lin or cp.geo_mean",
    SuppFuncAtom: "state the dual of its maximum, with variables of your own",
    cp.quantum_rel_entr: "its conic form is a quadrature, so use cp.von_neumann_entr or cp.log_det",
}
"""Atoms whose value we cannot take as that of their conic form."""

_PLANT = {"C13": "sleep_power_w", "C14": "max_generator_power_w", "C15": "max_discharge_w"}
"""These names are a variant's to use, unless the instance has that constraint."""


class Additions:
    """By name, `rules` has constraints, `costs` weighted joules, and `loads` watts."""

    def __init__(self, instance: Instance, name: str) -> None:
        self.instance, self.name, self.typical = instance, name, typical_sizes(instance)
        self.symbols = Quantities._make(
            cp.Variable(value.shape, name=key) for key, value in self.typical._asdict().items()
        )
        self.rules, self.costs, self.loads = dict[str, Any](), dict[str, Any](), dict[str, Any]()
        self.utility: Any = None
        self.bits: Any = None
        self._taken = {name for name, key in _PLANT.items() if key in wider_keys(instance)}
        self._taken |= {"C16"} if has_queues(instance) else set()
        self._owner = Owner(self.symbols)

    def add_constraint(self, name: str, constraint: Any) -> None:
        """Add a convex constraint."""
        self._require_usable(name, constraint := _without_infinite_limits(constraint))
        self.rules[name] = _exact(_as_comparison(name, constraint))

    def add_cost(self, name: str, cost: Any) -> None:
        """Add a convex scalar."""
        self._require_usable(name, cost)
        self.costs[name] = _exact(cost)

    def set_utility(self, utility: Any) -> None:
        """Replace U by a concave scalar."""
        self._require_usable(UTILITY, utility)
        self.utility = _exact(utility)

    def set_bits(self, bits: Any) -> None:
        """Replace the bits of (15) by concave ones, by epoch and user."""
        self._require_usable(OWN_BITS, bits)
        self.bits = _exact(bits)

    def add_load(self, name: str, load_w: Any) -> None:
        """Add a convex load to C4, by epoch."""
        self._require_usable(name, load_w)
        self.loads[name] = _exact(load_w)

    def _require_usable(self, name: str, part: Any) -> None:
        if name in self.names or re.fullmatch(r"C(1[0-2]|[1-9])", name) or name in self._taken:
            raise InputError(f"name {name!r} is taken: choose another")
        self._owner.require_no_stranger(name, part)
        modules = {atom.__module__ for atom in part.atoms()}  # a name may be a class or a function
        for atom, fix in _TWO_FUNCTIONS.items():
            if atom.__module__ in modules:
                raise InputError(f"{name!r} holds {atom.__name__}, which cannot be proved: {fix}")
        for constant in (*part.constants(), *part.parameters()):
            if constant.value is None or not np.isfinite(np.sum(abs(constant.value))):
                raise InputError(f"{name!r} holds a value that is missing or not finite: give one")

    @property
    def names(self) -> list[str]:
        """Of all its parts."""
        return [name for name, _ in self.expressions]

    @property
    def cost(self) -> Any:
        """The sum of the costs."""
        return sum(self.costs.values(), cp.Constant(0.0))

    @property
    def load_w(self) -> Any:
        """The sum of the loads."""
        return sum(self.loads.values(), cp.Constant(np.zeros(self.instance.shape[0])))

    @property
    def expressions(self) -> list[tuple[str, Any]]:
        """Each part as a convex expression, with its name. That of a constraint is its excess."""
        found = [(name, rule.expr) for name, rule in self.rules.items()]
        concave = {UTILITY: self.utility, OWN_BITS: self.bits}
        found += [*self.costs.items(), *self.loads.items()]
        return found + [(name, -part) for name, part in concave.items() if part is not None]

    # What follows from the parts, once all are added.

    @property
    def states_rates(self) -> bool:
        """Whether `posed` holds U and the minimum rates.

        The bound for a fair U takes users to be out of reach who are not so with a supply.
        """
        is_misled = self.loads and self.instance.fairness and out_of_reach(self.instance).any()
        return self.bits is not None or bool(is_misled)

    @cached_property
    def posed(self) -> Posed:
        """All of it as constraints, a cost and a utility."""
        x, posed = self.instance, Posed(self.rules, self.cost if self.costs else None, self.utility)
        if self.loads:
            posed = with_load(posed, x, self.symbols, self.load_w)
        if self.states_rates:
            bits = self.symbols.epoch_user_bits if self.bits is None else self.bits
            posed = with_own_bits(posed, x, self.symbols, bits)
        return posed

    @cached_property
    def form(self) -> ConicForm:
        """Of `posed`."""
        return conic_form(self.symbols, *self.posed)

    @cached_property
    def limits(self) -> Limits:
        """How small it keeps each quantity."""
        return limits_of(self.form, self.typical)

    @cached_property
    def judged(self) -> list[tuple[str, Rule]]:
        """The constraints, and each part's domain, such as x ≥ 0 for a cost x³."""
        rules = [*self.rules.items()]
        if self.bits is not None:
            rules.append((OWN_BITS, self.bits >= 0))
        rules += [
            (name, _as_comparison(name, limit))
            for name, expression in self.expressions
            for limit in expression.domain
            if limit.variables()
        ]
        return [(name, Rule(rule, self.symbols)) for name, rule in rules]

    def read_parameters(self) -> None:
        """What follows then holds all that was added since, and each parameter's present value."""
        for key in ("posed", "form", "limits", "judged"):
            vars(self).pop(key, None)

    @property
    def limits_own_bits(self) -> bool:
        """Whether its bits are curved, and another part may want fewer of them."""
        ids = {getattr(self.symbols, key).id for key in BITS}
        others = (part for name, part in self.expressions if name not in (OWN_BITS, UTILITY))
        return not self.bits.is_affine() and any(ids & _ids(part) for part in others)

    @property
    def hides_rates(self) -> bool:
        """Whether the utility may have rates of its own, with no bits stated.

        It may if it rests on the links, or on their total power and on no bits. What it rests on
        includes the constraints on its variables.
        """
        if self.utility is None or self.bits is not None:
            return False
        used, ours = _ids(self.utility), {symbol.id for symbol in self.symbols}
        for _ in self.rules:
            tied = [ids for rule in self.rules.values() if (ids := _ids(rule)) & used - ours]
            if (used := used | (more := set[int]().union(*tied) - used)) and not more:
                break
        keys = {key for key, symbol in self.symbols._asdict().items() if symbol.id in used}
        return bool(keys & {"share", "power_w"}) or (
            "transmit_power_w" in keys and not keys & {*BITS}
        )

    @property
    def digest(self) -> str:
        """Equal for variants that state the same, whatever they call it."""
        form, digest = self.form, hashlib.sha256()
        matrix = sparse.hstack((*form.ours, form.others), "csr").sorted_indices()
        numbers = matrix.indptr, matrix.indices, matrix.data, form.constant, form.cost, form.utility
        for part in (*numbers, *(field for kind in form.cones for field in vars(kind).values())):
            digest.update(repr(part.shape).encode() + (part + 0.0).tobytes())
        digest.update(repr([type(kind).__name__ for kind in form.cones]).encode())
        return digest.hexdigest()

    @property
    def own_variables(self) -> list[Any]:
        """The variables that are not our symbols."""
        found = {v.id: v for _, e in self.expressions for v in e.variables()}
        return [found[key] for key in sorted(found.keys() - {s.id for s in self.symbols})]

    def uses(self, *keys: str) -> bool:
        """Whether any part speaks of one of these quantities."""
        ids = {getattr(self.symbols, key).id for key in keys}
        return any(ids & _ids(part) for part in self.posed.parts)

    def assign(self, values: Quantities) -> None:
        """Give the symbols their values."""
        for symbol, value in zip(self.symbols, values, strict=True):
            symbol.save_value(np.asarray(value, float))

    @contextmanager
    def at(self, values: Quantities) -> Iterator[None]:
        """Within this, the expressions have their values there."""
        self.assign(values)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield

    def silenced(self) -> NDArray[np.bool_]:
        """The links that a constraint such as `power_w[:, 3] == 0` allows no power at all."""
        zero = forced_to_zero(self.form)
        links = zero.power_w.reshape(self.instance.shape)
        return np.asarray(links | zero.transmit_power_w[:, None, None])


def _ids(part: Any) -> set[int]:
    return {variable.id for variable in part.variables()}


def _exact(part: Any) -> Any:
    """With power cones where CVXPY would round an exponent, in the conic form or in the value."""
    arguments = [_exact(argument) for argument in part.args]
    if getattr(part, "approx_error", 0.0) > _SAME_EXPONENT:
        if isinstance(part, Power):
            return cp.power(*arguments, part.p.value, approx=False)
        if isinstance(part, Pnorm):
            return cp.pnorm(*arguments, part.original_p, part.axis, part.keepdims, approx=False)
        if len(part.p) * part.size == arguments[0].size:  # a geo_mean with no weight of zero
            return cp.geo_mean(
                *arguments, part.p, approx=False, axis=part.axis, keepdims=part.keepdims
            )
    unchanged = all(new is old for new, old in zip(arguments, part.args, strict=True))
    return part if unchanged else part.copy(arguments)


def _without_infinite_limits(rule: Any) -> Any:
    """An entry that is limited by infinity becomes 0 ≤ 1."""
    if not isinstance(rule, Inequality):
        return rule
    for side, sign in zip(rule.args, (-1, 1), strict=True):
        is_array = isinstance(side, cp.Constant) and not sparse.issparse(side.value)
        if is_array and (free := np.broadcast_to(side.value == sign * np.inf, rule.shape)).any():
            limited = cp.multiply(1.0 * ~free, sign * rule.args[sign < 0])
            return limited <= np.where(free, 1.0, sign * side.value)
    return rule


def _as_comparison(name: str, rule: Any) -> Any:
    """A cone as the inequality that it stands for, which has an excess and a multiplier."""
    first, *rest = rule.args
    if isinstance(rule, Equality | Inequality):
        return rule
    if isinstance(rule, Zero):
        return first == 0
    if isinstance(rule, cp.NonNeg):
        return first >= 0
    if isinstance(rule, cp.SOC):
        axis = rule.axis if rest[0].ndim == 2 else None
        return cp.norm(rest[0], 2, axis=axis) <= first
    if isinstance(rule, cp.PSD):
        batch = first.shape[:-2]
        matrices = [first[index] for index in np.ndindex(batch)] if batch else [first]
        least = cp.hstack([cp.lambda_min((matrix + matrix.H) / 2) for matrix in matrices])
        return cp.reshape(least, batch, order="C") >= 0
    if isinstance(rule, cp.ExpCone):
        return first + cp.rel_entr(*rest) <= 0
    raise InputError(
        f"constraint {name!r} is a {type(rule).__name__}: write it with <=, >= or ==, and a "
        "function such as cp.geo_mean"
    )


def typical_energy_j(instance: Instance) -> float:
    """The order of U_TP."""
    return float(unit_load_w(instance) * instance.durations_s.sum() * lowest_price(instance))


def typical_sizes(instance: Instance) -> Quantities:
    """The order of each quantity's size."""
    (epochs, subcarriers, users), length = instance.shape, instance.durations_s
    load_w, most_w = unit_load_w(instance), instance.max_transmit_power_w
    symbols = instance.subcarrier_bandwidth_hz * subcarriers * length
    return Quantities(
        share=np.ones(instance.shape),
        power_w=np.full(instance.shape, most_w / subcarriers),
        transmit_power_w=np.full(epochs, most_w),
        awake=np.ones(epochs),
        battery_draw_w=np.full(epochs, load_w),
        grid_draw_w=np.full(epochs, load_w),
        generator_draw_w=np.full(epochs, load_w),
        battery_level_j=np.full(epochs, load_w * length.mean()),
        user_bits=np.full(users, symbols.sum() / users),
        epoch_bits=np.full(epochs, symbols.mean()),
        epoch_user_bits=np.full((epochs, users), symbols.mean() / users),
    )
