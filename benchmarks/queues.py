"""Queues: the speed and growth of dual, and drift plus penalty against the offline optimum."""

import tracemalloc
from collections import Counter

import numpy as np
from common import Bench, solve_times
from problems import with_user_rates
from speed import fastest_conic

import eh_cvx
from eh_cvx.views.style import new_figure, series

DATA = {"data_rate_bps": 2e6, "deadline_s": 0.6}
RADIO_ALONE = {
    "objective": "energy",
    "user_distances_m": [300, 400, 500],
    "subcarriers": 8,
    "coherence_time_s": 0.05,
    "duration_s": 10,
    "data_rate_bps": 6e6,
    "circuit_power_w": 0,
    "harvest_rate_w": 0,
}


def speed(scenario, seed, budget_s):
    x = scenario.replace(**DATA).draw(seed)
    times = solve_times({"queues": x, "rates": with_user_rates(scenario.draw(seed))}, budget_s)
    conic_s, solver = fastest_conic(x, eh_cvx.solve(x).value)
    return {
        "seed": seed,
        "dual_s": times["queues"],
        "five_rate_solves": times["queues"] / times["rates"],
        "cvxpy": solver,
        "cvxpy_s": conic_s,
        "ratio": conic_s / times["queues"],
    }


def peak_mb(instance):
    tracemalloc.start()
    eh_cvx.solve(instance)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth(scenario, seed, budget_s):
    """Ten times the users share the same data."""
    usual = scenario.replace(**DATA)
    changes = {
        "as it is": {},
        "ten times the horizon": {"duration_s": 10 * usual.duration_s},
        "ten times the users": {"users": 50, "data_rate_bps": DATA["data_rate_bps"] / 10},
        "sleep": {"sleep_power_w": 2},
        "LTE": {"mcs": "lte"},
    }
    instances = {name: usual.replace(**fields).draw(seed) for name, fields in changes.items()}
    times, sizes = solve_times(instances, budget_s), [*map(peak_mb, instances.values())]
    for (name, seconds), size in zip(times.items(), sizes, strict=True):
        yield {"problem": name, "seed": seed, "seconds": seconds, "peak_mb": size} | {
            "times_as_long": seconds / times["as it is"],
            "times_the_memory": size / sizes[0],
        }


def ordinary(seed):
    """How the dual solver ends on a scenario that a user might state, at any load."""
    rng = np.random.default_rng([seed, 1])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    fields = {"subcarriers": pick(16, 32, 64), "users": pick(1, 2, 5, 10)}
    fields |= {"duration_s": pick(2, 4, 10), "deadline_s": pick(0.1, 0.2, 0.6, 2, None)}
    fields |= pick({}, {}, {"mcs": "lte"}, {"max_bits_per_hz": 6}) | pick({}, {"sleep_power_w": 3})
    objectives = ({"objective": name} for name in ("efficiency", "energy", "throughput"))
    fields |= pick(*objectives, {"fairness": 1}, {"fairness": "max-min"})
    rate_bps = 10 ** rng.uniform(4, 7.5) / fields["users"]
    fields |= {"data_rate_bps": rate_bps, "buffer_bits": pick(None, None, max(rate_bps, 6e4))}
    try:
        return eh_cvx.solve(eh_cvx.Scenario(**fields).draw(seed)).status
    except (eh_cvx.InfeasibleError, eh_cvx.SolverError) as error:
        return type(error).__name__


def trade_off(scenario, seed, factors):
    """The offline bound on the energy that sends each user the run's bits, at its mean delay."""
    x, usual = scenario.draw(seed), eh_cvx.make_policy("lyapunov", scenario).v
    for factor in factors:
        run = eh_cvx.simulate(x, eh_cvx.make_policy("lyapunov", scenario, v=factor * usual))

        def as_quick(model, run=run):
            model.add_constraint("delay", model.mean_delay_s <= run.mean_delay_s)

        same = x.replace(user_min_bits=run.user_bits * (1 - 1e-9))
        best = eh_cvx.solve(same, "clarabel", variant=as_quick)
        yield {
            "seed": seed,
            "v": factor * usual,
            "mean_delay_s": run.mean_delay_s,
            "sent": run.user_bits.sum() / x.data_arrivals_bits.sum(),
            "lyapunov_j_per_mbit": 1e6 / run.energy_efficiency,
            "offline_j_per_mbit": 1e6 * best.bound / run.user_bits.sum(),
            "offline_gap": best.gap,
            "ratio": run.weighted_energy_j / best.bound,
        }


def plot(table):
    figure, (panel,) = new_figure(1, 1, (5, 3.5))
    means = table.groupby("v").mean(numeric_only=True)
    names = {"lyapunov": "lyapunov, as v rises", "offline": "offline, at the same delay and bits"}
    for n, (key, label) in enumerate(names.items()):
        panel.plot(means.mean_delay_s, means[f"{key}_j_per_mbit"], label=label, **series(n))
    panel.set(xlabel="Mean delay (s)", ylabel="Energy (J/Mbit)", ylim=(0, None), xlim=(0, None))
    panel.legend(frameon=False)
    return figure


if __name__ == "__main__":
    bench = Bench(__doc__)
    seeds, budget_s = (range(1), 0.01) if bench.quick else (range(3), 2.0)
    scenario = bench.scenario.replace(bandwidth_hz=5e6)
    bench.table("queues", [speed(scenario, seed, budget_s) for seed in seeds])
    bench.table("queues_growth", [row for n in seeds for row in growth(scenario, n, budget_s)])
    ends = Counter(map(ordinary, range(1000, 1001 if bench.quick else 1500)))
    bench.table("queues_ordinary", [{"outcome": k, "scenarios": n} for k, n in ends.items()])
    alone = eh_cvx.Scenario(**RADIO_ALONE | ({"duration_s": 0.5} if bench.quick else {}))
    factors = [32] if bench.quick else [8, 16, 32, 64, 128]
    table = bench.table("lyapunov", [row for n in seeds for row in trade_off(alone, n, factors)])
    bench.plot("lyapunov", plot(table))
