"""Results as pandas tables."""

import numpy as np
import pandas as pd

from eh_cvx.model.allocation import delivered_bits
from eh_cvx.model.battery import battery_path
from eh_cvx.model.solution import Solution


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
        }
    )
