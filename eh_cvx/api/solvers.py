"""The table of our solvers: what each is held to, covers and takes, and how it is run."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

from eh_cvx.api import runs
from eh_cvx.api.runs import Request
from eh_cvx.check.verdict import USUAL_TOLERANCE, Tolerance
from eh_cvx.model.errors import InputError
from eh_cvx.model.gains import require_dense
from eh_cvx.model.instance import Instance, radio_keys, wider_keys
from eh_cvx.model.queues import has_queues, no_queues
from eh_cvx.results.solution import Solution

Feature = Literal[
    "user minimum rates",
    "a real site",
    "a real radio",
    "queues",
    "fairness",
    "the subtractive form",
    "long horizons",
    "variants",
]
"""C10; `wider_keys`; `radio_keys`; data; two wider keys; more links than are dense; additions."""


class BuiltIn(NamedTuple):
    """`tolerance` is the gap within which its answer is optimal. `options` are those of `solve`."""

    name: str
    tolerance: float
    covers: set[Feature]
    options: set[str]
    run: Callable[[Instance, Request], Solution]
    has_kernels: bool = False  # which its first use loads

    @property
    def is_conic(self) -> bool:
        """Whether it goes through CVXPY."""
        return self.run is runs.run_conic

    def require_site(self, keys: Sequence[str]) -> None:
        """Refuse keys beyond the paper's model, unless it covers them."""
        if "the subtractive form" in self.covers and "q" in keys:
            keys = [key for key in keys if key not in ("objective", "q")]
        if keys and "a real site" not in self.covers:
            who, fix = self._words()
            raise InputError(f"{who} covers only the paper's model, not {', '.join(keys)}: {fix}")

    def require_radio(self, instance: Instance) -> None:
        """Refuse a cap, a table and streams, unless it covers them."""
        if "a real radio" not in self.covers and (keys := radio_keys(instance)):
            who, fix = self._words()
            raise InputError(f"{who} covers only Shannon's rate, not {', '.join(keys)}: {fix}")

    def require_queues(self, has_any: bool) -> None:
        """Refuse queues, unless it covers them."""
        if has_any and "queues" not in self.covers:
            raise no_queues(*self._words())

    def require_usable(self, has_variant: bool) -> None:
        """Refuse a solver that cannot run here, or that knows nothing of a variant."""
        if has_variant and "variants" not in self.covers:
            raise InputError(
                f"solver {self.name!r} solves only the problem as it stands, not a variant: name "
                "a CVXPY solver, such as 'clarabel'"
            )
        if self.is_conic:
            require_conic(self.name)

    def require_covered(self, instance: Instance) -> None:
        """Refuse an instance that it does not cover."""
        if "long horizons" not in self.covers:
            who, fix = self._words()
            require_dense(instance.shape, who, f"{fix}, or fewer epochs")
        if "a real site" not in self.covers:
            self.require_site(wider_keys(instance))
        self.require_radio(instance)
        self.require_queues(has_queues(instance))
        if "user minimum rates" not in self.covers and instance.user_min_bits.any():
            raise InputError("{} does not cover user_min_bits (C10): {}".format(*self._words()))

    def _words(self) -> tuple[str, str]:
        if self is BINARY:
            return "binary", "use solver 'dual', without binary"
        return f"solver {self.name!r}", "use solver 'dual'"


_EVERY_KEY: set[Feature] = {
    "user minimum rates",
    "a real site",
    "a real radio",
    "queues",
    "fairness",
    "the subtractive form",
}


def _conic(name: str, tolerance: float = USUAL_TOLERANCE) -> BuiltIn:
    options = {"one_shot", "full_model", "solver_options"}
    covers: set[Feature] = {*_EVERY_KEY, "variants"}
    return BuiltIn(name, tolerance, covers, options, runs.run_conic)


DUAL = BuiltIn(
    "dual",
    1e-8,
    {*_EVERY_KEY, "long horizons"},
    {"binary"},
    runs.run_dual,
    has_kernels=True,
)
BINARY = DUAL._replace(covers={"user minimum rates", "a real radio"}, run=runs.run_binary)
SOLVERS = {
    solver.name: solver
    for solver in (
        DUAL,
        BuiltIn("numpy", 1e-7, {"the subtractive form", "a real radio"}, set(), runs.run_numpy),
        BuiltIn(
            "subgradient",
            1e-3,
            {"user minimum rates"},
            {"solver_options"},
            runs.run_subgradient,
            has_kernels=True,
        ),
        _conic("clarabel"),
        _conic("ecos"),
        _conic("scs", 1e-4),
    )
}

_FORMS = "one_shot and full_model are forms of the CVXPY model: name a solver such as 'clarabel'"
OPTIONS = {
    "binary": "binary needs solver 'dual', not {!r}",
    "one_shot": _FORMS,
    "full_model": _FORMS,
    "solver_options": "solver {!r} takes no solver_options: leave them out",
}
"""The options that only some solvers take, with the refusal by the others."""


def solver_named(name: object, binary: object = False) -> BuiltIn:
    """A row of the table. Any other name is taken for one of CVXPY's solvers."""
    name = str(name).lower()
    found = SOLVERS.get(name) or _conic(name)
    return BINARY if binary and found is DUAL else found


def require_conic(name: str) -> None:
    """Refuse a name under which CVXPY cannot solve (17) here."""
    from eh_cvx.conic import backends

    backends.require(name, tuple(key for key, solver in SOLVERS.items() if not solver.is_conic))


@lru_cache
def usual_request(name: str) -> Request:
    """A solver's defaults. Making them takes a tenth of an event's solve, so they are kept."""
    return Request(name, Tolerance.for_us(solver_named(name).tolerance))


def optimum(instance: Instance) -> Solution:
    """The dual solver's solution, at its defaults."""
    return DUAL.run(instance, usual_request(DUAL.name))
