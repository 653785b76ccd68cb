"""Of the battery's prices that prove an optimum, the least.

Where the battery is empty and unused, any price will do that is high enough to keep it so. The
least is what one more joule would bring, and that is how a price is read.
"""

import numpy as np
from numpy.typing import NDArray

from eh_cvx.check.bound import upper_bound
from eh_cvx.check.dual_function import DualFunction
from eh_cvx.energy.balance import starved_epochs
from eh_cvx.energy.battery import retention, supply_and_room
from eh_cvx.energy.draws import draws_of, table, tranche_at, waking_load_w
from eh_cvx.energy.flows import flows_w, throughput
from eh_cvx.model.instance import block_gains
from eh_cvx.model.law import law_of
from eh_cvx.model.multipliers import Multipliers
from eh_cvx.model.values import Floats, frozen
from eh_cvx.results.score import score_of
from eh_cvx.results.solution import Solution, tangent_of

_TIGHT = 1e-7
"""A limit counts as reached within this part of what flows."""

_SAME = 1e-4
"""A price this near to the least, relative, differs only by the solver's tolerance."""

_AS_GOOD = 1e-9
"""The most that the gap may grow."""


def least_prices(solution: Solution, found: Multipliers) -> Multipliers:
    """The solver's multipliers, with the least prices if those prove the answer as well."""
    x, allocation, price = tangent_of(solution), solution.allocation, found.battery_price
    flow_w = flows_w(x, np.sum(draws_of(allocation), axis=0))
    level_j, flow_j = throughput(x, allocation.battery_draw_w, flow_w)
    level_j[-1] -= x.final_energy_j
    if solution.status != "optimal" or not (empty := level_j <= _TIGHT * flow_j).any():
        return found
    # The bound counts a starved epoch as silent, so there a solver's prices may even be too low.
    starved = starved_epochs(x)
    known = found._replace(water_level_w=found.water_level_w * ~starved)
    levels_w, load_price = _next_joule(solution, known, _TIGHT * flow_w)
    battery = table(x).battery
    more_w = allocation.battery_draw_w + _TIGHT * flow_w
    following = tranche_at(battery, more_w)
    is_wanted = (more_w < battery[-1].end_w) & (following.drain > 0)
    saved = (load_price - found.q * following.cost) / np.where(is_wanted, following.drain, np.inf)
    most = np.where(starved & (price >= 0), np.inf, price)
    is_least = np.abs(saved - price) <= _SAME * price
    least = np.where(is_least, price, np.minimum(np.maximum(saved, 0), most))
    full = level_j >= supply_and_room(x)[1] - _TIGHT * flow_j
    least = np.minimum(_carried(least, retention(x), empty, full), most)
    size = np.maximum(np.abs(price), _TIGHT * _worth(solution, levels_w))
    if not (np.abs(price - least) > _SAME * size).any():
        return found
    chosen = found._replace(battery_price=frozen(least), water_level_w=frozen(levels_w))
    bound = upper_bound(x, chosen, solution.traffic_prices)
    is_as_good = score_of(solution)._replace(bound=bound).gap <= max(solution.gap, 0) + _AS_GOOD
    return chosen if is_as_good else found


def _worth(solution: Solution, levels_w: Floats) -> Floats:
    """The bits that a joule of load buys at a water level, by (22)."""
    x = tangent_of(solution)
    return np.asarray(x.subcarrier_bandwidth_hz * x.amplifier_efficiency / np.log(2) / levels_w)


def _next_joule(solution: Solution, found: Multipliers, slack_w: Floats) -> tuple[Floats, Floats]:
    """The water levels, and what a joule more of supply would bring: in bits, or in a draw less."""
    x, allocation = tangent_of(solution), solution.allocation
    function, gains = DualFunction(x, found, solution.traffic_prices), block_gains(x)
    strongest = (gains.strongest()[gains.block_of] * function.weights()[:, 0]).max(axis=1)
    levels_w = np.maximum(found.water_level_w, law_of(x).start / np.maximum(strongest, 1e-70))
    worth, cap_w = _worth(solution, levels_w), x.max_transmit_power_w
    is_awake = allocation.awake > 1 - _TIGHT
    if (waking_w := waking_load_w(x)) and not is_awake.all():  # it buys time awake, or bursts
        earned, amplifier_w = function.benefit(levels_w), cap_w / x.amplifier_efficiency
        bursts = (earned + worth * amplifier_w) / (waking_w + amplifier_w)
        worth = np.where(is_awake, worth, np.maximum(earned / waking_w, bursts))
    worth = worth * (allocation.transmit_power_w < cap_w * (1 - _TIGHT))
    for source, draw_w in zip(table(x).outside, draws_of(allocation)[1:], strict=True):
        worth = np.maximum(worth, found.q * source.cost * (draw_w > slack_w))
    return levels_w, worth * (1 + 1e-13)  # clear of the tie, where rounding would count P_max times


def _carried(
    least: Floats, keeps: Floats, empty: NDArray[np.bool_], full: NDArray[np.bool_]
) -> Floats:
    """A price falls only after the battery is empty, and rises only after it is full."""
    prices, steps = least.tolist(), [*enumerate(keeps[:-1].tolist())]
    for j, keep in steps:
        if not empty[j]:
            prices[j + 1] = max(prices[j + 1], prices[j] / keep)
    for j, keep in reversed(steps):
        if not full[j]:
            prices[j] = max(prices[j], keep * prices[j + 1])
    return np.array(prices)
