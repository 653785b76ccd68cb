"""The command `simulate`."""

import sys
import traceback
from pathlib import Path
from typing import Annotated, Any

import typer

import eh_cvx
from eh_cvx.api.user_code import failure
from eh_cvx.cli.flags import CHANNEL, RECORD, SCENARIO, Json, Plot, Source, given, with_flags
from eh_cvx.cli.inputs import announce, is_instance_file, load
from eh_cvx.cli.output import print_json, save_plot
from eh_cvx.io.documents import PLOTS
from eh_cvx.io.files import write_csv
from eh_cvx.model.instance import context_of
from eh_cvx.online.policies.registry import OPTIONS
from eh_cvx.results.score import score_of
from eh_cvx.study.methods import parse_methods

_TOLD: dict[str, tuple[str, ...]] = dict.fromkeys(
    ("myopic", "greedy", "fraction"), ("mean_epoch_s",)
) | {"seasonal": (), "constant": (), "lyapunov": ()}
"""The statistics that a policy uses, where that is not all of them."""


@with_flags(SCENARIO, RECORD, CHANNEL)
def simulate(
    context: typer.Context,
    source: Source = None,
    policy: Annotated[
        str,
        typer.Option(help=", ".join((*OPTIONS, "module:name"))),
    ] = "myopic",
    solver: Annotated[str | None, typer.Option(help="myopic: the solver of each event")] = None,
    iterations: Annotated[
        int | None, typer.Option(help="myopic: the cap on iterations per event")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Save the stretches as .csv")] = None,
    plot: Plot = None,
    json: Json = False,
    power_w: Annotated[float | None, typer.Option(help="constant: the transmit power")] = None,
    fraction: Annotated[float | None, typer.Option(help="fraction: of the battery")] = None,
    v: Annotated[float | None, typer.Option("--v", help="lyapunov: energy against delay")] = None,
    causal_bound: Annotated[
        bool,
        typer.Option("--causal-bound", help="Score it on many draws, against every causal policy"),
    ] = False,
    draws: Annotated[
        int | None, typer.Option(help="With --causal-bound: how many (default: 1000)")
    ] = None,
    **flags: Any,
) -> None:
    """Run an online policy, and set it against the offline optimum. Exits 3 if there is none."""
    announce(context, (out, (".csv",)), (plot, PLOTS))
    options = {
        key: value
        for key, value in (
            ("solver", solver),
            ("iterations", iterations),
            ("power_w", power_w),
            ("fraction", fraction),
            ("v", v),
        )
        if value is not None
    }
    (method,) = parse_methods([{"policy": policy, **options}])
    _check_scoring(source, flags, causal_bound, draws)
    instance, scenario = load(source, flags, online=True, pin=policy == "dp" or causal_bound)
    best = eh_cvx.causal_bound(scenario) if causal_bound else None
    try:
        run = eh_cvx.simulate(instance, chosen := method.make_policy(scenario))
        share = best and best.score(chosen, 1000 if draws is None else draws)
    except (Exception, SystemExit) as error:
        if method.kind != "own" or isinstance(error, eh_cvx.InputError):
            raise
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise eh_cvx.SolverError(
            f"{policy} failed in {place.filename}, line {place.lineno}: {failure(error)}"
        ) from None
    code = 0
    try:
        score = score_of(eh_cvx.solve(instance))
        bound, offline = score.bound, f"The offline bound is {score.show(score.bound, 8)}"
        offline += ", with negative prices as zero" * (context_of(instance).grid_credit is not None)
        if not run.met_constraints:
            offline += ". This run missed a constraint, so it cannot be compared with that."
        elif bound > 0 and run.value >= 0:
            verb = "cost" if instance.objective == "energy" else "reached"
            offline += f"; this run {verb} {run.value / bound:.2%} of it."
    except eh_cvx.InfeasibleError as error:
        bound, offline, code = float("nan"), f"Offline, {error}", 3
    assumed = {
        key: getattr(scenario, key) for key in ("harvest_rate_w", "arrival_size_j", "mean_epoch_s")
    }
    if json:
        said: dict[str, Any] = {"assumed": assumed, "note": run.note, "notes": scenario.notes}
        if best and share:
            said["causal_bound"] = _public(best, "value", "ci95", "unit", "notes")
            said["score"] = _public(share, "value", "value_ci95", "share", "ci95", "draws", "notes")
        print_json(run.summary() | {"offline_bound": bound} | said)
    else:
        used = _TOLD.get(policy, tuple(assumed))
        print(instance, run, offline, sep="\n")
        if used:
            print("The policy was told: " + ", ".join(f"{k} = {assumed[k]:.6g}" for k in used))
        if best:
            print(
                "\nFor all draws with the users where they are in this one:", best, share, sep="\n"
            )
    if out:
        write_csv(run.to_frame(), out)
    if plot:
        save_plot(run.plot(), plot)
    if code:
        print(f"infeasible: {offline}", file=sys.stderr)
    raise typer.Exit(code)


def _check_scoring(
    source: Path | None, flags: dict[str, Any], causal_bound: bool, draws: int | None
) -> None:
    if draws is not None and not causal_bound:
        raise eh_cvx.InputError("--draws is for the score: add --causal-bound, or leave it out")
    is_instance = source is not None and is_instance_file(source)
    if causal_bound and (is_instance or given(flags, CHANNEL)):
        raise eh_cvx.InputError(
            "--causal-bound needs the law of the harvest and the fading, which an instance or a "
            "measured channel does not have: give a scenario, as flags or as a .toml file"
        )


def _public(result: object, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}
