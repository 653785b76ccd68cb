"""The command `size`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import eh_cvx
from eh_cvx.cli.flags import RECORD, SCENARIO, Json, Plot, given, with_flags
from eh_cvx.cli.inputs import announce, is_instance_file, scenario_fields, with_notes
from eh_cvx.cli.output import print_json, save_plot
from eh_cvx.io.documents import DOCUMENTS, PLOTS
from eh_cvx.io.files import write_csv
from eh_cvx.sizing.terms import Terms


def _number(text: str) -> Any:
    return typer.Option(help=text)


@with_flags(SCENARIO, RECORD)
def size(
    context: typer.Context,
    source: Annotated[Path | None, typer.Argument(help="A scenario (.toml)")] = None,
    panel_cost_per_w: Annotated[float, _number("The price of a watt of panel")] = ...,  # type: ignore[assignment]
    battery_cost_per_kwh: Annotated[float, _number("The price of a kWh of nameplate")] = ...,  # type: ignore[assignment]
    panel_life_years: Annotated[float | None, _number("Default 25")] = None,
    battery_life_years: Annotated[float | None, _number("Default 10")] = None,
    discount_rate: Annotated[float | None, _number("Default 0.07")] = None,
    usable_fraction: Annotated[float | None, _number("Of the nameplate (default 1)")] = None,
    c_rate: Annotated[float | None, _number("The battery's limit, in nameplates an hour")] = None,
    panel_peak_w: Annotated[float | None, _number("Fixes the panel")] = None,
    battery_capacity_j: Annotated[float | None, _number("Fixes the battery's nameplate")] = None,
    max_panel_peak_w: Annotated[float | None, _number("Caps the panel")] = None,
    max_battery_capacity_j: Annotated[float | None, _number("Caps the nameplate")] = None,
    record_peak_w: Annotated[float | None, _number("The panel that made a record in watts")] = None,
    replay: Annotated[
        list[str] | None, typer.Option(help="Another harvest record to run seasonal on; repeatable")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Save the solution (.json, .npz, .mat), or the costs (.csv)")
    ] = None,
    plot: Plot = None,
    json: Json = False,
    reserve_hours: Annotated[float | None, _number("Hours of P_C added to the battery")] = None,
    **flags: Any,
) -> None:
    """Find the panel and the battery of least yearly cost, and prove it."""
    values = locals()
    from eh_cvx.io.reader import as_harvest

    announce(context, (out, (*DOCUMENTS, ".csv")), (plot, PLOTS))
    if source is not None and is_instance_file(source):
        raise eh_cvx.InputError(f"{source} is an instance, but size needs a scenario: give a .toml")
    fields = scenario_fields(source, flags)
    fields.setdefault("objective", "energy")
    if "harvest_record" in fields:
        record = fields["harvest_record"] = as_harvest(
            fields["harvest_record"], fields.get("time_zone")
        )
        if record.quantity == "irradiance":
            fields.setdefault("panel_peak_w", 0.0)
    options = given(flags, RECORD)  # read first, so that a bad file costs no search
    others = {
        path: as_harvest({"path": path} | options if options else path) for path in replay or ()
    }
    terms = {key: values[key] for key in Terms.model_fields if values[key] is not None}
    scenario = with_notes(eh_cvx.Scenario(**fields))
    design = eh_cvx.size(scenario, **terms)
    if json:
        replays = [
            {"file": path} | design.replay(other).summary() for path, other in others.items()
        ]
        found = design.summary() | {"notes": [*design.notes, *scenario.notes], "replays": replays}
        print_json(found | ({"replay": replays[-1]} if replays else {}))
    else:
        print(design, flush=True)
        for path, other in others.items():
            print(f"{path}:\n{design.replay(other)}", flush=True)
    if out and out.suffix.lower() == ".csv":
        write_csv(design.to_frame().reset_index(), out)
    elif out:
        design.solution.save(out)
    if plot:
        save_plot(design.plot(), plot)
    raise typer.Exit(0 if design.status == "optimal" else 1)
