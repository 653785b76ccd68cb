"""New arrays, for kernels. These compile faster than NumPy's, and ask for huge pages as it does."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_cvx.jit.routes import route


def empty(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """`np.empty`."""
    return np.empty(shape, dtype)


def zeros(shape: tuple[int, ...], dtype: Any) -> NDArray[Any]:
    """`np.zeros`."""
    return np.zeros(shape, dtype)


route.allocator(empty, is_zeroed=False)
route.allocator(zeros, is_zeroed=True)
