"""The recipes for a real site, and for its plant."""

from typing import Any

import numpy as np
from numpy.random import Generator

from eh_cvx.crosscheck.paper_regimes import (
    EXTENDED,
    PAPER,
    Recipe,
    charged,
    forbidden,
    total_min_rate,
    user_min_rates,
    weighted,
)
from eh_cvx.model.instance import Instance, gains_at
from eh_cvx.model.law import law_of
from eh_cvx.model.values import Floats


def _full_power_bits(x: Instance) -> Floats:
    """By epoch: the bits at P_max, spread evenly over each subcarrier's best user."""
    power_w = np.full(x.shape, x.max_transmit_power_w / x.shape[1])
    nats = law_of(x).nats(gains_at(x), power_w).max(axis=2).sum(axis=1)
    return np.asarray(x.durations_s * x.subcarrier_bandwidth_hz * nats / np.log(2))


def _features(x: Instance, rng: Generator) -> list[dict[str, Any]]:
    (epochs, _, users), bits = x.shape, _full_power_bits(x)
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


def _with(*keys: str) -> Recipe:
    def recipe(x: Instance, rng: Generator) -> Instance:
        drawn = {key: value for feature in _features(x, rng) for key, value in feature.items()}
        return charged(x, 8).replace(**{key: drawn[key] for key in keys})

    return recipe


def _final_level(x: Instance, rng: Generator) -> Instance:
    """So much of the harvest must be left that the grid has to help."""
    x = charged(x, 8)
    return x.replace(final_energy_j=min(rng.uniform(0.7, 0.95) * x.arrivals_j.sum(), 400))


def _outages(x: Instance, rng: Generator) -> Instance:
    """A charge that bridges the outages only if it is saved for them."""
    availability = rng.choice([0, 0.11, 1, 1], x.shape[0])
    needed_j = x.circuit_power_w * x.durations_s @ (availability == 0)
    arrivals_j = np.eye(1, x.shape[0])[0] * needed_j * rng.uniform(1.1, 1.5)
    capacity_j = max(x.battery_capacity_j, arrivals_j[0])
    return x.replace(
        grid_availability=availability, arrivals_j=arrivals_j, battery_capacity_j=capacity_j
    )


def _grid_charging(x: Instance, rng: Generator) -> Instance:
    """Little harvest, and a tariff that is low at first: it pays to fill the battery early."""
    is_early = np.arange(x.shape[0]) < rng.uniform(0.2, 0.5) * x.shape[0]
    return x.replace(
        arrivals_j=x.arrivals_j * rng.uniform(0, 0.2),
        grid_cost=np.where(is_early, rng.uniform(0.1, 0.5), rng.uniform(1, 3)),
        max_grid_charge_w=rng.uniform(5, 30),
        charge_efficiency=rng.uniform(0.8, 1),
    )


def _sunny_morning(x: Instance, rng: Generator) -> Instance:
    """More steady harvest at first than a small, lossy battery can keep for later."""
    is_sunny = np.arange(x.shape[0]) < rng.uniform(0.3, 0.5) * x.shape[0]
    return x.replace(
        arrivals_j=0 * x.arrivals_j,
        steady_harvest_w=is_sunny * rng.uniform(20, 40, x.shape[0]),
        battery_capacity_j=rng.uniform(0.05, 0.3) * x.circuit_power_w * x.durations_s.sum(),
        discharge_efficiency=rng.uniform(0.8, 1),
    )


def _on_a_site(recipe: Recipe) -> Recipe:
    """One of the paper's limits, on a site with a tariff and a leaking battery."""

    def on_a_site(x: Instance, rng: Generator) -> Instance:
        tariff = rng.uniform(0.5, 2, x.shape[0])
        return recipe(x.replace(grid_cost=tariff, leakage_per_s=rng.uniform(0.01, 0.2)), rng)

    return on_a_site


def mixed_site(x: Instance, rng: Generator) -> Instance:
    """Any objective, with each feature on with a chance of a third. It may be infeasible."""
    fields = {"objective": rng.choice(["efficiency", "throughput", "energy"]).item()}
    for feature in _features(x, rng):
        fields |= feature if rng.random() < 1 / 3 else {}
    for key in ("circuit_power_w", "harvest_cost"):
        if fields["objective"] != "efficiency" and rng.random() < 0.25:
            fields[key] = 0
    if not {"charge_efficiency", "discharge_efficiency"} & {*fields} and rng.random() < 0.3:
        fields |= {"overflow": "forbid", "max_transmit_power_w": 20}
    return x.replace(**fields)


def _sleeping(x: Instance, rng: Generator) -> Instance:
    """So little harvest that it goes to the best blocks, and the others sleep."""
    return x.replace(
        sleep_power_w=rng.uniform(0.5, 4), arrivals_j=x.arrivals_j * rng.uniform(0.2, 0.4)
    )


def _light_traffic(x: Instance, rng: Generator) -> Instance:
    traffic = _full_power_bits(x) * rng.uniform(0.05, 0.6, x.shape[0])
    return _sleeping(x, rng).replace(epoch_min_bits=traffic)


def _generator(x: Instance, rng: Generator) -> Instance:
    """It bridges the outages, and is cheaper than the grid at its peak."""
    return x.replace(
        arrivals_j=x.arrivals_j * rng.uniform(0, 0.3),
        grid_availability=rng.choice([0, 1, 1], x.shape[0]),
        grid_cost=rng.choice([0.5, 1, 4], x.shape[0]),
        max_generator_power_w=rng.uniform(10.05, 11),
        generator_cost=rng.uniform(1.5, 3),
    )


def _charge_limit(x: Instance, rng: Generator) -> Instance:
    roomy = _sunny_morning(x, rng).replace(battery_capacity_j=x.battery_capacity_j)
    return roomy.replace(max_charge_w=rng.uniform(1, 8))


def mixed_plant(x: Instance, rng: Generator) -> Instance:
    """A mixed site, with each of these on with a chance of a half. It may be infeasible."""
    x = mixed_site(x, rng)
    features: list[dict[str, Any]] = [
        {"sleep_power_w": x.circuit_power_w * rng.uniform(0.05, 1)},
        {"max_generator_power_w": rng.uniform(2, 15), "generator_cost": rng.uniform(0.2, 3)},
        {"max_discharge_w": rng.uniform(1, 15)},
        {"wear_cost": rng.uniform(0, 1)},
        {"max_charge_w": rng.uniform(0, 15)} if x.overflow == "spill" else {},
    ]
    return x.replace(**{k: v for kind in features if rng.random() < 0.5 for k, v in kind.items()})


def _reserve(x: Instance, rng: Generator) -> Instance:
    """The first charge is all the harvest, so a part of it must be kept for the leakage."""
    leakage = rng.uniform(0.05, 0.2) / x.durations_s.sum()
    x = charged(x.replace(arrivals_j=0 * x.arrivals_j), 8)
    return x.replace(leakage_per_s=leakage, reserve_j=x.arrivals_j[0] * rng.uniform(1, 2))


SITE: dict[str, Recipe] = {
    "throughput": lambda x, rng: _with("max_grid_power_w")(x, rng).replace(objective="throughput"),
    "least_energy": lambda x, rng: _with("min_bits")(x, rng).replace(objective="energy"),
    "lossy_battery": _with("charge_efficiency", "discharge_efficiency", "leakage_per_s"),
    "final_level": _final_level,
    "tariff": _with("grid_cost", "max_grid_charge_w"),
    "outages": _outages,
    "traffic": _with("epoch_min_bits"),
    "mixed_site": mixed_site,
    "grid_charging": _grid_charging,
    "sunny_morning": _sunny_morning,
    "site_power_cap": _on_a_site(PAPER["power_cap"]),
    "site_grid_cap": _on_a_site(PAPER["grid_cap"]),
    "site_user_floors": _on_a_site(EXTENDED["user_floors_weighted"]),
    "site_forbidden": _on_a_site(forbidden),
}


PLANT: dict[str, Recipe] = {
    "sleep": _sleeping,
    "sleep_traffic": lambda x, rng: _light_traffic(x, rng).replace(objective="energy"),
    "sleep_traffic_weighted": lambda x, rng: _light_traffic(weighted(x, rng), rng),
    "sleep_at_full_power": lambda x, rng: _sleeping(PAPER["power_cap"](x, rng), rng),
    "sleep_rate_floor": lambda x, rng: total_min_rate(_sleeping(x, rng), rng),
    "sleep_user_floors": lambda x, rng: user_min_rates(_sleeping(x, rng), rng),
    "generator": _generator,
    "peak_generator": lambda x, rng: _generator(x, rng).replace(grid_availability=None),
    "charge_limit": _charge_limit,
    "discharge_limit": lambda x, rng: charged(x, 8).replace(max_discharge_w=rng.uniform(2, 9)),
    "wear": lambda x, rng: _sunny_morning(x, rng).replace(wear_cost=rng.uniform(0.1, 1.5)),
    "mixed_plant": mixed_plant,
    "reserve": _reserve,
}
"""Sleep, a generator, and a battery's limits."""
