"""10,000 problems said in another way. Fails if an optimum moves or a verdict is wrong."""

import sys
from collections import Counter

from common import Bench
from joblib import Parallel, delayed
from restatements import OUTCOMES, SAME, UNPROVED, VARIANT_EVERY, outcome

FIRST_SEED = 200_000  # move it on after mending the judge on any of these seeds

if __name__ == "__main__":
    bench = Bench(__doc__)
    seeds = range(1, 6) if bench.quick else range(FIRST_SEED, FIRST_SEED + 10_000)
    found = Parallel(1 if bench.quick else -1)(delayed(outcome)(seed) for seed in seeds)
    pairs = [*zip(seeds, found, strict=True)]
    counts = Counter((name, seed % VARIANT_EVERY == 0) for seed, name in pairs)
    rows = [
        {"outcome": n, "plain": counts[n, False], "variants": counts[n, True]} for n in OUTCOMES
    ]
    bench.table("verdicts", rows)
    bench.table("verdicts_failures", [{"seed": s, "outcome": n} for s, n in pairs if n != SAME])
    if {*found} - {SAME, UNPROVED}:
        sys.exit("the judge failed: restatements.restated(seed) gives each problem")
