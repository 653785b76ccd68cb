"""A cap, the LTE table and 2×2 streams: against Shannon's rate, and against CVXPY."""

from time import perf_counter

import cvxpy as cp
from common import Bench, solve_times
from problems import unequal_weights
from speed import fastest_conic

import eh_cvx
from eh_cvx.conic.model import ScaledModel

RADIOS = {
    "Shannon": {},
    "cap of 7.4": {"max_bits_per_hz": 7.4},
    "LTE": {"mcs": "lte"},
    "2x2": {"tx_antennas": 2, "rx_antennas": 2},
}


def by_highs(instance, optimum):
    """Under a table the model is a linear programme. Its one-shot form, on HiGHS's two methods."""
    for method in ("simplex", "ipm"):
        started, model = perf_counter(), ScaledModel(instance, full=False, one_shot=True)
        options = {"highs_options": {"solver": method, "time_limit": 10.0}}
        model.problem(0.0).solve(solver=cp.HIGHS, **options)
        seconds = perf_counter() - started
        if model.problem(0.0).status == "optimal":
            assert abs(model.multipliers().q / optimum - 1) < 1e-6
            yield seconds, f"highs {method}"


def rows_of(scenario, weights, seed, budget_s):
    instances = {name: scenario.replace(**keys).draw(seed) for name, keys in RADIOS.items()}
    times = solve_times(instances, budget_s)
    for name, instance in [*instances.items()][1:]:
        optimum = eh_cvx.solve(instance).value
        rivals = [fastest_conic(instance, optimum)]
        rivals += by_highs(instance, optimum) if instance.mcs else []
        conic_s, solver = min(rivals)
        yield {
            "radio": name,
            "weights": weights,
            "seed": seed,
            "dual_s": times[name],
            "shannon_solves": times[name] / times["Shannon"],
            "cvxpy": solver,
            "cvxpy_s": conic_s,
            "ratio": conic_s / times[name],
        }


if __name__ == "__main__":
    bench = Bench(__doc__)
    scenarios = {
        "equal": bench.scenario,
        "unequal": bench.scenario.replace(user_weights=unequal_weights(5)),
    }
    rows = [
        row
        for weights, scenario in scenarios.items()
        for seed in range(1 if bench.quick else 3)
        for row in rows_of(scenario, weights, seed, 0.01 if bench.quick else 0.5)
    ]
    bench.table("radio", rows)
