"""What a user may add to a model. A refusal names the part that is not convex."""

import re
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
from cvxpy.transforms.partial_optimize import PartialProblem

from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.instance import Instance
from eh_cvx.model.units import KWH_J
from eh_cvx.model.values import require_type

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


def _require_scalar(who: str, scalar: Any, curvature: str) -> None:
    what = f"{who} is not a {curvature} CVXPY scalar"
    if not isinstance(scalar, cp.Expression):
        raise InputError(f"{what}: write it with the model's quantities")
    _require_plain(who, scalar)
    if not scalar.is_scalar():
        raise InputError(f"{what}, as its shape is {scalar.shape}: sum it")
    if not (scalar.is_convex() if curvature == "convex" else scalar.is_concave()):
        raise InputError(f"{what}: {_why([scalar])}. See CVXPY's DCP rules")
    _require_continuous(who, scalar)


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
