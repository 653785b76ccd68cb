"""The user's functions in a study: which grid keys each takes, and how they travel to a worker."""

import inspect
import pickle
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import cloudpickle

from eh_cvx.api.user_code import name_of, resolve
from eh_cvx.model.errors import InputError
from eh_cvx.study.fingerprint import reach
from eh_cvx.study.methods import Method

Function = Callable[..., Any]
_BY_NAME = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY


class Work(NamedTuple):
    """What runs in each cell. `draw` takes the place of a scenario.

    `takes` has the grid keys that go to each of the `parts`.
    """

    methods: tuple[Method, ...]
    draw: Function | None = None
    variant: Function | None = None
    measures: Mapping[str, Function] = {}
    takes: Mapping[str, tuple[str, ...]] = {}

    @property
    def is_own_problem(self) -> bool:
        """Whether a scenario's fields alone do not say what is solved."""
        return self.draw is not None or self.variant is not None

    def parts(self) -> dict[str, Any]:
        """Each method and function, by what a message calls it."""
        parts = {"the scenario's function": self.draw, "the variant": self.variant}
        parts = {name: function for name, function in parts.items() if function is not None}
        measures = {f"measure {name!r}": function for name, function in self.measures.items()}
        return parts | measures | {f"method {method.name!r}": method for method in self.methods}

    def with_parts(self, parts: Iterable[Any]) -> "Work":
        """The same with others, in the order of `parts`."""
        rest = iter(parts)
        draw, variant = (None if f is None else next(rest) for f in (self.draw, self.variant))
        measures = {name: next(rest) for name in self.measures}
        return Work(tuple(rest), draw, variant, measures, self.takes)

    def at(self, cell: Mapping[str, Any]) -> "Work":
        """With a cell's values as the arguments of those names."""
        return self.with_parts(
            _bound(part, {key: cell[key] for key in self.takes.get(name, ())})
            for name, part in self.parts().items()
        )


def work_of(methods: tuple[Method, ...], draw: Any, variant: Any, measures: Any) -> Work:
    """From the arguments of `sweep`. Each function may be named as module:name."""
    if not isinstance(measures := {} if measures is None else measures, Mapping):
        raise InputError(
            f"measures is {measures!r:.60}: give a mapping from a column's name to a function of a "
            "result"
        )
    return Work(
        methods,
        None if draw is None else resolve("scenario", draw),
        None if variant is None else resolve("variant", variant),
        {name: resolve(f"measures.{name}", function) for name, function in measures.items()},
    )


def arguments_of(work: Work) -> list[str]:
    """The names by which a grid key can reach a function."""
    return [*{key: 0 for part in work.parts().values() for key in _arguments(part)}]


def routed(work: Work, keys: Collection[str], fields: Collection[str]) -> Work:
    """With `takes`. Of the `keys`, the scenario's `fields` go to no method or measure.

    A function or variant with ``**keywords`` gets those that nobody names.
    """
    unnamed = [key for key in keys if key not in fields and key not in arguments_of(work)]
    takes = {}
    for name, part in work.parts().items():
        arguments, states = _arguments(part), name.startswith("the ")
        taken = [key for key in keys if key in arguments and (states or key not in fields)]
        if states and any(each.kind is each.VAR_KEYWORD for each in _parameters(part)):
            taken, unnamed = taken + unnamed, []
        for key, is_required in arguments.items():
            if is_required and key not in taken and not isinstance(part, Method):
                raise InputError(
                    f"{name}, {name_of(part)}, needs the argument {key}: add it to the grid, or "
                    "give it a default"
                )
        takes[name] = tuple(taken)
    return work._replace(takes=takes)


def _parameters(function: Any) -> list[inspect.Parameter]:
    try:
        return [*inspect.signature(function).parameters.values()]
    except (TypeError, ValueError):  # a compiled function may have no signature
        return []


def _arguments(part: Any) -> dict[str, bool]:
    """Those after the one that we pass, and whether each must be given."""
    if isinstance(part, Method) and part.kind != "own":
        return {}
    function = part.target if isinstance(part, Method) else part
    rest = _parameters(function)[0 if isinstance(function, type) else 1 :]
    return {each.name: each.default is each.empty for each in rest if each.kind in _BY_NAME}


def _bound(part: Any, values: dict[str, Any]) -> Any:
    if not values:
        return part
    if not isinstance(part, Method):
        bound = partial(part, **values)
        if hasattr(part, "reset"):
            vars(bound)["reset"] = part.reset
        return bound
    if isinstance(part.target, type):
        return replace(part, options=part.options | values)
    return replace(part, target=_bound(part.target, values))


class Payload:
    """The work, with the user's own code by value where that can be done.

    A worker that imported that code would miss what was set since, might hold an older version
    of it, or might not have it at all.
    """

    def __init__(self, work: Work) -> None:
        self._forms = {
            name: [_packed(part, _reached_modules(part)), _packed(part)]
            for name, part in work.parts().items()
        }
        self._frame = work.with_parts(work.parts())  # each part's name in its place
        for name, forms in self._forms.items():
            if all(isinstance(form, str) for form in forms):
                raise InputError(
                    f"{name} cannot be sent to a worker ({forms[-1]!s}): run it with "
                    "jobs=1, or give a class that opens such things when it is called"
                )

    def open(self) -> Work:
        """The work again."""
        return self._frame.with_parts(_opened(*pair) for pair in self._forms.items())


def _reached_modules(part: Any) -> frozenset[str]:
    return (part.reach if isinstance(part, Method) else reach(part)).modules


def _packed(part: Any, by_value: Iterable[str] = ()) -> bytes | str:
    """The pickle, or why there is none."""
    names = (set(by_value) & set(sys.modules)) - cloudpickle.list_registry_pickle_by_value()
    for name in names:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        return bytes(cloudpickle.dumps(part))
    except Exception as error:  # an object may refuse in any way
        return str(error)
    finally:
        for name in names:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def _opened(name: str, forms: list[bytes | str]) -> Any:
    for form in forms:
        try:
            if isinstance(form, bytes):
                return pickle.loads(form)
        except Exception as error:
            reason = f"{type(error).__name__}: {error}"
    raise InputError(
        f"a worker cannot load {name} ({reason}): install what it needs on every worker"
    )
