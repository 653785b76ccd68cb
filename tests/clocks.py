"""Files whose values spell their own stamps, and what a scenario makes of them."""

import numpy as np
import pandas as pd

import eh_cvx

HOUR = pd.Timedelta(hours=1)


def code(times):
    """Month, day and hour as one number: 32908 is 29 March, 08:00."""
    return np.asarray(times.month * 10_000 + times.day * 100 + times.hour, float)


def hours(start, count, zone=None):
    return pd.date_range(start, periods=count, freq="h", tz=zone)


def write(path, times, header="time,price", style="%Y-%m-%d %H:%M", values=None):
    rows = zip(times.strftime(style), code(times) if values is None else values, strict=True)
    path.write_text(
        header + "\n" + "".join(f"{time},{value}\n" for time, value in rows), encoding="utf-8"
    )
    return str(path)


def site(count=None, **fields):
    length = {} if count is None else {"duration_s": 3600 * count}
    usual = {"users": 1, "subcarriers": 1, "coherence_time_s": 3600, "harvest_rate_w": 0}
    usual |= {"harvest_cost": 0.01} if "currency" in fields else {}
    return eh_cvx.Scenario(**usual | length | fields)


def hourly(scenario, key="grid_cost"):
    x = scenario.draw()
    middles_s = 3600 * np.arange(round(scenario.duration_s / 3600)) + 1800
    return getattr(x, key)[x.start_times_s.searchsorted(middles_s) - 1].tolist()


def said(scenario):
    return " ".join(scenario.notes)
