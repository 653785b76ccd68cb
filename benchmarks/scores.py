"""How often the 95% interval of `bound.score` covers the true share, where events are rare too.

Each scenario has a pool of runs. A sample is drawn from it with replacement, with every fourth
run a tilted one, and is scored against one of 50 bounds. The true share is that of the whole
pool, over the mean of those bounds. `plain` checks it: the mean of further runs, with no weights
and no correction.
"""

from itertools import islice

import numpy as np
from common import Bench
from joblib import Parallel, delayed

import eh_cvx
from eh_cvx.causal.bound import estimate_bound
from eh_cvx.causal.guide import plan_of
from eh_cvx.causal.luck import Luck
from eh_cvx.causal.rare import TILTED_EVERY, Draws
from eh_cvx.causal.scoring import estimates
from eh_cvx.online.simulator import run_policy

BASE = eh_cvx.Scenario(subcarriers=4, user_distances_m=(150, 400), duration_s=1, min_rate_bps=0)
SLOTS = {"arrivals": "bernoulli", "battery_capacity_j": 5}
OFF_GRID = {"objective": "throughput", "max_grid_power_w": 0, "circuit_power_w": 0}
SCARCE = OFF_GRID | {"arrival_size_j": 0.1, "initial_energy_j": 1e-4}
CASES = {
    "slots, chance 0.9996": ("dp", SLOTS | {"harvest_rate_w": 24.99}),
    "slots, chance 0.996": ("dp", SLOTS | {"harvest_rate_w": 24.9}),
    "slots, chance 0.96": ("myopic", SLOTS | {"harvest_rate_w": 24}),
    "slots, chance 0.5": ("myopic", SLOTS | {"harvest_rate_w": 12.5}),
    "slots, chance 0.004": ("myopic", SLOTS | {"harvest_rate_w": 0.1}),
    "slots, chance 0.0004, no grid": (
        "dp",
        SCARCE | {"arrivals": "bernoulli", "harvest_rate_w": 2e-4},
    ),
    "0.002 arrivals, no grid": ("myopic", SCARCE | {"harvest_rate_w": 2e-4}),
    "0.02 arrivals, no grid": ("dp", SCARCE | {"harvest_rate_w": 2e-3}),
    "2 arrivals": ("myopic", {"harvest_rate_w": 10}),
    "2 arrivals, priced": ("priced", {"harvest_rate_w": 10}),
    "seldom dry at the start": ("dp", {"duration_s": 4, "initial_energy_j": 18}),
    "seldom dry midway": (
        "priced",
        {"duration_s": 10, "battery_capacity_j": 25, "initial_energy_j": 25},
    ),
    "one faded subcarrier": (
        "myopic",
        OFF_GRID | {"subcarriers": 1, "harvest_rate_w": 1, "arrival_size_j": 0.5},
    ),
}


def measure(name, pool, samples, bounds):
    policy, fields = CASES[name]
    x, rng = BASE.replace(**fields), np.random.default_rng(0)
    policy, plan, draws = eh_cvx.make_policy(policy, x), plan_of(x), Draws(x, pool)
    found = np.array([estimate_bound(x, plan, seed, 5e-3)[:2] for seed in range(bounds)])
    whole, runs = Luck(x, plan), []
    for n in range(pool):
        instance, weight = draws.draw(n, n)
        runs.append(whole.observe(run_policy(instance, policy), weight))
        whole.add(runs[-1])
    (value, error), best = estimates(x, whole)[0], found[:, 0].mean()
    row = {"scenario": name, "policy": policy.name, "share": value / best, "ci95": error / best}
    row |= plain(x, policy, range(pool, pool + pool // 2), best)
    for size in (100, 1000) if pool > 1000 else (pool,):
        covers, widths, alone = [], [], []
        for n in range(samples):
            luck, (bound, bound_error) = Luck(x, plan), found[n % bounds]
            for k, group in enumerate(rng.integers(pool // TILTED_EVERY, size=size)):
                luck.add(runs[group * TILTED_EVERY + k % TILTED_EVERY])
            own, own_error = estimates(x, luck)[0]
            widths.append(np.hypot(own_error, own / bound * bound_error) / bound)
            covers.append(abs(own / bound - row["share"]) <= widths[-1])
            alone.append(abs(own - value) <= own_error)
        row |= {f"covers_{size}": np.mean(covers), f"median_ci95_{size}": np.median(widths)}
        row[f"value_alone_{size}"] = np.mean(alone)
    return row


def plain(x, policy, seeds, best):
    runs = (run_policy(x.draw(seed), policy) for seed in seeds)
    bits, cost = np.transpose([(run.user_bits.sum(), run.weighted_energy_j) for run in runs])
    cost = cost if x.objective == "efficiency" else 1 + 0 * cost
    value = bits.mean() / cost.mean()
    error = 1.96 * (bits - value * cost).std() / len(bits) ** 0.5 / cost.mean()
    return {"plain": value / best, "plain_ci95": error / best}


if __name__ == "__main__":
    bench = Bench(__doc__)
    sizes, count = ((40, 2, 1), 1) if bench.quick else ((16_000, 400, 50), None)
    jobs = (delayed(measure)(name, *sizes) for name in islice(CASES, count))
    table = bench.table("scores", Parallel(1 if bench.quick else -1)(jobs))
    assert bench.quick or (table.filter(like="covers") >= 0.9).all(axis=None)
