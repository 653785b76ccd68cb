"""`size` beside PyPSA (extra `peers`) on a fixed load, and against a dual solve with the radio."""

import logging
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from common import Bench, best_time, real_year

import eh_cvx

LOAD_W, EFFICIENCY, YEARLY_PER_W, YEARLY_PER_KWH = 1000, 0.95, 0.08, 40
WEAK_GRID = {
    "max_grid_power_w": 3000,
    "max_grid_charge_w": 3000,
    "grid_cost": {"00:00": 0.1, "07:00": 0.3},
    "grid_availability": {"18:00": 0, "21:00": 1},
}
DIESEL = {"max_generator_power_w": 1500, "generator_cost": 0.6, "max_grid_charge_w": 1500}
SITES = {  # the scenario's fields, and the usable fraction
    "grid": ({"max_grid_power_w": LOAD_W, "grid_cost": 0.25}, 1),
    "no grid": ({"max_grid_power_w": 0}, 1),
    "weak grid": (WEAK_GRID, 1),
    "generator": ({"max_grid_power_w": 0, **DIESEL}, 0.8),
}


def fixed_load(record, **fields):
    """With no minimum rates the radio is silent."""
    return eh_cvx.Scenario(
        objective="energy",
        harvest_record=record,
        panel_peak_w=1000,
        harvest_cost=0,
        circuit_power_w=LOAD_W,
        users=1,
        subcarriers=1,
        min_rate_bps=0,
        charge_efficiency=EFFICIENCY,
        discharge_efficiency=EFFICIENCY,
        **fields,
    )


def ours(scenario, usable):
    design = eh_cvx.size(
        scenario,
        panel_cost_per_w=YEARLY_PER_W,
        battery_cost_per_kwh=YEARLY_PER_KWH,
        panel_life_years=1,
        battery_life_years=1,
        discount_rate=0,
        usable_fraction=usable,
    )
    assert design.status == "optimal"
    return design.annual_cost


def theirs(scenario, usable):
    """The same as a PyPSA network in kW, solved by HiGHS."""
    import pypsa

    x = scenario.draw()
    network, ample = pypsa.Network(snapshots=range(x.shape[0])), 1e4
    network.snapshot_weightings["objective"] = 8760 / x.shape[0]
    network.add("Bus", ["site", "battery"])
    network.add("Load", "station", bus="site", p_set=LOAD_W / 1e3)
    panel = {"p_nom_extendable": True, "capital_cost": 1e3 * YEARLY_PER_W}
    network.add("Generator", "panel", bus="site", p_max_pu=x.steady_harvest_w / 1e3, **panel)
    if x.max_grid_power_w:
        grid = {"p_max_pu": x.grid_availability, "marginal_cost": x.grid_cost}
        network.add("Generator", "grid", bus="site", p_nom=x.max_grid_power_w / 1e3, **grid)
    if x.max_generator_power_w:
        diesel = {"p_nom": x.max_generator_power_w / 1e3, "marginal_cost": x.generator_cost}
        network.add("Generator", "diesel", bus="site", **diesel)
    store = {"e_nom_extendable": True, "e_max_pu": usable, "capital_cost": YEARLY_PER_KWH}
    network.add("Store", "battery", bus="battery", e_cyclic=True, **store)
    for name, ends in {"in": ("site", "battery"), "out": ("battery", "site")}.items():
        network.add("Link", name, bus0=ends[0], bus1=ends[1], efficiency=EFFICIENCY, p_nom=ample)
    network.optimize(log_to_console=False, progress=False)
    return network.objective


def main():
    bench, record, rows = Bench(__doc__), real_year(2011), []
    short, budget_s = ({"duration_s": 2 * 86400}, 0.01) if bench.quick else ({}, 1.0)
    if not (has_peer := find_spec("pypsa")):
        print('PyPSA is not installed: pip install -e ".[peers]" adds it.')
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    for name, (fields, usable) in SITES.items():
        site = fixed_load(record, **fields, **short), usable
        row = {"site": name, "cost": f"{ours(*site):.6f}"}
        row["seconds"] = best_time(partial(ours, *site), budget_s)
        if has_peer:
            row["pypsa_cost"] = f"{theirs(*site):.6f}"
            row["pypsa_seconds"] = best_time(partial(theirs, *site), budget_s)
            row["ratio"] = row["pypsa_seconds"] / row["seconds"]
        rows.append(row)
    bench.table("sizing", rows)

    example, rows = Path(__file__).parents[1] / "examples/macro_site.toml", []
    macro = eh_cvx.load_scenario(example, sleep=True, **short)
    prices = {"panel_cost_per_w": 0.9, "battery_cost_per_kwh": 300}
    for name, fields in {
        "weak grid": {},
        "no grid": SITES["no grid"][0],
        "generator": SITES["generator"][0],
    }.items():
        size = partial(
            eh_cvx.size, macro.replace(**fields), **prices, usable_fraction=0.8, c_rate=0.5
        )
        design, seconds = size(), best_time(size, budget_s)
        solve_s = best_time(partial(eh_cvx.solve, design.solution.instance), budget_s)
        figures = {"trials": design.trials, "seconds": seconds, "dual_solves": seconds / solve_s}
        rows.append({"site": name, "gap": np.round(design.gap, 9), **figures})
    bench.table("sizing_with_radio", rows)


if __name__ == "__main__":
    main()
