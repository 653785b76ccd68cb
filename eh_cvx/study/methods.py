"""The methods that a study compares: solvers, built-in policies and the user's own."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

from eh_cvx.api.solvers import OPTIONS, SOLVERS
from eh_cvx.api.user_code import resolve
from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.online.policies import registry
from eh_cvx.online.policies.built_in import PLANNERS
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

    def make_policy(self, scenario: Scenario | None) -> Policy:
        """The policy for a cell. A user's class is called with the scenario, if it takes one."""
        if self.kind != "own":
            return registry.make_policy(self.target, cast(Scenario, scenario), **self.options)
        policy: Policy = self.target
        if isinstance(self.target, type):
            takes_scenario = set(inspect.signature(self.target).parameters) - set(self.options)
            given = [scenario] if takes_scenario and scenario else []
            policy = self.target(*given, **self.options)
        return policy

    @property
    def needs_statistics(self) -> bool:
        """Whether it cannot be made without a scenario."""
        if not isinstance(self.target, type):
            return self.kind == "policy" and self.target in PLANNERS
        given = inspect.signature(self.target).parameters
        required = (p for p in given.values() if p.default is p.empty and p.kind < p.VAR_POSITIONAL)
        return any(parameter.name not in self.options for parameter in required)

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
