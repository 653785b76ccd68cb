"""The online policies against the offline optimum and against dp, on paired draws."""

import numpy as np
from common import Bench

import eh_cvx
from eh_cvx.study.summary import estimate, scored


def main():
    bench = Bench(__doc__)
    draws, rates = (4, [20]) if bench.quick else (4000, [2, 5, 10, 15, 20, 30, 50, 100])
    variants = {f"{dbm} dBm": {"max_transmit_power_dbm": dbm} for dbm in (33, 23, 43)}
    variants |= {"20 J battery": {"battery_capacity_j": 20}, "12 W grid": {"max_grid_power_w": 12}}
    rows = []
    for name, fields in list(variants.items())[: 1 if bench.quick else None]:
        table = eh_cvx.sweep(
            bench.scenario.replace(**fields), {"harvest_rate_w": rates}, draws=draws, progress=False
        )
        for rate, cell in table.groupby("harvest_rate_w"):
            offline, myopic, priced = (
                scored(part, "energy_efficiency") for _, part in cell.groupby("method", sort=False)
            )
            row = {"variant": name, "harvest_rate_w": rate, "offline": offline.mean()}
            for key, pair in {
                "myopic": (myopic, offline),
                "priced": (priced, offline),
                "priced_over_myopic": (priced, myopic),
            }.items():
                row[key], row[f"{key}_ci95"] = estimate(np.divide, *pair)[:2]
            rows.append(row)
    bench.table("policies", rows)

    rows = []
    for rate in [20] if bench.quick else [10, 20]:
        scenario = bench.scenario.replace(harvest_rate_w=rate).pin(0)
        table = eh_cvx.sweep(
            scenario, {}, ["dp", "priced", "myopic"], draws, progress=False
        ).set_index("placement")
        parts = {
            name: (part.weighted_bits, part.weighted_energy_j)
            for name, part in table.groupby("method")
        }
        row = {
            "harvest_rate_w": rate,
            "predicted": eh_cvx.make_policy("dp", scenario).predicted_efficiency,
        }
        row["simulated"], row["simulated_ci95"] = estimate(np.divide, *parts["dp"])[:2]
        for name in ("priced", "myopic"):
            row[name], row[f"{name}_ci95"] = estimate(
                lambda a, b, c, d: a / b / (c / d), *parts[name], *parts["dp"]
            )[:2]
        rows.append(row)
    bench.table("dp", rows)


if __name__ == "__main__":
    main()
