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
from eh_cvx.model.instance import (
    ARRAY_AXES,
    KEYS,
    REQUIRED_KEYS,
    SPECS,
    Instance,
    stated_fields,
    wider_keys,
)

FORMAT, VERSION = "eh-cvx-instance", 2
SOLUTION_FORMAT = "eh-cvx-solution"
SOLUTION_TEXTS = ("solver", "status", "message")


def load_instance(path: File) -> Instance:
    """Read an instance from a ``.json``, ``.npz`` or ``.mat`` file, or from a saved solution."""
    values = read_fields(path, "cnr_per_w", (*KEYS, *SOLUTION_TEXTS, "variant"))
    with naming(path):
        if is_solution(values):
            take_header(values, SOLUTION_FORMAT, VERSION)
            values = {key: value for key, value in values.items() if key in KEYS}
        take_header(values, FORMAT, VERSION)
        return instance_from(values)


def save_instance(instance: Instance, path: File) -> None:
    """Write an instance."""
    write_document(
        {"format": FORMAT, "version": version_of(instance)} | stated_fields(instance), path
    )


def version_of(instance: Instance) -> int:
    """The oldest format that holds an instance, so that older releases read what they can."""
    return VERSION if wider_keys(instance) else 1


def instance_from(values: dict[str, Any]) -> Instance:
    """An instance from the keys of a file."""
    check_keys(values, (*KEYS, "format", "version"), REQUIRED_KEYS)
    fields = {}
    for key, value in values.items():
        fields[key] = with_axes(value, len(ARRAY_AXES[key])) if key in ARRAY_AXES else scalar(value)
        empty = value is None or (isinstance(fields[key], np.ndarray) and fields[key].size == 0)
        if SPECS[key].absent is not None and empty:
            del fields[key]
    return Instance(**fields)


def is_solution(values: dict[str, Any]) -> bool:
    """Whether a document says that it is a saved solution."""
    return str(scalar(values.get("format"))) == SOLUTION_FORMAT
