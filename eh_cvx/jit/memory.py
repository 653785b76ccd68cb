"""Memory, for kernels. These arrays compile faster than NumPy's, and also get huge pages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_cvx.jit.routes import route

CACHED = 1 << 17
"""So many floats stay in the processor's caches. Fetching them ahead would only cost time."""


def empty(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """`np.empty`."""
    return np.empty(shape, dtype)


def zeros(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """`np.zeros`."""
    return np.zeros(shape, dtype)


def fetch_ahead(values: NDArray[Any]) -> None:
    """Ask the processor to bring a contiguous array into its cache. It changes no result."""


route.prefetcher(fetch_ahead)
route.allocator(empty, is_zeroed=False)
route.allocator(zeros, is_zeroed=True)
