"""Fading changes and harvest events, merged into epochs."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.model.harvest import Harvest
from eh_cvx.model.values import Floats


class Epochs(NamedTuple):
    """The timeline of an instance, and the fading block of each epoch."""

    durations_s: Floats
    arrivals_j: Floats
    steady_harvest_w: Floats
    blocks: NDArray[np.intp]


def block_count(duration_s: float, coherence_time_s: float) -> int:
    """The fading blocks that start within the horizon."""
    return math.ceil(duration_s / coherence_time_s * (1 - 1e-12))


def poisson_epochs(
    rng: np.random.Generator,
    duration_s: float,
    coherence_s: float,
    per_second: float,
    size_j: float,
) -> Epochs:
    """Arrivals of `size_j` each, `per_second` of them on average."""
    times_s = rng.random(rng.poisson(per_second * duration_s)) * duration_s
    times_s.sort()
    starts_s, durations_s, blocks = _merge(times_s, duration_s, coherence_s)
    arrivals_j = np.bincount(starts_s.searchsorted(times_s), minlength=len(starts_s)) * size_j
    return Epochs(durations_s, arrivals_j.astype(float), np.zeros(len(starts_s)), blocks)


def recorded_epochs(
    record: Harvest, start_s: float, duration_s: float, coherence_s: float
) -> Epochs:
    """A stretch of a record, as steady power. Its steps become epochs, split by fading changes."""
    edges_s = np.cumsum(record.durations_s) - start_s
    inside = edges_s[(edges_s > 0) & (edges_s < duration_s * (1 - 1e-12))]
    # An edge that meets a fading change but for rounding would leave a sliver of an epoch.
    apart = np.abs(inside / coherence_s - np.round(inside / coherence_s)) > 1e-9
    starts_s, durations_s, blocks = _merge(inside[apart], duration_s, coherence_s)
    step = np.minimum(edges_s.searchsorted(starts_s + durations_s / 2), len(edges_s) - 1)
    return Epochs(durations_s, np.zeros(len(starts_s)), record.values[step], blocks)


def cut_at(epochs: Epochs, times_s: Floats) -> Epochs:
    """The same timeline with more edges. One that meets an old edge but for rounding is none."""
    edges_s = np.append(0.0, np.cumsum(epochs.durations_s))
    after = np.clip(edges_s.searchsorted(times_s), 1, len(edges_s) - 1)
    apart = np.minimum(times_s - edges_s[after - 1], edges_s[after] - times_s) > 1e-10 * edges_s[-1]
    if not apart.any():
        return epochs
    at = after[apart]
    old = np.insert(np.arange(len(epochs.blocks)), at, at - 1)
    durations_s = np.diff(np.insert(edges_s, at, times_s[apart]))
    arrivals_j = np.insert(epochs.arrivals_j, at, 0.0)
    return Epochs(durations_s, arrivals_j, epochs.steady_harvest_w[old], epochs.blocks[old])


def _merge(
    times_s: Floats, duration_s: float, coherence_s: float
) -> tuple[Floats, Floats, NDArray[np.intp]]:
    changes_s = np.arange(block_count(duration_s, coherence_s)) * coherence_s
    edges_s = np.concatenate((changes_s, times_s, (duration_s,)))
    edges_s.sort()
    lengths_s = edges_s[1:] - edges_s[:-1]
    kept = lengths_s > 0
    starts_s = edges_s[:-1][kept]
    return starts_s, lengths_s[kept], changes_s.searchsorted(starts_s, side="right") - 1
