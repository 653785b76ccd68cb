"""How often the 95% intervals of a study hold the truth, on resamples of one large study."""

import numpy as np
import pandas as pd
from common import Bench

import eh_cvx
from eh_cvx.study.summary import UNRELIABLE_STRETCH, estimate, scored


def coverage(function, populations, draws, repeats, rng):
    truth = function(*(values.mean() for values in populations))
    found = [
        estimate(function, *(pd.Series(values[pick]) for values in populations))
        for pick in rng.integers(len(populations[0]), size=(repeats, draws))
    ]
    misses = np.array([abs(each.value - truth) / each.ci95 for each in found])
    marked = np.array([not each.reliable for each in found])
    return {
        "covers": np.mean(misses <= 1),
        "marked": marked.mean(),
        "covers_or_marked": np.mean((misses <= 1) | marked),
        "covers_in_claims": np.mean(misses <= np.where(marked, UNRELIABLE_STRETCH, 1)),
        "median_draws_needed": np.median([each.draws_needed for each in found]),
    }


def main():
    bench, rng, rows = Bench(__doc__), np.random.default_rng(0), []
    population, repeats = (50, 3) if bench.quick else (80_000, 1000)
    table = eh_cvx.sweep(
        bench.scenario.replace(subcarriers=16),
        {"harvest_rate_w": [7] if bench.quick else [2, 5, 7, 10, 20]},
        ["dual", "myopic"],
        population,
        progress=False,
    )
    for rate, cell in table.groupby("harvest_rate_w"):
        dual, myopic = (
            scored(part, "energy_efficiency").to_numpy() for _, part in cell.groupby("method")
        )
        for draws in (100, 800, 6400):
            for measure, function, populations in (
                ("offline mean", float, [dual]),
                ("myopic / offline", np.divide, [myopic, dual]),
            ):
                case = {"harvest_rate_w": rate, "draws": draws, "measure": measure}
                rows.append(case | coverage(function, populations, draws, repeats, rng))
    bench.table("intervals", rows)


if __name__ == "__main__":
    main()
