"""Small random instances that mix the features beyond the paper's model."""

import json

import numpy as np
from regimes import CASES, SMALL

import eh_cvx

WIDER_CASES = CASES.parent / "wider_cases"
WIDER_EXPECTED = json.loads((WIDER_CASES / "expected.json").read_text())


def wider_case(name):
    return eh_cvx.load_instance(WIDER_CASES / f"{name}.json")


def _features(x, rng):
    epochs, _, users = x.shape
    bits = x.durations_s * x.subcarrier_bandwidth_hz
    bits *= np.log2(1 + x.cnr_per_w.max(axis=2) * x.max_transmit_power_w / 8).sum(axis=1)
    tariff = rng.choice([0, 0.005, 0.01, 0.4, 1, 2.5], epochs)
    return [
        {"charge_efficiency": rng.uniform(0.5, 1)},
        {"discharge_efficiency": rng.uniform(0.5, 1)},
        {"leakage_per_s": 10 ** rng.uniform(-2, 1.5)},
        {"final_energy_j": rng.uniform(0, 3)},
        {"max_grid_charge_w": rng.uniform(1, 30)},
        {"grid_cost": tariff if rng.random() < 0.5 else rng.uniform(0.3, 3, epochs)},
        {"grid_availability": rng.choice([0, 0.11, 1, 1, 1, 1], epochs)},
        {"epoch_min_bits": bits * rng.uniform(0.1, 0.99, epochs) * (rng.random(epochs) < 0.7)},
        {"steady_harvest_w": rng.uniform(0, 30, epochs) * (rng.random(epochs) < 0.6)},
        {"battery_capacity_j": rng.choice([0, 3, 6, 12])},
        {"max_grid_power_w": rng.choice([0, 9, 10.5, 14])},
        {"user_weights": rng.uniform(0.1, 1, users)},
        {"harvest_cost": rng.choice([0.4, 1, 2])},
        {"min_bits": bits.sum() * rng.uniform(0.5, 0.98)},
        {"user_min_bits": bits.sum() * rng.uniform(0, 0.2, users) * (rng.random(users) < 0.7)},
    ]


def draw_site(seed):
    """A feasible instance with each feature on with a chance of a third."""
    rng = np.random.default_rng(seed)
    while True:
        x = SMALL.replace(initial_energy_j=rng.choice([0, 8])).draw(int(rng.integers(2**31)))
        fields = {"objective": rng.choice(["efficiency", "throughput", "energy"]).item()}
        for feature in _features(x, rng):
            fields |= feature if rng.random() < 1 / 3 else {}
        for key in ("circuit_power_w", "harvest_cost"):
            if fields["objective"] != "efficiency" and rng.random() < 0.25:
                fields[key] = 0
        if not {"charge_efficiency", "discharge_efficiency"} & {*fields} and rng.random() < 0.3:
            fields |= {"overflow": "forbid", "max_transmit_power_w": 20}
        try:
            eh_cvx.solve(x := x.replace(**fields), max_iterations=1)
        except eh_cvx.InfeasibleError:
            continue
        return x
