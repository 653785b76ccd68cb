"""The subcarriers' part in the barrier method: a few bidders on each, and their derivatives."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from eh_cvx.dual.floors.rows import POWER, ROWS, TRAFFIC
from eh_cvx.dual.planner import Planner
from eh_cvx.model.instance import block_gains
from eh_cvx.model.links import LEAST_GAIN, in_parts
from eh_cvx.model.values import Floats


def closed_forms(weight: Floats, level_w: Floats, floor_w: Floats) -> tuple[Floats, Floats, Floats]:
    """The power (22), its nats, and the bid (23)."""
    power_w = np.maximum(weight * level_w - floor_w, 0.0)
    nats = np.log1p(power_w / floor_w)
    return power_w, nats, weight * nats - power_w / level_w


class Bidders:
    """The `count` highest bidders on each subcarrier, at weights by (epoch, user) and at levels.

    All arrays are (count, epochs, subcarriers). `prices` has one entry for each of the `Rows`.
    """

    def __init__(self, planner: Planner, weights: Floats, levels_w: Floats, count: int) -> None:
        instance, gains = planner.instance, block_gains(planner.instance)
        users, floors_w = [], []
        for epochs in in_parts(np.arange(len(levels_w)), instance.shape):
            floor_w = 1 / np.maximum(gains.at(epochs), LEAST_GAIN)
            weight, level_w = weights[epochs, None], levels_w[epochs, None, None]
            bid = closed_forms(weight, level_w, floor_w)[2]
            rank = np.where(bid > 0, -bid, floor_w / weight)  # the dry by how near they are to wet
            users.append(np.argpartition(rank, count - 1)[..., :count])
            floors_w.append(np.take_along_axis(floor_w, users[-1], 2))
        self.user: NDArray[np.intp] = np.concatenate(users).transpose(2, 0, 1).copy()
        self.floor_w = np.concatenate(floors_w).transpose(2, 0, 1).copy()
        self.length = instance.durations_s[:, None]
        self._members = planner.members[:, planner.problem.group_of]  # (floors, users)
        epochs, self._users = np.arange(len(levels_w))[:, None], instance.shape[2]
        self._place = (epochs * self._users + self.user).ravel()

    def respond(self, own_weights: Floats, prices: Floats) -> None:
        """Set `power_w`, `nats` and `bid`. The price of a radiated joule is 1 / level."""
        by_weight, per_joule = self._split(prices)
        self._weight, self._level_w = own_weights[self.user] + by_weight, 1 / per_joule
        self.power_w, self.nats, self.bid = closed_forms(self._weight, self._level_w, self.floor_w)

    def bid_change(self, step: Floats) -> Floats:
        """To first order, for a step of the prices."""
        by_weight, per_joule = self._split(step)
        return self.nats * by_weight - self.power_w * per_joule

    def contribution(self, share: Floats) -> Floats:
        """What these shares add to each row: the slope of Σ l·s·Q."""
        nats, by_epoch = self._by_user(share * self.nats), np.zeros((len(self.length), ROWS))
        by_epoch[:, POWER] = -self._by_epoch(share * self.power_w)
        by_epoch[:, TRAFFIC] = nats.sum(axis=1)
        return np.append(by_epoch, self._members @ nats.sum(axis=0))

    def curvature(self, share: Floats, mobility: Floats) -> Any:
        """The slope of `contribution` in the prices, as a sparse matrix.

        A share moves by its `mobility` times the change of its bid against the others'. So the
        bids' own curvature is joined by the covariance of their slopes on each subcarrier.
        """
        wet, level_w, whole = share * (self.power_w > 0), self._level_w, mobility.sum(axis=0)
        is_leader = mobility == mobility.max(axis=0)
        power_w = self.centred(self.power_w, mobility)
        # For the leader, whole − mobility would be all rounding.
        others = (mobility * ~is_leader).sum(axis=0)
        rivals = np.where(is_leader & (is_leader.sum(axis=0) == 1), others, whole - mobility)
        moved = mobility * self.nats
        own = self._by_user(wet / self._weight + moved * self.nats * rivals / whole)
        pull = moved / np.sqrt(whole) * np.sqrt(self.length)
        slots = np.broadcast_to(np.arange(whole.size).reshape(whole.shape), pull.shape)
        pulls = sparse.csr_array(
            (pull.ravel(), (slots.ravel(), self.user.ravel())), (whole.size, self._users)
        )
        between_users = -(pulls.T @ pulls).toarray()
        np.fill_diagonal(between_users, own.sum(axis=0))
        nats = self.centred(self.nats, mobility)
        with_power = self._by_user(-wet * level_w - moved * power_w)
        with_traffic = self._by_user(wet / self._weight + moved * nats)
        of_power = self._by_epoch(wet * self._weight * level_w**2 + mobility * power_w**2)
        of_traffic = self._by_epoch(wet / self._weight + mobility * nats**2)

        count, members = len(self.length), self._members
        power, traffic = ROWS * np.arange(count) + POWER, ROWS * np.arange(count) + TRAFFIC
        floors = ROWS * count + np.arange(len(members))
        once = [
            (power, power, of_power),
            (traffic, traffic, of_traffic),
            (floors[:, None], floors, members @ between_users @ members.T),
        ]
        twice = [
            (power, traffic, with_power.sum(axis=1)),
            (power[:, None], floors, with_power @ members.T),
            (traffic[:, None], floors, with_traffic @ members.T),
        ]
        parts = [*once, *twice, *((column, row, value) for row, column, value in twice)]
        row, column, value = np.hstack(
            [np.reshape(np.broadcast_arrays(*part), (3, -1)) for part in parts]
        )
        size = floors[-1] + 1
        return sparse.csc_array((value, (row.astype(int), column.astype(int))), (size, size))

    @staticmethod
    def centred(values: Floats, mobility: Floats) -> Floats:
        """Less their mean on each subcarrier, by mobility. A second pass mends the rounding."""
        part = mobility / mobility.sum(axis=0)
        values = values - (part * values).sum(axis=0)
        return np.asarray(values - (part * values).sum(axis=0))

    def _split(self, prices: Floats) -> tuple[Floats, Floats]:
        """What the prices add to each bidder's weight, and the price of its power."""
        by_epoch = prices[: ROWS * len(self.length)].reshape(-1, ROWS)
        by_user = prices[ROWS * len(self.length) :] @ self._members
        added = (by_epoch[:, TRAFFIC, None] + by_user).take(self._place).reshape(self.user.shape)
        return added, by_epoch[:, POWER, None]

    def _by_user(self, values: Floats) -> Floats:
        """Σ l·value, by (epoch, user)."""
        sums = np.bincount(self._place, values.ravel(), len(self.length) * self._users)
        return sums.reshape(-1, self._users) * self.length

    def _by_epoch(self, values: Floats) -> Floats:
        return np.asarray(values.sum(axis=(0, 2)) * self.length[:, 0])
