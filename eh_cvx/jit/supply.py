"""Reading the table of sources in compiled code, an epoch at a time."""

from eh_cvx.energy.sources import Conditions, Sources, plain_sources, sources_of
from eh_cvx.jit import Record, small_kernel
from eh_cvx.jit.instance import Arrays

CONDITIONS = [(name, "f8") for name in Conditions._fields]
"""A record with these fields can stand for the site in `sources_of`."""

small_kernel(sources_of)
small_kernel(plain_sources)


@small_kernel
def conditions_at(x: Arrays, j: int) -> Conditions:
    """An epoch's."""
    return Conditions(x.steady_harvest_w[j], x.grid_cost[j], x.grid_availability[j])


@small_kernel
def set_conditions(record: Record, site: Record) -> None:
    """Copy them into a record."""
    record.steady_harvest_w = site.steady_harvest_w
    record.grid_cost = site.grid_cost
    record.grid_availability = site.grid_availability


@small_kernel
def _is_lossless(sources: Sources) -> bool:
    return bool(sources.battery[0].drain == sources.battery[-1].drain)


@small_kernel
def _along(sources: Sources, from_w: float, to_w: float) -> tuple[float, float]:
    """The cost and the drain, per second, of moving the battery's draw."""
    cost_w = drained_w = 0.0
    for tranche in sources.battery:
        part_w = min(max(to_w, tranche.start_w), tranche.end_w)
        part_w -= min(max(from_w, tranche.start_w), tranche.end_w)
        cost_w += tranche.cost * part_w
        drained_w += tranche.drain * part_w
    return cost_w, drained_w


@small_kernel
def drain_w(sources: Sources, from_w: float, to_w: float) -> float:
    """What the battery loses by a larger draw, counting the harvest that it could have stored."""
    return to_w - from_w if _is_lossless(sources) else _along(sources, from_w, to_w)[1]


@small_kernel
def draw_for_w(sources: Sources, drained_w: float) -> float:
    """The inverse of `drain_w` from zero, within the table. Of equals, the nearest to zero."""
    if _is_lossless(sources):
        return float(min(drained_w, sources.battery[-1].end_w))
    draw_w, left_w = 0.0, drained_w
    for tranche in sources.battery:
        below_w = min(tranche.start_w, 0.0) - min(tranche.end_w, 0.0)
        above_w = max(tranche.end_w, 0.0) - max(tranche.start_w, 0.0)
        if tranche.drain > 0.0:
            part_w = min(max(left_w, tranche.drain * below_w), tranche.drain * above_w)
            draw_w += part_w / tranche.drain
            left_w -= part_w
        elif left_w > 0.0:
            draw_w += above_w
    return float(min(draw_w, sources.battery[-1].end_w))


@small_kernel
def undrained_w(sources: Sources) -> float:
    """The draw up to which the battery loses nothing: it can take no more."""
    end_w = sources.battery[0].start_w
    for tranche in sources.battery:
        end_w = tranche.end_w if tranche.drain == 0.0 else end_w
    return float(end_w)


@small_kernel
def outside_cap_w(sources: Sources) -> float:
    """The most that the outside sources give together."""
    cap_w = 0.0
    for source in sources.outside:
        cap_w += source.end_w
    return cap_w


@small_kernel
def least_draw_w(sources: Sources, load_w: float) -> float:
    """The draw when the others serve the load, and charge the battery, all they can."""
    return float(max(load_w - outside_cap_w(sources), sources.battery[0].start_w))


@small_kernel
def cheaper_w(sources: Sources, n: int) -> float:
    """What the outside sources that come before the nth can give."""
    before_w, cost = 0.0, sources.outside[n].cost
    for m in range(len(sources.outside)):
        other = sources.outside[m]
        if m != n and other.end_w > 0.0 and (other.cost <= cost if m < n else other.cost < cost):
            before_w += other.end_w
    return before_w


@small_kernel
def share_w(sources: Sources, n: int, outside_w: float) -> float:
    """What the nth outside source gives of their total, cheapest first."""
    if sources.outside[n].end_w == 0.0:
        return 0.0
    return float(min(max(outside_w - cheaper_w(sources, n), 0.0), sources.outside[n].end_w))


@small_kernel
def last_bought(sources: Sources, outside_w: float) -> tuple[float, float]:
    """The cost of the dearest outside source in a total, and what those before it give."""
    cost = rest_w = 0.0
    for n, source in enumerate(sources.outside):
        before_w = cheaper_w(sources, n)
        if rest_w <= before_w < outside_w and source.end_w > 0.0:
            cost, rest_w = source.cost, before_w
    return cost, rest_w


@small_kernel
def battery_cost_w(sources: Sources, battery_w: float) -> float:
    """The battery's term of U_TP in (16), per second."""
    deepest = sources.battery[-1]
    if deepest.start_w == 0.0 <= battery_w <= deepest.end_w:
        return float(deepest.cost * battery_w)
    return _along(sources, 0.0, battery_w)[0]


@small_kernel
def outside_cost_w(sources: Sources, outside_w: float) -> float:
    """The other terms."""
    cost_w = 0.0
    for n in range(len(sources.outside)):
        cost_w += sources.outside[n].cost * share_w(sources, n, outside_w)
    return cost_w
