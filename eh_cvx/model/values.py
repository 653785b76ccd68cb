"""Checks on the numbers and arrays that users hand in."""

import math
from collections.abc import Callable
from functools import cached_property
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from eh_cvx.model.errors import InputError

Floats = NDArray[np.float64]
T = TypeVar("T")

LARGEST = 1e30
"""No physical quantity in SI units comes near this; the solvers reserve what lies beyond."""


def number(key: str, value: object, *, positive: bool = False) -> float:
    """`value` as a finite float that is not negative."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{key} must be a single number, not {value!r:.60}")
    if value != value or abs(value) > LARGEST:  # type: ignore[operator]
        raise InputError(f"{key} is {value!s:.30}: give a finite number, at most {LARGEST:g}")
    result = float(value)
    if result < 0 or (positive and result < 1 / LARGEST):
        raise InputError(f"{key} is {result:g}: it must be {_sign_rule(positive)}")
    return result


def whole_number(key: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """`value` as an int within limits."""
    if type(value) is int and least <= value <= most:
        return value
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        limits = f"of at least {least}" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{key} is {value!r}: give a whole number {limits}")
    return int(value)


def array(
    key: str,
    value: object,
    axes: tuple[str, ...],
    *,
    signed: bool = False,
    positive: bool = False,
    most: float = LARGEST,
) -> Floats:
    """A read-only, finite copy of `value` with one dimension per name in `axes`."""
    wanted = f"({', '.join(axes)})"
    try:
        raw = np.asarray(value)
    except ValueError:
        raise InputError(f"{key} has rows of unequal length: give an array {wanted}") from None
    if raw.dtype.kind == "c":
        raise InputError(f"{key} is complex: give real values, such as squared magnitudes")
    if raw.dtype.kind not in "iuf":
        raise InputError(f"{key} must hold numbers only (no text, null or true), shaped {wanted}")
    if raw.ndim != len(axes) or raw.size == 0:
        raise InputError(f"{key} has shape {raw.shape}: give a non-empty array {wanted}")
    result = np.array(raw, dtype=np.float64, order="C")
    least = -LARGEST if signed else 1 / LARGEST if positive else 0.0
    if not (result.min() >= least and result.max() <= most):
        where = tuple(np.argwhere(~((result >= least) & (result <= most)))[0].tolist())
        bad = result[where]
        rule = _sign_rule(positive) if abs(bad) <= most else f"finite, at most {most:g}"
        raise InputError(f"{key}{list(where)} is {bad:g}: every value must be {rule}")
    return frozen(result)


def same_shape(key: str, value: Any, shape: tuple[int, ...], source: str) -> None:
    """Refuse `value` unless it has the `shape` that `source` implies."""
    if value.shape != shape:
        raise InputError(f"{key} has shape {value.shape}, but {source} calls for {shape}")


def frozen(values: Floats) -> Floats:
    """`values` itself, made read-only."""
    values.setflags(write=False)
    return values


def trusted(cls: type[T], fields: dict[str, Any]) -> T:
    """A frozen dataclass of values that the library computed, not checked again."""
    made = object.__new__(cls)
    object.__setattr__(made, "__dict__", fields)
    return made


def on_demand(cls: type[T], name: str, build: Callable[[T], Any]) -> None:
    """Let a dataclass's field be built when it is first read, if the object does not hold it."""
    field = cached_property(build)
    field.__set_name__(cls, name)
    setattr(cls, name, field)


def _sign_rule(positive: bool) -> str:
    return "above zero" if positive else "zero or more"


def require_type(key: str, value: object, kind: type, hint: str) -> None:
    """Refuse an argument of the wrong class."""
    if not isinstance(value, kind):
        raise InputError(f"{key} is a {type(value).__name__}: give a {kind.__name__}, {hint}")
