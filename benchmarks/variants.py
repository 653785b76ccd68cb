"""How many random variants are proved, whether any is wrongly so, and how long they take."""

import ast
import inspect
import re
from collections import Counter
from pathlib import Path
from time import perf_counter

import cvxpy as cp
import numpy as np
from common import Bench
from joblib import Parallel, delayed
from random_variants import outcome

import eh_cvx


def recipes():
    """The functions of docs/variants.md that take a model, by name."""
    text, found = (
        (Path(__file__).parents[1] / "docs/variants.md").read_text("utf-8"),
        {"cp": cp, "np": np},
    )
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        for node in ast.parse(block).body:
            if isinstance(node, ast.FunctionDef):
                exec(ast.unparse(node), found)
    return {name: function for name, function in found.items() if inspect.isfunction(function)}


RECIPES = recipes() | {
    "mask": lambda m: m.add_constraint("mask", cp.sum(m.power_w, axis=2) <= 0.004),
    "cap on each link": lambda m: m.add_constraint("cap", cp.max(m.power_w, axis=2) <= 0.004),
    "max-min": lambda m: m.set_utility(cp.min(m.user_bits)),
    "proportional fairness": lambda m: m.set_utility(cp.sum(cp.log(m.user_bits))),
}
NEEDS = {
    "noma": {"users": 2, "fairness": "max-min"},
}


def seconds(instance, variant=None):
    started = perf_counter()
    found = eh_cvx.solve(instance, "clarabel", variant=variant, one_shot=None if variant else True)
    return found, perf_counter() - started


def timed(scenario, seed, names):
    plain_s = min(seconds(scenario.draw(seed))[1] for _ in range(2))
    for name in names:
        found, own_s = seconds(scenario.replace(**NEEDS.get(name, {})).draw(seed), RECIPES[name])
        row = {"variant": name, "seed": seed, "status": found.status, "gap": found.gap}
        yield row | {"seconds": own_s, "in_plain_solves": own_s / plain_s}


if __name__ == "__main__":
    bench = Bench(__doc__)
    seeds = np.arange(2 if bench.quick else 1000) + 10_000
    counts = Counter(Parallel(1 if bench.quick else -1)(delayed(outcome)(int(n)) for n in seeds))
    names = ("proved, and agrees", "proved, with no plain answer", "not proved", "wrongly proved")
    bench.table("variants", [{"outcome": name, "count": counts[name]} for name in names])
    chosen = [*RECIPES][: 1 if bench.quick else None]
    draws = range(1 if bench.quick else 3)
    bench.table("variant_times", [row for n in draws for row in timed(bench.scenario, n, chosen)])
