"""The dual solver against the fastest CVXPY form, and what other tasks cost, in one run."""

import os
import subprocess
import sys
import tempfile
import timeit
import tracemalloc
from functools import partial
from unittest.mock import patch

import numba
import numpy as np
from common import CONIC, Bench, best_time
from problems import PROBLEMS, solar_year

import eh_cvx
from eh_cvx.conic import backends
from eh_cvx.model.instance import block_gains


def fastest_conic(instance, optimum):
    """The quickest right answer at any one setting, less our check of it.

    The form is one-shot and reduced; solvers.py shows that the others, and SCS, are slower.
    """
    times = []
    for solver in (name for name in CONIC if name != "scs"):
        for attempt in backends.attempts(solver)[:4]:
            try:
                with patch.object(backends, "attempts", return_value=[attempt]):
                    repeats = 20 if instance.shape[0] == 1 else 1
                    found = [eh_cvx.solve(instance, solver, one_shot=True) for _ in range(repeats)]
            except eh_cvx.SolverError:
                continue
            if abs(found[0].value / optimum - 1) < 1e-6:
                times.append((min(s.timings.total_s - s.timings.check_s for s in found), solver))
                if times[-1][0] > 2:
                    break
    return min(times, default=(np.nan, "none is right"))


@numba.njit(fastmath=True)
def one_pass(gains):
    total = 0.0
    for n in range(len(gains)):
        total += gains[n]
    return total


def command_time(arguments, cache):
    command = [sys.executable, "-m", "eh_cvx", *arguments.split()]
    run = partial(subprocess.run, command, check=True, capture_output=True, env=os.environ | cache)
    return timeit.timeit(run, number=1)


def main():
    bench = Bench(__doc__)
    scenario, budget_s = bench.scenario, 0.01 if bench.quick else 0.6
    time = partial(best_time, budget_s=budget_s)
    problems = PROBLEMS | {
        "one event of (40)": lambda x: scenario.epoch_problem(x.cnr_per_w[0], 1.3)
    }
    rows = []
    for name, change in problems.items():
        for seed in range(1 if bench.quick else 3):
            instance = change(scenario.draw(seed))
            if (exact := eh_cvx.solve(instance)).status != "optimal":
                sys.exit(f"the dual solver did not prove {name}")
            dual_s = time(partial(eh_cvx.solve, instance))
            conic_s, solver = fastest_conic(instance, exact.value)
            rows.append(
                {
                    "problem": name,
                    "seed": seed,
                    "dual_s": dual_s,
                    "cvxpy": solver,
                    "cvxpy_s": conic_s,
                    "ratio": conic_s / dual_s,
                }
            )
    bench.table("speed", rows)

    instance, pinned = scenario.draw(0), scenario.replace(users=20).pin(0)
    tasks = {
        "one compiled pass over the gains": partial(one_pass, block_gains(instance).values.ravel()),
        "dual solve": partial(eh_cvx.solve, instance),
        "dual solve, and reading its dense powers": lambda: (
            eh_cvx.solve(instance).allocation.power_w
        ),
        "drawing the instance": scenario.draw,
        **{
            f"a run of {name}": partial(
                eh_cvx.simulate, instance, eh_cvx.make_policy(name, scenario)
            )
            for name in ("myopic", "priced")
        },
        "planning dp for 20 users": partial(eh_cvx.make_policy, "dp", pinned),
        "a run of dp for 20 users": partial(
            eh_cvx.simulate, pinned.draw(), eh_cvx.make_policy("dp", pinned)
        ),
    }
    seconds = {name: time(task) for name, task in tasks.items()}
    if not bench.quick:
        year = solar_year()
        tracemalloc.start()
        gap, peak = eh_cvx.solve(year).gap, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        seconds[f"a solar year (gap {gap:.0e}, peak {peak / 1e6:.0f} MB)"] = time(
            partial(eh_cvx.solve, year)
        )
        with tempfile.TemporaryDirectory() as folder:
            cache = {"NUMBA_CACHE_DIR": folder}
            policies = [f"simulate --policy {name}" for name in ("myopic", "priced", "dp")]
            for arguments in ("solve", *policies):
                seconds[f"eh-cvx {arguments}, first use"] = command_time(arguments, cache)
            seconds["eh-cvx solve, cached"] = min(command_time("solve", cache) for _ in range(3))
    bench.table(
        "costs",
        [
            {"task": name, "seconds": value, "dual_solves": value / seconds["dual solve"]}
            for name, value in seconds.items()
        ],
    )


if __name__ == "__main__":
    main()
