"""Where compiled kernels are kept.

Numba's own cache notices an edit to a function's file, but not to the files that it calls.
A stale kernel would give wrong numbers, so the folder is named after every kernel source.
"""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numba
import platformdirs

_MODEL = (f"model/{name}" for name in ("station", "instance", "law", "links", "values"))
_ELSEWHERE = ("dinkelbach", "energy/sources", "energy/flows", *_MODEL)
"""The other files from which kernels take code, names or numbers."""


@contextmanager
def caching(module: str, route: str = "") -> Iterator[bool]:
    """Within this, a cache that Numba makes lies in the module's folder, if there is one."""
    folder, previous = folder_for(module.split(".")[1]), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(Path(folder, route))
    try:
        yield bool(folder)
    finally:
        numba.config.CACHE_DIR = previous


@cache
def folder_for(package: str) -> str:
    """A writable folder for the kernels of `package` as they are now, or "" if there is none."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for name in _ELSEWHERE:
        digest.update((root / f"{name}.py").read_bytes())
    sources = {path for name in ("jit", "dual", package) for path in root.glob(f"{name}/**/*.py")}
    for path in sorted(sources):
        digest.update(path.read_bytes())
    base = numba.config.CACHE_DIR or platformdirs.user_cache_dir("eh-cvx")
    folder = Path(base, f"{package}-{digest.hexdigest()[:16]}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return ""
    return str(folder) if os.access(folder, os.W_OK) else ""
