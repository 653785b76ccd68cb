"""Energy-efficient OFDMA allocation for a hybrid energy harvesting base station.

The reference implementation of Ng, Lo and Schober, arXiv:1302.4721. The names in `__all__` are
the public interface; the submodules are not. Each loads on first use, so importing is quick.
"""

import random
from importlib import import_module
from typing import TYPE_CHECKING, Any

from eh_cvx._version import __version__

if TYPE_CHECKING:
    from eh_cvx.api.conic_model import ConicModel
    from eh_cvx.api.frontier import frontier
    from eh_cvx.api.solving import solve
    from eh_cvx.api.verifying import verify
    from eh_cvx.causal.bound import causal_bound
    from eh_cvx.check.repair import repair
    from eh_cvx.check.report import Report
    from eh_cvx.crosscheck.comparing import Comparison, compare
    from eh_cvx.crosscheck.running import cross_check
    from eh_cvx.io.channels import channel_gains
    from eh_cvx.io.instances import load_instance
    from eh_cvx.io.reader import read_harvest
    from eh_cvx.io.solutions import load_allocation, load_solution
    from eh_cvx.model.errors import InfeasibleError, InputError, SolverError
    from eh_cvx.model.harvest import Harvest
    from eh_cvx.model.instance import Instance
    from eh_cvx.model.units import dbm_to_w, w_to_dbm
    from eh_cvx.online.policies.registry import make_policy
    from eh_cvx.online.policy import Decision, Observation
    from eh_cvx.online.run import Run
    from eh_cvx.online.simulator import simulate
    from eh_cvx.online.stepping import Simulation
    from eh_cvx.results.allocation import Allocation
    from eh_cvx.results.solution import Solution
    from eh_cvx.scenario.files import load_scenario
    from eh_cvx.scenario.scenario import Scenario
    from eh_cvx.sizing.sizing import size
    from eh_cvx.study.plot import plot_study
    from eh_cvx.study.summary import summarize
    from eh_cvx.study.sweep import sweep
    from eh_cvx.study.table import load_study

_HOMES = {
    "api.solving": ("solve",),
    "api.verifying": ("verify",),
    "causal.bound": ("causal_bound",),
    "check.repair": ("repair",),
    "check.report": ("Report",),
    "crosscheck.comparing": ("Comparison", "compare"),
    "api.frontier": ("frontier",),
    "api.conic_model": ("ConicModel",),
    "crosscheck.running": ("cross_check",),
    "io.channels": ("channel_gains",),
    "io.reader": ("read_harvest",),
    "io.instances": ("load_instance",),
    "scenario.files": ("load_scenario",),
    "io.solutions": ("load_allocation", "load_solution"),
    "results.allocation": ("Allocation",),
    "model.errors": ("InfeasibleError", "InputError", "SolverError"),
    "model.harvest": ("Harvest",),
    "model.instance": ("Instance",),
    "results.solution": ("Solution",),
    "model.units": ("dbm_to_w", "w_to_dbm"),
    "online.policy": ("Decision", "Observation"),
    "online.policies.registry": ("make_policy",),
    "online.run": ("Run",),
    "online.simulator": ("simulate",),
    "online.stepping": ("Simulation",),
    "scenario.scenario": ("Scenario",),
    "sizing.sizing": ("size",),
    "study.plot": ("plot_study",),
    "study.summary": ("summarize",),
    "study.sweep": ("sweep",),
    "study.table": ("load_study",),
}

__all__ = [
    "Allocation",
    "Comparison",
    "ConicModel",
    "Decision",
    "Harvest",
    "InfeasibleError",
    "InputError",
    "Instance",
    "Observation",
    "Report",
    "Run",
    "Scenario",
    "Simulation",
    "Solution",
    "SolverError",
    "__version__",
    "causal_bound",
    "channel_gains",
    "compare",
    "cross_check",
    "dbm_to_w",
    "frontier",
    "load_allocation",
    "load_instance",
    "load_scenario",
    "load_solution",
    "load_study",
    "make_policy",
    "plot_study",
    "read_harvest",
    "repair",
    "simulate",
    "size",
    "solve",
    "summarize",
    "sweep",
    "verify",
    "w_to_dbm",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            state = random.getstate()  # importing Rich draws from it
            globals()[name] = getattr(import_module(f"eh_cvx.{home}"), name)
            random.setstate(state)
            return globals()[name]
    raise AttributeError(f"module 'eh_cvx' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
