"""The instance and solution formats for those too large for dense arrays."""

from typing import Any

import numpy as np

from eh_cvx.io.documents import check_keys, with_axes
from eh_cvx.model.errors import InputError
from eh_cvx.model.gains import BlockGains, by_block, checked_gains
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.model.law import law_of
from eh_cvx.model.links import END, ENTRY, HEIGHTS, START, Components, UsedLinks, in_parts
from eh_cvx.model.values import array, same_shape
from eh_cvx.results.allocation import (
    BY_EPOCH,
    OPTIONAL,
    Allocation,
    compact_allocation,
    compact_links,
    links_at,
)

BLOCKS = "epoch_blocks"
COMPONENT_KEYS = ("layers", "layer_users")
LIST_KEYS = ("link_counts", "link_places", "link_shares", "link_powers_w")


def gain_fields(instance: Instance) -> dict[str, Any]:
    """The gains by block."""
    gains = block_gains(instance)
    return {"cnr_per_w": gains.of_blocks(), BLOCKS: gains.block_of}


def gains_from(values: Any, blocks: Any) -> BlockGains:
    """The inverse of `gain_fields`."""
    gains = checked_gains(values, ("blocks", "subcarriers", "users"))
    block_of = array(BLOCKS, with_axes(blocks, 1), ("epochs",))
    steps = np.diff(block_of)
    if (block_of[0], block_of[-1]) != (0, len(gains) - 1) or not np.isin(steps, (0, 1)).all():
        raise InputError(
            f"{BLOCKS} must give each epoch's block of cnr_per_w: count from 0 to "
            f"{len(gains) - 1}, in order, and leave none out"
        )
    return by_block(gains, block_of.astype(np.int64))


def link_fields(instance: Instance, allocation: Allocation) -> dict[str, Any]:
    """The dual solver's time-sharing components, or else a list of the links in use."""
    links = compact_links(allocation)
    if (
        isinstance(links, Components)
        and links.gains.equals(block_gains(instance))
        and np.array_equal(links.law.corners, law_of(instance).corners)
    ):
        return dict(zip(COMPONENT_KEYS, (links.table, links.owners), strict=True))
    parts = []
    for epochs in in_parts(np.arange(instance.shape[0]), instance.shape):
        share, power_w = (dense.reshape(len(epochs), -1) for dense in links_at(allocation, epochs))
        used = (share != 0) | (power_w != 0)
        places = np.nonzero(used)[1].astype(np.uint32)
        parts.append((used.sum(axis=1), places, share[used], power_w[used]))
    listed = map(np.concatenate, zip(*parts, strict=True))
    return dict(zip(LIST_KEYS, listed, strict=True))


def link_keys(values: dict[str, Any]) -> tuple[str, ...]:
    """The keys that stand for `share` and `power_w` in a file, if any do."""
    return next((keys for keys in (COMPONENT_KEYS, LIST_KEYS) if values.keys() & keys), ())


def allocation_from(values: dict[str, Any], instance: Instance) -> Allocation:
    """The inverse of `link_fields`, for the instance in the same file."""
    values = {key: np.full(instance.shape[0], usual) for key, usual in OPTIONAL.items()} | values
    check_keys(values, values, (*link_keys(values), *BY_EPOCH))
    links = (_components_from if link_keys(values) == COMPONENT_KEYS else _list_from)(
        values, instance
    )
    rows = [array(key, with_axes(values[key], 1), ("epochs",), signed=True) for key in BY_EPOCH]
    for key, row in zip(BY_EPOCH, rows, strict=True):
        same_shape(key, row, instance.shape[:1], BLOCKS)
    return compact_allocation(links, np.array(rows))


def _list_from(values: dict[str, Any], instance: Instance) -> UsedLinks:
    epochs, subcarriers, users = instance.shape
    counts, places = np.asarray(values["link_counts"]), np.asarray(values["link_places"])
    for key, numbers in (("link_counts", counts), ("link_places", places)):
        most = subcarriers * users - (key == "link_places")
        if numbers.dtype.kind not in "iu" or ((numbers < 0) | (numbers > most)).any():
            raise InputError(f"{key} must hold whole numbers from 0 to {most}")
    same_shape("link_counts", counts, (epochs,), BLOCKS)
    same_shape("link_places", places, (int(counts.sum()),), "link_counts")
    entries = np.empty(len(places), ENTRY)
    entries["link"] = places
    for key, field in (("link_shares", "share"), ("link_powers_w", "power_w")):
        same_shape(key, np.asarray(values[key]), places.shape, "link_places")
        entries[field] = array(key, values[key], ("links",), signed=True) if len(places) else 0.0
    return UsedLinks(instance.shape, np.append(0, counts.astype(np.int64).cumsum()), entries)


def _components_from(values: dict[str, Any], instance: Instance) -> Components:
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
    # Two levels and two traffic prices, for a maximiser per rate and one.
    if depth.max() > 4 * (users + 2):
        raise InputError("layers has too many in one epoch: save the solution again")
    return Components(gains, table, owners.astype(np.uint32, copy=False), law_of(instance))
