"""The base of the settings that people type: frozen, strict about keys, plain in its errors."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.values import LARGEST

Positive = Annotated[float, Field(gt=0, le=LARGEST)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST)]


class Settings(BaseModel):
    """Keyword arguments, checked. A bad one raises InputError."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        for key in values:
            if key not in type(self).model_fields:
                raise unknown_name("key", key, type(self).model_fields)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _plain(error) from None

    @field_validator("*", mode="before")
    @classmethod
    def _no_truth_values(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("true and false are not accepted here")
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else value

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, validated again."""
        return type(self)(**{key: getattr(self, key) for key in self.model_fields_set} | changes)

    def __repr_args__(self) -> Any:
        return [pair for pair in super().__repr_args__() if pair[0] in self.model_fields_set]


def _plain(error: ValidationError) -> InputError:
    first = error.errors()[0]
    cause = first.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])[1:]
    if first["type"] == "missing":
        return InputError(f"{key} is missing: add it")
    rule = str(cause or first["msg"]).replace("Input should", "it should").replace("tuple", "list")
    return InputError(f"{key} is {first['input']!r:.60}: {rule}")
