"""Seeded problems said in another way, and whether the optimum and the verdicts stay.

The right answer is the dual solver's to the problem as first stated. A variant here only caps a
power, so that the dual solver knows its optimum too.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from extreme_instances import Dice

import eh_cvx
from eh_cvx.api.reference import Reference
from eh_cvx.api.verifying import additions_for
from eh_cvx.crosscheck.regimes import chosen, draw
from eh_cvx.energy.battery import battery_path
from eh_cvx.energy.sources import DRAWS
from eh_cvx.model.errors import SeemsInfeasibleError
from eh_cvx.model.instance import ARRAY_AXES, SPECS
from eh_cvx.model.queues import has_queues
from eh_cvx.results.allocation import ALLOCATION_AXES, weighted_energy_j
from eh_cvx.results.score import score_of

SAME, UNPROVED = "the same", "unproved, and says so"
MOVED, REJECTED, ACCEPTED = "another optimum", "a right answer is wrong", "a spoiled one is right"
OUTCOMES = (SAME, UNPROVED, MOVED, REJECTED, ACCEPTED)
NO_LIMIT, TOLERANCE, VARIANT_EVERY = 1e12, 1e-6, 20


class Restated(NamedTuple):
    """`answer` takes an allocation to the new terms, and the value grows by `factor`."""

    instance: eh_cvx.Instance
    answer: Callable = lambda allocation: allocation
    factor: float = 1.0
    watt: float = 1.0  # an old watt, in the new units


def in_other_units(x, best, dice):
    watt, second, hertz, weight, money = dice.decades(-3, 3, 5)
    units = {"_w": watt, "_j": watt * second, "_s": second, "_hz": hertz, "_bits": hertz * second}
    units |= {"_cost": money, "_weights": weight, "_per_w": 1 / watt, "_per_s": 1 / second}
    units |= {"_per_hz": 1}

    def converted(holder, keys):
        return {
            key: getattr(holder, key) * unit
            for key in keys
            for suffix, unit in units.items()  # the longer suffixes come last
            if key.endswith(suffix) and getattr(holder, key) is not None
        }

    bits, cost = hertz * second * weight, watt * second * money
    return Restated(
        x.replace(**converted(x, SPECS), q=x.q and x.q * bits / cost),
        lambda found: replace(found, **converted(found, ALLOCATION_AXES)),
        {"efficiency": bits / cost, "energy": cost}.get(x.objective, bits),
        watt,
    )


def without_idle_limits(x, best, dice):
    """By convexity, a limit that the optimum stays clear of can be raised at will."""
    path, there = battery_path(x, best.battery_draw_w), x.grid_availability > 0
    surplus_w = x.steady_harvest_w - best.battery_draw_w
    reached = {
        "max_transmit_power_w": best.transmit_power_w / np.maximum(best.awake, 1e-300),
        "max_grid_power_w": best.grid_draw_w[there] / x.grid_availability[there],
        "max_generator_power_w": best.generator_draw_w,
        "battery_capacity_j": np.append(path.start_j, path.end_j),
        "max_grid_charge_w": -best.battery_draw_w,
        "max_charge_w": surplus_w,
        "max_discharge_w": -surplus_w,
    }
    idle = [key for key, most in reached.items() if np.all(most < 0.99 * getattr(x, key))]
    idle = [key for key in idle if key != "max_charge_w" or x.overflow == "spill"]
    return Restated(x.replace(**{key: NO_LIMIT for key in idle if dice.chance(0.8)}))


def with_a_dear_generator(x, best, dice):
    if x.max_generator_power_w or x.objective == "throughput":
        return Restated(x)
    dear = 1e9 * max(x.grid_cost.max(), x.harvest_cost)
    return Restated(x.replace(max_generator_power_w=NO_LIMIT, generator_cost=dear))


def stated(x):
    return {key: axes for key, axes in ARRAY_AXES.items() if getattr(x, key) is not None}


def with_an_epoch_cut(x, best, dice):
    if x.leakage_per_s:  # the battery leaks as an epoch ends
        return Restated(x)
    j, part = dice.rng.integers(x.shape[0]), dice.decades(-4, -0.3)
    epochs, parts = np.sort(np.append(range(x.shape[0]), j)), np.ones(x.shape[0] + 1)
    parts[j : j + 2] = dice.pick((part, 1 - part), (1 - part, part))
    fields = {key: getattr(x, key)[epochs] for key in stated(x) if "epochs" in ARRAY_AXES[key]}
    if has_queues(x):
        fields["data_arrivals_bits"][j + 1] = fields["data_due_bits"][j] = 0
    fields["arrivals_j"][j + 1] = 0
    fields |= {key: fields[key] * parts for key in ("durations_s", "epoch_min_bits")}
    return Restated(
        x.replace(**fields),
        lambda found: replace(found, **{k: getattr(found, k)[epochs] for k in ALLOCATION_AXES}),
    )


def with_users_reordered(x, best, dice):
    order = dice.rng.permutation(x.shape[2])

    def reordered(holder, axes_of):
        return {
            k: getattr(holder, k).take(order, axes.index("users"))
            for k, axes in axes_of.items()
            if "users" in axes
        }

    return Restated(
        x.replace(**reordered(x, stated(x))),
        lambda found: replace(found, **reordered(found, ALLOCATION_AXES)),
    )


WAYS = (
    with_users_reordered,
    with_an_epoch_cut,
    in_other_units,
    without_idle_limits,
    with_a_dear_generator,
)


def behind_a_switch(model, power, cap, dice):
    on, big = cp.Variable(bounds=[0, 1]), cap * dice.decades(2, 8)
    off = cp.Variable(nonneg=True)
    switch, rule = dice.pick(
        (on == 1, power <= cap + big * (1 - on)),
        (on >= 1, power + big * on <= cap + big),
        (off <= 0, cp.max(power) <= cap + big * off),
        (cp.hstack([on + off, on - off]) == 1, cp.max(power - big * off) <= cap),
    )
    model.add_constraint("switch", switch)
    model.add_constraint("cap", rule)


def with_an_unused_penalty(model, power, cap, dice):
    model.add_constraint("cap", power <= cap)
    if (x := model.instance).objective == "throughput":
        return
    over = cp.Variable(power.shape, nonneg=dice.chance(0.5))
    price = dice.decades(2, 7) * x.grid_cost.max() * x.durations_s.mean()
    model.add_constraint("over", over >= 0)
    model.add_constraint("soft", power <= dice.pick(1.5, 50) * cap + over)
    model.add_cost("penalty", price * dice.pick(cp.sum, cp.max, cp.norm1, cp.norm2)(over))


def through_a_rescaled_variable(model, power, cap, dice):
    own, unit = cp.Variable(dice.pick((), power.shape)), cap * dice.decades(-9, 9)
    origin = dice.pick(0, 0, dice.decades(0, 6)) * cap / unit
    model.add_constraint("cap", power <= unit * (own - origin))
    model.add_constraint("own", own <= origin + cap / unit)


FORMS = (behind_a_switch, with_an_unused_penalty, through_a_rescaled_variable)
CAPS = {"max_transmit_power_w": "transmit_power_w", "max_grid_power_w": "grid_draw_w"}


def spoiled(x, best, value, dice):
    """Answers that are wrong by 1%: in their value, or in one limit that they reach."""
    draws_w = np.array([getattr(best, key) for key in DRAWS])
    load_w, path = draws_w.sum(axis=0), battery_path(x, best.battery_draw_w)
    j = dice.rng.choice(np.flatnonzero(load_w >= 0.5 * load_w.max()))
    step_w = 0.01 * load_w[j] * (np.arange(x.shape[0]) == j)
    if not step_w.any():
        return
    yield replace(best, grid_draw_w=best.grid_draw_w + step_w)
    spare_w = (
        min(
            path.end_j[j] / x.durations_s[j],
            x.steady_harvest_w[j] + x.max_discharge_w - draws_w[0, j],
        ),
        x.max_grid_power_w * x.grid_availability[j] - draws_w[1, j],
        x.max_generator_power_w - draws_w[2, j],
    )
    for n in np.flatnonzero(np.array(spare_w) < 1e-3 * load_w[j]):
        if (other := draws_w[:, j].argmax()) != n and not (n == 0 and path.spilled_j[j]):
            moved = {DRAWS[n]: draws_w[n] + step_w, DRAWS[other]: draws_w[other] - step_w}
            yield replace(best, **moved)
    if best.transmit_power_w[j] > 0.01 * load_w[j] * x.amplifier_efficiency and x.shape[1] > 1:
        power_w, share = best.power_w.copy(), best.share.copy()
        weakest, *_, strongest = np.argsort(power_w[j].ravel())
        borrowed_w = power_w[j].flat[weakest] + 0.01 * best.transmit_power_w[j]
        power_w[j].flat[[weakest, strongest]] += -borrowed_w, borrowed_w
        share[j, 0, 0] += 1.01 * best.awake[j] - share[j, 0].sum()
        yield from (replace(best, power_w=power_w), replace(best, share=share))
    if x.objective in ("efficiency", "throughput") and value > 0:
        yield replace(best, share=0.99 * best.share, power_w=0.99 * best.power_w, **_less(x, best))
    if x.q or (x.objective == "energy" and value > 0):
        spent_j = weighted_energy_j(x, best) + (max(value, 0.0) / x.q if x.q else 0.0)
        more_w = 0.01 * spent_j / x.durations_s[j] / (x.grid_cost[j] or np.inf) * (step_w > 0)
        power_w = best.power_w.copy()
        power_w[j, 0, 0] += more_w[j] * x.amplifier_efficiency
        if more_w.any():
            yield replace(best, power_w=power_w, grid_draw_w=best.grid_draw_w + more_w)


def _less(x, best):
    """The draws for 1% less power."""
    saved_w = 0.01 * best.transmit_power_w / x.amplifier_efficiency
    from_grid_w = np.minimum(saved_w, best.grid_draw_w)
    return {
        "grid_draw_w": best.grid_draw_w - from_grid_w,
        "battery_draw_w": best.battery_draw_w - (saved_w - from_grid_w),
    }


def _problem(dice):
    """A feasible instance of any regime, at times with no circuit, and its solution."""
    while True:
        x = draw(dice.pick(*chosen("all")), int(dice.rng.integers(2**31)), (6, 3, 3))
        if x.objective != "efficiency" and dice.chance(0.3):
            x = x.replace(circuit_power_w=0, sleep_power_w=None)
        try:
            return x, eh_cvx.solve(x)
        except eh_cvx.InfeasibleError:
            continue


def _capped(dice):
    """The same with a cap that binds, the cap, and the optimum of a cap that is 1% higher."""
    while True:
        (x, free), key = _problem(dice), dice.pick(*CAPS)
        cap = getattr(free.allocation, CAPS[key]).max() * dice.rng.uniform(0.6, 0.97)
        if cap < 1e-9 or x.sleep_power_w is not None or x.grid_availability.min() < 1:
            continue
        try:
            best, over = (eh_cvx.solve(x.replace(**{key: n * cap})) for n in (1, 1.01))
        except eh_cvx.InfeasibleError:
            continue
        if getattr(over.allocation, CAPS[key]).max() > 1.009 * cap:
            return x, best, (CAPS[key], cap), [over.allocation]


def restated(seed):
    """The instance and variant as restated, their optimum, a right answer and wrong ones."""
    dice, cap = Dice([seed, 31]), None
    if seed % VARIANT_EVERY:
        x, best = _problem(dice)
        wrong = [*spoiled(x, best.allocation, best.value, dice)]
    else:
        x, best, cap, wrong = _capped(dice)
    right, value, watt = best.allocation, best.value, 1.0
    for way in [way for way in WAYS if dice.chance(0.5)] or ([] if cap else [dice.pick(*WAYS)]):
        x, answer, factor, unit = way(x, right, dice)
        right, wrong, value, watt = (
            answer(right),
            [*map(answer, wrong)],
            value * factor,
            watt * unit,
        )

    def variant(model):
        own = Dice([seed, 32])
        own.pick(*FORMS)(model, getattr(model, cap[0]), cap[1] * watt, own)

    return x, cap and variant, value, right, wrong


def outcome(seed):
    """One of OUTCOMES. The verdicts are those of `verify`, without its diagnosis."""
    x, variant, value, right, wrong = restated(seed)
    try:
        found = eh_cvx.solve(x, "clarabel" if variant else "dual", variant=variant)
        reference = Reference(x, additions_for(x, variant))
        report, *others = (reference.measure(answer, TOLERANCE) for answer in (right, *wrong))
    except (eh_cvx.SolverError, SeemsInfeasibleError):
        return UNPROVED
    except eh_cvx.InfeasibleError:
        return MOVED
    if any(other.status == "optimal" for other in others):
        return ACCEPTED
    if found.status == "optimal" and abs(score_of(found)._replace(bound=value).gap) > TOLERANCE:
        return MOVED
    if report.status == "violated" or reference.is_better_than(report):
        return REJECTED
    return SAME if found.status == report.status == "optimal" else UNPROVED
