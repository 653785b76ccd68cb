"""The proved gap against time, as each solver is allowed more work."""

from functools import partial

from common import CONIC, Bench, best_time

import eh_cvx
from eh_cvx.views.style import new_figure, series


def main():
    bench = Bench(__doc__)
    instance = bench.scenario.draw(0)
    passes = [{"max_iterations": n} for n in range(1, 6)]
    efforts = {
        "dual": passes,
        "subgradient": [
            {"tolerance": 1e-9, "solver_options": {"steps": 10**n}} for n in range(2, 7)
        ],
        **dict.fromkeys(CONIC, passes),
    }
    rows = []
    for solver in ("dual", "subgradient", *CONIC):
        eh_cvx.solve(eh_cvx.Scenario(subcarriers=2, duration_s=0.4, min_rate_bps=0).draw(), solver)
        for options in efforts[solver][: 2 if bench.quick else None]:
            try:
                found = eh_cvx.solve(instance, solver, **options)
            except eh_cvx.SolverError:
                rows.append({"solver": solver, "effort": str(options), "status": "failed"})
                continue
            seconds = found.timings.total_s
            if solver == "dual":
                seconds = best_time(partial(eh_cvx.solve, instance, **options), 0.1)
            rows.append(
                {
                    "solver": solver,
                    "effort": str(options),
                    "status": found.status,
                    "total_s": seconds,
                    "gap": found.gap,
                }
            )
    frame = bench.table("accuracy", rows)

    figure, (panel,) = new_figure(1, 1, (7, 4.4))
    for index, (solver, part) in enumerate(frame.groupby("solver", sort=False)):
        panel.loglog(part.total_s, part.gap.abs().clip(lower=1e-16), label=solver, **series(index))
    panel.set(
        xlabel="Time (s)", ylabel="Proved gap", title="Accuracy against time, at the paper's size"
    )
    panel.legend(frameon=False, loc="lower center")
    bench.plot("accuracy", figure)


if __name__ == "__main__":
    main()
