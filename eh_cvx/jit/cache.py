"""Compiled kernels on disk. A cache that is damaged or cannot be written only costs time.

Numba's own cache notices an edit to a function's file, but not to the files that it calls.
A stale kernel would give wrong numbers, so the folder is named after every kernel source.
"""

import hashlib
import os
import pickle
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.serialize import dumps

from eh_cvx.jit.linking import loaders_for


def cache_for(function: Callable[..., Any]) -> Any:
    """What a Numba dispatcher of `function` should use as its cache."""
    if not (folder := _folder(function.__module__.split(".")[1])):
        return NullCache()
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        found = _LinkedCache(function)
    finally:
        numba.config.CACHE_DIR = previous
    found._cache_file.__class__ = _CheckedFiles
    return found


class _LinkedCache(FunctionCache):  # type: ignore[misc]
    """A kernel that is read from disk first loads the shared kernels that it calls."""

    def save_overload(self, signature: Any, compiled: Any) -> None:
        super().save_overload(signature, compiled._replace(reload_init=loaders_for(compiled)))


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each kernel is stored with its key and a checksum, since bad machine code crashes Python."""

    def save(self, key: Any, data: Any) -> None:
        payload = dumps((key, data))
        try:
            super().save(key, (hashlib.sha256(payload).digest(), payload))
        except OSError as error:
            warnings.warn(
                f"cannot store compiled kernels ({error.strerror or error}), so the next run "
                "compiles them again. NUMBA_CACHE_DIR sets another folder",
                stacklevel=1,
            )

    def load(self, key: Any) -> Any:
        try:
            checksum, payload = super().load(key)
            if hashlib.sha256(payload).digest() != checksum:
                return None
            stored_key, data = pickle.loads(payload)
        except Exception:  # absent, or damaged in any of many ways
            return None
        return data if stored_key == key else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:
            return {}


@cache
def _folder(package: str) -> str:
    """A writable folder for the kernels of `package` as they are now, or "" if there is none."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for name in ("dinkelbach", "model/station", "model/instance", "model/links", "model/values"):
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
