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
from common import CONIC, Bench, best_time, unequal_weights, with_user_floors

import eh_cvx
from eh_cvx.conic import backends
from eh_cvx.model.instance import block_gains


def with_rate_floor(instance):
    instance = instance.replace(max_transmit_power_w=20)
    return instance.replace(min_bits=1.05 * eh_cvx.solve(instance).user_bits.sum())


def with_every_feature(instance):
    """A lossy battery charged from the grid, a tariff, an outage, and traffic that binds."""
    phase = instance.start_times_s / instance.durations_s.sum()
    site = instance.replace(
        max_transmit_power_w=20,
        charge_efficiency=0.95,
        discharge_efficiency=0.9,
        leakage_per_s=0.01,
        final_energy_j=5,
        max_grid_charge_w=5,
        grid_cost=np.where(phase < 0.4, 0.5, 2),
        grid_availability=np.where((phase > 0.6) & (phase < 0.7), 0, 1),
    )
    bits = eh_cvx.solve(site).to_frame().bits.to_numpy()
    return site.replace(epoch_min_bits=bits * np.where(phase > 0.8, 1.02, 0.5))


def with_sleep(instance):
    """So little harvest that the poorer blocks sleep."""
    return instance.replace(sleep_power_w=3, arrivals_j=0.3 * instance.arrivals_j)


def with_every_key(instance):
    """The real site with sleep, a generator for its peak, and a battery with limits and wear."""
    plant = {"max_generator_power_w": 6, "generator_cost": 1.5, "wear_cost": 0.05}
    plant |= {"sleep_power_w": 3, "max_charge_w": 4, "max_discharge_w": 9}
    return with_every_feature(instance).replace(**plant)


def with_unequal_weights(instance):
    return instance.replace(user_weights=unequal_weights(5))


PROBLEMS = {
    "equal weights": lambda x: x,
    "unequal weights": with_unequal_weights,
    "binding C5": with_rate_floor,
    "binding C10": with_user_floors,
    "a real site": with_every_feature,
    "a real site, unequal weights": lambda x: with_every_feature(with_unequal_weights(x)),
    "a real site, throughput": lambda x: with_every_feature(x).replace(objective="throughput"),
    "a real site, energy": lambda x: with_every_feature(x).replace(objective="energy"),
    "sleep": with_sleep,
    "every key": with_every_key,
    "every key, unequal weights": lambda x: with_every_key(with_unequal_weights(x)),
}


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
        year = eh_cvx.Scenario(
            harvest_record="pvlib:723170TYA.CSV", panel_peak_w=80, battery_capacity_j=3.6e6
        ).draw()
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
