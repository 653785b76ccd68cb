"""A year's accounts, from the frame of a solution or of a run."""

from typing import TYPE_CHECKING

import numpy as np

from eh_cvx.model.instance import Instance
from eh_cvx.model.units import HOUR_S, KWH_J
from eh_cvx.sizing.site import YEAR_S

if TYPE_CHECKING:
    import pandas as pd

_RUNNING = 1e-9
"""A generator runs where it gives more than this part of the largest load."""


def running_costs(x: Instance, frame: "pd.DataFrame") -> dict[str, float]:
    """By part, a year. "harvest" is there only if `harvest_cost` is above zero."""
    battery_w = frame["battery_draw_w"]
    costs_w = {
        "grid": frame["grid_cost"] * frame["grid_draw_w"],
        "fuel": x.generator_cost * frame["generator_draw_w"],
        "wear": x.wear_cost * (battery_w - frame["steady_harvest_w"]).clip(lower=0),
    } | ({"harvest": x.harvest_cost * battery_w.clip(lower=0)} if x.harvest_cost else {})
    return {part: _yearly(frame, cost_w) / KWH_J for part, cost_w in costs_w.items()}


def figures(frame: "pd.DataFrame", annual_cost: float) -> dict[str, float]:
    """A year's energy, data and hours, and what each costs. NaN where there is none to pay for."""
    outside_w = frame["grid_draw_w"] + frame["generator_draw_w"]
    load_w = frame["battery_draw_w"] + outside_w
    served_kwh, gigabytes = (
        _yearly(frame, load_w) / KWH_J,
        _yearly(frame, frame["bits"] / frame["duration_s"]) / 8e9,
    )
    bought_kwh = _yearly(frame, outside_w) / KWH_J
    runs = frame["generator_draw_w"] > _RUNNING * load_w.max()
    return {
        "served_kwh": served_kwh,
        "gigabytes": gigabytes,
        "cost_per_kwh": annual_cost / served_kwh if served_kwh else np.nan,
        "cost_per_gb": annual_cost / gigabytes if gigabytes else np.nan,
        "renewable_share": max(1 - bought_kwh / served_kwh, 0.0) if served_kwh else np.nan,
        "spilled_kwh": _yearly(frame, frame["spilled_j"] / frame["duration_s"]) / KWH_J,
        "generator_hours": _yearly(frame, runs) / HOUR_S,
    }


def _yearly(frame: "pd.DataFrame", per_second: "pd.Series") -> float:
    return float(np.average(per_second, weights=frame["duration_s"]) * YEAR_S)
