"""Instance files."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from eh_cvx.io import compact, context_fields
from eh_cvx.io.documents import (
    check_keys,
    read_fields,
    require_room,
    scalar,
    take_header,
    with_axes,
    write_document,
)
from eh_cvx.io.files import File, naming
from eh_cvx.io.variant_fields import COSTS, SHAPES
from eh_cvx.model.errors import InputError
from eh_cvx.model.gains import fits_dense
from eh_cvx.model.instance import (
    ARRAY_AXES,
    KEYS,
    REQUIRED_KEYS,
    SPECS,
    Instance,
    block_gains,
    context_of,
    stated_fields,
    true_grid_cost,
    with_context,
)

FORMAT, VERSION = "eh-cvx-instance", 6
FILE_KEYS = (*KEYS, compact.BLOCKS, *context_fields.KEYS)
SOLUTION_FORMAT, SOLUTION_VERSION = "eh-cvx-solution", VERSION
SOLUTION_TEXTS = ("solver", "status", "message")


def load_instance(path: File) -> Instance:
    """Read an instance from a ``.json``, ``.npz`` or ``.mat`` file, or from a saved solution."""
    values = read_fields(path, "cnr_per_w", (*FILE_KEYS, *SOLUTION_TEXTS, "variant", SHAPES, COSTS))
    with naming(path):
        if is_solution(values):
            take_header(values, SOLUTION_FORMAT, SOLUTION_VERSION)
            return instance_from(instance_keys(values))
        version = take_header(values, FORMAT, VERSION)
        instance = instance_from(values)
    if version <= 5 and context_of(instance).grid_credit is not None:
        # It holds negative prices as zero, which nobody had asked for.
        return instance.replace(grid_cost=true_grid_cost(instance))
    return instance


def save_instance(instance: Instance, path: File) -> None:
    """Write an instance."""
    require_savable(instance, path, 0)
    write_document({"format": FORMAT} | stored_fields(instance), path)


def stored_fields(instance: Instance) -> dict[str, Any]:
    """The version, and the fields that say anything."""
    fields = {"version": VERSION} | stated_fields(instance) | context_fields.fields_of(instance)
    if fits_dense(instance.shape):
        return fields | {"cnr_per_w": instance.cnr_per_w}
    return fields | compact.gain_fields(instance)


def require_savable(instance: Instance, path: File, sparse_arrays: int) -> None:
    """Refuse early a kind of file that cannot hold the instance, with so many arrays of links."""
    if fits_dense(instance.shape):
        values, _, streams = block_gains(instance)
        require_room(path, values, streams * math.prod(instance.shape), sparse_arrays / streams)
    elif Path(path).suffix.lower() in (".json", ".mat"):
        raise InputError(f"{path}: only NumPy's format holds {instance}: end the name in .npz")


def instance_from(values: dict[str, Any]) -> Instance:
    """An instance from the keys of a file."""
    check_keys(values, (*FILE_KEYS, "format", "version"), REQUIRED_KEYS)
    fields, blocks = {}, values.pop(compact.BLOCKS, None)
    context = {key: values.pop(key) for key in context_fields.KEYS if key in values}
    for key, value in values.items():
        fields[key] = with_axes(value, len(ARRAY_AXES[key])) if key in ARRAY_AXES else scalar(value)
        empty = value is None or (isinstance(fields[key], np.ndarray) and fields[key].size == 0)
        if (SPECS[key].absent is not None or SPECS[key].may_be_none) and empty:
            del fields[key]
    if blocks is not None:
        fields["cnr_per_w"] = compact.gains_from(fields["cnr_per_w"], blocks)
    instance = Instance(**fields)
    return with_context(instance, context_fields.context_from(context, instance.shape[0]))


def instance_keys(solution: dict[str, Any]) -> dict[str, Any]:
    """Those of a saved solution. Its `q` is a multiplier, unless the objective has it given."""
    given = str(scalar(solution.get("objective"))) == "subtractive"
    keys = {*FILE_KEYS} - (set() if given else {"q"})
    return {key: value for key, value in solution.items() if key in keys}


def is_solution(values: dict[str, Any]) -> bool:
    """Whether a document says that it is a saved solution."""
    return str(scalar(values.get("format"))) == SOLUTION_FORMAT
