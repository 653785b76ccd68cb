"""How many random variants are proved, whether any is wrongly so, and what a proof costs."""

from collections import Counter

import cvxpy as cp
import numpy as np
from common import Bench
from joblib import Parallel, delayed
from random_variants import outcome

import eh_cvx

RECIPES = {
    "peak charge": lambda m: m.add_cost("peak", 0.5 * cp.max(m.grid_draw_w)),
    "cap on each link": lambda m: m.add_constraint("cap", cp.max(m.power_w, axis=2) <= 0.004),
    "max-min": lambda m: m.set_utility(cp.min(m.user_bits)),
    "proportional fairness": lambda m: m.set_utility(cp.sum(cp.log(m.user_bits))),
}


def timed(instance, name):
    found = eh_cvx.solve(instance, "clarabel", variant=RECIPES[name], one_shot=True)
    seconds = {"solve_s": found.timings.compile_s + found.timings.solve_s}
    seconds["prove_s"] = found.timings.check_s
    ratio = seconds["prove_s"] / seconds["solve_s"]
    return {"variant": name, "status": found.status, "gap": found.gap, **seconds, "ratio": ratio}


if __name__ == "__main__":
    bench = Bench(__doc__)
    seeds = np.arange(2 if bench.quick else 1000) + 10_000
    counts = Counter(Parallel(1 if bench.quick else -1)(delayed(outcome)(int(n)) for n in seeds))
    names = ("proved, and agrees", "proved, with no plain answer", "not proved", "wrongly proved")
    bench.table("variants", [{"outcome": name, "count": counts[name]} for name in names])
    chosen = [*RECIPES][: 1 if bench.quick else None]
    bench.table("variant_times", [timed(bench.scenario.draw(0), name) for name in chosen])
