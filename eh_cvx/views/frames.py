"""Results as pandas tables."""

import numpy as np
import pandas as pd

from eh_cvx.energy.battery import battery_path
from eh_cvx.model.units import energy_unit
from eh_cvx.results.allocation import delivered_bits
from eh_cvx.results.solution import Solution


def solution_frame(solution: Solution) -> pd.DataFrame:
    """One row per epoch. The water level is missing where nothing can be or is sent."""
    instance, allocation, prices = solution.instance, solution.allocation, solution.multipliers
    bits, path = (
        delivered_bits(instance, allocation),
        battery_path(instance, allocation.battery_draw_w),
    )
    return pd.DataFrame(
        {
            "epoch": np.arange(instance.shape[0]),
            "start_s": instance.start_times_s,
            "duration_s": instance.durations_s,
            "transmit_power_w": allocation.transmit_power_w,
            "battery_draw_w": allocation.battery_draw_w,
            "grid_draw_w": allocation.grid_draw_w,
            "bits": bits.sum(axis=1),
            "weighted_bits": bits @ instance.user_weights,
            "arrival_j": instance.arrivals_j,
            "steady_harvest_w": instance.steady_harvest_w,
            "battery_start_j": path.start_j,
            "battery_end_j": path.end_j,
            "spilled_j": path.spilled_j,
            "water_level_w": np.where(bits.any(axis=1), prices.water_level_w, np.nan),
            "battery_price": prices.battery_price,
            "lost_j": path.lost_j,
            "grid_cost": instance.grid_cost,
            "grid_availability": instance.grid_availability,
            "awake": allocation.awake,
            "generator_draw_w": allocation.generator_draw_w,
        }
    )


def headline(summary: pd.DataFrame) -> tuple[str, pd.Series, pd.Series]:
    """The column of a summary that holds the objective, and by row its unit and that one's size."""
    if "value" not in summary:
        return "mean_of_ratios", pd.Series("Mbit/J", summary.index), pd.Series(1e6, summary.index)
    costs = summary["value"][summary["value_unit"] == "J"]
    units = {"bit/J": ("Mbit/J", 1e6), "bit": ("Mbit", 1e6), "J": energy_unit(costs.max())}
    shown = summary["value_unit"].map(units)
    return "value", shown.str[0], shown.str[1].astype(float)
