"""The base of the settings that people type: frozen, strict about keys, plain in its errors."""

import json
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    create_model,
    field_validator,
)

from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.station import Spec
from eh_cvx.model.units import dbm_to_w
from eh_cvx.model.values import LARGEST

Positive = Annotated[float, Field(gt=0, le=LARGEST)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST)]


class Settings(BaseModel):
    """Keyword arguments, checked. A bad one raises InputError."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        for key in values.keys() - type(self).model_fields.keys():
            if key not in keys_of(type(self)):
                raise unknown_name("key", key, keys_of(type(self)))
            values |= _in_watts(key, values)
            del values[key]
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise _plain(error) from None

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
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return type(self)(**without(given, changes), **changes)

    def __repr_args__(self) -> Any:
        return [pair for pair in super().__repr_args__() if pair[0] in self.model_fields_set]


def field_of(key: str) -> str:
    """The field that a key sets. Each power in watts has a twin in dBm."""
    return key.removesuffix("dbm") + "w" if key.endswith("_power_dbm") else key


def keys_of(settings: type[Settings]) -> list[str]:
    """The fields, each followed by its twin if it has one."""
    return [
        key
        for name in settings.model_fields
        for key in (name, name.removesuffix("w") + "dbm")
        if field_of(key) == name
    ]


def without(values: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """The values that `keys` would not override, in either unit."""
    overridden = set(map(field_of, keys))
    return {key: value for key, value in values.items() if field_of(key) not in overridden}


def from_inline(value: Any) -> Any:
    """The table or list that a flag's text spells in TOML or JSON. Anything else stays as it is."""
    if not isinstance(value, str) or value.strip()[:1] + value.strip()[-1:] not in ("{}", "[]"):
        return value
    with suppress(ValueError, RecursionError):
        return json.loads(value)
    try:
        return tomllib.loads(f"value = {value.strip()}")["value"]
    except (ValueError, RecursionError):
        form = """'{ path = "prices.csv", column = "buy" }'"""
        raise InputError(f"cannot read {value!r:.80}: quote it like {form}") from None


def settings_from(name: str, specs: Mapping[str, Spec]) -> Any:
    """A class of settings with the described fields, at their usual values."""

    def annotation(key: str, spec: Spec) -> Any:
        if spec.choices:
            return Annotated[
                str, BeforeValidator(lambda text: spec.checked(key, str(text).lower()))
            ]
        if spec.is_label:
            return Annotated[str | None, BeforeValidator(partial(spec.checked, key))]
        if spec.is_table:
            return Annotated[Any, BeforeValidator(partial(spec.checked, key))]
        if spec.infinite:
            return Annotated[float | str, BeforeValidator(partial(spec.checked, key))]
        if spec.may_be_none:
            no_limit = BeforeValidator(lambda value: None if value == spec.usual else value)
            return Annotated[float | None, no_limit, AfterValidator(partial(spec.checked, key))]
        return Annotated[float, AfterValidator(partial(spec.checked, key))]

    fields: dict[str, Any] = {
        key: (annotation(key, spec), Field(default=spec.usual, description=spec.meaning))
        for key, spec in specs.items()
    }
    return create_model(name, __base__=Settings, **fields)


def _in_watts(key: str, values: Mapping[str, Any]) -> dict[str, float]:
    if field_of(key) in values:
        raise InputError(f"{key} and {field_of(key)} are both given: keep one")
    dbm = values[key]
    if isinstance(dbm, bool) or not isinstance(dbm, Real) or not abs(float(dbm)) <= 200:
        raise InputError(f"{key} is {dbm!r:.60}: give a number from -200 to 200")
    return {field_of(key): dbm_to_w(float(dbm))}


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
