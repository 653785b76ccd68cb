"""From readings in some unit to mean power per step."""

import numpy as np
from numpy.typing import NDArray

from eh_cvx.io.harvest.clock import at_starts, held_s, noting, steady_clock
from eh_cvx.io.harvest.counters import is_counter, rise_per_second
from eh_cvx.io.harvest.stamps import Stamps
from eh_cvx.io.harvest.units import Unit
from eh_cvx.io.record_options import RecordOptions
from eh_cvx.model.errors import InputError
from eh_cvx.model.harvest import Harvest
from eh_cvx.model.timing import DAY_S
from eh_cvx.model.values import Floats

_LOW_CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 7999, 9900, 9999, 9999.9, 99999, 999999, 2**15)
_HIGH_CODES = (999, 999.9, 9999, 9999.9, 99999, 999999, 9999999, 32767, 65535, 2**31 - 1, 2**32 - 1)
_MOST_SUN = 2000.0  # W/m². Bright clouds lift the sun's 1,361 to about 1,800 for moments.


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
    stamped, moves = steady_clock(stamps, readings, options, notes), list[str]()
    clock = at_starts(stamped, options, moves)
    values = _without_codes(readings[clock.rows], unit, options.missing)
    if np.isnan(values).all():
        raise InputError(f"column {name!r} holds no numbers: choose another with --column")
    if options.kind == "counter" and not unit.is_energy:
        raise InputError(
            f"kind is 'counter', but {unit.name} is no energy: give --unit or no --kind"
        )
    step_s, note = options.step_s or clock.step_s, noting(notes, clock.stamps.seconds)
    held = held_s(clock.spacing_s, step_s, fixed=options.step_s is not None)
    pauses_s, absent = np.append(clock.spacing_s - held[:-1], 0.0), np.isnan(values)
    counter = options.kind == "counter"
    if unit.is_energy and not options.kind:
        sunlike = unit.per_area and float(np.nanmax(values / held)) * unit.scale < _MOST_SUN
        counter = is_counter(values, name, held.sum(), sunlike, notes)
    action = "The counter's rise is spread over them." if counter else "They count as no harvest."
    note(pauses_s > 0, f"Gaps ({pauses_s.sum() / 3600:.6g} h in all)", action)
    note(absent, "Missing values or codes for them", action)
    if counter:  # it is read at an instant, which neither starts nor ends anything
        clock, moves = stamped, []
        durations_s, powers = clock.spacing_s, rise_per_second(values, clock, name, notes)
    else:
        if np.nansum(values) < 0:
            fix = "flip its sign, or give --column or --missing"
            raise InputError(f"column {name!r} is mostly negative: {fix}")
        note(values < 0, "Negative values", "They count as zero.")
        powers = np.nan_to_num(np.maximum(values, 0.0)) / (held if unit.is_energy else 1.0)
        paused = np.flatnonzero(pauses_s > 0)
        durations_s = np.insert(held, paused + 1, pauses_s[paused])
        powers = np.insert(powers, paused + 1, 0.0)
    doubts = []
    if unit.per_area and (peak := powers.max() * unit.scale) > _MOST_SUN:
        doubts.append(f"The peak of {peak:.6g} W/m² is more than the sun gives. Check --unit.")
    blank = _blank_fraction(held, pauses_s, absent, clock.stamps)
    if blank > (0.9 if counter else 0.5):  # a counter loses only its timing in a gap
        doubts.append(f"Gaps are {blank:.0%} of the record. Check its dates and --step-s.")
    if doubts and not options.confirm:
        raise InputError(f"{' '.join(doubts)} If column {name!r} is right so, give --confirm")
    kinds = ("irradiance", "irradiation") if unit.per_area else ("power", "energy")
    return Harvest(
        durations_s,
        powers * unit.scale,
        "irradiance" if unit.per_area else "power",
        column=name,
        unit=unit.name,
        kind="counter" if counter else kinds[unit.is_energy],
        start=clock.start,
        step_s=step_s,
        gaps=int((pauses_s > 0).sum() + (np.diff(absent.view("i1"), prepend=0) > 0).sum()),
        notes=(*notes, *moves, *doubts),
        _timing=clock.timing(),
    )


def _without_codes(values: Floats, unit: Unit, code: float | None) -> Floats:
    """NaN for missing-value codes. A run of nines counts as one only far above the real values."""
    absent = ~np.isfinite(values) | np.isin(-values, (*_LOW_CODES, 2**31)) | (values == code)
    suspect = np.isin(values, _HIGH_CODES)
    highest = values[~absent & ~suspect].max(initial=0.0)
    ceiling = max(highest, _MOST_SUN) if unit.name in ("W/m2", "Wh/m2") else 3 * highest or np.inf
    return np.where(absent | (suspect & (values > ceiling)), np.nan, values)


def _blank_fraction(
    held: Floats, pauses_s: Floats, absent: NDArray[np.bool_], stamps: Stamps
) -> float:
    """The part of the span with no data, not counting nights, which many loggers leave out."""
    ends = np.flatnonzero(~absent)
    blank_s = np.add.reduceat(pauses_s + held * absent, np.append(0, ends[1:]))
    any_hour = stamps.zone is not None or stamps.scale == "elapsed"
    over_midnight = any_hour | ((stamps.seconds[ends] + held[ends]) % DAY_S + blank_s >= DAY_S)
    night = over_midnight & (blank_s > 4 * 3600) & (blank_s < 20 * 3600)
    return float(blank_s[~night].sum() / (held.sum() + pauses_s.sum()))
