"""The policies on real weather, as shares of the offline optimum, and on the macro site."""

import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd
from common import Bench, real_year

import eh_cvx

CELLS = ((60, 200), (100, 200), (100, 1000), (160, 200))  # panel in W, battery in Wh
BASELINES = ("myopic", "greedy", "fraction")


def runs(scenario, constants_w):
    instance = scenario.draw()
    policies = {name: (name, scenario, {}) for name in BASELINES}
    policies |= {f"constant {w:g} W": ("constant", scenario, {"power_w": w}) for w in constants_w}
    policies["seasonal, no history"] = "seasonal", scenario.replace(harvest_history=None), {}
    policies["seasonal"] = "seasonal", scenario, {}
    for label, (name, known, options) in policies.items():
        started = perf_counter()
        run = eh_cvx.simulate(instance, eh_cvx.make_policy(name, known, **options))
        yield label, run, perf_counter() - started


def random_cuts():
    """60 in 2012, of one to six hours."""
    rng, up = (
        np.random.default_rng(0),
        pd.Series(1.0, pd.date_range("2012", periods=8784, freq="h")),
    )
    for start in rng.integers(0, len(up), 60):
        up.iloc[start : start + rng.integers(1, 7)] = 0
    return up


def main():
    bench = Bench(__doc__)
    warnings.filterwarnings("ignore", ".*does not plan for")
    weather = {"harvest_record": real_year(2012), "harvest_history": real_year(2011)}
    weather |= {"duration_s": 2 * 86400} if bench.quick else {}
    site = eh_cvx.Scenario(**weather, panel_peak_w=0, user_distances_m=[120, 200, 280, 360, 440])
    rows = []
    for panel_w, battery_wh in CELLS[: 1 if bench.quick else None]:
        scenario = site.replace(panel_peak_w=panel_w, battery_capacity_j=3600 * battery_wh)
        best = eh_cvx.solve(scenario.draw()).value
        cell = {"panel_w": panel_w, "battery_wh": battery_wh}
        for label, run, seconds in runs(scenario, (0.02, 0.1, 0.5)):
            rows.append(cell | {"policy": label, "share": run.value / best, "seconds": seconds})
    bench.table("weather", rows)

    example = Path(__file__).parents[1] / "examples/macro_site.toml"
    awake = eh_cvx.load_scenario(example, **weather, start_time=None)
    plant = awake.replace(sleep=True, max_generator_power_w=1500, generator_cost=0.6)
    rows, cuts = [], random_cuts()
    sites = {"always awake": awake, "sleep and a generator": plant}
    sites["random cuts"] = awake.replace(grid_availability=cuts)
    sites["announced cuts"] = awake.replace(grid_availability={"path": cuts, "announced": True})
    for name, macro in sites.items():
        best = eh_cvx.solve(instance := macro.draw())
        rows.append({"site": name, "policy": "offline optimum", "cost": best.value / 3.6e6})
        for label, run, _ in runs(macro, (0,)):
            unserved = run.summary()["unserved_bits"] / instance.epoch_min_bits.sum()
            figures = {"cost": run.value / 3.6e6, "outage_h": run.outage_s / 3600}
            rows.append({"site": name, "policy": label, **figures, "unserved": unserved})
    bench.table("macro_site", rows)


if __name__ == "__main__":
    main()
