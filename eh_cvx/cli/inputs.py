"""From a command's file and flags to an instance and its scenario."""

import re
import sys
from pathlib import Path
from typing import Any

from typer import Context

from eh_cvx.cli.flags import CHANNEL, RECORD, SCENARIO, given
from eh_cvx.io.channels import channel_gains
from eh_cvx.io.documents import require_suffix
from eh_cvx.io.files import announcing
from eh_cvx.io.instances import load_instance
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, with_negative_prices_as_zero
from eh_cvx.model.settings import from_inline, without
from eh_cvx.online.policies.built_in import scenario_for
from eh_cvx.scenario.files import read_scenario
from eh_cvx.scenario.scenario import Scenario

_STATISTICS = (
    "harvest_rate_w",
    "arrival_size_j",
    "arrivals",
    "coherence_time_s",
    "fading",
    "path_loss",
    "delay_profile",
    "user_distances_m",
    "data_rate_bps",
)


def load(
    source: Path | None, flags: dict[str, Any], online: bool = False, pin: bool = False
) -> tuple[Instance, Scenario]:
    """The instance, and the scenario that it was drawn from or that a policy should assume.

    With `pin`, a drawn instance's scenario knows where its users are.
    """
    fields, record, channel = _scenario_flags(flags), given(flags, RECORD), given(flags, CHANNEL)
    if source is not None and is_instance_file(source):
        prices = Scenario(negative_prices=fields.pop("negative_prices", "keep")).negative_prices
        for key in {**fields, **record, **channel}.keys() - set(_STATISTICS if online else ()):
            raise InputError(
                f"{_flag(key)} describes a scenario, but {source} is an instance: change the "
                "file, or leave the flag out"
            )
        instance = load_instance(source)
        instance = with_negative_prices_as_zero(instance) if prices == "zero" else instance
        return instance, scenario_for(instance, **fields) if online else Scenario()
    fields = scenario_fields(source, flags)
    gains = _gains(channel, fields) if channel else None
    scenario = Scenario(
        **fields
        if gains is None
        else fields | {"users": gains.shape[2], "subcarriers": gains.shape[1]}
    )
    with_notes(scenario)
    if gains is None:
        return scenario.draw(), scenario.pin() if pin else scenario
    instance = scenario.with_channel(gains)
    return instance, scenario.replace(duration_s=instance.durations_s.sum())


def is_instance_file(source: Path) -> bool:
    """Any other is a scenario."""
    return source.suffix.lower() != ".toml"


def scenario_fields(source: Path | None, flags: dict[str, Any]) -> dict[str, Any]:
    """Those of a TOML file and of the flags."""
    fields, record = _scenario_flags(flags), given(flags, RECORD)
    stored = read_scenario(source) if source else {}
    fields = without(stored, fields) | fields
    named = from_inline(fields.get("harvest_record"))
    if record and (named is not None or record.keys() != {"time_zone"}):  # that is the site's too
        if named is None:
            raise InputError(
                f"{_flag(next(iter(record)))} describes a record: add --harvest-record FILE"
            )
        fields["harvest_record"] = (named if isinstance(named, dict) else {"path": named}) | record
    return fields


def _scenario_flags(flags: dict[str, Any]) -> dict[str, Any]:
    fields = given(flags, SCENARIO)
    return {
        key: value.split(",") if key.startswith("user_") else value for key, value in fields.items()
    }


def with_notes(scenario: Scenario) -> Scenario:
    """The scenario, after its notes are printed."""
    for note in scenario.notes:
        print(note, file=sys.stderr)
    return scenario


def announce(context: Context, *outputs: tuple[Path | None, tuple[str, ...]]) -> None:
    """Name a command's outputs before any work, each with the suffixes that it may have."""
    for path, suffixes in outputs:
        if path is not None:
            require_suffix(path, suffixes)
    context.with_resource(announcing(*(path for path, _ in outputs)))


def _flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def _gains(channel: dict[str, Any], fields: dict[str, Any]) -> Any:
    for key in ("channel", "axes"):
        if key not in channel:
            raise InputError(f"a measured channel needs {_flag(key)}: add it")
    select: dict[str, int | slice] = {}
    for part in filter(None, channel.pop("select", "").split(",")):
        if not (found := re.fullmatch(r" *(\w+) *= *(\d+)(?::(\d+))? *", part)):
            raise InputError(f"--select has {part!r}: write axis=index or axis=start:stop")
        select[found[1]] = slice(int(found[2]), int(found[3])) if found[3] else int(found[2])
    cap_w = Scenario(
        **{k: v for k, v in fields.items() if k.startswith(("max_transmit", "preset"))}
    ).max_transmit_power_w
    return channel_gains(
        channel.pop("channel"),
        key=channel.pop("channel_key", None),
        unit=channel.pop("channel_unit", None),
        confirm=channel.pop("channel_confirm", False),
        select=select,
        transmit_power_w=cap_w,
        **channel,
    )
