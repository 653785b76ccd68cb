"""The commands `sweep` and `figures`."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import eh_cvx
from eh_cvx.cli.flags import Json, Plot
from eh_cvx.cli.inputs import announce
from eh_cvx.cli.output import plain, print_json, print_table, save_plot, with_interval
from eh_cvx.io.documents import PLOTS
from eh_cvx.io.files import announcing, has_columns, write_csv
from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.units import KWH_J, energy_unit
from eh_cvx.study.rows import COLUMNS
from eh_cvx.study.study_file import read_study

if TYPE_CHECKING:
    import pandas as pd

Jobs = Annotated[int | None, typer.Option(help="Worker processes (default: one per core)")]
Scheduler = Annotated[str | None, typer.Option(help="The address of a Dask scheduler to run on")]


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    """Failed runs are for the command to report, and so is an interruption."""
    from eh_cvx.study.sweep import FailedRuns

    try:
        with warnings.catch_warnings(action="ignore", category=FailedRuns):
            yield
    except KeyboardInterrupt:
        print(
            f"Interrupted. Finished chunks are in {folder}; the same command resumes.",
            file=sys.stderr,
        )
        raise typer.Exit(130) from None


def _require_own(paths: list[Path], are_own: bool) -> None:
    """These names are our choice, so the user has not asked for such a file to be replaced."""
    for path in paths:
        if path.exists() and not are_own:
            raise InputError(
                f"{path} is there already, and this study did not write it: move it, or give "
                "another folder with --out"
            )


def sweep(
    context: typer.Context,
    study: Annotated[Path, typer.Argument(help="A study file (.toml)")],
    out: Annotated[
        Path | None,
        typer.Option(help="The study's folder (default: beside the file, NAME-results)"),
    ] = None,
    draws: Annotated[int | None, typer.Option(help="Overrides the file's draws")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    time_limit_s: Annotated[
        float | None, typer.Option(help="A run that takes longer counts as failed")
    ] = None,
    plot: Plot = None,
    json: Json = False,
    against: Annotated[
        str | None, typer.Option(help="A method: show each one's paired difference from it")
    ] = None,
) -> None:
    """Run a grid of scenarios, methods and draws. The same command resumes it.

    Exits 1 if a run failed.
    """
    from eh_cvx.study.store import STUDY_FILE
    from eh_cvx.study.summary import failures

    folder = out or study.with_name(f"{study.stem}-results")
    runs, means = folder / "runs.csv", folder / "summary.csv"
    is_a_study = (folder / STUDY_FILE).exists()
    _require_own([runs], is_a_study and has_columns(runs, COLUMNS))
    _require_own([means], is_a_study and has_columns(means, ("method", "mean_of_ratios")))
    announce(context, (plot, PLOTS), (runs, (".csv",)), (means, (".csv",)))
    arguments = read_study(study)
    overrides = {"draws": draws, "time_limit_s": time_limit_s}
    arguments |= {key: value for key, value in overrides.items() if value is not None}
    sys.path.append(str(study.resolve().parent))  # for functions named module:name
    with _resumable(folder):
        table = eh_cvx.sweep(**arguments, out=folder, jobs=jobs, scheduler=scheduler)
    summary = eh_cvx.summarize(table, against)
    write_csv(table, runs)
    write_csv(summary, means)
    if json:
        found = {"folder": str(folder), "rows": len(table), "summary": summary.to_dict("records")}
        print_json(found | {"notes": table.attrs["notes"]})
    else:
        _print_summary(summary, [*arguments["grid"], "method"], [*arguments.get("measures", ())])
        print(f"{len(table):,} runs are in {runs}, and all means in {means}.")
    for line in (failed := failures(table)):
        print(f"error: {line}", file=sys.stderr)
    if plot:
        save_plot(eh_cvx.plot_study(table), plot)
    raise typer.Exit(1 if failed else 0)


def _print_summary(summary: "pd.DataFrame", keys: list[str], measures: list[str]) -> None:
    from eh_cvx.views.frames import IF_FEASIBLE, currency_of, headline, shown_column

    main, units, sizes = headline(summary)
    main, grid = shown_column(summary, main), shown_column(summary, "grid_energy_j")
    unit, joules = energy_unit(summary[grid].max(), currency_of(summary))
    short, mixed = summary["draws"] < summary[f"{main}_draws_needed"], units.nunique() > 1
    columns = {
        key: [f"{v:,.12g}" if isinstance(v, float) else v for v in summary[key]] for key in keys
    }

    def add(title: str, column: str, size: Any = 1.0) -> str:
        means = zip(summary[column] / size, summary[f"{column}_ci95"] / size, strict=True)
        title += "*" * column.endswith(IF_FEASIBLE)
        columns[title] = [with_interval(*pair) for pair in means]
        return title

    title = add("value" if mixed else units.iloc[0], main, sizes)
    if mixed:
        columns[title] = [f"{text} {own}" for text, own in zip(columns[title], units, strict=True)]
    needs = zip(summary[f"{main}_draws_needed"], short, strict=True)
    columns["needs"] = [f"{draws:,}" * is_short for draws, is_short in needs]
    if "difference" in summary:
        in_value = KWH_J if main.startswith("cost") else sizes
        add("difference", shown_column(summary, "difference"), in_value)
    columns["Mbit/s"] = [plain(value / 1e6) for value in summary["capacity_bps"]]
    grid_title = f"grid {unit}" + "*" * grid.endswith(IF_FEASIBLE)
    columns[grid_title] = [plain(value / joules) for value in summary[grid]]
    for name in measures:
        add(name, shown_column(summary, name))
    if is_conditional := any(title.endswith("*") for title in columns):
        columns["feasible"] = [*summary["feasible_draws"]]
    missed = summary["infeasible"] + summary["broke_constraint"]
    columns |= {"missed": [*missed], "failed": [*summary["failed"]]}
    print_table([*columns], zip(*columns.values(), strict=True), len(keys))
    remarks = {
        "*: over the feasible draws only, so two cells may not be compared.": is_conditional,
        "needs: the interval is unreliable with fewer draws than about this.": short.any(),
        "missed: runs that broke a constraint, and infeasible draws.": missed.any(),
        "failed: that method's means are withheld.": summary["failed"].any(),
    }
    print("", *(text for text, applies in remarks.items() if applies), sep="\n")


def figures(
    context: typer.Context,
    runs: Annotated[int, typer.Option(help="Draws per point")] = 800,
    placements: Annotated[
        int | None, typer.Option(help="Of the users, for dp (default: runs / 100, from 2 to 40)")
    ] = None,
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
    suffixes = dict.fromkeys(FIGURES, ("csv", "png", "pdf")) | {"claims": ("csv", "md")}
    files = {name: [out / f"{name}.{suffix}" for suffix in suffixes[name]] for name in names}
    for name, (table, *others) in files.items():  # the table tells whose the others are
        own = ("claim", "verdict") if name == "claims" else ("scheme", "ratio", "ratio_ci95")
        _require_own([table, *others], has_columns(table, (*own, "ci95", "draws_needed")))
    paths = [path for group in files.values() for path in group]
    context.with_resource(announcing(*paths))
    results = SectionV(runs, placements, out / "runs", jobs=jobs, scheduler=scheduler)
    with _resumable(out):
        for name, group in files.items():
            print(f"{name}:", file=sys.stderr)
            if name == "claims":
                write_claims(results, *group)
            else:
                write_figure(name, results, *group)
    if json:
        print_json({"runs": runs, "files": list(map(str, paths)), "notes": []})
    else:
        print(*paths, sep="\n")
