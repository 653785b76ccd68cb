"""The proved gap against time, as each solver is allowed more work."""

from common import CONIC, Bench

import eh_cvx
from eh_cvx.report.style import new_figure, series


def main():
    bench = Bench(__doc__)
    instance = bench.scenario.draw(0)
    passes = [{"max_iterations": n} for n in range(1, 6)]
    efforts = {
        "dual": passes,
        "subgradient": [
            {"tolerance": 1e-9, "solver_options": {"steps": 10**n}} for n in range(2, 7)
        ],
        "clarabel": passes,
        "ecos": passes,
        "scs": [{"one_shot": True, "solver_options": {"max_iters": n}} for n in (30, 300, 3000)],
    }
    rows = []
    for solver in ("dual", "subgradient", *CONIC):
        eh_cvx.solve(eh_cvx.Scenario(subcarriers=2, duration_s=0.4, min_rate_bps=0).draw(), solver)
        for options in efforts[solver][: 2 if bench.quick else None]:
            try:
                found = [
                    eh_cvx.solve(instance, solver, **options)
                    for _ in range(20 if solver == "dual" else 1)
                ]
            except eh_cvx.SolverError:
                rows.append({"solver": solver, "effort": str(options), "status": "failed"})
                continue
            seconds = min(solution.timings.total_s for solution in found)
            rows.append(
                {
                    "solver": solver,
                    "effort": str(options),
                    "status": found[0].status,
                    "total_s": seconds,
                    "gap": found[0].gap,
                }
            )
    frame = bench.table("accuracy", rows)

    figure, (panel,) = new_figure(1, 1, (7, 4.4))
    for index, (solver, part) in enumerate(frame.groupby("solver", sort=False)):
        panel.loglog(part.total_s, part.gap.abs().clip(lower=1e-16), label=solver, **series(index))
    panel.set(
        xlabel="Time (s)", ylabel="Proved gap", title="Accuracy against time, at the paper's size"
    )
    panel.legend(frameon=False)
    bench.plot("accuracy", figure)


if __name__ == "__main__":
    main()
