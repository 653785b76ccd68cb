"""The methods that a study compares: solvers, built-in policies and the user's own."""

import inspect
import pickle
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle

from eh_cvx.api.solvers import OPTIONS, SOLVERS
from eh_cvx.api.user_code import resolve
from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.online.policies import registry
from eh_cvx.online.policy import Policy
from eh_cvx.scenario.scenario import Scenario
from eh_cvx.study.fingerprint import Reach, reach

_SOLVER_OPTIONS = ("tolerance", "max_iterations", *OPTIONS)


@dataclass(frozen=True)
class Method:
    """`kind` is "solver", "policy" (built in) or "own". `target` is a name or a callable."""

    name: str
    kind: str
    target: Any
    options: dict[str, Any]
    role: str = ""
    """Whether the user said that a function of their own is a "solver" or a "policy"."""

    def make_policy(self, scenario: Scenario) -> Policy:
        """The policy for a cell. A user's class is called with the scenario, if it takes one."""
        if self.kind != "own":
            return registry.make_policy(self.target, scenario, **self.options)
        policy: Policy = self.target
        if isinstance(self.target, type):
            takes_scenario = set(inspect.signature(self.target).parameters) - set(self.options)
            policy = self.target(*[scenario][: len(takes_scenario)], **self.options)
        return policy

    @property
    def reach(self) -> Reach:
        """The fingerprint of a user's policy with its options. Ours are known by their names."""
        return reach((self.target, self.options) if self.kind == "own" else None)

    def describe(self) -> dict[str, Any]:
        """What a stored study must match. A user's policy is checked apart, chunk by chunk."""
        if self.kind == "own":
            return {"kind": "own"}
        options = {key: repr(value) for key, value in self.options.items()}
        return {"kind": self.kind, "target": self.target, "options": options}


def parse_methods(methods: Sequence[Any] | Mapping[str, Any]) -> tuple[Method, ...]:
    """Methods from names, callables, or tables of `solver` or `policy`, `name` and options."""
    if isinstance(methods, Mapping):
        parsed = [_parse(spec, name) for name, spec in methods.items()]
    elif isinstance(methods, Sequence) and not isinstance(methods, str):
        parsed = [_parse(spec, None) for spec in methods]
    else:
        parsed = []
    if not parsed:
        raise InputError(f'methods is {methods!r:.60}: give a list, such as ["dual", "myopic"]')
    names = [method.name for method in parsed]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"methods lists {twice[0]!r} twice: give each its own name")
    return tuple(parsed)


def _parse(spec: Any, name: str | None) -> Method:
    options = dict(spec) if isinstance(spec, Mapping) else {"policy": spec}
    name = options.pop("name", name)
    named_solver = "policy" not in options
    if named_solver and "solver" not in options:
        raise InputError(f"methods has the table {spec!r:.60}: add solver = ... or policy = ...")
    target = options.pop("solver" if named_solver else "policy")
    if isinstance(target, str) and ":" in target:
        target = resolve("methods", target)
    if callable(target):
        role = "solver" if named_solver else "policy" if isinstance(spec, Mapping) else ""
        if options and not isinstance(target, type) and (role, *options) != ("solver", "tolerance"):
            raise InputError(
                f"methods gives {', '.join(options)} to a function: only a class takes options"
            )
        return Method(
            str(name or getattr(target, "__name__", type(target).__name__)),
            "own",
            target,
            options,
            role,
        )
    if named_solver or target in [*SOLVERS]:
        for key in options.keys() - set(_SOLVER_OPTIONS):
            raise unknown_name(f"option of {target}", key, _SOLVER_OPTIONS)
        return Method(str(name or target), "solver", target, options)
    if not isinstance(target, str) or target not in registry.OPTIONS:
        raise unknown_name("method", target, (*SOLVERS, *registry.OPTIONS))
    registry.check_options(target, options)
    return Method(str(name or target), "policy", target, options)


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
