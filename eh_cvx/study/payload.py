"""A study's methods on their way to another process."""

import pickle
import sys
from collections.abc import Iterable

import cloudpickle

from eh_cvx.model.errors import InputError
from eh_cvx.study.methods import Method


class Payload:
    """The methods, with the user's own code by value where that can be done.

    A worker that imported that code would miss what was set since, might hold an older version
    of it, or might not have it at all.
    """

    def __init__(self, methods: tuple[Method, ...]) -> None:
        self._forms = [
            [_packed(method, method.reach.modules), _packed(method)] for method in methods
        ]
        self._names = [method.name for method in methods]
        for name, forms in zip(self._names, self._forms, strict=True):
            if all(isinstance(form, str) for form in forms):
                raise InputError(
                    f"method {name!r} cannot be sent to a worker ({forms[-1]!s}): run it with "
                    "jobs=1, or give a class that opens such things when it is called"
                )

    def open(self) -> tuple[Method, ...]:
        """The methods again."""
        return tuple(map(_opened, self._names, self._forms))


def _packed(method: Method, by_value: Iterable[str] = ()) -> bytes | str:
    """The pickle, or why there is none."""
    names = (set(by_value) & set(sys.modules)) - cloudpickle.list_registry_pickle_by_value()
    for name in names:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        return bytes(cloudpickle.dumps(method))
    except Exception as error:  # an object may refuse in any way
        return str(error)
    finally:
        for name in names:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def _opened(name: str, forms: list[bytes | str]) -> Method:
    for form in forms:
        try:
            if isinstance(form, bytes):
                method: Method = pickle.loads(form)
                return method
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
    raise InputError(
        f"a worker cannot load method {name!r} ({reason}): install what it needs on every worker"
    )
