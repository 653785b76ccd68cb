"""The barrier method on queues. No closed form gives it prices to start from, so it starts cold."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eh_cvx.dual.barrier import Barrier, size_at
from eh_cvx.dual.readout import allocation_of, multipliers_of
from eh_cvx.dual.rows import Demands, Rows, demands_of
from eh_cvx.dual.subcarriers import Subcarriers, pieces_per_link
from eh_cvx.energy.battery import supply_and_room
from eh_cvx.energy.draws import outside_cap_w, table
from eh_cvx.model.errors import InputError
from eh_cvx.model.instance import Instance, bits_per_nat, block_gains
from eh_cvx.model.law import law_of
from eh_cvx.model.multipliers import Multipliers, scaled
from eh_cvx.model.station import fixed_q, idle_load_w
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import with_cheapest_draws
from eh_cvx.results.queues import has_data, within_reach
from eh_cvx.results.solution import Candidate
from eh_cvx.results.utility import proportions


class Start(NamedTuple):
    """How a run is made. The `overshoot` is that of `Barrier.path`."""

    gap: float  # the first, as a part of the objective
    headroom: float  # the first power, over what would carry the data
    overshoot: float


STARTS = Start(1.0, 4.0, 5.0), Start(1e3, 1e30, 1.0), Start(1e-1, 4.0, 1.0)
"""Of the first run, and of those that follow a failure."""

_FIRST_GAP = 1e-11
"""Of the first answer. Removing the dust costs it a digit."""

MOST_NUMBERS = 400_000_000
"""That the method may hold, which is 3.2 GB."""


def answers(x: Instance, start: Start) -> Iterator[Candidate]:
    """Ever closer ones, from one run. The method never reaches silence, so that is tried too."""
    for barrier in _path(Rows(x, demands_of(x)), start):
        fair = barrier.fair.weights(barrier.prices) if barrier.fair else None
        found = Candidate(allocation_of(barrier), multipliers_of(barrier), fair_weights=fair)
        yield found
        yield _silent(x, found)


def fractions(x: Instance, fixed: Demands, moving: Demands) -> Iterator[tuple[float, Multipliers]]:
    """Ever closer to the largest fraction of the `moving` demands, with the prices there."""
    rows = Rows(x, fixed, moving)
    for start in STARTS:
        for barrier in _path(rows, start):
            yield float(barrier.variables[rows.fraction]), multipliers_of(barrier)


def require_room(x: Instance) -> None:
    """Refuse an instance whose links, or whose band in Newton's matrix, are too many."""
    epochs, subcarriers, users = x.shape
    links = subcarriers * users * (16 + 26 * pieces_per_link(x))
    if (numbers := epochs * (links + 60 * (users + 4) ** 2)) > MOST_NUMBERS:
        raise InputError(
            f"with queues, {epochs:,} epochs × {subcarriers:,} subcarriers × {users:,} users need "
            f"{8e-9 * numbers:.1f} GB, and the limit is {8e-9 * MOST_NUMBERS:.1f}: solve at most "
            f"{epochs * MOST_NUMBERS // numbers:,} epochs at a time, or simulate a policy"
        )


def _silent(x: Instance, found: Candidate) -> Candidate:
    """Nothing is sent, and a queued bit has no price. That proves an optimum of zero."""
    plan, prices = found.allocation, found.multipliers
    plan = replace(plan, share=0 * plan.share, power_w=0 * plan.power_w, awake=0 * plan.awake)
    plan = with_cheapest_draws(x, plan)
    own = x.user_weights if found.fair_weights is None else found.fair_weights
    weights = np.where(has_data(x) & (x.objective != "energy"), own, 0.0)
    free = scaled(prices, 0.0)._replace(q=prices.q, queue_weights=weights)
    return found._replace(allocation=plan, multipliers=free)


def _path(rows: Rows, start: Start) -> Iterator[Barrier]:
    with np.errstate(all="ignore"):
        barrier = _cold_start(rows, start)
    return (barrier for _ in barrier.path(_FIRST_GAP, start.overshoot))


def _cold_start(rows: Rows, start: Start) -> Barrier:
    """Equal shares, a usual power, and half of each limit. The units play no part in it.

    Each inequality has half its terms to spare. That sets its price, and other prices are zero.
    """
    x, length_s = rows.instance, rows.instance.durations_s
    (_, subcarriers, users), (power_w, nats) = x.shape, _usual_link(x, start.headroom)
    guess = np.full(len(rows.upper), subcarriers * nats * length_s.sum())
    load_w = x.circuit_power_w + subcarriers * power_w / x.amplifier_efficiency
    guess[rows.radiated], guess[rows.tranches] = subcarriers * power_w * length_s, load_w * length_s
    guess[rows.spilled] = np.maximum(load_w * length_s.mean(), supply_and_room(x)[0])
    guess[rows.level] = guess[rows.awake] = guess[rows.fraction] = np.inf
    guess = np.minimum(guess, rows.upper / 2)

    everyone = np.broadcast_to(np.arange(users), x.shape)
    share = np.full(x.shape, (0.5 if rows.awake.size else 1.0) / users)
    links = Subcarriers(x, everyone, share, np.full(x.shape, power_w))
    counted = (guess[rows.ahead[-1]] + rows.due_by[-1]) / proportions(x) / 2
    barrier = Barrier(rows, links, guess, counted[rows.is_fair] + 1e-300)
    bits, energy = barrier.objective
    q = 0.0 if rows.seeks_fraction else fixed_q(x)
    q = bits / energy if q is None else q
    kappa = start.gap * (bits + q * energy or 1.0) / (subcarriers * users * length_s.sum())

    terms = barrier.terms(links.response())
    terms[terms == 0] = np.median(terms[rows.weight_rows]) or 1.0
    prices, at_least = np.zeros(len(terms)), rows.at_least
    prices[at_least] = 2 * kappa * size_at(rows, rows.row_epoch[at_least]) / terms[at_least]
    if barrier.fair and barrier.fair.has_floors:  # whose multipliers stay below these prices
        most = 2 * kappa * barrier.fair.pairs.size / barrier.fair.counted
        prices[rows.fair_rows] = np.maximum(prices[rows.fair_rows], most)
    barrier.start(prices, q, kappa)
    return barrier


def _usual_link(x: Instance, headroom: float) -> tuple[float, float]:
    """A power that would carry the data amply, if the supply allows that, and its nats."""
    law, length_s, subcarriers = law_of(x), x.durations_s, x.shape[1]
    gains: Floats = block_gains(x).strongest().mean(axis=0)
    gain = float(np.exp(np.log(gains[gains > 0]).mean())) if gains.any() else 1.0
    spare_w = np.average(outside_cap_w(table(x)), weights=length_s) - idle_load_w(x)
    spare_w = (spare_w + supply_and_room(x)[0].sum() / length_s.sum()) * x.amplifier_efficiency
    most_w = np.clip(spare_w, 1e-6 * x.max_transmit_power_w, x.max_transmit_power_w)
    most_w = min(most_w / subcarriers, headroom * law.top_snr / gain / 4) / 2
    data = within_reach(x).supply_bits.sum() / bits_per_nat(x) / length_s.sum() / subcarriers
    power_w = np.clip(headroom * law.start * np.expm1(min(data, 100)) / gain, 1e-9 * most_w, most_w)
    return float(power_w), float(law.stream_nats(np.array(gain * power_w)))
