"""From an iterative solver's answer to a checked solution: repaired, and then judged."""

import numpy as np

from eh_cvx.check.bound import upper_bound, with_best_levels
from eh_cvx.check.report import Measure, assess
from eh_cvx.check.verdict import Tolerance
from eh_cvx.energy.cheapest import nearest_draws_w
from eh_cvx.energy.draws import (
    draws_of,
    full_load_w,
    least_draws_w,
    load_at_w,
    most_draws_w,
    outside_cap_w,
    table,
    waking_load_w,
)
from eh_cvx.energy.sources import DRAWS, Sources
from eh_cvx.model.instance import Instance
from eh_cvx.model.station import fixed_q, idle_load_w
from eh_cvx.model.values import Floats
from eh_cvx.results.allocation import Allocation, with_cheapest_draws
from eh_cvx.results.score import score_fields, score_of
from eh_cvx.results.solution import Candidate, Solution, Timings
from eh_cvx.results.utility import tangent


def repair(instance: Instance, allocation: Allocation) -> Allocation:
    """Clip the shares, bend the battery's path into its limits, and fit the radio to it.

    minimum rates cannot be repaired this way; the check that follows reports them.
    """
    sources, idle_w = table(instance), idle_load_w(instance)
    awake = np.clip(allocation.awake, float(instance.sleep_power_w is None), 1.0)
    power_w = np.maximum(allocation.power_w, 0.0)
    wanted_w = power_w.sum(axis=(1, 2))
    transmit_w = np.minimum(wanted_w, awake * instance.max_transmit_power_w)
    asked_w = load_at_w(instance, awake, transmit_w)
    pairs = zip(sources.outside, draws_of(allocation)[1:], strict=True)
    outside_w = np.array([np.clip(draw_w, 0.0, source.end_w) for source, draw_w in pairs])
    limits_w = least_draws_w(instance, idle_w), most_draws_w(instance, full_load_w(instance))
    battery_w = nearest_draws_w(instance, asked_w - outside_w.sum(axis=0), *limits_w)
    load_w = np.clip(asked_w, battery_w, battery_w + outside_cap_w(sources))
    awake, transmit_w = _radio_for(instance, load_w, awake, transmit_w)

    share = np.clip(allocation.share, 0.0, 1.0)
    held = share.sum(axis=2, keepdims=True)
    share *= np.minimum(awake[:, None, None] / np.maximum(held, 1e-300), 1.0)
    power_w[wanted_w == 0, 0, 0] = 1.0  # energy that must be wasted needs somewhere to go
    power_w *= (transmit_w / power_w.sum(axis=(1, 2)))[:, None, None]
    draws_w = battery_w, *_outside_for(sources, outside_w, load_w - battery_w)
    return Allocation(share, power_w, awake=awake, **dict(zip(DRAWS, draws_w, strict=True)))


def _radio_for(
    x: Instance, load_w: Floats, awake: Floats, transmit_w: Floats
) -> tuple[Floats, Floats]:
    """The time awake and the power for a load: on the line to silence, or to the full load."""
    idle_w, asked_w = idle_load_w(x), load_at_w(x, awake, transmit_w)
    if not waking_load_w(x):
        transmit_w = np.maximum(load_w - idle_w, 0.0) * x.amplifier_efficiency
        return np.clip(transmit_w / x.max_transmit_power_w, awake, 1.0), transmit_w
    kept = 1 - _part(asked_w - load_w, asked_w - idle_w)
    more = _part(load_w - asked_w, full_load_w(x) - asked_w)
    return (
        kept * awake + more * (1 - awake),
        kept * transmit_w + more * (x.max_transmit_power_w - transmit_w),
    )


def _outside_for(sources: Sources, given_w: Floats, total_w: Floats) -> list[Floats]:
    """Draws that add up to a total. They keep their split, which a variant may have set."""
    lacking_w = total_w - given_w.sum(axis=0)
    room_w = np.array([s.end_w - w for s, w in zip(sources.outside, given_w, strict=True)])
    kept = 1 - _part(-lacking_w, given_w.sum(axis=0))
    others_w = (kept * given_w + _part(lacking_w, room_w.sum(axis=0)) * room_w)[1:]
    return [total_w - others_w.sum(axis=0), *others_w]


def _part(amount: Floats, whole: Floats) -> Floats:
    return np.asarray(np.clip(amount, 0.0, np.maximum(whole, 0.0)) / np.maximum(whole, 1e-300))


USUAL_ADVICE = "Allow more iterations, or try another solver."


def checked(
    instance: Instance,
    solver: str,
    tolerance: Tolerance,
    candidate: Candidate,
    measure: Measure | None = None,
    modelled: Instance | None = None,
) -> Solution:
    """Repair the allocation, measure it, and bound it with the solver's own multipliers.

    `measure` is a variant's. `modelled` is the stand-in with lower limits, if one was solved.
    The caller fills in the history and the timings.
    """
    modelled = modelled or instance
    allocation = repair(modelled, candidate.allocation)
    if fixed_q(instance) == 0 and not measure:  # any supply would do
        allocation = repair(modelled, with_cheapest_draws(modelled, allocation))
    traffic, linear = candidate.traffic_prices, tangent(instance, candidate.fair_weights)
    multipliers = with_best_levels(linear, candidate.multipliers, traffic, candidate.added)
    bound = upper_bound(linear, multipliers, traffic, candidate.added)
    report = assess(instance, allocation, bound, tolerance.violation, measure=measure)
    status, message = tolerance.judge(report.gap, report.worst_violation, USUAL_ADVICE)
    return Solution(
        instance=instance,
        allocation=allocation,
        solver=solver,
        status=status,
        message=" ".join(filter(None, (message, *report.notes))),
        **score_fields(score_of(report), report.energy_efficiency),
        traffic_prices=traffic,
        fair_weights=linear.user_weights if instance.fairness else None,
        worst_violation=report.worst_violation,
        user_bits=report.user_bits,
        multipliers=multipliers,
        history=(),
        timings=Timings(0.0, 0.0, 0.0),
    )
