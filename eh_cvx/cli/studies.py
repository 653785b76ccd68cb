"""The commands `sweep` and `figures`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import eh_cvx
from eh_cvx.cli.flags import Json, Plot
from eh_cvx.cli.inputs import check_outputs
from eh_cvx.cli.output import figure_or_blank, print_json, print_table, save_plot
from eh_cvx.io.documents import PLOTS
from eh_cvx.io.files import write_csv
from eh_cvx.model.errors import unknown_name

Jobs = Annotated[int | None, typer.Option(help="Worker processes (default: one per core)")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run on")]


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print(
            f"Interrupted. Finished chunks are in {folder}; the same command resumes.",
            file=sys.stderr,
        )
        raise typer.Exit(130) from None


def sweep(
    study: Annotated[Path, typer.Argument(help="A study file (.toml)")],
    out: Annotated[
        Path | None,
        typer.Option(help="The study's folder (default: beside the file, NAME-results)"),
    ] = None,
    draws: Annotated[int | None, typer.Option(help="Overrides the file's draws")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Run a grid of scenarios, methods and draws. The same command resumes it."""
    from eh_cvx.study.files import read_study

    check_outputs(study, (plot, PLOTS))
    arguments = read_study(study)
    if draws is not None:
        arguments["draws"] = draws
    folder = out or study.with_name(f"{study.stem}-results")
    sys.path.append(str(study.resolve().parent))  # for a policy named module:name
    with _resumable(folder):
        table = eh_cvx.sweep(**arguments, out=folder, jobs=jobs, scheduler=scheduler)
    summary = eh_cvx.summarize(table)
    write_csv(table, folder / "runs.csv")
    write_csv(summary, folder / "summary.csv")
    if json:
        print_json(
            {"folder": str(folder), "rows": len(table), "summary": summary.to_dict("records")}
        )
    else:
        keys = [*arguments["grid"], "method"]
        rows = [
            [
                *(row[key] for key in keys),
                f"{figure_or_blank(row['mean_of_ratios'] / 1e6, '.5g')} ± "
                f"{figure_or_blank(row['mean_of_ratios_ci95'] / 1e6, '.2g')}",
                figure_or_blank(row["capacity_bps"] / 1e6, ".4g"),
                figure_or_blank(row["grid_energy_j"], ".4g"),
                row["infeasible"] + row["missed_floor"],
                row["failed"],
            ]
            for row in summary.to_dict("records")
        ]
        print_table([*keys, "Mbit/J", "Mbit/s", "grid J", "missed", "failed"], rows, len(keys))
        print(
            f"\n{len(table):,} runs are in {folder / 'runs.csv'}, and all means in "
            f"{folder / 'summary.csv'}."
        )
    if (failed := table[table["status"] == "failed"]).size:
        print(
            f"{len(failed):,} runs failed. The first: {failed['reason'].iloc[0]}", file=sys.stderr
        )
    if plot:
        from eh_cvx.report.sweeps import plot_summary

        save_plot(plot_summary(summary), plot)
    raise typer.Exit(1 if len(failed) == len(table) else 0)


def figures(
    runs: Annotated[int, typer.Option(help="Draws per point")] = 800,
    out: Annotated[Path, typer.Option(help="The folder to write to")] = Path("figures"),
    only: Annotated[
        str | None, typer.Option(help="Some of fig3 to fig7 and claims, with commas between")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    json: Json = False,
) -> None:
    """Draw the paper's Figures 3 to 7, and test its claims."""
    from eh_cvx.study.claims import write_claims
    from eh_cvx.study.figures import FIGURES, write_figure
    from eh_cvx.study.section_v import SectionV

    known = [*FIGURES, "claims"]
    names = [name.strip() for name in only.split(",")] if only else known
    for name in set(names) - set(known):
        raise unknown_name("figure in --only", name, known)
    results, paths = SectionV(runs, out / "runs", jobs=jobs, scheduler=scheduler), []
    with _resumable(out):
        for name in names:
            print(f"{name}:", file=sys.stderr)
            paths += (
                write_claims(results, out) if name == "claims" else write_figure(name, results, out)
            )
    if json:
        print_json({"runs": runs, "files": list(map(str, paths))})
    else:
        print(*paths, sep="\n")
