"""Files of a tariff, an outage schedule or a traffic profile: any table that a harvest can be."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from eh_cvx.io.files import naming
from eh_cvx.io.harvest.clock import noting, steady_clock
from eh_cvx.io.harvest.columns import named_column
from eh_cvx.io.harvest.reader import read_column
from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.errors import InputError
from eh_cvx.scenario.schedule import Schedule

_RATE = re.compile(r"(?i)(?<![a-z])([kmg]?)(?:bps|bits?/s|(?-i:b)/s)(?![a-z])")


def read_schedule(key: str, source: Any) -> Schedule:
    """A path, or a mapping of `path` and the reader's options. Values hold until the next row."""
    given = dict(source) if isinstance(source, Mapping) else {"path": source}
    path, options, notes = given.pop("path"), RecordOptions(**given), list[str]()
    column = read_column(path, options, notes, _only_column)
    with naming(path):
        known = np.isfinite(column.values) & (column.values != options.missing)
        if known.sum() < 2:
            raise InputError(f"column {column.name!r} has fewer than two values: give more")
        clock = steady_clock(column.stamps, column.values, options.time_zone, notes)
        known, scale = known[clock.rows], _scale(key, options.unit or column.label)
    starts_s = np.append(0.0, np.cumsum(clock.spacing_s))
    gaps = ~known | np.append(clock.spacing_s > 1.5 * clock.step_s, False)
    noting(notes, clock.stamps_s)(
        gaps, "Gaps or missing values", "The last value holds, or at the start the first."
    )
    values = scale * column.values[clock.rows][known]
    return Schedule(
        (0.0, *starts_s[known][1:].tolist()),
        tuple(values.tolist()),
        float(starts_s[-1] + clock.step_s),
        float(clock.stamps_s[0]),
        tuple(f"{key}: {note}" for note in notes),
    )


def _only_column(
    names: list[str], labels: list[str], numeric: list[int], options: RecordOptions, _: list[str]
) -> list[int]:
    if options.column is not None:
        return [named_column(options.column, names, labels, "column")]
    if not numeric:
        raise InputError("no column holds plain numbers: add one, with any unit in its header")
    if len(numeric) > 1:
        raise InputError(
            f"the values could be in any of the columns {[names[n] for n in numeric]}: write "
            '{ path = "...", column = "..." }'
        )
    return numeric


def _scale(key: str, label: str) -> float:
    """Traffic is in bit/s and availability a fraction, unless the label says otherwise."""
    if key == "grid_availability":
        return 0.01 if "%" in label else 1.0
    if key == "grid_cost":
        return 1.0
    if found := _RATE.search(label):
        return {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}[found[1].lower()]
    raise InputError(f'{label!r} states no rate: name it in the header, or add unit = "Mbit/s"')
