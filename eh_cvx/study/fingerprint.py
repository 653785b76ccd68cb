"""Recognising a user's function by all that it can reach.

The walk follows code, defaults, closures, globals, attributes and classes. Equal digests let
stored rows stand, so they must never be equal by mistake. Where the walk cannot see everything,
it gives no digest. That only costs running the policy again.
"""

import dis
import functools
import hashlib
import re
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eh_cvx.model.harvest import Harvest
from eh_cvx.model.settings import Settings
from eh_cvx.online.policies.built_in import BuiltInPolicy

_SELF_CONTAINED = re.compile(
    r"_?(abc|bisect|builtins|c?math|collections|copy(reg)?|cvxpy|dataclasses|decimal|eh_cvx"
    r"|enum|fractions|functools|heapq|itertools|logging|numba|numbers|numpy|operator|pandas"
    r"|random|scipy|statistics|time|types|typing|warnings|_future__)"
)
"""Libraries whose results depend on their arguments alone, but for the names that follow."""

_LOOKS_OUTSIDE = re.compile(
    r"open\w*|read(?!_harvest$)\w*|load(txt|mat|_npz|_study)?|from(file|regex)|genfromtxt|memmap"
    r"|mmread|ExcelFile|HDFStore|input|eval|exec"
    r"|globals|__import__|__globals__|__builtins__|__subclasses__"
)
"""Our own readers are not among them: a study records the files that those open."""

_BOOKKEEPING = re.compile(
    r"_abc_impl|__(annotat\w+|builtins|cached|classdictcell|dataclass_\w+|dict|doc|file"
    r"|firstlineno|loader|path|repr|slotnames|spec|warningregistry|weakref)__"
)
"""Entries of a class or module that decide nothing, or that Python adds as it runs."""


class Reach(NamedTuple):
    """The digest, or None if there is no sure one, and the user's modules that were met."""

    digest: str | None
    modules: frozenset[str]


def reach(policy: Any) -> Reach:
    """Walk a policy."""
    walk = _Walk()
    try:
        digest = walk.digest(policy)
    except RecursionError:
        return Reach(None, frozenset(walk.modules))
    return Reach(digest[:32] if walk.sure else None, frozenset(walk.modules))


class _Walk:
    def __init__(self) -> None:
        self.sure, self.modules = True, set[str]()
        self._seen: dict[int, tuple[Any, str]] = {}  # holds each object, so that no id is reused
        self._reach_us = set[int]()  # those that can call eh_cvx

    def digest(self, thing: Any) -> str:
        if type(thing) in (type(None), type(...), bool, int, float, complex, str, range):
            return repr(thing)
        if type(thing) is bytes:
            return hashlib.sha256(thing).hexdigest()
        if id(thing) not in self._seen:
            self._seen[id(thing)] = thing, f"cycle {len(self._seen)}"
            held = self._parts(thing)
            parts = [self.digest(part) for part in held]
            if any(id(part) in self._reach_us or _is_ours(part) for part in held):
                self._reach_us.add(id(thing))
                self.sure &= not hasattr(thing, "cache_info")  # which would hide what it reads
            if type(thing) in (set, frozenset):
                parts.sort()
            text = repr((type(thing).__qualname__, parts))
            self._seen[id(thing)] = thing, hashlib.sha256(text.encode()).hexdigest()
        return self._seen[id(thing)][1]

    def _parts(self, thing: Any) -> list[Any]:
        """What decides how a thing behaves."""
        if type(thing) in (list, tuple, set, frozenset):
            return list(thing)
        if type(thing) in (dict, types.MappingProxyType):
            return list(thing.items())
        if type(thing) is np.ndarray and not thing.dtype.hasobject:
            return [str(thing.dtype), thing.shape, thing.tobytes()]
        if isinstance(thing, types.ModuleType):
            own = self._is_own(thing.__name__)
            return [thing.__name__, *(_entries(vars(thing)) if own else ())]
        if (home := _home(thing)) and not self._is_own(home):
            self._check_names(thing.__name__)
            return [home, thing.__name__]
        match thing:
            case types.FunctionType():
                return self._function_parts(thing)
            case types.CodeType():
                return self._code_parts(thing)
            case type():
                return [thing.__qualname__, type(thing), thing.__bases__, *_entries(vars(thing))]
            case types.MethodType():
                return [thing.__func__, thing.__self__]
            case staticmethod() | classmethod():
                return [thing.__func__]
            case property():
                return [thing.fget, thing.fset]
            case functools.cached_property():
                return [thing.func]
            case types.MemberDescriptorType() | np.ufunc() if "vectorized" not in thing.__name__:
                return [thing.__name__]
            case BuiltInPolicy():  # the rest of it is tables, and the state of its last run
                return [type(thing), thing.scenario, vars(thing)["_options"]]
            case Settings():
                return [type(thing), dict(thing), thing.model_fields_set]
            case Harvest():
                return [thing.digest, thing.step_s]
        return self._object_parts(thing)

    def _function_parts(self, function: types.FunctionType) -> list[Any]:
        names = {name for code in _nested(function.__code__) for name in code.co_names}
        used = {
            name: function.__globals__[name] for name in sorted(names & {*function.__globals__})
        }
        held = [_contents(cell) for cell in function.__closure__ or ()]
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, *defaults, held, used, vars(function)]

    def _code_parts(self, code: types.CodeType) -> list[Any]:
        keywords = [word for words in code.co_consts if type(words) is tuple for word in words]
        self._check_names(*code.co_names, *(word for word in keywords if type(word) is str))
        for step in dis.get_instructions(code):
            if step.opname == "IMPORT_NAME":  # what it will import is not there to be walked
                self.sure &= _is_self_contained(step.argval)
        arguments = code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_varnames
        return [code.co_code, code.co_exceptiontable, code.co_consts, code.co_names, arguments]

    def _object_parts(self, thing: Any) -> list[Any]:
        if type(thing).__module__.startswith("numba.") and hasattr(thing, "py_func"):
            return [thing.py_func, thing.targetoptions]
        attributes = getattr(thing, "__dict__", None)  # asking creates it, so that comes first
        try:
            reduced = thing.__reduce_ex__(4)
        except Exception:  # such as an open file, or a lock
            self.sure = False
            return []
        if isinstance(reduced, str):  # it is pickled by name, as a cached function is
            self.sure &= hasattr(thing, "__wrapped__")
            reduced = ()
        state = [list(part) if isinstance(part, Iterator) else part for part in reduced]
        return [type(thing), *state, attributes]

    def _is_own(self, name: str) -> bool:
        """Whether a module is the user's, and so is walked. A library is known by its name."""
        if _is_self_contained(name) and _is_installed(name):
            return False
        if _is_installed(name):
            self.sure = False
            return False
        self.modules.add(name)
        return True

    def _check_names(self, *names: str) -> None:
        self.sure &= not any(map(_LOOKS_OUTSIDE.fullmatch, names))


def _is_ours(part: Any) -> bool:
    return type(part) is str and part.partition(".")[0] == "eh_cvx"


def _is_self_contained(module: str) -> bool:
    return bool(_SELF_CONTAINED.fullmatch(module.partition(".")[0]))


def _is_installed(module: str) -> bool:
    top, path = module.partition(".")[0], getattr(sys.modules.get(module), "__file__", None)
    folders = set(Path(path).parts) if path else set()
    in_packages = bool(folders & {"site-packages", "dist-packages"})
    return top == "eh_cvx" or top in sys.stdlib_module_names or in_packages


def _home(thing: Any) -> str | None:
    """The module that defines a function or class and holds it under its name, if one does."""
    if not callable(thing) or not isinstance(module := getattr(thing, "__module__", None), str):
        return None
    found: Any = sys.modules.get(module)
    for part in str(getattr(thing, "__qualname__", "?")).split("."):
        found = getattr(found, part, None)
    built_in = isinstance(thing, type) and module == "builtins"
    return module if found is thing or built_in else None


def _entries(namespace: Any) -> list[tuple[str, Any]]:
    return [(key, value) for key, value in namespace.items() if not _BOOKKEEPING.fullmatch(key)]


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # not bound yet
        return None
