"""The power by source, as the plots show it."""

import pandas as pd

from eh_cvx.energy.sources import DRAWS, OUTSIDE
from eh_cvx.views.style import COLOURS

SOURCE_COLOURS = {
    "harvest": COLOURS[3],
    "battery": "#9ecae1",
    "grid": COLOURS[2],
    "generator": "#5c3566",
    "charging": COLOURS[5],
}
OFF_COLOUR = "#e0115f"
"""Of the times at which a run's station is off."""


def powers_by_source(frame: pd.DataFrame) -> dict[str, pd.Series]:
    """What serves the load, and then what charges the battery from outside. Idle ones are left out.

    "harvest" is the steady harvest that is used at once.
    """
    own_w, charging_w = frame[DRAWS[0]].clip(lower=0), -frame[DRAWS[0]].clip(upper=0)
    direct_w = own_w.clip(upper=frame["steady_harvest_w"])
    found = {"harvest": direct_w, "battery": own_w - direct_w}
    for_load = (1 - charging_w / frame[list(DRAWS[1:])].sum(axis=1)).fillna(1).clip(0, 1)
    found |= {name: frame[key] * for_load for name, key in zip(OUTSIDE, DRAWS[1:], strict=True)}
    found["charging"] = charging_w
    least_w = 1e-9 * sum(found.values(), 0 * own_w).max()
    return {name: w for name, w in found.items() if w.max() > least_w} or {"battery": own_w}
