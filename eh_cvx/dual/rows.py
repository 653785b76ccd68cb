"""Problem (17) as the barrier method takes it: all but the subcarriers is a linear programme.

A row reads

    what the subcarriers add + Σ coefficient · variable = target,    0 ≤ variable ≤ upper,

or else it has ≥ and a positive price. Energy is in joules. Bits are counted as nats per hertz, and
so is the objective.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from eh_cvx.energy.balance import starved_epochs
from eh_cvx.energy.battery import retention, supply_and_room
from eh_cvx.energy.cheapest import directed
from eh_cvx.energy.draws import full_load_w, table, waking_load_w
from eh_cvx.model.gains import Indices
from eh_cvx.model.instance import Instance, bits_per_nat, block_gains
from eh_cvx.model.queues import has_queues
from eh_cvx.model.station import idle_load_w
from eh_cvx.model.values import Floats
from eh_cvx.results.queues import due_by, within_reach
from eh_cvx.results.utility import out_of_reach, proportions

WHOLE_RUN = -1
"""In place of an epoch, for a row or a variable that belongs to none."""

_LEEWAY = 1e-12
"""The method needs room inside the limits. So it may miss a demand by this part."""

_MOST_FRACTION = 2.0


class Demands(NamedTuple):
    """The bits that are owed: D of C16 by (epoch, user), C10's by user, and C5's."""

    due_by: Floats
    user_min_bits: Floats
    min_bits: float

    def less(self, other: "Demands") -> "Demands":
        """What these ask beyond the other's."""
        due_by, by_user = self.due_by - other.due_by, self.user_min_bits - other.user_min_bits
        return Demands(due_by, by_user, self.min_bits - other.min_bits)

    def times(self, deadlines: float, rates: float) -> "Demands":
        """With a factor for each kind."""
        return Demands(self.due_by * deadlines, self.user_min_bits * rates, self.min_bits * rates)


def demands_of(x: Instance) -> Demands:
    """The instance's own. Without queues, the whole run is one period."""
    owed = due_by(x) if has_queues(x) else np.zeros((1, x.shape[2]))
    return Demands(owed, x.user_min_bits, x.min_bits)


class Programme:
    """Rows and variables, as they are added. Each comes with the epoch that it belongs to."""

    def __init__(self) -> None:
        self._rows, self._variables, self._entries = list[Any](), list[Any](), list[Any]()

    def rows(self, target: Any, epoch: Any, at_least: bool = False) -> Indices:
        """Add rows, and return their numbers."""
        return _append(self._rows, target, epoch, at_least)

    def variables(self, upper: Any, epoch: Any, *entries: Any, cost: Any = 0.0) -> Indices:
        """Add variables with these `entries`, each (rows, coefficients). `cost` is in U_TP."""
        numbers = _append(self._variables, upper, epoch, cost)
        for rows, coefficients in entries:
            self.enter(rows, numbers, coefficients)
        return numbers

    def enter(self, rows: Any, variables: Any, coefficients: Any) -> None:
        """Add entries of the matrix."""
        self._entries.append(_table(rows, variables, coefficients))

    def close(self) -> None:
        """Set the arrays by row and by variable, and the matrix."""
        self.target, self.row_epoch, at_least = np.hstack(self._rows)
        self.upper, self.variable_epoch, self.cost = np.hstack(self._variables)
        self.at_least = np.flatnonzero(at_least)
        row, column, value = (entries := np.hstack(self._entries))[:, entries[2] != 0]
        shape = len(self.target), len(self.upper)
        self.matrix = sparse.csc_array((value, (row.astype(int), column.astype(int))), shape)


def _table(*columns: Any) -> Floats:
    return np.array(np.broadcast_arrays(*columns), float).reshape(len(columns), -1)


def _append(tables: list[Floats], *columns: Any) -> Indices:
    first = sum(each.shape[1] for each in tables)
    tables.append(_table(*columns))
    return first + np.arange(tables[-1].shape[1]).reshape(np.broadcast(*columns).shape)


class Rows(Programme):
    """An instance's programme. The attributes hold the numbers of its rows and variables.

    With `moving` demands it seeks the largest `fraction` of those that can be met beside the
    `fixed` ones, in place of the objective.
    """

    def __init__(self, x: Instance, fixed: Demands, moving: Demands | None = None) -> None:
        super().__init__()
        self.instance, self.seeks_fraction = x, moving is not None
        self._epochs, self._per_nat = np.arange(x.shape[0]), bits_per_nat(x)
        self._add_radio()
        self._add_supply()
        self.fraction = self.variables(_MOST_FRACTION * self.seeks_fraction, WHOLE_RUN)
        fixed, moving = (self._in_nats(each) for each in (fixed, moving or fixed.times(0, 0)))
        self.due_by = fixed.due_by
        self._add_data(fixed.due_by, moving.due_by)
        self._add_totals(fixed, moving)
        self.close()
        self.cost, self.reward = self.cost / self._per_nat, np.zeros(len(self.cost))
        self.reward[self.fraction] = self.seeks_fraction
        if x.objective != "energy" and not (x.fairness or self.seeks_fraction):
            self.reward[self.ahead[-1]] = x.user_weights
        self.sure_reward = self.reward[self.ahead[-1]] @ fixed.due_by[-1]

    def at_links(self, prices: Floats) -> tuple[Floats, Floats]:
        """The weights by (epoch, user), and the price of a radiated joule by epoch."""
        weights = prices[self.weight_rows] + np.zeros((len(self._epochs), 1))
        weights[self.with_traffic] += prices[self.traffic_rows, None]
        return weights, prices[self.power_rows]

    def from_links(self, nats: Floats, joules: Floats) -> Floats:
        """What nats by (epoch, user), and radiated joules, add to each row."""
        added = np.zeros(len(self.target))
        added[self.weight_rows] = nats if len(self.weight_rows) > 1 else nats.sum(axis=0)
        added[self.traffic_rows] = nats[self.with_traffic].sum(axis=1)
        added[self.power_rows] = -joules
        return added

    def _in_nats(self, demands: Demands) -> Demands:
        return demands.times((1 - _LEEWAY) / self._per_nat, (1 - 10 * _LEEWAY) / self._per_nat)

    def _add_radio(self) -> None:
        """The radiated energy, C4, C6, the time awake and C11."""
        x, epochs, length = self.instance, self._epochs, self.instance.durations_s
        self.power_rows = self.rows(0.0, epochs, at_least=True)
        idle_w = idle_load_w(x) * (1 - _LEEWAY * starved_epochs(x))
        self.load_rows = self.rows(idle_w * length, epochs)
        most_j = x.max_transmit_power_w * length
        entries = (self.power_rows, 1.0), (self.load_rows, -1 / x.amplifier_efficiency)
        self.radiated = self.variables(most_j, epochs, *entries)
        self.awake = epochs[:0]
        if waking_w := waking_load_w(x):
            cap_rows = self.rows(0.0, epochs, at_least=True)
            self.enter(cap_rows, self.radiated, -1.0)
            on_load = self.load_rows, -waking_w * length
            self.awake = self.variables(1.0, epochs, (cap_rows, most_j), on_load)
        self.with_traffic = np.flatnonzero(x.epoch_min_bits)
        traffic = x.epoch_min_bits[self.with_traffic] / self._per_nat
        self.traffic_rows = self.rows(traffic, self.with_traffic, at_least=True)

    def _add_supply(self) -> None:
        """The tranches and the battery. Limits that nothing can reach are lowered."""
        x, epochs, length = self.instance, self._epochs, self.instance.durations_s
        sources, (supply_j, room_j), keeps = table(x), supply_and_room(x), retention(x)
        size_w, sign, cost, drain = directed(sources, len(epochs))
        charged_j, stored = -sources.battery[0].start_w * length, len(sources.battery)
        reachable_j = np.minimum(2 * np.cumsum(supply_j.clip(0) + charged_j), room_j)
        held_j = np.append(0.0, reachable_j[:-1]) + supply_j + charged_j
        self.stays_empty, unlimited = held_j <= 0, np.where(held_j > 0, np.inf, 0.0)
        upper = size_w * length
        upper[stored:] = np.minimum(upper[stored:], 2 * (full_load_w(x) * length + charged_j))
        reach_j = np.where(drain[:stored] == 0, np.inf, unlimited)
        reach_j = np.where(sign[:stored] < 0, upper[stored:].sum(axis=0), reach_j)
        upper[:stored] = np.minimum(upper[:stored], reach_j)

        least_j = x.final_energy_j * (epochs == epochs[-1])  # the last level counts from there
        self.battery_rows = rows = self.rows(least_j - supply_j, epochs)
        entries = (self.load_rows, sign), (rows, -drain)
        self.tranches = self.variables(upper, epochs, *entries, cost=cost)
        self.spilled = self.variables(
            unlimited if x.overflow == "spill" else 0.0, epochs, (rows, -1.0)
        )
        self.level = self.variables(np.maximum(reachable_j - least_j, 0.0), epochs, (rows, -1.0))
        self.enter(rows[1:], self.level[:-1], keeps[:-1])

    def _add_data(self, fixed: Floats, moving: Floats) -> None:
        """Each user's bits, by period. The price of such a row is its weight a_jk.

        A variable holds how far the user is `ahead` of its deadlines, up to all that has arrived.
        Without queues there is one period and no end of data, so each weight is constant.
        """
        x, spare, phantom = self.instance, np.full(fixed.shape, np.inf), 0.0
        periods = self._epochs[:, None] if has_queues(x) else WHOLE_RUN
        due, due_moving = (np.diff(owed, axis=0, prepend=0.0) for owed in (fixed, moving))
        if has_queues(x):
            queues, gains = within_reach(x), block_gains(x)
            arrived = queues.supply_bits.cumsum(axis=0) / self._per_nat
            spare = arrived - fixed
            # A user who is not heard gets a few bits for free, or its row would have no inside.
            least = np.where(fixed > 0, fixed, arrived[-1]).min(axis=0)
            least[least == 0] = arrived.max() or 1.0
            phantom = _LEEWAY * least * (gains.strongest()[gains.block_of] == 0)
        self.weight_rows = rows = self.rows(due - phantom, periods, at_least=True)
        self.ahead = self.variables(spare * (spare > 2 * _LEEWAY * fixed), periods, (rows, -1.0))
        self.enter(rows[1:], self.ahead[:-1], 1.0)
        self.enter(rows, self.fraction, -due_moving)
        self.queued_users, self.queue_rows = np.zeros(0, int), rows[:, :0]
        if has_queues(x):
            # Only where data can be dropped, or the deadlines move, is the queue itself needed.
            self.queued_users = users = np.flatnonzero(queues.can_overflow | moving.any(axis=0))
            supply, room = (bits[:, users] / self._per_nat for bits in queues[:2])
            self.queue_rows = rows = self.rows(due[:, users] - supply, periods, at_least=True)
            room[-1] = 0.0
            queued = self.variables(room, periods)
            for store in (queued, self.ahead[:, users]):
                self.enter(rows, store, -1.0)
                self.enter(rows[1:], store[:-1], 1.0)
            self.enter(rows, self.fraction, -due_moving[:, users])

    def _add_totals(self, fixed: Demands, moving: Demands) -> None:
        """C10, C5, and under fairness the bits that U counts. All are sums of the users' bits."""
        x, users = self.instance, np.eye(self.instance.shape[2])
        owed, moves = (np.append(each.user_min_bits, each.min_bits) for each in (fixed, moving))
        self.is_owed = owed + moves > 0
        self.is_fair = ~out_of_reach(x) & bool(x.fairness and not self.seeks_fraction)
        members = np.vstack((users, users.sum(axis=0)))[self.is_owed]
        members = np.vstack((members, (users / proportions(x))[self.is_fair]))
        owed, moves = (
            np.append(n[self.is_owed], np.zeros(self.is_fair.sum())) for n in (owed, moves)
        )
        self.total_rows = rows = self.rows(
            owed - members @ fixed.due_by[-1], WHOLE_RUN, at_least=True
        )
        row, user = np.nonzero(members)
        self.enter(rows[row], self.ahead[-1, user], members[row, user])
        self.enter(rows, self.fraction, members @ moving.due_by[-1] - moves)
        self.rate_rows, self.fair_rows = np.split(rows, [self.is_owed.sum()])
