"""Flags that several commands share. Those of scenarios and records come from their fields."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.settings import Settings, keys_of
from eh_cvx.scenario.scenario import Scenario

F = TypeVar("F", bound=Callable[..., None])
Flag = tuple[type, str]

VariantName = Annotated[
    str | None, typer.Option(help="module:name of a function that adds constraints and costs")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON")]
Plot = Annotated[Path | None, typer.Option(help="Draw a .png, .pdf or .svg file")]
Source = Annotated[
    Path | None,
    typer.Argument(
        help="An instance (.json, .npz, .mat) or a scenario (.toml). Without it, Section V's"
    ),
]


def _of(settings: type[Settings]) -> dict[str, Flag]:
    flags: dict[str, Flag] = {}
    for key in keys_of(settings):
        field = settings.model_fields.get(key)
        if field is None:
            flags[key] = float, "The same power in dBm"
        elif field.default is False:
            flags[key] = bool, f"{field.description}"
        elif field.default is None:
            flags[key] = (
                str,
                f"{field.description}" + ", with commas between" * key.startswith("user_"),
            )
        else:
            default = f"{field.default:.6g}" if isinstance(field.default, float) else field.default
            kind = str if key == "fairness" else type(field.default)
            flags[key] = kind, f"{field.description} (default {default})"
    return flags


SCENARIO = _of(Scenario)
RECORD = _of(RecordOptions)
CHANNEL: dict[str, Flag] = {
    "channel": (
        str,
        "A .npy, .npz, .mat or .h5 file of responses or gains, in place of drawn fading",
    ),
    "channel_key": (str, "The array's name in that file"),
    "axes": (str, "Its axes, such as time,subcarrier,user, or sionna"),
    "noise_w": (float, "Its noise power per subcarrier"),
    "mean_snr_db": (float, "Or its mean SNR at P_max"),
    "select": (str, "Parts of axes, from 0, such as subcarrier=134:251,tx=0"),
    "sum_antennas": (bool, "Add the antennas' powers"),
    "streams": (bool, "Take the antennas' matrix as streams"),
    "channel_unit": (str, "Of real gains: linear or dB"),
    "cell_axis": (str, "The axis that the elements of a MATLAB cell array stand for"),
    "drop_empty": (bool, "Leave out blocks that are all zero"),
    "channel_confirm": (bool, "Accept empty blocks and spiking subcarriers"),
}


_SECTIONS = {
    "max_transmit_power_w": "Station and battery",
    "objective": "Objective, and a real battery",
    "sleep_power_w": "Sleep, a generator, and money",
    "max_bits_per_hz": "A real radio",
    "preset": "A real site",
    "users": "Scenario",
    "data_rate_bps": "Data queues",
    "cell_radius_m": "Users and fading",
    "initial_energy_j": "Harvest",
    "seed": "Scenario",
    "column": "Reading a harvest record",
    "channel": "A measured channel",
}
"""The headings of the shared flags in --help, by the flag at which each starts."""


def with_flags(*groups: dict[str, Flag]) -> Callable[[F], F]:
    """Show the groups' flags to Typer. The command takes them as ``**flags``, None if not given."""

    def decorate(command: F) -> F:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        for group in groups:
            panel = None
            for key, (kind, text) in group.items():
                panel = _SECTIONS.get(key, panel)
                if any(p.name == key for p in own):  # --time-zone is the site's and the record's
                    continue
                option = typer.Option(
                    None,
                    "--" + key.replace("_", "-"),
                    help=text,
                    show_default=False,
                    rich_help_panel=panel,
                )
                own.append(
                    inspect.Parameter(
                        key, inspect.Parameter.KEYWORD_ONLY, default=option, annotation=kind | None
                    )
                )
        command.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in own}
        return command

    return decorate


def given(flags: dict[str, Any], group: dict[str, Flag]) -> dict[str, Any]:
    """The flags of a group that the user set."""
    return {key: flags[key] for key in group if flags.get(key) is not None}
