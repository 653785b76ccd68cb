"""Minimum rates or fairness for many users: the barrier method, started near its end.

Without queues the oracle gives the maximiser at any prices. So a few subgradient steps find rough
prices, and only the best few users on each subcarrier need to enter the barrier method.
"""

from collections.abc import Iterator

import numpy as np

from eh_cvx.dual.barrier import Barrier, size_at
from eh_cvx.dual.lagrangian import RATE_SLACK, usual_rate_price
from eh_cvx.dual.oracle import Measured, Oracle, Proof
from eh_cvx.dual.readout import allocation_of
from eh_cvx.dual.recovery import Owners
from eh_cvx.dual.rows import Rows, demands_of
from eh_cvx.dual.subcarriers import Subcarriers
from eh_cvx.energy.battery import battery_path
from eh_cvx.energy.draws import portions_w, split_w, table
from eh_cvx.jit import entry
from eh_cvx.jit.instance import Arrays, Data
from eh_cvx.jit.logarithm import log1p
from eh_cvx.jit.memory import empty
from eh_cvx.model.instance import bits_per_nat
from eh_cvx.model.law import LEAST_GAIN
from eh_cvx.model.station import fixed_q
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import with_cheapest_draws

_CANDIDATES = (3, 12, 1_000_000)
"""The candidates on each subcarrier in the first try, and in those that follow a failure."""

_MOST_LINKS = 10_000_000
"""Of candidates in all. The barrier method holds about 300 bytes for each."""

_ROUNDS, _STEPS, _FIRST_STEP, _TAPER, _MOMENTUM = 16, 50, 0.05, 0.93, 0.7
"""The subgradient steps that find rough prices. One round can move a weight tenfold."""

_FIRST_KAPPA = 1e-4
"""Of what a subcarrier usually earns."""

_LEAST_PRICE, _LEAST_SLACK = 1e-6, 0.1
"""Of the usual ones, at the start. A surplus starts at κ over its price, and is slow to grow."""

_GAP, _PROVED = 1e-14, 1e-9
"""The gap that a run aims at, and the gap and violation of an answer that is kept."""


def solve_by_barrier(oracle: Oracle) -> tuple[Measured, Proof] | None:
    """A proved optimum, or None. Raises InfeasibleError if it proves that instead."""
    prices, q = _rough_prices(oracle, 1.0)
    if not _are_out_of_reach(oracle, prices):
        for barrier in _runs(oracle, prices, q, seeks_fraction=False):
            allocation = allocation_of(barrier)
            if fixed_q(oracle.instance) == 0:  # any supply would do
                allocation = with_cheapest_draws(oracle.instance, allocation)
            measured = oracle.measure(allocation)
            found, proof = oracle.scored(measured, oracle.prove(_prices(barrier), barrier.q))
            if max(abs(found.gap), measured.violation) <= _PROVED:
                return measured, proof
    if oracle.instance.fairness:
        if oracle.rates < 2:
            return None
        oracle = Oracle(oracle.instance.replace(fairness=0))
    for n, alone in enumerate(np.eye(len(oracle.min_bits))):
        oracle.require_min_rate(n, oracle.maximise(alone, 0.0, False).margins)
    for barrier in _runs(oracle, _rough_prices(oracle, 0.0)[0], 0.0, seeks_fraction=True):
        prices = _prices(barrier)
        focus = prices * oracle.min_bits / (prices @ oracle.min_bits)
        most = 1 + focus @ oracle.maximise(prices, 0.0, False).margins
        reached = barrier.variables[barrier.rows.fraction]
        if reached >= 1:
            break
        if most < 1 - RATE_SLACK and most - reached <= _PROVED * most:
            raise oracle.conflict(focus, float(most))
    return None


def _rough_prices(oracle: Oracle, objective: float) -> tuple[Floats, float]:
    """The rates' prices to about a percent, and q: (30) with momentum, on the log weights.

    With no `objective` the prices even out the margins.
    """
    kind, min_bits, rates = oracle.instance.objective, oracle.min_bits, oracle.rates
    usual, is_rate = usual_rate_price(oracle.work), np.arange(len(oracle.members)) < rates
    own = objective * usual * (kind != "energy") * is_rate
    prices = np.append(usual - own[:rates], oracle.fair.shares)
    q = objective * (fixed_q(oracle.instance) or 0.0)
    first_step = np.where(is_rate, 1.0, min(4 * oracle.fair.order, 1.0)) * _FIRST_STEP
    for _ in range(_ROUNDS):
        speed, were_met, were_short = 0 * prices, prices < 0, prices < 0
        for step in range(_STEPS):
            found = oracle.maximise(prices, q, bool(objective))
            prices, margins, bits = found.prices, found.margins, found.weighted_bits
            margins[rates:] = found.slopes[rates:] / np.maximum(found.bundle[rates:], 1e-300)
            if not objective:
                margins = (1 + margins) / np.average(1 + margins, weights=prices * min_bits) - 1
            elif kind == "efficiency":
                q = max(bits + float(prices @ found.slopes), bits / 2) / found.energy_j
            speed = _MOMENTUM * speed + np.clip(-margins, -3.0, 1.0)
            growth = np.exp(first_step * _TAPER**step * speed)
            prices = np.maximum((own + prices) * growth - own, 0.0)
            if step >= _STEPS // 2:
                were_met |= margins > -0.05
                were_short |= (margins < 0.05) | (prices <= 1e-3 * (own + prices.max()))
        if (were_met & were_short).all() or (objective and _are_out_of_reach(oracle, prices)):
            break
    return prices, q


def _are_out_of_reach(oracle: Oracle, prices: Floats) -> bool:
    """Whether not even the most bits, weighted by these prices, are as many as are owed."""
    prices = prices * (np.arange(len(prices)) < oracle.rates)
    return bool(prices.any() and prices @ oracle.maximise(prices, 0.0, False).slopes < 0)


def _runs(oracle: Oracle, prices: Floats, q: float, seeks_fraction: bool) -> Iterator[Barrier]:
    """The runs that converge, among ever more candidates."""
    x, asked = oracle.instance, demands_of(oracle.instance)
    rows = Rows(x, asked.times(0, 0), asked) if seeks_fraction else Rows(x, asked)
    for count in sorted({min(count, x.shape[2]) for count in _CANDIDATES}):
        if count * x.shape[0] * x.shape[1] > _MOST_LINKS:
            return
        with np.errstate(all="ignore"):
            barrier = _warm_start(rows, oracle, prices, q, count)
        if next(barrier.path(_GAP), False) is None:
            yield barrier
            prices, q = _prices(barrier), barrier.q
        elif not seeks_fraction and _are_out_of_reach(oracle, _prices(barrier)):
            return


def _prices(barrier: Barrier) -> Floats:
    """By row of the oracle."""
    return np.nan_to_num(barrier.prices[barrier.rows.total_rows], posinf=0.0).clip(0.0, 1e100)


def _warm_start(rows: Rows, oracle: Oracle, rough: Floats, q: float, count: int) -> Barrier:
    """The maximiser at rough prices, moved inside its limits until each pair is at κ."""
    x, counts_u = oracle.instance, not rows.seeks_fraction
    if rows.seeks_fraction:  # at these prices the fraction is worth what it costs
        rough = rough * bits_per_nat(x) / (rough @ oracle.min_bits)
    bundle = oracle.maximise(rough, q, counts_u).bundle[oracle.rates :] / bits_per_nat(x)
    prices, usual = _row_prices(rows, oracle, oracle.prove(rough, q, counts_u))
    links, kappa = _contenders(oracle, *(at := rows.at_links(prices)), count)
    links.pairs[0].centre(kappa)
    guess = _maximiser(rows, oracle)
    guess[rows.ahead], guess[rows.fraction] = links.linearise(*at, 1)[0].nats.sum(axis=0), 1.0
    gain = rows.reward - q * rows.cost + prices @ rows.matrix
    slack = np.maximum(abs(gain), _LEAST_SLACK * usual @ abs(rows.matrix))
    margin = np.minimum(kappa * size_at(rows, rows.variable_epoch) / slack, rows.upper / 2)
    barrier = Barrier(rows, links, np.clip(guess, margin, rows.upper - margin), bundle)
    barrier.start(prices, q, kappa)
    return barrier


def _row_prices(rows: Rows, oracle: Oracle, rough: Proof) -> tuple[Floats, Floats]:
    """The oracle's multipliers by row, and the usual size of each."""
    x, per_joule = oracle.instance, 1 / rough.multipliers.water_level_w
    by_rate = oracle.prices_of(rough)
    weights = rows.reward[rows.ahead] + by_rate @ oracle.user_members
    prices, usual = np.zeros(len(rows.target)), np.full(len(rows.target), weights.max())
    least = _LEAST_PRICE * weights.max()
    prices[rows.weight_rows] = np.maximum(weights, least)
    prices[rows.total_rows] = np.maximum(by_rate, least)
    prices[rows.traffic_rows] = rough.traffic_prices[rows.with_traffic] + least
    prices[rows.power_rows], prices[rows.load_rows] = per_joule, x.amplifier_efficiency * per_joule
    prices[rows.battery_rows] = rough.multipliers.battery_price / bits_per_nat(x)
    usual[np.r_[rows.power_rows, rows.load_rows, rows.battery_rows]] = np.median(per_joule)
    return prices, usual


def _maximiser(rows: Rows, oracle: Oracle) -> Floats:
    """The supply's variables in the oracle's present maximiser."""
    x, steps = oracle.instance, oracle.work.steps[0].view(np.ndarray)
    (battery, outside), found = table(x), np.zeros(len(rows.upper))
    flows_w = *portions_w(battery, steps["battery_w"]), *split_w(outside, steps["outside_w"])
    found[rows.tranches] = np.abs(flows_w) * x.durations_s
    found[rows.radiated] = steps["demand_w"] * x.durations_s
    path = battery_path(x, steps["battery_w"])
    found[rows.level], found[rows.spilled] = path.end_j, path.spilled_j
    found[rows.level[-1]] -= x.final_energy_j
    return found


def _contenders(
    oracle: Oracle, weights: Floats, price: Floats, count: int
) -> tuple[Subcarriers, float]:
    """The `count` best users on each subcarrier, with their shares at the first κ, and that κ."""
    x = oracle.instance
    user = np.empty((*x.shape[:2], count), np.uint32)
    benefit, earned = np.empty(user.shape), np.zeros(x.shape[0])
    _choose(oracle.data, weights, 1 / price, user, benefit, earned)
    kappa = float(_FIRST_KAPPA * np.average(earned, weights=x.durations_s) / x.shape[1])
    share = 1 / (benefit[..., :1] - benefit + kappa)
    return Subcarriers(x, user, share / share.sum(axis=2, keepdims=True)), kappa


@entry
def _choose(
    data: Data, weights: Floats, levels_w: Floats, user: Owners, benefits: Floats, earned: Floats
) -> None:
    """Fill `user`, the best first, with its (23). Add the best's weighted nats to `earned`.

    Inactive links rank by how near they are to active.
    """
    x = Arrays(*data[1])
    ranks = empty(x.gains.shape[1:], np.float64)
    for j in range(len(levels_w)):
        gains = x.gains[x.block_of[j]]
        for k in range(len(gains)):
            for i in range(gains.shape[1]):
                inverse_w = 1.0 / max(gains[k, i], LEAST_GAIN)
                power_w = max(weights[j, k] * levels_w[j] - inverse_w, 0.0)
                benefit = weights[j, k] * log1p(power_w / inverse_w) - power_w / levels_w[j]
                ranks[k, i] = benefit if benefit > 0.0 else -min(inverse_w / weights[j, k], 1e300)
        for i in range(gains.shape[1]):
            for n in range(user.shape[2]):
                best, highest = 0, -np.inf
                for k in range(len(gains)):
                    if ranks[k, i] > highest:
                        best, highest = k, ranks[k, i]
                user[j, i, n], benefits[j, i, n] = best, max(highest, 0.0)
                ranks[best, i] = -np.inf
            best = user[j, i, 0]
            snr = max(gains[best, i] * weights[j, best] * levels_w[j] - 1.0, 0.0)
            earned[j] += weights[j, best] * log1p(snr)
