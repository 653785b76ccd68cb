"""Version 3 of the instance and solution formats, for those too large for dense arrays."""

from typing import Any

import numpy as np

from eh_cvx.io.documents import check_keys, with_axes
from eh_cvx.model.allocation import Allocation, compact_allocation, compact_links, shape_of
from eh_cvx.model.errors import InputError
from eh_cvx.model.gains import BlockGains, by_block, require_dense
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.model.links import END, HEIGHTS, START, Layers
from eh_cvx.model.values import array, same_shape

VERSION = 3
BLOCKS = "epoch_blocks"
LAYER_KEYS = ("layers", "layer_users")
_DRAWS = ("battery_draw_w", "grid_draw_w")


def gain_fields(instance: Instance) -> dict[str, Any]:
    """The gains by block."""
    gains = block_gains(instance)
    return {"version": VERSION, "cnr_per_w": gains.values.swapaxes(1, 2), BLOCKS: gains.block_of}


def gains_from(values: Any, blocks: Any) -> BlockGains:
    """The inverse of `gain_fields`."""
    gains = array("cnr_per_w", values, ("blocks", "subcarriers", "users"))
    block_of = array(BLOCKS, with_axes(blocks, 1), ("epochs",))
    steps = np.diff(block_of)
    if (block_of[0], block_of[-1]) != (0, len(gains) - 1) or not np.isin(steps, (0, 1)).all():
        raise InputError(
            f"{BLOCKS} must give each epoch's block of cnr_per_w: count from 0 to "
            f"{len(gains) - 1}, in order, and leave none out"
        )
    return by_block(gains, block_of.astype(np.int64))


def link_fields(instance: Instance, allocation: Allocation) -> dict[str, Any]:
    """The dual solver's layers, with the draws."""
    links = compact_links(allocation)
    if not isinstance(links, Layers) or not links.gains.equals(block_gains(instance)):
        fix = "save to_frame(), or the dual solver's solution"
        require_dense(shape_of(allocation), "saving this allocation", fix)
    assert isinstance(links, Layers)
    draws = {key: getattr(allocation, key) for key in _DRAWS}
    return dict(zip(LAYER_KEYS, (links.table, links.owners), strict=True)) | draws


def allocation_from(values: dict[str, Any], instance: Instance) -> Allocation:
    """The inverse of `link_fields`, for the instance in the same file."""
    check_keys(values, values, (*LAYER_KEYS, *_DRAWS))
    (epochs, subcarriers, users), gains = instance.shape, block_gains(instance)
    table = array("layers", values["layers"], ("layers", "columns"), most=np.finfo(float).max)
    owners = np.asarray(values["layer_users"])
    same_shape("layers", table, (len(table), HEIGHTS + users), "cnr_per_w")
    same_shape("layer_users", owners, (len(table), subcarriers), "cnr_per_w")
    if owners.dtype.kind not in "iu" or owners.min() < 0 or owners.max() >= users:
        raise InputError(f"layer_users must hold whole numbers from 0 to {users - 1}")
    start, end = np.minimum(table[:, [START, END]], epochs + 1).astype(np.int64).T
    is_span = (start == table[:, START]) & (end == table[:, END]) & (start < end) & (end <= epochs)
    if not is_span.all() or (gains.block_of[start] != gains.block_of[end - 1]).any():
        raise InputError("layers must each span epochs of one block: save the solution again")
    depth = np.cumsum(np.bincount(start, None, epochs + 1) - np.bincount(end, None, epochs + 1))
    if depth.max() > 4 * (users + 2):  # two levels and two boosts, for a plan per floor and one
        raise InputError("layers has too many in one epoch: save the solution again")
    draws_w = [array(key, with_axes(values[key], 1), ("epochs",), signed=True) for key in _DRAWS]
    for key, draw_w in zip(_DRAWS, draws_w, strict=True):
        same_shape(key, draw_w, (epochs,), BLOCKS)
    links = Layers(gains, table, owners.astype(np.uint32, copy=False))
    return compact_allocation(links, np.array(draws_w))
