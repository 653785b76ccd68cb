"""What a user may add to a model. A refusal names the part that is not convex."""

import re
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.transforms.partial_optimize import PartialProblem

from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.instance import Instance
from eh_cvx.model.queues import has_queues, no_queues
from eh_cvx.model.units import KWH_J
from eh_cvx.model.values import array, require_type

_COST_UNITS = ("joules", "money")
_NOT_PLAIN = {
    cp.transforms.indicator: "give each of its constraints to add_constraint",
    PartialProblem: "add its objective and its constraints: your variables are optimised anyway",
}


def require_constraint(name: str, constraint: Any) -> None:
    """Refuse what is not a named, convex constraint."""
    require_type("name", name, str, 'such as "mask", before the constraint')
    what = f"constraint {name!r} is not a convex CVXPY constraint"
    if not isinstance(constraint, cp.Constraint):
        raise InputError(f"{what}: compare the model's quantities, with <=, >= or ==")
    _require_plain(f"constraint {name!r}", constraint)
    if not constraint.is_dcp():
        fix = "write convex <= concave, or affine == affine"
        raise InputError(f"{what}: {_why(constraint.args)}. See CVXPY's DCP rules, and {fix}")
    _require_continuous(f"constraint {name!r}", constraint)


def require_cost(name: str, cost: Any, instance: Instance) -> None:
    """Refuse what is not a named, convex cost that the objective counts."""
    require_type("name", name, str, 'such as "wear", before the cost')
    _require_scalar(f"cost {name!r}", cost, "convex")
    if instance.objective == "throughput":
        raise InputError(
            f"cost {name!r} adds to U_TP, which the objective 'throughput' ignores: state it as "
            "a constraint, or choose another objective"
        )


def in_joules(name: str, cost: Any, unit: str | None, instance: Instance) -> Any:
    """A cost in weighted joules. Beside a currency, its unit must be given."""
    if unit not in (None, *_COST_UNITS):
        raise unknown_name(f"unit of the cost {name!r}", unit, _COST_UNITS)
    if unit == "money" and not instance.currency:
        raise InputError(
            f"cost {name!r} is in money, but there is no currency: set that, such as EUR"
        )
    if unit is None and instance.currency:
        raise InputError(
            f'cost {name!r} has no unit, beside a currency: add unit="money" if it is in '
            f'{instance.currency}, or unit="joules" for weighted joules, 3.6e6 to one of those'
        )
    return cp.sum(cost) * KWH_J if unit == "money" else cp.sum(cost)


def require_utility(utility: Any, instance: Instance, earlier: Any) -> None:
    """Refuse what is not the one concave utility of an objective that counts it."""
    _require_scalar("the utility", utility, "concave")
    if instance.fairness:
        raise InputError("the utility replaces U, and so does fairness: set fairness = 0")
    if instance.objective == "energy":
        raise InputError(
            "the utility replaces U, which the objective 'energy' ignores: state it as a "
            "constraint, or choose another objective"
        )
    if earlier is not None:
        raise InputError("the utility is set twice: call set_utility once, with the sum")


def as_bits(bits: Any, instance: Instance, earlier: Any) -> Any:
    """Refuse what is not the one concave expression by epoch and user."""
    if earlier is not None:
        raise InputError("the bits are set twice: call set_bits once, with the sum")
    _require_expression("the bits", bits, "concave", "expression")
    if bits.shape != (shape := instance.shape[::2]):
        raise InputError(
            f"the bits have the shape {bits.shape}, but must be by epoch and user, {shape}: sum "
            "them over the subcarriers, with cp.sum(..., axis=1), and multiply by the durations"
        )
    return bits


def as_load(name: str, watts: Any, instance: Instance) -> Any:
    """A named, convex load by epoch. It may be given as numbers, and as one for all epochs."""
    require_type("name", name, str, 'such as "baseband", before the watts')
    who, epochs = f"load {name!r}", instance.shape[0]
    if not isinstance(watts, cp.Expression):
        watts = cp.Constant(array(who, watts, ("epoch",) * min(np.ndim(watts), 1), signed=True))
    _require_expression(who, watts, "convex", "expression")
    if watts.shape not in ((), (epochs,)):
        raise InputError(
            f"{who} has the shape {watts.shape}, but must be by epoch, ({epochs},): sum it over "
            "the other axes"
        )
    return watts + np.zeros(epochs)


def require_known_rates(instance: Instance, variant: str) -> None:
    """Refuse minimum rates beside a utility that may have rates of its own."""
    if has_queues(instance):
        fix = "write it in model.user_bits, model.epoch_user_bits or model.queue_bits"
        raise no_queues(f"a utility with rates of its own, as {variant} may have,", fix)
    keys = ("min_bits", "user_min_bits", "epoch_min_bits")
    if asked := [key for key in keys if np.any(getattr(instance, key))]:
        raise InputError(
            f"the utility of {variant} may have rates of its own, but {asked[0]} would count "
            "Shannon's: state the bits with model.set_bits(...), which for Shannon's is "
            "model.set_bits(model.epoch_user_bits), or ask for no minimum rate"
        )


def _require_scalar(who: str, scalar: Any, curvature: str) -> None:
    _require_expression(who, scalar, curvature, "scalar")
    if not scalar.is_scalar():
        raise InputError(
            f"{who} is not a {curvature} CVXPY scalar, as its shape is {scalar.shape}: sum it"
        )


def _require_expression(who: str, part: Any, curvature: str, kind: str) -> None:
    what = f"{who} {'are' if who == 'the bits' else 'is'} not a {curvature} CVXPY {kind}"
    if not isinstance(part, cp.Expression):
        raise InputError(f"{what}: write it with the model's quantities")
    _require_plain(who, part)
    if not (part.is_convex() if curvature == "convex" else part.is_concave()):
        raise InputError(f"{what}: {_why([part])}. See CVXPY's DCP rules")
    _require_continuous(who, part)


def _require_plain(who: str, part: Any) -> None:
    """Refuse a problem in the guise of a function, which has no value until it is solved."""
    if fix := _NOT_PLAIN.get(type(part)):
        raise InputError(f"{who} holds CVXPY's {type(part).__name__}, which is not covered: {fix}")
    for argument in part.args:
        _require_plain(who, argument)


def _require_continuous(who: str, part: Any) -> None:
    for variable in part.variables():
        if variable.attributes["boolean"] or variable.attributes["integer"]:
            raise InputError(
                f"{who} has the integer variable {variable.name()}, so it is not convex: relax "
                "it, or solve once for each of its values"
            )


def shown(part: Any) -> str:
    """An expression in a message, without the numbers of its arrays."""
    return re.sub(r"\[[-+\d\s.e\[\]]{12,}\]", "[...]", str(part))[:120]


def _why(sides: list[Any]) -> str:
    """The innermost part without a curvature, or else the curvature of each side."""
    for side in (side for side in sides if not side.is_dcp()):
        if all(part.is_dcp() for part in side.args):
            return f"{shown(side)} is neither convex nor concave"
        return _why(side.args)
    curved = (side for side in sides if not side.is_affine())
    return " and ".join(f"{shown(s)} is {'convex' if s.is_convex() else 'concave'}" for s in curved)


_MARK = "_eh_cvx_model"


class Owner:
    """Marks the variables of some expressions and constraints as one model's."""

    def __init__(self, parts: Iterable[Any]) -> None:
        for part in parts:
            for variable in part.variables():
                setattr(variable, _MARK, self)

    def require_no_stranger(self, name: str, part: Any) -> None:
        """Refuse a constraint or cost that has another model's variables."""
        if any(getattr(variable, _MARK, self) is not self for variable in part.variables()):
            raise InputError(
                f"{name!r} uses the variables of another ConicModel, whose constraints would not "
                "hold here: write it with this model's own, or with the other's values"
            )
