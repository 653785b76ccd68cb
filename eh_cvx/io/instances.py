"""Instance files."""

from typing import Any

import numpy as np

from eh_cvx.io.documents import (
    check_keys,
    read_fields,
    scalar,
    take_header,
    with_axes,
    write_document,
)
from eh_cvx.io.files import File, naming
from eh_cvx.model.instance import ARRAY_AXES, KEYS, Instance

FORMAT, VERSION = "eh-cvx-instance", 1
SOLUTION_FORMAT = "eh-cvx-solution"
SOLUTION_TEXTS = ("solver", "status", "message")
_ZERO_WHEN_ABSENT = ("user_min_bits", "steady_harvest_w")


def load_instance(path: File) -> Instance:
    """Read an instance from a ``.json``, ``.npz`` or ``.mat`` file, or from a saved solution."""
    values = read_fields(path, "cnr_per_w", (*KEYS, *SOLUTION_TEXTS))
    with naming(path):
        if is_solution(values):
            take_header(values, SOLUTION_FORMAT, VERSION)
            values = {key: value for key, value in values.items() if key in KEYS}
        take_header(values, FORMAT, VERSION)
        return instance_from(values)


def save_instance(instance: Instance, path: File) -> None:
    """Write an instance."""
    write_document({"format": FORMAT, "version": VERSION} | instance_values(instance), path)


def instance_values(instance: Instance) -> dict[str, Any]:
    """The keys of the file. Optional arrays of zeros are left out."""
    values = {key: getattr(instance, key) for key in KEYS}
    return {
        key: value for key, value in values.items() if key not in _ZERO_WHEN_ABSENT or value.any()
    }


def instance_from(values: dict[str, Any]) -> Instance:
    """An instance from the keys of a file."""
    check_keys(
        values,
        (*KEYS, "format", "version"),
        [k for k in KEYS if k not in (*_ZERO_WHEN_ABSENT, "overflow")],
    )
    fields = {}
    for key, value in values.items():
        fields[key] = with_axes(value, len(ARRAY_AXES[key])) if key in ARRAY_AXES else scalar(value)
        empty = value is None or (isinstance(fields[key], np.ndarray) and fields[key].size == 0)
        if key in _ZERO_WHEN_ABSENT and empty:
            del fields[key]
    return Instance(**fields)


def is_solution(values: dict[str, Any]) -> bool:
    """Whether a document says that it is a saved solution."""
    return str(scalar(values.get("format"))) == SOLUTION_FORMAT
