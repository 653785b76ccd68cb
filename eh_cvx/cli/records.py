"""The command `trace`."""

from typing import Annotated, Any

import typer

import eh_cvx
from eh_cvx.cli.flags import RECORD, Json, given, with_flags
from eh_cvx.cli.output import print_json


@with_flags(RECORD)
def trace(
    file: Annotated[
        str, typer.Argument(help="A harvest record, or pvlib:NAME for one that pvlib ships")
    ],
    json: Json = False,
    **flags: Any,
) -> None:
    """Say what the reader understands of a harvest record."""
    record = eh_cvx.read_harvest(file, **given(flags, RECORD))
    if json:
        print_json(record.summary())
        return
    facts = {
        "column": repr(record.column),
        "unit": f"{record.unit} ({record.kind})",
        "step": f"{record.step_s:.8g} s",
        "span": f"{record.span_s / 86400:.6g} days from {record.start}",
        "gaps": record.gaps,
        "total": f"{record.total_wh:,.10g} Wh{'/m2' * (record.quantity == 'irradiance')}",
    }
    for name, value in [*facts.items(), *(("note", note) for note in record.notes)]:
        print(f"{name:8}{value}")
