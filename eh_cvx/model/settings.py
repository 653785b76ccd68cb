"""The base of the settings that people type: frozen, strict about keys, plain in its errors."""

from numbers import Real
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.units import dbm_to_w
from eh_cvx.model.values import LARGEST

Positive = Annotated[float, Field(gt=0, le=LARGEST)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST)]


class Settings(BaseModel):
    """Keyword arguments, checked. A bad one raises InputError."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        for key in values:
            if key not in self._keys():
                raise unknown_name("key", key, self._keys())
        values = _in_watts(values)
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _plain(error) from None

    @classmethod
    def _keys(cls) -> list[str]:
        """The fields, and for each power in watts its twin in dBm."""
        return [
            name
            for key in cls.model_fields
            for name in ((key, key[:-1] + "dbm") if key.endswith("_power_w") else (key,))
        ]

    @field_validator("*", mode="before")
    @classmethod
    def _no_truth_values(cls, value: Any, field: ValidationInfo) -> Any:
        if (
            isinstance(value, bool)
            and cls.model_fields[field.field_name or ""].annotation is not bool
        ):
            raise ValueError("true and false are not accepted here")
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else value

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, validated again."""
        kept = [key for key in self.model_fields_set if key[:-1] + "dbm" not in changes]
        return type(self)(**{key: getattr(self, key) for key in kept} | changes)

    def __repr_args__(self) -> Any:
        return [pair for pair in super().__repr_args__() if pair[0] in self.model_fields_set]


def _in_watts(values: dict[str, Any]) -> dict[str, Any]:
    for key in [key for key in values if key.endswith("_power_dbm")]:
        dbm, twin = values.pop(key), key.removesuffix("dbm") + "w"
        if twin in values:
            raise InputError(f"{key} and {twin} are both given: keep one")
        if isinstance(dbm, bool) or not isinstance(dbm, Real) or not abs(float(dbm)) <= 200:
            raise InputError(f"{key} is {dbm!r:.60}: give a number from -200 to 200")
        values[twin] = dbm_to_w(float(dbm))
    return values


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
