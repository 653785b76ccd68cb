"""The instances that are timed. They use only what every release has, but for their newer keys."""

import numpy as np

import eh_cvx

BATTERY_WH = 800


def unequal_weights(users):
    return np.linspace(1, 0.4, users)


def with_user_rates(instance):
    """Each user is owed 40% of an equal share of the bits."""
    users, bits = instance.shape[2], eh_cvx.solve(instance).user_bits.sum()
    return instance.replace(user_min_bits=np.full(users, 0.4 * bits / users))


def binding_rates(instance):
    return np.count_nonzero(eh_cvx.solve(instance).multipliers.user_rate_prices > 1e-6)


def with_rate_floor(instance):
    instance = instance.replace(max_transmit_power_w=20)
    return instance.replace(min_bits=1.05 * eh_cvx.solve(instance).user_bits.sum())


def with_every_feature(instance):
    """A lossy battery charged from the grid, a tariff, an outage, and traffic that binds."""
    phase = instance.start_times_s / instance.durations_s.sum()
    site = instance.replace(
        max_transmit_power_w=20,
        charge_efficiency=0.95,
        discharge_efficiency=0.9,
        leakage_per_s=0.01,
        final_energy_j=5,
        max_grid_charge_w=5,
        grid_cost=np.where(phase < 0.4, 0.5, 2),
        grid_availability=np.where((phase > 0.6) & (phase < 0.7), 0, 1),
    )
    bits = eh_cvx.solve(site).to_frame().bits.to_numpy()
    return site.replace(epoch_min_bits=bits * np.where(phase > 0.8, 1.02, 0.5))


def with_sleep(instance):
    """So little harvest that the poorer blocks sleep."""
    return instance.replace(sleep_power_w=3, arrivals_j=0.3 * instance.arrivals_j)


def with_every_key(instance):
    """The real site with sleep, a generator for its peak, and a battery with limits and wear."""
    plant = {"max_generator_power_w": 6, "generator_cost": 1.5, "wear_cost": 0.05}
    plant |= {"sleep_power_w": 3, "max_charge_w": 4, "max_discharge_w": 9}
    return with_every_feature(instance).replace(**plant)


def with_unequal_weights(instance):
    return instance.replace(user_weights=unequal_weights(5))


PROBLEMS = {
    "equal weights": lambda x: x,
    "unequal weights": with_unequal_weights,
    "binding C5": with_rate_floor,
    "binding C10": with_user_rates,
    "a real site": with_every_feature,
    "a real site, unequal weights": lambda x: with_every_feature(with_unequal_weights(x)),
    "a real site, throughput": lambda x: with_every_feature(x).replace(objective="throughput"),
    "a real site, energy": lambda x: with_every_feature(x).replace(objective="energy"),
    "sleep": with_sleep,
    "every key": with_every_key,
    "every key, unequal weights": lambda x: with_every_key(with_unequal_weights(x)),
}


def one_event(scenario, seed=0):
    return scenario.epoch_problem(scenario.draw(seed).cnr_per_w[0], 1.3)


def solar_year():
    record = {"harvest_record": "pvlib:723170TYA.CSV", "panel_peak_w": 80}
    return eh_cvx.Scenario(**record, battery_capacity_j=3.6e6).draw()


def sunshine_w():
    """A 250 W panel in pvlib's typical year for Greensboro, by the hour."""
    return eh_cvx.read_harvest("pvlib:723170TYA.CSV").values / 4


def minutes(case, count):
    """A record of minutes under hourly fading."""
    flicker = np.random.default_rng(0).uniform(0.2, 1, count)
    harvest_w = np.repeat(sunshine_w(), 60)[:count] * flicker
    fields = {"battery_capacity_j": 3600 * BATTERY_WH}
    if case == "sunshine, sleep and traffic":
        harvest_w, fields = harvest_w / 8, fields | {"sleep_power_w": 3, "traffic_bps": 1e7}
    if case == "a new level each minute":  # nothing is stored, so no two minutes are alike
        harvest_w = 10 + flicker / 3
        fields = {
            "battery_capacity_j": 0,
            "max_grid_power_w": 0,
            "user_weights": unequal_weights(5),
        }
    record = eh_cvx.Harvest(np.full(count, 60.0), harvest_w)
    return eh_cvx.Scenario(harvest_record=record, coherence_time_s=3600, **fields).draw()
