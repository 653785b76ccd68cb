"""Three days of invented sunshine, and tables that hold them."""

import numpy as np
import pandas as pd
import pytest

TIMES = pd.date_range("2024-05-11", periods=72, freq="h")
WATTS = np.round(2345.5 * np.maximum(np.sin((TIMES.hour.to_numpy() - 6) / 12 * np.pi), 0), 1)
TOTAL = WATTS.sum()


def table(header="time,power (W)", row="{t:%Y-%m-%d %H:%M},{w}", times=TIMES, values=WATTS):
    return (
        "\n".join(
            [
                header,
                *(
                    row.format(t=t, w=w, k=w / 1000, n=n)
                    for n, (t, w) in enumerate(zip(times, values, strict=True))
                ),
            ]
        )
        + "\n"
    )


def assert_whole(record, total=TOTAL):
    assert (record.total_wh, record.step_s, record.span_s, record.gaps) == pytest.approx(
        (total, 3600, 72 * 3600, 0)
    )
