"""Scenarios whose best causal value is known."""

import math

from eh_cvx import Scenario

BASE = Scenario(subcarriers=16, user_distances_m=(150, 250, 400), duration_s=4, min_rate_bps=0)
_BITS = BASE.replace(objective="throughput")

# Each with its bound and that one's 95% half-width, from a separate implementation.
REFERENCES = [
    (BASE.replace(harvest_rate_w=10), 18.084e6, 0.017e6),
    (BASE.replace(harvest_rate_w=20, battery_capacity_j=10), 51.94e6, 0.05e6),
    (
        _BITS.replace(
            harvest_rate_w=3, arrival_size_j=1, battery_capacity_j=3, max_grid_power_w=10
        ),
        225.83e6,
        0.18e6,
    ),
    (
        _BITS.replace(
            harvest_rate_w=1,
            arrival_size_j=2,
            battery_capacity_j=4,
            max_grid_power_w=0,
            circuit_power_w=0,
        ),
        129.18e6,
        0.12e6,
    ),
]

# The battery, the chance of a refill, and the best long-run rate of `link`.
TEXTBOOK = [(10, 0.1, 0.346643), (10, 0.5, 1.015725), (100, 0.1, 1.242507)]


def link(battery_j, chance, slots):
    """Shaviv and Özgür (arXiv:1511.00353): ½·log2(1 + p) a slot, and refills by chance."""
    x = Scenario(
        objective="throughput",
        subcarriers=1,
        bandwidth_hz=0.5,
        user_distances_m=(100,),
        fading="none",
        coherence_time_s=1,
        duration_s=slots,
        min_rate_bps=0,
        arrivals="bernoulli",
        arrival_size_j=battery_j,
        harvest_rate_w=chance * battery_j,
        battery_capacity_j=battery_j,
        circuit_power_w=0,
        max_grid_power_w=0,
        amplifier_efficiency=1,
        max_transmit_power_w=1000,
    )
    gain_db = 10 * math.log10(x.draw().cnr_per_w.max())
    return x.replace(noise_dbm_per_hz=x.noise_dbm_per_hz + gain_db)
