"""Stretches without data: which of them need a question, and how each is filled.

The days around are the three nearest before and after a gap that have data at the same hour. A gap
gets no harvest if those hours hold under 1% of theirs. So does a night: under 20 h, with at most
half the peak on both sides, in hours that hold under 10%.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.io.reader.stamps import Stamps
from eh_cvx.io.record_options import ImplausibleError
from eh_cvx.model.errors import InputError
from eh_cvx.model.timing import DAY_S, Knowledge, show
from eh_cvx.model.units import HOUR_S, show_span
from eh_cvx.model.values import Floats

Mask = NDArray[np.bool_]

_SHORT_STEPS, _SHORT_PART = 2.5, 0.01
"""A gap is short up to two steps and their jitter, or to this part of a day or a shorter record."""

_LONGEST_NIGHT_S, _DIM = 20 * HOUR_S, 0.5
"""Beside a night, the power is at most that part of the record's peak."""

_DUSK, _DARK = 0.1, 0.01
"""The part of a day's harvest that the days around may have in a night, and in any other gap.
A logger that sleeps when it is dark wakes later on a dull day."""

_DAYS_AROUND, _LEAST_SLOT_S, _MOST_SLOTS = 3, 300.0, 2e7
_LISTED = 3
_NEARBY = "They have the mean of the same hours on the days around."


class Rows(NamedTuple):
    """Consecutive stretches of one value each. `stamps` say when each begins."""

    durations_s: Floats
    values: Floats
    unknown: Mask
    stamps: Stamps
    step_s: float

    @property
    def edges_s(self) -> Floats:
        """From the first one's start."""
        return np.append(0.0, np.cumsum(self.durations_s))

    @property
    def slot_s(self) -> float:
        """The part of a day in which the days are compared."""
        return DAY_S / max(round(DAY_S / max(self.step_s, _LEAST_SLOT_S)), 1)


def with_pauses(
    held_s: Floats, pauses_s: Floats, values: Floats, stamps: Stamps, step_s: float
) -> Rows:
    """The rows of a table, and an unknown one for each pause that follows a row."""
    paused = np.flatnonzero(pauses_s > 0)
    values = np.insert(values, paused + 1, np.nan)
    seconds = np.insert(stamps.seconds, paused + 1, (stamps.seconds + held_s)[paused])
    durations_s = np.insert(held_s, paused + 1, pauses_s[paused])
    stamps = stamps._replace(seconds=seconds)
    return Rows(durations_s, np.nan_to_num(values), np.isnan(values), stamps, step_s)


class Gaps:
    """The runs of unknown rows. Each is from the row `first` up to the row `stop`."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        changes = np.diff(rows.unknown, prepend=False, append=False)
        self.first, self.stop = np.flatnonzero(changes).reshape(-1, 2).T
        edges_s = rows.edges_s
        self.from_s, self.to_s = edges_s[self.first], edges_s[self.stop]
        self.length_s = self.to_s - self.from_s
        longest_s = max(_SHORT_STEPS * rows.step_s, _SHORT_PART * min(edges_s[-1], DAY_S))
        self.is_short: Mask = self.length_s <= longest_s

    def beside(self) -> Floats:
        """The values before and after each. At an end of the table, the one stands for both."""
        padded = np.concatenate(([np.nan], self.rows.values, [np.nan]))
        sides = np.array((padded[self.first], padded[self.stop + 1]))
        return np.where(np.isnan(sides), sides[::-1], sides)

    def by_row(self, of_gaps: NDArray[Any]) -> NDArray[Any]:
        """A value for each gap, as one for each row. The known rows get zero."""
        spread = np.zeros(len(self.rows.unknown), of_gaps.dtype)
        spread[self.rows.unknown] = np.repeat(of_gaps, self.stop - self.first)
        return spread

    def totals(self) -> Floats:
        """What the rows of each add up to over time."""
        total = np.append(0.0, np.cumsum(self.rows.values * self.rows.durations_s))
        return np.asarray(total[self.stop] - total[self.first])

    def dates(self, which: Mask) -> str:
        """Words for some, with the dates of the longest."""
        longest = sorted(np.flatnonzero(which), key=lambda n: -self.length_s[n])
        starts_s, scale = self._wall_s(), self.rows.stamps.scale
        first = 0 if scale == "date" else 11
        spans = [
            f"from {show(starts_s[n])[first:]} to {show(starts_s[n] + self.length_s[n])[first:]}"
            if scale != "elapsed"
            else f"from {self.from_s[n]:.10g} s to {self.to_s[n]:.10g} s"
            for n in sorted(longest[:_LISTED])
        ]
        more = f", and in {len(longest) - _LISTED:,} more gaps" * (len(longest) > _LISTED)
        whole = show_span(self.length_s[which].sum())
        return f"there is no data {', '.join(spans)}{more}: {whole} in all"

    def question(self, which: Mask, doubt: str, fix: str) -> InputError:
        """The refusal that asks how to fill some."""
        return ImplausibleError(
            f"{self.dates(which)}, {doubt}. Give {fix}, or --fill-gaps nearby for the mean of the "
            "same hours on the days around"
        )

    def _wall_s(self) -> Floats:
        seconds, zone = self.rows.stamps.seconds[self.first], self.rows.stamps.zone
        return np.asarray(zone.wall(seconds) if zone else seconds)

    def may_be_night(self) -> Mask:
        """By its length, its hour, and the power on both sides."""
        stamps, peak = self.rows.stamps, self.rows.values[~self.rows.unknown].max(initial=0.0)
        over_midnight = -self._wall_s() % DAY_S <= self.length_s
        if stamps.scale == "elapsed" or (stamps.zone and stamps.zone.knowledge == Knowledge.UTC):
            over_midnight = self.length_s > 4 * HOUR_S  # the site's hour is not known
        at_an_end = (self.first == 0) | (self.stop == len(self.rows.unknown))
        is_dim = self.beside().max(axis=0) <= _DIM * peak
        return np.asarray((over_midnight | at_an_end) & is_dim & (self.length_s < _LONGEST_NIGHT_S))


class Usual:
    """What the nearest days with data have at the same hour: three before, and three after.

    The unknown rows among `counted` are taken at their values.
    """

    def __init__(self, rows: Rows, counted: Mask | bool = False) -> None:
        edges_s, slot_s = rows.edges_s, rows.slot_s
        days, slots = int(np.ceil(edges_s[-1] / DAY_S)), round(DAY_S / slot_s)
        if days * slots > _MOST_SLOTS:
            raise InputError(f"the rows span {days:,} days, with gaps: check their dates")
        self._grid_s = slot_s * np.arange(days * slots + 1)
        known_s = rows.durations_s * (~rows.unknown | counted)
        seen_s, total = (
            np.diff(np.interp(self._grid_s, edges_s, np.append(0.0, np.cumsum(part))))
            for part in (known_s, known_s * rows.values)
        )
        is_seen = (seen_s > 1e-3 * min(slot_s, rows.step_s)).reshape(days, slots)
        means = (total / np.maximum(seen_s, 1e-300)).reshape(days, slots)
        usual = np.column_stack([_around(means[:, n], is_seen[:, n]) for n in range(slots)]).ravel()
        self._total = np.append(0.0, np.cumsum(np.nan_to_num(usual) * slot_s))
        self._unseen_s = np.append(0.0, np.cumsum(np.isnan(usual) * slot_s))

    def total(self, from_s: Floats, to_s: Floats) -> Floats:
        """Over each stretch, counting zero for an hour that no other day has."""
        return np.asarray(np.diff(np.interp((from_s, to_s), self._grid_s, self._total), axis=0)[0])

    def covers(self, gaps: Gaps) -> Mask:
        """Whether other days have the hours of each, but for a step or two."""
        unseen_s = np.diff(
            np.interp((gaps.from_s, gaps.to_s), self._grid_s, self._unseen_s), axis=0
        )
        return np.asarray(unseen_s[0] <= np.minimum(2 * gaps.rows.slot_s, gaps.length_s / 4))


def _around(values: Floats, is_seen: Mask) -> Floats:
    """For each day, the mean of the nearest others that are seen, or NaN if there is none."""
    seen, days = np.flatnonzero(is_seen), np.arange(len(values))
    sums = np.append(0.0, np.cumsum(values[seen]))
    before, after = seen.searchsorted(days), seen.searchsorted(days, side="right")
    low, high = np.maximum(before - _DAYS_AROUND, 0), np.minimum(after + _DAYS_AROUND, len(seen))
    count = before - low + high - after
    total = sums[before] - sums[low] + sums[high] - sums[after]
    return np.where(count > 0, total / np.maximum(count, 1), np.nan)


def from_nearby(
    gaps: Gaps, which: Mask, usual: Usual, scales: Floats | None = None
) -> tuple[Floats, Floats]:
    """The durations and values, with some gaps cut into steps and filled, each times its scale."""
    if (bare := which & ~usual.covers(gaps)).any():
        raise ImplausibleError(
            f"{gaps.dates(bare)}. No other day has those hours, so --fill-gaps nearby cannot fill "
            "them: give a longer record, or another --fill-gaps"
        )
    rows, filled = gaps.rows, gaps.by_row(which)
    pieces = np.where(filled, np.maximum(np.round(rows.durations_s / rows.slot_s), 1), 1).astype(
        int
    )
    durations_s = np.repeat(rows.durations_s / pieces, pieces)
    ends_s = np.cumsum(durations_s)
    means = usual.total(ends_s - durations_s, ends_s) / durations_s
    if scales is not None:
        means *= np.repeat(gaps.by_row(scales), pieces)
    return durations_s, np.where(np.repeat(filled, pieces), means, np.repeat(rows.values, pieces))


def _require_choice(fill: str | None, own: str, what: str) -> None:
    if fill not in (None, own, "nearby"):
        raise InputError(
            f"{fill!r} does not suit {what}: give --fill-gaps {own} or --fill-gaps nearby"
        )


def _dark_gaps(gaps: Gaps) -> tuple[Mask, Floats, Usual]:
    """Those that can hold next to no harvest; a usual day's harvest around each; and the usual."""
    night = gaps.may_be_night()
    usual = Usual(gaps.rows, gaps.by_row(night))
    start_s = np.clip(gaps.from_s - DAY_S / 2, 0.0, max(gaps.rows.edges_s[-1] - DAY_S, 0.0))
    day, inside = usual.total(start_s, start_s + DAY_S), usual.total(gaps.from_s, gaps.to_s)
    day = np.where(day > 0, day, gaps.rows.values @ gaps.rows.durations_s)
    is_night = night & (inside <= _DUSK * day)
    is_dark = is_night | (usual.covers(gaps) & (inside <= _DARK * day))
    return is_dark, day, Usual(gaps.rows, gaps.by_row(is_night))


def filled_harvest(rows: Rows, fill: str | None, notes: list[str]) -> tuple[Floats, Floats]:
    """The durations and powers of a record in which an unknown row holds zero."""
    _require_choice(fill, "zero", "a harvest")
    gaps = Gaps(rows)
    if fill == "zero" or not gaps.first.size:
        _note(notes, gaps, gaps.length_s > 0, "Gaps", "They count as no harvest.")
        return rows.durations_s, rows.values
    is_dark, _, usual = _dark_gaps(gaps)
    is_brief, is_open = gaps.is_short & ~is_dark, ~gaps.is_short & ~is_dark
    if is_open.any() and not fill:
        raise gaps.question(is_open, "which could hold harvest", "--fill-gaps zero for no harvest")
    _note(notes, gaps, is_dark, "Gaps in the dark", "They count as no harvest.")
    _note(notes, gaps, is_brief, "Short gaps", "Each has the mean of the values beside it.")
    _note(notes, gaps, is_open, "Gaps", _NEARBY)
    gaps.rows = rows._replace(
        values=rows.values + gaps.by_row(is_brief * gaps.beside().mean(axis=0))
    )
    return from_nearby(gaps, is_open, usual)


def filled_counter(
    rows: Rows, reset_s: float | None, fill: str | None, notes: list[str]
) -> tuple[Floats, Floats]:
    """The same for a counter, whose unknown rows hold its rise, spread evenly.

    That rise is known, and is spread as on the days around. But if the counter is reset, at the
    time of day `reset_s`, what came before the reset is lost.
    """
    _require_choice(fill, "even", "a counter")
    gaps, evenly = Gaps(rows), "The counter's rise is spread evenly over them."
    if fill == "even" or not gaps.first.size:
        _note(notes, gaps, gaps.length_s > 0, "Gaps", evenly)
        return rows.durations_s, rows.values
    (_, day, usual), rise, lost = _dark_gaps(gaps), gaps.totals(), 0 * gaps.length_s
    if reset_s is not None:
        since_s = (rows.stamps.seconds[gaps.first] + gaps.length_s - reset_s) % DAY_S
        lost = usual.total(gaps.from_s, np.maximum(gaps.to_s - since_s, gaps.from_s))
    lost *= lost > _DUSK * day
    shape = usual.total(gaps.from_s, gaps.to_s)
    is_open = ~gaps.is_short & (rise + lost > _DUSK * day)
    if not fill and (unsure := is_open & ((lost > 0) | ~usual.covers(gaps))).any():
        fix = "--fill-gaps even to spread what the counter shows evenly"
        raise gaps.question(unsure, "and the counter does not tell when the harvest came", fix)
    is_open &= shape > 0
    _note(notes, gaps, ~is_open, "Gaps", evenly)
    _note(notes, gaps, is_open, "Gaps", "The counter's rise is spread as on the days around.")
    return from_nearby(gaps, is_open, usual, (rise + lost) / np.where(is_open, shape, np.inf))


def filled_schedule(rows: Rows, fill: str | None, notes: list[str]) -> tuple[Floats, Floats] | None:
    """The durations and values of a schedule, or None if the last value holds through each gap."""
    _require_choice(fill, "hold", "a schedule")
    gaps = Gaps(rows)
    is_open = ~gaps.is_short & (fill != "hold")
    if is_open.any() and not fill:
        fix = "--fill-gaps hold to keep the last value"
        raise gaps.question(is_open, "in which the values may have changed", fix)
    _note(notes, gaps, ~is_open, "Gaps", "The last value holds, or at the start the first.")
    _note(notes, gaps, is_open, "Gaps", _NEARBY)
    gaps.rows = rows._replace(values=rows.values + gaps.by_row(gaps.beside()[0]))
    return from_nearby(gaps, is_open, Usual(rows)) if is_open.any() else None


def _note(notes: list[str], gaps: Gaps, which: Mask, what: str, action: str) -> None:
    if which.any():
        hours, first_s = (
            gaps.length_s[which].sum() / HOUR_S,
            gaps.rows.stamps.seconds[gaps.first[which][0]],
        )
        notes.append(
            f"{what} ({hours:.6g} h in all): {which.sum():,}, first at {show(first_s)}. {action}"
        )
