"""Which way kernels are compiled: through Numba's internals if they are as we know them."""

import platform
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding

from eh_cvx.jit import public
from eh_cvx.jit.folder import folder_for

# Kernels that allocate nothing run without reference counts, which cost more than their work.
BARE = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
BARE |= {"fastmath": False, "forceinline": False}  # or else they would be the caller's


def _chosen() -> Any:
    if numba.config.DISABLE_JIT:
        return public
    try:
        return _tried_internal()
    except Exception as error:  # internals can change in any way
        reason = f"{type(error).__name__}: {error}".splitlines()[0]
        warnings.warn(
            f"the internals of Numba {numba.__version__} are not as eh-cvx expects ({reason}). "
            "The kernels compile by Numba's public route instead. The results are the same, but "
            "slower. For the full speed, upgrade eh-cvx or install an earlier Numba",
            stacklevel=1,
        )
        return public


def toolchain() -> str:
    """All that decides the machine code: Numba, llvmlite, Python and the processor."""
    python = f"{sys.implementation.name}-{platform.python_version()}"
    processor = f"{platform.machine()}-{numba.config.CPU_NAME or binding.get_host_cpu_name()}"
    return f"numba-{numba.__version__}-llvmlite-{llvmlite.__version__}-{python}-{processor}"


def _tried_internal() -> Any:
    """The trial takes a moment, so a file notes what has passed it."""
    from eh_cvx.jit import internal

    folder = folder_for("jit")
    passed = Path(folder, f"{toolchain()}.passed")
    if not (folder and passed.exists()):
        internal.try_out(BARE)
        with suppress(OSError):
            if folder:
                passed.touch()
    return internal


route = _chosen()
