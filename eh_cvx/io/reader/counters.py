"""Running energy counters: telling one from energy per interval, and its resets and dropouts."""

import re

import numpy as np
from numpy.typing import NDArray

from eh_cvx.io.reader.clock import Clock, noting
from eh_cvx.model.errors import InputError
from eh_cvx.model.timing import DAY_S
from eh_cvx.model.values import Floats

_COUNTER_NAME = re.compile(
    r"(?i)tot|cumul|accum|counter|lifetime|meter|reading|today|z[äa]hler|gesamt|index"
)
_DAILY_NAME = re.compile(r"(?i)day|daily|tag|heute|jour")


def is_counter(values: Floats, name: str, span_s: float, sunlike: bool, notes: list[str]) -> bool:
    """A counter rises, but for resets. Energy per interval falls about as often as it rises.

    In a morning both rise. The values are then per interval if that makes them `sunlike`.
    """
    known = values[~np.isnan(values)]
    changes, named = np.diff(known), bool(_COUNTER_NAME.search(name))
    moves, falls = np.count_nonzero(changes), changes < 0
    resets_only = bool(np.all(known[1:][falls] < 0.2 * known[:-1][falls]))
    if (falls.sum() > 0.3 * moves and not (named and resets_only)) or not (moves or named):
        return False
    evident = named or moves >= 20 or (moves > 1 and known[0] > 20 * changes.max())
    if moves and evident and (resets_only or falls.sum() < 0.05 * moves):
        if named or span_s >= DAY_S:
            return True
        reading = "energy per interval" if sunlike else "a running counter"
        notes.append(f"The values rise for under a day. Read as {reading}; --kind overrides that.")
        return not sunlike
    fix = "give --kind interval or --kind counter"
    raise InputError(f"column {name!r} could be energy per interval or a running counter: {fix}")


def rise_per_second(readings: Floats, clock: Clock, name: str, notes: list[str]) -> Floats:
    """The counter's mean rise in each spacing of the clock."""
    known, nonzero = np.flatnonzero(readings >= 0), np.flatnonzero(readings > 0)
    rises = np.diff(readings[nonzero])
    usual = 3 * np.quantile(rises[rises > 0], 0.9) if (rises > 0).any() else 0.0
    # Zeros after which the counter is back where it was are dropouts, not resets.
    around, place = np.concatenate(([0.0], readings[nonzero], [0.0])), nonzero.searchsorted(known)
    dropout = (
        (readings[known] == 0) & (around[place + 1] >= around[place]) & (around[place] > usual)
    )
    note = noting(notes, clock.stamps.seconds[known])
    note(dropout, "Dropouts of the counter to zero", "They count as missing.")
    if len(known := known[~dropout]) < 2:
        raise InputError("the counter has fewer than two readings: choose another --column")
    elapsed_s, values = np.append(0.0, np.cumsum(clock.spacing_s)), readings[known]
    steps, change = np.diff(elapsed_s[known]) / clock.step_s, np.diff(values)
    reset = values[1:] < 0.5 * values[:-1]
    # More than could have come since the last reading is another meter's past.
    plausible = values[1:] <= usual * np.where(steps > 1.5, steps, 1.0)
    hidden = _daily_resets(values, clock.stamps.seconds[known], reset, name) & (change != 0)
    in_gap = (steps > 1.5) & (hidden | (plausible & (values[1:] < 0.99 * values[:-1])))
    note = noting(notes, clock.stamps.seconds[known[1:]])
    note(reset & ~in_gap, "Counter resets", "Counting goes on from the new reading.")
    note(in_gap, "Counter resets inside gaps", "The reading after the gap counts in full.")
    reset |= in_gap
    note((change < 0) & ~reset, "Small falls of the counter", "They count as no harvest.")
    stretches = np.split(values, np.flatnonzero(reset) + 1)
    gain = np.diff(np.concatenate([np.maximum.accumulate(part) for part in stretches]))
    total = np.append(0.0, np.cumsum(np.where(reset, values[1:] * (plausible | in_gap), gain)))
    rise: Floats = np.maximum(np.diff(np.interp(elapsed_s, elapsed_s[known], total)), 0.0)
    return rise / clock.spacing_s


def _daily_resets(
    values: Floats, stamps_s: Floats, reset: NDArray[np.bool_], name: str
) -> NDArray[np.bool_]:
    """If the counter starts anew each day, the pairs of readings between which that is due."""
    middles = np.exp(1j * np.pi * (stamps_s[1:] + stamps_s[:-1])[reset] / DAY_S)
    due_s = np.angle(middles.sum()) * DAY_S / (2 * np.pi)  # midnight, if no reset was seen
    new_day: NDArray[np.bool_] = np.diff((stamps_s - due_s) // DAY_S) > 0
    most_in_a_day = max(map(np.ptp, np.split(values, np.flatnonzero(new_day) + 1)))
    often = reset.sum() >= new_day.sum() / 2 and values.max() <= 2 * most_in_a_day
    return new_day & bool(often or (_DAILY_NAME.search(name) and (np.diff(values) < 0).any()))
