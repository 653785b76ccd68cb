"""The jobs of release.py. For each name on its input, this prints how long that job takes."""

import os
import subprocess
import sys
import tempfile
import timeit
from functools import lru_cache, partial

from problems import PROBLEMS, minutes, one_event, solar_year

import eh_cvx

PAPER = eh_cvx.Scenario()


def solving(make, *arguments):
    return lambda: partial(eh_cvx.solve, make(), *arguments)


def drawn(problem, seed):
    return PROBLEMS[problem](PAPER.draw(seed))


def running(policy):
    return partial(eh_cvx.simulate, PAPER.draw(), eh_cvx.make_policy(policy, PAPER))


def verifying():
    year = minutes("a new level each minute", 525_600)
    return partial(eh_cvx.verify, year, eh_cvx.solve(year).allocation)


def figure_3():
    """The methods of examples/figure3_100000.toml, stored as the command would."""
    methods = [{"policy": "myopic", "iterations": n, "name": f"myopic {n}"} for n in range(1, 6)]
    with tempfile.TemporaryDirectory() as out:
        eh_cvx.sweep(PAPER, None, ["dual", *methods], 500, out=out, jobs=1, progress=False)


def first_solve():
    with tempfile.TemporaryDirectory() as cache:
        command, paths = [sys.executable, "-m", "eh_cvx", "solve"], {"NUMBA_CACHE_DIR": cache}
        subprocess.run(command, check=True, capture_output=True, env=os.environ | paths)


JOBS = {  # what makes the call, and how many turns it gets
    **{
        f"{problem}, seed {seed}": (solving(partial(drawn, problem, seed)), 25)
        for problem in list(PROBLEMS)[:8]
        for seed in range(3)
    },
    "one event of (40)": (solving(partial(one_event, PAPER)), 51),
    "drawing an instance": (lambda: PAPER.draw, 25),
    "a run of myopic": (partial(running, "myopic"), 51),
    "a run of priced": (partial(running, "priced"), 51),
    "a solar year of hours": (solving(solar_year), 25),
    **{
        f"{epochs:,} epochs": (solving(PAPER.replace(duration_s=epochs / 9).draw), 9)
        for epochs in (100, 1000, 10_000, 100_000)
    },
    "500 draws of Figure 3": (lambda: figure_3, 5),
    "clarabel": (solving(PAPER.draw, "clarabel"), 3),
    "verify, a new level each minute": (verifying, 1),
    "eh-cvx solve, first use": (lambda: first_solve, 3),
}


@lru_cache(maxsize=1)
def prepared(job):
    """The call, and how many of it take a few milliseconds. One that is repeated is warmed up."""
    make, turns = JOBS[job]
    call = make()
    if turns <= 3:  # the median passes over a slow first turn
        return call, 1
    return call, max(int(0.008 / min(timeit.repeat(call, number=1, repeat=3))), 1)


if __name__ == "__main__":
    for line in sys.stdin:
        call, number = prepared(line.strip())
        print(timeit.timeit(call, number=number) / number, flush=True)
