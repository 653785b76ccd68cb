"""This checkout beside an earlier commit, job by job. It needs the git history."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from statistics import median

from common import Bench
from release_jobs import JOBS

ROOT = Path(__file__).parents[1]


def worker(tree, cache):
    """A process that runs the jobs on the package in `tree`."""
    compileall.compile_dir(Path(tree, "eh_cvx"), quiet=1)  # as an installation would
    paths = {"PYTHONPATH": str(tree), "NUMBA_CACHE_DIR": cache, "OMP_NUM_THREADS": "1"}
    command = [sys.executable, ROOT / "benchmarks/release_jobs.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, cwd=tree, env=os.environ | paths, **pipes)


def seconds(process, job):
    print(job, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main():
    bench, rows = Bench(__doc__, against="0a811e0", only=""), []
    archive = ["git", "archive", bench.arguments.against, "eh_cvx"]
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(archive, cwd=ROOT))) as tar:
            tar.extractall(folder, filter="data")
        with worker(folder, f"{folder}/then") as then, worker(ROOT, f"{folder}/now") as now:
            for job, (_, turns) in JOBS.items():
                if bench.arguments.only not in job:
                    continue
                # They take turns, since the machine's speed changes from second to second.
                times = [(seconds(then, job), seconds(now, job)) for _ in range(turns)]
                then_s, now_s = map(min, zip(*times, strict=True))
                ratio = median(old / new for old, new in times)
                rows.append({"job": job, "then_s": then_s, "now_s": now_s, "times_as_fast": ratio})
    bench.table("release", rows)


if __name__ == "__main__":
    main()
