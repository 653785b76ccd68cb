"""The command `cross-check`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import eh_cvx
from eh_cvx.api.user_code import resolve
from eh_cvx.check.verdict import USUAL_TOLERANCE
from eh_cvx.cli.flags import Json, VariantName
from eh_cvx.cli.inputs import announce
from eh_cvx.cli.output import print_json, save_plot
from eh_cvx.crosscheck.folder import check_folder, export
from eh_cvx.crosscheck.regimes import notes_of, problems
from eh_cvx.crosscheck.running import free_name
from eh_cvx.io.documents import DOCUMENTS, PLOTS
from eh_cvx.model.errors import InputError, unknown_name
from eh_cvx.model.values import number

Option = typer.Option


def cross_check(
    context: typer.Context,
    solver: Annotated[
        str | None,
        typer.Argument(
            help="module:name of your function, a solver's name, or a folder of answers"
        ),
    ] = None,
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Your own instances, or scenarios to draw from, in place of regimes"),
    ] = None,
    regimes: Annotated[
        str | None,
        Option(help="Names with commas between, or paper (default), site, textbook or all"),
    ] = None,
    draws: Annotated[
        int | None, Option(help="Instances of each regime or scenario (default 8)")
    ] = None,
    size: Annotated[str | None, Option(help="Epochs, subcarriers and users, as 4,8,2")] = None,
    seed: Annotated[int | None, Option(help="Another seed draws other instances")] = None,
    tolerance: Annotated[
        float | None, Option(help="The gap and violation that count as right (default 1e-6)")
    ] = None,
    variant: VariantName = None,
    out: Annotated[
        Path | None, Option(help="Save the counterexample here (default counterexample.json)")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Also time the solver against ours and CVXPY, and plot that")
    ] = None,
    export: Annotated[
        Path | None, Option(help="Only write the instances to this folder, to answer elsewhere")
    ] = None,
    format: Annotated[str, Option(help="Of the exported files: mat, json or npz")] = "mat",
    json: Json = False,
) -> None:
    """Test your solver on regimes or your files. Exits 1 unless every answer is proved right."""
    announce(context, (out, DOCUMENTS), (plot, PLOTS))
    if export and solver and Path(solver).suffix.lower() in (*DOCUMENTS, ".toml"):
        files, solver = [Path(solver), *(files or ())], None  # no solver comes before them
    drawing = _given(
        regimes=regimes, draws=draws, size=_size(size), seed=seed, instances=files or None
    )
    notes = notes_of(files or ())
    for note in notes:
        print(note, file=sys.stderr)
    if export:
        _refuse("--export", SOLVER=solver, tolerance=tolerance, variant=variant, out=out, plot=plot)
        return _export(export, drawing, format, json, notes)
    if solver is None:
        raise InputError("SOLVER is missing: give module:name, a folder of answers, or --export")
    if Path(solver).is_dir() or "/" in solver:
        _refuse(
            "a folder of answers",
            FILES=drawing.pop("instances", None),
            **drawing,
            out=out,
            plot=plot,
        )
        result, saved = _check_folder(Path(solver), variant, tolerance)
    else:
        result, saved = (
            eh_cvx.cross_check(solver, **drawing, tolerance=tolerance, variant=variant, out=out),
            "",
        )
    if not json:
        print(result)
    if result.counterexample and not saved:
        saved = str(out or free_name())
        if not out:
            result.counterexample.save(saved)
    timings = result.timings.to_dict("records") if plot else []
    if json:
        rows = result.to_frame().reset_index().to_dict("records")
        facts = {"passed": result.passed, "regimes": rows, "diagnosis": result.diagnosis}
        print_json(
            facts
            | {
                "counterexample": saved or None,
                "timings": timings,
                "binding": result.binding,
                "notes": [*notes, *result.notes],
            }
        )
    elif saved:
        print(f"\nThe counterexample is in {saved}.")
    if plot:
        save_plot(result.plot(), plot)
    raise typer.Exit(0 if result.passed else 1)


def _given(**options: Any) -> dict[str, Any]:
    return {key: value for key, value in options.items() if value is not None}


def _refuse(mode: str, **options: Any) -> None:
    for key in _given(**options):
        raise InputError(f"{'--' * key.islower()}{key} does not go with {mode}: leave it out")


def _size(text: str | None) -> tuple[int, ...] | None:
    try:
        return None if text is None else tuple(map(int, text.split(",")))
    except ValueError:
        raise InputError(
            f"--size is {text!r}: give epochs, subcarriers and users, as 4,8,2"
        ) from None


def _export(
    folder: Path, drawing: dict[str, Any], format: str, json: bool, notes: list[str]
) -> None:
    if f".{format}" not in DOCUMENTS:
        raise unknown_name("--format", format, [suffix[1:] for suffix in DOCUMENTS])
    written = export(folder, problems(**drawing), f".{format}")
    if json:
        print_json({"folder": str(folder), "instances": written, "notes": notes})
    else:
        print(f"Wrote {written} files NAME_instance.{format}. Write NAME_answer.{format} for each.")
        print(f"Then run: eh-cvx cross-check {folder}")


def _check_folder(folder: Path, variant: str | None, tolerance: float | None) -> tuple[Any, str]:
    tolerance = (
        USUAL_TOLERANCE if tolerance is None else number("tolerance", tolerance, positive=True)
    )
    return check_folder(folder, resolve("variant", variant) if variant else None, tolerance)
