"""Extreme instances on the dual solver. Fails on a wrong "optimal" or a crash."""

import math
import sys
import warnings
from collections import Counter

from common import Bench
from extreme_instances import CRASH, INFEASIBLE, OUTCOMES, PROVED, UNPROVED, WRONG, draw, judge
from joblib import Parallel, delayed

import eh_cvx
from eh_cvx.results.score import score_of

# Move a range on after mending the solver on any of its seeds.
SEEDS = {
    "extremes": range(14_000_000, 14_100_000),
    "extremes_radio": range(22_000_000, 22_020_000),
    "extremes_queues": range(31_000_000, 31_010_000),
}
MOST_UNPROVED = {"extremes": 14, "extremes_radio": 5, "extremes_queues": 10}
CHUNK = 500
AGREES, SILENT, CONTRADICTS = "agrees", "has no sure answer", "contradicts"
BY_ROUNDING = "spends the load's last digit"  # which the bound counts as no energy
VERDICTS = AGREES, SILENT, BY_ROUNDING, CONTRADICTS


def second_opinion(seed, outcome, ours):
    """What Clarabel makes of an instance that the dual solver has ruled on."""
    try:
        theirs = eh_cvx.solve(draw(seed), "clarabel")
    except eh_cvx.InfeasibleError:
        return AGREES if outcome == INFEASIBLE else CONTRADICTS
    except eh_cvx.SolverError:
        return SILENT
    if outcome == PROVED and theirs.status == "optimal" and abs(_lead(theirs, ours)) <= 2e-6:
        return AGREES
    # Near the edge of a minimum rate, the slightest violation is worth much.
    is_better = outcome == INFEASIBLE or _lead(theirs, ours) > 1e-6
    if not (is_better and theirs.worst_violation < 1e-12):
        return SILENT
    x = theirs.instance
    spent_w = theirs.allocation.transmit_power_w.max() / x.amplifier_efficiency
    last_digit_w = math.nextafter(x.circuit_power_w, math.inf)
    is_rounding = outcome == PROVED and spent_w > 0 and x.circuit_power_w + spent_w <= last_digit_w
    return BY_ROUNDING if is_rounding else CONTRADICTS


def _lead(theirs, ours):
    """How far their value is beyond our bound, as the gap is measured."""
    return -score_of(theirs)._replace(bound=ours.bound).gap


def run_chunk(seeds):
    """The count of each outcome, and the seeds of the failures. The first is cross-checked."""
    counts, failures, sampled = Counter(), [], False
    for seed in seeds:
        with warnings.catch_warnings(action="error"):
            outcome, found = judge(seed)
        counts[outcome] += 1
        if outcome in (UNPROVED, WRONG, CRASH):
            figures = {key: getattr(found, key, None) for key in ("gap", "worst_violation")}
            failures.append({"seed": seed, "outcome": outcome} | figures)
        # Other infeasible instances are refused before any solver runs.
        is_short = getattr(found, "constraint", "") in ("C5", "C10", "C16")
        if not sampled and (outcome == PROVED or is_short):
            with warnings.catch_warnings(action="ignore"):
                verdict, sampled = second_opinion(seed, outcome, found), True
            counts[verdict] += 1
            if verdict in (BY_ROUNDING, CONTRADICTS):
                failures.append({"seed": seed, "outcome": f"Clarabel {verdict}"})
    return counts, failures


def run(bench, name, seeds):
    """Whether the dual solver passes."""
    results = Parallel(1 if bench.quick else -1)(
        delayed(run_chunk)(seeds[n : n + CHUNK]) for n in range(0, len(seeds), CHUNK)
    )
    counts = sum((counts for counts, _ in results), Counter())
    rows = [{"outcome": key, "instances": counts[key]} for key in OUTCOMES]
    rows += [{"outcome": f"Clarabel {key}", "instances": counts[key]} for key in VERDICTS]
    bench.table(name, rows)
    bench.table(f"{name}_failures", [row for _, failures in results for row in failures])
    too_many = counts[UNPROVED] > MOST_UNPROVED[name]
    return not (counts[WRONG] or counts[CRASH] or counts[CONTRADICTS] or too_many)


def main():
    bench = Bench(__doc__, only="")
    names = [bench.arguments.only] if bench.arguments.only else SEEDS
    passed = [run(bench, name, SEEDS[name][: 20 if bench.quick else None]) for name in names]
    if not all(passed):
        sys.exit("the dual solver failed: extreme_instances.draw(seed) gives each instance")


if __name__ == "__main__":
    main()
