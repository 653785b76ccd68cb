"""The sizing problem of docs/sizing.md in CVXPY, and small random sites to try it on.

The model shares no code with the search. It is in kW, hours and nats per hertz.
"""

import cvxpy as cp
import numpy as np

import eh_cvx


def least_annual_cost(scenario, terms, seed=0):
    """The optimum, or None if there is none. `terms` are the arguments of `size`."""
    x = scenario.replace(panel_peak_w=1000, initial_energy_j=0).draw(seed)
    hours, gains = x.durations_s / 3600, x.cnr_per_w.max(axis=2)  # weights play no part in a cost
    panel, nameplate = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    battery, level = cp.Variable(len(hours)), cp.Variable(len(hours), nonneg=True)
    grid, fuel, awake = (cp.Variable(len(hours), nonneg=True) for _ in range(3))
    power = cp.Variable(gains.shape, nonneg=True)  # in units of P_max

    time_awake = cp.outer(awake, np.ones(gains.shape[1]))
    centre = 1 + gains * x.max_transmit_power_w / gains.shape[1]
    received = (time_awake + cp.multiply(gains * x.max_transmit_power_w, power)) / centre
    rates = cp.multiply(np.log(centre), time_awake) - cp.rel_entr(time_awake, received)
    nats, per_bit = cp.sum(rates, axis=1), np.log(2) / x.subcarrier_bandwidth_hz / 3600
    asleep_w = x.circuit_power_w if x.sleep_power_w is None else x.sleep_power_w
    amplifier_w = cp.sum(power, axis=1) * x.max_transmit_power_w / x.amplifier_efficiency
    load = (asleep_w + awake * (x.circuit_power_w - asleep_w) + amplifier_w) / 1e3
    net = panel * x.steady_harvest_w / 1e3 - battery
    by_rate = terms["c_rate"] * nameplate if terms.get("c_rate") else 1e3
    charge, discharge = (
        cp.minimum(min(w / 1e3, 1e3), by_rate) for w in (x.max_charge_w, x.max_discharge_w)
    )
    gain = cp.minimum(x.charge_efficiency * cp.minimum(net, charge), net / x.discharge_efficiency)
    kept = cp.multiply(np.exp(-x.leakage_per_s * x.durations_s), level)
    reserve = terms.get("reserve_hours", 0) * x.circuit_power_w / 1e3  # the level includes it
    rules = [
        awake <= 1,
        cp.sum(power, axis=1) <= awake,
        battery + grid + fuel == load,
        grid <= x.max_grid_power_w * x.grid_availability / 1e3,
        fuel <= x.max_generator_power_w / 1e3,
        battery >= -x.max_grid_charge_w / 1e3,
        -net <= discharge,
        level <= cp.hstack([kept[-1:], kept[:-1]]) + cp.multiply(hours, gain),
        level <= terms.get("usable_fraction", 1) * nameplate,
        level[-1] >= x.final_energy_j / 3.6e6 + reserve,
        cp.hstack([level, kept[-1:]]) >= reserve,
        cp.multiply(hours, nats) >= x.epoch_min_bits * per_bit,
        hours @ nats >= x.min_bits * per_bit,
    ]
    for key, size in {"panel_peak_w": 1e3 * panel, "battery_capacity_j": 3.6e6 * nameplate}.items():
        if (fixed := terms.get(key)) is not None:
            rules.append(size / max(fixed, 1e3) == fixed / max(fixed, 1e3))
        if (cap := terms.get(f"max_{key}")) is not None:
            rules.append(size / cap <= 1)

    def annuity(years, rate=terms["discount_rate"]):
        return rate / (1 - (1 + rate) ** -years) if rate else 1 / years

    running = x.harvest_cost * cp.pos(battery) + cp.multiply(x.grid_cost, grid)
    running += x.generator_cost * fuel + x.wear_cost * cp.pos(-net)
    cost = annuity(terms["panel_life_years"]) * terms["panel_cost_per_w"] * 1e3 * panel
    cost += annuity(terms["battery_life_years"]) * terms["battery_cost_per_kwh"] * nameplate
    problem = cp.Problem(cp.Minimize(cost / 100 + 87.6 * hours @ running / hours.sum()), rules)
    problem.solve("CLARABEL", min_switch_step_length=1e-3, canon_backend="SCIPY")
    return None if "infeasible" in problem.status else 100 * problem.value


def sunshine(days, seed=0):
    """Irradiance in steps of two hours, under clouds that change by the day."""
    arc = np.maximum(np.sin((np.arange(12) - 2.5) / 6 * np.pi), 0)
    clouds = np.random.default_rng(seed).uniform(0.15, 1, days)
    values = 900 * np.outer(clouds, arc).ravel()
    return eh_cvx.Harvest(np.full(12 * days, 7200), values, "irradiance")


SITE = eh_cvx.Scenario(
    objective="energy",
    preset="macro",
    users=2,
    subcarriers=3,
    user_distances_m=[900, 1100],
    harvest_record=sunshine(3),
    panel_peak_w=0,
    harvest_cost=0,
    min_rate_bps=0,
    grid_cost=0.3,
)
PRICES = {
    "panel_cost_per_w": 0.9,
    "battery_cost_per_kwh": 300,
    "panel_life_years": 25,
    "battery_life_years": 10,
    "discount_rate": 0.07,
}


def draw_sizing(seed):
    """A scenario and terms, with each feature on with a chance of a third."""
    rng = np.random.default_rng(seed)
    features = [
        {"sleep": True},
        {"traffic_bps": rng.uniform(0, 3e7, 4).tolist()},
        {"min_rate_bps": rng.uniform(1e6, 4e7)},
        {"user_weights": [1, 0.3]},
        {"max_grid_power_w": rng.choice([0, 0, 500])},
        {"grid_cost": rng.uniform(0.05, 0.6, 3).tolist()},
        {"grid_availability": [1, 1, 1, 0]},
        {"max_grid_charge_w": rng.uniform(100, 2000)},
        {"max_generator_power_w": rng.uniform(300, 1500), "generator_cost": rng.uniform(0.2, 1)},
        {"charge_efficiency": 0.9, "discharge_efficiency": 0.8},
        {"leakage_per_s": 10 ** rng.uniform(-8, -5)},
        {"wear_cost": rng.uniform(0, 0.1)},
        {"harvest_cost": rng.uniform(0, 0.05)},
        {"max_charge_w": rng.uniform(500, 4000)},
        {"max_discharge_w": rng.uniform(600, 1500)},
        {"final_energy_j": rng.uniform(0, 5) * 3.6e6},
    ]
    options = [
        {"usable_fraction": rng.uniform(0.5, 1)},
        {"c_rate": 10 ** rng.uniform(-1.5, 0)},
        {"discount_rate": 0},
        {str(rng.choice(["panel_peak_w", "max_panel_peak_w"])): rng.uniform(1e3, 1e4)},
        {str(rng.choice(["battery_capacity_j", "max_battery_capacity_j"])): rng.uniform(4e7, 1e8)},
    ]
    fields, terms = (
        {key: value for one in kinds if rng.random() < 1 / 3 for key, value in one.items()}
        for kinds in (features, options)
    )
    return SITE.replace(**fields, harvest_record=sunshine(3, seed)), PRICES | terms
