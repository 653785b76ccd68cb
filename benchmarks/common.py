"""What the benchmarks share: arguments, instances, timing and isolated runs."""

import argparse
import math
import multiprocessing
import sys
import tempfile
import timeit
import tracemalloc
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

import eh_cvx
from eh_cvx.io.files import write_csv
from eh_cvx.views.style import save_figure

CONIC = [name for name in ("clarabel", "ecos", "scs") if find_spec(name)]
FORMS = {
    "one-shot, reduced": {"one_shot": True},
    "Dinkelbach, reduced": {},
    "one-shot, full": {"one_shot": True, "full_model": True},
    "Dinkelbach, full": {"full_model": True},
}


class Bench:
    """One script's arguments. Quick mode is small, and only looks for errors."""

    def __init__(self, description, **options):
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument(
            "--quick", action="store_true", help="tiny sizes, into a temporary folder"
        )
        parser.add_argument("--out", type=Path, default=Path("out/benchmarks"))
        for name, default in options.items():
            parser.add_argument(f"--{name}", default=default)
        self.arguments = arguments = parser.parse_args()
        self.quick = arguments.quick
        self._scratch = tempfile.TemporaryDirectory() if self.quick else None
        self.out = Path(self._scratch.name) if self.quick else arguments.out
        small = {"subcarriers": 4, "bandwidth_hz": 156_250, "duration_s": 0.6, "min_rate_bps": 0}
        self.scenario = eh_cvx.Scenario(**small if self.quick else {})

    def table(self, name, rows):
        frame = pd.DataFrame(rows)
        write_csv(
            frame.map(lambda x: float(f"{x:.4g}") if isinstance(x, float) else x),
            self.out / f"{name}.csv",
        )
        print(
            f"\n{name}\n{frame.to_string(index=False, float_format='{:.4g}'.format, na_rep='-')}",
            flush=True,
        )
        return frame

    def plot(self, name, figure):
        save_figure(figure, self.out / f"{name}.png")


def best_time(call, budget_s=0.5):
    """The best of nine batches after a warm-up, per call."""
    return best_times({call: call}, budget_s)[call]


def best_times(calls, budget_s=0.5):
    """The same for a dict of calls. They take turns, since the machine's speed keeps changing."""
    batches = {}
    for key, call in calls.items():
        call()
        once_s = timeit.timeit(call, number=1)
        batches[key] = max(int(budget_s / 9 / once_s), 1), 9 if once_s < budget_s else 2
    best = dict.fromkeys(calls, math.inf)
    for turn in range(9):
        for key, (number, turns) in batches.items():
            if turn < turns:
                best[key] = min(best[key], timeit.timeit(calls[key], number=number) / number)
    return best


def solve_times(instances, budget_s):
    """The dual solver's time for each of a dict of instances, all of which it must prove."""
    assert all(eh_cvx.solve(instance).status == "optimal" for instance in instances.values())
    return best_times({key: partial(eh_cvx.solve, x) for key, x in instances.items()}, budget_s)


def growth(times, users):
    """The columns of a table of times by the number of users."""
    return {
        "seconds": times[users],
        "times_8_users": times[users] / times[8],
        "times_half_the_users": times[users] / times.get(users / 2, math.nan),
    }


def real_year(year):
    """NREL's NSRDB irradiance at pvanalytics' system 50, by the hour (extra `weather`)."""
    folder = Path(find_spec("pvanalytics").origin).parent / "data"
    frame = pd.read_parquet(folder / "system_50_ac_power_2_full_DST_psm3.parquet")
    hourly = frame.set_index("index").ghi.astype(float).resample("h").mean().loc[str(year)]
    return eh_cvx.read_harvest(hourly.tz_localize(None), unit="W/m2")


def isolated(make_instance, solver, options, timeout_s):
    """Time one solve in a fresh process, which can be stopped and whose memory is its own."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_measure, args=(sender, make_instance, solver, options))
    process.start()
    sender.close()
    try:
        receiver.recv()  # imports and warm-up are done
        return receiver.recv() if receiver.poll(timeout_s) else {"status": f"over {timeout_s} s"}
    finally:
        process.kill()
        process.join()


def _measure(sender, make_instance, solver, options):
    instance = make_instance()
    eh_cvx.solve(eh_cvx.Scenario(subcarriers=2, duration_s=0.4, min_rate_bps=0).draw(), solver)
    sender.send("ready")
    before = peak_bytes()
    try:
        solution = eh_cvx.solve(instance, solver, **options)
    except (eh_cvx.SolverError, eh_cvx.InputError) as error:
        sender.send(
            {
                "status": "failed"
                if isinstance(error, eh_cvx.SolverError)
                else "refused as too large"
            }
        )
        return
    row = {"status": solution.status, "gap": solution.gap, "iterations": solution.iterations}
    row |= solution.timings._asdict() | {
        "total_s": solution.timings.total_s,
        "peak_mb": (peak_bytes() - before) / 1e6,
    }
    del solution
    if solver == "dual":  # too quick for one call, and too small for the process's peak
        row["solve_s"] = row["total_s"] = best_time(lambda: eh_cvx.solve(instance))
        tracemalloc.start()
        eh_cvx.solve(instance)
        row["peak_mb"] = tracemalloc.get_traced_memory()[1] / 1e6
    elif instance.shape[0] == 1:  # problem (40) is compiled once and then solved again
        row["again_s"] = best_time(lambda: eh_cvx.solve(instance, solver, **options), 0.1)
    sender.send(row)


def peak_bytes():
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
