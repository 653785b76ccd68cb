"""Many floors: from rough prices, through the barrier method, to a measured and bounded answer."""

from collections.abc import Iterator

import numpy as np

from eh_cvx.dual.answer import Measured, Proof
from eh_cvx.dual.floors import rows
from eh_cvx.dual.floors.barrier import Barrier
from eh_cvx.dual.optimum import FLOOR_SLACK, usual_rate_price
from eh_cvx.dual.planner import Planner
from eh_cvx.energy.cheapest import cheapest_draws_w, directed
from eh_cvx.energy.draws import table, with_the_rest
from eh_cvx.model.links import ENTRY, UsedLinks
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation, compact_allocation

_BIDDERS = (4, 12, 1_000_000)
"""The bidders on each subcarrier in the first try, and in those that follow a failure."""

_MOST_LINKS = 10_000_000
"""Of bidders in all. The barrier method holds about 200 bytes for each."""

_ROUNDS, _STEPS, _FIRST_STEP, _TAPER, _MOMENTUM = 8, 80, 0.05, 0.95, 0.8
"""The subgradient steps that find rough prices. One round can move a weight 100-fold."""

_PROVED, _DUST = 1e-9, 1e-11
"""The gap and violation of an answer that is kept, and the draw that is none, both relative."""


def solve_many(planner: Planner) -> tuple[Measured, Proof] | None:
    """A proved optimum, or None. Raises InfeasibleError if it proves that instead."""
    prices, q = _rough_prices(planner, 1.0)
    if not _are_out_of_reach(planner, prices):
        for barrier in _runs(planner, prices, q, seeks_fraction=False):
            measured = planner.measure(_allocation(planner, barrier))
            found, proof = planner.scored(
                measured, planner.prove(_prices(planner, barrier), barrier.q)
            )
            if max(abs(found.gap), measured.violation) <= _PROVED:
                return measured, proof
    for n, alone in enumerate(np.eye(len(planner.floors))):
        planner.require_floor(n, planner.plan(alone, 0.0, 0.0)[0])
    for barrier in _runs(planner, _rough_prices(planner, 0.0)[0], 0.0, seeks_fraction=True):
        prices = _prices(planner, barrier)
        focus = prices * planner.floors / (prices @ planner.floors)
        most, reached = 1 + focus @ planner.plan(prices, 0.0, 0.0)[0], barrier.variables[-1]
        if reached >= 1:
            break
        if most < 1 - FLOOR_SLACK and most - reached <= _PROVED * most:
            raise planner.conflict(focus, float(most))
    return None


def _rough_prices(planner: Planner, objective: float) -> tuple[Floats, float]:
    """The floors' prices to about a percent, and q: (30) with momentum, on the weights' logarithms.

    With no `objective` the prices even out the margins.
    """
    kind, floors = planner.instance.objective, planner.floors
    usual = usual_rate_price(planner.problem)
    own = objective * usual * (kind != "energy")
    prices, q = np.full(len(floors), usual - own), objective * (kind == "energy")
    for _ in range(_ROUNDS):
        speed, were_met, were_short = 0 * floors, floors < 0, floors < 0
        for step in range(_STEPS):
            margins, bits, energy_j = planner.plan(prices, q, objective)
            if not objective:
                margins = (1 + margins) / np.average(1 + margins, weights=prices * floors) - 1
            elif kind == "efficiency":
                q = max(bits + prices * floors @ margins, bits / 2) / energy_j
            speed = _MOMENTUM * speed + np.clip(-margins, -3.0, 1.0)
            growth = np.exp(_FIRST_STEP * _TAPER**step * speed)
            prices = np.maximum((own + prices) * growth - own, 0.0)
            if step >= _STEPS // 2:
                were_met |= margins > -0.05
                were_short |= (margins < 0.05) | (prices <= 1e-3 * (own + prices.max()))
        if (were_met & were_short).all() or (objective and _are_out_of_reach(planner, prices)):
            break
    return prices, q


def _are_out_of_reach(planner: Planner, prices: Floats) -> bool:
    """Whether not even the most bits, weighted by these prices, are as many as the floors'."""
    return bool(prices.any() and prices * planner.floors @ planner.plan(prices, 0.0, 0.0)[0] < 0)


def _runs(planner: Planner, prices: Floats, q: float, seeks_fraction: bool) -> Iterator[Barrier]:
    """The runs that converge, among ever more bidders."""
    epochs, subcarriers, users = planner.instance.shape
    for count in sorted({min(count, users) for count in _BIDDERS}):
        if count * epochs * subcarriers > _MOST_LINKS:
            return
        with np.errstate(all="ignore"):  # a run that overflows does not converge
            rough = planner.prove(prices, q, 0.0 if seeks_fraction else 1.0)
            barrier = Barrier(planner, rough, count, seeks_fraction)
            converged = barrier.converges()
        if converged:
            yield barrier
            prices, q = _prices(planner, barrier), barrier.q
        elif not seeks_fraction and _are_out_of_reach(planner, _prices(planner, barrier)):
            return


def _prices(planner: Planner, barrier: Barrier) -> Floats:
    return np.nan_to_num(barrier.prices[-len(planner.floors) :], posinf=0.0).clip(0.0, 1e100)


def _allocation(planner: Planner, barrier: Barrier) -> Allocation:
    instance, bidders = planner.instance, barrier.bidders
    epochs, _, users = instance.shape
    flows_w = (
        barrier.variables[: rows.VARIABLES * epochs].reshape(-1, epochs) / instance.durations_s
    )
    share = barrier.share * (bidders.power_w > 0)
    power_w = share * bidders.power_w
    load_w = instance.circuit_power_w + power_w.sum(axis=(0, 2)) / instance.amplifier_efficiency
    dust_w = _DUST * load_w.max()
    if instance.overflow == "forbid":  # energy that must be wasted needs somewhere to go
        power_w[0, :, 0] += flows_w[rows.WASTE] * (flows_w[rows.WASTE] > dust_w)
        load_w = instance.circuit_power_w + power_w.sum(axis=(0, 2)) / instance.amplifier_efficiency
    sources = table(instance)
    sign = directed(sources, epochs)[1, : len(sources.battery)]
    battery_w = (sign * flows_w[: len(sign)]).sum(axis=0)
    if instance.objective == "throughput":  # any supply would do, so take the cheapest
        battery_w = cheapest_draws_w(instance, load_w)
    battery_w = np.where(load_w - battery_w < dust_w, load_w, battery_w * (abs(battery_w) > dust_w))
    epoch, subcarrier, bidder = np.nonzero(power_w.transpose(1, 2, 0))
    used, entries = (bidder, epoch, subcarrier), np.empty(len(epoch), ENTRY)
    entries["link"] = subcarrier * users + bidders.user[used]
    entries["share"], entries["power_w"] = share[used], power_w[used]
    links = UsedLinks(instance.shape, epoch.searchsorted(np.arange(epochs + 1)), entries)
    draws_w = with_the_rest(instance, load_w, battery_w)
    return compact_allocation(links, np.array((*draws_w, np.ones(epochs))))
