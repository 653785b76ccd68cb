"""Compiled kernels on disk. A cache that is damaged or cannot be written only costs time."""

import hashlib
import pickle
import warnings
from collections.abc import Callable
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.serialize import dumps

from eh_cvx.jit.folder import caching
from eh_cvx.jit.linking import loaders_for
from eh_cvx.jit.progress import held_interrupt


def cache_for(function: Callable[..., Any]) -> Any:
    """What a Numba dispatcher of `function` should use as its cache."""
    with caching(function.__module__) as has_folder:
        if not has_folder:
            return NullCache()
        found = _LinkedCache(function)
    found._cache_file.__class__ = _CheckedFiles
    return found


class _LinkedCache(FunctionCache):  # type: ignore[misc]
    """A kernel that is read from disk first loads the shared kernels that it calls."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with held_interrupt:
            return super().load_overload(signature, context)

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
