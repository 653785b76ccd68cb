"""The battery's prices, exactly and with no step size: γ and β of (18).

Problem: choose each epoch's battery draw to maximise the epochs' summed surplus under C1, C2 and
C12. At the optimum the price of a stored joule falls only where the battery is empty, and rises
only where it is full. In between it follows the leakage, w_j = λ_j·w_{j+1}.

Offer a run of epochs one price, let each draw what it then wants, and follow the battery. A
stretch that runs dry needs a higher price and ends empty. A stretch that overflows needs a lower
price and ends full. The stretches no longer depend on each other, so each is a smaller run with
a narrower bracket. A run is settled when a price fits it, or when its bracket closes on a tie.

Invariant: the optimal price of every epoch lies between its trials CHEAP and DEAR, and the
battery's level at both ends of each run is that of an optimum. A run's price is that of its last
epoch, so that the products of λ never reach beyond the run.
"""

import math

from eh_cvx.dual.battery.offers import next_price, resolution
from eh_cvx.dual.battery.runs import OPEN_END, TOP_PRICE, settle, split
from eh_cvx.dual.problem import Problem
from eh_cvx.dual.radio.gains import GainTables
from eh_cvx.dual.radio.sleep import demand_at
from eh_cvx.dual.radio.waterfilling import level_reaching
from eh_cvx.dual.supply.demand import CHEAP, DEAR, NOW, respond
from eh_cvx.dual.supply.merit import FREE, level_at, load_at_w, price_at
from eh_cvx.energy.sources import sources_of
from eh_cvx.jit import Records, small_kernel
from eh_cvx.jit.instance import Station
from eh_cvx.jit.supply import drain_w, least_draw_w


@small_kernel
def price_battery(problem: Problem, groups: Records, q: float) -> None:
    """Set each epoch's `price` and `draw_j`."""
    station, epochs, trials = problem.station, problem.epochs, problem.trials
    silence = _open_brackets(station, problem.tables, groups, epochs, trials, q)
    start, stored_j = 0, 0.0
    while start < len(epochs):
        run = epochs[start]
        low, high = trials[run.run_end - 1, CHEAP].price, trials[run.run_end - 1, DEAR].price
        own = q * sources_of(station, run).battery[-1].cost
        if high - low <= resolution(own, high):
            stored_j = settle(station, epochs, trials, start, stored_j, q)
            start = run.run_end
            continue
        first, price = run.run_splits == 0, FREE
        if not first:
            price = next_price(station, epochs, trials, start, stored_j, q, silence)
        for j in range(run.run_end - 1, start - 1, -1):
            neighbour = trials[j + 1, NOW] if j + 1 < run.run_end else trials[j, DEAR]
            respond(station, problem.tables, groups, epochs[j], trials[j], neighbour, q, price)
            if station.leakage_per_s > 0.0:
                price *= epochs[j].carries
                price = max(price, FREE) if price >= 0.0 else price
        split(epochs, trials, start, stored_j, first and station.may_spill > 0.0)


@small_kernel
def _open_brackets(
    station: Station,
    tables: GainTables,
    groups: Records,
    epochs: Records,
    trials: Records,
    q: float,
) -> float:
    """Make all epochs one run with an open bracket. Returns a price that would silence all."""
    lowest = math.inf
    for j in range(len(epochs)):
        epoch, before = epochs[j], epochs[max(j - 1, 0)]
        same_gains = j > 0 and epoch.block == before.block
        if not same_gains:
            lowest = min(lowest, level_reaching(tables, groups, epoch.block, 0.0))
        sources, earlier = sources_of(station, epoch), sources_of(station, before)
        for n in range(len(sources.outside)):
            cost = sources.outside[n].cost
            if sources.outside[n].end_w == 0.0:
                level = power_w = slope = 0.0
            elif (
                same_gains
                and earlier.outside[n].end_w > 0.0
                and cost == earlier.outside[n].cost
                and epoch.lifted_nats == before.lifted_nats
            ):
                level = before.outside_level[n]
                power_w, slope = before.outside_power_w[n], before.outside_slope[n]
            else:
                level = level_at(station, q * cost)
                power_w, slope = demand_at(station, tables, groups, epoch, level)
            epoch.outside_level[n] = level
            epoch.outside_power_w[n] = power_w
            epoch.outside_slope[n] = slope
        epoch.undrained_w = -math.inf
        cheap, dear = trials[j, CHEAP], trials[j, DEAR]
        cheap.price = -TOP_PRICE
        cheap.level = cheap.power_w = cheap.slope = math.inf
        most_w = min(load_at_w(station, epoch, math.inf), sources.battery[-1].end_w)
        cheap.draw_j = epoch.duration_s * drain_w(sources, 0.0, most_w)
        dear.price = TOP_PRICE
        dear.level = dear.power_w = dear.slope = 0.0
        least_w = least_draw_w(sources, load_at_w(station, epoch, 0.0))
        dear.draw_j = epoch.duration_s * drain_w(sources, 0.0, least_w)
        cheap.gradient = dear.gradient = 0.0
        cheap.block = dear.block = -1
    epochs[0].run_end = len(epochs)
    epochs[0].run_left_j = OPEN_END
    epochs[0].run_splits = 0
    epochs[0].run_has_ties = 1
    return float(2.0 * price_at(station, lowest) / station.charge_efficiency)
