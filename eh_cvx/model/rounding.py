"""Rounding advice the safe way, so that the printed number is enough."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context


def rounded_up(value: float, digits: int = 9) -> float:
    """The least number of so many digits that is not below it."""
    return float(Context(digits, ROUND_CEILING).create_decimal(repr(float(value))))


def rounded_down(value: float, digits: int = 9) -> float:
    """The largest number of so many digits that is not above it."""
    return float(Context(digits, ROUND_FLOOR).create_decimal(repr(float(value))))
