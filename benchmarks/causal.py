"""The causal bound: policies against it, known optima, its time, and its interval's coverage."""

from time import perf_counter

import numpy as np
from causal_cases import REFERENCES, TEXTBOOK, link
from common import Bench

import eh_cvx
from eh_cvx.causal.bound import estimate_bound
from eh_cvx.causal.guide import plan_of
from eh_cvx.study.section_v import own_loss


def shares(bound, names, draws):
    scores = {name: bound.score(name, draws) for name in names}
    row = {"bound": bound.value, "bound_ci95": bound.ci95}
    for name, score in scores.items():
        row |= {name: 100 * score.share, f"{name}_ci95": 100 * score.ci95}
    return row


def at_the_papers_size(scenario, draws):
    dp, instances = eh_cvx.make_policy("dp", scenario), [scenario.draw(n) for n in range(50)]
    eh_cvx.simulate(instances[0], dp)
    started = perf_counter()
    for instance in instances:
        eh_cvx.simulate(instance, dp)
    run_s, started = (perf_counter() - started) / len(instances), perf_counter()
    bound = eh_cvx.causal_bound(scenario)
    bound_s = perf_counter() - started
    row = {"harvest_rate_w": scenario.harvest_rate_w} | shares(bound, POLICIES, draws)
    myopic = eh_cvx.make_policy("myopic", scenario)
    own = own_loss(bound, myopic, bound.score(myopic, draws), 4 * draws)
    row |= {"own_loss": own.value, "own_loss_ci95": own.ci95}
    return row | {"seconds": bound_s, "in_dp_runs": bound_s / run_s}


def on_the_textbook_link(battery_j, chance, known, slots, draws):
    """Long-run rates, from the difference of two horizons."""
    bounds = [eh_cvx.causal_bound(link(battery_j, chance, n)) for n in (slots, 2 * slots)]
    row = {"battery_j": battery_j, "chance": chance, "known": f"{known:.6f}"}
    row["bound"] = f"{(bounds[1].value - bounds[0].value) / slots:.6f}"
    for name, options in (("dp", {}), ("fraction", {"fraction": chance})):
        short, long = (
            b.score(eh_cvx.make_policy(name, b.scenario, **options), draws) for b in bounds
        )
        row[name] = f"{(long.value - short.value) / slots:.6f}"
        row[f"{name}_ci95"] = np.hypot(long.value_ci95, short.value_ci95) / slots
    return row


def coverage(scenario, seeds):
    """Against the mean of all the seeds, which is √seeds times as exact as each."""
    plan = plan_of(scenario)
    values, widths, _ = np.transpose(
        [estimate_bound(scenario, plan, n, 1e-3) for n in range(seeds)]
    )
    covers = np.mean(np.abs(values - values.mean()) < widths)
    return {"seeds": seeds, "covers": covers, "widest": (widths / values).max()}


POLICIES = ("dp", "priced", "myopic")

if __name__ == "__main__":
    bench = Bench(__doc__)
    draws, some = (20, slice(1)) if bench.quick else (1000, slice(None))
    paper = [bench.scenario.replace(harvest_rate_w=rate).pin(0) for rate in (10, 2, 20, 100)[some]]
    rows = [at_the_papers_size(scenario, draws) for scenario in paper]
    bench.table("causal", sorted(rows, key=lambda row: row["harvest_rate_w"]))
    slots = 5 if bench.quick else 200
    bench.table("causal_link", [on_the_textbook_link(*row, slots, draws) for row in TEXTBOOK[some]])
    rows = [
        {"setting": n + 1, "reference": value, "reference_ci95": ci95}
        | shares(eh_cvx.causal_bound(scenario), ("dp", "myopic"), draws)
        | coverage(scenario, 2 if bench.quick else 200)
        for n, (scenario, value, ci95) in enumerate(REFERENCES[some])
    ]
    bench.table("causal_settings", rows)
