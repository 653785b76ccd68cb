"""Results as pandas tables."""

import numpy as np
import pandas as pd

from eh_cvx.energy.battery import battery_path
from eh_cvx.energy.draws import draws_of, table, weighted_power_w
from eh_cvx.model.instance import true_grid_cost
from eh_cvx.model.law import law_of
from eh_cvx.model.queues import has_queues
from eh_cvx.model.units import KWH_J, efficiency_unit, energy_unit, in_money
from eh_cvx.model.values import LARGEST, Floats
from eh_cvx.results.allocation import delivered_bits
from eh_cvx.results.queued import path_of
from eh_cvx.results.queues import late_bits
from eh_cvx.results.solution import Solution, own_bits
from eh_cvx.results.spectrum import bits_per_hz, links_at_top
from eh_cvx.views.dates import with_times

IF_FEASIBLE = "_if_feasible"
"""Ends the name of a summary's mean over the feasible draws alone."""


def solution_frame(solution: Solution) -> pd.DataFrame:
    """One row per epoch. The water level is missing where nothing can be or is sent.

    It is infinite where all links are saturated and energy is free.
    """
    instance, allocation, prices = solution.instance, solution.allocation, solution.multipliers
    own, path = own_bits(solution), battery_path(instance, allocation.battery_draw_w)
    bits = delivered_bits(instance, allocation) if own is None else own
    has_level = bits.any(axis=1) & np.isfinite(prices.water_level_w) & (own is None)
    level_w = np.where(prices.water_level_w < LARGEST, prices.water_level_w, np.inf)
    frame = pd.DataFrame(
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
            "water_level_w": np.where(has_level, level_w, np.nan),
            "battery_price": prices.battery_price,
            "lost_j": path.lost_j,
            "grid_cost": true_grid_cost(instance),
            "grid_availability": instance.grid_availability,
            "awake": allocation.awake,
            "generator_draw_w": allocation.generator_draw_w,
        }
    )
    if instance.currency:
        cost_w = weighted_power_w(table(instance), draws_of(allocation))
        cost_w = cost_w - (instance.grid_cost - true_grid_cost(instance)) * allocation.grid_draw_w
        frame["cost"] = instance.durations_s * cost_w / KWH_J
    frame["bits_per_hz"] = bits_per_hz(instance, bits.sum(axis=1), instance.durations_s)
    if law_of(instance).saturates:
        at_top, used = links_at_top(instance, allocation)
        frame["at_top_rate"] = at_top / np.where(used > 0, used, np.nan)
    if has_queues(instance):
        frame = frame.assign(**_queue_columns(solution))
    return with_times(frame, instance)


def _queue_columns(solution: Solution) -> dict[str, Floats]:
    """By epoch, over all users."""
    x, path = solution.instance, path_of(solution)
    by_user = {
        "data_arrival_bits": x.data_arrivals_bits,
        "queue_end_bits": path.end_bits,
        "dropped_bits": path.dropped_bits,
        "late_bits": late_bits(x, path),
    }
    return {key: bits.sum(axis=1) for key, bits in by_user.items()}


def currency_of(summary: pd.DataFrame) -> str | None:
    """A study's currency, if it has one."""
    return str(summary["currency"].iloc[0]) if "currency" in summary else None


def shown_column(summary: pd.DataFrame, column: str) -> str:
    """The column, or its mean over the feasible draws if only that is known in some row."""
    other = column + IF_FEASIBLE
    is_lacking = other in summary and (summary[column].isna() & summary[other].notna()).any()
    return other if is_lacking else column


def headline(summary: pd.DataFrame) -> tuple[str, pd.Series, pd.Series]:
    """The column of a summary that holds the objective, and by row its unit and that one's size."""
    currency = currency_of(summary)
    per_joule = efficiency_unit(currency)
    if currency and "value" in summary and (summary["value_unit"] == "J").all():
        return "cost", pd.Series(currency, summary.index), pd.Series(1.0, summary.index)
    if "value" not in summary:
        return (
            "mean_of_ratios",
            pd.Series(per_joule[0], summary.index),
            pd.Series(per_joule[1], summary.index),
        )
    costs = summary[shown_column(summary, "value")][summary["value_unit"] == "J"]
    cost = (currency, KWH_J) if currency else energy_unit(costs.max())
    units = {"bit/J": per_joule, "bit": ("Mbit", 1e6), "J": cost}
    units |= {unit: in_money(unit, currency) for unit in ("utility", "utility/J")}
    shown = summary["value_unit"].map(units)
    return "value", shown.str[0], shown.str[1].astype(float)
