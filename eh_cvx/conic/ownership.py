"""Which model a variable belongs to. In any other it would be free of all its constraints."""

from collections.abc import Iterable
from typing import Any

from eh_cvx.model.errors import InputError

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
