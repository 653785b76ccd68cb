"""Reading ten years of minutes, against pandas reading the same file."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import Bench

READERS = {
    "read_harvest": "import eh_cvx; eh_cvx.read_harvest(path)",
    "pandas.read_csv with dates": "import pandas; pandas.read_csv(path, parse_dates=[0])",
}
MEASURE = """
import re, sys, time
path, started = sys.argv[1], time.perf_counter()
{}
print(time.perf_counter() - started)
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def main():
    bench = Bench(__doc__)
    if sys.platform != "linux":
        return print("This benchmark reads its peak memory from Linux's /proc.")
    times = pd.date_range("2011-01-01", periods=100 if bench.quick else 5_260_000, freq="min")
    sun = np.maximum(np.sin((times.hour.to_numpy() - 6) / 12 * np.pi), 0)
    power_w = np.round(3000 * sun * np.random.default_rng(0).random(len(times)), 2)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        pd.Series(power_w, times, name="power (W)").to_csv(path := Path(folder, "record.csv"))
        for name, code in READERS.items():
            printed = subprocess.check_output([sys.executable, "-c", MEASURE.format(code), path])
            seconds, peak_kb = map(float, printed.split())
            rows.append({"reader": name, "seconds": seconds, "peak_mb": peak_kb / 1e3})
    return bench.table("records", rows)


if __name__ == "__main__":
    main()
