"""The commands `solve`, `compare`, `frontier` and `verify`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import eh_cvx
from eh_cvx.api.solvers import SOLVERS
from eh_cvx.check.verdict import USUAL_TOLERANCE, Tolerance
from eh_cvx.cli.flags import CHANNEL, RECORD, SCENARIO, Json, Plot, Source, VariantName, with_flags
from eh_cvx.cli.inputs import announce, load
from eh_cvx.cli.output import figure_or_blank, plain, print_json, print_table, save_plot
from eh_cvx.crosscheck.comparing import true_costs
from eh_cvx.io.documents import DOCUMENTS, PLOTS
from eh_cvx.io.files import write_csv
from eh_cvx.io.instances import require_savable
from eh_cvx.io.solutions import variant_in
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import has_negative_prices
from eh_cvx.model.units import KWH_J, efficiency_unit, in_money
from eh_cvx.results.queued import queue_report
from eh_cvx.results.score import bill_of, score_of

OneShot = Annotated[
    bool | None,
    typer.Option("--one-shot/--loop", help="CVXPY: one Charnes-Cooper solve, or Table I"),
]
FullModel = Annotated[bool, typer.Option("--full-model", help="CVXPY: keep dominated users")]


@with_flags(SCENARIO, RECORD, CHANNEL)
def solve(
    context: typer.Context,
    source: Source = None,
    solver: Annotated[
        str, typer.Option(help=f"{', '.join(SOLVERS)}, or your module:name")
    ] = "dual",
    binary: Annotated[
        bool, typer.Option("--binary", help="No time-sharing of subcarriers")
    ] = False,
    one_shot: OneShot = None,
    full_model: FullModel = False,
    tolerance: Annotated[float | None, typer.Option(help="The gap that counts as optimal")] = None,
    max_iterations: Annotated[
        int | None, typer.Option(help="The cap on Dinkelbach's iterations")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Save the solution: .json, .npz, .mat, or .csv by epoch")
    ] = None,
    save_instance: Annotated[
        Path | None, typer.Option(help="Save the instance: .json, .npz or .mat")
    ] = None,
    plot: Plot = None,
    json: Json = False,
    variant: VariantName = None,
    **flags: Any,
) -> None:
    """Find the best allocation, and prove it."""
    announce(context, (out, (*DOCUMENTS, ".csv")), (save_instance, DOCUMENTS), (plot, PLOTS))
    instance, scenario = load(source, flags)
    for path, allocation_arrays in ((out, 2), (save_instance, 0)):
        if path:
            require_savable(instance, path, allocation_arrays)
    if save_instance:
        instance.save(save_instance)
    cap: dict[str, Any] = {} if max_iterations is None else {"max_iterations": max_iterations}
    solution = eh_cvx.solve(
        instance,
        solver,
        tolerance=tolerance,
        binary=binary,
        one_shot=one_shot,
        full_model=full_model,
        variant=variant,
        **cap,
    )
    has_slopes = not (variant or has_negative_prices(instance))
    if json:
        names: tuple[str, ...] = (
            "solver",
            "status",
            "message",
            "energy_efficiency",
            "upper_bound",
            "gap",
            "worst_violation",
            "iterations",
            "user_bits",
            "value",
            "bound",
        )
        names += ("jain_index", "fair_weights") * bool(instance.fairness)
        worth = {"marginal_values": solution.marginal_values if has_slopes else None}
        history = [step._asdict() for step in solution.history]
        print_json(
            {name: getattr(solution, name) for name in names}
            | worth
            | queue_report(solution)
            | bill_of(instance, solution.allocation, solution)
            | {"history": history, "timings": solution.timings._asdict()}
            | {"notes": scenario.notes}
        )
    else:
        print(instance, solution, sep="\n")
        if solution.status == "optimal" and has_slopes:
            slopes, (unit, size) = solution.marginal_values, score_of(solution).shown
            more, joules = ("1 kWh", KWH_J) if instance.currency else ("1 J", 1.0)
            battery, harvest = joules * slopes["battery_joule"], slopes["harvest_percent"]
            print(f"  {more + ' more battery':18} {battery / size + 0:+.4g} {unit}")
            print(f"  1% more harvest    {harvest / size + 0:+.4g} {unit}")
    if out and out.suffix.lower() == ".csv":
        write_csv(solution.to_frame(), out)
    elif out:
        solution.save(out)
    if plot:
        save_plot(solution.plot(), plot)
    raise typer.Exit(
        0 if solution.status == "optimal" or (binary and solution.status == "suboptimal") else 1
    )


@with_flags(SCENARIO, RECORD, CHANNEL)
def compare(
    context: typer.Context,
    source: Source = None,
    solvers: Annotated[
        list[str] | None,
        typer.Option(
            "--solvers", "--solver", help="Names with commas between (default dual,clarabel,ecos)"
        ),
    ] = None,
    online: Annotated[
        bool, typer.Option("--online", help="Compare problem (39) at each event of a myopic run")
    ] = False,
    one_shot: OneShot = None,
    full_model: FullModel = False,
    plot: Plot = None,
    json: Json = False,
    variant: VariantName = None,
    tolerance: Annotated[
        float | None, typer.Option(help="The gap that all are held to (default: each one's own)")
    ] = None,
    **flags: Any,
) -> None:
    """Solve with several solvers. Exits 1 unless all prove the same answer."""
    announce(context, (plot, PLOTS))
    if plot and online:
        raise eh_cvx.InputError(
            "--plot draws one problem, but --online has many: use simulate --plot"
        )
    instance, scenario = load(source, flags, online)
    comparison = eh_cvx.compare(
        instance,
        [name.strip() for names in solvers for name in names.split(",")] if solvers else None,
        online=scenario if online else None,
        one_shot=one_shot,
        full_model=full_model,
        variant=variant,
        tolerance=tolerance,
        progress=lambda text: print(
            f"solving: {text:<20}", end="\r" if sys.stderr.isatty() else "\n", file=sys.stderr
        ),
    )
    values = {name: found.value for name, found in comparison.solutions.items()}
    if json:
        bills = {
            name: bill_of(instance, s.allocation, s) for name, s in comparison.solutions.items()
        }
        print_json(
            {
                "agree": comparison.agree,
                "problems": comparison.problems,
                "solvers": [
                    row._asdict() | {"value": values.get(row.solver)} | bills.get(row.solver, {})
                    for row in comparison.rows
                ],
                "notes": scenario.notes,
            }
        )
    else:
        print(f"{instance}{f', worst over {comparison.problems} events' * online}\n")
        shown = (score_of(found).shown for found in comparison.solutions.values())
        unit, size = next(shown, in_money("bit/J", instance.currency))
        rows: list[tuple[Any, ...]] = [
            (
                row.solver,
                row.status,
                figure_or_blank(values.get(row.solver, row.energy_efficiency) / size, ".10g"),
                figure_or_blank(row.difference, ".1e"),
                figure_or_blank(row.gap, ".1e"),
                f"{row.tolerance:.1e}".replace(".0e", "e"),
                figure_or_blank(row.worst_violation, ".1e"),
                row.iterations,
                f"{row.time_s:.2g}" if row.time_s < 10 else f"{row.time_s:.0f}",
            )
            for row in comparison.rows
        ]
        figures: tuple[str, ...] = (
            unit,
            "differs",
            "gap",
            "held to",
            "violation",
            "iter",
            "time s",
        )
        if costs := true_costs(comparison):
            figures = (f"{unit} as planned", *figures[1:], "true cost")
            rows = [(*row, costs.get(row[0], "-")) for row in rows]
        print_table(("solver", "status", *figures), rows, 2)
        print(
            "",
            *(f"{row.solver}: {row.message}" for row in comparison.rows if row.message),
            sep="\n",
        )
        print(
            "The solvers agree."
            if comparison.agree
            else "The solvers DISAGREE, or one did not prove its answer."
        )
    if plot and comparison.solutions:
        from eh_cvx.views.comparison import plot_comparison  # loads Matplotlib

        times_s = {row.solver: row.time_s for row in comparison.rows}
        save_plot(plot_comparison(comparison.solutions, times_s), plot)
    raise typer.Exit(0 if comparison.agree else 1)


@with_flags(SCENARIO, RECORD, CHANNEL)
def frontier(
    context: typer.Context,
    source: Source = None,
    points: Annotated[int, typer.Option(help="From the most efficient to the fastest")] = 20,
    solver: Annotated[str, typer.Option(help="dual, clarabel, ecos, ...")] = "dual",
    out: Annotated[Path | None, typer.Option(help="Save the points as .csv")] = None,
    plot: Plot = None,
    json: Json = False,
    **flags: Any,
) -> None:
    """Trade efficiency for throughput. Exits 1 unless every point is proved."""
    announce(context, (out, (".csv",)), (plot, PLOTS))
    instance, scenario = load(source, flags)
    found = eh_cvx.frontier(instance, points, solver)
    frame, (unit, size) = found.to_frame(), efficiency_unit(instance.currency)
    if json:
        print_json({"points": frame.to_dict("records"), "notes": scenario.notes})
    else:
        rows = [
            (
                p.status,
                plain(p.throughput_bps / 1e6, 6),
                plain(p.energy_efficiency / size, 6),
                f"{p.gap:.1e}",
            )
            for p in frame.itertuples()
        ]
        print_table(("status", "Mbit/s", unit, "gap"), rows)
    if out:
        write_csv(frame, out)
    if plot:
        save_plot(found.plot(), plot)
    raise typer.Exit(0 if (frame["status"] == "optimal").all() else 1)


def verify(
    instance: Annotated[Path, typer.Argument(help="An instance, or a saved solution")],
    allocation: Annotated[
        Path | None, typer.Argument(help="The allocation. Without it, the one in the first file")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="The relative violation that is still accepted")
    ] = USUAL_TOLERANCE,
    max_gap: Annotated[
        float | None, typer.Option(help="Also fail if the gap is above this")
    ] = None,
    json: Json = False,
    variant: VariantName = None,
) -> None:
    """Check anyone's allocation. Exits 1 if it is not feasible."""
    problem = eh_cvx.load_instance(instance)
    given = eh_cvx.load_allocation(allocation or instance, problem)
    if variant is None and (solved := variant_in(allocation or instance)):
        raise InputError(
            f"{allocation or instance} answers the variant {solved}, which a file does not hold: "
            "give it as --variant module:name"
        )
    report = eh_cvx.verify(problem, given, tolerance=tolerance, variant=variant)
    if json:
        names = (
            "feasible",
            "violated",
            "energy_efficiency",
            "upper_bound",
            "gap",
            "worst_violation",
            "user_bits",
            "note",
            "notes",
            "diagnosis",
            "value",
            "bound",
            "status",
        )
        print_json(
            {name: getattr(report, name) for name in names}
            | {"violations": {k: v._asdict() for k, v in report.violations.items()}}
            | bill_of(problem, given, report)
        )
    else:
        rows = [
            (
                name,
                v.meaning,
                "VIOLATED" if name in report.violated else "ok",
                ", ".join(f"{axis} {n}" for axis, n in v.where.items()) * (name in report.violated),
                f"{v.amount:.3g} {v.unit}".strip(),
                f"{v.relative:.1e}",
            )
            for name, v in report.violations.items()
        ]
        print_table(("", "constraint", "", "where, from 0", "off by", "relative"), rows, 4)
        print(f"\n{report}")
    passed = report.feasible
    if max_gap is not None:
        status, _ = Tolerance(max_gap, tolerance).judge(
            max(report.gap, 0.0), report.worst_violation
        )
        passed &= status == "optimal"
    raise typer.Exit(3 if report.note else 0 if passed else 1)
