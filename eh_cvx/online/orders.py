"""A policy's order, and what the station can make of it: its time awake and its draws."""

from eh_cvx.energy.sources import GENERATOR, GRID, Sources
from eh_cvx.jit import Record, record, small_kernel, vector_kernel
from eh_cvx.jit.instance import Station
from eh_cvx.jit.supply import least_draw_w
from eh_cvx.model.values import Floats

ORDER = record(
    [
        ("battery_draw_w", "f8"),
        ("review_after_s", "f8"),
        ("best_effort", "?"),
        ("awake", "f8"),
        ("generator_draw_w", "f8"),
    ]
)
"""All that a policy decides, besides shares and powers."""

AS_NEEDED = -1.0
"""In place of a time awake: the least that holds the shares and the power."""


@small_kernel
def time_awake(station: Station, order: Record, share: Floats, power_w: float) -> float:
    """τ, for shares that are (users, subcarriers)."""
    if station.waking_w == 0.0:
        return 1.0
    if order.awake != AS_NEEDED:
        return float(order.awake)
    return min(max(_most_held(share), power_w / station.max_transmit_power_w), 1.0)


@vector_kernel
def _most_held(share: Floats) -> float:
    most = 0.0
    for i in range(share.shape[1]):
        held = 0.0
        for k in range(len(share)):
            held += share[k, i]
        most = max(most, held)
    return most


@small_kernel
def planned_draw_w(sources: Sources, order: Record, load_w: float) -> float:
    """The battery's draw while it lasts. It steps in beyond the grid's cap, within its limit."""
    left_w = load_w - min(order.generator_draw_w, sources.outside[GENERATOR].end_w)
    draw_w = min(max(order.battery_draw_w, left_w - sources.outside[GRID].end_w), left_w)
    return float(min(max(draw_w, least_draw_w(sources, load_w)), sources.battery[-1].end_w))


@small_kernel
def generator_w(sources: Sources, order: Record, outside_w: float) -> float:
    """Its part of what the battery leaves: what was ordered, and what the grid cannot give."""
    needed_w = max(min(order.generator_draw_w, outside_w), outside_w - sources.outside[GRID].end_w)
    return float(min(max(needed_w, 0.0), sources.outside[GENERATOR].end_w))
