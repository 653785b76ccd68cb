"""For online policies: the rate at a power, and problem (40) at an event.

Nothing else of the dual solver may be imported by them. All of it is compiled:

    work = new_event_workspace(station, subcarriers, weights, law, streams)   # once per run
    take_channel(work, gains)                        # whenever the gains change
    rates_at(work, power_w, guess)                   # what a power would deliver
    cheapest_burst(work, power_w)                    # the time awake and power that do so for least
    spread(work, awake, power_w, wanted)             # their shares and powers
    solve_event(work, event, history, wanted)        # Table I on (40)
    solve_event_at(work, event, q, wanted)           # (40) at one q

`gains` is read-only and (streams × users, subcarriers), as from `by_user`. `wanted` is zeros of
(2, users, subcarriers), and receives the shares and the powers.
"""

from typing import NamedTuple

import numpy as np

from eh_cvx.dual.gains import tabulate
from eh_cvx.dual.lagrangian import RATE_SLACK, best_mix, optimise
from eh_cvx.dual.radio import fill, owed_awake, raise_weights, traffic_prices_at
from eh_cvx.dual.sleep import find_burst
from eh_cvx.dual.supply import top_up
from eh_cvx.dual.waterfilling import assign, set_weight
from eh_cvx.dual.workspace import SLOTS, new_workspace, set_traffic
from eh_cvx.dual.workspace import Workspace as Workspace
from eh_cvx.energy.sources import GENERATOR, sources_of
from eh_cvx.jit import Record, Records, allocating_kernel, kernel, shared_kernel, small_kernel
from eh_cvx.jit.instance import Station, on_terms
from eh_cvx.jit.supply import draw_for_w, outside_cap_w, set_conditions, share_w
from eh_cvx.model.values import Floats

_A_TRACE = 1e-300
"""With any energy at all, a draw also has the harvest that the battery cannot take."""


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
def new_event_workspace(
    station: Station, subcarriers: int, weights: Floats, law: Floats, streams: int
) -> Workspace:
    """A workspace with no channel yet."""
    return new_workspace(station, 1, 1, subcarriers, weights, weights[:0], law, streams)


@kernel
def take_channel(work: Workspace, gains: Floats) -> None:
    """Put new gains on the work, under the users' own weights."""
    tabulate(work.tables, 0, gains, work.group_of)
    weigh(work, 1.0, 0.0)


@small_kernel
def weigh(work: Workspace, priority: float, rate_price: float) -> None:
    """Let `rates_at` and `spread` maximise under the weights priority·α + ρ."""
    for g in range(len(work.base_weights)):
        set_weight(work.groups[0], g, priority * work.base_weights[g] + rate_price)


@small_kernel
def has_equal_weights(work: Workspace) -> bool:
    """Whether `weigh` makes no difference."""
    unequal = 0
    for weight in work.base_weights:
        unequal += weight != work.base_weights[0]
    return unequal == 0


@shared_kernel
def rates_at(work: Workspace, power_w: float, guess: float) -> tuple[float, float, float]:
    """Weighted and plain bit/s at a transmit power, and the water level: the next `guess`."""
    groups = work.groups[0]
    for g in range(len(groups)):
        groups[g].bits = 0.0
    per_nat = work.station.bits_per_nat
    level = fill(work.tables, groups, work.epochs[0], 0.0, power_w, guess, per_nat)[1]
    weighted = plain = 0.0
    for g in range(len(groups)):
        weighted += work.base_weights[g] * groups[g].bits
        plain += groups[g].bits
    return weighted, plain, level


@shared_kernel
def cheapest_burst(work: Workspace, power_w: float) -> tuple[float, float]:
    """The time awake, and the power in it, that deliver what a steady power would for least load.

    That is as many bits, both weighted and not.
    """
    station, epoch = work.station, work.epochs[0]
    if station.waking_w == 0.0:
        return 1.0, power_w
    if power_w == 0.0:
        return 0.0, 0.0
    find_burst(station, work.tables, work.groups[0], epoch)
    if power_w < epoch.burst.power_w:
        weighted, plain, _ = rates_at(work, power_w, epoch.search.fill_level)
        burst_weighted, burst_plain, _ = rates_at(work, epoch.burst.power_w, epoch.burst.level)
        awake = max(weighted / burst_weighted, plain / burst_plain)
        if awake * (epoch.burst.power_w + station.waking_w) < power_w + station.waking_w:
            return awake, float(epoch.burst.power_w)
    return 1.0, power_w


@shared_kernel
def spread(work: Workspace, awake: float, power_w: float, wanted: Floats) -> None:
    """Water-fill the power of the time awake, by (43) and (45)."""
    tables, groups, epoch = work.tables, work.groups[0], work.epochs[0]
    low, high, high_share = fill(tables, groups, epoch, 0.0, power_w, epoch.search.fill_level, 0.0)
    epoch.search.fill_level = high
    _allocate(work, groups, 0.0, high, awake * high_share, wanted)
    _allocate(work, groups, 0.0, low, awake * (1.0 - high_share), wanted)


@kernel
def _allocate(
    work: Workspace, groups: Records, owed: float, level: float, time_share: float, wanted: Floats
) -> None:
    """Add the allocation at a level, held for `time_share`."""
    if time_share > 0.0:
        for price, part in traffic_prices_at(work.tables, groups, work.epochs[0], owed, level):
            if price > 0.0:
                raise_weights(groups, 1.0, price)
            assign(work.tables, groups, 0, level, time_share * part, wanted[0], wanted[1])
            if price > 0.0:
                raise_weights(groups, 1.0, 0.0)


@small_kernel
def topped_up_w(work: Workspace, battery_w: float, worthwhile_w: Floats) -> float:
    """(44): the power, awake, when each outside source tops a draw up to its `worthwhile_w`."""
    station, epoch = work.station, work.epochs[0]
    for n in range(len(worthwhile_w)):
        epoch.search.outside_power_w[n] = worthwhile_w[n] + station.waking_w
    demand_w = top_up(station, sources_of(station, epoch), epoch, battery_w)[0]
    return max(demand_w - station.waking_w, 0.0)


@kernel
def solve_event(work: Workspace, event: Event, history: Floats, wanted: Floats) -> Answer:
    """Table I on (40), for at most as many iterations as `history`, (iterations, 3), has rows.

    Under the other objectives it solves that one inner problem.
    """
    work = Workspace(on_terms(work.station, event.harvest_cost, event.min_bits), *work[1:])
    if not _pose(work, event):
        return Answer(np.inf, 0.0, False)
    optimise(work, history)
    return _answer(work, event, wanted)


@kernel
def solve_event_at(work: Workspace, event: Event, q: float, wanted: Floats) -> Answer:
    """Problem (40) at a given q."""
    work = Workspace(on_terms(work.station, event.harvest_cost, event.min_bits), *work[1:])
    if not _pose(work, event):
        return Answer(np.inf, 0.0, False)
    best_mix(work, q)
    return _answer(work, event, wanted)


@small_kernel
def _forget_traffic(work: Workspace) -> None:
    epoch = work.epochs[0]
    epoch.nats = epoch.priced_nats = epoch.least_w = epoch.least_height_w = 0.0


@shared_kernel
def _pose(work: Workspace, event: Event) -> bool:
    """Describe the event, and say whether the circuit can be fed at all.

    Traffic out of reach is cut to the power that there is.
    """
    station, epoch = work.station, work.epochs[0]
    epoch.duration_s = event.duration_s
    epoch.supply_j = epoch.max_level_j = event.energy_j
    set_conditions(epoch, event.site)
    sources = sources_of(station, epoch)
    stored_w = max(event.energy_j / event.duration_s, _A_TRACE)
    most_w = draw_for_w(sources, stored_w) + outside_cap_w(sources)
    if event.site.min_rate_bps > 0.0 and most_w >= station.idle_w:
        set_traffic(work, epoch, event.site.min_rate_bps)
        reach_w = max(most_w - station.idle_w, 0.0) * station.amplifier_efficiency
        if epoch.least_w >= min(reach_w, station.full_w):
            _forget_traffic(work)
            epoch.least_w = min(reach_w, station.full_w)
    return bool(most_w >= station.idle_w)


@shared_kernel
def _answer(work: Workspace, event: Event, wanted: Floats) -> Answer:
    battery_w = generator_w = bits = 0.0
    sources = sources_of(work.station, work.epochs[0])
    for slot in range(SLOTS):
        total = work.totals[slot]
        if total.mix > 0.0:
            groups, step = work.groups[slot], work.steps[slot, 0]
            owed, part = owed_awake(work.epochs[0], step.awake), total.mix * step.awake
            _allocate(work, groups, owed, step.high, part * step.high_share, wanted)
            _allocate(work, groups, owed, step.low, part * (1.0 - step.high_share), wanted)
            generator_w += total.mix * share_w(sources, GENERATOR, step.outside_w)
            battery_w += total.mix * step.battery_w
            bits += total.mix * total.bits
    _forget_traffic(work)
    owed = max(event.min_bits, event.site.min_rate_bps * event.duration_s)
    return Answer(battery_w, generator_w, bits >= owed * (1 - 100 * RATE_SLACK))
