"""Long records: a year of minutes, and a year of fixed load against PyPSA (extra `peers`)."""

import logging
import warnings
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context
from time import perf_counter

import numpy as np
from common import Bench, best_time, peak_bytes
from problems import BATTERY_WH, minutes, sunshine_w

import eh_cvx

LOAD_W = 40


def checked(case, count):
    """Draw, solve and check a record of minutes under hourly fading. It runs in its own process."""
    instance = minutes(case, count)
    solution, started = eh_cvx.solve(instance), perf_counter()
    report = eh_cvx.verify(instance, solution.allocation)
    return {
        "case": case,
        "epochs": instance.shape[0],
        "solve_s": solution.timings.solve_s,
        "verify_s": perf_counter() - started,
        "feasible": report.feasible,
        "gap": report.gap,
        "peak_mb": peak_bytes() / 1e6,
    }


def ours(harvest_w, efficiency):
    """The least energy from the grid, in Wh. With no minimum rates the radio is silent."""
    hours = len(harvest_w)
    instance = eh_cvx.Instance(
        objective="energy",
        cnr_per_w=np.zeros((hours, 1, 1)),
        durations_s=np.full(hours, 3600),
        arrivals_j=np.zeros(hours),
        steady_harvest_w=harvest_w,
        user_weights=[1],
        subcarrier_bandwidth_hz=1,
        max_transmit_power_w=1,
        max_grid_power_w=LOAD_W,
        circuit_power_w=LOAD_W,
        amplifier_efficiency=1,
        battery_capacity_j=3600 * BATTERY_WH,
        charge_efficiency=efficiency,
        discharge_efficiency=efficiency,
        harvest_cost=0,
        min_bits=0,
    )
    solution = eh_cvx.solve(instance)
    assert solution.status == "optimal"
    return solution.value / 3600


def theirs(harvest_w, efficiency):
    """The same as a PyPSA network, solved by HiGHS."""
    import pypsa

    network, most_w = pypsa.Network(snapshots=range(len(harvest_w))), harvest_w.max() + LOAD_W
    network.add("Bus", "site")
    network.add("Load", "station", bus="site", p_set=LOAD_W)
    network.add("Generator", "grid", bus="site", p_nom=LOAD_W, marginal_cost=1)
    network.add("Generator", "panel", bus="site", p_nom=most_w, p_max_pu=harvest_w / most_w)
    losses = {"efficiency_store": efficiency, "efficiency_dispatch": efficiency}
    size = {"p_nom": most_w, "max_hours": BATTERY_WH / most_w}
    network.add("StorageUnit", "battery", bus="site", **size, **losses)
    network.optimize(log_to_console=False, progress=False)
    return network.objective


def main():
    bench, rows = Bench(__doc__), []
    for case in ("a new level each minute", "sunshine", "sunshine, sleep and traffic")[
        : 1 if bench.quick else 3
    ]:
        with get_context("spawn").Pool(1) as pool:
            rows.append(pool.apply(checked, (case, 120 if bench.quick else 525_600)))
    bench.table("minutes", rows)

    harvest_w, rows = sunshine_w()[: 48 if bench.quick else None], []
    peers = {"eh_cvx": ours} | ({"pypsa": theirs} if find_spec("pypsa") else {})
    if len(peers) == 1:
        print('PyPSA is not installed: pip install -e ".[peers]" adds it.')
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    for efficiency in (1, 0.95):
        for name, solver in peers.items():
            call = partial(solver, harvest_w, efficiency)
            grid_wh, seconds = f"{call():.6f}", best_time(call, 0.01 if bench.quick else 0.5)
            rows.append(
                {"efficiency": efficiency, "tool": name, "grid_wh": grid_wh, "seconds": seconds}
            )
    bench.table("fixed_load", rows)


if __name__ == "__main__":
    main()
