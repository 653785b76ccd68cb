"""From readings in some unit to mean power per step."""

import re

import numpy as np

from eh_cvx.io.harvest.clock import Clock, held_s, mention, show, steady_clock
from eh_cvx.io.harvest.stamps import Stamps
from eh_cvx.io.harvest.units import Unit
from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.errors import InputError
from eh_cvx.model.harvest import Harvest
from eh_cvx.model.values import Floats

_COUNTER_NAME = re.compile(
    r"tot|cumul|accum|counter|lifetime|meter|reading|today|z[äa]hler|gesamt|index", re.IGNORECASE
)
_LOW_CODES = (
    -99,
    -99.9,
    -99.99,
    -999,
    -999.9,
    -999.99,
    -7999,
    -9900,
    -9999,
    -9999.9,
    -99999,
    -999999,
    -32768,
    -(2**31),
)
_HIGH_CODES = (999, 999.9, 9999, 9999.9, 99999, 999999, 9999999, 32767, 65535, 2**31 - 1, 2**32 - 1)


def to_harvest(
    stamps: Stamps,
    readings: Floats,
    name: str,
    unit: Unit,
    options: RecordOptions,
    notes: list[str],
) -> Harvest:
    """Clean a column, and say in the notes what was done."""
    if len(readings) < 2:
        raise InputError("the record has fewer than two rows: give at least two")
    clock = steady_clock(stamps, readings, options.time_zone, notes)
    values = _without_codes(readings[clock.rows], unit, options.missing)
    if np.isnan(values).all():
        raise InputError(f"column {name!r} holds no numbers: choose another with --column")
    if options.kind == "counter" and not unit.is_energy:
        raise InputError(
            f"kind is 'counter', but {unit.name} is not an energy: give --unit, or leave out --kind"
        )
    step_s = options.step_s or clock.step_s
    held = held_s(clock.spacing_s, step_s, fixed=options.step_s is not None)
    pauses_s = np.append(clock.spacing_s - held[:-1], 0.0)
    counter = unit.is_energy and (options.kind or _guess_kind(values, name)) == "counter"
    action = (
        "The counter's rise is spread evenly over them." if counter else "They count as no harvest."
    )
    mention(
        notes, pauses_s > 0, clock.stamps_s, f"Gaps ({pauses_s.sum() / 3600:.6g} h in all)", action
    )
    mention(notes, np.isnan(values), clock.stamps_s, "Missing values or codes for them", action)
    if counter:
        durations_s, powers = _from_counter(values, clock, notes)
    else:
        if np.nansum(values) < 0:
            raise InputError(
                f"column {name!r} is mostly negative: flip its sign, or give --column or --missing"
            )
        mention(notes, values < 0, clock.stamps_s, "Negative values", "They count as zero.")
        powers = np.nan_to_num(np.maximum(values, 0.0)) / (held if unit.is_energy else 1.0)
        durations_s, powers = np.ravel((held, pauses_s), "F"), np.ravel((powers, 0 * powers), "F")
        durations_s, powers = durations_s[durations_s > 0], powers[durations_s > 0]
    if unit.per_area and powers.max() * unit.scale > 2000:
        notes.append(
            f"The peak of {powers.max() * unit.scale:.6g} W/m² is more than the sun gives. Check "
            "--unit and --missing."
        )
    kinds = ("irradiance", "irradiation") if unit.per_area else ("power", "energy")
    return Harvest(
        durations_s,
        powers * unit.scale,
        "irradiance" if unit.per_area else "power",
        column=name,
        unit=unit.name,
        kind="counter" if counter else kinds[unit.is_energy],
        start=show(clock.stamps_s[0]) + "Z" * (stamps.zoned or options.time_zone is not None),
        step_s=step_s,
        gaps=int((pauses_s > 0).sum() + (np.diff(1 * np.isnan(values), prepend=0) > 0).sum()),
        notes=tuple(notes),
    )


def _without_codes(values: Floats, unit: Unit, code: float | None) -> Floats:
    """NaN for missing-value codes. A run of nines counts as one only far above the real values."""
    absent = ~np.isfinite(values) | np.isin(values, _LOW_CODES) | (values == code)
    suspect = np.isin(values, _HIGH_CODES)
    highest = values[~absent & ~suspect].max(initial=0.0)
    ceiling = max(highest, 2000.0) if unit.name in ("W/m2", "Wh/m2") else 3 * highest or np.inf
    return np.where(absent | (suspect & (values > ceiling)), np.nan, values)


def _guess_kind(values: Floats, name: str) -> str:
    """A counter rises, but for resets. Energy per interval falls about as often as it rises."""
    known = values[~np.isnan(values)]
    changes, named = np.diff(known), bool(_COUNTER_NAME.search(name))
    moves, falls = np.count_nonzero(changes), changes < 0
    resets_only = bool(np.all(known[1:][falls] < 0.2 * known[:-1][falls]))
    if falls.sum() > 0.3 * moves and not (named and resets_only):
        return "interval"
    if moves == 0 and not named:
        return "interval"
    far_from_zero = moves > 1 and known[0] > 20 * changes.max()
    if (
        moves
        and (resets_only or falls.sum() < 0.05 * moves)
        and (named or moves >= 20 or far_from_zero)
    ):
        return "counter"
    raise InputError(
        f"column {name!r} could be energy per interval or a running counter: give --kind interval "
        "or --kind counter"
    )


def _from_counter(readings: Floats, clock: Clock, notes: list[str]) -> tuple[Floats, Floats]:
    """Durations, and the counter's rise per second."""
    elapsed_s = np.append(0.0, np.cumsum(clock.spacing_s))
    known = np.flatnonzero(readings >= 0)
    nonzero = known[readings[known] > 0]
    rises = np.diff(readings[nonzero])
    usual = 3 * np.quantile(rises[rises > 0], 0.9) if (rises > 0).any() else 0.0
    # Zeros after which the counter is back where it was are dropouts, not resets.
    before, after = (
        readings[nonzero[np.clip(nonzero.searchsorted(known) + n, 0, len(nonzero) - 1)]]
        if nonzero.size
        else 0 * known
        for n in (-1, 0)
    )
    dropout = (
        (readings[known] == 0)
        & (after >= before)
        & (before > usual)
        & (known < nonzero.max(initial=0))
    )
    mention(
        notes,
        dropout,
        clock.stamps_s[known],
        "Dropouts of the counter to zero",
        "They count as missing.",
    )
    known = known[~dropout]
    if len(known) < 2:
        raise InputError("the counter has fewer than two readings: choose another --column")
    values = readings[known]
    reset = values[1:] < 0.5 * values[:-1]
    mention(
        notes,
        reset,
        clock.stamps_s[known[1:]],
        "Counter resets",
        "Counting goes on from the new reading.",
    )
    mention(
        notes,
        (np.diff(values) < 0) & ~reset,
        clock.stamps_s[known[1:]],
        "Small falls of the counter",
        "They count as no harvest.",
    )
    highs = np.concatenate(
        [np.maximum.accumulate(part) for part in np.split(values, np.flatnonzero(reset) + 1)]
    )
    since_reset = np.where(
        values[1:] <= usual, values[1:], 0.0
    )  # a larger one is another meter's past
    total = np.append(0.0, np.cumsum(np.where(reset, since_reset, np.diff(highs))))
    return clock.spacing_s, np.maximum(
        np.diff(np.interp(elapsed_s, elapsed_s[known], total)), 0.0
    ) / clock.spacing_s
