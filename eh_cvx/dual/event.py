"""The door for online policies: the rate at a power, and problem (40) at an event.

Nothing else of the dual solver may be imported by them. All of it is compiled:

    desk = new_desk(station, subcarriers, weights)   # once per run
    take_channel(desk, gains)                        # whenever the gains change
    rates_at(desk, power_w, guess)                   # what a power would deliver
    cheapest_burst(desk, power_w)                    # the time awake and power that do so for least
    spread(desk, awake, power_w, wanted)             # their shares and powers
    solve_event(desk, event, history, wanted)        # Table I on (40)
    solve_event_at(desk, event, q, wanted)           # (40) at one q

`gains` is read-only and (users, subcarriers), as from `by_user`. `wanted` is zeros of
(2, users, subcarriers), and receives the shares and the powers.
"""

from typing import NamedTuple

import numpy as np

from eh_cvx.dual.optimum import FLOOR_SLACK, best_mix, optimise
from eh_cvx.dual.problem import PLANS, Problem, new_problem, set_traffic
from eh_cvx.dual.radio.gains import tabulate
from eh_cvx.dual.radio.sleep import find_glue
from eh_cvx.dual.radio.spending import fill
from eh_cvx.dual.radio.traffic import boost, boosts_at, owed_awake
from eh_cvx.dual.radio.waterfilling import assign, set_weight
from eh_cvx.dual.supply.merit import top_up
from eh_cvx.energy.sources import GENERATOR, sources_of
from eh_cvx.jit import Record, Records, allocating_kernel, kernel, shared_kernel, small_kernel
from eh_cvx.jit.instance import Station, on_terms
from eh_cvx.jit.supply import draw_for_w, outside_cap_w, set_conditions, share_w
from eh_cvx.model.values import Floats

_A_TRACE = 1e-300
"""With any energy at all, a draw also has the harvest that the battery cannot take."""

Desk = Problem
"""The memory that these kernels work in. Policies read its `station`, and nothing else."""


class Event(NamedTuple):
    """Problem (39) on the channel in hand: L̄_E, E[j], φ and R_min/Z, then the site's present.

    `energy_j` is what the battery can give, with the steady harvest as if it were stored.
    """

    duration_s: float
    energy_j: float
    harvest_cost: float
    min_bits: float
    site: Record  # with the fields of `Conditions`, and `min_rate_bps`


class Answer(NamedTuple):
    """An event's draws, and whether it meets the constraints. If not, it does its best."""

    battery_draw_w: float
    generator_draw_w: float
    feasible: bool


@allocating_kernel
def new_desk(station: Station, subcarriers: int, weights: Floats) -> Desk:
    """A desk with no channel yet."""
    return new_problem(station, 1, 1, subcarriers, weights, weights[:0])


@kernel
def take_channel(desk: Desk, gains: Floats) -> None:
    """Put new gains on the desk, under the users' own weights."""
    tabulate(desk.tables, 0, gains, desk.group_of)
    weigh(desk, 1.0, 0.0)


@small_kernel
def weigh(desk: Desk, priority: float, rate_price: float) -> None:
    """Let `rates_at` and `spread` maximise under the weights priority·α + ρ."""
    for g in range(len(desk.base_weights)):
        set_weight(desk.groups[0], g, priority * desk.base_weights[g] + rate_price)


@small_kernel
def has_equal_weights(desk: Desk) -> bool:
    """Whether `weigh` makes no difference."""
    return len(desk.base_weights) == 1


@shared_kernel
def rates_at(desk: Desk, power_w: float, guess: float) -> tuple[float, float, float]:
    """Weighted and plain bit/s at a transmit power, and the water level: the next `guess`."""
    groups = desk.groups[0]
    for g in range(len(groups)):
        groups[g].bits = 0.0
    per_nat = desk.station.bits_per_nat
    level = fill(desk.tables, groups, desk.epochs[0], 0.0, power_w, guess, per_nat)[1]
    weighted = plain = 0.0
    for g in range(len(groups)):
        weighted += desk.base_weights[g] * groups[g].bits
        plain += groups[g].bits
    return weighted, plain, level


@shared_kernel
def cheapest_burst(desk: Desk, power_w: float) -> tuple[float, float]:
    """The time awake, and the power in it, that deliver what a steady power would for least load.

    That is as many bits, both weighted and not.
    """
    station, epoch = desk.station, desk.epochs[0]
    if station.waking_w == 0.0:
        return 1.0, power_w
    if power_w == 0.0:
        return 0.0, 0.0
    find_glue(station, desk.tables, desk.groups[0], epoch)
    if power_w < epoch.burst_w:
        weighted, plain, _ = rates_at(desk, power_w, epoch.fill_level)
        burst_weighted, burst_plain, _ = rates_at(desk, epoch.burst_w, epoch.burst_level)
        awake = max(weighted / burst_weighted, plain / burst_plain)
        if awake * (epoch.burst_w + station.waking_w) < power_w + station.waking_w:
            return awake, float(epoch.burst_w)
    return 1.0, power_w


@shared_kernel
def spread(desk: Desk, awake: float, power_w: float, wanted: Floats) -> None:
    """Water-fill the power of the time awake, by (43) and (45)."""
    tables, groups, epoch = desk.tables, desk.groups[0], desk.epochs[0]
    low, high, high_share = fill(tables, groups, epoch, 0.0, power_w, epoch.fill_level, 0.0)
    epoch.fill_level = high
    _allocate(desk, groups, 0.0, high, awake * high_share, wanted)
    _allocate(desk, groups, 0.0, low, awake * (1.0 - high_share), wanted)


@kernel
def _allocate(
    desk: Desk, groups: Records, owed: float, level: float, time_share: float, wanted: Floats
) -> None:
    """Add the allocation at a level, held for `time_share`."""
    if time_share > 0.0:
        for amount, part in boosts_at(desk.tables, groups, desk.epochs[0], owed, level):
            if amount > 0.0:
                boost(groups, 1.0, amount)
            assign(desk.tables, groups, 0, level, time_share * part, wanted[0], wanted[1])
            if amount > 0.0:
                boost(groups, 1.0, 0.0)


@small_kernel
def topped_up_w(desk: Desk, battery_w: float, worthwhile_w: Floats) -> float:
    """(44): the power, awake, when each outside source tops a draw up to its `worthwhile_w`."""
    station, epoch = desk.station, desk.epochs[0]
    for n in range(len(worthwhile_w)):
        epoch.outside_power_w[n] = worthwhile_w[n] + station.waking_w
    demand_w = top_up(station, sources_of(station, epoch), epoch, battery_w)[0]
    return max(demand_w - station.waking_w, 0.0)


@kernel
def solve_event(desk: Desk, event: Event, history: Floats, wanted: Floats) -> Answer:
    """Table I on (40), for at most as many iterations as `history`, (iterations, 3), has rows.

    Under the other objectives it solves that one inner problem.
    """
    problem = Problem(on_terms(desk.station, event.harvest_cost, event.min_bits), *desk[1:])
    if not _pose(problem, event):
        return Answer(np.inf, 0.0, False)
    optimise(problem, history)
    return _answer(problem, event, wanted)


@kernel
def solve_event_at(desk: Desk, event: Event, q: float, wanted: Floats) -> Answer:
    """Problem (40) at a given q."""
    problem = Problem(on_terms(desk.station, event.harvest_cost, event.min_bits), *desk[1:])
    if not _pose(problem, event):
        return Answer(np.inf, 0.0, False)
    best_mix(problem, q)
    return _answer(problem, event, wanted)


@small_kernel
def _forget_traffic(desk: Desk) -> None:
    epoch = desk.epochs[0]
    epoch.nats = epoch.lifted_nats = epoch.least_w = epoch.least_height_w = 0.0


@shared_kernel
def _pose(problem: Problem, event: Event) -> bool:
    """Describe the event, and say whether the circuit can be fed at all.

    Traffic out of reach is cut to the power that there is.
    """
    station, epoch = problem.station, problem.epochs[0]
    epoch.duration_s = event.duration_s
    epoch.supply_j = epoch.room_j = event.energy_j
    set_conditions(epoch, event.site)
    sources = sources_of(station, epoch)
    stored_w = max(event.energy_j / event.duration_s, _A_TRACE)
    most_w = draw_for_w(sources, stored_w) + outside_cap_w(sources)
    if event.site.min_rate_bps > 0.0 and most_w >= station.idle_w:
        set_traffic(problem, epoch, event.site.min_rate_bps)
        reach_w = max(most_w - station.idle_w, 0.0) * station.amplifier_efficiency
        if epoch.least_w >= min(reach_w, station.full_w):
            _forget_traffic(problem)
            epoch.least_w = min(reach_w, station.full_w)
    return bool(most_w >= station.idle_w)


@shared_kernel
def _answer(problem: Problem, event: Event, wanted: Floats) -> Answer:
    battery_w = generator_w = bits = 0.0
    sources = sources_of(problem.station, problem.epochs[0])
    for slot in range(PLANS):
        total = problem.totals[slot]
        if total.mix > 0.0:
            groups, step = problem.groups[slot], problem.steps[slot, 0]
            lifted, part = owed_awake(problem.epochs[0], step.awake), total.mix * step.awake
            _allocate(problem, groups, lifted, step.high, part * step.high_share, wanted)
            _allocate(problem, groups, lifted, step.low, part * (1.0 - step.high_share), wanted)
            generator_w += total.mix * share_w(sources, GENERATOR, step.outside_w)
            battery_w += total.mix * step.battery_w
            bits += total.mix * total.bits
    _forget_traffic(problem)
    owed = max(event.min_bits, event.site.min_rate_bps * event.duration_s)
    return Answer(battery_w, generator_w, bits >= owed * (1 - 100 * FLOOR_SLACK))
