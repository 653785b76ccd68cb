"""The subcarriers' part in a step of the barrier method: see docs/derivation.md.

A link has a share s, and its rate is a sum of pieces f(p): one for each stream, or under a table
for each segment of each stream. At a weight a and a price λ of power, the optimum has

    a·f′(p) − λ + μ − ν = 0           for each piece, with μ for p ≥ 0 and ν for p ≤ top,
    Σ (a·f − λ·p) + z = u             for each link, with z for s ≥ 0,
    Σ s = τ                           on each subcarrier, whose price is u.

As κ falls these become (22), (23) and (24). Newton's equations for them are solved on each
subcarrier by hand. What remains is how the bits and the power respond to a, λ and τ.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_cvx.dual.pairs import MOVE, PRIMAL, SLACK, WANTED, Pairs
from eh_cvx.jit import Records, entry, record, small_kernel
from eh_cvx.jit.logarithm import log1p
from eh_cvx.model.gains import Indices
from eh_cvx.model.instance import Instance, block_gains
from eh_cvx.model.law import IS_CURVED, LEAST_GAIN, SNR, START, law_of
from eh_cvx.model.values import Floats

_PIECE = record([(name, "f8") for name in ("gain", "slope", "give", "lean", "excess")])
"""With h = −a·f″ + μ/p + ν/(top − p): f′, 1/h, (μ − ν)/h, and a·f′ − λ + μ − ν as wanted."""

_LINK = record([(name, "f8") for name in ("nats", "power", "ratio", "part", "push")])
"""What more share would add, how readily it moves, its part in that, and the pull on it."""


class Response(NamedTuple):
    """Nats by (epoch, user), radiated joules by epoch, and Σ u by epoch."""

    nats: Floats
    joules: Floats
    earned: Floats


class Slopes(NamedTuple):
    """Of a `Response`. Without queues `by_weights` is summed over the epochs."""

    by_weights: Floats  # of the nats in a: (periods, users, users)
    by_all: Floats  # of the nats in a rise of all weights: (epochs, users)
    by_price: Floats  # of the nats in λ, and of minus the joules in a: (epochs, users)
    of_joules: Floats  # of minus the joules in λ: (epochs,)
    by_awake: Response  # in τ, but for the sign of `earned`


class _Links(NamedTuple):
    """By (epoch, subcarrier, candidate), and then by piece. The three pairs are `Pairs.state`."""

    user: NDArray[np.uint32]
    links: Records
    pieces: Records
    leader: NDArray[np.uint32]  # by (epoch, subcarrier): the candidate with the largest `ratio`
    shares: Floats
    powers: Floats
    rooms: Floats  # top − p. Shannon's rate has none
    length_s: Floats
    is_table: bool


def pieces_per_link(x: Instance) -> int:
    """The streams, times a table's segments."""
    return block_gains(x).streams * len(law_of(x).corners)


def _gains_of(x: Instance, user: NDArray[Any]) -> Floats:
    """By (epoch, subcarrier, candidate, stream)."""
    (values, block_of, streams), (_, subcarriers, users) = block_gains(x), x.shape
    row = user[..., None] + users * np.arange(streams)
    block, subcarrier = block_of[:, None, None, None], np.arange(subcarriers)[:, None, None]
    return np.asarray(values[block, row, subcarrier])


class Subcarriers:
    """The links of the candidates `user`, (epochs, subcarriers, count), from a share and a power.

    Along a curve the pair is p with s·μ, so a link keeps its rate as its share moves. A table is
    linear in s·p, and there the pair is s·p with μ. All multipliers hold the epoch's length.

    Near the optimum, Shannon's rate needs no pairs for its power. Without `power_w` that keeps the
    closed form (22), which takes fewer steps.
    """

    def __init__(
        self, x: Instance, user: NDArray[Any], share: Floats, power_w: Floats | None = None
    ) -> None:
        law, length = law_of(x), x.durations_s[:, None, None]
        gains = _gains_of(x, user)[..., None]
        shape, is_table = (*user.shape, -1), not law.corners[0, IS_CURVED]
        top_w = np.diff(law.corners[:, SNR], prepend=0.0) / np.maximum(gains, LEAST_GAIN)
        top_w = top_w.reshape(shape)
        pieces = np.zeros(top_w.shape, _PIECE)
        pieces["gain"] = (gains / law.corners[:, START]).reshape(shape)
        if power_w is None:
            start_w = top_w = top_w[..., :0]
        else:
            start_w = np.minimum(power_w[..., None] / top_w.shape[3], top_w / 2)
        held = share[..., None] if is_table else 1.0
        room_w = (held * (top_w - start_w))[..., : top_w.shape[3] * law.saturates]
        self.pairs = (
            Pairs(share, length),
            Pairs(held * start_w, length[..., None]),
            Pairs(room_w, length[..., None]),
        )
        self.user, self._shape, self._top_w = user, x.shape[::2], top_w
        self._x = _Links(
            np.ascontiguousarray(user, np.uint32),
            np.zeros(user.shape, _LINK),
            pieces,
            np.zeros(user.shape[:2], np.uint32),
            self.pairs[0].state,
            self.pairs[1].state,
            self.pairs[2].state,
            x.durations_s.copy(),
            is_table,
        )

    def linearise(self, weights: Floats, price: Floats, periods: int) -> tuple[Response, Slopes]:
        """At weights by (epoch, user) and prices by epoch. `earned` is Σ a·nats."""
        (epochs, users), now = self._shape, self._blank()
        by_weights, (by_all, by_price) = (
            np.zeros((periods, users, users)),
            np.zeros((2, epochs, users)),
        )
        slopes = Slopes(by_weights, by_all, by_price, np.zeros(epochs), self._blank())
        _linearise(self._x, weights, price, now, slopes)
        half = slopes.by_weights
        return now, slopes._replace(by_weights=half + half.transpose(0, 2, 1))

    def pull(self, weights: Floats, price: Floats, awake: Floats) -> Response:
        """The change that the wanted multipliers bring if a, λ and τ stay. `earned` is its end."""
        _pull(self._x, weights, price, awake, found := self._blank())
        return found

    def step(self, weights: Floats, price: Floats, awake: Floats) -> None:
        """Set the pairs' moves, for these changes of a, λ and τ."""
        _step(self._x, weights, price, awake)

    def keep_tops(self) -> None:
        """Where a step was held back, make a piece's power and its room add up to its top again."""
        share, power, room = (each.primal for each in self.pairs)
        if room.size:
            factor = self._top_w * (share[..., None] if self._x.is_table else 1.0) / (power + room)
            power *= factor
            room *= factor

    def allocated(self) -> tuple[Floats, Floats, Floats]:
        """Each link's s, s·Σ p and s·Σ f."""
        share, power_w = self.pairs[0].primal, self.pairs[1].primal
        if not power_w.size:
            held, links = share / self._x.length_s[:, None, None], self._x.links
            return share, held * links["power"], held * links["nats"]
        snr, is_table = power_w * self._x.pieces["gain"], self._x.is_table
        nats, held = (snr, 1.0) if is_table else (np.log1p(snr), share)
        return share, held * power_w.sum(axis=3), held * nats.sum(axis=3)

    def response(self) -> Response:
        """The present one, before there are multipliers. It has no `earned`."""
        (epochs, users), (_, power_w, nats) = self._shape, self.allocated()
        place, length_s = np.arange(epochs)[:, None, None] * users + self.user, self._x.length_s
        nats = np.bincount(place.ravel(), nats.ravel(), epochs * users).reshape(self._shape)
        return Response(nats * length_s[:, None], power_w.sum(axis=(1, 2)) * length_s, 0 * length_s)

    def _blank(self) -> Response:
        return Response(np.zeros(self._shape), *np.zeros((2, self._shape[0])))


@entry
def _linearise(x: _Links, weights: Floats, price: Floats, now: Response, slopes: Slopes) -> None:
    """Fill `now`, and `slopes` with half of `by_weights`: it and its transpose add up to that."""
    for j in range(x.user.shape[0]):
        half, length_s = slopes.by_weights[j % len(slopes.by_weights)], x.length_s[j]
        level_w = 1.0 / price[j]
        for i in range(x.user.shape[1]):
            leader, most, rest = 0, 0.0, 0.0
            for n in range(x.user.shape[2]):
                k, share = x.user[j, i, n], x.shares[PRIMAL, j, i, n]
                link, stiffness = x.links[j, i, n], x.shares[SLACK, j, i, n]
                held, per_share = (share, 1.0) if x.is_table else (1.0, 1.0 / share)
                link.nats = link.power = 0.0
                for m in range(x.powers.shape[4]):
                    piece, power_w = x.pieces[j, i, n, m], x.powers[PRIMAL, j, i, n, m] / held
                    below, room_w, above = x.powers[SLACK, j, i, n, m] * per_share, 1.0, 0.0
                    if x.rooms.shape[4]:
                        room_w = x.rooms[PRIMAL, j, i, n, m] / held
                        above = x.rooms[SLACK, j, i, n, m] * per_share
                    nats, slope, bend = _rate(x.is_table, piece.gain, power_w)
                    bend *= length_s * weights[j, k]
                    from_below, from_above, top_w = (
                        below / power_w,
                        above / room_w,
                        power_w + room_w,
                    )
                    give = 1.0 / (bend + from_below + from_above)
                    piece.slope, piece.give, piece.lean = slope, give, (below - above) * give
                    # More share takes p − lean of power, which is written without a difference.
                    takes_w = (power_w * bend + from_above * top_w) * give
                    stiffness += (
                        below * takes_w + above * (room_w * bend + from_below * top_w) * give
                    )
                    link.nats += nats - slope * piece.lean
                    link.power += takes_w
                    now.nats[j, k] += length_s * share * nats
                    now.joules[j] += length_s * share * power_w
                    _add_power(length_s * length_s * share * give, slope, j, k, half, slopes)
                gain, height_w = x.pieces[j, i, n, 0].gain, weights[j, k] * level_w
                if not x.powers.shape[4] and gain * height_w > 1.0:
                    link.nats, link.power = log1p(gain * height_w - 1.0), height_w - 1.0 / gain
                    now.nats[j, k] += length_s * share * link.nats
                    now.joules[j] += length_s * share * link.power
                    response = length_s * share * height_w * level_w
                    _add_power(response, 1.0 / height_w, j, k, half, slopes)
                link.nats, link.power = length_s * link.nats, length_s * link.power
                link.ratio = share / stiffness
                leader = n if link.ratio > most else leader
                most, rest = max(most, link.ratio), rest + min(most, link.ratio)
            x.leader[j, i] = leader
            _add_contest(x.links[j, i], x.user[j, i], leader, rest, j, half, slopes)
        for k in range(weights.shape[1]):
            now.earned[j] += weights[j, k] * now.nats[j, k]


@small_kernel
def _rate(is_table: bool, gain: float, power_w: float) -> tuple[float, float, float]:
    """f, f′ and −f″."""
    if is_table:
        return gain * power_w, gain, 0.0
    slope = gain / (1.0 + gain * power_w)
    return log1p(gain * power_w), slope, slope * slope


@small_kernel
def _add_power(response: float, slope: float, j: int, k: int, half: Floats, slopes: Slopes) -> None:
    """A piece's joules rise by `response` times the rise of a·f′ − λ."""
    half[k, k] += response * slope * slope / 2
    slopes.by_all[j, k] += response * slope * slope
    slopes.by_price[j, k] -= response * slope
    slopes.of_joules[j] += response


@small_kernel
def _add_contest(
    links: Records, user: Indices, leader: int, rest: float, j: int, half: Floats, slopes: Slopes
) -> None:
    """A share moves by its `ratio` times its benefit's change against the subcarrier's mean.

    So the slopes gain the covariance of nats and power. The leader is all but the mean, and its
    distance from it would be rounding. So all distances are taken from the leader, and the `rest`
    of the ratios is summed apart.
    """
    first = links[leader]
    per_ratio, mean_nats, mean_power = 1.0 / (first.ratio + rest), 0.0, 0.0
    for n in range(len(links)):
        links[n].part = links[n].ratio * per_ratio
        mean_nats += links[n].part * (links[n].nats - first.nats)
        mean_power += links[n].part * (links[n].power - first.power)
    for n in range(len(links)):
        link, k = links[n], user[n]
        moved, power_off = link.ratio * link.nats, link.power - first.power - mean_power
        half[k, k] += moved * link.nats * (rest + (first.ratio - link.ratio)) * per_ratio / 2
        for m in range(n):
            half[k, user[m]] -= moved * links[m].part * links[m].nats
        slopes.by_all[j, k] += moved * (link.nats - first.nats - mean_nats)
        slopes.by_price[j, k] -= moved * power_off
        slopes.of_joules[j] += link.ratio * power_off * power_off
        slopes.by_awake.nats[j, k] += link.part * link.nats
    slopes.by_awake.joules[j] += first.power + mean_power
    slopes.by_awake.earned[j] += per_ratio


@entry
def _pull(x: _Links, weights: Floats, price: Floats, awake: Floats, found: Response) -> None:
    """Leaves each link's change of share in its `push`."""
    for j in range(x.user.shape[0]):
        length_s = x.length_s[j]
        for i in range(x.user.shape[1]):
            links, unheld = x.links[j, i], awake[j]
            for n in range(len(links)):
                k, share = x.user[j, i, n], x.shares[PRIMAL, j, i, n]
                per_share = 1.0 if x.is_table else 1.0 / share
                push = weights[j, k] * links[n].nats - price[j] * links[n].power
                for m in range(x.powers.shape[4]):
                    piece, below = x.pieces[j, i, n, m], x.powers[WANTED, j, i, n, m] * per_share
                    held_push, above = below * x.powers[PRIMAL, j, i, n, m], 0.0
                    if x.rooms.shape[4]:
                        above = x.rooms[WANTED, j, i, n, m] * per_share
                        held_push += above * x.rooms[PRIMAL, j, i, n, m]
                    push += held_push / share if x.is_table else held_push
                    push -= (below - above) * piece.lean
                    piece.excess = (
                        length_s * (weights[j, k] * piece.slope - price[j]) + below - above
                    )
                    more_j = length_s * share * piece.excess * piece.give
                    found.nats[j, k] += piece.slope * more_j
                    found.joules[j] += more_j
                links[n].push = push + x.shares[WANTED, j, i, n]
                unheld -= share
            first, mean = links[x.leader[j, i]], 0.0
            lead = first.push
            for n in range(len(links)):
                mean += links[n].part * (links[n].push - lead)
            found.earned[j] += lead + mean - unheld * first.part / first.ratio
            for n in range(len(links)):
                link = links[n]
                link.push = link.ratio * (link.push - lead - mean) + link.part * unheld
                found.nats[j, x.user[j, i, n]] += link.push * link.nats
                found.joules[j] += link.push * link.power


@entry
def _step(x: _Links, weights: Floats, price: Floats, awake: Floats) -> None:
    for j in range(x.user.shape[0]):
        for i in range(x.user.shape[1]):
            links, user, first = x.links[j, i], x.user[j, i], x.leader[j, i]
            lead = weights[j, user[first]] * links[first].nats - price[j] * links[first].power
            mean = 0.0
            for n in range(len(links)):
                change = weights[j, user[n]] * links[n].nats - price[j] * links[n].power
                x.shares[MOVE, j, i, n] = change - lead
                mean += links[n].part * (change - lead)
            for n in range(len(links)):
                link, share = links[n], x.shares[PRIMAL, j, i, n]
                change = link.ratio * (x.shares[MOVE, j, i, n] - mean) + link.part * awake[j]
                x.shares[MOVE, j, i, n] = move = (link.push + change) / share
                held, along = (share, move) if x.is_table else (1.0, 0.0)
                for m in range(x.powers.shape[4]):
                    piece = x.pieces[j, i, n, m]
                    more = x.length_s[j] * (weights[j, user[n]] * piece.slope - price[j])
                    more_w = held * ((piece.excess + more) * piece.give - piece.lean * move)
                    x.powers[MOVE, j, i, n, m] = along + more_w / x.powers[PRIMAL, j, i, n, m]
                    if x.rooms.shape[4]:
                        x.rooms[MOVE, j, i, n, m] = along - more_w / x.rooms[PRIMAL, j, i, n, m]
