"""Which (epoch, subcarrier, user) links a model holds, and the scale of each cone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from eh_cvx.model.battery import supply_and_room
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance
from eh_cvx.model.values import Floats

MAX_LINKS = 500_000
"""One exponential cone each. CVXPY and the solver need up to 12 kB per cone."""


class Links(NamedTuple):
    """Indices of the links, in row-major order."""

    epoch: NDArray[np.intp]
    subcarrier: NDArray[np.intp]
    user: NDArray[np.intp]


def undominated(instance: Instance) -> NDArray[np.bool_]:
    """The links that an optimum may need.

    A user with no floor is dropped from a subcarrier where another has at least its weight and
    gain. Handing that one its share and power loses neither weighted nor unweighted bits.
    """
    keep = np.zeros(instance.shape, bool)
    best = np.full(instance.shape[:2], -1.0)
    for weight in np.unique(instance.user_weights)[::-1]:
        users = np.flatnonzero(instance.user_weights == weight)
        gains = instance.cnr_per_w[:, :, users]
        strongest = gains.max(axis=2)
        np.put_along_axis(
            keep, users[gains.argmax(axis=2)][..., None], (strongest > best)[..., None], 2
        )
        best = np.maximum(best, strongest)
    return keep | (instance.user_min_bits > 0)


def select_links(instance: Instance, full: bool) -> Links:
    """All links, or the undominated ones."""
    keep = np.ones(instance.shape, bool) if full else undominated(instance)
    if (count := np.count_nonzero(keep)) > MAX_LINKS:
        raise InputError(
            f"cnr_per_w calls for {count:,} exponential cones, above the limit of {MAX_LINKS:,} "
            "(about 6 GB): use the dual solver, fewer epochs, or the reduced model"
        )
    return Links(*np.nonzero(keep))


def summing(
    group: NDArray[np.intp], groups: int, weights: Floats | None = None
) -> sparse.csr_array:
    """The matrix that sums a vector's entries by group."""
    values = np.ones(len(group)) if weights is None else weights
    return sparse.csr_array((values, (group, np.arange(len(group)))), shape=(groups, len(group)))


def most_stored_j(instance: Instance) -> Floats:
    """An upper limit on the energy that each epoch can take from the battery."""
    supply_j, room_j = supply_and_room(instance)
    return np.asarray(np.minimum(np.cumsum(supply_j), supply_j + np.append(0.0, room_j[:-1])))


def reachable_power(instance: Instance) -> Floats:
    """Roughly the most that each epoch can radiate, as a fraction of P_max."""
    spare_w = (
        most_stored_j(instance) / instance.durations_s
        + instance.max_grid_power_w
        - instance.circuit_power_w
    )
    fraction = spare_w * instance.amplifier_efficiency / instance.max_transmit_power_w
    return np.asarray(np.clip(fraction, 1e-2, 1.0))


def cone_coefficients(snr: Floats) -> tuple[Floats, Floats, Floats]:
    """ln c, 1/c and snr/c for c = 1 + snr, which centres a cone at unit power."""
    return np.log1p(snr), 1 / (1 + snr), snr / (1 + snr)
