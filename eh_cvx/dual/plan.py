"""The Lagrangian of (17) at one q. With one epoch it is the closed form (43) to (46) of (40).

Problem: maximise U − q·U_TP under all but C5 and C10. Throughput is the case q = 0, and energy
the case q = 1 with next to no weights. A *plan* does so at the weights α + ρ + ρ_k: the battery's
prices fix each epoch's draw, the others top it up, and the total is water-filled.
"""

from eh_cvx.dual.battery.search import price_battery
from eh_cvx.dual.problem import Problem, working_q
from eh_cvx.dual.radio.sleep import find_glues, power_awake_w, time_for
from eh_cvx.dual.radio.spending import fill
from eh_cvx.dual.radio.traffic import owed_awake
from eh_cvx.dual.supply.merit import level_at, load_at_w, top_up
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import Record, Records, late_kernel, small_kernel
from eh_cvx.jit.instance import Station, as_in_paper, is_as_in_paper
from eh_cvx.jit.supply import battery_cost_w, draw_for_w, least_draw_w, outside_cost_w

_SAME_POWER = 1e-13
"""Powers this close, relative, differ by rounding alone, and share one water-filling."""

_AT_CAP = 1 - 1e-12
"""A power above this fraction of P_max is held down by C6, not by a price."""


@small_kernel
def make_plan(problem: Problem, slot: int, q: float) -> None:
    """Maximise the Lagrangian over all but C5 and C10, at the weights that `slot` holds.

    For the paper's station the same code is compiled apart, which drops all that it cannot reach.
    """
    if is_as_in_paper(problem.station):
        _plan_for_paper(problem, slot, q)
    else:
        _plan_for_site(problem, slot, q)


@late_kernel
def _plan_for_paper(problem: Problem, slot: int, q: float) -> None:
    _plan(Problem(as_in_paper(problem.station), *problem[1:]), slot, q)


@late_kernel
def _plan_for_site(problem: Problem, slot: int, q: float) -> None:
    _plan(problem, slot, q)


@small_kernel
def _plan(problem: Problem, slot: int, q: float) -> None:
    groups, total = problem.groups[slot], problem.totals[slot]
    if problem.station.waking_w > 0.0:
        find_glues(problem.station, problem.tables, groups, problem.epochs)
    price_battery(problem, groups, working_q(problem, q))
    total.q = q
    total.energy_j = _serve_epochs(problem, groups, problem.steps[slot])
    total.bits = total.weighted_bits = 0.0
    for g in range(len(groups)):
        total.bits += groups[g].bits
        total.weighted_bits += problem.base_weights[g] * groups[g].bits


@small_kernel
def _serve_epochs(problem: Problem, groups: Records, steps: Records) -> float:
    """Supply each epoch, and water-fill once for epochs that repeat. Returns U_TP."""
    station, epochs = problem.station, problem.epochs
    for g in range(len(groups)):
        groups[g].bits = 0.0
    stored_j = energy_j = guess = 0.0
    start = 0
    for j in range(len(steps) + 1):
        if j < len(steps):
            epoch = epochs[j]
            stored_j = epoch.carries * stored_j + epoch.supply_j
            draw_j = min(epoch.draw_j, stored_j - epoch.floor_j)
            stored_j = min(stored_j - draw_j, epoch.room_j)
            energy_j += epoch.duration_s * _supply(station, epoch, steps[j], draw_j)
        if j > 0 and not _repeats(epochs, steps, j):
            guess = _fill_run(problem, groups, steps, start, j, guess)
            start = j
    return energy_j


@small_kernel
def _supply(station: Station, epoch: Record, step: Record, draw_j: float) -> float:
    """Set an epoch's power from battery and outside, and return its cost per second."""
    sources = sources_of(station, epoch)
    least_w = least_draw_w(sources, load_at_w(station, epoch, 0.0))
    drawn_w = draw_for_w(sources, draw_j / epoch.duration_s)
    step.battery_w = max(drawn_w, least_w, epoch.undrained_w)
    step.demand_w, step.outside_w = top_up(station, sources, epoch, step.battery_w)
    step.price = epoch.price
    return battery_cost_w(sources, step.battery_w) + outside_cost_w(sources, step.outside_w)


@small_kernel
def _fill_run(
    problem: Problem, groups: Records, steps: Records, start: int, end: int, guess: float
) -> float:
    """Water-fill the demand of epochs that are alike, and count their bits. Returns the level."""
    station, tables = problem.station, problem.tables
    epoch, step = problem.epochs[end - 1], steps[end - 1]
    known = _outside_level(epoch, step.demand_w)
    if known > 0.0:
        guess = known
    elif step.battery_w > 0.0 and epoch.least_w < step.demand_w < station.full_w * _AT_CAP:
        guess = level_at(station, epoch.last_cost)
    elif epoch.nats > 0.0 and step.demand_w == epoch.least_w:
        guess = epoch.least_height_w / groups[0].weight
    elif epoch.fill_level > 0.0:
        guess = epoch.fill_level
    awake, wake_level, level = time_for(station, tables, groups, epoch, step.demand_w, guess)
    low, high, high_share = level, level, 1.0
    if awake > 0.0:
        held_s = 0.0
        for j in range(start, end):
            held_s += problem.epochs[j].duration_s
        power_w, owed = power_awake_w(station, step.demand_w, awake), owed_awake(epoch, awake)
        guess, bits_per_nat = level if awake < 1.0 else guess, station.bits_per_nat * held_s
        low, high, high_share = fill(
            tables, groups, epoch, owed, power_w, guess, awake * bits_per_nat
        )
    for j in range(start, end):
        step = steps[j]
        step.low, step.high, step.high_share = low, high, high_share
        step.awake, step.wake_level = awake, wake_level
    epoch.fill_level = high
    return high


@small_kernel
def _outside_level(epoch: Record, power_w: float) -> float:
    """The level of the outside source whose price buys just this demand, or zero."""
    for n in range(len(epoch.outside_level)):
        if power_w == epoch.outside_power_w[n]:
            return float(epoch.outside_level[n])
    return 0.0


@small_kernel
def _repeats(epochs: Records, steps: Records, j: int) -> bool:
    """Whether epoch j has the gains and the demand of the one before, and so its allocation."""
    if j == len(epochs) or epochs[j].block != epochs[j - 1].block:
        return False
    if epochs[j].lifted_nats != epochs[j - 1].lifted_nats:
        return False
    return bool(abs(steps[j].demand_w - steps[j - 1].demand_w) <= _SAME_POWER * steps[j].demand_w)
