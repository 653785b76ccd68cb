"""Which deadline or minimum rate of an instance with queues cannot hold, and what could be had.

Each question is the largest fraction of some demands that can be met beside others. The barrier
method finds it, and the dual function in NumPy proves that no more is possible.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from eh_cvx.check.dual_function import DualFunction
from eh_cvx.dual.queues import fractions
from eh_cvx.dual.rows import Demands, demands_of
from eh_cvx.model.errors import InfeasibleError
from eh_cvx.model.instance import Instance
from eh_cvx.model.unmet import conflicting_rates, missed_deadline, unreachable_rate
from eh_cvx.model.values import Floats
from eh_cvx.results.queues import within_reach

_SLACK = 1e-10
"""Demands that can be met but for this part count as feasible."""

_DIGITS, _NOTHING = 1e-9, 1e-12
"""A fraction is found to this part of itself, and one below the second is zero."""

_INVOLVED = 1e-6
"""A minimum rate with less than this part of the multipliers has no part in a conflict."""


class _Fraction(NamedTuple):
    """One that was `reached`, the `most` that is possible, and each minimum rate's part in that."""

    reached: float
    most: float
    focus: Floats

    @property
    def falls_short(self) -> bool:
        return self.most < 1 - _SLACK

    @property
    def safe(self) -> float:
        return min(self.reached, self.most) * (self.most > _NOTHING)


def require_demands_in_reach(x: Instance) -> None:
    """Raise InfeasibleError if it is proved that C5, C10 and C16 cannot all hold."""
    asked = demands_of(x)
    nothing = asked.times(0, 0)
    if not any(np.count_nonzero(np.array(bits)) for bits in asked) or not _falls_short(x, asked):
        return
    deadlines = np.argwhere(x.data_due_bits)

    def first(count: int) -> Demands:
        due = np.zeros(asked.due_by.shape)
        due[*deadlines[:count].T] = x.data_due_bits[*deadlines[:count].T]
        return nothing._replace(due_by=due.cumsum(axis=0))

    met = bisect_left(range(len(deadlines)), True, key=lambda n: _falls_short(x, first(n + 1)))
    if met < len(deadlines):
        raise _deadline_error(x, first(met), first(met + 1), *deadlines[met].tolist())
    raise _rate_error(x, first(met), asked)


def exceed_the_data(x: Instance, asked: Demands) -> bool:
    """Whether any of them asks for more than has entered the queues by then."""
    arrived = within_reach(x).supply_bits.cumsum(axis=0)
    spare = Demands(arrived, arrived[-1], arrived[-1].sum()).less(
        asked.times(1 - _SLACK, 1 - _SLACK)
    )
    return bool(min(spare.due_by.min(), spare.user_min_bits.min(), spare.min_bits) < 0)


def _falls_short(x: Instance, asked: Demands) -> bool:
    return exceed_the_data(x, asked) or _fraction(x, asked.times(0, 0), asked, True).falls_short


def _deadline_error(
    x: Instance, earlier: Demands, asked: Demands, j: int, k: int
) -> InfeasibleError:
    arrived = float(within_reach(x).supply_bits[: j + 1, k].sum())
    most, more = float(earlier.due_by[j, k]), asked.less(earlier)
    if (room := min(arrived - most, more.due_by[j, k])) > _NOTHING * arrived:
        more = more._replace(due_by=np.where(more.due_by > 0, room, 0.0))
        most += room * _fraction(x, earlier, more).safe
    return missed_deadline(x, j, k, most)


def _rate_error(x: Instance, deadlines: Demands, asked: Demands) -> InfeasibleError:
    rates = asked.less(deadlines)
    bits = np.append(rates.user_min_bits, rates.min_bits)
    arrived = within_reach(x).supply_bits.sum(axis=0)
    parts = np.append(arrived, arrived.sum()) / np.where(bits > 0, bits, np.nan)
    part = min(float(np.nanmin(parts)), 1.0)  # no more can be sent than arrives
    focus, fraction = 1.0 * (np.arange(len(bits)) == np.nanargmin(parts)), 0.0
    if part:
        found = _fraction(x, deadlines, rates.times(part, part))
        focus, fraction = found.focus, part * found.safe
    involved = np.flatnonzero(focus > _INVOLVED * focus.sum())
    users = [int(n) if n < len(arrived) else None for n in involved]
    if len(users) > 1:
        return conflicting_rates(x, users, fraction)
    return unreachable_rate(x, users[0], asked_bits := bits[involved[0]], fraction * asked_bits)


def _fraction(x: Instance, fixed: Demands, moving: Demands, decides: bool = False) -> _Fraction:
    """If it only `decides` whether all can be met, a rough answer may do."""
    due = np.diff(fixed.due_by, axis=0, prepend=0.0)
    given = x.replace(data_due_bits=due, user_min_bits=None, min_bits=0.0, fairness=0)
    best = _Fraction(0.0, np.inf, np.append(moving.user_min_bits, moving.min_bits))
    for reached, prices in fractions(x, fixed, moving):
        function = DualFunction(given, prices, rates_only=True)
        focus = np.append(
            prices.user_rate_prices * moving.user_min_bits, prices.rate_price * moving.min_bits
        )
        worth = focus.sum() + np.vdot(np.asarray(prices.deadline_prices), moving.due_by)
        for is_best in (False, True):
            levels_w = function.best_levels() if is_best else prices.water_level_w
            if worth > 0 and (most := function(levels_w) / worth) < best.most:
                best = _Fraction(reached, most, focus)
            is_close = best.most - best.reached <= _DIGITS * best.most + _NOTHING
            if is_close or (decides and (best.falls_short or reached > 1 + _DIGITS)):
                return best
    return best
